"""The markets for reserve capacity. It is sold and priced by the hour, at any step."""

import math
from collections import Counter
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from environment.clock import MarketDay
from environment.forecasts import typical_day
from environment.ledger import REST_OF_SYSTEM
from environment.markets.capacity import EVENING, FCR_D, FCR_N, GATES, MFRR_UP, Products, by_product
from environment.markets.market import MinimumBid, Outside, clear
from environment.messages import Message
from environment.model import World
from environment.rules.settings import PRODUCTS, Pricing, ProductRules, Ruled
from environment.schema.settings import key
from environment.units import KWH_PER_MWH, Floats, Ints

RESERVE = "reserve"
_PUBLISHED_H = 24 * 7
_FIRST_GUESS_EUR_PER_MW = 20.0

_ROUNDING_MW = 1e-12
"""What is left of a difference that should be zero is no bid."""
_NEGLIGIBLE_SHARE = 1e-6


class ReserveSettings(Ruled):
    ruled: ClassVar[dict[str, str]] = {
        "minimum_bid_mw": "fcr_n.minimum_bid_mw",
        "pricing": "fcr_n.pricing",
        "fcr_d_endurance_h": "fcr_d.endurance_h",
    }

    minimum_bid_mw: float = key(0.1, "Smaller bids of any product are turned away.", "MW", ge=0)
    pricing: Pricing = key("marginal", "What an accepted bid of any product is paid.")
    slope_eur_per_mw_per_mw: float = key(
        0.0, "Fall of a product's price for each MW that the model sells. At 0 it takes prices.", "EUR/MW per MW", ge=0
    )
    max_purchase_mw: float | None = key(
        None, "Most of each product that the TSO buys from the model, if that is under its need.", "MW", ge=0
    )
    penalty_factor: float = key(
        2.0, "Capacity not delivered costs this many times its marginal price. 1 takes the payment back.", ge=0
    )
    fcr_d_endurance_h: float = key(1 / 3, "How long FCR-D must last at full power.", "h", gt=0, le=1)


def expected_eur_per_mw(published: Floats, hours: int) -> Floats:
    """Reserve prices change fast, so the last day counts thrice as much as the last week."""
    return np.resize(typical_day(published, 3, _FIRST_GUESS_EUR_PER_MW), hours)


@dataclass(frozen=True, eq=False)
class ReserveEnquiry(Message):
    """Asks the market for its `ReserveTerms`, of FCR-N, FCR-D and these further products."""

    products: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class ReserveTerms(Message):
    """For the day that is auctioned next."""

    rules: ReserveSettings
    """With FCR-N's minimum bid and pricing."""
    products: Products
    published_eur_per_mw: tuple[Floats, ...]
    """By product: the marginal prices of up to a week, oldest first, ending where that day begins."""

    @property
    def fcr_n_eur_per_mw(self) -> Floats:
        return self.published_eur_per_mw[FCR_N]

    @property
    def fcr_d_eur_per_mw(self) -> Floats:
        return self.published_eur_per_mw[FCR_D]


@dataclass(frozen=True, eq=False)
class ReserveBid(Message):
    """Offers of one product for hours of the next market day. The minimum size applies to each element.

    FCR may also be bid in the evening, at its second auction.
    """

    product: int
    hours: Ints
    capacity_mw: Floats
    price_eur_per_mw: Floats


@dataclass(frozen=True, eq=False)
class ReserveAward(Message):
    """What was bought of each element of a `ReserveBid`, and the price that it is paid."""

    product: int
    hours: Ints
    capacity_mw: Floats
    price_eur_per_mw: Floats


@dataclass(frozen=True, eq=False)
class ReserveDelivery(Message):
    """What a seller held ready of each product through the step, and the paid energy that the frequency drew."""

    capacity_mw: Floats
    up_mwh: float
    down_mwh: float


@dataclass(frozen=True, eq=False)
class ReserveStatement(Message):
    """What the TSO has paid a seller for the step. Each amount is positive when the seller gains."""

    needs_listener = False
    capacity_eur: float
    penalty_eur: float
    energy_eur: float


@dataclass(frozen=True)
class Sales:
    """One seller's awards, as products by the hours of the run."""

    capacity_mw: Floats
    amount_eur: Floats


