"""A Gymnasium environment in which a policy runs the aggregator."""

import os
from collections.abc import Sequence
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from agents.aggregator.pool import SIGNS, in_blocks, in_merit_order
from agents.aggregator.service import Desk
from agents.aggregator.services.balancing import Balancing, BalancingStrategySettings
from agents.aggregator.services.stacked import PARTS
from environment.clock import Phase
from environment.data.dataset import Dataset
from environment.data.loading import possible_starts
from environment.ledger import Trades
from environment.messages import AGGREGATOR
from environment.schema.errors import InputError, suggest
from environment.units import HORIZON_H, Floats
from experiments.scenario.bundled import DEFAULT_SCENARIO
from experiments.scenario.schema import Scenario
from experiments.simulation import Simulation

MARGIN, STEERING_LIMIT, MOVED_SHARE = range(3)
"""The columns of an action."""


class Learning(Balancing, name="learning"):
    """Bids and steers as the policy of an `AggregatorEnv` says. Without one, it bids each offer at its cost."""

    hourly_only = False
    settings_class = None  # type: ignore[assignment]

    def __init__(self, aggregator: Desk, settings: None) -> None:
        super().__init__(aggregator, BalancingStrategySettings(margin_eur_per_mwh=0.0))
        self.choices: dict[float, Floats] = {sign: np.zeros(3) for sign in SIGNS}
        """For less load (-1) and for more: two prices in EUR/MWh, and a share."""

    def margin_eur_per_mwh(self, sign: float) -> float:
        return float(self.choices[sign][MARGIN])

    def steering_limit_eur_per_mwh(self, sign: float, step: int) -> float:
        return float(self.choices[sign][STEERING_LIMIT])

    def use_rest(self, step: int) -> None:
        super().use_rest(step)
        pool = self.aggregator.pool
        for sign in (each for each in SIGNS if self.choices[each][MOVED_SHARE]):
            free_kw = pool.free_kw(sign)
            wanted_kw = float(self.choices[sign][MOVED_SHARE] * free_kw.sum())
            self.aggregator.signal(sign * in_merit_order(free_kw, pool.room(sign).cost_eur_per_mwh, wanted_kw))


try:
    import gymnasium
except ImportError:
    raise InputError('AggregatorEnv needs Gymnasium. In the project folder: pip install ".[learning]"') from None

Observation = dict[str, Floats]
_PARTS = 10
_MIDDLE_EUR_PER_MWH, _HIGHEST_ACTION = 100.0, 0.99
_LARGEST = 1e9
_SEEDS_KEPT = 256


class _Seed(NamedTuple):
    """What no action changes, and so is worked out once for each seed and start."""

    scenario: Scenario
    data: Dataset
    passive_trades: Trades | None
    baseline_eur: list[float]
    """The baseline's cash after each step."""


