"""A household's use apart from its devices: drawn or replayed from meters, and at times put off by hand."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from agents.forecasting.load import ShapeSettings, StandardProfiles
from environment.clock import Calendar, Timeline
from environment.data.borrowing import Lender
from environment.data.readers.meters import MeterSource
from environment.forecasts import FadingProfile
from environment.schema.errors import InputError
from environment.streams import Draws
from environment.units import HOURS_A_YEAR, Bools, Floats, Ints, ratio
from environment.wording import counted

_WEEKS_LATER = (0, 1, -1, 2, -2, 3, -3)
"""Copies of one home live other weeks of it, or their peaks and forecast errors would all coincide."""
_HISTORY_H = 24 * 28
_LEARNING_RATE = 0.15
NOISE_KEPT = 0.6
_FULL_ATTENTION_RATIO = 13.4
"""The price over the usual in the Ringerike trial (IZA DP 15194). Nothing is known of higher ones."""
_LEAST_USUAL_EUR_PER_MWH = 20.0
"""Any price is many times one near zero."""
_MADE_UP_IN_H = 3.0


class MeteredLoad:
    """One group's homes. Loads are relative to each home's mean; `yearly_kwh` gives them their size."""

    def __init__(
        self, source: MeterSource, calendar: Calendar, rows: slice, drawn_kwh: Floats, luck: np.random.Generator
    ) -> None:
        lender, count = Lender.of(source, calendar.area, calendar.step_minutes), rows.stop - rows.start
        homes = len(lender.numbers)
        copies = np.arange(min(count, homes * len(_WEEKS_LATER)))
        self.rows = rows
        self._copy: Ints = np.arange(count) % len(copies)
        self._home: Ints = luck.permutation(homes)[copies % homes]
        self._shift: Ints = copies // homes
        self._timeline = calendar.with_history(_HISTORY_H)
        borrowed = [lender.hours_for(self._timeline, weeks) for weeks in _WEEKS_LATER[: self._shift[-1] + 1]]
        self._hours: Ints = np.array([hours for hours, _ in borrowed])
        mean_kw = lender.mean_kw
        self._lender, self._per_kw = lender, ratio(np.ones(homes), mean_kw)[self._home]

        self.meter: Ints = lender.numbers[self._home[self._copy]] + 1
        """Each home's meter, counted from 1 in the order of the files."""
        metered_kwh = mean_kw[self._home[self._copy]] * HOURS_A_YEAR * (1 if source.scale is False else source.scale)
        self.yearly_kwh = drawn_kwh.copy() if source.scale is True else metered_kwh
        self._first_guess = ratio(drawn_kwh, self.yearly_kwh)
        run = slice(_HISTORY_H, _HISTORY_H + calendar.hours)
        own_dates = lender.wall_hour[self._hours[0, run]] // 24 == self._timeline.local_day[run]
        self.notices = [*lender.notices, *_notices(source, count, homes, own_dates, int(borrowed[0][1][run].max()))]

        slots = self._timeline.local_hour + 24 * self._timeline.day_off
        self._profile = FadingProfile(slots, len(copies), _LEARNING_RATE, guess_days=0)
        for hour in range(_HISTORY_H - 1):
            self._learn(hour)

    def holds(self, rows: Ints) -> Bools:
        return np.asarray((rows >= self.rows.start) & (rows < self.rows.stop))

    def next(self, hour: int) -> Floats:
        self._learn(_HISTORY_H + hour - 1)
        return self._relative(_HISTORY_H + hour)[self._copy]

    def shape_of(self, hour: int) -> Floats:
        """Homes by quarters: the load over the hour's mean."""
        quarters_kw = self._lender.quarters_kw(self._hours[self._shift, _HISTORY_H + hour], self._home)
        return ratio(quarters_kw, quarters_kw.mean(axis=1, keepdims=True), 1.0)[self._copy]

    def usual(self, rows: Ints, hours: slice, standard: Floats) -> Floats:
        """Rows by hours: the recent mean for the hour and kind of day. Before any reading, the standard profile."""
        own, profile = rows - self.rows.start, self._profile
        copies, slots = self._copy[own, None], profile.slots[_HISTORY_H:][hours]
        slots = np.where(profile.days_seen[slots, copies], slots, (slots + 24) % 48)  # or else the other kind of day
        guess = standard * self._first_guess[own, None]
        return np.where(profile.days_seen[slots, copies], profile.values[slots, copies], guess)

    def _relative(self, hour: int) -> Floats:
        return np.asarray(self._lender.kwh[self._hours[self._shift, hour], self._home] * self._per_kw)

    def _learn(self, hour: int) -> None:
        # The weeks before the run may be borrowed from the file's end, which the run has yet to reach.
        past = (hour >= _HISTORY_H) | (self._hours[:, hour] < self._hours[:, _HISTORY_H])[self._shift]
        error = self._relative(hour) - self._profile.usual(hour)
        self._profile.correct(hour, error[past], np.flatnonzero(past))


