"""The running account: no gain comes from the clock, or from a colder house."""

import numpy as np
import pytest

from agents import Strategy
from agents.behaviour import Behaviour
from tests.helpers import data_files, fared, record, scenario

KINDS = ["direct_heating", "heat_pump"]


@pytest.mark.parametrize("start", ["2021-01-20", "2021-04-10"])
@pytest.mark.parametrize(
    "heater",
    [
        {"direct_heating": {}},
        {"direct_heating": {"power_kw": 2.0}},
        {"heat_pump": {}},
        {"heat_pump": {"capacity_kw": 2.5}},
    ],
    ids=["direct", "too small", "pump", "pump with backup"],
)
def test_with_no_price_signal_a_house_heats_as_a_thermostat_does(heater, start):
    homes, (kind,) = {"count": 6, "contract": "fixed"} | heater, heater
    passive_kw, responsive_kw = (
        record(scenario(homes | {"behaviour": behaviour}, start=start, days=2), kind, "power_kw")[1]
        for behaviour in ("passive", "price_responsive")
    )
    assert passive_kw.mean() > 0.05
    np.testing.assert_allclose(responsive_kw, passive_kw, atol=1e-6)


def daily_saving_eur(folder, phase_h, building):
    """Over whole days, once the start is forgotten."""
    hours = np.arange(24 * 9)
    wave = 100 + 60 * np.sin((hours - phase_h) * 2 * np.pi / 24)
    data = data_files(folder, spot_price=wave, temperature=np.zeros(len(hours)))
    homes = {"count": 4, "direct_heating": {}, "building": {"gains": False} | building, "behaviour": "price_responsive"}
    model, power_kw = record(
        scenario(homes, days=8, data=data, forecasts__temperature_error_k=0), "direct_heating", "power_kw"
    )
    steady_kw = model.fleets["direct_heating"].loss_w_per_k * 21 / 1000
    price = model.households.import_price_eur_per_mwh(model.households.rows, 24)[0]
    return (np.tile(price, 4) @ (steady_kw - power_kw[-96:])).mean() / 4000


def test_a_daily_wave_saves_the_same_at_any_phase(tmp_path):
    savings = [daily_saving_eur(tmp_path / str(phase_h), phase_h, {}) for phase_h in (0, 3, 6, 17)]
    assert savings[0] > 0.5
    assert savings == pytest.approx([savings[0]] * 4, rel=0.02)


def test_households_that_mind_more_answer_less(tmp_path):
    savings = [daily_saving_eur(tmp_path, 0, {"discomfort_eur_per_degree_hour": cost}) for cost in (0.002, 0.03, 1.0)]
    assert savings[0] > 1.02 * savings[1] > 0
    assert savings[2] == pytest.approx(0, abs=1e-6)


class AlwaysCut(Strategy, name="test_always_cut"):
    def control(self, hour):
        self.aggregator.signal(-self.aggregator.pool.up.power_kw)


@pytest.mark.parametrize("strategy", ["none", "test_always_cut"])
def test_no_weeks_mean_falls_short(tmp_path, strategy):
    """Prices that only fall tempt a house to put heating off for ever, after a cheap spell has filled its account."""
    spot = np.concatenate([np.full(24, -150.0), np.linspace(2000, 0, 24 * 9)])
    homes = {"count": 6, "enrolled": 1.0, "heat_pump": {}, "behaviour": "price_responsive", "responsive_share": 0.5}
    settings = scenario(homes, days=10, data=data_files(tmp_path, "2021-01-10", spot_price=spot), start="2021-01-10")
    indoor_c = record(settings.with_values({"aggregator.strategy": strategy}), "heat_pump", "indoor_c")[1]
    weekly_c = np.lib.stride_tricks.sliding_window_view(indoor_c, 168, axis=0).mean(axis=2)
    assert 21 - 0.15 < weekly_c.min() < 21 - 0.05


def test_a_thermostat_makes_up_for_a_cut():
    homes = {"count": 3, "enrolled": 1.0, "override_probability": 0, "direct_heating": {}}
    cut = {"from_hour": 6, "first_day": 0, "every_days": 9}
    values = {"start": "2021-01-10", "days": 4, "aggregator": {"strategy": "interruption", "interruption": cut}}
    indoor_c = record(scenario(homes, **values), "direct_heating", "indoor_c")[1]
    assert indoor_c.min() < 20.5
    assert (indoor_c - 21).sum(axis=0) == pytest.approx(0, abs=0.02)


@pytest.mark.parametrize("strategy", ["balancing", "stacked", "coordination", "wind_following", "heating_band"])
def test_no_strategy_keeps_a_house_colder(strategy):
    values = {
        "start": "2021-01-10",
        "days": 5,
        "aggregator.strategy": strategy,
        "aggregator.wind_following.end_temperature": "free",
        "aggregator.heating_band": {"drawn_scenarios": 2, "scenarios": 2},
        "markets.balancing.minimum_bid_mw": 0,
        "dso.feeders.capacity_kw_per_household": 2.0,
        "dso.cable": {"wind_mw": 0.1, "other_load_peak_mw": 0.1, "loss_per_mw": 0.5},
    }
    homes = {
        "count": 6,
        "enrolled": 1.0,
        "direct_heating": {},
        "behaviour": "price_responsive",
        "responsive_share": 0.5,
    }
    houses = fared(scenario(homes).with_values(values))
    assert houses["heating_discomfort_eur"].min() > 0
    assert ((houses["mean_indoor_c"] - 21) * 5 * 24).min() > -12.5


def test_a_setback_of_the_users_own_draws_nothing_from_the_account():
    class Setback(Behaviour):
        def power_kw(self, heater):
            return heater.power_to_reach_kw(17.0 if heater.model.hour % 24 < 8 else 20.0)

    def set_back(model):
        model.fleets["heat_pump"].assign(model.fleets["heat_pump"].rows, Setback())

    settings = scenario({"count": 3, "heat_pump": {}}, start="2021-01-20")
    _, indoor_c, account_kh = record(settings, "heat_pump", "indoor_c", "account_kh", prepare=set_back)
    assert indoor_c[-1] == pytest.approx(20)
    assert np.abs(account_kh).max() < 1e-6


def test_an_offer_to_heat_more_covers_the_warmth_that_the_account_forgets(tmp_path):
    """Down-regulation for days on end fills the account, and what is bought beyond that is lost to the home."""
    spot = np.resize(40 + 30 * np.sin(np.arange(24) * np.pi / 12), 24 * 8)
    data = data_files(tmp_path, "2021-01-10", spot_price=spot, up_price=spot, down_price=spot - 30)
    homes = {"count": 6, "enrolled": 1.0, "direct_heating": {}, "behaviour": "price_responsive"}
    idle = scenario(homes, start="2021-01-10", days=8, data=data, markets__balancing__minimum_bid_mw=0)
    steered = idle.with_values({"aggregator": {"strategy": "balancing", "role": "independent", "bonus_share": 0}})
    before, after = (fared(settings).eval("net_eur - heating_discomfort_eur") for settings in (idle, steered))
    assert (after != before).all()
    assert (after - before).mean() > -0.3
