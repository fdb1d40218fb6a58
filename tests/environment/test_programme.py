import highspy
import numpy as np
import pytest

from environment.programme import NoOptimumError, Programme
from experiments import Simulation
from tests.pinned.cases import scenario_of


def somebody_else_solves(threads):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", threads)
    highs.addVariable(lb=0, ub=1)
    return highs.run()


@pytest.mark.parametrize("case", ["heating_band", "wind_following", "storage_bidding"])
def test_it_shares_a_process_with_solvers_of_another_thread_count(case):
    def loads_kwh():
        model = Simulation(scenario_of(case).with_values({"days": 1}))
        model.run_model()
        assert not any("HiGHS" in notice for notice in model.notices)
        return model.hourly["load_kwh"].tolist()

    alone = loads_kwh()
    assert somebody_else_solves(3) == highspy.HighsStatus.kOk
    assert loads_kwh() == alone
    assert somebody_else_solves(2) == highspy.HighsStatus.kOk


def test_a_quadratic_programme_equals_a_hand_calculation():
    """The most of 4x + 4y - x^2 - y^2 on x + 2y <= 1 is the point of that line nearest to (2, 2)."""
    programme = Programme()
    programme.constrain_sums(np.array([[1.0, 2.0]]), programme.variables((2,), -9.0, 9.0, 4.0), -np.inf, 1.0)
    values, objective = programme.solve(curvature=2 * np.eye(2))
    assert [*values, objective] == pytest.approx([1, 0, 3], abs=1e-5)


def test_no_optimum_and_absurd_numbers_are_told_apart():
    for factor, error, message in [(1.0, NoOptimumError, "Infeasible"), (np.inf, ArithmeticError, "absurd")]:
        programme = Programme()
        programme.constrain([(factor, programme.variables((1,), 0.0, 1.0))], 2.0, 3.0)
        with pytest.raises(error, match=message):
            programme.solve()
