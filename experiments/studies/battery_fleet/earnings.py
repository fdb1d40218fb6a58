"""What a battery earns in a year under each schedule, and the safety margin with which a fleet delivers."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from agents.devices.battery.battery import Batteries
from experiments.simulation import Simulation
from experiments.studies.battery_fleet.parameters import Parameters
from experiments.studies.battery_fleet.sites import NO_MINIMUM, Sites, main_population, selling
from experiments.study import note

RULES, OPTIMISED = "Paper's rules, FCR-N", "Optimised, FCR-N"
PARTS = ("capacity_eur", "penalty_eur", "peak_tariff_eur", "energy_eur", "wear_eur")


@dataclass(frozen=True)
class Schedule:
    behaviour: str | None
    """None for no battery."""
    products: tuple[str, ...] = ()
    pricing: str | None = None


SCHEDULES = {
    "Self-consumption": Schedule("passive"),
    "Optimised, no reserve": Schedule("co_optimised"),
    RULES: Schedule("peak_and_reserve", ("fcr_n",)),
    OPTIMISED: Schedule("co_optimised", ("fcr_n",)),
    "Optimised, FCR-N and FCR-D": Schedule("co_optimised", ("fcr_n", "fcr_d")),
    "Optimised, both, pay-as-bid": Schedule("co_optimised", ("fcr_n", "fcr_d"), "pay_as_bid"),
}


def real_battery(parameters: Parameters, behaviour: str | None) -> dict[str, Any]:
    own = parameters.earnings
    losses = {"efficiency": own.efficiency, "wear_eur_per_mwh": own.wear_eur_per_mwh}
    return {"behaviour": behaviour} | losses if behaviour else {"share": 0.0}


def earnings(parameters: Parameters) -> pd.DataFrame:
    """For one battery and 365 days: what its site and the aggregator gain together, against having no battery."""
    own = parameters.earnings
    sites = Sites(parameters, main_population(parameters), own.sites, own.start, 1).surveyed(own.days)
    cases = [(sites, schedule) for schedule in (Schedule(None), *SCHEDULES.values())]
    without, *results = parameters.map(_run, cases)
    table = pd.DataFrame(results)
    money = [*PARTS, "sites_eur"]
    table[money] = (table[money] - pd.Series(without)[money]) / own.sites * 365 / own.days
    table.insert(0, "schedule", list(SCHEDULES))
    table.insert(1, "net_eur", table[list(PARTS)].sum(axis=1))
    table.insert(2, "net_eur_per_kwh", table["net_eur"] / table["battery_kwh"])
    return table


def _run(case: tuple[Sites, Schedule]) -> dict[str, float]:
    sites, schedule = case
    own, values = sites.parameters.earnings, {}
    if schedule.products:
        values = selling(products=schedule.products, safety_factor=own.safety_factor)
    if schedule.pricing:
        values["markets.reserve.pricing"] = schedule.pricing
    model = sites.model(own.sites, own.days, real_battery(sites.parameters, schedule.behaviour), values)
    model.run_model()
    note(model)
    return _accounts(model)


def _accounts(model: Simulation) -> dict[str, float]:
    """`energy_eur` is all else in their cash: energy with its fees and taxes, activated energy and imbalance."""
    homes, ledger, fleet = model.households, model.ledger.table(), model.fleets.get("battery")
    name, outcomes = model.aggregator.name, fleet.outcomes() if fleet else {}
    reserve = model.reporters["reserve"]() if "reserve" in model.reporters else {}
    wear_eur = float(np.sum(outcomes.get("battery_wear_eur", 0.0)))
    parts = {
        "capacity_eur": ledger["amount_eur"][
            (ledger["payee"] == name) & ledger["item"].str.endswith("_capacity")
        ].sum(),
        "penalty_eur": 0.0 - ledger["amount_eur"][ledger["item"].str.endswith("_penalty")].sum(),
        "peak_tariff_eur": -float(np.sum(homes.paid_eur.get("peak_tariff", 0.0))) * (1 + homes.vat),
    }
    return parts | {
        "energy_eur": model.aggregator.cash_eur - float(homes.bill_eur.sum()) - sum(parts.values()),
        "wear_eur": 0.0 - wear_eur,
        "sites_eur": -float(homes.bill_eur.sum()) - wear_eur,
        "battery_kwh": float(fleet.capacity_kwh.mean()) if isinstance(fleet, Batteries) else 0.0,
        "left_kwh": float(np.mean(outcomes.get("battery_left_kwh", 0.0))),
        "accepted_bid_share": reserve.get("accepted_bid_share", np.nan),
        "full_delivery_share": reserve.get("full_delivery_share", np.nan),
    }


def margins(parameters: Parameters) -> pd.DataFrame:
    own = parameters.margin
    sites = Sites(parameters, main_population(parameters), max(own.sizes), own.start, 1).surveyed(2 * own.days)
    sizes = sorted(set(own.sizes))
    cases = [
        (sites, behaviour, count)
        for behaviour in own.behaviours
        for count in sizes
        if behaviour != "co_optimised" or count <= max(own.most_optimised_sites, sizes[0])
    ]
    return pd.DataFrame(parameters.map(_find, cases))


def largest_factor(is_enough: Callable[[float], bool], step: float) -> float:
    """By bisection, the largest of 1, 1 - step... that is safe enough. NaN if not even the smallest is."""
    too_small, enough = -1, math.ceil(1 / step - 1e-9)
    none = enough
    while enough - too_small > 1:
        margin = (too_small + enough) // 2
        too_small, enough = (too_small, margin) if is_enough(1 - margin * step) else (margin, enough)
    return math.nan if enough == none else 1 - enough * step


def _find(case: tuple[Sites, str, int]) -> dict[str, Any]:
    sites, behaviour, count = case
    own = sites.parameters.margin
    sites = sites.first(count, 2 * own.days)

    def start(factor: float) -> Simulation:
        values = selling(safety_factor=factor) | NO_MINIMUM
        return sites.model(count, 2 * own.days, real_battery(sites.parameters, behaviour), values)

    found: list[Simulation] = []

    def is_enough(factor: float) -> bool:
        """Keeps the last run that was, to go on with it. Gives up on one that can no longer be."""
        model = start(factor)
        hours, accounts = model.calendar.days[own.days].start, model.tso.reserve
        while model.now < hours and (not model.now or accounts.short_hours() <= (1 - own.reliability) * hours):
            model.step()
        note(model)
        if passed := model.now == hours and accounts.full_delivery_share() >= own.reliability:
            found[:] = [model]
        return passed

    factor = largest_factor(is_enough, own.step)
    row = {"behaviour": behaviour, "sites": count, "safety_factor": factor, "margin": 1 - factor}
    return row | _tried_on(found[0] if found else None, count)


def _tried_on(model: Simulation | None, count: int) -> dict[str, float]:
    """Run on through days that the search has not seen."""
    if model is None:
        return dict.fromkeys(("full_delivery_share", "later_full_delivery_share", "sold_kw_per_site"), math.nan)
    searched = model.now
    model.run_model()
    return {
        "full_delivery_share": model.tso.reserve.full_delivery_share(slice(searched)),
        "later_full_delivery_share": model.tso.reserve.full_delivery_share(slice(searched, None)),
        "sold_kw_per_site": float(model.hourly["fcr_n_awarded_kw"].mean()) / count,
    }
