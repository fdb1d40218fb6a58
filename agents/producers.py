"""Producers: wind, hydro and thermal plants, which sell energy and may sell FCR-N."""

from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from agents.behaviour import DEFAULT, AgentBehaviour, ChoosingSettings, by_step
from environment.clock import MarketDay
from environment.ledger import REST_OF_SYSTEM
from environment.markets.balancing import BALANCING
from environment.markets.capacity import (
    FCR_N,
    ActivationShares,
    CapacityAward,
    CapacityBid,
    Delivery,
    Tender,
    by_product,
)
from environment.markets.day_ahead import DAY_AHEAD
from environment.markets.intraday import INTRADAY, IntradayMarket
from environment.markets.reserve import RESERVE, ReserveMarket, expected_eur_per_mw, not_bought_notice
from environment.messages import Award
from environment.model import Actor, World
from environment.schema.settings import KeyedError, key
from environment.units import KWH_PER_MWH, Floats

_ASKING_SHARE = 0.9
_GAPS_TRIED = 32


class PlantReserve:
    """To regulate both ways a plant must run at least the band, and leave as much unsold.

    That costs it the gap between spot and its own cost, and the balancing that it could have sold with the same room.
    So it prices the first and the last band of its day-ahead bid to keep them only where the reserve is expected to
    pay for both. By the evening the gap is sunk, and it asks for the balancing alone.
    """

    def __init__(self, plant: Actor, market: ReserveMarket, band_mw: float, sells_balancing: bool) -> None:
        self.model, self.name, self.band_mw, self._sells_balancing = plant.model, plant.name, band_mw, sells_balancing
        self.held_mw = np.zeros(self.model.calendar.hours)
        """By hour: the band that it may keep, and once the reserve auction is held, what it has sold."""
        market.expect()
        self.model.post.listen(self.name, Tender, self._take_tender, RESERVE)
        self.model.post.listen(self.name, CapacityAward, self._take_award)

    def _take_tender(self, tender: Tender) -> None:
        self._rules, self._published = tender.rules, tender.price_eur_per_mw[FCR_N]

    def day_ahead_orders(
        self, day: MarketDay, available_mwh: Floats, cost_eur_per_mwh: Floats
    ) -> tuple[Floats, Floats]:
        """Three sales by the steps, with their least prices: the first band, the middle, and the last band."""
        self._available_mwh, self._cost_eur_per_mwh = available_mwh, cost_eur_per_mwh
        calendar = self.model.calendar
        self.held_mw[day.hours] = np.minimum(self.band_mw, self._least_mw(available_mwh) / 2)
        if not self._rules.bought[FCR_N]:
            self.held_mw[day.hours] = 0.0
            self.model.note_once(not_bought_notice(FCR_N, calendar.area.code))
        band_mwh = calendar.by_step(self.held_mw[day.hours]) * calendar.step_h
        income = calendar.by_step(self._expected_income_eur_per_mw(day.length_h))
        gaps = np.linspace(0.0, max(income.max(), 0.0), _GAPS_TRIED)
        under, over = (
            np.interp(income, np.maximum.accumulate(gaps + self._balancing_eur_per_mw(gaps, sign)), gaps)
            for sign in (-1, 1)
        )
        prices = cost_eur_per_mwh + np.array([-under, np.zeros(len(day)), over])
        return np.array([band_mwh, available_mwh - 2 * band_mwh, band_mwh]), prices

    def _least_mw(self, energy_mwh: Floats) -> Floats:
        """For each hour, the power of its lowest step."""
        return np.asarray(self.model.calendar.in_hours(energy_mwh).min(axis=1) / self.model.step_h)

    def _expected_income_eur_per_mw(self, hours: int) -> Floats:
        """Under pay-as-bid: its ask, times the share of the published hours in which that would have won."""
        published = self._published
        price = expected_eur_per_mw(published, hours)
        if not self._rules.pay_as_bid[FCR_N]:
            return price
        asked = _ASKING_SHARE * price
        return asked * (np.mean(published >= asked[:, None], axis=1) if len(published) else 1.0)

    def _balancing_eur_per_mw(self, gap: Floats, sign: Floats | int) -> Floats:
        """What twice the band is expected to earn as regulation, where spot is so far over (1) or under its cost."""
        if not self._sells_balancing:
            return np.zeros(len(gap))
        beyond_cost = -np.reshape(sign, (-1, 1)) * self.model.prices.premium_outcomes() - gap[:, None]
        return np.asarray(2 * np.maximum(beyond_cost, 0.0).mean(axis=1))

    def respond_mwh(self, step: int) -> float:
        """Physics: the net output that the frequency draws in this step. It tells the TSO."""
        if not (held_mw := float(self.held_mw[self.model.calendar.hour_of(step)])):
            return 0.0
        shares = ActivationShares.of(self.model.data, step, self._rules.fcr_d_endurance_h, self.model.step_h)
        held_kw = by_product(np.array([held_mw * KWH_PER_MWH]))
        up_kwh, down_kwh = shares.by_product() * held_kw * self.model.step_h
        self.model.post.send(Delivery(self.name, RESERVE, held_kw, up_kwh, down_kwh))
        return float(up_kwh.sum() - down_kwh.sum()) / KWH_PER_MWH

    def bid(self, day: MarketDay) -> None:
        """Under pay-as-bid it asks a little less than the price that it expects."""
        calendar = self.model.calendar
        sold_mwh = np.array([-self.model.positions.net_mwh(self.name, step) for step in range(day.start, day.stop)])
        room_mw = self._least_mw(np.minimum(sold_mwh, self._available_mwh - sold_mwh))
        band_mw = np.clip(room_mw, 0.0, self.held_mw[day.hours])
        over_cost = self.model.prices.spot(day.start, day.length_h) - self._cost_eur_per_mwh
        asked = calendar.in_hours(self._balancing_eur_per_mw(np.abs(over_cost), np.sign(over_cost))).mean(axis=1)
        if self._rules.pay_as_bid[FCR_N]:
            asked = np.maximum(asked, _ASKING_SHARE * expected_eur_per_mw(self._published, day.length_h))
        capacity_kw = by_product(band_mw[None, None] * KWH_PER_MWH)
        self.model.post.send(CapacityBid(self.name, RESERVE, day, capacity_kw, by_product(asked[None])))

    def _take_award(self, award: CapacityAward) -> None:
        self.held_mw[award.day.hours] = award.capacity_kw[FCR_N, 0] / KWH_PER_MWH


