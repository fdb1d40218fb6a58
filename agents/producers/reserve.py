"""A thermal or hydro plant as a seller of FCR-N, at the evening's auction."""

import numpy as np

from environment.clock import MarketDay
from environment.markets.capacity import (
    FCR_N,
    ActivationShares,
    CapacityAward,
    CapacityBid,
    Delivery,
    Tender,
    by_product,
)
from environment.markets.reserve import RESERVE, ReserveMarket, expected_eur_per_mw, not_bought_notice
from environment.model import Actor
from environment.units import KWH_PER_MWH, Floats

_ASKING_SHARE = 0.9
_GAPS_TRIED = 32


class PlantReserve:
    """To regulate both ways a plant must run at least the band, and leave as much unsold.

    That costs it the gap between spot and its own cost, and the balancing that it could have sold with the same room.
    So it prices the first and the last band of its day-ahead bid to keep them only where the reserve is expected to
    pay for both. By the evening the gap is sunk, and it asks for the balancing alone.
    """

    def __init__(self, plant: Actor, market: ReserveMarket, band_mw: float, sells_balancing: bool) -> None:
        self.model, self.name, self.band_mw, self._sells_balancing = plant.model, plant.name, band_mw, sells_balancing
        self.held_mw = np.zeros(self.model.calendar.hours)
        """By hour: the band that it may keep, and once the reserve auction is held, what it has sold."""
        market.expect()
        self.model.post.listen(self.name, Tender, self._take_tender, RESERVE)
        self.model.post.listen(self.name, CapacityAward, self._take_award)

    def _take_tender(self, tender: Tender) -> None:
        self._rules, self._published = tender.rules, tender.price_eur_per_mw[FCR_N]

    def day_ahead_orders(
        self, day: MarketDay, available_mwh: Floats, cost_eur_per_mwh: Floats
    ) -> tuple[Floats, Floats]:
        """Three sales by the steps, with their least prices: the first band, the middle, and the last band."""
        self._available_mwh, self._cost_eur_per_mwh = available_mwh, cost_eur_per_mwh
        calendar = self.model.calendar
        self.held_mw[day.hours] = np.minimum(self.band_mw, self._least_mw(available_mwh) / 2)
        if not self._rules.bought[FCR_N]:
            self.held_mw[day.hours] = 0.0
            self.model.note_once(not_bought_notice(FCR_N, calendar.area.code))
        band_mwh = calendar.by_step(self.held_mw[day.hours]) * calendar.step_h
        income = calendar.by_step(self._expected_income_eur_per_mw(day.length_h))
        gaps = np.linspace(0.0, max(income.max(), 0.0), _GAPS_TRIED)
        under, over = (
            np.interp(income, np.maximum.accumulate(gaps + self._balancing_eur_per_mw(gaps, sign)), gaps)
            for sign in (-1, 1)
        )
        prices = cost_eur_per_mwh + np.array([-under, np.zeros(len(day)), over])
        return np.array([band_mwh, available_mwh - 2 * band_mwh, band_mwh]), prices

    def _least_mw(self, energy_mwh: Floats) -> Floats:
        """For each hour, the power of its lowest step."""
        return np.asarray(self.model.calendar.in_hours(energy_mwh).min(axis=1) / self.model.step_h)

    def _expected_income_eur_per_mw(self, hours: int) -> Floats:
        """Under pay-as-bid: its ask, times the share of the published hours in which that would have won."""
        published = self._published
        price = expected_eur_per_mw(published, hours)
        if not self._rules.pay_as_bid[FCR_N]:
            return price
        asked = _ASKING_SHARE * price
        return asked * (np.mean(published >= asked[:, None], axis=1) if len(published) else 1.0)

    def _balancing_eur_per_mw(self, gap: Floats, sign: Floats | int) -> Floats:
        """What twice the band is expected to earn as regulation, where spot is so far over (1) or under its cost."""
        if not self._sells_balancing:
            return np.zeros(len(gap))
        beyond_cost = -np.reshape(sign, (-1, 1)) * self.model.prices.premium_outcomes() - gap[:, None]
        return np.asarray(2 * np.maximum(beyond_cost, 0.0).mean(axis=1))

    def respond_mwh(self, step: int) -> float:
        """Physics: the net output that the frequency draws in this step. It tells the TSO."""
        if not (held_mw := float(self.held_mw[self.model.calendar.hour_of(step)])):
            return 0.0
        shares = ActivationShares.of(self.model.data, step, self._rules.fcr_d_endurance_h, self.model.step_h)
        held_kw = by_product(np.array([held_mw * KWH_PER_MWH]))
        up_kwh, down_kwh = shares.by_product() * held_kw * self.model.step_h
        self.model.post.send(Delivery(self.name, RESERVE, held_kw, up_kwh, down_kwh))
        return float(up_kwh.sum() - down_kwh.sum()) / KWH_PER_MWH

    def bid(self, day: MarketDay) -> None:
        """Under pay-as-bid it asks a little less than the price that it expects."""
        calendar = self.model.calendar
        sold_mwh = np.array([-self.model.positions.net_mwh(self.name, step) for step in range(day.start, day.stop)])
        room_mw = self._least_mw(np.minimum(sold_mwh, self._available_mwh - sold_mwh))
        band_mw = np.clip(room_mw, 0.0, self.held_mw[day.hours])
        over_cost = self.model.prices.spot(day.start, day.length_h) - self._cost_eur_per_mwh
        asked = calendar.in_hours(self._balancing_eur_per_mw(np.abs(over_cost), np.sign(over_cost))).mean(axis=1)
        if self._rules.pay_as_bid[FCR_N]:
            asked = np.maximum(asked, _ASKING_SHARE * expected_eur_per_mw(self._published, day.length_h))
        capacity_kw = by_product(band_mw[None, None] * KWH_PER_MWH)
        self.model.post.send(CapacityBid(self.name, RESERVE, day, capacity_kw, by_product(asked[None])))

    def _take_award(self, award: CapacityAward) -> None:
        self.held_mw[award.day.hours] = award.capacity_kw[FCR_N, 0] / KWH_PER_MWH
