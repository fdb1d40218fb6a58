"""A household: its keys, what it shows, and how it decides."""

from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import NonNegativeInt

from agents.behaviour import DEFAULT, AgentBehaviour, ChoosingSettings
from agents.fleet import Column, Member
from agents.forecasting.load import ProfileName, ShapeSettings
from environment.data.readers.meters import MeterSource
from environment.messages import AGGREGATOR
from environment.rules.tariffs import TariffSettings
from environment.schema.distributions import Varying, VaryingSettings, varying
from environment.schema.settings import key
from environment.units import Bools, Floats, Ints

ContractKind = Literal["spot", "fixed", "norgespris"]


class HouseholdBehaviour(AgentBehaviour, name=DEFAULT):
    """Keeps its contract. It joins and leaves aggregators only as `[enrolment]` says."""

    def review(self, household: "Household") -> None:
        """At each local month's end within the run: set its `contract`, `enrolled` or `aggregator`."""

    def review_all(self, households: Any, rows: Ints) -> None:
        """Review these rows of the fleet. Override it to decide for all at once, which is faster."""
        for row in rows:
            self.review(households.agents[row])

    def attention(self, owning_share: Floats) -> Floats:
        """At a year's end: each one's chance of considering a device, which this share of its neighbours have."""
        return np.zeros(len(owning_share))

    def buys(self, households: Any, rows: Ints, offers: pd.DataFrame) -> Bools:
        """Who buys what it has considered, or replaces what is worn out. `offers` has its price, life and gain."""
        return np.ones(len(rows), bool)


class HouseholdSettings(VaryingSettings, ChoosingSettings):
    behaviour_class = HouseholdBehaviour
    behaviour_key = "decisions"

    count: int = key(100, "Number of households.", ge=0, le=10_000_000)
    behaviour: Literal["passive", "manual", "price_responsive"] = key(
        "passive", "The behaviour of each device that names none of its own."
    )
    decisions: str = key(
        DEFAULT, "What each home decides beside its load: default, cheapest_contract, invests or your own."
    )
    notice_chance: float = key(0.2, "manual: the chance of noticing a very high price.", "share", ge=0, le=1)
    put_off_share: float = key(0.25, "manual: the base load that those who notice put off.", "share", ge=0, le=1)
    min_saving_eur_per_mwh: Varying = varying(
        {"lognormal": [1.5, 1.5]},
        "For less on each MWh that is moved, its devices do as passive ones.",
        "EUR/MWh",
        0,
        1e4,
    )
    income_eur: Varying = varying(
        {"lognormal": [55_000.0, 27_000.0]}, "A year's income after tax, which limits what it can buy.", "EUR", 0, 1e9
    )
    persons: Varying = varying(
        {"choice": [1, 2, 3, 4, 5], "weights": [25, 35, 15, 18, 7]},
        "How many live there and use hot water.",
        "",
        0,
        1e5,
    )
    enrolled: float = key(0.0, "Share that is enrolled with the aggregator.", "share", ge=0, le=1)
    override_probability: Varying = varying(0.02, "Chance of ignoring an hour's control signals.", "share", 0, 1)
    base_load_kwh_per_year: Varying = varying(
        {"normal": [3200.0, 800.0]}, "Use apart from the devices named in the group.", "kWh", 0, 1e8
    )
    base_load_noise: Varying = varying(0.5, "Standard deviation of the logarithm of hourly base load.", "", 0, 1.5)
    base_load_profile: ProfileName = key("home", "The shape of base load over the day, the week and the year.")
    base_load_shape: ShapeSettings | None = key(None, "A shape of your own, in place of `base_load_profile`.")
    meters: MeterSource | None = key(None, "Meter data to replay as base load, in place of its keys above.", "kWh")
    contract: ContractKind = key(
        "spot",
        "The retail contract: spot plus a margin, a fixed price, or spot with Norway's fixed price from the state.",
    )
    tariff: TariffSettings | None = key(
        None, "The group's own network tariff, in place of [dso.tariff] and with its keys."
    )
    margin_eur_per_mwh: Varying = varying(5.0, "The supplier's margin on a spot contract.", "EUR/MWh", -100, 1000)
    fixed_price_eur_per_mwh: Varying = varying(80.0, "The energy price of a fixed contract.", "EUR/MWh", 0, 4000)
    hourly_mean_price: bool = key(False, "Whether spot is billed at each hour's mean, and not by the quarter-hour.")
    export_fee_eur_per_mwh: Varying = varying(2.0, "Exports earn spot less this fee.", "EUR/MWh", -500, 1000)
    record: tuple[NonNegativeInt, ...] = key((), "The homes to record step by step and by device, numbered from 0.")
    main_fuse_kw: float | None = key(
        None, "Most import or export, which its devices stay within; 3 x 25 A is 17 kW. None if left out.", "kW", gt=0
    )
    export_limit_kw: float | None = key(
        None, "Most export, if that is less. Panels are curtailed beyond it.", "kW", ge=0
    )


