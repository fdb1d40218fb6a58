"""A home's bill in each country, against hand calculations."""

from pathlib import Path

import numpy as np
import pytest

from environment import InputError
from experiments import Scenario, Simulation, run
from tests.helpers import data_files, scenario
from tests.reserve import with_loads

CHECK = Path(__file__).parents[4] / "shared" / "scenarios" / "check-tariff.toml"
EVENING = np.isin(np.arange(24), (17, 18))


def paid(tmp_path, area, start, load_kw, spot=100.0, days=1, home=None, **values):
    """What one home with this load by the hour of the market day pays, by item."""
    data = data_files(tmp_path, start, spot_price=np.resize(spot, 24 * days), temperature=np.full(24 * days, 30.0))
    homes = {"count": 1, "base_load_kwh_per_year": 0.0} | (home or {})
    model = Simulation(scenario(homes, area=area, start=start, days=days, data=data, **{"rules": {}} | values))
    with_loads(model, np.resize(load_kw, 24 * days)[:, None].astype(float)).run_model()
    assert model.households.bill_eur[0] == pytest.approx(-model.ledger.cash_eur["households.homes"])
    return {item: float(amount[0]) for item, amount in model.households.paid_eur.items() if amount[0]}


def with_vat(rate, **items):
    return items | {"vat": rate * sum(items.values())}


def test_a_danish_home_under_tarifmodel_3(tmp_path):
    fees = (6 * 97.6 + 14 * 293.0 + 4 * 879.0) / 7.46 / 1000
    bill = with_vat(
        0.25, energy=24 * 0.105, network_tariff=fees, fixed_tariff=21 / 7.46 / 31, electricity_tax=24 * 0.0011
    )
    assert paid(tmp_path, "DK2", "2026-01-12", 1, dso__tariff__preset="dk_tarifmodel_3") == pytest.approx(
        bill, rel=2e-3
    )


def test_danish_electric_heating_pays_the_full_tax_on_4000_kwh_a_year_only(tmp_path):
    def tax_eur(load_kw, **keys):
        return paid(tmp_path, "DK2", "2021-07-01", load_kw, **keys)["electricity_tax"]

    heated, allowance_kwh = {"heat_pump": {}}, 4000 / 365
    assert tax_eur(1, home=heated) == pytest.approx(allowance_kwh * 0.121 + (24 - allowance_kwh) * 0.0011)
    assert tax_eur(5.0 * (np.arange(24) == 0), home=heated) == pytest.approx(5 * 0.121)
    assert tax_eur(1) == tax_eur(1, home=heated, taxes__electricity_eur_per_mwh=121) == pytest.approx(24 * 0.121)


def test_a_swedish_home_with_a_power_fee_and_exports(tmp_path):
    day_kw = np.where(EVENING, 3.0, 0.0) + 8.0 * (np.arange(24) == 2) - 5.0 * (np.arange(24) == 12)
    found = paid(tmp_path, "SE3", "2025-06-02", day_kw, days=3, dso__tariff__preset="se_power")
    # The night's 8 kW count as 4.
    network = {
        "network_tariff": 42 * 0.05 / 11.07,
        "peak_tariff": 4 * 65 / 11.07 / 10,
        "fixed_tariff": 292 / 11.07 / 10,
    }
    bill = with_vat(0.25, energy=42 * 0.105, electricity_tax=42 * 0.0397, **network)
    assert found == pytest.approx(bill | {"export": -15 * 0.098, "export_credit": -15 * 0.0542}, rel=1e-3)


def test_the_export_credit_stops_at_the_imports_and_with_2025(tmp_path):
    day_kw = 2.0 * (np.arange(24) == 18) - 5.0 * (np.arange(24) == 12)
    assert paid(tmp_path, "SE3", "2025-12-31", day_kw, days=2)["export_credit"] == pytest.approx(-2 * 0.0542)


