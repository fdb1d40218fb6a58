"""How many cars, heat pumps or panels a network takes, and what raises that.

Each placement's capacity is found by bisection. All placements run at once, as copies of the network.
"""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
import pandas as pd

from agents.dso.connection import ConnectionSettings
from agents.dso.relief import ReliefSettings
from agents.households.investing import annuity
from agents.population import GroupSettings
from environment.areas import AreaCode
from environment.grid.network.flow import Flows, PowerFlow
from environment.grid.network.limits import Limits
from environment.grid.network.network import Network
from environment.grid.network.reading import network_of
from environment.grid.network.settings import NetworkSettings
from environment.grid.network.watch import NetworkWatch
from environment.rules.tariffs import TariffSettings
from environment.schema.errors import InputError, blaming
from environment.schema.settings import Settings, key
from environment.units import Floats, Ints
from experiments.results.outcome import Outcome
from experiments.scenario.schema import Scenario
from experiments.simulation import Simulation
from experiments.studies._population import PartlyResponsive, Shares
from experiments.study import Tables, note

CaseName = Literal[
    "passive",
    "passive_relief",
    "passive_connection",
    "responsive",
    "responsive_peak_tariff",
    "responsive_relief",
    "responsive_connection",
]


class Case(NamedTuple):
    behaviour: str
    remedy: str
    """Empty for none."""

    @classmethod
    def named(cls, name: str) -> "Case":
        """From a `CaseName`."""
        homes, _, remedy = name.partition("_")
        return cls("passive" if homes == "passive" else "price_responsive", remedy)


class CostSettings(Settings):
    """All are assumptions."""

    cable_eur_per_m: float = key(70.0, "Laying a line beside one that is there.", "EUR/m", ge=0)
    transformer_eur: float = key(10_000.0, "Changing a transformer, whatever its size.", "EUR", ge=0)
    transformer_eur_per_kva: float = key(20.0, "The new transformer.", "EUR/kVA", ge=0)
    life_years: float = key(40.0, "Over which a reinforcement is paid off.", "years", gt=0, le=200)
    discount_rate: float = key(0.05, "At which it is paid off.", "share", gt=0, le=1)
    missing_eur_per_kwh: float = key(0.5, "What a car's missing charge costs elsewhere.", "EUR/kWh", ge=0)
    hard_days_a_year: float = key(90.0, "How many days a year a remedy costs what it did here.", "days", ge=0, le=366)

    @property
    def annuity(self) -> float:
        """The share of an investment that is paid each year."""
        return 1 / float(annuity(self.discount_rate, np.array(self.life_years)))


class Parameters(PartlyResponsive):
    area: AreaCode = key("NO1", "The bidding area.")
    start: date = key(date(2025, 1, 1), "The first day of the period in which the hardest days are sought.")
    seeds: int = key(2, "Draws of the weather and the prices, where those are synthetic.", ge=1, le=1000)
    placements: int = key(10, "Draws of the homes and of who has the device, for each seed.", ge=1, le=1000)
    device: Literal["ev", "heat_pump", "pv"] = key("ev", "What is added. A home takes up to two cars.")
    device_keys: dict[str, Any] = key({}, "Keys of its table, such as { charger_kw = 3.7 }.")
    network: NetworkSettings = key(NetworkSettings(preset="suburban"), "")
    spell_days: int = key(5, "How many hard days are judged.", "days", ge=1, le=366)
    cold_spell_c: float | None = key(
        None, "Their mean in synthetic weather. A hard spell's in the area if left out.", "degC", ge=-55, le=15
    )
    allowed_hours: float = key(0.0, "How long a limit may be broken in them.", "h", ge=0)
    cases: tuple[CaseName, ...] = key(get_args(CaseName), "The homes' behaviours and the remedies.", min_length=1)
    shares: Shares = key([0.1, 0.5, 0.75, 1.0], "Further responsive shares, for the case `responsive`.", "share")
    tariff: TariffSettings = key(TariffSettings(), "Except under the peak tariff. The country's usual one if left out.")
    peak_eur_per_kw: float = key(5.0, "The peak tariff's monthly fee, on top of the energy fee.", "EUR/kW", ge=0)
    relief: ReliefSettings = key(ReliefSettings(), "")
    conditional_connection: ConnectionSettings = key(ConnectionSettings(), "It caps the added device unless told.")
    costs: CostSettings = key(CostSettings(), "")


WARM_UP_DAYS = 2
"""Run before the judged days, so that cars, stores and the DSO's forecasts have settled."""
FLEETS = {"ev": ("ev", "second_ev"), "heat_pump": ("heat_pump",), "pv": ("pv",)}
"""For each device, its fleets in the order in which they are added."""
_KVA_A_HOME = 10.0
_HARDEST_SYNTHETIC_DAY = {"winter": (1, 20), "summer": (6, 16)}


