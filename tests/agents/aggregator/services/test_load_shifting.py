import numpy as np
import pytest

from experiments import Simulation, run
from experiments.report.summary_tables import caveats
from tests.helpers import EVERYTHING, data_files, scenario, wavy_prices

SCHEDULED = {"behaviour": "scheduled"}
LATE = {"emptied": "at_window_end"}
MIXED = {
    "count": 15,
    "enrolled": 0.8,
    "ev": SCHEDULED | {"arrival_hour": {"uniform": [14, 22]}},  # after the night's prices are published
    "heat_pump": SCHEDULED,
    "appliances": SCHEDULED | {"washing_machine": LATE, "dryer": LATE, "dishwasher": LATE},
}


def shifting(homes, forecast="perfect", **values):
    strategy = {"strategy": "load_shifting", "bonus_share": 0, "load_shifting": {"forecast": forecast}}
    return scenario(homes, **{"aggregator": strategy} | values)


def gain(results, actor="aggregator"):
    return results.summary["actors"][actor]["gain_eur"]


def dishes(tmp_path, premium_eur_per_mwh, count=1, **values):
    """Four days of dishes loaded at 10. The cheapest hour is 11, which is regulated up, and 13 costs 10 more."""
    spot = np.full(24, 90.0)
    spot[[11, 13]] = 40, 50
    up = spot + premium_eur_per_mwh * (np.arange(24) == 11)
    data = data_files(tmp_path, spot_price=np.tile(spot, 4), up_price=np.tile(up, 4), down_price=np.tile(spot, 4))
    machines = {"washing_machine": {"share": 0}, "dishwasher": {"runs_per_week": 7, "loading_hour": 10}}
    home = {"count": count, "enrolled": 1, "override_probability": 0, "appliances": SCHEDULED | machines}
    return run(shifting(home, days=4, data=data, taxes__vat=0, **values))


@pytest.mark.parametrize("role", ["retailer", "independent"])
def test_compensation_grows_until_a_shift_no_longer_pays(tmp_path, role):
    results = dishes(tmp_path, 18, aggregator__role=role, retailer__learning_rate=0, trace=True)
    assert (np.flatnonzero(results.hourly["appliance_kwh"]) % 24).tolist() == [13, 13, 13, 11]
    paid = results.ledger.query("item == 'compensation'")["amount_eur"]
    assert paid.tolist() == pytest.approx(0.0198 * np.array([1.25, 1.5, 1.75]))
    assert gain(results) == pytest.approx(0.00198 * (3 * 18 - 45))
    assert gain(results, "households.homes") == pytest.approx(0.0198 * 1.5)
    figures = results.summary["scheduled_shifts"]
    assert [figures["saving_eur"], figures["forecast_saving_eur"]] == pytest.approx([gain(results)] * 2)
    assert figures["household_profit_eur"] == pytest.approx(0.0198 * 1.5)
    assert (figures["shifted_kwh"], figures["shifted_hours"]) == pytest.approx((5.94, 6))
    game = results.trace[(results.trace["sender"] + results.trace["recipient"]).str.contains("timetable")]
    talk = game["message"].tolist()[:5]
    assert talk == ["Offer", "ControlSignal", "Offer", "BaselineReading", "BaselineReading"]


def test_a_household_that_refuses_keeps_its_schedule_and_is_not_paid(tmp_path):
    results = dishes(tmp_path, 100, households__homes__override_probability=1)
    figures = results.summary["scheduled_shifts"]
    assert (figures["offers"], figures["shifts"], figures["compensation_eur"], gain(results)) == (4, 0, 0, 0)


def test_a_missed_change_of_direction_is_counted(tmp_path):
    # Hour 11 is foreseen as balanced, and 12 as regulated but at its true up price, which is spot: nothing moves.
    blind = {"forecast": "noisy", "change_caught": 0, "price_error": 0}
    assert dishes(tmp_path, 100, aggregator__load_shifting=blind).summary["scheduled_shifts"]["shifts"] == 0
    # Last hour's price makes 14 look 40 below spot, though nothing is regulated, and 11 look 50 above.
    results = dishes(tmp_path, 0, aggregator__load_shifting={"forecast": "last_hour"}, aggregator__role="independent")
    assert gain(results) == pytest.approx(-results.summary["scheduled_shifts"]["compensation_eur"])
    assert gain(results) < 0 < results.summary["scheduled_shifts"]["forecast_saving_eur"]
    # With regulation in 11, it misjudges the hour that a run leaves. A gain of 90 pays for 50 three times.
    results = dishes(tmp_path, 100, aggregator__load_shifting={"forecast": "last_hour"})
    assert results.summary["scheduled_shifts"]["wrong_direction_kwh"] == pytest.approx(3 * 1.98 / 2)


