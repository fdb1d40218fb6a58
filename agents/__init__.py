"""Who acts: households and their devices, the aggregator, the retailer, producers, the DSO and the TSO."""

from agents.aggregator.aggregator import Aggregator
from agents.aggregator.strategy import Strategy
from agents.devices.appliance import Appliance, Dishwasher, Dryer, WashingMachine
from agents.devices.battery import Battery
from agents.devices.behaviour import Behaviour
from agents.devices.direct_heater import DirectHeater
from agents.devices.ev import ElectricVehicle
from agents.devices.heat_pump import HeatPump
from agents.devices.heating import Heater
from agents.devices.pv import SolarPanel
from agents.discovery import import_all
from agents.dso import Dso
from agents.household import Household
from agents.producer import Producer
from agents.retailer import Retailer
from agents.tso import Tso

import_all("agents.aggregator")
import_all("agents.devices")

__all__ = [
    "Aggregator",
    "Appliance",
    "Battery",
    "Behaviour",
    "DirectHeater",
    "Dishwasher",
    "Dryer",
    "Dso",
    "ElectricVehicle",
    "HeatPump",
    "Heater",
    "Household",
    "Producer",
    "Retailer",
    "SolarPanel",
    "Strategy",
    "Tso",
    "WashingMachine",
]
