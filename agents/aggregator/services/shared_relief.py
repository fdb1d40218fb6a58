"""Congestion relief from a pool that serves others too."""

from dataclasses import replace

import numpy as np

from agents.aggregator.aggregator import Aggregator
from agents.aggregator.services.relief import ReliefSeller, ReliefSellerSettings
from agents.aggregator.services.reserve import ReserveService
from agents.devices.battery.battery import BatterySettings
from agents.forecasting.feeder_load import FeederForecast
from agents.protocols.relief import ReliefOrder, ReliefStatement
from environment.knowledge.daily_profile import DailyProfile
from environment.time.calendar import MarketDay
from environment.units import KWH_PER_MWH, STEP_H, Floats

_KEPT_A_DAY = 0.9
_STALE_SHARE = 0.1
"""With less recent experience than this share of an order, it tries again whatever the past has paid."""


class SharedRelief(ReliefSeller):
    """Does not count on the batteries in an hour for which they are bid as reserve."""

    def __init__(self, aggregator: Aggregator, settings: ReliefSellerSettings, reserve: ReserveService | None) -> None:
        super().__init__(aggregator, settings)
        self._reserve = reserve
        self._without_batteries = FeederForecast(self.model, self.terms.feeders)
        self._lacking_kw = DailyProfile(self.model.calendar.local_hour, 1)
        self._paid_eur = self._committed_mwh = 0.0
        self.min_pay_eur_per_mw = -np.inf
        """Set by the strategy: it declines a day's order if a committed MW has lately earned less in an hour."""

    def hold(self) -> None:
        """Keep back what the DSO may call, and let nobody raise the load of those feeders, which would undo it."""
        pool = self.aggregator.pool
        if self.committed_kw[self.model.hour].any():
            pool.held_kw = {-1.0: self.reserved_kw(), 1.0: self._barred_kw(self.model.hour)}

    def release(self) -> None:
        """Once the DSO's call is known."""
        self.aggregator.pool.held_kw[-1.0][:] = 0.0

    def promised_kw(self, hour: int) -> dict[float, float]:
        """What `hold` will keep back in a later hour, by the newest offers."""
        if not (committed_kw := float(self.committed_kw[hour].sum())):
            return {-1.0: 0.0, 1.0: 0.0}
        return {-1.0: committed_kw * (1 + self.settings.margin), 1.0: float(self._barred_kw(hour).sum())}

    def battery_worth_eur_per_mw(self, day: MarketDay, battery_kw: float) -> Floats:
        """What a committed MW has lately earned, times the share of the batteries that the DSO has needed."""
        if not (self._committed_mwh and battery_kw):
            return np.zeros(len(day))
        needed = np.minimum(self._lacking_kw.usual(day.hours)[:, 0] / battery_kw, 1.0)
        return np.asarray(needed * max(self._paid_eur, 0.0) / self._committed_mwh)

    def _barred_kw(self, hour: int) -> Floats:
        return np.asarray(self.aggregator.pool.down.power_kw * (self.committed_kw[hour] > 0)[self._feeder()])

    def _expected_offers_kw(self, day: MarketDay) -> Floats:
        all_kw = super()._expected_offers_kw(day)
        self._others_kw = self._without_batteries.of(day, cautious=self.terms.contract == "option")
        if not self._reserve:
            return all_kw
        return np.where(self._reserve.proposed_kw(day)[:, None] > 0, self._others_kw, all_kw)

    def _commit(self, order: ReliefOrder) -> None:
        self._paid_eur *= _KEPT_A_DAY
        self._committed_mwh *= _KEPT_A_DAY
        tried = self._committed_mwh > _STALE_SHARE * float(order.power_kw.sum()) * STEP_H / KWH_PER_MWH
        declines = tried and self._paid_eur / self._committed_mwh < self.min_pay_eur_per_mw
        super()._commit(replace(order, power_kw=order.power_kw * (not declines)))
        for hour, lacking_kw in enumerate(np.maximum(order.power_kw - self._others_kw, 0.0), order.day.start):
            self._lacking_kw.add(hour, lacking_kw.sum())

    def _declare(self, hour: int) -> None:
        super()._declare(hour)
        pool = self.aggregator.pool
        offered_kw = pool.up.power_kw.copy()
        offered_kw[pool.fleets.get(BatterySettings.table, slice(0))] = 0.0
        self._without_batteries.add(hour, np.maximum(self._by_feeder(offered_kw) - self._due_kw(), 0.0))
        self._committed_mwh += float(self.committed_kw[hour].sum()) * STEP_H / KWH_PER_MWH

    def _take_statement(self, statement: ReliefStatement) -> None:
        super()._take_statement(statement)
        self._paid_eur += statement.amount_eur
