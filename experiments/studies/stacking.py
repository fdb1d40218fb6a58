"""What each device earns and for whom, and all services against each alone."""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple, get_args

import pandas as pd

from agents.aggregator.services.stacked import StackedSettings
from agents.dso.operator import DsoSettings
from agents.producers import ProducerSettings
from environment.clock import StepMinutes
from environment.schema.settings import key
from experiments.report.intervals import over_seeds
from experiments.results.results import Results
from experiments.scenario.schema import MarketSettings, Scenario
from experiments.simulation import Simulation
from experiments.studies._population import HomeStudy
from experiments.study import Keys, Tables

Device = Literal["ev", "heat_pump", "direct_heating", "hot_water", "battery"]
Part = Literal["devices", "services", "roles"]
ACTORS = ["households", "aggregator", "retailer", "dso", "tso", "producers", "state", "rest_of_system"]
_MIX = {"ev": 0.4, "heat_pump": 0.5, "direct_heating": 0.3, "hot_water": 0.8, "battery": 0.2, "pv": 0.3}
_ALONE = {
    "reserve": "frequency_reserve",
    "relief": "congestion_relief",
    "intraday": "intraday",
    "balancing": "balancing",
}
"""The strategy that sells each service by itself."""
_IDLE, _INDEPENDENT = ("passive", "price_responsive"), ("compensating", "not_compensating")
_ROW = ["part", "homes", "mode", "against"]
_BURDENS = ["battery_wear_eur", "heating_discomfort_eur"]
_SUMS = [*_BURDENS, "cold_degree_hours", "hot_degree_hours", "cold_water_kwh", "ev_missing_kwh", "left_value_eur"]


class Case(NamedTuple):
    homes: str
    """A device, `mixed`, or homes without the device: `bare`, or `solar` with the battery's panels."""
    mode: str
    """`stacked`, or one of `_IDLE`, `_ALONE` or `_INDEPENDENT`."""
    seed: int


