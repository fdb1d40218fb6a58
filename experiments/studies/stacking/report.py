"""The experiment's report."""

import math

import pandas as pd

from experiments.report.page import Page, Section
from experiments.studies.stacking.figures import ACTOR_STYLES, split
from experiments.studies.stacking.parameters import DEVICES, Parameters
from experiments.studies.stacking.runs import ALONE
from experiments.sweeps.cases import Provenance

_DEVICES = dict(zip(DEVICES, ("EV", "heat pump", "direct heater", "water heater", "battery"), strict=True))
_MODES = {"passive": "passive", "price_responsive": "price-responsive", "stacked": "stacked"}
_LABELS = {
    "services": {"price_responsive": "day-ahead, against passive", "stacked": "stacked"}
    | {service: f"{service} alone" for service in ALONE},
    "roles": {
        "stacked": "is the retailer",
        "compensating": "independent, compensating",
        "not_compensating": "independent, not compensating",
    },
}
_MARKETS = {
    "fcr_|mfrr_|reserve_": "reserve",
    "relief": "relief",
    "day_ahead": "day-ahead",
    "intraday": "intraday",
    "balancing": "balancing",
    "imbalance|volume_fee": "imbalance and fees",
    "retailer_compensation": "retailer",
    "energy$|export|compensation|bonus": "members",
}
_COSTS = {
    "extra_battery_wear_eur": "wear (EUR)",
    "mean_indoor_c": "mean indoors (°C)",
    "extra_cold_degree_hours": "too cold (degree-hours)",
    "extra_hot_degree_hours": "too hot (degree-hours)",
    "extra_cold_water_kwh": "cold water (kWh)",
    "extra_ev_missing_kwh": "missing in the car (kWh)",
    "extra_left_value_eur": "left in store (EUR)",
    "extra_overloaded_feeder_hours": "overloads (feeder-hours in all)",
}
_EARN = (
    "To earn is to leave more cash with the household, the aggregator, the retailer, the DSO, the TSO, the producers "
    "and the state together. That is what they pay the rest of the system less, so payments among them do not count. "
    "Each actor's figure is cash, and the net ones count stores, wear and discomfort too. All are before equipment and "
    "the aggregator's own running costs."
)


def _labelled(table: pd.DataFrame, part: str) -> pd.DataFrame:
    rows = table[table["part"] == part]
    if part == "devices":
        return rows.assign(label=rows["homes"].map(_DEVICES) + ", " + rows["mode"].map(_MODES))
    return rows.assign(label=rows["mode"].map(_LABELS[part]))


def _tidy(numbers: pd.DataFrame) -> pd.DataFrame:
    return numbers.mask(numbers.abs() < 0.005, 0.0)


def _money(rows: pd.DataFrame) -> pd.DataFrame:
    columns = {"earned_eur": "in cash"} | ({"earned_eur_ci95": "±"} if rows["earned_eur_ci95"].notna().any() else {})
    columns |= {f"{actor}_eur": label for actor, (label, _) in ACTOR_STYLES.items()} | {"rest_of_system_eur": "rest"}
    columns = {"net_earned_eur": "earned, net", "households_net_eur": "its home, net"} | columns
    return _tidy(rows.set_index("label")[list(columns)]).rename(columns=columns).reset_index(names="EUR a year")


def _costs(rows: pd.DataFrame) -> pd.DataFrame:
    return _tidy(rows.set_index("label")[list(_COSTS)]).rename(columns=_COSTS).reset_index(names="change a year")


def _by_market(by_item: pd.DataFrame, part: str) -> pd.DataFrame:
    own = _labelled(by_item[by_item["actor"] == "aggregator"], part)
    sums = {
        market: own["gain_eur"].where(own["item"].str.match(pattern), 0.0).groupby(own["label"], sort=False).sum()
        for pattern, market in _MARKETS.items()
    }
    return _tidy(pd.DataFrame(sums)).reset_index(names="EUR a year")


def _amount(row: "pd.Series[float]", column: str = "earned_eur") -> str:
    half = row[f"{column}_ci95"]
    return f"{round(row[column]):,}" + ("" if math.isnan(half) else f" ± {half:,.0f}")


def _devices_finding(rows: pd.DataFrame) -> str:
    best = rows[rows["mode"] == "stacked"].sort_values("net_earned_eur").iloc[-1]
    alone = rows[(rows["mode"] == "price_responsive") & (rows["homes"] == best["homes"])].iloc[0]
    doubt = " The seeds differ too much to tell that from nothing." * bool(
        best["net_earned_eur_ci95"] >= abs(best["net_earned_eur"])
    )
    return (
        f"With all services stacked, the {_DEVICES[best['homes']]} earns most: {best['net_earned_eur']:z,.0f} EUR a "
        "year over a passive one, net of wear and discomfort, "
        f"of which its home gets {best['households_net_eur']:z,.0f}."
    ) + (doubt or f" By following spot prices alone it earns {alone['net_earned_eur']:z,.0f}.")