class ReserveMarket:
    """The model's bids displace other suppliers, who stand at the historical price.

    It reads no data and adds no columns for a product until someone enquires or bids.
    """

    def __init__(self, model: World, settings: ReserveSettings) -> None:
        self.model = model
        self.settings = settings
        self.sales: dict[str, Sales] = {}
        self.price_eur_per_mw = np.zeros((len(PRODUCTS), model.calendar.hours))
        self.bid_mw = np.zeros_like(self.price_eur_per_mw)
        self._bought_mw = np.zeros_like(self.price_eur_per_mw)
        """What the TSO buys from all sellers."""
        self.counts: Counter[str] = Counter()
        """How many `bids` there have been, and how many were `large_enough` and `accepted`."""
        self._rules: list[dict[str, NDArray[Any]]] = [{} for _ in PRODUCTS]
        """Of the open products, by step."""
        self._minimum = MinimumBid(model, RESERVE, settings.minimum_bid_mw)
        self._cleared_until = 0
        self._bids: list[ReserveBid] = []
        model.post.listen(RESERVE, ReserveEnquiry, self._answer)
        model.post.listen(RESERVE, ReserveBid, self._receive)
        for name, gate in GATES.items():
            model.clock.every_day(gate.results, RESERVE, partial(self._hold_auctions, name))

    @property
    def is_open(self) -> bool:
        return bool(self._rules[FCR_N])

    @property
    def open_products(self) -> dict[int, str]:
        """Their names, by their places in `PRODUCTS`."""
        return {product: name for product, name in enumerate(PRODUCTS) if self._rules[product]}

    def _open(self, *products: int) -> None:
        for product in (each for each in (FCR_N, FCR_D, *products) if not self._rules[each]):
            name, settings = PRODUCTS[product], self.settings
            given = {key: settings.given(key) for key in ("minimum_bid_mw", "pricing")}
            given["endurance_h"] = settings.given("fcr_d_endurance_h") if name.startswith("fcr_d") else None
            self._rules[product] = {
                key: self.model.rules.by_step(f"{name}.{key}", given.get(key), absent=False)
                for key in ProductRules.model_fields.keys() - {"volume_mw"}
            }
            if self._rules[product]["bought"].any():
                self.price_eur_per_mw[product] = self._hourly(self.model.data[f"{name}_price"].values)
                self._bought_mw[product] = self._hourly(self._volume_mw(name))

    def _volume_mw(self, name: str) -> Floats:
        """By step: the scenario's own rule, or else the price file's volume, or else the published rule."""
        book, rule, steps = self.model.rules, f"{name}.volume_mw", self.model.calendar.steps

        def by_rule() -> Floats:
            return np.asarray(book.by_step(rule, absent=math.inf)[:steps] * book.scale)

        if book.rules.is_own(rule):
            return by_rule() / book.scale
        if not (is_limited := book.have_size()).any():
            return np.full(steps, math.inf)
        return np.where(is_limited, self.model.data.published_or(f"{name}_bought", by_rule) / book.scale, math.inf)

    def _products(self) -> Products:
        """On the day that is auctioned next."""
        step = self.model.calendar.steps_in(self._cleared_until)
        return Products.of([{key: values[step].item() for key, values in own.items()} for own in self._rules])

    def _hourly(self, by_step: Floats) -> Floats:
        return np.asarray(self.model.calendar.in_hours(by_step).mean(axis=1))

    def _published(self, product: int, is_bought: bool) -> Floats:
        if not is_bought:
            return np.zeros(_PUBLISHED_H)
        history = self._hourly(self.model.data[f"{PRODUCTS[product]}_price"].history)
        return np.concatenate([history, self.price_eur_per_mw[product, : self._cleared_until]])[-_PUBLISHED_H:]

    def _answer(self, enquiry: ReserveEnquiry) -> None:
        self._open(*enquiry.products)
        products = self._products()
        in_force = {
            "minimum_bid_mw": float(products.minimum_mw[FCR_N]),
            "pricing": "pay_as_bid" if products.pay_as_bid[FCR_N] else "marginal",
            "fcr_d_endurance_h": products.fcr_d_endurance_h,
        }
        rules, published = (
            self.settings.model_copy(update=in_force),
            map(self._published, range(len(PRODUCTS)), products.bought),
        )
        self.model.post.send(ReserveTerms(RESERVE, enquiry.sender, rules, products, tuple(published)))

    def _receive(self, bid: ReserveBid) -> None:
        numbers = np.concatenate([bid.capacity_mw, bid.price_eur_per_mw])
        if not len(bid.hours) == len(bid.capacity_mw) == len(bid.price_eur_per_mw):
            raise ValueError(f"{bid.sender} bid reserve without one hour, capacity and price for each order.")
        if not (np.isfinite(numbers).all() and (numbers >= 0).all()):
            raise ValueError(f"{bid.sender} bid reserve with a capacity or price that is negative or not a number.")
        self._open(bid.product)
        self._bids.append(bid)

    def _hold_auctions(self, gate: str, day: MarketDay) -> None:
        bids, self._bids = sorted(self._bids, key=lambda bid: bid.sender), []
        for product in sorted({bid.product for bid in bids}):
            products = self._products()
            if product >= MFRR_UP and list(GATES).index(gate) > list(GATES).index(products.gate[product]):
                raise ValueError(f"{PRODUCTS[product]} is sold in the {products.gate[product]}. That gate has closed.")
            self._clear(products, product, [bid for bid in bids if bid.product == product], day)
        if gate == EVENING:
            self._cleared_until = day.hours.stop

    def _clear(self, products: Products, product: int, bids: list[ReserveBid], day: MarketDay) -> None:
        rules = self.settings
        hours = np.concatenate([bid.hours for bid in bids])
        bid_mw = np.concatenate([bid.capacity_mw for bid in bids])
        asked = np.concatenate([bid.price_eur_per_mw for bid in bids])
        if ((hours < day.hours.start) | (hours >= day.hours.stop)).any():
            raise ValueError(f"{RESERVE} takes bids for hours {day.hours.start} to {day.hours.stop - 1} now.")
        self._minimum.minimum_mw = float(products.minimum_mw[product])
        admitted = self._minimum.admits(bid_mw) & products.bought[product]
        for bid in bids:
            self._minimum.count(bid.sender, bid.capacity_mw)
        most_mw = math.inf if rules.max_purchase_mw is None else rules.max_purchase_mw
        prices, sold_mw = self.price_eur_per_mw[product], np.zeros(len(hours))
        for hour in np.unique(hours[admitted]):
            orders = admitted & (hours == hour)
            left_mw = max(min(most_mw, float(self._bought_mw[product, hour])) - self._sold_mw(product, hour), 0.0)
            others = Outside(float(prices[hour]), rules.slope_eur_per_mw_per_mw, 0.0, left_mw)
            clearing = clear(-bid_mw[orders], asked[orders], others)
            prices[hour], sold_mw[orders] = clearing.price_eur_per_mwh, np.abs(clearing.accepted_mwh)

        np.add.at(self.bid_mw[product], hours, bid_mw)
        stages = {"bids": True, "large_enough": admitted, "accepted": sold_mw > 0}
        self.counts.update({stage: int((passed & (bid_mw > _ROUNDING_MW)).sum()) for stage, passed in stages.items()})
        paid = asked if products.pay_as_bid[product] else prices[hours]
        edges = np.cumsum([len(bid.hours) for bid in bids])[:-1]
        for bid, capacity_mw, price in zip(bids, np.split(sold_mw, edges), np.split(paid, edges), strict=True):
            self._award(ReserveAward(RESERVE, bid.sender, product, bid.hours, capacity_mw, price))

    def _sold_mw(self, product: int, hour: int) -> float:
        return sum(float(sales.capacity_mw[product, hour]) for sales in self.sales.values())

    def _award(self, award: ReserveAward) -> None:
        if award.recipient not in self.sales:
            self.sales[award.recipient] = Sales(np.zeros_like(self.bid_mw), np.zeros_like(self.bid_mw))
        sales = self.sales[award.recipient]
        np.add.at(sales.capacity_mw[award.product], award.hours, award.capacity_mw)
        np.add.at(sales.amount_eur[award.product], award.hours, award.capacity_mw * award.price_eur_per_mw)
        self.model.post.send(award)

    def record(self, hour: int) -> None:
        """Add the hour's prices, bids and awards to the step under way."""
        for product, name in self.open_products.items():
            self.model.hourly.add(f"{name}_price_eur_per_mw", self.price_eur_per_mw[product, hour])
            self.model.hourly.add(f"{name}_bid_kw", self.bid_mw[product, hour] * KWH_PER_MWH)
            self.model.hourly.add(f"{name}_awarded_kw", self._sold_mw(product, hour) * KWH_PER_MWH)


