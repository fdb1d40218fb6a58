"""The Mesa model that holds the clock, the post, the ledger and the data."""

from collections.abc import Callable

import mesa
import simpy

from environment.accounts.ledger import REST_OF_SYSTEM, Ledger
from environment.accounts.positions import Positions
from environment.data.dataset import Dataset
from environment.knowledge.prices import PriceBoard, PriceForecastSettings
from environment.knowledge.weather import Weather, WeatherForecastSettings
from environment.messaging.post import Post
from environment.recorder import Recorder
from environment.streams import Streams
from environment.time.calendar import Calendar
from environment.time.clock import Clock, Phase


class ForecastSettings(WeatherForecastSettings, PriceForecastSettings):
    """What agents know of the future."""


class World(mesa.Model):  # type: ignore[misc]
    """An empty world. Agents and markets join it by subscribing to its clock and listening to its post."""

    def __init__(
        self,
        calendar: Calendar,
        data: Dataset,
        seed: int,
        forecasts: ForecastSettings,
        price_tolerance_eur_per_mwh: float,
        trace: bool = False,
    ) -> None:
        super().__init__(rng=seed)
        self._agents_made = 0
        self.calendar = calendar
        self.data = data
        """The truth, future included. Markets and physics read it; decisions read `prices` and `weather`."""
        self.streams = Streams(seed)
        self.clock = Clock(calendar)
        self.post = Post(self.clock, trace)
        self.ledger = Ledger(self.clock, self.post)
        self.hourly = Recorder(self.clock)
        self.positions = Positions(calendar.hours)
        self.prices = PriceBoard(self.clock, data, self.streams, forecasts, price_tolerance_eur_per_mwh)
        self.weather = Weather(self.clock, data, self.streams, forecasts)
        self.notices: list[str] = []
        """What a reader of the results should know about this run."""
        self.reporters: dict[str, Callable[[], dict[str, float]]] = {}
        """Further sections of the summary, by name: each gives its figures when the run has ended."""
        self.threads: int | None = None
        """How many threads plan; None for as many as there are cores."""
        self.ledger.open(REST_OF_SYSTEM)
        self.hourly.declare("spot_price_eur_per_mwh", "temperature_c")
        self.clock.every_hour(Phase.METERING, "weather", self._record_weather)

    @property
    def env(self) -> simpy.Environment:
        return self.clock.env

    @property
    def hour(self) -> int:
        """The hour under way, counted from 0; between steps, the next to run."""
        return self.clock.hour

    def step(self) -> None:
        """Advance the SimPy environment by one hour."""
        if self.hour >= self.calendar.hours:
            raise RuntimeError(f"The run has ended: it has {self.calendar.hours} hours. Step while `running`.")
        self.clock.advance()
        self.running = self.hour < self.calendar.hours

    def register_agent(self, agent: mesa.Agent) -> None:
        # Mesa 3.3 numbers agents in a class-level dict keyed by model, which would keep every model alive.
        getattr(mesa.Agent, "_ids", {}).pop(self, None)
        self._agents_made += 1
        agent.unique_id = self._agents_made
        super().register_agent(agent)

    def _record_weather(self, hour: int) -> None:
        self.hourly.add("temperature_c", self.data["temperature"].values[hour])


class Agent(mesa.Agent):  # type: ignore[misc]
    model: World


class Actor(Agent):
    """An agent with a name, which is its address for messages and its account in the ledger."""

    def __init__(self, model: World, name: str) -> None:
        super().__init__(model)
        self.name = name
        model.ledger.open(name)

    @property
    def cash_eur(self) -> float:
        return self.model.ledger.cash_eur[self.name]
