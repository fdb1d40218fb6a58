"""The sites: who they are, what they used before they had batteries, and a run of some of them."""

from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from typing import Any, Self, cast

import numpy as np

from agents.devices.battery.battery import Batteries
from agents.devices.battery.controller import controller_of
from agents.devices.battery.site import SiteMemory
from environment.areas import AREAS
from environment.clock import Calendar
from environment.data.borrowing import Lender
from environment.data.dataset import SYNTHETIC
from environment.data.readers.meters import MeterSource
from environment.rules.settings import PLAIN_RULES
from environment.units import Ints
from experiments.scenario.schema import Scenario
from experiments.simulation import Simulation
from experiments.studies.battery_fleet.parameters import MIXES, MixName, Parameters

METERED, OWN = "metered", "own"
_YEAR_AND_A_MONTH_DAYS = 400
_DAYS_TO_SPARE = 7


@dataclass(frozen=True)
class Sites:
    """A fleet of any size up to `count` is the first sites of the same draw. For a user's homes, take `first`."""

    parameters: Parameters
    population: str
    count: int
    start: date
    seed: int
    memory: SiteMemory = field(default_factory=lambda: SiteMemory(0))
    mix: MixName = "even"
    """Of synthetic sites."""

    def surveyed(self, run_days: int) -> Self:
        """Meter the sites through the days before the start, on synthetic weather, with batteries of no size.

        Luck goes by the hour of a run, so the survey begins with the very noise that the later runs will meet.
        In a long history that lies over a year back, in other months. A short one first lets it pass unrecorded.
        """
        history_days = self.history_days(run_days)
        unrecorded = run_days if history_days < _YEAR_AND_A_MONTH_DAYS else 0
        days = unrecorded + history_days
        past = {"start": self.start - timedelta(days=days), "days": days}
        model = Simulation(self._scenario(self.count, {"capacity_kwh": 0.0, "power_kw": 0.0}, past))
        while model.now < model.calendar.days[unrecorded].start:
            model.step()
        memory = controller_of(cast(Batteries, model.fleets["battery"])).sites.memory = SiteMemory(self.count)
        model.run_model()
        return replace(self, memory=memory)

    def first(self, count: int, run_days: int) -> Self:
        """A smaller group of a user's homes shares out its devices anew, so it needs a survey of its own."""
        return replace(self, count=count).surveyed(run_days) if self.population == OWN and count != self.count else self

    def history_days(self, run_days: int) -> int:
        """As many as were asked for, but none that borrows a metered day which the run will live.

        A file of one year would otherwise give the batteries the coming month's true peak as last year's.
        """
        p = self.parameters
        own = [group.meters for group in p.population.households.values()] if p.population else []
        files = filter(None, [p.homes] if self.population == METERED else own)
        return min((self._unseen_days(meters, run_days) for meters in files), default=p.history_days)

    def _unseen_days(self, meters: MeterSource, run_days: int) -> int:
        p, area = self.parameters, AREAS[self.parameters.area]
        lender, first = Lender.of(meters, area), self.start - timedelta(days=p.history_days)
        past, run = Calendar(area, first, p.history_days), Calendar(area, self.start, run_days)
        seen, lived = (lender.hours_for(calendar)[0][: calendar.hours] for calendar in (past, run))
        # A holiday just before the run may borrow its Sunday, so only the last year's days are cut.
        foreseen = np.flatnonzero(np.isin(seen, lived)[: -24 * _DAYS_TO_SPARE])
        return max(p.history_days - int(foreseen[-1]) // 24 - _DAYS_TO_SPARE, 1) if len(foreseen) else p.history_days

    def model(self, count: int, days: int, battery: dict[str, Any], values: dict[str, Any]) -> Simulation:
        """Not yet run. Each battery is sized by its site's peak (eq. 17) and knows its past."""
        p = self.parameters
        battery = {"threshold_share": p.threshold_share, "peak_safety_factor": p.peak_safety_factor} | battery
        market = {"data": p.data.model_dump(exclude_unset=True), "markets.reserve": p.reserve.model_dump()}
        model = Simulation(self._scenario(count, battery, market | {"days": days} | values))
        if isinstance(fleet := model.fleets.get("battery"), Batteries):
            memory = self.memory.of(self._rows(count))
            capacity_kwh = p.capacity_over_peak_h * memory.yearly_peak_kw()
            fleet.resize(capacity_kwh, p.c_rate * capacity_kwh)
            if fleet.controller:
                controller_of(fleet).sites.memory = memory
        return model

    def numbers(self) -> Ints:
        """For each row of the whole fleet, its place in the order in which the sites join."""
        return MIXES[self.mix].numbers(self.count) if self.population == SYNTHETIC else np.arange(self.count)

    def _counts(self, count: int) -> dict[str, int]:
        return MIXES[self.mix].counts(count) if self.population == SYNTHETIC else {self.population: count}

    def _rows(self, count: int) -> Ints:
        firsts = np.cumsum([0, *self._counts(self.count).values()])
        return np.concatenate([firsts[group] + np.arange(n) for group, n in enumerate(self._counts(count).values())])

    def _scenario(self, count: int, battery: dict[str, Any], values: dict[str, Any]) -> Scenario:
        p, kinds = self.parameters, MIXES[self.mix].kinds
        if self.population == OWN:
            homes = p.groups(count, {}, enrolled=1.0, responsive_share=1.0, battery={"share": 1.0} | battery)
            return p.own_scenario(self.seed, homes, {"start": self.start, "data": {}} | values)
        if self.population == METERED and p.homes:
            kinds = {METERED: {"meters": p.homes.model_dump(exclude_unset=True), "pv": {"peak_kw": 3.0}}}
        groups = {
            kind: kinds[kind] | {"count": sites, "enrolled": 1.0, "battery": battery}
            for kind, sites in self._counts(count).items()
            if sites
        }
        tariff = {"kind": "monthly_peak", "peak_eur_per_kw": p.peak_eur_per_kw}
        base = {"area": p.area, "start": self.start, "seed": self.seed, "households": groups, "dso.tariff": tariff}
        return Scenario().with_values(base | {"rules": PLAIN_RULES} | values)


def main_population(parameters: Parameters) -> str:
    """The sites of every part of the experiment."""
    return OWN if parameters.population else SYNTHETIC


def selling(**service: Any) -> dict[str, Any]:
    """The scenario keys of an aggregator that sells reserve."""
    return {"aggregator": {"strategy": "frequency_reserve", "frequency_reserve": service}}


NO_MINIMUM = {"markets.reserve.minimum_bid_mw": 0.0}
