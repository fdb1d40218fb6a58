"""The load of passive homes for any setting of the knobs, by the simulator's physics but without its markets.

A year takes milliseconds, so a fit can try hundreds. What it finds is then judged by the simulator itself.
"""

from typing import Any

import numpy as np
from scipy.signal import lfilter

from agents.devices import hot_water as water
from agents.devices.heating import building
from agents.devices.heating.heater import HeatingFleet, electricity_kw
from agents.devices.hot_water import WaterHeaters
from agents.fleet import Fleet
from agents.households.base_load import NOISE_KEPT
from environment.schema.distributions import Distribution
from environment.units import HOURS_A_YEAR, Floats, ratio
from experiments.calibration.knobs import (
    AWAY,
    BASE,
    COUPLING,
    INTERNAL_GAIN,
    LOSS,
    NIGHT,
    NOISE,
    OF_HOUSES,
    SLOW_LOSS,
    SUN,
    TIME,
    WATER,
    Knob,
    Lived,
    Setting,
)
from experiments.simulation import Simulation

_LUCK_SMOOTHED_OVER_DAYS = 28


class Surrogate:
    """For the homes of a simulation, of which `lived` is a run. Its methods give homes by hours, unless they say so."""

    def __init__(self, model: Simulation, lived: Lived) -> None:
        self.model, self._lived, self._homes = model, lived, model.households
        calendar, hours = model.calendar, slice(model.calendar.hours)
        self.outdoor_c = model.data["temperature"].values
        self._heaters = [fleet for fleet in model.fleets.values() if isinstance(fleet, HeatingFleet)]
        self._tanks = [fleet for fleet in model.fleets.values() if isinstance(fleet, WaterHeaters)]
        self._of_heaters = [
            (*fleet.performance(fleet.rows, self.outdoor_c), *fleet.setback.periods(fleet.rows, hours))
            for fleet in self._heaters
        ]
        self._of_tanks = [(self._drawn_kw(fleet), fleet.aims_c(fleet.rows, hours)) for fleet in self._tanks]
        block = np.arange(calendar.hours) * -(-calendar.hours // (24 * _LUCK_SMOOTHED_OVER_DAYS)) // calendar.hours
        self._alike = block * 48 + (calendar.day_off * 24 + calendar.local_hour)[hours]
        # While a home's panels or battery cover its load, more load does not show on its meter.
        self._shows = (lived.import_kw > 1e-9) | (np.abs(lived.rest_kw) < 1e-9)
        self._showing = self._shows.mean(axis=0)
        self.is_exact = bool(np.abs(lived.rest_kw).max() < 1e-6)
        """If not, it holds only near the setting that was lived."""
        self._other_kw = self._without_luck(lived.habits_kw.mean(axis=0)) + lived.rest_kw.mean(axis=0)
        self._other_kw += (1 - self._showing) * lived.fitted_kw.mean(axis=0)
        shocks = model.streams.generator("calibration").normal(size=lived.import_kw.shape)
        self._noise = lfilter([np.sqrt(1 - NOISE_KEPT**2)], [1, -NOISE_KEPT], shocks)
        self._remembered: dict[Any, Floats] = {}

    def _drawn_kw(self, fleet: WaterHeaters) -> Floats:
        hours = range(self.model.calendar.hours)
        return np.column_stack([water.drawn_kw(fleet.mean_use_kw * fleet.usual_use[h], fleet.draws, h) for h in hours])

    def _without_luck(self, kw: Floats) -> Floats:
        """The mean of each hour and those like it in the same weeks."""
        return np.asarray(np.bincount(self._alike, kw)[self._alike] / np.bincount(self._alike)[self._alike])

    def _column(self, fleet: Fleet, knob: Knob, setting: Setting) -> Floats:
        """What the fleet would draw for the knob's key, in a scenario with this setting."""
        shares, parts = fleet.draws.uniform(f"{knob.table}_{knob.key}".lstrip("_")), []
        for number, cohort in enumerate(fleet.cohorts):
            table = getattr(cohort.group_settings, knob.table) if knob.table else cohort.group_settings
            value, own = setting.value(knob, table), shares[fleet.cohort == number]
            is_drawn = isinstance(value, Distribution)
            parts.append(value.quantile(own, *table.range_of(knob.key)) if is_drawn else np.full(len(own), value))  # type: ignore[union-attr]
        return np.concatenate(parts)

    def heating_kw(self, setting: Setting) -> Floats:
        load_kw = np.zeros(self._lived.import_kw.shape)
        for fleet, (cop, compressor_kw, night, away) in zip(self._heaters, self._of_heaters, strict=True):
            drawn = {knob: self._column(fleet, knob, setting) for knob in OF_HOUSES}
            shape = fleet.air_capacity_share, drawn[COUPLING], drawn[SLOW_LOSS]
            step = building.step_coefficients(drawn[LOSS] / 1000, drawn[TIME], fleet.two_capacities, *shape, 1.0).T
            sun = self.model.data["radiation"].values if fleet.gains.any() else np.zeros(len(self.outdoor_c))
            gain_kw = (drawn[SUN][:, None] * sun + drawn[INTERNAL_GAIN][:, None]) * (fleet.gains[:, None] / 1000)
            aim_c = fleet.setpoint_c[:, None] - np.maximum(night * drawn[NIGHT][:, None], away * drawn[AWAY][:, None])
            below_k = np.maximum(fleet.setpoint_c - self.outdoor_c[0], 0.0) * drawn[SLOW_LOSS] / drawn[COUPLING]
            start_c = np.tile([fleet.setpoint_c, fleet.setpoint_c - fleet.two_capacities * below_k], (2, 1))
            weather = fleet.opens_at_c, self.outdoor_c, gain_kw
            most_kw, kind = compressor_kw + fleet.backup_kw[:, None], np.zeros(len(self.outdoor_c), np.int64)
            heat_kw = building.look_ahead(step[:, None], start_c, aim_c, *weather, most_kw, kind)[2]
            load_kw[fleet.household] = electricity_kw(heat_kw, cop, compressor_kw)
        return load_kw

    def water_kw(self, setting: Setting) -> Floats:
        load_kw = np.zeros(self._lived.import_kw.shape)
        for fleet, (drawn_kw, aims_c) in zip(self._tanks, self._of_tanks, strict=True):
            factor = ratio(self._column(fleet, WATER, setting), fleet.parameters[f"{fleet.name}_{WATER.key}"])
            load_kw[fleet.household] = fleet.thermostat_kw(
                fleet.rows, fleet.setpoint_c, drawn_kw * factor[:, None], aims_c
            )
        return load_kw

    def _base(self, setting: Setting) -> tuple[Floats, Floats]:
        """Each home's mean kW, and each hour's load over that."""
        shape = setting.shape.shape(self.model.calendar)[: self.model.calendar.hours]
        return self._column(self._homes, BASE, setting) / HOURS_A_YEAR, shape

    def each_kw(self, setting: Setting) -> Floats:
        """The whole load, with the luck of single homes."""
        noise = self._column(self._homes, NOISE, setting)[:, None]
        base_kw = np.outer(*self._base(setting)) * np.exp(noise * (self._noise - noise / 2))
        change_kw = base_kw + self.heating_kw(setting) + self.water_kw(setting) - self._lived.fitted_kw
        return np.maximum(self._lived.import_kw + self._shows * change_kw, 0.0)

    def mean_heating_kw(self, setting: Setting) -> Floats:
        """Of the mean home, by hour."""
        state = tuple((setting.levels.get(knob), setting.spreads.get(knob)) for knob in OF_HOUSES)
        if state not in self._remembered:
            self._remembered[state] = self.heating_kw(setting).mean(axis=0)
        return self._remembered[state]

    def mean_kw(self, setting: Setting) -> Floats:
        """The whole load to expect of the mean home, by hour."""
        if (state := (setting.levels.get(WATER), setting.spreads.get(WATER))) not in self._remembered:
            self._remembered[state] = self._without_luck(self.water_kw(setting).mean(axis=0))
        level_kw, shape = self._base(setting)
        fitted_kw = level_kw.mean() * shape + self.mean_heating_kw(setting) + self._remembered[state]
        return np.asarray(self._showing * fitted_kw + self._other_kw)
