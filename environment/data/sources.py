"""The `[data]` table of a scenario, and the other keys that name files."""

import glob
import re
import tomllib
from datetime import date
from hashlib import blake2b
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import pandas as pd
from pydantic import (
    AfterValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    model_serializer,
    model_validator,
)

from environment.areas import AREAS
from environment.data.kinds import REGULATING
from environment.data.tables.zones import parse_zone
from environment.schema.errors import InputError
from environment.schema.settings import KeyedError, Settings, key
from environment.wording import printable

LONGEST_GAP_H = 8784
_MOST_NAMED = 3
_WITH_SPOT = (*REGULATING, "up_volume", "down_volume")
_HELD = "<pandas "
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".html", ".json", ".parquet")
_RARER_SUFFIXES = (".xml", ".epw")
"""Read only from a folder without other tables, beside which they tend to be something else."""


class Held(str):
    """A pandas object in the place of a path. As text it is a label, so a scenario still copies, pickles and prints."""

    frame: pd.DataFrame

    @classmethod
    def of(cls, values: "pd.Series[Any] | pd.DataFrame") -> "Held":
        frame = values.to_frame(values.name or "value") if isinstance(values, pd.Series) else values
        content = pd.util.hash_pandas_object(frame).to_numpy().tobytes()
        digest = blake2b(content + f"{list(frame)}{frame.index.dtype}".encode(), digest_size=6).hexdigest()
        held = cls(f"{_HELD}{type(values).__name__} {digest}>")
        held.frame = frame.copy()
        return held


def _as_files(files: Any, info: ValidationInfo) -> tuple[str, ...]:
    if isinstance(files, pd.Series | pd.DataFrame):
        return (Held.of(files),)
    files = files if isinstance(files, list | tuple) else [files]
    if not files or not all(isinstance(file, str | Path) and str(file).strip() for file in files):
        raise ValueError("should be a path, a pattern with *, or a list of them.")
    return tuple(file if str(file).startswith(_HELD) else _absolute(str(file), info) for file in files)


def _absolute(file: str, info: ValidationInfo) -> str:
    if re.search(r"[\b\t\n\f\r]", file.strip(" ")):
        raise ValueError(
            f"a backslash in {file!r} was read as a control character. Write paths with / or in 'single quotes'."
        )
    context = info.context or {}
    folder = Path("." if file in context.get("given", ()) else context.get("folder", "."))
    # A scenario written on Windows separates folders with backslashes.
    return str((folder / Path(file.replace("\\", "/")).expanduser()).resolve())


Files = Annotated[tuple[str, ...], PlainValidator(_as_files), PlainSerializer(lambda files: files)]
Zone = Annotated[str, AfterValidator(lambda zone: parse_zone(zone) and zone)]
Year = Annotated[int, Field(ge=1980, le=2100)]


class Source(Settings):
    """Where data comes from. A bare path stands for `{ file = path }`; other keys settle what a file leaves open."""

    file: Files = key(..., "A path, a folder, a pattern with *, or a list of them, relative to the scenario file.")
    column: str | None = key(None, "The heading of the values. Found by its meaning if left out.")
    timezone: Zone | None = key(None, "Zone of times that state none: a name such as Europe/Oslo, or +01:00.")
    unit: str | None = key(
        None, "Unit of the values, such as SEK/MWh, öre/kWh, kWh or MW. Read from the file if left out."
    )
    sheet: str | None = key(None, "The sheet of a workbook. The first with a table if left out.")
    where: dict[str, str | int] | None = key(
        None, 'Keep only rows with these cells, such as { User_type = "Private" }.'
    )
    decimal: Literal[".", ","] | None = key(None, "The decimal mark, where 1,234 could be read both ways.")
    date_order: Literal["dmy", "mdy", "ymd"] | None = key(None, "The order in dates that could be read several ways.")

    @model_validator(mode="before")
    @classmethod
    def _from_bare_path(cls, source: Any) -> Any:
        if isinstance(source, Source) and not isinstance(source, cls):
            return source.model_dump(exclude_unset=True)
        return {"file": source} if isinstance(source, str | Path | list | tuple | pd.Series | pd.DataFrame) else source

    @model_serializer(mode="wrap")
    def _without_no_file(self, usual: Any) -> dict[str, Any]:
        return {name: value for name, value in usual(self).items() if name != "file" or value}

    @property
    def label(self) -> str:
        """Its paths, for an error."""
        return ", ".join(self.file)

    @property
    def names(self) -> str:
        """For results, which people pass on: its files without their folders, or how many they are."""
        names = [printable(path.name) for path in paths_of(self)] or self.file
        return ", ".join(names) if len(names) <= _MOST_NAMED else f"{len(names):,} files"

    @property
    def held(self) -> Held | None:
        """The pandas object that was given from Python, if one was."""
        return next((file for file in self.file if isinstance(file, Held)), None)


