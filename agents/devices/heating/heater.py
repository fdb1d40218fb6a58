"""A heating system in its building: what direct heaters and heat pumps share."""

from functools import cached_property

import numpy as np

from agents.behaviour import Behaviour
from agents.devices.device import Device, DeviceFleet
from agents.devices.heating.building import (
    AIR_K_PER_KW,
    Setback,
    heated_temperatures_c,
    next_account_kh,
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
from environment.messages import Flexibility
from environment.units import HORIZON_H, KWH_PER_MWH, Bools, Floats, Ints, ratio

BLOCK_H = 12
RATING_POINT_C = 7.0
"""The outdoor temperature at which data sheets state COP and capacity (EN 14511)."""
_NOTICEABLE_K = 1e-6


def electricity_kw(heat_kw: Floats, cop: Floats, compressor_kw: Floats) -> Floats:
    """The power that gives this heat: the compressor's first, then resistive."""
    pumped_kw = np.minimum(heat_kw, compressor_kw)
    return pumped_kw / cop + heat_kw - pumped_kw


def heat_kw(power_kw: Floats, cop: Floats, compressor_kw: Floats) -> Floats:
    """The inverse of `electricity_kw`."""
    pumping_kw = np.minimum(power_kw, compressor_kw / cop)
    return pumping_kw * cop + power_kw - pumping_kw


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
        rules = self.by_cohort([house.mean_blocks for house in houses])
        self.mean_rules: dict[str, Bools] = {str(rule): rules == rule for rule in np.unique(rules)}
        """For each value of `mean_blocks`, who has it."""
        self.keeps_account: Bools = rules == "account"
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
        self.setback = Setback(self)

        # The run starts in the steady state of its first step.
        below_k = np.maximum(self.setpoint_c - self.model.data["temperature"].values[0], 0.0)
        self.indoor_c = self.setpoint_c.copy()
        self.mass_c = self.indoor_c - self.two_capacities * below_k * self.mass_loss_share / self.mass_coupling
        self._first_heat_kwh = self.heat_kwh(self.rows, self.indoor_c, self.mass_c)
        self.over_thermostat_k = np.zeros((self.size, 2))
        """How much warmer the air and the mass are than a plain thermostat would have left them."""
        self.account_kh, self._discomfort_eur = np.zeros(self.size), np.zeros(self.size)
        calendar = self.model.calendar
        self.intervals = PlanningIntervals(calendar)
        self.block: Ints = calendar.local_day * 2 + calendar.local_hour // BLOCK_H
        """For each step of the run, the half of the local day that it lies in."""
        self.block_surplus_kh = np.zeros(self.size)
        """Degree-hours above the set-point in the block's hours so far."""
        self.cold_degree_hours, self.hot_degree_hours, self.mean_shortfall_degree_hours, self._indoor_sum_c = (
            np.zeros(self.size) for _ in range(4)
        )
        self.model.hourly.declare("indoor_temperature_c")

    def performance(self, rows: Ints, outdoor_c: Floats) -> tuple[Floats, Floats]:
        """Rows by the given temperatures: the COP, and the most heat at that COP. Both fall in a straight line."""
        colder_k = RATING_POINT_C - outdoor_c
        cop = np.maximum(self.rated_cop[rows, None] - self.cop_fall_per_k[rows, None] * colder_k, 1.0)
        share = np.minimum(np.maximum(1 - self.capacity_fall_per_k[rows, None] * colder_k, 0.0), 1.0)
        return cop, self.capacity_kw[rows, None] * share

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
    def _rebound(self) -> Floats:
        return thermostat_rebound(self.thermal, self.model.step_h)

    @cached_property
    def _plans(self) -> Bools:
        """Whose behaviour plans against the account by itself."""
        return self.plans_ahead()

    def assign(self, rows: Ints, behaviour: Behaviour | str) -> None:
        super().assign(rows, behaviour)
        vars(self).pop("_plans", None)

    @cached_property
    def opens_at_c(self) -> Floats:
        return np.where(self.airing, self.setpoint_c + self.comfort_band_k, np.inf)

    def changed(self) -> None:
        for derived in ("thermal_by_kind", "thermal", "_rebound", "opens_at_c"):
            vars(self).pop(derived, None)

    def gain_kw(self, rows: Ints, start: int, hours: float, in_intervals: bool = False) -> Floats:
        """Rows by steps, or by the horizon's intervals: the expected heat from the sun, people and appliances."""
        if self.gains.any():
            radiation = self.model.weather.radiation_w_per_m2(start, hours)
        else:
            radiation = np.zeros(self.model.calendar.steps_in(hours))
        sun_w = self.solar_aperture_m2[rows, None] * (self.intervals.mean(radiation) if in_intervals else radiation)
        return (sun_w + self.internal_gain_w[rows, None]) * (self.gains[rows, None] / 1000)

    def aims_c(self, rows: Ints, start: int, hours: float) -> Floats:
        """Rows by steps: the set-point, less any set-back."""
        return self.setpoint_c[rows, None] - self.setback.lowered_k(rows, start, self.model.calendar.steps_in(hours))

    @property
    def aim_c(self) -> Floats:
        """What each thermostat aims at in the coming step."""
        return self.setpoint_c - self._lowered_k

    def prepare(self, now: int) -> None:
        self._lowered_k = self.setback.lowered_k(self.rows, now, 1)[:, 0]
        outdoor_c = self.model.weather.temperature_c(now, self.model.step_h)
        self.outdoor_c = float(outdoor_c[0])
        self.windows_shut: Bools = np.zeros(self.size, bool)
        """Who has agreed to store heat in this step, even above the comfort band."""
        self.cop, self.compressor_kw = (values[:, 0] for values in self.performance(self.rows, outdoor_c))
        gain_kw = self.gain_kw(self.rows, now, self.model.step_h)[:, 0]
        self.drift_c, self._mass_drift_c = next_temperatures_c(
            self.thermal, self.indoor_c, self.mass_c, self.outdoor_c, gain_kw
        )
        vars(self).pop("_thermostat_c", None)

    @cached_property
    def _thermostat_c(self) -> tuple[Floats, Floats]:
        """Where the thermostat's house ends the coming step. Until the behaviours decide, it aims as it is set."""
        return self._thermostat_after_c(self.aim_c)

    def _thermostat_after_c(self, aim_c: Floats) -> tuple[Floats, Floats]:
        drift_c, most_kw = (self.drift_c, self._mass_drift_c), self.compressor_kw + self.backup_kw
        weather = self.outdoor_c, self.opens_at_c
        return thermostat_temperatures_c(self.thermal, drift_c, self.over_thermostat_k, aim_c, most_kw, *weather)

    def amended_kw(self, wanted_kw: Floats) -> Floats:
        """A behaviour that does not plan is taken for a thermostat at the temperature that it asks for.

        So only signals draw on its account, and the house makes up for them by aiming a little higher.
        """
        asked_c = self.drift_c + self.thermal[AIR_K_PER_KW] * heat_kw(wanted_kw, self.cop, self.compressor_kw)
        aim_c = np.where(wanted_kw > 0, asked_c, np.minimum(self.drift_c, self.aim_c))
        aim_c = np.where(self._plans, self.aim_c, aim_c)
        self._thermostat_c = self._thermostat_after_c(aim_c)
        higher_k = repayment_k(self.account_kh, self.comfort_band_k) * (self.keeps_account & ~self._plans)
        if not higher_k.any():
            return wanted_kw
        return np.where(higher_k > 0, self.power_to_reach_kw(self.rows, aim_c + higher_k), wanted_kw)

    def without_rebound_kw(self) -> Floats:
        """What the thermostat's house takes, or more if comfort needs it."""
        air_k, mass_k = self.over_thermostat_k.T
        left_k = next_temperatures_c(self.thermal, air_k, mass_k, 0.0, 0.0)[0]
        usual_kw = self.power_to_reach_kw(self.rows, self._thermostat_c[0] + left_k)
        return np.where(self._plans, np.inf, np.maximum(usual_kw, self.tolerated_kw(self.rows)[0]))

    def power_to_reach_kw(self, rows: Ints, indoor_c: Floats) -> Floats:
        needed_kw = np.maximum(indoor_c - self.drift_c[rows], 0.0) / self.thermal[AIR_K_PER_KW][rows]
        return electricity_kw(needed_kw, self.cop[rows], self.compressor_kw[rows])

    def limits_kw(self) -> tuple[Floats, Floats]:
        return np.zeros(self.size), self.compressor_kw / self.cop + self.backup_kw

    def tolerated_kw(self, rows: Ints) -> tuple[Floats, Floats]:
        most_kw, setpoint_c, band_k = self.limits_kw()[1][rows], self.setpoint_c[rows], self.comfort_band_k[rows]
        limits_c = np.maximum(self.aim_c[rows] - band_k, self.coldest_by_account_c(rows)), setpoint_c + band_k
        least, most = (np.minimum(self.power_to_reach_kw(rows, limit_c), most_kw) for limit_c in limits_c)
        return least, most

    def lasting_room_kw(self, rows: Ints, soon_kw: Floats) -> tuple[Floats, Floats]:
        """Within the comfort band and the account, if the weather stays as it is."""
        thermal, step_h, cop = self.thermal[:, rows], self.model.step_h, self.cop[rows]
        gain_kw, setpoint_c = self.gain_kw(rows, self.model.now, step_h)[:, 0], self.aim_c[rows]
        state_c, left_kh = (self.indoor_c[rows], self.mass_c[rows]), spare_kh(self.account_kh[rows])
        rise_k, rise_kh = (0.0, 0.0), 0.0  # for a kW more in each step
        for power_kw in soon_kw.T:
            given_kw = gain_kw + heat_kw(power_kw, cop, self.compressor_kw[rows])
            state_c = next_temperatures_c(thermal, *state_c, self.outdoor_c, given_kw)
            rise_k = next_temperatures_c(thermal, *rise_k, 0.0, cop)
            rise_kh, left_kh = rise_kh + rise_k[0] * step_h, left_kh + (state_c[0] - setpoint_c) * step_h
        band_k, above_k = self.comfort_band_k[rows], state_c[0] - setpoint_c
        by_account_kw = np.where(self.keeps_account[rows], left_kh / rise_kh, np.inf)
        return np.minimum((band_k + above_k) / rise_k[0], by_account_kw), (band_k - above_k) / rise_k[0]

    def coldest_by_account_c(self, rows: Ints) -> Floats:
        """The lowest temperature at which the rows can end the coming step without overdrawing their accounts."""
        coldest_c = self._thermostat_c[0][rows] - spare_kh(self.account_kh[rows]) / self.model.step_h
        return np.where(self.keeps_account[rows], coldest_c, -np.inf)

    def temperatures_after_c(self, power_kw: Floats, opens_at_c: Floats) -> tuple[Floats, Floats]:
        """Where the air and the mass of all houses would end the coming step at this power."""
        drift_c, given_kw = (self.drift_c, self._mass_drift_c), heat_kw(power_kw, self.cop, self.compressor_kw)
        return heated_temperatures_c(self.thermal, drift_c, given_kw, self.outdoor_c, opens_at_c)

    def plain_flexibility(self, rows: Ints) -> tuple[Flexibility, Flexibility]:
        """Heat put in early leaks while it waits to be needed, and only the rest comes back.

        The leak is the excess temperature's share of the heat need at the top of the band, which is all of it in
        summer, and at least what the excess loses in one step.
        """
        up, down = super().plain_flexibility(rows)
        gain_k = self.gain_kw(rows, self.model.now, self.model.step_h)[:, 0] * 1000 / self.loss_w_per_k[rows]
        need_k, band_k = np.maximum(self.setpoint_c[rows] - self.outdoor_c - gain_k, 0.0), self.comfort_band_k[rows]
        leak_kw = self.loss_w_per_k[rows] / 1000 * band_k / self.cop[rows]
        kept = np.minimum(ratio(need_k, need_k + band_k), np.maximum(1 - ratio(leak_kw, down.power_kw), 0.0))
        price, by_account = self.import_price(rows), self.keeps_account[rows]
        degrees_per_mwh = self.thermal[AIR_K_PER_KW][rows] * self.cop[rows] * KWH_PER_MWH
        leaked_degrees_per_mwh = (1 - kept) * self.cop[rows] * KWH_PER_MWH * 1000 / self.loss_w_per_k[rows]
        minded = by_account * self.discomfort_eur_per_degree_hour[rows]
        rebound = np.where(by_account[:, None], self._rebound[rows], up.rebound)
        steady_kw = self.steady_kw(rows, self.model.now, self.model.step_h)
        rebound = self._as_power(rows, steady_kw, -up.power_kw, rebound)
        returned = self._as_power(rows, steady_kw, down.power_kw, down.rebound * kept[:, None])
        # A cut is minded twice: as cold now, and as the warmth that repays it.
        up_cost = np.maximum((rebound * price).sum(axis=1) - price[:, 0] + 2 * minded * degrees_per_mwh, 0.0)
        # Heat leaks only while the house is too warm, so the leak tells for how many degree-hours.
        warmth = minded * np.maximum(degrees_per_mwh, leaked_degrees_per_mwh)
        down_cost = np.maximum(price[:, 0] - (returned * price).sum(axis=1) + warmth, 0.0)
        return Flexibility(up.power_kw, up_cost, rebound), Flexibility(down.power_kw, down_cost, returned)

    def _as_power(self, rows: Ints, steady_kw: Floats, change_kw: Floats, heat_shares: Floats) -> Floats:
        """The rebound of a change of power, from the shares of its heat that come back in each step.

        The two differ near a heat pump's capacity, where heat that the compressor gave comes back from the backup.
        """
        pump, planned_kw = (self.cop[rows, None], self.compressor_kw[rows, None]), self.planned_kw[rows, None]
        moved_kw = heat_kw(planned_kw + change_kw[:, None], *pump) - heat_kw(planned_kw, *pump)
        # The rebound comes on top of that of earlier signals the same way, which is in the plan.
        steady_kw = np.where(moved_kw < 0, np.maximum(steady_kw, planned_kw), np.minimum(steady_kw, planned_kw))
        later_kw = electricity_kw(heat_kw(steady_kw, *pump) - moved_kw * heat_shares, *pump)
        return np.divide(steady_kw - later_kw, change_kw[:, None], out=heat_shares.copy(), where=moved_kw != 0)

    def plain_ahead_kw(self, rows: Ints) -> Floats:
        return self.steady_kw(rows, self.model.now, HORIZON_H)

    def advance(self, power_kw: Floats, now: int) -> None:
        opens_at_c = np.where(self.windows_shut, np.inf, self.opens_at_c)
        self.indoor_c, self.mass_c = self.temperatures_after_c(power_kw, opens_at_c)

        above_k = self.indoor_c - self.aim_c
        outside_k = np.maximum(-above_k, self.indoor_c - self.setpoint_c) - self.comfort_band_k
        if outside_k.max() > _NOTICEABLE_K:
            outside_kh = np.where(outside_k > _NOTICEABLE_K, outside_k * self.model.step_h, 0.0)
            self.cold_degree_hours += np.where(above_k < 0, outside_kh, 0.0)
            self.hot_degree_hours += np.where(above_k > 0, outside_kh, 0.0)
        self._hold_mean(above_k, now)
        self._indoor_sum_c += self.indoor_c
        heated = sum(fleet.size for fleet in self.households.devices.values() if isinstance(fleet, HeatingFleet))
        self.model.hourly.add("indoor_temperature_c", self.indoor_c.sum() / heated)

    def _hold_mean(self, above_k: Floats, now: int) -> None:
        """Count the step in the account and in its block. A shortfall is one against the house's own rule."""
        over_k = self.over_thermostat_k
        over_k[:, 0], over_k[:, 1] = self.indoor_c - self._thermostat_c[0], self.mass_c - self._thermostat_c[1]
        if np.abs(over_k).max() > _NOTICEABLE_K:
            overdrawn_kh = -over_k[:, 0] * self.model.step_h - spare_kh(self.account_kh)
            self.mean_shortfall_degree_hours += overdrawn_kh * (self.keeps_account & (overdrawn_kh > _NOTICEABLE_K))
            self.account_kh = next_account_kh(self.account_kh, over_k[:, 0], self.model.step_h)
            self._discomfort_eur += self.discomfort_eur_per_degree_hour * np.abs(over_k[:, 0]) * self.model.step_h
        self.block_surplus_kh += above_k * self.model.step_h
        if self.block[now + 1] != self.block[now]:
            short = ~self.keeps_account & (self.block_surplus_kh < -_NOTICEABLE_K)
            self.mean_shortfall_degree_hours -= self.block_surplus_kh * short
            self.block_surplus_kh[:] = 0.0

    def rating_kw(self) -> tuple[Floats, Floats]:
        cop, compressor_kw = self.performance(self.rows, np.arange(-40.0, 21.0, 10.0))
        return (compressor_kw / cop).max(axis=1) + self.backup_kw, np.zeros(self.size)

    def steady_kw(self, rows: Ints, start: int, hours: float) -> Floats:
        """Rows by steps: the power that would hold the set-point in the forecast weather, as far as there is any."""
        outdoor_c = self.model.weather.temperature_c(start, hours)
        cop, compressor_kw = self.performance(rows, outdoor_c)
        loss_kw = self.loss_w_per_k[rows, None] / 1000 * (self.aims_c(rows, start, hours) - outdoor_c)
        needed_kw = np.clip(loss_kw - self.gain_kw(rows, start, hours), 0.0, compressor_kw + self.backup_kw[rows, None])
        return electricity_kw(needed_kw, cop, compressor_kw)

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
