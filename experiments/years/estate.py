"""What the homes own from year to year: what they consider, buy, wear out and replace."""

from typing import Any

import numpy as np
import pandas as pd

from agents.devices.battery.battery import Batteries
from agents.devices.device import DEVICE_TABLES
from agents.households.enrolment import EnrolmentSettings, social_ties
from agents.households.household import HouseholdBehaviour
from agents.households.investing import FOR_SALE, SMART_CONTROL, WORN_OUT, annuity
from agents.population import GroupSettings
from environment.streams import Streams
from environment.units import Bools, Floats, Ints, ratio
from experiments.results.net_gain import net_cost_eur
from experiments.scenario.schema import Scenario
from experiments.simulation import Simulation

_TERMS = ["price_eur", "life_years", "fade_per_year", "fade_per_cycle"]


def _table(group: GroupSettings, kind: str) -> Any:
    return getattr(getattr(group, "invests", None) if kind == SMART_CONTROL else group, kind, None)


def terms_of(scenario: Scenario, kind: str) -> pd.DataFrame:
    """A row a home: the keys of a new device. Its price is NaN unless it has a life too."""
    groups = scenario.households.values()
    rows = [
        [getattr(_table(group, kind), name, 0.0 if "fade" in name else None) for name in _TERMS] for group in groups
    ]
    terms = pd.DataFrame(rows, columns=_TERMS, dtype=float)
    terms["price_eur"] = terms["price_eur"].where(terms["life_years"].notna())
    return terms.iloc[np.repeat(terms.index, [group.count for group in groups])].reset_index(drop=True)


def owners(model: Simulation, kind: str) -> Bools:
    """Smart control is had by those who have bought it."""
    homes = model.households
    if kind == SMART_CONTROL:
        return np.asarray(homes.parameters.get(f"has_{kind}", np.zeros(homes.size)), bool)
    fleets = (fleet for fleet in model.fleets.values() if fleet.cohorts[0].settings.table == kind)
    return np.isin(homes.rows, np.concatenate([homes.rows[:0], *(fleet.household for fleet in fleets)]))


def responding(model: Simulation) -> Bools:
    homes = model.households
    by_group = homes.by_cohort([cohort.settings.behaviour == "price_responsive" for cohort in homes.cohorts])
    return np.asarray(by_group * homes.parameters.get("responsive", 1) + owners(model, SMART_CONTROL), bool)


