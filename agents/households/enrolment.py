"""How households choose an aggregator: by their own experience and their neighbours', at each review."""

from collections.abc import Sequence
from typing import Literal

import networkx as nx  # type: ignore[import-untyped]
import numpy as np
from scipy.sparse import csr_array

from agents.households.homes import Households
from agents.households.memberships import NOT_ENROLLED, Connected
from environment.messages import HOUSEHOLDS, PAY, Bill, Poll, Terms
from environment.schema.distributions import Varying, VaryingSettings, varying
from environment.schema.settings import key
from environment.units import HOURS_A_YEAR, KWH_PER_MWH, Bools, Floats, Ints, ratio

_BLAME_H = 24
_NOTICEABLE_KW = 1e-6
ENROLMENT = "enrolment"
POLLED_SHARES = np.arange(1, 101) / 100
"""Not 0: from no bonus at all, nobody could tell what another share would pay."""


class EnrolmentSettings(VaryingSettings):
    review_days: int | None = key(
        None, "Market days between reviews, at which bonuses are paid too. Calendar months if left out.", ge=1, le=7320
    )
    network: Literal["small_world", "random", "scale_free"] = key("small_world", "Who talks to whom.")
    neighbours: int = key(8, "Mean number of neighbours; an even number.", ge=0, le=100, multiple_of=2)
    rewiring: float = key(0.1, "In a small world: share of the ties that lead far away.", "share", ge=0, le=1)
    memory: float = key(0.7, "Weight that earlier experience keeps at each review.", "share", ge=0, lt=1)
    advertising: float = key(
        0.02, "Chance at a review of hearing how an aggregator's mean member fares.", "share", ge=0, le=1
    )
    attention: Varying = varying(0.5, "Chance that a household reconsiders at a review.", "share", 0, 1)
    neighbour_weight: Varying = varying(0.5, "Weight of all its neighbours' experience against its own.", "share", 0, 1)
    threshold_eur_per_year: Varying = varying(
        {"uniform": [0.0, 20.0]}, "The bonus, less discomfort, at which a contract is worth having.", "EUR", -1e5, 1e5
    )
    inertia_eur_per_year: Varying = varying(
        {"uniform": [0.0, 4.0]}, "What joining, leaving or switching must gain to be worth the trouble.", "EUR", 0, 1e5
    )
    nuisance_eur_per_mwh: Varying = varying(
        3.0, "Discomfort of having heating, a car or an appliance moved from its plan.", "EUR/MWh", 0, 1e5
    )
    cold_eur_per_degree_hour: Varying = varying(
        0.05, "Discomfort of a home below its band, or its mean's rule, after a signal.", "EUR/Kh", 0, 1e3
    )
    missing_charge_eur_per_kwh: Varying = varying(
        1.0, "Discomfort of a car that leaves short, or of cold water, after a signal.", "EUR/kWh", 0, 1e3
    )


def social_ties(size: int, settings: EnrolmentSettings, luck: np.random.Generator) -> csr_array:
    """Households by households: 1 between neighbours. Places in the network are dealt without regard to groups."""
    if size < 2 or not settings.neighbours:
        return csr_array((size, size))
    graph = _graph(size, settings, int(luck.integers(2**32)))
    return csr_array(nx.to_scipy_sparse_array(graph, luck.permutation(size).tolist(), dtype=np.float64))