@pytest.mark.parametrize(("area", "vat"), [("NO1", 0.25), ("NO4", 0.0)])
@pytest.mark.parametrize("contract", ["spot", "norgespris"])
def test_a_norwegian_home_with_steps_and_support_or_norgespris(tmp_path, area, vat, contract):
    keys = {"spot": np.where(EVENING, 300.0, 20.0), "home": {"contract": contract}}
    found = paid(tmp_path, area, "2026-01-12", 3, dso__tariff__preset="no_capacity_steps", **keys)
    spot_eur = 3 * (2 * 0.3 + 22 * 0.02)
    network = {"network_tariff": 3 * (16 * 0.2899 + 8 * 0.1699) / 11.72, "peak_tariff": 200 / 11.72 / 31}
    bill = with_vat(vat, energy=spot_eur + 72 * 0.005, electricity_tax=72 * 0.0069, **network)
    state = (
        {"electricity_support": 0.9 * 6 * (0.3 - 0.0657)}
        if contract == "spot"
        else {"norgespris": spot_eur - 72 * 0.0341}
    )
    bill |= {item: -(1 + vat) * amount for item, amount in state.items()}
    assert found == pytest.approx({item: amount for item, amount in bill.items() if amount}, rel=1e-3)


def test_support_stops_at_5000_kwh_and_went_by_the_months_mean_in_2022(tmp_path):
    found = paid(tmp_path, "NO1", "2026-01-31", 300, spot=165.7, days=2)
    assert found["electricity_support"] == pytest.approx(-2 * 5000 * 0.9 * 0.1 * 1.25)
    found = paid(tmp_path, "NO1", "2022-02-01", 1.0 * ~EVENING, spot=np.where(EVENING, 1300.0, 100.0))
    assert found["electricity_support"] == pytest.approx(-22 * 0.8 * (0.2 - 0.0693) * 1.25)
    ended = {"changes": {"2022-02-02": {"support_share": 0}}}
    found = paid(tmp_path, "NO1", "2022-02-01", 1, spot=169.3, days=2, rules=ended)
    assert found["electricity_support"] == pytest.approx(-24 * 0.8 * 0.1 * 1.25)


def test_a_finnish_home_under_a_night_tariff(tmp_path):
    # The market day's hours 21 to 05 are 22 to 06 in Finland.
    day_kw = np.where((np.arange(24) >= 21) | (np.arange(24) < 6), 2.0, 1.0)
    network = {"network_tariff": 18 * 0.0116 + 15 * 0.0347, "fixed_tariff": 24.38 / 31}
    bill = with_vat(0.255, energy=33 * 0.105, electricity_tax=33 * 0.02253, **network)
    assert paid(tmp_path, "FI", "2026-01-12", day_kw, dso__tariff__preset="fi_night") == pytest.approx(bill)


