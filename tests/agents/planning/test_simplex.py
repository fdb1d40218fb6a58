"""The kernel against HiGHS."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.optimize import linprog

from agents.devices.battery.planner import plan_cost, storage_costs
from agents.devices.heating.building import heat_response_k_per_kw, look_ahead, step_coefficients
from agents.planning.highs import HighsHouse, column_costs
from agents.planning.problems import HeatingProblem, StorageProblem

HOUSES = 120


def random_houses(case, seed):
    rng = np.random.default_rng(seed)

    def each(low, high):
        return rng.uniform(low, high, HOUSES)

    two = rng.random(HOUSES) < 0.6
    step = step_coefficients(each(0.05, 0.3), each(10, 250), two, each(0.02, 0.5), each(2, 20), each(0, 1), 1.0)
    setpoint, band = each(19, 22), each(0.5, 3)
    outdoor = {"heat_wave": 28.0, "small_heater": -25.0}.get(case, rng.uniform(-10, 12)) + 4 * rng.normal(size=24)
    price = rng.uniform(20, 400, (HOUSES, 24))
    if case == "negative":
        price -= 250
    if case == "degenerate":
        price = rng.choice([0.0, 50.0, 50.0], (HOUSES, 24)) * (rng.random((HOUSES, 1)) < 0.8)
        price[::3], outdoor, band = 50.0, np.full(24, 5.0), band * (rng.random(HOUSES) < 0.6)
    start = setpoint + band * (0 if case == "degenerate" else each(-1.3, 1.3))
    outlook = look_ahead(step, start, start - 0.3, setpoint, np.full(HOUSES, np.inf), outdoor, np.zeros((HOUSES, 24)))
    block = (np.arange(24) + rng.integers(12)) // 12
    sums = setpoint[:, None] * np.bincount(block, minlength=3)
    sums[:, 0] += 0 if case == "degenerate" else each(-4, 4)
    pump = (rng.random(HOUSES) < 0.5)[:, None]
    size = 0.3 if case == "small_heater" else 1.0
    return HeatingProblem(
        response_k_per_kw=heat_response_k_per_kw(step),
        free_c=outlook.free_c,
        floor_c=setpoint - band,
        ceiling_c=np.repeat((setpoint + band)[:, None], 24, axis=1),
        block=block,
        block_sum_c=sums,
        price_eur_per_mwh=price,
        cop=np.where(pump, np.maximum(3 + 0.07 * outdoor, 1), 1.0),
        compressor_kw=size * each(3, 12)[:, None] * np.where(pump, 0.8 + 0.01 * outdoor, 1.0),
        backup_kw=size * pump[:, 0] * each(0, 8),
        shift_limit_eur_per_mwh=np.zeros(HOUSES),
    )


def cost_and_penalty(problem, house, heat):
    """Recomputed from the heat alone, so that neither solver's own account is trusted."""
    air = problem.free_c[house] + toeplitz(problem.response_k_per_kw[house], np.zeros(24)) @ heat
    pumped = np.minimum(heat, problem.compressor_kw[house])
    short = problem.block_sum_c[house] - np.bincount(problem.block, air, 3)
    broken = np.concatenate([problem.floor_c[house] - air, air - problem.ceiling_c[house], short])
    costs = column_costs(problem, house)
    return costs[:48] @ np.concatenate([pumped, heat - pumped]), costs[48:] @ np.where(broken > 1e-8, broken, 0)


def highs_heat(problem, house):
    solver = HighsHouse()
    solver.highs.setOptionValue("primal_feasibility_tolerance", 1e-9)
    solver.load(problem, house)
    solver.run()
    return solver.heat_kw()


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("case", ["ordinary", "negative", "degenerate", "heat_wave", "small_heater"])
def test_heating_objective_equals_highs(case, seed):
    problem = random_houses(case, seed)
    plans = problem.solve()[0]
    assert (plans >= 0).all()
    assert (plans <= problem.compressor_kw + problem.backup_kw[:, None] + 1e-12).all()
    ours = np.array([cost_and_penalty(problem, house, plans[house]) for house in range(HOUSES)])
    theirs = np.array([cost_and_penalty(problem, house, highs_heat(problem, house)) for house in range(HOUSES)])
    np.testing.assert_allclose(ours.sum(axis=1), theirs.sum(axis=1), rtol=1e-6, atol=1e-6)
    # A large penalty must not hide a wrong bill.
    np.testing.assert_allclose(ours[:, 0], theirs[:, 0], rtol=1e-6, atol=1e-4)
    if case in ("heat_wave", "small_heater"):
        assert (ours[:, 1] > 0).mean() > 0.5


