import tomllib
from datetime import date

import numpy as np
import pytest

from environment import InputError
from environment.areas import AREAS
from environment.clock import Calendar
from environment.data.loading import load_dataset
from environment.data.sources import DataSettings
from environment.rules import published
from environment.rules.book import Rules
from environment.rules.settings import PublishedRules, rule_names
from experiments import Scenario, Simulation, run
from tests.cli import flexflock
from tests.helpers import data_files, scenario
from tests.reserve import reserve_scenario
from tests.test_promises import FORMAT_1

HOME = {"count": 2, "pv": {}, "heat_pump": {}}


def dated(area="SE3", start="2025-12-30", **values):
    return scenario(HOME, area=area, start=start, **{"rules": {}, "days": 4} | values)


@pytest.mark.parametrize(
    ("name", "area", "day", "value"),
    [
        ("electricity_tax_eur_per_mwh", "DK1", "2021-06-01", 121.0),
        ("electricity_tax_eur_per_mwh", "DK2", "2026-01-01", 1.1),
        ("electricity_tax_eur_per_mwh", "SE3", "2025-12-31", 39.7),
        ("vat", "NO3", "2026-01-01", 0.25),
        ("vat", "NO4", "2026-01-01", 0.0),
        ("vat", "FI", "2024-08-31", 0.24),
        ("vat", "FI", "2024-09-01", 0.255),
        ("support_share", "NO2", "2021-11-30", None),
        ("support_share", "SE3", "2025-01-01", None),
    ],
)
def test_a_rule_follows_the_area_and_the_date(name, area, day, value):
    assert getattr(Rules(area).on(name, date.fromisoformat(day)), "value", None) == value


@pytest.mark.parametrize("area", AREAS)
def test_every_published_rule_is_in_order_has_a_source_and_fits_the_schema(area):
    for name in rule_names():
        rules = published.history(name, area)
        assert [rule.since for rule in rules] == sorted({rule.since for rule in rules})
        assert all(
            rule.source and rule.check in ("verified", "measured", "second-hand", "unverified", "estimated", "assumed")
            for rule in rules
        )
    table = Rules(area).written_out(*published.known_days())
    assert Rules(area, recorded=PublishedRules(**table)).written_out(*published.known_days()) == table


def test_a_rule_changes_within_a_run_unless_a_key_or_a_day_is_set():
    def taxes(**values):
        return Simulation(dated(**values)).households.levies.tax_eur_per_mwh[[47, 48]].tolist()

    assert taxes() == [39.7, 33.6]
    assert taxes(rules_as_of="2024-06-01") == [37.4, 37.4]
    assert taxes(rules={"changes": {"2026-01-01": {"electricity_tax_eur_per_mwh": 5}}}) == [39.7, 5]
    assert taxes(rules={"electricity_tax_eur_per_mwh": 5}, taxes={"electricity_eur_per_mwh": 9}) == [9, 9]


def test_until_november_2021_only_production_had_two_prices_and_only_consumption_paid_the_fee(tmp_path):
    data = data_files(tmp_path, "2021-10-31", spot_price=[50] * 49, up_price=[50] * 49, down_price=[20] * 49)
    wind = {"kind": "wind", "balancing": False}
    keys = {"start": "2021-10-31", "days": 2, "area": "SE3", "rules": {}, "data": data, "producers.wind": wind}
    model = Simulation(scenario({"count": 20}, **keys))
    model.run_model()
    ledger, hourly, november = model.ledger.table().set_index("time"), model.hourly.table(), model.calendar.times[25]

    def prices_when_short(party):
        short = ledger.query("item == 'imbalance' and payer == @party")
        price = (1000 * short["amount_eur"] / short["energy_kwh"]).round(6)
        return set(price[price.index < november]), set(price[november:])

    assert prices_when_short("retailer") == ({20}, {20})
    assert prices_when_short("producers.wind") == ({50}, {20})
    assert ledger.query("item == 'imbalance_fee' and payer == 'producers.wind'").index.min() == november
    imbalance = ledger.query("item == 'imbalance' and (payer == 'retailer' or payee == 'retailer')")["energy_kwh"]
    fees = ledger.query("payer == 'retailer'").pivot_table("amount_eur", "time", "item").fillna(0)
    assert fees["imbalance_fee"].tolist() == pytest.approx(list(imbalance * np.repeat([0.5e-3, 1.15e-3], [25, 24])))
    assert fees["volume_fee"].tolist() == pytest.approx([0] * 25 + list(hourly["load_kwh"][25:] * 0.85e-3))


@pytest.mark.parametrize(("start", "floor"), [("2026-05-28", -500), ("2026-05-29", -600)])
def test_a_glut_clears_at_the_days_floor(start, floor):
    glut = {"households.homes.pv.peak_kw": 100.0, "markets.day_ahead.cable_limit_mw": 0.0}
    model = Simulation(dated(start=start, days=1).with_values(glut))
    model.run_model()
    assert model.hourly["spot_price_eur_per_mwh"].min() == floor


def test_a_result_folder_repeats_its_run_whatever_a_later_release_knows(tmp_path, monkeypatch):
    first = run(dated(), out=tmp_path / "a")
    again = run(tmp_path / "a" / "scenario.toml")
    assert (again.summary, again.scenario_toml) == (first.summary, first.scenario_toml)
    assert [row["value"] for row in first.summary["rules"] if row["rule"] == "export_credit_eur_per_mwh"] == [54.2, 0]
    assert "43.9 öre/kWh at 11.07 SEK/EUR" in (tmp_path / "a" / "report.html").read_text(encoding="utf-8")
    monkeypatch.setattr("environment.rules.book.history", lambda *_: ())
    assert run(tmp_path / "a" / "scenario.toml").ledger.equals(first.ledger)


