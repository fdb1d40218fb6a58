"""The service `intraday`: sell changes of load an hour ahead."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from agents.aggregator.pool import SIGNS, in_merit_order
from agents.aggregator.service import Desk, Service
from environment.forecasts import DailyProfile
from environment.markets.intraday import INTRADAY, IntradayMarket
from environment.messages import Award, Flexibility
from environment.schema.settings import Settings, key
from environment.units import HORIZON_H, KWH_PER_MWH, ONE_H, Floats, ratio

_PARTS = 8
_EDGES = np.linspace(0, 1, _PARTS + 1) ** 2
"""Shares of the offered power. The cheap end is cut finest, since intraday prices seldom stray far from spot."""


class IntradayStrategySettings(Settings):
    margin_eur_per_mwh: float = key(2.0, "Added to each offer's cost, for the risk.", "EUR/MWh", ge=0)
    firm_share: float = key(
        0.7, "Share of the flexibility that it expects, which it dares to sell.", "share", ge=0, le=1
    )


@dataclass
class Commitment:
    """The trades for one step, as purchases."""

    change_mwh: float = 0.0
    """What the devices must take beyond their plans."""
    rebound_cover_mwh: float = 0.0
    premium_eur: float = 0.0
    """What both earn over spot, after fees."""


class IntradayTrader(Service, name="intraday"):
    """Sells changes of load at the intraday gate, and as a supplier trades their rebound.

    Devices offer only for the coming step, so it sells by the newest offers and those of the same step a day ago,
    whichever are the fewer and dearer.
    """

    settings_class = IntradayStrategySettings
    priority = 40
    follows_members = True
    settings: IntradayStrategySettings

    @classmethod
    def obstacle(cls, aggregator: Desk) -> str | None:
        return None if aggregator.markets.intraday else "the scenario has no [markets.intraday]"

    def __init__(self, aggregator: Desk, settings: IntradayStrategySettings) -> None:
        super().__init__(aggregator, settings)
        assert aggregator.markets.intraday
        model, self.market = self.model, aggregator.markets.intraday
        self.commitments: defaultdict[int, Commitment] = defaultdict(Commitment)
        slots = np.arange(model.calendar.steps) % model.calendar.steps_a_day
        self._curves = {sign: DailyProfile(slots, _PARTS * (2 + model.calendar.horizon), days=1) for sign in SIGNS}
        """The last day's offers, in parts."""
        self._bid_mwh = self._cover_mwh = 0.0
        self._delivered = -1
        self.promised_kw = dict.fromkeys(SIGNS, 0.0)
        """What a strategy that holds it keeps back in the step that closes next, to take less (-1) or more."""
        if aggregator.supplier:
            aggregator.supplier.bids_intraday = False  # one bid nets the supplier's need with the rebound
        model.hourly.declare("aggregator_intraday_kwh", "aggregator_undelivered_kwh")
        model.post.listen(aggregator.name, Award, self._take_award, INTRADAY)

    def bid(self, step: int) -> None:
        self.deliver(step)

    def deliver(self, step: int) -> None:
        """Once a step: note the pool's offers, and signal the cheapest free ones for what was sold for it."""
        if step == self._delivered:
            return
        self._delivered = step
        pool, change_kw = self.aggregator.pool, self.commitments[step].change_mwh * KWH_PER_MWH / self.model.step_h
        self.aggregator.claim.rebound_met_kw -= (
            self.commitments[step].rebound_cover_mwh * KWH_PER_MWH / self.model.step_h
        )
        for sign in SIGNS:
            offers, cost = pool.room(sign), pool.cost_eur_per_mwh(sign, self.model.prices.spot(step, HORIZON_H))
            merit = cost + self._rebound_cost(offers.rebound, sign, step)
            parts = _in_parts(Flexibility(offers.power_kw, cost, offers.rebound), merit)
            self._curves[sign].add(
                step, np.column_stack([parts.power_kw, parts.cost_eur_per_mwh, parts.rebound]).ravel()
            )
            if sign * change_kw > 0:
                missing_kw = self.aggregator.deliver_sale(sign, abs(change_kw), merit)
                self.model.hourly.add("aggregator_undelivered_kwh", missing_kw * self.model.step_h)

    def spoken_for_kw(self, sign: float, step: int) -> float:
        return max(sign * self.commitments[step].change_mwh, 0.0) * KWH_PER_MWH / self.model.step_h

    def review(self, step: int) -> None:
        done = self.commitments.pop(step, Commitment())
        self.aggregator.count_trade(done.change_mwh + done.rebound_cover_mwh, done.premium_eur)
        self.model.hourly.add("aggregator_intraday_kwh", done.change_mwh * KWH_PER_MWH)

    def _curve(self, sign: float, step: int) -> Flexibility:
        """The offers when it was last this hour of the day."""
        parts = self._curves[sign].usual(step).reshape(_PARTS, -1)
        return Flexibility(parts[:, 0], parts[:, 1], parts[:, 2:])

    def _rebound_cost(self, rebound: Floats, sign: float, step: int) -> Floats:
        """What a supplier expects to pay over spot to trade the rebound. An independent leaves it to the retailer."""
        if not self.aggregator.is_supplier:
            return np.zeros(len(rebound))
        rules = self.market.settings
        friction = self.market.quote(step).spread_eur_per_mwh / 2 + rules.fee_eur_per_mwh
        premium = self.market.expected_premium(step, HORIZON_H)
        return np.asarray(np.abs(rebound).sum(axis=1) * friction - sign * (rebound @ premium))

    def _orders(self, sign: float, step: int) -> tuple[Floats, Floats]:
        """Volumes and limits for taking less (`sign` -1) or more in the step that closes."""
        if not self._curves[sign].days_seen(self.model.now - 1):
            return np.zeros(0), np.zeros(0)
        curves = [self._curve(sign, each) for each in (self.model.now - 1, step) if self._curves[sign].days_seen(each)]
        expected_kw = min(float(curve.power_kw.sum()) for curve in curves)
        # What is being moved in the hour before will not be there to move again.
        before = range(self.model.now, step)
        spent_kw = sum(max(sign * self.commitments[each].change_mwh, 0.0) for each in before) * KWH_PER_MWH / ONE_H
        if not self.aggregator.is_supplier:  # nor can a rebound be sold that nobody buys
            spent_kw += self.aggregator.rebound_against_kw(sign, len(before))
        promised_kw = self.promised_kw[sign] + sum(other.spoken_for_kw(sign, step) for other in self.other_services)
        firm_kw = max(self.settings.firm_share * expected_kw - spent_kw - promised_kw, 0.0)
        cost = np.max([c.cost_eur_per_mwh + self._rebound_cost(c.rebound, sign, step) for c in curves], axis=0)
        if firm_kw:
            cost += self.worth_later_eur_per_mwh(curves[0], sign, step, float(curves[0].power_kw.sum()))
        power_kw = in_merit_order(expected_kw * np.diff(_EDGES), cost, firm_kw)
        premium = cost + self.settings.margin_eur_per_mwh + self.market.settings.fee_eur_per_mwh
        return sign * power_kw * self.model.step_h / KWH_PER_MWH, self.model.prices.spot_at(step) - sign * premium

    def _expected_rebound_mwh(self, step: int) -> float:
        """In the step that closes: from all that was moved, and from what is sold for the hour before it."""
        now, step_h = self.model.now, self.model.step_h
        rebound_mwh = float(self.aggregator.book.rebound_mwh[step - now])
        for earlier in range(now, step):
            if change_mwh := self.commitments[earlier].change_mwh:
                sign = float(np.sign(change_mwh))
                curve, sold_kw = self._curve(sign, now - 1), abs(change_mwh) * KWH_PER_MWH / step_h
                used_kw = in_merit_order(curve.power_kw, np.arange(_PARTS, dtype=float), sold_kw)
                rebound_mwh -= sign * float(used_kw @ curve.rebound[:, step - earlier]) * step_h / KWH_PER_MWH
        return rebound_mwh

    def bid_intraday(self, market: IntradayMarket, step: int) -> None:
        """The first order covers the supplier's need and the rebound; the others are the flexibility."""
        if self.aggregator.supplier:
            self._cover_mwh = self._expected_rebound_mwh(step)
            self._bid_mwh = self._cover_mwh + self.aggregator.supplier.intraday_need_mwh(step)
        cover = np.array([self._bid_mwh]), np.array([self.market.correction_limit(step, self._bid_mwh)])
        parts = zip(cover, *(self._orders(sign, step) for sign in SIGNS), strict=True)
        volumes, limits = (np.concatenate(part) for part in parts)
        self.aggregator.send_bid(INTRADAY, step, volumes, limits, self.name)

    def _take_award(self, award: Award) -> None:
        step, price = self.model.calendar.steps_in(award.hours[0]), float(award.price_eur_per_mwh[0])
        filled = float(award.volume_mwh[0]) / self._bid_mwh if self._bid_mwh else 0.0
        change_mwh, cover_mwh = float(award.volume_mwh[1:].sum()), filled * self._cover_mwh
        premium_eur = (change_mwh + cover_mwh) * (self.model.prices.spot_at(step) - price)
        fee_eur = abs(change_mwh + cover_mwh) * self.market.settings.fee_eur_per_mwh
        self.commitments[step] = Commitment(change_mwh, cover_mwh, premium_eur - fee_eur)


def _in_parts(offers: Flexibility, merit: Floats) -> Flexibility:
    """The offers, best first, as a few parts with their mean cost and rebound."""
    order = np.flatnonzero(offers.power_kw > 0)
    order = order[np.argsort(merit[order], kind="stable")]
    power_kw = offers.power_kw[order]
    edges_kw, ends_kw = power_kw.sum() * _EDGES, np.cumsum(power_kw)
    parts_kw = np.diff(edges_kw)
    shares = ratio(np.diff(np.clip(edges_kw[:, None], ends_kw - power_kw, ends_kw), axis=0), parts_kw[:, None])
    return Flexibility(parts_kw, shares @ offers.cost_eur_per_mwh[order], shares @ offers.rebound[order])
