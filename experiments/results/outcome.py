"""What one finished simulation leaves behind, as plain tables that do not keep the model alive."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from agents.devices.heating.heater import HeatingFleet
from agents.households.memberships import NOT_ENROLLED
from agents.producers import HydroPlant
from environment.data.dataset import SYNTHETIC
from environment.messages import PAY
from environment.model import World
from environment.rules import tariffs
from environment.units import KWH_PER_MWH, Floats
from experiments.report.statement import revenue_figures
from experiments.results.net_gain import beside_cash_eur
from experiments.simulation import Simulation

_MEANS = ("mean_indoor_c", "cold_degree_hours", "hot_degree_hours", "mean_shortfall_degree_hours")
_SUMS = ("heating_discomfort_eur", "cold_water_kwh", "ev_missing_kwh", "ev_away_kwh", "battery_wear_eur")
_STORES = (
    "heat_left_kwh",
    "tank_left_kwh",
    "battery_left_kwh",
    "ev_pending_kwh",
    "appliance_pending_kwh",
    "left_value_eur",
)
_WIDER = 1.1
_MUCH_MW = 200.0
"""About what the TSO activates in a busy hour."""


@dataclass(frozen=True)
class Digest:
    """All that a summary needs of one simulation, in JSON's types."""

    hours: int
    households: int
    enrolled: int
    cash_eur: dict[str, float]
    figures: dict[str, dict[str, float | None]]
    """The summary's numbers, by section."""
    series: dict[str, dict[str, Any]]
    notices: list[str]
    rules: list[dict[str, Any]] = field(default_factory=list)
    """The taxes and market rules that it used."""
    beside_cash_eur: dict[str, float] = field(default_factory=dict)
    """By actor: the worth of its stores, less its wear and discomfort."""


@dataclass(frozen=True)
class Outcome:
    hourly: pd.DataFrame
    ledger: pd.DataFrame
    parameters: pd.DataFrame
    """A row a household: who it is."""
    households: pd.DataFrame
    """A row a household: how it fared."""
    digest: Digest
    trace: pd.DataFrame | None
    steps: pd.DataFrame | None = None
    """As `hourly`, if the steps are shorter."""
    network: dict[str, pd.DataFrame] = field(default_factory=dict)
    """The tables `buses` and `branches`, if the DSO has a network."""
    recorded: pd.DataFrame | None = None
    """Chosen homes, by step and device."""
    years: pd.DataFrame | None = None
    """A row a year, if it had several."""

    @classmethod
    def of(cls, model: Simulation) -> "Outcome":
        hourly, (parameters, households) = model.hourly.table(), _household_tables(model)
        steps = hourly if model.step_h == 1 else model.hourly.step_table()
        if households["mean_indoor_c"].isna().all():
            hourly["indoor_temperature_c"] = steps["indoor_temperature_c"] = np.nan
        figures = _figures(model, steps, ledger := model.ledger.table(), households)
        if steps is not hourly:
            figures["peaks"]["hourly_load_kw"] = float(hourly["load_kwh"].max()) if len(hourly) else None
        notices = list(dict.fromkeys([*model.data.notices, *model.notices]))
        sizes = len(hourly), len(households), int(parameters["enrolled"].sum())
        cash_eur, beside_eur = dict(model.ledger.cash_eur), _beside_cash_eur(model, households)
        digest = Digest(*sizes, cash_eur, figures, series_of(model), notices, _rules_of(model), beside_eur)
        return cls(
            hourly,
            ledger,
            parameters,
            households,
            digest,
            model.post.trace(),
            None if steps is hourly else steps,
            {"buses": watch.buses(), "branches": watch.branches()} if (watch := model.dso.network) else {},
            model.recorder.table(),
        )


def series_of(model: Simulation) -> dict[str, dict[str, Any]]:
    """Where each series that the run has read came from, and so did its meters and its network."""
    origins = {name: (used.source, used.filled_hours) for name, used in sorted(model.data.used.items())}
    if meters := [group.meters.names for group in model.settings.households.values() if group.meters]:
        origins["meters"] = ", ".join(meters), 0
    if (network := model.settings.dso.network) and (network.file or network.preset):
        origins["network"] = network.file.names if network.file else f"the assumed {network.preset} one", 0
    return {
        name: {"source": source, "synthetic": source == SYNTHETIC, "filled_hours": filled_hours}
        for name, (source, filled_hours) in origins.items()
    }


