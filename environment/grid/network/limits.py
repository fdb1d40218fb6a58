"""A network's limits on voltage and loading, and the cuts of load that keep it within them."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from environment.grid.network.flow import Flows, PowerFlow
from environment.grid.network.settings import NetworkSettings
from environment.schema.errors import InputError
from environment.units import Floats, ratio

_TIERS = (0.8, 0.5, 0.2)
"""Buses that help at least this much of what the best placed one does are cut alike, one tier after the other."""
_CORRECTIONS = 3
_SURELY_WITHIN = 0.6
"""Under this share of the target by the linear estimate, no flow is solved to make sure."""
_NEGLIGIBLE = 1e-6


class Limits:
    """A strain is the share of a limit that is used, so the limit is broken above 1.

    For voltage it is the drop or rise from the idle network's, over the one that is allowed; or from the middle of the
    limits, at a bus that is outside them when idle, as one with a capacitor bank may be. The strains of a case are:
    the drop at each bus of the flow, the rise there, each branch's loading forwards, and each one's backwards.
    """

    def __init__(self, flow: PowerFlow, settings: NetworkSettings) -> None:
        self.flow, self._power_factor = flow, settings.power_factor
        self.kvar_per_kw = float(np.tan(np.arccos(settings.power_factor)))
        self.most_loading = np.where(flow.network.is_transformer, settings.max_transformer_loading, 1.0)
        """By branch."""
        self._idle = flow.solve(*np.zeros((2, 1, len(flow.buses))))
        if self._idle.failed.any():
            raise InputError("the network's power flow fails even without load. Check its impedances and shunts.")
        idle_pu = self._idle.voltage_pu[0, flow.buses]
        low_pu, high_pu = settings.min_voltage_pu, settings.max_voltage_pu
        self._from_pu = np.where((low_pu < idle_pu) & (idle_pu < high_pu), idle_pu, (low_pu + high_pu) / 2)
        self._most_drop_pu, self._most_rise_pu = self._from_pu - low_pu, high_pu - self._from_pu
        self._when_idle = self._strains(self._idle.voltage_pu, np.zeros_like(self._idle.loading))

    def strains(self, flows: Flows) -> Floats:
        """Cases by limits."""
        return self._strains(flows.voltage_pu, np.copysign(flows.loading, flows.power_kw))

    def _strains(self, voltage_pu: Floats, loading: Floats) -> Floats:
        drop_pu, share = self._from_pu - voltage_pu[:, self.flow.buses], loading / self.most_loading
        return np.hstack([drop_pu / self._most_drop_pu, -drop_pu / self._most_rise_pu, share, -share])

    def describe(self, limit: int) -> tuple[str, int]:
        """Its kind, and its bus or branch. The kinds are `low_voltage`, `high_voltage`, `line` and `transformer`."""
        buses, network = self.flow.buses, self.flow.network
        if limit < 2 * len(buses):
            return "low_voltage" if limit < len(buses) else "high_voltage", int(buses[limit % len(buses)])
        branch = int(limit - 2 * len(buses)) % len(network.rating_kva)
        return "transformer" if network.is_transformer[branch] else "line", branch

    @cached_property
    def _per_kw(self) -> Floats:
        """Buses by limits: the strain that one kW adds to the idle network."""
        one_kw = np.eye(len(self.flow.buses))
        flows = self.flow.solve(one_kw, self.kvar_per_kw * one_kw)
        loading = (flows.power_kw - self._idle.power_kw) / self._power_factor / self.flow.network.rating_kva
        return np.nan_to_num(self._strains(flows.voltage_pu, loading) - self._when_idle, nan=1.0)

    def capacity_kw(self, shares: Floats) -> Floats:
        """For each case, the load at which the first limit is reached, if the buses share it like this."""
        load_kw = 1 / np.maximum((shares @ self._per_kw).max(axis=1), _NEGLIGIBLE)
        for _ in range(6):
            by_bus_kw = load_kw[:, None] * shares
            added = self.strains(self.flow.solve(by_bus_kw, self.kvar_per_kw * by_bus_kw)) - self._when_idle
            worst = (added / np.where(self._when_idle < 1, 1 - self._when_idle, np.inf)).max(axis=1)
            load_kw /= np.maximum(np.nan_to_num(worst, nan=2.0), 0.5)
        return np.asarray(load_kw)

    def cuts_kw(
        self, load_kw: Floats, available_kw: Floats, target: float, sign: float, solve: Callable[[Floats], Flows]
    ) -> Floats:
        """Cases by buses: what to cut of the available import (`sign` 1) or export (-1) for no strain over `target`.

        It estimates the strains linearly, and corrects the estimate by the power flow with the cuts made.
        """
        cuts_kw, estimate = np.zeros(load_kw.shape), self._when_idle + load_kw @ self._per_kw
        near = (estimate.max(axis=1) > _SURELY_WITHIN * target) & available_kw.any(axis=1)
        if near.any():
            load_kw, available_kw, excess = load_kw[near], available_kw[near], estimate[near] - target
            own_kw, error = self._spread_kw(excess.copy(), available_kw, sign), np.zeros(excess.shape)
            for _ in range(_CORRECTIONS):
                left_kw = load_kw - sign * own_kw
                found = self.strains(solve(left_kw)) - self._when_idle - left_kw @ self._per_kw
                error = np.where(np.isnan(found), error, found)
                if not (own_kw := self._spread_kw(excess + error, available_kw, sign)).any():
                    break
            cuts_kw[near] = own_kw
        return cuts_kw

    def _spread_kw(self, excess: Floats, available_kw: Floats, sign: float) -> Floats:
        """Meet each case's most exceeded limit from the buses that help it most, then the next. Uses `excess` up."""
        left_kw = available_kw.copy()
        while len(cases := np.flatnonzero((excess.max(axis=1) > _NEGLIGIBLE) & left_kw.any(axis=1))):
            worst = excess[cases].argmax(axis=1)
            help_per_kw = np.maximum(sign * self._per_kw[:, worst].T, 0.0)
            for tier in _TIERS:
                helps = (help_per_kw > _NEGLIGIBLE) & (help_per_kw >= tier * help_per_kw.max(axis=1, keepdims=True))
                useful_kw = left_kw[cases] * helps
                needed = ratio(excess[cases, worst], (useful_kw * help_per_kw).sum(axis=1))
                cut_kw = np.clip(needed, 0.0, 1.0)[:, None] * useful_kw
                left_kw[cases] -= cut_kw
                excess[cases] -= sign * cut_kw @ self._per_kw
            excess[cases, worst] = -np.inf
        return available_kw - left_kw
