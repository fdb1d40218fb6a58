"""What the DSO and the homes tell each other under a conditional connection. Arrays have one number a household."""

from dataclasses import dataclass
from typing import Literal

from environment.messages import Message
from environment.schema.settings import Settings, key
from environment.units import Bools, Floats

CappedUse = Literal["ev", "heating", "hot_water", "pv"]


class ConnectionSettings(Settings):
    """Homes let the DSO cap some devices when the grid is full, and pay a lower tariff for that."""

    share: float = key(1.0, "Share of the homes with such a device that agree.", "share", ge=0, le=1)
    devices: tuple[CappedUse, ...] = key(("ev",), "Which it may cap: ev, heating, hot_water or pv.", min_length=1)
    guaranteed_kw: float = key(1.4, "No device is capped under this. It is 6 A on one phase.", "kW", ge=0)
    discount_eur_per_month: float = key(5.0, "Taken off the network tariff of a home that agrees.", "EUR", ge=0)
    target_loading: float = key(0.98, "The share of each limit that the DSO caps down to.", "share", gt=0, le=2)


@dataclass(frozen=True, eq=False)
class LoadEnquiry(Message):
    """Asks for the `HomeLoads`, once all signals of the step have been answered."""


@dataclass(frozen=True, eq=False)
class HomeLoads(Message):
    """What the meters show as the step begins, and the import and export that may be capped."""

    power_kw: Floats
    import_kw: Floats
    export_kw: Floats
    has_agreed: Bools


@dataclass(frozen=True, eq=False)
class PowerCap(Message):
    """The shares of that import and export which the homes must do without in this step."""

    import_share: Floats
    export_share: Floats
