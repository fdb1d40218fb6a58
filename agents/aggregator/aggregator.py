"""The aggregator: pools its members' offers, carries out its strategy, and shares the gain."""

from collections import deque

import numpy as np

from agents.aggregator.book import GainBook
from agents.aggregator.business import Business
from agents.aggregator.other_customers import OtherCustomers
from agents.aggregator.pool import Pool
from agents.aggregator.settings import AggregatorSettings
from agents.aggregator.strategy import STRATEGIES
from agents.households.household import Households
from agents.protocols.addresses import HOUSEHOLDS, RETAILER, TSO
from agents.protocols.imbalance import ImbalanceStatement
from agents.protocols.membership import Roster, closing_hours
from agents.retailer.retailer import Retailer
from agents.tso.operator import Tso
from environment.markets.balancing import BALANCING
from environment.messaging.messages import Award, BalanceReport, Bid, Bill, ControlSignal, MeterReading, Offer
from environment.model import Actor
from environment.schema.errors import InputError
from environment.time.calendar import MarketDay
from environment.time.clock import Order, Phase
from environment.units import KWH_PER_MWH, STEP_H, Floats, Ints


class Aggregator(Actor):
    """Power is counted as load throughout: up-regulation is a negative change."""

    def __init__(
        self,
        name: str,
        settings: AggregatorSettings,
        households: Households,
        members: Ints,
        retailer: Retailer,
        tso: Tso,
        period_days: int | None = None,
    ) -> None:
        """It closes its accounts every `period_days` market days, or else each month."""
        super().__init__(households.model, name)
        model = self.model
        self.settings = settings
        self.members = members
        """The rows of its households in this hour."""
        self.households = households
        self.contracts = households.contracts
        self.market_rules = tso.market.settings
        tolerance = self.market_rules.price_tolerance_eur_per_mwh
        self.other_customers = OtherCustomers(model, name, settings.other_customers, tolerance)
        self.pool = Pool([])
        self.awarded_kw = 0.0
        """The change of load that the TSO has bought for this hour."""
        self.book = GainBook(households.size)
        self.business = Business(model, name, settings, self.book)
        self._closes = closing_hours(model.calendar, period_days)
        self._award_premium_eur = self._traded_mwh = 0.0
        self._offers: list[Offer] = []
        self._other_load_mwh: deque[float] = deque(maxlen=25)
        self.is_supplier = settings.role == "retailer"
        self.supplier = retailer
        """Who buys its members' energy: the retailer, or a retail arm that shares its name and position."""
        if self.is_supplier:
            self.supplier = Retailer(model, name, self.contracts, retailer.settings, self._buy_day_ahead)
        else:
            self._limit_to_swing()
        kind = STRATEGIES[settings.strategy]
        households.enrol(
            members, name, self.supplier.name, settings.max_shift_cost_eur_per_mwh if kind.wants_offers else None
        )
        tso.statements_to.add(name)
        model.hourly.declare("offered_up_kwh", "offered_down_kwh", "steered_kwh")
        model.post.listen(name, Roster, self._take_roster)
        model.post.listen(name, Offer, self._take_offer)
        model.post.listen(name, Award, self._take_award)
        model.post.listen(name, MeterReading, self._take_reading)
        model.post.listen(name, ImbalanceStatement, self._take_statement)
        model.clock.every_hour(Phase.OFFERS, name, self._pool_offers, Order.LATE)
        model.clock.every_hour(Phase.BALANCING_BIDS, name, self._bid)
        model.clock.every_hour(Phase.CONTROL, name, self._control)
        model.clock.every_hour(Phase.METERING, name, self._report_delivery)
        model.clock.every_hour(Phase.SHARING, name, self._share)
        self.strategy = kind(self, getattr(settings, settings.strategy, None))

    @property
    def pays_for_energy(self) -> bool:
        """Whether a kWh that its members do not take costs it the spot price, in lost sales or in compensation."""
        return self.is_supplier or self.settings.compensates_retailer

    def bid_balancing(self, change_kw: Floats, price_eur_per_mwh: Floats) -> None:
        """Offer the TSO changes of load for the coming hour: sell less load (negative), or buy more (positive)."""
        hours = np.full(len(change_kw), self.model.hour)
        volume_mwh = np.asarray(change_kw, np.float64) * STEP_H / KWH_PER_MWH
        self.model.post.send(Bid(self.name, BALANCING, hours, volume_mwh, np.asarray(price_eur_per_mwh, np.float64)))

    def signal(self, change_kw: Floats) -> None:
        """Ask each device of the pool to leave its plan by this much, on top of what it was already asked."""
        pool = self.pool
        if not np.isfinite(change_kw).all():
            raise ValueError(f"{type(self.strategy).__name__} asked for a change that is not a number.")
        pool.asked_kw += change_kw
        for offer in pool.offers:
            own = pool.fleets[offer.sender]
            if len(asked := np.flatnonzero(change_kw[own])):
                power_kw = offer.planned_kw[asked] + pool.asked_kw[own][asked]
                self.model.post.send(ControlSignal(self.name, offer.sender, offer.rows[asked], power_kw))

    def expected_imbalance_kw(self) -> float:
        """How far it expects to be short in this hour, after the signals sent so far.

        The devices are taken at their word. The rest of the load is expected to change as it did a day ago.
        """
        position_kw = self.model.positions.net_mwh(self.name, self.model.hour) * KWH_PER_MWH / STEP_H
        asked_kw = float(self.pool.asked_kw.sum())
        if not self.is_supplier:
            return asked_kw - position_kw
        if not (other := self._other_load_mwh):
            return asked_kw - self.awarded_kw
        other_mwh = other[-1] + (other[1] - other[0] if len(other) == other.maxlen else 0.0)
        return other_mwh * KWH_PER_MWH / STEP_H + float(self.pool.planned_kw.sum()) + asked_kw - position_kw

    def count_trade(self, purchase_mwh: float, premium_eur: float) -> None:
        """Tell the gain book of a trade for this hour outside the balancing market, and what it earned over spot."""
        self._traded_mwh += purchase_mwh
        self._award_premium_eur += premium_eur

    def pay_households(self, item: str, households: Ints, energy_kwh: Floats, amount_eur: Floats) -> None:
        """Credit households, which may stand more than once."""
        rows, place = np.unique(households, return_inverse=True)
        if len(rows):
            energy, amount = (np.bincount(place, values).astype(np.float64) for values in (energy_kwh, amount_eur))
            self.model.post.send(Bill(self.name, HOUSEHOLDS, item, rows, energy, amount, credit=True))

    def _limit_to_swing(self) -> None:
        fleets = self.households.devices.values()
        ratings = [(fleet.rating_kw(), np.isin(fleet.household, self.members)) for fleet in fleets]
        swing_mw = sum(float((takes + gives)[own].sum()) for (takes, gives), own in ratings) / KWH_PER_MWH
        self.model.positions.set_limits(self.name, swing_mw, swing_mw)

    def _take_roster(self, roster: Roster) -> None:
        if not np.array_equal(roster.rows, self.members):
            if not self.strategy.follows_members:
                problem = f"{self.settings.strategy} cannot follow members who come and go."
                raise InputError(f"{self.name}.strategy: {problem} Leave its members as they are, or choose another.")
            self.members = roster.rows
            self._other_load_mwh.clear()  # it was other households' load
            if not self.is_supplier:
                self._limit_to_swing()

    def _buy_day_ahead(self, day: MarketDay, forecast_mwh: Floats) -> Floats:
        return self.strategy.buy_day_ahead(day, forecast_mwh)

    def _take_offer(self, offer: Offer) -> None:
        self._offers.append(offer)
        self.model.hourly.add("offered_up_kwh", offer.up.power_kw.sum() * STEP_H)
        self.model.hourly.add("offered_down_kwh", offer.down.power_kw.sum() * STEP_H)

    def _bid(self, hour: int) -> None:
        self.strategy.bid(hour)

    def _pool_offers(self, hour: int) -> None:
        self.pool, self._offers = Pool(sorted(self._offers, key=lambda offer: offer.sender)), []
        self.awarded_kw = self._award_premium_eur = self._traded_mwh = 0.0

    def _take_award(self, award: Award) -> None:
        if award.sender == BALANCING:
            self.awarded_kw += float(award.volume_mwh.sum()) * KWH_PER_MWH / STEP_H
            spot = self.model.prices.spot_at(self.model.hour)
            self._award_premium_eur += float((award.volume_mwh * (spot - award.price_eur_per_mwh)).sum())

    def _control(self, hour: int) -> None:
        self.strategy.control(hour)

    def _take_reading(self, reading: MeterReading) -> None:
        if own := self.pool.fleets.get(reading.sender):
            self.pool.delivered_kw[own] = reading.energy_kwh / STEP_H - self.pool.planned_kw[own]

    def _report_delivery(self, hour: int) -> None:
        """An independent aggregator answers for what it moved, and the retailer's balance is cleared of it."""
        steered_kwh = float(self.pool.delivered_kw.sum()) * STEP_H + self.strategy.agreed_change_kwh(hour)
        self._steered_mwh = steered_kwh / KWH_PER_MWH
        self.model.hourly.add("steered_kwh", steered_kwh)
        if self._steered_mwh and not self.is_supplier:
            self.model.post.send(BalanceReport(self.name, TSO, self.name, self._steered_mwh))
            self.model.post.send(BalanceReport(self.name, TSO, RETAILER, -self._steered_mwh))

    def _take_statement(self, statement: ImbalanceStatement) -> None:
        self.statement = statement
        """The TSO's statement of the hour that has just been settled."""

    def _share(self, hour: int) -> None:
        self.strategy.review(hour)
        if self.strategy.wants_offers:
            self._square_with_supplier(hour)
            if not self.strategy.keeps_own_book:
                self._reckon(hour)
        self.business.count_hour(len(self.members))
        if self._closes[hour]:
            bonus_eur = self.business.close_accounts()
            paid = np.flatnonzero(bonus_eur)
            self.pay_households("bonus", paid, np.zeros(len(paid)), bonus_eur[paid])

    def _square_with_supplier(self, hour: int) -> None:
        self.supplier.learn_without(self._steered_mwh)
        if self.is_supplier:
            devices_mwh = float(self.pool.planned_kw.sum()) * STEP_H / KWH_PER_MWH + self._steered_mwh
            self._other_load_mwh.append(self.supplier.load_mwh - devices_mwh)
        elif self.settings.compensates_retailer:
            spot = self.model.prices.spot_at(hour)
            self.model.ledger.trade(RETAILER, self.name, "retailer_compensation", self._steered_mwh, spot)

    def _reckon(self, hour: int) -> None:
        """Compensate the devices that moved, and book what the hour earned."""
        pool, spot = self.pool, self.model.prices.spot_at(hour)
        caused_mwh = self._steered_mwh - self.awarded_kw * STEP_H / KWH_PER_MWH - self._traded_mwh
        gain_eur = self._award_premium_eur
        if self.is_supplier:
            caused_mwh += self.book.rebound_mwh[0]
        elif not self.settings.compensates_retailer:
            gain_eur -= self._steered_mwh * spot
        gain_eur += self.book.imbalance_saving_eur(self.statement, spot, caused_mwh)
        self.book.earn(gain_eur)
        if len(moved := np.flatnonzero(pool.delivered_kw)):
            change_kwh = pool.delivered_kw[moved] * STEP_H
            owed_eur = self.strategy.compensation_eur(moved)
            self.pay_households("compensation", pool.households[moved], np.abs(change_kwh), owed_eur)
            self.book.earn(-float(owed_eur.sum()), pool.households[moved], np.abs(change_kwh))
        self.book.expect_rebound(pool)
