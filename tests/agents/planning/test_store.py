"""Value curves against a programme that SciPy solves, written from the bill and not from the kernel's pieces."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from agents.planning.store import STORE, StorePlans
from agents.planning.tiers import TERMS

STORES, KEPT = 12, 4


def random_stores(seed, steps, export_over_import):
    rng, prices, stores = np.random.default_rng(seed), np.zeros((STORES, steps), TERMS), np.zeros(STORES, STORE)
    prices["export_kw"] = np.inf
    prices["import_eur_per_mwh"] = rng.uniform(100, 380, prices.shape).round(-1)
    prices["export_eur_per_mwh"] = prices["import_eur_per_mwh"] + export_over_import
    prices["other_kw"], prices["paid_peak_kw"], prices["fuse_kw"] = rng.normal(0, 3, prices.shape), 4.0, 7.0
    prices["peak_eur_per_mwh"] = rng.choice([0.0, 5000.0], (STORES, 1))
    ranges = {"takes_kw": (0, 6), "gives_kw": (0.1, 6), "efficiency": (0.8, 1), "wear_eur_per_mwh": (0, 20)}
    ranges |= {"stock_kwh": (1, 3), "most_kwh": (3, 10), "stock_worth": (0, 8), "end_worth": (0, 200)}
    for name, (low, high) in ranges.items():
        stores[name] = rng.uniform(low, high, STORES)
    stores["steps"], stores["least_kwh"], stores["shift_eur_per_mwh"] = steps, 1.0, 50.0
    return stores, prices


def least_cost(store, prices, level_kwh, step_h, spent_kwh, first_kw=None):
    """Each step has charge, discharge, import, export, power over the peak, stock, and whether the meter imports."""
    steps, one, efficiency = len(prices), np.eye(len(prices)), store["efficiency"]
    zero, far_kw = 0 * one, 30.0
    level = np.tril(np.ones((steps, steps))) @ np.hstack([one * efficiency, -one / efficiency, *[zero] * 5]) * step_h
    left_kwh = level_kwh - (spent_kwh.cumsum() - spent_kwh[0])

    def of(*weights):
        return np.hstack([one * weight for weight in weights])

    limits = [
        LinearConstraint(of(-1, 1, 1, -1, 0, 0, 0), prices["other_kw"], prices["other_kw"]),
        LinearConstraint(of(1, -1, 0, 0, -1, 0, 0), ub=prices["paid_peak_kw"] - prices["other_kw"]),
        LinearConstraint(of(1, -1, 0, 0, 0, 0, 0), ub=np.maximum(prices["fuse_kw"] - prices["other_kw"], 0)),
        LinearConstraint(level, store["least_kwh"] - left_kwh, store["most_kwh"] - left_kwh),
        LinearConstraint(of(0, 0, 0, 0, 0, 1, 0) - level, ub=left_kwh),
        LinearConstraint(of(0, 0, 1, 0, 0, 0, -far_kw), ub=0),
        LinearConstraint(of(0, 0, 0, 1, 0, 0, far_kw), ub=far_kw),
    ]
    if first_kw is not None:
        limits.append(LinearConstraint(of(1, -1, 0, 0, 0, 0, 0)[0], first_kw - 1e-9, first_kw + 1e-9))
    wear, bought, sold = store["wear_eur_per_mwh"], prices["import_eur_per_mwh"], prices["export_eur_per_mwh"]
    cost = of(wear, wear, bought, -sold, prices["peak_eur_per_mwh"], -store["stock_worth"] / step_h, 0).sum(axis=0)
    most = np.repeat([store["takes_kw"], store["gives_kw"], far_kw, far_kw, far_kw, store["stock_kwh"], 1], steps)
    is_whole = np.repeat([0, 0, 0, 0, 0, 0, (sold > bought).any()], steps)
    objective = cost * step_h - store["end_worth"] * level[-1]
    return milp(objective, constraints=limits, integrality=is_whole, bounds=Bounds(0, most)).fun


@pytest.mark.parametrize(
    ("steps", "step_h", "spends", "export_over_import", "tolerance"),
    [(24, 1.0, False, -80, 0.05), (40, 0.25, True, -80, 0.05), (8, 1.0, False, 40, 12.0)],
    ids=["hours", "quarters with use", "export pays more"],
)
def test_a_kept_curve_gives_the_best_power_and_true_offers_at_any_level_and_load(
    steps, step_h, spends, export_over_import, tolerance
):
    (stores, prices), rng = random_stores(3, steps, export_over_import), np.random.default_rng(1)
    spent_kwh = spends * rng.uniform(0, 0.02, prices.shape) * (stores["takes_kw"][:, None] > 2)
    plans = StorePlans(STORES, steps, KEPT, step_h)
    plans.solve(plans.rows, stores, prices, spent_kwh)
    age, level_kwh = rng.integers(KEPT, size=STORES), rng.uniform(1.5, stores["most_kwh"])
    prices["other_kw"][plans.rows, age] += rng.normal(0, 2, STORES)  # a surprise
    power_kw = plans.read_kw(plans.rows, age, level_kwh, prices[plans.rows, age, None])
    offered_kw, cost, _ = plans.offers(plans.rows, steps)
    assert np.count_nonzero(offered_kw) > STORES / 3
    for row, store in enumerate(stores):
        case = store, prices[row, age[row] :], level_kwh[row], step_h, spent_kwh[row, age[row] :]
        best = least_cost(*case)
        assert least_cost(*case, power_kw[row]) == pytest.approx(best, abs=tolerance)
        for way, sign in enumerate((-1, 1)):
            extra = least_cost(*case, power_kw[row] + sign * offered_kw[way, row]) - best
            assert cost[way, row] * offered_kw[way, row] * step_h == pytest.approx(extra, abs=2 * tolerance)


def test_the_rebound_is_what_the_store_then_does_otherwise():
    stores, prices = random_stores(5, 24, -80)
    plans, level_kwh = StorePlans(STORES, 24, KEPT, 1.0), np.full(STORES, 2.5)
    plans.solve(plans.rows, stores, prices)
    power_kw = plans.read_kw(plans.rows, np.zeros(STORES, int), level_kwh, prices)
    planned_kw, (offered_kw, _, rebound) = plans.ahead_kw(plans.rows, 24), plans.offers(plans.rows, 24)
    signalled_kw = power_kw + offered_kw[1]
    level_kwh += np.minimum(signalled_kw * stores["efficiency"], signalled_kw / stores["efficiency"])
    plans.read_kw(plans.rows, np.ones(STORES, int), level_kwh, prices[:, 1:])
    expected_kw = planned_kw - offered_kw[1, :, None] * rebound[1]
    assert np.abs(rebound[1]).sum() > 2
    assert plans.ahead_kw(plans.rows, 23) == pytest.approx(expected_kw[:, 1:], abs=1e-6)
