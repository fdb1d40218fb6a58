"""A producer with market power on the intraday market."""

import numpy as np

from agents.strategic.player import Player
from agents.strategic.settings import StrategicProducerSettings
from environment.clock import Phase
from environment.ledger import REST_OF_SYSTEM
from environment.messages import TSO, Award, BalanceReport
from environment.model import World
from environment.units import KWH_PER_MWH, ONE_H, Floats, Ints

_FORWARD = np.array([1.0, -1.0])


def best_in_box(gain: Floats, curvature: Floats, least: Floats, most: Floats) -> Floats:
    """The x within bounds that maximises `gain @ x - x @ curvature @ x / 2`, for a positive definite curvature."""
    free = np.asarray(np.linalg.solve(curvature, gain), np.float64)
    if ((least <= free) & (free <= most)).all():
        return free
    from scipy.optimize import lsq_linear  # slow to import, and seldom needed

    root = np.linalg.cholesky(curvature).T
    return np.clip(lsq_linear(root, root @ free, (least, most), method="bvls", tol=1e-14).x, least, most)


class StrategicProducer(Player):
    """Chooses its output in each hour, never below zero. With flexible customers it also shifts their load."""

    role = "producers"

    def __init__(self, model: World, name: str, settings: StrategicProducerSettings) -> None:
        super().__init__(model, name)
        self.settings = settings
        self.output_mwh = self.shifted_mwh = 0.0
        """In the last hour: what it generated, and how much less its customers took."""
        self._due: dict[int, tuple[float, float]] = {}
        self.take_seat()
        flexible_mw = settings.capacity_mw if settings.shifting_cost_eur_per_mwh2 else 0.0
        model.positions.set_limits(name, flexible_mw, settings.capacity_mw + flexible_mw)
        model.post.listen(name, Award, self._take_award)
        model.clock.every_hour(Phase.PHYSICS, name, self._produce)

    def marginal_cost(self, hours: Ints) -> Floats:
        costs = np.array(self.settings.marginal_cost_eur_per_mwh)
        return np.asarray(costs[self.model.calendar.market_hour[hours] % len(costs)])

    def best_response(self) -> Floats:
        """It decides an output for each hour and, last, the shift. It counts the fee as a seller in both hours."""
        hours, most_mwh = self.session.hours, self.settings.capacity_mw * ONE_H
        sales = np.eye(len(hours))
        cost, rise, least = self.marginal_cost(hours), np.zeros(len(hours)), np.zeros(len(hours))
        if shifting_cost := self.settings.shifting_cost_eur_per_mwh2:
            sales = np.column_stack([sales, _FORWARD])
            cost, rise, least = np.append(cost, 0.0), np.append(rise, shifting_cost), np.append(least, -most_mwh)
        gain = (self.price_without_own_sales() - self.session.fee_eur_per_mwh) @ sales - cost
        curvature = sales.T @ (self.impact + self.impact.T) @ sales + np.diag(rise)
        return np.asarray(sales @ best_in_box(gain, curvature, least, np.full(len(gain), most_mwh)))

    def _take_award(self, award: Award) -> None:
        """It delivers what it has sold at the least cost."""
        sold_mwh, shifted_mwh = -award.volume_mwh, np.zeros(len(award.hours))
        if shifting_cost := self.settings.shifting_cost_eur_per_mwh2:
            most_mwh = self.settings.capacity_mw * ONE_H
            wanted_mwh = float(_FORWARD @ self.marginal_cost(award.hours)) / shifting_cost
            lowest = max(sold_mwh[0] - most_mwh, -sold_mwh[1], -most_mwh)
            highest = min(sold_mwh[0], most_mwh - sold_mwh[1], most_mwh)
            shifted_mwh = _FORWARD * min(max(wanted_mwh, lowest), highest)
        for hour, sale_mwh, shift_mwh in zip(award.hours.tolist(), sold_mwh, shifted_mwh, strict=True):
            self._due[hour] = max(float(sale_mwh - shift_mwh), 0.0), float(shift_mwh)

    def _produce(self, hour: int) -> None:
        model = self.model
        self.output_mwh, self.shifted_mwh = self._due.pop(hour, (0.0, 0.0))
        model.hourly.add("production_kwh", self.output_mwh * KWH_PER_MWH)
        model.post.send(BalanceReport(self.name, TSO, self.name, -self.output_mwh - self.shifted_mwh))
        cost = float(self.marginal_cost(np.array([hour]))[0])
        model.ledger.trade(self.name, REST_OF_SYSTEM, "running_cost", self.output_mwh, cost)
        if self.shifted_mwh > 0:
            mean_cost = (self.settings.shifting_cost_eur_per_mwh2 or 0.0) * self.shifted_mwh / 2
            model.ledger.trade(self.name, REST_OF_SYSTEM, "small_consumers", self.shifted_mwh, mean_cost)
