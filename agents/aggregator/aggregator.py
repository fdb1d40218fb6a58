"""The aggregator: pools its members' offers, runs its services in turn, and settles each step."""

from collections.abc import Collection, Iterable, Iterator
from typing import Any, Self

import numpy as np
from pydantic import SerializerFunctionWrapHandler, model_serializer, model_validator

from agents.aggregator.book import AggregatorTerms, Business
from agents.aggregator.pool import SIGNS
from agents.aggregator.service import SERVICES, Desk, Service, build_services, conflict
from agents.fleet import Fleet
from agents.protocols.imbalance import ImbalanceStatement
from agents.protocols.membership import Enrolment, Rating, RatingEnquiry, Roster, closing_steps
from agents.retailer import Retailer
from agents.tso import Tso
from environment.clock import MarketDay, Order, Phase
from environment.markets.intraday import IntradayMarket
from environment.messages import DEVICES, HOUSEHOLDS, RETAILER, MeterReading, Offer
from environment.schema.errors import PLUG_IN_ADVICE, InputError, blaming, suggest
from environment.schema.settings import KeyedError, OpenSettings, Settings, key
from environment.units import KWH_PER_MWH, Floats, Ints


class _Choice(Settings):
    strategy: str = key("none", "What it does with the enrolled devices: one service, or the preset `stacked`.")
    services: tuple[str, ...] | None = key(
        None, "In place of `strategy`: several services over one pool. `flexflock list` names them."
    )


