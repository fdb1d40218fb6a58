"""More cars and heat pumps on the same feeders, and what to do about it."""

from datetime import date
from typing import Any, Literal

import pandas as pd

from agents.dso.relief import ReliefSettings
from environment.grid.feeders import FeederSettings
from environment.schema.errors import InputError
from environment.schema.settings import key
from experiments.report.intervals import over_seeds
from experiments.results.results import Results
from experiments.scenario.schema import Scenario
from experiments.simulation import Simulation
from experiments.studies._population import PartlyResponsive, Shares
from experiments.study import Keys, Tables, grid

_DSO_OUTLAY = ("grid_losses", "reinforcement", "relief", "relief_capacity", "relief_penalty")
_REMEDIES = ("peak_tariff", "scheduled_relief", "option_relief", "option_unstaggered", "reinforcement", "all_respond")
_HEADLINE = ["share", "remedy", "overloaded_feeder_hours", "peak_loading", "total_cost_eur", "dso_outlay_eur"]


class Congestion(PartlyResponsive, name="congestion"):
    """Overloaded feeders as cars and heat pumps spread: a peak tariff, bought relief or reinforcement."""

    quick = {"households": 50, "days": 6, "shares": [0.4, 0.8], "seeds": 1}

    start: date = key(date(2021, 1, 11), "The first market day.")
    days: int = key(21, "Number of market days.", ge=3, le=7320)
    households: int = key(200, "Number of households.", ge=1, le=1_000_000)
    shares: Shares = key([0.25, 0.5, 0.75, 1.0], "Shares with a car, and with a heat pump.", "share", min_length=1)
    behaviour: Literal["passive", "price_responsive"] = key("price_responsive", "Of those, except under a peak fee.")
    enrolled: float = key(1.0, "Share that is enrolled with the aggregator.", "share", ge=0, le=1)
    peak_eur_per_kw: float = key(5.0, "The peak tariff's monthly fee, on top of the energy fee.", "EUR/kW", ge=0)
    feeders: FeederSettings = key(FeederSettings(), "")
    relief: ReliefSettings = key(ReliefSettings(), "The terms of relief. Both contracts are run.")

    @classmethod
    def keys_from(cls, scenario: Scenario) -> dict[str, Any]:
        if scenario.dso.network:
            raise InputError("--scenario: it reinforces plain feeders. For a network, use hosting-capacity.")
        return super().keys_from(scenario)

    def case(self, share: float, remedy: str, peak_loading: float = 0.0) -> Keys:
        """Homes with direct heating keep it. Reinforcement lets the worst hour of doing nothing meet the target."""
        behaviour = "price_responsive" if remedy in ("peak_tariff", "all_respond") else self.behaviour
        own = {"enrolled": self.enrolled, "responsive_share": 1.0 if remedy == "all_respond" else self.responsive_share}
        groups = self.groups(self.households, self.home(), behaviour, **own)
        for name, group in groups.items():
            radiators = self.population.households[name].direct_heating if self.population else None
            shares = {"ev": share, "heat_pump": min(share, 1 - radiators.share) if radiators else share}
            group |= {device: (group.get(device) or {}) | {"share": each} for device, each in shares.items()}
            group |= {"tariff": None} if remedy == "peak_tariff" else {}
        keys = {f"dso.{name}": table for name, table in self.model_dump(include={"feeders", "relief"}).items()}
        added_kw, own_kw = self.feeders.reinforced_kw_per_household, self.feeders.capacity_kw_per_household
        if peak_loading > 1:
            added_kw += (own_kw + added_kw) * (peak_loading / min(self.relief.target_loading, 1.0) - 1)
        relief = {"aggregator.strategy": "congestion_relief", "dso.relief.contract": "option"}
        remedies: dict[str, dict[str, Any]] = {
            "nothing": {},
            "all_respond": {},
            "peak_tariff": {"dso.tariff": self.peak_tariff(self.peak_eur_per_kw)},
            "scheduled_relief": relief | {"dso.relief.contract": "scheduled"},
            "option_relief": relief,
            "option_unstaggered": relief | {"aggregator.congestion_relief.stagger": False},
            "reinforcement": {"dso.feeders.reinforced_kw_per_household": added_kw},
        }
        return {"households": groups} | keys | remedies[remedy]

    def measure(self, model: Simulation, results: Results) -> Keys:
        """Money is as it stands, until `tables` takes off that of doing nothing."""
        figures, lines = results.summary, results.ledger[results.ledger["item"].isin(_DSO_OUTLAY)]
        cash_eur = results.actors["cash_eur"].groupby(lambda actor: actor.partition(".")[0], sort=False).sum()
        relief = figures.get("relief", {})
        return {
            "overloaded_feeder_hours": figures["peaks"]["overloaded_feeder_hours"],
            "overload_kwh": figures["dso"]["overload_kwh"],
            "peak_loading": figures["peaks"]["feeder_loading"],
            "total_cost_eur": cash_eur.pop("rest_of_system"),
            "dso_outlay_eur": lines["amount_eur"].where(lines["payer"] == "dso", -lines["amount_eur"]).sum(),
            **dict(cash_eur.add_suffix("_gain_eur")),
            **{f"relief_{name}_kwh": relief.get(f"{name}_kwh", 0.0) for name in ("called", "delivered")},
            **{name: figures["comfort"][name] for name in ("mean_indoor_c", "cold_degree_hours", "ev_missing_kwh")},
            **{name: figures["stores"][name] for name in ("heat_left_kwh", "ev_pending_kwh")},
            "hours": results.hourly[["time", "feeder_loading"]],
        }

    def tables(self) -> Tables:
        """Doing nothing comes first, to size the reinforcement."""
        nothing = self.run_cases(grid(share=self.shares, remedy=["nothing"]), self.case)
        peak = nothing["runs"].set_index(["share", "seed"])["peak_loading"]
        cases = grid(share=self.shares, remedy=_REMEDIES, seed=self.all_seeds)
        treated = self.run_cases(cases, lambda share, remedy, seed: self.case(share, remedy, peak[share, seed]))
        runs: pd.DataFrame = pd.concat([nothing["runs"], treated["runs"]], ignore_index=True)
        hours: pd.DataFrame = pd.concat([nothing["hours"], treated["hours"]], ignore_index=True)
        money = list(runs.filter(like="_eur").columns)
        runs[money] -= runs.groupby(["share", "seed"])[money].transform("first")
        runs = runs.sort_values(["share", "seed"], kind="stable").astype(
            {"mean_indoor_c": float, "cold_degree_hours": float}
        )
        details = over_seeds(runs, ["share", "remedy"])
        return {"results": details[_HEADLINE], "details": details, "runs": runs, "_hours": hours}


STUDY = Congestion

if __name__ == "__main__":
    STUDY.main()
