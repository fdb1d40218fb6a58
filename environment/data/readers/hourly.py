"""From readings at any resolution to hours, and to quarter-hours."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from environment.data.dataset import QUARTERS
from environment.data.kinds import WORD
from environment.data.tables.cells import says
from environment.data.tables.zones import HOUR_S, QUARTER_S, as_index, time_text
from environment.schema.errors import InputError
from environment.units import Bools, Floats, Ints, ratio
from environment.wording import counted

SHORT_GAP_H = 3
_NEARBY_HOURS = 6
_COARSE_STEPS = 4
"""This many steps in a row of more than an hour are a coarser resolution, not gaps."""


@dataclass(frozen=True)
class Samples:
    """Values in time: a file's rows, or its hours."""

    utc: Ints
    values: Floats

    def __getitem__(self, rows: Bools | Ints | slice) -> "Samples":
        return Samples(self.utc[rows], self.values[rows])

    def at(self, utc: Ints) -> Floats:
        """NaN where it has no value."""
        return np.array(pd.Series(self.values, self.utc).reindex(utc), np.float64)

    def series(self) -> "pd.Series[float]":
        return pd.Series(self.values, as_index(self.utc).as_unit("ns").tz_localize("UTC").rename("time"))


def runs_of(flags: Bools) -> Ints:
    """The start and stop of each unbroken run of True."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def first_conflict(samples: Samples) -> tuple[int, int] | None:
    """Two rows that give one time different values."""
    order = np.flatnonzero(~np.isnan(samples.values))
    order = order[np.argsort(samples.utc[order], kind="stable")]
    values = samples.values[order]
    clash = (np.diff(samples.utc[order]) == 0) & ~np.isclose(values[1:], values[:-1], rtol=1e-6, atol=1e-9)
    return (int(order[clash.argmax()]), int(order[clash.argmax() + 1])) if clash.any() else None


def in_order(samples: Samples) -> Samples:
    """Each time once, with a value if any of its rows has one."""
    samples = samples[np.lexsort((np.isnan(samples.values), samples.utc))]
    return samples[np.diff(samples.utc, prepend=samples.utc[:1] - 1) > 0]


def to_hours(
    samples: Samples, is_energy: bool, notices: list[str], keeps_quarters: bool, regular: bool = True
) -> Samples:
    """The hours that have a value. `samples` are in order. Energy is summed, and all else averaged."""
    if not len(samples.utc):
        return samples
    hours, first, rows = np.unique(samples.utc // HOUR_S, return_index=True, return_counts=True)
    counts = np.add.reduceat(np.isfinite(samples.values).astype(np.int64), first)
    totals = np.add.reduceat(np.nan_to_num(samples.values), first)
    # An hour should have as many rows as the fullest hours on both sides of it.
    fullest = sliding_window_view(np.pad(rows, _NEARBY_HOURS, mode="edge"), _NEARBY_HOURS + 1).max(axis=1)
    due = np.minimum(fullest[: len(rows)], fullest[_NEARBY_HOURS:])
    due[0], due[-1] = rows[:2].max(), rows[-2:].max()
    partial = (counts > 0) & (counts < due) & regular
    if (rows > 1).any() and not keeps_quarters:
        step_s = float(np.median(np.diff(samples.utc)[np.diff(samples.utc) < HOUR_S]))
        step = f"{step_s / 60:g} minutes" if step_s >= 60 else f"{step_s:g} seconds"
        share = "" if (rows > 1).mean() > 0.99 else f" in {(rows > 1).sum()} of the hours"
        notices.append(f"values every {step}{share} were {'summed' if is_energy else 'averaged'} to hours.")
    if partial.any() and (is_energy or not keeps_quarters):
        fate = "count as missing" if is_energy else "are the mean of the rest"
        notices.append(f"values are missing within {counted(partial.sum(), 'hour')}. Such hours {fate}.")
    hourly = Samples(hours * HOUR_S, totals if is_energy else totals / np.maximum(counts, 1))
    return _without_coarse(hourly[(counts > 0) & ~(partial & is_energy)], notices)


def _without_coarse(hourly: Samples, notices: list[str]) -> Samples:
    """Leave out stretches with a reading every few hours, which filling gaps would pass off as hourly."""
    steps = np.diff(hourly.utc)
    coarse = np.full(len(hourly.utc), len(steps) == 1 and steps[0] > 4 * HOUR_S)
    for start, stop in runs_of(steps > HOUR_S):
        if stop - start >= _COARSE_STEPS or stop - start == len(steps) > 1:
            coarse[start + (start > 0) : stop + (stop == len(steps))] = True
    if coarse.any():
        every = f"a value only every {np.median(steps[coarse[1:] | coarse[:-1]]) / HOUR_S:g} hours"
        if coarse.all() or (coarse.mean() > 0.5 and np.diff(runs_of(steps == HOUR_S)).max(initial=0) < 23):
            raise InputError(f"it has {every}, which is coarser than an hour. Download hourly data.")
        since, until = map(time_text, hourly.utc[coarse][[0, -1]])
        notices.append(f"{coarse.sum()} values from {since} to {until} UTC were left out: there it has {every}.")
    return hourly[~coarse]


def to_quarters(samples: Samples, hourly: Samples, is_energy: bool, notices: list[str]) -> Samples:
    """All four quarters of those of the hours that have several rows. Energy becomes mean power.

    A quarter without a value takes the one before it in its hour, so that a half-hour fills both of its own.
    """
    hours, place, rows = np.unique(samples.utc // HOUR_S, return_inverse=True, return_counts=True)
    hourly = hourly[np.isin(hourly.utc // HOUR_S, hours[rows > 1])]
    present, fine = ~np.isnan(samples.values), np.searchsorted(hours, hourly.utc // HOUR_S)
    cell = (place * QUARTERS + samples.utc % HOUR_S // QUARTER_S)[present]
    counts, totals = (
        np.bincount(cell, weights, len(hours) * QUARTERS).reshape(-1, QUARTERS)[fine].astype(np.float64)
        for weights in (None, samples.values[present])
    )
    means = pd.DataFrame(ratio(totals, counts, np.nan)).ffill(axis=1).bfill(axis=1).to_numpy()
    if is_energy:
        means = means * ratio(np.abs(hourly.values), np.abs(means.mean(axis=1)), float(QUARTERS))[:, None]
    if missing := (counts[((counts > 0) != [True, False] * 2).any(axis=1)] == 0).sum():
        notices.append(f"{counted(missing, 'quarter-hour')} without a value took the one beside.")
    return Samples(_quarters_of(hourly.utc), means.ravel())


def _quarters_of(hours: Ints) -> Ints:
    return (hours[:, None] + QUARTER_S * np.arange(QUARTERS)).ravel()


def added(parts: dict[str, tuple[Samples, Samples]], notices: list[str]) -> tuple[Samples, Samples]:
    """The hours and own quarters of a sum, such as onshore and offshore wind. It has the hours of its main part.

    Another part is zero before it starts and after it ends. Its gaps are bridged if they are short, or it is small.
    """
    notices.append(f"it is the sum of {' and '.join(map(repr, parts))}.")
    hours = {heading: part for heading, (part, _) in parts.items() if len(part.utc)}
    if not hours:
        return next(iter(parts.values()))
    utc = hours[max(hours, key=lambda heading: (not says(heading, WORD.offshore), hours[heading].values.sum()))].utc
    small = 0.1 * sum(np.abs(part.values).mean() for part in hours.values())
    total, finer = np.zeros(len(utc)), np.zeros(len(utc) * QUARTERS)
    for heading, part in hours.items():
        values = part.at(utc)
        lacking = np.isnan(values)
        for start, stop in runs_of(lacking):
            is_short, is_after = utc[stop - 1] - utc[start] < SHORT_GAP_H * HOUR_S, utc[start] > part.utc[-1]
            if utc[stop - 1] < part.utc[0] or (is_after and not is_short):
                values[start:stop] = 0.0
            elif is_short or np.abs(part.values).mean() <= small:
                values[start:stop] = np.interp(utc[start:stop], part.utc, part.values)
        fates = {
            "count as 0": values == 0,
            "were filled from the hours beside": np.abs(values) > 0,
            "are gaps": np.isnan(values),
        }
        notices += [
            f"'{heading}' lacks {counted(n, 'hour')}, which {fate}."
            for fate, own in fates.items()
            if (n := (own & lacking).sum())
        ]
        own = parts[heading][1].at(_quarters_of(utc))
        total, finer = total + values, finer + np.where(np.isnan(own), values.repeat(QUARTERS), own)
    is_fine = np.isfinite(total) & np.isin(utc, np.concatenate([quarters.utc for _, quarters in parts.values()]))
    return Samples(utc, total)[np.isfinite(total)], Samples(_quarters_of(utc), finer)[is_fine.repeat(QUARTERS)]
