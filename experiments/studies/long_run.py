"""Ten years of investment: which tariff costs least and who pays, and whether a boom in batteries ends in a bust."""

from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from agents.households.investing import annuity
from environment.schema.errors import InputError
from environment.schema.settings import key
from experiments.report.intervals import over_seeds
from experiments.results.results import Results
from experiments.simulation import Simulation
from experiments.studies._population import REAL_SHARE, Bundled
from experiments.study import Keys, Tables, grid

TARIFFS: dict[str, dict[str, Any]] = {
    "flat_fee": {"kind": "flat"},
    "time_of_use": {"kind": "time_of_use"},
    "peak_fee": {"kind": "monthly_peak", "energy_eur_per_mwh": 10.0},
    "fixed_fee": {"energy_eur_per_mwh": 10.0, "fixed_eur_per_month": 40.0},
}
"""Only their shapes matter, since the DSO scales them."""
_HOUSES = "households.houses"
ASSUMPTIONS: dict[str, dict[str, Any]] = {
    "as_assumed": {},
    "cheaper_devices": {f"{_HOUSES}.pv.price_eur": 6000.0, f"{_HOUSES}.battery.price_eur": 2000.0},
    "impatient_homes": {f"{_HOUSES}.invests.discount_rate": {"lognormal": [0.1, 0.06]}},
    "no_neighbours": {f"{_HOUSES}.invests.neighbour_sway": 0.0},
    "dearer_grid": {"dso.feeders.reinforcement_eur_per_kw_year": 160.0},
}
_OF_THE_BOOM = ("as_assumed", "impatient_homes", "no_neighbours")
QUALIFIED_MW = {2022: 10, 2023: 10, 2024: 80, 2025: 608, 2026: 608}
"""Sweden's batteries in FCR-D on 1 January. The first year's prices hold 10, and nothing was found for the last."""
_WHO_PAYS = ["low_income_network_eur", "high_income_network_eur", "low_income_cost_eur", "high_income_cost_eur"]


