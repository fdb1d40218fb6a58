"""Competitors, costs and members who come and go, in whole simulations."""

import pickle
import re

import numpy as np
import pytest

from agents.aggregator.service import SERVICES
from environment.messages import Bill, Offer
from environment.schema.errors import InputError
from experiments import Scenario, Simulation, run
from experiments.results.outcome import Outcome
from tests.experiments.test_properties import BIDS_OF_ANY_SIZE, OURS, check_balances
from tests.helpers import EVERYTHING, data_files, scenario, wavy_prices

RIVAL = "competitors.rival"
CARS = {"count": 40, "ev": {"habit": 0.5}, "enrolled": 0.25}
EAGER = {"review_days": 1, "attention": 1, "threshold_eur_per_year": 0, "inertia_eur_per_year": 0}
TRADER = {"strategy": "balancing", "role": "independent"}


@pytest.fixture
def market(tmp_path):
    data = data_files(tmp_path / "data", **wavy_prices(24 * 8))

    def build(homes=CARS, **values):
        return scenario(homes, **{"data": data, "days": 4, "aggregator": TRADER} | BIDS_OF_ANY_SIZE | values)

    return build


def finished(settings):
    model = Simulation(settings)
    model.run_model()
    return model


def test_competitors_trade_for_their_own_members_and_the_baseline_idles_them_all(market):
    rival = {"strategy": "balancing", "fixed_cost_eur_per_year": 3650, "contract_cost_eur_per_year": 36.5}
    settings = market(CARS | {"enrolled_with": {"rival": 0.5}}, competitors={"rival": rival}, days=2)
    results = run(settings)
    assert results.households["aggregator"].value_counts().to_dict() == {RIVAL: 20, "aggregator": 10, "": 10}
    paid = results.ledger[results.ledger["payer"] == RIVAL].groupby("item")["amount_eur"].sum()
    assert paid[["fixed_cost", "contract_cost"]].tolist() == pytest.approx([20, 20 * 0.2])
    compensated = results.households.groupby("aggregator")["compensation_eur"].sum()
    assert compensated[RIVAL] == pytest.approx(paid["compensation"])
    assert not {"balancing", "bonus", "fixed_cost", "contract_cost"} & set(results.baseline_ledger["item"])
    # It takes prices, so a rival with other members changes nothing for the aggregator.
    assert results.actors.loc["aggregator", "cash_eur"] == pytest.approx(finished(market(days=2)).aggregator.cash_eur)
    assert Scenario.model_validate(settings.model_dump()).baseline_scenario().competitors["rival"].strategy == "none"


def test_costs_come_off_the_gain_before_it_is_shared(market):
    free, costly = (finished(market(days=2, aggregator__fixed_cost_eur_per_year=cost)) for cost in (0, 365))
    bonus_eur = [-model.households.paid_eur["bonus"].sum() for model in (free, costly)]
    assert bonus_eur[0] - bonus_eur[1] == pytest.approx(0.5 * 2)
    assert free.aggregator.cash_eur - costly.aggregator.cash_eur == pytest.approx(0.5 * 2)


def test_rivals_with_one_strategy_each_keep_their_section_of_the_summary(market):
    shifting = {"strategy": "load_shifting"}
    summary = run(market(days=2, aggregator=shifting, competitors={"rival": shifting}), baseline=False).summary
    assert summary["scheduled_shifts"].keys() == summary[f"{RIVAL}.scheduled_shifts"].keys() > {"saving_eur"}


def test_bills_offers_bids_and_limits_follow_a_move_from_the_next_day_that_is_bid_for(market):
    homes = CARS | {"enrolled_with": {"rival": 0.25}}
    values = {"competitors": {"rival": {"strategy": "balancing"}}, "retailer__learning_rate": 0}
    model, seen = Simulation(market(homes, **values)), {}
    first = model.households.aggregator.copy()
    later = np.where(np.arange(40) < 5, 0, np.where(np.arange(40) < 35, 1, -1))
    model.post.listen("households", Bill, lambda b: seen.update({(b.item, b.sender): b.rows.tolist()}))
    for name in model.aggregators:
        model.post.listen(name, Offer, lambda o: seen.update({("offer", o.recipient): o.households.tolist()}))
    while model.running:
        if model.hour == 13:  # too late for the second day
            model.households.give_notice(later)
        model.step()
        now = first if model.hour <= 48 else later
        assert seen["energy", RIVAL] == seen["offer", RIVAL] == np.flatnonzero(now == 1).tolist()
        assert seen["energy", "retailer"] == np.flatnonzero(now != 1).tolist()
        assert seen["offer", "aggregator"] == model.aggregator.members.tolist() == np.flatnonzero(now == 0).tolist()
        assert model.positions.limits_mw("aggregator")[0] == pytest.approx(0.011 * (now == 0).sum())
        if model.hour in (30, 47, 49):
            chargers = model.positions.limits_mw("retailer")[0] // 0.011
            assert chargers >= 30 if model.hour < 48 else 10 <= chargers < 20
    check_balances(Outcome.of(model))
    # A supplier that never learns buys its customers' profiles: a third as much for 10 of them as for 30.
    days_mwh = np.reshape([model.positions.net_mwh("retailer", hour) for hour in range(96)], (4, 24)).sum(axis=1)
    assert days_mwh[2] / days_mwh[1] == pytest.approx(1 / 3, rel=0.25)
    moves = model.households.moves
    assert (moves["joined"], moves["left"]) == (((first < 0) & (later >= 0)).sum(), ((first >= 0) & (later < 0)).sum())
    assert moves.total() == (first != later).sum()


