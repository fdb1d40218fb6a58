"""A scenario built into a Mesa model."""

import os
import sys
import traceback
from typing import Any

import mesa
import numpy as np

from agents.aggregator.aggregator import Aggregator
from agents.devices.capped import CappedDevices
from agents.dso.operator import Dso
from agents.households.enrolment import Reviews
from agents.households.recording import HomeRecorder
from agents.large_consumer import build_large_consumers
from agents.population import Population
from agents.producers.producer import PRODUCERS
from agents.retailer import Retailer
from agents.strategic.consumer import StrategicConsumer
from agents.strategic.game import QuantityGame
from agents.tso import Tso
from environment.areas import AREAS
from environment.clock import Calendar
from environment.data.dataset import Dataset
from environment.data.loading import load_dataset
from environment.markets.balancing import BalancingMarket
from environment.markets.day_ahead import DayAheadMarket
from environment.markets.intraday import IntradayMarket
from environment.messages import AGGREGATOR, RETAILER
from environment.model import World
from environment.rules.book import RuleBook
from environment.schema.errors import InputError
from experiments.scenario.bundled import DEFAULT_SCENARIO
from experiments.scenario.limits import check_size
from experiments.scenario.schema import Scenario

_SEEDS_BETWEEN_ITERATIONS = 1_000_000


def _batch_iteration() -> int:
    """Which of its `iterations` Mesa's `batch_run` is building a model for, or 0. It does not tell the model."""
    for frame, _ in traceback.walk_stack(sys._getframe()):
        if frame.f_globals.get("__name__") == "mesa.batchrunner":
            return int(frame.f_locals.get("iteration", 0))
    return 0


def _chosen_seed(seed: int | None, rng: int | np.random.Generator | np.random.SeedSequence | None, usual: int) -> int:
    if rng is None:
        return (usual if seed is None else int(seed)) + _SEEDS_BETWEEN_ITERATIONS * _batch_iteration()
    if seed is not None:
        raise InputError("`seed` and `rng` are two names for one thing. Give one of them.")
    return int(rng if isinstance(rng, int | np.integer) else np.random.default_rng(rng).integers(2**63))


