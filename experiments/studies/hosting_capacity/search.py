"""Finding each placement's capacity by bisection. All placements run at once, as copies of the network."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from environment.grid.network.watch import NetworkWatch
from environment.schema.errors import InputError
from environment.units import Floats, Ints
from experiments.results.outcome import Outcome
from experiments.simulation import Simulation
from experiments.studies.hosting_capacity.parameters import Case, Parameters
from experiments.studies.hosting_capacity.reinforcement import reinforcement
from experiments.studies.hosting_capacity.setting import FLEETS, WARM_UP_DAYS, Setting, scenario_of
from experiments.sweeps.cases import Provenance

NO_LIMIT, COLLAPSE = "none", "collapse"
_RELIEF_ITEMS = ("relief", "relief_capacity", "relief_penalty")
_TRANSFERS = ("peak_tariff", "connection_discount", "compensation", "bonus", "vat")
"""Items of a bill that only move money between the actors."""


@dataclass(frozen=True)
class Search:
    parameters: Parameters
    setting: Setting
    case: str
    seed: int


@dataclass(frozen=True)
class Found:
    placements: pd.DataFrame
    provenance: Provenance


class Trial:
    """One run, in which each placement has its own number of the device. A larger number keeps those of a smaller."""

    def __init__(self, search: Search, case: Case) -> None:
        self.search = search
        self.model = model = Simulation(scenario_of(search.parameters, search.setting, case, search.seed))
        assert model.dso.network
        self.watch: NetworkWatch = model.dso.network
        fleets = [model.fleets[name] for name in FLEETS[search.parameters.device] if name in model.fleets]
        if not fleets:
            raise InputError("Every home has direct heating, so none can get a heat pump. Lower that `share`.")
        self._devices = [device for fleet in fleets for device in fleet.agents]
        homes = np.concatenate([fleet.household for fleet in fleets])
        turn = np.concatenate([np.full(fleet.size, place) for place, fleet in enumerate(fleets)])
        self._copy = self.watch.feeders.of_household[homes]
        lots = turn + model.households.draws.uniform("hosted first")[homes]
        self._rank = pd.Series(lots).groupby(self._copy).rank().to_numpy()
        self.most: Ints = np.bincount(self._copy, minlength=self.watch.feeders.count)
        """How many each placement's homes could have."""

    def run(self, counts: Ints) -> "Trial":
        """Keep so many in each placement, and record the judged steps."""
        model, strains, loads_kw, reactive_kvar = self.model, [], [], []
        for row in np.flatnonzero(self._rank > counts[self._copy]):
            self._devices[row].remove()
        while model.running:
            model.step()
            if model.now > WARM_UP_DAYS * model.calendar.steps_a_day:
                strains.append(self.watch.strains)
                loads_kw.append(self.watch.load_kw)
                reactive_kvar.append(self.watch.feeders.reactive_kvar(self.watch.load_kw))
        self.strains, self.load_kw, self.reactive_kvar = np.array(strains), np.array(loads_kw), np.array(reactive_kvar)
        """Steps by placements by limits, or by buses."""
        return self

    def broken_hours(self) -> Floats:
        """By placement."""
        return np.asarray((~(self.strains <= 1)).any(axis=2).sum(axis=0) * self.model.step_h)

    def worst_limit(self, copy: int) -> tuple[str, str]:
        """Its kind and its place."""
        strains, network = self.strains[:, copy].max(axis=0), self.watch.feeders.network
        if np.isnan(strains).any():
            return COLLAPSE, ""
        kind, place = self.watch.feeders.limits.describe(int(strains.argmax()))
        return kind, f"bus {network.bus_ids[place]}" if kind.endswith("voltage") else network.branch_name(place)

    def costs(self) -> dict[str, Floats]:
        """Over the whole run, by placement. The DSO's pay for relief is known only in sum, so all get the mean."""
        outcome, homes, feeders = Outcome.of(self.model), self.model.households, self.watch.feeders
        fared, relief = outcome.households, outcome.ledger[outcome.ledger["item"].isin(_RELIEF_ITEMS)]
        relief_eur = relief["amount_eur"].where(relief["payer"] == "dso", -relief["amount_eur"]).sum()
        bill_eur = sum(paid for item, paid in homes.paid_eur.items() if item not in _TRANSFERS)
        missing_eur = fared["ev_missing_kwh"] * self.search.parameters.costs.missing_eur_per_kwh
        harm_eur = fared["heating_discomfort_eur"] + fared["battery_wear_eur"] + missing_eur
        borne_eur = bill_eur - fared["left_value_eur"] / (1 + homes.vat) + harm_eur
        is_heated = np.zeros(homes.size, bool)
        for fleet in (each for each in self.model.fleets.values() if each.use == "heating"):
            is_heated[fleet.household] = fleet.connected
        return {
            "relief_eur": np.full(feeders.count, relief_eur / feeders.count),
            "discount_eur": -feeders.total(homes.paid_eur.get("connection_discount", np.zeros(homes.size))),
            "homes_eur": feeders.total(borne_eur.to_numpy()),
            "ev_missing_kwh": feeders.total(fared["ev_missing_kwh"].to_numpy()),
            "cold_degree_hours": feeders.total(np.where(is_heated, fared["cold_degree_hours"], 0.0)),
        }


def find_capacity(search: Search) -> Found:
    """A number that breaks no limit while one more does, for each placement, and a remedy's costs at that number."""
    case = Case.named(search.case)
    trial = Trial(search, case)
    most, holds, breaks = trial.most, np.full(len(trial.most), -1), trial.most + 1
    limits = [(NO_LIMIT, "")] * len(most)
    while (is_open := breaks - holds > 1).any():
        counts = np.maximum((holds + breaks) // 2, 0)
        is_broken = trial.run(counts).broken_hours() > search.parameters.allowed_hours
        for copy in np.flatnonzero(is_open & is_broken).tolist():
            breaks[copy], limits[copy] = counts[copy], trial.worst_limit(copy)
        holds = np.where(is_open & ~is_broken, counts, holds)
        # The runs that overshoot are not results, and neither are their notices.
        provenance, trial = Provenance.of(trial.model), Trial(search, case)
    provenance.notices = [text for text in provenance.notices if text.startswith("dso.network:")]
    hosted, (kinds, places) = np.maximum(holds, 0), zip(*limits, strict=True)
    table = pd.DataFrame({"hosted": hosted, "most": most, "holds": holds >= 0, "limit": kinds, "place": places})
    if case.remedy:
        table = table.join(_costs(trial.run(hosted), Trial(search, case._replace(remedy="")).run(hosted)))
    return Found(table, provenance)


def _costs(treated: Trial, untreated: Trial) -> pd.DataFrame:
    """What the remedy adds, and the reinforcement with which the same homes and devices would do without it."""
    parameters, before = treated.search.parameters, untreated.costs()
    added = pd.DataFrame({name: values - before[name] for name, values in treated.costs().items()})
    allowed_steps = int(parameters.allowed_hours / untreated.model.step_h)
    works = (
        reinforcement(
            untreated.watch,
            untreated.load_kw[:, copy],
            untreated.reactive_kvar[:, copy],
            allowed_steps,
            parameters.costs,
        )
        for copy in range(len(added))
    )
    return added.join(pd.DataFrame(map(vars, works)).add_prefix("reinforcement_"))
