"""The Nordic bidding areas."""

from dataclasses import dataclass
from typing import Literal

AreaCode = Literal["DK1", "DK2", "FI", "NO1", "NO2", "NO3", "NO4", "NO5", "SE1", "SE2", "SE3", "SE4"]
MARKET_TIMEZONE = "Europe/Brussels"
"""CET with summer time: the market day of every area, Finland included."""

_TIMEZONES = {"DK": "Europe/Copenhagen", "FI": "Europe/Helsinki", "NO": "Europe/Oslo", "SE": "Europe/Stockholm"}


@dataclass(frozen=True)
class Area:
    """A bidding area, placed at its largest town."""

    code: str
    latitude: float
    longitude: float

    @property
    def country(self) -> str:
        return self.code[:2]

    @property
    def timezone(self) -> str:
        return _TIMEZONES[self.country]


AREAS = {
    area.code: area
    for area in (
        Area("DK1", 56.2, 10.2),
        Area("DK2", 55.7, 12.6),
        Area("FI", 60.2, 24.9),
        Area("NO1", 59.9, 10.8),
        Area("NO2", 59.0, 5.7),
        Area("NO3", 63.4, 10.4),
        Area("NO4", 69.6, 19.0),
        Area("NO5", 60.4, 5.3),
        Area("SE1", 65.6, 22.2),
        Area("SE2", 63.8, 20.3),
        Area("SE3", 59.3, 18.1),
        Area("SE4", 55.6, 13.0),
    )
}
