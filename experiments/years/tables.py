"""A year's figures, scaled up from its sample weeks, and all the years as one run."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from agents.households.memberships import NOT_ENROLLED
from environment.ledger import REST_OF_SYSTEM
from environment.units import KWH_PER_MWH, Floats, ratio
from experiments.report.notices import merged
from experiments.results.net_gain import beside_cash_eur, net_cost_eur
from experiments.results.outcome import Outcome
from experiments.simulation import Simulation
from experiments.years.estate import owners, responding, terms_of
from experiments.years.regulation import Regulation, fees_eur

_SECTIONS = ("comfort", "stores", "peaks", "energy", "emissions", "network")
"""Those of the summary that can be added up over the years."""
_NOT_SUMMED = dict.fromkeys(
    ["peak_kw", "load_kw", "hourly_load_kw", "highest_voltage_pu", "homes_outside_voltage"], "max"
)
_NOT_SUMMED |= dict.fromkeys(["feeder_loading", "line_loading", "transformer_loading", "copies"], "max")
_NOT_SUMMED |= {"lowest_voltage_pu": "min", "mean_indoor_c": "mean"}


def _scaled(table: pd.DataFrame, weight: float) -> pd.DataFrame:
    return table * [1.0 if name in _NOT_SUMMED else weight for name in table]


def _over_years(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Row by row. What no year has a number for stays without."""
    rows = pd.concat(tables).groupby(level=0)
    return pd.DataFrame(rows.agg({name: _NOT_SUMMED.get(str(name), "sum") for name in rows.obj})).where(
        rows.count() > 0
    )


def _as_row(figures: dict[str, Any]) -> pd.DataFrame:
    return pd.DataFrame([figures], dtype=float)


def _as_figures(row: pd.DataFrame) -> dict[str, Any]:
    return {str(name): None if pd.isna(value) else float(value) for name, value in row.iloc[0].items()}


def whole_year(model: Simulation) -> Outcome:
    """Its amounts are those of the whole year. A battery that has a price is not counted as worn too."""
    outcome, weight = Outcome.of(model), model.calendar.weight
    homes, digest = _scaled(outcome.households, weight), outcome.digest
    homes["battery_wear_eur"] *= terms_of(model.settings, "battery")["price_eur"].isna()
    homes["network_eur"] = fees_eur(model)
    sections = {name: own for name, own in digest.figures.items() if name in _SECTIONS}
    figures = {name: _as_figures(_scaled(_as_row(own), weight)) for name, own in sections.items()}
    figures["comfort"]["battery_wear_eur"] = float(homes["battery_wear_eur"].sum())
    cash_eur, beside_eur = (
        {name: weight * eur for name, eur in own.items()} for own in (digest.cash_eur, digest.beside_cash_eur)
    )
    digest = replace(
        digest, hours=round(digest.hours * weight), cash_eur=cash_eur, beside_cash_eur=beside_eur, figures=figures
    )
    ledger = outcome.ledger.assign(**(outcome.ledger[["energy_kwh", "amount_eur"]] * weight).to_dict("series"))  # type: ignore[arg-type]
    hourly, steps = (own if own is None else own.assign(weight=weight) for own in (outcome.hourly, outcome.steps))
    return replace(outcome, households=homes, digest=digest, ledger=ledger, hourly=hourly, steps=steps)  # type: ignore[arg-type]


def with_devices(outcome: Outcome, model: Simulation, stock: pd.DataFrame) -> Outcome:
    """With the homes' `capital_eur` taken off their gains, and the rest of `stock` among their parameters."""
    homes, accounts = outcome.households.join(stock["capital_eur"]), model.households.accounts
    by_group = np.bincount(model.households.cohort, beside_cash_eur(homes), len(accounts)).tolist()
    beside_eur = outcome.digest.beside_cash_eur | dict(zip(accounts, by_group, strict=True))
    parameters = outcome.parameters.join(stock.drop(columns="capital_eur"))
    return replace(
        outcome, households=homes, parameters=parameters, digest=replace(outcome.digest, beside_cash_eur=beside_eur)
    )


