import numpy as np
import pandas as pd
import pytest
from scipy import stats

from environment.schema.distributions import Distribution
from environment.streams import Streams
from experiments import run
from tests.helpers import EVERYTHING, scenario


def test_draws_are_uniform_and_independent():
    draws = Streams(1).draws("group", 20_000)
    samples = [
        draws.uniform("a"),
        draws.uniform("a", 1),
        draws.uniform("b"),
        Streams(2).draws("group", 20_000).uniform("a"),
    ]
    samples.append(np.roll(samples[1], 1))
    assert all(stats.kstest(sample, "uniform").pvalue > 0.001 for sample in samples)
    assert np.abs(np.corrcoef(samples) - np.eye(5)).max() < 0.03


def test_distributions_have_the_stated_quantiles():
    shares = np.linspace(0.005, 0.995, 100)
    cut = Distribution(normal=(1, 2)).quantile(shares, 0, 4)
    np.testing.assert_allclose(cut, stats.truncnorm(-0.5, 1.5, 1, 2).ppf(shares))
    assert Distribution(uniform=(8, 16)).quantile(shares, 0, 99).mean() == pytest.approx(12)
    assert (Distribution(choice=(3.7, 11), weights=(1, 3)).quantile(shares, 0, 99) == 11).sum() == 75


def test_adding_a_group_does_not_reshuffle_the_others():
    alone = run(scenario()).households
    both = run(scenario().with_values({"households": {"first": EVERYTHING, "homes": EVERYTHING}})).households
    homes = both[both["group"] == "homes"].reset_index(drop=True)
    pd.testing.assert_frame_equal(homes.drop(columns="feeder"), alone.drop(columns="feeder"))
    assert not np.allclose(both["bill_eur"][:30], alone["bill_eur"])


def test_shares_are_exact_and_a_larger_one_keeps_the_owners():
    few, many = (run(scenario(days=1, households__homes__ev__share=share)).households for share in (0.2, 0.6))
    assert (few["has_ev"].sum(), many["has_ev"].sum()) == (6, 18)
    assert many["has_ev"][few["has_ev"]].all()
    assert (few["has_direct_heating"].sum(), few["has_heat_pump"].sum()) == (9, 15)
    assert not (few["has_direct_heating"] & few["has_heat_pump"]).any()
