"""The first sentences of a run's report: any broken limit, then who gains, net, and who pays."""

import re
from collections.abc import Mapping
from typing import Any

from environment.wording import counted
from experiments.report.names import Currency, actor, format_cell

_NET = "net of stores, wear and discomfort"
_MOST_PAYERS = 2
_PAYERS = {"rest_of_system": "the rest of the system", "dso": "the DSO", "tso": "the TSO"}
_PAYERS |= {name: f"the {name}" for name in ("retailer", "state")}


def finding(summary: dict[str, Any]) -> str:
    """A home's figures are means, and totals are those of the real homes that the simulated ones stand for."""
    has_gains = summary["baseline"] is not None and any(each["gain_eur"] for each in summary["actors"].values())
    # Stages leave `[baseline]` out, so beside totals against one they would tell of another comparison.
    by_stage = "stages" in summary and all(name.endswith(".strategy") for name in summary["baseline"] or ())
    lead = _by_stage(summary) if by_stage else _of_a_home(summary) if has_gains else _bill(summary)
    lead = _over_the_years(summary) if summary.get("years", 0) > 1 else lead
    parts = *_broken_limits(summary), on_series(lead, summary["series"]), _totals(summary) if has_gains else ""
    return " ".join(filter(None, [*parts, _emissions(summary)]))


def span(summary: dict[str, Any]) -> str:
    """The run's length."""
    return counted(summary["years"], "year") if "years" in summary else counted(summary["days"], "day")


def _over_the_years(summary: dict[str, Any]) -> str:
    money, first, last = Currency.of(summary), summary["first_year"], summary["last_year"]
    had = {"pv": "panels", "battery": "a battery", "heat_pump": "a heat pump", "responsive": "smart control"}
    changes = [
        f"with {text} from {first[f'{kind}_share']:.0%} to {last[f'{kind}_share']:.0%}"
        for kind, text in had.items()
        if first[f"{kind}_share"] != last[f"{kind}_share"]
    ]
    owned = f"the share of homes {', and '.join(changes)}" if changes else "no home changed its devices"
    text = f"In {span(summary)}, {owned.replace(' from', ' went from', 1)}."
    for name, what in (
        ("cost_eur", "The mean home's yearly cost"),
        ("energy_fee_eur_per_mwh", "The DSO's fee on a MWh"),
    ):
        if first[name] and last[name]:
            text += f" {what} went from {money.text(first[name], 1)} to {money.text(last[name], 1)}."
    return text


def _emissions(summary: dict[str, Any]) -> str:
    change_kg = summary["real_homes_per_home"] * summary.get("emissions", {}).get("change_kg", 0.0)
    return f"Emissions {'rose' if change_kg > 0 else 'fell'} by {format_cell(abs(change_kg))} kg CO2." * bool(change_kg)


def on_series(text: str, series: Mapping[str, Mapping[str, Any]]) -> str:
    """The text, whose first sentence says so if any of these series is a synthetic price."""
    synthetic = [origin["synthetic"] for name, origin in series.items() if name.endswith("_price")]
    return at_prices(text, all(synthetic)) if any(synthetic) else text


def at_prices(text: str, are_all_synthetic: bool) -> str:
    """The text, whose first sentence says that the prices are synthetic, or that some are."""
    return re.sub(r"\.( |$)", rf", at {'' if are_all_synthetic else 'partly '}synthetic prices.\1", text, count=1)


def _broken_limits(summary: dict[str, Any]) -> list[str]:
    network, peaks = summary.get("network", {}), summary["peaks"]
    if network.get("failed_flows"):
        return [f"The network cannot carry the load: {counted(network['failed_flows'], 'power flow')} failed."]
    broken = []
    if hours := network.get("hours_outside_voltage"):
        span = f"{network['lowest_voltage_pu']:.2f} to {network['highest_voltage_pu']:.2f} pu"
        broken.append(f"The voltage broke its limits for {hours:,g} h, and ranged from {span}.")
    if hours := peaks["overloaded_feeder_hours"]:
        broken.append(f"Feeders were overloaded for {hours:,g} h in all, at up to {peaks['feeder_loading']:.0%}.")
    return broken


