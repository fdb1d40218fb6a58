"""Asking the heated houses what they plan, and adding up their answers."""

from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from agents.devices.heating.lent_band import HEATING, DayEnquiry, HeatingLoad, HeatingOutlook, HourEnquiry
from agents.protocols.contracts import Contracts
from environment.model import Actor
from environment.time.calendar import MarketDay
from environment.units import Floats, Ints


@dataclass(frozen=True)
class Portfolio:
    """The fields of a `HeatingOutlook`, over all fleets."""

    households: Ints
    load: HeatingLoad
    reference_kw: Floats
    swings_kw: Floats

    def retail_eur_per_mwh(self, contracts: Contracts, spot: Floats) -> Floats:
        """What the mean house pays its supplier in each hour."""
        return np.asarray(contracts.energy_eur_per_mwh(self.households, spot).mean(axis=0))


class Enquirer:
    """Each question gives None if no member has heating."""

    def __init__(self, aggregator: Actor) -> None:
        self._name, self._post = aggregator.name, aggregator.model.post
        self._outlooks: list[HeatingOutlook] = []
        self._post.listen(self._name, HeatingOutlook, self._outlooks.append)

    def about_day(self, day: MarketDay, spot_errors_eur_per_mwh: Floats) -> Portfolio | None:
        return self._ask(DayEnquiry(self._name, HEATING, day, spot_errors_eur_per_mwh))

    def about_now(self, hours: int) -> Portfolio | None:
        return self._ask(HourEnquiry(self._name, HEATING, hours))

    def _ask(self, enquiry: DayEnquiry | HourEnquiry) -> Portfolio | None:
        self._outlooks.clear()
        if self._post.listens(HEATING, type(enquiry)):
            self._post.send(enquiry)
        if not (outlooks := self._outlooks):
            return None
        return Portfolio(
            np.concatenate([outlook.households for outlook in outlooks]),
            reduce(add, (outlook.load for outlook in outlooks)),
            reduce(add, (outlook.reference_kw for outlook in outlooks)),
            reduce(add, (outlook.swings_kw for outlook in outlooks)),
        )
