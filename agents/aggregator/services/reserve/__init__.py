"""The services `reserve` and `frequency_reserve`: sell the members' devices as reserve capacity."""

from agents.aggregator.services.reserve.service import (
    Reserve,
    ReserveService,
    ReserveServiceSettings,
    StackedReserveSettings,
)
from agents.devices.battery.controller import pro_rata_cover_kw

__all__ = ["Reserve", "ReserveService", "ReserveServiceSettings", "StackedReserveSettings", "pro_rata_cover_kw"]