@pytest.mark.parametrize("tariff", [{}, {"preset": "fi_night"}, {"preset": "se_power", "peak": {"highest": 2}}])
@pytest.mark.parametrize(
    "change",
    [
        {"area": "NO4"},
        {"start": "2024-12-30"},
        {"rules_as_of": "2022-01-01"},
        {"rules.vat": 0.0},
        {"dso.tariff.preset": "no_capacity_steps"},
        {"dso.tariff.kind": "time_of_use"},
    ],
    ids=str,
)
def test_a_result_folders_scenario_varies_as_the_one_it_was_made_from(tmp_path, tariff, change):
    first = dated(dso__tariff=tariff)
    (tmp_path / "written.toml").write_text(first.to_toml(), encoding="utf-8")
    models = [Simulation(each.with_values(change)) for each in (first, Scenario.load(tmp_path / "written.toml"))]
    for model in models:
        model.step()
    assert models[0].ledger.table().equals(models[1].ledger.table())
    assert models[0].rules.used() == models[1].rules.used()
    assert dict(models[0].settings.dso.tariff) == dict(models[1].settings.dso.tariff)


def test_a_result_folder_from_before_the_dated_rules_keeps_its_own():
    rules = tomllib.loads(Scenario.load(FORMAT_1 / "result" / "scenario.toml").to_toml())["rules"]
    assert (rules["export_credit_eur_per_mwh"], rules["fcr_n"]["gate"], rules["fcr_n"]["own_power"]) == (
        0,
        "evening",
        1,
    )


@pytest.mark.parametrize(
    ("values", "said"),
    [
        ({"start": "2027-12-28"}, ""),
        ({"start": "2027-12-29"}, "known until 2027-12-31"),
        ({"start": "2014-01-01"}, "known from 2021-01-01"),
        ({"start": "2014-01-01", "rules_as_of": "2026-01-01"}, ""),
    ],
)
def test_days_without_known_rules_get_a_notice(values, said):
    assert [said in notice for notice in Simulation(dated(**values)).notices] == [True] * bool(said)


@pytest.mark.parametrize("strategy", ["balancing", "load_shifting"])
@pytest.mark.parametrize(("rule", "steers"), [(None, False), ("free", True)])
def test_a_supplier_steers_its_imbalance_only_if_the_user_lifts_the_rule(strategy, rule, steers):
    """Its pool is too small to bid, so that all steering is against its own imbalance."""
    model = Simulation(scenario(aggregator__strategy=strategy, rules={"own_imbalance": rule}))
    model.run_model()
    assert model.hourly["steered_kwh"].any() == steers


@pytest.mark.parametrize(
    ("area", "role", "rule", "sells"),
    [
        ("SE3", "independent", None, False),
        ("SE3", "independent", True, True),
        ("SE3", "retailer", None, True),
        ("FI", "independent", None, True),
    ],
)
def test_in_sweden_only_a_supplier_sells_reserve(area, role, rule, sells):
    keys = {"area": area, "aggregator.role": role, "rules": {"independent_reserve": rule}}
    model = Simulation(reserve_scenario("price_responsive", days=2, start="2025-06-02", **keys))
    model.run_model()
    assert (model.ledger.table()["item"] == "fcr_n_capacity").any() == sells
    assert any("only a supplier may" in notice for notice in model.notices) != sells


@pytest.mark.parametrize(
    ("name", "area", "day", "value"),
    [
        ("mfrr_up.bought", "DK2", "2023-06-20", False),
        ("mfrr_up.bought", "DK2", "2023-06-21", True),
        ("mfrr_down.bought", "NO1", "2024-02-11", False),
        ("mfrr_down.bought", "NO1", "2024-02-12", True),
        ("mfrr_up.bought", "FI", "2022-12-31", True),
        ("mfrr_down.bought", "FI", "2022-12-31", False),
        ("volume_fee_eur_per_mwh", "FI", "2022-09-01", 1.2),
        ("imbalance_fee_eur_per_mwh", "DK1", "2021-06-01", 0.13),
        ("norgespris_eur_per_mwh", "NO1", "2027-01-01", round(450 / 11.72, 1)),
        ("fcr_n.volume_mw", "DK2", "2025-06-01", 232),
    ],
)
def test_dated_market_rules(name, area, day, value):
    assert Rules(area).on(name, date.fromisoformat(day)).value == value


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"vatt": 0.2}, "rules.vatt: unknown key. Did you mean 'vat'"),
        ({"changes": {"July": {"vat": 0.1}}}, "rules.changes.July: should be a date"),
        ({"fcr_n": {"gate": "noon"}}, "rules.fcr_n.gate"),
    ],
)
def test_a_bad_rule_is_named(rules, message):
    with pytest.raises(InputError, match=message):
        scenario(rules=rules)


def test_the_command_prints_one_days_rules_with_their_sources():
    status, out, _ = flexflock("rules", "--area", "NO1", "--date", "2026-01-01")
    lines = [line.split()[:4] for line in out.splitlines()]
    assert status == 0
    assert ["norgespris_eur_per_mwh", "34.1", "2025-10-01", "verified"] in lines
    assert "77 øre/kWh" in out
    assert flexflock("rules", "--area", "NO9")[0] == flexflock("rules", "--area", "FI", "--date", "May")[0] == 2


def test_synthetic_reserve_prices_follow_the_year():
    def mean(year, seed):
        calendar = Calendar(AREAS["SE3"], date(year, 1, 1), 365)
        return load_dataset(DataSettings(), calendar, seed)["fcr_d_price"].values.mean()

    means = [sum(mean(year, seed) for seed in range(10)) / 10 for year in (2021, 2025)]
    assert means == pytest.approx([44.9, 6.1], rel=0.12)
