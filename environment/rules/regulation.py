"""The direction of regulation, and what an imbalance costs."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from environment.clock import Calendar
from environment.units import Floats, Ints

SettlementRule = Literal["one_price", "two_price", "two_price_production"]
"""Under the last, only producers have two prices."""
BALANCING_GATE_H = 0.75


def balancing_lead(calendar: Calendar) -> int:
    """By how many whole steps the balancing gate comes before the step that it is for: 0 in an hourly run."""
    return int(BALANCING_GATE_H / calendar.step_h)


def premium_eur_per_mwh(spot: Floats, up: Floats, down: Floats, tolerance: float) -> Floats:
    """Regulating price less spot: positive in up-regulation, negative in down-regulation, else zero.

    Published prices differ from spot through currency rounding, so up to `tolerance` counts as none. If
    both directions were used, the one further from spot stands for the step.
    """
    rise, fall = up - spot, spot - down
    premium = np.where(rise >= fall, rise, -fall)
    return np.where(np.maximum(rise, fall) > tolerance, premium, 0.0)


@dataclass(frozen=True)
class ImbalancePrices:
    """One step's prices in EUR/MWh for a party that took more than it bought (short), or less (long)."""

    short: float
    long: float

    @classmethod
    def under(
        cls, rule: SettlementRule, spot: float, imbalance_price: float, is_producer: bool = False
    ) -> "ImbalancePrices":
        if rule == "two_price" or (rule == "two_price_production" and is_producer):
            return cls(max(imbalance_price, spot), min(imbalance_price, spot))
        return cls(imbalance_price, imbalance_price)

    def price(self, short_mwh: float) -> float:
        return self.short if short_mwh > 0 else self.long

    def premium(self, spot: float) -> float:
        """How far from spot an imbalance in the system's direction is priced."""
        return (self.short if self.short != spot else self.long) - spot


def imbalance_cost_eur(short_mwh: Floats | float, premium_eur_per_mwh: Floats | float, rule: SettlementRule) -> Floats:
    """What an imbalance costs beyond spot. One that helps the system earns, but only under one price."""
    cost_eur = np.asarray(short_mwh * premium_eur_per_mwh)
    return np.maximum(cost_eur, 0.0) if rule == "two_price" else cost_eur


def direction_of(premium: Floats, tolerance: float) -> Ints:
    return np.asarray(np.sign(premium) * (np.abs(premium) > tolerance)).astype(np.int64)
