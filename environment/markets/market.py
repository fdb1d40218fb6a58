"""A market for energy: its book of bids, and the uniform-price auction that clears them."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from environment.clock import Order, Phase
from environment.messages import Award, Bid
from environment.model import World
from environment.units import Bools, Floats, Ints

_RESIDUE = 1e-10
"""Volumes below this share of all that is bid are rounding, and never set a price."""
_WORTH_A_NOTICE = 0.25


@dataclass(frozen=True)
class Outside:
    """The rest of the power system: it sells (or buys) any volume at `price + slope * volume sold`.

    With a spread it asks half of that more when it sells, and bids half of that less when it buys.
    """

    price_eur_per_mwh: float
    slope_eur_per_mwh2: float = 0.0
    max_sale_mwh: float = math.inf
    max_purchase_mwh: float = math.inf
    spread_eur_per_mwh: float = 0.0

    def price_at(self, sale_mwh: float, side: float) -> float:
        """Its price for the last MWh of a sale (`side` 1) or of a purchase (-1, with a negative volume)."""
        return self.price_eur_per_mwh + side * self.spread_eur_per_mwh / 2 + self.slope_eur_per_mwh2 * sale_mwh

    def sale_range_mwh(self, prices: Floats) -> tuple[Floats, Floats]:
        """The least and the most that it is willing to sell at each price; a purchase is negative."""
        ask, bid = self.price_at(0.0, 1), self.price_at(0.0, -1)
        if self.slope_eur_per_mwh2 > 0:
            beyond = prices - np.clip(prices, bid, ask)
            sale = np.clip(beyond / self.slope_eur_per_mwh2, -self.max_purchase_mwh, self.max_sale_mwh)
            return sale, sale
        least = np.where(prices > ask, self.max_sale_mwh, np.where(prices > bid, 0.0, -self.max_purchase_mwh))
        return least, np.where(prices < bid, -self.max_purchase_mwh, np.where(prices < ask, 0.0, self.max_sale_mwh))

    def corners(self) -> list[float]:
        """Its own price, and those at which its curve bends."""
        ends = ((0.0, 0), (0.0, 1), (0.0, -1), (self.max_sale_mwh, 1), (-self.max_purchase_mwh, -1))
        return [self.price_at(volume, side) for volume, side in ends if math.isfinite(volume)]


@dataclass(frozen=True)
class Clearing:
    price_eur_per_mwh: float
    accepted_mwh: Floats
    """For each order, signed as the order was. The outside sells their sum."""


def clear(volume_mwh: Floats, price_eur_per_mwh: Floats, outside: Outside | None = None) -> Clearing:
    """Match orders to buy (positive) and sell (negative) at one price, in n log n time.

    Orders at the clearing price trade as much as they can and share it pro rata. Where a range of prices
    would clear, the one nearest the outside's is taken; with no outside, the middle of the range. The price
    is NaN if there are neither orders nor an outside.
    """
    size = np.abs(volume_mwh)
    residue = _RESIDUE * size.sum()
    real = size > residue
    volume_mwh = np.where(real, volume_mwh, 0.0)
    if not real.any():
        return Clearing(outside.price_eur_per_mwh if outside else math.nan, volume_mwh)
    price = _clearing_price(volume_mwh[real], price_eur_per_mwh[real], outside, residue)

    buys = volume_mwh > 0
    accepted = np.where(np.where(buys, price_eur_per_mwh > price, price_eur_per_mwh < price), volume_mwh, 0.0)
    tied = price_eur_per_mwh == price
    if tied.any():
        least, most = (float(v[0]) for v in outside.sale_range_mwh(np.array([price]))) if outside else (0.0, 0.0)
        firm, wanted, offered = accepted.sum(), volume_mwh[tied & buys].sum(), -volume_mwh[tied & ~buys].sum()
        bought, sold = min(wanted, most + offered - firm), min(offered, firm + wanted - least)
        for side, traded, total in ((buys, bought, wanted), (~buys, sold, offered)):
            if traded > residue:
                accepted[tied & side] = volume_mwh[tied & side] * (traded / total)
    return Clearing(price, accepted)


def _clearing_price(volume: Floats, limit: Floats, outside: Outside | None, residue: float) -> float:
    if outside and outside == Outside(outside.price_eur_per_mwh):
        return outside.price_eur_per_mwh
    corners = outside.corners() if outside else []
    levels = np.concatenate([limit, corners])
    order = np.argsort(levels)
    levels = levels[order]
    # As the price passes an order's limit, a buyer leaves or a seller enters: net demand falls either way.
    steps = np.concatenate([np.abs(volume), np.zeros(len(corners))])[order]
    demand = volume[volume > 0].sum() - np.concatenate([[0.0], np.cumsum(steps)])
    below, above = demand[:-1], demand[1:]
    least, most = outside.sale_range_mwh(levels) if outside else (np.zeros(1), np.zeros(1))
    enough_supply = above <= most + residue
    clearing = levels[enough_supply & (below >= least - residue)]
    if outside is None:
        return float(clearing[0] + clearing[-1]) / 2
    if len(clearing):
        return float(clearing[np.argmin(np.abs(clearing - outside.price_eur_per_mwh))])
    # No order is marginal: the outside's slope crosses a flat stretch of net demand.
    sale_mwh = float(demand[np.sum(~enough_supply)])
    return outside.price_at(sale_mwh, math.copysign(1.0, sale_mwh))


@dataclass(frozen=True, eq=False)
class TrialBid(Bid):
    """A bid for one trial auction. It binds nobody."""


@dataclass(frozen=True, eq=False)
class TrialAward(Award):
    """What a `TrialBid` would have won."""


@dataclass(frozen=True, eq=False)
class StorageSchedule(Bid):
    """The plain orders that an auction has made of a storage order."""


@dataclass(frozen=True, eq=False)
class StorageAward(Award):
    """What a storage order won. It is kept apart from the awards for a supplier's load."""


