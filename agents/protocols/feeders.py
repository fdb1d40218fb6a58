"""What the DSO discloses about its feeders."""

from dataclasses import dataclass

from environment.messages import Message
from environment.units import Floats, Ints


@dataclass(frozen=True, eq=False)
class FeederEnquiry(Message):
    """Asks for the `FeederMap` at once, and for `FeederFlows` after each step."""


@dataclass(frozen=True, eq=False)
class FeederMap(Message):
    feeder_of_household: Ints
    capacity_kw: Floats


@dataclass(frozen=True, eq=False)
class FeederFlows(Message):
    """Each feeder's net load in the step that was just metered."""

    power_kw: Floats
