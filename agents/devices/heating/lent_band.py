"""The houses' side of a temperature band lent to an aggregator: what they tell it, and how they answer it."""

from dataclasses import dataclass

import numpy as np

from agents.devices.heating.heater import HeatingFleet, Thermostat
from agents.devices.heating.outlook import Twins, behaving_as, expected_totals_kw
from agents.devices.heating.planner import LeastCostHeating
from environment.messaging.messages import Frozen, Message
from environment.time.calendar import MarketDay
from environment.units import KWH_PER_MWH, STEP_H, Floats, Ints

HEATING = "heating"
"""The address that reaches every fleet of heating systems."""


@dataclass(frozen=True, eq=False)
class HeatingLoad(Frozen):
    """Many houses as one, over some hours. Powers are electric."""

    planned_kw: Floats
    max_kw: Floats
    kw_per_k: Floats
    """The power that lifts every house's air by one degree within the hour."""
    carry: Floats
    """For a departure from the plan: the hour's transfer air to air, mass to air, air to mass and mass to mass,
    and the mass's rise for each degree that heating gives the air."""

    def __add__(self, other: "HeatingLoad") -> "HeatingLoad":
        carry = np.average([self.carry, other.carry], axis=0, weights=[self.kw_per_k.sum(), other.kw_per_k.sum()])
        planned_kw, max_kw = self.planned_kw + other.planned_kw, self.max_kw + other.max_kw
        return HeatingLoad(planned_kw, max_kw, self.kw_per_k + other.kw_per_k, carry)


@dataclass(frozen=True, eq=False)
class DayEnquiry(Message):
    """Asks the sender's members what they will take from the start of a day, were spot prices off by so much."""

    day: MarketDay
    spot_errors_eur_per_mwh: Floats
    """Paths by hours, 24 or more."""


@dataclass(frozen=True, eq=False)
class HourEnquiry(Message):
    """Asks the sender's members for their plans from the coming hour on. Send it once, before the balancing gate."""

    hours: int


@dataclass(frozen=True, eq=False)
class HeatingOutlook(Message):
    """A fleet's answer to either enquiry."""

    households: Ints
    load: HeatingLoad
    reference_kw: Floats
    """For a day, the standard profile in the supplier's declaration. For an hour, the power without any signal ever."""
    swings_kw: Floats
    """Paths by hours: how far the power under each path of prices lies from the planned one, which is their mean."""


@dataclass(frozen=True, eq=False)
class BandSignal(Message):
    """Asks every member to leave its plan by this share of its maximum power, as far as the band allows."""

    share: float
    band_k: float


