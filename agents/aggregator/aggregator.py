"""The aggregator: pools its members' offers, runs its services in turn, and settles each step."""

from collections.abc import Collection, Iterable, Iterator
from typing import Any, Self

import numpy as np
from pydantic import SerializerFunctionWrapHandler, model_serializer, model_validator

from agents.aggregator.book import AggregatorTerms, Business
from agents.aggregator.pool import SIGNS
from agents.aggregator.service import SERVICES, Desk, Markets, Service, build_services, conflict
from agents.behaviour import tables_of
from agents.retailer import Retailer
from environment.clock import MarketDay
from environment.messages import (
    HOUSEHOLDS,
    RETAILER,
    ImbalanceStatement,
    MeterReading,
    Offer,
    Poll,
    Roster,
    Terms,
)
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
        """These settings, less the keys that an idle aggregator never reads."""
        if not self.is_idle:
            return self
        return AggregatorSettings.model_validate(self.model_dump(include={"role", "other_customers"}))

    @classmethod
    def further_tables(cls) -> dict[str, type[Settings]]:
        return tables_of(Service)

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
        self, name: str, settings: AggregatorSettings, retailer: Retailer, markets: Markets, period_days: int | None
    ) -> None:
        """As a supplier it has the retailer's keys. It closes its accounts every `period_days`, or each month."""
        model = retailer.model
        super().__init__(model, name, settings, retailer.contracts, markets)
        self.members: Ints = np.zeros(0, np.int64)
        """The rows of its households in this step."""
        self.business = Business(model, name, settings, self.book, settings.is_idle)
        self._closes = model.calendar.closing_steps(period_days)
        self._offers: list[Offer] = []
        self._empty_pool = self.pool
        if self.is_supplier:
            self.supplier = Retailer(model, name, self.contracts, retailer.settings, self._buy_day_ahead)
        model.hourly.declare("offered_up_kwh", "offered_down_kwh", "steered_kwh", "rebound_held_kwh")
        model.post.listen(name, Roster, self._take_roster)
        model.post.listen(name, Poll, self._answer_poll)
        model.post.listen(name, Offer, self._take_offer)
        model.post.listen(name, MeterReading, self._take_reading)
        model.post.listen(name, ImbalanceStatement, self._take_statement)
        self._announce_terms()  # for the roster, which tells the services what devices there are
        with blaming(f"{name}.{settings.choice_key}"):
            self.services = build_services(self, {each: getattr(settings, each, None) for each in settings.chosen})
        self._announce_terms()

    @property
    def strategy(self) -> Service:
        """The first of the services that the scenario names, which under most strategies is the only one."""
        return next(service for service in self.services if service.name in self.settings.chosen)

    def _announce_terms(self) -> None:
        supplier = self.name if self.is_supplier else RETAILER
        wants_offers = any(each.wants_offers for each in self.services)
        limit = self.settings.max_shift_cost_eur_per_mwh if wants_offers else None
        share = None if self.settings.is_idle else self.business.bonus_share
        self.model.post.send(
            Terms(self.name, HOUSEHOLDS, supplier, limit, share, share is not None and not self.business.open)
        )

    def go_on_from(self, last_year: "Aggregator") -> None:
        """In a run of several years, before a year's first step."""
        self.business.go_on_from(last_year.business)
        self._announce_terms()

    def _answer_poll(self, poll: Poll) -> None:
        self.business.answer_poll(poll)
        self._announce_terms()

    def _take_roster(self, roster: Roster) -> None:
        if not np.array_equal(roster.rows, self.members):
            for service in (each for each in self.services if not each.follows_members):
                problem = f"{service.name} cannot follow members who come and go. Leave its members as they are"
                raise InputError(f"{self.name}.{self.settings.choice_key}: {problem}, or choose another.")
            self._forget_other_load()  # it was other households' load
        self.members, self.rating_kw = roster.rows, roster.rating_kw
        if roster.next_day_kw is not None:
            self._daily_ratings_kw.append(roster.next_day_kw)
        if not self.is_supplier:  # it can trade no more than its members' devices can be moved
            swing_mw = sum(float(both_kw.sum()) for both_kw in roster.rating_kw.values()) / KWH_PER_MWH
            self.model.positions.set_limits(self.name, swing_mw, swing_mw)

    def _turns(self, services: Iterable[Service]) -> Iterator[Service]:
        for self._in_turn in services:
            yield self._in_turn
        self._in_turn = None

    def call_services(self, method: str, *arguments: Any) -> None:
        """Call a method of each service in its turn. The model's timetable says when."""
        for service in self._turns(self.services):
            getattr(service, method)(*arguments)

    def _buy_day_ahead(self, day: MarketDay, volume_mwh: Floats) -> Floats:
        for service in self._turns(self.services):
            volume_mwh = service.buy_day_ahead(day, volume_mwh)
        return volume_mwh

    def _take_offer(self, offer: Offer) -> None:
        if offer.bounds:
            self.call_services("answer_notice", offer)
            return
        self._offers.append(offer)
        self.pool = self._empty_pool  # so that two steps' offers are never in memory together

    def pool_offers(self, step: int) -> None:
        """Gather the step's offers in a new pool, on which no service has a claim yet."""
        self._open_step(self._offers.pop(0) for _ in range(len(self._offers)))
        self.model.hourly.add("offered_up_kwh", self.pool.up.power_kw.sum() * self.model.step_h)
        self.model.hourly.add("offered_down_kwh", self.pool.down.power_kw.sum() * self.model.step_h)

    def steer(self, step: int) -> None:
        """Let the services deliver what they have sold, and then use what is left."""
        for service in self._turns(reversed(self.services)):
            self.pool.release(service.name)
            service.control(step)
        # A move against one that was sold would cancel it on the meters.
        for sign in SIGNS if len(self.services) > 1 else ():
            if (sign * self.pool.asked_kw[~self.pool.lent] < 0).any():
                self.pool.bar(sign, np.ones(self.pool.size, bool))
        self.call_services("use_rest", step)

    def _take_reading(self, reading: MeterReading) -> None:
        if own := self.pool.fleets.get(reading.sender):
            self.pool.delivered_kw[own] = reading.energy_kwh / self.model.step_h - self.pool.planned_kw[own]

    def report_delivery(self, step: int) -> None:
        """Tell the buyers what was delivered, and the TSO of the energy that it answers for."""
        self.call_services("report_delivery", step)
        pool, step_h = self.pool, self.model.step_h
        agreed_kwh = sum(service.agreed_change_kwh(step) for service in self.services)
        steered_kwh = (float(pool.delivered_kw.sum()) + pool.total("outside_kw")) * step_h + agreed_kwh
        self.model.hourly.add("steered_kwh", steered_kwh)
        # An independent leaves its rebounds to the retailer, so it gets nothing for holding them back.
        held_back_kwh = 0.0 if self.is_supplier else pool.total("held_back_kw") * step_h
        self._steered_mwh = (steered_kwh - held_back_kwh) / KWH_PER_MWH
        self.answer_for(self._steered_mwh)

    def _take_statement(self, statement: ImbalanceStatement) -> None:
        self.statement = statement

    def share(self, step: int) -> None:
        """Settle the step's claims, and compensate the members."""
        self.call_services("review", step)
        self.book.earn(-self._square_with_supplier(step))
        self._compensate()
        self.book.settle(self.pool, self.statement, self._steered_mwh)

    def keep_accounts(self, step: int) -> None:
        """Count the step's members, and at a period's end pay the costs and the bonus."""
        self.business.count_step(self.members)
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
            owed_eur = np.array(self.services[0].compensation_eur(moved))
            for service in self.services[1:]:
                if (own := pool.claim(service.name).granted_kw[moved] != 0).any():
                    owed_eur[own] = service.compensation_eur(moved[own])
            owed_eur[pool.metered[moved]] = 0.0
            self.book.compensate(pool.households[moved], np.abs(pool.delivered_kw[moved]) * self.model.step_h, owed_eur)