def paths_of(source: Source) -> list[Path]:
    """The files that a source names, with folders and patterns expanded. Empty for a pandas object."""
    if source.held:
        return []
    return list(dict.fromkeys(path for pattern in source.file for path in _expanded(pattern)))


def _expanded(pattern: str) -> list[Path]:
    if pattern.startswith(_HELD):
        raise InputError(f"{pattern} was given from Python, and is not in this file. Give it again, or name a file.")
    try:
        if Path(pattern).is_file():
            return [Path(pattern)]
        if Path(pattern).is_dir():
            every = list(Path(pattern).iterdir())
            found = [path for path in every if path.suffix.lower() in _TABLE_SUFFIXES]
            found = found or [path for path in every if path.suffix.lower() in _RARER_SUFFIXES]
        else:
            found = [Path(name) for name in glob.glob(pattern.replace("[", "[[]"), recursive=True)]  # noqa: PTH207
        # Office keeps lock files, and macOS its own, beside the real ones.
        paths = sorted(path for path in found if path.is_file() and not path.name.startswith(("~$", ".")))
    except OSError as error:
        raise InputError(f"{pattern}: {error.strerror}.") from None
    if not paths:
        problem = "the folder holds no tables" if Path(pattern).is_dir() else "no such file"
        raise InputError(
            f"{pattern}: {problem}. A path in a scenario file is relative to that file, and one on the command line "
            "or in Python to the working directory."
        )
    return paths


class TimedSource(Source):
    """A source with a value for each interval of time."""

    time_column: str | None = key(None, "The column that says when a value holds. Found by its meaning if left out.")
    time_marks: Literal["start", "end"] | None = key(None, "Which end of its interval a time marks. Usually the start.")
    cumulative: bool | None = key(None, "For meters and load: whether the values are a register's running total.")


class SeriesSource(TimedSource):
    """Where a series comes from. A bare path stands for `{ file = path }`."""

    file: Files = key((), "As for any source. Without it the series is synthetic, and takes only the next four keys.")
    year: Year | None = key(None, "Take this year's data for the run's dates, matched by weekday.")
    scale: float = key(1.0, "A factor on the values; for a regulating price, on its distance to spot.", ge=0, le=1e6)
    mean: float | None = key(
        None, "For a spot or capacity price: shift it to this mean over the run.", "EUR", ge=-500, le=1e4
    )
    spread: float = key(1.0, "For the same: a factor on its swings around its mean.", ge=0, le=100)
    area: str | None = key(None, "The area to read, if not the scenario's; SYS is the system price.")
    exchange_rate: float | None = key(None, "Units of the file's currency per euro. DKK defaults to its peg.", gt=0)
    max_gap_h: int = key(3, "The longest gap that is filled.", "h", ge=0, le=LONGEST_GAP_H)
    remove_bias: bool | None = key(None, "Shift a frequency's mean to 50 Hz; by default, if no grid has its mean.")
    peak_mw: float | None = key(None, "For load and wind: scale the file's highest hour to this.", "MW", gt=0)
    yearly_mwh: float | None = key(None, "For load and wind: scale the file's mean to this much a year.", "MWh", gt=0)

    @model_validator(mode="after")
    def _one_scale(self) -> Self:
        read_by = (name for name, field in type(self).model_fields.items() if getattr(self, name) != field.default)
        if not self.file and set(read_by) - {"year", "scale", "mean", "spread"}:
            raise KeyedError("file", "this key is required. Add it.")
        if self.peak_mw and self.yearly_mwh:
            raise KeyedError("yearly_mwh", "a series is scaled to a peak or to a yearly energy. Remove one of them.")
        return self


class ColdSpellSettings(Settings):
    """Days of hard cold in synthetic weather. Synthetic load and prices follow it."""

    start: date = key(..., "Its first day. The cold sets in over the day before, and lifts over the day after.")
    days: int = key(5, "Its length.", "days", ge=1, le=366)
    mean_c: float | None = key(
        None, "Its mean temperature. That of a hard spell in the area if left out.", "degC", ge=-55, le=15
    )


