"""Bids the sources' capacity at each product's gate, reports what they held, and books the income."""

from typing import ClassVar, Literal, Self, get_args

import numpy as np
from pydantic import field_validator, model_validator

from agents.aggregator.pool import SIGNS
from agents.aggregator.service import Desk, Service
from agents.aggregator.services.reserve.sources import BatteryReserve, LoadReserve, Source
from environment.clock import MarketDay, Phase
from environment.markets.capacity import (
    ACTS_DOWN,
    ACTS_UP,
    GATES,
    KEPT_DOWN,
    KEPT_UP,
    MFRR_UP,
    CapacityAward,
    CapacityBid,
    Delivery,
    Products,
    Statement,
    Tender,
    by_product,
    gate_under_way,
)
from environment.markets.reserve import RESERVE, expected_eur_per_mw, not_bought_notice
from environment.messages import nothing
from environment.rules.settings import PRODUCTS, Product
from environment.schema.settings import KeyedError, Settings, key
from environment.units import KWH_PER_MWH, Floats, ratio

_PRODUCTS = "What it sells of fcr_n, fcr_d (upward), fcr_d_down, mfrr_up and mfrr_down."
Seller = Literal["battery", "ev", "hot_water", "heating"]


class ReserveServiceSettings(Settings):
    products: tuple[Product, ...] | None = key(("fcr_n",), _PRODUCTS)
    devices: tuple[Seller, ...] | None = key(
        None, "What it sells from: battery, ev, hot_water and heating. All that can, if left out.", min_length=1
    )
    pooled: bool = key(True, "Whether the batteries bid as one and cover for each other, or each stands alone.")
    safety_factor: float = key(1.0, "Share of the devices' own bids that it bids.", "share", gt=0, le=1)
    min_price_eur_per_mw: float = key(0.0, "The least that it sells for.", "EUR/MW", ge=0)
    asking_share: float = key(0.9, "Under pay-as-bid: what it asks, over the price that it expects.", ge=0, le=10)

    @field_validator("products")
    @classmethod
    def _some_product(cls, products: tuple[Product, ...] | None) -> tuple[Product, ...] | None:
        if products == ():
            raise ValueError(f"names no product. Give one or more of {', '.join(PRODUCTS)}.")
        return products and tuple(name for name in PRODUCTS if name in products)

    @model_validator(mode="after")
    def _loads_are_pooled(self) -> Self:
        if self.loads and not self.pooled:
            raise KeyedError(
                "pooled", f"only batteries can stand alone, and `devices` has {self.loads[0]}. Remove one."
            )
        return self

    @property
    def sellers(self) -> tuple[str, ...]:
        """The kinds of device that it sells from."""
        return self.devices or (get_args(Seller) if self.pooled else ("battery",))

    @property
    def loads(self) -> tuple[str, ...]:
        """Its devices other than batteries."""
        return tuple(use for use in self.sellers if use != "battery")


class StackedReserveSettings(ReserveServiceSettings):
    products: tuple[Product, ...] | None = key(None, f"{_PRODUCTS} If left out, all that are bought.")


