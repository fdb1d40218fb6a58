"""Each product under the real rules, against hand calculations. The battery has 5 kW and 8 usable kWh."""

import numpy as np
import pytest

from environment import Phase
from environment.markets.capacity import CapacityBid
from experiments import Simulation
from tests.helpers import data_files, scenario
from tests.reserve import paid_eur, watched, with_series

PRICES = {"fcr_n": 60.0, "fcr_d": 8.0, "fcr_d_down": 6.0, "mfrr_up": 30.0, "mfrr_down": 10.0}
STILL = dict.fromkeys(("fcr_n_up", "fcr_n_down", "fcr_d", "fcr_d_down"), 0.0)
RULES = {"export_credit_eur_per_mwh": 0, "independent_reserve": True, "market_size": "unlimited"}
THIRD_DAY = slice(48, 72)


def seller(
    tmp_path, products, start="2025-06-02", days=3, series=None, frequency=None, home=None, service=None, **values
):
    hours = np.ones(24 * days)
    flat = {"spot_price": 50, "up_price": 50, "down_price": 50} | {f"{name}_price": PRICES[name] for name in PRICES}
    data = data_files(tmp_path, start, **{name: hours * value for name, value in (flat | (series or {})).items()})
    battery = {"behaviour": "co_optimised", "efficiency": 1.0, "wear_eur_per_mwh": 1.0, "standby_w": 0}
    homes = {"count": 1, "enrolled": 1.0, "base_load_kwh_per_year": 0.0, "battery": battery} | (home or {})
    keys = {"area": "SE3", "start": start, "days": days, "data": data, "rules": RULES}
    keys |= {
        "aggregator": {"strategy": "frequency_reserve", "frequency_reserve": {"products": products} | (service or {})}
    }
    model = Simulation(scenario(homes, markets__reserve__minimum_bid_mw=0.0, **keys | values))
    steps = np.ones(model.calendar.steps)
    return with_series(
        model, **{f"{name}_activation": share * steps for name, share in (STILL | (frequency or {})).items()}
    )


def income_eur(model, product):
    ledger = model.ledger.table().query("item == @product + '_capacity' and payee == 'aggregator'")
    return ledger.loc[ledger["time"].isin(model.calendar.times[model.calendar.days[2].steps]), "amount_eur"].sum()


@pytest.mark.parametrize("minutes", [60, 15])
@pytest.mark.parametrize(
    "sold_kw",
    [
        {"fcr_n": 5 / 1.34},
        {"fcr_d": 5.0},
        {"fcr_d_down": 5.0},
        {"fcr_d": 5 / 1.2, "fcr_d_down": 5 / 1.2},
        {"mfrr_up": 5.0},
        {"mfrr_down": 5.0},
        {"mfrr_up": 5.0, "mfrr_down": 3.0},
    ],
    ids=" ".join,
)
def test_a_days_income_is_the_capacity_that_the_headroom_allows_times_the_price(tmp_path, sold_kw, minutes):
    model = seller(tmp_path, list(sold_kw), step_minutes=minutes)
    model.run_model()
    for product, power_kw in sold_kw.items():
        assert income_eur(model, product) == pytest.approx(24 * power_kw / 1000 * PRICES[product])
        assert model.hourly[f"{product}_delivered_kw"][THIRD_DAY] == pytest.approx(power_kw)


def test_at_the_first_gate_it_leaves_room_for_a_product_that_pays_more_at_the_second(tmp_path):
    model = seller(tmp_path, ["fcr_d", "fcr_d_down", "mfrr_up"], days=4, series={"fcr_d_down_price": 4})
    model.run_model()
    # 5 kW of mFRR up leave no upward power, and so not the 20% that FCR-D down needs of it either.
    sold_kw = [model.hourly[f"{name}_awarded_kw"][-24:].mean() for name in ("fcr_d", "fcr_d_down", "mfrr_up")]
    assert sold_kw == pytest.approx([0, 0, 5], abs=1e-6)


def test_danish_mfrr_keeps_its_power_free_both_ways(tmp_path):
    model = seller(tmp_path, ["mfrr_up", "mfrr_down"], area="DK2")
    model.run_model()
    assert (model.hourly["mfrr_up_awarded_kw"] + model.hourly["mfrr_down_awarded_kw"])[-24:] == pytest.approx(5)


