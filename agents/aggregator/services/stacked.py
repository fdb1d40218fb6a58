"""Which service gets which kilowatt."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal, get_args

import numpy as np

from agents.aggregator.aggregator import Aggregator
from agents.aggregator.services.balancing import Balancing, BalancingStrategySettings
from agents.aggregator.services.day_ahead import SpotShifter
from agents.aggregator.services.intraday import IntradayStrategySettings, IntradayTrader
from agents.aggregator.services.option import PremiumOutcomes, UsualOffer, option_eur_per_mwh
from agents.aggregator.services.relief import ReliefSellerSettings
from agents.aggregator.services.reserve import ReserveService, ReserveServiceSettings
from agents.aggregator.services.shared_relief import SharedRelief
from agents.aggregator.strategy import Strategy
from agents.devices.battery.battery import Batteries, BatterySettings
from environment.markets.reserve import FCR_N, PRODUCTS
from environment.messaging.messages import Flexibility
from environment.schema.settings import Settings, key
from environment.time.calendar import MarketDay
from environment.time.clock import Order, Phase
from environment.units import KWH_PER_MWH, STEP_H, Floats

Service = Literal["reserve", "relief", "day_ahead", "intraday", "balancing"]
SERVICES: tuple[Service, ...] = get_args(Service)
_SIGNS = (-1.0, 1.0)


class StackedReserveSettings(ReserveServiceSettings):
    products: tuple[Literal["fcr_n", "fcr_d"], ...] = key(PRODUCTS, "What it sells: fcr_n, fcr_d (upward) or both.")


class StackedSettings(Settings):
    services: tuple[Service, ...] = key(
        SERVICES, "What it serves: reserve, relief, day_ahead, intraday, balancing.", min_length=1
    )
    opportunity_costs: bool = key(
        True, "Whether an early market must pay what a later one is expected to. If not, the first to come is served."
    )
    day_ahead_margin_eur_per_mwh: float = key(2.0, "The least spot saving for which it moves load.", "EUR/MWh", ge=0)
    reserve: StackedReserveSettings = key(StackedReserveSettings(), "")
    relief: ReliefSellerSettings = key(ReliefSellerSettings(), "")
    intraday: IntradayStrategySettings = key(IntradayStrategySettings(), "")
    balancing: BalancingStrategySettings = key(BalancingStrategySettings(), "")


class Stacked(Strategy, name="stacked"):
    """Sells reserve, DSO relief, day-ahead shifts, intraday and balancing energy from one pool, each kilowatt once."""

    settings_class = StackedSettings
    follows_members = True
    aggregator: Aggregator
    settings: StackedSettings

    def __init__(self, aggregator: Aggregator, settings: StackedSettings) -> None:
        super().__init__(aggregator, settings)
        model, name, serves = self.model, aggregator.name, self._possible_services()
        self.reserve = ReserveService(aggregator, settings.reserve) if "reserve" in serves else None
        self.relief = SharedRelief(aggregator, settings.relief, self.reserve) if "relief" in serves else None
        self.shifter = SpotShifter(aggregator, settings.day_ahead_margin_eur_per_mwh) if "day_ahead" in serves else None
        self.trader = IntradayTrader(aggregator, settings.intraday) if "intraday" in serves else None
        self.balancing = Balancing(aggregator, settings.balancing) if "balancing" in serves else None
        self._outcomes = PremiumOutcomes(model, name)
        guess = aggregator.settings.max_shift_cost_eur_per_mwh / 2
        self._battery_offers = {sign: UsualOffer(guess) for sign in _SIGNS}
        self._pool_offer = UsualOffer(guess)
        model.hourly.declare(*(f"signalled_{use}_kwh" for use in (*SERVICES[1:], "imbalance")))
        model.clock.every_hour(Phase.INTRADAY_BIDS, name, self._tell_trader, Order.EARLY)
        if settings.opportunity_costs:
            model.clock.every_day(Phase.SCHEDULES, name, self._price_reserve, Order.EARLY)
            model.clock.every_day(Phase.SCHEDULES, name, self._price_relief, Order.EARLY)
            if self.trader:
                self.trader.worth_elsewhere = self._balancing_worth

    def bid(self, hour: int) -> None:
        """Commitments take their part in the order in which they were made. Reserve never reaches the pool."""
        if self.relief:
            self.relief.hold()
            self._pool_offer.add(self.aggregator.pool.up, slice(None))
        if self.trader:
            with self._counted_as("intraday"):
                self.trader.deliver(hour)
        if self.balancing:
            self.balancing.bid(hour)
        if self.reserve and (own := self.aggregator.pool.fleets.get(BatterySettings.table)):
            self._battery_offers[-1.0].add(self.aggregator.pool.up, own)
            self._battery_offers[1.0].add(self.aggregator.pool.down, own)

    def control(self, hour: int) -> None:
        """What was sold comes first. Moves that nobody has bought get what is left."""
        aggregator = self.aggregator
        if self.balancing:
            with self._counted_as("balancing"):
                self.balancing.deliver()
        if self.relief:
            self.relief.release()
            with self._counted_as("relief"):
                # Holding back a rebound would undo a rise of load that has been sold.
                self.relief.deliver(may_stagger=not (aggregator.pool.asked_kw > 0).any())
        self._bar_undoing()
        if self.shifter:
            with self._counted_as("day_ahead"):
                self.shifter.shift(hour)
        if self.balancing:
            with self._counted_as("imbalance"):
                self.balancing.steer_imbalance(hour)

    def review(self, hour: int) -> None:
        if self.trader:
            self.trader.review(hour)
        if self.shifter:
            self.shifter.review()

    def _possible_services(self) -> set[Service]:
        aggregator, batteries = self.aggregator, self.aggregator.households.devices.get(BatterySettings.table)
        lacking: dict[Service, str] = {}
        if not (isinstance(batteries, Batteries) and batteries.controller):
            lacking["reserve"] = "no battery has the behaviour co_optimised or peak_and_reserve"
        if not aggregator.is_supplier:
            lacking["day_ahead"] = "an independent aggregator buys no energy for its members"
        if self.model.intraday is None:
            lacking["intraday"] = "the scenario has no [markets.intraday]"
        for service, reason in lacking.items():
            if service in self.settings.services:
                self.model.notices.append(f"{aggregator.name} leaves out the service {service}: {reason}.")
        return set(self.settings.services) - set(lacking)

    @contextmanager
    def _counted_as(self, use: str) -> Iterator[None]:
        before_kw = self.aggregator.pool.asked_kw.sum()
        yield
        self.model.hourly.add(f"signalled_{use}_kwh", (self.aggregator.pool.asked_kw.sum() - before_kw) * STEP_H)

    def _bar_undoing(self) -> None:
        """A move against one that was sold would cancel it on the meters."""
        pool = self.aggregator.pool
        for sign in _SIGNS:
            if (sign * pool.asked_kw < 0).any():
                pool.held_kw[sign][:] = np.inf

    def _tell_trader(self, now: int) -> None:
        """The newest offers are those of the last hour, so they show only the reserve that was held then."""
        if not self.trader or (hour := self.trader.market.closing_hour) is None:
            return
        promised_kw = self.relief.promised_kw(hour) if self.relief else dict.fromkeys(_SIGNS, 0.0)
        if self.reserve:
            more_kw = self.reserve.sold_kw[:, hour] - self.reserve.sold_kw[:, max(now - 1, 0)]
            promised_kw[-1.0] += max(float(more_kw.sum()), 0.0)
            promised_kw[1.0] += max(float(more_kw[FCR_N]), 0.0)
        self.trader.promised_kw = promised_kw

    def _reaches_minimum_bid(self, offered_kw: Floats) -> bool:
        return float(offered_kw.sum()) >= self.aggregator.market_rules.minimum_bid_mw * KWH_PER_MWH

    def _balancing_worth(self, offers: Flexibility, sign: float, hour: int) -> Floats:
        if not (self.balancing and self._reaches_minimum_bid(offers.power_kw)):
            return np.zeros(len(offers.power_kw))
        return self._option(self.balancing, offers, -sign * self._outcomes.at_intraday_gate(hour))

    def _price_relief(self, day: MarketDay) -> None:
        if not self.relief:
            return
        self.relief.min_pay_eur_per_mw = 0.0
        if self.balancing and self._reaches_minimum_bid(self.aggregator.pool.up.power_kw):
            worth = self._option(self.balancing, self._pool_offer.usual(), self._outcomes.any_hour)
            self.relief.min_pay_eur_per_mw = float(worth[0])

    def _price_reserve(self, day: MarketDay) -> None:
        """FCR-D takes a battery's room to give, and FCR-N its room to take as well."""
        if not self.reserve:
            return
        fleet = self.aggregator.households.devices[BatterySettings.table]
        battery_kw = float(fleet.rating_kw()[1][np.isin(fleet.household, self.aggregator.members)].sum())
        floor = np.zeros((len(PRODUCTS), len(day)))
        if self.relief:
            floor += self.relief.battery_worth_eur_per_mw(day, battery_kw)
        if self.balancing and self._reaches_minimum_bid(np.append(self.aggregator.pool.up.power_kw, battery_kw)):
            up, down = (
                self._option(self.balancing, self._battery_offers[sign].usual(), -sign * self._outcomes.any_hour)[0]
                for sign in _SIGNS
            )
            floor = np.maximum(floor, up)
            floor[FCR_N] += down
        self.reserve.min_price_eur_per_mw = np.maximum(floor, self.settings.reserve.min_price_eur_per_mw)

    def _option(self, balancing: Balancing, offers: Flexibility, premiums: Floats) -> Floats:
        cost, kept = (
            offers.cost_eur_per_mwh + balancing.settings.margin_eur_per_mwh,
            balancing.kept_share(offers.rebound),
        )
        return option_eur_per_mwh(premiums, cost, kept, self.aggregator.market_rules.price_tolerance_eur_per_mwh)
