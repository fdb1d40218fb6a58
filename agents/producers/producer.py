"""Producers: wind, thermal and hydro. Each bids at its marginal cost."""

from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from agents.producers.reserve import PlantReserve
from environment.clock import MarketDay, Phase
from environment.ledger import REST_OF_SYSTEM
from environment.markets.balancing import BALANCING
from environment.markets.day_ahead import DAY_AHEAD
from environment.markets.intraday import IntradayMarket
from environment.messages import TSO, Award, BalanceReport, Bid
from environment.model import Actor, World
from environment.rules.regulation import balancing_lead
from environment.schema.settings import KeyedError, Settings, key
from environment.units import KWH_PER_MWH, Floats

_HYDRO_KEYS = ("water_value_eur_per_mwh", "reservoir_h", "initial_fill", "inflow_share")


class ProducerSettings(Settings):
    kind: Literal["wind", "thermal", "hydro"] = key(..., "What it runs on.")
    capacity_mw: float = key(1.0, "Most output.", "MW", ge=0)
    marginal_cost_eur_per_mwh: float = key(
        0.0, "Fuel and other running cost, paid for all output.", "EUR/MWh", ge=-500, le=4000
    )
    balancing: bool = key(True, "Whether it bids on the balancing market. Wind bids downward only.")
    intraday: bool = key(True, "Whether it trades intraday, if that market is on. Wind corrects its forecast.")
    fcr_n_mw: float = key(0.0, "Thermal and hydro: the most FCR-N that it sells.", "MW", ge=0)
    water_value_eur_per_mwh: float = key(
        50.0, "Hydro: the water's value at half full; 0 when full, twice when empty.", "EUR/MWh", ge=0
    )
    reservoir_h: float = key(2000.0, "Hydro: hours at full output that a full reservoir holds.", "h", gt=0)
    initial_fill: float = key(0.5, "Hydro: the reservoir's content at the start.", "share", ge=0, le=1)
    inflow_share: float = key(0.45, "Hydro: steady inflow over capacity.", "share", ge=0, le=1)

    @model_validator(mode="after")
    def _refuse_unused_keys(self) -> Self:
        for name in _HYDRO_KEYS:
            if self.kind != "hydro" and getattr(self, name) != type(self).model_fields[name].default:
                raise KeyedError(name, f"only hydro uses this key, and the kind is {self.kind}. Remove it.")
        if self.fcr_n_mw and self.kind == "wind":
            raise KeyedError("fcr_n_mw", "a wind farm sells no reserve. Remove the key.")
        if 2 * self.fcr_n_mw > self.capacity_mw:
            raise KeyedError("fcr_n_mw", "FCR-N goes both ways, so half of capacity_mw is the most. Lower it.")
        return self


class Producer(Actor):
    """A thermal plant, which delivers what it has sold. The other kinds change what limits it."""

    def __init__(self, model: World, name: str, settings: ProducerSettings) -> None:
        super().__init__(model, f"producers.{name}")
        self.settings = settings
        self.output_mwh = 0.0
        """In the last step."""
        self._curtailed_mwh = 0.0
        self.reserve = (
            PlantReserve(model, self.name, settings.fcr_n_mw, settings.balancing) if settings.fcr_n_mw else None
        )
        model.positions.set_limits(self.name, 0.0, settings.capacity_mw)
        model.post.listen(self.name, Award, self._take_award)
        model.clock.every_day(Phase.DAY_AHEAD_BIDS, self.name, self._bid_day_ahead)
        model.clock.every_step(Phase.PHYSICS, self.name, self._produce)
        if settings.balancing:
            model.clock.every_step(Phase.BALANCING_BIDS, self.name, self._bid_balancing)

    @property
    def cost_eur_per_mwh(self) -> float:
        """The marginal cost at which it bids."""
        return self.settings.marginal_cost_eur_per_mwh

    def sold_mwh(self, step: int) -> float:
        """Its net sale for a step, over all energy markets."""
        return -self.model.positions.net_mwh(self.name, step)

    def expected_mwh(self, day: MarketDay) -> Floats:
        """What it can deliver in each hour of the day."""
        return np.full(len(day), self.settings.capacity_mw * self.model.step_h)

    def room_mwh(self, step: int) -> tuple[float, float]:
        """How far it can regulate up, and down."""
        held_mwh = (
            float(self.reserve.held_mw[self.model.calendar.hour_of(step)]) * self.model.step_h if self.reserve else 0.0
        )
        return self.settings.capacity_mw * self.model.step_h - self.sold_mwh(step) - held_mwh, self.sold_mwh(
            step
        ) - held_mwh

    def generate_mwh(self, step: int) -> float:
        """Produce for a step: what it has sold, plus the energy of any reserve that is activated."""
        return self.sold_mwh(step) + (self.reserve.respond_mwh(step) if self.reserve else 0.0)

    def join_intraday(self, market: IntradayMarket) -> None:
        """Bid in this intraday market from now on."""
        self.intraday = market
        self.model.clock.every_step(Phase.INTRADAY_BIDS, self.name, self._bid_intraday)

    def intraday_orders(self, step: int) -> tuple[Floats, Floats]:
        """Volumes and limits: it sells what it has left above its cost, and buys back its sales below it."""
        up_mwh, down_mwh = self.room_mwh(step)
        fee = self.intraday.settings.fee_eur_per_mwh
        return np.array([-max(up_mwh, 0.0), max(down_mwh, 0.0)]), self.cost_eur_per_mwh + np.array([fee, -fee])

    def _bid_intraday(self, now: int) -> None:
        if (step := self.intraday.closing_step) is not None:
            self.intraday.bid(self.name, step, *self.intraday_orders(step))

    def _bid_day_ahead(self, day: MarketDay) -> None:
        volume_mwh, prices = self.expected_mwh(day)[None], np.full((1, len(day)), self.cost_eur_per_mwh)
        if self.reserve:
            volume_mwh, prices = self.reserve.day_ahead_orders(day, volume_mwh[0], self.cost_eur_per_mwh)
        hours = self.model.calendar.hours_at(np.tile(np.arange(day.start, day.stop), len(prices)))
        self.model.post.send(Bid(self.name, DAY_AHEAD, hours, -volume_mwh.ravel(), prices.ravel()))

    def _bid_balancing(self, now: int) -> None:
        if (step := now + balancing_lead(self.model.calendar)) >= self.model.calendar.steps:
            return
        up_mwh, down_mwh = self.room_mwh(step)
        spot, cost = self.model.prices.spot_at(step), self.cost_eur_per_mwh
        volumes, prices = (
            np.array([-max(up_mwh, 0.0), max(down_mwh, 0.0)]),
            np.array([max(cost, spot), min(cost, spot)]),
        )
        self.model.post.send(Bid(self.name, BALANCING, np.full(2, step * self.model.step_h), volumes, prices))

    def _take_award(self, award: Award) -> None:
        if award.sender == BALANCING:
            self._curtailed_mwh = float(np.maximum(award.volume_mwh, 0.0).sum())

    def _produce(self, step: int) -> None:
        self.output_mwh = self.generate_mwh(step)
        self._curtailed_mwh = 0.0
        self.model.hourly.add("production_kwh", self.output_mwh * KWH_PER_MWH)
        self.model.post.send(BalanceReport(self.name, TSO, self.name, -self.output_mwh, is_producer=True))
        if cost := self.settings.marginal_cost_eur_per_mwh:
            self.model.ledger.trade(self.name, REST_OF_SYSTEM, "running_cost", self.output_mwh, cost)


