"""The behaviour `peak_aware`: another name for `price_responsive`, which answers a peak tariff too."""

from agents.devices.ev.planner import CheapestHours
from agents.devices.ev.vehicle import ElectricVehicle
from agents.devices.heating.heater import Heater
from agents.devices.heating.planner import LeastCostHeating


class PeakAwareHeating(LeastCostHeating, name="peak_aware", device=Heater):
    """The same as price_responsive."""


class PeakAwareCharging(CheapestHours, name="peak_aware", device=ElectricVehicle):
    """The same as price_responsive."""
