"""The scenario: every setting of one run."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
import pandas as pd
import tomli_w
from pydantic import Field, PrivateAttr, field_validator, model_validator

from agents.aggregator.aggregator import AggregatorSettings
from agents.aggregator.service import SERVICES
from agents.dso.operator import DsoSettings
from agents.households.enrolment import EnrolmentSettings
from agents.large_consumer import LargeConsumerSettings
from agents.party import PartySettings
from agents.population import GroupSettings
from agents.producers import ProducerSettings
from agents.retailer import RetailerSettings
from agents.strategic.settings import StrategicSettings
from agents.tso import TsoSettings
from environment.areas import AreaCode
from environment.clock import StepMinutes
from environment.data.readers.units import DKK_PER_EUR
from environment.data.sources import DataSettings
from environment.markets.balancing import BalancingSettings
from environment.markets.day_ahead import DayAheadSettings
from environment.markets.intraday import IntradaySettings
from environment.markets.reserve import ReserveSettings
from environment.messages import AGGREGATOR, COMPETITORS
from environment.model import ForecastSettings
from environment.rules.book import Rules
from environment.rules.settings import PublishedRules, RuleSettings
from environment.rules.tariffs import CUSTOM_KEYS, TariffSettings, usual_tariff
from environment.rules.taxes import TaxSettings
from environment.schema.errors import InputError, suggest
from environment.schema.settings import FORMAT, KeyedError, Settings, checked, key
from experiments.scenario.bundled import bundled_scenarios
from experiments.scenario.files import named_files
from experiments.scenario.migrate import migrated
from experiments.scenario.overrides import (
    OF_THE_WHOLE_RUN,
    Paths,
    by_dotted_key,
    flattened,
    join_key,
    overridden,
    read_toml,
    split_key,
    value_in,
)
from experiments.scenario.plugins import load_installed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_ACCOUNTS = 10_000
_NAMED_TABLES = ("households", "producers", "large_consumers", COMPETITORS)
_DAYS_PLANNED_PAST_THE_END, _LAST_YEAR = 6, 2099
_POWERS_OF_SCALE = {"MW": -1, "EUR/MWh per MW": 1, "EUR/MW per MW": 1, "EUR/MWh per MWh": 1}


def _displaced(dotted: str, value: Any, values: Mapping[str, Any]) -> dict[str, None]:
    """Setting an aggregator's `strategy` removes its `services`, and the other way round."""
    *table, name = split_key(dotted)
    other = {"strategy": "services", "services": "strategy"}.get(name)
    is_aggregators = table == [AGGREGATOR] or table[:-1] == [COMPETITORS]
    if not (other and is_aggregators) or value is None or join_key([*table, other]) in values:
        return {}
    return {join_key([*table, other]): None}


def _displaced_tariff(dotted: str, value: Any, values: Mapping[str, Any]) -> dict[str, None]:
    """Setting a tariff's plain `kind` removes what makes it custom, and the other way round."""
    *table, name = split_key(dotted)
    if table[-1:] == ["peak"]:
        name = table.pop()
    if table[-1:] != ["tariff"] or not value or value == "custom":
        return {}
    others = CUSTOM_KEYS if name == "kind" else ("kind",) * (name in CUSTOM_KEYS)
    keys = (join_key([*table, other]) for other in others)
    return {key: None for key in keys if not any(f"{each}.".startswith(f"{key}.") for each in values)}


def _with_values(table: dict[str, Any], values: Mapping[str, Any], origin: str) -> dict[str, Any]:
    for dotted, value in values.items():
        section, *rest = split_key(dotted)
        # A misspelt name would otherwise quietly add a group.
        if section in _NAMED_TABLES and len(rest) > 1 and rest[0] not in table.get(section, {}):
            hint = suggest(rest[0], table.get(section, {})) if table.get(section) else ""
            problem = f"{dotted}: there is no '{rest[0]}'. {hint} To add it, set {section}.{rest[0]} to a table."
            raise InputError(f"{origin}: {problem}" if origin else problem)
        table = overridden(
            table, {dotted: value} | _displaced(dotted, value, values) | _displaced_tariff(dotted, value, values)
        )
    return table


