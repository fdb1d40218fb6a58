"""Moving load to cheaper day-ahead hours, for members who do not do so themselves."""

import numpy as np

from agents.aggregator.aggregator import Aggregator
from environment.units import HORIZON_H, KWH_PER_MWH, STEP_H, Floats


class SpotShifter:
    """For a supplier. A device that plans against spot leaves it nothing; a passive one, or a fixed price, does.

    The shifts recur day after day, so the supplier's forecast learns them, and buys them day-ahead.
    """

    def __init__(self, aggregator: Aggregator, margin_eur_per_mwh: float) -> None:
        self.aggregator = aggregator
        self.margin_eur_per_mwh = margin_eur_per_mwh

    def shift(self, hour: int) -> None:
        """Signal each free offer whose energy comes back at spot prices that pay for the move."""
        aggregator, pool = self.aggregator, self.aggregator.pool
        spot, fixed = aggregator.model.prices.spot(hour, HORIZON_H), aggregator.contracts.fixed[pool.households]
        self._asked_kw, self._own_saving_eur_per_mwh = np.zeros((2, pool.size))
        for sign, offers in ((-1.0, pool.up), (1.0, pool.down)):
            saving = sign * (offers.rebound @ (spot - spot[0]))
            # On a spot contract the offer's cost is already net of the saving, which is the household's.
            gain = np.where(fixed, saving - offers.cost_eur_per_mwh, saving * (offers.cost_eur_per_mwh == 0))
            if (pays := (gain > self.margin_eur_per_mwh) & (offers.power_kw > 0)).any():
                change_kw = sign * pool.free_kw(sign) * pays
                aggregator.signal(change_kw)
                self._asked_kw += change_kw
                self._own_saving_eur_per_mwh += saving * fixed * (change_kw != 0)

    def review(self) -> None:
        """Book the shifts as bought day-ahead, rebound and all, so that no other service trades them again."""
        if not self._asked_kw.any():
            return
        aggregator, pool = self.aggregator, self.aggregator.pool
        limits_kw = np.minimum(self._asked_kw, 0.0), np.maximum(self._asked_kw, 0.0)
        moved_mwh: Floats = np.clip(pool.delivered_kw, *limits_kw) * STEP_H / KWH_PER_MWH
        aggregator.supplier.learn_without(-float(moved_mwh.sum()))
        aggregator.count_trade(float(moved_mwh.sum()), float(np.abs(moved_mwh) @ self._own_saving_eur_per_mwh))
        aggregator.book.rebound_mwh += moved_mwh @ np.where(moved_mwh[:, None] < 0, pool.up.rebound, pool.down.rebound)
