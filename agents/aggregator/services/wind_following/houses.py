"""The aggregator's model of its members' houses, as they are and as their thermostats alone would have kept them."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import toeplitz

from agents.aggregator.services.wind_following.programme import Shiftable
from agents.devices.heating import building
from agents.devices.heating.heater import HeatingFleet, electricity_kw, heat_kw
from environment.units import KWH_PER_MWH, Floats, Ints


@dataclass(frozen=True)
class Hour:
    """One modelled hour. Power and temperatures have a row with steering and a row without."""

    power_kw: Floats
    air_c: Floats
    mass_c: Floats
    cop: Floats
    most_kw: Floats
    """The most power without switching on more backup heat."""


class Cluster:
    """The houses of one group with one kind of heating. All keep the same offset from their unsteered temperature.

    It learns their parameters and temperatures when the contract starts, and follows them by the meters from then on.
    """

    def __init__(self, fleet: HeatingFleet, rows: Ints) -> None:
        self.fleet = fleet
        self.rows = rows
        self.offset_k = np.zeros(fleet.model.calendar.hours)
        """The plan, for the end of each hour of the run."""
        self._step = fleet.step[:, rows]
        self._low_c, self._high_c = (fleet.setpoint_c[rows] + side * fleet.comfort_band_k[rows] for side in (-1, 1))
        self._now = np.tile(fleet.indoor_c[rows], (2, 1)), np.tile(fleet.mass_c[rows], (2, 1))

    def power_kw(self, hour: int) -> Floats:
        """For the hour under way: each house's power by the plan, and without steering."""
        return self._live(hour, *self._now).power_kw

    def record(self, hour: int, metered_kw: Floats) -> None:
        lived = self._live(hour, *self._now, metered_kw)
        self._now = lived.air_c, lived.mass_c

    def look_ahead(self, start: int, stop: int, before: Hour | None = None) -> list[Hour]:
        """The hours by the plan and the weather forecast: from now, or from the end of the hour `before`."""
        hours, state = [], (before.air_c, before.mass_c) if before else self._now
        for hour in range(start, stop):
            hours.append(self._live(hour, *state))
            state = hours[-1].air_c, hours[-1].mass_c
        return hours

    def _live(self, hour: int, air_c: Floats, mass_c: Floats, metered_kw: Floats | None = None) -> Hour:
        fleet, rows, step = self.fleet, self.rows, self._step
        outdoor_c = fleet.model.weather.temperature_c(hour, 1)
        cop, compressor_kw = (values[:, 0] for values in fleet.performance(rows, outdoor_c))
        air_c, mass_c = building.next_temperatures_c(step, air_c, mass_c, outdoor_c, fleet.gain_kw(rows, hour, 1)[:, 0])
        opens_at_c, most_kw = fleet.opens_at_c[rows], compressor_kw + fleet.backup_kw[rows]
        given_kw = np.clip((fleet.setpoint_c[rows] - air_c) / step[2], 0.0, most_kw)
        if metered_kw is None:
            unsteered_c = np.minimum(air_c[1] + step[2] * given_kw[1], np.maximum(opens_at_c, outdoor_c))
            band_c = np.minimum(self._low_c, unsteered_c), np.maximum(self._high_c, unsteered_c)
            wanted_c = np.clip(unsteered_c + self.offset_k[hour], *band_c)
            given_kw[0] = np.clip((wanted_c - air_c[0]) / step[2], 0.0, most_kw)
        else:
            given_kw[0] = heat_kw(metered_kw, cop, compressor_kw)
        ends_c = building.heated_temperatures_c(step, (air_c, mass_c), given_kw, float(outdoor_c[0]), opens_at_c)
        power_kw = electricity_kw(given_kw, cop, compressor_kw)
        most_kw = np.maximum(compressor_kw / cop, power_kw[1])
        return Hour(power_kw, *ends_c, cop, most_kw)

    def response(self, before: Hour | None, day: list[Hour]) -> tuple[Floats, Floats]:
        """The cluster as one house, for air and mass: the offsets left from `before`, and their rise for each MW."""
        air_c, mass_c = (before.air_c, before.mass_c) if before else self._now
        step = self._step.mean(axis=1)
        step[[2, 5]] *= KWH_PER_MWH / (step[2] * (1 / self._step[2]).sum())
        left, pulse = [((air_c[0] - air_c[1]).mean(), (mass_c[0] - mass_c[1]).mean())], [(step[2], step[5])]
        for _ in day:
            for path in (left, pulse):
                path.append(building.next_temperatures_c(step, *path[-1], 0.0, 0.0))
        cop = np.array([1 / np.average(1 / hour.cop, weights=1 / self._step[2]) for hour in day])
        rise = np.array([np.tril(toeplitz(path)) * cop for path in np.array(pulse[:-1]).T])
        return np.array(left[1:]).T, rise

    def shiftable(self, day: list[Hour], left_k: Floats, rise_k_per_mw: Floats, restore: bool) -> Shiftable:
        """The limits on a day's changes of load. They always admit no change at all."""
        unsteered_mw, most_mw = np.array([(hour.power_kw[1].sum(), hour.most_kw.sum()) for hour in day]).T / KWH_PER_MWH
        unsteered_c = np.array([hour.air_c[1] for hour in day])
        low_k = np.minimum(self._low_c - unsteered_c, 0.0).mean(axis=1)
        high_k = np.maximum(self._high_c - unsteered_c, 0.0).mean(axis=1)
        if restore:
            low_k[-1] = high_k[-1] = 0.0
        least_mass_k = min(-left_k[1, -1], 0.0) if restore else -np.inf
        return Shiftable(
            -unsteered_mw,
            most_mw - unsteered_mw,
            np.vstack([rise_k_per_mw[0], rise_k_per_mw[1, -1], np.ones(len(day))]),
            np.concatenate([np.minimum(low_k - left_k[0], 0.0), [least_mass_k, -np.inf]]),
            np.concatenate([np.maximum(high_k - left_k[0], 0.0), [np.inf, 0.0]]),
        )
