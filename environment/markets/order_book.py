"""The bids that wait for one market's auction."""

import math
from collections.abc import Callable

import numpy as np

from environment.arrays import Floats
from environment.markets.auction import Outside, clear
from environment.messages import Award, Bid
from environment.model import World


class OrderBook:
    """Collects `Bid`s sent to its name, clears them hour by hour, books the positions and sends the `Award`s."""

    def __init__(self, model: World, name: str) -> None:
        self.model = model
        self.name = name
        self._bids: list[Bid] = []
        model.post.listen(name, Bid, self._receive)

    def _receive(self, bid: Bid) -> None:
        if not len(bid.hours) == len(bid.volume_mwh) == len(bid.price_eur_per_mwh):
            raise ValueError(f"{bid.sender} bid on {self.name} without one hour, volume and price for each order.")
        if not (np.isfinite(bid.volume_mwh).all() and np.isfinite(bid.price_eur_per_mwh).all()):
            raise ValueError(f"{bid.sender} bid on {self.name} with a volume or price that is not a number.")
        if len(bid.hours):
            self._bids.append(bid)

    def clear(
        self,
        start: int,
        outsides: list[Outside],
        admit: Callable[[Floats], Floats] | None = None,
        price_range: tuple[float, float] = (-math.inf, math.inf),
    ) -> tuple[Floats, dict[str, Floats]]:
        """Hold one auction for each outside, from hour `start` on, and empty the book.

        `admit` gives the volumes that the market's own rules let in, and no price leaves `price_range`.
        Returns the prices, and each party's net purchase in each of the hours.
        """
        bids, self._bids = sorted(self._bids, key=lambda bid: bid.sender), []
        if not bids:
            return np.array([outside.price_eur_per_mwh for outside in outsides]), {}
        parties = sorted({bid.sender for bid in bids})
        sizes = [len(bid.hours) for bid in bids]
        party = np.repeat([parties.index(bid.sender) for bid in bids], sizes)
        hours = np.concatenate([bid.hours for bid in bids])
        volume = np.concatenate([bid.volume_mwh for bid in bids])
        limit = np.concatenate([bid.price_eur_per_mwh for bid in bids])
        if hours.min() < start or hours.max() >= start + len(outsides):
            raise ValueError(f"{self.name} takes bids for hours {start} to {start + len(outsides) - 1} now.")
        for index, name in enumerate(parties):
            own = party == index
            volume[own] = self.model.positions.within_limits(name, hours[own], volume[own], limit[own])
        if admit:
            volume = admit(volume)

        prices, accepted = np.zeros(len(outsides)), np.zeros(len(volume))
        for offset, outside in enumerate(outsides):
            orders = hours == start + offset
            clearing = clear(volume[orders], limit[orders], outside)
            prices[offset], accepted[orders] = clearing.price_eur_per_mwh, clearing.accepted_mwh
        prices = np.clip(prices, *price_range)

        purchases = {name: np.zeros(len(outsides)) for name in parties}
        for bid, stop, size in zip(bids, np.cumsum(sizes), sizes, strict=True):
            taken = accepted[stop - size : stop]
            self.model.positions.book(bid.sender, bid.hours, taken)
            np.add.at(purchases[bid.sender], bid.hours - start, taken)
            self.model.post.send(Award(self.name, bid.sender, bid.hours, taken, prices[bid.hours - start]))
        return prices, purchases