_HYDRO_KEYS = ("water_value_eur_per_mwh", "reservoir_h", "initial_fill", "inflow_share")


class ProducerBehaviour(AgentBehaviour, name=DEFAULT):
    """Offers all that the plant can give, at its marginal cost."""

    def price_eur_per_mwh(self, producer: "Producer", day: MarketDay) -> Floats | float:
        """The least that it sells for in each step of the next day. Intraday it keeps that markup on its cost."""
        return producer.cost_eur_per_mwh

    def volume_mw(self, producer: "Producer", day: MarketDay) -> Floats | float:
        """What it offers day-ahead for each step. It is cut to the plant's capacity."""
        return producer.expected_mwh(day) / producer.model.step_h

    def balancing_bids(self, producer: "Producer", step: int) -> tuple[tuple[float, float], tuple[float, float]]:
        """The MW and the price for regulating up in a step, and for regulating down. Both are cut to its room."""
        spot, cost = producer.model.prices.spot_at(step), producer.cost_eur_per_mwh
        return (np.inf, max(cost, spot)), (np.inf, min(cost, spot))


class ProducerSettings(ChoosingSettings):
    behaviour_class = ProducerBehaviour

    kind: Literal["wind", "thermal", "hydro"] = key(..., "What it runs on.")
    behaviour: str = key(DEFAULT, "How it bids: default, learns_markup or your own.")
    capacity_mw: float = key(1.0, "Most output.", "MW", ge=0)
    new: bool = key(False, "Whether its output comes on top of that which historical prices hold.")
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

    def __init__(self, model: World, name: str, settings: ProducerSettings, reserve: ReserveMarket) -> None:
        super().__init__(model, f"producers.{name}")
        self.settings = settings
        self.behaviour: ProducerBehaviour = settings.new_behaviour(model)
        """What decides for it."""
        self.output_mwh = 0.0
        """In the last step."""
        self._curtailed_mwh, self._markup = 0.0, np.zeros(model.calendar.steps)
        self.reserve = PlantReserve(self, reserve, settings.fcr_n_mw, settings.balancing) if settings.fcr_n_mw else None
        model.positions.set_limits(self.name, 0.0, settings.capacity_mw)
        if not settings.new:
            model.plants_in_history.add(self.name)
        model.post.listen(self.name, Award, self._take_award, BALANCING)

    @property
    def cost_eur_per_mwh(self) -> float:
        """Its marginal cost, with the value of any water."""
        return self.settings.marginal_cost_eur_per_mwh

    def sold_mwh(self, step: int) -> float:
        """Its net sale for a step, over all energy markets."""
        return -self.model.positions.net_mwh(self.name, step)

    def expected_mwh(self, day: MarketDay) -> Floats:
        """What it can deliver in each hour of the day."""
        return np.full(len(day), self.settings.capacity_mw * self.model.step_h)

    def room_mwh(self, step: int) -> tuple[float, float]:
        """How far it can regulate up, and down."""
        held_mw = float(self.reserve.held_mw[self.model.calendar.hour_of(step)]) if self.reserve else 0.0
        sold_mwh, step_h = self.sold_mwh(step), self.model.step_h
        return (self.settings.capacity_mw - held_mw) * step_h - sold_mwh, sold_mwh - held_mw * step_h

    def generate_mwh(self, step: int) -> float:
        """Produce for a step: what it has sold, plus the energy of any reserve that is activated."""
        return self.sold_mwh(step) + (self.reserve.respond_mwh(step) if self.reserve else 0.0)

    def bid_day_ahead(self, day: MarketDay) -> None:
        """Offer the volume that its behaviour wants, at that behaviour's price."""
        price_of, volume_of = self.behaviour.price_eur_per_mwh, self.behaviour.volume_mw
        prices = by_step(price_of(self, day), day, price_of)
        volume_mw = by_step(volume_of(self, day), day, volume_of, 0.0)
        self._markup[day.steps] = prices - self.cost_eur_per_mwh
        volume_mwh = np.minimum(volume_mw, self.settings.capacity_mw) * self.model.step_h
        if self.reserve:
            volume_mwh, prices = self.reserve.day_ahead_orders(day, volume_mwh, prices)
        self.send_bid(DAY_AHEAD, np.resize(day.step_numbers, prices.size), -volume_mwh.ravel(), prices.ravel())

    def bid_intraday(self, market: IntradayMarket, step: int) -> None:
        """Sell what it has left above its cost and markup, and buy back its sales below its cost."""
        (up_mwh, down_mwh), fee = np.maximum(self.room_mwh(step), 0.0), market.settings.fee_eur_per_mwh
        limits = self.cost_eur_per_mwh + np.array([max(self._markup[step], 0.0) + fee, -fee])
        self.send_bid(INTRADAY, step, np.array([-up_mwh, down_mwh]), limits)

    def bid_balancing(self, now: int) -> None:
        """Bid for the step whose gate closes, as its behaviour wants."""
        if (step := now + self.model.calendar.gate_lead) < self.model.calendar.steps:
            (up_mw, up_price), (down_mw, down_price) = self.behaviour.balancing_bids(self, step)
            (up_mwh, down_mwh), step_h = self.room_mwh(step), self.model.step_h
            volume_mwh = np.array([-max(min(up_mw * step_h, up_mwh), 0.0), max(min(down_mw * step_h, down_mwh), 0.0)])
            self.send_bid(BALANCING, step, volume_mwh, np.array([up_price, down_price], np.float64))

    def _take_award(self, award: Award) -> None:
        self._curtailed_mwh = sum(max(volume_mwh, 0.0) for volume_mwh in award.volume_mwh.tolist())

    def produce(self, step: int) -> None:
        """Generate, tell the TSO, and pay the running cost."""
        self.output_mwh = self.generate_mwh(step)
        self._curtailed_mwh = 0.0
        self.model.hourly.add("production_kwh", self.output_mwh * KWH_PER_MWH)
        self.report_energy(-self.output_mwh, is_producer=True)
        if cost := self.settings.marginal_cost_eur_per_mwh:
            self.model.ledger.trade(self.name, REST_OF_SYSTEM, "running_cost", self.output_mwh, cost)


