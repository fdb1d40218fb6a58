"""What all devices share: plan, offer, take a signal, act, and be metered."""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar, cast

import numpy as np
from pydantic import field_validator

from agents.behaviour import Behaviour, find
from agents.devices.offers import Groups, Share, offer_of, priced_with_export_losses, shifts
from agents.fleet import Cohort, Column, Fleet, Member
from agents.households.homes import Households
from agents.households.household import Household
from agents.planning.tiers import Prices
from environment.clock import MarketDay, Order, Phase
from environment.compiled import compiled_method
from environment.messages import DEVICES, DSO, ControlSignal, Enquiry, Flexibility, MeterReading, Offer, both_ways
from environment.schema.distributions import VaryingSettings
from environment.schema.errors import InputError, blaming
from environment.schema.settings import key
from environment.units import HORIZON_H, Bools, Floats, Ints


class Device(Member):
    """One device of a household. A subclass declares a `Column` for each array of its fleet that it shows."""

    _is_device = True
    fleet: "DeviceFleet"
    planned_kw = Column[float]()
    """What it plans to take in the coming step, before any signal."""
    power_kw = Column[float]()
    """What it took in the last step; negative when it gave."""
    energy_kwh = Column[float]()
    """What it has taken so far, net."""

    @property
    def household(self) -> Household:
        """The household whose meter it is behind."""
        return cast(Household, self.fleet.households.agents[self.fleet.household[self.row]])

    @property
    def behaviour(self) -> Behaviour:
        """Set it to a `Behaviour`, or to the name of one."""
        return self.fleet.behaviours[int(self.fleet.behaviour[self.row])]

    @behaviour.setter
    def behaviour(self, behaviour: Behaviour | str) -> None:
        self.fleet.assign(np.array([self.row]), behaviour)

    def import_price_eur_per_mwh(self, hours: float = HORIZON_H) -> Floats:
        """What its household expects to pay in each step of the coming hours, with the network tariff and taxes."""
        return np.array(self.fleet.households.prices.ahead(hours)[0, self.fleet.household.item(self.row)])


DEVICE_TABLES: dict[str, type["DeviceSettings"]] = {}
"""The tables that a group of households may hold, by key."""
FLEETS: dict[type[Member], type["DeviceFleet"]] = {}


class DeviceSettings(VaryingSettings):
    """A device's table. A subclass with a `table` name is known to every scenario."""

    table: ClassVar[str]
    """The name of its table in a group of households."""
    agent_class: ClassVar[type[Device]]
    """The device that it describes."""
    agents_a_household: ClassVar[int] = 1
    """How many agents it adds to a household, for the estimate of a run's memory."""
    slot: ClassVar[str | None] = None
    """A household has at most one of the devices that name the same slot."""
    goes_with: ClassVar[str | None] = None
    """Another table or slot, whose owners are the first to have this device."""

    share: float = key(1.0, "Share of the group's households that have it.", "share", ge=0, le=1)
    behaviour: str | None = key(None, "passive, manual, price_responsive or your own. The household's if left out.")
    price_eur: float | None = key(
        None, "What one costs its home. With `life_years`, it gives payback and NPV.", "EUR", ge=0
    )
    life_years: float | None = key(None, "How long it lasts.", "years", gt=0, le=200)

    def goes_first_with(self) -> str | None:
        """A table within that slot, whose owners come before the others."""
        return None

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        if "table" in vars(cls):
            DEVICE_TABLES[cls.table] = cls

    @classmethod
    def build(cls, households: Households, cohorts: list[Cohort]) -> list["DeviceFleet"]:
        """Make the agents of all groups that have this table. By default, in the fleet of its `agent_class`."""
        if cls.agent_class not in FLEETS:
            raise InputError(f"{cls.table}: no DeviceFleet has agent_class = {cls.agent_class.__name__}. Define one.")
        return [FLEETS[cls.agent_class](households, cls.table, cohorts)]

    @field_validator("behaviour")
    @classmethod
    def _known_behaviour(cls, name: str | None) -> str | None:
        if name is not None:
            find(cls.agent_class, name)
        return name


class FleetPart:
    """What a behaviour or a contract adds to a fleet's step. Each method does nothing by default."""

    def planned(self, step: int) -> None:
        """Once the fleet has planned."""

    def acting(self, step: int) -> None:
        """Once all signals have come, before the fleet acts."""

    def acted(self, step: int) -> None:
        """Once all fleets have acted."""