def test_a_notice_from_python_is_checked(market):
    model = Simulation(market(aggregator__strategy="load_shifting"))
    with pytest.raises(InputError, match="40 whole numbers, each from -1 to 0"):
        model.households.give_notice(np.ones(40, int))
    model.households.give_notice(np.zeros(40, int))
    with pytest.raises(InputError, match="load_shifting cannot follow"):
        model.run_model()


def test_a_supplier_that_loses_all_its_customers_buys_nothing(market):
    enrolment = EAGER | {"threshold_eur_per_year": 1e5}
    model = finished(market(days=3, aggregator__role="retailer", enrolment=enrolment, markets__intraday={}))
    bought_mwh = np.array([model.positions.net_mwh("aggregator", hour) for hour in range(72)])
    assert bought_mwh[24:48].sum() > 0
    assert not bought_mwh[48:].any()
    assert model.positions.limits_mw("aggregator") == (0, 0)
    check_balances(Outcome.of(model))


def test_what_a_supplier_has_learned_shrinks_with_its_customers():
    homes = {"count": 2000, "behaviour": "price_responsive", "ev": {"habit": 0.5}}
    model = Simulation(scenario(homes, days=7, retailer__learning_rate=0.5))
    for _ in range(24 * 5):
        model.step()
    twin = pickle.loads(pickle.dumps(model))
    model.households.give_notice(np.where(np.arange(2000) % 10, 0, -1))
    evening_mwh = []
    for each in (model, twin):
        each.run_model()
        evening_mwh.append(each.retailer.forecast_mwh[24 * 6 + 17 : 24 * 6 + 21].sum())
    # Cars that charge at night make the evening's correction so negative that, unscaled, it would sell energy.
    assert evening_mwh[0] == pytest.approx(evening_mwh[1] / 10, rel=0.3)


@pytest.mark.parametrize(
    ("values", "members"),
    [
        ({}, 40),
        ({"enrolment__attention": 0}, 10),
        ({"enrolment__neighbours": 0, "enrolment__advertising": 0}, 10),
        ({"enrolment__neighbours": 0, "enrolment__advertising": 1}, 40),
        ({"enrolment__nuisance_eur_per_mwh": 1000}, 0),
        ({"enrolment__threshold_eur_per_year": 1, "markets.balancing.minimum_bid_mw": 1}, 0),
        ({"enrolment__threshold_eur_per_year": 1, "aggregator__fixed_cost_eur_per_year": 1e5}, 0),
    ],
)
def test_enrolment_spreads_by_word_of_a_bonus_and_dies_without_one(market, values, members):
    enrolment = EAGER | {"neighbours": 38, "neighbour_weight": 0.9}
    assert len(finished(market(days=3, enrolment=enrolment, **values)).aggregator.members) == members


def test_only_households_with_a_device_and_a_low_threshold_join(market):
    enrolment = EAGER | {"neighbours": 40, "threshold_eur_per_year": {"choice": [0, 1e5]}}
    results = run(market(days=3, enrolment=enrolment, households__flats={"count": 2, "pv": {}}), baseline=False)
    homes = results.households
    assert homes["enrolled"].equals(homes["has_ev"] & (homes["enrolment_threshold_eur_per_year"] == 0))


def test_discomfort_is_the_energy_moved_and_the_comfort_lost_after_a_signal(market, tmp_path):
    prices = {"nuisance_eur_per_mwh": 10, "cold_eur_per_degree_hour": 0, "missing_charge_eur_per_kwh": 5}
    weak = {"count": 5, "ev": {"habit": 0.5, "charger_kw": 0.1}}
    results = run(market(days=2, enrolment=prices, households__weak=weak), baseline=False)
    moved_kwh = results.ledger.query("item == 'compensation'")["energy_kwh"].sum()
    assert results.households["ev_missing_kwh"].sum() > 5
    assert results.summary["enrolment"]["discomfort_eur"] == pytest.approx(moved_kwh / 100, rel=1e-6)
    heated = {"count": 10, "enrolled": 0.5, "direct_heating": {}, "building": {"mean_blocks": "fixed"}}
    prices |= {"nuisance_eur_per_mwh": 0, "cold_eur_per_degree_hour": 2}
    spot = np.full(24, 50.0)
    dear = data_files(tmp_path / "dear", spot_price=spot, up_price=spot + 200, down_price=spot)
    homes = run(market(heated, days=1, enrolment=prices, data=dear), baseline=False).households
    lost_kh = (homes["cold_degree_hours"] + homes["mean_shortfall_degree_hours"]) * homes["enrolled"]
    assert lost_kh.sum() > 1
    assert homes["discomfort_eur"].tolist() == pytest.approx((2 * lost_kh).tolist())


