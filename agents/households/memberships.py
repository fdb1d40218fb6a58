"""Which aggregator each household belongs to, who supplies it, and how it moves to another."""

from collections import Counter

import numpy as np

from agents.fleet import Cohort, Fleet
from agents.protocols.addresses import HOUSEHOLDS, RETAILER
from agents.protocols.membership import CustomerChange, Enrolment, Roster
from environment.model import World
from environment.schema.errors import InputError
from environment.time.calendar import MarketDay
from environment.units import Bools, Ints

NOT_ENROLLED = -1


class Memberships(Fleet):
    """The part of the households' fleet that keeps their contracts with aggregators."""

    def __init__(self, model: World, cohorts: list[Cohort]) -> None:
        super().__init__(model, HOUSEHOLDS, cohorts)
        self.aggregators: list[str] = []
        self.aggregator: Ints = np.full(self.size, NOT_ENROLLED)
        """Each household's place in `aggregators`."""
        self.next_aggregator: Ints = self.aggregator.copy()
        """The same on the market day that was last bid for, which from noon on is tomorrow."""
        self.moves: Counter[str] = Counter()
        """How often a household has `joined`, `left` and `switched` so far."""
        self._terms: dict[str, tuple[str, float | None]] = {}
        self._notice: Ints | None = None
        self._moving_step: int | None = None
        self.customers: dict[str, Ints] = {RETAILER: self.rows}
        """The rows that each supplier serves."""
        self.offering: Bools = np.zeros(self.size, bool)
        """Whose devices make offers each step."""
        self.max_shift_cost_eur_per_mwh = np.zeros(self.size)
        model.post.listen(HOUSEHOLDS, Enrolment, self._enrol)

    def give_notice(self, aggregator: Ints) -> None:
        """Move each to this place in `aggregators`, from the first market day that no supplier has bid for yet."""
        places = range(NOT_ENROLLED, len(self.aggregators))
        if np.shape(aggregator) != (self.size,) or not np.isin(aggregator, places).all():
            raise InputError(f"give_notice needs {self.size} whole numbers, each from {places[0]} to {places[-1]}.")
        self._notice = np.array(aggregator, np.int64)

    def _enrol(self, enrolment: Enrolment) -> None:
        if enrolment.sender not in self.aggregators:
            self.aggregators.append(enrolment.sender)
        self._terms[enrolment.sender] = enrolment.supplier, enrolment.max_shift_cost_eur_per_mwh
        place = self.aggregators.index(enrolment.sender)
        self.aggregator[enrolment.rows] = self.next_aggregator[enrolment.rows] = place
        self._apply_terms()

    def _apply_terms(self) -> None:
        # The last place serves NOT_ENROLLED, which is -1.
        costs = [*(cost for _, cost in self._terms.values()), None]
        self.offering[:] = np.array([cost is not None for cost in costs])[self.aggregator]
        self.max_shift_cost_eur_per_mwh[:] = np.array([cost or 0.0 for cost in costs])[self.aggregator]
        self.customers = self._customers_under(self.aggregator)

    def _customers_under(self, aggregator: Ints) -> dict[str, Ints]:
        suppliers = [*(supplier for supplier, _ in self._terms.values()), RETAILER]
        names = dict.fromkeys([RETAILER, *suppliers])
        return {name: np.flatnonzero((np.array(suppliers) == name)[aggregator]) for name in names}

    def _announce_moves(self, day: MarketDay) -> dict[str, Ints]:
        """Tell the suppliers of any notice that was given, and return whom each will serve on that day."""
        notice, self._notice = self._notice, None
        if notice is None or (notice == self.aggregator).all():
            return self.customers
        self.next_aggregator, self._moving_step = notice, day.start
        customers = self._customers_under(notice)
        for supplier, rows in customers.items():
            if not np.array_equal(rows, before := self.customers[supplier]):
                self.model.post.send(CustomerChange(HOUSEHOLDS, supplier, day.start, len(before), len(rows)))
        return customers

    def _move_if_due(self, step: int) -> None:
        if step != self._moving_step:
            return
        moving = self.aggregator != self.next_aggregator
        joined, left = (int((side[moving] == NOT_ENROLLED).sum()) for side in (self.aggregator, self.next_aggregator))
        self.moves.update(joined=joined, left=left, switched=int(moving.sum()) - joined - left)
        self.aggregator[:] = self.next_aggregator
        self._apply_terms()
        for index, name in enumerate(self.aggregators):
            self.model.post.send(Roster(HOUSEHOLDS, name, np.flatnonzero(self.aggregator == index)))
