"""The sellers of reserve outside the model: those that history had, and the scenario's rivals."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from environment.units import Floats, ratio


@dataclass(frozen=True)
class OtherSellers:
    """Of one product, by hour, in real MW. Their asks run evenly from a floor to the historical price."""

    historical_eur_per_mw: Floats
    published_mw: Floats
    """What they sold at that price."""
    rivals_mw: Floats
    floor_eur_per_mw: Floats
    slope: Floats
    """In EUR/MW for each MW."""

    @classmethod
    def of(
        cls, historical: Floats, published_mw: Floats, rivals_mw: Floats, floor: Floats, slope: float | None
    ) -> Self:
        """A `slope` that is given has no floor, and a market without a known size or floor has no slope."""
        if slope is not None:
            return cls(historical, published_mw, rivals_mw, np.zeros(len(floor)), np.full(len(floor), slope))
        has_curve = np.isfinite(published_mw) & (floor > 0)
        floor = np.minimum(floor, historical) * has_curve
        return cls(historical, published_mw, rivals_mw, floor, ratio(historical - floor, published_mw) * has_curve)

    def price_eur_per_mw(self, hours: slice, need_mw: Floats) -> Floats:
        """At which they meet this need alone."""
        published_mw = self.published_mw[hours]
        is_sized = np.isfinite(need_mw + published_mw)
        more_mw = np.subtract(need_mw, published_mw, out=np.zeros(len(need_mw)), where=is_sized)
        price = self.historical_eur_per_mw[hours] + self.slope[hours] * (more_mw - self.rivals_mw[hours])
        return np.asarray(np.maximum(price, self.floor_eur_per_mw[hours]))

    def with_rivals(self, past: Floats) -> Floats:
        """Prices from before the run, as the rivals would have left them."""
        taken = ratio(self.rivals_mw[:1], self.published_mw[:1]) * self.slope.any()
        return np.asarray(past - np.minimum(taken, 1.0) * np.maximum(past - self.floor_eur_per_mw.max(), 0.0))
