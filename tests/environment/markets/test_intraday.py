"""The intraday market in ordinary scenarios."""

import numpy as np
import pytest

from environment.clock import Phase
from environment.markets.intraday import estimate_demand
from environment.messages import Bid
from environment.schema.errors import InputError
from experiments import Scenario, Simulation, run
from tests.helpers import data_files, scenario


def market(tmp_path, prices, intraday=None, **values):
    table = {"start": "2021-03-01", "days": len(prices["spot_price"]) // 24, "markets.intraday": intraday or {}}
    return Scenario().with_values(table | {"data": data_files(tmp_path, **prices)} | values)


def steady(premium, hours=24):
    spot = np.full(hours, 40.0)
    return {"spot_price": spot, "up_price": spot + max(premium, 0), "down_price": spot + min(premium, 0)}


def bidding(model, orders):
    """Let the plant `one` bid (hour, volume, limit) before the hours that are the keys of `orders`."""

    def bid(now):
        if now in orders:
            model.post.send(Bid("producers.one", "intraday", *(np.array([value]) for value in orders[now])))

    model.clock.every_hour(Phase.INTRADAY_BIDS, "test", bid)
    return model


IDLE_PLANT = {"kind": "thermal", "capacity_mw": 50, "marginal_cost_eur_per_mwh": 900, "intraday": False}


def test_it_is_off_unless_asked_for():
    assert "intraday_kwh" not in run(scenario({"count": 1}, days=1)).hourly


def test_quotes_have_a_spread_and_a_depth_that_is_used_up_over_the_auctions(tmp_path):
    rules = {"spread_eur_per_mwh": 4, "slope_eur_per_mwh_per_mw": 1, "depth_mw": 10, "fee_eur_per_mwh": 0.5}
    settings = market(tmp_path, steady(30), rules, **{"producers.one": IDLE_PLANT, "forecasts.foresight": "perfect"})
    model = bidding(Simulation(settings), {2: (5, -6.0, 0.0), 4: (5, -6.0, 1.0)})
    model.run_model()
    ledger = model.ledger.table().set_index("item")
    # The middle is 40 + 30 / 2. The first 6 MWh fetch 55 - 2 - 6; only 4 more fit, at the seller's own limit.
    assert ledger.loc["intraday", ["energy_kwh", "amount_eur"]].tolist() == pytest.approx([10_000, 6 * 47 + 4 * 1])
    assert ledger.loc["intraday_fee", "amount_eur"] == pytest.approx(5)
    assert ledger.loc["intraday", "time"] == model.calendar.times[5]
    assert model.positions.net_mwh("producers.one", 5) == pytest.approx(-10)


def test_trade_closes_an_hour_before_delivery(tmp_path):
    model = bidding(Simulation(market(tmp_path, steady(0), **{"producers.one": IDLE_PLANT})), {3: (3, -1.0, 0.0)})
    with pytest.raises(ValueError, match="takes bids for step 4 or later"):
        model.run_model()


def test_wind_trades_away_most_of_its_error(tmp_path):
    on = market(tmp_path, steady(0, 240), **{"producers.wind": {"kind": "wind", "capacity_mw": 3}})
    traded, left = (run(each).hourly for each in (on, on.with_values({"producers.wind.intraday": False})))
    np.testing.assert_allclose(traded["production_kwh"], left["production_kwh"])
    np.testing.assert_allclose(traded["imbalance_kwh"] + traded["intraday_kwh"], left["imbalance_kwh"], atol=1e-8)
    # The error grows with the root of the lead time: one hour against about 24.
    assert 0.1 < traded["imbalance_kwh"].abs().sum() / left["imbalance_kwh"].abs().sum() < 0.3


def test_a_large_consumer_sells_until_its_marginal_cost_meets_the_price(tmp_path):
    rules = {"slope_eur_per_mwh_per_mw": 0, "fee_eur_per_mwh": 1}
    mill = {"load_mw": 10, "flexible_share": 0.4, "cost_eur_per_mwh2": 10, "fixed_cost_eur_per_h": 3}
    results = run(
        market(tmp_path, steady(24), rules, **{"large_consumers.mill": mill, "forecasts.foresight": "perfect"})
    )
    # The bid is 40 + 12 - 1, which after the fee is 10 over the energy's value: 1 MWh.
    assert results.hourly["large_consumer_kwh"].tolist() == pytest.approx([10_000] + [9000] * 23)
    np.testing.assert_allclose(results.hourly["imbalance_kwh"], 0, atol=1e-8)
    assert results.actors["cash_eur"]["large_consumers.mill.0"] == pytest.approx(-24 * 400 + 23 * (50 - 45 - 3))


def test_the_demand_curve_is_estimated_as_in_the_thesis():
    assert estimate_demand(27.2, 22.5, 25) == pytest.approx((27.2, 0.188))
    assert estimate_demand(42.7, 32, 259) == pytest.approx((42.7, 0.0413), abs=5e-5)
    with pytest.raises(InputError, match="No falling demand curve"):
        estimate_demand(27, 27, 20)


@pytest.mark.parametrize(
    ("rules", "blamed"),
    [
        ({"demand_intercept_eur_per_mwh": [40]}, "one slope for each"),
        ({"demand_intercept_eur_per_mwh": [40], "demand_slope_eur_per_mwh2": [1], "depth_mw": 5}, "depth_mw"),
    ],
)
def test_keys_that_would_do_nothing_are_refused(rules, blamed):
    with pytest.raises(InputError, match=blamed):
        scenario(markets__intraday=rules)
