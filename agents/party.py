"""A party of the user's own, such as an energy community or a battery on the grid."""

from typing import Any, ClassVar

from agents.behaviour import find, refuse_stray_methods, register, tables_of
from environment.model import Actor, World
from environment.schema.settings import OpenSettings, Settings
from environment.units import Floats, Ints


class Party(Actor):
    """An agent with an account in the ledger. It acts by subscribing to `model.clock`, and listening to `model.post`.

    `class Mine(Party, name="mine")` lets a scenario add one with the table `[parties.mine]`.
    """

    settings_class: ClassVar[type[Settings]] = Settings
    """The schema of that table."""
    hourly_only: ClassVar[bool] = False
    """True refuses a run of quarter-hours."""

    def __init_subclass__(cls, name: str | None = None, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        refuse_stray_methods(cls, Party)
        if "step" in vars(cls):
            raise TypeError(f"Nothing calls {cls.__name__}.step. Rename it, and give it to model.clock.every_step.")
        if name:
            register(Party, name, cls)

    def __init__(self, model: World, name: str, settings: Any) -> None:
        super().__init__(model, name)
        model.admit(type(self), name)
        self.settings = settings
        """Its keys, as an instance of `settings_class`."""

    def credit_eur_per_mwh(self, households: Ints, steps: int) -> tuple[Floats | float, Floats | float]:
        """What these homes can expect it to pay for a MWh that they import, and for one that they export.

        Their devices plan with that. Each is one number, or households by the steps from the coming one.
        """
        return 0.0, 0.0


class PartySettings(OpenSettings):
    """Parties of your own, each in a table of its name. See `Party`."""

    @classmethod
    def further_tables(cls) -> dict[str, type[Settings]]:
        return tables_of(Party)

    def build(self, model: World) -> dict[str, Party]:
        return {name: find(Party, name)(model, f"parties.{name}", table) for name, table in sorted(self)}
