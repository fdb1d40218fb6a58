import numpy as np
import pytest

from agents.aggregator.services.balancing import option_eur_per_mwh
from environment.forecasts import equally_likely
from environment.schema.errors import InputError
from experiments import Simulation, run
from tests.helpers import data_files, scenario, wavy_prices

HEATERS = {"count": 6, "enrolled": 1.0, "behaviour": "price_responsive", "direct_heating": {}}
BATTERIES = {"count": 3, "enrolled": 1.0, "battery": {"behaviour": "co_optimised", "wear_eur_per_mwh": 0}}
ANY_SIZE = {"markets__balancing__minimum_bid_mw": 0, "markets__reserve__minimum_bid_mw": 0}


def stacked(homes, keys, **values):
    return scenario(homes, aggregator={"strategy": "stacked", "stacked": keys}, **ANY_SIZE | values)


def finished(settings):
    model = Simulation(settings)
    model.run_model()
    return model


def test_an_offer_is_worth_its_gain_in_the_outcomes_that_activate_it():
    premiums, cost, kept = np.array([-30.0, 0.0, 20.0, 100.0]), np.array([10.0, 30.0, -5.0]), np.array([1.0, 0.5, 1.0])
    assert option_eur_per_mwh(premiums, cost, kept, 0.5) == pytest.approx([(10 + 90) / 4, 20 / 4, (25 + 105) / 4])


def test_a_rare_spike_keeps_its_weight():
    assert equally_likely(np.append(np.zeros(239), 2400.0)).mean() == pytest.approx(10)


def test_one_service_stacked_is_that_service_alone(tmp_path):
    data = data_files(tmp_path, **wavy_prices(72))
    alone = finished(scenario(HEATERS, data=data, aggregator__strategy="balancing", **ANY_SIZE))
    assert alone.hourly["up_regulation_kwh"].sum() > 1
    assert finished(stacked(HEATERS, {"services": ["balancing"]}, data=data)).ledger.cash_eur == alone.ledger.cash_eur


@pytest.mark.parametrize(("price", "sells"), [(2.0, False), (400.0, True)])
def test_batteries_go_to_reserve_only_if_it_pays_more_than_balancing(tmp_path, price, sells):
    spot, premium = np.full(96, 50.0), np.resize([400.0, 0.0, 0.0, -400.0, 0.0, 0.0], 96)
    regulation = {"up_price": spot + premium.clip(0), "down_price": spot + premium.clip(max=0)}
    data = data_files(tmp_path, spot_price=spot, fcr_d_price=np.full(96, price), **regulation)
    values = {"days": 4, "data": data, "taxes__electricity_eur_per_mwh": 0}
    keys = {"services": ["reserve", "balancing"], "reserve": {"products": ["fcr_d"]}}
    weighing, first_come = (
        finished(stacked(BATTERIES, keys | {"opportunity_costs": weighs}, **values)) for weighs in (True, False)
    )
    assert first_come.hourly["fcr_d_awarded_kw"][72:].any()
    assert weighing.hourly["fcr_d_awarded_kw"][72:].any() == sells
    if not sells:
        assert weighing.ledger.cash_eur["rest_of_system"] < first_come.ledger.cash_eur["rest_of_system"]


def test_it_keeps_from_intraday_what_balancing_is_expected_to_pay_more_for(tmp_path):
    values = {"days": 4, "data": data_files(tmp_path, **wavy_prices(96)), "markets__intraday": {"premium_share": 1.0}}

    def traded_kwh(weighs, minimum_mw):
        keys = {"services": ["intraday", "balancing"], "opportunity_costs": weighs}
        settings = stacked(HEATERS, keys, **values).with_values(
            {"markets.balancing.minimum_bid_mw": minimum_mw, "aggregator.role": "independent"}
        )
        return np.abs(finished(settings).hourly["aggregator_intraday_kwh"][72:]).sum()

    first_come_kwh = traded_kwh(False, 0)
    assert traded_kwh(True, 0) < 0.5 * first_come_kwh
    assert traded_kwh(True, 1) > 0.5 * first_come_kwh, "a pool under the minimum bid has no later market"


@pytest.mark.parametrize(("contract", "winner"), [("spot", "households.homes"), ("fixed", "aggregator")])
def test_passive_cars_are_moved_to_cheap_hours_and_bought_for_day_ahead(tmp_path, contract, winner):
    spot = np.resize(np.roll(np.append(np.linspace(200, 20, 12), np.full(12, 200.0)), 16), 24 * 6)
    data = data_files(tmp_path, spot_price=spot, up_price=spot, down_price=spot)
    cars = {"count": 10, "enrolled": 1.0, "contract": contract, "ev": {"habit": 0.5}}
    results = run(stacked(cars, {"services": ["day_ahead"]}, days=6, data=data))
    assert results.summary["actors"][winner]["gain_eur"] > 10
    assert results.summary["comfort"]["ev_missing_kwh"] == pytest.approx(0, abs=1e-9)
    at_three = [table["day_ahead_kwh"][24 * 5 + 3] for table in (results.hourly, results.baseline_hourly)]
    assert at_three[0] > at_three[1] + 20


def test_it_says_which_services_the_scenario_rules_out():
    notices = " ".join(Simulation(stacked(HEATERS, {}, aggregator__role="independent")).notices)
    assert all(f"leaves out the service {service}" in notices for service in ("day_ahead", "intraday"))


@pytest.mark.parametrize("services", [[], ["spot"]])
def test_bad_services_are_refused(services):
    with pytest.raises(InputError, match="services"):
        stacked(HEATERS, {"services": services})


def test_it_stops_selling_relief_that_costs_more_in_penalties_than_it_pays():
    unreliable = HEATERS | {"override_probability": 0.8}
    values = {"days": 5, "dso__feeders__capacity_kw_per_household": 3, "dso__relief__penalty_eur_per_mwh": 1000}
    weighing, first_come = (
        finished(stacked(unreliable, {"services": ["relief"], "opportunity_costs": weighs}, **values))
        for weighs in (True, False)
    )
    assert not weighing.hourly["relief_committed_kwh"][96:].any()
    assert first_come.ledger.cash_eur["dso"] > weighing.ledger.cash_eur["dso"] + 1
