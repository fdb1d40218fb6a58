"""Reads an hourly series from CSV files in the layouts of Energinet and DMI."""

import glob
import re

import pandas as pd

from environment.data.sources import Source
from environment.errors import InputError, suggest

_HEADINGS = {
    "spot_price": "SpotPriceEUR",
    "up_price": "BalancingPowerPriceUpEUR",
    "down_price": "BalancingPowerPriceDownEUR",
    "temperature": "Middeltemperatur",
}


def read_series(name: str, source: Source, area: str) -> "pd.Series[float]":
    """The hours that have a value, in UTC and in order."""
    paths = [path for pattern in source.file for path in _matches(pattern)]
    values = pd.concat([_read_file(path, name, source, area) for path in paths]).dropna().sort_index()
    if values.index.has_duplicates:
        raise InputError(f"{source.file[0]}: {values.index[values.index.duplicated()][0]} stands twice.")
    return values


def _matches(pattern: str) -> list[str]:
    paths = sorted(glob.glob(pattern.replace("[", "[[]")))  # noqa: PTH207
    if not paths:
        raise InputError(f"{pattern}: no such file. Paths are relative to the scenario file.")
    return paths


def _read_file(path: str, name: str, source: Source, area: str) -> "pd.Series[float]":
    table = pd.read_csv(path, sep=None, engine="python", dtype=str, encoding="utf-8-sig").dropna(how="all")
    heading = source.column or _HEADINGS[name]
    if heading not in table:
        raise InputError(f"{path}: no column '{heading}'. Set `column`. {suggest(heading, table.columns)}")
    if "PriceArea" in table:
        table = table[table["PriceArea"] == area]
    stamps = table.iloc[:, 0]
    zone = "UTC" if "UTC" in table.columns[0] else source.timezone
    if zone is None:
        raise InputError(f"{path}: the times state no zone. Set `timezone`.")
    times = pd.to_datetime(stamps, dayfirst=not re.match(r"\d{4}", "".join(stamps[:1])))
    values = table[heading].str.replace(",", ".").astype(float)
    return values.set_axis(pd.DatetimeIndex(times).tz_localize(zone).tz_convert("UTC"))
