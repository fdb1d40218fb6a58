"""The rules that hold in a run: the scenario's own, and else those of its area and date."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from environment.clock import Calendar
from environment.rules.published import Rule, Value, history, known_days
from environment.rules.settings import PublishedRules, Ruled, RuleSettings, rule_names
from environment.units import Bools

OWN, RECORDED = "Set in the scenario", "As published when the scenario was written out"
R = TypeVar("R", bound=Ruled)


@dataclass(frozen=True)
class Rules:
    area: str
    own: RuleSettings = RuleSettings()  # noqa: RUF009
    as_of: date | None = None
    """The day whose published rules hold on all days."""
    recorded: PublishedRules | None = None

    def on(self, name: str, day: date, given: Value | None = None) -> Rule | None:
        """The rule of one day. `given` wins over all else. A value that is the published one keeps its source."""
        published = next((r for r in reversed(history(name, self.area)) if r.since <= (self.as_of or day)), None)
        value, source = self.own.value_on(name, day) if given is None else given, OWN
        then = self.recorded
        if (
            value is None
            and then
            and (then.area, then.as_of) == (self.area, self.as_of)
            and then.first <= day <= then.last
        ):
            value, source = then.value_on(name, day), RECORDED
            if value is None:
                return None
        if value is None or (published and published.value == value):
            return published
        return Rule(day, value, source, "")

    def between(self, name: str, first: date, last: date, given: Value | None = None) -> list[Rule]:
        """Its values over some days, each with the day on which it begins among them."""
        days = {first, *(rule.since for rule in history(name, self.area)), *map(date.fromisoformat, self.own.changes)}
        if then := self.recorded:
            days |= {then.first, then.last + timedelta(1), *map(date.fromisoformat, then.changes)}
        found: list[Rule] = []
        for day in sorted(day for day in days if first <= day <= last):
            if (rule := self.on(name, day, given)) and not (found and found[-1].value == rule.value):
                found.append(replace(rule, since=day))
        return found

    def is_own(self, name: str) -> bool:
        """Whether the scenario's `[rules]` has it."""
        return any(values.value_of(name) is not None for values in (self.own, *self.own.changes.values()))

    def written_out(self, first: date, last: date) -> dict[str, Any]:
        """The published ones of these days, as the table of a `PublishedRules`."""
        table: dict[str, Any] = {"area": self.area, "first": first, "last": last}
        table |= {"as_of": self.as_of} if self.as_of else {}
        published = replace(self, own=RuleSettings())
        for name in rule_names():
            product, _, last_name = name.rpartition(".")
            for rule in published.between(name, first, last):
                values = (
                    table if rule.since == first else table.setdefault("changes", {}).setdefault(str(rule.since), {})
                )
                (values.setdefault(product, {}) if product else values)[last_name] = rule.value
        return table

    def notices(self, first: date, last: date) -> list[str]:
        """About days for which the rules are not known."""
        first, last = (self.as_of, self.as_of) if self.as_of else (first, last)
        since, until = known_days()
        later = f"Taxes and market rules are known until {until}. The newest ones hold after that."
        earlier = f"Taxes and market rules are known from {since}. The oldest ones hold before that."
        return [earlier] * (first < since) + [later] * (last > until)


class RuleBook:
    """The rules by the steps of a run. It notes which were asked for, so that the report can list them."""

    def __init__(self, calendar: Calendar, rules: Rules, real_homes_per_home: float = 1.0) -> None:
        self.rules = rules
        self.scale = real_homes_per_home
        """How many real homes each simulated one stands for."""
        self._steps = calendar.steps
        self._local_day = calendar.local_day
        self._market_day = calendar.market_date.astype(np.int64)
        self.first: date = calendar.market_date[0].item()
        self.last: date = calendar.market_date[calendar.steps - 1].item()
        self._used: dict[str, list[Rule]] = {}

    def by_step(self, name: str, given: Value | None = None, absent: Value = 0.0, local: bool = False) -> NDArray[Any]:
        """A value for each step of the calendar, and `absent` where there is no such rule.

        Rules change at midnight CET, or at `local` midnight. MW are those of the homes simulated, in `given` too.
        """
        scale = self.scale if name.endswith("_mw") and "_per_" not in name else 1.0
        real = round(float(given) * scale, 9) if given is not None and scale != 1 else given
        days = self._local_day if local else self._market_day
        spans = self.rules.between(name, self.first, _day(int(days[-1])), real)
        self._used[name] = [rule for rule in spans if rule.since <= self.last]
        starts = np.array([rule.since for rule in spans], "datetime64[D]").astype(np.int64)
        values = np.array([absent, *(rule.value for rule in spans)])[np.searchsorted(starts, days, side="right")]
        return values if scale == 1 else values / scale

    def have_size(self) -> Bools:
        """For each step of the run: whether the TSO buys no more than it needs."""
        return np.asarray(self.by_step("market_size", absent="real")[: self._steps] == "real")

    def used(self) -> list[dict[str, Any]]:
        """A row for each value that a rule had in the run."""
        return [
            {"rule": name, "value": rule.value, "since": str(rule.since), "check": rule.check, "source": rule.source}
            for name in rule_names()
            for rule in self._used.get(name, ())
        ]


def in_force(book: RuleBook, settings: R) -> list[R]:
    """For each step: the table with its left-out keys filled in from the rules."""
    columns = [book.by_step(rule, settings.given(key)).tolist() for key, rule in settings.ruled.items()]
    steps = list(zip(*columns, strict=True))
    copies = {
        values: settings.model_copy(update=dict(zip(settings.ruled, values, strict=True))) for values in set(steps)
    }
    return [copies[values] for values in steps]


def _day(since_1970: int) -> date:
    return date(1970, 1, 1) + timedelta(since_1970)