class LentBand:
    """The band lies around the temperature at which a house's own plan would end the hour."""

    def __init__(self, fleet: HeatingFleet) -> None:
        self.fleet = fleet
        self.planned_c = fleet.indoor_c.copy()
        """The middle of each house's band in the hour under way, if it was asked about that hour."""
        self.unsteered_kw = np.zeros(fleet.size)
        self.extra_cost_eur = np.zeros(fleet.size)
        """What each has paid for heating beyond what its unsteered twin would have, at its import price."""
        self._twins = Twins(fleet)
        fleet.model.post.listen(HEATING, DayEnquiry, self._answer_for_day)
        fleet.model.post.listen(HEATING, HourEnquiry, self._answer_for_hour)
        fleet.model.post.listen(HEATING, BandSignal, self._obey)

    def _members(self, aggregator: str) -> Ints:
        homes = self.fleet.households
        return np.flatnonzero(homes.aggregator[self.fleet.household] == homes.aggregators.index(aggregator))

    def _answer_for_day(self, enquiry: DayEnquiry) -> None:
        if len(rows := self._members(enquiry.sender)):
            fleet, day = self.fleet, enquiry.day
            paths_kw = expected_totals_kw(fleet, rows, day.start, enquiry.spot_errors_eur_per_mwh)
            self._answer(enquiry.sender, rows, day.start, paths_kw, fleet.typical_kw(rows, day))

    def _answer_for_hour(self, enquiry: HourEnquiry) -> None:
        if len(rows := self._members(enquiry.sender)):
            self._enter_hour(rows)
            paths_kw, unsteered_kw = self._plans_kw(rows, enquiry.hours)[None], self.unsteered_kw[rows]
            self._answer(enquiry.sender, rows, self.fleet.model.hour, paths_kw, unsteered_kw.sum(keepdims=True))

    def _answer(self, aggregator: str, rows: Ints, start: int, paths_kw: Floats, reference_kw: Floats) -> None:
        fleet, mean_kw = self.fleet, paths_kw.mean(axis=0)
        content = fleet.household[rows], self._as_one(rows, start, mean_kw), reference_kw, paths_kw - mean_kw
        fleet.model.post.send(HeatingOutlook(fleet.name, aggregator, *content))

    def _enter_hour(self, rows: Ints) -> None:
        fleet = self.fleet
        self.planned_c = fleet.temperatures_after_c(fleet.planned_kw, fleet.opens_at_c)[0]
        # A behaviour of the user's own cannot be played, so it is taken at its word.
        playable = behaving_as(fleet, rows, LeastCostHeating, Thermostat)
        self.unsteered_kw[rows] = np.where(playable, self._twins.live(rows), fleet.planned_kw[rows])
        self._count_cost(rows, fleet.planned_kw[rows] - self.unsteered_kw[rows])

    def _count_cost(self, rows: Ints, extra_kw: Floats) -> None:
        price = self.fleet.households.import_price_eur_per_mwh(self.fleet.household[rows], 1)[:, 0]
        self.extra_cost_eur[rows] += extra_kw * STEP_H * price / KWH_PER_MWH

    def _plans_kw(self, rows: Ints, hours: int) -> Floats:
        """Those that have no plan beyond the hour are expected to go on as they do."""
        plans_kw = np.repeat(self.fleet.planned_kw[rows, None], hours, axis=1)
        for index, behaviour in enumerate(self.fleet.behaviours):
            if type(behaviour) is LeastCostHeating and (own := self.fleet.behaviour[rows] == index).any():
                plans_kw[own, 1:] = behaviour.plans_kw[0, np.searchsorted(behaviour.rows, rows[own]), 1:hours]
        return np.asarray(plans_kw.sum(axis=0))

    def _as_one(self, rows: Ints, start: int, planned_kw: Floats) -> HeatingLoad:
        """Each house weighs in by the power that a degree takes, which is exact for like houses."""
        fleet, step = self.fleet, self.fleet.step[:, rows]
        cop, compressor_kw = fleet.performance(rows, fleet.model.weather.temperature_c(start, len(planned_kw)))
        max_kw = (compressor_kw / cop).sum(axis=0) + fleet.backup_kw[rows].sum()
        kw_per_k = 1 / (step[2][:, None] * cop)
        carry = np.average([*step[[0, 1, 3, 4]], step[5] / step[2]], axis=1, weights=kw_per_k.sum(axis=1))
        return HeatingLoad(np.minimum(planned_kw, max_kw), max_kw, kw_per_k.sum(axis=0), carry)

    def _edges_c(self, rows: Ints, band_k: float) -> tuple[Floats, Floats]:
        """The band does not follow a plan out of the range that the house aims for.

        Otherwise a house that cannot get back within the hour could be pushed a little further every hour.
        """
        fleet = self.fleet
        planned_c = fleet.temperatures_after_c(fleet.planned_kw, fleet.opens_at_c)[0][rows]
        aim_k = np.where(behaving_as(fleet, rows, Thermostat), 0.0, fleet.comfort_band_k[rows])
        coldest_c, warmest_c = fleet.setpoint_c[rows] - aim_k, fleet.setpoint_c[rows] + aim_k
        return np.maximum(planned_c, coldest_c) - band_k, np.minimum(planned_c, warmest_c) + band_k

    def _obey(self, signal: BandSignal) -> None:
        fleet, rows = self.fleet, self._members(signal.sender)
        rows = rows[~fleet.households.overrides(fleet.household[rows])]
        planned_kw, max_kw = fleet.planned_kw[rows], fleet.limits_kw()[1][rows]
        least_kw, most_kw = (fleet.power_to_reach_kw(rows, edge_c) for edge_c in self._edges_c(rows, signal.band_k))
        least_kw, most_kw = np.minimum(least_kw, planned_kw), np.maximum(np.minimum(most_kw, max_kw), planned_kw)
        power_kw = np.clip(planned_kw + signal.share * max_kw, least_kw, most_kw)
        self._count_cost(rows, power_kw - fleet.power_kw[rows])
        fleet.power_kw[rows] = power_kw
        fleet.windows_shut[rows] = power_kw > planned_kw
