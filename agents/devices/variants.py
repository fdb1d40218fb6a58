"""Variants of the devices' two behaviours: `manual` of `passive`, and `random_delay` of `price_responsive`."""

from dataclasses import replace

import numpy as np

from agents.devices.appliances import Appliance, Appliances, CheapestStart, StartAtOnce
from agents.devices.battery.battery import Battery, SelfConsumption
from agents.devices.device import DeviceFleet
from agents.devices.ev.planner import CheapestHours
from agents.devices.ev.vehicle import ChargeAtOnce, ElectricVehicle, ElectricVehicles
from agents.devices.heating.heater import Heater, HeatingFleet, Thermostat
from agents.devices.heating.planner import LeastCostHeating
from agents.devices.hot_water import CheapestHotWater, TankThermostat, WaterHeater, WaterHeaters
from agents.devices.pv import FullOutput, SolarPanel
from agents.households.prices import Prices
from environment.units import Floats, Ints

_DRAWN_AT_HOUR = 14
"""Local. The night's prices are out by then, and few devices are waiting."""


class TurnedDown(Thermostat, name="manual", device=Heater):
    """Lets the house cool within its comfort band, and makes up for the cold afterwards."""

    is_manual = True


class SwitchedOff(TankThermostat, name="manual", device=WaterHeater):
    """Lets the tank cool to its least temperature."""

    is_manual = True


class ChargedLater(ChargeAtOnce, name="manual", device=ElectricVehicle):
    """Waits, as long as it is still ready when it leaves."""

    is_manual = True


class StartedLater(StartAtOnce, name="manual", device=Appliance):
    """Waits, as long as its window allows."""

    is_manual = True


class UnattendedBattery(SelfConsumption, name="manual", device=Battery):
    """The same as passive."""


class UnattendedPanel(FullOutput, name="manual", device=SolarPanel):
    """The same as passive."""


class Delay:
    """The prices that a fleet's devices act on. Delays are whole hours, drawn for each home and day."""

    def __init__(self) -> None:
        self._step = -1

    def hours(self, fleet: DeviceFleet) -> Ints:
        calendar, now = fleet.model.calendar, fleet.model.now
        day = int(calendar.local_day[now] + (calendar.local_hour[now] >= _DRAWN_AT_HOUR))
        return (fleet.draws.uniform("random delay", day) * (_longest_h(fleet) + 1)).astype(np.int64)

    def remember(self, fleet: DeviceFleet) -> None:
        """Call it in every step. Prices before the first call are taken to be that step's."""
        if self._step != fleet.model.now:
            calendar = fleet.model.calendar
            price = fleet.households.import_price_eur_per_mwh(fleet.household, calendar.step_h)
            if self._step < 0:
                self._recent: Floats = np.repeat(price, _longest_h(fleet).max() * calendar.steps_an_hour + 1, axis=1)
            self._recent = np.hstack([self._recent[:, 1:], price])
            self._step, self._delay = fleet.model.now, self.hours(fleet) * calendar.steps_an_hour

    def late(self, rows: Ints, prices: Prices) -> Prices:
        """Each row's import prices moved later by its delay. The sun is not late."""
        past, price = self._recent[rows, :-1], prices.import_eur_per_mwh
        seen = np.arange(price.shape[1]) + past.shape[1] - self._delay[rows, None]
        return replace(prices, import_eur_per_mwh=np.take_along_axis(np.hstack([past, price]), seen, axis=1))


def _longest_h(fleet: DeviceFleet) -> Ints:
    return np.asarray(fleet.by_cohort([cohort.group_settings.max_delay_h for cohort in fleet.cohorts]))


class DelayedCharging(CheapestHours, name="random_delay", device=ElectricVehicle):
    """Charges in the hours that were cheapest a random delay earlier, and is still full when it leaves."""

    def __init__(self) -> None:
        self.delay = Delay()

    def decide(self, fleet: ElectricVehicles, rows: Ints) -> Floats:
        self.delay.remember(fleet)
        return super().decide(fleet, rows)

    def seen_prices(self, fleet: ElectricVehicles, rows: Ints, prices: Prices) -> Prices:
        return self.delay.late(rows, prices)


class DelayedHeating(LeastCostHeating, name="random_delay", device=Heater):
    """Heats as if prices came a random delay later, within the same comfort limits."""

    def __init__(self) -> None:
        self.delay = Delay()

    def seen_prices(self, fleet: HeatingFleet, rows: Ints, prices: Prices) -> Prices:
        self.delay.remember(fleet)
        return self.delay.late(rows, prices)


class DelayedHotWater(CheapestHotWater, name="random_delay", device=WaterHeater):
    """Fills the tank as if prices came a random delay later."""

    def __init__(self) -> None:
        self.delay = Delay()

    def seen_prices(self, fleet: WaterHeaters, rows: Ints, prices: Prices) -> Prices:
        self.delay.remember(fleet)
        return self.delay.late(rows, prices)


class DelayedStart(CheapestStart, name="random_delay", device=Appliance):
    """Starts as if prices came a random delay later, within the same window."""

    def __init__(self) -> None:
        self.delay = Delay()

    def decide(self, fleet: Appliances, rows: Ints) -> Floats:
        self.delay.remember(fleet)
        return super().decide(fleet, rows)

    def seen_prices(self, fleet: Appliances, rows: Ints, prices: Prices) -> Prices:
        return self.delay.late(rows, prices)


class PeakAwareHeating(LeastCostHeating, name="peak_aware", device=Heater):
    """The same as price_responsive."""


class PeakAwareCharging(CheapestHours, name="peak_aware", device=ElectricVehicle):
    """The same as price_responsive."""
