"""Set responding homes beside measured ones: `python -m docs.rerun.real_response DATA` prints validation.md's figures.

An area's load is its cars and heat pumps, which are simulated, and a rest whose average day keeps its shape.
"""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from experiments import Scenario, Simulation, run

BEHAVIOURS, HOMES, ZONE = ("passive", "price_responsive"), 150, "Europe/Copenhagen"
NO_HEATING = {"heat_pump": {"share": 0}, "direct_heating": {"share": 0}, "hot_water": {"share": 0}}
HYBRID = {"charger_kw": 3.7, "capacity_kwh": 12, "driving_kwh_per_day": {"lognormal": [4, 2]}, "plug_in_soc": 1}
DEVICES = {"cars": NO_HEATING | {"ev": {}}, "hybrids": NO_HEATING | {"ev": HYBRID}, "heat_pumps": {}}
DENMARK = {  # thousands on 1 January, from Statistics Denmark; validation.md says which are estimates
    "cars": {2021: 31.9, 2022: 66.6, 2023: 112.7, 2024: 200, 2025: 344},
    "hybrids": {2021: 29.7, 2022: 77.9, 2023: 105, 2024: 122, 2025: 123},
    "heat_pumps": {2021: 147, 2022: 176.2, 2023: 222.5, 2024: 258, 2025: 290},
}
NORWAY = {"cars": {2022: 461, 2023: 599, 2024: 689, 2025: 789, 2026: 945}}
AALBORG_OF_DENMARK, NO1_OF_NORWAY = 0.0375, 0.45
SHARES = np.linspace(0, 1, 101)


def added_kw(stock: dict[str, dict[int, float]], part: float, **keys: Any) -> pd.DataFrame:
    """By local time: the load of an area's part of these devices, were all passive or all responsive."""
    home = {"preset": f"{keys['area'][:2].lower()}_detached", "count": HOMES, "base_load_kwh_per_year": 0}
    groups = {f"{kind}_{how}": home | DEVICES[kind] | {"behaviour": how} for kind in stock for how in BEHAVIOURS}
    model, loads_kw = Simulation(Scenario().with_values(keys | {"households": groups})), []
    while model.running:
        model.step()
        loads_kw.append(model.households.load_kwh.reshape(len(stock), len(BEHAVIOURS), HOMES).mean(axis=2))
    times = model.calendar.times[: len(loads_kw)].tz_convert(ZONE)
    years = times.year + times.day_of_year / 365.25
    counts = np.array([np.interp(years, list(own), list(own.values())) for own in stock.values()]) * 1000 * part
    return pd.DataFrame(np.einsum("tkb,kt->tb", loads_kw, counts), times, BEHAVIOURS)


@dataclass
class Area:
    days_kw: pd.DataFrame
    """By year and hour: the average day of the measured load, and of the devices under each behaviour."""

    @classmethod
    def of(cls, measured_kw: pd.Series, devices_kw: pd.DataFrame, first_month: int = 1) -> "Area":
        loads = devices_kw.assign(measured=measured_kw.tz_convert(ZONE)).dropna()
        year = loads.index.year - (loads.index.month < first_month)
        return cls(loads.groupby([year, loads.index.hour]).mean())

    def devices_kw(self, share: float) -> pd.Series:
        return self.days_kw["passive"] * (1 - share) + self.days_kw["price_responsive"] * share

    def rest_kw(self, share: float) -> pd.Series:
        return self.days_kw["measured"] - self.devices_kw(share)

    def fitted_share(self, years: list[int]) -> float:
        """That at which the rest's shape differs least between these years."""
        shapes = (shape(self.rest_kw(share).unstack(0)[years]) for share in SHARES)
        return float(SHARES[np.argmin([each.var(axis=1).mean() for each in shapes])])

    def forecasts(self, share: float, known: int, year: int) -> pd.DataFrame:
        """A year's average day over its mean, as measured and as told from an earlier year's rest."""
        measured, shares = self.days_kw["measured"], {"ours": share, "none respond": 0.0, "all respond": 1.0}
        told = {name: self.rest_kw(each)[known] + self.devices_kw(each)[year] for name, each in shares.items()}
        return shape(pd.DataFrame({"measured": measured[year], f"like {known}": measured[known]} | told))


def shape(days: pd.DataFrame) -> pd.DataFrame:
    return days / days.mean()