class Simulation(World):
    """One run, without a baseline. `step()` advances an hour or a quarter, and `run_model()` goes to the end.

    `dataset` stands in for the scenario's `[data]`: series that are already loaded, or drawn.
    `rng` is Mesa's name for `seed`. Other keyword arguments set dotted keys of the scenario, which lets
    `mesa.batch_run` vary any of them.
    """

    scenario = None
    """Always None: it hides Mesa 3.5's property of the same name. The scenario is in `settings`."""

    def __init__(
        self,
        scenario: Scenario | str | os.PathLike[str] = DEFAULT_SCENARIO,
        *,
        rng: int | np.random.Generator | np.random.SeedSequence | None = None,
        threads: int | None = None,
        dataset: Dataset | None = None,
        **values: Any,
    ) -> None:
        scenario = scenario if isinstance(scenario, Scenario) else Scenario.load(scenario)
        # `seed` is not named above, or Mesa 3.5's batch_run would overwrite it with None.
        seed = _chosen_seed(values.pop("seed", None), rng, scenario.seed)
        if values or seed != scenario.seed:
            scenario = scenario.with_values(values | {"seed": seed})
        check_size(scenario)
        calendar = Calendar(AREAS[scenario.area], scenario.start, scenario.days, scenario.step_minutes)
        data = dataset or load_dataset(scenario.data, calendar, scenario.seed, scenario.prices_follow_year)
        tolerance = scenario.markets.balancing.price_tolerance_eur_per_mwh
        book = RuleBook(calendar, scenario.dated_rules, scenario.markets.real_homes_per_home)
        super().__init__(calendar, data, scenario.seed, scenario.forecasts, tolerance, scenario.trace, book)
        self.notices += book.rules.notices(book.first, book.last)
        self.scenario = None  # Mesa 3.5 keeps a scenario class of its own here, and SolaraViz expects that or nothing
        self.settings = scenario
        """The scenario that it runs."""
        self.threads = threads

        population = Population(self, scenario.households, scenario.dso.tariff, scenario.taxes)
        self.households = population.households
        self.fleets = population.fleets
        """The devices' columns by kind: `ev`, `heat_pump`, `dryer`..."""
        self.recorder = HomeRecorder(self.households)
        self.hourly.declare("indoor_temperature_c", "production_kwh")
        markets = scenario.markets.to_scale()
        self.day_ahead = DayAheadMarket(self, markets.day_ahead)
        rules, settlement = markets.intraday, markets.balancing.given("settlement")
        self.intraday = IntradayMarket(self, rules, settlement) if rules else None
        self.tso = Tso(self, BalancingMarket(self, markets.balancing), markets.reserve)
        lots, groups = self.households.draws.uniform("feeder"), population.register() if scenario.dso.network else []
        self.dso = Dso(self, scenario.dso, lots, self.households.tariffs.anew(), groups)
        terms = scenario.dso.conditional_connection
        self.capped = CappedDevices(self.households, self.fleets.values(), terms) if terms else None
        self.retailer = Retailer(self, RETAILER, self.households.contracts, scenario.retailer)
        self.producers = {name: PRODUCERS[plant.kind](self, name, plant) for name, plant in scenario.producers.items()}
        self.reviews: Reviews | None = None
        if scenario.enrolment:
            fleets = list(self.fleets.values())
            self.reviews = Reviews(self.households, fleets, scenario.enrolment, len(scenario.aggregators))
        self.aggregators = self._build_aggregators(population)
        """By their names in the ledger: `aggregator`, `competitors.NAME`..."""
        self.aggregator = self.aggregators[AGGREGATOR]
        self.large_consumers = build_large_consumers(self, scenario.large_consumers, StrategicConsumer)
        if markets.real_homes_per_home != 1 and (scenario.producers or scenario.large_consumers):
            self.notices.append(
                f"Like each home, each plant and factory stands for {markets.real_homes_per_home:,g} on the markets."
            )
        self.game: QuantityGame | None = None
        if self.intraday:
            self._open_intraday(self.intraday)
        self.datacollector = mesa.DataCollector(
            model_reporters={name: name for name in ("load_kwh", "spot_price_eur_per_mwh")}
        )
        """Collects after each step. Replace it with your own."""

    def _build_aggregators(self, population: Population) -> dict[str, Aggregator]:
        scenario, built = self.settings, {}
        period_days = scenario.enrolment.review_days if scenario.enrolment else None
        for name, settings in scenario.aggregators.items():
            members = population.enrolled(None if name == AGGREGATOR else name.partition(".")[2])
            earlier = dict(self.reporters)
            parties = self.households, members, self.retailer, self.tso
            built[name] = Aggregator(name, settings, *parties, period_days, self.intraday)
            for section, report in earlier.items():
                if self.reporters[section] != report:  # a rival with the same strategy took the section's name
                    self.reporters |= {section: report, f"{name}.{section}": self.reporters[section]}
            if scenario.competitors or scenario.enrolment:
                built[name].business.publish()
        return built

    def _open_intraday(self, market: IntradayMarket) -> None:
        plants = [plant for plant in self.producers.values() if plant.settings.intraday]
        takers = [consumer for consumer in self.large_consumers if not isinstance(consumer, StrategicConsumer)]
        for trader in (*self.actors_of(Retailer), *plants, *takers):
            trader.join_intraday(market)
        if self.settings.has_strategic_agents:
            setters = [consumer for consumer in self.large_consumers if isinstance(consumer, StrategicConsumer)]
            self.game = QuantityGame(market, self.settings.strategic, setters)

    @property
    def load_kwh(self) -> float:
        """All households' net load in the last step."""
        return float(self.households.load_kwh.sum())

    @property
    def spot_price_eur_per_mwh(self) -> float:
        """In the last step."""
        return self.prices.spot_at(max(self.now - 1, 0))

    def step(self) -> None:
        """Advance one step, or finish the one that `advance_to` began, and let `datacollector` collect."""
        super().step()
        self.datacollector.collect(self)