class ReserveService(Service, name="frequency_reserve"):
    """Sells the members' batteries, cars, hot water and heating as reserve.

    Batteries keep their reserve out of their offers, and its energy out of the pool's meters. The bonus goes by the
    capacity that each household held.
    """

    settings_class: ClassVar[type[Settings]] = ReserveServiceSettings
    priority = 10
    wants_offers = False
    follows_members = True
    settings: ReserveServiceSettings

    def __init__(self, aggregator: Desk, settings: ReserveServiceSettings) -> None:
        super().__init__(aggregator, settings)
        model, name = self.model, aggregator.name
        self.products = tuple(PRODUCTS.index(product) for product in settings.products or PRODUCTS)
        self._may_sell = np.ones(model.calendar.steps, bool)
        if not aggregator.is_supplier:
            self._may_sell = model.rules.by_step("independent_reserve", absent=True)
        self.min_price_eur_per_mw: float | Floats = settings.min_price_eur_per_mw
        """One number, or products by tomorrow's hours. It is read at each product's gate: set it before."""
        self.sold_kw = np.zeros((len(PRODUCTS), model.calendar.hours))
        """Products by the hours of the run."""
        has_batteries = "battery" in settings.sellers
        self._batteries = BatteryReserve(aggregator, self.products, settings.pooled) if has_batteries else None
        has_loads = not has_batteries or any(use in aggregator.rating_kw for use in settings.loads)
        self._loads = LoadReserve(aggregator, self.name, settings.loads) if has_loads else None
        self._sources: list[Source] = [source for source in (self._batteries, self._loads) if source]
        self.wants_offers = self.wants_offers or bool(self._loads)
        self._due: tuple[int, ...] = ()
        """The products whose gate closes now."""
        self._asked_eur_per_mw: dict[Source, Floats] = {}
        self._largest_first_bid_kw = self._taken_mwh = 0.0
        aggregator.markets.reserve.expect(*self.products)
        model.post.listen(name, Tender, self._call, RESERVE)
        model.post.listen(name, CapacityAward, self._hand_out, RESERVE)
        model.post.listen(name, Statement, self._book, RESERVE)

    def bid(self, step: int) -> None:
        if step == 0 and self._largest_first_bid_kw and not self.sold_kw[:, self.model.calendar.days[0].hours].any():
            minimum_mw = self._sources[0].rules.minimum_mw[list(self.products)].min()
            self.model.note_once(
                f"None of {self.aggregator.name}'s reserve bids for the first day was accepted. The largest pooled one "
                f"would be {self._largest_first_bid_kw:.3g} kW, and markets.reserve.minimum_bid_mw is {minimum_mw:g}."
            )
        for source in self._sources:
            source.held = None
            source.bid_energy(step)
        if self._batteries:
            self._batteries.note_offers()
        if self._loads:
            self._loads.hold(step)

    def control(self, step: int) -> None:
        if self._batteries:
            self._batteries.respond()
        if self._loads:
            self._loads.respond(step)

    def spoken_for_kw(self, sign: float, step: int) -> float:
        """The batteries' newest offers leave out only the reserve that was held in their own step."""
        calendar, now = self.model.calendar, self.model.now
        newest = max(now - 1, 0) if self.model.clock.phase < Phase.OFFERS else now
        needs, hour = self._sources[0].rules.needs[KEPT_DOWN if sign > 0 else KEPT_UP], calendar.hour_of(step)
        spoken_kw = float(needs @ self._loads.sold_kw[:, hour]) if self._loads else 0.0
        if self._batteries:
            sold_kw = self._batteries.sold_kw
            spoken_kw += max(float(needs @ (sold_kw[:, hour] - sold_kw[:, calendar.hour_of(newest)])), 0.0)
        return spoken_kw

    def _call(self, tender: Tender) -> None:
        """Call for the sources' bids, telling them what a MW is expected to gain at this gate and at later ones."""
        rules, day, gate = tender.rules, tender.day, GATES[gate_under_way(self.model.clock)]
        area = self.model.calendar.area.code
        if self.settings.products or not rules.bought.any():
            for product in (each for each in self.products if not rules.bought[each]):
                self.model.note_once(not_bought_notice(product, area))
        if not self._may_sell[day.start]:
            self.model.note_once(
                f"{self.aggregator.name} sold no reserve, since in {area} only a supplier may. "
                "rules.independent_reserve = true lifts that."
            )
        to_come = [each for each in self._within_reach(rules, day) if GATES[rules.gate[each]] >= gate]
        self._due = tuple(product for product in to_come if GATES[rules.gate[product]] == gate)
        for source in self._sources:
            source.rules, source.bids_kw = rules, None
        if not self._due:
            if self._batteries and self._may_sell[day.start]:
                self._batteries.call(day, (), nothing())
            return
        price = np.array([expected_eur_per_mw(prices, day.length_h) for prices in tender.price_eur_per_mw])
        price[rules.pay_as_bid] *= self.settings.asking_share
        floor, is_to_come = np.asarray(self.min_price_eur_per_mw), np.isin(np.arange(len(PRODUCTS)), to_come)[:, None]
        if floor.ndim:  # which may have been set for a day of another length
            floor = floor.take(np.arange(day.length_h), axis=-1, mode="clip")
        for source in self._sources:
            least = np.maximum(self._given_up_eur_per_mw(source, day), by_product(floor) if floor.ndim == 2 else floor)
            self._asked_eur_per_mw[source] = np.maximum(least, price * rules.pay_as_bid[:, None])
            source.call(day, self._due, self.settings.safety_factor * (price - least) * is_to_come)

    def _within_reach(self, rules: Products, day: MarketDay) -> list[int]:
        """The products that are bought, less those whose minimum bid is out of reach while another's is not."""
        bought = [each for each in self.products if rules.bought[each] and self._may_sell[day.start]]
        size_mw = self.settings.safety_factor * sum(source.size_kw() for source in self._sources) / KWH_PER_MWH
        reached = [
            each
            for each in bought
            if size_mw / rules.needs[[KEPT_UP, KEPT_DOWN], each].max() >= rules.minimum_mw[each] * (1 - 1e-9)
        ]
        is_known = day.number > 1 or not self._loads
        for each in (each for each in bought if is_known and reached and each not in reached):
            self.model.note_once(
                f"{self.aggregator.name} was at times too small for the minimum bid of {PRODUCTS[each]}, "
                f"{rules.minimum_mw[each] * KWH_PER_MWH:,g} kW. See markets.real_homes_per_home."
            )
        return reached or bought

    def _given_up_eur_per_mw(self, source: Source, day: MarketDay) -> Floats:
        """Products by hours: what later services would earn with the room that each takes."""
        size_kw = source.size_kw()
        pool_kw = float(self.aggregator.pool.up.power_kw.sum()) + size_kw
        up, down = (
            np.zeros(len(day))
            + self.worth_later_eur_per_mwh(source.usual_offers[sign].usual(size_kw), sign, day, pool_kw)
            for sign in SIGNS
        )
        return np.asarray(self.model.calendar.in_hours(np.outer(ACTS_UP, up) + np.outer(ACTS_DOWN, down)).mean(axis=-1))

    def bid_capacity(self, day: MarketDay) -> None:
        """The safety factor applies to the pooled bid, or to each lone one (eq. 13)."""
        bids = [(source, source.bids_kw) for source in self._sources if source.bids_kw is not None]
        silent = self._batteries if self._batteries and self._batteries.bids_kw is None else None
        if self._due and day.number == 0 and silent and silent.size_kw():
            self.model.note_once(
                f"{self.aggregator.name} sells no reserve from its batteries, whose behaviour leaves it no control. "
                "Give them the behaviour price_responsive."
            )
        elif self._due and day.number == 0 and not bids:
            self.model.note_once(f"{self.aggregator.name} has no battery, car, tank or heating to sell reserve from.")
        if not bids:
            return
        self._total_kw = sum((own_kw.sum(axis=1) for _, own_kw in bids), np.zeros(1))
        asked = sum(
            self._asked_eur_per_mw[source] * ratio(own.sum(axis=1), self._total_kw, 1 / len(bids))
            for source, own in bids
        )
        orders_kw = self.settings.safety_factor * (self._total_kw[:, None] if self.settings.pooled else bids[0][1])
        orders_kw *= np.isin(np.arange(len(PRODUCTS)), self._due)[:, None, None]
        if day.number == 0:
            self._largest_first_bid_kw = max(self._largest_first_bid_kw, float(orders_kw.sum(axis=1).max()))
        self.model.post.send(CapacityBid(self.aggregator.name, RESERVE, day, orders_kw, np.asarray(asked)))

    def _hand_out(self, award: CapacityAward) -> None:
        self.sold_kw[:, award.day.hours] += award.capacity_kw.sum(axis=1)
        for source in self._sources:
            if (own_kw := source.bids_kw) is not None:
                pooled_kw = own_kw * ratio(award.capacity_kw, self._total_kw[:, None])
                source.take_duty(award.day, pooled_kw if self.settings.pooled else award.capacity_kw)

    def report_delivery(self, step: int) -> None:
        """Only FCR's energy is paid here, where the rules pay it."""
        self._taken_mwh = 0.0
        if held := [
            np.sum([each.capacity_kw, each.up_kwh, each.down_kwh], axis=2)
            for source in self._sources
            if (each := source.held)
        ]:
            (capacity_kw, up_kwh, down_kwh), rules = np.sum(held, axis=0), self._sources[0].rules
            is_paid = rules.energy_paid & (np.arange(len(PRODUCTS)) < MFRR_UP)
            self._taken_mwh = float((down_kwh - up_kwh) @ is_paid) / KWH_PER_MWH
            self.model.post.send(
                Delivery(self.aggregator.name, RESERVE, capacity_kw, up_kwh * is_paid, down_kwh * is_paid)
            )

    def _book(self, statement: Statement) -> None:
        """The book counts energy against spot."""
        self.aggregator.book.earn(statement.total_eur + self._taken_mwh * self.model.prices.spot_at(self.model.now))


class Reserve(ReserveService, name="reserve"):
    """Sells the members' devices as reserve, for at least what later services would earn with them."""

    settings_class = StackedReserveSettings
