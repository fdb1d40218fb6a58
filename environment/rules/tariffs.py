"""Network tariffs: a fixed fee, fees on energy by period, and a fee on the month's peak."""

import re
import tomllib
from copy import copy
from datetime import date
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import (
    Field,
    ModelWrapValidatorHandler,
    SerializerFunctionWrapHandler,
    TypeAdapter,
    field_validator,
    model_serializer,
    model_validator,
)

from environment.clock import Timeline
from environment.rules.published import units_per_eur
from environment.schema.errors import suggest
from environment.schema.settings import KeyedError, Settings, key
from environment.units import Bools, Floats

_NOT_KEYS = ("about", "source", "check", "currency", "year", "usual")
CUSTOM_KEYS = ("preset", "periods", "peak")
"""Any of them makes a tariff custom."""
_MIDSUMMER_EVE = "midsummer_eve"
MOST_PERIODS, MOST_STEPS = 1_000, 100
"""Periods are enough for a fee in each hour of the day, month and kind of day."""
Hour = Annotated[int, Field(ge=0, le=24)]
Amount = Annotated[float, Field(ge=0)]


class When(Settings):
    hours: tuple[Hour, ...] = key((0, 24), "From the first hour up to the second. It may span midnight.", "local hour")
    days: Literal["all", "workdays", "days_off", "monday_to_saturday"] = key(
        "all", "Days off are weekends, public holidays and the tariff's own `days_off`."
    )
    months: tuple[Annotated[int, Field(ge=1, le=12)], ...] | None = key(None, "All if left out.", min_length=1)

    @field_validator("hours")
    @classmethod
    def _from_and_until(cls, hours: tuple[int, ...]) -> tuple[int, ...]:
        if len(hours) != 2 or hours[0] in (hours[1], 24):
            raise ValueError(f"should be a first hour and another to end at, such as [17, 21], but is {list(hours)}.")
        return hours

    def covers(self, timeline: Timeline) -> Bools:
        """Which of its steps."""
        after, before = timeline.local_hour >= self.hours[0], timeline.local_hour < self.hours[1]
        days = {"workdays": ~timeline.day_off, "days_off": timeline.day_off, "monday_to_saturday": timeline.weekday < 6}
        covered = (after & before if self.hours[0] <= self.hours[1] else after | before) & days.get(self.days, True)
        return np.asarray(covered & np.isin(timeline.month, self.months) if self.months else covered)


class Period(When):
    """A time with an energy fee of its own. A later period overrides an earlier one."""

    eur_per_mwh: float = key(..., "Fee on imported energy.", "EUR/MWh", ge=0)


class Weight(When):
    """A time whose hours count less or more towards the peak. A later one overrides an earlier one."""

    weight: float = key(..., "What an hour's import is multiplied by.", ge=0, le=100)


class PeakFee(When):
    """A monthly fee on the mean of the highest hourly imports. `hours`, `days` and `months` say which count."""

    highest: int = key(1, "How many hours the mean is of.", ge=1, le=31)
    one_a_day: bool = key(False, "Whether they must be on different days.")
    eur_per_kw: float | None = key(None, "The fee, if it goes by the kW.", "EUR/kW", ge=0)
    steps_kw: tuple[Amount, ...] = key(
        (), "If it goes by steps: the top of each but the last.", "kW", max_length=MOST_STEPS - 1
    )
    on_edge: Literal["lower", "higher"] = key("lower", "The step in which a mean falls that is exactly such a top.")
    steps_eur: tuple[Amount, ...] = key((), "Each step's fee for a month.", "EUR")
    weights: tuple[Weight, ...] = key(
        (), "Hours that count less or more, such as [{ weight = 0.5, hours = [22, 6] }].", max_length=MOST_PERIODS
    )

    @model_validator(mode="after")
    def _one_kind_of_fee(self) -> Self:
        if (self.eur_per_kw is None) != bool(self.steps_kw or self.steps_eur):
            raise ValueError(
                "a peak fee goes by the kW or by steps. Give either eur_per_kw, or steps_kw and steps_eur."
            )
        if self.eur_per_kw is None and len(self.steps_eur) != len(self.steps_kw) + 1:
            problem = (
                f"{len(self.steps_kw)} limits make {len(self.steps_kw) + 1} steps, and it has {len(self.steps_eur)}"
            )
            raise KeyedError(
                "steps_eur", f"{problem} fees. Give one for each, the last for all above the highest limit."
            )
        if any(low >= high for low, high in pairwise(self.steps_kw)):
            raise KeyedError("steps_kw", "the limits must rise. Put them in order.")
        if any(low > high for low, high in pairwise(self.steps_eur)):
            raise KeyedError("steps_eur", "a higher step cannot cost less. Give each step's whole fee, in order.")
        return self

    def weight(self, timeline: Timeline) -> Floats:
        """The weight of each step; 0 for those that do not count."""
        weight = np.ones(len(timeline.times))
        for each in self.weights:
            weight[each.covers(timeline)] = each.weight
        return weight * self.covers(timeline)


