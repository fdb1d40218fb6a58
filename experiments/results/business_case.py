"""Payback and net present value of the devices that have a price, from one more run without each kind."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from agents.devices.device import DEVICE_TABLES, DeviceSettings
from agents.households.investing import FOR_SALE, worth
from environment.schema.settings import checked
from environment.units import HOURS_A_YEAR, Bools, Floats
from experiments.report.names import words
from experiments.results.net_gain import beside_cash_eur
from experiments.results.outcome import Outcome
from experiments.scenario.overrides import join_key
from experiments.scenario.schema import Scenario

_HEAT_PUMP, _DIRECT = "heat_pump", "direct_heating"
_SUMS = ["net_eur", "battery_wear_eur", "battery_cycles"]


@dataclass(frozen=True)
class BusinessCase:
    households: pd.DataFrame
    """A row a home; NaN for one without the device."""
    figures: dict[str, dict[str, float | None]]
    """By device."""
    notices: list[str]


def priced_devices(scenario: Scenario) -> dict[str, dict[str, DeviceSettings]]:
    """By kind, and then by group. In a run of years they are counted as they are bought, and so have no case."""
    found: dict[str, dict[str, DeviceSettings]] = {}
    for name, group in {} if scenario.years else scenario.households.items():
        for device, _ in group.devices():
            if device.price_eur is not None and device.life_years and int(group.count * device.share + 0.5):
                found.setdefault(device.table, {})[name] = device
    return dict(sorted(found.items()))


def without(scenario: Scenario, kind: str) -> Scenario:
    """The same homes without their priced devices of this kind. Direct heaters take the place of heat pumps."""
    values: dict[str, object] = {"trace": False}
    for name, device in priced_devices(scenario)[kind].items():
        values[join_key(["households", name, kind, "share"])] = 0.0
        if kind == _HEAT_PUMP:
            direct = getattr(scenario.households[name], _DIRECT)
            share = min(device.share + (direct.share if direct else 0.0), 1.0)
            values[join_key(["households", name, _DIRECT, "share"])] = share
    # With its keys written out, or a preset would fill the gap with a device of its own.
    return checked(Scenario, scenario.model_dump(exclude_none=True), "").with_values(values)


def _by_home(homes: pd.DataFrame, groups: dict[str, DeviceSettings], key: str) -> Floats:
    return homes["group"].map({name: getattr(device, key) for name, device in groups.items()}).to_numpy(np.float64)


def homes_of(outcome: Outcome) -> pd.DataFrame:
    """All that a business case needs of a run: each home's group, its devices, and what it was left with."""
    net_eur = beside_cash_eur(outcome.households) - outcome.households["bill_eur"]
    return outcome.parameters.filter(regex="^(group$|has_)").assign(
        net_eur=net_eur, **outcome.households.reindex(columns=["battery_wear_eur", "battery_cycles"]).fillna(0.0)
    )


def business_case(
    scenario: Scenario, hours: int, homes: pd.DataFrame, withouts: dict[str, pd.DataFrame]
) -> BusinessCase:
    """From `homes_of` the run, and of the run of `without` for each priced kind."""
    columns: dict[str, pd.Series[float]] = {}
    figures, notices = {}, []
    for kind, groups in priced_devices(scenario).items():
        price_eur, life_years = (_by_home(homes, groups, key) for key in ("price_eur", "life_years"))
        has_it, is_alike = _owners(kind, homes, withouts[kind])
        more = (homes[_SUMS] - withouts[kind][_SUMS]) * HOURS_A_YEAR / hours
        gain_eur, fade = np.array(more["net_eur"], np.float64), np.zeros(len(homes))
        if kind == "battery":  # wear stands for using it up, which its price and its fading already count
            gain_eur += more["battery_wear_eur"].to_numpy()
            fade = _by_home(homes, groups, "fade_per_cycle") * more["battery_cycles"].to_numpy()
            fade += _by_home(homes, groups, "fade_per_year")
        gain_eur[~(has_it & is_alike) | np.isnan(price_eur)] = np.nan
        payback_years, npv_eur = worth(price_eur, gain_eur, fade, life_years, scenario.discount_rate)
        own = pd.DataFrame({"yearly_gain_eur": gain_eur, "payback_years": payback_years, "npv_eur": npv_eur})
        columns |= {f"{kind}_{name}": column for name, column in own.items()}
        figures[kind] = _figures(
            own.assign(price_eur=price_eur, fade=fade, life_years=life_years).dropna(), scenario.discount_rate
        )
        if left_out := int((has_it & ~is_alike & ~np.isnan(price_eur)).sum()):
            notices.append(
                f"{left_out} homes have no business case for “{words(kind)}”, since they get other devices without it. "
                "Give its owners a group of their own."
            )
        if kind not in FOR_SALE:
            notices.append(
                f"The business case for “{words(kind)}” has its running cost, but not what its use is worth."
            )
    if scenario.days < 365:
        notices.append(f"Payback and NPV scale {scenario.days} days up to a year, as if all seasons were like them.")
    return BusinessCase(pd.DataFrame(columns), figures, notices)


def _owners(kind: str, homes: pd.DataFrame, others: pd.DataFrame) -> tuple[Bools, Bools]:
    """Who has it, and who has the same other devices in both runs."""
    changed = {kind, *[_DIRECT] * (kind == _HEAT_PUMP)}
    names = [f"has_{table}" for table in DEVICE_TABLES if table not in changed]
    before, after = (table.reindex(columns=names, fill_value=False) for table in (homes, others))
    owned = homes.filter(regex="^has_")
    lost = owned & ~others.reindex(columns=owned.columns, fill_value=False)
    return lost.any(axis=1).to_numpy(), (before == after).all(axis=1).to_numpy()


def _figures(owners: pd.DataFrame, rate: float) -> dict[str, float | None]:
    """`payback_years` is that of a home with the mean price and gain. A payback that never comes is null."""
    mean, spread = owners.mean(), {"p10": 0.1, "median": 0.5, "p90": 0.9}
    price, gain, fade, life = (np.array(mean[name]) for name in ("price_eur", "yearly_gain_eur", "fade", "life_years"))
    figures: dict[str, float] = {name: mean[name] for name in ("price_eur", "yearly_gain_eur", "npv_eur")} | {
        "homes": len(owners),
        "payback_years": float(worth(price, gain, fade, life, rate)[0]),
        **{
            f"{name}_payback_years": owners["payback_years"].quantile(share, interpolation="higher")
            for name, share in spread.items()
        },
        "profitable_share": (owners["npv_eur"] > 0).mean(),
    }
    return {name: float(value) if np.isfinite(value) else None for name, value in figures.items()}
