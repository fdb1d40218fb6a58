"""The experiment's scenarios, and what is noted down from each run of them."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Any, cast

import numpy as np
import pandas as pd

from agents.aggregator.services.heating_band.service import HeatingBand
from agents.devices.heating.systems import DirectHeaters
from environment.areas import AREAS
from environment.clock import Calendar
from environment.data.dataset import Dataset
from environment.data.loading import load_dataset
from environment.messages import AGGREGATOR
from environment.rules.settings import PLAIN_RULES
from environment.schema.errors import InputError
from environment.units import HOURS_A_YEAR, Floats
from experiments.scenario.schema import Scenario
from experiments.simulation import Simulation
from experiments.studies.heating_band.parameters import Parameters
from experiments.studies.heating_band.stock import STOCK
from experiments.study import note

CASES: dict[str, dict[str, Any]] = {
    "base": {"day_ahead": "inflexible", "real_time": False},
    "base_rt": {"day_ahead": "inflexible"},
    "mean_rt": {"day_ahead": "mean"},
    "da_rt": {"day_ahead": "flexible"},
}
PAPER_CASES = ("base", "base_rt", "da_rt")
SHARES = np.array([house.share for house in STOCK])
_PARTS = {"balancing": "balancing", "imbalance": "imbalance", "day_ahead": "energy_trading", "energy": "energy_trading"}


@dataclass(frozen=True)
class Record:
    """Energy and money are for the mean house in `hours`, and for one house of the type in `houses`."""

    hours: pd.DataFrame
    houses: pd.DataFrame

    @classmethod
    def joined(cls, parts: list["Record"]) -> "Record":
        hours = pd.concat([part.hours for part in parts], ignore_index=True)
        houses = pd.concat([part.houses for part in parts], ignore_index=True)
        return cls(hours, houses)


@dataclass(frozen=True)
class Job:
    parameters: Parameters
    case: str
    foresight: str
    seed: int

    def dataset(self, start: date, days: int) -> Dataset:
        return load_dataset(self.parameters.data, Calendar(AREAS[self.parameters.area], start, days), self.seed)

    def scenario(self, start: date, days: int, scenarios: int, *, as_paper: bool = False) -> Scenario:
        """The houses meet the spot price and a margin, and no network fee or tax.

        `as_paper` takes its rolling blocks, which over a month would let the houses stay cold, and its price model.
        """
        given = self.parameters
        mean_blocks = given.mean_blocks or ("rolling" if as_paper else "fixed")
        values = {
            "area": given.area,
            "start": start,
            "days": days,
            "seed": self.seed,
            "households": _groups(given, given.heating, "price_responsive", mean_blocks),
            "dso.tariff.energy_eur_per_mwh": 0.0,
            "rules": PLAIN_RULES,
            "taxes": {"electricity_eur_per_mwh": 0.0, "vat": 0.0},
        }
        return Scenario().with_values(values | self.strategy(scenarios, as_paper=as_paper))

    def strategy(self, scenarios: int, *, as_paper: bool = False) -> dict[str, Any]:
        """The scenario keys of the aggregator, its market and what it knows."""
        given, foreseen = self.parameters, self.foresight != "none"
        band: dict[str, Any] = {
            "band_k": given.band_k,
            "drawn_scenarios": given.drawn_scenarios,
            "scenarios": scenarios,
        }
        band["price_model"] = given.price_model or ("regulating_price" if as_paper else "premium_by_hour")
        values = {
            "aggregator.strategy": "heating_band",
            "aggregator.bonus_share": given.bonus_share,
            "aggregator.heating_band": band | CASES[self.case] | {"load_foresight": foreseen},
            "markets.balancing": {"settlement": given.settlement, "minimum_bid_mw": 0.0},
        }
        if foreseen:
            values["forecasts"] = {"foresight": self.foresight, "temperature_error_k": 0.0, "radiation_error": 0.0}
        return values


def _groups(parameters: Parameters, heating: str, behaviour: str, mean_blocks: str) -> dict[str, Any]:
    terms = {"count": 1, "enrolled": 1.0, "behaviour": behaviour, "override_probability": 0.0, "base_load_noise": 0.0}
    terms |= {"margin_eur_per_mwh": parameters.margin_eur_per_mwh, "min_saving_eur_per_mwh": 0.0}
    return {
        house.name: terms
        | house.tables(heating, mean_blocks)
        | {"base_load_kwh_per_year": house.share * parameters.fixed_load_kw * HOURS_A_YEAR}
        for house in STOCK
    }


def run_day(job: Job) -> Record:
    """Bid once, then live through the same day under each fresh scenario of fixed load and regulating prices."""
    given = job.parameters
    scenario, data = job.scenario(given.day, 1, given.scenarios, as_paper=True), _with_look_ahead(job)
    history_kw, _ = _fixed_load_kw(given, data)
    bidder, strategy = _start(scenario, data, history_kw)
    bidder.step()
    day = bidder.calendar.days[0]
    fresh = strategy.forecaster.for_day(day, len(day), given.fresh_scenarios, "fresh")
    records = []
    for number, (fixed_kw, premium) in enumerate(zip(fresh.fixed_kw, fresh.premium_eur_per_mwh, strict=True)):
        model, follower = _start(scenario, _with_premiums(data, premium), history_kw)
        follower.plans = strategy.plans
        records.append(_live(model, fixed_kw, job, number))
    return Record.joined(records)


def run_month(job: Job) -> Record:
    given = job.parameters
    data = job.dataset(given.month_start, given.month_days)
    history_kw, fixed_kw = _fixed_load_kw(given, data)
    model, _ = _start(job.scenario(given.month_start, given.month_days, given.month_scenarios), data, history_kw)
    return _live(model, fixed_kw, job, job.seed)


def stock_table(parameters: Parameters) -> pd.DataFrame:
    """The types, and what thermostats and direct heating take in them over a synthetic year."""
    table = pd.DataFrame(
        {"type": house.name, "share": house.share, "floor_m2": house.period.floor_m2}
        | {name: getattr(house, name) for name in ("loss_w_per_k", "time_constant_h", "power_kw")}
        for house in STOCK
    )
    if parameters.check_yearly_heating:
        groups = _groups(parameters, "direct_heating", "passive", "fixed")
        model = Simulation(Scenario().with_values({"area": parameters.area, "households": groups}), threads=1)
        model.run_model()
        table["yearly_kwh_per_m2"] = model.fleets["direct_heating"].energy_kwh / SHARES / table["floor_m2"]
    return table


def _fixed_load_kw(parameters: Parameters, data: Dataset) -> tuple[Floats, Floats]:
    """The area's load, before the run and in it, scaled to one house."""
    load = data["load"]
    scale = parameters.fixed_load_kw / np.concatenate([load.history, load.values])[-24 * 56 :].mean()
    return load.history * scale, load.values * scale