def not_bought_notice(product: int, area: str) -> str:
    """For a seller that was set to sell it."""
    return f"{PRODUCTS[product]} is not bought in {area} on some or all of these days, so none was sold then."


class ReserveAccounts:
    """Pays for capacity and energy, and fines what was not delivered.

    The rest of the system is paid that much less for the capacity that the model delivered, so the TSO
    gains only by penalties, and by bids that are paid less than the marginal price.
    """

    def __init__(self, market: ReserveMarket, tso: str) -> None:
        self.market = market
        self.model = market.model
        self.tso = tso
        self._deliveries: dict[str, ReserveDelivery] = {}
        self.model.post.listen(tso, ReserveDelivery, self._take_delivery)

    @property
    def _names(self) -> list[str]:
        return list(self.market.open_products.values())

    def _take_delivery(self, delivery: ReserveDelivery) -> None:
        self._deliveries[delivery.sender] = delivery

    def settle(self, step: int, up_eur_per_mwh: float, down_eur_per_mwh: float) -> None:
        """Call it before the imbalances are settled: activated energy moves the sellers' positions."""
        if not self.market.is_open:
            return
        self.model.reporters["reserve"] = self.figures
        hour = self.model.calendar.hour_of(step)
        self.market.record(hour)
        self.model.hourly.declare(
            *(f"{name}_delivered_kw" for name in self._names), "reserve_up_kwh", "reserve_down_kwh"
        )
        deliveries, self._deliveries = self._deliveries, {}
        for seller, sales in sorted(self.market.sales.items()):
            if sales.capacity_mw[:, hour].any():
                delivery = deliveries.get(seller) or ReserveDelivery(seller, self.tso, np.zeros(2), 0.0, 0.0)
                capacity_eur, penalty_eur = self._pay_capacity(sales, delivery, hour)
                energy_eur = self._pay_energy(delivery, up_eur_per_mwh, down_eur_per_mwh)
                self.model.post.send(ReserveStatement(self.tso, seller, capacity_eur, -penalty_eur, energy_eur))

    def _pay_capacity(self, sales: Sales, delivery: ReserveDelivery, hour: int) -> tuple[float, float]:
        """Each step pays its part of the hour."""
        ledger, step_h = self.model.ledger, self.model.step_h
        prices, amount_eur = self.market.price_eur_per_mw[:, hour] * step_h, sales.amount_eur[:, hour] * step_h
        held_mw = np.minimum(by_product(delivery.capacity_mw), sales.capacity_mw[:, hour])
        missing_mw = sales.capacity_mw[:, hour] - held_mw
        missing_mw[missing_mw < _NEGLIGIBLE_SHARE * held_mw] = 0.0
        penalty_eur = self.market.settings.penalty_factor * prices * missing_mw
        for product, name in self.market.open_products.items():
            ledger.pay(self.tso, delivery.sender, f"{name}_capacity", 0.0, amount_eur[product])
            ledger.pay(delivery.sender, self.tso, f"{name}_penalty", 0.0, penalty_eur[product])
            ledger.pay(REST_OF_SYSTEM, self.tso, f"{name}_capacity", 0.0, held_mw[product] * prices[product])
            self.model.hourly.add(f"{name}_delivered_kw", held_mw[product] * KWH_PER_MWH)
        return float(amount_eur.sum()), float(penalty_eur.sum())

    def _pay_energy(self, delivery: ReserveDelivery, up_eur_per_mwh: float, down_eur_per_mwh: float) -> float:
        model = self.model
        for bought_mwh, price in ((-delivery.up_mwh, up_eur_per_mwh), (delivery.down_mwh, down_eur_per_mwh)):
            model.ledger.trade(delivery.sender, self.tso, "reserve_energy", bought_mwh, price)
            model.ledger.trade(self.tso, REST_OF_SYSTEM, "reserve_energy", bought_mwh, price)
        model.positions.book(delivery.sender, np.array([model.now]), np.array([delivery.down_mwh - delivery.up_mwh]))
        model.hourly.add("reserve_up_kwh", delivery.up_mwh * KWH_PER_MWH)
        model.hourly.add("reserve_down_kwh", delivery.down_mwh * KWH_PER_MWH)
        return delivery.up_mwh * up_eur_per_mwh - delivery.down_mwh * down_eur_per_mwh

    def short_hours(self, hours: slice = slice(None)) -> int:
        """The number of hours in which some of the reserve that was sold was not held ready."""
        short = self._hourly_kw("delivered", hours) < self._hourly_kw("awarded", hours) * (1 - _NEGLIGIBLE_SHARE)
        return int(np.count_nonzero(short.any(axis=0)))

    def full_delivery_share(self, hours: slice = slice(None)) -> float:
        """Of the hours in which reserve was sold, the share in which all of it was held ready."""
        sold = int(np.count_nonzero(self._hourly_kw("awarded", hours).any(axis=0)))
        return 1 - self.short_hours(hours) / sold if sold else math.nan

    def _hourly_kw(self, stage: str, hours: slice) -> Floats:
        return np.array([self.model.hourly[f"{name}_{stage}_kw"][hours] for name in self._names])

    def figures(self) -> dict[str, float]:
        """The summary's section. Capacities are means over all hours."""
        counts = self.market.counts
        columns = [f"{name}_{stage}_kw" for name in self._names for stage in ("bid", "awarded", "delivered")]
        return {column: float(self.model.hourly[column].mean()) for column in columns} | {
            "large_enough_bid_share": counts["large_enough"] / counts["bids"] if counts["bids"] else math.nan,
            "accepted_bid_share": counts["accepted"] / counts["bids"] if counts["bids"] else math.nan,
            "full_delivery_share": self.full_delivery_share(),
        }
