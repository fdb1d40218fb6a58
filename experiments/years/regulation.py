"""The DSO's books from year to year, by which its behaviour sets its fees and reinforces."""

from typing import Any

import numpy as np

from environment.schema.errors import InputError
from environment.units import Floats
from experiments.scenario.overrides import join_key
from experiments.scenario.schema import Scenario
from experiments.simulation import Simulation

_FEES = ("network_tariff", "peak_tariff", "fixed_tariff")
_PERIOD_YEARS = 4
"""Each year makes up for one part in so many of what earlier ones missed, as Sweden's regulatory period is long."""


def fees_eur(model: Simulation) -> Floats:
    """What each home has paid the DSO in a year, without VAT."""
    paid_eur = model.households.paid_eur
    none = np.zeros(model.households.size)
    return np.asarray(sum(paid_eur.get(item, none) for item in _FEES) * model.calendar.weight)


def tariffs_of(year: Scenario, factor: float = 1.0) -> dict[str, Any]:
    """The dotted keys of all the DSO's tariffs, with their fees multiplied."""
    groups = {join_key(["households", name, "tariff"]): group.tariff for name, group in year.households.items()}
    return {name: own.times(factor) for name, own in ({"dso.tariff": year.dso.tariff} | groups).items() if own}


class Regulation:
    def __init__(self) -> None:
        self.factor = 1.0
        """On all fees, in the coming year."""
        self.enlarged: Floats | float = 1.0
        """The size of each feeder, or of each branch of the network, over its first."""
        self.allowed_eur = np.nan
        self._reinforcement_eur = self._shortfall_eur = self._costs_rise_eur = 0.0
        self._first_eur: tuple[float, float] | None = None
        """Its revenue under the tariff as it is written, and its running costs."""
        self._stated: dict[str, Any] | None = None

    def needs_test_year(self, year: Scenario) -> bool:
        """Whether it has a cap, and has yet to learn what this price list brings in."""
        stated, self._stated = self._stated, tariffs_of(year, 2.0)  # a factor of 1 would leave presets unresolved
        return stated != self._stated and year.dso.chosen_behaviour().allowed_eur_per_home(1.0, 0.0, 0.0) is not None

    def close_year(self, model: Simulation) -> None:
        """Carry what the year's revenue missed its cap by into the next."""
        self._shortfall_eur += np.nan_to_num(self.allowed_eur - fees_eur(model).sum())

    def reset(self, model: Simulation, coming: Scenario, expected_eur: float) -> None:
        """After a year or a test year, in which the homes as they now are would have paid it `expected_eur`."""
        behaviour, dso, homes = coming.dso.chosen_behaviour(), model.dso, max(model.households.size, 1)
        costs_eur = dso.running_costs_eur * model.calendar.weight
        self._first_eur = self._first_eur or (float(fees_eur(model).sum()), costs_eur)
        self.enlarged = self.enlarged * behaviour.enlargement(np.nan_to_num(dso.part_loading))
        added_kw = dso.added_kw(self.enlarged)
        books_eur = (
            self._first_eur[0],
            added_kw * coming.dso.feeders.reinforcement_eur_per_kw_year,
            costs_eur - self._first_eur[1],
        )
        if (allowed_eur := behaviour.allowed_eur_per_home(*(each / homes for each in books_eur))) is None:
            self.allowed_eur, self.factor = np.nan, 1.0
        elif expected_eur > 0:
            self.allowed_eur = allowed_eur * homes
            self.factor *= (
                max(self.allowed_eur + self._shortfall_eur / _PERIOD_YEARS, 1e-6 * expected_eur) / expected_eur
            )
        else:
            raise InputError(
                f"dso.behaviour: {behaviour.name} scales the tariff, which brings in nothing. Give it a fee."
            )
