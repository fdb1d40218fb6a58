"""The table `[dso.network]`."""

from typing import Any, Literal, Self, get_args

from pydantic import model_validator

from environment.data.readers.meters import MeterSource
from environment.data.sources import Source
from environment.schema.settings import KeyedError, Settings, key

NetworkName = Literal["rural", "suburban", "urban"]
ACTIVE_UNITS = {"var": "W", "kvar": "kW", "mvar": "MW", "varh": "Wh", "kvarh": "kWh", "mvarh": "MWh"}
"""For a unit of reactive power or energy, the one of the same size that the meter reader knows."""


class NetworkSettings(Settings):
    """Puts the homes on copies of a low-voltage network, in place of `[dso.feeders]`, and solves its power flow."""

    file: Source | None = key(None, "A network in the format of MATPOWER, power-grid-model, pandapower or SimBench.")
    preset: NetworkName | None = key(None, "A network that comes with Flexflock, in place of a file.")
    transformer_kva: float | None = key(
        None,
        "Resizes the network's transformer, or adds one. Without a file or preset, all homes are at its busbar.",
        "kVA",
        ge=1,
        le=1e5,
    )
    households: int | None = key(None, "Homes on one copy. As many as the network is made for if left out.", ge=1)
    placement: Source | None = key(None, "A table that gives each home's `bus`. Homes are dealt at random without it.")
    power_factor: float = key(0.98, "Of the homes' import, inductive. Export has none.", "share", ge=0.5, le=1)
    reactive_meters: MeterSource | None = key(
        None, "Measured reactive power, a column for each bus, in place of `power_factor` there. It needs a `unit`."
    )
    source_voltage_pu: float | None = key(None, "The feeding grid's voltage. The file's, or 1.", "pu", ge=0.8, le=1.2)
    min_voltage_pu: float = key(0.9, "The lowest voltage that a home should have.", "pu", ge=0.5, le=1.2)
    max_voltage_pu: float = key(1.1, "The highest.", "pu", ge=0.8, le=1.5)
    max_transformer_loading: float = key(1.0, "The load that it may carry, over its rating.", "share", gt=0, le=3)

    @model_validator(mode="before")
    @classmethod
    def _take_a_preset_for_a_file(cls, table: Any) -> Any:
        """As a bundled scenario's name stands for a file."""
        if isinstance(table, dict) and isinstance(name := table.get("file"), str) and name in get_args(NetworkName):
            return {key: value for key, value in table.items() if key != "file"} | {"preset": name}
        return table

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.file and self.preset:
            raise KeyedError("preset", "a network comes from a file or is a preset. Remove one of them.")
        if not (self.file or self.preset or self.transformer_kva):
            raise KeyedError("file", "name a network's file, or set `preset` or `transformer_kva`.")
        if self.min_voltage_pu >= self.max_voltage_pu:
            raise KeyedError("min_voltage_pu", f"it must be under max_voltage_pu, which is {self.max_voltage_pu:g}.")
        if self.reactive_meters and (self.reactive_meters.unit or "").lower() not in ACTIVE_UNITS:
            raise KeyedError("reactive_meters.unit", "give the file's unit: var, kvar, Mvar, varh, kvarh or Mvarh.")
        return self