def _notices(source: MeterSource, count: int, homes: int, own_dates: Bools, off_season_days: int) -> list[str]:
    if off_season_days > 366:
        raise InputError(f"{source.label} lacks some of the run's weekdays. Give a whole week or more.")
    if off_season_days > source.max_season_shift_days:
        raise InputError(
            f"{source.label} has nothing within {source.max_season_shift_days} days of the run's season; the nearest "
            f"is up to {off_season_days} days off. Change `start` or `days`, or raise `max_season_shift_days`."
        )
    notices = [f"base load replays {min(count, homes)} of the {counted(homes, 'metered home')} in {source.names}."]
    if not own_dates.all():
        notices.append(
            f"days are borrowed from other dates by weekday and season, at most {counted(off_season_days, 'day')} off."
        )
    if count > homes:
        distinct = homes * len(_WEEKS_LATER)
        alike = f" Beyond {distinct} households they repeat, so their sum varies too much." * (count > distinct)
        notices.append(f"{count} households share them, with copies shifted by up to three whole weeks.{alike}")
    return notices


class BaseLoad(StandardProfiles):
    """The standard profile times each home's own noise. Homes in `metered` replay meter data instead."""

    def __init__(
        self, timeline: Timeline, draws: Draws, profile: Ints | int = 0, own: Sequence[ShapeSettings] = ()
    ) -> None:
        super().__init__(timeline, draws, profile, own)
        self._draws = draws
        self._noise = draws.normal("first base load")
        self.metered: list[MeteredLoad] = []

    def usual_kw(self, yearly_kwh: Floats, rows: Ints, hours: slice) -> Floats:
        """Rows by hours: the load without noise. For a metered home, what its past readings suggest."""
        usual = self._shapes[:, hours][self._rhythm[rows]]
        for metered in self.metered:
            own = metered.holds(rows)
            usual[own] = metered.usual(rows[own], hours, usual[own])
        return np.asarray(yearly_kwh[rows, None] / HOURS_A_YEAR * usual)

    def usual_total_kw(self, yearly_kwh: Floats, rows: Ints, hours: slice) -> Floats:
        is_metered = np.zeros(len(rows), bool)
        for metered in self.metered:
            is_metered |= metered.holds(rows)
        total_kw = self.total_kw(yearly_kwh, rows[~is_metered], hours)
        return np.asarray(total_kw + self.usual_kw(yearly_kwh, rows[is_metered], hours).sum(axis=0))

    def next_kw(self, yearly_kwh: Floats, spread: Floats, hour: int) -> Floats:
        """Every home's load in the hour. The noise is lognormal with a mean of 1, and lingers for some hours."""
        shock = self._draws.normal("base load", hour)
        self._noise = NOISE_KEPT * self._noise + np.sqrt(1 - NOISE_KEPT**2) * shock
        relative = self._shapes[:, hour][self._rhythm] * np.exp(spread * (self._noise - spread / 2))
        for metered in self.metered:
            relative[metered.rows] = metered.next(hour)
        return np.asarray(yearly_kwh / HOURS_A_YEAR * relative)


class Attention:
    """For a fleet of `Households`. Each draws once a day how high a price it takes to make it notice."""

    def __init__(self, households: Any) -> None:
        self._homes, groups = households, [cohort.settings for cohort in households.cohorts]
        self._chance = np.array([group.notice_chance for group in groups])
        self._share = np.array([group.put_off_share for group in groups])
        self.manual: Ints = np.flatnonzero(households.by_cohort([group.behaviour == "manual" for group in groups]))
        """The homes that put off base load."""
        self.put_off_kwh = np.zeros(households.size)
        """The base load that each has yet to make up for."""

    def is_alert(self, rows: Ints) -> Bools:
        """Who minds the coming step's price. The chance rises with its logarithm over the next day's median."""
        homes, price = self._homes, self._homes.import_price_eur_per_mwh(rows)
        times_usual = price[:, 0] / np.maximum(np.median(price, axis=1), _LEAST_USUAL_EUR_PER_MWH)
        strength = np.log(np.clip(times_usual, 1.0, _FULL_ATTENTION_RATIO)) / np.log(_FULL_ATTENTION_RATIO)
        luck = homes.draws[rows].uniform("notices the price", int(homes.model.calendar.local_day[homes.model.now]))
        return np.asarray(luck < self._chance[homes.cohort[rows]] * strength)

    def put_off(self, base_load_kw: Floats) -> None:
        """Lower the coming step's base load of those who are alert, and let the others catch up."""
        if len(rows := self.manual[self._homes.connected[self.manual]]):
            cut_kw = self._share[self._homes.cohort[rows]] * base_load_kw[rows]
            change_kw = np.where(self.is_alert(rows), -cut_kw, self.put_off_kwh[rows] / _MADE_UP_IN_H)
            base_load_kw[rows] += change_kw
            self.put_off_kwh[rows] -= change_kw * self._homes.model.step_h
