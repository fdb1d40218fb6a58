"""The same homes under each tariff, passive and responsive, and what is measured of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

import pandas as pd

from environment.areas import AreaCode
from environment.rules.book import Rules
from environment.rules.published import known_days
from environment.rules.tariffs import TariffSettings, presets
from environment.schema.settings import key
from experiments.results.outcome import Outcome
from experiments.scenario.schema import Scenario
from experiments.simulation import Simulation
from experiments.studies._population import HomeParameters

FLAT, OWN, SUPPORT, NORGESPRIS = "flat", "own", "support", "norgespris"
NORWEGIAN = "no_capacity_steps"
GROUPS = {"flat": "flat", "row_house": "row_house", "detached": "detached", "detached_with_car": "detached"}
"""Each with its kind of home."""
PASSIVE, RESPONSIVE = "passive", "price_responsive"
_NETWORK_ITEMS = ("network_tariff", "peak_tariff", "fixed_tariff")
_SUPPORT_RULES = ("support_share", "support_above_eur_per_mwh", "support_by", "support_cap_kwh_per_month")


class Parameters(HomeParameters):
    area: AreaCode = key("SE3", "The bidding area. Its country's kinds of home and taxes hold in all cases.")
    start: date = key(date(2025, 4, 1), "The first market day.")
    households: int = key(
        100, "Homes on the feeder: a quarter of each kind, unless they are a scenario's.", ge=4, le=1_000_000
    )
    tariff: TariffSettings | None = key(None, "A tariff of your own, to set beside the others.")
    preset: None = key(None, "Not used: the homes are of four kinds.")


@dataclass(frozen=True)
class Case:
    tariff: str
    """`flat`, a preset or `own`; or the Norwegian preset with `support` or `norgespris`."""
    behaviour: str
    seed: int


@dataclass(frozen=True)
class Run:
    homes: pd.DataFrame
    """A row a home. `network_eur` is without VAT."""
    peak_kw: float
    """The feeder's highest hour, for each home."""
    daily_peak_kw: float
    """The mean of its days' highest hours."""


def tariff_names(parameters: Parameters) -> list[str]:
    return [FLAT, *presets(), *[OWN] * bool(parameters.tariff), SUPPORT, NORGESPRIS]


def cases(parameters: Parameters) -> list[Case]:
    return [
        Case(tariff, behaviour, seed)
        for behaviour in (RESPONSIVE, PASSIVE)
        for tariff in tariff_names(parameters)
        for seed in parameters.all_seeds
    ]


def _state_rules(case: Case) -> dict[str, Any]:
    """Norway's newest rules in any area and year, or no support at all."""
    if case.tariff not in (SUPPORT, NORGESPRIS):
        return {"rules.support_share": 0.0}
    names = (*_SUPPORT_RULES, "norgespris_eur_per_mwh")
    return {f"rules.{name}": rule.value for name in names if (rule := Rules("NO1").on(name, known_days()[1]))}


def scenario_of(parameters: Parameters, case: Case) -> Scenario:
    contract = "norgespris" if case.tariff == NORGESPRIS else "spot"
    groups = {
        name: {
            "preset": f"{parameters.area[:2].lower()}_{kind}",
            "count": (parameters.households + place) // len(GROUPS),
        }
        | {"behaviour": case.behaviour, "contract": contract, "appliances": {}}
        | ({"ev": {}} if name.endswith("car") else {})
        for place, (name, kind) in enumerate(GROUPS.items())
    }
    if parameters.population:
        groups = parameters.groups(parameters.households, {}, case.behaviour, contract=contract, tariff=None)
    own = parameters.tariff.model_dump(exclude_unset=True) if parameters.tariff else {}
    tariff = {FLAT: {}, OWN: own}.get(case.tariff, {"preset": case.tariff if case.tariff in presets() else NORWEGIAN})
    return parameters.scenario(case.seed, {"households": groups, "dso.tariff": tariff} | _state_rules(case))


def measure(case: Case, model: Simulation, outcome: Outcome) -> Run:
    fared, paid_eur = outcome.households, model.households.paid_eur
    homes = pd.DataFrame(
        {
            "group": outcome.parameters["group"],
            "import_kwh": fared["import_kwh"],
            "cost_eur": fared["bill_eur"] - fared["left_value_eur"],
            "discomfort_eur": fared["heating_discomfort_eur"] + fared["battery_wear_eur"],
            "network_eur": sum(paid_eur.get(item, 0.0) for item in _NETWORK_ITEMS),
        }
    )
    load_kw = outcome.hourly["load_kwh"] / len(homes)
    return Run(homes, float(load_kw.max()), float(load_kw.groupby(model.calendar.market_day).max().mean()))


def _pairs(parameters: Parameters, runs: Mapping[Case, Run]) -> list[tuple[str, int, Run, Run]]:
    return [
        (tariff, seed, runs[Case(tariff, PASSIVE, seed)], runs[Case(tariff, RESPONSIVE, seed)])
        for tariff in tariff_names(parameters)
        for seed in parameters.all_seeds
    ]


def by_case(parameters: Parameters, runs: Mapping[Case, Run]) -> pd.DataFrame:
    """A row a tariff and seed, for the mean home over the whole period."""
    return pd.DataFrame(
        {
            "tariff": tariff,
            "seed": seed,
            "passive_bill_eur": passive.homes["cost_eur"].mean(),
            "passive_network_eur": passive.homes["network_eur"].mean(),
            "gain_eur": (passive.homes["cost_eur"] - active.homes["cost_eur"]).mean(),
            "network_saving_eur": (passive.homes["network_eur"] - active.homes["network_eur"]).mean(),
            "discomfort_eur": (active.homes["discomfort_eur"] - passive.homes["discomfort_eur"]).mean(),
            "passive_peak_kw": passive.peak_kw,
            "responsive_peak_kw": active.peak_kw,
            "passive_daily_peak_kw": passive.daily_peak_kw,
            "responsive_daily_peak_kw": active.daily_peak_kw,
        }
        for tariff, seed, passive, active in _pairs(parameters, runs)
    )


def by_group(parameters: Parameters, runs: Mapping[Case, Run]) -> pd.DataFrame:
    """A row a tariff, kind of home and seed.

    The tariffs raise different sums, so a passive home's fees are set against a flat fee that raises the same from all.
    """
    tables = []
    for tariff, seed, passive, active in _pairs(parameters, runs):
        homes = passive.homes
        over_flat_eur = (
            homes["network_eur"] - homes["import_kwh"] * homes["network_eur"].sum() / homes["import_kwh"].sum()
        )
        columns = {
            "passive_bill_eur": homes["cost_eur"],
            "over_flat_eur": over_flat_eur,
            "paying_more_share": over_flat_eur > 0.005,
            "gain_eur": homes["cost_eur"] - active.homes["cost_eur"],
        }
        means = pd.DataFrame(columns).groupby(homes["group"], sort=False).mean()
        tables.append(means.reset_index().assign(tariff=tariff, seed=seed))
    return pd.concat(tables, ignore_index=True)
