from dataclasses import replace

import numpy as np
import pytest

from environment import Phase
from environment.markets.capacity import FCR_D, FCR_N, CapacityAward, CapacityBid
from environment.markets.reserve import RESERVE
from environment.schema.errors import InputError
from experiments import Scenario, Simulation
from tests.helpers import scenario
from tests.reserve import with_series


def auction(orders, product=FCR_N, days_late=0, own_rules=None, **rules):
    """Sellers' orders of MW and price for one hour, against others at 40 (FCR-N) and 10 (FCR-D). None delivers."""
    model = Simulation(scenario({"count": 1}, days=1, markets__reserve=rules, **own_rules or {}))
    with_series(model, fcr_n_price=40.0, fcr_d_price=10.0)
    awards = {}

    def bid(day):
        for seller, (mw, price) in orders.items():
            capacity_kw = np.zeros((5, 1, 24))
            capacity_kw[product, 0, 5] = 1000 * mw
            bid_day = replace(day, start=day.start + 24 * days_late, stop=day.stop + 24 * days_late)
            model.post.send(CapacityBid(seller, RESERVE, bid_day, capacity_kw, np.full((5, 24), price)))

    def note(award):
        awards[award.recipient] = award.capacity_kw[product, 0, 5] / 1000, award.price_eur_per_mw[product, 5]

    for seller in orders:
        model.ledger.open(seller)
        model.positions.set_limits(seller, 0, 0)
        model.post.listen(seller, CapacityAward, note)
    model.clock.every_day(Phase.RESERVE_BIDS, "test", bid)
    model.run_model()
    return model, awards


def test_small_and_dear_bids_are_turned_away_and_the_rest_get_the_marginal_price():
    model, awards = auction({"small": (0.099, 0.0), "fit": (0.1, 30.0), "dear": (1.0, 41.0)})
    assert awards == {"small": (0, 40), "fit": (0.1, 40), "dear": (0, 40)}
    figures = model.reporters["reserve"]()
    assert (figures["large_enough_bid_share"], figures["accepted_bid_share"]) == pytest.approx((2 / 3, 1 / 3))


def test_a_rounding_error_does_not_count_as_a_bid():
    model, _ = auction({"noise": (0.3 - 0.1 * 3 + 1e-16, 0.0), "fit": (0.1, 30.0)})
    assert model.reporters["reserve"]()["accepted_bid_share"] == 1


def test_pay_as_bid_pays_what_was_asked_and_the_penalty_follows_the_marginal_price():
    model, awards = auction({"a": (2.0, 7.0)}, FCR_D, pricing="pay_as_bid", penalty_factor=3.0)
    assert awards == {"a": (2, 7)}
    assert model.ledger.cash_eur["a"] == pytest.approx(2 * 7 - 3 * 2 * 10)


@pytest.mark.parametrize(
    ("orders", "rules", "sold", "price"),
    [
        ({"a": (5.0, 0.0)}, {"slope_eur_per_mw_per_mw": 2.0}, [5], 30),
        ({"a": (30.0, 0.0), "b": (10.0, 0.0)}, {"slope_eur_per_mw_per_mw": 2.0}, [15, 5], 0),
        ({"a": (5.0, 0.0), "b": (10.0, 24.0)}, {"slope_eur_per_mw_per_mw": 2.0}, [5, 3], 24),
        ({"a": (5.0, 3.0), "b": (10.0, 8.0)}, {"max_purchase_mw": 6.0}, [5, 1], 8),
    ],
)
def test_the_market_saturates(orders, rules, sold, price):
    model, awards = auction(orders, **rules)
    assert [mw for mw, _ in awards.values()] == pytest.approx(sold)
    assert model.hourly["fcr_n_price_eur_per_mw"][4:6] == pytest.approx([40, price])


@pytest.mark.parametrize(
    ("mw", "rivals_mw", "sold", "price"),
    [
        (50.0, 0.0, 50, 40 - 34 / 4),
        (50.0, {"fcr_n": 50.0}, 50, 40 - 34 / 2),
        (50.0, {"fcr_d": 50.0}, 50, 40 - 34 / 4),
        (50.0, 100.0, 50, 40 - 34 * (50 + 21) / 200),
        (50.0, {"fcr_n": 900.0}, 50, 6),
        (500.0, 0.0, 200, 6),
    ],
)
def test_the_others_ask_from_the_historical_price_down_to_the_floor(mw, rivals_mw, sold, price):
    sized = {"rules__market_size": "real", "rules__fcr_n__volume_mw": 200.0}
    model, awards = auction({"a": (mw, 0.0)}, own_rules=sized, rivals_mw=rivals_mw)
    assert awards["a"] == pytest.approx((sold, price))
    with_rivals_alone = model.hourly["fcr_n_price_eur_per_mw"][0]
    assert model.reporters["reserve"]()["tso_saving_eur"] == pytest.approx(200 * (with_rivals_alone - price))


@pytest.mark.parametrize("rivals_mw", [-1, True, {"fcr_d": -2}, {"afrr": 5}])
def test_rivals_are_megawatts_of_known_products(rivals_mw):
    with pytest.raises(InputError, match="rivals_mw: should be 0 or more MW"):
        scenario(markets__reserve__rivals_mw=rivals_mw)


def test_the_batteries_of_2025_take_the_prices_of_early_2024_to_those_of_2025(shared):
    """The floor was fitted on FCR-D. FCR-N was not fitted, and was at 20.3 EUR/MW a year later."""
    file = {"file": str(shared / "data/se_market_size/mimer_fcr_2024.csv"), "timezone": "Europe/Stockholm"}
    values = {"area": "SE3", "start": "2024-01-01", "days": 60, "markets.reserve.rivals_mw": 600}
    model = Simulation(Scenario().with_values(values | {"data": {"fcr_n_price": file, "fcr_d_price": file}}))
    (market := model.tso.reserve).expect()
    market.open()
    assert market.others[FCR_D].historical_eur_per_mw.mean() > 15
    assert market.price_eur_per_mw[FCR_D].mean() == pytest.approx(6.1, rel=0.1)
    assert market.price_eur_per_mw[FCR_N].mean() == pytest.approx(20.3, rel=0.35)


def test_a_bid_for_another_day_or_below_zero_is_refused():
    with pytest.raises(ValueError, match="hours 0 to 23"):
        auction({"a": (1.0, 0.0)}, days_late=1)
    with pytest.raises(ValueError, match="negative or not a number"):
        auction({"a": (-1.0, 0.0)})
