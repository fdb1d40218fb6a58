"""The uniform-price auction."""

import math
from dataclasses import dataclass

import numpy as np

from environment.units import Floats

_RESIDUE = 1e-10
"""Volumes below this share of all that is bid are rounding, and never set a price."""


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