class Estate:
    """Each kind of device has a table with a row a home. The devices of the first year are new."""

    def __init__(self, scenario: Scenario) -> None:
        size = sum(group.count for group in scenario.households.values())
        blank = pd.DataFrame(
            {"year": np.nan, "paid_eur": np.nan, "lost": 0.0, "fade": 0.0, "own_choice": 0}, range(size)
        )
        self.devices = {kind: blank.copy() for kind in (*DEVICE_TABLES, SMART_CONTROL)}
        """When each was bought and for what, the capacity that it had lost before the year and loses in it, and
        1 or -1 where a home has chosen to have it or not, whatever the scenario's share says."""
        luck = Streams(scenario.seed).generator("enrolment/network")
        self._ties = social_ties(size, scenario.enrolment or EnrolmentSettings(), luck)
        self._trying: dict[str, Ints] = {}
        """By kind: 1 for those who consider buying one, and -1 for those whose own is about to end its life."""

    def choices(self, on_trial: bool = False) -> dict[str, Ints]:
        """Those that the homes have made, or with what they are considering in their place."""
        chosen = {kind: table["own_choice"].to_numpy() for kind, table in self.devices.items()}
        for kind, trying in self._trying.items() if on_trial else ():
            chosen[kind] = np.where(trying, trying, chosen[kind])
        return {kind: choice for kind, choice in chosen.items() if choice.any()}

    def wear_in(self, model: Simulation) -> None:
        """Give a new model's batteries their ages."""
        if isinstance(fleet := model.fleets.get("battery"), Batteries):
            fleet.fade(self.devices["battery"]["lost"].to_numpy()[fleet.household])

    def take_stock(self, model: Simulation, homes: pd.DataFrame) -> pd.DataFrame:
        """After a year: each home's yearly cost of the devices that have a price, and when it bought them."""
        found, year = {"capital_eur": np.zeros(len(homes))}, model.settings.start.year
        for kind, table in self.devices.items():
            terms, has = terms_of(model.settings, kind), owners(model, kind)
            table.loc[~has, ["year", "paid_eur", "lost"]] = np.nan, np.nan, 0.0
            table["paid_eur"] = table["paid_eur"].mask(is_new := has & table["year"].isna(), terms["price_eur"])
            table["year"] = table["year"].mask(is_new, year)
            table["fade"] = has * _fade(terms, homes, 1 - table["lost"])
            lasts = np.minimum(
                terms["life_years"].to_numpy(), ratio(np.array(WORN_OUT), table["fade"].to_numpy(), np.inf)
            )
            found["capital_eur"] += np.nan_to_num(table["paid_eur"] / annuity(model.settings.discount_rate, lasts))
            if terms["price_eur"].notna().any():
                found[f"{kind}_year"], found[f"{kind}_paid_eur"] = table[["year", "paid_eur"]].to_numpy().T
        return pd.DataFrame(found)

    def consider(self, model: Simulation, coming: Scenario) -> bool:
        """Let each home look at one device at most, which its trial will add or take away. False if none does."""
        homes, year, urgency = model.households, model.settings.start.year, {}
        behaviours: list[HouseholdBehaviour] = [group.chosen_behaviour() for group in coming.households.values()]
        for kind, table in self.devices.items():
            terms, has = terms_of(coming, kind), owners(model, kind)
            ends = (
                has
                & (
                    (year + 1 - table["year"] >= terms["life_years"]) | (table["lost"] + table["fade"] >= WORN_OUT)
                ).to_numpy()
            )
            is_priced = terms["price_eur"].notna().to_numpy() & (kind in FOR_SALE)
            _renew(table, ends & ~is_priced)
            if kind not in FOR_SALE:
                continue
            has = responding(model) if kind == SMART_CONTROL else has
            may_buy = ~has & is_priced & (owners(model, "direct_heating") | (kind != "heat_pump"))
            around = ratio(self._ties @ has.astype(float), self._ties.sum(axis=1))
            chance = np.concatenate(
                [each.attention(around[own.households]) for each, own in zip(behaviours, homes.cohorts, strict=True)]
                or [around]
            )
            luck = ratio(homes.draws.uniform(f"considers {kind}", year), chance * may_buy, np.inf)
            urgency[kind] = np.where(ends & is_priced, -1.0, luck)
        first = np.argmin(list(urgency.values()), axis=0)
        self._trying = {
            kind: np.where(luck < 0, -1, 1) * ((first == place) & (luck < 1))
            for place, (kind, luck) in enumerate(urgency.items())
        }
        return any(trying.any() for trying in self._trying.values())

    def decide(
        self, model: Simulation, coming: Scenario, homes: pd.DataFrame, tried: pd.DataFrame
    ) -> tuple[Bools, dict[str, float]]:
        """From the homes' year as it was and on trial. Gives who will be as on trial, and each kind's mean gain."""
        as_on_trial, gains_eur = np.zeros(len(homes), bool), {}
        for kind, trying in self._trying.items():
            table, offers = self.devices[kind], terms_of(coming, kind)
            offers["gain_eur"] = trying * (net_cost_eur(homes) - net_cost_eur(tried)) / (1 - table["lost"])
            offers["fade"] = np.where(trying > 0, _fade(offers, tried, 1.0), table["fade"])
            for group, cohort in zip(coming.households.values(), model.households.cohorts, strict=True):
                rows = cohort.households[trying[cohort.households] != 0]
                buys = group.chosen_behaviour().buys(model.households, rows, offers.iloc[rows])
                as_on_trial[rows] = buys == (trying[rows] > 0)
                table.loc[rows[as_on_trial[rows]], "own_choice"] = trying[rows[as_on_trial[rows]]]
                _renew(table, rows)
            if trying.any():
                gains_eur[f"{kind}_gain_eur"] = float(offers["gain_eur"][trying != 0].mean())
        return as_on_trial, gains_eur

    def age(self) -> None:
        """Last of all in a year."""
        self._trying = {}
        for table in self.devices.values():
            table["lost"] = np.minimum(table["lost"] + table["fade"], WORN_OUT)


def _renew(table: pd.DataFrame, rows: Ints | Bools) -> None:
    """Those who have the device in the coming year then have a new one."""
    table.loc[table.index[rows], ["year", "lost", "fade"]] = np.nan, 0.0, 0.0


def _fade(terms: pd.DataFrame, homes: pd.DataFrame, share_left: "pd.Series[float] | float") -> Floats:
    """The share of its first capacity that a device loses in a year."""
    cycles = homes.get("battery_cycles", 0.0) * share_left
    return np.asarray(terms["fade_per_year"] + terms["fade_per_cycle"] * cycles)
