"""The aggregator's own reckoning of what steering has earned, and the bonus that shares it."""

import numpy as np

from agents.aggregator.pool import Pool
from agents.protocols.imbalance import ImbalanceStatement
from environment.units import HORIZON_H, KWH_PER_MWH, STEP_H, Floats, Ints


class GainBook:
    """An agent cannot see the baseline run, so it compares each hour with its devices' plans.

    A loss is carried forward: no bonus is paid until later gains have covered it.
    """

    def __init__(self, households: int) -> None:
        self.gain_eur = 0.0
        """All that steering has earned so far, after compensation and before the bonus."""
        self.rebound_mwh = np.zeros(HORIZON_H)
        """The extra load expected from earlier signals, from the hour under way on."""
        self._shared_eur = 0.0
        self._merit = np.zeros(households)

    def earn(self, amount_eur: float, households: Ints | None = None, merit: Floats | None = None) -> None:
        """Add to the gain. The next bonus is divided in proportion to the households' merit, in kWh or kW x h."""
        self.gain_eur += amount_eur
        if households is not None and merit is not None:
            np.add.at(self._merit, households, merit)

    def imbalance_saving_eur(self, statement: ImbalanceStatement, spot: float, caused_mwh: float) -> float:
        """What the imbalance would have cost over spot had steering not added `caused_mwh`, less what it did."""
        actual, unsteered = statement.short_mwh, statement.short_mwh - caused_mwh
        return unsteered * (statement.prices.price(unsteered) - spot) - actual * (statement.prices.price(actual) - spot)

    def expect_rebound(self, pool: Pool) -> None:
        """Add the rebound of this hour's deliveries, and move on one hour."""
        if len(moved := np.flatnonzero(pool.delivered_kw)):
            change_mwh = pool.delivered_kw[moved, None] * STEP_H / KWH_PER_MWH
            rebound = np.where(change_mwh < 0, pool.up.rebound[moved], pool.down.rebound[moved])
            self.rebound_mwh -= (change_mwh * rebound).sum(axis=0)
        self.rebound_mwh = np.append(self.rebound_mwh[1:], 0.0)

    def take_bonus_eur(self, share: float) -> Floats:
        """Each household's part of the gain that has not been shared yet."""
        unshared_eur, merit = self.gain_eur - self._shared_eur, self._merit
        if unshared_eur <= 0 or not merit.any():
            return np.zeros(len(merit))
        self._shared_eur, self._merit = self.gain_eur, np.zeros(len(merit))
        return np.asarray(share * unshared_eur * merit / merit.sum())