class Household(Member):
    """A home with a base load, devices, one meter and a bill."""

    fleet: Any
    base_load_kwh_per_year = Column[float]()
    """Its yearly use apart from its devices."""
    base_load_noise = Column[float]()
    """The standard deviation of the logarithm of its hourly base load."""
    override_probability = Column[float]()
    """The chance that it ignores an hour's control signals."""
    min_saving_eur_per_mwh = Column[float]()
    """The least saving for which its devices move a MWh."""
    income_eur = Column[float]()
    """Its yearly income after tax."""
    margin_eur_per_mwh = Column[float]()
    """Its supplier's margin on a spot contract."""
    fixed_price_eur_per_mwh = Column[float]()
    """The energy price on a fixed contract."""
    export_fee_eur_per_mwh = Column[float]()
    """Its exports earn the spot price less this fee."""
    base_load_kw = Column[float]()
    """Its load apart from its devices, in this step."""
    load_kwh = Column[float]()
    """What the meter showed in the last step; negative for export."""
    bill_eur = Column[float]()
    """All that it has paid so far, less all that it was paid."""
    month_import_kwh = Column[float]()
    """What it has imported in this month."""
    month_spot_eur = Column[float]()
    """What this month's import costs at the spot price alone."""

    @property
    def contract(self) -> str:
        """`spot`, `fixed` or `norgespris`. One that is set holds from the coming step."""
        return str(self.fleet.contracts.kinds(np.array([self.row]))[0])

    @contract.setter
    def contract(self, kind: str) -> None:
        self.fleet.set_contract(np.array([self.row]), kind)

    @property
    def aggregator(self) -> str | None:
        """Its aggregator's name in the ledger. One that is set holds from the first day that nobody has bid for."""
        return [*self.fleet.aggregators, None][int(self.fleet.aggregator[self.row])]

    @aggregator.setter
    def aggregator(self, name: str | None) -> None:
        self.fleet.move(self.row, name)

    @property
    def enrolled(self) -> bool:
        """Whether it is a member of an aggregator now. Setting it is like setting `aggregator`."""
        return self.aggregator is not None

    @enrolled.setter
    def enrolled(self, is_member: bool) -> None:
        self.aggregator = (self.fleet.chosen_aggregator(self.row) or AGGREGATOR) if is_member else None

    @property
    def devices(self) -> dict[str, Member]:
        """Its devices by kind, such as `ev`."""
        found = ((fleet, np.flatnonzero(fleet.household == self.row)) for fleet in self.fleet.devices.values())
        return {fleet.name: fleet.agents[rows[0]] for fleet, rows in found if fleet.connected[rows].any()}

    def remove(self) -> None:
        """Take it out of the model, with its devices."""
        for device in self.devices.values():
            device.remove()
        super().remove()