def year_row(model: Simulation, outcome: Outcome, regulation: Regulation) -> dict[str, Any]:
    """`docs/years.md` describes the columns."""
    homes, fleet, digest, dso = outcome.households, model.households, outcome.digest, model.dso
    by_home = pd.DataFrame({f"{kind}_share": owners(model, kind) for kind in ("pv", "battery", "heat_pump")}).assign(
        responsive_share=responding(model),
        enrolled_share=fleet.aggregator != NOT_ENROLLED,
        cost_eur=net_cost_eur(homes),
        **{name: homes[name] for name in ("bill_eur", "network_eur", "capital_eur", "import_kwh", "export_kwh")},
    )
    third = np.argsort(np.argsort(fleet.income_eur)) * 3 // max(fleet.size, 1)
    by_income = by_home[["pv_share", "battery_share", "cost_eur", "network_eur"]]
    energy_eur: Floats = fleet.paid_eur.get("network_tariff", np.zeros(0)).sum()
    prices = outcome.hourly.filter(regex="^spot_price_eur_per_mwh$|_price_eur_per_mw$")
    added_kw, figures = dso.added_kw(regulation.enlarged), digest.figures
    row = dict(by_home.mean()) | {
        "dso_revenue_eur": homes["network_eur"].sum(),
        "allowed_revenue_eur": regulation.allowed_eur,
        "energy_fee_eur_per_mwh": float(ratio(energy_eur * KWH_PER_MWH, fleet.import_kwh.sum(), np.nan)),
        "fee_factor": regulation.factor,
        "reinforced_kw": added_kw,
        "dso_cash_eur": digest.cash_eur[dso.name],
        "peak_kw": figures["peaks"]["load_kw"],
        "overloaded_feeder_hours": figures["peaks"]["overloaded_feeder_hours"],
        "total_cost_eur": digest.cash_eur[REST_OF_SYSTEM] - sum(digest.beside_cash_eur.values()),
    }
    row |= dict(prices.mean()) | figures.get("emissions", {})
    for name, aggregator in model.aggregators.items():
        if not aggregator.settings.is_idle:
            row |= {f"{name}_members": len(aggregator.members), f"{name}_cash_eur": digest.cash_eur[name]}
    for name, place in (("low", 0), ("high", 2)):
        row |= dict(by_income[third == place].mean().add_prefix(f"{name}_income_"))
    return row


def joined(years: list[Outcome], rows: list[dict[str, Any]]) -> Outcome:
    """Amounts are summed. Who the homes are, and the network's tables, are those of the last year."""
    last, digests, table = years[-1], [year.digest for year in years], pd.DataFrame(rows)

    def summed(name: str) -> dict[str, float]:
        return {
            str(actor): float(eur)
            for actor, eur in pd.DataFrame([getattr(each, name) for each in digests]).sum().items()
        }

    def in_turn(name: str) -> Any:
        tables = [own for year in years if (own := getattr(year, name)) is not None]
        return pd.concat(tables, ignore_index=True) if tables else None

    figures = {
        name: _as_figures(_over_years([_as_row(each.figures.get(name, {})) for each in digests]))
        for name in last.digest.figures
    }
    rules = {(rule["rule"], str(rule["value"])): rule for each in reversed(digests) for rule in each.rules}
    digest = replace(
        last.digest,
        hours=sum(each.hours for each in digests),
        cash_eur=summed("cash_eur"),
        beside_cash_eur=summed("beside_cash_eur"),
        figures=figures | {"first_year": _as_figures(table.head(1)), "last_year": _as_figures(table.tail(1))},
        series={name: origin for each in digests for name, origin in each.series.items()},
        notices=list(merged(notice for each in digests for notice in each.notices)),
        rules=sorted(rules.values(), key=lambda rule: (rule["rule"], rule["since"])),
    )
    tables = {name: in_turn(name) for name in ("hourly", "ledger", "steps", "trace", "recorded")}
    homes = _over_years([year.households for year in years]).copy()
    return replace(last, households=homes, digest=digest, years=table, **tables)
