"""A scenario built into a Mesa model."""

import os
import sys
import traceback
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import mesa
import numpy as np

from agents.aggregator.aggregator import Aggregator
from agents.aggregator.service import Markets
from agents.devices.battery.battery import Batteries
from agents.dso.operator import Dso
from agents.households.enrolment import Reviews
from agents.large_consumer import build_large_consumers
from agents.population import Population
from agents.producers import PRODUCERS
from agents.retailer import Retailer
from agents.strategic.consumers import StrategicConsumer
from agents.strategic.game import QuantityGame
from agents.tso import Tso
from environment.areas import AREAS
from environment.clock import Calendar, Order, Phase
from environment.data.dataset import Dataset
from environment.data.loading import load_dataset
from environment.markets.balancing import BALANCING_SLOPE, BalancingMarket
from environment.markets.day_ahead import DAY_AHEAD_RISE, DayAheadMarket
from environment.markets.intraday import IntradayMarket
from environment.markets.reserve import ReserveMarket
from environment.messages import AGGREGATOR, RETAILER
from environment.model import World
from environment.rules.book import RuleBook
from environment.schema.errors import InputError
from environment.units import HOURS_A_YEAR, KWH_PER_MWH, Floats, Ints
from experiments.history import History
from experiments.recording import HomeRecorder
from experiments.scenario.bundled import DEFAULT_SCENARIO
from experiments.scenario.limits import check_size
from experiments.scenario.schema import Scenario

_SEEDS_BETWEEN_ITERATIONS = 1_000_000
_LEAST_MW = 25.0
"""All of this much real power, moved at once, would change the spot price by half a per cent at most."""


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


@dataclass(frozen=True)
class Year:
    """What a model is given when it is one year of a longer run."""

    calendar: Calendar
    choices: dict[str, Ints] = field(default_factory=dict)
    """The devices that homes have bought or given up, as `Population` takes them."""
    enlarged: Floats | float = 1.0
    """The grid, as `Dso` takes it."""
    first_homes: dict[str, Any] | None = None
    """The first year's table `households`, which is what historical prices hold."""


