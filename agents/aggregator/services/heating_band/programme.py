"""The aggregator's two-stage linear programme: eq. 7-18 of the paper, and eq. 19 once the purchase is fixed.

Heating and temperature are written as departures from the houses' own plan, so the weather drops out.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from agents.aggregator.services.heating_band.decomposition import Part, solve_in_parts
from environment.bills import Contracts
from environment.messages import Offer
from environment.programme import Programme, earlier
from environment.rules.regulation import SettlementRule
from environment.units import KWH_PER_MWH, ONE_H, Floats, Ints, ratio

_LEAST_MAGNITUDE_EUR_PER_MWH = 1.0
"""Keeps a spread between buying and selling imbalance even at a price of zero."""
_MOST_SCENARIOS_FOR_SIMPLEX = 9
_LEAST_SCENARIOS_FOR_PARTS = 50
_MOST_PARTS = 300


@dataclass(frozen=True)
class HeatingLoad:
    """Many houses as one, over some hours: their plan, and the fields of a `HeatStore` that the programme needs."""

    planned_kw: Floats
    max_kw: Floats
    kw_per_k: Floats
    carry: Floats


@dataclass(frozen=True)
class Scenarios:
    """Scenarios by hours."""

    fixed_kw: Floats
    premium_eur_per_mwh: Floats
    """Regulating price less spot. Its sign is the direction in which the hour is regulated."""
    probability: Floats


@dataclass(frozen=True)
class Decision:
    purchase_kw: Floats
    adjustment_kw: Floats
    """Scenarios by hours: the change of heating that it makes for its own balance."""
    regulation_kw: Floats
    """Scenarios by hours: the further change that the TSO buys. Up-regulation is negative."""
    objective_eur: float


@dataclass(frozen=True)
class _Variables:
    purchase: Ints
    adjustment: Ints
    more: Ints
    less: Ints
    """Heating above and below the plan, once the hour is regulated."""


@dataclass(frozen=True)
class BandProgramme:
    scenarios: Scenarios
    heating: HeatingLoad
    band_k: float
    spot_eur_per_mwh: Floats
    retail_eur_per_mwh: Floats
    least_purchase_kw: Floats
    most_purchase_kw: Floats
    settlement: SettlementRule
    spread: float
    sells_up: bool = True
    buys_down: bool = True
    first_hour_unseen: bool = False
    """Whether the first hour's adjustment and bids must be chosen before its regulation is known."""

    def solve(self) -> Decision:
        """The purchase, and each scenario's moves, that earn the most on average."""
        # Power in units of the whole portfolio keeps the solver's tolerances meaningful at any size.
        unit_kw = max(float(self.heating.max_kw.max()), float(np.abs(self.scenarios.fixed_kw).max()), 1e-9)
        count = len(self.scenarios.probability)
        splits = count >= _LEAST_SCENARIOS_FOR_PARTS and self.band_k > 0 and not self.first_hour_unseen
        if splits and (decision := self._solve_in_parts(unit_kw)):
            return decision
        lp = Programme()
        variables = self._write(lp, unit_kw)
        values, objective = lp.solve(interior_point=count > _MOST_SCENARIOS_FOR_SIMPLEX)
        return self._decision([(variables, values * unit_kw)], objective * unit_kw)

    def _solve_in_parts(self, unit_kw: float) -> Decision | None:
        fixed_kw, premium = self.scenarios.fixed_kw, self.scenarios.premium_eur_per_mwh
        probability = self.scenarios.probability
        groups = np.array_split(np.arange(len(probability)), min(len(probability), _MOST_PARTS))
        weights = np.array([probability[rows].sum() for rows in groups])
        parts, variables = [Part() for _ in groups], []
        for part, rows, weight in zip(parts, groups, weights, strict=True):
            own = Scenarios(fixed_kw[rows], premium[rows], ratio(probability[rows], np.full(len(rows), weight)))
            variables.append(replace(self, scenarios=own)._write(part, unit_kw))
        purchases_kw = probability @ fixed_kw + self.heating.planned_kw, self.least_purchase_kw, self.most_purchase_kw
        solved = solve_in_parts(parts, weights, *(kw / unit_kw for kw in purchases_kw))
        if solved is None:
            return None
        values, objective = solved
        solutions = [(own, shares * unit_kw) for own, shares in zip(variables, values, strict=True)]
        return self._decision(solutions, objective * unit_kw)

    def _decision(self, solutions: list[tuple[_Variables, Floats]], objective: float) -> Decision:
        """From the values in kW of the whole programme, or of each of its parts."""
        adjustment_kw = np.vstack([kw[own.adjustment] for own, kw in solutions])
        change_kw = np.vstack([kw[own.more] - kw[own.less] for own, kw in solutions])
        planned_kw = self.scenarios.probability @ (self.scenarios.fixed_kw + self.heating.planned_kw)
        objective_eur = (objective + float(self.retail_eur_per_mwh @ planned_kw)) * ONE_H / KWH_PER_MWH
        first, first_kw = solutions[0]
        return Decision(first_kw[first.purchase], adjustment_kw, change_kw - adjustment_kw, objective_eur)

    def _write(self, lp: Programme, unit_kw: float) -> _Variables:
        """The objective leaves out the income from the planned load, which nothing here changes."""
        heating, weight = self.heating, self.scenarios.probability[:, None]
        fixed_kw, premium = self.scenarios.fixed_kw, self.scenarios.premium_eur_per_mwh
        shape, regulating = premium.shape, self.spot_eur_per_mwh + premium
        usable = (self.band_k > 0) / unit_kw
        room_less, room_more = usable * heating.planned_kw, usable * (heating.max_kw - heating.planned_kw)
        selling, buying = self._imbalance_prices()
        retail, planned_kw = self.retail_eur_per_mwh, fixed_kw + heating.planned_kw

        limits = self.least_purchase_kw / unit_kw, self.most_purchase_kw / unit_kw
        purchase = lp.variables(shape[1:], *limits, -self.spot_eur_per_mwh)
        long, short = (lp.variables(shape, 0.0, np.inf, weight * price) for price in (selling, -buying))
        # Regulation is `more - less - adjustment`, so its price falls on those three.
        adjustment = lp.variables(shape, -room_less, room_more, weight * regulating)
        # Eq. 10 takes back the income from extra heating. At a negative price that would be a reward without end.
        more = lp.variables(shape, 0.0, room_more, weight * (np.minimum(retail, 0.0) - regulating))
        less = lp.variables(shape, 0.0, room_less, weight * (regulating - retail))

        balance = -planned_kw / unit_kw
        lp.constrain([(1.0, long), (-1.0, short), (-1.0, purchase), (1.0, adjustment)], balance, balance)
        least = np.where((premium > 0) & self.sells_up, -np.inf, 0.0)
        most = np.where((premium < 0) & self.buys_down, np.inf, 0.0)
        lp.constrain([(1.0, more), (-1.0, less), (-1.0, adjustment)], least, most)
        if self.band_k > 0:
            self._keep_in_band(lp, [(unit_kw, adjustment)])
            self._keep_in_band(lp, [(unit_kw, more), (-unit_kw, less)])
        if self.first_hour_unseen:
            self._tie_first_hour(lp, adjustment[:, 0], more[:, 0], less[:, 0])
        return _Variables(purchase, adjustment, more, less)

    def _imbalance_prices(self) -> tuple[Floats, Floats]:
        """For selling and for buying. The paper's factors 0.999 and 1.001 would cross at a negative price."""
        premium = self.scenarios.premium_eur_per_mwh
        two = self.settlement == "two_price"
        selling = self.spot_eur_per_mwh + (np.minimum(premium, 0.0) if two else premium)
        buying = self.spot_eur_per_mwh + (np.maximum(premium, 0.0) if two else premium)
        below, above = (self.spread * np.maximum(np.abs(p), _LEAST_MAGNITUDE_EUR_PER_MWH) for p in (selling, buying))
        return selling - below, buying + above

    def _keep_in_band(self, lp: Programme, change: list[tuple[float, Ints]]) -> None:
        """Eq. 14-15 or 17-18. With the mass's temperature eliminated, the air's depends on its last two."""
        air_air, mass_air, air_mass, mass_mass, mass_rise = self.heating.carry
        air = lp.variables(change[0][1].shape, -self.band_k, self.band_k)
        terms: list[tuple[Floats | float, Ints]] = [
            (1.0, air),
            (-air_air - mass_mass, earlier(air, 1)),
            (air_air * mass_mass - mass_air * air_mass, earlier(air, 2)),
        ]
        for size_kw, variables in change:
            rise_k = size_kw / self.heating.kw_per_k
            echo_k = (mass_air * mass_rise - mass_mass) * np.roll(rise_k, 1)
            terms += [(-rise_k, variables), (-echo_k, earlier(variables, 1))]
        lp.constrain(terms, 0.0, 0.0)

    def _tie_first_hour(self, lp: Programme, adjustment: Ints, more: Ints, less: Ints) -> None:
        """One adjustment for all scenarios, and one bid for all that are regulated the same way."""
        direction = np.sign(self.scenarios.premium_eur_per_mwh[:, 0])
        first_alike = np.argmax(direction[:, None] == direction, axis=1)
        lp.constrain([(1.0, adjustment[1:]), (-1.0, adjustment[:-1])], 0.0, 0.0)
        others = np.flatnonzero(first_alike != np.arange(len(direction)))
        for variables in (more, less):
            lp.constrain([(1.0, variables[others]), (-1.0, variables[first_alike[others]])], 0.0, 0.0)


@dataclass(frozen=True)
class Portfolio:
    """One offer for each fleet."""

    offers: list[Offer]

    def total(self, part: Callable[[Offer], Floats]) -> Floats:
        """A part of the offers, summed over the fleets."""
        return np.asarray(np.sum([part(offer) for offer in self.offers], axis=0))

    @cached_property
    def load(self) -> HeatingLoad:
        """Each fleet weighs in by the power that a degree takes."""
        stores = [offer.bounds for offer in self.offers]
        return HeatingLoad(
            planned_kw=self.total(lambda offer: np.minimum(offer.planned_kw[0], offer.bounds.most_kw)),
            max_kw=self.total(lambda offer: offer.bounds.most_kw),
            kw_per_k=self.total(lambda offer: offer.bounds.kw_per_k),
            carry=np.average([each.carry for each in stores], axis=0, weights=[each.kw_per_k.sum() for each in stores]),
        )

    def retail_eur_per_mwh(self, contracts: Contracts, spot: Floats) -> Floats:
        """What the mean house pays its supplier in each hour."""
        households = np.concatenate([offer.households for offer in self.offers])
        return np.asarray(contracts.energy_eur_per_mwh(households, spot).mean(axis=0))
