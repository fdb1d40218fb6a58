"""A market for energy: its book of bids, and the uniform-price auction that clears them."""

import math
from collections import Counter, defaultdict
from collections.abc import Container, Sequence
from dataclasses import dataclass

import numpy as np

from environment.ledger import REST_OF_SYSTEM
from environment.messages import Award, Bid
from environment.model import World
from environment.schema.errors import InputError
from environment.units import KWH_PER_MWH, Bools, Floats, Ints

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


def clear_in_turn(volume_mwh: Floats, price_eur_per_mwh: Floats, outside: Outside, is_held: Bools) -> Clearing:
    """Orders that the outside's curve already holds take the price that the others make, and the room they leave."""
    accepted = np.zeros(len(volume_mwh))
    first = clear(volume_mwh[~is_held], price_eur_per_mwh[~is_held], outside)
    accepted[~is_held], sold_mwh = first.accepted_mwh, float(first.accepted_mwh.sum())
    if is_held.any():
        room_mwh = outside.max_sale_mwh - max(sold_mwh, 0.0), outside.max_purchase_mwh + min(sold_mwh, 0.0)
        rest = Outside(first.price_eur_per_mwh, 0.0, *(max(each, 0.0) for each in room_mwh))
        accepted[is_held] = clear(volume_mwh[is_held], price_eur_per_mwh[is_held], rest).accepted_mwh
    return Clearing(first.price_eur_per_mwh, accepted)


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


