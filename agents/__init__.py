"""Who acts: households and their devices, the aggregator, the retailer, producers, the DSO and the TSO."""

import pkgutil
from importlib import import_module

from agents.aggregator.aggregator import Aggregator
from agents.aggregator.service import Service, Strategy
from agents.behaviour import Behaviour
from agents.devices.appliances import Appliance, Dishwasher, Dryer, WashingMachine
from agents.devices.battery.battery import Battery
from agents.devices.device import Device, DeviceFleet, DeviceSettings
from agents.devices.ev.vehicle import ElectricVehicle
from agents.devices.heating.heater import Heater
from agents.devices.heating.systems import DirectHeater, HeatPump
from agents.devices.hot_water import WaterHeater
from agents.devices.pv import SolarPanel
from agents.dso.operator import Dso, DsoBehaviour
from agents.fleet import Column
from agents.households.household import Household, HouseholdBehaviour
from agents.party import Party
from agents.producers import Producer, ProducerBehaviour
from agents.retailer import Retailer, RetailerBehaviour
from agents.tso import Tso, TsoBehaviour

# Classes register themselves as they are defined, so that a new device, behaviour or service is one new file.
for _module in pkgutil.walk_packages(__path__, "agents."):
    import_module(_module.name)

__all__ = [
    "Aggregator",
    "Appliance",
    "Battery",
    "Behaviour",
    "Column",
    "Device",
    "DeviceFleet",
    "DeviceSettings",
    "DirectHeater",
    "Dishwasher",
    "Dryer",
    "Dso",
    "DsoBehaviour",
    "ElectricVehicle",
    "HeatPump",
    "Heater",
    "Household",
    "HouseholdBehaviour",
    "Party",
    "Producer",
    "ProducerBehaviour",
    "Retailer",
    "RetailerBehaviour",
    "Service",
    "SolarPanel",
    "Strategy",
    "Tso",
    "TsoBehaviour",
    "WashingMachine",
    "WaterHeater",
]
