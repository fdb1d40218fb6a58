"""Feeders that are copies of one network."""

from collections.abc import Sequence

import numpy as np

from environment.data.borrowing import Lender
from environment.data.readers.meters import HIDDEN_USE, MeterSource, read_meters
from environment.data.tables.cells import quoted
from environment.grid.feeders import Feeders, FeederSettings, HomeGroup
from environment.grid.network.flow import Flows, PowerFlow
from environment.grid.network.limits import Limits
from environment.grid.network.placement import place
from environment.grid.network.reading import network_of
from environment.grid.network.settings import ACTIVE_UNITS, NetworkSettings
from environment.model import World
from environment.schema.errors import InputError, blaming
from environment.units import Floats, Ints


class NetworkFeeders(Feeders):
    """Each copy is a feeder, and each of its buses that has homes on any copy is a zone."""

    def __init__(
        self,
        model: World,
        settings: NetworkSettings,
        groups: Sequence[HomeGroup],
        lots: Floats,
        enlarged: Floats | float = 1.0,
    ) -> None:
        super().__init__(FeederSettings(), lots)
        with blaming("dso.network"):
            if not len(lots):
                raise InputError("there are no households to put on it. Add a group, or remove the table.")
            self.network = first = network_of(settings)
            for branch in np.flatnonzero(factors := np.ravel(enlarged) - 1).tolist():
                self.network = self.network.enlarged(branch, 1 + factors[branch])
            placed = place(settings, self.network, groups, lots, model.streams.generator("network/places"))
            self.buses, bus_of_household = np.unique(placed.bus, return_inverse=True)
            self.flow = PowerFlow(self.network, self.buses)
            self.limits = Limits(self.flow, settings)
        self.count, self.of_household = int(placed.copy.max()) + 1, placed.copy
        self.first_kw = self.count * np.nan_to_num(first.rating_kva, posinf=0.0)
        self.zones = self.count * len(self.buses)
        self.zone_of_household = placed.copy * len(self.buses) + bus_of_household
        self.homes = self.by_zone(np.ones(len(lots))).reshape(self.count, -1)
        """Copies by `buses`."""
        self.capacity_kw = self.limits.capacity_kw(self.homes / self.homes.sum(axis=1, keepdims=True))
        notices = [*self.network.notices, *placed.notices]
        self._is_metered, self._metered_kvar = np.zeros(len(self.buses), bool), np.zeros(len(self.buses))
        """By `buses`, as of the last step."""
        if settings.reactive_meters:
            with blaming("dso.network.reactive_meters"):
                notices += self._replay_reactive(model, settings.reactive_meters)
        model.notices += [f"dso.network: {notice}" for notice in notices]

    def _replay_reactive(self, model: World, source: MeterSource) -> tuple[str, ...]:
        source = source.model_copy(update={"unit": ACTIVE_UNITS[(source.unit or "").lower()]})
        area, place_of = model.calendar.area, {str(bus): n for n, bus in enumerate(self.network.bus_ids[self.buses])}
        lender, meters = Lender.of(source, area), read_meters(source, area.timezone)
        if any(HIDDEN_USE in notice for notice in meters.notices):
            raise InputError(f"{source.label} has negative values, or looks like export. Give inductive power only.")
        names = [meters.homes[number] for number in lender.numbers]
        if unknown := [name for name in names if name not in place_of]:
            raise InputError(f"{quoted(unknown, 5)} is not a bus with homes. Name each column after its bus.")
        self._metered: Ints = np.array([place_of[name] for name in names])
        self._is_metered[self._metered] = True
        self._hourly_kvar = lender.kwh[lender.hours_for(model.calendar.hourly)[0]]
        return tuple(notice for notice in lender.notices if "stand empty" not in notice)  # many have no reactive power

    def meter(self, load_kw: Floats, hour: int) -> Flows:
        """The flow of each copy in a step of this hour, from the zones' loads."""
        if self._is_metered.any():
            self._metered_kvar[self._metered] = self._hourly_kvar[hour]
        return self.solve(load_kw.reshape(self.count, -1))

    def reactive_kvar(self, load_kw: Floats) -> Floats:
        """Cases by `buses`, for these loads."""
        return np.where(self._is_metered, self._metered_kvar, self.limits.kvar_per_kw * np.maximum(load_kw, 0.0))

    def solve(self, load_kw: Floats) -> Flows:
        """For cases by `buses`."""
        return self.flow.solve(load_kw, self.reactive_kvar(load_kw))

    def cuts_kw(self, load_kw: Floats, available_kw: Floats, target: float, sign: float = 1.0) -> Floats:
        loads_kw, most_kw = (each.reshape(-1, len(self.buses)) for each in (load_kw, available_kw))
        return self.limits.cuts_kw(loads_kw, most_kw, target, sign, self.solve).reshape(load_kw.shape)
