"""A home battery: its physics, and its behaviours that sell no reserve."""

from typing import Any, Literal

import numpy as np

from agents.behaviour import Behaviour
from agents.bounds import Stores, power_for_change_kw, stored_change_kwh
from agents.devices.device import Device, DeviceFleet, DeviceSettings
from agents.devices.planners import StorePlanner
from agents.devices.pv import expected_sun_kw
from agents.fleet import Cohort, Column
from agents.households.homes import Households
from agents.planning.store import STORE
from agents.planning.tiers import Prices
from environment.clock import MarketDay, Phase
from environment.compiled import compiled_method
from environment.forecasts import ISSUED_EVERY_H, FadingProfile
from environment.markets.capacity import Tender
from environment.messages import Enquiry, Flexibility, Offer, both_ways, nothing
from environment.schema.distributions import Varying, varying
from environment.schema.settings import key
from environment.units import HORIZON_H, KWH_PER_MWH, Floats, Ints, ratio

ThresholdRule = Literal["last_year", "first_day"]


class Battery(Device):
    """A stationary battery behind a household's meter. Its power is positive when it charges."""

    fleet: "Batteries"
    capacity_kwh = Column[float]()
    """The energy that it holds when full."""
    max_power_kw = Column[float]()
    """The most that it can take or give."""
    efficiency = Column[float]()
    """Its efficiency each way."""
    min_soc = Column[float]()
    """Its lowest state of charge, as a share of its capacity."""
    max_soc = Column[float]()
    """Its highest state of charge, as a share of its capacity."""
    wear_eur_per_mwh = Column[float]()
    """The cost of wear for energy through its terminals, each way."""
    stored_kwh = Column[float]()
    """The energy that it holds now."""
    wear_eur = Column[float]()
    """The cost of its wear so far."""
    site_load_kw = Column[float]()
    """Its household's net load in the coming step, without the battery."""
    threshold_share = Column[float]()
    """For peak shaving: a month's first threshold, as a share of the peak without the battery."""
    peak_safety_factor = Column[float]()
    """For `peak_and_reserve`: the energy set aside for a peak, over the forecast need."""
    first_reserve_hour = Column[float]()
    """For `peak_and_reserve`: the first hour of the run that it may sell."""
    reserve_kw = Column[float]()
    """The part of the last step's power that the frequency drew."""


class AttachedBehaviour(Behaviour):
    """A battery behaviour that acts outside the hourly `decide` too."""

    def join(self, fleet: "Batteries") -> None:
        """Called whenever it is given to some batteries, which may be before their columns are drawn."""


class BatterySettings(DeviceSettings):
    """A battery behind the meter."""

    table = "battery"
    agent_class = Battery

    capacity_kwh: Varying = varying(10.0, "Energy when full.", "kWh", 0, 1e6)
    power_kw: Varying = varying(5.0, "Most power at the terminals, either way.", "kW", 0, 1e6)
    efficiency: Varying = varying(0.95, "Efficiency each way.", "share", 0.1, 1)
    min_soc: Varying = varying(0.1, "Lowest state of charge.", "share", 0, 1)
    max_soc: Varying = varying(0.9, "Highest state of charge.", "share", 0, 1)
    initial_soc: Varying = varying(0.5, "State of charge at the start, held within the limits.", "share", 0, 1)
    wear_eur_per_mwh: Varying = varying(20.0, "Wear for energy through the terminals, each way.", "EUR/MWh", 0, 1000)
    standby_w: Varying = varying(10.0, "What its electronics take from the home at all times.", "W", 0, 1e6)
    fade_per_year: float = key(
        0.015, "Capacity lost with age, in the business case and over `years`.", "share", ge=0, le=1
    )
    fade_per_cycle: float = key(4e-5, "The same for each full cycle.", "share", ge=0, le=1)
    threshold_share: Varying = varying(
        0.9, "Peak shaving: a month's first threshold, over the peak that `threshold_from` names.", "", 0, 2
    )
    threshold_from: ThresholdRule = key(
        "last_year",
        "Peak shaving: the same month's peak a year earlier, or the peak forecast for the month's first day.",
    )
    peak_safety_factor: Varying = varying(
        1.0, "peak_and_reserve: the energy set aside for a peak, over the forecast need.", "", 0, 10
    )
    first_reserve_hour: Varying = varying(
        {"choice": [0.0, 1.0]},
        "peak_and_reserve: the first hour of the run that it may sell. With one value, the fleet rests in step.",
        "h",
        0,
        8784,
    )
    offers_before_fr: bool = key(
        False, "peak_and_reserve: whether it offers cover even where activation could cut its own next FR hour short."
    )


