import pytest

from environment import InputError
from experiments import Simulation
from experiments.scenario import limits
from tests.helpers import EVERYTHING, scenario


def test_a_scenario_too_large_for_the_machine_is_refused_with_the_estimate(monkeypatch):
    monkeypatch.setattr(limits, "memory_bytes", lambda: 2e9)
    with pytest.raises(InputError, match=r"would need about \d+\.\d GB, and this machine has 2\.0 GB"):
        Simulation(scenario(EVERYTHING | {"count": 1_000_000}))


def test_a_scenario_past_the_stated_limits_is_refused():
    with pytest.raises(InputError, match="12,000,000 in all, and the limit is 10,000,000"):
        Simulation(scenario({"count": 6_000_000}, households__more={"count": 6_000_000}))
