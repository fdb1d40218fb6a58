"""The books of a run: every payment, each party's position, and the table of steps."""

import math
from collections.abc import Container

import numpy as np
import pandas as pd

from environment.clock import Clock
from environment.messages import HOUSEHOLDS, Post, Settlement
from environment.schema.errors import InputError, suggest
from environment.units import KWH_PER_MWH, Floats, Ints

REST_OF_SYSTEM = "rest_of_system"
"""Everyone outside the model who trades on its markets."""
STATE = "state"
EXTREMES = {
    "feeder_loading": np.max,
    "line_loading": np.max,
    "transformer_loading": np.max,
    "highest_voltage_pu": np.max,
    "lowest_voltage_pu": np.min,
}


class Ledger:
    """Keeps one energy and one amount a step for each payer, payee and item."""

    def __init__(self, clock: Clock, post: Post) -> None:
        self._clock = clock
        self._post = post
        self._lines: dict[tuple[str, str, str], Floats] = {}
        self.cash_eur: dict[str, float] = {}
        """What each actor has received so far, less what it has paid."""

    def open(self, actor: str) -> None:
        """List an actor in the results even if it never pays or is paid."""
        self.cash_eur.setdefault(actor, 0.0)

    def pay(self, payer: str, payee: str, item: str, energy_kwh: float, amount_eur: float) -> None:
        """Enter a payment between two open accounts. Households pay and are paid by `Bill`s, home by home."""
        for account in (payer, payee):
            if account.startswith(f"{HOUSEHOLDS}."):
                raise InputError(f"{account} is a group, whose homes each have a bill. Use pay_households.")
            if account not in self.cash_eur:
                raise InputError(f"No account is named '{account}'. {suggest(account, self.cash_eur)}")
        self.enter(payer, payee, item, energy_kwh, amount_eur)

    def enter(self, payer: str, payee: str, item: str, energy_kwh: float, amount_eur: float) -> None:
        if not (math.isfinite(amount_eur) and math.isfinite(energy_kwh)):
            raise ValueError(f"{payer} cannot pay {payee} {amount_eur} EUR for {energy_kwh} kWh of {item}.")
        if amount_eur == 0 and energy_kwh == 0:
            return
        if (line := self._lines.get((payer, payee, item))) is None:
            line = self._lines[payer, payee, item] = np.zeros((self._clock.calendar.steps, 2))
        step = self._clock.step
        line[step, 0] += energy_kwh
        line[step, 1] += amount_eur
        self.cash_eur[payer] -= float(amount_eur)
        self.cash_eur[payee] += float(amount_eur)
        if self._post.tracing or self._post.listens(payee, Settlement):
            self._post.send(Settlement(payer, payee, item, energy_kwh, amount_eur))

    def trade(self, buyer: str, seller: str, item: str, volume_mwh: float, price_eur_per_mwh: float) -> None:
        """Pay for energy. With a negative volume the two swap roles, so that the booked energy is positive."""
        if volume_mwh < 0:
            buyer, seller, volume_mwh = seller, buyer, -volume_mwh
        self.pay(buyer, seller, item, volume_mwh * KWH_PER_MWH, volume_mwh * price_eur_per_mwh)

    def table(self) -> pd.DataFrame:
        names = sorted(self._lines)
        numbers = np.zeros((self._clock.calendar.steps, len(names), 2))
        for column, name in enumerate(names):
            numbers[:, column] = self._lines[name]
        step, line = np.nonzero(numbers.any(axis=2))
        table = pd.DataFrame(names, columns=["payer", "payee", "item"], dtype=str).iloc[line].reset_index(drop=True)
        table.insert(0, "time", self._clock.calendar.times[step])
        return table.assign(energy_kwh=numbers[step, line, 0], amount_eur=numbers[step, line, 1])


