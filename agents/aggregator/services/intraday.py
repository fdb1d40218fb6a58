"""The service `intraday`: sell changes of load an hour ahead."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from agents.aggregator.desk import Desk
from agents.aggregator.pool import SIGNS, in_merit_order
from agents.aggregator.service import Service
from environment.knowledge.daily_profile import DailyProfile
from environment.markets.intraday import INTRADAY
from environment.messaging.messages import Award, Bid, Flexibility
from environment.schema.errors import InputError
from environment.schema.settings import Settings, key
from environment.time.clock import Phase
from environment.units import HORIZON_H, KWH_PER_MWH, STEP_H, Floats, ratio

_STEPS = 8
_EDGES = np.linspace(0, 1, _STEPS + 1) ** 2
"""Shares of the offered power. The cheap end is cut finest, since intraday prices seldom stray far from spot."""


class IntradayStrategySettings(Settings):
    margin_eur_per_mwh: float = key(2.0, "Added to each offer's cost, for the risk.", "EUR/MWh", ge=0)
    firm_share: float = key(
        0.7, "Share of the flexibility that it expects, which it dares to sell.", "share", ge=0, le=1
    )


@dataclass
class Commitment:
    """The trades for one hour, as purchases."""

    change_mwh: float = 0.0
    """What the devices must take beyond their plans."""
    rebound_cover_mwh: float = 0.0
    premium_eur: float = 0.0
    """What both earn over spot, after fees."""


class IntradayTrader(Service, name="intraday"):
    """Sells changes of load at the intraday gate, and as a supplier trades their rebound.

    Devices offer only for the coming hour, so it sells by the newest offers and those of the same hour a day ago,
    whichever are the fewer and dearer. A strategy can also just hold one, and call `deliver` first in its `bid` and
    `review` after the hour.
    """

    settings_class = IntradayStrategySettings
    priority = 40
    follows_members = True
    settings: IntradayStrategySettings

    @classmethod
    def obstacle(cls, aggregator: Desk) -> str | None:
        return None if aggregator.intraday_market else "the scenario has no [markets.intraday]"

    def __init__(self, aggregator: Desk, settings: IntradayStrategySettings) -> None:
        super().__init__(aggregator, settings)
        if aggregator.intraday_market is None:
            raise InputError("it trades intraday, and that market is off. Add [markets.intraday].")
        model, self.market = self.model, aggregator.intraday_market
        self.commitments: defaultdict[int, Commitment] = defaultdict(Commitment)
        self.promised_kw = dict.fromkeys(SIGNS, 0.0)
        """What a strategy that holds it keeps back in the hour that closes next, to take less (-1) or more."""
        slots = np.arange(model.calendar.hours) % 24
        self._curves = {sign: DailyProfile(slots, _STEPS * (2 + HORIZON_H), days=1) for sign in SIGNS}
        """The last day's offers, in steps."""
        self._bid_mwh = self._cover_mwh = 0.0
        self.trader = self  # a subclass may reach the trader by this name
        if aggregator.supplier:
            aggregator.supplier.bids_intraday = False  # one bid nets the supplier's need with the rebound
        model.hourly.declare("aggregator_intraday_kwh", "aggregator_undelivered_kwh")
        model.post.listen(aggregator.name, Award, self._take_award)
        model.clock.every_hour(Phase.INTRADAY_BIDS, aggregator.name, self._bid)

    def bid(self, hour: int) -> None:
        self.deliver(hour)

    def deliver(self, hour: int) -> None:
        """Note the pool's offers, and signal the cheapest that are still free for what was sold for this hour."""
        pool, change_kw = self.aggregator.pool, self.commitments[hour].change_mwh * KWH_PER_MWH / STEP_H
        self.aggregator.count_bought_rebound(self.commitments[hour].rebound_cover_mwh * KWH_PER_MWH / STEP_H)
        for sign in SIGNS:
            offers, cost = pool.room(sign), pool.cost_eur_per_mwh(sign, self.model.prices.spot(hour, HORIZON_H))
            merit = cost + self._rebound_cost(offers.rebound, sign, hour)
            steps = _in_steps(Flexibility(offers.power_kw, cost, offers.rebound), merit)
            self._curves[sign].add(
                hour, np.column_stack([steps.power_kw, steps.cost_eur_per_mwh, steps.rebound]).ravel()
            )
            if sign * change_kw > 0:
                missing_kw = self.aggregator.deliver_sale(sign, abs(change_kw), merit)
                self.model.hourly.add("aggregator_undelivered_kwh", missing_kw * STEP_H)

    def review(self, hour: int) -> None:
        done = self.commitments.pop(hour, Commitment())
        self.aggregator.count_trade(done.change_mwh + done.rebound_cover_mwh, done.premium_eur)
        self.model.hourly.add("aggregator_intraday_kwh", done.change_mwh * KWH_PER_MWH)

    def _curve(self, sign: float, hour: int) -> Flexibility:
        """The offers when it was last this hour of the day."""
        steps = self._curves[sign].usual(hour).reshape(_STEPS, -1)
        return Flexibility(steps[:, 0], steps[:, 1], steps[:, 2:])

    def _rebound_cost(self, rebound: Floats, sign: float, hour: int) -> Floats:
        """What a supplier expects to pay over spot to trade the rebound. An independent leaves it to the retailer."""
        if not self.aggregator.is_supplier:
            return np.zeros(len(rebound))
        rules = self.market.settings
        friction = self.market.quote(hour).spread_eur_per_mwh / 2 + rules.fee_eur_per_mwh
        premium = self.market.expected_premium(hour, HORIZON_H)
        return np.asarray(np.abs(rebound).sum(axis=1) * friction - sign * (rebound @ premium))

    def _orders(self, sign: float, hour: int) -> tuple[Floats, Floats]:
        """Volumes and limits for taking less (`sign` -1) or more in the hour that closes."""
        if not self._curves[sign].days_seen(self.model.hour - 1):
            return np.zeros(0), np.zeros(0)
        curves = [self._curve(sign, each) for each in (self.model.hour - 1, hour) if self._curves[sign].days_seen(each)]
        expected_kw = min(float(curve.power_kw.sum()) for curve in curves)
        # What is being moved in the hour before will not be there to move again.
        spent_kw = max(sign * self.commitments[hour - 1].change_mwh, 0.0) * KWH_PER_MWH / STEP_H
        if not self.aggregator.is_supplier:  # nor can a rebound be sold that nobody buys
            spent_kw += max(-sign * float(self.aggregator.book.rebound_mwh[1]), 0.0) * KWH_PER_MWH / STEP_H
        promised_kw = self.promised_kw[sign] + sum(other.spoken_for_kw(sign, hour) for other in self.other_services)
        firm_kw = max(self.settings.firm_share * expected_kw - spent_kw - promised_kw, 0.0)
        cost = np.max([c.cost_eur_per_mwh + self._rebound_cost(c.rebound, sign, hour) for c in curves], axis=0)
        if firm_kw:
            cost += self.worth_later_eur_per_mwh(curves[0], sign, hour, float(curves[0].power_kw.sum()))
        power_kw = in_merit_order(expected_kw * np.diff(_EDGES), cost, firm_kw)
        premium = cost + self.settings.margin_eur_per_mwh + self.market.settings.fee_eur_per_mwh
        return sign * power_kw * STEP_H / KWH_PER_MWH, self.model.prices.spot_at(hour) - sign * premium

    def _expected_rebound_mwh(self, hour: int) -> float:
        """In the hour that closes: from all that was moved, and from what is sold for the hour before it."""
        rebound_mwh = float(self.aggregator.book.rebound_mwh[1])
        if change_mwh := self.commitments[hour - 1].change_mwh:
            curve = self._curve(float(np.sign(change_mwh)), self.model.hour - 1)
            used_kw = in_merit_order(curve.power_kw, np.arange(_STEPS, dtype=float), abs(change_mwh) * KWH_PER_MWH)
            rebound_mwh -= float(np.sign(change_mwh) * used_kw @ curve.rebound[:, 1]) * STEP_H / KWH_PER_MWH
        return rebound_mwh

    def _bid(self, now: int) -> None:
        """The first order covers the supplier's need and the rebound; the others are the flexibility."""
        if (hour := self.market.closing_hour) is None:
            return
        if self.aggregator.supplier:
            self._cover_mwh = self._expected_rebound_mwh(hour)
            self._bid_mwh = self._cover_mwh + self.aggregator.supplier.intraday_need_mwh(hour)
        cover = np.array([self._bid_mwh]), np.array([self.market.correction_limit(hour, self._bid_mwh)])
        parts = zip(cover, *(self._orders(sign, hour) for sign in SIGNS), strict=True)
        volumes, limits = (np.concatenate(part) for part in parts)
        self.model.post.send(Bid(self.aggregator.name, INTRADAY, np.full(len(volumes), hour), volumes, limits))

    def _take_award(self, award: Award) -> None:
        if award.sender != INTRADAY:
            return
        hour, price = int(award.hours[0]), float(award.price_eur_per_mwh[0])
        filled = float(award.volume_mwh[0]) / self._bid_mwh if self._bid_mwh else 0.0
        change_mwh, cover_mwh = float(award.volume_mwh[1:].sum()), filled * self._cover_mwh
        premium_eur = (change_mwh + cover_mwh) * (self.model.prices.spot_at(hour) - price)
        fee_eur = abs(change_mwh + cover_mwh) * self.market.settings.fee_eur_per_mwh
        self.commitments[hour] = Commitment(change_mwh, cover_mwh, premium_eur - fee_eur)


def _in_steps(offers: Flexibility, merit: Floats) -> Flexibility:
    """The offers, best first, as a few steps with their mean cost and rebound."""
    order = np.flatnonzero(offers.power_kw > 0)
    order = order[np.argsort(merit[order], kind="stable")]
    power_kw = offers.power_kw[order]
    edges_kw, ends_kw = power_kw.sum() * _EDGES, np.cumsum(power_kw)
    steps_kw = np.diff(edges_kw)
    shares = ratio(np.diff(np.clip(edges_kw[:, None], ends_kw - power_kw, ends_kw), axis=0), steps_kw[:, None])
    return Flexibility(steps_kw, shares @ offers.cost_eur_per_mwh[order], shares @ offers.rebound[order])