def _beside_cash_eur(model: Simulation, households: pd.DataFrame) -> dict[str, float]:
    """A reservoir's water is worth what its plant reckons at half full."""
    homes = model.households
    by_group = np.bincount(homes.cohort, beside_cash_eur(households), len(homes.accounts)).tolist()
    water = {plant.name: mwh * plant.settings.water_value_eur_per_mwh for plant, mwh in _water_left_mwh(model).items()}
    return dict(zip(homes.accounts, by_group, strict=True)) | water


def _rules_of(model: Simulation) -> list[dict[str, Any]]:
    paid = model.households.tariffs
    own = [paid.tariffs[place] for place in np.unique(paid.of_home)]
    names = {each.preset: max(each.since or model.rules.first, model.rules.first) for each in own if each.preset}
    return model.rules.used() + [
        {"rule": "tariff", "value": name, "since": str(since)}
        | {about: tariffs.presets()[name][about] for about in ("check", "source")}
        for name, since in names.items()
    ]


def _household_tables(model: Simulation) -> tuple[pd.DataFrame, pd.DataFrame]:
    homes = model.households
    behaviour = homes.by_cohort([cohort.settings.behaviour for cohort in homes.cohorts]).astype(str)
    behaviour = np.where(homes.parameters.get("responsive", 1), behaviour, "passive")
    who: dict[str, Any] = {
        "group": homes.by_cohort([cohort.group for cohort in homes.cohorts]).astype(str),
        "number": homes.rows - np.searchsorted(homes.cohort, homes.cohort),
        "behaviour": np.where(homes.parameters.get("has_smart_control", 0), "price_responsive", behaviour),
        "contract": homes.contracts.kinds(homes.rows),
        "enrolled": homes.aggregator != NOT_ENROLLED,
        "aggregator": np.array([*homes.aggregators, ""])[homes.aggregator],
        "feeder": model.dso.feeders.of_household,
    } | homes.parameters
    fared = {
        "bill_eur": homes.bill_eur,
        "import_kwh": homes.import_kwh,
        "export_kwh": homes.export_kwh,
        "peak_kw": homes.peak_kw,
    }
    fared |= {f"{item}_eur": 0.0 - homes.paid_eur.get(item, np.zeros(homes.size)) for item in ("compensation", "bonus")}
    fared |= {f"{item}_eur": 0.0 - homes.paid_eur[item] for item in PAY if item in homes.paid_eur}
    if model.dso.network:
        who["bus"], fared["hours_outside_voltage"] = model.dso.network.bus_of_household, model.dso.network.hours_outside
    if model.dso.connection:
        fared["capped_kwh"] = model.dso.connection.capped_kwh
    if model.reviews:
        fared["discomfort_eur"] = model.reviews.discomfort.total_eur
    fared |= {name: np.full(homes.size, np.nan) for name in _MEANS} | {
        name: np.zeros(homes.size) for name in _SUMS + _STORES
    }
    for name, fleet in model.fleets.items():
        who[f"has_{name}"] = np.isin(homes.rows, fleet.household)
        for label, values in fleet.parameters.items():
            who.setdefault(label, np.full(homes.size, np.nan))[fleet.household] = values
        for label, values in ({f"{name}_kwh": fleet.energy_kwh} | fleet.outcomes()).items():
            column = fared.setdefault(label, np.zeros(homes.size))
            column[fleet.household] = np.nan_to_num(column[fleet.household]) + values
    fared["appliance_pending_kwh"] += homes.attention.put_off_kwh
    fared["left_value_eur"] = _left_value_eur(model, fared)
    if "pv_kwh" in fared:
        fared["pv_kwh"] = 0.0 - fared["pv_kwh"]
    # The parameters are the larger half, and the model does not change them.
    return pd.DataFrame(who, copy=False), pd.DataFrame(fared)


def _left_value_eur(model: Simulation, fared: dict[str, Floats]) -> Floats:
    """What is in store, less what is still to be taken or was never given, at the next day's expected import price."""
    homes = model.households
    left_kwh = (
        fared["battery_left_kwh"] + fared["tank_left_kwh"] - fared["ev_pending_kwh"] - fared["appliance_pending_kwh"]
    )
    left_kwh -= fared.pop("unserved_kwh", 0.0)
    for fleet in model.fleets.values():
        if isinstance(fleet, HeatingFleet) and model.now:
            left_kwh[fleet.household] += fared["heat_left_kwh"][fleet.household] / fleet.cop
    return np.asarray(left_kwh * homes.import_price_eur_per_mwh(homes.rows).mean(axis=1) / KWH_PER_MWH)


