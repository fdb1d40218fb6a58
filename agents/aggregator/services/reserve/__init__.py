"""The services `reserve` and `frequency_reserve`: sell the members' devices as reserve capacity."""

from agents.aggregator.services.reserve.service import ReserveService, ReserveServiceSettings

__all__ = ["ReserveService", "ReserveServiceSettings"]
