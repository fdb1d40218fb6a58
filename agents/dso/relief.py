"""The DSO's side of congestion relief: it forecasts overloads, orders relief and settles it.

Arrays have one number a zone, or are steps by zones. A zone is a feeder, or on a network a bus of one copy.
"""

from typing import Literal

import numpy as np

from agents.forecasting.feeder_load import FeederForecast
from agents.protocols.relief import ReliefBaseline, ReliefCall, ReliefOrder, ReliefReading, ReliefStatement, ReliefTerms
from environment.clock import MarketDay, Order, Phase
from environment.forecasts import DailyProfile
from environment.grid.feeders import Feeders
from environment.messages import DSO, MeterReading
from environment.model import World
from environment.schema.settings import Settings, key
from environment.units import KWH_PER_MWH, Floats

_COLUMNS = ("relief_committed_kwh", "relief_called_kwh", "relief_delivered_kwh")


class ReliefSettings(Settings):
    """The terms on which the DSO buys relief, if the aggregator's strategy sells it."""

    contract: Literal["scheduled", "option"] = key(
        "option", "Ordered firmly the day before, or reserved then and activated in the hour."
    )
    target_loading: float = key(
        0.95,
        "The share of a feeder's capacity, or of a network's limits, that it aims to stay under.",
        "share",
        gt=0,
        le=2,
    )
    price_eur_per_mwh: float = key(100.0, "Paid for relief that is scheduled or activated.", "EUR/MWh", ge=0)
    capacity_eur_per_mw_h: float = key(5.0, "Option: paid for each hour of reserved power.", "EUR/MW/h", ge=0)
    penalty_eur_per_mwh: float = key(200.0, "Charged for relief that is called and not delivered.", "EUR/MWh", ge=0)


