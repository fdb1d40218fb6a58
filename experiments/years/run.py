"""The same homes, year after year. Each year is a `Simulation`, and so is each trial of what they consider buying."""

from collections.abc import Callable
from copy import copy
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from environment.data.other_years import with_spot_moved
from environment.units import Ints
from experiments.results.outcome import Outcome
from experiments.scenario.schema import Scenario
from experiments.simulation import Simulation, Year
from experiments.years.estate import Estate
from experiments.years.periods import DataYear, data_year, first_days_of_data
from experiments.years.regulation import Regulation, fees_eur, tariffs_of
from experiments.years.tables import joined, whole_year, with_devices, year_row

Live = Callable[[Simulation], None]
"""Runs a model to its end."""


def finished(scenario: Scenario, threads: int | None = None) -> tuple[Simulation, Outcome]:
    """Any scenario's run. Of several years, the model is the last one's."""
    if not scenario.years:
        (model := Simulation(scenario, threads=threads)).run_model()
        return model, Outcome.of(model)
    years = Years(scenario, threads)
    while years.running:
        years.live_year(Simulation.run_model)
    return years.model, years.outcome()


class Years:
    def __init__(self, scenario: Scenario, threads: int | None = None) -> None:
        self.scenario, self.threads = scenario, threads
        self.outcomes: list[Outcome] = []
        self.model: Simulation
        """The last year's."""
        self._estate, self._regulation = Estate(scenario), Regulation()
        self._first_homes = scenario.in_year(0).model_dump(exclude_unset=True).get("households")
        self._first_days = first_days_of_data(scenario)
        self._data: dict[tuple[date, str], DataYear] = {}
        for number in range(len(self._first_days)):  # a gap in a file should not wait for its year
            self._data_year(number)
        self._rows: list[dict[str, Any]] = []
        self._moved, self._switched = np.zeros((2, sum(group.count for group in scenario.households.values())), bool)
        """Who has chosen another aggregator, and another contract, than the scenario gave them."""

    @property
    def finished(self) -> int:
        """How many of its years are."""
        return len(self._rows)

    @property
    def running(self) -> bool:
        return self.finished < len(self._first_days)

    def outcome(self) -> Outcome:
        return joined(self.outcomes, self._rows)

    def live_year(self, live: Live, prepare: Live | None = None) -> None:
        """Live the year, try what the homes consider at its prices, and let them and the DSO decide on the next."""
        number, estate, regulation = self.finished, self._estate, self._regulation
        keys, coming = self.scenario.in_year(number), self.scenario.in_year(number + 1)
        if regulation.needs_test_year(keys):
            live(test := self._model(keys, max(number - 1, 0), prepare))
            regulation.reset(test, keys, float(fees_eur(test).sum()))
        model = self._model(keys, number, prepare)
        members, contracts = _terms(model)
        live(model)
        outcome = whole_year(model)
        self.outcomes.append(with_devices(outcome, model, estate.take_stock(model, outcome.households)))
        row: dict[str, Any] = {"year": keys.start.year, "data_year": self._first_days[number].year}
        row, fees = row | year_row(model, self.outcomes[-1], regulation), fees_eur(model)
        if estate.consider(model, coming):
            live(trial := self._model(keys, number, prepare, at_prices_of=model))
            as_on_trial, gains_eur = estate.decide(model, coming, outcome.households, whole_year(trial).households)
            row, fees = row | gains_eur, np.where(as_on_trial, fees_eur(trial), fees)
        estate.age()
        regulation.close_year(model)
        regulation.reset(model, coming, float(fees.sum()))
        self._moved |= _terms(model)[0] != members
        self._switched |= _terms(model)[1] != contracts
        self.model, self._rows = model, [*self._rows, row]

    def _data_year(self, number: int) -> DataYear:
        keys, day = self.scenario.in_year(number), self._first_days[number]
        if (place := (day, repr((keys.data, keys.prices_follow_year)))) not in self._data:
            self._data[place] = data_year(self.scenario, keys, day)
        return self._data[place]

    def _model(
        self, keys: Scenario, data_of: int, prepare: Live | None, at_prices_of: Simulation | None = None
    ) -> Simulation:
        """Of a year with these keys, on the data of the year with this number. A trial takes another model's prices."""
        regulation, (calendar, data) = self._regulation, self._data_year(data_of).on_dates_of(keys)
        if at_prices_of:
            data = with_spot_moved(data, at_prices_of.trades.spot_eur_per_mwh - data["spot_price"].values)
        keys = keys.with_values(tariffs_of(keys, regulation.factor)) if regulation.factor != 1 else keys
        year = Year(calendar, self._estate.choices(bool(at_prices_of)), regulation.enlarged, self._first_homes)
        model = Simulation(keys, threads=self.threads, dataset=data, year=year)
        self._estate.wear_in(model)
        if self._rows:
            self._carry_over(model)
        if at_prices_of:
            model.history.take(None)
            model.tso.reserve.take_prices_of(at_prices_of.tso.reserve)
        if prepare:
            prepare(model)
        return model

    def _carry_over(self, model: Simulation) -> None:
        """Memberships and contracts, the aggregators' fortunes, and what homes have learned of them."""
        (members, contracts), homes = _terms(self.model), model.households
        for name, aggregator in model.aggregators.items():
            aggregator.go_on_from(self.model.aggregators[name])
        if self._moved.any():
            homes.give_notice(np.where(self._moved, members, homes.aggregator))
        for kind in np.unique(contracts[self._switched]):
            homes.set_contract(np.flatnonzero(self._switched & (contracts == kind)), str(kind))
        if model.reviews and self.model.reviews:
            model.reviews.experience = copy(self.model.reviews.experience)


def _terms(model: Simulation) -> tuple[Ints, NDArray[np.str_]]:
    """Each home's aggregator and contract."""
    return model.households.next_aggregator.copy(), model.households.contracts.kinds(model.households.rows)
