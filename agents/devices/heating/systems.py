"""The two heating systems: electric radiators, and an air-source heat pump with resistive backup."""

import numpy as np

from agents.devices.device import DeviceSettings
from agents.devices.heating.heater import Heater, HeatingFleet
from agents.devices.heating.schedules import LentBand, LentThermostats
from agents.fleet import Cohort, Column
from agents.households.household import Households
from environment.schema.distributions import Varying, varying
from environment.units import Floats, Ints

RATING_POINT_C = 7.0
"""The outdoor temperature at which data sheets state COP and capacity (EN 14511)."""


class DirectHeater(Heater):
    """Electric radiators, which give one kWh of heat for each kWh that they take."""

    max_power_kw = Column[float]()
    """The radiators' rated power."""


class DirectHeaterSettings(DeviceSettings):
    """Electric radiators. A household has these or a heat pump, never both."""

    table = "direct_heating"
    agent_class = DirectHeater
    slot = "heating"

    power_kw: Varying = varying(8.0, "Installed power.", "kW", 0, 1e5)


class DirectHeaters(HeatingFleet):
    agent_class = DirectHeater
    rating_columns = ("max_power_kw",)

    def __init__(self, households: Households, name: str, cohorts: list[Cohort]) -> None:
        super().__init__(households, name, cohorts)
        self.max_power_kw = self.draw("power_kw")
        self.backup_kw = np.zeros(self.size)
        self.band, self.thermostats = LentBand(self), LentThermostats(self)

    def performance(self, rows: Ints, outdoor_c: Floats) -> tuple[Floats, Floats]:
        return np.ones((len(rows), len(outdoor_c))), np.repeat(self.max_power_kw[rows, None], len(outdoor_c), axis=1)


def coefficient_of_performance(rated: Floats, fall_per_k: Floats, outdoor_c: Floats) -> Floats:
    """Falls in a straight line with the outdoor temperature, but never below a resistor's."""
    return np.maximum(rated - fall_per_k * (RATING_POINT_C - outdoor_c), 1.0)


def heat_capacity_kw(rated_kw: Floats, fall_per_k: Floats, outdoor_c: Floats) -> Floats:
    """Falls in a straight line below the rating point."""
    return rated_kw * np.minimum(np.maximum(1 - fall_per_k * (RATING_POINT_C - outdoor_c), 0.0), 1.0)


class HeatPump(Heater):
    """A heat pump with a resistive backup. Its efficiency and capacity fall with the outdoor temperature."""

    rated_cop = Column[float]()
    """Its coefficient of performance, heat over electricity, at 7 °C outdoors."""
    capacity_kw = Column[float]()
    """The most heat from its compressor at 7 °C outdoors."""
    backup_kw = Column[float]()
    """The power of its resistive heater."""


class HeatPumpSettings(DeviceSettings):
    """An air-source heat pump. A household has this or direct heating, never both."""

    table = "heat_pump"
    agent_class = HeatPump
    slot = "heating"

    capacity_kw: Varying = varying(6.0, "Most heat from the compressor at 7 degC outdoors.", "kW", 0, 1e5)
    capacity_fall_per_k: Varying = varying(0.02, "Share of that lost for each degree colder.", "1/K", 0, 0.2)
    cop: Varying = varying(3.5, "Heat over electricity at 7 degC outdoors.", "", 1, 10)
    cop_fall_per_k: Varying = varying(0.07, "Fall of the COP for each degree colder.", "1/K", 0, 0.5)
    backup_kw: Varying = varying(6.0, "Resistive heater, used once the compressor is at its most.", "kW", 0, 1e5)


class HeatPumps(HeatingFleet):
    agent_class = HeatPump
    rating_columns = ("capacity_kw", "backup_kw")

    def __init__(self, households: Households, name: str, cohorts: list[Cohort]) -> None:
        super().__init__(households, name, cohorts)
        self.capacity_kw = self.draw("capacity_kw")
        self.capacity_fall_per_k = self.draw("capacity_fall_per_k")
        self.rated_cop = self.draw("cop")
        self.cop_fall_per_k = self.draw("cop_fall_per_k")
        self.backup_kw = self.draw("backup_kw")
        self.band, self.thermostats = LentBand(self), LentThermostats(self)

    def performance(self, rows: Ints, outdoor_c: Floats) -> tuple[Floats, Floats]:
        return (
            coefficient_of_performance(self.rated_cop[rows, None], self.cop_fall_per_k[rows, None], outdoor_c),
            heat_capacity_kw(self.capacity_kw[rows, None], self.capacity_fall_per_k[rows, None], outdoor_c),
        )
