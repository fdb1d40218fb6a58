import numpy as np
import pytest
from scipy.sparse import csr_array

from agents.aggregator.book import best_bonus_share
from agents.households.enrolment import EnrolmentSettings, Experience, choose, social_ties
from environment.messages import Poll

ROW_OF_FOUR = csr_array(np.eye(4, k=1) + np.eye(4, k=-1))


@pytest.mark.parametrize("network", ["small_world", "random", "scale_free"])
def test_ties_are_mutual_seeded_and_as_many_as_asked(network):
    settings = EnrolmentSettings(network=network, neighbours=6)
    ties, same, other = (social_ties(300, settings, np.random.default_rng(seed)).toarray() for seed in (1, 1, 2))
    assert (ties == ties.T).all()
    assert not ties.diagonal().any()
    assert ties.sum() / 300 == pytest.approx(6, abs=0.1)
    assert (ties == same).all()
    assert (ties != other).any()
    closed_triples = np.trace(ties @ ties @ ties) / ((ties @ ties).sum() - ties.sum())
    assert (closed_triples > 0.3) == (network == "small_world")
    assert (ties.sum(axis=1).max() > 25) == (network == "scale_free")
    assert [social_ties(size, settings, np.random.default_rng(1)).sum() for size in (0, 1, 4)] == [0, 0, 12]


def test_word_of_mouth_reaches_neighbours_and_advertising_strangers():
    experience = Experience(1, ROW_OF_FOUR, np.full(4, 0.25), 0.5)
    experience.add(np.array([[0.5, 0.5, 0, 0]]), np.array([[10.0, 30, 0, 0]]), np.array([[1.0, 0, 0, 0]]))
    known, bonus, discomfort = experience.expected(np.zeros((1, 4), bool))
    assert known.tolist() == [[True, True, True, False]]
    assert bonus[0, :3] == pytest.approx([0.75 * 20 + 0.25 * 60, (0.75 * 60 + 0.125 * 20) / 0.875, 60])
    assert discomfort[0, [0, 2]] == pytest.approx([0.75 * 2, 0])
    known, bonus, _ = experience.expected(np.array([[False, False, False, True]]))
    assert known.all()
    assert bonus[0, 3] == pytest.approx(40)


def test_memory_fades():
    experience = Experience(1, csr_array((1, 1)), np.zeros(1), 0.5)
    for bonus_eur in (30.0, 0.0):
        experience.add(np.ones((1, 1)), np.full((1, 1), bonus_eur), np.zeros((1, 1)))
    assert experience.expected(np.zeros((1, 1), bool))[1].item() == pytest.approx(15 / 1.5)


def test_a_move_must_beat_the_inertia():
    surplus = np.array([[3, 1, -3, -1, 5, 5, -np.inf], [0, 0, -5, -5, 8, 6, 1]])
    current = np.array([-1, -1, 0, 0, 0, 0, 0])
    assert choose(surplus, current, np.full(7, 2.0)).tolist() == [0, -1, -1, 0, 1, 0, 1]


def test_the_best_share_against_a_straight_demand_is_the_monopolists():
    shares = np.arange(1, 101) / 100
    poll = Poll("households", "aggregator", shares, np.arange(1, 101) * 10)
    assert best_bonus_share(poll, 50.0, 0.0, 0.9) == 0.5
    # (1 - s)(50,000 s - 10,000) is highest at s = 0.6.
    assert best_bonus_share(poll, 50.0, 10_000.0, 0.9) == 0.6
    assert best_bonus_share(Poll("households", "aggregator", shares, np.zeros(100, int)), 50.0, 10.0, 0.3) == 0.3