class AggregatorEnv(gymnasium.Env[Observation, Floats]):
    """One episode is one run of the scenario, and one step is one of the model's. `docs/learning.md` has the spaces.

    The policy takes the place of the service `balancing`. The reward is the step's gain over the baseline of the same
    seed, in euros, summed over the actors in `gains_of`. There, `households` stands for all groups. `starts` is the
    first and the last day on which an episode may begin.
    """

    def __init__(
        self,
        scenario: Scenario | str | os.PathLike[str] = DEFAULT_SCENARIO,
        *,
        gains_of: Sequence[str] = (AGGREGATOR,),
        starts: tuple[date | str, date | str] | None = None,
    ) -> None:
        scenario = scenario if isinstance(scenario, Scenario) else Scenario.load(scenario)
        others = [name for name in scenario.aggregator.chosen if name not in ("none", "balancing", Learning.name)]
        stacked = scenario.model_dump()["aggregator"].get("stacked") or {}
        if "stacked" in others:
            rest = [name for name in stacked.get("services", PARTS) if name != "balancing"]
            scenario = scenario.with_values({"aggregator.stacked.services": rest} if rest else {})
            others = [name for name in others if rest or name != "stacked"]
        self.scenario = scenario.with_values({"aggregator.services": [*others, Learning.name]})
        self._gains_of = [gains_of] if isinstance(gains_of, str) else list(gains_of)
        self._seeds: dict[tuple[int, date], _Seed] = {}
        self._is_bounded, self._starts = bool(starts), possible_starts(scenario.data, scenario.area, scenario.days)
        if starts:
            asked = pd.date_range(self._day(starts[0], "starts"), self._day(starts[1], "starts")).date
            self._starts = sorted(set(asked).intersection(self._starts or asked))
            if not self._starts:
                raise InputError(f"starts: the data holds no episode that begins from {starts[0]} to {starts[1]}.")
        self.model: Simulation | None = None
        """The episode's run, for looking at. Its `data` holds the future."""
        horizon = HORIZON_H * 60 // scenario.step_minutes
        shapes = {"offered_kw": (2, _PARTS), "cost_eur_per_mwh": (2, _PARTS), "rebound_kw": (2,)}
        shapes |= {"spot_eur_per_mwh": (horizon,)}
        shapes |= dict.fromkeys(
            ("premium_eur_per_mwh", "imbalance_kw", "temperature_c", "local_hour", "hours_left"), (1,)
        )
        self._shapes = dict(sorted(shapes.items()))
        self.observation_space = gymnasium.spaces.Dict(  # type: ignore[assignment]
            {name: gymnasium.spaces.Box(-_LARGEST, _LARGEST, shape, np.float64) for name, shape in shapes.items()}
        )
        self.action_space = gymnasium.spaces.Box(0.0, 1.0, (2, 3), np.float64)

    @staticmethod
    def action_for(price_eur_per_mwh: Any) -> Floats:
        """The element of an action that stands for a price: 0 for nothing, and 0.5 for 100 EUR/MWh."""
        return np.asarray(price_eur_per_mwh / (np.asarray(price_eur_per_mwh) + _MIDDLE_EUR_PER_MWH))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Begin an episode. Without a seed, the first has the scenario's, and each later one a new seed and start.

        `options` may have the `start`. With a seed it is otherwise the scenario's, or one of `starts`.
        """
        for name in (options or {}).keys() - {"start"}:
            raise InputError(f"options: there is no '{name}'. The only one is 'start'.")
        seed = self.scenario.seed if seed is None and self.model is None else seed
        super().reset(seed=seed)
        starts = self._starts if self._starts and (self._is_bounded or seed is None) else [self.scenario.start]
        starts = [self._day(options["start"], "options")] if options else starts
        known = self._drawn(int(self.np_random.integers(2**31)) if seed is None else seed, starts)
        self.model = model = Simulation(known.scenario, dataset=known.data)
        model.history.take(known.passive_trades)
        self._service = next(each for each in model.aggregator.services if isinstance(each, Learning))
        for name in (each for each in self._gains_of if not self._accounts(model, each)):
            raise InputError(f"gains_of: no actor is named '{name}'. {suggest(name, model.ledger.cash_eur)}")
        self._baseline_eur, self._gain_eur = known.baseline_eur, 0.0
        return self._observe(model), {"seed": known.scenario.seed, "start": known.scenario.start}

    def step(self, action: Floats) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Bid as the action says, and live through the step. `gain_eur` in the info is the sum of the rewards."""
        model, choices = self.model, np.array(action, np.float64)
        if model is None or not model.running:
            raise gymnasium.error.ResetNeeded("No episode is under way. Call reset first.")
        if choices.shape != (2, 3) or not np.isfinite(choices).all():
            raise InputError(f"An action is 2 by 3 numbers from 0 to 1, but this one is {action!r}.")
        prices = np.clip(choices[:, :MOVED_SHARE], 0.0, _HIGHEST_ACTION)
        choices = np.column_stack([_MIDDLE_EUR_PER_MWH * prices / (1 - prices), np.clip(choices[:, MOVED_SHARE], 0, 1)])
        self._service.choices = dict(zip(SIGNS, choices, strict=True))
        model.step()
        before_eur, self._gain_eur = self._gain_eur, self._cash_eur(model) - self._baseline_eur[model.now - 1]
        return self._observe(model), self._gain_eur - before_eur, not model.running, False, {"gain_eur": self._gain_eur}

    @staticmethod
    def _accounts(model: Simulation, name: str) -> list[str]:
        return [account for account in model.ledger.cash_eur if f"{account}.".startswith(f"{name}.")]

    def _cash_eur(self, model: Simulation) -> float:
        accounts = dict.fromkeys(account for name in self._gains_of for account in self._accounts(model, name))
        return sum(model.ledger.cash_eur[account] for account in accounts)

    def _day(self, day: date | str, place: str) -> date:
        return self.scenario.with_values({"start": day}, origin=place).start

    def _drawn(self, seed: int, starts: list[date]) -> _Seed:
        """A start whose days have too long a gap in the data is not drawn again."""
        while len(starts) > 1:
            start = starts[self.np_random.integers(len(starts))]
            try:
                return self._known(seed, start)
            except InputError:
                starts.remove(start)
        return self._known(seed, starts[0])

    def _known(self, seed: int, start: date) -> _Seed:
        if (seed, start) not in self._seeds:
            if len(self._seeds) >= _SEEDS_KEPT:
                del self._seeds[next(iter(self._seeds))]
            scenario = self.scenario.with_values({"seed": seed, "start": start})
            baseline, cash_eur = Simulation(scenario.baseline_scenario()), []
            history = Simulation(scenario, dataset=baseline.data).history
            history.shared = baseline.history.shared = {}
            while baseline.running:
                baseline.clock.advance()
                cash_eur.append(self._cash_eur(baseline))
            self._seeds[seed, start] = _Seed(scenario, baseline.data, history(until=np.inf), cash_eur)
        return self._seeds[seed, start]

    def _observe(self, model: Simulation) -> Observation:
        """Go on until the offers are in and the bids are due. After the last step there is nothing to see."""
        if not model.running:
            return {name: np.zeros(shape) for name, shape in self._shapes.items()}
        model.advance_to(Phase.BALANCING_BIDS)
        step, desk = model.now, model.aggregator
        self._service.choices = {sign: np.zeros(3) for sign in SIGNS}
        offered_kw, cost = zip(*(self._merit_order(sign, step) for sign in SIGNS), strict=True)
        seen = {
            "offered_kw": offered_kw,
            "cost_eur_per_mwh": cost,
            "rebound_kw": [desk.rebound_against_kw(sign, desk.gate_lead) for sign in SIGNS],
            "spot_eur_per_mwh": model.prices.spot(step, HORIZON_H),
            "premium_eur_per_mwh": model.prices.premium_at(step),
            "imbalance_kw": desk.expected_imbalance_kw(),
            "temperature_c": model.weather.present("temperature"),
            "local_hour": model.calendar.local_step[step] * model.step_h,
            "hours_left": model.calendar.hours - model.hour,
        }
        shaped = {name: np.array(seen[name], np.float64).reshape(shape) for name, shape in self._shapes.items()}
        return {name: np.minimum(np.maximum(values, -_LARGEST), _LARGEST) for name, values in shaped.items()}

    def _merit_order(self, sign: float, step: int) -> tuple[Floats, Floats]:
        """The free offers in equal parts, cheapest first, and the premium that pays for the dearest of each part."""
        pool = self._service.aggregator.pool
        power_kw, premium = in_blocks(
            pool.free_kw(sign), self._service.break_even_premium(pool.room(sign), sign, step), 0.0, _PARTS
        )
        return (power_kw, premium) if len(power_kw) else (np.zeros(_PARTS), np.zeros(_PARTS))
