"""Low-voltage feeders: their load, losses and overloads."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from environment.schema.settings import Settings, key
from environment.units import Floats, Ints


class FeederSettings(Settings):
    households: int = key(50, "Households on one feeder, at most.", ge=1)
    capacity_kw_per_household: float = key(5.0, "A feeder's capacity over its households.", "kW", gt=0)
    loss_at_capacity: float = key(0.06, "Share of the flow that is lost at full load.", "share", ge=0, le=0.5)
    reinforced_kw_per_household: float = key(0.0, "Capacity that the DSO adds to that, and pays for.", "kW", ge=0)
    reinforcement_eur_per_kw_year: float = key(40.0, "Yearly cost of added capacity.", "EUR/kW", ge=0)


@dataclass(frozen=True)
class HomeGroup:
    """What the DSO's register holds of a group of households."""

    name: str
    count: int
    meters: Sequence[str] = ()
    """The name of each home's meter, if they replay some."""


def loss_kw(flow_kw: Floats, capacity_kw: Floats, loss_at_capacity: float) -> Floats:
    """Resistive loss, which goes with the square of the flow in either direction."""
    return loss_at_capacity * flow_kw**2 / capacity_kw


class Feeders:
    """Households dealt out evenly over the feeders, in the order of their `lots`.

    A zone is the homes that count alike towards the grid's limits. Here that is a whole feeder.
    """

    def __init__(self, settings: FeederSettings, lots: Floats, enlarged: Floats | float = 1.0) -> None:
        self.settings = settings
        self.count = math.ceil(len(lots) / settings.households)
        self.of_household: Ints = np.argsort(np.argsort(lots)) % max(self.count, 1)
        self.zones, self.zone_of_household = self.count, self.of_household
        each_kw = settings.capacity_kw_per_household + settings.reinforced_kw_per_household
        self.first_kw = self.total(np.full(len(lots), each_kw))
        """The capacity of each part that can be enlarged, before any year has."""
        self.capacity_kw: Floats = self.first_kw * enlarged

    @cached_property
    def flow_kw(self) -> Floats:
        """Each feeder's net load in the last step, which the DSO publishes."""
        return np.zeros(self.count)

    def total(self, by_household: Floats) -> Floats:
        return np.bincount(self.of_household, by_household, self.count).astype(np.float64)

    def by_zone(self, by_household: Floats) -> Floats:
        """The sums."""
        return np.bincount(self.zone_of_household, by_household, self.zones).astype(np.float64)

    def cuts_kw(self, load_kw: Floats, available_kw: Floats, target: float, sign: float = 1.0) -> Floats:
        """What to cut of the available import (`sign` 1) or export (-1), to use no more than `target` of any limit.

        The arrays are by zone, or steps by zones.
        """
        return np.clip(sign * load_kw - target * self.capacity_kw, 0.0, available_kw)

    def loss_kw(self, flow_kw: Floats) -> Floats:
        return loss_kw(flow_kw, self.capacity_kw, self.settings.loss_at_capacity)
