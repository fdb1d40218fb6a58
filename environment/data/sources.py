"""The `[data]` table of a scenario."""

from pathlib import Path
from typing import Any

from pydantic import ValidationInfo, field_validator, model_validator

from environment.settings import Settings, key


class Source(Settings):
    """Where a series comes from. A bare path stands for `{ file = path }`."""

    file: tuple[str, ...] = key(..., "A path, a pattern with *, or a list of them, relative to the scenario file.")
    column: str | None = key(None, "The column's heading. Found by its meaning if left out.")
    timezone: str | None = key(None, "Zone of times that state none: a name such as Europe/Oslo, or +01:00.")

    @model_validator(mode="before")
    @classmethod
    def _from_bare_path(cls, source: Any) -> Any:
        return {"file": source} if isinstance(source, str | Path | list | tuple) else source

    @field_validator("file", mode="before")
    @classmethod
    def _make_absolute(cls, files: Any, info: ValidationInfo) -> Any:
        folder = Path((info.context or {}).get("folder", "."))
        files = files if isinstance(files, list | tuple) else [files]
        return [str((folder / Path(f).expanduser()).resolve()) if isinstance(f, str | Path) else f for f in files]


class DataSettings(Settings):
    """A series that is left out is synthetic."""

    spot_price: Source | None = key(None, "Day-ahead price.", "EUR/MWh")
    up_price: Source | None = key(None, "Up-regulating price.", "EUR/MWh")
    down_price: Source | None = key(None, "Down-regulating price.", "EUR/MWh")
    temperature: Source | None = key(None, "Outdoor temperature.", "degC")

    def sources(self) -> dict[str, Source]:
        return {name: source for name, source in self if isinstance(source, Source)}