def test_fcr_paid_as_bid_until_january_2024_and_the_marginal_price_since(tmp_path):
    model = seller(tmp_path, ["fcr_d"], start="2024-01-28", days=6)
    model.run_model()
    by_day = paid_eur(model, "tso", "aggregator", "fcr_d_capacity").reshape(6, 24).sum(axis=1) / (24 * 0.005)
    assert by_day[2:] == pytest.approx([0.9 * 8, 0.9 * 8, 8, 8])


def test_only_the_energy_of_fcr_n_is_paid(tmp_path):
    calls = {"fcr_n_up": 0.02, "fcr_d": 0.02}
    paid, unpaid = (seller(tmp_path, [name], series={"up_price": 70}, frequency=calls) for name in ("fcr_n", "fcr_d"))
    for model in (paid, unpaid):
        model.run_model()
    assert paid_eur(paid, "tso", "aggregator", "reserve_energy")[THIRD_DAY] == pytest.approx(0.02 * 5 / 1.34 * 0.07)
    assert "reserve_energy" not in set(unpaid.ledger.table()["item"])
    assert unpaid.hourly["battery_kwh"][0] == pytest.approx(-0.02 * 5)


@pytest.mark.parametrize(("checked", "is_whole"), [("at_start", True), ("always", False)])
def test_endurance_is_checked_when_delivery_begins_and_the_headroom_restores_the_content(tmp_path, checked, is_whole):
    swings = {"fcr_n_up": np.where(np.arange(72) % 4 == 1, 0.6, 0.0)}
    rules = {"fcr_n": {"endurance_checked": checked}, "export_credit_eur_per_mwh": 0}
    model, stored = watched(seller(tmp_path, ["fcr_n"], frequency=swings, rules=rules), "stored_kwh")
    assert (model.tso.reserve.short_hours(THIRD_DAY) == 0) == is_whole
    if is_whole:
        assert stored[25:28, 0] == pytest.approx([5 - 0.6 * 5 / 1.34, 5 - 0.6 * 5 / 1.34 + 5 - 5 / 1.34, 5], abs=0.27)


def test_a_battery_that_runs_empty_is_fined_and_stays_within_its_limits(tmp_path):
    model, stored = watched(seller(tmp_path, ["fcr_n"], frequency={"fcr_n_up": 1.0}), "stored_kwh")
    assert stored.min() == pytest.approx(1.0, abs=1e-6)
    assert paid_eur(model, "aggregator", "tso", "fcr_n_penalty")[THIRD_DAY].sum() > income_eur(model, "fcr_n") / 2


@pytest.mark.parametrize("role", ["retailer", "independent"])
def test_an_award_of_mfrr_obliges_an_energy_bid_that_is_paid_on_top(tmp_path, role):
    up_price = np.where(np.arange(72) == 30, 900.0, 50.0)
    model = seller(tmp_path, ["mfrr_up"], series={"up_price": up_price}, aggregator__role=role)
    model.run_model()
    assert paid_eur(model, "tso", "aggregator", "balancing").tolist() == pytest.approx((up_price == 900) * 0.005 * 900)
    assert model.hourly["battery_kwh"][30] == pytest.approx(-5) == model.hourly["steered_kwh"][30]
    # A cycle costs the home the import price, less the export price, and wear both ways.
    cycle = (50 + 5 + 40 + 39.7) * 1.25 - 48 + 2
    assert model.households.paid_eur["compensation"] == pytest.approx(-0.005 * cycle, rel=0.01)
    if role == "independent":
        assert paid_eur(model, "aggregator", "tso", "imbalance") == pytest.approx(0, abs=1e-9)


def test_bids_close_before_the_days_spot_prices_are_known(tmp_path):
    def sold_kw(swing, **rules):
        spot = 50 + np.where(np.arange(72) >= 48, swing * (np.arange(72) % 24 >= 12), 0)
        prices = dict.fromkeys(("spot_price", "up_price", "down_price"), spot)
        model = seller(tmp_path, ["fcr_d", "mfrr_down"], series=prices, rules=rules)
        model.run_model()
        return model.aggregator.strategy.sold_kw.tolist()

    evening = {name: {"gate": "evening"} for name in ("fcr_d", "mfrr_down")}
    assert sold_kw(2000) == sold_kw(0)
    assert sold_kw(2000, **evening) != sold_kw(0, **evening)


