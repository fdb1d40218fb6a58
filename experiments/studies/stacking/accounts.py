"""Who gained what: each run's ledger less that of the run which it is set against."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import pandas as pd

from environment.ledger import REST_OF_SYSTEM, STATE
from environment.messages import AGGREGATOR, DSO, HOUSEHOLDS, RETAILER, TSO
from experiments.studies.stacking.parameters import Parameters, Part
from experiments.studies.stacking.runs import ALONE, INDEPENDENT, MIXED, Case, Run, role_of
from experiments.sweeps.intervals import over_seeds

PRODUCERS = "producers"
INSIDE = (HOUSEHOLDS, AGGREGATOR, RETAILER, DSO, TSO, PRODUCERS, STATE)
ACTORS = (*INSIDE, REST_OF_SYSTEM)
_ROW = ["part", "homes", "mode", "against"]
_DAYS_A_YEAR = 365


@dataclass(frozen=True)
class Comparison:
    part: Part
    case: Case
    against: Case

    def labels(self) -> dict[str, str]:
        against = self.against.mode if self.against.homes == self.case.homes else "no_device"
        return dict(zip(_ROW, (self.part, self.case.homes, self.case.mode, against), strict=True))


def comparisons(parameters: Parameters) -> Iterator[Comparison]:
    for seed in range(1, parameters.seeds + 1) if "devices" in parameters.parts else ():
        for device in dict.fromkeys(parameters.devices):
            passive = Case(device, "passive", seed)
            yield Comparison("devices", passive, replace(passive, homes="solar" if device == "battery" else "bare"))
            for mode in ("price_responsive", "stacked"):
                yield Comparison("devices", replace(passive, mode=mode), passive)
    for seed in range(1, parameters.portfolio_seeds + 1):
        idle = Case(MIXED, "price_responsive", seed)
        if "services" in parameters.parts:
            yield Comparison("services", idle, replace(idle, mode="passive"))
            yield from (Comparison("services", replace(idle, mode=mode), idle) for mode in (*ALONE, "stacked"))
        if "roles" in parameters.parts:
            yield from (Comparison("roles", replace(idle, mode=mode), idle) for mode in ("stacked", *INDEPENDENT))


def _actor(account: str) -> str:
    """Any account that is no other actor's is a plant's."""
    kind = account.split(".", maxsplit=1)[0]
    return kind if kind in ACTORS else PRODUCERS


def _cash_eur(parameters: Parameters, case: Case, runs: Mapping[Case, Run]) -> "pd.Series[float]":
    """By actor and item.

    An aggregator that is the retailer has one account. The retailer's part of it is what supplying the same homes
    earns with the aggregator idle, and the aggregator's part is all that its strategy changes.
    """
    cash_eur = runs[case].cash_eur
    if role_of(parameters, case) == "retailer":
        supply_eur = runs[replace(case, mode="price_responsive")].cash_eur.loc[[RETAILER]]
        cash_eur = pd.concat([cash_eur, supply_eur, -supply_eur.rename({RETAILER: AGGREGATOR}, level="actor")])
    return cash_eur.rename(_actor, level="actor").groupby(["actor", "item"]).sum()


def _scale(parameters: Parameters, run: Run) -> float:
    """To one owner and one year."""
    return _DAYS_A_YEAR / parameters.days / run.owners


def _gain_eur(parameters: Parameters, comparison: Comparison, runs: Mapping[Case, Run]) -> "pd.Series[float]":
    after, before = (_cash_eur(parameters, case, runs) for case in (comparison.case, comparison.against))
    return after.sub(before, fill_value=0.0) * _scale(parameters, runs[comparison.case])


def gains(parameters: Parameters, runs: Mapping[Case, Run]) -> pd.DataFrame:
    """A row a comparison and seed, for one device (or one home of the mix) and year."""
    rows = []
    for each in comparisons(parameters):
        gain_eur = _gain_eur(parameters, each, runs).groupby("actor").sum().reindex(ACTORS, fill_value=0.0)
        run, scale = runs[each.case], _scale(parameters, runs[each.case])
        change = pd.Series(run.figures) - pd.Series(runs[each.against].figures)
        overloads = change.pop("overloaded_feeder_hours") * _DAYS_A_YEAR / parameters.days
        beside_eur = scale * (change["left_value_eur"] - change[["battery_wear_eur", "heating_discomfort_eur"]].sum())
        rows.append(
            each.labels()
            | {"seed": each.case.seed, "earned_eur": gain_eur[list(INSIDE)].sum()}
            | {"net_earned_eur": gain_eur[list(INSIDE)].sum() + beside_eur}
            | {"households_net_eur": gain_eur[HOUSEHOLDS] + beside_eur}
            | {f"{actor}_eur": amount for actor, amount in gain_eur.items()}
            | {f"extra_{name}": value * scale for name, value in change.drop("mean_indoor_c").items()}
            | {"extra_overloaded_feeder_hours": overloads, "mean_indoor_c": run.figures["mean_indoor_c"]}
        )
    return pd.DataFrame(rows)


def means(by_seed: pd.DataFrame) -> pd.DataFrame:
    return over_seeds(by_seed, _ROW)


def items(parameters: Parameters, runs: Mapping[Case, Run]) -> pd.DataFrame:
    """The same gains by actor and ledger item, as means over the seeds."""
    tables = []
    for each in comparisons(parameters):
        seeds = parameters.seeds if each.part == "devices" else parameters.portfolio_seeds
        tables.append((_gain_eur(parameters, each, runs) / seeds).reset_index(name="gain_eur").assign(**each.labels()))
    return pd.concat(tables).groupby([*_ROW, "actor", "item"], sort=False)["gain_eur"].sum().reset_index()
