"""A simulation that steps its baseline along with it, and keeps what the page shows."""

from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from environment.markets.capacity import CapacityAward, CapacityBid
from environment.markets.reserve import RESERVE
from environment.messages import (
    PRICE_CAP_EUR_PER_MWH,
    PRICE_FLOOR_EUR_PER_MWH,
    RELIEF,
    Award,
    Bid,
    ControlSignal,
    Message,
    Settlement,
)
from environment.rules.settings import PRODUCTS
from environment.units import KWH_PER_MWH, Floats
from experiments.report.names import actor, format_cell, heading
from experiments.results.summary import actor_rank
from experiments.runner import with_baseline
from experiments.scenario.doubts import doubts
from experiments.scenario.schema import Scenario
from experiments.simulation import Simulation

HOUSEHOLD_HOURS = 48
_MOST_ORDERS, _ANY_PRICE = 200, (PRICE_FLOOR_EUR_PER_MWH, PRICE_CAP_EUR_PER_MWH)
Order = tuple[str, str, str, str]
"""What it is, its side, its size and its price."""


class LiveSimulation(Simulation):
    """Keeps the latest orders, the last step's payments, and the last two days of each household."""

    def __init__(self, settings: Scenario) -> None:
        super().__init__(settings)
        reference = with_baseline(settings)[-1]
        self.baseline = self if reference is settings else Simulation(reference)
        self.orders: deque[tuple[Any, ...]] = deque(maxlen=_MOST_ORDERS)
        """The newest first, each with its step, sender and recipient."""
        self.payments: list[Settlement] = []
        self._power_kw: deque[dict[str, Floats]] = deque(maxlen=self.calendar.steps_in(HOUSEHOLD_HOURS))
        self._doubts, self.post.overhear = doubts(settings), self._overhear

    def step(self) -> None:
        self.payments = []
        super().step()
        if self.baseline is not self:
            self.baseline.step()
        power_kw = {"meter": self.households.load_kwh / self.step_h, "base_load": self.households.base_load_kw}
        power_kw |= {name: fleet.power_kw for name, fleet in self.fleets.items()}
        self._power_kw.append({name: column.astype(np.float32) for name, column in power_kw.items()})

    def all_notices(self) -> list[str]:
        return list(dict.fromkeys([*self._doubts, *self.data.notices, *self.notices]))

    def local_times(self) -> pd.DatetimeIndex:
        """Of all steps."""
        return self.calendar.times.tz_convert(self.calendar.area.timezone).tz_localize(None)

    def gains(self) -> pd.DataFrame:
        cash = pd.DataFrame({"run": self.ledger.cash_eur, "baseline": self.baseline.ledger.cash_eur}).fillna(0.0)
        cash = cash.loc[sorted(cash.index, key=actor_rank)]
        return pd.DataFrame(
            {"Actor": cash.index, "Cash, EUR": cash["run"], "Gain, EUR": cash["run"] - cash["baseline"]}
        )

    def power_kw_of(self, home: int) -> pd.DataFrame:
        """A row for each recent step, with its `time`, the meter and each of the home's devices."""
        rows = {"meter": home, "base_load": home}
        rows |= {
            name: int(row) for name, fleet in self.fleets.items() for row in np.flatnonzero(fleet.household == home)
        }
        table = pd.DataFrame({name: [step[name][row] for step in self._power_kw] for name, row in rows.items()})
        return table.assign(time=self.local_times()[self.now - len(table) : self.now])

    def _overhear(self, message: Message) -> None:
        if isinstance(message, Settlement):
            self.payments.append(message)
        for what, *terms in _orders_in(message):
            self.orders.appendleft((self.now, what, actor(message.sender), actor(message.recipient), *terms))


def _prices(prices: Floats, unit: str) -> str:
    texts = ("any" if each in _ANY_PRICE else format_cell(round(each, 1)) for each in (prices.min(), prices.max()))
    span = " to ".join(dict.fromkeys(texts))
    return span if span == "any" else f"{span} {unit}"


def _orders_in(message: Message) -> Iterator[Order]:
    """One for each side or product that has any volume."""
    if isinstance(message, Bid | Award):
        for side, sign in (("buy", 1), ("sell", -1)):
            if (own := sign * message.volume_mwh > 0).any():
                energy_kwh = sign * KWH_PER_MWH * message.volume_mwh[own].sum()
                yield (
                    type(message).__name__,
                    side,
                    f"{format_cell(energy_kwh)} kWh",
                    _prices(message.price_eur_per_mwh[own], "EUR/MWh"),
                )
    elif isinstance(message, CapacityBid) and (markets := {message.sender, message.recipient} & {RESERVE, RELIEF}):
        what, offers = (
            "award" if isinstance(message, CapacityAward) else "bid",
            [(RELIEF, message.capacity_kw, np.zeros(0))],
        )
        if RESERVE in markets:
            offers = list(zip(PRODUCTS, message.capacity_kw.sum(axis=1), message.price_eur_per_mw, strict=True))
        for product, capacity_kw, price in (offer for offer in offers if offer[1].any()):
            size = f"{format_cell(capacity_kw.sum() / len(capacity_kw))} kW, day's mean"
            yield (
                f"{heading(product)} {what}",
                "sell",
                size,
                _prices(price[capacity_kw > 0], "EUR/MW") if len(price) else "the DSO's",
            )
    elif isinstance(message, ControlSignal):
        yield "Signal", "take", f"{format_cell(message.power_kw.sum())} kW", ""
