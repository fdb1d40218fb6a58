"""`flexflock list`"""

from experiments.scenario.bundled import bundled_scenarios, describe


def command() -> None:
    """Name the bundled scenarios, the experiments and the aggregator's strategies."""
    from agents.aggregator.service import SERVICES
    from experiments.studies import find_study, study_names

    sections = {
        "Scenarios (flexflock run NAME)": {name: describe(path) for name, path in bundled_scenarios().items()},
        "Experiments (flexflock experiment NAME)": {name: find_study(name).summary for name in study_names()},
        "Strategies (--set aggregator.strategy=NAME)": {
            name: (strategy.__doc__ or "").partition("\n")[0] for name, strategy in sorted(SERVICES.items())
        },
    }
    for heading, entries in sections.items():
        if entries:
            print(heading, *(f"  {name:<19}{text}" for name, text in entries.items()), "", sep="\n")
