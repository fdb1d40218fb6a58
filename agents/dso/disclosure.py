"""What the DSO tells those who ask about its feeders. It is information only, and nobody is paid."""

from dataclasses import dataclass

from agents.household import DSO
from environment.arrays import STEP_H, Floats, Ints
from environment.grid.feeders import Feeders
from environment.messages import Message, MeterReading
from environment.model import World


@dataclass(frozen=True, eq=False)
class FeederEnquiry(Message):
    """Asks for the `FeederMap` at once, and for `FeederFlows` after each hour."""


@dataclass(frozen=True, eq=False)
class FeederMap(Message):
    feeder_of_household: Ints
    capacity_kw: Floats


@dataclass(frozen=True, eq=False)
class FeederFlows(Message):
    """Each feeder's net load in the hour that was just metered."""

    power_kw: Floats


class FeederDisclosure:
    def __init__(self, model: World, feeders: Feeders) -> None:
        self.model = model
        self.feeders = feeders
        self._readers: list[str] = []
        model.post.listen(DSO, FeederEnquiry, self._answer)
        model.post.listen(DSO, MeterReading, self._publish)

    def _answer(self, enquiry: FeederEnquiry) -> None:
        self._readers.append(enquiry.sender)
        self.model.post.send(FeederMap(DSO, enquiry.sender, self.feeders.of_household, self.feeders.capacity_kw))

    def _publish(self, reading: MeterReading) -> None:
        for reader in self._readers:
            self.model.post.send(FeederFlows(DSO, reader, self.feeders.total(reading.energy_kwh) / STEP_H))
