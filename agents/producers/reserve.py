"""A thermal or hydro plant as a seller of FCR-N, at the evening's auction."""

import numpy as np

from agents.forecasting.premium_outcomes import PremiumOutcomes
from environment.clock import MarketDay, Phase
from environment.markets.capacity import FCR_N, ActivationShares
from environment.markets.reserve import (
    RESERVE,
    ReserveAward,
    ReserveBid,
    ReserveDelivery,
    ReserveEnquiry,
    ReserveTerms,
    expected_eur_per_mw,
    not_bought_notice,
)
from environment.messages import TSO
from environment.model import World
from environment.rules.settings import PRODUCTS
from environment.units import Floats

_ASKING_SHARE = 0.9
_GAPS_TRIED = 32


class PlantReserve:
    """To regulate both ways a plant must run at least the band, and leave as much unsold.

    That costs it the gap between spot and its own cost, and the balancing that it could have sold with the same room.
    So it prices the first and the last band of its day-ahead bid to keep them only where the reserve is expected to
    pay for both. By the evening the gap is sunk, and it asks for the balancing alone.
    """

    def __init__(self, model: World, name: str, band_mw: float, sells_balancing: bool = False) -> None:
        self.model = model
        self.name = name
        self.band_mw = band_mw
        self.held_mw = np.zeros(model.calendar.hours)
        """By hour: the band that it may keep, and once the reserve auction is held, what it has sold."""
        self._available_mwh = np.zeros(0)
        self._premiums = PremiumOutcomes(model, name) if sells_balancing else None
        model.post.listen(name, ReserveAward, self._take_award)
        model.clock.every_day(Phase.RESERVE_BIDS, name, self._bid)

    def day_ahead_orders(self, day: MarketDay, available_mwh: Floats, cost_eur_per_mwh: float) -> tuple[Floats, Floats]:
        """Three sales by the steps, with their least prices: the first band, the middle, and the last band."""
        (self._terms,) = self.model.post.ask(ReserveEnquiry(self.name, RESERVE), ReserveTerms)
        self._available_mwh, self._cost_eur_per_mwh = available_mwh, cost_eur_per_mwh
        calendar = self.model.calendar
        self.held_mw[day.hours] = np.minimum(self.band_mw, self._least_mw(available_mwh) / 2)
        if not self._terms.products.bought[FCR_N]:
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
        published = self._terms.fcr_n_eur_per_mw
        price = expected_eur_per_mw(published, hours)
        if self._terms.rules.pricing != "pay_as_bid":
            return price
        asked = _ASKING_SHARE * price
        return asked * (np.mean(published >= asked[:, None], axis=1) if len(published) else 1.0)

    def _balancing_eur_per_mw(self, gap: Floats, sign: Floats | int) -> Floats:
        """What twice the band is expected to earn as regulation, where spot is so far over (1) or under its cost."""
        if self._premiums is None:
            return np.zeros(len(gap))
        beyond_cost = -np.reshape(sign, (-1, 1)) * self._premiums.any_hour - gap[:, None]
        return np.asarray(2 * np.maximum(beyond_cost, 0.0).mean(axis=1))

    def respond_mwh(self, step: int) -> float:
        """Physics: the net output that the frequency draws in this step. It tells the TSO."""
        if not (held_mw := float(self.held_mw[self.model.calendar.hour_of(step)])):
            return 0.0
        shares = ActivationShares.of(self.model.data, step, self._terms.rules.fcr_d_endurance_h, self.model.step_h)
        up_mwh, down_mwh = shares.up * held_mw * self.model.step_h, shares.down * held_mw * self.model.step_h
        capacity_mw = held_mw * (np.arange(len(PRODUCTS)) == FCR_N)
        self.model.post.send(ReserveDelivery(self.name, TSO, capacity_mw, up_mwh, down_mwh))
        return up_mwh - down_mwh

    def _bid(self, day: MarketDay) -> None:
        """Under pay-as-bid it asks a little less than the price that it expects."""
        calendar, hours = self.model.calendar, np.arange(day.hours.start, day.hours.stop)
        sold_mwh = np.array([-self.model.positions.net_mwh(self.name, step) for step in range(day.start, day.stop)])
        room_mw = self._least_mw(np.minimum(sold_mwh, self._available_mwh - sold_mwh))
        band_mw = np.clip(room_mw, 0.0, self.held_mw[day.hours])
        over_cost = self.model.prices.spot(day.start, day.length_h) - self._cost_eur_per_mwh
        asked = calendar.in_hours(self._balancing_eur_per_mw(np.abs(over_cost), np.sign(over_cost))).mean(axis=1)
        if self._terms.rules.pricing == "pay_as_bid":
            asked = np.maximum(asked, _ASKING_SHARE * expected_eur_per_mw(self._terms.fcr_n_eur_per_mw, day.length_h))
        self.model.post.send(ReserveBid(self.name, RESERVE, FCR_N, hours, band_mw, asked))

    def _take_award(self, award: ReserveAward) -> None:
        self.held_mw[award.hours] = award.capacity_mw
