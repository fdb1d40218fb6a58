"""The service `learning`, whose prices and moves an outside policy sets step by step."""

import numpy as np

from agents.aggregator.pool import SIGNS, in_merit_order
from agents.aggregator.service import Desk
from agents.aggregator.services.balancing import Balancing, BalancingStrategySettings
from environment.units import Floats

MARGIN, STEERING_LIMIT, MOVED_SHARE = range(3)
"""The columns of an action."""


class Learning(Balancing, name="learning"):
    """Bids and steers as the policy of an `AggregatorEnv` says. Without one, it bids each offer at its cost."""

    hourly_only = False
    settings_class = None  # type: ignore[assignment]

    def __init__(self, aggregator: Desk, settings: None) -> None:
        super().__init__(aggregator, BalancingStrategySettings(margin_eur_per_mwh=0.0))
        self.choices: dict[float, Floats] = {sign: np.zeros(3) for sign in SIGNS}
        """For less load (-1) and for more: two prices in EUR/MWh, and a share."""

    def margin_eur_per_mwh(self, sign: float) -> float:
        return float(self.choices[sign][MARGIN])

    def steering_limit_eur_per_mwh(self, sign: float, step: int) -> float:
        return float(self.choices[sign][STEERING_LIMIT])

    def use_rest(self, step: int) -> None:
        super().use_rest(step)
        pool = self.aggregator.pool
        for sign in (each for each in SIGNS if self.choices[each][MOVED_SHARE]):
            free_kw = pool.free_kw(sign)
            wanted_kw = float(self.choices[sign][MOVED_SHARE] * free_kw.sum())
            self.aggregator.signal(sign * in_merit_order(free_kw, pool.room(sign).cost_eur_per_mwh, wanted_kw))