def test_under_two_prices_it_shifts_only_as_far_as_its_imbalance(tmp_path):
    customers = {"households": 200, "against_system": 0}
    values = {"aggregator__role": "independent", "aggregator__other_customers": customers}
    one, two = (
        dishes(tmp_path, 100, 10, markets__balancing__settlement=rule, **values) for rule in ("one_price", "two_price")
    )
    assert one.summary["scheduled_shifts"]["shifts"] == 40
    settled = two.ledger.query("item == 'imbalance' and (payer == 'aggregator' or payee == 'aggregator')")
    assert settled[settled["time"].dt.hour == 10]["energy_kwh"].max() < 1.98  # 11:00 local
    figures = two.summary["scheduled_shifts"]
    assert 0 < figures["shifts"] < 20
    assert gain(two) == pytest.approx(figures["saving_eur"])
    assert figures["saving_eur"] > 0


@pytest.mark.parametrize(
    "terms",
    [
        {"aggregator__role": "independent"},
        {"aggregator__role": "independent", "aggregator__compensates_retailer": False},
        {"households__homes__contract": "fixed"},
        {"dso__tariff__kind": "time_of_use"},
    ],
)
def test_with_perfect_forecasts_the_ledger_shows_the_expected_gain_and_no_household_loses(terms):
    results = run(shifting(MIXED, start="2021-03-26", retailer__learning_rate=0, **terms))
    assert gain(results) == pytest.approx(results.summary["scheduled_shifts"]["forecast_saving_eur"], rel=1e-6)
    assert gain(results) > 0
    assert results.households["gain_eur"].min() > -1e-9
    assert results.households.query("not enrolled")["gain_eur"].abs().max() < 1e-9


def test_other_customers_deviate_by_two_percent_and_mostly_with_the_system(tmp_path):
    prices = wavy_prices(24 * 20)
    values = {"aggregator__role": "independent", "aggregator__other_customers__households": 1000}
    model = Simulation(shifting({"count": 1}, days=20, data=data_files(tmp_path, **prices), **values))
    model.run_model()
    short_kwh = model.aggregator.strategy.book.unshifted_short_kwh[: 24 * 20]
    premium = (prices["up_price"] + prices["down_price"] - 2 * prices["spot_price"]).round(6)
    assert np.abs(short_kwh).mean() == pytest.approx(0.02 * 1000 * 10140 / 8760 * 1.1, rel=0.05)  # March is above mean
    assert (short_kwh * premium < 0)[premium != 0].mean() == pytest.approx(0.05, abs=0.03)
    assert model.aggregator.cash_eur == pytest.approx(-(short_kwh * premium).sum() / 1000)


def test_honest_forecasts_do_not_depend_on_the_future(tmp_path):
    def load(name, prices):
        model = Simulation(shifting(MIXED, "honest", data=data_files(tmp_path / name, **prices)))
        model.run_model()
        assert not model.notices
        return model.hourly["steered_kwh"]

    prices = wavy_prices(72)
    later = np.arange(72) >= 40
    first, second = load("a", prices), load("b", prices | {"up_price": prices["up_price"] + 300 * later})
    assert first[:42].any()
    assert (first[:42] == second[:42]).all()
    assert (first[42:] != second[42:]).any()


def test_devices_of_other_behaviours_are_shifted_by_their_hourly_offers(tmp_path):
    values = {"data": data_files(tmp_path, **wavy_prices(72)), "aggregator__role": "independent"}
    results = run(shifting(EVERYTHING, **values))
    premium = results.hourly["imbalance_price_eur_per_mwh"] - results.hourly["spot_price_eur_per_mwh"]
    earned_eur = -(results.hourly["steered_kwh"] * premium).sum() / 1000
    assert gain(results) == pytest.approx(earned_eur - results.households["compensation_eur"].sum())
    assert gain(results) > 0
    assert gain(run(shifting(EVERYTHING, aggregator__load_shifting__hourly_offers=False, **values))) == 0


def test_a_thermostat_on_a_fixed_contract_loses_no_money_and_its_colder_house_is_pointed_out():
    homes = {"count": 6, "enrolled": 1.0, "contract": "fixed", "heat_pump": {}, "building": {"mean_blocks": "rolling"}}
    results = run(shifting(homes, "honest", area="FI", start="2021-03-27", days=2))
    assert "K colder" in caveats(results.summary)
    assert gain(results, "households.homes") > 0
