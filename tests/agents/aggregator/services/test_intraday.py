import json

import numpy as np
import pytest

from agents import Strategy
from agents.aggregator.services.intraday import IntradayStrategySettings, IntradayTrader
from environment.schema.errors import InputError
from experiments import Simulation, run
from tests.helpers import busy_scenario, data_files, scenario, wavy_prices

HOMES = {"count": 20, "behaviour": "price_responsive", "enrolled": 1.0, "override_probability": 0, "direct_heating": {}}


def trading(tmp_path, **values):
    data = data_files(tmp_path, **wavy_prices(96))
    lively = {"markets__intraday": {"premium_share": 1}, "forecasts__foresight": "perfect"}
    return scenario(HOMES, days=4, data=data, aggregator__strategy="intraday", **lively, **values)


def test_the_meters_show_what_was_sold_and_the_rest_is_reported_undelivered(tmp_path):
    hourly = run(trading(tmp_path), baseline=False).hourly
    sold, steered = hourly["aggregator_intraday_kwh"], hourly["steered_kwh"] - hourly["rebound_held_kwh"]
    assert sold.min() < -1 < 1 < sold.max()
    np.testing.assert_allclose(steered + np.sign(sold) * hourly["aggregator_undelivered_kwh"], sold, atol=1e-6)


@pytest.mark.parametrize("rule", ["one_price", "two_price"])
def test_an_independent_aggregators_book_agrees_with_the_ledger(tmp_path, rule):
    values = {"aggregator__role": "independent", "aggregator__bonus_share": 0, "markets__balancing__settlement": rule}
    model = Simulation(trading(tmp_path, **values))
    model.run_model()
    assert model.aggregator.book.gain_eur == pytest.approx(model.aggregator.cash_eur)
    assert model.aggregator.cash_eur > 1


def test_it_sells_nothing_that_another_service_holds(tmp_path):
    model = Simulation(trading(tmp_path))
    model.aggregator.strategy.promised_kw[-1.0] = 1e6
    model.run_model()
    assert model.hourly["aggregator_intraday_kwh"].min() == 0 < model.hourly["aggregator_intraday_kwh"].max()


def test_it_delivers_only_from_what_is_still_free(tmp_path):
    model = Simulation(trading(tmp_path))
    aggregator, bid = model.aggregator, model.aggregator.strategy.bid

    def greedy_first(hour):
        aggregator.signal(-aggregator.pool.up.power_kw)
        bid(hour)
        assert (aggregator.pool.asked_kw >= -aggregator.pool.up.power_kw - 1e-9).all()

    aggregator.strategy.bid = greedy_first
    model.run_model()
    sold = -model.hourly["aggregator_intraday_kwh"]
    assert sold.max() > 0
    np.testing.assert_allclose(model.hourly["aggregator_undelivered_kwh"][sold > 0], sold[sold > 0])


@pytest.mark.parametrize("role", ["retailer", "independent"])
def test_all_trades_enter_the_position_and_the_ledger(tmp_path, role):
    settings = busy_scenario(
        data=data_files(tmp_path, **wavy_prices(72)),
        markets__intraday={},
        aggregator__strategy="intraday",
        aggregator__role=role,
        large_consumers__mills={"count": 2, "load_mw": {"uniform": [0.1, 0.3]}},
    )
    results = run(settings, baseline=False)
    h, trades = results.hourly, results.ledger.query("item == 'intraday'")
    bought = h[["day_ahead_kwh", "intraday_kwh", "down_regulation_kwh", "imbalance_kwh"]].sum(axis=1)
    taken = h["load_kwh"] + h["large_consumer_kwh"] - h["production_kwh"]
    np.testing.assert_allclose(taken, bought - h["up_regulation_kwh"], atol=1e-8)
    signed = trades["energy_kwh"].where(trades["payee"] == "rest_of_system", -trades["energy_kwh"])
    assert signed.sum() == pytest.approx(h["intraday_kwh"].sum())
    assert {"aggregator", "retailer", "producers.wind", "producers.gas", "large_consumers.mills.1"} <= {
        *trades["payee"]
    }


def test_no_bid_depends_on_a_regulating_price_that_is_not_yet_known(tmp_path):
    def bids(folder, prices):
        values = {"markets__intraday": {}, "aggregator__strategy": "intraday", "trace": True, "days": 2}
        values |= {"producers__dam": None}  # regulation in the hour itself moves its reservoir, and so its next bid
        model = Simulation(busy_scenario(data=data_files(tmp_path / folder, **prices), **values))
        for _ in range(32):
            model.step()
        trace = model.post.trace().query("recipient == 'intraday'")
        return [json.loads(content) for content in trace["content"]]

    prices = wavy_prices(48)
    later = np.arange(48) >= 30
    assert bids("a", prices) == bids("b", prices | {"up_price": prices["up_price"] + 500 * later})


def test_the_strategy_needs_the_market():
    with pytest.raises(InputError, match=r"\[markets.intraday\]"):
        Simulation(scenario(aggregator__strategy="intraday"))


def test_a_strategy_that_holds_a_trader_sells_as_the_service_does(tmp_path):
    class Holder(Strategy, name="test_holds_a_trader"):
        def __init__(self, aggregator, settings):
            super().__init__(aggregator, settings)
            self.trader = IntradayTrader(aggregator, IntradayStrategySettings())

        def bid(self, step):
            self.trader.deliver(step)

        def review(self, step):
            self.trader.review(step)

    held, listed = (
        run(trading(tmp_path).with_values({"aggregator.strategy": name})) for name in (Holder.name, "intraday")
    )
    assert listed.hourly["steered_kwh"].any()
    assert held.hourly["load_kwh"].tolist() == pytest.approx(listed.hourly["load_kwh"].tolist())