class WindFarm(Producer):
    """Sells its forecast and delivers what blows, unless the price or the TSO holds it back."""

    def expected_mwh(self, day: MarketDay) -> Floats:
        return self.settings.capacity_mw * self.model.step_h * self.model.weather.wind_share(day.start, day.length_h)

    def room_mwh(self, step: int) -> tuple[float, float]:
        return 0.0, self.sold_mwh(step)

    def bid_intraday(self, market: IntradayMarket, step: int) -> None:
        """Trade the difference between what it has sold and what it would deliver by the newest forecast."""
        short_mwh = self.sold_mwh(step) - self.generate_mwh(step)
        self.send_bid(INTRADAY, step, np.array([short_mwh]), np.array([market.correction_limit(step, short_mwh)]))

    def generate_mwh(self, step: int) -> float:
        share = self.model.weather.wind_share(step, self.model.step_h).item()
        available_mwh = self.settings.capacity_mw * self.model.step_h * share
        asked = self.cost_eur_per_mwh + self._markup[step]
        held_back = self._curtailed_mwh > 0 or self.model.prices.spot_at(step) <= asked
        return min(available_mwh, self.sold_mwh(step)) if held_back else available_mwh


class HydroPlant(Producer):
    """Bids the value of its water, which rises as the reservoir falls, and never sells water that it lacks."""

    def __init__(self, model: World, name: str, settings: ProducerSettings, reserve: ReserveMarket) -> None:
        super().__init__(model, name, settings, reserve)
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