def _water_left_mwh(model: Simulation) -> dict[HydroPlant, float]:
    hydro = (plant for plant in model.producers.values() if isinstance(plant, HydroPlant))
    return {plant: plant.stored_mwh - plant.settings.initial_fill * plant.reservoir_mwh for plant in hydro}


def _figures(
    model: Simulation, steps: pd.DataFrame, ledger: pd.DataFrame, households: pd.DataFrame
) -> dict[str, dict[str, float | None]]:
    water_mwh = sum(_water_left_mwh(model).values())
    sections: dict[str, dict[str, Any]] = {
        "comfort": {name: households[name].mean() for name in _MEANS}
        | {name: households[name].sum() for name in _SUMS},
        "stores": {name: households[name].sum() for name in _STORES} | {"water_left_kwh": water_mwh * KWH_PER_MWH},
        "peaks": {
            "load_kw": steps["load_kwh"].max() / model.step_h,
            "feeder_loading": steps["feeder_loading"].max(skipna=False),
            "overloaded_feeder_hours": steps["overloaded_feeders"].sum() * model.step_h,
        },
        "energy": {
            name: steps[name].sum(skipna=False)
            for name in ("load_kwh", "production_kwh", "grid_loss_kwh", "up_regulation_kwh", "down_regulation_kwh")
        }
        | {f"absolute_{name}": steps[name].abs().sum() for name in ("imbalance_kwh", "steered_kwh")},
    }
    if revenue := revenue_figures(ledger, steps):
        sections["revenue"] = revenue
    if "co2_intensity" in model.data.given:
        taken_kwh = (steps["load_kwh"] + steps["grid_loss_kwh"].fillna(0.0)).to_numpy()
        sections["emissions"] = {"co2_kg": taken_kwh @ model.data["co2_intensity"].values[: len(steps)] / 1000}
    if moved := moved_prices(model, model.day_ahead.settings.cable_limit_mw):
        sections["moved_prices"] = moved
    sections |= {name: report() for name, report in sorted(model.reporters.items())}
    return {
        section: {name: None if pd.isna(value) else float(value) for name, value in figures.items()}
        for section, figures in sections.items()
    }


def moved_prices(model: World, cable_limit_mw: float | None = None) -> dict[str, float]:
    """The summary's section, in real MW and euros, against the passive twin. Empty if the run takes prices.

    The other consumers keep their load. The area's plants and cables sell along their curve.
    Once a cable to them has been full, the model's prices are not theirs.
    """
    if not (model.now and (passive := model.trades if model.is_history else model.passive_trades())):
        return {}
    past, scale, own = slice(model.now), model.rules.scale, model.trades
    spot, historical = own.spot_eur_per_mwh[past], passive.spot_eur_per_mwh[past]
    added_mw = np.abs(own.imbalance_mwh - passive.imbalance_mwh)[past] * scale / model.step_h
    days = pd.DataFrame({"run": spot, "history": historical}).groupby(model.calendar.market_day[past])
    ranges = (days.max() - days.min()).mean()
    if ranges["run"] > _WIDER * ranges["history"]:
        model.note_once(
            f"The market overshoots: spot prices ranged over {ranges['run']:.0f} EUR/MWh a day, against "
            f"{ranges['history']:.0f} with passive homes."
        )
    if added_mw.mean() > _MUCH_MW:
        model.note_once(
            f"The load swings past what was bought for it, by {added_mw.mean():,.0f} MW on average and up to "
            f"{added_mw.max():,.0f} MW. The price of so much imbalance is extrapolated."
        )
    figures = {
        "spot_price_change_eur_per_mwh": float((spot - historical).mean()),
        "daily_range_eur_per_mwh": float(ranges["run"]),
        "passive_daily_range_eur_per_mwh": float(ranges["history"]),
        "added_imbalance_mw": float(added_mw.mean()),
        "most_added_imbalance_mw": float(added_mw.max()),
    }
    if cable_limit_mw is not None and np.abs(own.day_ahead_mwh).max() >= cable_limit_mw * model.step_h * (1 - 1e-6):
        return figures
    others_mwh = model.data["load"].values[past] * model.step_h - scale * passive.load_mwh[past]
    if others_mwh.mean() < 0:
        model.note_once("The homes take more than the whole area does, so the markets' slopes are stretched far.")
    others_mwh = np.maximum(others_mwh, 0.0)
    sold_mwh = others_mwh + scale * (passive.day_ahead_mwh + own.day_ahead_mwh)[past] / 2
    return figures | {
        "other_consumers_gain_eur": float((historical - spot) @ others_mwh),
        "other_producers_gain_eur": float((spot - historical) @ sold_mwh),
    }
