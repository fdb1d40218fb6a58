"""What selling reserve costs a battery's owner, reckoned against a twin of the battery that is left alone."""

from copy import copy

import numpy as np

from agents.behaviour import Behaviour
from agents.bounds import stored_change_kwh
from agents.devices.battery.battery import Batteries
from environment.messages import BaselineReading
from environment.units import HORIZON_H, KWH_PER_MWH, Floats, Ints


class BaselineBatteries:
    """A twin has its battery's home and a content of its own. It sells nothing and gets no signal.

    No price list could tell the cost: most of it is the trades that a battery forgoes while it stands by.
    """

    def __init__(self, fleet: Batteries) -> None:
        self._fleet = fleet
        self._lacking_kwh, self._lacking_eur, self._power_kw = np.zeros((3, fleet.size))
        self.rows_by_kind: dict[type[Behaviour], Ints] = {}
        self._behaviours: dict[type[Behaviour], Behaviour] = {}
        self._tariffs = fleet.households.tariffs.anew(), fleet.households.tariffs.anew()
        """The peaks of the homes as they are, and as they would be with the twins."""

    def plan(self) -> None:
        """Once the batteries have planned. A battery that is not in `rows_by_kind` is its own twin."""
        fleet, twins = self._fleet, copy(self._fleet)
        if fleet.households.outlook.has_peak_fee:
            twins.households = copy(fleet.households)
            twins.households.outlook = fleet.households.outlook.under(self._tariffs[1])
        twins.stored_kwh, wanted_kw = fleet.stored_kwh + self._lacking_kwh, np.zeros(fleet.size)
        self._has_twin, self._before = np.zeros(fleet.size, bool), (twins.stored_kwh, fleet.wear_eur.copy())
        for kind, rows in self.rows_by_kind.items():
            wanted_kw[rows] = self._behaviours.setdefault(kind, kind()).decide(twins, rows)
            self._has_twin[rows] = True
        self._power_kw = twins.feasible_kw(wanted_kw)

    def report(self, step: int, sellers: dict[str, Ints]) -> None:
        """Once the meters are read: tell each aggregator what the step has cost the owners of its batteries."""
        fleet, homes, step_h = self._fleet, self._fleet.households, self._fleet.model.step_h
        power_kw, (stored_kwh, worn_eur) = np.where(self._has_twin, self._power_kw, fleet.power_kw), self._before
        real_kwh = homes.load_kwh[fleet.household]
        more_kw = homes.outlook.metered_change_kw(fleet.household, power_kw - fleet.planned_kw)
        more_kw = (more_kw + fleet.planned_kw - fleet.power_kw) * self._has_twin
        meters_kwh = np.array([real_kwh, real_kwh + more_kw * step_h])
        imported, exported = (np.subtract(*np.maximum(sign * meters_kwh, 0.0)) for sign in (1, -1))
        bought = homes.import_price_eur_per_mwh(fleet.household, step_h + HORIZON_H)
        sold = homes.export_price_eur_per_mwh(fleet.household, step_h)
        flows_kw = np.maximum(power_kw, 0.0), np.maximum(-power_kw, 0.0)
        stored_kwh = stored_kwh + stored_change_kwh(*flows_kw, fleet.efficiency, step_h)
        self._lacking_kwh = (stored_kwh - fleet.stored_kwh) * self._has_twin
        lacked_eur, self._lacking_eur = self._lacking_eur, self._lacking_kwh * bought[:, 1:].mean(axis=1) / KWH_PER_MWH
        twins_eur = np.abs(power_kw) * step_h * fleet.wear_eur_per_mwh / KWH_PER_MWH
        cost_eur = (imported * bought[:, 0] - exported * sold[:, 0]) / KWH_PER_MWH + self._lacking_eur - lacked_eur
        cost_eur += fleet.wear_eur - worn_eur - twins_eur + self._peak_fee_eur(step, meters_kwh)
        figures = (fleet.planned_kw - power_kw) * step_h, cost_eur, imported, exported
        for seller, rows in sellers.items():
            fleet.model.post.send(
                BaselineReading(fleet.name, seller, fleet.household[rows], *(each[rows] for each in figures))
            )

    def _peak_fee_eur(self, step: int, meters_kwh: Floats) -> Floats | float:
        """At a month's end, how much higher each home's fee is."""
        fleet, homes, calendar = self._fleet, self._fleet.households, self._fleet.model.calendar
        if not homes.outlook.has_peak_fee:
            return 0.0
        for tariffs, meter_kwh in zip(self._tariffs, meters_kwh, strict=True):
            tariffs.add(step, np.bincount(fleet.household, np.maximum(meter_kwh, 0.0), homes.size).astype(np.float64))
        if not calendar.closes_month(step):
            return 0.0
        real, twins = (each.close_month().get("peak_tariff", np.zeros(homes.size)) for each in self._tariffs)
        return (real - twins)[fleet.household] * calendar.share_of_month(step) * (1 + homes.vat)
