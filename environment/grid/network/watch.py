"""What the DSO measures on its network in each step, and keeps of it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from environment.grid.feeders import HomeGroup
from environment.grid.network.feeders import NetworkFeeders
from environment.grid.network.flow import Flows
from environment.grid.network.settings import NetworkSettings
from environment.ledger import EXTREMES
from environment.model import World
from environment.units import Floats, Ints

_COLUMNS = ("lowest_voltage_pu", "highest_voltage_pu", "line_loading", "transformer_loading")


class NetworkWatch:
    """A flow that does not converge has no numbers. It counts as outside every limit."""

    def __init__(
        self,
        model: World,
        settings: NetworkSettings,
        groups: Sequence[HomeGroup],
        lots: Floats,
        enlarged: Floats | float = 1.0,
    ) -> None:
        self.model, self.settings = model, settings
        self.feeders = feeders = NetworkFeeders(model, settings, groups, lots, enlarged)
        network = feeders.network
        self.load_kw = np.zeros(feeders.homes.shape)
        """Copies by the buses that have homes, in the last step."""
        self.strains = np.zeros((feeders.count, 1))
        """Copies by limits, in the last step; see `Limits`."""
        self.failed_flows = 0
        self._is_rated = np.isfinite(network.rating_kva)
        self._outside_h, self._any_outside_h = np.zeros(feeders.homes.shape), 0.0
        self._lowest_pu, self._highest_pu = np.full((2, len(network.bus_ids)), np.nan)
        self._lowest_step = np.zeros(len(network.bus_ids), np.int64)
        self._highest_loading = np.full(len(network.rating_kva), np.nan)
        self._worst_strain, self._worst_step, self._worst_copy = -np.inf, 0, 0
        self._worst_pu, self._worst_loading = self._lowest_pu.copy(), self._highest_loading.copy()
        model.hourly.declare(*_COLUMNS)
        model.reporters["network"] = self._report

    @property
    def bus_of_household(self) -> Ints:
        """Its id."""
        feeders = self.feeders
        return np.asarray(feeders.network.bus_ids[feeders.buses[feeders.zone_of_household % len(feeders.buses)]])

    @property
    def hours_outside(self) -> Floats:
        """For each household, how long its voltage has been outside the limits."""
        return self._outside_h.ravel()[self.feeders.zone_of_household]

    @property
    def branch_strain(self) -> Floats:
        """Each branch's highest loading so far, over the allowed one."""
        return np.asarray(self._highest_loading / self.feeders.limits.most_loading)

    def meter(self, power_kw: Floats) -> tuple[Floats, Floats]:
        """From the households' net loads: each copy's highest loading over the allowed one, and its loss in kW."""
        feeders, step = self.feeders, self.model.now
        self.load_kw = feeders.by_zone(power_kw).reshape(feeders.homes.shape)
        flows = feeders.meter(self.load_kw, self.model.calendar.hour_of(step))
        self.strains = feeders.limits.strains(flows)
        at_homes_pu = flows.voltage_pu[:, feeders.buses]
        is_within = (at_homes_pu >= self.settings.min_voltage_pu) & (at_homes_pu <= self.settings.max_voltage_pu)
        outside = ~is_within & (feeders.homes > 0)
        self._outside_h += outside * self.model.step_h
        self._any_outside_h += outside.any() * self.model.step_h
        self._record(flows)
        if not flows.failed.all():
            self._keep_extremes(flows, step)
        if flows.failed.any():
            self._count_failures(int(flows.failed.sum()))
        return (flows.loading / feeders.limits.most_loading).max(axis=1), flows.loss_kw

    def _record(self, flows: Flows) -> None:
        is_transformer = self.feeders.network.is_transformer
        loadings = (flows.loading[:, self._is_rated & (is_transformer == kind)] for kind in (False, True))
        for name, values in zip(_COLUMNS, (flows.voltage_pu, flows.voltage_pu, *loadings), strict=True):
            self.model.hourly.add(name, EXTREMES[name](values) if values.size else np.nan)

    def _keep_extremes(self, flows: Flows, step: int) -> None:
        lowest_pu = np.fmin.reduce(flows.voltage_pu)
        self._lowest_step[lowest_pu < self._lowest_pu] = step
        self._lowest_pu = np.fmin(self._lowest_pu, lowest_pu)
        self._highest_pu = np.fmax(self._highest_pu, np.fmax.reduce(flows.voltage_pu))
        self._highest_loading = np.fmax(self._highest_loading, np.fmax.reduce(flows.loading))
        by_copy = self.strains.max(axis=1)
        if by_copy[copy := int(np.nanargmax(by_copy))] > self._worst_strain:
            self._worst_strain, self._worst_step, self._worst_copy = by_copy[copy], step, copy
            self._worst_pu, self._worst_loading = flows.voltage_pu[copy].copy(), flows.loading[copy].copy()

    def _count_failures(self, count: int) -> None:
        if not self.failed_flows:
            self.model.notices.append(
                f"The power flow did not converge at {self.model.calendar.times[self.model.now]:%Y-%m-%d %H:%M} UTC: "
                "the network cannot carry that load. Such steps count as outside the limits. They have no voltage, "
                "loading or loss, so the DSO's cash lacks those losses. `failed_flows` in the summary counts them."
            )
        self.failed_flows += count

    def _report(self) -> dict[str, float]:
        columns = {name: self.model.hourly.by_step(name) for name in _COLUMNS}
        return {name: float(EXTREMES[name](steps)) if len(steps) else np.nan for name, steps in columns.items()} | {
            "hours_outside_voltage": self._any_outside_h,
            "homes_outside_voltage": float(np.count_nonzero(self.hours_outside)),
            "copies": self.feeders.count,
            "failed_flows": self.failed_flows,
        }

    def buses(self) -> pd.DataFrame:
        """A row a bus: its extremes on any copy, and its voltage in the step and on the copy that was most strained."""
        network, times = self.feeders.network, self.model.calendar.times
        homes = np.bincount(self.feeders.buses, self.feeders.homes[self._worst_copy], len(network.bus_ids))
        return pd.DataFrame(
            {
                "bus": network.bus_ids,
                "fed_from": pd.Series(network.bus_ids[np.maximum(network.upstream, 0)], dtype="Int64").where(
                    network.upstream >= 0
                ),
                "lowest_voltage_pu": self._lowest_pu,
                "lowest_voltage_time": times[self._lowest_step],
                "highest_voltage_pu": self._highest_pu,
                "worst_time": times[self._worst_step],
                "worst_feeder": self._worst_copy,
                "worst_voltage_pu": self._worst_pu,
                "homes": homes.astype(np.int64),
            }
        )

    def branches(self) -> pd.DataFrame:
        """A row a line or transformer, with its loadings. One without a rating has no loading."""
        network, rated = self.feeders.network, np.where(self._is_rated, 1.0, np.nan)
        return pd.DataFrame(
            {
                "from_bus": network.bus_ids[network.ends[0]],
                "to_bus": network.bus_ids[network.ends[1]],
                "kind": np.where(network.is_transformer, "transformer", "line"),
                "rating_kva": network.rating_kva * rated,
                "length_m": [network.lengths_m.get(int(each), np.nan) for each in network.by_branch("id")],
                "highest_loading": self._highest_loading * rated,
                "worst_loading": self._worst_loading * rated,
            }
        )
