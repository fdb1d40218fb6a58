"""An electric car at its home charger."""

from typing import Any, Literal

import numpy as np
from pydantic import PrivateAttr, SerializerFunctionWrapHandler, model_serializer

from agents.behaviour import Behaviour
from agents.bounds import Charges
from agents.devices.device import Device, DeviceFleet, DeviceSettings
from agents.devices.ev.journeys import NORWEGIAN_FLATS, Journeys
from agents.fleet import Cohort, Column
from agents.households.homes import Households
from environment.clock import MarketDay, Order
from environment.compiled import compiled_method
from environment.data.readers.sessions import SessionSource
from environment.messages import EV, Enquiry, Flexibility, Offer, both_ways
from environment.schema.distributions import Varying, varying
from environment.schema.settings import key
from environment.units import KWH_PER_MWH, Bools, Floats, Hours, Ints, ratio

DAILY_KEYS = ("energy_kwh_per_day", "arrival_hour", "departure_hour", "habit")
_NEGLIGIBLE_KWH = 1e-9


class CarSettings(DeviceSettings):
    """What the tables of a household's two cars share."""

    charger_kw: Varying = varying(11.0, "Most power from the grid.", "kW", 0, 1000)
    min_kw: Varying = varying(1.38, "The least that its charger can give: 6 A on one phase.", "kW", 0, 1000)
    margin_h: float | None = key(
        None,
        "It means to be full this long before it leaves. If left out, 1 under a main fuse, else 0.",
        "h",
        ge=0,
        le=24,
    )
    efficiency: Varying = varying(0.9, "Energy into the battery over energy from the grid.", "share", 0.1, 1)
    capacity_kwh: Varying = varying({"uniform": [40.0, 75.0]}, "Energy in its battery when full.", "kWh", 1, 2000)
    driving_kwh_per_day: Varying = varying(
        {"lognormal": NORWEGIAN_FLATS.driving_kwh_per_day}, "Mean use that it charges for at home.", "kWh", 0, 1000
    )
    plug_in_soc: Varying = varying(
        {"uniform": NORWEGIAN_FLATS.plug_in_soc},
        "It plugs in when it comes home with less than this. With 1 it does so every day.",
        "share",
        0,
        1,
    )
    discharge: Literal["none", "home", "grid"] = key(
        "none", "Whether a car that plans may cover its home's load, or export too."
    )
    min_soc: Varying = varying(0.3, "It is not discharged under this, nor under its next trip's need.", "share", 0, 1)
    wear_eur_per_mwh: Varying = varying(40.0, "Wear for the energy that it gives.", "EUR/MWh", 0, 1000)
    energy_kwh_per_day: Varying = varying({"normal": [7.5, 4.0]}, "The daily car: its need on arrival.", "kWh", 0, 1000)
    arrival_hour: Varying = varying(
        {"normal": [17.0, 2.0]}, "The daily car: when it plugs in, to the nearest hour.", "local hour", 0, 23
    )
    departure_hour: Varying = varying({"normal": [7.0, 1.0]}, "The daily car: when it leaves.", "local hour", 0, 23)
    habit: Varying = varying(
        0.5, "The daily car: share of the variance of those three that lies between cars, not days.", "share", 0, 1
    )
    sessions: SessionSource | None = key(None, "Charging sessions to replay, in place of drawn habits.", "kWh")
    _is_daily: bool = PrivateAttr()

    def model_post_init(self, context: Any) -> None:
        self._is_daily = not self.model_fields_set.isdisjoint(DAILY_KEYS)

    @property
    def habits(self) -> Literal["replayed", "daily", "measured"]:
        """Where its trips come from."""
        return "replayed" if self.sessions else "daily" if self._is_daily else "measured"

    @model_serializer(mode="wrap")
    def _keep_its_habits(self, write: SerializerFunctionWrapHandler) -> Any:
        """Written out, the daily car's defaults would make any car a daily one."""
        return {name: value for name, value in write(self).items() if self._is_daily or name not in DAILY_KEYS}