@dataclass(frozen=True)
class Setting:
    homes: int
    """On one network."""
    first_day: date
    """Of those judged."""
    is_measured: bool
    """Whether the days were chosen by files of weather or load."""


def setting_of(parameters: Parameters) -> Setting:
    """Files that say how hard the days are get one passive run, to find the hardest."""
    days = WARM_UP_DAYS + parameters.spell_days
    if parameters.days < days:
        raise InputError(f"days is {parameters.days}, and {days} are needed: `spell_days` and {WARM_UP_DAYS} before.")
    earliest = parameters.start + timedelta(WARM_UP_DAYS)
    latest = parameters.start + timedelta(parameters.days - parameters.spell_days)
    is_summer = parameters.device == "pv"
    weather = parameters.data.sources().get("radiation" if is_summer else "temperature")
    setting = Setting(_homes_on_one_network(parameters), earliest, bool(weather) or _has_meters(parameters))
    if setting.is_measured:
        day = _hardest_day(parameters, setting) - timedelta(parameters.spell_days // 2) if earliest < latest else latest
    else:
        usual = (date(earliest.year + n, *_HARDEST_SYNTHETIC_DAY["summer" if is_summer else "winter"]) for n in (0, 1))
        day = next((each for each in usual if earliest <= each <= latest), earliest)
    return replace(setting, first_day=min(max(day, earliest), latest))


def _own_groups(parameters: Parameters) -> dict[str, GroupSettings]:
    return parameters.population.households if parameters.population else {}


def _has_meters(parameters: Parameters) -> bool:
    return any(group.meters for group in _own_groups(parameters).values())


def _homes_on_one_network(parameters: Parameters) -> int:
    """A user's groups are one network's if they are placed or metered. Otherwise they only give the mix."""
    network, own = parameters.network, sum(group.count for group in _own_groups(parameters).values())
    if network.placement and not own:
        raise InputError("network.placement places homes of your own. Give them with --scenario.")
    is_bare = not (network.file or network.preset)
    if network.placement or (own and not network.households and (is_bare or _has_meters(parameters))):
        return own
    if is_bare:
        return network.households or max(round((network.transformer_kva or 0.0) / _KVA_A_HOME), 1)
    with blaming("network"):
        return network.households or max(len(network_of(network).home_ids), 1)


def _hardest_day(parameters: Parameters, setting: Setting) -> date:
    """That of the highest strain in one placement, with every heat pump or panel, or without cars."""
    whole = {"start": parameters.start, "days": parameters.days, "data.cold_spell": None}
    scenario = scenario_of(parameters.model_copy(update={"placements": 1}), setting, Case("passive", ""), 1)
    model, strains = Simulation(scenario.with_values(whole)), []
    for name in FLEETS["ev"] if parameters.device == "ev" else ():
        for car in model.fleets[name].agents:
            car.remove()
    while model.running:
        model.step()
        assert model.dso.network
        # A summer's export may strain the network less than the winter's load does, and still be the question.
        load_kw = model.dso.network.load_kw.sum()
        strains.append(-load_kw if parameters.device == "pv" else model.dso.network.strains.max())
    return parameters.start + timedelta(int(np.argmax(strains)) // model.calendar.steps_a_day)


def _groups(parameters: Parameters, setting: Setting, case: Case) -> dict[str, dict[str, Any]]:
    """Enough homes for all placements, each with every device that it could get."""
    usual = parameters.home_with_only() if parameters.device == "heat_pump" else parameters.home()
    if parameters.network.preset == "urban" and not parameters.preset:
        usual["preset"] = f"{parameters.area[:2].lower()}_flat"
    count, enrolled = setting.homes * parameters.placements, float(case.remedy == "relief")
    groups = parameters.groups(
        count, usual, case.behaviour, enrolled=enrolled, responsive_share=parameters.responsive_share
    )
    for name, group in groups.items():
        if case.remedy == "peak_tariff":
            group.pop("tariff", None)
        radiators = parameters.population.households[name].direct_heating if parameters.population else None
        share = 1 - radiators.share if radiators and parameters.device == "heat_pump" else 1.0
        for fleet in FLEETS[parameters.device]:
            group[fleet] = (group.get(fleet) or group.get(parameters.device) or {}) | parameters.device_keys
            group[fleet]["share"] = share
    return groups


def scenario_of(parameters: Parameters, setting: Setting, case: Case, seed: int) -> Scenario:
    """With a copy of the network for each placement."""
    keys: dict[str, Any] = {
        "start": setting.first_day - timedelta(WARM_UP_DAYS),
        "days": WARM_UP_DAYS + parameters.spell_days,
        "dso.network": parameters.network.model_dump(exclude_unset=True) | {"households": setting.homes},
        "dso.tariff": parameters.tariff.model_dump(exclude_unset=True) or None,
    }
    keys |= {"households": _groups(parameters, setting, case), "dso.conditional_connection": None}
    if parameters.device != "pv" and "temperature" not in parameters.data.sources():
        own = parameters.data.cold_spell
        mean_c = own.mean_c if own and parameters.cold_spell_c is None else parameters.cold_spell_c
        keys["data.cold_spell"] = {"start": setting.first_day, "days": parameters.spell_days, "mean_c": mean_c}
    if case.remedy == "peak_tariff":
        energy = {"energy_eur_per_mwh": parameters.tariff.energy_eur_per_mwh}
        keys["dso.tariff"] = energy | {"kind": "monthly_peak", "peak_eur_per_kw": parameters.peak_eur_per_kw}
    if case.remedy == "relief":
        keys |= {"aggregator.strategy": "congestion_relief", "dso.relief": parameters.relief.model_dump()}
    if case.remedy == "connection":
        use = "heating" if parameters.device == "heat_pump" else parameters.device
        terms = parameters.conditional_connection.model_dump(exclude_unset=True)
        keys["dso.conditional_connection"] = {"devices": [use]} | terms
    return parameters.scenario_with(seed, keys)


_SIZES_KVA = np.array([50, 100, 200, 315, 400, 500, 630, 800, 1000, 1250, 1600, 2000, 2500])
_BEYOND_THE_SIZES = 1.25
_USUAL_OHM_PER_M = 0.32e-3
"""That of 95 mm2 of aluminium. It gives a length to a line that states none."""
_MOST_WORKS = 500


@dataclass(frozen=True)
class Works:
    eur: float
    """NaN if no works were found that suffice."""
    cable_m: float
    transformer_kva: float
    """0 if none is changed."""


def reinforcement(
    watch: NetworkWatch, load_kw: Floats, reactive_kvar: Floats, allowed_steps: int, costs: CostSettings
) -> Works:
    """For loads that are steps by buses. It mends the worst limit one work at a time, which may not be cheapest."""
    first = network = watch.feeders.network
    stated_m = np.array([first.lengths_m.get(int(each), np.nan) for each in first.by_branch("id")])
    length_m = np.nan_to_num(np.where(np.isnan(stated_m), first.by_branch("r1") / _USUAL_OHM_PER_M, stated_m))
    size = np.ones(len(length_m))
    """Of each branch, over its first."""

    def cost_eur(sizes: Floats) -> Floats:
        is_changed = first.is_transformer & (sizes > 1)
        new_eur = (
            costs.transformer_eur + costs.transformer_eur_per_kva * np.nan_to_num(first.rating_kva, posinf=0) * sizes
        )
        return np.where(first.is_transformer, is_changed * new_eur, (sizes - 1) * length_m * costs.cable_eur_per_m)

    for _ in range(_MOST_WORKS):
        limits = Limits(PowerFlow(network, watch.feeders.buses), watch.settings)
        is_broken = ~(limits.strains(limits.flow.solve(load_kw, reactive_kvar)) <= 1).all(axis=1)
        if is_broken.sum() <= allowed_steps:
            new_kva = first.rating_kva[first.is_transformer & (size > 1)] * size[first.is_transformer & (size > 1)]
            return Works(
                float(cost_eur(size).sum()),
                float((size - 1) @ (length_m * ~first.is_transformer)),
                round(new_kva.sum(), 6),
            )
        load_kw, reactive_kvar = load_kw[is_broken], reactive_kvar[is_broken]
        larger = np.where(first.is_transformer, size * _next_size(network), size + 1)
        branch = _best_work(
            limits, load_kw, reactive_kvar, (1 - size / larger) / (cost_eur(larger) - cost_eur(size) + 1)
        )
        network, size[branch] = network.enlarged(branch, larger[branch] / size[branch]), larger[branch]
    return Works(np.nan, np.nan, np.nan)


def _next_size(network: Network) -> Floats:
    """By branch: the next usual size of transformer, over its rating."""
    place = np.searchsorted(_SIZES_KVA, network.rating_kva * (1 + 1e-9))
    usual = _SIZES_KVA.take(place, mode="clip") / network.rating_kva
    return np.where(place < len(_SIZES_KVA), usual, _BEYOND_THE_SIZES)


def _best_work(limits: Limits, load_kw: Floats, reactive_kvar: Floats, spared_per_eur: Floats) -> int:
    """An overloaded branch, or else the one on the way to the worst bus whose drop is cheapest to lower.

    `spared_per_eur` is the share of its drop that each branch's next work spares, over the cost of that work.
    """
    flows: Flows = limits.flow.solve(load_kw, reactive_kvar)
    while flows.failed.any():  # a smaller load of the same shape shows where the network is weak
        load_kw, reactive_kvar = load_kw / 2, reactive_kvar / 2
        flows = limits.flow.solve(load_kw, reactive_kvar)
    loading = (flows.loading / limits.most_loading).max(axis=0)
    if loading.max() > 1:
        return int(loading.argmax())
    strains, network = limits.strains(flows), limits.flow.network
    step, limit = np.unravel_index(strains.argmax(), strains.shape)
    kind, place = limits.describe(int(limit))
    if not kind.endswith("voltage"):
        return place
    way = [place]
    while network.upstream[way[-1]] >= 0:
        way.append(int(network.upstream[way[-1]]))
    first_pu, second_pu = flows.voltage_pu[step, network.ends]
    return int((np.isin(network.ends, way).all(axis=0) * np.abs(first_pu - second_pu) * spared_per_eur).argmax())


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


def find_capacity(search: Search) -> pd.DataFrame:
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
        note(trial.model)
        trial = Trial(search, case)
    hosted, (kinds, places) = np.maximum(holds, 0), zip(*limits, strict=True)
    table = pd.DataFrame({"hosted": hosted, "most": most, "holds": holds >= 0, "limit": kinds, "place": places})
    if case.remedy:
        table = table.join(_costs(trial.run(hosted), Trial(search, case._replace(remedy="")).run(hosted)))
    return table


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


_DAYS_A_YEAR = 365.25


def _capacity(rows: pd.DataFrame) -> dict[str, Any]:
    hosted, limits = rows["hosted"], rows["limit"].value_counts(normalize=True)
    return {
        "hosted": hosted.quantile(0.5, interpolation="lower"),
        "hosted_low": hosted.quantile(0.1, interpolation="lower"),
        "hosted_high": hosted.quantile(0.9, interpolation="higher"),
        "limit": limits.index[0],
        "limit_share": limits.iloc[0],
        "most": rows["most"].max(),
        "broken_without_any_share": 1 - rows["holds"].mean(),
    }


def _yearly_costs(parameters: Parameters, rows: pd.DataFrame) -> dict[str, float]:
    """Means over the placements in which the remedy holds the limits at all."""
    rows = rows[rows["holds"]]
    if "relief_eur" not in rows or rows["relief_eur"].isna().all():
        return {}
    mean, costs, days = (
        rows.mean(numeric_only=True, skipna=False),
        parameters.costs,
        WARM_UP_DAYS + parameters.spell_days,
    )
    return {
        "dso_eur_per_year": (mean["relief_eur"] * costs.hard_days_a_year + mean["discount_eur"] * _DAYS_A_YEAR) / days,
        "homes_eur_per_year": mean["homes_eur"] * costs.hard_days_a_year / days,
        "reinforcement_eur_per_year": mean["reinforcement_eur"] * costs.annuity,
        **{name: mean[name] for name in ("reinforcement_eur", "ev_missing_kwh", "cold_degree_hours")},
    }


class HostingCapacity(Parameters, name="hosting-capacity"):
    """How many cars, heat pumps or panels a low-voltage network takes, and what each remedy adds and costs."""

    quick = {"placements": 3, "seeds": 1, "spell_days": 1, "shares": [1.0]}
    quick |= {"cases": ["passive", "passive_connection", "responsive"]}
    run_notices = "dso.network:"  # the runs that overshoot are not results, and neither are their other notices

    def tables(self) -> Tables:
        """The numbers hosted are those of actual placements, and the lower where two are as near."""
        setting = setting_of(self)
        further = sorted(set(self.shares) - {self.responsive_share}) if "responsive" in self.cases else []
        cases = [(case, self.responsive_share * case.startswith("responsive")) for case in self.cases]
        searches = {
            (case, share, seed): Search(self.model_copy(update={"responsive_share": share}), setting, case, seed)
            for case, share in [*cases, *(("responsive", share) for share in further)]
            for seed in self.all_seeds
        }
        found = dict(zip(searches, self.map(find_capacity, list(searches.values())), strict=True))
        placements = pd.concat(found, names=["case", "share", "seed", "placement"]).reset_index()
        every = pd.DataFrame(
            {"case": case, "share": share} | _capacity(rows) | _yearly_costs(self, rows)
            for (case, share), rows in placements.groupby(["case", "share"], sort=False)
        )
        by_share = every[every["case"].isin(["passive", "responsive"])].dropna(axis=1).drop(columns="case")
        tables = {"results": every[: len(set(cases))], "shares": by_share.drop_duplicates("share").sort_values("share")}
        return tables | {"placements": placements, "_own": setting, "_warm_up": WARM_UP_DAYS}


STUDY = HostingCapacity

if __name__ == "__main__":
    STUDY.main()
