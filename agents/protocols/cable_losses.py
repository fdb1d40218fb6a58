"""What the DSO and an aggregator tell each other about the losses in a cable."""

from dataclasses import dataclass

from environment.messages import Message
from environment.units import Floats


@dataclass(frozen=True, eq=False)
class FollowingApplication(Message):
    """An aggregator asks to be paid for lower cable losses."""


@dataclass(frozen=True, eq=False)
class AreaOutlook(Message):
    """The DSO's forecast from step `start` on. The load leaves out the devices that the aggregator steers."""

    start: int
    load_mw: Floats
    wind_mw: Floats
    max_load_mw: float


@dataclass(frozen=True, eq=False)
class SteeredLoad(Message):
    """The steered devices from step `start` on, with and without steering: planned, or after the step metered."""

    start: int
    load_mw: Floats
    baseline_mw: Floats


@dataclass(frozen=True, eq=False)
class LossSaving(Message):
    """What the DSO has paid for the step. Where steering raised the losses, it is negative."""

    amount_eur: float