@dataclass(frozen=True, eq=False)
class ObligedBid(Bid):
    """The energy of capacity that the TSO has bought. The minimum size was applied to the capacity."""


class OrderBook:
    """Collects `Bid`s sent to its name, clears them step by step, books the positions and sends the `Award`s."""

    def __init__(self, model: World, name: str) -> None:
        self.model = model
        self.name = name
        self._bids: list[Bid] = []
        self._trials: list[Bid] = []
        for kind in (Bid, TrialBid, StorageSchedule, ObligedBid):
            model.post.listen(name, kind, self._receive)

    @property
    def waiting(self) -> tuple[Bid, ...]:
        return tuple(self._bids)

    @property
    def last_step(self) -> int | None:
        """The latest step that a waiting bid is for."""
        return max((int(self._steps(bid).max()) for bid in self._bids), default=None)

    def orders(self, step: int) -> tuple[Floats, Floats]:
        """The volumes and limits that wait for one step."""
        volumes = [bid.volume_mwh[self._steps(bid) == step] for bid in self._bids]
        limits = [bid.price_eur_per_mwh[self._steps(bid) == step] for bid in self._bids]
        return np.concatenate([np.zeros(0), *volumes]), np.concatenate([np.zeros(0), *limits])

    def exchange(self, bids: Sequence[Bid]) -> tuple[Bid, ...]:
        """Take the waiting bids out, and put these in their place."""
        waiting, self._bids = self.waiting, list(bids)
        return waiting

    def _steps(self, bid: Bid) -> Ints:
        return self.model.calendar.steps_at(bid.hours)

    def _receive(self, bid: Bid) -> None:
        if not len(bid.hours) == len(bid.volume_mwh) == len(bid.price_eur_per_mwh):
            raise ValueError(f"{bid.sender} bid on {self.name} without one hour, volume and price for each order.")
        if not (np.isfinite(bid.volume_mwh).all() and np.isfinite(bid.price_eur_per_mwh).all()):
            raise ValueError(f"{bid.sender} bid on {self.name} with a volume or price that is not a number.")
        if len(bid.hours):
            (self._trials if isinstance(bid, TrialBid) else self._bids).append(bid)

    def clear(
        self,
        start: int,
        outsides: list[Outside],
        admit: Callable[[Floats], Floats] | None = None,
        price_range: tuple[float, float] = (-math.inf, math.inf),
    ) -> tuple[Floats, dict[str, Floats]]:
        """Hold one auction for each outside, from step `start` on, and empty the book.

        `admit` gives the volumes that the market's own rules let in, and no price leaves `price_range`.
        Returns the prices, and each party's net purchase in each of the steps.
        """
        bids, self._bids = sorted(self._bids, key=lambda bid: bid.sender), []
        if not bids:
            return np.array([outside.price_eur_per_mwh for outside in outsides]), {}
        prices, accepted = self._match(bids, start, outsides, admit)
        prices = np.clip(prices, *price_range)
        purchases = {bid.sender: np.zeros(len(outsides)) for bid in bids}
        for bid, taken in zip(bids, accepted, strict=True):
            steps = self._steps(bid)
            self.model.positions.book(bid.sender, steps, taken)
            np.add.at(purchases[bid.sender], steps - start, taken)
            answer = StorageAward if isinstance(bid, StorageSchedule) else Award
            self.model.post.send(answer(self.name, bid.sender, bid.hours, taken, prices[steps - start]))
        return prices, purchases

    def try_out(self, start: int, outsides: list[Outside]) -> Floats:
        """Clear the trial bids with the firm ones, answer the trials, and return the prices. Nothing is booked."""
        trials, self._trials = self._trials, []
        if not (bids := trials + self._bids):
            return np.array([outside.price_eur_per_mwh for outside in outsides])
        prices, accepted = self._match(bids, start, outsides, None)
        for bid, taken in zip(trials, accepted, strict=False):
            self.model.post.send(TrialAward(self.name, bid.sender, bid.hours, taken, prices[self._steps(bid) - start]))
        return prices

    def _match(
        self, bids: list[Bid], start: int, outsides: list[Outside], admit: Callable[[Floats], Floats] | None
    ) -> tuple[Floats, list[Floats]]:
        """The price of each step, and what is accepted of each bid's orders."""
        parties = {name: index for index, name in enumerate({bid.sender: None for bid in bids})}
        sizes = [len(bid.hours) for bid in bids]
        party = np.repeat([parties[bid.sender] for bid in bids], sizes)
        steps = self.model.calendar.steps_at(np.concatenate([bid.hours for bid in bids]))
        volume = np.concatenate([bid.volume_mwh for bid in bids])
        limit = np.concatenate([bid.price_eur_per_mwh for bid in bids])
        if steps.min() < start or steps.max() >= start + len(outsides):
            first, last = (step * self.model.step_h for step in (start, start + len(outsides) - 1))
            raise ValueError(f"{self.name} takes bids for hours {first} to {last} now.")
        for name, index in parties.items():
            own = party == index
            volume[own] = self.model.positions.within_limits(name, steps[own], volume[own], limit[own])
        if admit:
            volume = admit(volume)

        prices, accepted = np.zeros(len(outsides)), np.zeros(len(volume))
        for offset, outside in enumerate(outsides):
            orders = steps == start + offset
            clearing = clear(volume[orders], limit[orders], outside)
            prices[offset], accepted[orders] = clearing.price_eur_per_mwh, clearing.accepted_mwh
        return prices, [accepted[stop - size : stop] for stop, size in zip(np.cumsum(sizes), sizes, strict=True)]


