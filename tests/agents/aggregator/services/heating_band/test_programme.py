from dataclasses import replace

import numpy as np
import pytest

from agents.aggregator.services.heating_band import decomposition
from agents.aggregator.services.heating_band.programme import BandProgramme, HeatingLoad, Scenarios
from agents.devices.heating import building
from environment.programme import Programme

STEP = building.step_coefficients(*(np.array([v]) for v in (0.2, 60.0, True, 0.1, 6.0, 0.3)), 1.0)[:, 0]
RULES = ["one_price", "two_price"]


def one_hour(premiums, fixed_kw, probability, band_k=1.0, settlement="two_price"):
    """Heating plans 4 of its 10 kW, and a degree takes 2 kW. Spot is 50, and the margin 1."""
    scenarios = Scenarios(np.array(fixed_kw, float)[:, None], np.array(premiums, float)[:, None], np.array(probability))
    heating = HeatingLoad(np.array([4.0]), np.array([10.0]), np.array([2.0]), np.array([0.5, 0.4, 0.1, 0.9, 0.1]))
    prices, limits = (np.array([50.0]), np.array([51.0])), (np.zeros(1), np.array([13.0]))
    return BandProgramme(scenarios, heating, band_k, *prices, *limits, settlement, 0.001)


def random_day(seed, settlement, mean_spot=40.0, count=12, hours=14):
    rng = np.random.default_rng(seed)
    premiums = rng.choice([-1, 0, 1], (count, hours)) * rng.exponential(40, (count, hours))
    scenarios = Scenarios(rng.uniform(0.5, 1.5, (count, hours)), premiums, rng.dirichlet(np.ones(count)))
    cop = rng.uniform(2, 3, hours)
    carry = np.array([*STEP[[0, 1, 3, 4]], STEP[5] / STEP[2]])
    heating = HeatingLoad(rng.uniform(0, 3, hours), np.full(hours, 3.0), 1 / (STEP[2] * cop), carry)
    spot = rng.normal(mean_spot, 30, hours).round(-1)
    return BandProgramme(
        scenarios, heating, 1.0, spot, spot + 1, np.zeros(hours), np.full(hours, 4.5), settlement, 0.001
    )


@pytest.mark.parametrize(("up_probability", "purchase_kw"), [(0.3, 5.0), (0.4, 7.0)])
def test_without_the_band_it_buys_the_newsvendors_quantile(up_probability, purchase_kw):
    # Each kW from 5 to 7 saves 40 in the up scenario and loses 20 in the other: it pays above a chance of a third.
    decision = one_hour([40, -20], [3, 1], [up_probability, 1 - up_probability], band_k=0.0).solve()
    assert decision.purchase_kw == pytest.approx([purchase_kw])
    margin = 7 * up_probability + 5 * (1 - up_probability)
    imbalance = 2 * up_probability * 40.09 if purchase_kw == 5 else 2 * (1 - up_probability) * 20.03
    assert decision.objective_eur == pytest.approx((margin - imbalance) / 1000)


def test_it_buys_extra_to_sell_as_up_regulation():
    # From 2 kW above the plan to 2 kW below it, 4 kW can be sold at a premium of 100. If the hour is not
    # regulated, the 2 kW of surplus go back at spot less the spread of 0.05.
    decision = one_hour([100, 0], [1, 1], [0.5, 0.5]).solve()
    assert decision.purchase_kw == pytest.approx([7.0])
    assert decision.adjustment_kw[:, 0] == pytest.approx([2, 0])
    assert decision.regulation_kw[:, 0] == pytest.approx([-4, 0])
    up, calm = 3 * 51 - 7 * 50 + 4 * 150, 5 * 51 - 7 * 50 + 2 * 49.95
    assert decision.objective_eur == pytest.approx((up + calm) / 2 / 1000)


def test_it_buys_too_little_to_get_the_rest_as_down_regulation():
    decision = one_hour([-30], [1], [1.0]).solve()
    assert (decision.purchase_kw[0], decision.regulation_kw[0, 0]) == pytest.approx((3.0, 2.0))
    assert decision.objective_eur == pytest.approx((5 * 51 - 3 * 50 - 2 * 20) / 1000)


@pytest.mark.parametrize(("premium", "purchase_kw"), [(10, 13.0), (-10, 0.0)])
def test_under_one_price_only_the_physical_limit_bounds_the_purchase(premium, purchase_kw):
    assert one_hour([premium], [1], [1.0], 0.0, "one_price").solve().purchase_kw == pytest.approx([purchase_kw])


@pytest.mark.parametrize("settlement", RULES)
@pytest.mark.parametrize("mean_spot", [40.0, -20.0])
@pytest.mark.parametrize("seed", range(3))
def test_a_wider_band_never_earns_less(seed, mean_spot, settlement):
    programme = random_day(seed, settlement, mean_spot)
    none, narrow, wide = (replace(programme, band_k=k).solve().objective_eur for k in (0.0, 0.5, 1.0))
    assert none < narrow < wide


def test_both_trajectories_fill_the_band_of_the_real_building():
    programme = random_day(5, "two_price")
    decision = programme.solve()
    cop = 1 / (STEP[2] * programme.heating.kw_per_k)
    for change_kw in (decision.adjustment_kw, decision.adjustment_kw + decision.regulation_kw):
        air = mass = np.zeros(len(change_kw))
        seen = []
        for hour in range(change_kw.shape[1]):
            air, mass = building.next_temperatures_c(STEP, air, mass, 0.0, change_kw[:, hour] * cop[hour])
            seen.append(air)
        assert np.abs(seen).max() == pytest.approx(1.0, abs=1e-6)
        power_kw = programme.heating.planned_kw + change_kw
        assert -1e-6 <= power_kw.min() <= power_kw.max() <= 3 + 1e-6
    assert (decision.regulation_kw * programme.scenarios.premium_eur_per_mwh <= 1e-6).all()
    assert decision.regulation_kw[programme.scenarios.premium_eur_per_mwh == 0] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("settlement", "mean_spot", "count"), [("two_price", 40.0, 60), ("two_price", -20.0, 310), ("one_price", 40.0, 60)]
)
def test_solved_in_parts_it_has_the_optimum_of_the_whole(monkeypatch, settlement, mean_spot, count):
    programme = random_day(2, settlement, mean_spot, count, hours=5)
    with monkeypatch.context() as patch:
        patch.delattr(Programme, "solve")
        in_parts = programme.solve()
    monkeypatch.setattr(decomposition, "_MOST_ROUNDS", 1)  # so it stalls, and is solved whole
    whole = programme.solve()
    assert in_parts.objective_eur == pytest.approx(whole.objective_eur, abs=1e-7)
    assert in_parts.purchase_kw == pytest.approx(whole.purchase_kw, abs=1e-3)
    weight = programme.scenarios.probability[:, None] * programme.scenarios.premium_eur_per_mwh
    assert (weight * in_parts.regulation_kw).sum() == pytest.approx((weight * whole.regulation_kw).sum(), rel=0.01)


def test_an_unseen_first_hour_has_one_adjustment_and_one_bid_each_way():
    seen = random_day(1, "two_price", count=9, hours=2)
    unseen = replace(seen, first_hour_unseen=True).solve()
    direction = np.sign(seen.scenarios.premium_eur_per_mwh[:, 0])
    assert np.ptp(seen.solve().adjustment_kw[:, 0]) > 0.1
    assert np.ptp(unseen.adjustment_kw[:, 0]) < 1e-9
    assert all(np.ptp(unseen.regulation_kw[direction == way, 0]) < 1e-9 for way in set(direction))