def test_mfrr_cannot_be_bid_after_its_gate(tmp_path):
    model = seller(tmp_path, ["fcr_n"])
    capacity_kw = np.zeros((5, 1, 24))
    capacity_kw[3] = 1000.0
    bid = CapacityBid("late", "reserve", model.calendar.days[0], capacity_kw, np.ones((5, 24)))
    model.clock.every_day(Phase.RESERVE_BIDS, "late", lambda _: model.post.send(bid))
    with pytest.raises(ValueError, match="mfrr_up is sold in the morning"):
        model.step()


@pytest.mark.parametrize(
    ("area", "start", "product"), [("DK1", "2025-06-02", "fcr_n"), ("SE3", "2021-06-02", "fcr_d_down")]
)
def test_what_is_not_bought_is_not_sold(tmp_path, area, start, product):
    model = seller(tmp_path, [product], start, area=area)
    model.run_model()
    assert not model.ledger.table()["item"].str.endswith("_capacity").any()
    assert f"{product} is not bought in {area}" in " ".join(model.notices)


def test_finland_turns_away_an_fcr_d_bid_that_sweden_takes(tmp_path):
    def sold_kw(area):
        model = seller(tmp_path, ["fcr_d"], area=area)
        model = Simulation(model.settings.with_values({"markets.reserve": {}, "markets.real_homes_per_home": 40}))
        model.run_model()
        return model.hourly["fcr_d_awarded_kw"].max()

    assert (sold_kw("SE3"), sold_kw("FI")) == (pytest.approx(5), 0)


def test_no_room_is_kept_for_a_product_whose_minimum_bid_is_out_of_reach(tmp_path):
    settings = seller(tmp_path, ["fcr_d", "mfrr_up"]).settings
    model = Simulation(settings.with_values({"markets.reserve": {}, "markets.real_homes_per_home": 40}))
    model.run_model()
    assert income_eur(model, "fcr_d") == pytest.approx(24 * 0.005 * 8)
    assert "too small for the minimum bid of mfrr_up, 25 kW" in " ".join(model.notices)


def test_a_behaviour_that_cannot_sell_a_product_says_so(tmp_path):
    model = seller(tmp_path, ["mfrr_up"], home={"battery": {"behaviour": "peak_and_reserve"}})
    model.step()
    assert "Batteries with the behaviour peak_and_reserve sell only fcr_n and fcr_d." in model.notices


def cars(tmp_path, products, days=6, **keys):
    """Ten cars that charge at 2 kW from 20 to 24, and leave at 07."""
    car = {"charger_kw": 2.0, "efficiency": 1.0, "energy_kwh_per_day": 8.0, "arrival_hour": 20, "departure_hour": 7}
    home = {"count": 10, "battery": None, "ev": car, "override_probability": 0.0}
    return seller(tmp_path, products, days=days, home=home, service={"devices": ["ev"]}, **keys)


def test_cars_sell_the_power_that_they_can_put_off_and_deliver_it(tmp_path):
    up_price = np.where(np.arange(144) == 4 * 24 + 21, 900.0, 50.0)
    model = cars(tmp_path, ["mfrr_up"], series={"up_price": up_price})
    model.run_model()
    day = model.hourly["mfrr_up_awarded_kw"].reshape(6, 24)
    assert not day[:3].any()
    assert day[4].tolist() == pytest.approx([0] * 20 + [20] * 4)
    assert (model.hourly["ev_kwh"][4 * 24 + 21], model.hourly["up_regulation_kwh"].sum()) == pytest.approx((0, 20))
    assert model.tso.reserve.short_hours() == 0
    assert model.fleets["ev"].missing_kwh.sum() == 0


def test_cars_that_stay_away_leave_the_seller_with_a_fine(tmp_path):
    model = cars(tmp_path, ["mfrr_up"])
    while model.hour < 5 * 24 + 12:
        model.step()
    for car in model.fleets["ev"].agents[:4]:
        car.remove()
    model.run_model()
    assert paid_eur(model, "aggregator", "tso", "mfrr_up_penalty")[-4:] == pytest.approx(2 * 30 * 0.008)