class MinimumBid:
    """At the end of the run it names each party that had more than a quarter of its orders turned away."""

    def __init__(self, model: World, market: str, minimum_mw: float) -> None:
        self._model, self._market, self.minimum_mw = model, market, minimum_mw
        self._refusing_mw = 0.0
        self._orders: Counter[str] = Counter()
        self._too_small: Counter[str] = Counter()
        model.clock.every_step(Phase.TAXES, market, self._tell, Order.LAST)

    def admits(self, size_mw: Floats) -> Bools:
        return np.asarray((size_mw > 0) & (size_mw >= self.minimum_mw * (1 - 1e-9)))

    def count(self, party: str, size_mw: Floats) -> None:
        self._orders[party] += int((size_mw > 0).sum())
        if small := int(((size_mw > 0) & ~self.admits(size_mw)).sum()):
            self._too_small[party] += small
            self._refusing_mw = max(self._refusing_mw, self.minimum_mw)

    def _tell(self, step: int) -> None:
        for party, orders in sorted(self._orders.items()) if step == self._model.calendar.steps - 1 else ():
            if (small := self._too_small[party]) > _WORTH_A_NOTICE * orders:
                self._model.notices.append(
                    f"{small:,} of the {orders:,} {self._market} bids of {party} were under the minimum of "
                    f"{1000 * self._refusing_mw:,g} kW, and earned nothing. See markets.{self._market}.minimum_bid_mw "
                    "and markets.real_homes_per_home."
                )