def test_members_switch_to_the_higher_share_and_the_loser_answers(market):
    def duel(step):
        homes = CARS | {"enrolled": 0.5, "enrolled_with": {"rival": 0.5}}
        values = {"aggregator__bonus_share": 0.1, "aggregator__bonus_step": step, "days": 3}
        enrolment = EAGER | {"neighbours": 38, "neighbour_weight": 1, "nuisance_eur_per_mwh": 0}
        return finished(market(homes, competitors={"rival": TRADER}, enrolment=enrolment, **values))

    fixed, slow, quick = duel(0), duel(0.05), duel(1)
    assert (fixed.households.moves["switched"], len(fixed.aggregator.members)) == (20, 0)
    assert slow.hourly["aggregator_bonus_share"][[23, 24]] == pytest.approx([0.1, 0.15])
    assert 0.3 < quick.hourly["aggregator_bonus_share"][24] < 0.9
    assert len(quick.aggregator.members) > 20


def test_an_aggregator_that_has_lost_too_much_closes_and_stops_paying(market):
    values = {"aggregator__fixed_cost_eur_per_year": 365_000, "aggregator__max_loss_eur": 1500}
    model = finished(market(enrolment={"review_days": 1, "attention": 0}, **values))
    assert model.hourly["aggregator_members"][[71, 72]].tolist() == [10, 0]
    assert model.ledger.table().query("item == 'fixed_cost'")["amount_eur"].sum() == pytest.approx(2000)
    assert any(notice.startswith("aggregator closed on 2021-03-02") for notice in model.notices)


def test_reviews_are_monthly_by_default_and_the_baseline_has_none():
    enrolment = {"attention": 1, "threshold_eur_per_year": 1e5}
    results = run(scenario(CARS, start="2021-03-30", days=4, area="FI", aggregator=TRADER, enrolment=enrolment))
    assert results.hourly["aggregator_members"][[71, 72]].tolist() == [10, 0]
    assert (results.baseline_hourly["aggregator_members"] == 10).all()


FOLLOWERS = [name for name in OURS if name != "none" and SERVICES[name].follows_members]


@pytest.mark.parametrize(
    ("strategy", "role"),
    [(name, "retailer") for name in FOLLOWERS] + [(name, "independent") for name in FOLLOWERS if name != "day_ahead"],
)
def test_energy_and_money_balance_while_members_come_and_go(market, strategy, role):
    homes = EVERYTHING | {"count": 12, "enrolled": 0.4, "enrolled_with": {"rival": 0.3}, "appliances": {"share": 0}}
    homes["battery"] = {"share": 1.0, "behaviour": "co_optimised"}
    enrolment = EAGER | {"attention": 0.7, "threshold_eur_per_year": {"choice": [-1e5, 1e5]}}
    values = {"aggregator": {"strategy": strategy, "role": role}, "competitors": {"rival": {"strategy": "balancing"}}}
    model = Simulation(market(homes, enrolment=enrolment, markets__intraday={}, days=3, trace=True, **values))
    while model.running:
        if model.hour == 40:  # between the notice and the move
            model = pickle.loads(pickle.dumps(model))
        model.step()
        fleet = model.fleets["battery"]
        if fleet.controller:
            assert not fleet.controller.duty_kw(model.hour - 1)[
                :, model.households.aggregator[fleet.household] != 0
            ].any()
    assert min(model.households.moves["joined"], model.households.moves["left"]) > 0
    check_balances(Outcome.of(model))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"enrolment": {}, "aggregator.strategy": "heating_band"}, "aggregator.strategy: heating_band cannot follow"),
        ({"enrolment": {}, "competitors.b": {"strategy": "wind_following"}}, "competitors.b.strategy: wind_following"),
        ({"households.homes.enrolled_with.rival": 0.1}, "Add [competitors.rival]"),
        ({"competitors.b": {}, "households.homes.enrolled_with.b": 0.8}, "add up to 1.05"),
        ({"competitors.b.strategy": "balancing"}, "there is no 'b'"),
        ({"enrolment.neighbours": 3}, "enrolment.neighbours: should be a multiple of 2"),
    ],
)
def test_bad_settings_are_refused(values, message):
    with pytest.raises(InputError, match=re.escape(message)):
        scenario(CARS).with_values(values)