class Stacking(HomeStudy, name="stacking"):
    """What each kind of device earns and for whom, and all services against each alone."""

    quick = {"households": 10, "days": 2, "seeds": 1, "portfolio_seeds": 1}

    parts: tuple[Part, ...] = key(
        get_args(Part), "What to run: each device's earnings, each service alone, and the roles.", min_length=1
    )
    devices: tuple[Device, ...] = key(get_args(Device), "Those whose earnings are run.", min_length=1)
    days: int = key(365, "Number of market days.", ge=2, le=7320)
    step_minutes: StepMinutes = key(60, "The length of a step.", "min")
    households: int = key(50, "Households in each run.", ge=5, le=1_000_000)
    stands_for: int = key(20_000, "The real portfolio's households. Minimum bids shrink by the ratio of the two.", ge=1)
    share: float = key(0.5, "Devices: share of the households that have the one device.", "share", ge=0.2, le=1)
    role: Literal["retailer", "independent"] = key(
        "retailer", "Devices: the aggregator's role. An independent one compensates the retailer."
    )
    bonus_share: float = key(0.5, "Share of its gain that the aggregator pays out.", "share", ge=0, le=1)
    stacked: StackedSettings = key(StackedSettings(), "The strategy's keys. Each service alone has the same.")
    markets: MarketSettings = key(MarketSettings(), "With the real minimum bids. Intraday is always on.")
    dso: DsoSettings = key(DsoSettings(), "")
    producers: dict[str, ProducerSettings] = key({}, "Plants in each run. They gain or lose only if prices move.")
    seeds: int = key(3, "Replications of each device's runs.", ge=1, le=1000)
    portfolio_seeds: int = key(3, "Replications of the mixed portfolio's runs.", ge=1, le=1000)

    @classmethod
    def keys_from(cls, scenario: Scenario) -> dict[str, Any]:
        """Of the devices, those that the scenario's homes have."""
        owned = {each.table for group in scenario.households.values() for each, _ in group.devices() if each.share}
        devices = [name for name in get_args(Device) if name in owned]
        return super().keys_from(scenario) | ({"devices": devices} if devices else {"parts": ["services", "roles"]})

    def _homes(self, homes: str, mode: str) -> dict[str, Any]:
        behaviour = "passive" if mode == "passive" else "price_responsive"
        if homes == "mixed":
            usual = self.home_with_only(**{name: {"share": share} for name, share in _MIX.items()})
            groups = self.groups(self.households, usual, behaviour, enrolled=1.0)
            # Here a battery keeps one behaviour, so that each service's gain is the service's alone.
            for group in (each for each in groups.values() if each.get("battery") and behaviour != "passive"):
                group["battery"]["behaviour"] = "co_optimised"
            return groups
        names = {"bare": [], "solar": ["pv"], "battery": ["pv", "battery"]}.get(homes, [homes])
        owned: dict[str, Any] = {name: {"share": 1.0} for name in names}
        if "battery" in owned and mode == "stacked":
            owned["battery"]["behaviour"] = "co_optimised"
        # Two groups, so that the battery and the panels are in the same homes.
        common, owners = {"behaviour": behaviour, "enrolled": 1.0}, round(self.share * self.households)
        return {
            "homes": common | self.home_with_only(**owned) | {"count": owners},
            "others": common | self.home_with_only() | {"count": self.households - owners},
        }

    def _role(self, homes: str, mode: str) -> str:
        """An idle aggregator leaves its members with the retailer, so that one baseline serves both roles."""
        return "independent" if mode in (*_IDLE, *_INDEPENDENT) else "retailer" if homes == "mixed" else self.role

    def case(self, homes: str, mode: str, seed: int) -> Keys:
        aggregator: dict[str, Any] = {"role": self._role(homes, mode), "bonus_share": self.bonus_share}
        if mode in _ALONE:
            aggregator |= {"strategy": _ALONE[mode], _ALONE[mode]: self.stacked.model_dump()[mode]}
        elif mode not in _IDLE:
            aggregator |= {"strategy": "stacked", "stacked": self.stacked.model_dump()}
        aggregator |= {"compensates_retailer": mode == "compensating"} if mode in _INDEPENDENT else {}
        keys = self.model_dump(include={"markets", "dso", "producers", "step_minutes"}, exclude_unset=True)
        keys |= {"households": self._homes(homes, mode), "aggregator": aggregator}
        keys["markets.real_homes_per_home"] = self.stands_for / self.households
        return keys | ({} if self.markets.intraday else {"markets.intraday": {}})

    def measure(self, model: Simulation, results: Results) -> Keys:
        """Any account that is no other actor's is a plant's."""
        ledger, homes = results.ledger, results.households
        sides = [
            ledger.assign(actor=ledger["payee"]),
            ledger.assign(actor=ledger["payer"], amount_eur=-ledger["amount_eur"]),
        ]
        cash = pd.concat(sides).groupby(["actor", "item"], as_index=False)[["amount_eur"]].sum()
        kinds = cash["actor"].str.partition(".")[0]
        return dict(homes[_SUMS].sum()) | {
            "cash": cash.assign(actor=kinds.where(kinds.isin(ACTORS), "producers")),
            "overloaded_feeder_hours": results.summary["peaks"]["overloaded_feeder_hours"] or 0.0,
            "mean_indoor_c": homes["mean_indoor_c"].mean(),
        }

    def comparisons(self) -> Iterator[tuple[Part, Case, Case]]:
        """Each case, with the one that it is set against."""
        for seed in self.all_seeds if "devices" in self.parts else ():
            for device in dict.fromkeys(self.devices):
                passive = Case(device, "passive", seed)
                yield "devices", passive, passive._replace(homes="solar" if device == "battery" else "bare")
                yield from (("devices", Case(device, mode, seed), passive) for mode in ("price_responsive", "stacked"))
        for seed in range(1, self.portfolio_seeds + 1):
            idle = Case("mixed", "price_responsive", seed)
            if "services" in self.parts:
                yield "services", idle, idle._replace(mode="passive")
                yield from (("services", idle._replace(mode=mode), idle) for mode in (*_ALONE, "stacked"))
            if "roles" in self.parts:
                yield from (("roles", idle._replace(mode=mode), idle) for mode in ("stacked", *_INDEPENDENT))

    def _cash_eur(self, cash: Any, case: Case) -> "pd.Series[float]":
        """By actor and item.

        An aggregator that is the retailer has one account. The retailer's part of it is what supplying the same homes
        earns with the aggregator idle, and the aggregator's part is all that its strategy changes.
        """
        parts = [cash.loc[case]]
        if self._role(case.homes, case.mode) == "retailer":
            supply_eur = cash.loc[case._replace(mode="price_responsive")].loc[["retailer"]]
            parts += [supply_eur, -supply_eur.rename({"retailer": "aggregator"}, level="actor")]
        return pd.Series(pd.concat(parts).groupby(["actor", "item"]).sum())

    def tables(self) -> Tables:
        """Figures are for one device, or one home of the mix, and a year."""
        cases = dict.fromkeys(case for _, *both in self.comparisons() for case in both)
        found, rows, items = self.run_cases([case._asdict() for case in cases], self.case), [], []
        cash = found["cash"].groupby([*Case._fields, "actor", "item"])["amount_eur"].sum()
        figures = dict(zip(cases, (row for _, row in found["runs"].iloc[:, 3:].iterrows()), strict=True))
        for part, case, against in self.comparisons():
            years = self.days / 365
            scale = 1 / years / (self.households if case.homes == "mixed" else round(self.share * self.households))
            by_item_eur = self._cash_eur(cash, case).sub(self._cash_eur(cash, against), fill_value=0.0) * scale
            gain_eur = by_item_eur.groupby("actor").sum().reindex(ACTORS, fill_value=0.0)
            change = figures[case] - figures[against]
            beside_eur = scale * (change["left_value_eur"] - change[_BURDENS].sum())
            earned_eur, other = gain_eur.iloc[:-1].sum(), against.mode if against.homes == case.homes else "no_device"
            labels: dict[str, Any] = dict(zip(_ROW, (part, case.homes, case.mode, other), strict=True))
            rows.append(
                labels
                | {"seed": case.seed, "earned_eur": earned_eur, "net_earned_eur": earned_eur + beside_eur}
                | {"households_net_eur": gain_eur["households"] + beside_eur, **gain_eur.add_suffix("_eur").to_dict()}
                | (scale * change[_SUMS]).add_prefix("extra_").to_dict()
                | {"extra_overloaded_feeder_hours": change["overloaded_feeder_hours"] / years}
                | {"mean_indoor_c": figures[case]["mean_indoor_c"]}
            )
            seeds = self.seeds if part == "devices" else self.portfolio_seeds
            items.append((by_item_eur / seeds).reset_index(name="gain_eur").assign(**labels))
        by_item = pd.concat(items).groupby([*_ROW, "actor", "item"], sort=False, as_index=False)[["gain_eur"]].sum()
        return {"results": over_seeds(runs := pd.DataFrame(rows), _ROW), "runs": runs, "items": by_item}


STUDY = Stacking

if __name__ == "__main__":
    STUDY.main()