def _services_finding(rows: pd.DataFrame) -> str:
    stacked = rows[rows["mode"] == "stacked"].iloc[0]
    alone = rows.set_index("mode").loc[list(ALONE), "net_earned_eur"]
    return (
        f"In a mixed portfolio, stacking earns {_amount(stacked, 'net_earned_eur')} EUR a home and year over price "
        f"response, net of wear and discomfort. "
        f"The best service alone, {alone.idxmax()}, earns {alone.max():,.0f}."
    )


def _roles_finding(rows: pd.DataFrame) -> str:
    by_mode = {row["mode"]: row for _, row in rows.iterrows()}
    return (
        f"An independent aggregator changes the retailer's cash by {_amount(by_mode['compensating'], 'retailer_eur')} "
        f"EUR a home and year if it pays compensation, and by {_amount(by_mode['not_compensating'], 'retailer_eur')} "
        "if it does not."
    )


def _losses(table: pd.DataFrame, part: str) -> list[str]:
    rows = _labelled(table, part).query("against != 'no_device'")
    return [
        f"A loss for {who}: "
        + "; ".join(f"{row.label} ({getattr(row, column):.2f} EUR)" for row in lost.itertuples())
        + "."
        for column, who in (("earned_eur", "all actors together"), ("aggregator_eur", "the aggregator"))
        if len(lost := rows[rows[column] <= -0.005])
    ]


def _section(parameters: Parameters, table: pd.DataFrame, by_item: pd.DataFrame, part: str) -> Section:
    owners = round(parameters.share * parameters.households)
    heading, text = {
        "devices": (
            "What each device earns",
            f"{_EARN} Each device is run by itself, in {owners} of {parameters.households} homes, so the split is "
            "exact. A passive row is set against the same homes without the device: for a load, that is its running "
            "cost. The other rows are set against the passive one. Homes with a battery have solar panels. "
            f"Reserve is sold from: {', '.join(parameters.stacked.reserve.sellers).replace('_', ' ')}.",
        ),
        "services": (
            "Each service alone, and all together",
            "For one home of a mixed portfolio, against the same price-responsive homes with the aggregator idle. "
            "Such devices follow the day-ahead price themselves; the first row shows what that earns.",
        ),
        "roles": (
            "The aggregator as retailer, or independent",
            "The same portfolio, stacked. Compensation is the spot price of the energy moved. It does not cover the "
            "rebound, which falls on the retailer's balance. An independent makes no day-ahead shifts.",
        ),
    }[part]
    rows, unit = _labelled(table, part), f"EUR a {'device' if part == 'devices' else 'home'} and year"
    interval = ", with its 95% interval" * bool(rows["earned_eur_ci95"].notna().any())
    caption = f"Each actor's gain. The mark is their sum{interval}."
    drawn = rows[rows["against"] != "no_device"]
    # The battery has a scale of its own, or the other devices could not be read.
    groups = drawn.groupby(drawn["homes"].where(drawn["homes"] == "battery", part), sort=False)
    charts = [split(str(name), group, unit, caption) for name, group in groups]
    sources = "The aggregator's gain by where it comes from. Each market's figure includes the energy traded there."
    money: list[str | pd.DataFrame] = [_money(rows), *_losses(table, part)]
    return Section(heading, [text, *money, *charts, _costs(rows), sources, _by_market(by_item, part)])


def _notices(parameters: Parameters) -> list[str]:
    markets, scale = parameters.markets, 1000 * parameters.households / parameters.stands_for
    notices = [
        f"The {parameters.households} homes stand for {parameters.stands_for:,}, so the minimum bids are scaled to "
        f"{markets.balancing.minimum_bid_mw * scale:.3g} kW for balancing and "
        f"{markets.reserve.minimum_bid_mw * scale:.3g} kW for reserve.",
        "Where the aggregator is the retailer, the retailer's column is the supply business with the aggregator idle, "
        "and the aggregator's is all that its strategy changes.",
        "The DSO's prices for relief and its feeders' capacity are assumptions.",
    ]
    if parameters.population and "devices" in parameters.parts:
        notices.append(f"Each device stands by itself in homes like those of {parameters.population.largest}.")
    if not parameters.producers:
        notices.append("No plant is modelled, so the producers' column is zero. Their sales are in the rest's.")
    if parameters.days not in (365, 366):
        notices.append(f"{parameters.days} days are scaled to a year, as if all seasons were like them.")
    return notices


def page(parameters: Parameters, table: pd.DataFrame, by_item: pd.DataFrame, runs: Provenance) -> Page:
    findings = {"devices": _devices_finding, "services": _services_finding, "roles": _roles_finding}
    parts = [part for part in findings if part in parameters.parts]
    # The text says which services each run has. The counts of small bids differ from run to run.
    small = [notice for notice in runs.notices if "minimum_bid_mw" in notice]
    of_runs = [notice for notice in runs.notices if "leaves out the service" not in notice and notice not in small]
    of_runs += ["In some runs the pool was often under a minimum bid, and earned nothing then."] * bool(small)
    finding, *further = (findings[part](table[table["part"] == part]) for part in parts)
    sections = [_section(parameters, table, by_item, part) for part in parts]
    for section, text in zip(sections[1:], further, strict=True):
        section.parts.insert(0, text)
    return Page(
        "What flexibility earns, and for whom",
        finding,
        runs.source,
        sections,
        _notices(parameters) + of_runs,
    )
