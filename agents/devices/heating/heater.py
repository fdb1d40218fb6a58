"""A heating system in its building: what direct heaters and heat pumps share."""

from copy import copy
from functools import cached_property
from typing import Any, Self

import numpy as np

from agents.behaviour import Behaviour
from agents.devices.device import Device, DeviceFleet
from agents.devices.heating.building import (
    AIR_K_PER_KW,
    LIMIT_KH,
    Setback,
    heated_temperatures_c,
    next_temperatures_c,
    repayment_k,
    spare_kh,
    step_coefficients,
    thermostat_rebound,
    thermostat_temperatures_c,
)
from agents.fleet import Cohort, Column
from agents.households.homes import Households
from agents.planning.solving import PlanningIntervals
from environment.clock import MarketDay, Order
from environment.compiled import also_compiled, compiled_method
from environment.messages import Flexibility, both_ways
from environment.units import HORIZON_H, KWH_PER_MWH, NEGLIGIBLE_KW, Bools, Floats, Ints

BLOCK_H = 12
RATING_POINT_C = 7.0
"""The outdoor temperature at which data sheets state COP and capacity (EN 14511)."""
_NOTICEABLE_K = 1e-6


@also_compiled
def electricity_kw(heat_kw: Any, cop: Any, compressor_kw: Any) -> Any:
    """The power that gives this heat: the compressor's first, then resistive."""
    pumped_kw = np.minimum(heat_kw, compressor_kw)
    return pumped_kw / cop + heat_kw - pumped_kw


@also_compiled
def heat_kw(power_kw: Any, cop: Any, compressor_kw: Any) -> Any:
    """The inverse of `electricity_kw`."""
    pumping_kw = np.minimum(power_kw, compressor_kw / cop)
    return pumping_kw * cop + power_kw - pumping_kw


@also_compiled
def _reaching_kw(rise_k: Any, k_per_kw: Any, cop: Any, compressor_kw: Any) -> Any:
    return electricity_kw(np.maximum(rise_k, 0.0) / k_per_kw, cop, compressor_kw)


@also_compiled
def _noticed(kelvin: float) -> float:
    return kelvin if kelvin > _NOTICEABLE_K else 0.0


class Heater(Device):
    """A home's electric space heating, with the temperatures of the building that it heats."""

    fleet: "HeatingFleet"
    indoor_c = Column[float]()
    """The temperature of the indoor air."""
    mass_c = Column[float]()
    """The temperature of the building's mass."""
    setpoint_c = Column[float]()
    """The temperature that the thermostat is set to."""
    comfort_band_k = Column[float]()
    """How far from the set-point is still comfortable."""
    loss_w_per_k = Column[float]()
    """The building's steady heat loss."""
    time_constant_h = Column[float]()
    """The building's heat capacity over its heat loss."""
    discomfort_eur_per_degree_hour = Column[float]()
    """What the household minds being off its thermostat's temperature."""
    cold_degree_hours = Column[float]()
    """The degree-hours that the house has spent below its comfort band so far."""

    def power_to_reach_kw(self, indoor_c: float) -> float:
        """The power that ends the coming step at this temperature, whether or not it has that much."""
        return float(self.fleet.power_to_reach_kw(np.array([self.row]), np.array([indoor_c]))[0])


