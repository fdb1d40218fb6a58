"""The paper's week: a growing fleet of lossless batteries, aggregated and alone."""

import math
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from agents.devices.battery.battery import Batteries
from agents.devices.battery.controller import controller_of
from agents.devices.battery.site import RING_H, SiteMemory
from experiments.report.intervals import over_seeds
from experiments.simulation import Simulation
from experiments.studies.battery_fleet.parameters import Parameters
from experiments.studies.battery_fleet.sites import METERED, NO_MINIMUM, Sites, main_population, selling
from experiments.study import note

MODES = ("aggregated", "alone")
BASE = "Base"
_KEYS = ["population", "sites", "mode", "variant"]
_THRESHOLDS = {"first_day": "First day's threshold", "last_year": "Last year's threshold"}
_RATIOS = {"shortfall_ratio": "shortfall_kw", "shaved_ratio": "peak_shaved_kw"}
_NEGLIGIBLE_KW = 1e-9


def variants(parameters: Parameters) -> dict[str, dict[str, Any]]:
    """The battery keys that the largest fleet is also run with: thresholds, and other readings of the paper."""
    changes = (-parameters.threshold_change, parameters.threshold_change)
    moved = {f"{100 * x:+g}%": {"threshold_share": parameters.threshold_share * (1 + x)} for x in changes}
    (other,) = _THRESHOLDS.keys() - {parameters.threshold_from}
    return {
        **{f"Threshold {change}": share for change, share in moved.items()},
        "Offers before FR": {"offers_before_fr": True},
        "All rest in step": {"first_reserve_hour": 0},
        _THRESHOLDS[other]: {"threshold_from": other},
        **{f"{_THRESHOLDS[other]} {change}": {"threshold_from": other} | share for change, share in moved.items()},
    }


def surveyed(parameters: Parameters) -> list[Sites]:
    """The largest fleet of each population and seed, the synthetic ones first."""
    p = parameters
    largest = {main_population(p): max(p.sizes)} | ({METERED: max(p.metered_sizes)} if p.homes else {})
    fleets = [
        Sites(p, population, count, p.start, seed + 1, mix=p.mix)
        for population, count in largest.items()
        for seed in range(p.seeds)
    ]
    return [replace(sites, memory=memory) for sites, memory in zip(fleets, p.map(_survey, fleets), strict=True)]


def _survey(sites: Sites) -> SiteMemory:
    return sites.surveyed(sites.parameters.days).memory


def growing(parameters: Parameters, fleets: list[Sites]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Means over the seeds: by fleet size, and for the largest fleets by variant. `fleets` are those `surveyed`."""
    runs = pd.DataFrame(row for rows in parameters.map(_grow, fleets) for row in rows)
    means = over_seeds(runs, _KEYS, [name for name in runs.columns if name not in _KEYS])
    means = means.merge(_over_alone(runs), how="left", on=_KEYS)
    growth = means[means["variant"] == BASE].drop(columns="variant").reset_index(drop=True)
    largest = means[means["sites"] == means.groupby("population")["sites"].transform("max")]
    return growth, largest.reset_index(drop=True)


def _over_alone(runs: pd.DataFrame) -> pd.DataFrame:
    """For the aggregated fleets: their mean over that of the same sites alone. Missing unless that is above zero.

    The interval is the delta method's, from each seed's departure from the ratio.
    """
    pooled, alone = (runs[runs["mode"] == mode].reset_index(drop=True) for mode in MODES)
    fleet = [pooled[name] for name in _KEYS]
    for name, figure in _RATIOS.items():
        pooled_mean, alone_mean = (mode[figure].groupby(fleet).transform("mean") for mode in (pooled, alone))
        alone_mean = alone_mean.where(alone_mean > _NEGLIGIBLE_KW)
        ratio = pooled_mean / alone_mean
        pooled[name] = ratio + (pooled[figure] - ratio * alone[figure]) / alone_mean
    return over_seeds(pooled, _KEYS, list(_RATIOS))


def _grow(sites: Sites) -> list[dict[str, Any]]:
    p = sites.parameters
    sizes = sorted(set(p.metered_sizes if sites.population == METERED else p.sizes))
    runs: list[tuple[int, str, dict[str, Any]]] = [(count, BASE, {}) for count in sizes]
    runs += [(sizes[-1], name, battery) for name, battery in variants(p).items()]
    fleets = {count: sites.first(count, p.days) for count in sizes}
    return [
        dict(zip(_KEYS, (sites.population, count, mode, variant), strict=True))
        | _measure(fleets[count], count, mode, battery)
        for count, variant, battery in runs
        for mode in MODES
    ]


def _measure(sites: Sites, count: int, mode: str, variant: dict[str, Any]) -> dict[str, float]:
    """As in the paper, delivery is measured as if every bid were bought. A second run meets the real minimum."""
    p = sites.parameters
    battery = {"behaviour": "peak_and_reserve", "efficiency": 1.0, "wear_eur_per_mwh": 0.0, "standby_w": 0.0}
    battery |= {"threshold_from": p.threshold_from} | variant
    service = selling(pooled=mode == "aggregated", safety_factor=p.safety_factor)
    any_size, real = (sites.model(count, p.days, battery, service | rules) for rules in (NO_MINIMUM, {}))
    any_size.run_model()
    real.run_model()
    if count == sites.count:
        note(real)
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


def forecast_errors(sites: Sites) -> tuple[pd.DataFrame, pd.DataFrame]:
    """By hour for the first third, two thirds and all of the fleet; and each site's mean absolute error."""
    model = sites.model(sites.count, sites.parameters.days, {"behaviour": "peak_and_reserve", "standby_w": 0.0}, {})
    fleet, hours, numbers = cast(Batteries, model.fleets["battery"]), model.calendar.hours, sites.numbers()
    load_kw, forecast_kw = np.empty((2, hours, sites.count))
    for hour in range(hours):
        model.step()
        load_kw[hour, numbers] = fleet.site_load_kw
        forecast_kw[hour, numbers] = controller_of(fleet).sites.forecast_kw[hour % RING_H]
    by_hour = [
        pd.DataFrame({"sites": count, "time": model.calendar.times[:hours]}).assign(
            net_load_kw=load_kw[:, :count].sum(axis=1), forecast_kw=forecast_kw[:, :count].sum(axis=1)
        )
        for count in sorted({math.ceil(sites.count * thirds / 3) for thirds in (1, 2, 3)})
    ]
    errors = {"site": np.arange(sites.count) + 1, "forecast_mae_kw": np.abs(load_kw - forecast_kw).mean(axis=0)}
    return pd.concat(by_hour, ignore_index=True), pd.DataFrame(errors)
