"""The strategy `frequency_reserve`: sell the members' batteries as FCR, and nothing else."""

from agents.aggregator.aggregator import Aggregator
from agents.aggregator.services.reserve import ReserveService, ReserveServiceSettings
from agents.aggregator.strategy import Strategy


class FrequencyReserve(Strategy, name="frequency_reserve"):
    """Pools the batteries' day-ahead reserve bids, and covers one's shortfall with the others' spare capacity."""

    settings_class = ReserveServiceSettings
    wants_offers = False
    follows_members = True

    def __init__(self, aggregator: Aggregator, settings: ReserveServiceSettings) -> None:
        super().__init__(aggregator, settings)
        self.reserve = ReserveService(aggregator, settings)
