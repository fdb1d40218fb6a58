"""The `[aggregator]` table of a scenario."""

from collections.abc import Iterable
from typing import Any, Literal

from pydantic import ConfigDict, ValidationError, field_validator, model_validator

from agents.aggregator.other_customers import OtherCustomersSettings
from agents.aggregator.strategy import STRATEGIES
from environment.schema.errors import suggest
from environment.schema.settings import KeyedError, Settings, key, problems


class AggregatorSettings(Settings):
    """A strategy's own keys stand in a table of its name, such as `[aggregator.balancing]`."""

    model_config = ConfigDict(extra="allow")

    strategy: str = key("none", "What it does with the enrolled devices. `flexflock list` names the strategies.")
    role: Literal["retailer", "independent"] = key("retailer", "Whether it is also its members' supplier.")
    compensates_retailer: bool = key(
        True, "If independent: whether it pays the retailer spot for the energy that it moves."
    )
    bonus_share: float = key(
        0.5, "Share of its gain that it pays out to the households each month.", "share", ge=0, le=1
    )
    bonus_step: float = key(
        0.0,
        "With [enrolment]: how far it may move that share at a review, towards its best reply to its rivals.",
        "share",
        ge=0,
        le=1,
    )
    fixed_cost_eur_per_year: float = key(
        0.0, "What its business costs with any number of members.", "EUR", ge=0, le=1e12
    )
    contract_cost_eur_per_year: float = key(0.0, "What each member costs it.", "EUR", ge=0, le=1e6)
    max_loss_eur: float | None = key(
        None, "With [enrolment]: it closes at a review once it has lost more than this. Never if left out.", "EUR", ge=0
    )
    max_shift_cost_eur_per_mwh: float = key(
        100.0, "Planning devices offer what they can move at up to this cost.", "EUR/MWh", gt=0, le=5000
    )
    other_customers: OtherCustomersSettings = key(OtherCustomersSettings(), "")

    def in_effect(self) -> "AggregatorSettings":
        """The same, less the keys that an idle aggregator never reads."""
        if self.strategy != "none":
            return self
        return AggregatorSettings.model_validate(self.model_dump(include={"strategy", "role", "other_customers"}))

    @classmethod
    def strategy_tables(cls) -> dict[str, type[Settings]]:
        return {name: strategy.settings_class for name, strategy in STRATEGIES.items() if strategy.settings_class}

    @classmethod
    def known_keys(cls) -> Iterable[str]:
        return [*super().known_keys(), *cls.strategy_tables()]

    @field_validator("strategy")
    @classmethod
    def _known_strategy(cls, name: str) -> str:
        if name not in STRATEGIES:
            raise ValueError(
                f"no strategy is named '{name}'. {suggest(name, STRATEGIES)} "
                "One of your own runs from the Python script that defines it."
            )
        return name

    @model_validator(mode="before")
    @classmethod
    def _check_strategy_tables(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        checked = dict(table)
        for name, schema in cls.strategy_tables().items():
            if name in table or name == table.get("strategy"):
                try:
                    checked[name] = schema.model_validate(table.get(name, {}))
                except ValidationError as error:
                    path, problem = problems(error)[0]
                    raise KeyedError(f"{name}.{path}".rstrip("."), problem) from None
        return checked
