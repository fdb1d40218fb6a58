"""The summary of a run beside its baseline, and of its stages from passive homes to the aggregator's."""

import json
from importlib.metadata import version
from typing import Any

from environment.messages import AGGREGATOR
from environment.schema.settings import FORMAT
from experiments.history import with_behaviour
from experiments.report.names import SYNTHETIC_NOTICE, series_name
from experiments.results.net_gain import beside_cash_eur
from experiments.results.outcome import Digest, Outcome
from experiments.scenario.doubts import doubts
from experiments.scenario.schema import Scenario

_NOTABLE_KWH_A_DAY = 0.01
"""For the mean home. Passive homes lack less than that, when a short stay meets a full fuse or a long shower."""
_ACTOR_ORDER = (
    "households.",
    "aggregator",
    "competitors.",
    "retailer",
    "dso",
    "tso",
    "producers.",
    "",
    "state",
    "rest_of_system",
)


def actor_rank(actor: str) -> int:
    """Where an actor stands in a table: households first, the world outside last."""
    return max((len(start), rank) for rank, start in enumerate(_ACTOR_ORDER) if actor.startswith(start))[1]


def summarise(scenario: Scenario, run: Digest, baseline: Digest | None) -> dict[str, Any]:
    actors = {}
    for name in sorted(run.cash_eur | (baseline.cash_eur if baseline else {}), key=actor_rank):
        cash, before = run.cash_eur.get(name, 0.0), baseline.cash_eur.get(name, 0.0) if baseline else None
        beside = run.beside_cash_eur.get(name, 0.0) - (baseline.beside_cash_eur.get(name, 0.0) if baseline else 0.0)
        actors[name] = {
            "cash_eur": cash,
            "baseline_cash_eur": before,
            "gain_eur": None if before is None else cash - before,
            "net_gain_eur": None if before is None else cash - before + beside,
        }
    summary: dict[str, Any] = {
        "format": FORMAT,
        "flexflock": version("flexflock"),
        "area": scenario.area,
        "start": str(scenario.start),
        "days": scenario.all_days,
        "hours": run.hours,
        "step_minutes": scenario.step_minutes,
        "seed": scenario.seed,
        "currency": scenario.currency,
        "exchange_rate": scenario.units_per_eur,
        "households": run.households,
        "enrolled": run.enrolled,
        "real_homes_per_home": scenario.markets.real_homes_per_home,
        "strategy": " + ".join(scenario.aggregator.chosen),
        "foresight": scenario.forecasts.foresight,
        "baseline": json.loads(json.dumps(scenario.baseline_values(), default=str)) if baseline else None,
        "series": run.series,
        "rules": run.rules,
        "notices": _notices(scenario, run, baseline),
        "actors": actors,
    }
    for section, figures in run.figures.items():
        before_figures = baseline.figures.get(section, {}) if baseline else {}
        summary[section] = figures | {f"baseline_{name}": before_figures.get(name) for name in figures}
    if scenario.years:
        summary |= {"years": scenario.years, "weeks_a_year": scenario.weeks_a_year}
    if (emitted := summary.get("emissions")) and baseline:
        emitted["change_kg"] = emitted["co2_kg"] - emitted["baseline_co2_kg"]
    return summary


def _notices(scenario: Scenario, run: Digest, baseline: Digest | None) -> list[str]:
    notices = []
    if synthetic := [series_name(name) for name, origin in run.series.items() if origin["synthetic"]]:
        notices.append(f"{SYNTHETIC_NOTICE}: {', '.join(synthetic)}.")
    if scenario.forecasts.foresight != "none":
        notices.append(f"Agents had {scenario.forecasts.foresight} foresight of prices, which real ones lack.")
    if baseline is run and not scenario.years:
        notices.append("The run is its own baseline, so every gain is zero. Choose a strategy, or fill in [baseline].")
    notices += [*doubts(scenario), *_enrolment_notices(scenario)]
    comfort, notable_kwh = run.figures["comfort"], max(0.5, _NOTABLE_KWH_A_DAY * run.households * run.hours / 24)
    if (cold := comfort["cold_degree_hours"] or 0.0) > 0.5:
        notices.append(f"Heated homes were below their comfort band for {cold:,.1f} degree-hours on average.")
    if (missing := comfort["ev_missing_kwh"] or 0.0) > notable_kwh:
        notices.append(f"Cars left with {missing:,.0f} kWh missing in all.")
    if (lacking := comfort["cold_water_kwh"] or 0.0) > notable_kwh:
        notices.append(f"Taps ran cold, and lacked {lacking:,.0f} kWh of heat in all.")
    return notices + run.notices


def _enrolment_notices(scenario: Scenario) -> list[str]:
    notices = []
    for name, settings in scenario.aggregators.items():
        rival, groups = name.partition(".")[2], scenario.households.values()
        if settings.is_idle:
            continue
        if name == AGGREGATOR and not any(int(group.count * group.enrolled + 0.5) for group in groups):
            notices.append("Nobody is enrolled with the aggregator. Set `enrolled` in a group of households.")
        if name != AGGREGATOR and not any(int(g.count * g.enrolled_with.get(rival, 0) + 0.5) for g in groups):
            notices.append(f"Nobody is enrolled with {name}. Set `enrolled_with` in a group of households.")
    return notices


def earlier_stages(scenario: Scenario) -> dict[str, Scenario]:
    """The scenarios that lead up to this one, if it asks for them."""
    if not scenario.stages:
        return {}
    idle = scenario.with_values({"baseline": None, "trace": False}).baseline_scenario()
    return {"passive": with_behaviour(idle, "passive"), "responsive": idle}


def stage_figures(outcomes: dict[str, Outcome]) -> dict[str, dict[str, float]]:
    """For the mean home over the whole run, against the first stage. Its gain counts what is left in store."""

    def totals(outcome: Outcome) -> dict[str, float]:
        homes, figures = outcome.households, outcome.digest.figures
        return {
            "net_gain_eur": float((beside_cash_eur(homes) - homes["bill_eur"]).sum()),
            "gain_eur": float((homes["left_value_eur"] - homes["bill_eur"]).sum()),
            "wear_and_discomfort_eur": float((homes["left_value_eur"] - beside_cash_eur(homes)).sum()),
            "aggregator_gain_eur": outcome.digest.cash_eur[AGGREGATOR],
            "peak_kw": figures["peaks"]["load_kw"] or 0.0,
        }

    first, count = next(iter(outcomes.values())), max(next(iter(outcomes.values())).digest.households, 1)
    before = totals(first) | {"peak_kw": 0.0}
    return {
        stage: {name: (value - before[name]) / count for name, value in totals(outcome).items()}
        for stage, outcome in outcomes.items()
    }