def _graph(size: int, settings: EnrolmentSettings, seed: int) -> nx.Graph:
    neighbours = settings.neighbours
    if neighbours >= size - 1:
        return nx.complete_graph(size)
    if settings.network == "random":
        return nx.gnm_random_graph(size, size * neighbours // 2, seed)
    if settings.network == "scale_free":
        return nx.barabasi_albert_graph(size, neighbours // 2, seed)
    return nx.watts_strogatz_graph(size, neighbours, settings.rewiring, seed)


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


class Discomfort:
    """A household minds each kWh that is moved, and blames its aggregator for comfort lost within a day."""

    def __init__(
        self,
        fleets: Sequence[Connected],
        nuisance_eur_per_mwh: Floats,
        cold_eur_per_degree_hour: Floats,
        missing_charge_eur_per_kwh: Floats,
    ) -> None:
        self._fleets = [fleet for fleet in fleets if fleet.is_noticed]
        self._nuisance_eur_per_kwh = nuisance_eur_per_mwh / KWH_PER_MWH
        self._prices_eur = {
            "cold_degree_hours": cold_eur_per_degree_hour,
            "mean_shortfall_degree_hours": cold_eur_per_degree_hour,
            "cold_water_kwh": missing_charge_eur_per_kwh,
            "ev_missing_kwh": missing_charge_eur_per_kwh,
        }
        self.total_eur = np.zeros(len(nuisance_eur_per_mwh))
        """Each household's, so far."""
        self._moved_in_hour = {fleet.name: np.full(fleet.size, -np.inf) for fleet in self._fleets}
        self._lost_eur = {fleet.name: np.zeros(fleet.size) for fleet in self._fleets}

    def feel(self, hour: float, step_h: float = 1.0) -> Floats:
        """Each household's discomfort in the step that has just been lived, which began at this hour."""
        felt_eur = np.zeros(len(self.total_eur))
        for fleet in self._fleets:
            moved_kw, last = np.abs(fleet.power_kw - fleet.planned_kw), self._moved_in_hour[fleet.name]
            last[moved_kw > _NOTICEABLE_KW] = hour
            lost_eur = self._comfort_lost_eur(fleet)
            blamed_eur = (lost_eur - self._lost_eur[fleet.name]) * (hour - last < _BLAME_H)
            self._lost_eur[fleet.name] = lost_eur
            nuisance_eur = moved_kw * step_h * self._nuisance_eur_per_kwh[fleet.household]
            felt_eur[fleet.household] += nuisance_eur + blamed_eur
        self.total_eur += felt_eur
        return felt_eur

    def _comfort_lost_eur(self, fleet: Connected) -> Floats:
        """So far, whatever the cause."""
        lost_eur, outcomes = np.zeros(fleet.size), fleet.outcomes()
        for name in sorted(outcomes.keys() & self._prices_eur.keys()):
            lost_eur += outcomes[name] * self._prices_eur[name][fleet.household]
        return lost_eur


class Reviews:
    """The households' side of enrolment. An idle aggregator takes no part, and keeps the members that it has."""

    def __init__(self, households: Households, settings: EnrolmentSettings) -> None:
        fleets, aggregators = list(households.devices.values()), len(households.aggregators)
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
        self._closes = model.calendar.closing_steps(settings.review_days)
        self._hours, self._full_bonus_eur, self._discomfort_eur = np.zeros((3, aggregators, households.size))
        model.post.listen(HOUSEHOLDS, Bill, self._note_bonus)
        model.reporters[ENROLMENT] = self._report

    def _draw(self, name: str) -> Floats:
        label, homes = f"{ENROLMENT}_{name}", self.households
        homes.parameters[label] = self.settings.quantile(name, homes.draws.uniform(label))
        return homes.parameters[label]

    @property
    def _terms(self) -> dict[str, Terms]:
        return {name: terms for name, terms in self.households.terms.items() if terms.bonus_share is not None}

    def _note_bonus(self, bill: Bill) -> None:
        """A member's other pay does not go by the bonus share, and so is set against its discomfort."""
        if bill.item in PAY and (terms := self._terms.get(bill.sender)):
            places = self.households.aggregators.index(bill.sender), bill.rows
            if bill.item == "bonus":
                self._full_bonus_eur[places] += ratio(bill.amount_eur, np.array(terms.bonus_share))
            else:
                self._discomfort_eur[places] -= bill.amount_eur

    def live(self, step: int) -> None:
        felt_eur = self.discomfort.feel(step * self.model.step_h, self.model.step_h)
        rows = np.flatnonzero(self.households.aggregator != NOT_ENROLLED)
        places = self.households.aggregator[rows], rows
        self._hours[places] += self.model.step_h
        self._discomfort_eur[places] += felt_eur[rows]

    def review(self, step: int) -> None:
        """The bonus has just been paid. The aggregators poll and set their terms, and then the households choose."""
        if not self._closes[step] or step == self.model.calendar.steps - 1 or not self._terms:
            return
        self._learn(step)
        names, homes = self.households.aggregators, self.households
        # All answers are to the old terms, so that no aggregator gains by being asked last.
        polls = [self._poll(name) for name, terms in self._terms.items() if not terms.is_closing]
        for poll in polls:
            self.model.post.send(poll)
        closing = np.isin(homes.next_aggregator, [names.index(t.sender) for t in self._terms.values() if t.is_closing])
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
            elif not self._terms[name].is_closing:
                surplus_eur[index] = self._surplus_with(name, self._terms[name].bonus_share or 0.0)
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
