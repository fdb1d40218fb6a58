"""Plans each day's heating before the day-ahead gate, and the charging of plugged-in cars hour by hour."""

from typing import Literal

import numpy as np

from agents.aggregator.aggregator import Aggregator
from agents.aggregator.services.wind_following.cars import Cars
from agents.aggregator.services.wind_following.houses import Cluster, Hour
from agents.aggregator.services.wind_following.programme import Shiftable, least_loss_mw
from agents.aggregator.strategy import Strategy
from agents.devices.battery.battery import Batteries
from agents.devices.device import DeviceFleet
from agents.devices.ev.vehicle import ElectricVehicles
from agents.devices.heating.heater import HeatingFleet
from agents.protocols.addresses import DSO
from agents.protocols.cable_losses import AreaOutlook, FollowingApplication, LossSaving, SteeredLoad
from environment.knowledge.daily_profile import DailyProfile
from environment.markets.day_ahead import DAY_AHEAD, PRICE_CAP_EUR_PER_MWH, PRICE_FLOOR_EUR_PER_MWH
from environment.messaging.messages import Bid
from environment.schema.settings import Settings, key
from environment.time.calendar import MarketDay
from environment.time.clock import Phase
from environment.units import HORIZON_H, KWH_PER_MWH, STEP_H, Floats, Ints


class WindFollowingSettings(Settings):
    end_temperature: Literal["restored", "free"] = key(
        "restored", "Whether each day must end as warm as without steering. A free one borrows heat, and stays cold."
    )
    every_other_day: bool = key(False, "Whether it rests every second day, while the houses warm up evenly again.")


