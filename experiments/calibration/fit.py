"""Fitting the mean home by least squares, and then how homes differ, by the same statistics of both."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq, least_squares

from agents.forecasting.load import PROFILES, ShapeSettings
from environment.units import Bools, Floats
from experiments.calibration.knobs import BASE, LOSS, NOISE, OF_HOUSES, TIME, WATER, Knob, Setting, mean_of
from experiments.calibration.surrogate import Surrogate

SWING = Knob("base_load_shape", "winter_swing", "winter swing of base load", 0.15, is_factor=False)
_HOURS_AS_ONE = 24
"""Errors linger, so this many hours count as one observation."""
_SHAPE_DOUBT, _SHAPE_STEP_DOUBT = 0.7, 0.4
"""Of the logarithm of an hour's base load, and of its change to the next hour."""
_LEAST_ERROR = 0.01
_MOST_DOUBTS = 2.5
"""How far a factor may go, but for the homes' size. Further off, it would stand in for what the model lacks."""


@dataclass(frozen=True)
class Levels:
    setting: Setting
    knobs: list[Knob]
    covariance: Floats
    """Of those knobs, given the data and the doubts."""

    def left_open(self, knob: Knob) -> float:
        """The share of the doubt about a knob that the data leaves."""
        place = self.knobs.index(knob)
        return float(np.sqrt(self.covariance[place, place]) / knob.doubt)

    def at_limits(self) -> list[Knob]:
        """The factors that went as far as they may."""
        held = [knob for knob in self.setting.levels if knob.is_factor and knob not in (BASE, LOSS)]
        return [knob for knob in held if abs(self.setting.levels[knob]) > 0.95 * _MOST_DOUBTS * knob.doubt]

    def confounded(self) -> list[tuple[Knob, Knob]]:
        """The pairs of which more of one looks much like less, or more, of the other."""
        sd = np.sqrt(np.diag(self.covariance))
        alike = np.triu(np.abs(self.covariance / np.outer(sd, sd)) > 0.6, 1)
        return [(self.knobs[first], self.knobs[second]) for first, second in np.argwhere(alike)]


def usual_shape(surrogate: Surrogate) -> ShapeSettings:
    """The mean of the groups' shapes of base load."""
    groups = list(surrogate.model.settings.households.values())
    shapes = [group.base_load_shape or PROFILES[group.base_load_profile] for group in groups]
    weights = [group.count * mean_of(group, BASE.key) + 1e-9 for group in groups]
    days = np.array([[shape.workday, shape.day_off] for shape in shapes])
    days = np.average(days / days.mean(axis=(1, 2), keepdims=True), axis=0, weights=weights)
    return _shape(days, float(np.average([shape.winter_swing for shape in shapes], weights=weights)))


def _shape(days: Floats, swing: float) -> ShapeSettings:
    workday, day_off = np.maximum(days / days.mean(), 0.001).tolist()
    return ShapeSettings(workday=workday, day_off=day_off, winter_swing=swing)


def fit_levels(surrogate: Surrogate, measured_kw: Floats, spreads: dict[Knob, float]) -> Levels:
    """`measured_kw` is the mean home's by hour, and NaN in the hours that are not to be fitted."""
    groups, usual = [g for g in surrogate.model.settings.households.values() if g.count], usual_shape(surrogate)
    tables = {
        knob: [table for group in groups if (table := knob.table_of(group))] for knob in (BASE, WATER, *OF_HOUSES)
    }
    knobs = [knob for knob, own in tables.items() if own]
    centres = [0.0 if knob.is_factor else np.mean([mean_of(each, knob.key) for each in tables[knob]]) for knob in knobs]
    reach = {knob: 4.0 if knob in (BASE, LOSS) else _MOST_DOUBTS * knob.doubt for knob in knobs}
    limits = [(-reach[knob], reach[knob]) if knob.is_factor else tables[knob][0].range_of(knob.key) for knob in knobs]
    knobs, centre = [*knobs, SWING], np.array([*centres, usual.winter_swing, *np.zeros(48)])
    doubt = np.array([*(knob.doubt for knob in knobs), *[_SHAPE_DOUBT] * 48])
    low, high = np.transpose([*limits, (-0.9, 0.9), *[(-4.0, 4.0)] * 48])
    known, usual_days = np.isfinite(measured_kw), np.array([usual.workday, usual.day_off])

    def setting(numbers: Floats) -> Setting:
        shape = _shape(usual_days * np.exp(numbers[-48:].reshape(2, 24)), numbers[-49])
        return Setting(shape, dict(zip(knobs[:-1], numbers.tolist(), strict=False)), spreads)

    def errors_kw(numbers: Floats) -> Floats:
        return np.asarray((surrogate.mean_kw(setting(numbers)) - measured_kw)[known])

    def misses(numbers: Floats, error_kw: float) -> Floats:
        days = numbers[-48:].reshape(2, 24)
        steps = (days - np.roll(days, 1, axis=1)).ravel() / _SHAPE_STEP_DOUBT
        return np.concatenate(
            [errors_kw(numbers) / error_kw / np.sqrt(_HOURS_AS_ONE), (numbers - centre) / doubt, steps]
        )

    numbers = np.clip(centre, low + doubt / 5, high - doubt / 5)
    for _ in range(2):  # the second time with the error that the first one leaves
        error_kw = max(float(np.sqrt(np.mean(errors_kw(numbers) ** 2))), _LEAST_ERROR * measured_kw[known].mean())
        found = least_squares(
            misses, numbers, bounds=(low, high), x_scale=doubt, ftol=1e-4, max_nfev=20, args=(error_kw,)
        )
        numbers = found.x
    covariance = np.linalg.inv(np.asarray(found.jac).T @ np.asarray(found.jac))[: len(knobs), : len(knobs)]
    best = setting(numbers)
    # A set-back that the data cannot tell from none is left out.
    errors = dict(zip(knobs, np.sqrt(np.diag(covariance)), strict=True))
    faint = {knob: 0.0 for knob, level in best.levels.items() if "setback" in knob.key and level < errors[knob] / 2}
    return Levels(replace(best, levels=best.levels | faint), knobs, covariance)