class DataSettings(Settings):
    """A series that is left out is synthetic. Activations that are left out follow from `frequency`, if it is given."""

    spot_price: SeriesSource | None = key(None, "Day-ahead price.", "EUR/MWh")
    up_price: SeriesSource | None = key(None, "Up-regulating price.", "EUR/MWh")
    down_price: SeriesSource | None = key(None, "Down-regulating price.", "EUR/MWh")
    imbalance_price: SeriesSource | None = key(None, "Imbalance price; else the regulating price.", "EUR/MWh")
    up_volume: SeriesSource | None = key(
        None, "Up-regulation activated; else from the file of its price, or drawn.", "MW"
    )
    down_volume: SeriesSource | None = key(None, "The same of down-regulation.", "MW")
    fcr_n_price: SeriesSource | None = key(None, "Price of FCR-N capacity for an hour.", "EUR/MW")
    fcr_d_price: SeriesSource | None = key(None, "Price of upward FCR-D capacity for an hour.", "EUR/MW")
    fcr_d_down_price: SeriesSource | None = key(None, "The same of downward FCR-D.", "EUR/MW")
    mfrr_up_price: SeriesSource | None = key(None, "The same of upward mFRR.", "EUR/MW")
    mfrr_down_price: SeriesSource | None = key(None, "The same of downward mFRR.", "EUR/MW")
    frequency: SeriesSource | None = key(None, "Grid frequency, at the finest resolution that you have.", "Hz")
    fcr_n_up_activation: SeriesSource | None = key(None, "Mean upward activation of an FCR-N bid.", "share")
    fcr_n_down_activation: SeriesSource | None = key(None, "Mean downward activation of an FCR-N bid.", "share")
    fcr_d_activation: SeriesSource | None = key(None, "Mean activation of an upward FCR-D bid.", "share")
    fcr_d_down_activation: SeriesSource | None = key(None, "The same of a downward one.", "share")
    temperature: SeriesSource | None = key(None, "Outdoor temperature.", "degC")
    radiation: SeriesSource | None = key(None, "Global horizontal radiation.", "W/m2")
    wind: SeriesSource | None = key(None, "The area's wind power.", "MW")
    load: SeriesSource | None = key(None, "The area's consumption.", "MW")
    co2_intensity: SeriesSource | None = key(None, "Emissions of the area's electricity. Never synthetic.", "g/kWh")
    year: Year | None = key(None, "The `year` of each series that names none.")
    cold_spell: ColdSpellSettings | None = key(None, "")

    @model_validator(mode="before")
    @classmethod
    def _from_file(cls, table: Any, info: ValidationInfo) -> Any:
        """A path stands for the `[data]` table of that TOML file, whose own paths are relative to it."""
        if isinstance(table, dict) and isinstance(table.get("file"), str | Path):  # keys were set over such a path
            base = cls.model_validate(table["file"], context=info.context).model_dump(exclude_unset=True)
            own = {name: value for name, value in table.items() if name != "file"}
            refined = [name for name, keys in own.items() if isinstance(keys, dict) and "file" not in keys]
            return base | own | {name: base.get(name, {}) | own[name] for name in refined}
        if not isinstance(table, str | Path):
            return table
        path = Path(_absolute(str(table), info))
        try:
            named = tomllib.loads(path.read_text(encoding="utf-8-sig")).get("data")
        except (OSError, ValueError) as error:
            problem = error.strerror if isinstance(error, OSError) else error
            if isinstance(error, FileNotFoundError) and path.stem in AREAS:
                problem = f"{problem}. flexflock data fetch --area {path.stem} --start DAY --days N writes it"
            raise ValueError(f"should be a table, or a TOML file with a [data] table. {path}: {problem}.") from None
        if not isinstance(named, dict):
            raise ValueError(f"{path} has no [data] table. Name a file that has one.")
        settings = cls.model_validate(named, context={"folder": path.parent})
        return {name: value for name, value in settings if value is not None}

    @model_validator(mode="after")
    def _check_what_ifs(self) -> Self:
        for name, source in self.tables().items():
            is_price = name.endswith("_price") and name not in REGULATING
            if not is_price and (source.mean is not None or source.spread != 1):
                why = "it follows the spot price's" if name in REGULATING else "only a price has"
                raise KeyedError(name, f"{why} `mean` and `spread`. Use `scale`.")
            if name in _WITH_SPOT and source.year not in (None, self.year_of("spot_price")):
                raise KeyedError(f"{name}.year", "it belongs with the same hours' spot price. Set `year` there.")
            if source.year and not source.file and not name.endswith("_price"):
                raise KeyedError(f"{name}.year", "of the synthetic series only prices have years. Give a `file`.")
        return self

    def tables(self) -> dict[str, SeriesSource]:
        """Those of all series that have one, with a file or not."""
        return {name: source for name, source in self if isinstance(source, SeriesSource)}

    def sources(self) -> dict[str, SeriesSource]:
        """Those that name a file, each with its year."""
        files = {name: source for name, source in self.tables().items() if source.file}
        return {name: source.model_copy(update={"year": self.year_of(name)}) for name, source in files.items()}

    def year_of(self, name: str) -> int | None:
        """The year that a series is taken from, if that is not the run's own."""
        source = self.tables().get("spot_price" if name in _WITH_SPOT else name)
        return (source and source.year) or self.year