class TariffSettings(Settings):
    """The network tariff. `flat`, `time_of_use` and `monthly_peak` are short for cases of `custom`."""

    kind: Literal["flat", "time_of_use", "monthly_peak", "custom"] = key(
        "flat", "What the DSO charges for. It is custom if there is a preset, periods or a peak."
    )
    preset: str | None = key(None, "A real tariff, such as no_capacity_steps, whose keys hold unless they are set.")
    fixed_eur_per_month: float = key(0.0, "A fee for each home, under every kind.", "EUR", ge=0)
    energy_eur_per_mwh: float = key(40.0, "Fee on imported energy, where no other is given.", "EUR/MWh", ge=0)
    high_eur_per_mwh: float = key(90.0, "Time of use: the fee in the high hours instead.", "EUR/MWh", ge=0)
    high_from_hour: int = key(17, "Time of use: first high hour.", "local hour", ge=0, le=23)
    high_until_hour: int = key(21, "Time of use: the hour at which the high fee ends.", "local hour", ge=0, le=24)
    high_on_days_off: bool = key(True, "Time of use: whether weekends and holidays have high hours.")
    peak_eur_per_kw: float = key(5.0, "Monthly peak: fee on each month's highest hourly import.", "EUR/kW", ge=0)
    periods: tuple[Period, ...] = key(
        (), "Energy fees by time, such as [{ eur_per_mwh = 90, hours = [17, 21] }].", max_length=MOST_PERIODS
    )
    peak: PeakFee | tuple[PeakFee, ...] | None = key(None, "")
    days_off: tuple[str, ...] = key(
        (), 'Further days off: "12-24" for every year, a date such as 2026-04-02, or "midsummer_eve".', max_length=1000
    )
    holidays_off: bool = key(True, "Whether public holidays are days off.")
    since: date | None = key(
        None, "The month's first day from which it holds. Before, it is `energy_eur_per_mwh` alone."
    )

    @field_validator("peak", mode="wrap")
    @classmethod
    def _one_or_several(cls, peak: Any, _: object) -> Any:
        """Tried as both, a slip would be refused twice."""
        several = isinstance(peak, list | tuple)
        return TypeAdapter(tuple[PeakFee, ...] if several else PeakFee | None).validate_python(peak)

    @field_validator("days_off", mode="before")
    @classmethod
    def _known_days(cls, days: Any) -> Any:
        texts = [str(day) for day in (days if isinstance(days, list | tuple) else [days])]
        for text in set(texts) - {_MIDSUMMER_EVE}:
            whole = text if len(text) > len("12-24") else f"2024-{text}"
            if not re.fullmatch(r"\d{4}-\d\d-\d\d", whole) or pd.isna(
                pd.to_datetime(whole, format="%Y-%m-%d", errors="coerce")
            ):
                raise ValueError(f'"{text}" is no day. Write "12-24", 2026-04-02 or "{_MIDSUMMER_EVE}".')
        return texts

    @field_validator("since")
    @classmethod
    def _with_a_month(cls, since: date | None) -> date | None:
        if since and since.day != 1:
            raise ValueError(f"monthly fees begin with a month. Write {since.replace(day=1)}.")
        return since

    @model_validator(mode="wrap")
    @classmethod
    def _fill_from_preset(cls, table: Any, check: ModelWrapValidatorHandler[Self]) -> Self:
        """What is filled in counts as not set, so it goes when the preset is changed."""
        if not isinstance(table, dict) or not any(table.get(name) for name in CUSTOM_KEYS):
            return check(table)
        if table.get("kind", "custom") != "custom":
            problem = f'a preset, periods and a peak belong to "custom", not to "{table["kind"]}". Remove this key.'
            raise KeyedError("kind", problem)
        filled: dict[str, Any] = {"kind": "custom"}
        if name := table.get("preset"):
            if not isinstance(name, str) or name not in presets():
                raise KeyedError("preset", f"no tariff is named '{name}'. {suggest(str(name), presets())}")
            filled |= {key: value for key, value in presets()[name].items() if key not in _NOT_KEYS}
        own_peak = table.get("peak")
        merged = {"peak": _peak_under(filled.get("peak", {}), own_peak)} if isinstance(own_peak, dict) else {}
        tariff = check(filled | table | merged)
        tariff.model_fields_set.intersection_update(table)
        if isinstance(tariff.peak, PeakFee) and isinstance(own_peak, dict):
            tariff.peak.model_fields_set.intersection_update(own_peak)
        return tariff

    @model_serializer(mode="wrap")
    def _without_what_a_preset_fills(self, usual: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """So a written tariff can still be varied by its preset. A preset's numbers never change under its name."""
        filled = {"fixed_eur_per_month", "periods", "peak", *["kind"] * (self.kind == "custom")} - self.model_fields_set
        table = {name: value for name, value in usual(self).items() if name not in filled}
        if self.preset and isinstance(self.peak, PeakFee) and table.get("peak"):
            table["peak"] = {name: value for name, value in table["peak"].items() if name in self.peak.model_fields_set}
        return table

    @property
    def peak_fees(self) -> list[PeakFee]:
        """The fees on peaks, under any kind of tariff."""
        peak = PeakFee(eur_per_kw=self.peak_eur_per_kw) if self.kind == "monthly_peak" else self.peak or ()
        return [fee for fee in (peak if isinstance(peak, tuple) else [peak]) if fee.eur_per_kw != 0]

    def holds(self, timeline: Timeline) -> Bools:
        """In which steps."""
        return np.asarray(timeline.local_day.astype("datetime64[D]") >= np.datetime64(self.since or date.min))

    def with_own_days(self, timeline: Timeline) -> Timeline:
        """A copy with the tariff's days off."""
        own = copy(timeline)
        own.day_off = timeline.day_off if self.holidays_off else timeline.weekday >= 5
        if self.days_off:
            days = pd.Series(np.datetime_as_string(timeline.local_day.astype("datetime64[D]")))
            eve = days.str[5:].between("06-19", "06-25") & (timeline.weekday == 4) & (_MIDSUMMER_EVE in self.days_off)
            own.day_off = own.day_off | (days.isin(self.days_off) | days.str[5:].isin(self.days_off) | eve).to_numpy()
        return own

    def times(self, factor: float) -> dict[str, Any]:
        """The keys of this tariff with all its fees multiplied."""

        def scaled(value: Any, name: str) -> Any:
            if isinstance(value, Settings):
                return {own: scaled(part, own) for own, part in value if part is not None and own != "preset"}
            if isinstance(value, tuple):
                return [scaled(part, name) for part in value]
            return factor * value if "eur" in name.split("_") else value

        return self.model_dump(exclude_unset=True) if factor == 1 else dict(scaled(self, ""))

    def energy_fee_eur_per_mwh(self, timeline: Timeline) -> Floats:
        """The fee in each step of the timeline."""
        periods, timeline = self.periods, self.with_own_days(timeline)
        if self.kind == "time_of_use":
            hours, days = (self.high_from_hour, self.high_until_hour), "all" if self.high_on_days_off else "workdays"
            periods = (Period.model_construct(eur_per_mwh=self.high_eur_per_mwh, hours=hours, days=days),)
        fee = np.full(len(timeline.times), self.energy_eur_per_mwh)
        for period in periods:
            fee[period.covers(timeline) & self.holds(timeline)] = period.eur_per_mwh
        return fee


def _peak_under(preset: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """A fee by the kW takes the place of the preset's steps, and the other way round."""
    replaced = ("steps_kw", "steps_eur") if "eur_per_kw" in own else ("eur_per_kw",) * ("steps_eur" in own)
    return {name: value for name, value in preset.items() if name not in replaced} | own


@cache
def presets() -> dict[str, dict[str, Any]]:
    """The real tariffs by name: their keys in euros, with `about`, `source` and `check`."""
    tables = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
    return {name: _in_euros(table, units_per_eur(table["currency"], table["year"])) for name, table in tables.items()}


def usual_tariff(area: str, first: date, last: date) -> dict[str, Any]:
    """The keys of the tariff that nearly all of a country's homes pay in these days, if there is one."""
    for name, table in presets().items():
        if (since := table.get("usual", {}).get(area[:2], date.max)) <= last:
            return {"preset": name} | ({"since": since} if since > first else {})
    return {}


def _in_euros(value: Any, rate: float, name: str = "") -> Any:
    if isinstance(value, dict):
        return {key: _in_euros(inner, rate, key) for key, inner in value.items()}
    if isinstance(value, list):
        return [_in_euros(inner, rate, name) for inner in value]
    return round(value / rate, 2) if "eur" in name else value
