"""What the DSO tells those who ask about its feeders. It is information only, and nobody is paid."""

from agents.protocols.feeders import FeederEnquiry, FeederFlows, FeederMap
from environment.grid.feeders import Feeders
from environment.messages import DSO, MeterReading
from environment.model import World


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
            self.model.post.send(FeederFlows(DSO, reader, self.feeders.total(reading.energy_kwh) / self.model.step_h))
