"""The rows of the tables on the pages of our own experiments. A function has the name of its table's marker."""

import re

from docs.rerun.rows import Cells, Read, Row, Rows
from environment.wording import counted
from experiments.studies._population import REAL_SHARE
from experiments.studies.saturation import SERVICES

_DEVICES = {
    "ev": "car",
    "heat_pump": "heat pump",
    "direct_heating": "direct heater",
    "hot_water": "water heater",
    "battery": "battery",
}
_MODES = {"passive": "passive", "price_responsive": "price-responsive", "stacked": "all services"}
_ACTORS = [f"{actor}_eur" for actor in ("households", "aggregator", "retailer", "dso", "tso", "state")]


def headline(read: Read) -> Cells:
    for label, mode, column in (
        ("responding to spot prices", "price_responsive", "earned_eur"),
        ("all services together", "stacked", "earned_eur"),
        ("the household's own gain from all services", "stacked", "households_eur"),
    ):
        now, before = (read(f"stacking-{area}/results").where(mode=mode) for area in ("se3", "dk2"))
        cells = (f"{now.one(homes=name).spread(column)} ({before.one(homes=name).plain(column)})" for name in _DEVICES)
        yield label, *cells


def _device_earnings(results: Rows) -> Cells:
    for row in results.where(part="devices"):
        burden = Row(eur=row["extra_battery_wear_eur"] + row["extra_heating_discomfort_eur"]).plain("eur")
        device = _DEVICES[row["homes"]] * (row["mode"] == "passive")
        yield device, _MODES[row["mode"]], row.spread("earned_eur"), *map(row.plain, _ACTORS), burden * (burden != "0")


def stacking_se3(read: Read) -> Cells:
    return _device_earnings(read("stacking-se3/results"))


def stacking_dk2(read: Read) -> Cells:
    return _device_earnings(read("stacking-dk2/results"))


def stacking_portfolio(read: Read) -> Cells:
    results = read("stacking-dk2/results")
    cases = [("services", mode, f"{mode} alone") for mode in ("reserve", "relief", "intraday", "balancing")]
    cases += [
        ("services", "stacked", "all services"),
        ("roles", "compensating", "all, by an independent aggregator that compensates the retailer"),
        ("roles", "not_compensating", "all, by one that does not"),
    ]
    for part, mode, label in cases:
        row = results.one(part=part, mode=mode)
        money = (row.plain(actor, 1) for actor in _ACTORS)
        yield label, row.spread("earned_eur", 1), *money, row.plain("extra_overloaded_feeder_hours")


def tariffs(read: Read) -> Cells:
    for name, label in {
        "flat": "flat fee",
        "dk_tarifmodel_3": "Danish time of use",
        "fi_night": "Finnish night fee",
        "se_power": "Swedish power fee",
        "no_capacity_steps": "Norwegian capacity steps",
        "support": "the steps with strømstøtte",
        "norgespris": "the steps with Norgespris",
    }.items():
        row = read("tariffs/results").one(tariff=name)
        money = row.plain("passive_bill_eur"), row.spread("gain_eur"), row.plain("discomfort_eur")
        yield label, *money, row.spread("partly_responsive_peak_kw", 1), row.spread("responsive_peak_kw", 1)


def resolution(read: Read) -> Cells:
    for row in read("resolution/results"):
        burden = row.plain("extra_wear_and_discomfort_eur", 1)
        yield (
            _DEVICES.get(row["device"], row["device"]),
            row.spread("saving_by_hour_eur", int(row["saving_by_hour_eur"] < 10)),
            row.spread("gain_from_quarters_eur", 1 + (row["gain_from_quarters_eur"] < 1)),
            burden * (burden != "0.0"),
            *(
                f"{row.plain(f'by_hour_{peak}', 2)}, {row.plain(f'by_quarter_{peak}', 2)}"
                for peak in ("peak_kw", "hourly_peak_kw")
            ),
        )


def herding_markets(read: Read) -> Cells:
    for market, share, *labels in (
        ("fixed", 0, "nobody", "fixed prices"),
        ("fixed", 1, "all", "fixed prices"),
        ("bids_no_learning", 1, "all", "bids of the usual load"),
        ("bids", 1, "all", "bids of the learned response"),
        ("bids_limits", 1, "all", "the same, with limits"),
    ):
        row = read("herding/results").one(market=market, remedy="none", share=share)
        shares = (row.spread(column, 0, 100) for column in ("daily_feeder_loading", "imbalance_share"))
        yield *labels, row.spread("daily_peak_kw", 2), *shares


def herding_gains(read: Read) -> Cells:
    for share in (0.1, REAL_SHARE, 0.5, 1):
        fixed, bids = (
            read("herding/results").one(market=market, remedy="none", share=share) for market in ("fixed", "bids")
        )
        others = (bids.spread(f"other_{who}_gain_eur", 1, 1e-6) for who in ("consumers", "producers"))
        gains = (row.spread("net_gain_eur", 1) for row in (fixed, bids))
        yield f"{share:.0%}", *gains, bids.spread("added_imbalance_mw", 0), *others