FEWEST_METERS = 8
_FEWEST_DAYS = 5
_WEEK_H = 168
_LEAST_AGREEMENT = 0.5
"""Between the homes' numbers in odd and in even weeks, for their differences to count as real."""
_MOST_SPREAD = 1.5


def _in_spells(kw: Floats, length_h: int) -> Floats:
    """The last axis split into whole spells by their hours."""
    return kw[..., : kw.shape[-1] // length_h * length_h].reshape(*kw.shape[:-1], -1, length_h)


def _with_gaps(homes_kw: Floats, meters_kw: Floats) -> Floats:
    """Each home without the hours that one of the meters lacks."""
    return np.where(np.isfinite(meters_kw)[np.arange(len(homes_kw)) % len(meters_kw)], homes_kw, np.nan)


def _own_numbers(homes_kw: Floats, patterns: Floats) -> Floats:
    """Odd and even weeks by homes by patterns: how much of each daily pattern a home has.

    A day counts if it has two thirds of its hours, and a home if it has some such days in both kinds of week.
    """
    hours = np.isfinite(_in_spells(homes_kw, 24)).sum(axis=2)
    daily_kw = np.nansum(_in_spells(homes_kw, 24), axis=2) / np.maximum(hours, 1)
    counted = np.array([(hours >= 16) & (np.arange(hours.shape[1]) // 7 % 2 == each) for each in (0, 1)])
    homes = np.flatnonzero(counted.sum(axis=2).min(axis=0) >= _FEWEST_DAYS)

    def fitted(home: int, days: Bools) -> Floats:
        return np.asarray(np.linalg.lstsq(patterns[days], daily_kw[home, days], rcond=None)[0])

    return np.reshape(
        [[fitted(home, half[home]) for home in homes.tolist()] for half in counted], (2, -1, patterns.shape[1])
    )


def _lasting_variance(numbers: Floats) -> Floats:
    """Between homes, by pattern. What is luck differs between the odd and the even weeks, and drops out."""
    odd, even = numbers - numbers.mean(axis=1, keepdims=True)
    return np.asarray((odd * even).mean(axis=0))


def fit_spreads(surrogate: Surrogate, setting: Setting, meters_kw: Floats) -> dict[Knob, float]:
    """Of those knobs in which the meters differ beyond luck. They are homes by hours, NaN where not to be fitted.

    A day's sum cannot tell hot water from base load, so the two share one spread.
    """
    heating_kw = surrogate.mean_heating_kw(setting)
    patterns = {BASE: surrogate.mean_kw(setting) - heating_kw}
    if LOSS in setting.levels:
        slower = replace(setting, levels=setting.levels | {TIME: setting.levels[TIME] + 0.1})
        patterns |= {LOSS: heating_kw, TIME: (surrogate.mean_heating_kw(slower) - heating_kw) / 0.1}
    daily = _in_spells(np.array(list(patterns.values())), 24).mean(axis=2).T
    measured = _own_numbers(meters_kw, daily)
    if measured.shape[1] < FEWEST_METERS:
        return {}
    variance = _lasting_variance(measured)
    is_real = variance > _LEAST_AGREEMENT * measured.var(axis=1).mean(axis=0)
    knobs = [knob for knob, real in zip(patterns, is_real, strict=True) if real]

    def spreads(numbers: Floats) -> dict[Knob, float]:
        found = dict(zip(knobs, numbers.tolist(), strict=True))
        return found | ({WATER: found[BASE]} if BASE in found and WATER in setting.levels else {})

    def misses(numbers: Floats) -> Floats:
        homes_kw = _with_gaps(surrogate.each_kw(replace(setting, spreads=spreads(numbers))), meters_kw)
        return np.asarray(
            np.sqrt(np.abs(_lasting_variance(_own_numbers(homes_kw, daily))[is_real] / variance[is_real])) - 1
        )

    if not knobs:
        return {}
    return spreads(least_squares(misses, np.full(len(knobs), 0.3), bounds=(0, _MOST_SPREAD), max_nfev=10, xtol=1e-3).x)


def fit_noise(surrogate: Surrogate, setting: Setting, meters_kw: Floats) -> float:
    """The noise of base load with which a home's weekly peak is as high as measured, in the hours that were."""

    def peak_kw(homes_kw: Floats) -> float:
        return float(_in_spells(np.nan_to_num(_with_gaps(homes_kw, meters_kw)), _WEEK_H).max(axis=2).mean())

    def excess_kw(noise: float) -> float:
        return peak_kw(surrogate.each_kw(replace(setting, levels=setting.levels | {NOISE: noise}))) - peak_kw(meters_kw)

    if excess_kw(0.0) >= 0 or excess_kw(_MOST_SPREAD) <= 0:
        return 0.0 if excess_kw(0.0) >= 0 else _MOST_SPREAD
    return float(brentq(excess_kw, 0.0, _MOST_SPREAD, xtol=0.005))