class LongRun(Bundled, name="long-run"):
    """Homes invest for ten years: which tariff costs least and who pays, and whether a battery boom ends in a bust."""

    quick = {"years": 3, "weeks_a_year": 2, "households": 20, "seeds": 1, "assumptions": []}
    run_notices = None
    why_no_scenario = "it sets its own devices' prices. Give your scenario `years`, and sweep its tariff"

    years: int = key(10, "For the tariffs, from 2026. The boom has at most six, from 2022.", ge=2, le=60)
    weeks_a_year: int = key(8, "Sample weeks.", ge=1, le=52)
    households: int = key(200, "Houses in SE3.", ge=3, le=1_000_000)
    revenue_eur_per_home: float = key(600.0, "The DSO's allowed revenue in a year, before reinforcement.", "EUR", gt=0)
    pv_eur: float = key(9000.0, "The price of 8 kW of panels, which last 25 years.", "EUR", ge=0)
    battery_eur: float = key(5000.0, "The price of a battery of 10 kWh and 5 kW, which lasts 15 years.", "EUR", ge=0)
    smart_control_eur: float = key(500.0, "The price of responding to prices for 10 years.", "EUR", ge=0)
    real_homes: float = key(200_000.0, "The boom: how many real houses the simulated ones stand for.", gt=0, le=1e7)
    assumptions: tuple[str, ...] = key(tuple(ASSUMPTIONS)[1:], "The changed assumptions that are tried too.")

    def shared_keys(self) -> dict[str, Any]:
        """A quarter of the houses have radiators, and the share with a car doubles in ten years."""
        houses: dict[str, Any] = {"preset": "se_detached", "count": self.households, "decisions": "invests"}
        houses |= {"behaviour": "price_responsive", "responsive_share": REAL_SHARE, "direct_heating": {"share": 0.25}}
        houses["pv"] = {"share": 0.0, "peak_kw": 8.0, "price_eur": self.pv_eur, "life_years": 25}
        houses["battery"] = {"share": 0.0, "price_eur": self.battery_eur, "life_years": 15}
        return {"area": "SE3", "years": self.years, "weeks_a_year": self.weeks_a_year, _HOUSES: houses}

    def under_tariff(self, assumption: str, tariff: str) -> Keys:
        keys = {"start": date(2026, 1, 1), "dso.tariff": TARIFFS[tariff], "dso.behaviour": "cost_recovery"}
        keys |= {"dso.cost_recovery.revenue_eur_per_home": self.revenue_eur_per_home}
        keys |= {f"{_HOUSES}.invests.smart_control.price_eur": self.smart_control_eur}
        cars = {f"{_HOUSES}.ev": {}, "paths": {f"{_HOUSES}.ev.share": {2026: 0.3, 2036: 0.6}}}
        return {**keys, **cars, **ASSUMPTIONS[assumption]}

    def boom(self, assumption: str, market: str) -> Keys:
        """Each year has 2022's prices before any new seller, and the rivals of its middle."""
        rivals_mw = {year: (mw + QUALIFIED_MW.get(year + 1, mw)) / 2 - 10 for year, mw in QUALIFIED_MW.items()}
        keys: dict[str, Any] = {"start": date(2022, 1, 1), "years": min(self.years, 6), f"{_HOUSES}.pv": None}
        keys |= {f"{_HOUSES}.enrolled": 1.0, f"{_HOUSES}.responsive_share": 1.0, "aggregator.bonus_share": 0.7}
        keys |= {"aggregator.strategy": "frequency_reserve", "aggregator.frequency_reserve.products": ["fcr_d"]}
        keys |= {"markets.real_homes_per_home": self.real_homes / self.households}
        paths = {"markets.reserve.rivals_mw": rivals_mw} if market == "with_rivals" else None
        fixed = {"rules.market_size": "unlimited"} if market == "fixed_price" else {}
        return keys | {"paths": paths} | fixed | ASSUMPTIONS[assumption]

    def measure(self, model: Simulation, results: Results) -> Keys:
        """The cost is the present value of all years' at the scenario's rate, spread evenly over them."""
        years, rate = pd.DataFrame(results.years), model.settings.discount_rate
        present_eur = years["total_cost_eur"] @ (1 + rate) ** -np.arange(1.0, len(years) + 1)
        last = years.iloc[-1][["pv_share", "battery_share", "responsive_share", "energy_fee_eur_per_mwh", *_WHO_PAYS]]
        a_home = {"total_cost_eur": present_eur / annuity(rate, np.array(len(years)))}
        a_home |= {name: years[name].iloc[-1] for name in ("peak_kw", "reinforced_kw")}
        return {"years": years, **dict(last), **{name: float(each / self.households) for name, each in a_home.items()}}

    def vintages(self, model: Simulation, results: Results) -> Keys:
        """By the year of purchase: a battery's worth at what a new one earned in each later year, or in the last."""
        years, battery = pd.DataFrame(results.years), model.settings.households["houses"].battery
        gain_eur, age = years["battery_gain_eur"].ffill().to_numpy(), np.arange(int(battery.life_years))
        present = (1 - battery.fade_per_year * (age + 0.5)) / (1 + model.settings.discount_rate) ** (age + 1)
        expected, real = (
            [gain_eur[np.minimum(first + later, len(years) - 1)] @ present - battery.price_eur for first in years.index]
            for later in (0 * age - 1, age)
        )
        bought = results.households["battery_year"].value_counts(normalize=True, dropna=False)
        worth = {"expected_npv_eur": [np.nan, *expected[1:]], "npv_eur": real}
        return {"years": years.assign(**worth, buying_share=years["year"].map(bought).fillna(0.0))}

    def tables(self) -> Tables:
        for name in set(self.assumptions) - set(ASSUMPTIONS):
            raise InputError(f"--set: assumptions: there is no '{name}'. Choose from: {', '.join(ASSUMPTIONS)}.")
        tried = list(dict.fromkeys(["as_assumed", *self.assumptions]))
        found = self.run_cases(grid(assumption=tried, tariff=TARIFFS), self.under_tariff)
        runs, same = found["runs"], found["runs"].groupby(["assumption", "seed"])
        for name in ("total_cost_eur", *_WHO_PAYS):
            runs[f"extra_{name}"] = runs[name] - same[name].transform("first")
        cases = grid(assumption=[each for each in tried if each in _OF_THE_BOOM], market=["with_rivals", "homes_alone"])
        boom = self.run_cases([*cases, {"assumption": "as_assumed", "market": "fixed_price"}], self.boom, self.vintages)
        return {
            "results": over_seeds(runs, ["assumption", "tariff"]),
            "runs": runs,
            "years": over_seeds(found["years"], ["assumption", "tariff", "year"]),
            "boom": over_seeds(boom["years"], ["assumption", "market", "year"]),
        }


STUDY = LongRun

if __name__ == "__main__":
    STUDY.main()
