"""Several services over one pool and one book."""

import tomllib

import numpy as np
import pytest

from agents import Service, Strategy
from agents.aggregator.pool import Pool
from agents.aggregator.service import SERVICES
from environment import InputError, Offer
from environment.messages import Flexibility
from experiments import Scenario, Simulation, run
from tests.helpers import data_files, scenario, wavy_prices
from tests.pinned import cases

HEATERS = {"count": 8, "enrolled": 1.0, "override_probability": 0.0, "direct_heating": {}}


class Greedy(Strategy, name="test_greedy"):
    """Bids a share of all that is offered, as if it were alone."""

    def bid(self, hour):
        power_kw = 0.6 * self.aggregator.pool.up.power_kw.sum()
        self.aggregator.bid_balancing(np.array([-power_kw]), np.array([self.model.prices.spot_at(hour)]))

    def control(self, hour):
        room_kw = self.aggregator.pool.up.power_kw
        if self.aggregator.awarded_kw:
            self.aggregator.signal(self.aggregator.awarded_kw * room_kw / room_kw.sum())


class Nosy(Service, name="test_nosy"):
    pass


def finished(settings):
    model = Simulation(settings)
    model.run_model()
    return model


@pytest.mark.parametrize(
    ("case", "services"),
    [
        ("stacked", ["balancing", "intraday", "day_ahead", "relief", "reserve"]),
        ("balancing", ["balancing"]),
        ("wind_following", ["wind_following"]),
    ],
)
def test_a_strategy_is_a_preset_list_of_services(case, services):
    preset = cases.scenario_of(case).with_values({"days": 3})
    listed = preset.with_values({"aggregator.services": services})
    assert listed.aggregator.strategy == "none"
    assert cases.totals(listed) == cases.totals(preset)


@pytest.mark.parametrize("order", [1, -1])
def test_a_users_strategy_shares_the_pool_and_no_kilowatt_is_sold_twice(tmp_path, order):
    services = ["test_greedy", "balancing"][::order]
    aggregator = {"services": services, "role": "independent", "bonus_share": 0.0}
    data = data_files(tmp_path, **wavy_prices(72))
    model = finished(scenario(HEATERS, aggregator=aggregator, data=data, markets__balancing__minimum_bid_mw=0))
    hourly = model.hourly
    assert (hourly["up_regulation_kwh"] <= hourly["offered_up_kwh"] + 1e-6).all()
    np.testing.assert_allclose(
        hourly["steered_kwh"] - hourly["rebound_held_kwh"],
        hourly["down_regulation_kwh"] - hourly["up_regulation_kwh"],
        atol=1e-6,
    )
    assert hourly[f"signalled_{services[0]}_kwh"].min() < -1
    assert order < 0 or hourly["signalled_balancing_kwh"].min() < -1
    assert model.aggregator.book.gain_eur == pytest.approx(model.aggregator.cash_eur)


@pytest.mark.parametrize("compensates", [True, False])
@pytest.mark.parametrize(
    ("case", "more"),
    [
        ("wind_following", ["balancing", "relief"]),
        ("storage_bidding", ["balancing"]),
        ("load_shifting", ["balancing", "coordination"]),
        ("stacked", ["interruption"]),
    ],
)
def test_new_combinations_all_act_and_an_independents_book_is_its_cash(case, more, compensates):
    terms = {"services": [case, *more], "role": "independent", "compensates_retailer": compensates, "bonus_share": 0}
    values = {f"aggregator.{key}": value for key, value in terms.items()}
    model = finished(cases.scenario_of(case).with_values(values | {"dso.feeders.capacity_kw_per_household": 2.0}))
    assert all(model.hourly[f"signalled_{name}_kwh"].any() for name in {case, *more} - {"stacked"})
    assert model.aggregator.book.gain_eur == pytest.approx(model.aggregator.cash_eur, abs=1e-6)


def test_devices_lent_to_one_service_are_left_to_it():
    alone = cases.scenario_of("wind_following").with_values({"households.responsive.enrolled": 0.0})
    for device in ("battery", "appliances"):
        alone = alone.with_values({f"households.passive.{device}": None})
    both = finished(alone.with_values({"aggregator.services": ["balancing", "wind_following"]}))
    assert both.hourly["load_kwh"] == pytest.approx(finished(alone).hourly["load_kwh"])
    assert np.abs(both.hourly["steered_kwh"]).sum() > 10


def test_the_pool_refuses_what_is_taken_held_or_barred():
    room = Flexibility(np.full(4, 2.0), np.zeros(4), np.zeros((4, 24)))
    pool = Pool([Offer("ev", "a", np.arange(4), np.arange(4), np.full(4, 2.0), room, room)], np.zeros(4, bool), True)
    pool.grant(pool.claim("first"), np.array([-1.5, 0, 0, 0]))
    pool.hold("first", -1.0, np.array([0, 0.5, 0, 0]))
    pool.bar(-1.0, np.arange(4) == 2)
    assert pool.grant(pool.claim("second"), np.full(4, -2.0)).tolist() == [-0.5, -1.5, 0, -2]
    assert pool.grant(pool.claim("third"), np.ones(4)).tolist() == [0, 0, 1, 0], "no device is moved both ways"


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"services": ["heating_band", "balancing"]}, "heating_band cannot be combined with balancing: its programme"),
        ({"services": ["reserve", "frequency_reserve"]}, "sell the same thing"),
        ({"services": ["stacked", "balancing"]}, "sell the same thing"),
        ({"services": ["balancing", "balancing"]}, "sell the same thing"),
        ({"services": ["intraday"]}, r"no \[markets.intraday\]"),
        ({"services": ["day_ahead"], "role": "independent"}, "buys no energy"),
        ({"services": ["balancing"], "strategy": "intraday"}, "Remove one of the two"),
        ({"services": ["balanceing"]}, "Did you mean 'balancing'.*--plugin"),
        ({"services": "balancing"}, "should be a list"),
    ],
)
def test_a_combination_that_cannot_work_is_refused_with_its_reason(keys, reason):
    with pytest.raises(InputError, match=rf"aggregator\.services: .*{reason}"):
        Simulation(scenario(HEATERS, aggregator=keys))


def test_the_baseline_is_idle_and_the_result_folder_repeats_the_run():
    values = {"aggregator__services": ["relief", "balancing"], "markets__balancing__minimum_bid_mw": 0}
    results = run(scenario(HEATERS, aggregator__balancing__margin_eur_per_mwh=1.0, **values))
    assert results.summary["strategy"] == "relief + balancing"
    assert results.hourly["steered_kwh"].any()
    assert not results.baseline_hourly["steered_kwh"].any()
    table = tomllib.loads(results.scenario_toml)
    assert "strategy" not in table["aggregator"]
    assert run(Scenario.model_validate(table)).summary == results.summary


def test_a_service_is_handed_no_other_agent():
    model = Simulation(scenario(aggregator={"services": ["test_nosy"], "role": "independent"}))
    others = [model.households, *model.fleets.values(), model.retailer, model.tso, model.dso]
    assert not [name for name, value in vars(model.aggregator).items() if any(value is other for other in others)]
    assert type(model.aggregator.strategy) is SERVICES["test_nosy"]