class Positions:
    """Net purchases in MWh by party and step, bounded by what the party can physically take or give."""

    def __init__(self, steps: int, step_h: float = 1.0) -> None:
        self._steps, self._step_h = steps, step_h
        self._net_mwh: dict[str, Floats] = {}
        self._limits_mw: dict[str, tuple[float, float]] = {}

    @property
    def parties(self) -> list[str]:
        return sorted(self._net_mwh)

    def admit(self, party: str) -> None:
        """Make a party answer for its balance."""
        if party not in self._net_mwh:
            self._net_mwh[party] = np.zeros(self._steps)

    def set_limits(self, party: str, max_import_mw: float, max_export_mw: float) -> None:
        """Admit a party to the markets, or change its limits."""
        self.admit(party)
        self._limits_mw[party] = max_import_mw, max_export_mw

    def limits_mw(self, party: str) -> tuple[float, float]:
        """The most that the party can import, and export."""
        return self._limits_mw[party]

    def most_mw(self, without: Container[str]) -> float:
        """The other parties' limits together, each the way in which it is larger."""
        return sum(max(limits) for party, limits in self._limits_mw.items() if party not in without)

    def net_mwh(self, party: str, step: int) -> float:
        return float(self._net_mwh[party][step])

    def book(self, party: str, steps: Ints, volume_mwh: Floats) -> None:
        np.add.at(self._net_mwh[party], steps, volume_mwh)

    def transfer(self, seller: str, buyer: str, steps: Ints, volume_mwh: Floats) -> None:
        """Book a trade between two parties, made outside the markets."""
        self.book(seller, steps, -volume_mwh)
        self.book(buyer, steps, volume_mwh)

    def within_limits(self, party: str, steps: Ints, volume_mwh: Floats, price_eur_per_mwh: Floats) -> Floats:
        """A party's orders, cut so that no outcome passes its limits. The least keen orders are cut first."""
        if party not in self._limits_mw:
            raise ValueError(f"{party} has no limits to trade within. Call model.positions.set_limits first.")
        max_import, max_export = (limit_mw * self._step_h for limit_mw in self._limits_mw[party])
        allowed = volume_mwh.copy()
        if len(steps) == 1:  # the usual intraday bid, for which the general way is ten times slower
            net = self.net_mwh(party, steps[0])
            allowed[0] = min(max(volume_mwh[0], min(-max_export - net, 0.0)), max(max_import - net, 0.0))
            return allowed
        for side, limit in ((1.0, max_import), (-1.0, max_export)):
            size = np.maximum(side * volume_mwh, 0.0)
            room = np.maximum(limit - side * self._net_mwh[party][steps], 0.0)
            if size.sum() <= room.min():
                continue
            offset = steps - steps.min()
            for step in np.unique(steps[np.bincount(offset, size)[offset] > room]):
                orders = np.flatnonzero((steps == step) & (size > 0))
                orders = orders[np.argsort(-side * price_eur_per_mwh[orders], kind="stable")]
                allowed[orders] = side * np.diff(np.minimum(np.cumsum(size[orders]), room[orders]), prepend=0.0)
        return allowed


class Recorder:
    """Named columns with one number a step, to which any agent or market adds.

    An hour has the sum of its steps if the name ends in `_kwh` or `_eur`, the extreme for the grid's loadings and
    voltages, and otherwise their mean.
    """

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._columns: dict[str, Floats] = {}

    def declare(self, *names: str) -> None:
        """Make columns of zeros, so that they are in the table even if nothing is ever added."""
        for name in names:
            if name not in self._columns:
                self._columns[name] = np.zeros(self._clock.calendar.steps)

    def add(self, name: str, value: float) -> None:
        """Add to the column in the step under way."""
        if name not in self._columns:
            self.declare(name)
        self._columns[name][self._clock.step] += value

    def by_step(self, name: str) -> Floats:
        """The column over the steps that have ended."""
        return self._columns[name][: self._clock.step]

    def __getitem__(self, name: str) -> Floats:
        """The column over the hours that have ended."""
        calendar = self._clock.calendar
        hours = calendar.in_hours(self._columns[name])[: calendar.hour_of(self._clock.step)]
        if calendar.steps_an_hour == 1 or name == "indoor_temperature_c":  # that one is of the hour's end
            return hours[:, -1]
        if name in EXTREMES:
            return np.asarray(EXTREMES[name](hours, axis=1))
        is_amount = name.endswith(("_kwh", "_eur")) and "_per_" not in name
        return np.asarray(hours.sum(axis=1) if is_amount else hours.mean(axis=1))

    def table(self) -> pd.DataFrame:
        """A row an hour."""
        calendar = self._clock.calendar
        times = calendar.hourly.times[: calendar.hour_of(self._clock.step)]
        return pd.DataFrame({"time": times} | {name: self[name] for name in self._columns})

    def step_table(self) -> pd.DataFrame:
        """A row a step."""
        times = self._clock.calendar.times[: self._clock.step]
        return pd.DataFrame({"time": times} | {name: self.by_step(name) for name in self._columns})
