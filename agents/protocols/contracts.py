"""What a household pays for a kWh, and gets for one."""

from dataclasses import dataclass

import numpy as np

from environment.knowledge.prices import PriceBoard
from environment.streams import Draws
from environment.units import Bools, Floats, Ints


@dataclass(frozen=True)
class Contracts:
    """The retail terms of all households, known to them and to their suppliers. Prices are rows by steps."""

    fixed: Bools
    fixed_price_eur_per_mwh: Floats
    margin_eur_per_mwh: Floats
    export_fee_eur_per_mwh: Floats
    groups: list[str]
    group: Ints
    """Each household's place in `groups`."""
    lots: Draws
    """For drawing lots among households, so that adding a group changes nobody else's."""
    hourly_mean: Bools | None = None
    """Who is billed at each hour's mean spot price. None if that makes no difference to anyone."""

    def billed_spot(self, rows: Ints, prices: PriceBoard, start: int, hours: float) -> Floats:
        """The spot prices that the rows' bills go by: by step, or rows by steps."""
        spot = prices.spot(start, hours)
        if self.hourly_mean is None:
            return spot
        return np.where(self.hourly_mean[rows, None], prices.hourly_spot(start, hours), spot)

    def energy_eur_per_mwh(self, rows: Ints, spot: Floats) -> Floats:
        """The supplier's price, before the network tariff and taxes."""
        fixed = self.fixed[rows]
        price = spot + self.margin_eur_per_mwh[rows, None]
        if np.count_nonzero(fixed):
            price[fixed] = self.fixed_price_eur_per_mwh[rows[fixed], None]
        return price

    def export_eur_per_mwh(self, rows: Ints, spot: Floats) -> Floats:
        return np.asarray(spot - self.export_fee_eur_per_mwh[rows, None])
