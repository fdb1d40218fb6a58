"""Each house's programme of least cost, within its comfort band and with its mean temperature held."""

import numpy as np

from agents.devices.heating.building import AIR_K_PER_KW, LIMIT_KH, look_ahead, spare_kh
from agents.devices.heating.heater import BLOCK_H, HeatingFleet, electricity_kw, heat_kw
from agents.planning.solving import PlanningProblem
from agents.planning.tiers import Prices, accept_needed_peak, dearest_eur_per_mwh, fuse_room_kw, tier
from environment.compiled import compiled_method
from environment.units import HORIZON_H, KWH_PER_MWH, Floats, Ints

# Penalties for a degree-hour, in units of the dearest cost of one degree in one step. They are steep enough
# that a limit is never sold for money, and the band ranks above the mean.
_COLD_PENALTY = 1e5
_HOT_PENALTY = 1e4
_MEAN_PENALTY = 1e3
_FAR_K = 300.0
_FAR_KWH = 1e9
_FAR_KH = HORIZON_H * _FAR_K
_BLOCKS = 3
_LATER_EUR_PER_MWH = 1e-4
"""For each interval's wait. At a flat price any heating that meets a block's mean costs the same: it takes the last."""
_CHECKED_AFTER_H = np.array([1, 2, 4, 6, 10, 16, 24])
"""A plan keeps the account at the first end of an interval from each of these leads on.

Between those it may mean to overdraw, but a house never follows a plan beyond what its owners tolerate.
"""