@pytest.mark.parametrize("minutes", [60, 15])
def test_a_home_plans_against_the_price_that_it_is_billed(tmp_path, minutes):
    spot = np.random.default_rng(1).uniform(20, 300, 24 * 60 // minutes)
    data = data_files(tmp_path, "2026-01-12", minutes, spot_price=spot)
    groups = {name: {"count": 1, "contract": name} for name in ("spot", "fixed", "norgespris")}
    model = Simulation(
        scenario(households=groups, area="NO1", start="2026-01-12", days=1, data=data, rules={}, step_minutes=minutes)
    )
    homes, prices = model.households, []
    while model.running:
        before_eur = homes.bill_eur.copy()
        model.advance_to(model.clock.phase.PLANS)
        prices.append(homes.import_price_eur_per_mwh(homes.rows)[:, 0])
        model.step()
        assert homes.bill_eur - before_eur == pytest.approx(prices[-1] * homes.load_kwh / 1000)
    assert np.ptp(prices, axis=0)[2] == pytest.approx(0, abs=1e-9)


def test_norgespris_is_refused_where_and_when_it_does_not_exist(tmp_path):
    with pytest.raises(InputError, match="exists in Norway from 2025-10-01"):
        paid(tmp_path, "NO1", "2024-01-12", 1, home={"contract": "norgespris"})
    found = paid(tmp_path, "NO1", "2024-01-12", 1, home={"contract": "norgespris"}, rules_as_of="2026-01-01")
    assert found["norgespris"] == pytest.approx(-24 * (0.1 - 0.0341) * 1.25)


@pytest.mark.parametrize(
    ("peak", "mean_kw"),
    [
        ({}, 9),
        ({"highest": 2}, 8.5),
        ({"highest": 2, "one_a_day": True}, 7.5),
        ({"highest": 5, "one_a_day": True}, 19 / 3),
        ({"hours": [7, 19]}, 6),
        ({"days": "workdays"}, 4),
        ({"months": [6]}, 0),
        ({"weights": [{"weight": 0.5, "hours": [19, 7]}, {"weight": 2, "days": "workdays"}]}, 8),
    ],
)
def test_a_peak_fee_takes_the_hours_that_its_keys_name(tmp_path, peak, mean_kw):
    """From Friday: 4 kW at noon, 9 and 8 kW on Saturday evening, and 6 kW on Sunday at noon."""
    load_kw = np.zeros(72)
    load_kw[[12, 44, 45, 60]] = 4, 9, 8, 6
    found = paid(tmp_path, "SE3", "2026-01-09", load_kw, days=3, dso__tariff={"peak": {"eur_per_kw": 31} | peak})
    assert found.get("peak_tariff", 0) == pytest.approx(3 * mean_kw)


def test_the_three_kinds_are_cases_of_the_one_form():
    def bills(tariff):
        return run(scenario(dso__tariff=tariff), baseline=False).households["bill_eur"].tolist()

    high = {"eur_per_mwh": 90, "hours": [17, 21]}
    assert bills({"kind": "time_of_use"}) == bills({"periods": [high]})
    assert bills({"kind": "monthly_peak"}) == bills({"peak": {"eur_per_kw": 5}})


def test_a_group_can_have_a_tariff_of_its_own():
    car = {"count": 5, "behaviour": "price_responsive", "ev": {"habit": 0.5}}
    steps = {"preset": "no_capacity_steps"}
    mixed, stepped, flat = (
        run(scenario(households={"a": car | own, "b": car}, dso__tariff=common), baseline=False).households["bill_eur"]
        for own, common in (({"tariff": steps}, {}), ({}, steps), ({}, {}))
    )
    assert mixed.tolist() == pytest.approx([*stepped[:5], *flat[5:]])


@pytest.mark.parametrize(("second_step_eur", "peak_kw"), [(14.0, 4.75), (200.0, 1.9)])
def test_a_car_goes_up_a_step_only_if_the_cheap_hours_pay_for_it(tmp_path, second_step_eur, peak_kw):
    car = {"charger_kw": 11.0, "efficiency": 1.0, "energy_kwh_per_day": 19.0, "arrival_hour": 18, "departure_hour": 7}
    peak = {"highest": 3, "one_a_day": True, "steps_kw": [2, 5], "steps_eur": [13, second_step_eur, 300]}
    home = {"count": 1, "base_load_kwh_per_year": 0, "behaviour": "price_responsive", "ev": car}
    data = data_files(tmp_path, spot_price=np.resize(np.where(np.arange(24) < 4, 20.0, 120.0), 24 * 6))
    assert run(scenario(home, days=6, data=data, dso__tariff={"peak": peak})).households["peak_kw"][0] == pytest.approx(
        peak_kw
    )


@pytest.mark.parametrize("battery", ["price_responsive", "co_optimised"])
@pytest.mark.parametrize("preset", ["se_power", "no_capacity_steps"])
def test_responsive_homes_pay_less_of_a_real_peak_fee(preset, battery):
    def fee_eur(behaviour, battery):
        home = {
            "count": 10,
            "behaviour": behaviour,
            "preset": "no_detached",
            "ev": {"habit": 0.5},
            "battery": {"behaviour": battery},
        }
        model = Simulation(scenario(home, days=7, dso__tariff__preset=preset))
        model.run_model()
        return model.households.paid_eur["peak_tariff"].sum()

    assert fee_eur("price_responsive", battery) < 0.8 * fee_eur("passive", "passive")


@pytest.mark.parametrize(
    ("tariff", "message"),
    [
        ({"preset": "se_powr"}, "Did you mean 'se_power'"),
        ({"kind": "flat", "preset": "se_power"}, 'tariff.kind: a preset, periods and a peak belong to "custom"'),
        ({"peak": {"highest": 3}}, "Give either eur_per_kw, or steps_kw"),
        ({"peak": {"steps_kw": [2, 5], "steps_eur": [1, 2]}}, "2 limits make 3 steps"),
        ({"peak": {"steps_kw": [5, 2], "steps_eur": [1, 2, 3]}}, "the limits must rise"),
        ({"periods": [{"eur_per_mwh": 5, "hours": [6, 6]}]}, "periods.0.hours: should be a first hour"),
        ({"periods": [{"eur_per_mwh": 5}] * 1001}, "periods: has 1,001 entries, and the limit is 1,000.$"),
        ({"peak": {"eur_per_kw": 5, "weights": [{"weight": 1}] * 1001}}, "weights: has 1,001 entries"),
        (
            {"peak": {"steps_kw": list(range(100)), "steps_eur": list(range(101))}},
            "steps_kw: has 100 entries, and the limit is 99",
        ),
    ],
)
def test_a_bad_tariff_is_named(tariff, message):
    with pytest.raises(InputError, match=message):
        scenario(dso__tariff=tariff)


def test_the_largest_tariff_is_billed_as_a_small_one_that_means_the_same():
    def bills(periods, peak):
        return run(scenario(days=1, dso__tariff={"periods": periods, "peak": peak})).households["bill_eur"]

    last, steps = {"eur_per_mwh": 70}, {"steps_kw": list(range(99)), "steps_eur": [12] * 100}
    large = bills([{"eur_per_mwh": 5}] * 999 + [last], steps | {"weights": [{"weight": 1}] * 1000})
    np.testing.assert_allclose(large, bills([last], {"steps_kw": [5], "steps_eur": [12, 12]}))


@pytest.mark.parametrize(("keys", "nok"), [({}, 336), ({"dso__tariff__peak": {"on_edge": "lower"}}, 200)])
def test_a_peak_on_the_edge_of_a_step(tmp_path, keys, nok):
    found = paid(tmp_path, "NO1", "2026-11-02", 5 * EVENING, days=3, dso__tariff__preset="no_capacity_steps", **keys)
    assert found["peak_tariff"] == pytest.approx(nok / 11.72 * 3 / 30, rel=1e-3)


@pytest.mark.parametrize(
    ("day", "keys", "fee_eur"),
    [
        ("2025-12-24", {}, 1.68),
        ("2025-12-24", {"days_off": ["12-24"]}, 0.24),
        ("2025-12-23", {"days_off": ["2025-12-23"]}, 0.24),
        ("2025-06-20", {"days_off": ["midsummer_eve"]}, 0.24),
        ("2025-12-25", {}, 0.24),
        ("2025-12-25", {"holidays_off": False}, 1.68),
    ],
)
def test_a_tariffs_own_days_off(tmp_path, day, keys, fee_eur):
    periods = [{"eur_per_mwh": 10.0}, {"eur_per_mwh": 100.0, "hours": [6, 22], "days": "workdays"}]
    found = paid(tmp_path, "NO5", day, 1, dso__tariff={"periods": periods} | keys)
    assert found["network_tariff"] == pytest.approx(fee_eur)


def test_a_day_off_that_is_no_day_is_refused():
    with pytest.raises(InputError, match='"24-12" is no day'):
        scenario(dso__tariff={"days_off": ["24-12"]})


@pytest.mark.parametrize("factor", [1, 2])
def test_two_peak_fees_add_up_and_scale_together(tmp_path, factor):
    fees = [{"eur_per_kw": 3.1}, {"eur_per_kw": 6.2, "months": [1], "hours": [6, 17], "days": "workdays"}]
    tariff = scenario(dso__tariff={"peak": fees, "days_off": ["12-24"], "since": "2025-01-01"}).dso.tariff
    found = paid(tmp_path, "SE3", "2025-01-14", 1 + EVENING, dso__tariff=tariff.times(factor))
    assert found["peak_tariff"] == pytest.approx(factor * (2 * 3.1 + 6.2) / 31)


def test_a_tariffs_preset_gives_way_to_keys_and_goes_when_it_is_changed():
    first = scenario(dso__tariff={"preset": "se_power", "peak": {"highest": 1}})
    assert (first.dso.tariff.peak.highest, first.dso.tariff.peak.eur_per_kw) == (1, 5.87)
    second = first.with_values({"dso.tariff.preset": "no_capacity_steps"}).dso.tariff
    assert (second.fixed_eur_per_month, second.peak.highest, second.peak.eur_per_kw) == (0, 1, None)
    assert (
        scenario(dso__tariff={"preset": "no_capacity_steps", "peak": {"eur_per_kw": 5}}).dso.tariff.peak.steps_kw == ()
    )
    assert first.with_values({"baseline": {"dso.tariff.kind": "flat"}}).baseline_scenario().dso.tariff.peak_fees == []


@pytest.mark.skipif(not CHECK.exists(), reason="needs the shared scenarios and their data")
def test_the_shared_check_gives_its_values():
    passive, responsive = (
        run(Scenario.load(CHECK, {"households.home.behaviour": behaviour})).ledger.groupby("item")["amount_eur"].sum()
        for behaviour in ("passive", "price_responsive")
    )
    assert passive[["network_tariff", "peak_tariff"]].tolist() == pytest.approx([80.476, 60])
    assert responsive["peak_tariff"] <= 17
