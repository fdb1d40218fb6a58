"""The paper's week: a growing fleet of lossless batteries, aggregated and alone."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from environment.data.dataset import SYNTHETIC
from experiments.simulation import Simulation
from experiments.studies.battery_fleet.parameters import Parameters
from experiments.studies.battery_fleet.sites import METERED, NO_MINIMUM, Sites, selling
from experiments.sweeps.cases import Provenance, replicate
from experiments.sweeps.intervals import over_seeds

MODES = ("aggregated", "alone")
BASE = "Base"
_KEYS = ["population", "sites", "mode", "variant"]


@dataclass(frozen=True)
class _Case:
    parameters: Parameters
    population: str
    seed: int


def variants(parameters: Parameters) -> dict[str, dict[str, Any]]:
    """The battery keys that the largest fleet is also run with: thresholds, and two readings of the paper."""
    changes = (-parameters.threshold_change, parameters.threshold_change)
    return {
        **{f"Threshold {100 * x:+g}%": {"threshold_share": parameters.threshold_share * (1 + x)} for x in changes},
        "Offers before FR": {"offers_before_fr": True},
        "All rest in step": {"first_reserve_hour": 0},
    }


def compare(parameters: Parameters, provenance: Provenance) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Means over the seeds: by fleet size, and for the largest fleets by variant."""
    populations = [SYNTHETIC, METERED] if parameters.homes else [SYNTHETIC]
    cases = [_Case(parameters, name, seed + 1) for name in populations for seed in range(parameters.seeds)]
    rows = []
    for some, origin in replicate(_grow, cases, parameters.workers):
        rows += some
        provenance.add(origin)
    runs = pd.DataFrame(rows)
    means = over_seeds(runs, _KEYS, [name for name in runs.columns if name not in _KEYS])
    growth = means[means["variant"] == BASE].drop(columns="variant").reset_index(drop=True)
    largest = means[means["sites"] == means.groupby("population")["sites"].transform("max")]
    return growth, largest.reset_index(drop=True)


def _grow(case: _Case) -> tuple[list[dict[str, Any]], Provenance]:
    p, provenance = case.parameters, Provenance()
    sizes = sorted(set(p.metered_sizes if case.population == METERED else p.sizes))
    sites = Sites(p, case.population, sizes[-1], p.start, case.seed).surveyed(p.days)
    runs: list[tuple[int, str, dict[str, Any]]] = [(count, BASE, {}) for count in sizes]
    runs += [(sizes[-1], name, battery) for name, battery in variants(p).items()]
    rows = [
        dict(zip(_KEYS, (case.population, count, mode, variant), strict=True))
        | _measure(sites, count, mode, battery, provenance)
        for count, variant, battery in runs
        for mode in MODES
    ]
    return rows, provenance


def _measure(sites: Sites, count: int, mode: str, variant: dict[str, Any], provenance: Provenance) -> dict[str, float]:
    """As in the paper, delivery is measured as if every bid were bought. A second run meets the real minimum."""
    p = sites.parameters
    battery = {"behaviour": "peak_and_reserve", "efficiency": 1.0, "wear_eur_per_mwh": 0.0} | variant
    service = selling(pooled=mode == "aggregated", safety_factor=p.safety_factor)
    any_size, real = (sites.model(count, p.days, battery, service | rules) for rules in (NO_MINIMUM, {}))
    any_size.run_model()
    real.run_model()
    if count == sites.count:
        provenance.add(Provenance.of(real))
    return {"accepted_bid_share": real.reporters["reserve"]()["accepted_bid_share"]} | _figures(any_size)


def _figures(model: Simulation) -> dict[str, float]:
    """Capacities are the fleet's, as means over all hours."""
    reserve, site = model.reporters["reserve"](), model.reporters["battery_sites"]()
    return {
        "shortfall_kw": max(reserve["fcr_n_awarded_kw"] - reserve["fcr_n_delivered_kw"], 0.0),
        "peak_shaved_kw": site["peak_shaved_kw"],
        "bid_kw": reserve["fcr_n_bid_kw"],
        "delivered_kw": reserve["fcr_n_delivered_kw"],
        "need_kw": float(model.hourly["fcr_n_need_kw"].mean()),
        "spare_kw": float(model.hourly["fcr_n_spare_kw"].mean()),
    } | {name: value for name, value in site.items() if name.startswith("forecast") or name.endswith("share")}
