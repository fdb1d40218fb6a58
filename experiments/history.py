"""Historical prices are those at which the area cleared with passive homes. Markets answer the difference."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from agents.behaviour import DEFAULT
from environment.model import World
from environment.trades import Trades
from experiments.scenario.behaviours import behaving
from experiments.scenario.schema import Scenario

_WIDER = 1.1
_MUCH_MW = 200.0
"""About what the TSO activates in a busy hour."""


def as_history_had_it(scenario: Scenario) -> Scenario:
    """With passive homes, idle aggregators and default behaviours, and without what is new or a user's own."""

    def old(tables: dict[str, Any], **keys: Any) -> dict[str, Any]:
        return {name: each.model_dump(exclude_unset=True) | keys for name, each in tables.items() if not each.new}

    groups = {name: group for name, group in scenario.households.items() if not group.new}
    values = {
        "households": {name: behaving(group, "passive", decisions=DEFAULT) for name, group in groups.items()},
        "producers": old(scenario.producers, behaviour=DEFAULT),
        "large_consumers": old(scenario.large_consumers),
        **{f"{agent}.behaviour": DEFAULT for agent in ("retailer", "dso", "tso")},
        **dict.fromkeys(["baseline", "trace", "stages", "enrolment", "parties", "markets.reserve.rivals_mw"]),
        **dict.fromkeys(["dso.network", "dso.conditional_connection"]),
    }
    return scenario.with_values(values).baseline_scenario()


class History:
    """Gives a run's markets the trades that history holds, from a passive twin that keeps step with the run."""

    def __init__(
        self, model: World, scenario: Scenario, build: Callable[..., World], moves_prices: Callable[[], bool]
    ) -> None:
        """`moves_prices` is asked at the first auction, when the agents are as the user wants them."""
        self._model, self._scenario, self._build, self._moves_prices = model, scenario, build, moves_prices
        self._twin: World | None = None
        self._trades: Trades | None = None
        self._is_decided = False
        self.shared: dict[str, Trades] | None = None
        """The trades of passive runs, by their identity. Only for models that nobody changes from Python, and that
        run to the end one after the other: each then saves the later ones their twin."""

    def __call__(self) -> Trades | None:
        """Complete up to the step under way, or None if the run takes the prices of energy as they were."""
        if not self._is_decided:
            self._is_decided = True
            self._trades = self._find() if not self._model.is_history and self._moves_prices() else None
        while self._twin and self._twin.now <= self._model.now:
            self._twin.step()
            self._twin = self._twin if self._twin.running else None
        return self._trades

    def _find(self) -> Trades | None:
        model, passive = self._model, as_history_had_it(self._scenario)
        known, identity = {} if self.shared is None else self.shared, passive.identity()
        if self.shared is not None and identity == self._scenario.identity():
            model.is_history, known[identity] = True, model.trades
            return None
        if identity not in known:
            self._twin = self._build(passive, dataset=model.data, threads=model.threads)
            self._twin.is_history, known[identity] = True, self._twin.trades
        return known[identity]


def area_figures(model: World, cable_limit_mw: float | None = None) -> dict[str, float]:
    """How far the run moved the prices of energy, and what that gave the area's others, in real MW and euros.

    Its other consumers keep their load. Its suppliers, which are its own plants and the cables, sell along their curve.
    Once a cable to them has been full, the model's prices are not theirs.
    """
    if not (model.now and (passive := model.trades if model.is_history else model.passive_trades())):
        return {}
    past, scale, own = slice(model.now), model.rules.scale, model.trades
    spot, historical = own.spot_eur_per_mwh[past], passive.spot_eur_per_mwh[past]
    added_mw = np.abs(own.imbalance_mwh - passive.imbalance_mwh)[past] * scale / model.step_h
    days = pd.DataFrame({"run": spot, "history": historical}).groupby(model.calendar.market_day[past])
    ranges = (days.max() - days.min()).mean()
    if ranges["run"] > _WIDER * ranges["history"]:
        model.note_once(
            f"The market overshoots: spot prices ranged over {ranges['run']:.0f} EUR/MWh a day, against "
            f"{ranges['history']:.0f} with passive homes."
        )
    if added_mw.mean() > _MUCH_MW:
        model.note_once(
            f"The load swings past what was bought for it, by {added_mw.mean():,.0f} MW on average and up to "
            f"{added_mw.max():,.0f} MW. The price of so much imbalance is extrapolated."
        )
    figures = {
        "spot_price_change_eur_per_mwh": float((spot - historical).mean()),
        "daily_range_eur_per_mwh": float(ranges["run"]),
        "passive_daily_range_eur_per_mwh": float(ranges["history"]),
        "added_imbalance_mw": float(added_mw.mean()),
        "most_added_imbalance_mw": float(added_mw.max()),
    }
    if cable_limit_mw is not None and np.abs(own.day_ahead_mwh).max() >= cable_limit_mw * model.step_h * (1 - 1e-6):
        return figures
    others_mwh = model.data["load"].values[past] * model.step_h - scale * passive.load_mwh[past]
    if others_mwh.mean() < 0:
        model.note_once("The homes take more than the whole area does, so the markets' slopes are stretched far.")
    others_mwh = np.maximum(others_mwh, 0.0)
    sold_mwh = others_mwh + scale * (passive.day_ahead_mwh + own.day_ahead_mwh)[past] / 2
    return figures | {
        "other_consumers_gain_eur": float((historical - spot) @ others_mwh),
        "other_producers_gain_eur": float((spot - historical) @ sold_mwh),
    }
