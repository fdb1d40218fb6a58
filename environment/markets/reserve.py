"""The markets for reserve capacity. It is sold and priced by the hour, at any step."""

import math
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import NonNegativeFloat, ValidationError, ValidatorFunctionWrapHandler, field_validator

from environment.clock import MarketDay
from environment.forecasts import typical_day
from environment.ledger import REST_OF_SYSTEM
from environment.markets.auction import Outside, clear
from environment.markets.capacity import (
    FCR_D,
    FCR_N,
    GATES,
    MFRR_UP,
    CapacityBid,
    Delivery,
    Products,
    Statement,
    Tender,
    gate_under_way,
)
from environment.markets.market import MinimumBid
from environment.markets.others import OtherSellers
from environment.messages import TSO
from environment.model import World
from environment.rules.settings import PRODUCTS, Pricing, Product, ProductRules, Ruled
from environment.schema.settings import key
from environment.units import KWH_PER_MWH, Bools, Floats, ratio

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
    slope_eur_per_mw_per_mw: float | None = key(
        None,
        "Fall of a price for each MW sold. If left out, it meets its floor when all the need is. At 0 it takes prices.",
        "EUR/MW per MW",
        ge=0,
    )
    rivals_mw: NonNegativeFloat | dict[Product, NonNegativeFloat] = key(
        0.0, "Competing batteries, beyond those that history had: one figure, or one for each product.", "real MW"
    )
    max_purchase_mw: float | None = key(
        None, "Most of each product that the TSO buys from the model, if that is under its need.", "MW", ge=0
    )
    penalty_factor: float = key(
        2.0, "Capacity not delivered costs this many times its marginal price. 1 takes the payment back.", ge=0
    )
    fcr_d_endurance_h: float = key(1 / 3, "How long FCR-D must last at full power.", "h", gt=0, le=1)

    @field_validator("rivals_mw", mode="wrap")
    @classmethod
    def _in_one_message(cls, rivals_mw: Any, usual: ValidatorFunctionWrapHandler) -> Any:
        with suppress(ValidationError):
            if not isinstance(rivals_mw, bool):
                return usual(rivals_mw)
        raise ValueError(f"should be 0 or more MW, or a table of such for any of {', '.join(PRODUCTS)}.")


def expected_eur_per_mw(published: Floats, hours: int) -> Floats:
    """Reserve prices change fast, so the last day counts thrice as much as the last week."""
    return np.resize(typical_day(published, 3, _FIRST_GUESS_EUR_PER_MW), hours)


@dataclass(frozen=True)
class Sales:
    """One seller's awards, as products by the hours of the run."""

    capacity_mw: Floats
    amount_eur: Floats


