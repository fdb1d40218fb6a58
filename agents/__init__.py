"""Who acts: households and their devices, the aggregator, the retailer, producers, the DSO and the TSO."""

from agents.aggregator.aggregator import Aggregator
from agents.aggregator.service import Service, Strategy
from agents.devices.appliances import Appliance, Dishwasher, Dryer, WashingMachine
from agents.devices.battery.battery import Battery
from agents.devices.behaviour import Behaviour
from agents.devices.device import Device, DeviceFleet, DeviceSettings
from agents.devices.ev.vehicle import ElectricVehicle
from agents.devices.heating.heater import Heater
from agents.devices.heating.systems import DirectHeater, HeatPump
from agents.devices.hot_water import WaterHeater
from agents.devices.pv import SolarPanel
from agents.discovery import import_all
from agents.dso.operator import Dso
from agents.fleet import Column
from agents.households.household import Household
from agents.producers.producer import Producer
from agents.retailer import Retailer
from agents.tso import Tso

import_all("agents.aggregator.services")
import_all("agents.devices")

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
    "ElectricVehicle",
    "HeatPump",
    "Heater",
    "Household",
    "Producer",
    "Retailer",
    "Service",
    "SolarPanel",
    "Strategy",
    "Tso",
    "WashingMachine",
    "WaterHeater",
]
