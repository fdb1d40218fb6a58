"""The direction of regulation, and what an imbalance costs."""

from typing import Literal

import numpy as np

from environment.units import Floats, Ints

SettlementRule = Literal["one_price", "two_price", "two_price_production"]
"""Under the last, only producers have two prices."""


def premium_eur_per_mwh(spot: Floats, up: Floats, down: Floats, tolerance: float) -> Floats:
    """Regulating price less spot: positive in up-regulation, negative in down-regulation, else zero.

    Published prices differ from spot through currency rounding, so up to `tolerance` counts as none. If
    both directions were used, the one further from spot stands for the step.
    """
    rise, fall = up - spot, spot - down
    premium = np.where(rise >= fall, rise, -fall)
    return np.where(np.maximum(rise, fall) > tolerance, premium, 0.0)


def imbalance_cost_eur(short_mwh: Floats | float, premium_eur_per_mwh: Floats | float, rule: SettlementRule) -> Floats:
    """What an imbalance costs beyond spot. One that helps the system earns, but only under one price."""
    cost_eur = np.asarray(short_mwh * premium_eur_per_mwh)
    return np.maximum(cost_eur, 0.0) if rule == "two_price" else cost_eur


def direction_of(premium: Floats, tolerance: float) -> Ints:
    return np.asarray(np.sign(premium) * (np.abs(premium) > tolerance)).astype(np.int64)