class Discharge:
    """For a fleet of `ElectricVehicles`. A car gives as much power as it takes, and with the same efficiency."""

    def __init__(self, fleet: Any) -> None:
        self._fleet = fleet
        kinds = fleet.by_cohort([cohort.settings.discharge for cohort in fleet.cohorts])
        self.is_able: Bools = kinds != "none"
        self.stays_in_home: Bools = kinds == "home"
        self.any_is_able = bool(self.is_able.any())
        self._min_soc: Floats = fleet.draw("min_soc")
        self.wear_eur_per_mwh: Floats = fleet.draw("wear_eur_per_mwh")
        self.wear_eur = np.zeros(fleet.size)
        fleet.households.outlook.followed[fleet.household[self.is_able]] = True
        fleet.households.outlook.expect_export(fleet.household[self.is_able])

    def spare_kwh(self, rows: Ints) -> Floats:
        """What the rows' batteries hold over what they must keep; negative if they hold less."""
        fleet = self._fleet
        kept_kwh = np.maximum(self._min_soc[rows] * fleet.capacity_kwh[rows], fleet.next_trip_kwh[rows])
        return np.asarray(fleet.stored_kwh[rows] - kept_kwh)

    def least_kw(self, rows: Ints) -> Floats:
        """The most that the rows can give in the coming step, as a negative power."""
        fleet = self._fleet
        if not self.any_is_able:
            return np.zeros(len(rows))
        spare_kw = self.spare_kwh(rows) * fleet.efficiency[rows] / fleet.model.step_h
        able = self.is_able[rows] & (fleet.hours_to_departure[rows] > 0)
        return np.asarray(-np.clip(spare_kw, 0.0, fleet.charger_kw[rows]) * able)

    def tolerated_kw(self, rows: Ints, due_kw: Floats) -> Floats | float:
        """The most that the rows give on a signal: only if they plan, and no more than they have time to take back.

        `due_kw` is what they must take in the step to be ready when they leave: negative, with time to spare.
        """
        if not self.any_is_able:
            return 0.0
        fleet = self._fleet
        least_kw = np.maximum(self.least_kw(rows), np.minimum(due_kw, 0.0) * fleet.efficiency[rows] ** 2)
        return np.asarray(least_kw * fleet.plans_ahead()[rows])

    def hold_back_export(self) -> None:
        """Once all devices have their power: a car that serves only its home follows the meter."""
        fleet = self._fleet
        if self.any_is_able and len(rows := np.flatnonzero(self.stays_in_home & (fleet.power_kw < 0))):
            net_kw = fleet.households.base_load_kw.copy()
            for devices in fleet.households.devices.values():
                net_kw[devices.household] += devices.power_kw
            exported_kw = np.maximum(-net_kw[fleet.household[rows]], 0.0)
            fleet.power_kw[rows] = np.minimum(fleet.power_kw[rows] + exported_kw, 0.0)

    def wear(self, power_kw: Floats) -> None:
        """Count a step at this power."""
        if self.any_is_able:
            self.wear_eur -= np.minimum(power_kw, 0.0) * self._fleet.model.step_h * self.wear_eur_per_mwh / KWH_PER_MWH


class ElectricVehicle(Device):
    """An electric car and its home charger. It takes power only while it is plugged in."""

    fleet: "ElectricVehicles"
    charger_kw = Column[float]()
    """The most that it can take from the grid."""
    efficiency = Column[float]()
    """The energy into its battery over the energy from the grid."""
    capacity_kwh = Column[float]()
    """The energy in its battery when full."""
    stored_kwh = Column[float]()
    """In its battery, as of its last time at home."""
    plug_in_soc = Column[float]()
    """It plugs in when it comes home with a state of charge under this."""
    next_trip_kwh = Column[float]()
    """The energy that its next trip needs."""
    need_kwh = Column[float]()
    """What it still has to take from the grid before it leaves."""
    hours_to_departure = Column[float]()
    """The plugged-in hours left, the coming step included; 0 when it is away."""
    missing_kwh = Column[float]()
    """What its battery has lacked at departures so far."""


class EvSettings(CarSettings):
    """A car that charges at home. It plugs in when it needs to, as cars in Norwegian blocks of flats did.

    Any key of the daily car makes it one that plugs in every day.
    """

    table = "ev"
    agent_class = ElectricVehicle


class SecondEvSettings(EvSettings):
    """A second car, with a charger of its own and the keys of `ev`. It goes to homes that have the first."""

    table = "second_ev"
    goes_with = "ev"