def _households_eur(summary: dict[str, Any], figure: str) -> float:
    return float(sum(each[figure] for name, each in summary["actors"].items() if name.startswith("households.")))


def _did(money: Currency, gain_eur: float) -> str:
    return f"{'lost' if round(gain_eur * money.rate, 2) < 0 else 'gained'} {money.text(abs(gain_eur), 2)}"


def _bill(summary: dict[str, Any]) -> str:
    bill = Currency.of(summary).text(-_households_eur(summary, "cash_eur") / max(summary["households"], 1), 2)
    cause = "No baseline was run" if summary["baseline"] is None else "The baseline fared the same"
    return f"In {span(summary)} the mean household paid {bill}. {cause}, so there are no gains to show."


def _of_a_home(summary: dict[str, Any]) -> str:
    did = _did(Currency.of(summary), _households_eur(summary, "net_gain_eur") / max(summary["households"], 1))
    return f"In {span(summary)} the mean household {did} against the baseline, {_NET}."


def _by_stage(summary: dict[str, Any]) -> str:
    passive, responsive, services = (summary["stages"][name] for name in ("passive", "responsive", "services"))
    money, own_eur = Currency.of(summary), responsive["net_gain_eur"]
    added_eur = services["net_gain_eur"] - own_eur
    change = services["peak_kw"] / passive["peak_kw"] - 1 if passive["peak_kw"] > 0 else 0.0
    peak = f"{'rises' if change > 0 else 'falls'} by {abs(change):.0%}" if abs(change) >= 0.005 else "stays as it was"
    return (
        f"In {span(summary)}, responding to prices {'costs' if own_eur < 0 else 'saves'} "
        f"the mean home {money.text(abs(own_eur), 2)}, and the aggregator's services "
        f"{'take away' if added_eur < 0 else 'add'} {money.text(abs(added_eur), 2)}, {_NET}. "
        f"With both, the homes' highest load {peak}."
    )


def _totals(summary: dict[str, Any]) -> str:
    money, scale = Currency.of(summary), summary["real_homes_per_home"]
    gains_eur = {name: scale * each["net_gain_eur"] for name, each in summary["actors"].items()}
    homes = counted(scale * summary["households"], "home" if scale == 1 else "real home")
    text = f"Against the baseline, the {homes} {_did(money, scale * _households_eur(summary, 'net_gain_eur'))} in all"
    text += f", and the aggregator {_did(money, gains_eur['aggregator'])}." if summary["strategy"] != "none" else "."
    others = (name for name in gains_eur if name != "aggregator" and not name.startswith("households."))
    payers = sorted((name for name in others if gains_eur[name] * money.rate < -0.005), key=gains_eur.__getitem__)
    paid = [f"{_PAYERS.get(name) or actor(name)} {money.text(-gains_eur[name], 2)}" for name in payers[:_MOST_PAYERS]]
    return text + f" That cost {', and '.join(paid)}." * bool(paid)


def beside_the_ledger(summary: dict[str, Any]) -> str:
    """What moved prices gave those whom the ledger lumps together, against the baseline. Empty if none moved."""
    money, parts = Currency.of(summary), []

    def more_eur(section: str, name: str) -> float:
        figures = summary.get(section, {})
        return float((figures.get(name) or 0.0) - (figures.get(f"baseline_{name}") or 0.0))

    consumers_eur, producers_eur = (
        more_eur("moved_prices", f"other_{who}_gain_eur") for who in ("consumers", "producers")
    )
    if max(abs(consumers_eur), abs(producers_eur)) >= 1:
        parts.append(
            f"From the moved spot prices, the area's other consumers {_did(money, consumers_eur)}, and those who "
            f"supply it, at home or by cable, {_did(money, producers_eur)}."
        )
    if abs(saved_eur := more_eur("reserve", "tso_saving_eur") * summary["real_homes_per_home"]) >= 1:
        parts.append(f"From the moved prices of reserve, the TSO {_did(money, saved_eur)}, which its sellers bore.")
    return " ".join([*parts, "The ledger leaves this out."]) if parts else ""