def herding_remedies(read: Read) -> Cells:
    for remedy, label in {
        "random_delay": "random delays of up to 3 hours",
        "peak_tariff": "a peak tariff of 5 EUR/kW",
        "coordination": "coordination to 50% of capacity",
    }.items():
        fixed, bids = (read("herding/results").one(market=market, remedy=remedy) for market in ("fixed", "bids"))
        peaks = (row.spread("daily_peak_kw", 2) for row in (fixed, bids))
        money = (fixed.spread(column, 2) for column in ("extra_bill_eur", "extra_total_cost_eur"))
        yield label, *peaks, fixed.spread("imbalance_share", 0, 100), *money


def congestion(read: Read) -> Cells:
    for remedy, label in {
        "nothing": "nothing",
        "peak_tariff": "peak tariff",
        "scheduled_relief": "scheduled relief",
        "option_relief": "relief as an option",
        "option_unstaggered": "the option, released all at once",
        "reinforcement": "reinforcement",
        "all_respond": "nothing, if all homes respond",
    }.items():
        most, full = (read("congestion/details").one(remedy=remedy, share=share) for share in (0.75, 1))
        hours = most.plain("overloaded_feeder_hours"), full.spread("overloaded_feeder_hours")
        money = map(full.plain, ("total_cost_eur", "dso_outlay_eur", "households_gain_eur"))
        yield label, *hours, full.plain("peak_loading", 0, 100), *money


_HOSTING_CASES = {
    "passive": ("passive", "none"),
    "passive_relief": ("", "relief"),
    "passive_connection": ("", "conditional connection"),
    "responsive": ("price-responsive", "none"),
    "responsive_peak_tariff": ("", "peak tariff"),
    "responsive_relief": ("", "relief"),
    "responsive_connection": ("", "conditional connection"),
}


def hosting_cars(read: Read) -> Cells:
    networks = [read(f"hosting-{name}/results") for name in ("rural", "suburban", "urban", "transformer", "no2")]
    for case, labels in _HOSTING_CASES.items():
        rows = (network.one(case=case) for network in networks)
        yield *labels, *(f"{row['hosted']} ({row['hosted_low']} to {row['hosted_high']})" for row in rows)
    yield "the most that the homes can have", "", *(network[0].plain("most") for network in networks)


def hosting_costs(read: Read) -> Cells:
    for case, (_, remedy) in _HOSTING_CASES.items():
        if remedy != "none":
            row = read("hosting-rural/results").one(case=case)
            costs = (row.plain(f"{who}_eur_per_year") for who in ("dso", "homes", "reinforcement"))
            yield _HOSTING_CASES[case.partition("_")[0]][0], remedy, *costs


def saturation(read: Read) -> Cells:
    results = read("saturation/results")
    for fleet in results.where(prices="moving", service="spot"):
        rows = (results.one(prices="moving", batteries=fleet["batteries"], service=name) for name in SERVICES)
        yield (
            fleet.plain("batteries"),
            *(row.spread("earnings_eur", 1) for row in rows),
            fleet.plain("spread_eur_per_mwh"),
        )


def enrolment(read: Read) -> Cells:
    for row in read("enrolment/results"):
        measures = (row.spread(name, 1) for name in ("enrolled_percent", "bonus_percent", "bonus_eur_per_member_year"))
        case = re.sub(r"^(\d+) ", lambda count: f"{counted(int(count[1]), 'aggregator')}, ", row["case"])
        yield case, *measures, ", ".join(map(row.plain, ("tipped", "held", "collapsed")))


def enrolment_checks(read: Read) -> Cells:
    for check, label in {
        "later": "the run starts on 15 February",
        "retailer": "the aggregator is the retailer",
        "cars": "the homes have only cars",
    }.items():
        results = read(f"enrolment-{check}/results")
        ends = (results.one(case=f"start {percent}%").spread("enrolled_percent", 1) for percent in (12, 30))
        yield label, *ends, results.one(case="fixed members").spread("bonus_eur_per_member_year", 1)


def long_run_tariffs(read: Read) -> Cells:
    for row in read("long-run/results").where(assumption="as_assumed"):
        cells = [row.spread("extra_total_cost_eur"), row.spread("pv_share", 0, 100), row.spread("peak_kw", 1)]
        cells += [row.plain(f"{third}_income_network_eur") for third in ("low", "high")]
        yield (
            row["tariff"].replace("_", " "),
            *cells,
            *(row.spread(f"extra_{t}_income_cost_eur") for t in ("low", "high")),
        )


def long_run_boom(read: Read) -> Cells:
    for row in read("long-run/boom").where(assumption="as_assumed", market="with_rivals"):
        cells = [row.plain("fcr_d_price_eur_per_mw"), row.plain("battery_gain_eur"), row.plain("buying_share", 1, 100)]
        yield str(row["year"]), *cells, *(row.plain(name) for name in ("expected_npv_eur", "npv_eur"))


def long_run_assumptions(read: Read) -> Cells:
    runs = read("long-run-other/runs")
    for name in runs.column("assumption").unique():
        cases = (runs.where(assumption=name, tariff=tariff) for tariff in ("time_of_use", "peak_fee", "fixed_fee"))
        yield name.replace("_", " "), *(", ".join(row.plain("extra_total_cost_eur") for row in own) for own in cases)
