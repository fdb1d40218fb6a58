"""The `[aggregator]` table of a scenario."""

from collections.abc import Collection
from typing import Any, Self

from pydantic import SerializerFunctionWrapHandler, model_serializer, model_validator

from agents.aggregator.service import SERVICES, conflict
from agents.aggregator.terms import AggregatorTerms
from environment.schema.errors import PLUG_IN_ADVICE, suggest
from environment.schema.settings import KeyedError, OpenSettings, Settings, key


class _Choice(Settings):
    strategy: str = key("none", "What it does with the enrolled devices: one service, or the preset `stacked`.")
    services: tuple[str, ...] | None = key(
        None, "In place of `strategy`: several services over one pool. `flexflock list` names them."
    )


class AggregatorSettings(AggregatorTerms, _Choice, OpenSettings):
    """A service's own keys stand in a table of its name, such as `[aggregator.balancing]`."""

    @property
    def chosen(self) -> tuple[str, ...]:
        """The names of its services, however they were given."""
        return self.services or (self.strategy,)

    @property
    def is_idle(self) -> bool:
        """Whether it leaves the devices alone."""
        return self.chosen == ("none",)

    @property
    def choice_key(self) -> str:
        """The key that an error about its services should blame."""
        return "services" if self.services else "strategy"

    def in_effect(self) -> "AggregatorSettings":
        """The same, less the keys that an idle aggregator never reads."""
        if not self.is_idle:
            return self
        return AggregatorSettings.model_validate(self.model_dump(include={"role", "other_customers"}))

    @classmethod
    def further_tables(cls) -> dict[str, type[Settings]]:
        return {name: kind.settings_class for name, kind in SERVICES.items() if kind.settings_class}

    @classmethod
    def implied_tables(cls, table: dict[str, Any]) -> Collection[str]:
        services = table.get("services")
        return [table.get("strategy", ""), *(services if isinstance(services, list | tuple) else ())]

    @model_validator(mode="after")
    def _check_choice(self) -> Self:
        if self.services and self.strategy != "none":
            raise KeyedError("services", f'it takes the place of strategy = "{self.strategy}". Remove one of the two.')
        for name in self.chosen:
            if name not in SERVICES:
                kind = "service" if self.services else "strategy"
                raise KeyedError(
                    self.choice_key, f"no {kind} is named '{name}'. {suggest(name, SERVICES)} {PLUG_IN_ADVICE}"
                )
        if reason := conflict([SERVICES[name] for name in self.chosen]):
            raise KeyedError("services", reason)
        return self

    @model_serializer(mode="wrap")
    def _without_the_unused_key(self, usual: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {name: value for name, value in usual(self).items() if name != "strategy" or not self.services}
