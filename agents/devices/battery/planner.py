"""A price-responsive battery: plans a day ahead against its household's import and export prices."""

import numpy as np

from agents.devices.battery.battery import Batteries, Battery
from agents.devices.planners import StorePlanner
from agents.devices.pv import expected_sun_kw
from agents.planning.store import STORE
from agents.planning.tiers import Prices
from environment.forecasts import ISSUED_EVERY_H, FadingProfile
from environment.units import HORIZON_H, Floats, Ints

_LEARNING_RATE = 0.25
_TIE_BREAK_EUR_PER_MWH = 1e-4
_STOCK_SHARE = 0.25
_HOURS_BETWEEN_SHORTFALLS = 30.0
"""Longer than the horizon, so that nothing is imported just to be kept."""
_HOURS_BETWEEN_PEAKS = 720.0


class LeastCostStorage(StorePlanner, name="price_responsive", device=Battery):
    """Expects each step's load to be as on recent days, and the sun as forecast.

    What is left at the end is valued at the cheapest way to charge before it. Forecasts err, so it likes to
    keep a safety stock wherever an empty battery would mean importing what the sun gives cheaply, or a new peak.
    """

    pieces, bytes_a_plan = 32, 7_000
    horizon_h = HORIZON_H + ISSUED_EVERY_H - 1
    """So that it sees a whole day ahead for as long as it keeps its plan."""

    def begin(self, fleet: Batteries) -> None:
        super().begin(fleet)
        slots = fleet.model.calendar.local_step
        self._load_kw = FadingProfile(slots, fleet.size, _LEARNING_RATE, guess_days=np.inf)
        """Each battery's household's load, without sun and battery."""
        usual_kw = fleet.households.usual_base_kw(fleet.household)
        self._load_kw.values[:] = np.roll(usual_kw.T, slots[fleet.model.now], axis=0)

    def plan(self, fleet: Batteries, rows: Ints) -> Floats:
        now, prices, stores = fleet.model.now, self.prices(fleet, rows, self.horizon_h), np.zeros(len(rows), STORE)
        site_kw, bought, paid_kw = prices["other_kw"], prices["import_eur_per_mwh"], prices["paid_peak_kw"]
        site_kw[:] = self._load_kw.usual(slice(now, now + prices.shape[1]))[:, rows].T
        site_kw -= expected_sun_kw(fleet.households, fleet.household[rows], now, self.horizon_h)
        site_kw[:, 0] = fleet.site_load_kw[rows]
        # No battery holds a peak under the mean load for long.
        np.maximum(paid_kw, site_kw.mean(axis=1, keepdims=True), out=paid_kw)
        stores["steps"], stores["shift_eur_per_mwh"] = prices.shape[1], fleet.shift_limit_eur_per_mwh(rows)
        stores["takes_kw"] = stores["gives_kw"] = fleet.max_power_kw[rows]
        stores["efficiency"] = fleet.efficiency[rows]
        stores["wear_eur_per_mwh"] = fleet.wear_eur_per_mwh[rows] + fleet.min_saving_eur_per_mwh(rows) / 2
        stores["least_kwh"], stores["most_kwh"] = ((fleet.stored_kwh + room)[rows] for room in fleet.room_kwh())
        stores["stock_kwh"] = stores["least_kwh"] + _STOCK_SHARE * (stores["most_kwh"] - stores["least_kwh"])
        sold = np.where(-site_kw > prices["export_kw"], 0.0, prices["export_eur_per_mwh"])
        cheapest = np.where(site_kw < 0, sold, bought).min(axis=1)
        refill = (cheapest + stores["wear_eur_per_mwh"]) / stores["efficiency"]
        sunshine_gain, fee = np.maximum(bought.min(axis=1) - refill, 0.0), prices["peak_eur_per_mwh"][:, 0]
        stores["stock_worth"] = (sunshine_gain / _HOURS_BETWEEN_SHORTFALLS + fee / _HOURS_BETWEEN_PEAKS) * fleet.step_h
        stores["end_worth"] = refill - _TIE_BREAK_EUR_PER_MWH
        self.plans.solve(rows, stores, prices, threads=fleet.model.threads)
        return paid_kw

    def level_kwh(self, fleet: Batteries, rows: Ints) -> Floats:
        return fleet.stored_kwh[rows]

    def follow(self, fleet: Batteries, rows: Ints, age: Ints, prices: Prices) -> Floats:
        prices["other_kw"][:, 0] = site_kw = fleet.site_load_kw[rows]
        load_kw = site_kw + fleet.households.sun_kw[fleet.household[rows]]
        self._load_kw.correct(now := fleet.model.now, load_kw - self._load_kw.usual(now)[rows], rows)
        return super().follow(fleet, rows, age, prices)