def test_penalties_give_the_optimum_of_the_programme_with_hard_limits():
    problem = random_houses("ordinary", 3)
    plans, feasible = problem.solve()[0], 0
    for house in range(HOUSES):
        effect = np.tile(toeplitz(problem.response_k_per_kw[house], np.zeros(24)), 2)
        free, price = problem.free_c[house], problem.price_eur_per_mwh[house]
        sums = (problem.block == np.arange(3)[:, None]) * 1.0
        room = [
            problem.ceiling_c[house] - free,
            free - problem.floor_c[house],
            sums @ free - problem.block_sum_c[house],
        ]
        most = [*problem.compressor_kw[house], *[problem.backup_kw[house]] * 24]
        hard = linprog(
            np.concatenate([price / problem.cop[house], price]),
            np.vstack([effect, -effect, -sums @ effect]),
            np.concatenate(room),
            bounds=[(0, limit) for limit in most],
        )
        if hard.success:
            feasible += 1
            assert cost_and_penalty(problem, house, plans[house]) == pytest.approx((hard.fun, 0), rel=1e-6)
    assert feasible > HOUSES / 3


@pytest.mark.parametrize("case", ["ordinary", "degenerate", "small_heater"])
def test_offered_plans_are_optimal_at_the_changed_first_price(case):
    problem = random_houses(case, 4)
    price = problem.price_eur_per_mwh + 100
    price[:, 23] = 700  # the same dearest hour, so the same penalties, in all three
    problem = replace(problem, price_eur_per_mwh=price)
    plans = replace(problem, shift_limit_eur_per_mwh=np.full(HOUSES, 90.0)).solve()
    for variant, change in ((1, 90), (2, -90)):
        changed = replace(problem, price_eur_per_mwh=price + change * (np.arange(24) == 0))
        for house, fresh in enumerate(changed.solve()[0]):
            offered = cost_and_penalty(changed, house, plans[variant, house])
            assert offered == pytest.approx(cost_and_penalty(changed, house, fresh), rel=1e-6, abs=1e-4)


@pytest.mark.parametrize("lowest_price", [20, -300])
def test_storage_objective_equals_highs(lowest_price):
    rng, stores = np.random.default_rng(5), 80
    sold = rng.uniform(lowest_price, 300, (stores, 24)).round(-1)
    sizes = rng.uniform(0, 6, (stores, 1)), rng.uniform(0.8, 1, (stores, 1)), rng.uniform(0, 20, (stores, 1))
    knots, slopes = storage_costs(rng.normal(0, 3, (stores, 24)), sold + 80, sold, *sizes)
    room = rng.uniform(0, 10, (stores, 2)) * [-1, 1] * (rng.random((stores, 2)) < 0.8)
    problem = StorageProblem(knots, slopes, room, rng.uniform(0, 200, stores), np.full(stores, 50.0))
    plans, running = problem.solve(), np.repeat(np.tri(24), 3, axis=1)
    for variant, change in enumerate((0, 50, -50)):
        changed = replace(problem, slopes_eur_per_mwh=slopes + change * (np.arange(24) == 0)[:, None])
        ours = plan_cost(plans[variant], changed)
        for store in range(stores):
            costs = changed.slopes_eur_per_mwh[store].ravel() - problem.end_value_eur_per_mwh[store]
            widths, level = np.diff(knots[store]).ravel(), knots[store, :, 0].cumsum()
            limits = np.concatenate([room[store, 1] - level, level - room[store, 0]])
            best = linprog(costs, np.vstack([running, -running]), limits, bounds=[(0, w) for w in widths])
            start = plan_cost(knots[:, :, 0], changed)[store]
            assert ours[store] - start == pytest.approx(best.fun, rel=1e-6, abs=1e-6)


def test_threads_give_the_same_plans():
    problem = random_houses("ordinary", 6)
    np.testing.assert_array_equal(problem.solve(threads=1), problem.solve(threads=2))
