"""An electric water heater: its tank's heat balance, when people draw from it, and how it is filled.

A tank is known by its mean temperature. Hot water floats on cold, so the tap stays hot until little of it is left.
"""

from functools import cached_property
from typing import Any, Literal

import numpy as np

from agents.behaviour import Behaviour
from agents.devices.device import Device, DeviceFleet, DeviceSettings
from agents.devices.planners import StorePlanner
from agents.fleet import Cohort, Column
from agents.households.homes import Households
from agents.planning.store import STORE
from agents.planning.tiers import Prices, accept_needed_peak, dearest_eur_per_mwh, fuse_room_kw
from environment.clock import MarketDay, Order, Timeline
from environment.compiled import also_compiled, compiled, compiled_method
from environment.messages import Flexibility, both_ways
from environment.schema.distributions import Varying, varying
from environment.schema.settings import key
from environment.streams import Draws
from environment.units import ONE_H, Bools, Floats, Ints

KEPT, K_PER_KW = range(2)
"""The rows of a tank's thermal coefficients."""
ROOM_C = 20.0
RUNS_COLD_C = 25.0
"""The mean of a tank in which a quarter is at 70 degC, and the rest as it came in at 10."""
_KWH_PER_LITRE_K = 1.163e-3
_USUAL_DRAW_KWH = 1.5
"""A shower of about 40 litres."""
_DRAW_LOG_SD = 0.5
_WINTER_SWING = 0.15
"""The water comes in coldest in February."""
# Assumed: use by local hour, on a workday and on a day off.
# fmt: off
_DAYS = np.array([
    [0.55, 0.30, 0.15, 0.10, 0.10, 0.20, 0.70, 1.50, 1.80, 1.60, 1.30, 1.10,
     1.00, 0.90, 0.85, 0.90, 1.10, 1.40, 1.60, 1.70, 1.70, 1.60, 1.40, 1.00],
    [0.70, 0.40, 0.20, 0.12, 0.10, 0.12, 0.25, 0.50, 1.00, 1.60, 1.90, 1.80,
     1.50, 1.25, 1.10, 1.05, 1.15, 1.40, 1.55, 1.60, 1.60, 1.50, 1.30, 1.00],
])
_HYGIENE_OVER_DEAREST = 100.0
_TIE_BREAK_EUR_PER_MWH = 1e-3
"""The worth of an hour with a fuller tank."""


# fmt: on


def usual_use(timeline: Timeline) -> Floats:
    """For each step, over the year's mean."""
    by_hour = _DAYS / _DAYS.mean(axis=1, keepdims=True)
    season = 1 + _WINTER_SWING * np.cos(2 * np.pi * (timeline.day_of_year - 40) / 365.25)
    return np.asarray(by_hour[timeline.day_off.astype(np.int64), timeline.local_hour] * season)


def drawn_kw(usual_kw: Floats, draws: Draws, hour: int) -> Floats:
    """The heat that leaves each tank through its taps in an hour of the run: none, or a lump. Its mean is the usual."""
    chance = -np.expm1(usual_kw * (-ONE_H / _USUAL_DRAW_KWH))
    size_kw = usual_kw / np.maximum(chance, 1e-12) * draws.factor("hot water drawn", hour, _DRAW_LOG_SD)
    return np.asarray(size_kw * (draws.uniform("hot water is drawn", hour) < chance))


def capacity_kwh_per_k(volume_l: Floats) -> Floats:
    """What warms a whole tank by a degree."""
    return volume_l * _KWH_PER_LITRE_K


def step_coefficients(volume_l: Floats, loss_w_per_k: Floats, step_h: float) -> Floats:
    """Two rows, for an exact step: the share of the heat over the room's that is kept, and the rise for a kW."""
    kept = np.exp(-step_h * loss_w_per_k / 1000 / capacity_kwh_per_k(volume_l))
    return np.array([kept, (1 - kept) * 1000 / loss_w_per_k])


@also_compiled
def next_water_c(thermal: Any, water_c: Any, net_kw: Any) -> Any:
    """After a step in which `net_kw` more goes in than is drawn."""
    return ROOM_C + (water_c - ROOM_C) * thermal[KEPT] + net_kw * thermal[K_PER_KW]


@also_compiled
def _reaching_kw(thermal: Any, water_c: Any, drawn_kw: Any, aim_c: Any) -> Any:
    return (aim_c - next_water_c(thermal, water_c, -drawn_kw)) / thermal[K_PER_KW]


