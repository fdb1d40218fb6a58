"""The aggregator's view of its members' cars, and of what they would have drawn by charging at once."""

from dataclasses import dataclass

import numpy as np

from agents.aggregator.pool import in_merit_order
from agents.aggregator.services.wind_following.programme import Shiftable
from agents.devices.ev.vehicle import ElectricVehicles
from environment.messaging.messages import Message
from environment.time.clock import Phase
from environment.units import KWH_PER_MWH, STEP_H, Floats, Ints, ratio


@dataclass(frozen=True, eq=False)
class ChargingNeeds(Message):
    charger_kw: Floats
    need_kwh: Floats
    hours_to_departure: Ints


class ChargePoints:
    """The aggregator's boxes at the chargers, which tell it before each hour what the plugged-in cars ask for."""

    def __init__(self, fleet: ElectricVehicles, rows: Ints, aggregator: str) -> None:
        self.fleet, self.rows, self.aggregator = fleet, rows, aggregator
        fleet.model.clock.every_hour(Phase.OFFERS, fleet.name, self._report)

    def _report(self, hour: int) -> None:
        fleet, rows = self.fleet, self.rows
        needs = fleet.charger_kw[rows], fleet.need_kwh[rows], fleet.hours_to_departure[rows]
        fleet.model.post.send(ChargingNeeds(fleet.name, self.aggregator, *needs))


class Cars:
    def __init__(self, fleet: ElectricVehicles, rows: Ints, aggregator: str) -> None:
        self.fleet = fleet
        self.rows = rows
        self._put_off_kwh = np.zeros(len(rows))
        fleet.model.post.listen(aggregator, ChargingNeeds, self._take_needs)
        ChargePoints(fleet, rows, aggregator)

    def _take_needs(self, needs: ChargingNeeds) -> None:
        self.needs = needs
        self.unsteered_kw = np.clip((needs.need_kwh - self._put_off_kwh) / STEP_H, 0.0, needs.charger_kw)

    def record(self, hour: int, metered_kw: Floats) -> None:
        self._put_off_kwh += (self.unsteered_kw - metered_kw) * STEP_H
        self._put_off_kwh[self.needs.hours_to_departure <= 1] = 0.0

    def _charged_kw(self, hours: int) -> tuple[Floats, Floats]:
        """Cars by hours: the least and the most summed power by the end of each. All are full after the last."""
        charger_kw, left_h = self.needs.charger_kw[:, None], np.minimum(self.needs.hours_to_departure, hours)[:, None]
        need_kw, passed_h = np.minimum(self.needs.need_kwh[:, None] / STEP_H, charger_kw * left_h), np.arange(hours) + 1
        least_kw = np.clip(need_kw - charger_kw * (left_h - passed_h), 0.0, need_kw)
        return least_kw, np.minimum(need_kw, charger_kw * passed_h)

    def shiftable(self, hours: int) -> Shiftable:
        """All plugged-in cars as one store."""
        least_mw, most_mw = (power_kw / KWH_PER_MWH for power_kw in self._charged_kw(hours))
        plugged_in = np.arange(hours) < self.needs.hours_to_departure[:, None]
        return Shiftable(np.zeros(hours), most_mw[:, 0] @ plugged_in, np.tri(hours), least_mw.sum(0), most_mw.sum(0))

    def share_kw(self, total_kw: float, hours: int) -> Floats:
        """Each car's part of this hour's total: first what cannot wait, then those with the least time to spare."""
        least_kw, most_kw = (power_kw[:, 0] for power_kw in self._charged_kw(hours))
        spare_h = self.needs.hours_to_departure - ratio(self.needs.need_kwh, self.needs.charger_kw)
        return least_kw + in_merit_order(most_kw - least_kw, spare_h, max(total_kw - float(least_kw.sum()), 0.0))