class Batteries(DeviceFleet):
    agent_class = Battery
    rating_columns = ("max_power_kw",)
    load_column = "battery_kwh"
    plan_phase = Phase.STORAGE_PLANS
    is_noticed = False

    def __init__(self, households: Households, name: str, cohorts: list[Cohort]) -> None:
        self.controller: Any = None
        """What the behaviours that shave peaks and sell reserve share; None while no battery has one."""
        super().__init__(households, name, cohorts)
        self.capacity_kwh = self.draw("capacity_kwh")
        self.max_power_kw = self.draw("power_kw")
        self.efficiency = self.draw("efficiency")
        self.min_soc, self.max_soc = self.draw("min_soc"), self.draw("max_soc")
        self.require(self.min_soc <= self.max_soc, "min_soc is above max_soc. Lower it.")
        self.wear_eur_per_mwh = self.draw("wear_eur_per_mwh")
        self.threshold_share = self.draw("threshold_share")
        self.threshold_from_first_day = self.by_cohort(
            [cohort.settings.threshold_from == "first_day" for cohort in cohorts]
        )
        self.peak_safety_factor = self.draw("peak_safety_factor")
        self.first_reserve_hour = self.draw("first_reserve_hour")
        self.offers_before_fr = self.by_cohort([cohort.settings.offers_before_fr for cohort in cohorts])
        self.stored_kwh = self.capacity_kwh * np.clip(self.draw("initial_soc"), self.min_soc, self.max_soc)
        households.can_export[self.household] = True
        households.outlook.expect_export(self.household)
        self.standby_kw, self._cycled_kwh = self.draw("standby_w") / 1000 * (self.max_power_kw > 0), np.zeros(self.size)
        households.standby_kw[self.household] += self.standby_kw
        self._first_kwh = self.stored_kwh.copy()
        self.wear_eur, self.site_load_kw = np.zeros(self.size), np.zeros(self.size)
        self.both_ways_kw = np.zeros(self.size)
        """Mean power that flows both in and out within this step, on top of the net power, as reserve does."""
        self.reserve_kw = np.zeros(self.size)
        self.uncommitted_kw = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        """The least and the most power in the coming step that leave its reserve whole."""
        self.model.post.listen(name, Tender, self._take_tender)
        self.model.post.listen(name, Enquiry, self._offer_stores)

    def _take_tender(self, tender: Tender) -> None:
        if self.controller is None:
            self.assign(self.rows[:0], "co_optimised")  # which makes the controller
        self.controller.take_tender(tender)

    def bid_capacity(self, day: MarketDay) -> None:
        """At a gate: schedule the next day, and answer the aggregators' tenders."""
        if self.controller:
            self.controller.schedule(day)

    def _offer_stores(self, enquiry: Enquiry) -> None:
        """The dispatched batteries, whose costs assume the worst: all charging is imported, all discharging exported.

        Homes at a fixed price are left out: they would pay for the charging, and not gain by its timing.
        """
        homes, rows = self.households, self.enrolled_with(enquiry.sender)
        rows = rows[(~homes.contracts.fixed[self.household] & self.behaves_as("dispatched"))[rows]]
        spot, wear = self.model.prices.spot(self.model.now, HORIZON_H), self.wear_eur_per_mwh[rows]
        fees = spot - homes.export_price_eur_per_mwh(self.household[rows]), self.import_price(rows) - spot
        up, down = (
            Flexibility(self.max_power_kw[rows], np.maximum(wear + fee.mean(axis=1), 0.0), nothing()) for fee in fees
        )
        down_kwh, up_kwh = (room[rows] for room in self.room_kwh())
        stores = Stores(up_kwh - down_kwh, -down_kwh, self.efficiency[rows])
        plans = np.zeros((len(rows), enquiry.hours))
        self.model.post.send(
            Offer(self.name, enquiry.sender, rows, self.household[rows], plans, up, down, bounds=stores)
        )

    def assign(self, rows: Ints, behaviour: Behaviour | str) -> None:
        super().assign(rows, behaviour)
        for known in self.behaviours:
            if isinstance(known, AttachedBehaviour):
                known.join(self)

    def resize(self, capacity_kwh: Floats, power_kw: Floats) -> None:
        """Before the run: give each battery another size, at the state of charge that was drawn for it."""
        self.capacity_kwh[:], self.max_power_kw[:] = capacity_kwh, power_kw
        self.stored_kwh = capacity_kwh * np.clip(
            self.parameters[f"{self.name}_initial_soc"], self.min_soc, self.max_soc
        )
        self._first_kwh = self.stored_kwh.copy()

    def room_kwh(self) -> tuple[Floats, Floats]:
        """How far the content can fall (negative) and rise."""
        least, most = self.capacity_kwh * self.min_soc, self.capacity_kwh * self.max_soc
        return np.minimum(least - self.stored_kwh, 0.0), np.maximum(most - self.stored_kwh, 0.0)

    def fade(self, lost_share: Floats) -> None:
        """Before the run: take this much of each one's capacity."""
        for column in (self.capacity_kwh, self.stored_kwh, self._first_kwh):
            column *= 1 - lost_share

    def disconnect(self, row: int) -> None:
        self.households.standby_kw[self.household[row]] -= self.standby_kw[row]
        self.standby_kw[row] = 0.0
        super().disconnect(row)

    def prepare(self, step: int) -> None:
        self.site_load_kw = self.households.planned_kw[self.household]
        self.both_ways_kw[:] = self.reserve_kw[:] = self.planned_kw[:] = 0.0
        self.uncommitted_kw[0][:], self.uncommitted_kw[1][:] = -np.inf, np.inf

    @compiled_method
    def limits_kw(self) -> tuple[Floats, Floats]:
        limits_kw = np.empty((2, self.size))
        for row in range(self.size):
            for end, (sign, soc) in enumerate(((-1, self.min_soc[row]), (1, self.max_soc[row]))):
                room_kwh = self.capacity_kwh[row] * soc - self.stored_kwh[row]
                room_kw = sign * power_for_change_kw(room_kwh, self.efficiency[row], self.step_h)
                limits_kw[end, row] = sign * min(max(room_kw, 0.0), self.max_power_kw[row])
        return limits_kw[0], limits_kw[1]

    def tolerated_kw(self, rows: Ints) -> tuple[Floats, Floats]:
        """Offers and signals both stop here, so neither can reach what is committed to reserve."""
        least, most = super().tolerated_kw(rows)
        planned = self.planned_kw[rows]
        least, most = np.maximum(least, self.uncommitted_kw[0][rows]), np.minimum(most, self.uncommitted_kw[1][rows])
        return np.minimum(least, planned), np.maximum(most, planned)

    def lasting_room_kw(self, rows: Ints, soon_kw: Floats) -> tuple[Floats, Floats]:
        span_h, mean_kw = soon_kw.shape[1] * self.model.step_h, soon_kw.mean(axis=1)
        least, most = (power_for_change_kw(room[rows], self.efficiency[rows], span_h) for room in self.room_kwh())
        return mean_kw - least, most - mean_kw

    def advance(self, power_kw: Floats, step: int) -> None:
        power_kw = power_kw + self.reserve_kw
        charge_kw = np.maximum(power_kw, 0.0) + self.both_ways_kw
        discharge_kw = np.maximum(-power_kw, 0.0) + self.both_ways_kw
        self.stored_kwh += stored_change_kwh(charge_kw, discharge_kw, self.efficiency, self.step_h)
        self._cycled_kwh += (charge_kw + discharge_kw) * (self.step_h / 2)
        self.energy_kwh += (standby_kwh := self.standby_kw * self.step_h)
        self.households.meter(self.load_column, self.household, standby_kwh)
        self.wear_eur += (charge_kw + discharge_kw) * self.step_h * self.wear_eur_per_mwh / KWH_PER_MWH

    def cycle_cost_eur_per_mwh(self, rows: Ints) -> Floats:
        """The cost of a move at its worst: a whole extra cycle, bought at import and sold at export."""
        bought = self.import_price(rows).mean(axis=1)
        sold = self.households.export_price_eur_per_mwh(self.household[rows]).mean(axis=1)
        return np.asarray(np.maximum(bought / self.efficiency[rows] ** 2 - sold, 0.0) + 2 * self.wear_eur_per_mwh[rows])

    def plain_flexibility(self, rows: Ints) -> tuple[Flexibility, Flexibility]:
        power_kw, cost, rebound = self._shifts(rows)
        cost[:] = self.cycle_cost_eur_per_mwh(rows)
        return both_ways(power_kw, cost, rebound)

    def with_export_losses(self, rows: Ints, up: Flexibility, down: Flexibility) -> tuple[Flexibility, Flexibility]:
        """A battery's costs already tell import from export."""
        return up, down

    def typical_kw(self, rows: Ints, day: MarketDay) -> Floats:
        return np.full(len(day), self.standby_kw[rows].sum())

    def rating_kw(self) -> tuple[Floats, Floats]:
        return self.max_power_kw, self.max_power_kw

    def outcomes(self) -> dict[str, Floats]:
        use = {"battery_wear_eur": self.wear_eur, "battery_cycles": ratio(self._cycled_kwh, self.capacity_kwh)}
        return use | {"battery_left_kwh": self.stored_kwh - self._first_kwh}


