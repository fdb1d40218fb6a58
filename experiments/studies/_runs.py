"""For studies that set several runs against one baseline, or load series themselves."""

from environment.data.dataset import Dataset
from experiments.report.summary_tables import source_line
from experiments.results.outcome import Outcome
from experiments.scenario.schema import Scenario
from experiments.simulation import Simulation


def finished(scenario: Scenario) -> Outcome:
    model = Simulation(scenario)
    model.run_model()
    return Outcome.of(model)


def sources_of(data: Dataset, *names: str) -> str:
    """The report's line on where these series came from."""
    return source_line({name: data[name].source for name in names})