class Market:
    """A market for energy. It collects the `Bid`s that are sent to its name, until `clear` is called.

    What it awards moves the bidders' positions, and is paid after the step of delivery.
    """

    _records_volume = False
    """Whether the hourly table has the model's net purchase, as `NAME_kwh`."""

    def __init__(self, model: World, name: str) -> None:
        if model.markets.setdefault(name, self) is not self:
            raise InputError(f"There is a market named '{name}' already. Choose another name.")
        self.model = model
        self.name = name
        self.bids: list[Bid] = []
        """The bids that wait for the next auction."""
        self._trades: defaultdict[int, list[tuple[str, float, float]]] = defaultdict(list)
        """By step of delivery: a party, its net purchase and the price, for each auction."""
        self._settled = model.now - 1
        self._held: Container[str] = ()
        """The parties whose orders the outside's curve already holds."""
        model.post.listen(name, Bid, self._receive)

    def _steps(self, bid: Bid) -> Ints:
        return self.model.calendar.steps_at(bid.hours)

    def _receive(self, bid: Bid) -> None:
        if not len(bid.hours) == len(bid.volume_mwh) == len(bid.price_eur_per_mwh):
            raise ValueError(f"{bid.sender} bid on {self.name} without one hour, volume and price for each order.")
        if not (np.isfinite(bid.volume_mwh).all() and np.isfinite(bid.price_eur_per_mwh).all()):
            raise ValueError(f"{bid.sender} bid on {self.name} with a volume or price that is not a number.")
        if len(bid.hours):
            self.bids.append(bid)

    def clear(self, start: int, outsides: Sequence[Outside | None] = (None,)) -> Floats:
        """Hold the auction for a step, send the `Award`s, and return the price, which is NaN if nobody has bid.

        With several `outsides`, it clears as many steps. Each is what the rest of the system offers in one.
        """
        if start <= self._settled:
            raise InputError(f"{self.name} cannot clear step {start}, which is settled. Clear it by Phase.METERING.")
        bids, self.bids = sorted(self.bids, key=lambda bid: bid.sender), []
        prices, accepted = self._match(bids, start, outsides)
        purchases_mwh = {bid.sender: np.zeros(len(outsides)) for bid in bids}
        for bid, taken_mwh in zip(bids, accepted, strict=True):
            steps = self._steps(bid)
            self.model.positions.book(bid.sender, steps, taken_mwh)
            np.add.at(purchases_mwh[bid.sender], steps - start, taken_mwh)
            self.model.post.send(Award(self.name, bid.sender, bid.hours, taken_mwh, prices[steps - start], bid.id))
        for party, volumes in purchases_mwh.items():
            for lead in np.flatnonzero(volumes).tolist():
                self._trades[start + lead].append((party, float(volumes[lead]), float(prices[lead])))
        return prices

    def bought_mwh(self, step: int) -> float:
        """All parties' net purchase for a step that is not yet settled."""
        return sum(volume_mwh for _, volume_mwh, _ in self._trades.get(step, ()))

    def _admitted_mwh(self, bids: list[Bid], volume_mwh: Floats) -> Floats:
        """What the market's own rules let in of the bids' orders."""
        return volume_mwh

    def _match(self, bids: list[Bid], start: int, outsides: Sequence[Outside | None]) -> tuple[Floats, list[Floats]]:
        """The price of each step, and what is accepted of each bid's orders."""
        if not bids:
            return np.array([outside.price_eur_per_mwh if outside else math.nan for outside in outsides]), []
        parties = {name: index for index, name in enumerate({bid.sender: None for bid in bids})}
        sizes = [len(bid.hours) for bid in bids]
        party = np.repeat([parties[bid.sender] for bid in bids], sizes)
        steps = self.model.calendar.steps_at(np.concatenate([bid.hours for bid in bids]))
        volume = np.concatenate([bid.volume_mwh for bid in bids], dtype=np.float64)
        limit = np.concatenate([bid.price_eur_per_mwh for bid in bids], dtype=np.float64)
        if steps.min() < start or steps.max() >= start + len(outsides):
            stray = next(bid for bid in bids if not np.isin(self._steps(bid) - start, range(len(outsides))).all())
            wanted = (
                f"steps {start} to {start + len(outsides) - 1}"
                if len(outsides) > 1
                else f"step {start}" + " or later" * (not outsides)
            )
            raise ValueError(f"{self.name} takes bids for {wanted} now, and {stray.sender} bid for another.")
        for name, index in parties.items():
            own = party == index
            volume[own] = self.model.positions.within_limits(name, steps[own], volume[own], limit[own])
        volume = self._admitted_mwh(bids, volume)
        prices, accepted = np.zeros(len(outsides)), np.zeros(len(volume))
        for offset, outside in enumerate(outsides):
            orders = steps == start + offset
            if outside and self._held:
                is_held = np.array([name in self._held for name in parties])[party[orders]]
                clearing = clear_in_turn(volume[orders], limit[orders], outside, is_held)
            else:
                clearing = clear(volume[orders], limit[orders], outside)
            prices[offset], accepted[orders] = clearing.price_eur_per_mwh, clearing.accepted_mwh
        return prices, [accepted[stop - size : stop] for stop, size in zip(np.cumsum(sizes), sizes, strict=True)]

    def settle(self, step: int) -> None:
        """Pay for what was traded for a step. The model calls it."""
        self._settled = step
        for party, volume_mwh, price in self._trades.pop(step, ()):
            self._pay(party, volume_mwh, price)
            if self._records_volume:
                self.model.hourly.add(f"{self.name}_kwh", volume_mwh * KWH_PER_MWH)

    def _pay(self, party: str, volume_mwh: float, price_eur_per_mwh: float) -> None:
        self.model.ledger.trade(party, REST_OF_SYSTEM, self.name, volume_mwh, price_eur_per_mwh)


class MinimumBid:
    """At the end of the run it names each party that had more than a quarter of its orders turned away."""

    def __init__(self, model: World, market: str, minimum_mw: float) -> None:
        self._model, self._market, self.minimum_mw = model, market, minimum_mw
        self._refusing_mw = 0.0
        self._orders: Counter[str] = Counter()
        self._too_small: Counter[str] = Counter()

    def admits(self, size_mw: Floats) -> Bools:
        return np.asarray((size_mw > 0) & (size_mw >= self.minimum_mw * (1 - 1e-9)))

    def count(self, party: str, size_mw: Floats) -> None:
        self._orders[party] += int((size_mw > 0).sum())
        if small := int(((size_mw > 0) & ~self.admits(size_mw)).sum()):
            self._too_small[party] += small
            self._refusing_mw = max(self._refusing_mw, self.minimum_mw)

    def tell(self, step: int) -> None:
        for party, orders in sorted(self._orders.items()) if step == self._model.calendar.steps - 1 else ():
            if (small := self._too_small[party]) > _WORTH_A_NOTICE * orders:
                self._model.notices.append(
                    f"{small:,} of the {orders:,} {self._market} bids of {party} were under the minimum of "
                    f"{1000 * self._refusing_mw:,g} kW, and earned nothing. See markets.{self._market}.minimum_bid_mw "
                    "and markets.real_homes_per_home."
                )
