"""The same homes under hourly and quarter-hourly prices."""

from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from environment.areas import AreaCode
from environment.rules.tariffs import TariffSettings
from environment.schema.settings import key
from experiments.report.intervals import over_seeds
from experiments.results.outcome import Outcome
from experiments.scenario.schema import Scenario
from experiments.simulation import Simulation
from experiments.studies._population import PartlyResponsive
from experiments.study import Tables, grid, note

DEVICES = ("ev", "heat_pump", "direct_heating", "hot_water", "appliances", "battery")
_PRICES = ("by_quarter", "by_hour", "hourly_run")
"""Two runs in quarters, billed at each quarter's own price and at each hour's mean, and one in steps of an hour."""


class Resolution(PartlyResponsive, name="resolution"):
    """What each device gains from quarter-hour prices, and what they do to the peaks."""

    quick = {"days": 2, "households": 20, "seeds": 1}
    run_notices = None

    area: AreaCode = key("SE3", "The bidding area.")
    start: date = key(date(2025, 10, 1), "The first market day.")
    days: int = key(182, "Number of market days.", ge=2, le=7320)
    households: int = key(40, "Homes with each device.", ge=1, le=100_000)
    tariff: TariffSettings = key(TariffSettings(), "The network tariff. The country's usual one if left out.")

    @classmethod
    def keys_from(cls, scenario: Scenario) -> dict[str, Any]:
        """Every device gets homes of its own, so the scenario's number of homes is not taken."""
        return {name: value for name, value in super().keys_from(scenario).items() if name != "households"}

    def case(self, seed: int, behaviour: str, prices: str) -> Scenario:
        home: dict[str, Any] = {"count": self.households, "behaviour": behaviour}
        home |= {"hourly_mean_price": True} if prices == "by_hour" else {}
        groups = {
            device: home | self.home_with_only(**{name: {} for name in (device, *["pv"] * (device == "battery"))})
            for device in DEVICES
        }
        keys = {"households": groups, "dso.tariff": self.tariff.model_dump(exclude_unset=True) or None}
        return self.scenario_with(seed, keys | {"step_minutes": 60 if prices == "hourly_run" else 15})

    def tables(self) -> Tables:
        cases = grid(seed=self.all_seeds, behaviour=["price_responsive", "passive"], prices=_PRICES)
        lived = self.map(_live, [self.case(**case) for case in cases])
        by_seed = []
        for seed in self.all_seeds:
            own, loads = zip(
                *(run for case, run in zip(cases, lived, strict=True) if case["seed"] == seed), strict=True
            )
            quarter, hour, hourly_run, passive_quarter, passive_hour, passive_hourly_run = own
            columns = {
                "hourly_run_saving_eur": passive_hourly_run["cost_eur"] - hourly_run["cost_eur"],
                "saving_by_hour_eur": passive_hour["cost_eur"] - hour["cost_eur"],
                "gain_from_quarters_eur": hour["cost_eur"] - quarter["cost_eur"],
                "extra_wear_and_discomfort_eur": quarter["burden_eur"] - hour["burden_eur"],
                "passive_gain_from_quarters_eur": passive_hour["cost_eur"] - passive_quarter["cost_eur"],
            }
            loads_kw = {"passive": loads[3], "by_hour": loads[1], "by_quarter": loads[0]}
            for name in ("by_hour", "by_quarter"):  # homes that take prices do not sway each other, so their loads add
                loads_kw[f"partly_{name}"] = loads[3] + self.responsive_share * (loads_kw[name] - loads[3])
            for name, load_kw in loads_kw.items():
                columns[f"{name}_peak_kw"] = load_kw.resample("D").max().mean()
                columns[f"{name}_hourly_peak_kw"] = load_kw.resample("h").mean().resample("D").max().mean()
            by_seed.append(pd.DataFrame(columns).loc[list(DEVICES)].reset_index(names="device").assign(seed=seed))
        runs = pd.concat(by_seed, ignore_index=True)
        steps = pd.concat({name: lived[place][1] for place, name in enumerate(_PRICES[:2])}, names=["prices", "time"])
        return {"results": over_seeds(runs, ["device"]), "runs": runs, "_steps": steps.reset_index()}


def _live(scenario: Scenario) -> tuple[pd.DataFrame, pd.DataFrame]:
    """For the mean home with each device: its figures, and its load by local time beside the price."""
    model = Simulation(scenario)
    homes, calendar, loads_kw = model.households, model.calendar, []
    while model.running:
        model.step()
        loads_kw.append(np.bincount(homes.cohort, homes.load_kwh) / np.bincount(homes.cohort) / model.step_h)
    if model.step_h < 1:  # an hourly run would only add that it averaged the quarters
        note(model)
    load_kw = pd.DataFrame(loads_kw, calendar.times[: calendar.steps].tz_convert(calendar.area.timezone), list(DEVICES))
    means = (outcome := Outcome.of(model)).households.groupby(outcome.parameters["group"]).mean()
    figures = {
        "cost_eur": means["bill_eur"] - means["left_value_eur"],
        "burden_eur": means["battery_wear_eur"] + means["heating_discomfort_eur"],
    }
    steps = load_kw.assign(spot=model.hourly.by_step("spot_price_eur_per_mwh"))
    within_hour = (steps["spot"] - steps["spot"].groupby(pd.Grouper(freq="h")).transform("mean")).abs()
    return pd.DataFrame(figures), steps.assign(variation=within_hour.groupby(pd.Grouper(freq="D")).transform("mean"))


STUDY = Resolution

if __name__ == "__main__":
    STUDY.main()
