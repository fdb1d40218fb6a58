"""One hour's offers, pooled."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from agents.devices.flexibility import joined
from environment.messaging.messages import Flexibility, Offer
from environment.units import Floats, Ints


class Pool:
    """All offered devices in one row of arrays, fleet after fleet."""

    def __init__(self, offers: list[Offer]) -> None:
        self.offers = offers
        edges = np.cumsum([0, *(len(offer.rows) for offer in offers)])
        self.size = int(edges[-1])
        self.fleets = {offer.sender: slice(*edges[index : index + 2]) for index, offer in enumerate(offers)}
        """Where each kind of device, such as `ev`, stands in the arrays."""
        self.households: Ints = np.concatenate([np.zeros(0, np.int64), *(offer.households for offer in offers)])
        self.planned_kw: Floats = np.concatenate([np.zeros(0), *(offer.planned_kw for offer in offers)])
        self.asked_kw = np.zeros(self.size)
        """The change from plan that each has been asked for in this hour."""
        self.delivered_kw = np.zeros(self.size)
        """The change from plan that each one's meter showed, once the hour is over."""
        self.held_kw = {-1.0: np.zeros(self.size), 1.0: np.zeros(self.size)}
        """The room to take less (-1) or more that is kept back for a commitment."""

    def free_kw(self, sign: float) -> Floats:
        """The room to take less (`sign` -1) or more that is neither asked for nor held. None moves both ways."""
        asked_kw = sign * self.asked_kw
        room_kw = (self.down if sign > 0 else self.up).power_kw - asked_kw - self.held_kw[sign]
        return np.where(asked_kw < 0, 0.0, np.maximum(room_kw, 0.0))

    @cached_property
    def up(self) -> Flexibility:
        """The room to take less."""
        return self._joined("up")

    @cached_property
    def down(self) -> Flexibility:
        """The room to take more."""
        return self._joined("down")

    def _joined(self, direction: str) -> Flexibility:
        whole = joined([getattr(offer, direction) for offer in self.offers])
        # Rebounds are the largest arrays of a run, so the offers keep views and not their own copies.
        for index, offer in enumerate(self.offers):
            part: Any = Flexibility(*(array[self.fleets[offer.sender]] for array in vars(whole).values()))
            self.offers[index] = replace(offer, **{direction: part})
        return whole


def in_merit_order(power_kw: Floats, cost: Floats, wanted_kw: float) -> Floats:
    """How much to take from each so that the cheapest give `wanted_kw`, or all that there is."""
    order = np.argsort(cost, kind="stable")
    taken_kw = np.empty(len(order))
    taken_kw[order] = np.diff(np.minimum(np.cumsum(power_kw[order]), wanted_kw), prepend=0.0)
    return taken_kw


def in_blocks(power_kw: Floats, cost: Floats, minimum_kw: float, most_blocks: int = 10) -> tuple[Floats, Floats]:
    """Join offers, cheapest first, into blocks of at least `minimum_kw`, each at the cost of its dearest."""
    order = np.flatnonzero((power_kw > 0) & np.isfinite(cost))
    order = order[np.argsort(cost[order], kind="stable")]
    total_kw = np.cumsum(power_kw[order])
    if not len(order):
        return np.zeros(0), np.zeros(0)
    size_kw = max(minimum_kw, total_kw[-1] / most_blocks)
    ends_kw = size_kw * np.arange(1, int(total_kw[-1] / size_kw + 1e-9) + 1)
    last = np.minimum(np.searchsorted(total_kw, ends_kw * (1 - 1e-12)), len(order) - 1)
    return np.full(len(ends_kw), size_kw), cost[order][last]
