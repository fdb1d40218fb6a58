"""A DSO under a revenue cap, which resets its fees each year and reinforces what overloads."""

import numpy as np

from agents.dso.operator import DsoBehaviour
from environment.schema.settings import Settings, key
from environment.units import Floats


class CostRecoverySettings(Settings):
    revenue_eur_per_home: float | None = key(
        None, "Allowed in a year, before reinforcement. If left out, what the tariff first brings in.", "EUR", gt=0
    )
    passed_on_share: float = key(
        0.0, "Of a change in its losses, relief and feeding grid's fee, what goes into that.", "share", ge=0, le=1
    )
    target_loading: float = key(0.9, "What it brings an overloaded feeder's or branch's peak to.", "share", gt=0, le=1)


class CostRecovery(DsoBehaviour, name="cost_recovery"):
    """Scales all its fees alike each year, to bring in its allowed revenue and the cost of reinforcement."""

    settings_class = CostRecoverySettings

    def enlargement(self, peak_loading: Floats) -> Floats:
        return np.where(peak_loading > 1, peak_loading / self.settings.target_loading, 1.0)

    def allowed_eur_per_home(self, first_eur: float, reinforcement_eur: float, costs_rise_eur: float) -> float | None:
        base_eur = self.settings.revenue_eur_per_home or first_eur
        return float(base_eur + reinforcement_eur + self.settings.passed_on_share * costs_rise_eur)
