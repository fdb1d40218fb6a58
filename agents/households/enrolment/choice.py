"""What households expect of each aggregator, and which they choose. Arrays are aggregators by households."""

import numpy as np
from scipy.sparse import csr_array

from agents.households.memberships import NOT_ENROLLED
from environment.units import Bools, Floats, Ints, ratio


class Experience:
    """Each household's fading memory of each aggregator, as sums, so that a longer membership weighs more."""

    def __init__(self, aggregators: int, ties: csr_array, neighbour_weight: Floats, memory: float) -> None:
        self._ties = ties
        self._own_weight = 1 - neighbour_weight
        self._tie_weight = neighbour_weight / np.maximum(ties.sum(axis=1), 1)
        self._memory = memory
        self._sums = np.zeros((3, aggregators, len(neighbour_weight)))

    def add(self, years: Floats, full_bonus_eur: Floats, discomfort_eur: Floats) -> None:
        """One review period. The full bonus is what a bonus share of 1 would have paid."""
        self._sums = self._memory * self._sums + np.array([years, full_bonus_eur, discomfort_eur])

    def expected(self, advertised: Bools) -> tuple[Bools, Floats, Floats]:
        """Who knows of each aggregator, and the full bonus and discomfort that they expect of it in EUR a year.

        An advertisement tells of the mean member, and weighs as one more neighbour of long standing.
        """
        totals = self._sums.sum(axis=2, keepdims=True)
        advertisement = totals * ratio(self._sums[0].max(axis=1, keepdims=True, initial=0.0), totals[0])
        heard = np.array([(self._ties @ sums.T).T for sums in self._sums]) + advertised * advertisement
        sums = self._own_weight * self._sums + self._tie_weight * heard
        return sums[0] > 0, ratio(sums[1], sums[0]), ratio(sums[2], sums[0])


def choose(surplus_eur_per_year: Floats, current: Ints, inertia_eur_per_year: Floats) -> Ints:
    """Each household's best aggregator, or `NOT_ENROLLED`, which is worth 0; its present one unless that is beaten."""
    rows = np.arange(len(current))
    options = np.vstack([np.zeros(len(current)), surplus_eur_per_year])
    best = options.argmax(axis=0)
    beaten = options[best, rows] > options[current - NOT_ENROLLED, rows] + inertia_eur_per_year
    return np.where(beaten, best + NOT_ENROLLED, current)