class WindFarm(Producer):
    """Sells its forecast and delivers what blows, unless the price or the TSO holds it back."""

    def expected_mwh(self, day: MarketDay) -> Floats:
        return self.settings.capacity_mw * self.model.step_h * self.model.weather.wind_share(day.start, day.length_h)

    def room_mwh(self, step: int) -> tuple[float, float]:
        return 0.0, self.sold_mwh(step)

    def intraday_orders(self, step: int) -> tuple[Floats, Floats]:
        """The difference between what it has sold and what it would deliver by the newest forecast."""
        short_mwh = self.sold_mwh(step) - self.generate_mwh(step)
        return np.array([short_mwh]), np.array([self.intraday.correction_limit(step, short_mwh)])

    def generate_mwh(self, step: int) -> float:
        available_mwh = (
            self.settings.capacity_mw
            * self.model.step_h
            * float(self.model.weather.wind_share(step, self.model.step_h)[0])
        )
        held_back = self._curtailed_mwh > 0 or self.model.prices.spot_at(step) <= self.cost_eur_per_mwh
        return min(available_mwh, self.sold_mwh(step)) if held_back else available_mwh


class HydroPlant(Producer):
    """Bids the value of its water, which rises as the reservoir falls, and never sells water that it lacks."""

    def __init__(self, model: World, name: str, settings: ProducerSettings) -> None:
        super().__init__(model, name, settings)
        self.reservoir_mwh = settings.reservoir_h * settings.capacity_mw
        self.stored_mwh = settings.initial_fill * self.reservoir_mwh
        self._inflow_mwh = settings.inflow_share * settings.capacity_mw * self.model.step_h
        model.reporters["water_left_mwh"] = self._report_water

    def _report_water(self) -> dict[str, float]:
        """For every hydro plant: its reservoir's content over that at the start."""
        return {
            plant.name.removeprefix("producers."): plant.stored_mwh - plant.settings.initial_fill * plant.reservoir_mwh
            for plant in self.model.actors_of(HydroPlant)
        }

    @property
    def cost_eur_per_mwh(self) -> float:
        fill = self.stored_mwh / self.reservoir_mwh if self.reservoir_mwh else 0.0
        return self.settings.marginal_cost_eur_per_mwh + 2 * self.settings.water_value_eur_per_mwh * (1 - fill)

    def _unsold_mwh(self, until: int) -> float:
        """The water that no sale before step `until` needs."""
        steps = range(self.model.now, min(until, self.model.calendar.steps))
        return max(self.stored_mwh - sum(max(self.sold_mwh(step) - self._inflow_mwh, 0.0) for step in steps), 0.0)

    def expected_mwh(self, day: MarketDay) -> Floats:
        return np.minimum(super().expected_mwh(day), self._inflow_mwh + self._unsold_mwh(day.start) / len(day))

    def room_mwh(self, step: int) -> tuple[float, float]:
        up_mwh, down_mwh = super().room_mwh(step)
        return min(up_mwh, self._unsold_mwh(self.model.calendar.after(step, 48))), down_mwh

    def generate_mwh(self, step: int) -> float:
        output_mwh = min(super().generate_mwh(step), self.stored_mwh + self._inflow_mwh)
        self.stored_mwh = min(self.stored_mwh + self._inflow_mwh - output_mwh, self.reservoir_mwh)
        return output_mwh


PRODUCERS: dict[str, type[Producer]] = {"thermal": Producer, "wind": WindFarm, "hydro": HydroPlant}
