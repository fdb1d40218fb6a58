"""One population at each responsive share, in each market, under each remedy, and through a long activation."""

from dataclasses import replace
from datetime import date
from itertools import product
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
from pydantic import Field, field_validator, model_validator

from agents.aggregator.services.coordination import CoordinationSettings
from agents.behaviour import registered
from environment.areas import AreaCode
from environment.grid.feeders import FeederSettings
from environment.ledger import REST_OF_SYSTEM
from environment.schema.settings import KeyedError, key
from environment.units import ONE_H
from experiments.results.net_gain import beside_cash_eur
from experiments.results.outcome import Outcome
from experiments.scenario.overrides import join_key
from experiments.scenario.schema import Scenario
from experiments.simulation import Simulation
from experiments.studies import OR_ONE
from experiments.studies._population import HomeParameters
from experiments.sweeps.cases import Provenance, compare

MARKETS = ("fixed", "bids_no_learning", "bids", "bids_limits")
REMEDY_MARKETS = ("fixed", "bids")
_OF_THE_AREA = ("added_imbalance_mw", "other_consumers_gain_eur", "other_producers_gain_eur")


class Parameters(HomeParameters):
    of_own_homes = ("ev_share", "heat_pump_share", "appliance_share")

    area: AreaCode = key("SE3", "The bidding area.")
    start: date = key(date(2026, 1, 5), "The first market day.")
    days: int = key(28, "Number of market days.", ge=3, le=7320)
    warm_up_days: int = key(7, "Days left out of peaks, prices and imbalance, while the suppliers learn.", ge=1)
    households: int = key(200, "Number of households.", ge=1, le=1_000_000)
    ev_share: float = key(0.5, "Share with a car.", "share", ge=0, le=1)
    heat_pump_share: float = key(0.5, "Share with a heat pump.", "share", ge=0, le=1)
    appliance_share: float = key(0.0, "Share with a washing machine, a dryer and a dishwasher.", "share", ge=0, le=1)
    shares: Annotated[list[Annotated[float, Field(ge=0, le=1)]], OR_ONE] = key(
        [0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.75, 1.0], "Responsive shares. 0 is always run.", "share", min_length=1
    )
    feeders: FeederSettings = key(FeederSettings(), "")
    real_homes: int = key(1_000_000, "How many real homes they stand for, where prices move.", ge=1, le=10_000_000)
    price_limited_share: float = key(0.3, "With limits: the share of purchases that has one.", "share", ge=0, le=1)
    price_limit_margin_eur_per_mwh: float = key(20.0, "The highest limit, over the expected price.", "EUR/MWh", ge=0)
    max_delay_h: int = key(3, "The longest random delay.", "h", ge=0, le=12)
    peak_eur_per_kw: float = key(5.0, "The peak tariff's monthly fee.", "EUR/kW", ge=0)
    coordination: CoordinationSettings = key(CoordinationSettings(target_loading=0.5), "")
    activation_h: int = key(4, "Length of the long activation, which begins at 17:00.", "h", ge=1, le=12)
    release_h: int = key(4, "Length of its gradual release.", "h", ge=1, le=8)
    seeds: int = key(4, "Replications.", ge=1, le=1000)

    @classmethod
    def keys_from(cls, scenario: Scenario) -> dict[str, Any]:
        return super().keys_from(scenario) | {"warm_up_days": min(7, max(scenario.days // 4, 1))}

    @field_validator("shares")
    @classmethod
    def _from_nobody(cls, shares: list[float]) -> list[float]:
        if not any(shares):
            raise ValueError("nobody responds at any of these. Add a share above 0.")
        return sorted({0.0, *shares})

    @model_validator(mode="after")
    def _some_days_are_measured(self) -> Self:
        if self.warm_up_days > self.days - 2:
            raise KeyedError("warm_up_days", f"leaves under two of the {self.days} days to measure. Lower it.")
        return self


def neighbourhood(parameters: Parameters, seed: int, **keys: Any) -> Scenario:
    """With these keys in every group."""
    shares = parameters.ev_share, parameters.heat_pump_share, parameters.appliance_share
    devices = {name: {"share": share} for name, share in zip(("ev", "heat_pump", "appliances"), shares, strict=True)}
    keys |= {"max_delay_h": parameters.max_delay_h}
    groups = parameters.groups(parameters.households, parameters.home(**devices), "price_responsive", **keys)
    return parameters.scenario(seed, {"households": groups, "dso.feeders": parameters.feeders.model_dump()})


def market_keys(parameters: Parameters, market: str) -> dict[str, Any]:
    """With bids the households stand for `real_homes`, and the area's markets answer them."""
    retailer: dict[str, Any] = {"learns_price_response": market != "bids_no_learning"}
    if market == "fixed":
        fixed = {f"markets.{name}.slope_eur_per_mwh_per_mw": 0.0 for name in ("day_ahead", "balancing")}
        return fixed | {"retailer": retailer}
    if market == "bids_limits":
        retailer |= parameters.model_dump(include={"price_limited_share", "price_limit_margin_eur_per_mwh"})
    return {"markets.real_homes_per_home": parameters.real_homes / parameters.households, "retailer": retailer}


def remedy_keys(parameters: Parameters) -> dict[str, dict[str, Any]]:
    groups = neighbourhood(parameters, 1).households

    def in_all(name: str, value: object) -> dict[str, object]:
        return {join_key(["households", group, name]): value for group in groups}

    delayed = {
        join_key(["households", name, device.table, "behaviour"]): "random_delay"
        for name, group in groups.items()
        for device, _ in group.devices()
        if "random_delay" in registered(device.agent_class)
    }
    return {
        "random_delay": delayed,
        "peak_tariff": in_all("tariff", None) | {"dso.tariff": parameters.peak_tariff(parameters.peak_eur_per_kw)},
        "coordination": {
            **in_all("enrolled", 1.0),
            "aggregator.strategy": "coordination",
            "aggregator.coordination": parameters.coordination.model_dump(),
        },
    }


def cheap_hours(spot: "pd.Series[float]") -> "pd.Series[bool]":
    """In the cheapest quarter of the six hours either side, which is about as far as load can move. Ties count half."""
    around = pd.concat([spot.shift(hours) for hours in range(-6, 7) if hours], axis=1)
    cheaper = around.lt(spot, axis=0).sum(axis=1) + around.eq(spot, axis=0).sum(axis=1) / 2
    return cheaper < around.count(axis=1) / 4


def load_figures(hourly: pd.DataFrame) -> dict[str, float]:
    """All imbalance is the suppliers'."""
    days, spot = hourly.groupby("day"), hourly["spot_price_eur_per_mwh"]
    cheap = cheap_hours(spot)
    short = hourly["imbalance_kwh"] / hourly["load_kwh"].mean()
    return {
        "daily_peak_kw": days["load_kw"].max().mean(),
        "highest_peak_kw": hourly["load_kw"].max(),
        "cheap_peak_share": cheap[days["load_kw"].idxmax()].mean(),
        "daily_feeder_loading": days["feeder_loading"].max().mean(),
        "overloaded_feeder_hours": hourly["overloaded_feeders"].sum(),
        "imbalance_share": short.abs().mean(),
        "cheap_shortage_share": short[cheap].mean(),
        "spread_eur_per_mwh": (spot.groupby(hourly["day"]).max() - spot.groupby(hourly["day"]).min()).mean(),
    }


def cost_figures(outcome: Outcome) -> dict[str, float]:
    """For one household, over the whole run."""
    figures, cash_eur, homes = outcome.digest.figures, outcome.digest.cash_eur, outcome.digest.households
    totals = {
        "bill_eur": outcome.households["bill_eur"].sum(),
        "net_cost_eur": outcome.households["bill_eur"].sum()
        - beside_cash_eur(outcome.households).sum()
        - cash_eur["retailer"]
        - cash_eur["aggregator"],
        "suppliers_eur": cash_eur["retailer"] + cash_eur["aggregator"],
        "total_cost_eur": cash_eur[REST_OF_SYSTEM],
        "left_value_eur": figures["stores"]["left_value_eur"],
        "ev_missing_kwh": figures["comfort"]["ev_missing_kwh"],
    }
    comfort = {name: figures["comfort"][name] for name in ("mean_indoor_c", "cold_degree_hours")}
    return {name: (total or 0.0) / homes for name, total in totals.items()} | {
        name: np.nan if value is None else value for name, value in comfort.items()
    }


def _by_day_and_hour(case: object, model: Simulation, outcome: Outcome) -> Outcome:
    """Without the ledger, and with the hourly table also in kW a household and by market day and local hour."""
    hourly = outcome.hourly.assign(day=model.calendar.market_day, hour=model.calendar.local_hour[: model.now])
    hourly["load_kw"] = hourly["load_kwh"] / ONE_H / outcome.digest.households
    return replace(outcome, hourly=hourly, ledger=pd.DataFrame())


def respond(parameters: Parameters) -> tuple[pd.DataFrame, pd.DataFrame, Provenance]:
    """A row for each market, remedy, share and seed; their mean loads by local hour; and the runs."""
    remedies, scenarios = remedy_keys(parameters), {}
    cases = [(market, "none", share) for market in MARKETS for share in parameters.shares]
    cases += [(market, remedy, parameters.shares[-1]) for market in REMEDY_MARKETS for remedy in remedies]
    for seed, (market, remedy, share) in product(parameters.all_seeds, cases):
        keys = market_keys(parameters, market) | remedies.get(remedy, {})
        scenarios[market, remedy, share, seed] = neighbourhood(parameters, seed, responsive_share=share).with_values(
            keys
        )
    runs, rows, profiles = compare(scenarios, _by_day_and_hour, parameters.workers), [], []
    for case, outcome in runs.items():
        measured = outcome.hourly[outcome.hourly["day"] >= parameters.warm_up_days]
        label: dict[str, Any] = dict(zip(("market", "remedy", "share", "seed"), case, strict=True))
        area = outcome.digest.figures.get("moved_prices", {})
        moved = {name: area.get(name, 0.0) for name in _OF_THE_AREA}
        rows.append(label | load_figures(measured) | moved | cost_figures(outcome))
        profiles.append(measured.groupby("hour", as_index=False)[["load_kw"]].mean().assign(**label))
    return pd.DataFrame(rows), pd.concat(profiles), runs


def activate(parameters: Parameters) -> tuple[pd.DataFrame, pd.DataFrame]:
    """One activation on the second of three days, for passive and responsive homes: its loads, and its figures."""
    releases, scenarios = {"none": None, "at_once": 0, "gradual": parameters.release_h}, {}
    for seed, share, release in product(parameters.all_seeds, (0.0, parameters.shares[-1]), releases):
        homes = neighbourhood(parameters, seed, responsive_share=share, enrolled=1.0)
        keys = {"from_hour": 17, "duration_h": parameters.activation_h, "release_h": releases[release], "every_days": 3}
        held = {} if release == "none" else {"aggregator.strategy": "interruption", "aggregator.interruption": keys}
        scenarios[share, release, seed] = homes.with_values({"days": 3} | held)
    runs, curves, rows = compare(scenarios, _by_day_and_hour, parameters.workers), [], []
    for (share, release, seed), outcome in runs.items():
        usual = runs[share, "none", seed].hourly
        start = int(np.argmax((usual["day"] == 1) & (usual["hour"] == 17)))
        usual_kw, load_kw = (hourly["load_kw"][start - 3 : start + 25] for hourly in (usual, outcome.hourly))
        label, since_h = {"share": share, "release": release, "seed": seed}, usual_kw.index - start
        curves.append(pd.DataFrame(label | {"since_h": since_h, "load_kw": load_kw}))
        change_kw, after = load_kw - usual_kw, since_h >= parameters.activation_h
        rows.append(
            label
            | {"cut_kwh": -change_kw[~after].sum() * ONE_H, "returned_kwh": change_kw[after].sum() * ONE_H}
            | {"rebound_kw": change_kw[after].max(), "peak_kw": load_kw.max(), "usual_peak_kw": usual_kw.max()}
            | {name: cost_figures(outcome)[name] for name in ("cold_degree_hours", "ev_missing_kwh")}
        )
    return pd.concat(curves), pd.DataFrame(rows).query("release != 'none'")