class AggregatorSettings(AggregatorTerms, _Choice, OpenSettings):
    """A service's own keys stand in a table of its name, such as `[aggregator.balancing]`."""

    @property
    def chosen(self) -> tuple[str, ...]:
        """The names of its services, however they were given."""
        return self.services or (self.strategy,)

    @property
    def is_idle(self) -> bool:
        """Whether it leaves the devices alone."""
        return self.chosen == ("none",)

    @property
    def choice_key(self) -> str:
        """The key that an error about its services should blame."""
        return "services" if self.services else "strategy"

    def in_effect(self) -> "AggregatorSettings":
        """The same, less the keys that an idle aggregator never reads."""
        if not self.is_idle:
            return self
        return AggregatorSettings.model_validate(self.model_dump(include={"role", "other_customers"}))

    @classmethod
    def further_tables(cls) -> dict[str, type[Settings]]:
        return {name: kind.settings_class for name, kind in SERVICES.items() if kind.settings_class}

    @classmethod
    def implied_tables(cls, table: dict[str, Any]) -> Collection[str]:
        services = table.get("services")
        return [table.get("strategy", ""), *(services if isinstance(services, list | tuple) else ())]

    @model_validator(mode="after")
    def _check_choice(self) -> Self:
        if self.services and self.strategy != "none":
            raise KeyedError("services", f'it takes the place of strategy = "{self.strategy}". Remove one of the two.')
        for name in self.chosen:
            if name not in SERVICES:
                kind = "service" if self.services else "strategy"
                raise KeyedError(
                    self.choice_key, f"no {kind} is named '{name}'. {suggest(name, SERVICES)} {PLUG_IN_ADVICE}"
                )
        if reason := conflict([SERVICES[name] for name in self.chosen]):
            raise KeyedError("services", reason)
        return self

    @model_serializer(mode="wrap")
    def _without_the_unused_key(self, usual: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {name: value for name, value in usual(self).items() if name != "strategy" or not self.services}


class Aggregator(Desk):
    """Services bid in the order of their priority and deliver in the reverse, so a hold stands until its turn."""

    settings: AggregatorSettings

    def __init__(
        self,
        name: str,
        settings: AggregatorSettings,
        households: Fleet,
        members: Ints,
        retailer: Retailer,
        tso: Tso,
        period_days: int | None = None,
        intraday_market: IntradayMarket | None = None,
    ) -> None:
        """It keeps none of the agents that it is given. It closes its accounts every `period_days`, or each month."""
        model = households.model
        super().__init__(model, name, settings, retailer.contracts, tso.market.settings, intraday_market)
        self.members = members
        """The rows of its households in this step."""
        self.business = Business(model, name, settings, self.book, settings.is_idle)
        self._closes = closing_steps(model.calendar, period_days)
        self._offers: list[Offer] = []
        self._empty_pool = self.pool
        if self.is_supplier:
            self.supplier = Retailer(model, name, self.contracts, retailer.settings, self._buy_day_ahead)
        model.hourly.declare("offered_up_kwh", "offered_down_kwh", "steered_kwh", "rebound_held_kwh")
        model.post.listen(name, Roster, self._take_roster)
        model.post.listen(name, Offer, self._take_offer)
        model.post.listen(name, MeterReading, self._take_reading)
        model.post.listen(name, ImbalanceStatement, self._take_statement)
        model.clock.every_step(Phase.OFFERS, name, self._pool_offers, Order.LATE)
        model.clock.every_step(Phase.BALANCING_BIDS, name, self._bid)
        model.clock.every_step(Phase.CONTROL, name, self._control)
        model.clock.every_step(Phase.METERING, name, self._report_delivery)
        model.clock.every_step(Phase.SHARING, name, self._share)
        self._enrol(None)
        self._limit_to_swing()
        with blaming(f"{name}.{settings.choice_key}"):
            self.services = build_services(self, {each: getattr(settings, each, None) for each in settings.chosen})
        self.strategy = self.services[0]
        """The first of its services, which under most strategies is the only one."""
        self._is_shared = len(self.services) > 1
        if any(service.wants_offers for service in self.services):
            self._enrol(settings.max_shift_cost_eur_per_mwh)

    def _enrol(self, max_shift_cost_eur_per_mwh: float | None) -> None:
        supplier = self.name if self.is_supplier else RETAILER
        self.model.post.send(Enrolment(self.name, HOUSEHOLDS, self.members, supplier, max_shift_cost_eur_per_mwh))

    def _limit_to_swing(self) -> None:
        """An independent aggregator can trade no more than its members' devices can be moved."""
        if not self.is_supplier:
            ratings = self.model.post.ask(RatingEnquiry(self.name, DEVICES), Rating)
            swing_mw = sum(rating.takes_kw + rating.gives_kw for rating in ratings) / KWH_PER_MWH
            self.model.positions.set_limits(self.name, swing_mw, swing_mw)

    def _take_roster(self, roster: Roster) -> None:
        if np.array_equal(roster.rows, self.members):
            return
        for service in self.services:
            if not service.follows_members:
                problem = f"{service.name} cannot follow members who come and go. Leave its members as they are"
                raise InputError(f"{self.name}.{self.settings.choice_key}: {problem}, or choose another.")
        self.members = roster.rows
        self._forget_other_load()  # it was other households' load
        self._limit_to_swing()

    def _spoken_for_kw(self, sign: float, step: int) -> float:
        return sum(service.spoken_for_kw(sign, step) for service in self.services if service.name != self._acting)

    def _in_turn(self, services: Iterable[Service]) -> Iterator[Service]:
        for service in services:
            self._acting = service.name
            yield service
        self._acting = "" if self._is_shared else self.strategy.name

    def _buy_day_ahead(self, day: MarketDay, volume_mwh: Floats) -> Floats:
        for service in self._in_turn(self.services):
            volume_mwh = service.buy_day_ahead(day, volume_mwh)
        return volume_mwh

    def _take_offer(self, offer: Offer) -> None:
        self._offers.append(offer)
        self.pool = self._empty_pool  # so that two steps' offers are never in memory together
        self.model.hourly.add("offered_up_kwh", offer.up.power_kw.sum() * self.model.step_h)
        self.model.hourly.add("offered_down_kwh", offer.down.power_kw.sum() * self.model.step_h)

    def _pool_offers(self, step: int) -> None:
        self._open_step(self._offers.pop(0) for _ in range(len(self._offers)))
        self._acting = "" if self._is_shared else self.strategy.name

    def _bid(self, step: int) -> None:
        for service in self._in_turn(self.services):
            service.bid(step)

    def _control(self, step: int) -> None:
        for service in self._in_turn(reversed(self.services)):
            self.pool.release(service.name)
            service.control(step)
        # A move against one that was sold would cancel it on the meters.
        for sign in SIGNS if self._is_shared else ():
            if (sign * self.pool.asked_kw[~self.pool.lent] < 0).any():
                self.pool.bar(sign, np.ones(self.pool.size, bool))
        for service in self._in_turn(self.services):
            service.use_rest(step)

    def _take_reading(self, reading: MeterReading) -> None:
        if own := self.pool.fleets.get(reading.sender):
            self.pool.delivered_kw[own] = reading.energy_kwh / self.model.step_h - self.pool.planned_kw[own]

    def _report_delivery(self, step: int) -> None:
        agreed_kwh = sum(service.agreed_change_kwh(step) for service in self.services)
        steered_kwh = (float(self.pool.delivered_kw.sum()) + self.outside_pool_kw) * self.model.step_h + agreed_kwh
        self.model.hourly.add("steered_kwh", steered_kwh)
        # An independent leaves its rebounds to the retailer, so it gets nothing for holding them back.
        self._steered_mwh = (
            steered_kwh - (0.0 if self.is_supplier else self._held_back_kw * self.model.step_h)
        ) / KWH_PER_MWH
        self.answer_for(self._steered_mwh)

    def _take_statement(self, statement: ImbalanceStatement) -> None:
        self.statement = statement

    def _share(self, step: int) -> None:
        for service in self._in_turn(self.services):
            service.review(step)
        if not self.settings.is_idle:
            unpaid_eur = self._square_with_supplier(step)
            if not self.strategy.keeps_own_book:
                self.book.earn(-unpaid_eur)
                self._compensate()
                self.book.close_step(self.pool, self.statement, self._steered_mwh)
        self.business.count_step(len(self.members))
        if self._closes[step]:
            self.business.close_accounts()

    def _square_with_supplier(self, step: int) -> float:
        """Returns the spot cost of the load that it added, if nobody pays that back."""
        spot = self.model.prices.spot_at(step)
        for energy_mwh in filter(None, self._answered_mwh):
            self.tell_supplier(energy_mwh)
            if self.pays_for_energy and not self.is_supplier:
                self.model.ledger.trade(RETAILER, self.name, "retailer_compensation", energy_mwh, spot)
        if self.supplier:
            devices_mwh = float(self.pool.planned_kw.sum()) * self.model.step_h / KWH_PER_MWH + self._steered_mwh
            self._learn_other_load(step, self.supplier.load_mwh - devices_mwh)
        return 0.0 if self.pays_for_energy else sum(self._answered_mwh) * spot

    def _compensate(self) -> None:
        """Each device that moved is paid on the terms of the last service that claimed it."""
        pool = self.pool
        if len(moved := np.flatnonzero(pool.delivered_kw * ~pool.lent)):
            owed_eur = np.array(self.strategy.compensation_eur(moved))
            for service in self.services[1:]:
                if (own := pool.claimed_kw(service.name)[moved] != 0).any():
                    owed_eur[own] = service.compensation_eur(moved[own])
            owed_eur[pool.metered[moved]] = 0.0
            self.book.compensate(pool.households[moved], np.abs(pool.delivered_kw[moved]) * self.model.step_h, owed_eur)
