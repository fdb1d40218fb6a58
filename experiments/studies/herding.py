"""What happens when more and more homes answer the same prices."""

from datetime import date
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import field_validator, model_validator

from agents.aggregator.services.coordination import CoordinationSettings
from agents.behaviour import registered
from environment.areas import AreaCode
from environment.grid.feeders import FeederSettings
from environment.schema.settings import KeyedError, key
from experiments.report.intervals import over_seeds
from experiments.results.net_gain import beside_cash_eur
from experiments.results.results import Results
from experiments.scenario.overrides import join_key
from experiments.scenario.schema import Scenario
from experiments.simulation import Simulation
from experiments.studies._population import REAL_SHARE, HomeStudy, Shares
from experiments.study import Keys, Tables, grid

_CASE = ["market", "remedy", "share"]
_OF_THE_AREA = ("added_imbalance_mw", "other_consumers_gain_eur", "other_producers_gain_eur")


class Herding(HomeStudy, name="herding"):
    """New peaks as more homes answer prices, three remedies, and the rebound after a long activation."""

    quick = {"households": 200, "days": 4, "warm_up_days": 2, "shares": [REAL_SHARE, 1.0], "seeds": 1}
    of_own_homes = ("ev_share", "heat_pump_share", "appliance_share")

    area: AreaCode = key("SE3", "The bidding area.")
    start: date = key(date(2026, 1, 5), "The first market day.")
    days: int = key(28, "Number of market days.", ge=3, le=7320)
    warm_up_days: int = key(7, "Days left out of peaks, prices and imbalance, while the suppliers learn.", ge=1)
    households: int = key(200, "Number of households.", ge=1, le=1_000_000)
    ev_share: float = key(0.5, "Share with a car.", "share", ge=0, le=1)
    heat_pump_share: float = key(0.5, "Share with a heat pump.", "share", ge=0, le=1)
    appliance_share: float = key(0.0, "Share with a washing machine, a dryer and a dishwasher.", "share", ge=0, le=1)
    shares: Shares = key([0.0, 0.1, 0.2, REAL_SHARE, 0.5, 0.75, 1.0], "Responsive shares. 0 is always run.", "share")
    feeders: FeederSettings = key(FeederSettings(), "")
    real_homes: int = key(1_000_000, "How many real homes they stand for, where prices move.", ge=1, le=10_000_000)
    price_limited_share: float = key(0.3, "With limits: the share of purchases that has one.", "share", ge=0, le=1)
    price_limit_margin_eur_per_mwh: float = key(20.0, "The highest limit, over the expected price.", "EUR/MWh", ge=0)
    max_delay_h: int = key(3, "The longest random delay.", "h", ge=0, le=12)
    peak_eur_per_kw: float = key(5.0, "The peak tariff's monthly fee.", "EUR/kW", ge=0)
    coordination: CoordinationSettings = key(CoordinationSettings(target_loading=0.5), "")
    activation_h: int = key(4, "Length of the long activation, which begins at 17:00.", "h", ge=1, le=12)
    release_h: int = key(4, "Length of its gradual release.", "h", ge=1, le=8)
    seeds: int = key(4, "Replications.", ge=1, le=1000)

    @classmethod
    def keys_from(cls, scenario: Scenario) -> dict[str, Any]:
        return super().keys_from(scenario) | {"warm_up_days": min(7, max(scenario.days // 4, 1))}

    @field_validator("shares")
    @classmethod
    def _from_nobody(cls, shares: list[float]) -> list[float]:
        if not any(shares):
            raise ValueError("nobody responds at any of these. Add a share above 0.")
        return sorted({0.0, *shares})

    @model_validator(mode="after")
    def _some_days_are_measured(self) -> Self:
        if self.warm_up_days > self.days - 2:
            raise KeyedError("warm_up_days", f"leaves under two of the {self.days} days to measure. Lower it.")
        return self

    def homes(self, share: float, **keys: Any) -> dict[str, Any]:
        owned = {"ev": self.ev_share, "heat_pump": self.heat_pump_share, "appliances": self.appliance_share}
        home = self.home(**{device: {"share": each} for device, each in owned.items()})
        keys |= {"responsive_share": share, "max_delay_h": self.max_delay_h}
        groups = self.groups(self.households, home, "price_responsive", **keys)
        return {"households": groups, "dso.feeders": self.feeders.model_dump()}

    def case(self, market: str, remedy: str, share: float) -> Keys:
        """With bids the households stand for `real_homes`, and the area's markets answer them."""
        keys = self.homes(share) | {"retailer.learns_price_response": market != "bids_no_learning"}
        if market == "fixed":
            keys |= {f"markets.{name}.slope_eur_per_mwh_per_mw": 0.0 for name in ("day_ahead", "balancing")}
        else:
            keys["markets.real_homes_per_home"] = self.real_homes / self.households
        for name in ("price_limited_share", "price_limit_margin_eur_per_mwh") if market == "bids_limits" else ():
            keys[f"retailer.{name}"] = getattr(self, name)
        if remedy == "peak_tariff":
            keys |= self.homes(share, tariff=None) | {"dso.tariff": self.peak_tariff(self.peak_eur_per_kw)}
        if remedy == "coordination":
            keys |= self.homes(share, enrolled=1.0) | {"aggregator.strategy": "coordination"}
            keys["aggregator.coordination"] = self.coordination.model_dump()
        for name, group in self.base().with_values(keys).households.items() if remedy == "random_delay" else ():
            able = [device.table for device, _ in group.devices() if remedy in registered(device.agent_class)]
            keys |= {join_key(["households", name, table, "behaviour"]): remedy for table in able}
        return keys

    def measure(self, model: Simulation, results: Results) -> Keys:
        """All imbalance is the suppliers'."""
        hourly = _by_day_and_hour(model, results).query(f"day >= {self.warm_up_days}")
        days, spot = hourly.groupby("day"), "spot_price_eur_per_mwh"
        cheap, short = cheap_hours(hourly[spot]), hourly["imbalance_kwh"] / hourly["load_kwh"].mean()
        return {
            "daily_peak_kw": days["load_kw"].max().mean(),
            "highest_peak_kw": hourly["load_kw"].max(),
            "cheap_peak_share": cheap[days["load_kw"].idxmax()].mean(),
            "daily_feeder_loading": days["feeder_loading"].max().mean(),
            "overloaded_feeder_hours": hourly["overloaded_feeders"].sum(),
            "imbalance_share": short.abs().mean(),
            "cheap_shortage_share": short[cheap].mean(),
            "spread_eur_per_mwh": (days[spot].max() - days[spot].min()).mean(),
            **{name: results.summary.get("moved_prices", {}).get(name, 0.0) for name in _OF_THE_AREA},
            **_for_one_home(results),
            "profiles": hourly.groupby("hour", as_index=False)[["load_kw"]].mean(),
        }

    def activation(self, share: float, release: str) -> Keys:
        """On the second of three days."""
        held = {"from_hour": 17, "duration_h": self.activation_h, "every_days": 3}
        held["release_h"] = self.release_h * (release == "gradual")
        keys = {} if release == "none" else {"aggregator.strategy": "interruption", "aggregator.interruption": held}
        return self.homes(share, enrolled=1.0) | {"days": 3} | keys

    def tables(self) -> Tables:
        top, markets = self.shares[-1], ["fixed", "bids_no_learning", "bids", "bids_limits"]
        cases = grid(market=markets, remedy=["none"], share=self.shares)
        cases += grid(market=["fixed", "bids"], remedy=["random_delay", "peak_tariff", "coordination"], share=[top])
        found = self.run_cases(cases, self.case)
        runs = _with_extra_costs(found["runs"])
        turns = runs.query("remedy == 'none'").groupby(["market", "seed"], sort=False)[list(runs)].apply(_turns)
        # A mean over only the seeds that got there would be too low.
        turns = pd.DataFrame(turns).mask(turns.isna().groupby("market").transform("any")).reset_index()
        held = self.run_cases(grid(share=[0.0, top], release=["none", "at_once", "gradual"]), self.activation, _rebound)
        return {
            "results": over_seeds(runs, _CASE),
            "runs": runs,
            "_real": min(self.shares[1:], key=lambda share: abs(share - REAL_SHARE)),
            "turns": over_seeds(turns, ["market"]),
            "profiles": over_seeds(found["profiles"], [*_CASE, "hour"]),
            "rebounds": over_seeds(held["loads"], ["share", "release", "since_h"]),
            "activations": over_seeds(self._activations(held["loads"], held["runs"]), ["share", "release"]),
        }

    def _activations(self, loads: pd.DataFrame, comfort: pd.DataFrame) -> pd.DataFrame:
        usual_kw = loads.groupby(["share", "seed", "since_h"])["load_kw"].transform("first")
        change_kw, after = loads["load_kw"] - usual_kw, loads["since_h"] >= self.activation_h
        parts = {"cut_kwh": -change_kw.mask(after), "returned_kwh": change_kw[after], "rebound_kw": change_kw[after]}
        loads = loads.assign(**parts, peak_kw=loads["load_kw"], usual_peak_kw=usual_kw).query("release != 'none'")
        how = {name: "sum" if name.endswith("kwh") else "max" for name in [*parts, "peak_kw", "usual_peak_kw"]}
        return loads.groupby(["share", "release", "seed"], sort=False).agg(how).reset_index().merge(comfort)


def cheap_hours(spot: "pd.Series[float]") -> "pd.Series[bool]":
    """In the cheapest quarter of the six hours either side, which is about as far as load can move. Ties count half."""
    around = pd.concat([spot.shift(hours) for hours in range(-6, 7) if hours], axis=1)
    cheaper = around.lt(spot, axis=0).sum(axis=1) + around.eq(spot, axis=0).sum(axis=1) / 2
    return cheaper < around.count(axis=1) / 4


def _by_day_and_hour(model: Simulation, results: Results) -> pd.DataFrame:
    hourly = results.hourly.assign(day=model.calendar.market_day, hour=model.calendar.local_hour[: model.now])
    return hourly.assign(load_kw=hourly["load_kwh"] / len(results.households))


def _for_one_home(results: Results) -> dict[str, float]:
    homes, cash_eur = results.households, results.actors["cash_eur"] / len(results.households)
    suppliers_eur = cash_eur["retailer"] + cash_eur["aggregator"]
    return {
        "bill_eur": homes["bill_eur"].mean(),
        "net_cost_eur": (homes["bill_eur"] - beside_cash_eur(homes)).mean() - suppliers_eur,
        "suppliers_eur": suppliers_eur,
        "total_cost_eur": cash_eur["rest_of_system"],
        **{name: homes[name].sum() / len(homes) for name in ("left_value_eur", "ev_missing_kwh")},
        **{name: homes[name].mean() for name in ("mean_indoor_c", "cold_degree_hours")},
    }


def _rebound(model: Simulation, results: Results) -> Keys:
    hourly, figures = _by_day_and_hour(model, results), _for_one_home(results)
    hourly["since_h"] = hourly.index - np.argmax((hourly["day"] == 1) & (hourly["hour"] == 17))
    loads = hourly.loc[hourly["since_h"].between(-3, 24), ["since_h", "load_kw"]]
    return {"loads": loads} | {name: figures[name] for name in ("cold_degree_hours", "ev_missing_kwh")}


def _with_extra_costs(runs: pd.DataFrame) -> pd.DataFrame:
    """Each run beside the same homes without a remedy, and passive, so that the seeds' own differences drop out."""
    costs = runs[["bill_eur", "suppliers_eur", "total_cost_eur", "left_value_eur"]]
    extra = costs - runs.groupby(["market", "share", "seed"])[list(costs)].transform("first")
    passive_eur = runs.groupby(["market", "seed"])["net_cost_eur"].transform("first")
    return runs.join(extra.add_prefix("extra_")).assign(net_gain_eur=passive_eur - runs["net_cost_eur"])


def _turns(rows: pd.DataFrame) -> "pd.Series[float]":
    """For one seed and market, by rising share. The last two are missing if no share gets there."""
    by_share = rows.set_index("share")
    peak_kw, shares = by_share["daily_peak_kw"], by_share.index.to_series()
    turns = {
        "lowest_peak_at": peak_kw.idxmin(),
        "lowest_feeder_loading_at": by_share["daily_feeder_loading"].idxmin(),
        "lowest_imbalance_at": by_share["imbalance_share"].idxmin(),
        "peak_in_cheap_hours_from": shares[by_share["cheap_peak_share"] > 0.5].min(),
        "above_passive_from": shares[(peak_kw > peak_kw.iloc[0]) & (shares > peak_kw.idxmin())].min(),
    }
    return pd.Series(turns)


STUDY = Herding

if __name__ == "__main__":
    STUDY.main()
