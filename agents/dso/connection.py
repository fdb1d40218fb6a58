"""The conditional connection: homes let the DSO cap some devices when the grid is full."""

from typing import Literal

import numpy as np

from environment.grid.feeders import Feeders
from environment.messages import DEVICES, DSO, HOUSEHOLDS, Bill, ControlSignal, Enquiry, Offer
from environment.model import World
from environment.schema.settings import Settings, key
from environment.streams import Draws
from environment.units import Floats, ratio

CappedUse = Literal["ev", "heating", "hot_water", "pv"]


class ConnectionSettings(Settings):
    """Homes let the DSO cap some devices when the grid is full, and pay a lower tariff for that."""

    share: float = key(1.0, "Share of the homes with such a device that agree.", "share", ge=0, le=1)
    devices: tuple[CappedUse, ...] = key(("ev",), "Which it may cap: ev, heating, hot_water or pv.", min_length=1)
    guaranteed_kw: float = key(1.4, "No device is capped under this. It is 6 A on one phase.", "kW", ge=0)
    discount_eur_per_month: float = key(5.0, "Taken off the network tariff of a home that agrees.", "EUR", ge=0)
    target_loading: float = key(0.98, "The share of each limit that the DSO caps down to.", "share", gt=0, le=2)


class ConditionalConnection:
    """Caps by live measurements, which is control and not a forecast. It is taken to act at once and never to fail."""

    def __init__(self, model: World, settings: ConnectionSettings, feeders: Feeders, lots: Draws) -> None:
        self.model, self.settings, self.feeders = model, settings, feeders
        self._agrees = lots.uniform("conditional connection") < settings.share
        self.capped_kwh = np.zeros(len(self._agrees))
        """What each home has been denied so far. Energy that is put off twice counts twice."""
        model.hourly.declare("capped_kwh")
        model.reporters["conditional_connection"] = self._report

    def cap(self, step: int) -> None:
        """Once all signals are answered: cut the same share of what each zone's devices take over their guarantee."""
        feeders, settings = self.feeders, self.settings
        loads = self.model.post.ask(Enquiry(DSO, DEVICES, step, 1), Offer)
        load_kw = self._by_zone(loads, [each.planned_kw for each in loads])
        self._offers = [each for each in loads if each.use in settings.devices]
        if not self._offers:
            self.model.note_once("No home has a device that the conditional connection may cap. See its `devices`.")
        for sign in (1.0, -1.0):  # what a car gives is not capped, and panels take nothing
            offers = [each for each in self._offers if (each.use == "pv") == (sign < 0)]
            over_kw = [
                np.maximum(sign * each.planned_kw - settings.guaranteed_kw, 0.0) * self._agrees[each.households]
                for each in offers
            ]
            available_kw = self._by_zone(offers, over_kw)
            share = ratio(feeders.cuts_kw(load_kw, available_kw, settings.target_loading, sign), available_kw)
            for offer, kw in zip(offers, over_kw, strict=True):
                if (cut_kw := kw * share[feeders.zone_of_household[offer.households]]).any():
                    self.model.post.send(ControlSignal(DSO, offer.sender, offer.rows, offer.planned_kw - sign * cut_kw))
                    self.capped_kwh[offer.households] += cut_kw * self.model.step_h
                    self.model.hourly.add("capped_kwh", cut_kw.sum() * self.model.step_h)

    def _by_zone(self, offers: list[Offer], powers_kw: list[Floats]) -> Floats:
        by_home_kw = np.zeros(len(self._agrees))
        for offer, power_kw in zip(offers, powers_kw, strict=True):
            by_home_kw[offer.households] += power_kw
        return self.feeders.by_zone(by_home_kw)

    def settle(self, step: int) -> None:
        """Give the discount at a month's end. It is a negative fee, so that it lowers the VAT too."""
        if self.model.calendar.closes_month(step) and self._offers:
            rows = np.unique(np.concatenate([each.households[self._agrees[each.households]] for each in self._offers]))
            fee_eur = -self.settings.discount_eur_per_month * self.model.calendar.share_of_month(step)
            amounts_eur = np.full(len(rows), fee_eur)
            self.model.post.send(Bill(DSO, HOUSEHOLDS, "connection_discount", rows, np.zeros(len(rows)), amounts_eur))

    def _report(self) -> dict[str, float]:
        return {"capped_kwh": float(self.capped_kwh.sum()), "homes_capped": float(np.count_nonzero(self.capped_kwh))}