class ElectricVehicles(DeviceFleet):
    agent_class = ElectricVehicle
    rating_columns = ("charger_kw", "need_kwh")
    load_column = "ev_kwh"
    plan_order = Order.LATE

    def __init__(self, households: Households, name: str, cohorts: list[Cohort]) -> None:
        super().__init__(households, name, cohorts)
        self.charger_kw = self.draw("charger_kw")
        self.min_kw = np.minimum(self.draw("min_kw"), self.charger_kw)
        margin_h = self.by_cohort([cohort.settings.margin_h for cohort in cohorts]).astype(np.float64)
        margin_h = np.where(np.isnan(margin_h), np.isfinite(households.main_fuse_kw[self.household]), margin_h)
        self.margin_h: Floats = np.ceil(margin_h / self.step_h) * self.step_h
        self.efficiency = self.draw("efficiency")
        self.capacity_kwh = self.draw("capacity_kwh")
        self.habit = self.draw("habit")
        self.plug_in_soc = self.draw("plug_in_soc")
        self.need_kwh, self.missing_kwh, self.next_trip_kwh = (np.zeros(self.size) for _ in range(3))
        self.hours_to_departure: Hours = np.zeros(self.size, type(self.model.step_h))
        self.stored_kwh = self.capacity_kwh * (1 - (1 - self.plug_in_soc) * self.draws.uniform(f"{name} first charge"))
        self.journeys = Journeys(self)
        self.discharge = Discharge(self)
        self._put_off_kwh = np.zeros(self.size)
        """How far each is behind charging at once."""
        self.model.post.listen(EV, Enquiry, self._tell_needs)

    def _tell_needs(self, enquiry: Enquiry) -> None:
        """The offer of passive cars, whose plan reaches no further than the coming step."""
        if len(rows := self.passive_members(enquiry.sender)):
            needs = Charges(self.hours_to_departure[rows], self.need_kwh[rows], self.charger_kw[rows])
            plans = rows, self.household[rows], self.planned_kw[rows, None]
            self.model.post.send(
                Offer(self.name, enquiry.sender, *plans, bounds=needs, baseline_kw=self._at_once_kw()[rows, None])
            )

    def _at_once_kw(self) -> Floats:
        return np.minimum(np.maximum(self.need_kwh - self._put_off_kwh, 0.0) / self.step_h, self.charger_kw)

    def trips(self, day: int, stream: str | None = None) -> tuple[Ints, Ints, Floats]:
        """For one local day of daily cars: the steps of the run at which each arrives and leaves, and its kWh."""
        return self.journeys.daily(day, stream)

    def prepare(self, step: int) -> None:
        self.journeys.come_home(step)

    def limits_kw(self) -> tuple[Floats, Floats]:
        return self.discharge.least_kw(self.rows), self._most_kw(self.rows)

    @compiled_method
    def _most_kw(self, rows: Ints) -> Floats:
        most_kw = np.minimum(self.charger_kw[rows], self.need_kwh[rows] / self.step_h)
        return most_kw * (self.hours_to_departure[rows] > 0)

    def hours_to_ready(self, rows: Ints) -> Floats:
        """The hours left until their margins begin."""
        return np.asarray(np.maximum(self.hours_to_departure[rows] - self.margin_h[rows], 0.0))

    def tolerated_kw(self, rows: Ints) -> tuple[Floats, Floats]:
        later_h, most_kw = np.maximum(self.hours_to_ready(rows) - self.step_h, 0.0), self._most_kw(rows)
        due_kw = (self.need_kwh[rows] - self.charger_kw[rows] * later_h) / self.step_h
        least_kw = np.where(due_kw > _NEGLIGIBLE_KWH, np.maximum(due_kw, self._lowest_kw(rows)), 0.0)
        return np.minimum(least_kw, most_kw) + self.discharge.tolerated_kw(rows, due_kw), most_kw

    def _lowest_kw(self, rows: Ints) -> Floats | float:
        """The least mean power of a step in which it charges. Within a whole hour, or once it is full, it can stop."""
        return np.minimum(self.min_kw[rows], self._most_kw(rows)) if self.step_h < 1 else 0.0

    def usable_kw(self, room_kw: Floats) -> Floats:
        return np.asarray(room_kw * (room_kw >= self.min_kw))

    def amended_kw(self, wanted_kw: Floats) -> Floats:
        """A wish for too little is raised if that is nearer, or the car cannot wait. Else it comes to nothing."""
        if self.step_h == 1:
            return wanted_kw
        is_raised = (wanted_kw >= self.min_kw / 2) | ((wanted_kw > 0) & (self.tolerated_kw(self.rows)[0] > 0))
        return np.where(is_raised, np.maximum(wanted_kw, self.min_kw), wanted_kw)

    def feasible_kw(self, wanted_kw: Floats) -> Floats:
        return self._none_if_too_little(super().feasible_kw(wanted_kw))

    def _none_if_too_little(self, power_kw: Floats) -> Floats:
        if self.step_h == 1:
            return power_kw
        return np.where(power_kw < self._lowest_kw(self.rows) - 1e-9, np.minimum(power_kw, 0.0), power_kw)

    def lasting_room_kw(self, rows: Ints, soon_kw: Floats) -> tuple[Floats, Floats]:
        span_h = soon_kw.shape[1] * self.model.step_h
        left_h, left_kwh = self.hours_to_departure[rows] - span_h, self.need_kwh[rows] - soon_kw.mean(axis=1) * span_h
        spare_kwh = self.charger_kw[rows] * (left_h - self.margin_h[rows]) - left_kwh
        return spare_kwh / span_h, left_kwh / span_h * (left_h >= 0)

    def without_rebound_kw(self) -> Floats:
        needed_kw = np.maximum(self._at_once_kw(), self.tolerated_kw(self.rows)[0])
        return np.where(self.behaves_as("passive") | self.behaves_as("manual"), needed_kw, np.inf)

    def plain_flexibility(self, rows: Ints) -> tuple[Flexibility, Flexibility]:
        """A shift is made up for at the end of charging at full power."""
        lead = ratio(self.need_kwh[rows] / self.model.step_h, self.charger_kw[rows]).astype(np.int64)
        return both_ways(*self._shifts(rows, lead))

    def plain_ahead_kw(self, rows: Ints) -> Floats:
        return self.plain_soon_kw(rows, self.model.calendar.horizon)

    def plain_soon_kw(self, rows: Ints, steps: int) -> Floats:
        """Charging at once."""
        charger_kw, lead, step_h = self.charger_kw[rows, None], np.arange(steps), self.model.step_h
        power_kw = np.clip(self.need_kwh[rows, None] / step_h - lead * charger_kw, 0.0, charger_kw)
        return np.asarray(power_kw * (lead * step_h < self.hours_to_departure[rows, None]))

    def _shown_kw(self, behaviour: Behaviour, rows: Ints) -> tuple[Floats, Floats]:
        """Other devices would take what it gives for a surplus, and value it at the export price."""
        ahead_kw, first_kw = super()._shown_kw(behaviour, rows)
        return np.maximum(ahead_kw, 0.0), np.maximum(first_kw, 0.0)

    def live_step(self, step: int) -> None:
        self.discharge.hold_back_export()
        self.power_kw = self._none_if_too_little(self.power_kw)
        super().live_step(step)

    def advance(self, power_kw: Floats, step: int) -> None:
        self.discharge.wear(power_kw)
        self._charge(power_kw, self._at_once_kw())
        self.hours_to_departure = np.maximum(self.hours_to_departure - self.model.step_h, 0)

    @compiled_method
    def _charge(self, power_kw: Floats, at_once_kw: Floats) -> None:
        for row in range(self.size):
            efficiency, stays = self.efficiency[row], self.hours_to_departure[row] > self.step_h
            self._put_off_kwh[row] = stays * (self._put_off_kwh[row] + (at_once_kw[row] - power_kw[row]) * self.step_h)
            # What it gives must be made up for with the losses of both ways.
            taken_kwh = (power_kw[row] / efficiency**2 if power_kw[row] < 0 else power_kw[row]) * self.step_h
            self.stored_kwh[row] = min(self.stored_kwh[row] + taken_kwh * efficiency, self.capacity_kwh[row])
            need_kwh = self.need_kwh[row] - taken_kwh if self.need_kwh[row] - taken_kwh >= _NEGLIGIBLE_KWH else 0.0
            leaves = self.hours_to_departure[row] == self.step_h
            self.missing_kwh[row] += leaves * need_kwh * efficiency
            self.need_kwh[row] = 0.0 if leaves else need_kwh

    def rating_kw(self) -> tuple[Floats, Floats]:
        return self.charger_kw, self.charger_kw * self.discharge.is_able

    def typical_kw(self, rows: Ints, day: MarketDay) -> Floats:
        return self.journeys.typical_kw(rows, day)

    def outcomes(self) -> dict[str, Floats]:
        return {
            "ev_missing_kwh": self.missing_kwh,
            "ev_away_kwh": self.journeys.away_kwh,
            "ev_pending_kwh": self.need_kwh * self.efficiency,
            # A car with measured habits makes up later for what it missed.
            "unserved_kwh": self.journeys.away_kwh + self.missing_kwh * ~self.journeys.is_measured,
            "battery_wear_eur": self.discharge.wear_eur,
        }


class ChargeAtOnce(Behaviour, name="passive", device=ElectricVehicle):
    def decide(self, fleet: ElectricVehicles, rows: Ints) -> Floats:
        return fleet.charger_kw[rows]
