"""The households' reviews of their contracts."""

from collections.abc import Sequence

import numpy as np

from agents.households.enrolment.choice import Experience, choose
from agents.households.enrolment.discomfort import Discomfort
from agents.households.enrolment.network import social_ties
from agents.households.enrolment.settings import EnrolmentSettings
from agents.households.household import Connected, Households
from agents.households.memberships import NOT_ENROLLED
from agents.protocols.addresses import HOUSEHOLDS
from agents.protocols.membership import BonusTerms, Poll, closing_steps
from environment.messaging.messages import Bill
from environment.time.clock import Phase
from environment.units import HOURS_A_YEAR, Bools, Floats, Ints, ratio

ENROLMENT = "enrolment"
POLLED_SHARES = np.arange(1, 101) / 100
"""Not 0: from no bonus at all, nobody could tell what another share would pay."""


class Reviews:
    """The households' side of enrolment. Make it before the aggregators, which announce their terms to it.

    Only an aggregator that has announced terms takes part. An idle one keeps the members that it began with.
    """

    def __init__(
        self, households: Households, fleets: Sequence[Connected], settings: EnrolmentSettings, aggregators: int
    ) -> None:
        self.model = model = households.model
        self.households = households
        self.settings = settings
        self.ties = social_ties(households.size, settings, model.streams.generator("enrolment/network"))
        self.attention = self._draw("attention")
        self.threshold_eur_per_year = self._draw("threshold_eur_per_year")
        self.inertia_eur_per_year = self._draw("inertia_eur_per_year")
        prices = ("nuisance_eur_per_mwh", "cold_eur_per_degree_hour", "missing_charge_eur_per_kwh")
        self.discomfort = Discomfort(fleets, *map(self._draw, prices))
        self.experience = Experience(aggregators, self.ties, self._draw("neighbour_weight"), settings.memory)
        self.eligible: Bools = np.zeros(households.size, bool)
        """Who has a device that takes power, and so something to offer."""
        for fleet in fleets:
            self.eligible[fleet.household[fleet.rating_kw()[0] > 0]] = True
        self._terms: dict[str, BonusTerms] = {}
        self._closes = closing_steps(model.calendar, settings.review_days)
        self._hours, self._full_bonus_eur, self._discomfort_eur = np.zeros((3, aggregators, households.size))
        model.post.listen(HOUSEHOLDS, BonusTerms, self._take_terms)
        model.post.listen(HOUSEHOLDS, Bill, self._note_bonus)
        model.clock.every_step(Phase.METERING, ENROLMENT, self._live)
        model.clock.every_step(Phase.TAXES, ENROLMENT, self._review)
        model.reporters[ENROLMENT] = self._report

    def _draw(self, name: str) -> Floats:
        label, homes = f"{ENROLMENT}_{name}", self.households
        homes.parameters[label] = self.settings.quantile(name, homes.draws.uniform(label))
        return homes.parameters[label]

    def _take_terms(self, terms: BonusTerms) -> None:
        self._terms[terms.sender] = terms

    def _note_bonus(self, bill: Bill) -> None:
        if bill.item == "bonus" and (terms := self._terms.get(bill.sender)):
            index = self.households.aggregators.index(bill.sender)
            self._full_bonus_eur[index, bill.rows] += ratio(bill.amount_eur, np.array(terms.bonus_share))

    def _live(self, step: int) -> None:
        felt_eur = self.discomfort.feel(step * self.model.step_h, self.model.step_h)
        rows = np.flatnonzero(self.households.aggregator != NOT_ENROLLED)
        places = self.households.aggregator[rows], rows
        self._hours[places] += self.model.step_h
        self._discomfort_eur[places] += felt_eur[rows]

    def _review(self, step: int) -> None:
        """The bonus has just been paid. The aggregators poll and set their terms, and then the households choose."""
        if not self._closes[step] or step == self.model.calendar.steps - 1 or not self._terms:
            return
        self._learn(step)
        names, homes = self.households.aggregators, self.households
        # All answers are to the old terms, so that no aggregator gains by being asked last.
        polls = [self._poll(name) for name, terms in self._terms.items() if not terms.closing]
        for poll in polls:
            self.model.post.send(poll)
        closing = np.isin(homes.next_aggregator, [names.index(t.sender) for t in self._terms.values() if t.closing])
        attentive = homes.draws.uniform("enrolment attention", self.model.calendar.hour_of(step)) < self.attention
        chosen = np.where(attentive | closing, self._choices(self._surplus_eur_per_year()), homes.next_aggregator)
        homes.give_notice(chosen)

    def _learn(self, step: int) -> None:
        self.experience.add(self._hours / HOURS_A_YEAR, self._full_bonus_eur, self._discomfort_eur)
        for period in (self._hours, self._full_bonus_eur, self._discomfort_eur):
            period[:] = 0.0
        hour = self.model.calendar.hour_of(step)
        luck = [self.households.draws.uniform(f"advertising of {name}", hour) for name in self.households.aggregators]
        self._expected = self.experience.expected(np.array(luck) < self.settings.advertising)

    def _surplus_with(self, name: str, bonus_share: float) -> Floats:
        """A member who has no word of its aggregator has no reason to leave it; nobody else would join."""
        index = self.households.aggregators.index(name)
        known, full_bonus_eur, discomfort_eur = (expected[index] for expected in self._expected)
        surplus_eur = bonus_share * full_bonus_eur - discomfort_eur - self.threshold_eur_per_year
        member = self.households.next_aggregator == index
        return np.where(known & (self.eligible | member), surplus_eur, np.where(member, 0.0, -np.inf))

    def _surplus_eur_per_year(self) -> Floats:
        surplus_eur = np.full(self._hours.shape, -np.inf)
        for index, name in enumerate(self.households.aggregators):
            if name not in self._terms:
                surplus_eur[index, self.households.next_aggregator == index] = np.inf
            elif not self._terms[name].closing:
                surplus_eur[index] = self._surplus_with(name, self._terms[name].bonus_share)
        return surplus_eur

    def _choices(self, surplus_eur_per_year: Floats) -> Ints:
        return choose(surplus_eur_per_year, self.households.next_aggregator, self.inertia_eur_per_year)

    def _poll(self, name: str) -> Poll:
        index, surplus_eur = self.households.aggregators.index(name), self._surplus_eur_per_year()
        members = []
        for share in POLLED_SHARES:
            surplus_eur[index] = self._surplus_with(name, float(share))
            members.append(np.count_nonzero(self._choices(surplus_eur) == index))
        return Poll(HOUSEHOLDS, name, POLLED_SHARES, np.array(members))

    def _report(self) -> dict[str, float]:
        moves = {name: float(self.households.moves[name]) for name in ("joined", "left", "switched")}
        return moves | {"discomfort_eur": float(self.discomfort.total_eur.sum())}