@compiled
def thermostat_kw(steps: Floats, water_c: Floats, drawn: Floats, aim_c: Floats, most_kw: Floats) -> Floats:
    """Tanks by steps: the heat that ends each step at its aim, as far as there is power. `steps` is tanks by 2."""
    heat_kw = np.empty(drawn.shape)
    for tank in range(len(water_c)):
        thermal, now_c = steps[tank], water_c[tank]
        for lead in range(drawn.shape[1]):
            drift_c = next_water_c(thermal, now_c, -drawn[tank, lead])
            heat_kw[tank, lead] = min(max(aim_c[tank, lead] - drift_c, 0.0) / thermal[K_PER_KW], most_kw[tank])
            now_c = max(drift_c + heat_kw[tank, lead] * thermal[K_PER_KW], RUNS_COLD_C)
    return heat_kw


class WaterHeater(Device):
    """A hot-water tank with one mean temperature, heated by an element or by the home's heat pump."""

    fleet: "WaterHeaters"
    water_c = Column[float]()
    """The mean temperature in its tank."""
    setpoint_c = Column[float]()
    """The temperature to which its thermostat heats."""
    least_c = Column[float]()
    """Under this temperature it heats, whatever else it is told."""
    volume_l = Column[float]()
    """The tank's volume."""
    drawn_kw = Column[float]()
    """The heat that its household draws in the coming step."""
    cold_water_kwh = Column[float]()
    """The heat that its taps have lacked so far."""


class HotWaterSettings(DeviceSettings):
    """A tank of hot water. It goes first to the homes that have electric heating."""

    table = "hot_water"
    agent_class = WaterHeater
    goes_with = "heating"

    kwh_per_person_day: Varying = varying(2.3, "Heat drawn for each of the group's `persons`.", "kWh", 0, 100)
    volume_l: Varying = varying(200.0, "Size of the tank.", "litres", 5, 1e6)
    power_kw: Varying = varying(2.0, "Most heat into the tank.", "kW", 0, 1e5)
    loss_w_per_k: Varying = varying(1.5, "Standing loss to a room at 20 degC.", "W/K", 0.01, 1e4)
    setpoint_c: Varying = varying(70.0, "The tank's temperature when it is full.", "degC", 30, 95)
    least_c: Varying = varying(55.0, "For hygiene: under this it heats, whatever else it is told.", "degC", 30, 95)
    heated_by: Literal["element", "heat_pump"] = key("element", "Homes without a heat pump use the element anyway.")
    cop: Varying = varying(2.5, "The heat pump's, when it heats the tank. It is the same all year.", "", 1, 10)
    control: Literal["thermostat", "night_timer"] = key(
        "thermostat", "When a passive tank is filled: always, or by night."
    )
    timer_from_hour: Varying = varying(22.0, "When the timer switches on, to the nearest hour.", "local hour", 0, 24)
    timer_until_hour: Varying = varying(7.0, "When it switches off.", "local hour", 0, 24)

    def goes_first_with(self) -> str | None:
        return "heat_pump" if self.heated_by == "heat_pump" else None


