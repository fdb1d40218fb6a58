"""The DSO's side of congestion relief: it forecasts overloads, orders relief and settles it.

Arrays have one number a zone, or are steps by zones. A zone is a feeder, or on a network a bus of one copy.
"""

from collections import defaultdict
from typing import Any, Literal

import numpy as np

from agents.forecasting.load import FeederForecast
from environment.clock import MarketDay
from environment.forecasts import DailyProfile
from environment.grid.feeders import Feeders
from environment.markets.capacity import Availability, Call, CapacityBid, Delivery, Statement, Tender
from environment.messages import DSO, RELIEF, Message, MeterReading
from environment.model import World
from environment.schema.settings import Settings, key
from environment.units import KWH_PER_MWH, Floats, ratio

_COLUMNS = ("relief_committed_kwh", "relief_called_kwh", "relief_delivered_kwh")


class ReliefSettings(Settings):
    """The terms on which the DSO buys relief, if an aggregator sells it."""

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


class ReliefMarket:
    """Buys at set prices from any number of aggregators, which share an order and its calls by what each can give.

    Arrays that concern the sellers have a first axis of them.
    """

    def __init__(self, model: World, settings: ReliefSettings, feeders: Feeders, sellers: list[str]) -> None:
        self.model, self.settings, self.feeders, self.sellers = model, settings, feeders, sellers
        self.limit_kw = settings.target_loading * feeders.capacity_kw
        self.committed_kw: dict[int, Floats] = {}
        """By coming step."""
        self._is_option = settings.contract == "option"
        self._unrelieved = FeederForecast(model, feeders.zones)
        self._rest = DailyProfile(model.calendar.local_step, feeders.zones)
        self._told: dict[type, dict[str, Any]] = defaultdict(dict)
        """By kind and seller: the newest message."""
        model.hourly.declare(*_COLUMNS)
        model.reporters["relief"] = self._report
        for kind in (CapacityBid, Availability, Delivery):
            model.post.listen(RELIEF, kind, self._take)
        model.post.listen(DSO, MeterReading, self._take_meters)

    def _take(self, message: Message) -> None:
        self._told[type(message)][message.sender] = message

    def _of_sellers(self, kind: type, name: str) -> Floats:
        return np.array([getattr(self._told[kind][seller], name) for seller in self.sellers])

    def _take_meters(self, reading: MeterReading) -> None:
        self._flow_kw = self.feeders.by_zone(reading.energy_kwh) / self.model.step_h

    def forecast(self, day: MarketDay) -> None:
        """A schedule is paid in full, so it covers the usual overload. An option covers the week's worst."""
        self.overload_kw = self._excess_kw(day, self._unrelieved.of(day, cautious=self._is_option))

    def _excess_kw(self, day: MarketDay, load_kw: Floats) -> Floats:
        return np.maximum(load_kw - self.limit_kw, 0.0)

    def tender(self, day: MarketDay, wanted_kw: Floats) -> None:
        """Ask the sellers, who answer at once, and award no more in all than is wanted."""
        for seller in self.sellers:
            self.model.post.send(Tender(RELIEF, seller, day, wanted_kw=wanted_kw, is_option=self._is_option))
        bids_kw = self._of_sellers(CapacityBid, "capacity_kw")
        awards_kw = _shared(np.minimum(wanted_kw, bids_kw.sum(axis=0)), bids_kw)
        self.committed_kw |= dict(enumerate(awards_kw.swapaxes(0, 1), day.start))
        for seller, award_kw in zip(self.sellers, awards_kw, strict=True):
            self.model.post.send(self._told[CapacityBid][seller].award(award_kw))

    def call(self, step: int) -> None:
        """Tell each seller how far under its baseline it must stay, and how much of the zone's room is its own."""
        self._baseline_kw = self._of_sellers(Availability, "baseline_kw")
        self._called_kw, room_kw = self._relief_and_room_kw(self._rest.following(step), self.committed_kw[step])
        kept_kw = self._baseline_kw - self._called_kw
        rooms_kw = kept_kw + _shared(room_kw - kept_kw.sum(axis=0), self._of_sellers(Availability, "rebound_kw"))
        for seller, called_kw, own_kw in zip(self.sellers, self._called_kw, rooms_kw, strict=True):
            self.model.post.send(Call(RELIEF, seller, -called_kw, own_kw))

    def _relief_and_room_kw(self, rest_kw: Floats, committed_kw: Floats) -> tuple[Floats, Floats]:
        """Each seller's relief, and the room for all, from the load that is expected besides their devices."""
        room_kw = self.limit_kw - rest_kw
        needed_kw = np.clip(self._baseline_kw.sum(axis=0) - room_kw, 0.0, committed_kw.sum(axis=0))
        return _shared(needed_kw, committed_kw) if self._is_option else committed_kw, room_kw

    def settle(self, step: int) -> None:
        step_h = self.model.step_h
        fall_kw = (self._of_sellers(Delivery, "up_kwh") - self._of_sellers(Delivery, "down_kwh")).sum(axis=0) / step_h
        self._rest.add(step, self._flow_kw + fall_kw - self._baseline_kw.sum(axis=0))
        self._unrelieved.add(step, self._flow_kw + fall_kw)
        cut_kw = np.clip(self._of_sellers(Delivery, "capacity_kw"), 0.0, self._called_kw)
        energies_kwh = np.sum([self.committed_kw.pop(step), self._called_kw, cut_kw], axis=2) * step_h
        for column, energy_kwh in zip(_COLUMNS, energies_kwh, strict=True):
            self.model.hourly.add(column, energy_kwh.sum())
        for seller, energies_mwh in zip(self.sellers, energies_kwh.T / KWH_PER_MWH, strict=True):
            self._pay(seller, *energies_mwh.tolist())

    def _pay(self, seller: str, committed_mwh: float, called_mwh: float, delivered_mwh: float) -> None:
        terms, ledger, missing_mwh = self.settings, self.model.ledger, called_mwh - delivered_mwh
        capacity_eur = self._is_option * committed_mwh * terms.capacity_eur_per_mw_h
        ledger.pay(DSO, seller, "relief_capacity", 0.0, capacity_eur)
        ledger.trade(DSO, seller, "relief", called_mwh, terms.price_eur_per_mwh)
        ledger.trade(seller, DSO, "relief_penalty", missing_mwh, terms.penalty_eur_per_mwh)
        amounts_eur = capacity_eur, -missing_mwh * terms.penalty_eur_per_mwh, called_mwh * terms.price_eur_per_mwh
        self.model.post.send(Statement(RELIEF, seller, *amounts_eur))

    def _report(self) -> dict[str, float]:
        return {column.removeprefix("relief_"): float(self.model.hourly[column].sum()) for column in _COLUMNS}