class DeviceFleet(Fleet, ABC):
    """All devices of one kind. A subclass names its `agent_class`, draws its columns, and says what they can do."""

    load_column: ClassVar[str]
    """The column of the hourly table that counts their energy. Its name ends in `_kwh`."""
    plan_phase: ClassVar[Phase] = Phase.PLANS
    """The phase in which they plan. Batteries have a later one than loads."""
    plan_order: ClassVar[Order] = Order.NORMAL
    """Where in that phase they plan. Devices that can best give way plan last."""
    is_divisible: ClassVar[bool] = True
    """Whether it can take any power between its limits."""
    is_noticed: ClassVar[bool] = True
    """Whether its owners mind when it is moved."""
    hourly_only: ClassVar[bool | None] = None
    """A class of your own runs in quarter-hours only if it says False: its physics must use `model.step_h`."""

    def __init_subclass__(cls) -> None:
        if "agent_class" in vars(cls):
            FLEETS[cls.agent_class] = cls

    def __init__(self, households: Households, name: str, cohorts: list[Cohort]) -> None:
        super().__init__(households.model, name, cohorts)
        self.model.admit(type(self), f"The device {name}", must_say=True)
        self.households, self.step_h = households, float(self.model.step_h)
        self.household: Ints = np.concatenate([cohort.households for cohort in cohorts])
        self.planned_kw, self.power_kw, self.energy_kwh = (np.zeros(self.size) for _ in range(3))
        self.fleet_parts: list[FleetPart] = []
        self.behaviours: list[Behaviour] = []
        self.behaviour: Ints = np.zeros(self.size, np.int64)
        self.groups = Groups(self)
        for index, cohort in enumerate(cohorts):
            with blaming(f"households.{cohort.group}.{name}"):
                behaviour = cohort.settings.behaviour or cohort.group_settings.behaviour
                self.assign(self.rows[self.cohort == index], behaviour)
        self._offered: list[Share] = []
        self._uncapped_kw: Floats | None = None
        households.devices[name] = self
        self.use = self.load_column.removesuffix("_kwh")
        """What it is for. Fleets of one use share an address, and a column of the hourly table."""
        self.model.post.listen(name, ControlSignal, self._obey)
        self.model.post.listen(DEVICES, Enquiry, self._tell_power)

    def prepare(self, step: int) -> None:
        """Take in what the step brings, before anything is decided."""

    @abstractmethod
    def limits_kw(self) -> tuple[Floats, Floats]:
        """The least and the most that each can physically take in the coming step."""

    @abstractmethod
    def advance(self, power_kw: Floats, step: int) -> None:
        """Live through the step at this power."""

    @abstractmethod
    def rating_kw(self) -> tuple[Floats, Floats]:
        """The most that each can ever take, and give."""

    def typical_kw(self, rows: Ints, day: MarketDay) -> Floats:
        """The rows' summed standard profile for a market day. Without one, suppliers learn it from the meters."""
        return np.zeros(len(day))

    def tolerated_kw(self, rows: Ints) -> tuple[Floats, Floats]:
        """The range within which the rows follow a signal without harm to their owners."""
        least, most = self.limits_kw()
        return least[rows], most[rows]

    def outcomes(self) -> dict[str, Floats]:
        """What the run has cost each besides money, and what it has left in store; see `results.md`."""
        return {}

    def follow(self, rows: Ints, asked_kw: Floats) -> Floats:
        """The power with which the rows answer a signal."""
        least, most = self.tolerated_kw(rows)
        planned = self.planned_kw[rows]
        return np.minimum(np.maximum(asked_kw, np.minimum(least, planned)), np.maximum(most, planned))

    def plain_flexibility(self, rows: Ints) -> tuple[Flexibility, Flexibility]:
        """The room of devices that have no plan beyond the step: they make up for a shift in the next hour."""
        return both_ways(*self._shifts(rows))

    def _shifts(self, rows: Ints, lead: Ints | None = None) -> tuple[Floats, Floats, Floats]:
        """All the tolerated room, made up for in one step so many ahead, or else evenly over the next hour."""
        spread = self.model.calendar.steps_an_hour if lead is None else 1
        lead = np.ones(len(rows), np.int64) if lead is None else lead
        least, most = np.array(self.tolerated_kw(rows), np.float64)
        return shifts(self.planned_kw[rows], least, most, self.import_price(rows), lead, spread)

    def plain_ahead_kw(self, rows: Ints) -> Floats:
        """Rows by the steps of the planning horizon: the power to expect of devices that have no plan."""
        return np.zeros((len(rows), self.model.calendar.horizon))

    def plain_soon_kw(self, rows: Ints, steps: int) -> Floats:
        """Rows by the first few steps: devices that have no plan expect to go on as they do."""
        return np.repeat(self.planned_kw[rows, None], steps, axis=1)

    def lasting_room_kw(self, rows: Ints, soon_kw: Floats) -> tuple[Floats | float, Floats | float]:
        """How much less, and more, than this power the rows' stores let them take in every one of its steps."""
        return np.inf, np.inf

    def prices(self, rows: Ints, hours: float = HORIZON_H) -> Prices:
        """Rows by steps: what power costs, given the rest of their homes. It has the fields of `tiers.TERMS`."""
        return self.households.outlook.prices(self.name, self.household[rows], hours).view(np.recarray)

    def import_price(self, rows: Ints) -> Floats:
        """Rows by the steps of the planning horizon, in EUR/MWh."""
        return self.households.import_price_eur_per_mwh(self.household[rows])

    def shift_limit_eur_per_mwh(self, rows: Ints) -> Floats:
        """Up to what cost the rows offer to shift; 0 for those that make no offers."""
        return self.households.max_shift_cost_eur_per_mwh[self.household[rows]]

    def min_saving_eur_per_mwh(self, rows: Ints) -> Floats:
        """The least saving for which the rows' owners let them leave what a passive device would do."""
        return self.households.min_saving_eur_per_mwh[self.household[rows]]

    def assign(self, rows: Ints, behaviour: Behaviour | str) -> None:
        """Give these rows a behaviour: an instance, or the name of one."""
        if isinstance(behaviour, str):
            kind = find(self.agent_class, behaviour)
            behaviour = next((known for known in self.behaviours if type(known) is kind), None) or kind()
        if behaviour not in self.behaviours:
            self.model.admit(type(behaviour), f"The behaviour {behaviour.name}")
            self.behaviours.append(behaviour)
        self.behaviour[rows] = self.behaviours.index(behaviour)
        self.news[rows] += 1
        self.households.outlook.is_read |= behaviour.name != "passive"
        self.regroup()

    def tell_of_arrival(self, rows: Ints) -> None:
        """These rows have a new job. Where it takes room under a fuse or a peak, their homes' devices plan anew too."""
        self.news[rows] += 1
        if (homes := self.households).outlook.has_limits:
            homes.news[self.household[rows]] += homes.outlook.is_limited[self.household[rows]]

    def regroup(self) -> None:
        """Called when behaviours, members or devices have come or gone."""
        self.groups = Groups(self)

    def disconnect(self, row: int) -> None:
        """Make a row take and give nothing from the coming step on."""
        super().disconnect(row)
        self.regroup()

    def enrolled_with(self, aggregator: str) -> Ints:
        """The rows whose households are that aggregator's members."""
        place = self.households.aggregators.index(aggregator)
        return np.flatnonzero((self.households.aggregator[self.household] == place) & self.connected)

    def passive_members(self, aggregator: str) -> Ints:
        """That aggregator's rows whose load without steering can be told, because they make no plans of their own."""
        rows = self.enrolled_with(aggregator)
        passive = self.behaves_as("passive")[rows]
        if not passive.all():
            self.model.note_once(f"{aggregator} can schedule passive heating and cars only, and left the others alone.")
        return np.asarray(rows[passive])

    def _tell_power(self, enquiry: Enquiry) -> None:
        """To the DSO: what they are about to take, after any signal."""
        rows = self.rows[self.connected]
        self.model.post.send(
            Offer(self.name, enquiry.sender, rows, self.household[rows], self.power_kw[rows], use=self.use)
        )

    def plan_step(self, step: int) -> None:
        """Let the behaviours decide, and hold their wishes to what the devices and their homes allow."""
        self.prepare(step)
        outlook, wanted_kw = self.households.outlook, np.empty(self.size)
        for behaviour, rows in self.groups.by_behaviour:
            wanted_kw[rows] = behaviour.decide(self, rows)
        if math.isnan(wanted_kw.dot(wanted_kw)):
            culprit = self.behaviours[self.behaviour[np.argmax(np.isnan(wanted_kw))]]
            raise ValueError(f"{type(culprit).__name__} gave no number for {self.name} in hour {self.model.hour}.")
        wanted_kw = self.amended_kw(wanted_kw)
        for behaviour, rows in self.groups.by_behaviour:
            if behaviour.is_manual and len(alert := rows[self.households.attention.is_alert(self.household[rows])]):
                wanted_kw[alert] = np.minimum(wanted_kw[alert], self.tolerated_kw(alert)[0])
        if outlook.has_limits:
            free_kw, room_kw = outlook.room_for_kw(self.name, self.household)
            wanted_kw = np.minimum(wanted_kw, np.maximum(self.without_rebound_kw(), free_kw))
            room_kw = self.usable_kw(room_kw)
            wanted_kw = np.where(
                self.feasible_kw(wanted_kw) > room_kw, room_kw if self.is_divisible else 0.0, wanted_kw
            )
        if outlook.limits_export and self.use != "pv" and wanted_kw.min() < 0:
            wanted_kw = np.maximum(wanted_kw, -outlook.room_to_give_kw(self.household))
        self.planned_kw, self.power_kw = self._adopt(self.feasible_kw(wanted_kw), self.households.planned_kw)
        for behaviour, rows in self.groups.followed if outlook.is_read and self.plan_phase is Phase.PLANS else ():
            outlook.enter(self.household[rows], *self._shown_kw(behaviour, rows), self.name)
        for part in self.fleet_parts:
            part.planned(step)

    @compiled_method
    def _adopt(self, power_kw: Floats, homes_kw: Floats) -> tuple[Floats, Floats]:
        for row in range(self.size):
            power_kw[row] *= self.connected[row]
            homes_kw[self.household[row]] += power_kw[row]
        return power_kw, power_kw.copy()

    def send_offers(self, step: int) -> None:
        """Tell each aggregator how far its members' devices can move in the coming step."""
        self._offered = self.groups.offering
        for share in self._offered:
            self.model.post.send(offer_of(self, share))

    def _shown_kw(self, behaviour: Behaviour, rows: Ints) -> tuple[Floats, Floats]:
        """To their homes' other devices: the plans by steps, and the power in the coming one."""
        return np.asarray(behaviour.ahead_kw(self, rows)), self.planned_kw[rows]

    def amended_kw(self, wanted_kw: Floats) -> Floats:
        """What the devices make of their behaviours' wishes, once a step and before any limit."""
        return wanted_kw

    def usable_kw(self, room_kw: Floats) -> Floats:
        """The part of the room under their homes' fuses that the devices can use."""
        return room_kw

    def without_rebound_kw(self) -> Floats:
        """For those that do not plan: the power that they need if they make up for no signal yet. Infinite if unknown.

        What they want beyond that waits for a time when it sets no new peak.
        """
        return np.full(self.size, np.inf)

    def behaves_as(self, name: str) -> Bools:
        """Whose behaviour has this name."""
        return np.array([behaviour.name == name for behaviour in self.behaviours])[self.behaviour]

    def plans_ahead(self) -> Bools:
        """Whose behaviour plans against its home's whole bill."""
        return self.groups.plans_ahead

    def feasible_kw(self, wanted_kw: Floats) -> Floats:
        """The nearest power that each can physically take."""
        least, most = self.limits_kw()
        return np.minimum(np.maximum(wanted_kw, least), most)

    def with_export_losses(self, rows: Ints, up: Flexibility, down: Flexibility) -> tuple[Flexibility, Flexibility]:
        """Add to the offers' costs the power from panels or a battery that a shift turns from own use into export."""
        return priced_with_export_losses(self.households, self.household[rows], up, down)

    def _obey(self, signal: ControlSignal) -> None:
        if signal.sender == DSO:  # a cap comes before any plan or signal, and no household overrides it
            self._uncapped_kw = self.power_kw.copy()
            self.power_kw[signal.rows] = signal.power_kw
            return
        homes = self.household[signal.rows]
        enrolled = self.households.aggregator[homes] == self.households.aggregators.index(signal.sender)
        willing = enrolled & self.connected[signal.rows] & ~self.households.overrides(homes)
        rows = signal.rows[willing]
        self.steer(rows, self.follow(rows, signal.power_kw[willing]))

    def steer(self, rows: Ints, power_kw: Floats) -> None:
        """Leave the plan for this power, as far as that keeps the homes under their fuses and paid peaks."""
        if (outlook := self.households.outlook).has_limits or outlook.limits_export:
            now_kw = self.power_kw[rows]
            power_kw = now_kw + outlook.allow(self.household[rows], power_kw - now_kw, self.is_divisible)
        self.power_kw[rows] = power_kw

    def live_step(self, step: int) -> None:
        """Act at the power that plans and signals have left, and put that on the meters."""
        for part in self.fleet_parts:
            part.acting(step)
        self.advance(self.power_kw, step)
        energy_kwh = self.power_kw * self.model.step_h
        self.energy_kwh += energy_kwh
        self.households.meter(self.load_column, self.household, energy_kwh)
        if self._uncapped_kw is not None:
            # A cap can undo a signal, but an aggregator is neither paid nor answerable for what it takes off the plan.
            steered_range_kw = np.sort([self.planned_kw, self._uncapped_kw], axis=0)
            energy_kwh, self._uncapped_kw = np.clip(self.power_kw, *steered_range_kw) * self.model.step_h, None
        for share in self._offered:
            self.model.post.send(MeterReading(self.name, share.aggregator, share.rows, energy_kwh[share.rows]))

    def close_step(self, step: int) -> None:
        """Once all fleets have acted: report on what was agreed beyond the step."""
        for part in self.fleet_parts:
            part.acted(step)
