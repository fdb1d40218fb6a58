"""The service `day_ahead`: move load to cheaper hours, for members who do not do so themselves."""

import numpy as np

from agents.aggregator.pool import SIGNS
from agents.aggregator.service import Desk, Service
from environment.schema.settings import Settings, key
from environment.units import HORIZON_H, KWH_PER_MWH


class SpotShiftSettings(Settings):
    margin_eur_per_mwh: float = key(2.0, "The least spot saving for which it moves load.", "EUR/MWh", ge=0)


class SpotShifter(Service, name="day_ahead"):
    """Moves the load of passive devices and fixed contracts to hours with a lower spot price.

    The shifts recur day after day, so the supplier's forecast learns them, and buys them day-ahead.
    """

    settings_class = SpotShiftSettings
    priority = 30
    follows_members = True
    settings: SpotShiftSettings

    @classmethod
    def obstacle(cls, aggregator: Desk) -> str | None:
        return None if aggregator.is_supplier else "an independent aggregator buys no energy for its members"

    def use_rest(self, step: int) -> None:
        """Signal each free offer whose energy comes back at spot prices that pay for the move."""
        pool, spot = self.aggregator.pool, self.model.prices.spot(step, HORIZON_H)
        fixed, self._own_saving_eur_per_mwh = pool.bears_spot[pool.households], np.zeros(pool.size)
        for sign in SIGNS:
            offers, saving = pool.room(sign), -pool.spot_cost_eur_per_mwh(sign, spot - spot[0])
            # On a spot contract the offer's cost is already net of the saving, which is the household's.
            gain = np.where(fixed, saving - offers.cost_eur_per_mwh, saving * (offers.cost_eur_per_mwh == 0))
            if (pays := (gain > self.settings.margin_eur_per_mwh) & (offers.power_kw > 0)).any():
                change_kw = sign * pool.free_kw(sign) * pays
                self.aggregator.signal(change_kw)
                self._own_saving_eur_per_mwh += saving * fixed * (change_kw != 0)

    def review(self, step: int) -> None:
        """Book the shifts as bought day-ahead, rebound and all, so that no other service trades them again."""
        aggregator, pool = self.aggregator, self.aggregator.pool
        if (asked_kw := pool.claim(self.name).granted_kw).any():
            moved_kw = np.clip(pool.delivered_kw, np.minimum(asked_kw, 0.0), np.maximum(asked_kw, 0.0))
            moved_mwh = moved_kw * self.model.step_h / KWH_PER_MWH
            aggregator.tell_supplier(-float(moved_mwh.sum()))
            aggregator.count_trade(float(moved_mwh.sum()), float(np.abs(moved_mwh) @ self._own_saving_eur_per_mwh))
            aggregator.claim.recurring_kw = moved_kw
