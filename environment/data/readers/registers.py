"""Counters, which show all the energy so far and not that of an interval."""

from datetime import tzinfo

import numpy as np

from environment.data.readers.hourly import Samples, runs_of
from environment.data.tables.zones import DAY_S, HOUR_S, QUARTER_S, wall_clock
from environment.schema.errors import InputError
from environment.units import Bools, Floats, Ints

_FAR_ABOVE_ITS_STEPS = 200
_IMPOSSIBLE = 1000
"""No meter counts this many times its usual hour's energy in an hour, if that is also over 1 MWh for a home."""
_LONGEST_SPREAD_S = 3 * HOUR_S
_LONGEST_DROPOUT = 3000
"""In readings: a month of quarter-hours."""


def check_is_none(samples: Samples, heading: str, fewest_steps: int = 20) -> None:
    """Refuses a counter, also one that drops out, restarts, rolls over or is replaced."""
    readings = samples[samples.values > 0]
    steps = np.diff(readings.values)
    rises, changes = steps[steps > 0], int((steps != 0).sum())
    if len(rises) >= 2 and (_keeps_rising(readings, fewest_steps) or _restarts_hourly(readings, fewest_steps)):
        raise InputError(
            f"'{heading}' rises in {len(rises)} of its {changes} changes, like a meter's register. Set `cumulative` = "
            "true to read the differences as use, or to false if the values are the use in each interval."
        )


def _keeps_rising(readings: Samples, fewest_steps: int) -> bool:
    """Use rises about as often as it falls. The less evidence of that kind, the higher the count has to stand."""
    steps, level = np.diff(readings.values), np.median(readings.values)
    changes = steps[steps != 0]
    rising, usual = (changes > 0).mean(), np.median(changes[changes > 0])
    earlier, later = (np.median(half) for half in np.array_split(readings.values, 2))
    if readings.values.min() > readings.values.max() / 2 and abs(later - earlier) < usual * len(changes) / 8:
        return False  # a counter gets somewhere, or else starts again from nothing
    if len(changes) >= fewest_steps and rising >= (0.8 if len(changes) >= 3 * fewest_steps else 0.85):
        return True
    if level < _FAR_ABOVE_ITS_STEPS * usual:
        return False
    drops_out = rising >= 0.6 and np.ptp(readings.values) > level / 2
    drifts = rising > 0.5 and changes.sum() > 0.4 * np.abs(changes).sum() and len(changes) >= fewest_steps
    return bool(rising >= 0.85 or drops_out or drifts)


def _restarts_hourly(readings: Samples, fewest_steps: int) -> bool:
    steps = np.diff(readings.values)[np.diff(readings.utc // HOUR_S) == 0]
    return bool((steps != 0).sum() >= 3 * fewest_steps and (steps < 0).sum() < 0.02 * (steps > 0).sum())


def differences(samples: Samples, zone: tzinfo, marks_end: bool, notices: list[str]) -> Samples:
    """The use in each hour, or quarter-hour if the readings are that close.

    A reading is the count at its time. Use is spread evenly over up to three hours without a sound reading.
    """
    known = samples[np.isfinite(samples.values)]
    if not (np.diff(known.values) > 0).any():
        return known[:0]
    if (step_s := int(np.median(np.diff(known.utc)))) > 1.1 * HOUR_S:
        raise InputError(f"it has a reading only every {step_s / HOUR_S:.3g} hours. Download hourly data.")
    restarts_hourly = 2 * (np.diff(known.values) < 0).sum() > np.ptp(known.utc) / HOUR_S and step_s < HOUR_S / 1.5
    readings = known if restarts_hourly else known[_is_sound(known.values)]
    utc, steps, after = readings.utc + step_s * marks_end, np.diff(readings.values), readings.values[1:]
    rates = steps * HOUR_S / np.diff(utc)
    is_possible = rates <= _IMPOSSIBLE * max(np.median(rates[rates > 0]) if (rates > 0).any() else 0.0, 1.0)
    # A count that falls to no more than twice its largest rise has restarted. Any other is another meter's.
    restarts = (steps < 0) & (after > 0) & (after <= 2 * steps[is_possible].max(initial=0))
    if restarts_hourly and restarts.any():  # an hour's first reading may exceed the whole of a quiet hour before it
        restarts |= (utc[1:] % HOUR_S == np.median(utc[1:][restarts] % HOUR_S)) & (after > 0)
    if not marks_end and restarts.any() and _count_their_own_interval(utc[1:][restarts], zone):
        utc = utc + step_s
    steps = np.where(restarts, after, steps)
    is_use = (steps >= 0) & is_possible & (np.diff(utc) <= _LONGEST_SPREAD_S)
    notices.append("the readings are a register's, and their differences were taken as use.")
    if len(readings.utc) < len(known.utc) or not is_use.all():
        notices.append(
            "where a register drops out or is replaced, use is spread over up to three hours, or is missing."
        )
    interval_s = QUARTER_S if step_s <= 1.1 * QUARTER_S else HOUR_S
    slack_s = interval_s // 20
    edges = np.arange(-(-(utc[0] - slack_s) // interval_s), (utc[-1] + slack_s) // interval_s + 1) * interval_s
    energy, covered_s = (
        np.diff(np.interp(edges, utc, np.r_[0, np.cumsum(each * is_use)])) for each in (steps, np.diff(utc))
    )
    return Samples(edges[:-1], np.where(covered_s >= interval_s - slack_s, energy, np.nan))


def _is_sound(values: Floats) -> Bools:
    """False for readings that spike or drop out, after which the count goes on as before. A register cannot do that."""
    sound: Bools = values >= 0
    for start, stop in runs_of(values <= 0):
        before = values[start - 1] if start else np.diff(values[stop:]).max(initial=0) * 2
        sound[start:stop] &= stop == len(values) or values[stop] < before
    rows = np.flatnonzero(sound)
    kept, steps = values[rows], np.diff(values[rows])
    for last in np.flatnonzero(steps < 0):
        later = kept[last + 1 : last + _LONGEST_DROPOUT]
        back = int((later >= kept[last]).argmax())
        if last and sound[rows[last - 1]] and later[0] >= kept[last - 1]:
            sound[rows[last]] = False
        elif back and later[back] - later[back - 1] >= -0.9 * steps[last]:
            sound[rows[last + 1 : last + 1 + back]] = False
    return sound


def _count_their_own_interval(restarts: Ints, zone: tzinfo) -> bool:
    """A running total that is above zero in the first row of its day or hour includes that row's own use."""
    wall = wall_clock(restarts, zone)
    is_hourly = len(wall) > 1 and np.median(np.diff(wall)) == HOUR_S
    at_start = wall % HOUR_S == 0 if is_hourly else (wall % DAY_S == 0) | (restarts % DAY_S == 0)
    return bool(at_start.mean() > 0.5)