def _lasting(scenario: "Scenario") -> list[Any]:
    """What no path may change."""
    counts, dso = {name: group.count for name, group in scenario.households.items()}, scenario.dso
    return [counts, set(scenario.competitors), dso.feeders.households, dso.network, named_files(scenario)]


class MarketSettings(Settings):
    day_ahead: DayAheadSettings = key(DayAheadSettings(), "")
    intraday: IntradaySettings | None = key(None, "The intraday market. It is off unless this table is given.")
    balancing: BalancingSettings = key(BalancingSettings(), "")
    reserve: ReserveSettings = key(ReserveSettings(), "")
    real_homes_per_home: float = key(
        1.0,
        "How many real homes each home stands for. The markets' minimum bids, volumes and depths shrink by it. "
        "Results stay those of the homes simulated.",
        gt=0,
        le=1e7,
    )

    def to_scale(self) -> Self:
        """The markets as the simulated homes meet them: every size divided, and every slope multiplied."""
        tables = {}
        for name, table in self:
            if isinstance(table, Settings) and self.real_homes_per_home != 1:
                powers = {key: _POWERS_OF_SCALE.get(table.unit_of(key)) for key, value in table if value is not None}
                scaled = {
                    key: np.multiply(getattr(table, key), self.real_homes_per_home**power).tolist()
                    for key, power in powers.items()
                    if power
                }
                tables[name] = table.model_copy(update=scaled)
                tables[name].model_fields_set.intersection_update(table.model_fields_set)
        return self.model_copy(update=tables)


@dataclass
class _Origin:
    resolved: "Scenario | None" = field(default=None, compare=False)


def years_later(day: date, years: int) -> date:
    """29 February becomes the 28th where it must."""
    return (pd.Timestamp(day) + pd.DateOffset(years=years)).date()


def refuse_too_many(accounts: int) -> None:
    if accounts > MOST_ACCOUNTS:
        raise InputError(
            f"{accounts:,} groups, producers and large consumers, and the limit is {MOST_ACCOUNTS:,}. "
            "Join groups, and let distributions tell their households apart."
        )