class SelfConsumption(Behaviour, name="passive", device=Battery):
    """Stores the household's surplus, and covers its load."""

    def decide(self, fleet: Batteries, rows: Ints) -> Floats:
        return -fleet.site_load_kw[rows]


class Dispatched(Behaviour, name="dispatched", device=Battery):
    """Has no plan of its own, and rests until its aggregator signals."""

    def decide(self, fleet: Batteries, rows: Ints) -> Floats:
        return np.zeros(len(rows))


_LEARNING_RATE = 0.25
_TIE_BREAK_EUR_PER_MWH = 1e-4
_STOCK_SHARE = 0.25
_HOURS_BETWEEN_SHORTFALLS = 30.0
"""Longer than the horizon, so that nothing is imported just to be kept."""
_HOURS_BETWEEN_PEAKS = 720.0


class LeastCostStorage(StorePlanner, name="price_responsive", device=Battery):
    """Expects each step's load to be as on recent days, and the sun as forecast.

    What is left at the end is valued at the cheapest way to charge before it. Forecasts err, so it likes to
    keep a safety stock wherever an empty battery would mean importing what the sun gives cheaply, or a new peak.
    """

    pieces, bytes_a_plan = 32, 7_000
    horizon_h = HORIZON_H + ISSUED_EVERY_H - 1
    """So that it sees a whole day ahead for as long as it keeps its plan."""

    def begin(self, fleet: Batteries) -> None:
        super().begin(fleet)
        slots = fleet.model.calendar.local_step
        self._load_kw = FadingProfile(slots, fleet.size, _LEARNING_RATE, guess_days=np.inf)
        """Each battery's household's load, without sun and battery."""
        usual_kw = fleet.households.usual_base_kw(fleet.household)
        self._load_kw.values[:] = np.roll(usual_kw.T, slots[fleet.model.now], axis=0)

    def plan(self, fleet: Batteries, rows: Ints) -> Floats:
        now, prices, stores = fleet.model.now, self.prices(fleet, rows, self.horizon_h), np.zeros(len(rows), STORE)
        site_kw, bought, paid_kw = prices["other_kw"], prices["import_eur_per_mwh"], prices["paid_peak_kw"]
        site_kw[:] = self._load_kw.usual(slice(now, now + prices.shape[1]))[:, rows].T
        site_kw -= expected_sun_kw(fleet.households, fleet.household[rows], now, self.horizon_h)
        site_kw[:, 0] = fleet.site_load_kw[rows]
        # No battery holds a peak under the mean load for long.
        np.maximum(paid_kw, site_kw.mean(axis=1, keepdims=True), out=paid_kw)
        stores["steps"], stores["shift_eur_per_mwh"] = prices.shape[1], fleet.shift_limit_eur_per_mwh(rows)
        stores["takes_kw"] = stores["gives_kw"] = fleet.max_power_kw[rows]
        stores["efficiency"] = fleet.efficiency[rows]
        stores["wear_eur_per_mwh"] = fleet.wear_eur_per_mwh[rows] + fleet.min_saving_eur_per_mwh(rows) / 2
        stores["least_kwh"], stores["most_kwh"] = ((fleet.stored_kwh + room)[rows] for room in fleet.room_kwh())
        stores["stock_kwh"] = stores["least_kwh"] + _STOCK_SHARE * (stores["most_kwh"] - stores["least_kwh"])
        sold = np.where(-site_kw > prices["export_kw"], 0.0, prices["export_eur_per_mwh"])
        cheapest = np.where(site_kw < 0, sold, bought).min(axis=1)
        refill = (cheapest + stores["wear_eur_per_mwh"]) / stores["efficiency"]
        sunshine_gain, fee = np.maximum(bought.min(axis=1) - refill, 0.0), prices["peak_eur_per_mwh"][:, 0]
        stores["stock_worth"] = (sunshine_gain / _HOURS_BETWEEN_SHORTFALLS + fee / _HOURS_BETWEEN_PEAKS) * fleet.step_h
        stores["end_worth"] = refill - _TIE_BREAK_EUR_PER_MWH
        self.plans.solve(rows, stores, prices, threads=fleet.model.threads)
        return paid_kw

    def level_kwh(self, fleet: Batteries, rows: Ints) -> Floats:
        return fleet.stored_kwh[rows]

    def follow(self, fleet: Batteries, rows: Ints, age: Ints, prices: Prices) -> Floats:
        prices["other_kw"][:, 0] = site_kw = fleet.site_load_kw[rows]
        load_kw = site_kw + fleet.households.sun_kw[fleet.household[rows]]
        self._load_kw.correct(now := fleet.model.now, load_kw - self._load_kw.usual(now)[rows], rows)
        return super().follow(fleet, rows, age, prices)
