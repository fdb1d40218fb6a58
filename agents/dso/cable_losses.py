"""The DSO buys its cable's losses day-ahead, and pays an aggregator what steering saves of them."""

import numpy as np

from environment.clock import MarketDay
from environment.forecasts import DailyProfile
from environment.grid.cable import Cable
from environment.markets.capacity import Statement, Tender
from environment.markets.day_ahead import DAY_AHEAD
from environment.messages import (
    CABLE,
    DSO,
    TSO,
    BalanceReport,
    Bid,
    MeterReading,
    SteeredLoad,
    at_any_price,
)
from environment.units import KWH_PER_MWH, Floats


class CableLosses:
    """Makes the DSO a balance responsible party, whose load is the cable's loss."""

    def __init__(self, cable: Cable) -> None:
        self.cable = cable
        self.model = model = cable.model
        self.seller: str | None = None
        self.cost_eur = 0.0
        """The losses so far, at the spot price."""
        # Each of these has a row with steering and a row without.
        self._steered_mw, self._bought_mwh, self._loss_mwh = np.zeros((3, 2, model.calendar.steps))
        self._unsteered = DailyProfile(model.calendar.local_step, 1)
        model.positions.set_limits(DSO, np.inf, 0.0)
        model.hourly.declare("area_load_kwh", "area_wind_kwh", "cable_loss_kwh")
        model.reporters["cable"] = self._report
        model.post.listen(CABLE, SteeredLoad, self._take_steering)
        model.post.listen(DSO, MeterReading, self._take_meters)

    def _outlook_mw(self, start: int, hours: float) -> tuple[Floats, Floats]:
        households_mw = self._unsteered.usual(slice(start, self.model.calendar.after(start, hours)))[:, 0]
        return self.cable.other_load_mw(start, hours) + households_mw, self.cable.wind_mw(start, hours)

    def tender(self, day: MarketDay) -> None:
        """Tell the seller of the flow and the room that it expects, apart from the devices that the seller steers."""
        if self.seller:
            load_mw, wind_mw = self._outlook_mw(day.start, day.length_h)
            flow_kw, room_kw = np.array([load_mw - wind_mw, self.cable.settings.max_load_mw - load_mw]) * KWH_PER_MWH
            self.model.post.send(Tender(CABLE, self.seller, day, wanted_kw=flow_kw, room_kw=room_kw))

    def _take_steering(self, steered: SteeredLoad) -> None:
        self._steered_mw[:, steered.start : steered.start + len(steered.load_mw)] = steered.load_mw, steered.baseline_mw

    def bid_day_ahead(self, day: MarketDay) -> None:
        load_mw, wind_mw = self._outlook_mw(day.start, day.length_h)
        loss_mwh = self.cable.loss_mw(load_mw + self._steered_mw[:, day.steps] - wind_mw) * self.model.step_h
        self._bought_mwh[:, day.steps], hours = loss_mwh, self.model.calendar.hours_at(day.step_numbers)
        self.model.post.send(Bid(DSO, DAY_AHEAD, hours, loss_mwh[0], at_any_price(loss_mwh[0])))

    def _take_meters(self, reading: MeterReading) -> None:
        self._households_mw = float(reading.energy_kwh.sum()) / self.model.step_h / KWH_PER_MWH

    def settle(self, step: int) -> None:
        model, steered_mw, spot = self.model, self._steered_mw[:, step], self.model.prices.spot_at(step)
        self._unsteered.add(step, self._households_mw - steered_mw[0])
        load_mw = self.cable.other_load_mw(step, model.step_h)[0] + self._households_mw
        wind_mw = self.cable.wind_mw(step, model.step_h)[0]
        self._loss_mwh[:, step] = self.cable.loss_mw(load_mw + steered_mw - steered_mw[0] - wind_mw) * self.model.step_h
        loss_mwh, baseline_mwh = self._loss_mwh[:, step].tolist()
        self.cost_eur += loss_mwh * spot
        model.hourly.add("area_load_kwh", load_mw * self.model.step_h * KWH_PER_MWH)
        model.hourly.add("area_wind_kwh", wind_mw * self.model.step_h * KWH_PER_MWH)
        model.hourly.add("cable_loss_kwh", loss_mwh * KWH_PER_MWH)
        model.post.send(BalanceReport(DSO, TSO, DSO, loss_mwh))
        if self.seller:
            model.ledger.trade(DSO, self.seller, "loss_saving", baseline_mwh - loss_mwh, spot)
            model.post.send(Statement(CABLE, self.seller, 0.0, 0.0, (baseline_mwh - loss_mwh) * spot))

    def _report(self) -> dict[str, float]:
        hourly, ended = self.model.hourly, slice(self.model.now)
        load_kwh, wind_kwh, spot = (
            hourly.by_step(name) for name in ("area_load_kwh", "area_wind_kwh", "spot_price_eur_per_mwh")
        )
        imbalance_eur = (self._loss_mwh - self._bought_mwh)[:, ended] @ (
            hourly.by_step("imbalance_price_eur_per_mwh") - spot
        )
        return {
            "loss_cost_eur": self.cost_eur,
            "paid_saving_eur": float((self._loss_mwh[1] - self._loss_mwh[0])[ended] @ spot),
            "extra_imbalance_cost_eur": float(imbalance_eur[0] - imbalance_eur[1]),
            "import_kwh": float(np.maximum(load_kwh - wind_kwh, 0.0).sum()),
            "wind_share": float(np.minimum(load_kwh, wind_kwh).sum() / max(load_kwh.sum(), 1e-9)),
            "peak_load_kw": float(load_kwh.max(initial=0.0)) / self.model.step_h,
        }