class ReliefContract:
    """The DSO's contract with one aggregator."""

    def __init__(self, model: World, settings: ReliefSettings, feeders: Feeders, seller: str) -> None:
        self.model = model
        self.settings = settings
        self.feeders = feeders
        self.seller = seller
        self.limit_kw = settings.target_loading * feeders.capacity_kw
        self.committed_kw: dict[int, Floats] = {}
        """By coming step."""
        self._unrelieved = FeederForecast(model, feeders.zones)
        self._rest = DailyProfile(model.calendar.local_step, feeders.zones)
        self._rest_kw = np.zeros(feeders.zones)
        model.hourly.declare(*_COLUMNS)
        model.reporters["relief"] = self._report
        model.post.listen(DSO, ReliefOrder, self._take_commitment)
        model.post.listen(DSO, ReliefBaseline, self._take_baseline)
        model.post.listen(DSO, ReliefReading, self._take_reading)
        model.post.listen(DSO, MeterReading, self._take_meters)
        model.clock.every_day(Phase.SCHEDULES, DSO, self._order, Order.LAST)  # once the batteries have scheduled
        model.clock.every_step(Phase.ACTIVATION, DSO, self._call)
        model.clock.every_step(Phase.SETTLEMENT, DSO, self._settle)
        prices = settings.price_eur_per_mwh, settings.penalty_eur_per_mwh
        model.post.send(ReliefTerms(DSO, seller, settings.contract, *prices, feeders.zones, feeders.zone_of_household))

    def _order(self, day: MarketDay) -> None:
        """A schedule is paid in full, so it covers the usual overload. An option covers the week's worst."""
        forecast_kw = self._unrelieved.of(day, cautious=self.settings.contract == "option")
        self.model.post.send(ReliefOrder(DSO, self.seller, day, self._wanted_kw(day, forecast_kw)))

    def _wanted_kw(self, day: MarketDay, forecast_kw: Floats) -> Floats:
        return np.maximum(forecast_kw - self.limit_kw, 0.0)

    def _take_commitment(self, order: ReliefOrder) -> None:
        self.committed_kw |= dict(enumerate(order.power_kw, order.day.start))

    def _take_baseline(self, baseline: ReliefBaseline) -> None:
        self._baseline = baseline

    def _take_reading(self, reading: ReliefReading) -> None:
        self._reading = reading

    def _take_meters(self, reading: MeterReading) -> None:
        self._flow_kw = self.feeders.by_zone(reading.energy_kwh) / self.model.step_h

    def _call(self, step: int) -> None:
        rest_kw = self._rest.following(self._rest_kw, step)
        self._called_kw, room_kw = self._relief_and_room_kw(rest_kw, self.committed_kw[step])
        self.model.post.send(ReliefCall(DSO, self.seller, self._called_kw, room_kw))

    def _relief_and_room_kw(self, rest_kw: Floats, committed_kw: Floats) -> tuple[Floats, Floats]:
        """From the load that is expected besides the aggregator's devices."""
        room_kw = self.limit_kw - rest_kw
        if self.settings.contract == "scheduled":
            return committed_kw, room_kw
        return np.clip(self._baseline.power_kw - room_kw, 0.0, committed_kw), room_kw

    def _settle(self, step: int) -> None:
        terms, reading, ledger = self.settings, self._reading, self.model.ledger
        self._rest_kw = self._flow_kw - reading.power_kw
        self._rest.add(step, self._rest_kw)
        self._unrelieved.add(step, self._rest_kw + self._baseline.power_kw)
        cut_kw = np.clip(self._baseline.power_kw - reading.power_kw - reading.sold_elsewhere_kw, 0.0, self._called_kw)
        energies_kwh = [
            float(kw.sum()) * self.model.step_h for kw in (self.committed_kw.pop(step), self._called_kw, cut_kw)
        ]
        for column, energy_kwh in zip(_COLUMNS, energies_kwh, strict=True):
            self.model.hourly.add(column, energy_kwh)
        committed_mwh, called_mwh, delivered_mwh = (energy_kwh / KWH_PER_MWH for energy_kwh in energies_kwh)
        before_eur = ledger.cash_eur[self.seller]
        if terms.contract == "option":
            ledger.pay(DSO, self.seller, "relief_capacity", 0.0, committed_mwh * terms.capacity_eur_per_mw_h)
        ledger.trade(DSO, self.seller, "relief", called_mwh, terms.price_eur_per_mwh)
        ledger.trade(self.seller, DSO, "relief_penalty", called_mwh - delivered_mwh, terms.penalty_eur_per_mwh)
        self.model.post.send(ReliefStatement(DSO, self.seller, ledger.cash_eur[self.seller] - before_eur))

    def _report(self) -> dict[str, float]:
        return {column.removeprefix("relief_"): float(self.model.hourly[column].sum()) for column in _COLUMNS}


class NetworkRelief(ReliefContract):
    """Buys at the buses that help with a limit. Each kW is paid once, however many limits it helps with.

    One bus's load is hard to foresee a day ahead, so under an option the DSO also calls what is offered in the step.
    """

    def __init__(self, model: World, settings: ReliefSettings, feeders: Feeders, seller: str) -> None:
        super().__init__(model, settings, feeders, seller)
        self._offered = FeederForecast(model, feeders.zones)

    def _cuts_kw(self, load_kw: Floats, available_kw: Floats) -> Floats:
        return self.feeders.cuts_kw(load_kw, np.maximum(available_kw, 0.0), self.settings.target_loading)

    def _wanted_kw(self, day: MarketDay, forecast_kw: Floats) -> Floats:
        return self._cuts_kw(forecast_kw, self._offered.of(day, cautious=self.settings.contract == "option"))

    def _relief_and_room_kw(self, rest_kw: Floats, committed_kw: Floats) -> tuple[Floats, Floats]:
        baseline, called_kw = self._baseline, committed_kw
        self._offered.add(self.model.now, baseline.offered_kw)
        load_kw = rest_kw + baseline.power_kw + baseline.firm_kw
        if self.settings.contract == "option":
            called_kw = self._cuts_kw(load_kw, baseline.offered_kw)
            # What was committed and is not offered will not come, but it is owed if it is still needed.
            called_kw += self._cuts_kw(load_kw - called_kw, committed_kw - baseline.offered_kw)
        rebound_kw = baseline.rebound_kw * (called_kw == 0)
        load_kw += rebound_kw - np.minimum(called_kw, baseline.offered_kw)
        return called_kw, load_kw - rest_kw - self._cuts_kw(load_kw, rebound_kw)