class Programme:
    """For rows whose `mean_blocks` is `rule`, as they enter a step. It chooses kW of heat, at costs in kWh x EUR/MWh.

    It is given the fleet's `forecast` and the prices by steps, and works in the fleet's intervals. Its own `prices`
    have their paid peaks raised where they must be.
    """

    def __init__(self, fleet: HeatingFleet, rows: Ints, rule: str, step: int, forecast: Floats, prices: Prices) -> None:
        self._fleet, self._rows, self._rule, self._step = fleet, rows, rule, step
        self.by_account, intervals = rule == "account", fleet.intervals
        self.prices, (outdoor_c, radiation) = intervals.mean(prices), intervals.mean(forecast)
        self.length_h, self.backup_kw = intervals.length_h, fleet.backup_kw[rows]
        self.cop, self.compressor_kw = pump = fleet.performance(rows, outdoor_c)
        self._thermal, self._min_saving = fleet.thermal_by_kind[rows], fleet.min_saving_eur_per_mwh(rows)
        self._aim_c = intervals.mean(fleet.aims_c(rows, step, prices.shape[1]))
        most_kw = self.compressor_kw + self.backup_kw[:, None]
        start_c = np.array([fleet.indoor_c[rows], fleet.mass_c[rows]] * 2)
        start_c[2:] -= self.by_account * fleet.over_thermostat_k[rows].T
        weather = fleet.opens_at_c[rows], outdoor_c, fleet.gain_kw(rows, radiation)
        outlook = look_ahead(self._thermal, start_c, self._aim_c, *weather, most_kw, intervals.kind)
        self.free_c, self.thermostat_c, self.thermostat_kw = outlook
        if fleet.households.outlook.has_peak_fee:
            need_kwh = (electricity_kw(self.thermostat_kw, *pump) * self.length_h).sum(axis=1)
            accept_needed_peak(self.prices, need_kwh, electricity_kw(most_kw, *pump), self.length_h)

    def problem(self, offer_steps: int = 0) -> PlanningProblem:
        fleet, rows, thermal = self._fleet, self._rows, self._thermal
        discomfort = self.by_account * KWH_PER_MWH * fleet.discomfort_eur_per_degree_hour[rows]
        degree = (dearest_eur_per_mwh(self.prices) / thermal[:, -1, AIR_K_PER_KW] + discomfort) * self.length_h[-1]
        (knots, slopes, heat_price), penalty = self.heat_costs(), _MEAN_PENALTY * degree
        if not self.by_account:
            slopes -= (_LATER_EUR_PER_MWH * np.arange(len(self.length_h)) * self.length_h)[:, None]
        levels = self._comfort_costs(fleet.setpoint_c[rows], fleet.comfort_band_k[rows], discomfort, degree)
        sums = self._account(heat_price, penalty) if self.by_account else self._blocks(penalty)
        offers = fleet.shift_limit_eur_per_mwh(rows)[:, None] / self.cop * self.length_h, offer_steps
        return PlanningProblem(thermal, fleet.intervals.kind, knots, slopes, *levels, *sums, *offers)

    @compiled_method
    def heat_costs(self) -> tuple[Floats, Floats, Floats]:
        """6 knots in kW of heat and the 5 costs between them, and the mean price of a kWh on top of the thermostat's.

        The pieces are a heat pump's two stages under the tiers of the bill. By the account, an interval's better COP
        alone is no reason to move heat there. An offset takes that advantage away, so that a flat price leaves the
        thermostat's plan the best: a positive one is added to heat beyond that, and a negative one to heat short of it.
        Heat beyond the thermostat's also bears the home's least saving.
        """
        houses, steps = self.cop.shape
        knots, slopes, heat_price = np.zeros((houses, steps, 6)), np.empty((houses, steps, 5)), np.zeros(houses)
        usual_kw, per_heat = np.empty(steps), np.empty(steps)
        for house in range(houses):
            mean_price = mean_per_heat = 0.0
            for step, hours in enumerate(self.length_h):
                terms = self.prices[house, step]
                cop, compressor_kw = self.cop[house, step], self.compressor_kw[house, step]
                usual_kw[step] = electricity_kw(self.thermostat_kw[house, step], cop, compressor_kw)
                per_heat[step] = 1.0 if self.thermostat_kw[house, step] > compressor_kw else 1 / cop
                share = hours / HORIZON_H
                price = terms.export_eur_per_mwh if usual_kw[step] < -terms.other_kw else terms.import_eur_per_mwh
                heat_price[house] += (price + self._min_saving[house]) * per_heat[step] * share
                mean_price += terms.import_eur_per_mwh * share
                mean_per_heat += per_heat[step] * share
            for step, hours in enumerate(self.length_h):
                terms = self.prices[house, step]
                cop, compressor_kw = self.cop[house, step], self.compressor_kw[house, step]
                offset = self.by_account * (mean_per_heat - per_heat[step]) * mean_price
                pumping_kw = compressor_kw / cop
                most_kw = min(fuse_room_kw(terms), pumping_kw + self.backup_kw[house])
                power_kw, dearest, slope, reached_kw = 0.0, -np.inf, 0.0, 0.0
                for piece in range(5):
                    if power_kw < most_kw:
                        price, until_kw = tier(terms, power_kw)
                        dearest = max(price, dearest)  # where export pays more than import costs, it errs towards less
                        slope = dearest + self._min_saving[house] * (power_kw >= usual_kw[step])
                        slope /= cop if power_kw < pumping_kw else 1.0
                        slope += min(offset, 0.0) if power_kw < usual_kw[step] else max(offset, 0.0)
                        for edge_kw in (
                            most_kw,
                            pumping_kw,
                            usual_kw[step] if offset or self._min_saving[house] else 0.0,
                        ):
                            until_kw = min(until_kw, edge_kw) if edge_kw > power_kw else until_kw
                        power_kw = until_kw if piece < 4 else most_kw
                        reached_kw = heat_kw(power_kw, cop, compressor_kw)
                    knots[house, step, piece + 1], slopes[house, step, piece] = reached_kw, slope * hours
        return knots, slopes, np.maximum(heat_price, 0.0)

    @compiled_method
    def _comfort_costs(
        self, setpoint_c: Floats, band_k: Floats, discomfort: Floats, degree: Floats
    ) -> tuple[Floats, Floats]:
        """5 knots in kelvin over the unheated house, and the 4 costs of a kelvin: too cold, cool, warm and too hot."""
        houses, steps = self.free_c.shape
        knots, slopes = np.empty((houses, steps, 5)), np.empty((houses, steps, 4))
        for house in range(houses):
            for step in range(steps):
                usual_c, minded = self.thermostat_c[house, step], discomfort[house] * self.length_h[step]
                # Otherwise a sunny afternoon would be a reason to leave the morning cold.
                ceiling_c = max(setpoint_c[house] + band_k[house], usual_c)
                floor_c = min(self._aim_c[house, step] - band_k[house], usual_c if self.by_account else ceiling_c)
                limits_c = floor_c - _FAR_K, floor_c, max(usual_c, floor_c), ceiling_c, ceiling_c + _FAR_K
                costs = -_COLD_PENALTY * degree[house], -minded, minded, _HOT_PENALTY * degree[house]
                for knot in range(5):
                    knots[house, step, knot] = limits_c[knot] - self.free_c[house, step]
                for piece in range(4):
                    slopes[house, step, piece] = costs[piece]
        return knots, slopes

    def _account(self, heat_price: Floats, penalty: Floats) -> tuple[Floats, Floats, Floats]:
        """The account at each check, and last the heat that is left at the end, in store or as degree-hours.

        Heat that the house then lacks against the thermostat's must be bought later, at the mean price of heat, so
        neither a colder house nor an emptied one looks like a saving. More than the thermostat's is worth nothing.
        Degree-hours over the account's limit are forgotten, so at each check they cost the heat that they took.
        """
        fleet, rows, length_h = self._fleet, self._rows, self.length_h
        account_kh, loss_kw_per_k = fleet.account_kh[rows], fleet.loss_w_per_k[rows] / 1000
        checked = length_h.cumsum().searchsorted(_CHECKED_AFTER_H)
        weights = np.zeros((len(checked) + 1, 2, len(length_h)))
        weights[-1, 0], weights[:-1, 1] = length_h, length_h * (np.arange(len(length_h)) <= checked[:, None])
        knots, slopes = np.full((len(penalty), len(weights), 4), _FAR_KWH), np.zeros((len(penalty), len(weights), 3))
        usual_kh = ((self.thermostat_c - self.free_c) * length_h).cumsum(axis=1)[:, checked]
        knots[:, :-1] = (usual_kh - spare_kh(account_kh)[:, None])[..., None] + (-_FAR_KH, 0.0, 0.0, _FAR_KH)
        knots[:, :-1, 2] = usual_kh + (LIMIT_KH - account_kh)[:, None]
        slopes[:, :-1, 0], slopes[:, :-1, 2] = -penalty[:, None], (heat_price * loss_kw_per_k)[:, None]
        lead_kwh = fleet.heat_kwh(rows, *fleet.over_thermostat_k[rows].T) + account_kh * loss_kw_per_k
        knots[:, -1, 1] = even_kwh = np.vecdot(self.thermostat_kw, length_h) - lead_kwh
        knots[:, -1, 0], slopes[:, -1, 0] = np.minimum(even_kwh, 0.0), -heat_price
        return weights, knots, slopes

    def _blocks(self, penalty: Floats) -> tuple[Floats, Floats, Floats]:
        """Each half-day's mean at or above the set-point. Fixed ones count the steps already lived."""
        fleet, step, rolling, calendar = self._fleet, self._step, self._rule == "rolling", self._fleet.model.calendar
        lead = np.arange(calendar.horizon)
        block = lead // calendar.steps_in(BLOCK_H) if rolling else fleet.block[step + lead] - fleet.block[step]
        weights = np.zeros((_BLOCKS, 2, len(self.length_h)))
        weights[:, 1] = self.length_h * fleet.intervals.mean(1.0 * (block == np.arange(_BLOCKS)[:, None]))
        least_kh = (self._aim_c - self.free_c) @ weights[:, 1].T
        least_kh[:, 0] -= 0.0 if rolling else fleet.block_surplus_kh[self._rows]
        knots = least_kh[..., None] + np.array([-_FAR_KH, 0.0, _FAR_KH])
        return weights, knots, np.repeat(penalty[:, None, None] * np.array([-1.0, 0.0]), _BLOCKS, axis=1)
