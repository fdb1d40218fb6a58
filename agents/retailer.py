"""A supplier: forecasts its customers' load, buys it day-ahead, bills them and carries the imbalance."""

from collections.abc import Callable

import numpy as np

from agents.contracts import Contracts
from agents.household import HOUSEHOLDS
from agents.tso import TSO
from environment.arrays import KWH_PER_MWH, Floats
from environment.calendar import MarketDay
from environment.clock import Phase
from environment.markets.day_ahead import DAY_AHEAD, PRICE_CAP_EUR_PER_MWH, PRICE_FLOOR_EUR_PER_MWH
from environment.messages import Award, BalanceReport, Bid, Bill, Declaration, MeterReading
from environment.model import Actor, World
from environment.settings import Settings, key


class RetailerSettings(Settings):
    """Holds for the retailer, and for the aggregator as a supplier."""

    learning_rate: float = key(
        0.2,
        "Weight of the newest day in the correction of the standard profiles. At 0 it never learns.",
        "share",
        ge=0,
        le=1,
    )


class Retailer(Actor):
    """Its forecast is its customers' standard profiles, corrected by their recent error in the same hour of the day."""

    def __init__(
        self,
        model: World,
        name: str,
        contracts: Contracts,
        settings: RetailerSettings,
        purchase: Callable[[MarketDay, Floats], Floats] | None = None,
    ) -> None:
        """`purchase` turns a day's forecast into the MWh to bid for; without it, the forecast is bid."""
        super().__init__(model, name)
        self.contracts = contracts
        self.settings = settings
        self.forecast_mwh = np.zeros(model.calendar.hours)
        self.load_mwh = 0.0
        """What its customers took in the last hour."""
        self._purchase = purchase
        self._profile_mwh = np.zeros(model.calendar.hours)
        self._correction_mwh, self._days_seen = np.zeros(24), np.zeros(24)
        model.positions.set_limits(name, 0.0, 0.0)
        model.post.listen(name, Declaration, self._take_declaration)
        model.post.listen(name, MeterReading, self._take_reading)
        model.post.listen(name, Award, self._take_award)
        model.clock.every_day(Phase.DAY_AHEAD_BIDS, name, self._bid)
        model.clock.every_hour(Phase.SETTLEMENT, name, self._bill)

    def learn_without(self, steered_mwh: float) -> None:
        """Take the aggregator's doing out of the hour that was last learned from."""
        hour = self.model.calendar.local_hour[self.model.hour]
        self._correction_mwh[hour] -= self._weight(hour) * steered_mwh

    def _weight(self, local_hour: int) -> float:
        """The first days count as in a plain mean, so that the first guess fades fast."""
        rate = self.settings.learning_rate
        return max(rate, 1 / (1 + float(self._days_seen[local_hour]))) if rate else 0.0

    def _take_declaration(self, declaration: Declaration) -> None:
        self._declared = declaration
        limits_mw = declaration.max_import_kw / KWH_PER_MWH, declaration.max_export_kw / KWH_PER_MWH
        self.model.positions.set_limits(self.name, *limits_mw)

    def _bid(self, day: MarketDay) -> None:
        self._profile_mwh[day.hours] = self._declared.energy_kwh / KWH_PER_MWH
        volume = self._profile_mwh[day.hours] + self._correction_mwh[self.model.calendar.local_hour[day.hours]]
        self.forecast_mwh[day.hours] = volume
        if self._purchase:
            volume = self._purchase(day, volume)
        limit = np.where(volume > 0, PRICE_CAP_EUR_PER_MWH, PRICE_FLOOR_EUR_PER_MWH)
        self.model.post.send(Bid(self.name, DAY_AHEAD, np.arange(day.start, day.stop), volume, limit))

    def _take_award(self, award: Award) -> None:
        """The market has already booked it in the position."""

    def _take_reading(self, reading: MeterReading) -> None:
        if reading.sender != HOUSEHOLDS:
            return
        self._reading = reading
        self.load_mwh = float(reading.energy_kwh.sum()) / KWH_PER_MWH
        self.model.post.send(BalanceReport(self.name, TSO, self.name, self.load_mwh))
        hour = self.model.calendar.local_hour[self.model.hour]
        self._days_seen[hour] += 1
        error_mwh = self.load_mwh - self._profile_mwh[self.model.hour] - self._correction_mwh[hour]
        self._correction_mwh[hour] += self._weight(hour) * error_mwh

    def _bill(self, hour: int) -> None:
        rows, energy_kwh = self._reading.rows, self._reading.energy_kwh
        if not len(rows):
            return
        spot = self.model.prices.spot(hour, 1)
        imported = np.maximum(energy_kwh, 0.0)
        owed_eur = imported * self.contracts.energy_eur_per_mwh(rows, spot)[:, 0] / KWH_PER_MWH
        self.model.post.send(Bill(self.name, HOUSEHOLDS, "energy", rows, imported, owed_eur))
        if (exporting := energy_kwh < 0).any():
            rows, exported = rows[exporting], -energy_kwh[exporting]
            earned_eur = exported * self.contracts.export_eur_per_mwh(rows, spot)[:, 0] / KWH_PER_MWH
            self.model.post.send(Bill(self.name, HOUSEHOLDS, "export", rows, exported, earned_eur, credit=True))