def _with_look_ahead(job: Job) -> Dataset:
    """The day, with the next day's prices too: the paper knows them, and foresight ends where the prices do."""
    data = job.dataset(job.parameters.day, 1)
    try:
        longer = job.dataset(job.parameters.day, 2)
    except InputError:
        data.notices.append("The data ends with the paper's day, so the next day's spot prices are forecast.")
        return data
    prices = {name: longer[name] for name in ("spot_price", "up_price", "down_price")}
    return Dataset(prices, data.__getitem__, data.notices)


def _with_premiums(data: Dataset, premium: Floats) -> Dataset:
    spot = data["spot_price"].values
    premium = np.pad(premium, (0, len(spot) - len(premium)))
    drawn = {"up_price": spot + np.maximum(premium, 0.0), "down_price": spot + np.minimum(premium, 0.0)}
    given = {name: replace(data[name], values=values) for name, values in drawn.items()}
    return Dataset(given, data.__getitem__, data.notices)


def _start(scenario: Scenario, data: Dataset, history_kw: Floats) -> tuple[Simulation, HeatingBand]:
    model = Simulation(scenario, threads=1, dataset=data)
    strategy = cast(HeatingBand, model.aggregator.strategy)
    strategy.forecaster.load.remember(history_kw)
    return model, strategy


def _live(model: Simulation, fixed_kw: Floats, job: Job, run: int) -> Record:
    """Run the model, telling the households as each hour comes what base load it brings."""
    homes, heaters = model.households, cast(DirectHeaters, model.fleets[job.parameters.heating])
    indoor_c, planned_c = np.empty((2, model.calendar.hours, len(STOCK)))
    for hour, wanted_kw in enumerate(np.maximum(fixed_kw, 1e-9)):
        usual_kw = homes.base_load.usual_total_kw(homes.base_load_kwh_per_year, homes.rows, slice(hour, hour + 1))
        homes.base_load_kwh_per_year *= wanted_kw / usual_kw[0]
        model.step()
        indoor_c[hour] = heaters.indoor_c
        planned_c[hour] = heaters.schedules.planned_c if CASES[job.case].get("real_time", True) else heaters.indoor_c
    labels = {"foresight": job.foresight, "case": job.case, "run": run}
    temperatures = {
        "indoor_c": indoor_c @ SHARES,
        "planned_c": planned_c @ SHARES,
        "largest_move_k": np.abs(indoor_c - planned_c).max(axis=1),
    }
    columns = labels | {"day": model.calendar.market_day} | temperatures | money(model)
    hours = pd.concat([model.hourly.table(), pd.DataFrame(columns)], axis=1)
    outcomes, days = heaters.outcomes(), len(model.calendar.days)
    scaled = {
        "consumer_cost_eur": homes.paid_eur["energy"],
        "bonus_eur": -homes.paid_eur.get("bonus", np.zeros(homes.size)),
        "heat_left_kwh": outcomes["heat_left_kwh"],
    }
    comfort = ("cold_degree_hours", "hot_degree_hours", "mean_shortfall_degree_hours")
    houses = pd.DataFrame(
        labels
        | {"type": [house.name for house in STOCK], "share": SHARES}
        | {name: values / SHARES / days for name, values in scaled.items()}
        | {name: outcomes[name] / days for name in comfort}
    )
    note(model)
    return Record(hours, houses)


def money(model: Simulation) -> dict[str, Floats]:
    """The aggregator's lines of the ledger, hour by hour, before the bonus."""
    ledger = model.ledger.table()
    hour, item = model.calendar.times.searchsorted(pd.DatetimeIndex(ledger["time"])), ledger["item"].to_numpy()
    sign = np.select([ledger["payee"] == AGGREGATOR, ledger["payer"] == AGGREGATOR], [1.0, -1.0])
    received_eur = sign * ledger["amount_eur"].to_numpy()
    by_item = {name: np.bincount(hour, received_eur * (item == name), model.calendar.hours) for name in _PARTS}
    parts = {f"{part}_eur": np.zeros(model.calendar.hours) for part in _PARTS.values()}
    for name, part in _PARTS.items():
        parts[f"{part}_eur"] += by_item[name]
    profit_eur = np.bincount(hour, received_eur * (item != "bonus"), model.calendar.hours)
    return parts | {
        "profit_eur": profit_eur.astype(np.float64),
        "consumer_cost_eur": by_item["energy"].astype(np.float64),
    }
