"""The service `coordination`: spread the members' load so that it stays under a limit."""

from typing import Literal

import numpy as np

from agents.aggregator.pool import SIGNS, in_merit_order
from agents.aggregator.service import Desk, Service
from environment.forecasts import DailyProfile
from environment.schema.settings import Settings, key
from environment.units import KWH_PER_MWH, Floats, Ints


class CoordinationSettings(Settings):
    against: Literal["feeders", "system"] = key("feeders", "Whether each feeder has a limit, or only their sum.")
    target_loading: float = key(0.7, "The limit, over the feeders' capacity.", "share", gt=0, le=2)
    look_ahead_h: int = key(
        8, "How far ahead of a crowded hour it may fetch load. At 0 it only cuts.", "h", ge=0, le=23
    )


def without_cheaper_room_kw(excess_kw: Floats, spot: Floats) -> Floats:
    """For each step from the coming one: the load over the limit that no earlier step, cheaper than now, has room for.

    `excess_kw` is negative where there is room. The coming step itself counts neither way.
    """
    left_kw, room_kw = np.zeros(len(excess_kw)), 0.0
    for step, kw in enumerate(excess_kw[1:], 1):
        if kw > 0:
            left_kw[step], room_kw = max(kw - room_kw, 0.0), max(room_kw - kw, 0.0)
        elif spot[step] < spot[0]:
            room_kw -= kw
    return left_kw


class Coordination(Service, name="coordination"):
    """Fetches load out of hours that will be crowded, and puts off what still passes the limit. Nobody pays it.

    A zone is what shares a limit: a feeder, or the system. An offer to take more says which later hours the
    energy would leave, and so shows where the members' plans crowd.
    """

    settings_class = CoordinationSettings
    settings: CoordinationSettings

    def __init__(self, aggregator: Desk, settings: CoordinationSettings) -> None:
        super().__init__(aggregator, settings)
        grid = aggregator.markets.feeders
        feeders = np.arange(len(grid.capacity_kw))
        self._zone_of_feeder: Ints = feeders if self.settings.against == "feeders" else 0 * feeders
        self._zone_of_household = self._zone_of_feeder[grid.of_household]
        self.limit_kw = settings.target_loading * np.bincount(self._zone_of_feeder, grid.capacity_kw)
        zones, local_step = len(self.limit_kw), self.model.calendar.local_step
        self._rest, self._firm = DailyProfile(local_step, zones), DailyProfile(local_step, zones)
        """The load that is not in the pool, and the load that could not be fetched a step earlier."""
        self._left_movable_kw = np.zeros(zones)

    def _by_zone(self, by_device: Floats) -> Floats:
        zone = self._zone_of_household[self.aggregator.pool.households]
        return np.bincount(zone, by_device, len(self.limit_kw)).astype(np.float64)

    def use_rest(self, step: int) -> None:
        pool, calendar = self.aggregator.pool, self.model.calendar
        ahead = calendar.steps_in(self.settings.look_ahead_h) + 1
        zones = self._zone_of_household[pool.households]
        movable_kw = np.zeros((len(self.limit_kw), calendar.horizon))
        np.add.at(movable_kw, zones, pool.down.power_kw[:, None] * pool.down.rebound)
        excess_kw = self._firm.usual(slice(step, step + ahead)).T + movable_kw[:, :ahead]
        excess_kw[:, 0] = self._rest.following(step) + self._by_zone(pool.planned_kw + pool.asked_kw)
        excess_kw -= self.limit_kw[:, None]
        spot, change_kw = self.model.prices.spot(step, ahead * calendar.step_h), np.zeros(pool.size)
        up_kw, down_kw = map(pool.free_kw, SIGNS)
        for zone in np.flatnonzero((excess_kw > 0).any(axis=1)):
            own, over_kw = np.flatnonzero(zones == zone), excess_kw[zone, 0]
            if over_kw > 0:
                change_kw[own] = -in_merit_order(up_kw[own], pool.up.cost_eur_per_mwh[own], over_kw)
            else:
                crowded_kw = without_cheaper_room_kw(excess_kw[zone], spot)
                change_kw[own] = self._fetched_kw(own, down_kw[own], crowded_kw, -over_kw)
        self.aggregator.signal(change_kw)

    def _fetched_kw(self, own: Ints, free_kw: Floats, crowded_kw: Floats, room_kw: float) -> Floats:
        """What some devices should take now, of the load that they mostly plan for the crowded hours."""
        down = self.aggregator.pool.down
        relief = down.rebound[own, : len(crowded_kw)] @ (crowded_kw > 0)
        useful_kw = free_kw * (relief > 0.5)
        return in_merit_order(useful_kw, down.cost_eur_per_mwh[own], min(room_kw, float(crowded_kw.sum())))

    def review(self, step: int) -> None:
        aggregator, pool = self.aggregator, self.aggregator.pool
        planned_kw = self._by_zone(pool.planned_kw)
        flow_kw = np.bincount(self._zone_of_feeder, aggregator.markets.feeders.flow_kw)
        rest_kw = flow_kw - planned_kw - self._by_zone(pool.delivered_kw)
        self._rest.add(step, rest_kw)
        self._firm.add(step, rest_kw + planned_kw - self._left_movable_kw)
        rebound = np.where(pool.delivered_kw < 0, pool.up.rebound[:, 1], pool.down.rebound[:, 1])
        self._left_movable_kw = self._by_zone(
            pool.down.power_kw * pool.down.rebound[:, 1] - pool.delivered_kw * rebound
        )
        if aggregator.is_supplier:
            # It spreads the load every day, so the spread load is what it should learn to buy.
            spread_kw = pool.delivered_kw @ (pool.claim(self.name).granted_kw != 0)
            aggregator.tell_supplier(-float(spread_kw) * self.model.step_h / KWH_PER_MWH)
