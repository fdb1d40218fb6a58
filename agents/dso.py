"""The distribution system operator: runs the feeders, buys their losses and bills the network tariff."""

import numpy as np

from agents.household import DSO, HOUSEHOLDS
from environment.arrays import KWH_PER_MWH, STEP_H, Floats, Ints
from environment.clock import Phase
from environment.grid.feeders import Feeders, FeederSettings
from environment.grid.tariffs import TariffSettings
from environment.ledger import REST_OF_SYSTEM
from environment.messages import Bill, MeterReading
from environment.model import Actor, World
from environment.settings import Settings, key


class DsoSettings(Settings):
    feeders: FeederSettings = key(FeederSettings(), "")
    tariff: TariffSettings = key(TariffSettings(), "")


class Dso(Actor):
    def __init__(self, model: World, settings: DsoSettings, lots: Floats) -> None:
        """`lots` has a random number for each household, which decides its feeder."""
        super().__init__(model, DSO)
        self.settings = settings
        self.feeders = Feeders(settings.feeders, lots)
        self.flow_kw = np.zeros(self.feeders.count)
        """Each feeder's net load in the last hour."""
        self.peak_loading = np.zeros(self.feeders.count)
        self.overloaded_hours: Ints = np.zeros(self.feeders.count, np.int64)
        self.month_peak_kw = np.zeros(len(lots))
        """Each household's highest import in this month so far."""
        self._fee_eur_per_mwh = settings.tariff.energy_fee_eur_per_mwh(model.calendar)
        model.hourly.declare("grid_loss_kwh", "feeder_loading", "overloaded_feeders")
        model.post.listen(DSO, MeterReading, self._take_reading)
        model.clock.every_hour(Phase.SETTLEMENT, DSO, self._settle)

    def _take_reading(self, reading: MeterReading) -> None:
        self._reading = reading
        self.flow_kw = self.feeders.total(reading.energy_kwh) / STEP_H
        loading = np.abs(self.flow_kw) / self.feeders.capacity_kw
        self.peak_loading = np.maximum(self.peak_loading, loading)
        self.overloaded_hours += loading > 1
        self.model.hourly.add("feeder_loading", loading.max(initial=0.0))
        self.model.hourly.add("overloaded_feeders", float((loading > 1).sum()))

    def _settle(self, hour: int) -> None:
        loss_kwh = float(self.feeders.loss_kw(self.flow_kw).sum()) * STEP_H
        self.model.hourly.add("grid_loss_kwh", loss_kwh)
        self.model.ledger.trade(
            DSO, REST_OF_SYSTEM, "grid_losses", loss_kwh / KWH_PER_MWH, self.model.prices.spot_at(hour)
        )

        rows, imported = self._reading.rows, np.maximum(self._reading.energy_kwh, 0.0)
        fee_eur = imported * (self._fee_eur_per_mwh[hour] / KWH_PER_MWH)
        self.model.post.send(Bill(DSO, HOUSEHOLDS, "network_tariff", rows, imported, fee_eur))
        np.maximum(self.month_peak_kw, imported / STEP_H, out=self.month_peak_kw)
        if self.model.calendar.closes_month(hour):
            if peak_fee := self.settings.tariff.charged_peak_eur_per_kw:
                fee_eur = self.month_peak_kw * peak_fee * self.model.calendar.share_of_month(hour)
                self.model.post.send(Bill(DSO, HOUSEHOLDS, "peak_tariff", rows, np.zeros(len(rows)), fee_eur))
            self.month_peak_kw = np.zeros(len(rows))