class Simulation(World):
    """One run, without a baseline. `step()` advances an hour or a quarter, and `run_model()` goes to the end.

    `dataset` stands in for the scenario's `[data]`: series that are already loaded, or drawn. `run` sets `year`.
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
        year: Year | None = None,
        **values: Any,
    ) -> None:
        scenario = scenario if isinstance(scenario, Scenario) else Scenario.load(scenario)
        # `seed` is not named above, or Mesa 3.5's batch_run would overwrite it with None.
        seed = _chosen_seed(values.pop("seed", None), rng, scenario.seed)
        if values or seed != scenario.seed:
            scenario = scenario.with_values(values | {"seed": seed})
        check_size(scenario)
        if scenario.years:
            raise InputError("years: only a run, a sweep or a study has several. Remove `years` and `weeks_a_year`.")
        year = year or Year(Calendar(AREAS[scenario.area], scenario.start, scenario.days, scenario.step_minutes))
        calendar = year.calendar
        data = dataset or load_dataset(scenario.data, calendar, scenario.seed, scenario.prices_follow_year)
        tolerance = scenario.markets.balancing.price_tolerance_eur_per_mwh
        book = RuleBook(calendar, scenario.dated_rules, scenario.markets.real_homes_per_home)
        super().__init__(calendar, data, scenario.seed, scenario.forecasts, tolerance, scenario.trace, book)
        self.notices += book.rules.notices(book.first, book.last)
        self.scenario = None  # Mesa 3.5 keeps a scenario class of its own here, and SolaraViz expects that or nothing
        self.settings = scenario
        """The scenario that it runs."""
        self.threads = threads

        population = Population(
            self, scenario.households, scenario.dso.tariff, scenario.taxes, scenario.aggregators, year.choices
        )
        self.households = population.households
        self.fleets = population.fleets
        """The devices' columns by kind: `ev`, `heat_pump`, `dryer`..."""
        self.recorder = HomeRecorder(self.households)
        self.hourly.declare("indoor_temperature_c", "production_kwh")
        markets = scenario.markets.to_scale()
        self.day_ahead = DayAheadMarket(self, markets.day_ahead)
        rules, settlement = markets.intraday, markets.balancing.given("settlement")
        self.intraday = IntradayMarket(self, rules, settlement) if rules else None
        self.tso = Tso(
            self, scenario.tso, BalancingMarket(self, markets.balancing), ReserveMarket(self, markets.reserve)
        )
        groups = population.register() if scenario.dso.network else []
        self.dso = Dso(self, scenario.dso, self.households.tariffs, self.households.draws, groups, year.enlarged)
        self.retailer = Retailer(self, RETAILER, self.households.contracts, scenario.retailer)
        self.producers = {
            name: PRODUCERS[plant.kind](self, name, plant, self.tso.reserve)
            for name, plant in scenario.producers.items()
        }
        self.reviews = Reviews(self.households, scenario.enrolment) if scenario.enrolment else None
        self.aggregators = self._build_aggregators()
        """By their names in the ledger: `aggregator`, `competitors.NAME`..."""
        self.aggregator = self.aggregators[AGGREGATOR]
        self.dso.find_sellers()
        self.large_consumers = build_large_consumers(self, scenario.large_consumers, StrategicConsumer)
        if markets.real_homes_per_home != 1 and (scenario.producers or scenario.large_consumers):
            self.notices.append(
                f"Like each home, each plant and factory stands for {markets.real_homes_per_home:,g} on the markets."
            )
        self.game: QuantityGame | None = None
        if self.intraday and scenario.has_strategic_agents:
            setters = [consumer for consumer in self.large_consumers if isinstance(consumer, StrategicConsumer)]
            self.game = QuantityGame(self.intraday, scenario.strategic, setters)
        self.parties = scenario.parties.build(self)
        """The parties of your own, by the names of their tables."""
        self.households.parties += self.parties.values()
        at_first = scenario.with_values({"households": year.first_homes}) if year.first_homes else scenario
        twin = partial(Simulation, year=Year(calendar))
        self.passive_trades = self.history = History(self, at_first, twin, self._moves_prices)
        keep_timetable(self)
        self.datacollector = mesa.DataCollector(
            model_reporters={name: name for name in ("load_kwh", "spot_price_eur_per_mwh")}
        )
        """Collects after each step. Replace it with your own."""

    def _build_aggregators(self) -> dict[str, Aggregator]:
        scenario, built = self.settings, {}
        period_days = scenario.enrolment.review_days if scenario.enrolment else None
        markets = Markets(self.tso.market, self.tso.reserve, self.intraday, self.dso.feeders)
        for name, settings in scenario.aggregators.items():
            earlier = dict(self.reporters)
            built[name] = Aggregator(name, settings, self.retailer, markets, period_days)
            for section, report in earlier.items():
                if self.reporters[section] != report:  # a rival with the same strategy took the section's name
                    self.reporters |= {section: report, f"{name}.{section}": self.reporters[section]}
            if scenario.competitors or scenario.enrolment:
                built[name].business.publish()
        return built

    def _moves_prices(self) -> bool:
        """A small run takes the prices of energy, and so needs no passive twin, unless it sets a slope of its own."""
        markets, homes = self.settings.markets, self.households
        is_set = markets.day_ahead.slope_eur_per_mwh_per_mw or markets.balancing.slope_eur_per_mwh_per_mw
        is_ruled = any(map(self.rules.rules.is_own, (DAY_AHEAD_RISE, BALANCING_SLOPE)))
        devices_kw = sum(np.maximum(*fleet.rating_kw()).sum() for fleet in self.fleets.values())
        homes_kw = devices_kw + homes.base_load_kwh_per_year.sum() / HOURS_A_YEAR
        rated_mw = homes_kw / KWH_PER_MWH + self.positions.most_mw(without=[RETAILER, *self.aggregators])
        has_slope = self.day_ahead.slope.any() or self.tso.market.slope.any()
        return bool(has_slope and (is_set or is_ruled or rated_mw * self.rules.scale >= _LEAST_MW))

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