class WindFollowing(Strategy, name="wind_following"):
    """Moves passive heating and charging to cut the losses in the cable of `[dso.cable]`, and is paid the saving."""

    settings_class = WindFollowingSettings
    keeps_own_book = True
    aggregator: Aggregator
    settings: WindFollowingSettings

    def __init__(self, aggregator: Aggregator, settings: WindFollowingSettings) -> None:
        super().__init__(aggregator, settings)
        model, hours = self.model, self.model.calendar.hours
        self.clusters: list[Cluster] = []
        self.cars: Cars | None = None
        self.change_mw = np.zeros(hours)
        """The change of load that it planned, and traded day-ahead."""
        self._flow_mw, self._room_mw = np.zeros((2, hours))
        self._planned_until = 0
        self._counts = {"programmes": 0.0, "unsolved_programmes": 0.0}
        model.reporters[self.name] = self._counts.copy
        self._cars_mw = DailyProfile(model.calendar.local_hour, 2)
        model.post.listen(aggregator.name, AreaOutlook, self._plan_day)
        model.post.listen(aggregator.name, LossSaving, self._take_saving)
        model.clock.every_hour(Phase.METERING, aggregator.name, self._report)
        if not aggregator.is_supplier:
            model.clock.every_day(Phase.DAY_AHEAD_BIDS, aggregator.name, self._trade_change)
        model.post.send(FollowingApplication(aggregator.name, DSO))

    def _survey(self) -> None:
        for fleet in self.aggregator.households.devices.values():
            if isinstance(fleet, HeatingFleet):
                rows = self._passive_rows(fleet)
                self.clusters += [Cluster(fleet, rows[fleet.cohort[rows] == c]) for c in np.unique(fleet.cohort[rows])]
            elif isinstance(fleet, ElectricVehicles) and len(rows := self._passive_rows(fleet)):
                self.cars = Cars(fleet, rows, self.aggregator.name)
            elif isinstance(fleet, Batteries) and np.isin(fleet.household, self.aggregator.members).any():
                self.model.notices.append(
                    "Members' batteries answer the load that wind_following moves, which its baseline leaves out. "
                    "The paid saving is then not exact: compare cable.loss_cost_eur with the baseline run's."
                )

    def _passive_rows(self, fleet: DeviceFleet) -> Ints:
        """It is paid against what the devices would have done, which it can tell only for passive ones."""
        enrolled = np.isin(fleet.household, self.aggregator.members)
        passive = np.array([behaviour.name == "passive" for behaviour in fleet.behaviours])[fleet.behaviour]
        if (enrolled & ~passive).any():
            self.model.notices.append("wind_following steers passive heating and cars only, and left the others alone.")
        return np.flatnonzero(enrolled & passive)

    def _plan_day(self, outlook: AreaOutlook) -> None:
        if outlook.start == 0:
            self._survey()
        day = self.model.calendar.days[self.model.calendar.market_day[outlook.start]]
        eves = [[None, *cluster.look_ahead(self.model.hour, day.start)][-1] for cluster in self.clusters]
        cars_mw = self._cars_mw.usual(day.hours).T
        if self.settings.every_other_day and day.number % 2:
            for cluster in self.clusters:
                cluster.offset_k[day.hours] = np.linspace(cluster.offset_k[day.start - 1], 0.0, len(day) + 1)[1:]
        elif self.clusters:
            self._plan_heating(day, eves, outlook.load_mw + cars_mw[0], outlook)
        heating_mw = _total_mw(self._look_ahead(day, eves), len(day))
        self._flow_mw[day.hours] = outlook.load_mw + heating_mw[0] - outlook.wind_mw
        self._room_mw[day.hours] = outlook.max_load_mw - outlook.load_mw - heating_mw[0]
        self._planned_until = day.stop
        load_mw, baseline_mw = heating_mw + cars_mw
        self.change_mw[day.hours] = load_mw - baseline_mw
        self.model.post.send(SteeredLoad(self.aggregator.name, DSO, day.start, load_mw, baseline_mw))

    def _look_ahead(self, day: MarketDay, eves: list[Hour | None]) -> list[list[Hour]]:
        return [cluster.look_ahead(day.start, day.stop, eve) for cluster, eve in zip(self.clusters, eves, strict=True)]

    def _plan_heating(self, day: MarketDay, eves: list[Hour | None], rest_mw: Floats, outlook: AreaOutlook) -> None:
        days, parts, responses = self._look_ahead(day, eves), [], []
        for cluster, eve, hours in zip(self.clusters, eves, days, strict=True):
            responses.append(cluster.response(eve, hours))
            parts.append(cluster.shiftable(hours, *responses[-1], self.settings.end_temperature == "restored"))
        load_mw = rest_mw + _total_mw(days, len(day))[1]
        changes_mw = self._solve(day.start, load_mw - outlook.wind_mw, outlook.max_load_mw - load_mw, parts)
        for cluster, (left_k, rise_k_per_mw), change_mw in zip(self.clusters, responses, changes_mw, strict=True):
            cluster.offset_k[day.hours] = left_k[0] + rise_k_per_mw[0] @ change_mw

    def _solve(self, start: int, flow_mw: Floats, room_mw: Floats, parts: list[Shiftable]) -> Floats:
        loads_mw = least_loss_mw(self.model.prices.spot(start, len(flow_mw)), flow_mw, room_mw, parts)
        self._counts["programmes"] += 1
        if loads_mw is None:
            self._counts["unsolved_programmes"] += 1
            self.model.notices.append("HiGHS found no plan for some hours, in which wind_following moved no more load.")
            return np.zeros((len(parts), len(flow_mw)))
        return loads_mw

    def buy_day_ahead(self, day: MarketDay, forecast_mwh: Floats) -> Floats:
        return forecast_mwh + self.change_mw[day.hours] * STEP_H

    def _trade_change(self, day: MarketDay) -> None:
        volume_mwh = self.change_mw[day.hours] * STEP_H
        limit = np.where(volume_mwh > 0, PRICE_CAP_EUR_PER_MWH, PRICE_FLOOR_EUR_PER_MWH)
        self.model.post.send(Bid(self.aggregator.name, DAY_AHEAD, np.arange(day.start, day.stop), volume_mwh, limit))

    def _places(self, part: Cluster | Cars) -> Ints:
        """Where the part's devices stand in the pool."""
        pool = self.aggregator.pool
        offer = next(offer for offer in pool.offers if offer.sender == part.fleet.name)
        return np.asarray(pool.fleets[offer.sender].start + np.searchsorted(offer.rows, part.rows))

    def control(self, hour: int) -> None:
        pool = self.aggregator.pool
        wanted_kw, self._unsteered_kw = pool.planned_kw.copy(), pool.planned_kw.copy()
        for cluster in self.clusters:
            places = self._places(cluster)
            wanted_kw[places], self._unsteered_kw[places] = cluster.power_kw(hour)
        if self.cars:
            places = self._places(self.cars)
            wanted_kw[places], self._unsteered_kw[places] = self._charging_kw(self.cars, hour), self.cars.unsteered_kw
        self.aggregator.signal(wanted_kw - pool.planned_kw)

    def _charging_kw(self, cars: Cars, hour: int) -> Floats:
        if not cars.needs.need_kwh.any():
            return np.zeros(len(cars.rows))
        hours = int(np.clip(cars.needs.hours_to_departure.max(), 1, min(HORIZON_H, self._planned_until - hour)))
        ahead = slice(hour, hour + hours)
        total_mw = self._solve(hour, self._flow_mw[ahead], self._room_mw[ahead], [cars.shiftable(hours)])[0, 0]
        return cars.share_kw(total_mw * KWH_PER_MWH, hours)

    def agreed_change_kwh(self, hour: int) -> float:
        """A thermostat plans to undo the steering, so its plan is not what it would have drawn without."""
        return float((self.aggregator.pool.planned_kw - self._unsteered_kw).sum()) * STEP_H

    def _report(self, hour: int) -> None:
        pool, totals_mw = self.aggregator.pool, np.zeros((2, 1))
        metered_kw = pool.planned_kw + pool.delivered_kw
        parts: list[Cluster | Cars] = [*self.clusters, self.cars] if self.cars else [*self.clusters]
        for part in parts:
            places = self._places(part)
            part.record(hour, metered_kw[places])
            sums_mw = np.array([metered_kw[places].sum(), self._unsteered_kw[places].sum()]) / KWH_PER_MWH
            totals_mw[:, 0] += sums_mw
            if part is self.cars:
                self._cars_mw.add(hour, sums_mw)
        self.model.post.send(SteeredLoad(self.aggregator.name, DSO, hour, *totals_mw))

    def _take_saving(self, saving: LossSaving) -> None:
        self._saving_eur = saving.amount_eur

    def review(self, hour: int) -> None:
        aggregator, pool, spot = self.aggregator, self.aggregator.pool, self.model.prices.spot_at(hour)
        change_kwh = (pool.planned_kw + pool.delivered_kw - self._unsteered_kw) * STEP_H
        change_mwh = float(change_kwh.sum()) / KWH_PER_MWH
        unplanned_mwh = change_mwh - self.change_mw[hour] * STEP_H
        gain_eur = self._saving_eur + aggregator.book.imbalance_saving_eur(aggregator.statement, spot, unplanned_mwh)
        if not aggregator.pays_for_energy:
            gain_eur -= change_mwh * spot
        aggregator.book.earn(gain_eur, pool.households, np.abs(change_kwh))


def _total_mw(days: list[list[Hour]], hours: int) -> Floats:
    """All clusters' load in each hour: a row with steering and a row without."""
    total_kw = np.zeros((2, hours))
    for day in days:
        total_kw += np.array([hour.power_kw.sum(axis=1) for hour in day]).T
    return total_kw / KWH_PER_MWH