class Scenario(Settings):
    """Load one with `Scenario.load`, and vary it with `with_values`."""

    format: int = key(FORMAT, "The version of this file format.")
    area: AreaCode = key("DK2", "The bidding area.")
    start: date = key(date(2021, 1, 1), "The first market day.", ge=date(1980, 1, 1), le=date(2100, 1, 1))
    days: int = key(365, "Number of market days.", ge=1, le=7320)
    years: int | None = key(None, "In place of `days`: so many years, between which agents decide.", ge=1, le=60)
    weeks_a_year: int | None = key(None, "Sample weeks that stand for each year. Whole years if left out.", ge=1, le=52)
    data_years: tuple[Annotated[int, Field(ge=1980, le=2100)], ...] = key(
        (),
        "The years whose data the run's years get in turn. If left out: their own, or else the last that files cover.",
    )
    step_minutes: StepMinutes = key(
        60, "The length of a step: an hour, or a quarter-hour as the markets have now.", "min"
    )
    seed: int = key(1, "Every random draw follows from it.", ge=0, lt=2**63)
    rules_as_of: date | None = key(None, "A day whose taxes and market rules hold all through the run.")
    prices_follow_year: bool = key(True, "Whether synthetic prices have each year's level, or one that is typical.")
    currency: str = key(
        "EUR", "The currency of the report and the terminal. Keys and tables stay in euros.", pattern="^[A-Z]{3}$"
    )
    exchange_rate: float | None = key(None, "Units of that currency a euro. DKK defaults to its peg.", gt=0, le=1e6)
    discount_rate: float = key(
        0.05, "For the NPV of devices that have a price. Without inflation.", "share", ge=0, le=1
    )
    stages: bool = key(False, "Whether to show what passive homes gain by responding, and then by the aggregator.")
    trace: bool = key(False, "Whether to record every message in trace.parquet.")
    data: DataSettings = key(DataSettings(), "")
    households: dict[str, GroupSettings] = key({}, "A group of households, under a name of your choice.")
    producers: dict[str, ProducerSettings] = key({}, "A power plant, under a name of your choice.")
    large_consumers: dict[str, LargeConsumerSettings] = key({}, "A group of factories, under a name of your choice.")
    aggregator: AggregatorSettings = key(AggregatorSettings(), "")
    competitors: dict[str, AggregatorSettings] = key({}, "A further aggregator, with the keys of [aggregator].")
    enrolment: EnrolmentSettings | None = key(
        None, "Households join, leave and change aggregator. They do not unless this table is given."
    )
    strategic: StrategicSettings = key(StrategicSettings(), "Agents who set quantities on the intraday market.")
    retailer: RetailerSettings = key(RetailerSettings(), "")
    dso: DsoSettings = key(DsoSettings(), "")
    tso: TsoSettings = key(TsoSettings(), "")
    parties: PartySettings = key(PartySettings(), "")
    taxes: TaxSettings = key(TaxSettings(), "")
    rules: RuleSettings = key(RuleSettings(), "")
    markets: MarketSettings = key(MarketSettings(), "")
    forecasts: ForecastSettings = key(ForecastSettings(), "")
    baseline: dict[str, Any] = key({}, "Keys that differ in the baseline, besides the aggregators being idle.")
    paths: Paths = key({}, 'Keys that change over the years, such as "taxes.vat" = { 2026 = 0.25, 2030 = 0.2 }.')
    published_rules: PublishedRules | None = key(
        None, "In a result folder: the rules as its run found them, so that a later release repeats it."
    )
    _origin: _Origin = PrivateAttr(default_factory=_Origin)

    def __repr__(self) -> str:
        return f"<Scenario: {self._in_short()}>"

    __str__ = __repr__

    def _in_short(self) -> str:
        homes = sum(group.count for group in self.households.values())
        return (
            f"{homes:,} households in {self.area}, {self.all_days:,} days from {self.start}, "
            f"aggregator {' + '.join(self.aggregator.chosen)}, seed {self.seed}"
        )

    def _repr_html_(self) -> str:
        from experiments.report import population

        return population.as_html(self._in_short(), self.households, list(self.data.sources()))

    def plot(self) -> "Figure":
        """How many homes each group has, and how many of them have each device."""
        from experiments.report import population

        return population.plot(self.households)

    @property
    def resolved_original(self) -> "Scenario | None":
        """The scenario of a result folder, if this one is that or was varied from it."""
        return self._origin.resolved

    @model_validator(mode="before")
    @classmethod
    def _bring_up_to_date(cls, table: Any) -> Any:
        load_installed()
        if not isinstance(table, dict):
            return table
        # Checking each of too many tables would take long.
        refuse_too_many(sum(len(table[name]) for name in _NAMED_TABLES if isinstance(table.get(name), dict)))
        return migrated({"years": 1} | table if table.get("weeks_a_year") else table)

    @field_validator("paths", mode="before")
    @classmethod
    def _by_dotted_key(cls, paths: Any) -> Paths:
        return by_dotted_key(paths)

    @model_validator(mode="after")
    def _check_years(self) -> Self:
        for name in (name for name in ("paths", "data_years") if getattr(self, name) and not self.years):
            raise KeyedError(name, "it takes a run of several years. Add `years`.")
        if self.years and self.days != type(self).model_fields["days"].default:
            raise KeyedError(
                "days", "`years` takes its place. Remove one of them, or shorten the years by `weeks_a_year`."
            )
        if self.years and self.start.year + self.years > _LAST_YEAR:
            raise KeyedError("years", f"the run would go on past {_LAST_YEAR}. Lower it.")
        return self

    @property
    def all_days(self) -> int:
        """From its first day to its last."""
        return (years_later(self.start, self.years) - self.start).days if self.years else self.days

    def in_year(self, number: int) -> Self:
        """The plain scenario of one of its years, counted from 0."""
        first, stop = (years_later(self.start, each) for each in (number, number + 1))
        values = {name: value_in(first.year, path) for name, path in self.paths.items()}
        values = {name: value for name, value in values.items() if value is not None}
        values |= dict.fromkeys(["years", "weeks_a_year", "data_years", "paths"])
        for name, group in self.households.items():  # which a home goes back to if it replaces no heat pump
            if getattr(group.heat_pump, "life_years", None) and not group.direct_heating:
                values = {join_key(["households", name, "direct_heating"]): {"share": 0.0}} | values
        year = self.with_values(values | {"start": first, "days": (stop - first).days}, origin=f"paths in {first.year}")
        if _lasting(year) != _lasting(self):
            cure = "Give an aggregator that comes later the strategy none until then, and other data by `data_years`."
            raise InputError(
                f"paths: the homes, the aggregators, the grid's layout and the files stay the same in all years. {cure}"
            )
        return year

    @model_validator(mode="after")
    def _check_currency(self) -> Self:
        if self.currency not in ("EUR", "DKK") and not self.exchange_rate:
            raise KeyedError("exchange_rate", f"showing {self.currency} takes its units a euro, such as 11.1. Add it.")
        if self.currency == "EUR" and self.exchange_rate not in (None, 1):
            raise KeyedError("currency", 'exchange_rate is set, but not its currency. Add one, such as "SEK".')
        return self

    @model_validator(mode="after")
    def _presets_pay_the_usual_tariff(self) -> Self:
        """Unless `[dso.tariff]` is given. It counts as not set, so it follows the area and the days."""
        if "tariff" not in self.dso.model_fields_set and any(group.preset for group in self.households.values()):
            first, last = self.rules_as_of or self.start, self.rules_as_of or self.start + timedelta(self.all_days - 1)
            dso = self.dso.model_copy(update={"tariff": TariffSettings(**usual_tariff(self.area, first, last))})
            dso.model_fields_set.discard("tariff")
            vars(self)["dso"] = dso
        return self

    @property
    def units_per_eur(self) -> float:
        """Of its currency."""
        return self.exchange_rate or (DKK_PER_EUR if self.currency == "DKK" else 1.0)

    @property
    def dated_rules(self) -> Rules:
        """Those of its area, under its `[rules]` and `rules_as_of`."""
        return Rules(self.area, self.rules, self.rules_as_of, self.published_rules)

    @property
    def aggregators(self) -> dict[str, AggregatorSettings]:
        """The aggregator and its competitors, by their names in the ledger."""
        rivals = {f"{COMPETITORS}.{name}": rival for name, rival in sorted(self.competitors.items())}
        return {AGGREGATOR: self.aggregator} | rivals

    @model_validator(mode="after")
    def _check_enrolment(self) -> Self:
        for name, group in self.households.items():
            for rival in sorted(group.enrolled_with.keys() - self.competitors.keys()):
                mend = suggest(rival, self.competitors) if self.competitors else f"Add [{COMPETITORS}.{rival}]."
                raise KeyedError(f"households.{name}.enrolled_with", f"no competitor is named '{rival}'. {mend}")
        for name, settings in self.aggregators.items():
            if self.enrolment and (stuck := [each for each in settings.chosen if not SERVICES[each].follows_members]):
                able = ", ".join(sorted(each for each, kind in SERVICES.items() if kind.follows_members))
                problem = f"{stuck[0]} cannot follow members who come and go. Remove [enrolment], or choose"
                raise KeyedError(f"{name}.{settings.choice_key}", f"{problem} one of {able}.")
        return self

    @property
    def has_strategic_agents(self) -> bool:
        """Whether any party chooses its intraday sales knowing that they move the price."""
        routed = any(group.route for group in self.large_consumers.values())
        return routed or bool(self.strategic.aggregator or self.strategic.producers)

    @model_validator(mode="after")
    def _check_strategic_agents(self) -> Self:
        intraday, aggregator = self.markets.intraday, self.strategic.aggregator
        if self.has_strategic_agents and self.step_minutes != 60:
            raise KeyedError("step_minutes", "strategic agents play the hourly games of their papers. Set it to 60.")
        if self.has_strategic_agents and not (intraday and intraday.demand_slope_eur_per_mwh2):
            problem = "strategic agents need a demand curve. Give demand_intercept_eur_per_mwh and its slope here."
            raise KeyedError("markets.intraday", problem)
        for name, group in self.large_consumers.items():
            if group.route == "cooperative" and not self.strategic.cooperative:
                raise KeyedError(
                    f"large_consumers.{name}.route", "there is no cooperative. Add [strategic.cooperative]."
                )
            if group.route == "aggregator" and (not aggregator or aggregator.shifts):
                problem = "no aggregator takes clients. Add [strategic.aggregator], without `shifts`."
                raise KeyedError(f"large_consumers.{name}.route", problem)
        return self

    @classmethod
    def load(cls, source: str | os.PathLike[str], values: Mapping[str, Any] | None = None) -> Self:
        """Read a TOML file, or the bundled scenario of that name, and set the dotted keys in `values`."""
        path, bundled = Path(source), bundled_scenarios()
        if not path.is_file():
            if str(source) not in bundled:
                raise InputError(
                    f"{source}: no such scenario file, and no bundled one. {suggest(str(source), bundled)}"
                )
            path = bundled[str(source)]
        if not (table := read_toml(path)):
            raise InputError(f"{source}: the file sets no key. `flexflock init` writes a scenario to start from.")
        try:
            scenario = checked(cls, table, str(source), path.parent)
        except InputError:
            if not values:
                raise
            given = [each for value in flattened(values).values() for each in np.ravel(np.array(value, object))]
            completed, values = _with_values(table, values, f"{source} with --set"), None
            scenario = checked(cls, completed, f"{source} with --set", path.parent, map(str, given))
        if path.with_name("summary.json").is_file() and path.name == "scenario.toml":
            scenario._origin = _Origin(scenario.model_copy())
        if values:
            scenario = scenario.with_values(values, origin=f"{source} with --set")
        scenario.baseline_scenario(f"{source}: baseline")
        return scenario

    def with_values(self, values: Mapping[str, Any], *, origin: str = "") -> Self:
        """A copy with dotted keys set, or with None removed. Paths are relative to the working directory."""
        varied = checked(type(self), _with_values(self.model_dump(exclude_unset=True), values, origin), origin)
        varied._origin = self._origin
        return varied

    def baseline_values(self) -> dict[str, Any]:
        """The dotted keys that the baseline sets."""
        rivals = {join_key([COMPETITORS, name, "strategy"]): "none" for name in self.competitors}
        return {"aggregator.strategy": "none"} | rivals | flattened(self.baseline)

    def baseline_scenario(self, origin: str = "baseline") -> Self:
        """The same agents, weather and luck, with all aggregators idle and the keys of `[baseline]` set."""
        values = self.baseline_values()
        if fixed := {*OF_THE_WHOLE_RUN, "data"} & {split_key(dotted)[0] for dotted in values}:
            raise InputError(f"{origin}: {min(fixed)} must be the same as in the run. Remove it.")
        overruled = {*values, *(name.removesuffix(".strategy") + ".services" for name in values)}
        paths = {
            name: path
            for name, path in self.paths.items()
            if not any(f"{each}.".startswith(f"{name}.") or f"{name}.".startswith(f"{each}.") for each in overruled)
        }
        return self.with_values(values | {"baseline": None, "paths": paths or None}, origin=origin)

    def identity(self) -> str:
        """A text that is the same for two scenarios if their simulations must be."""
        unread = {"aggregator": self.aggregator.in_effect(), "baseline": {}, "trace": False, "stages": False}
        return self.model_copy(update=unread).to_toml()

    def to_toml(self) -> str:
        """Every key resolved, with absolute paths, and with the rules that those left out follow."""
        last = self.start + timedelta(self.all_days + _DAYS_PLANNED_PAST_THE_END)
        table = self.model_dump(exclude_none=True)
        return tomli_w.dumps(table | {"published_rules": self.dated_rules.written_out(self.start, last)})