class WaterHeaters(DeviceFleet):
    agent_class = WaterHeater
    rating_columns = ("most_heat_kw", "mean_use_kw")
    load_column = "hot_water_kwh"
    plan_order = Order.LATE

    def __init__(self, households: Households, name: str, cohorts: list[Cohort]) -> None:
        super().__init__(households, name, cohorts)
        persons = households.quantile("persons", households.draws.uniform("persons"))[self.household]
        self.parameters["persons"] = persons
        self.mean_use_kw = persons * self.draw("kwh_per_person_day") / 24
        self.volume_l, self.most_heat_kw = self.draw("volume_l"), self.draw("power_kw")
        self.loss_w_per_k = self.draw("loss_w_per_k")
        self.setpoint_c, self.least_c = self.draw("setpoint_c"), self.draw("least_c")
        self.require(self.least_c <= self.setpoint_c, "least_c is above setpoint_c. Lower it.")
        pumps = households.devices.get("heat_pump")
        pumped = self.by_cohort([cohort.settings.heated_by == "heat_pump" for cohort in cohorts])
        self.cop: Floats = np.where(
            pumped & np.isin(self.household, pumps.household if pumps else ()), self.draw("cop"), 1
        )
        timed: Bools = self.by_cohort([cohort.settings.control == "night_timer" for cohort in cohorts])
        self._on_hour, off_hour = (np.floor(self.draw(f"timer_{end}_hour") + 0.5) for end in ("from", "until"))
        self._on_for_h = np.where(timed, (off_hour - self._on_hour - 1) % 24 + 1, 24)
        self.usual_use = usual_use(self.model.calendar)
        self.has_timers = bool(timed.any())
        self.water_c, self._unsteered_c = self.setpoint_c.copy(), self.setpoint_c.copy()
        self.drawn_kw, self.cold_water_kwh = np.zeros(self.size), np.zeros(self.size)

    @cached_property
    def thermal(self) -> Floats:
        """The two rows of `step_coefficients`."""
        return step_coefficients(self.volume_l, self.loss_w_per_k, self.model.step_h)

    def changed(self) -> None:
        vars(self).pop("thermal", None)

    def prepare(self, step: int) -> None:
        hour, part = divmod(step, self.model.calendar.steps_an_hour)
        if not part:
            self.drawn_kw = drawn_kw(self.mean_use_kw * self.usual_use[step], self.draws, hour)
        self.aim_c = self.aims_c(self.rows, slice(step, step + 1)).ravel()
        """Where the thermostat or the timer would have each end the coming step."""

    def aims_c(self, rows: Ints, steps: slice) -> Floats:
        """Rows by steps: the set-point, or the least temperature while a timer is off."""
        hours = self.model.calendar.local_hour[steps]
        if not self.has_timers:
            return self.setpoint_c[rows, None].repeat(len(hours), axis=1)
        since_h = (hours - self._on_hour[rows, None]) % 24
        return np.where(since_h < self._on_for_h[rows, None], self.setpoint_c[rows, None], self.least_c[rows, None])

    def expected_use_kw(self, rows: Ints, steps: int) -> Floats:
        """Rows by steps from the coming one: the heat that is drawn in this hour, and later the usual."""
        now = self.model.now
        use_kw = self.mean_use_kw[rows, None] * self.usual_use[now : now + steps]
        use_kw[:, : self.model.calendar.steps_left_in_hour(now)] = self.drawn_kw[rows, None]
        return np.asarray(use_kw)

    def power_to_reach_kw(self, rows: Ints, aim_c: Floats) -> Floats:
        """The power that ends the coming step at this temperature, whether or not it is possible, or even positive."""
        heat_kw = _reaching_kw(self.thermal.take(rows, axis=1), self.water_c[rows], self.drawn_kw[rows], aim_c)
        return np.asarray(heat_kw / self.cop[rows])

    @compiled_method
    def _possible_kw(self, rows: Ints, aim_c: Floats, from_c: Floats) -> Floats:
        """Both temperatures are the whole fleet's."""
        power_kw = np.empty(len(rows))
        for place, row in enumerate(rows):
            heat_kw = _reaching_kw(self.thermal[:, row], from_c[row], self.drawn_kw[row], aim_c[row])
            power_kw[place] = min(max(heat_kw, 0.0), self.most_heat_kw[row]) / self.cop[row]
        return power_kw

    def limits_kw(self) -> tuple[Floats, Floats]:
        return np.zeros(self.size), self._possible_kw(self.rows, self.setpoint_c, self.water_c)

    def tolerated_kw(self, rows: Ints) -> tuple[Floats, Floats]:
        least_kw = self._possible_kw(rows, self.least_c, self.water_c)
        return least_kw, self._possible_kw(rows, self.setpoint_c, self.water_c)

    def amended_kw(self, wanted_kw: Floats) -> Floats:
        return np.maximum(wanted_kw, self._possible_kw(self.rows, self.least_c, self.water_c))

    def without_rebound_kw(self) -> Floats:
        """What a tank takes that was never steered, or more if hygiene needs it."""
        usual_kw = self.amended_kw(self._possible_kw(self.rows, self.aim_c, self._unsteered_c))
        return np.where(self.behaves_as("passive") | self.behaves_as("manual"), usual_kw, np.inf)

    def thermostat_kw(self, rows: Ints, from_c: Floats, use_kw: Floats, aims_c: Floats) -> Floats:
        """Rows by steps: the power of passive tanks, at this use."""
        steps = np.ascontiguousarray(self.thermal[:, rows].T)
        return thermostat_kw(steps, from_c, use_kw, aims_c, self.most_heat_kw[rows]) / self.cop[rows, None]

    def plain_soon_kw(self, rows: Ints, steps: int) -> Floats:
        aims_c = self.aims_c(rows, slice(self.model.now, self.model.now + steps))
        return self.thermostat_kw(rows, self.water_c[rows], self.expected_use_kw(rows, steps), aims_c)

    def plain_ahead_kw(self, rows: Ints) -> Floats:
        return self.plain_soon_kw(rows, self.model.calendar.horizon)

    def plain_flexibility(self, rows: Ints) -> tuple[Flexibility, Flexibility]:
        """A shift is made up for in the first step in which the tank heats with power to spare."""
        later_kw = self.plain_ahead_kw(rows)[:, 1:]
        lead = 1 + ((later_kw > 0) & (later_kw < (self.most_heat_kw / self.cop)[rows, None])).argmax(axis=1)
        return self.with_standing_loss(rows, *self._shifts(rows, lead))

    def with_standing_loss(
        self, rows: Ints, power_kw: Floats, cost: Floats, rebound: Floats
    ) -> tuple[Flexibility, Flexibility]:
        """Offers both ways. Those to heat sooner are dearer by what that heat leaks until it would have been bought."""
        leaked = np.einsum("ts,s->t", rebound[1], np.arange(float(rebound.shape[2]))) * (1 - self.thermal[KEPT][rows])
        price = self.households.import_price_eur_per_mwh(self.household[rows], self.step_h)[:, 0]
        cost[1] += np.maximum(leaked * price, 0.0)
        return both_ways(power_kw, cost, rebound)

    def lasting_room_kw(self, rows: Ints, soon_kw: Floats) -> tuple[Floats, Floats]:
        thermal, cop, water_c = self.thermal.take(rows, axis=1), self.cop[rows], self.water_c[rows]
        for net_kw in (soon_kw * cop[:, None] - self.expected_use_kw(rows, soon_kw.shape[1])).T:
            water_c = next_water_c(thermal, water_c, net_kw)
        k_per_kw = thermal[K_PER_KW] * cop * soon_kw.shape[1]
        return (water_c - self.least_c[rows]) / k_per_kw, (self.setpoint_c[rows] - water_c) / k_per_kw

    def advance(self, power_kw: Floats, step: int) -> None:
        unsteered_kw = self._possible_kw(self.rows, self.aim_c, self._unsteered_c)
        self._unsteered_c = self._after_step(self._unsteered_c, unsteered_kw)[0]
        self.water_c, lacking_kwh = self._after_step(self.water_c, power_kw)
        self.cold_water_kwh += lacking_kwh

    @compiled_method
    def _after_step(self, from_c: Floats, power_kw: Floats) -> tuple[Floats, Floats]:
        """The tanks' temperatures, and the heat that was wanted from them after they ran cold."""
        water_c, lacking_kwh = np.empty(self.size), np.empty(self.size)
        for row in range(self.size):
            end_c = next_water_c(self.thermal[:, row], from_c[row], power_kw[row] * self.cop[row] - self.drawn_kw[row])
            lacking_kw = min(max((RUNS_COLD_C - end_c) / self.thermal[K_PER_KW, row], 0.0), self.drawn_kw[row])
            water_c[row], lacking_kwh[row] = end_c + lacking_kw * self.thermal[K_PER_KW, row], lacking_kw * self.step_h
        return water_c, lacking_kwh

    def rating_kw(self) -> tuple[Floats, Floats]:
        return self.most_heat_kw / self.cop, np.zeros(self.size)

    def typical_kw(self, rows: Ints, day: MarketDay) -> Floats:
        """The second of two such days at the usual use, since a timer makes up for the day before."""
        use_kw = np.tile(self.mean_use_kw[rows, None] * self.usual_use[day.steps], 2)
        power_kw = self.thermostat_kw(rows, self.setpoint_c[rows], use_kw, np.tile(self.aims_c(rows, day.steps), 2))
        return np.asarray(power_kw[:, len(day) :].sum(axis=0))

    def outcomes(self) -> dict[str, Floats]:
        left_kwh = (self.water_c - self.setpoint_c) * capacity_kwh_per_k(self.volume_l) / self.cop
        lacked = {"cold_water_kwh": self.cold_water_kwh, "unserved_kwh": self.cold_water_kwh / self.cop}
        return lacked | {"tank_left_kwh": left_kwh * self.connected}


