"""Time zones, and how publishers number the hours in which clocks change. `wall` is what a file's clock shows."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from environment.areas import MARKET_TIMEZONE
from environment.schema.errors import InputError
from environment.units import Bools, Ints

QUARTER_S, HOUR_S, DAY_S = 900, 3600, 86400
NO_TIME = int(np.iinfo(np.int64).min)
"""Times are seconds since 1970. This one, NumPy's NaT, stands for none."""
_ABBREVIATIONS = {"cet": MARKET_TIMEZONE, "cest": MARKET_TIMEZONE, "eet": "Europe/Helsinki", "eest": "Europe/Helsinki"}
_OFFSET = r"([-+])\s?(\d{1,2})(?::?([0-5]\d))?"


@lru_cache(maxsize=1)
def _zone_names() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}


def parse_zone(text: str) -> tzinfo:
    """A zone from its name or offset. CET and EET have summer time, as publishers mean them."""
    name = text.strip().lower()
    if name in ("utc", "gmt", "z"):
        return UTC
    if (offset := re.fullmatch(rf"(?:utc|gmt)?\s?{_OFFSET}", name)) and int(offset[2]) <= 14:
        return timezone(int(offset[1] + "1") * timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0)))
    if known := _ABBREVIATIONS.get(name.split("/")[0]) or _zone_names().get(name):
        return ZoneInfo(known)
    raise InputError(f"'{text}' is no time zone. Give a name such as Europe/Stockholm, or an offset such as +01:00.")


def zone_in(text: str) -> str | None:
    """The zone that a heading or a title states."""
    spaced = re.sub(r"(?i)(?<=[a-z\d])(?=(utc|cet|eet)\b)|_", " ", text)
    for pattern in (rf"\b(?:utc|gmt)\s?{_OFFSET}", r"\beurope/[a-z]+", r"\b[ce]es?t(/[ce]es?t)?\b", r"\b(utc|gmt)\b"):
        if found := re.search(pattern, spaced, re.IGNORECASE):
            return found[0].title() if found[0].lower().startswith("europe") else found[0].upper()
    return None


def as_index(seconds: Ints) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(seconds.astype("datetime64[s]"))


def as_seconds(times: pd.DatetimeIndex) -> Ints:
    """What the clock of the index's own zone shows."""
    return np.asarray(times.tz_localize(None).to_numpy().astype("datetime64[s]").astype(np.int64))


def wall_clock(utc: Ints, zone: tzinfo) -> Ints:
    return as_seconds(as_index(utc).tz_localize(UTC).tz_convert(zone))


def to_utc(wall: Ints, zone: tzinfo, summer: bool = True) -> Ints:
    """NO_TIME in the hour that spring skips. `summer` says which of autumn's two hours is meant."""
    local = as_index(wall).tz_localize(zone, ambiguous=np.full(len(wall), summer), nonexistent="NaT")
    return as_seconds(local.tz_convert(UTC))


def rows_to_utc(wall: Ints, zone: tzinfo) -> Ints:
    """Autumn's second hour is known by the order of the rows, or by Svenska kraftnät's stamp of 02:01."""
    utc, winter = to_utc(wall, zone), to_utc(wall, zone, summer=False)
    rows = np.flatnonzero(utc != winter)[:: -1 if np.sign(np.diff(wall)).sum() < 0 else 1]
    for day in np.unique(wall[rows] // DAY_S):
        own = rows[wall[rows] // DAY_S == day]
        late_s, setbacks = wall[own] % QUARTER_S, np.flatnonzero(np.diff(wall[own]) < 0)
        if (is_late := np.isin(late_s, (1, 60))).any() and np.count_nonzero(
            wall % QUARTER_S
        ) <= is_late.sum() + 0.05 * len(wall):
            utc[own] = np.where(is_late, winter[own] - late_s, utc[own])
        elif len(setbacks) == 1:
            utc[own[setbacks[0] + 1 :]] = winter[own[setbacks[0] + 1 :]]
        else:
            utc[own] = np.where(pd.Series(own).groupby(wall[own]).cumcount() % 2, winter[own], utc[own])
    return utc


def with_late_utc(utc: Ints) -> Ints:
    """Energinet has stamped autumn's two hours 01:00 and 01:01 in UTC, leaving 00:00 out."""
    is_late = utc % DAY_S == HOUR_S + 60
    for hour in np.unique(utc[is_late]) - 60 if ((utc % HOUR_S != 0) == is_late).all() else ():
        if hour in utc and hour - HOUR_S not in utc:
            utc = np.where(utc == hour, hour - HOUR_S, np.where(utc == hour + 60, hour, utc))
    return utc


def with_counted_days(utc: Ints, wall: Ints, days: Ints, zone: tzinfo, suspect: Bools) -> Ints:
    """A day of 23 or 25 hours may be numbered straight through, from 00 to 22 or to 24. Only suspect rows' days are."""
    for day in np.unique(days[suspect]):
        midnight, next_midnight = to_utc(np.array([day, day + 1]) * DAY_S, zone)
        elapsed_s, hours = wall[days == day] - day * DAY_S, (next_midnight - midnight) // HOUR_S
        if hours != 24 and np.array_equal(np.unique(elapsed_s // HOUR_S), np.arange(hours)):
            utc[days == day] = midnight + elapsed_s
    return utc


def repeats_autumn_hour(wall: Ints, zone: tzinfo) -> bool:
    """Whether autumn's repeated hour has more rows than the hours beside it: proof that the times have summer time."""
    hours, rows = np.unique(wall // HOUR_S, return_counts=True)
    twice = np.flatnonzero((to_utc(hours * HOUR_S, zone) != to_utc(hours * HOUR_S, zone, summer=False))[1:-1]) + 1
    return bool((rows[twice] >= 2 * np.maximum(rows[twice - 1], rows[twice + 1])).any())


def zone_shown(wall: Ints, local_zone: str) -> str | None:
    """The local zone or a Nordic one, if the times skip its hour in spring or repeat its hour in autumn."""
    hours = np.unique(wall // HOUR_S)
    absent = (hours[:-1][np.diff(hours) == 2] + 1) * HOUR_S
    zones = {name: parse_zone(name) for name in (local_zone, MARKET_TIMEZONE, "Europe/Helsinki")}
    return next(
        (n for n, zone in zones.items() if NO_TIME in to_utc(absent, zone) or repeats_autumn_hour(wall, zone)), None
    )


def winter_offset(zone: str) -> str:
    """Such as +01:00."""
    return datetime(2021, 1, 1, tzinfo=parse_zone(zone)).isoformat()[-6:]


def time_text(seconds: int) -> str:
    return str(np.datetime64(int(seconds), "s"))[:16].replace("T", " ")