def keep_timetable(model: Simulation) -> None:
    """All that happens in a step, from top to bottom. Each line's actions are called with the step, or the next day."""
    at, homes, tso, dso = model.clock.add_own, model.households, model.tso, model.dso
    fleets = [model.fleets[name] for name in sorted(model.fleets)]
    aggregators, suppliers = list(model.aggregators.values()), model.actors_of(Retailer)
    plants, factories = list(model.producers.values()), model.large_consumers
    steering = [aggregator for aggregator in aggregators if not aggregator.settings.is_idle]
    batteries = [fleet for fleet in fleets if isinstance(fleet, Batteries)]

    def each(agents: Iterable[Any], method: str) -> list[Callable[..., None]]:
        return [getattr(agent, method) for agent in agents if agent is not None]

    def services(method: str) -> list[Callable[..., None]]:
        return [partial(aggregator.call_services, method) for aggregator in steering]

    # Forecast, and trade what has been learned since the day before
    at(Phase.HABITS, homes.begin_step, order=Order.EARLY)
    if market := model.intraday:
        traders = [*suppliers, *(plant for plant in plants if plant.settings.intraday)]
        traders += [factory for factory in factories if not isinstance(factory, StrategicConsumer)]
        bids = services("bid_intraday") + each(traders, "bid_intraday")
        at(Phase.INTRADAY_BIDS, *(partial(market.invite, bid) for bid in bids))
        at(Phase.INTRADAY_BIDS, *each([model.game], "play"), order=Order.LATE)
        at(Phase.INTRADAY_RESULTS, market.hold_auction)

    # Plan: panels, appliances, cars and tanks, heating, and last the batteries
    for fleet in fleets:
        at(fleet.plan_phase, fleet.plan_step, order=fleet.plan_order)
    at(Phase.STORAGE_PLANS, *each([model.fleets.get("pv")], "curtail"), order=Order.LAST)

    # Offer and bid
    at(Phase.OFFERS, *each(fleets if steering else [], "send_offers"))
    at(Phase.OFFERS, *each(steering, "pool_offers"), order=Order.LATE)
    at(Phase.BALANCING_BIDS, *services("bid"), *(plant.bid_balancing for plant in plants if plant.settings.balancing))
    at(Phase.BALANCING_BIDS, *services("confirm_capacity"), order=Order.LATE)

    # Once a day, for the next: reserve at night and in the morning, energy at noon, reserve and relief in the evening
    tenders = [tso.reserve.tender, *each(batteries, "bid_capacity")]
    at(Phase.NIGHT_RESERVE_BIDS, homes.send_rosters, tso.set_need, *tenders, *services("bid_capacity"))
    at(Phase.NIGHT_RESERVE_RESULTS, tso.reserve.hold_auctions)
    at(Phase.MORNING_RESERVE_BIDS, *tenders, *services("bid_capacity"))
    at(Phase.MORNING_RESERVE_RESULTS, tso.reserve.hold_auctions)
    at(Phase.DECLARATIONS, model.prices.learn_outcomes, dso.publish_fee, *each([dso.cable], "tender"), homes.declare)
    at(Phase.DAY_AHEAD_BIDS, *each([*suppliers, *plants, *factories, dso.cable], "bid_day_ahead"))
    at(Phase.DAY_AHEAD_BIDS, *services("bid_day_ahead"))
    at(Phase.DAY_AHEAD_RESULTS, model.day_ahead.hold_auction)
    at(Phase.SCHEDULES, *services("commit_day"))
    at(Phase.SCHEDULES, *tenders, dso.order_relief, order=Order.LATE)
    at(Phase.RESERVE_BIDS, *services("bid_capacity"), *each([plant.reserve for plant in plants], "bid"))
    at(Phase.RESERVE_RESULTS, tso.reserve.hold_auctions)

    # Clear and dispatch
    at(Phase.ACTIVATION, *each([dso.relief], "call"), tso.activate)
    at(Phase.CONTROL, *each(steering, "steer"))
    at(Phase.CONTROL, *each([dso.connection], "cap"), order=Order.LAST)
    at(Phase.PHYSICS, *each(fleets, "live_step"), *each(plants, "produce"))
    at(Phase.PHYSICS, *each(factories, "consume"), *each([model.game], "deliver"))

    # Meter
    at(Phase.METERING, *each(fleets, "close_step"), order=Order.EARLY)
    others = [one.other_customers for one in aggregators if one.settings.other_customers.households]
    at(Phase.METERING, *each(others, "deviate"), *each(steering, "report_delivery"))
    at(Phase.METERING, homes.read_meters, model._record_conditions)
    at(Phase.METERING, *each([model.reviews], "live"), *each([model.game], "review"))
    if any(group.record for group in model.settings.households.values()):
        at(Phase.METERING, model.recorder.record, order=Order.LAST)

    # Settle, share, and reconsider
    at(Phase.SETTLEMENT, model._settle_markets, *each(suppliers, "bill"), dso.settle)
    at(Phase.SETTLEMENT, tso.settle, order=Order.LATE)
    at(Phase.SHARING, *each(steering, "share"), *each(aggregators, "keep_accounts"), *each([model.game], "pay_out"))
    at(Phase.TAXES, homes.pay_taxes, *each(suppliers, "learn"), *each([model.reviews], "review"), homes.review)