class TankThermostat(Behaviour, name="passive", device=WaterHeater):
    """Fills the tank as soon as it can, or as its timer lets it."""

    def decide(self, fleet: WaterHeaters, rows: Ints) -> Floats:
        return fleet.power_to_reach_kw(rows, fleet.aim_c[rows])


def _spent_kwh(fleet: WaterHeaters, rows: Ints, steps: int) -> Floats:
    loss_kw = fleet.loss_w_per_k[rows] / 1000 * (fleet.water_c[rows] - ROOM_C)
    return np.asarray((fleet.expected_use_kw(rows, steps) + loss_kw[:, None]) * (fleet.step_h / fleet.cop[rows, None]))


class CheapestHotWater(StorePlanner, name="price_responsive", device=WaterHeater):
    """Heats where it adds least to its home's bill, between the least temperature and the set-point.

    Its level is in kWh of electricity, counted from full, and what is left at the end is worth the mean price. It takes
    the standing loss as given. A cooler tank loses less, but that is no answer to a price: so at a flat price it heats
    as its thermostat does.
    """

    def level_kwh(self, fleet: WaterHeaters, rows: Ints) -> Floats:
        return fleet.power_to_reach_kw(rows, fleet.setpoint_c[rows]) * -fleet.step_h

    def plan(self, fleet: WaterHeaters, rows: Ints) -> Floats:
        prices, stores, step_h = self.prices(fleet, rows), np.zeros(len(rows), STORE), fleet.step_h
        spent_kwh = _spent_kwh(fleet, rows, prices.shape[1])
        level_kwh, most_kw = self.level_kwh(fleet, rows), (fleet.most_heat_kw / fleet.cop)[rows]
        stores["steps"], stores["shift_eur_per_mwh"] = prices.shape[1], fleet.shift_limit_eur_per_mwh(rows)
        stores["takes_kw"], stores["efficiency"] = most_kw, 1.0
        stores["haste_eur_per_mwh"] = fleet.min_saving_eur_per_mwh(rows)
        stores["stock_kwh"] = level_kwh + fleet.power_to_reach_kw(rows, fleet.least_c[rows]) * step_h
        if fleet.households.outlook.has_peak_fee:
            need_kwh = stores["stock_kwh"] - level_kwh + spent_kwh[:, 1:].sum(axis=1)
            accept_needed_peak(prices, need_kwh, most_kw[:, None], step_h)
        unmet_kwh = np.maximum(spent_kwh - np.minimum(most_kw[:, None], fuse_room_kw(prices)) * step_h, 0.0).sum(axis=1)
        stores["least_kwh"] = np.minimum(stores["stock_kwh"], level_kwh) - unmet_kwh - most_kw * step_h
        stores["stock_worth"] = _HYGIENE_OVER_DEAREST * (dearest_eur_per_mwh(prices) + stores["shift_eur_per_mwh"])
        stores["holding_worth"] = _TIE_BREAK_EUR_PER_MWH * step_h
        stores["end_worth"] = np.maximum(prices["import_eur_per_mwh"].mean(axis=1), 0.0)
        self.plans.solve(rows, stores, prices, spent_kwh, fleet.model.threads)
        return np.asarray(prices["paid_peak_kw"])

    def follow(self, fleet: WaterHeaters, rows: Ints, age: Ints, prices: Prices) -> Floats:
        if fleet.has_timers:  # while a timer is off, it is heating that takes a saving
            is_on = fleet.aim_c[rows] == fleet.setpoint_c[rows]
            self.plans.stores["haste_eur_per_mwh"][rows] = fleet.min_saving_eur_per_mwh(rows) * (2 * is_on - 1)
        power_kw, parts = super().follow(fleet, rows, age, prices), fleet.model.calendar.steps_an_hour
        if parts > 1 and not fleet.model.now % parts:
            self.plans.expect(rows, _spent_kwh(fleet, rows, parts))
        return power_kw

    def flexibility(self, fleet: WaterHeaters, rows: Ints) -> tuple[Flexibility, Flexibility]:
        return fleet.with_standing_loss(rows, *self.plans.offers(rows, fleet.model.calendar.horizon))