def judged(days: pd.DataFrame) -> pd.DataFrame:
    error = days.sub(days["measured"], axis=0).pow(2).mean() ** 0.5
    return pd.DataFrame({"00 to 05": days.loc[:4].mean(), "17 to 21": days.loc[17:20].mean(), "error": error}).round(3)


def aalborg(data: Path, seed: int = 1) -> Area:
    """January to November, since the file ends there in 2024."""
    folder = data / "dk1_aalborg_2021_2024"
    prices = {"data.spot_price": str(folder / "energinet_Elspotprices_DK1_2021-2024.csv"), "seed": seed}
    devices_kw = added_kw(DENMARK, AALBORG_OF_DENMARK, area="DK1", start="2021-01-01", days=1430, **prices)
    table = pd.read_csv(folder / "energinet_ConsumptionIndustry_Aalborg_private_2021-2024.csv", sep=";", decimal=",")
    measured_kw = table["ConsumptionkWh"].set_axis(pd.to_datetime(table["HourUTC"], utc=True))
    return Area.of(measured_kw, devices_kw[devices_kw.index.month < 12])


def no1(data: Path) -> Area:
    """Years begin in August. Prices are synthetic."""
    table = pd.read_csv(data / "households/elhub_NO1_household_2022-08_2025-07.csv", index_col=0, parse_dates=True)
    return Area.of(table["QUANTITY_KWH"], added_kw(NORWAY, NO1_OF_NORWAY, area="NO1", start="2022-08-01", days=1096), 8)


def power_tariff_changes(data: Path, share: float, seed: int) -> str:
    """In a Swedish winter's highest hour of each month: from passive homes, and from responding ones, at a flat fee."""
    files, peaks_kw = data / "se3_2023_2024", []
    homes = {"preset": "se_detached", "count": 300, "ev": {"share": 0.25}, "behaviour": "price_responsive"}
    keys = {"area": "SE3", "start": "2023-11-01", "days": 152, "seed": seed}
    keys["data.spot_price"] = str(files / "Elspotprices_SE3_SE4_2023-2024.csv")
    keys["data.temperature"] = str(files / "openmeteo_stockholm_2023-2024.csv")
    for tariff, responding in (({}, 0.0), ({}, share), ({"preset": "se_power"}, share)):
        keys |= {"households.houses": homes | {"responsive_share": responding}, "dso.tariff": tariff}
        hourly = run(Scenario().with_values(keys), baseline=False).hourly
        peaks_kw.append(hourly["load_kwh"].groupby(hourly["time"].dt.tz_convert(ZONE).dt.month).max().mean())
    return " and ".join(f"{peaks_kw[2] / before_kw - 1:.1%}" for before_kw in peaks_kw[:2])


def draw(days: pd.DataFrame, path: Path) -> None:
    axes = Figure(figsize=(7, 3.6), layout="constrained").subplots()
    styles = {"measured": "k-", "ours": "C0-", "like 2023": "C1--", "none respond": "C7:"}
    for name, style in styles.items():
        axes.plot(days.index + 0.5, days[name], style, label=name.capitalize())
    axes.set(
        xlabel="Local hour", ylabel="Load over the day's mean", xlim=(0, 24), xticks=range(0, 25, 3), ylim=(0, None)
    )
    axes.set_title("Aalborg's homes, January to November 2024", loc="left")
    axes.legend(frameon=False, ncols=4, loc="lower center")
    axes.spines[["top", "right"]].set_visible(False)
    axes.figure.savefig(path, dpi=130)


def main(data: Path) -> None:
    town = aalborg(data)
    share = town.fitted_share([2021, 2022, 2023])
    days = town.forecasts(share, 2023, 2024)
    print(f"Aalborg in 2024, at a share of {share:.2f}", judged(days), sep="\n")
    draw(days, Path(__file__).parents[1] / "figures/aalborg.png")
    for factor in (0.7, 1.3):
        other = Area(town.days_kw * [factor, factor, 1])
        own = other.fitted_share([2021, 2022, 2023])
        print(f"With {factor} times the devices: {own:.2f}", judged(other.forecasts(own, 2023, 2024)), sep="\n")
    print("NO1 from August 2024", judged(no1(data).forecasts(share, 2022, 2024)), sep="\n")
    print("A power tariff:", [power_tariff_changes(data, share, seed) for seed in (1, 2, 3)])


if __name__ == "__main__":
    main(Path(sys.argv[1]))