class HeatingFleet(DeviceFleet):
    load_column = "heating_kwh"
    plan_order = Order.LAST
    # A radiator is a heat pump whose COP is 1 in any weather.
    capacity_kw: Floats
    capacity_fall_per_k: Floats
    rated_cop: Floats
    cop_fall_per_k: Floats
    backup_kw: Floats

    def __init__(self, households: Households, name: str, cohorts: list[Cohort]) -> None:
        super().__init__(households, name, cohorts)
        households.levies.is_heated[self.household] = True
        houses = [cohort.group_settings.building for cohort in cohorts]
        self.mean_rules = sorted({house.mean_blocks for house in houses})
        self.mean_rule: Ints = self.by_cohort([self.mean_rules.index(house.mean_blocks) for house in houses])
        self.keeps_account: Bools = self.by_cohort([house.mean_blocks == "account" for house in houses])
        self.two_capacities: Bools = self.by_cohort([house.model == "two_capacity" for house in houses])
        self.airing: Bools = self.by_cohort([house.airing for house in houses])
        self.gains: Bools = self.by_cohort([house.gains for house in houses])
        self.loss_w_per_k = self.draw("loss_w_per_k", "building")
        self.time_constant_h = self.draw("time_constant_h", "building")
        self.air_capacity_share = self.draw("air_capacity_share", "building")
        self.mass_coupling = self.draw("mass_coupling", "building")
        self.mass_loss_share = self.draw("mass_loss_share", "building")
        self.setpoint_c = self.draw("setpoint_c", "building")
        self.comfort_band_k = self.draw("comfort_band_k", "building")
        self.internal_gain_w = self.draw("internal_gain_w", "building")
        self.solar_aperture_m2 = self.draw("solar_aperture_m2", "building")
        self.discomfort_eur_per_degree_hour = self.draw("discomfort_eur_per_degree_hour", "building")
        self.setback, self._real_rows = Setback(self), self.rows

        # The run starts in the steady state of its first step.
        below_k = np.maximum(self.setpoint_c - self.model.data["temperature"].values[0], 0.0)
        self.indoor_c = self.setpoint_c.copy()
        self.mass_c = self.indoor_c - self.two_capacities * below_k * self.mass_loss_share / self.mass_coupling
        self._first_heat_kwh = self.heat_kwh(self.rows, self.indoor_c, self.mass_c)
        self.over_thermostat_k = np.zeros((self.size, 2))
        """How much warmer the air and the mass are than a plain thermostat would have left them."""
        self.account_kh, self._discomfort_eur, self._lowered_k = np.zeros((3, self.size))
        self.drift_c, self._mass_drift_c, self.thermostat_c, self._thermostat_mass_c = np.zeros((4, self.size))
        """Where each would end the coming step without heat, and where the thermostat's house does."""
        self.coldest_by_account_c = np.full(self.size, -np.inf)
        """The lowest temperature at which each can end the coming step without overdrawing its account."""
        calendar = self.model.calendar
        self.intervals = PlanningIntervals(calendar)
        self.block: Ints = calendar.lived_day * 2 + calendar.local_hour // BLOCK_H
        """For each step of the run, the half of the local day that it lies in."""
        self.block_surplus_kh = np.zeros(self.size)
        """Degree-hours above the set-point in the block's hours so far."""
        self.cold_degree_hours, self.hot_degree_hours, self.mean_shortfall_degree_hours = np.zeros((3, self.size))
        self._indoor_sum_c = np.zeros(self.size)
        self.model.hourly.declare("indoor_temperature_c")

    @compiled_method
    def performance(self, rows: Ints, outdoor_c: Floats) -> tuple[Floats, Floats]:
        """Rows by the given temperatures: the COP, and the most heat at that COP. Both fall in a straight line."""
        cop, compressor_kw = np.empty((len(rows), len(outdoor_c))), np.empty((len(rows), len(outdoor_c)))
        for place, row in enumerate(rows):
            for step in range(len(outdoor_c)):
                colder_k = RATING_POINT_C - outdoor_c[step]
                cop[place, step] = max(self.rated_cop[row] - self.cop_fall_per_k[row] * colder_k, 1.0)
                share = min(max(1 - self.capacity_fall_per_k[row] * colder_k, 0.0), 1.0)
                compressor_kw[place, step] = self.capacity_kw[row] * share
        return cop, compressor_kw

    @cached_property
    def thermal_by_kind(self) -> Floats:
        """Houses by the kinds of `intervals` by the 6 coefficients of `building.step_coefficients`."""
        house = self.loss_w_per_k / 1000, self.time_constant_h, self.two_capacities
        shape = self.air_capacity_share, self.mass_coupling, self.mass_loss_share
        return np.stack([step_coefficients(*house, *shape, each).T for each in self.intervals.kinds_h], axis=1)

    @cached_property
    def thermal(self) -> Floats:
        """The thermal coefficients by houses, for one step of the run."""
        return np.ascontiguousarray(self.thermal_by_kind[:, 0].T)

    @cached_property
    def _usual_rebound(self) -> Floats:
        return thermostat_rebound(self.thermal, self.model.step_h)

    @cached_property
    def opens_at_c(self) -> Floats:
        return np.where(self.airing, self.setpoint_c + self.comfort_band_k, np.inf)

    def changed(self) -> None:
        for derived in ("thermal_by_kind", "thermal", "_usual_rebound", "opens_at_c"):
            vars(self).pop(derived, None)

    def forecast(self, start: int, hours: float) -> Floats:
        """The temperature and the radiation by steps. A run whose houses have no gains does without the latter."""
        weather, outdoor_c = self.model.weather, self.model.weather.temperature_c(start, hours)
        has_gains = np.count_nonzero(self.gains)
        return np.array([outdoor_c, weather.radiation_w_per_m2(start, hours) if has_gains else 0 * outdoor_c])

    @compiled_method
    def gain_kw(self, rows: Ints, radiation_w_per_m2: Floats) -> Floats:
        """Rows by the given sunshine: the heat from the sun, people and appliances."""
        gain_kw = np.empty((len(rows), len(radiation_w_per_m2)))
        for place, row in enumerate(rows):
            for step, radiation in enumerate(radiation_w_per_m2):
                gain_w = self.solar_aperture_m2[row] * radiation + self.internal_gain_w[row]
                gain_kw[place, step] = gain_w * self.gains[row] / 1000
        return gain_kw

    def aims_c(self, rows: Ints, start: int, steps: int) -> Floats:
        """Rows by steps: the set-point, less any set-back."""
        return self.setpoint_c[rows, None] - self.setback.lowered_k(self._real_rows[rows], start, steps)

    @property
    def aim_c(self) -> Floats:
        """What each thermostat aims at in the coming step."""
        return self.setpoint_c - self._lowered_k

    def copy_of(self, rows: Ints) -> Self:
        """A fleet of copies of these houses, which may stand more than once. Nobody meters or steers it."""
        twins = copy(self)
        twins.changed()
        columns = {name: each for name, each in vars(twins).items() if isinstance(each, np.ndarray) and name != "block"}
        vars(twins).update({name: each[rows] for name, each in columns.items()})
        twins.size, twins.rows = len(rows), np.arange(len(rows))
        twins.regroup()
        return twins

    def prepare(self, now: int) -> None:
        weather = self.model.weather
        radiation = weather.present("radiation") if np.count_nonzero(self.gains) else 0.0
        self.meet(now, weather.present("temperature"), radiation)

    def meet(self, step: int, outdoor_c: float, radiation_w_per_m2: float) -> None:
        """Enter a step in this weather."""
        self.outdoor_c, self._lowered_k = outdoor_c, self.setback.lowered_k(self._real_rows, step, 1).ravel()
        self.windows_shut: Bools = np.zeros(self.size, bool)
        """Who has agreed to store heat in this step, even above the comfort band."""
        cop, compressor_kw = self.performance(self.rows, np.array([outdoor_c]))
        self.cop, self.compressor_kw = cop.ravel(), compressor_kw.ravel()
        self._free_heat_kw = self.gain_kw(self.rows, np.array([radiation_w_per_m2])).ravel()
        self._drift(self.aim_c)

    @compiled_method
    def _drift(self, aim_c: Floats) -> None:
        for row in range(self.size):
            thermal, weather = self.thermal[:, row], (self.outdoor_c, self._free_heat_kw[row])
            drift_c = next_temperatures_c(thermal, self.indoor_c[row], self.mass_c[row], *weather)
            heater = aim_c[row], self.compressor_kw[row] + self.backup_kw[row], self.outdoor_c, self.opens_at_c[row]
            usual_c = thermostat_temperatures_c(thermal, drift_c, self.over_thermostat_k[row], *heater)
            self.drift_c[row], self._mass_drift_c[row] = drift_c
            self.thermostat_c[row], self._thermostat_mass_c[row] = usual_c
            if self.keeps_account[row]:
                self.coldest_by_account_c[row] = usual_c[0] - spare_kh(self.account_kh[row]) / self.step_h

    def amended_kw(self, wanted_kw: Floats) -> Floats:
        """A behaviour that does not plan is taken for a thermostat at the temperature that it asks for.

        So only signals draw on its account, and the house makes up for them by aiming a little higher.
        """
        if np.count_nonzero(plans := self.plans_ahead()) < self.size:
            self._repay(plans, aim_c := self.aim_c, wanted_kw := wanted_kw.copy())
            self._drift(aim_c)
        return wanted_kw

    @compiled_method
    def _repay(self, plans: Bools, aim_c: Floats, wanted_kw: Floats) -> None:
        for row in range(self.size):
            if plans[row]:
                continue
            drift_c, k_per_kw = self.drift_c[row], self.thermal[AIR_K_PER_KW, row]
            asked_c = drift_c + k_per_kw * heat_kw(wanted_kw[row], self.cop[row], self.compressor_kw[row])
            aim_c[row] = asked_c if wanted_kw[row] > 0 else min(drift_c, aim_c[row])
            higher_k = repayment_k(self.account_kh[row], self.comfort_band_k[row]) * self.keeps_account[row]
            if higher_k > 0:
                rise_k = aim_c[row] + higher_k - drift_c
                wanted_kw[row] = _reaching_kw(rise_k, k_per_kw, self.cop[row], self.compressor_kw[row])

    def without_rebound_kw(self) -> Floats:
        """What the thermostat's house takes, or more if comfort needs it."""
        air_k, mass_k = self.over_thermostat_k.T
        left_k = next_temperatures_c(self.thermal, air_k, mass_k, 0.0, 0.0)[0]
        usual_kw = self.power_to_reach_kw(self.rows, self.thermostat_c + left_k)
        return np.where(self.plans_ahead(), np.inf, np.maximum(usual_kw, self.tolerated_kw(self.rows)[0]))

    @compiled_method
    def power_to_reach_kw(self, rows: Ints, indoor_c: Floats) -> Floats:
        power_kw = indoor_c - self.drift_c[rows]
        for place, row in enumerate(rows):
            pump = self.cop[row], self.compressor_kw[row]
            power_kw[place] = _reaching_kw(power_kw[place], self.thermal[AIR_K_PER_KW, row], *pump)
        return power_kw

    def limits_kw(self) -> tuple[Floats, Floats]:
        return np.zeros(self.size), self.compressor_kw / self.cop + self.backup_kw

    @compiled_method
    def tolerated_kw(self, rows: Ints) -> tuple[Floats, Floats]:
        limits_kw = np.empty((2, len(rows)))
        for place, row in enumerate(rows):
            pump, band_k = (self.cop[row], self.compressor_kw[row]), self.comfort_band_k[row]
            coldest_c = max(self.setpoint_c[row] - self._lowered_k[row] - band_k, self.coldest_by_account_c[row])
            for end, limit_c in enumerate((coldest_c, self.setpoint_c[row] + band_k)):
                power_kw = _reaching_kw(limit_c - self.drift_c[row], self.thermal[AIR_K_PER_KW, row], *pump)
                limits_kw[end, place] = min(power_kw, pump[1] / pump[0] + self.backup_kw[row])
        return limits_kw[0], limits_kw[1]

    @compiled_method
    def lasting_room_kw(self, rows: Ints, soon_kw: Floats) -> tuple[Floats, Floats]:
        """Within the comfort band and the account, if the weather stays as it is."""
        less_kw, more_kw = np.empty(len(rows)), np.empty(len(rows))
        for place, row in enumerate(rows):
            thermal, cop, aim_c = self.thermal[:, row], self.cop[row], self.setpoint_c[row] - self._lowered_k[row]
            state_c, left_kh = (self.indoor_c[row], self.mass_c[row]), spare_kh(self.account_kh[row])
            rise_k, rise_kh = (0.0, 0.0), 0.0  # for a kW more in each step
            for power_kw in soon_kw[place]:
                given_kw = self._free_heat_kw[row] + heat_kw(power_kw, cop, self.compressor_kw[row])
                state_c = next_temperatures_c(thermal, state_c[0], state_c[1], self.outdoor_c, given_kw)
                rise_k = next_temperatures_c(thermal, rise_k[0], rise_k[1], 0.0, cop)
                rise_kh, left_kh = rise_kh + rise_k[0] * self.step_h, left_kh + (state_c[0] - aim_c) * self.step_h
            band_k, above_k = self.comfort_band_k[row], state_c[0] - aim_c
            by_account_kw = left_kh / rise_kh if self.keeps_account[row] else np.inf
            less_kw[place] = min((band_k + above_k) / rise_k[0], by_account_kw)
            more_kw[place] = (band_k - above_k) / rise_k[0]
        return less_kw, more_kw

    def plain_flexibility(self, rows: Ints) -> tuple[Flexibility, Flexibility]:
        """Heat put in early leaks while it waits to be needed, and only the rest comes back.

        The leak is the excess temperature's share of the heat need at the top of the band, which is all of it in
        summer, and at least what the excess loses in one step.
        """
        self._price_shifts(rows, self.import_price(rows), *(room := self._shifts(rows)))
        return both_ways(*room)

    @compiled_method
    def _price_shifts(self, rows: Ints, price: Floats, power_kw: Floats, cost: Floats, rebound: Floats) -> None:
        for place, row in enumerate(rows):
            pump, planned_kw = (self.cop[row], self.compressor_kw[row]), self.planned_kw[row]
            loss_kw_per_k, band_k = self.loss_w_per_k[row] / 1000, self.comfort_band_k[row]
            need_k = max(self.setpoint_c[row] - self.outdoor_c - self._free_heat_kw[row] / loss_kw_per_k, 0.0)
            leaked = loss_kw_per_k * band_k / pump[0] / power_kw[1, place] if power_kw[1, place] else 0.0
            kept = min(need_k / (need_k + band_k) if need_k else 0.0, max(1 - leaked, 0.0))
            steady_kw = min(max(need_k - self._lowered_k[row], 0.0) * loss_kw_per_k, pump[1] + self.backup_kw[row])
            minded = self.keeps_account[row] * self.discomfort_eur_per_degree_hour[row] * pump[0] * KWH_PER_MWH
            k_per_kw = self.thermal[AIR_K_PER_KW, row]
            for way, sign in enumerate((-1, 1)):
                moved_kw = heat_kw(planned_kw + sign * power_kw[way, place], *pump) - heat_kw(planned_kw, *pump)
                # The rebound comes on top of that of earlier signals the same way, which is in the plan.
                usual_kw, later = sign * min(sign * steady_kw, sign * heat_kw(planned_kw, *pump)), 0.0
                for lead in range(price.shape[1]):
                    share = rebound[way, place, lead] * (kept if way else 1.0)
                    share = self._usual_rebound[row, lead] if self.keeps_account[row] and not way else share
                    if moved_kw and share:  # near a heat pump's capacity, its heat comes back from the backup
                        back_kw = electricity_kw(usual_kw, *pump) - electricity_kw(usual_kw - moved_kw * share, *pump)
                        share = back_kw / (sign * power_kw[way, place])
                    rebound[way, place, lead], later = share, later + share * price[place, lead]
                # A cut is minded twice: as cold now, and as the warmth that repays it. Heat leaks only while the
                # house is too warm, so the leak tells for how many degree-hours.
                degrees = max(k_per_kw, (1 - kept) / loss_kw_per_k) if way else 2 * k_per_kw
                cost[way, place] = max(sign * (price[place, 0] - later) + minded * degrees, 0.0)

    def plain_ahead_kw(self, rows: Ints) -> Floats:
        return self.steady_kw(rows, self.model.now, HORIZON_H)

    def advance(self, power_kw: Floats, now: int) -> None:
        self.warm(power_kw, now)
        heated = np.count_nonzero(self.households.levies.is_heated)
        self.model.hourly.add("indoor_temperature_c", self.indoor_c.sum() / heated)

    def warm(self, power_kw: Floats, now: int) -> None:
        """Live through the step, and record nothing."""
        self.indoor_c, self.mass_c = self._live(power_kw, self.block.item(now + 1) != self.block.item(now))

    @compiled_method
    def _live(self, power_kw: Floats, ends_block: bool) -> tuple[Floats, Floats]:
        """Count the step in the account and in its block. A shortfall is one against the house's own rule."""
        air_c, mass_c, step_h = np.empty(self.size), np.empty(self.size), self.step_h
        for row in range(self.size):
            given_kw = heat_kw(power_kw[row], self.cop[row], self.compressor_kw[row])
            airing = self.outdoor_c, np.inf if self.windows_shut[row] else self.opens_at_c[row]
            drift_c = self.drift_c[row], self._mass_drift_c[row]
            air_c[row], mass_c[row] = heated_temperatures_c(self.thermal[:, row], drift_c, given_kw, *airing)
            above_k, band_k = air_c[row] - self.setpoint_c[row] + self._lowered_k[row], self.comfort_band_k[row]
            self.cold_degree_hours[row] += _noticed(-above_k - band_k) * step_h
            self.hot_degree_hours[row] += _noticed(air_c[row] - self.setpoint_c[row] - band_k) * step_h
            self.over_thermostat_k[row, 0] = over_k = air_c[row] - self.thermostat_c[row]
            self.over_thermostat_k[row, 1] = mass_c[row] - self._thermostat_mass_c[row]
            self.block_surplus_kh[row] += above_k * step_h
            short_kh = -self.block_surplus_kh[row] * ends_block
            short_kh = -over_k * step_h - spare_kh(self.account_kh[row]) if self.keeps_account[row] else short_kh
            self.mean_shortfall_degree_hours[row] += _noticed(short_kh)
            self.block_surplus_kh[row] *= not ends_block
            if _noticed(abs(over_k)):
                self.account_kh[row] = min(self.account_kh[row] + over_k * step_h, LIMIT_KH)
                self._discomfort_eur[row] += self.discomfort_eur_per_degree_hour[row] * abs(over_k) * step_h
            self._indoor_sum_c[row] += air_c[row]
            self.news[row] += abs(power_kw[row] - self.planned_kw[row]) > NEGLIGIBLE_KW
        return air_c, mass_c

    def rating_kw(self) -> tuple[Floats, Floats]:
        cop, compressor_kw = self.performance(self.rows, np.arange(-40.0, 21.0, 10.0))
        return (compressor_kw / cop).max(axis=1) + self.backup_kw, np.zeros(self.size)

    def steady_kw(self, rows: Ints, start: int, hours: float) -> Floats:
        """Rows by steps: the power that would hold the set-point in the forecast weather, as far as there is any."""
        outdoor_c, radiation = self.forecast(start, hours)
        cop, compressor_kw = self.performance(rows, outdoor_c)
        loss_kw = self.loss_w_per_k[rows, None] / 1000 * (self.aims_c(rows, start, len(outdoor_c)) - outdoor_c)
        needed_kw = np.maximum(loss_kw - self.gain_kw(rows, radiation), 0.0)
        given_kw = np.minimum(needed_kw, compressor_kw + self.backup_kw[rows, None])
        return np.asarray(electricity_kw(given_kw, cop, compressor_kw))

    def typical_kw(self, rows: Ints, day: MarketDay) -> Floats:
        return np.asarray(self.steady_kw(rows, day.start, day.length_h).sum(axis=0))

    def outcomes(self) -> dict[str, Floats]:
        return {
            "mean_indoor_c": self._indoor_sum_c / max(self.model.now, 1),
            "cold_degree_hours": self.cold_degree_hours,
            "hot_degree_hours": self.hot_degree_hours,
            "mean_shortfall_degree_hours": self.mean_shortfall_degree_hours,
            "heating_discomfort_eur": self._discomfort_eur,
            "heat_left_kwh": self.heat_kwh(self.rows, self.indoor_c, self.mass_c) - self._first_heat_kwh,
        }

    def heat_kwh(self, rows: Ints, air_k: Floats, mass_k: Floats) -> Floats:
        """The heat that warms the rows' air and mass by so much."""
        mean_k = np.where(self.two_capacities[rows], mass_k + self.air_capacity_share[rows] * (air_k - mass_k), air_k)
        return self.loss_w_per_k[rows] / 1000 * self.time_constant_h[rows] * mean_k


class Thermostat(Behaviour, name="passive", device=Heater):
    """Ends each step at the set-point less any set-back, if it can."""

    def decide(self, fleet: HeatingFleet, rows: Ints) -> Floats:
        return fleet.power_to_reach_kw(rows, fleet.aim_c[rows])
