"""The experiment's keys, and its cases."""

from datetime import date
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from agents.dso.connection import ConnectionSettings
from agents.dso.relief import ReliefSettings
from environment.areas import AreaCode
from environment.grid.network.settings import NetworkSettings
from environment.rules.tariffs import TariffSettings
from environment.schema.settings import Settings, key
from experiments.results.business_case import annuity
from experiments.studies._population import HomeParameters

CaseName = Literal[
    "passive",
    "passive_relief",
    "passive_connection",
    "responsive",
    "responsive_peak_tariff",
    "responsive_relief",
    "responsive_connection",
]


class Case(NamedTuple):
    behaviour: str
    remedy: str
    """Empty for none."""

    @classmethod
    def named(cls, name: str) -> "Case":
        """From a `CaseName`."""
        homes, _, remedy = name.partition("_")
        return cls("passive" if homes == "passive" else "price_responsive", remedy)


class CostSettings(Settings):
    """All are assumptions."""

    cable_eur_per_m: float = key(70.0, "Laying a line beside one that is there.", "EUR/m", ge=0)
    transformer_eur: float = key(10_000.0, "Changing a transformer, whatever its size.", "EUR", ge=0)
    transformer_eur_per_kva: float = key(20.0, "The new transformer.", "EUR/kVA", ge=0)
    life_years: float = key(40.0, "Over which a reinforcement is paid off.", "years", gt=0, le=200)
    discount_rate: float = key(0.05, "At which it is paid off.", "share", gt=0, le=1)
    missing_eur_per_kwh: float = key(0.5, "What a car's missing charge costs elsewhere.", "EUR/kWh", ge=0)
    hard_days_a_year: float = key(90.0, "How many days a year a remedy costs what it did here.", "days", ge=0, le=366)

    @property
    def annuity(self) -> float:
        """The share of an investment that is paid each year."""
        return 1 / float(annuity(self.discount_rate, np.array(self.life_years)))


class Parameters(HomeParameters):
    area: AreaCode = key("NO1", "The bidding area.")
    start: date = key(date(2025, 1, 1), "The first day of the period in which the hardest days are sought.")
    seeds: int = key(2, "Draws of the weather and the prices, where those are synthetic.", ge=1, le=1000)
    placements: int = key(10, "Draws of the homes and of who has the device, for each seed.", ge=1, le=1000)
    device: Literal["ev", "heat_pump", "pv"] = key("ev", "What is added. A home takes up to two cars.")
    device_keys: dict[str, Any] = key({}, "Keys of its table, such as { charger_kw = 3.7 }.")
    network: NetworkSettings = key(NetworkSettings(preset="suburban"), "")
    spell_days: int = key(5, "How many hard days are judged.", "days", ge=1, le=366)
    cold_spell_c: float | None = key(
        None, "Their mean in synthetic weather. A hard spell's in the area if left out.", "degC", ge=-55, le=15
    )
    allowed_hours: float = key(0.0, "How long a limit may be broken in them.", "h", ge=0)
    cases: tuple[CaseName, ...] = key(get_args(CaseName), "The homes' behaviours and the remedies.", min_length=1)
    tariff: TariffSettings = key(TariffSettings(), "The network tariff, except under the peak tariff.")
    peak_eur_per_kw: float = key(5.0, "The peak tariff's monthly fee, on top of the energy fee.", "EUR/kW", ge=0)
    relief: ReliefSettings = key(ReliefSettings(), "")
    conditional_connection: ConnectionSettings = key(ConnectionSettings(), "It caps the added device unless told.")
    costs: CostSettings = key(CostSettings(), "")
