"""Solar panels."""

import numpy as np

from agents.behaviour import Behaviour
from agents.devices.device import Device, DeviceFleet, DeviceSettings
from agents.fleet import Cohort, Column
from agents.households.homes import Households
from environment.clock import MarketDay, Order
from environment.messages import Flexibility
from environment.schema.distributions import Varying, varying
from environment.units import HORIZON_H, Floats, Ints

_RATING_W_PER_M2 = 1000.0


def pv_output_kw(peak_kw: Floats, performance_ratio: Floats, radiation_w_per_m2: Floats | float) -> Floats:
    """In proportion to the radiation on level ground, up to the rated power."""
    return peak_kw * np.minimum(performance_ratio * radiation_w_per_m2 / _RATING_W_PER_M2, 1.0)


class SolarPanel(Device):
    """A home's solar panels. Their output follows the radiation, and counts as negative power."""

    peak_kw = Column[float]()
    """Its rated power."""
    available_kw = Column[float]()
    """What the sun allows it to give in this step."""


class PvSettings(DeviceSettings):
    """Solar panels."""

    table = "pv"
    agent_class = SolarPanel

    peak_kw: Varying = varying(6.0, "Rated power.", "kW", 0, 1e5)
    performance_ratio: Varying = varying(0.9, "Output over rated power at 1,000 W/m2 on level ground.", "", 0, 1.5)


class SolarPanels(DeviceFleet):
    agent_class = SolarPanel
    rating_columns = ("peak_kw",)
    load_column = "pv_kwh"
    plan_order = Order.EARLY

    def __init__(self, households: Households, name: str, cohorts: list[Cohort]) -> None:
        super().__init__(households, name, cohorts)
        self.peak_kw = self.draw("peak_kw")
        self.performance_ratio = self.draw("performance_ratio")
        self.available_kw = np.zeros(self.size)
        self.curtailed_kwh = np.zeros(self.size)
        households.can_export[self.household] = True
        households.outlook.followed[self.household] = True

    def regroup(self) -> None:
        super().regroup()
        self.households.outlook.expect_export(self.household, self.behaves_as("price_responsive"))

    def curtail(self, step: int) -> None:
        """Once the batteries have planned too: hold back what their homes may not export, or will not."""
        if (homes := self.households).outlook.limits_export:
            excess_kw = -homes.planned_kw[self.household] - homes.outlook.may_export_kw(self.household)
            cut_kw = np.minimum(np.maximum(excess_kw, 0.0), -self.planned_kw)
            self.planned_kw, self.power_kw = self.planned_kw + cut_kw, self.power_kw + cut_kw
            homes.planned_kw[self.household] += cut_kw
            homes.outlook.curtailed_kw[self.household] = cut_kw

    def expected_kw(self, rows: Ints, start: int, hours: float) -> Floats:
        """Rows by steps: the output by the weather forecast."""
        radiation = self.model.weather.radiation_w_per_m2(start, hours)
        return pv_output_kw(self.peak_kw[rows, None], self.performance_ratio[rows, None], radiation)

    def prepare(self, step: int) -> None:
        self.available_kw = pv_output_kw(self.peak_kw, self.performance_ratio, self.model.weather.present("radiation"))
        self.households.sun_kw[self.household] = self.available_kw
        self.planned_kw = -self.available_kw

    def plain_ahead_kw(self, rows: Ints) -> Floats:
        return -self.expected_kw(rows, self.model.now, HORIZON_H)

    def limits_kw(self) -> tuple[Floats, Floats]:
        return -self.available_kw, np.zeros(self.size)

    def tolerated_kw(self, rows: Ints) -> tuple[Floats, Floats]:
        return self.planned_kw[rows], self.planned_kw[rows]

    def plain_flexibility(self, rows: Ints) -> tuple[Flexibility, Flexibility]:
        none = Flexibility.none(len(rows), self.model.calendar.horizon)
        return none, none

    def advance(self, power_kw: Floats, step: int) -> None:
        self.curtailed_kwh += (self.available_kw + power_kw) * self.step_h

    def outcomes(self) -> dict[str, Floats]:
        return {"pv_curtailed_kwh": self.curtailed_kwh}

    def rating_kw(self) -> tuple[Floats, Floats]:
        return np.zeros(self.size), self.peak_kw

    def typical_kw(self, rows: Ints, day: MarketDay) -> Floats:
        return np.asarray(-self.expected_kw(rows, day.start, day.length_h).sum(axis=0))


def expected_sun_kw(households: Households, homes: Ints, start: int, hours: float) -> Floats:
    """Homes by steps: the output of their panels, if they have any, by the weather forecast."""
    sun_kw, panels = np.zeros((len(homes), households.model.calendar.steps_in(hours))), households.devices.get("pv")
    if isinstance(panels, SolarPanels):
        rows = np.minimum(panels.household.searchsorted(homes), panels.size - 1)
        sun_kw += panels.expected_kw(rows, start, hours) * (panels.household[rows] == homes)[:, None]
    return sun_kw


class FullOutput(Behaviour, name="passive", device=SolarPanel):
    def decide(self, fleet: SolarPanels, rows: Ints) -> Floats:
        return -fleet.available_kw[rows]


class NeverAtALoss(Behaviour, name="price_responsive", device=SolarPanel):
    """Exports nothing while that costs money, and gives nothing while its home is paid to import."""

    def decide(self, fleet: SolarPanels, rows: Ints) -> Floats:
        price = fleet.households.import_price_eur_per_mwh(fleet.household[rows], fleet.step_h)[:, 0]
        return np.asarray(-fleet.available_kw[rows] * (price >= 0))
