"""The two heating systems: electric radiators, and an air-source heat pump with resistive backup."""

import numpy as np

from agents.devices.device import DeviceSettings
from agents.devices.heating.heater import Heater, HeatingFleet
from agents.devices.heating.schedules import HeatSchedules
from agents.fleet import Cohort, Column
from agents.households.homes import Households
from environment.schema.distributions import Varying, varying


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
        self.max_power_kw = self.capacity_kw = self.draw("power_kw")
        self.rated_cop = np.ones(self.size)
        self.backup_kw, self.cop_fall_per_k, self.capacity_fall_per_k = np.zeros((3, self.size))
        self.schedules = HeatSchedules(self)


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
        self.schedules = HeatSchedules(self)
