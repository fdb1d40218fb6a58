"""The pool keeps the only copy of the offers' arrays."""

import weakref

import numpy as np
import pytest

from agents.aggregator.pool import Pool
from environment.messages import Flexibility, Offer
from experiments import Simulation
from tests.helpers import EVERYTHING, scenario


def offer(sender, devices, steps=24):
    rng = np.random.default_rng(devices)
    up, down = (Flexibility(*rng.random((2, devices)), rng.random((devices, steps))) for _ in range(2))
    rows = 2 * np.arange(devices)
    return Offer(sender, "a", rows, rows + 1, rng.random(devices), up, down, f"{sender}'s use", rng.random(2))


def test_a_device_that_is_lent_offers_the_others_nothing():
    offers = [offer("pv", 2), offer("ev", 3)]
    pool = Pool(offers, np.zeros(6, bool), True)
    pool.lend("service", np.arange(5) == 0)
    assert pool.up.power_kw.tolist() == [0, *offers[1].up.power_kw[1:], *offers[0].up.power_kw]
    assert pool.at_gate_kw(1) == offers[0].at_gate_kw[1]


def test_a_rebound_of_another_length_is_refused():
    with pytest.raises(ValueError, match=r"pv offered a rebound of shape \(2, 1\), not \(2, 24\)"):
        Pool([offer("pv", 2, steps=1), offer("ev", 3)], np.zeros(6, bool), True)


def test_two_offers_from_one_fleet_are_refused():
    with pytest.raises(ValueError, match="one offer a step"):
        Pool([offer("ev", 3), offer("ev", 3)], np.zeros(6, bool), True)


def test_a_run_keeps_neither_the_fleets_offers_nor_the_last_pool_beside_the_new_one():
    homes = EVERYTHING | {"count": 3, "enrolled": 1}
    model = Simulation(scenario(homes, aggregator__strategy="balancing"))
    model.step()
    last_pool, offers, pool_lived = weakref.ref(model.aggregator.pool), [], []

    def note(message):
        offers.append(weakref.ref(message.up))
        pool_lived.append(last_pool() is not None)

    model.post.listen("aggregator", Offer, note)
    model.step()
    assert len(offers) > 3
    assert not any(pool_lived)
    assert [each() for each in offers] == [None] * len(offers)
