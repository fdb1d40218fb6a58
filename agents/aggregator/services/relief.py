"""Selling congestion relief to the DSO: the part that any strategy can hold, and the strategy `congestion_relief`."""

import numpy as np

from agents.aggregator.aggregator import Aggregator
from agents.aggregator.strategy import Strategy
from agents.forecasting.feeder_load import FeederForecast
from agents.protocols.addresses import DSO
from agents.protocols.relief import (
    ReliefApplication,
    ReliefBaseline,
    ReliefCall,
    ReliefOrder,
    ReliefReading,
    ReliefStatement,
    ReliefTerms,
)
from environment.schema.settings import Settings, key
from environment.time.calendar import MarketDay
from environment.time.clock import Order, Phase
from environment.units import HORIZON_H, Floats, Ints


class ReliefSellerSettings(Settings):
    stagger: bool = key(True, "Whether it holds back the rebound for as long as the feeder has no room for it.")
    margin: float = key(
        0.03, "How much more it asks for than it owes, since some households refuse.", "share", ge=0, le=1
    )


class ReliefSeller:
    """Commits, declares its baseline and books its pay by itself. Its strategy calls `deliver` in each `control`.

    Arrays have one number a feeder unless noted.
    """

    def __init__(self, aggregator: Aggregator, settings: ReliefSellerSettings) -> None:
        self.aggregator = aggregator
        self.settings = settings
        self.model = model = aggregator.model
        self.committed_kw: dict[int, Floats] = {}
        """By coming hour: the most that the DSO can call."""
        model.post.listen(aggregator.name, ReliefTerms, self._take_terms)
        model.post.listen(aggregator.name, ReliefOrder, self._commit)
        model.post.listen(aggregator.name, ReliefCall, self._take_call)
        model.post.listen(aggregator.name, ReliefStatement, self._take_statement)
        model.clock.every_hour(Phase.BALANCING_BIDS, aggregator.name, self._declare, Order.LATE)
        model.clock.every_hour(Phase.METERING, aggregator.name, self._report)
        model.post.send(ReliefApplication(aggregator.name, DSO))

    def reserved_kw(self) -> Floats:
        """For each device of the pool: the room to take less that this hour's commitment may need."""
        committed_kw = self.committed_kw[self.model.hour]
        return self._cheapest_kw(np.where(committed_kw > 0, committed_kw + self._due_kw(), 0.0))

    def deliver(self, may_stagger: bool = True) -> None:
        """Signal the called relief and hold back the rebound, from what is still free in the pool."""
        pool, call = self.aggregator.pool, self._call
        raised_kw = self._by_feeder(np.maximum(pool.asked_kw, 0.0))
        wanted_kw = np.where(call.relief_kw > 0, call.relief_kw + self._due_kw() + raised_kw, 0.0)
        if self.settings.stagger and may_stagger:
            excess_kw = self._by_feeder(pool.planned_kw + pool.asked_kw) - call.room_kw
            # Devices plan anew each hour, so any of the energy put off may come now.
            wanted_kw = np.maximum(wanted_kw, np.minimum(excess_kw, call.relief_kw + self._rebound_kw.sum(axis=1)))
        self._cut_kw = self._cheapest_kw(wanted_kw)
        self.aggregator.signal(-self._cut_kw)

    def _feeder(self) -> Ints:
        return self.terms.feeder_of_household[self.aggregator.pool.households]

    def _by_feeder(self, by_device: Floats) -> Floats:
        return np.bincount(self._feeder(), by_device, self.terms.feeders).astype(np.float64)

    def _due_kw(self) -> Floats:
        """The part of this hour's plans that is the rebound of earlier relief."""
        planned_kw = self._by_feeder(self.aggregator.pool.planned_kw)
        return np.clip(self._rebound_kw[:, 0], 0.0, np.maximum(planned_kw, 0.0))

    def _cheapest_kw(self, wanted_kw: Floats) -> Floats:
        """For each device: its part when each feeder's cheapest free offers give what is wanted."""
        pool, feeder = self.aggregator.pool, self._feeder()
        if not wanted_kw.any():
            return np.zeros(pool.size)
        free_kw = pool.free_kw(-1.0)
        order = np.lexsort((pool.up.cost_eur_per_mwh, feeder))
        totals_kw, before_kw = self._by_feeder(free_kw), np.empty(pool.size)
        before_kw[order] = np.cumsum(free_kw[order]) - free_kw[order]
        before_kw -= (np.cumsum(totals_kw) - totals_kw)[feeder]
        wanted_kw = wanted_kw[feeder] * (1 + self.settings.margin)
        return np.where(wanted_kw > 0, np.clip(wanted_kw - before_kw, 0.0, free_kw), 0.0)

    def _take_terms(self, terms: ReliefTerms) -> None:
        self.terms = terms
        self._offered = FeederForecast(self.model, terms.feeders)
        self._rebound_kw = np.zeros((terms.feeders, HORIZON_H))

    def _expected_offers_kw(self, day: MarketDay) -> Floats:
        return self._offered.of(day, cautious=self.terms.contract == "option")

    def _commit(self, order: ReliefOrder) -> None:
        """It commits no more than its devices have offered lately."""
        power_kw = np.minimum(order.power_kw, self._expected_offers_kw(order.day))
        self.committed_kw |= dict(enumerate(power_kw, order.day.start))
        self.model.post.send(ReliefOrder(self.aggregator.name, DSO, order.day, power_kw))

    def _declare(self, hour: int) -> None:
        """The rebound is left out of the baseline, or a kWh that is put off twice would be paid twice."""
        pool, due_kw = self.aggregator.pool, self._due_kw()
        self._cut_kw = np.zeros(pool.size)
        self._offered.add(hour, np.maximum(self._by_feeder(pool.up.power_kw) - due_kw, 0.0))
        self.model.post.send(ReliefBaseline(self.aggregator.name, DSO, self._by_feeder(pool.planned_kw) - due_kw))

    def _take_call(self, call: ReliefCall) -> None:
        self._call = call

    def _report(self, hour: int) -> None:
        pool = self.aggregator.pool
        del self.committed_kw[hour]
        cut_kw = np.clip(-pool.delivered_kw, 0.0, self._cut_kw)
        elsewhere_kw = self._by_feeder(np.maximum(-pool.delivered_kw - cut_kw, 0.0))
        metered_kw = self._by_feeder(pool.planned_kw + pool.delivered_kw)
        self.model.post.send(ReliefReading(self.aggregator.name, DSO, metered_kw, elsewhere_kw))
        if len(moved := np.flatnonzero(cut_kw)):
            np.add.at(self._rebound_kw, self._feeder()[moved], cut_kw[moved, None] * pool.up.rebound[moved])
        self._rebound_kw[:, 0] = 0.0
        self._rebound_kw = np.roll(self._rebound_kw, -1, axis=1)

    def _take_statement(self, statement: ReliefStatement) -> None:
        self.aggregator.book.earn(statement.amount_eur)


class CongestionRelief(Strategy, name="congestion_relief"):
    """Sells the DSO relief of overloaded feeders, on the terms of `[dso.relief]`."""

    settings_class = ReliefSellerSettings
    follows_members = True

    def __init__(self, aggregator: Aggregator, settings: ReliefSellerSettings) -> None:
        super().__init__(aggregator, settings)
        self.relief = ReliefSeller(aggregator, settings)

    def control(self, hour: int) -> None:
        self.relief.deliver()