class ReserveMarket:
    """The model's bids displace other suppliers, whose asks run evenly from the historical price down to a floor.

    The rest of the system is paid that much less for the capacity that the model delivered, so the TSO gains only by
    penalties, and by bids that are paid less than the marginal price. Arrays are products by the hours of the run.
    """

    def __init__(self, model: World, settings: ReserveSettings) -> None:
        self.model = model
        self.settings = settings
        self.sales: dict[str, Sales] = {}
        self.price_eur_per_mw, self.bid_mw, self.published_mw, self.need_mw = np.zeros(
            (4, len(PRODUCTS), model.calendar.hours)
        )
        """The last two are real MW: what the TSO bought from all sellers, and what it wants in this run."""
        self.others: dict[int, OtherSellers] = {}
        """By the products that are open and bought."""
        self._unbid_eur_per_mw = np.zeros(self.need_mw.shape)
        """The prices without the model's bids."""
        self._taken: tuple[Floats, Floats] | None = None
        """From another run: how far its bids lowered each price, and the share of them that found a buyer."""
        self._most_mw = math.inf if settings.max_purchase_mw is None else settings.max_purchase_mw
        self.on_offer: set[int] = set()
        self._deliveries: dict[str, Delivery] = {}
        self.counts: Counter[str] = Counter()
        """How many `bids` there have been, and how many were `large_enough` and `accepted`."""
        self._rules: list[dict[str, NDArray[Any]]] = [{} for _ in PRODUCTS]
        """The open products' rules, by step."""
        self._minimum = MinimumBid(model, RESERVE, settings.minimum_bid_mw)
        self._bids: list[CapacityBid] = []
        model.post.listen(RESERVE, CapacityBid, self._receive)
        model.post.listen(RESERVE, Delivery, self._take_delivery)

    @property
    def open_products(self) -> dict[int, str]:
        """Their names, by their places in `PRODUCTS`."""
        return {product: name for product, name in enumerate(PRODUCTS) if self._rules[product]}

    def expect(self, *products: int) -> None:
        """Note that someone sells FCR and these products. It reads no data and adds no columns for the others."""
        self.on_offer |= {FCR_N, FCR_D, *products}
        self.model.reporters[RESERVE] = self.figures

    def open(self) -> None:
        """Read the rules, prices and volumes of what is newly on offer."""
        for product in (each for each in sorted(self.on_offer) if not self._rules[each]):
            name, settings = PRODUCTS[product], self.settings
            given = {key: settings.given(key) for key in ("minimum_bid_mw", "pricing")}
            given["endurance_h"] = settings.given("fcr_d_endurance_h") if name.startswith("fcr_d") else None
            self._rules[product] = {
                key: self.model.rules.by_step(f"{name}.{key}", given.get(key), absent=False)
                for key in ProductRules.model_fields.keys() - {"volume_mw"}
            }
            if self._rules[product]["bought"].any():
                self.published_mw[product] = self._hourly(self._volume_mw(name))
                self.others[product] = self._other_sellers(product)
                self.want(product, slice(None), self.published_mw[product])

    def _other_sellers(self, product: int) -> OtherSellers:
        name, steps, rivals = PRODUCTS[product], self.model.calendar.steps, self.settings.rivals_mw
        floor, share = (self._hourly(self._rules[product][key][:steps]) for key in ("floor_eur_per_mw", "rival_share"))
        rivals_mw = np.full(len(share), rivals.get(name, 0.0)) if isinstance(rivals, dict) else rivals * share
        historical, own = self._hourly(self.model.data[f"{name}_price"].values), self.settings.slope_eur_per_mw_per_mw
        slope = None if own is None else own / self.model.rules.scale
        others = OtherSellers.of(historical, self.published_mw[product], rivals_mw, floor, slope)
        if rivals_mw.any() and not others.slope.any():
            self.model.note_once(f"rivals_mw moves no price of {name}: it is fixed, or at its floor.")
        return others

    def take_prices_of(self, other: "ReserveMarket") -> None:
        """Before the run: let each bid fare as one more small one would have in that market, whatever is bid here."""
        sold_mw = sum((sales.capacity_mw for sales in other.sales.values()), np.zeros(other.bid_mw.shape))
        is_full = sold_mw >= np.minimum(other.need_mw / other.model.rules.scale, other._most_mw) * (
            1 - _NEGLIGIBLE_SHARE
        )
        share = np.where(is_full, ratio(sold_mw, other.bid_mw, 1.0), 1.0)
        self._taken = other._unbid_eur_per_mw - other.price_eur_per_mw, share

    def want(self, product: int, hours: slice, need_mw: Floats) -> None:
        """Set the real MW that the TSO buys, and with them the price before the model's bids."""
        self.need_mw[product, hours] = need_mw
        if product in self.others:
            price = self.others[product].price_eur_per_mw(hours, need_mw)
            price -= self._taken[0][product, hours] if self._taken else 0.0
            self.price_eur_per_mw[product, hours] = self._unbid_eur_per_mw[product, hours] = price

    def _volume_mw(self, name: str) -> Floats:
        """By step: the scenario's own rule, or else the price file's volume, or else the published rule."""
        book, rule, steps = self.model.rules, f"{name}.volume_mw", self.model.calendar.steps

        def by_rule() -> Floats:
            return np.asarray(book.by_step(rule, absent=math.inf)[:steps] * book.scale)

        if book.rules.is_own(rule):
            return by_rule()
        if not (is_limited := book.have_size()).any():
            return np.full(steps, math.inf)
        return np.where(is_limited, self.model.data.published_or(f"{name}_bought", by_rule), math.inf)

    def _products(self, day: MarketDay) -> Products:
        return Products.of([{key: values[day.start].item() for key, values in own.items()} for own in self._rules])

    def _hourly(self, by_step: Floats) -> Floats:
        return np.asarray(self.model.calendar.in_hours(by_step).mean(axis=1))

    def tender(self, day: MarketDay) -> None:
        """Tell the sellers the day's rules, and the marginal prices of up to a week before it."""
        if sellers := self.model.post.audience(RESERVE, Tender):
            rules, prices = self._products(day), [np.zeros(_PUBLISHED_H)] * len(PRODUCTS)
            for product in np.flatnonzero(rules.bought).tolist():
                past = self._hourly(self.model.data[f"{PRODUCTS[product]}_price"].history)
                since_start = self.price_eur_per_mw[product, : day.hours.start]
                prices[product] = np.append(self.others[product].with_rivals(past), since_start)[-_PUBLISHED_H:]
            for seller in sellers:
                self.model.post.send(Tender(RESERVE, seller, day, rules, price_eur_per_mw=tuple(prices)))

    def _receive(self, bid: CapacityBid) -> None:
        shape, numbers = (len(PRODUCTS), bid.day.length_h), np.append(bid.capacity_kw, bid.price_eur_per_mw)
        if bid.capacity_kw.ndim != 3 or not bid.capacity_kw.shape[::2] == bid.price_eur_per_mw.shape == shape:
            raise ValueError(f"{bid.sender} bid reserve without a capacity and a price for each product and hour.")
        if not (np.isfinite(numbers).all() and (numbers >= 0).all()):
            raise ValueError(f"{bid.sender} bid reserve with a capacity or price that is negative or not a number.")
        self.expect(*np.flatnonzero(bid.capacity_kw.any(axis=(1, 2))).tolist())
        self.open()
        self._bids.append(bid)

    def hold_auctions(self, day: MarketDay) -> None:
        """Clear each product that has bids. FCR may also be bid in the evening, at its second auction."""
        bids, self._bids = sorted(self._bids, key=lambda bid: bid.sender), []
        if not bids:
            return
        if any(bid.day != day for bid in bids):
            raise ValueError(f"{RESERVE} takes bids for hours {day.hours.start} to {day.hours.stop - 1} now.")
        rules, places = self._products(day), [bid.capacity_kw.shape[1] for bid in bids]
        bid_mw = np.concatenate([bid.capacity_kw for bid in bids], axis=1) / KWH_PER_MWH
        asked, sold_mw = np.stack([bid.price_eur_per_mw for bid in bids], 1).repeat(places, 1), np.zeros(bid_mw.shape)
        is_held = np.repeat([bid.sender in self.model.plants_in_history for bid in bids], places)
        for product in np.flatnonzero(bid_mw.any(axis=(1, 2))).tolist():
            if product >= MFRR_UP and GATES[gate_under_way(self.model.clock)] > GATES[rules.gate[product]]:
                raise ValueError(f"{PRODUCTS[product]} is sold in the {rules.gate[product]}. That gate has closed.")
            self._minimum.minimum_mw = float(rules.minimum_mw[product])
            for bid in bids:
                self._minimum.count(bid.sender, (bid.capacity_kw[product] / KWH_PER_MWH).ravel().tolist())
            admitted = self._minimum.admits(bid_mw[product]) & rules.bought[product]
            sold_mw[product] = self._clear(product, day, bid_mw[product], admitted, asked[product], is_held)
        for bid, own_mw in zip(bids, np.split(sold_mw, np.cumsum(places)[:-1], axis=1), strict=True):
            price = np.where(rules.pay_as_bid[:, None], bid.price_eur_per_mw, self.price_eur_per_mw[:, day.hours])
            sales = self.sales.setdefault(bid.sender, Sales(*np.zeros((2, *self.bid_mw.shape))))
            sales.capacity_mw[:, day.hours] += own_mw.sum(axis=1)
            sales.amount_eur[:, day.hours] += own_mw.sum(axis=1) * price
            self.model.post.send(bid.award(own_mw * KWH_PER_MWH, price))

    def _clear(
        self, product: int, day: MarketDay, bid_mw: Floats, admitted: Bools, asked: Floats, is_held: Bools
    ) -> Floats:
        """Places by hours: what is bought of one product."""
        prices, sold_mw, scale = self.price_eur_per_mw[product], np.zeros(bid_mw.shape), self.model.rules.scale
        for column in np.flatnonzero(admitted.any(axis=0)):
            orders, hour = (admitted[:, column], column), day.hours.start + column
            if self._taken:
                sold_mw[orders] = (
                    bid_mw[orders] * (asked[orders] <= prices[hour] + _NEGLIGIBLE_SHARE) * self._taken[1][product, hour]
                )
                continue
            before_mw, floor = self._sold_mw(product, hour), float(self.others[product].floor_eur_per_mw[hour])
            left_mw = max(min(self._most_mw, self.need_mw[product, hour] / scale) - before_mw, 0.0)
            book = -bid_mw[orders], asked[orders]
            others = Outside(float(prices[hour]), float(self.others[product].slope[hour]) * scale, 0.0, left_mw)
            clearing = clear(*book, others, is_held[orders[0]])
            if clearing.price_eur_per_mwh < floor:
                clearing = clear(*book, Outside(floor, 0.0, 0.0, left_mw), is_held[orders[0]])
            prices[hour], sold_mw[orders] = max(clearing.price_eur_per_mwh, floor), np.abs(clearing.accepted_mwh)
        self.bid_mw[product, day.hours] += bid_mw.sum(axis=0)
        stages = {"bids": bid_mw > 0, "large_enough": admitted, "accepted": sold_mw > 0}
        self.counts.update({stage: int((passed & (bid_mw > _ROUNDING_MW)).sum()) for stage, passed in stages.items()})
        return sold_mw

    def _sold_mw(self, product: int, hour: int) -> float:
        return sum(float(sales.capacity_mw[product, hour]) for sales in self.sales.values())

    def _take_delivery(self, delivery: Delivery) -> None:
        self._deliveries[delivery.sender] = delivery

    def book_energy(self, step: int) -> None:
        """Call it before the imbalances are found: activated energy moves the sellers' positions."""
        for seller, delivery in self._deliveries.items():
            if seller in self.sales and self.sales[seller].capacity_mw[:, self.model.calendar.hour_of(step)].any():
                bought_mwh = delivery.down_kwh.sum() / KWH_PER_MWH - delivery.up_kwh.sum() / KWH_PER_MWH
                self.model.positions.book(self.model.positions.places[seller], step, bought_mwh)

    def settle(self, step: int, up_eur_per_mwh: float, down_eur_per_mwh: float) -> None:
        """Pay for the step's capacity and activated energy."""
        hourly = self.model.hourly
        hour = self.model.calendar.hour_of(step)
        deliveries, self._deliveries = self._deliveries, {}
        for product, name in self.open_products.items():
            hourly.add(f"{name}_price_eur_per_mw", self.price_eur_per_mw[product, hour])
            hourly.add(f"{name}_bid_kw", self.bid_mw[product, hour] * KWH_PER_MWH)
            hourly.add(f"{name}_awarded_kw", self._sold_mw(product, hour) * KWH_PER_MWH)
            hourly.declare(f"{name}_delivered_kw")
        hourly.declare("reserve_up_kwh", "reserve_down_kwh")
        for seller, sales in sorted(self.sales.items()):
            if sales.capacity_mw[:, hour].any():
                delivery = deliveries.get(seller) or Delivery(seller, RESERVE, *np.zeros((3, len(PRODUCTS))))
                capacity_eur, penalty_eur = self._pay_capacity(sales, delivery, hour)
                energy_eur = self._pay_energy(delivery, up_eur_per_mwh, down_eur_per_mwh)
                self.model.post.send(Statement(RESERVE, seller, capacity_eur, -penalty_eur, energy_eur))
        self._minimum.tell(step)

    def _pay_capacity(self, sales: Sales, delivery: Delivery, hour: int) -> tuple[float, float]:
        """Each step pays its part of the hour."""
        ledger, step_h = self.model.ledger, self.model.step_h
        prices, amount_eur = self.price_eur_per_mw[:, hour] * step_h, sales.amount_eur[:, hour] * step_h
        held_mw = np.minimum(delivery.capacity_kw / KWH_PER_MWH, sales.capacity_mw[:, hour])
        missing_mw = sales.capacity_mw[:, hour] - held_mw
        missing_mw[missing_mw < _NEGLIGIBLE_SHARE * held_mw] = 0.0
        penalty_eur = self.settings.penalty_factor * prices * missing_mw
        for product, name in self.open_products.items():
            ledger.pay(TSO, delivery.sender, f"{name}_capacity", 0.0, amount_eur[product])
            ledger.pay(delivery.sender, TSO, f"{name}_penalty", 0.0, penalty_eur[product])
            ledger.pay(REST_OF_SYSTEM, TSO, f"{name}_capacity", 0.0, held_mw[product] * prices[product])
            self.model.hourly.add(f"{name}_delivered_kw", held_mw[product] * KWH_PER_MWH)
        return float(amount_eur.sum()), float(penalty_eur.sum())

    def _pay_energy(self, delivery: Delivery, up_eur_per_mwh: float, down_eur_per_mwh: float) -> float:
        model = self.model
        up_mwh, down_mwh = (float(kwh.sum()) / KWH_PER_MWH for kwh in (delivery.up_kwh, delivery.down_kwh))
        for bought_mwh, price in ((-up_mwh, up_eur_per_mwh), (down_mwh, down_eur_per_mwh)):
            model.ledger.trade(delivery.sender, TSO, "reserve_energy", bought_mwh, price)
            model.ledger.trade(TSO, REST_OF_SYSTEM, "reserve_energy", bought_mwh, price)
        model.hourly.add("reserve_up_kwh", up_mwh * KWH_PER_MWH)
        model.hourly.add("reserve_down_kwh", down_mwh * KWH_PER_MWH)
        return up_mwh * up_eur_per_mwh - down_mwh * down_eur_per_mwh

    def short_hours(self, hours: slice = slice(None)) -> int:
        """The number of hours in which some of the reserve that was sold was not held ready."""
        short = self._hourly_kw("delivered", hours) < self._hourly_kw("awarded", hours) * (1 - _NEGLIGIBLE_SHARE)
        return int(np.count_nonzero(short.any(axis=0)))

    def full_delivery_share(self, hours: slice = slice(None)) -> float:
        """Of the hours in which reserve was sold, the share in which all of it was held ready."""
        sold = int(np.count_nonzero(self._hourly_kw("awarded", hours).any(axis=0)))
        return 1 - self.short_hours(hours) / sold if sold else math.nan

    def _hourly_kw(self, stage: str, hours: slice) -> Floats:
        return np.array([self.model.hourly[f"{name}_{stage}_kw"][hours] for name in self.open_products.values()])

    def figures(self) -> dict[str, float]:
        """The summary's section. Capacities are means over all hours. The saving is on all that the TSO buys."""
        counts, hours = self.counts, slice(self.model.calendar.hour_of(self.model.now))
        fall, is_sized = self._unbid_eur_per_mw - self.price_eur_per_mw, np.isfinite(self.need_mw[:, hours])
        columns = [
            f"{name}_{stage}_kw" for name in self.open_products.values() for stage in ("bid", "awarded", "delivered")
        ]
        return {column: float(self.model.hourly[column].mean()) for column in columns} | {
            "large_enough_bid_share": counts["large_enough"] / counts["bids"] if counts["bids"] else math.nan,
            "accepted_bid_share": counts["accepted"] / counts["bids"] if counts["bids"] else math.nan,
            "full_delivery_share": self.full_delivery_share(),
            "tso_saving_eur": float(fall[:, hours][is_sized] @ self.need_mw[:, hours][is_sized])
            / self.model.rules.scale,
        }


def not_bought_notice(product: int, area: str) -> str:
    """For a seller that was set to sell it."""
    return f"{PRODUCTS[product]} is not bought in {area} on some or all of these days, so none was sold then."