class NetworkRelief(ReliefMarket):
    """Buys at the buses that help with a limit. Each kW is paid once, however many limits it helps with.

    One bus's load is hard to foresee a day ahead, so under an option the DSO also calls what is offered in the step.
    """

    def __init__(self, model: World, settings: ReliefSettings, feeders: Feeders, sellers: list[str]) -> None:
        super().__init__(model, settings, feeders, sellers)
        self._offered = FeederForecast(model, feeders.zones)

    def _cuts_kw(self, load_kw: Floats, available_kw: Floats) -> Floats:
        return self.feeders.cuts_kw(load_kw, np.maximum(available_kw, 0.0), self.settings.target_loading)

    def _excess_kw(self, day: MarketDay, load_kw: Floats) -> Floats:
        return self._cuts_kw(load_kw, self._offered.of(day, cautious=self._is_option))

    def _relief_and_room_kw(self, rest_kw: Floats, committed_kw: Floats) -> tuple[Floats, Floats]:
        offered_kw, firm_kw, rebound_kw = (
            self._of_sellers(Availability, f"{each}_kw") for each in ("capacity", "firm", "rebound")
        )
        self._offered.add(self.model.now, offered_kw.sum(axis=0))
        load_kw, called_kw = rest_kw + (self._baseline_kw + firm_kw).sum(axis=0), committed_kw
        if self._is_option:
            called_kw = np.zeros(offered_kw.shape)
            # What was committed and is not offered will not come, but it is owed if it is still needed.
            for part_kw in (offered_kw, np.maximum(committed_kw - offered_kw, 0.0)):
                called_kw += _shared(self._cuts_kw(load_kw - called_kw.sum(axis=0), part_kw.sum(axis=0)), part_kw)
        rebound_kw = (rebound_kw * (called_kw == 0)).sum(axis=0)
        load_kw += rebound_kw - np.minimum(called_kw, offered_kw).sum(axis=0)
        return called_kw, load_kw - rest_kw - self._cuts_kw(load_kw, rebound_kw)


def _shared(total_kw: Floats, weights: Floats) -> Floats:
    """A total dealt out among the sellers by their weights, or evenly where none has any."""
    return total_kw * ratio(weights, weights.sum(axis=0), 1 / len(weights))
