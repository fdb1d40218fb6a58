"""The service `load_shifting`: answer each new job with the shift that pays best, and keep statistics of them."""

from collections import defaultdict
from dataclasses import dataclass
from functools import partial

import numpy as np

from agents.aggregator.service import Desk, Service
from agents.bounds import compensation_factor
from agents.forecasting.premiums import RegulationForecast, RegulationForecastSettings
from environment.messages import BATTERY, BaselineReading, ControlSignal, ImbalanceStatement, Offer
from environment.rules.regulation import SettlementRule, imbalance_cost_eur
from environment.schema.settings import key
from environment.units import HORIZON_H, KWH_PER_MWH, ONE_H, Bools, Floats, Ints

_DIRECTIONS = np.array([-1, 0, 1])
_NEGLIGIBLE_KWH = 1e-9
_LEAST_SAVING_EUR = 1e-9


@dataclass(frozen=True)
class Shifts:
    """Some agreed changes of schedule, an element or a row for each."""

    households: Ints
    change_kwh: Floats
    """By the hours from the one under way."""
    extra_cost_eur: Floats
    compensation_eur: Floats
    expected_saving_eur: Floats
    """After compensation."""
    expected_direction: Ints
    """One for each hour."""


class ShiftRecord:
    """Compares each hour with the households' original schedules. Tables are groups by the hours of the run."""

    def __init__(self, group_of_household: Ints, groups: list[str], hours: int) -> None:
        self.groups = groups
        self._group = group_of_household
        self._over_spot = np.zeros((2, hours))
        """What a MWh cost beyond spot for a party that was short, and long. The fee is in it."""
        self.change_kwh, self._turnover_kwh = np.zeros((2, len(groups), hours))
        """As metered: summed over the devices, and the same without signs."""
        self._agreed_by_direction_kwh = np.zeros((len(_DIRECTIONS), len(groups), hours))
        self._totals = {
            name: np.zeros(len(groups))
            for name in ("flexible_kwh", "notices", "offers", "shifts", "extra_cost", "compensation", "expected")
        }
        self.unshifted_short_kwh, self._premium, self._expected_payment_eur = np.zeros((3, hours))
        self._direction: Ints = np.zeros(hours, np.int64)

    def note_notice(self, households: Ints, energy_kwh: Floats, offered: Floats) -> None:
        self._add(households, flexible_kwh=energy_kwh, notices=None, offers=offered)

    def note_shifts(self, hour: int, shifts: Shifts) -> None:
        self._add(
            shifts.households,
            shifts=None,
            extra_cost=shifts.extra_cost_eur,
            compensation=shifts.compensation_eur,
            expected=shifts.expected_saving_eur,
        )
        hours = hour + np.arange(shifts.change_kwh.shape[1])
        cells = (shifts.expected_direction + 1, self._group[shifts.households, None], hours)
        np.add.at(self._agreed_by_direction_kwh, cells, np.abs(shifts.change_kwh))

    def note_reading(self, hour: int, households: Ints, change_kwh: Floats) -> None:
        group = self._group[households]
        self.change_kwh[:, hour] += np.bincount(group, change_kwh, len(self.groups))
        self._turnover_kwh[:, hour] += np.bincount(group, np.abs(change_kwh), len(self.groups))

    def note_settlement(
        self, hour: int, statement: ImbalanceStatement, spot: float, tolerance: float, expected_payment_eur: float
    ) -> None:
        premium = statement.prices.premium(spot)
        self._over_spot[:, hour] = statement.over_spot_eur_per_mwh(spot)
        self._premium[hour], self._expected_payment_eur[hour] = premium, expected_payment_eur
        self._direction[hour] = (premium > tolerance) - (premium < -tolerance)
        self.unshifted_short_kwh[hour] = statement.short_mwh * KWH_PER_MWH - self.change_kwh[:, hour].sum()

    def figures(self, group: str | None = None) -> dict[str, float]:
        """The statistics of all groups, or of one as if it had been the only one to shift."""
        own = slice(None) if group is None else [self.groups.index(group)]
        total = {name: float(values[own].sum()) for name, values in self._totals.items()}
        before_kwh = self.unshifted_short_kwh
        after_kwh = before_kwh + self.change_kwh[own].sum(axis=0)
        before_eur, after_eur = (
            (short / KWH_PER_MWH * np.where(short > 0, *self._over_spot)).sum() for short in (before_kwh, after_kwh)
        )
        turnover_kwh = self._turnover_kwh[own].sum(axis=0)
        misjudged = _DIRECTIONS[:, None] != self._direction
        figures = {
            "imbalance_payment_before_eur": before_eur,
            "forecast_payment_before_eur": self._expected_payment_eur.sum(),
            "imbalance_saving_eur": before_eur - after_eur,
            "compensation_eur": total["compensation"],
            "saving_eur": before_eur - after_eur - total["compensation"],
            "forecast_saving_eur": total["expected"],
            "household_profit_eur": total["compensation"] - total["extra_cost"],
            # Each shifted kWh is missing in one hour and extra in another.
            "shifted_kwh": turnover_kwh.sum() / 2,
            "wrong_direction_kwh": self._agreed_by_direction_kwh[:, own].sum(axis=1)[misjudged].sum() / 2,
            "shifted_hours": np.count_nonzero(turnover_kwh),
        } | {name: total[name] for name in ("flexible_kwh", "notices", "offers", "shifts")}
        for name, short_kwh in (("two_price_offer", after_kwh), ("two_price_offer_before", before_kwh)):
            helping_kwh = -short_kwh * self._direction
            helping_kwh = helping_kwh[helping_kwh > _NEGLIGIBLE_KWH]
            figures |= {f"{name}_kwh": helping_kwh.sum(), f"{name}_hours": len(helping_kwh)}
        return {name: float(value) for name, value in figures.items()}

    def _add(self, households: Ints, **amounts: Floats | None) -> None:
        """Add to the households' groups; None counts them."""
        group = self._group[households]
        for name, values in amounts.items():
            self._totals[name] += np.bincount(group, values, len(self.groups))


class LoadShiftingSettings(RegulationForecastSettings):
    hourly_offers: bool = key(
        True, "Whether devices that are not `scheduled` are shifted too, by their hourly offers. Slower."
    )


class LoadShifting(Service, name="load_shifting"):
    """Places no bids: the TSO's settlement of its imbalance pays for each shift."""

    settings_class = LoadShiftingSettings
    hourly_only = True
    settings: LoadShiftingSettings

    def __init__(self, aggregator: Desk, settings: LoadShiftingSettings) -> None:
        super().__init__(aggregator, settings)
        model, contracts, rules = self.model, aggregator.contracts, aggregator.market_rules
        self._tolerance = rules.price_tolerance_eur_per_mwh
        self._forecast = RegulationForecast(model, settings, self._tolerance)
        hours = len(model.calendar.times)
        self.book = ShiftRecord(contracts.group, contracts.groups, hours)
        self._agreed_kwh = np.zeros(hours)
        error = 0.0 if settings.forecast == "perfect" else settings.imbalance_error
        self._imbalance_blur = 1 + model.streams.generator("forecast/own imbalance").uniform(-error, error, hours)
        self._looked_in_hour = -1
        self._unpaid: list[Shifts] = []
        self._hourly_shifts: dict[str, Floats] = defaultdict(partial(np.zeros, len(contracts.fixed)))
        self.wants_offers = settings.hourly_offers
        if self._rule == "two_price" and not aggregator.other_customers.settings.households:
            model.notices.append(
                "Under two prices a shift can only cancel an imbalance, and load_shifting foresees none. "
                "Give it aggregator.other_customers, or use the strategy balancing."
            )
        model.post.listen(aggregator.name, BaselineReading, self._take_reading)
        model.reporters["scheduled_shifts"] = self.book.figures

    @property
    def _rule(self) -> SettlementRule:
        return self.aggregator.market_rules.settlement

    def use_rest(self, hour: int) -> None:
        """Strike the bargain of `answer_notice` with the devices that offer by the hour."""
        pool = self.aggregator.pool
        if not pool.size:
            return
        self._look_ahead()
        factor = self._hourly_factors()
        for sign, offers in ((-1.0, pool.up), (1.0, pool.down)):
            free = np.flatnonzero((pool.free_kw(sign) > 0) & (pool.asked_kw == 0))
            power_kw, rebound = pool.free_kw(sign)[free], pool.bears_rebound * offers.rebound[free]
            change_kwh = (np.eye(1, HORIZON_H) - rebound) * (sign * power_kw * ONE_H)[:, None]
            cost_eur = power_kw * ONE_H * offers.cost_eur_per_mwh[free] * factor[free] / KWH_PER_MWH
            wanted = self._saving_eur(pool.households[free], change_kwh, cost_eur) > _LEAST_SAVING_EUR
            self._agreed_kwh[hour : hour + HORIZON_H] += change_kwh[wanted].sum(axis=0)
            self.aggregator.signal(np.bincount(free, sign * power_kw * wanted, pool.size).astype(np.float64))

    def agreed_change_kwh(self, hour: int) -> float:
        return float(self.book.change_kwh[:, hour].sum())

    def compensation_eur(self, moved: Ints) -> Floats:
        return super().compensation_eur(moved) * self._factors[moved]

    def review(self, hour: int) -> None:
        aggregator, pool = self.aggregator, self.aggregator.pool
        shifted = pool.delivered_kw * pool.claim(self.name).granted_kw != 0
        for fleet, own in pool.fleets.items():
            self._hourly_shifts[fleet][pool.households[own]] += shifted[own]
        if unpaid := self._unpaid:
            households = np.concatenate([shifts.households for shifts in unpaid])
            moved_kwh = np.concatenate([np.abs(shifts.change_kwh).sum(axis=1) / 2 for shifts in unpaid])
            owed_eur = np.concatenate([shifts.compensation_eur for shifts in unpaid])
            aggregator.book.compensate(households, moved_kwh, owed_eur)
            self._unpaid = []
        self._look_ahead()
        expected_eur = imbalance_cost_eur(
            self._short_kwh[0] / KWH_PER_MWH, self._outlook.premium_eur_per_mwh[0], self._rule
        )
        spot = self.model.prices.spot_at(hour)
        self.book.note_settlement(hour, aggregator.statement, spot, self._tolerance, float(expected_eur))

    def _look_ahead(self) -> None:
        """Make the hour's forecasts, once."""
        if (hour := self.model.now) != self._looked_in_hour:
            self._looked_in_hour = hour
            self._outlook = self._forecast.outlook(hour, HORIZON_H)
            self._short_kwh = self._expected_short_kwh(slice(hour, hour + HORIZON_H))

    def _expected_short_kwh(self, hours: slice) -> Floats:
        """An honest forecast knows the size of the imbalance, and that it mostly follows the system."""
        customers = self.aggregator.other_customers
        if self.settings.forecast != "honest":
            return np.asarray(customers.short_kwh[hours] * self._imbalance_blur[hours])
        lean = 1 - 2 * customers.settings.against_system
        return np.asarray(customers.size_kwh[hours] * self._outlook.direction * lean)

    def answer_notice(self, notice: Offer) -> None:
        """Compensation is linear in the schedule, so the best offer is the cheapest schedule at the joint price."""
        self._look_ahead()
        hour, hours = self.model.now, notice.planned_kw.shape[1]
        own_price = self._outlook.premium_eur_per_mwh[:hours] + self._spot_borne(notice.households, hours)
        schedule_kw = notice.bounds.cheapest_kw(
            own_price + notice.compensation_factor[:, None] * notice.price_eur_per_mwh
        )
        extra_eur = notice.extra_cost_eur(schedule_kw)
        compensation_eur = extra_eur * notice.compensation_factor
        # The contract ends with the run, and half a shift would be a gain out of nothing.
        in_contract: Bools = hour + notice.bounds.window_h <= self.model.calendar.hours
        change_kwh = (schedule_kw - notice.planned_kw) * (ONE_H * in_contract[:, None])
        saving_eur = self._saving_eur(notice.households, change_kwh, compensation_eur)
        wanted = saving_eur > _LEAST_SAVING_EUR
        flexible_kwh = notice.planned_kw.sum(axis=1) * ONE_H * in_contract
        self.book.note_notice(notice.households, flexible_kwh, wanted.astype(np.float64))
        if not wanted.any():
            return
        asked = notice.rows[wanted], schedule_kw[wanted], compensation_eur[wanted]
        (agreed,) = self.model.post.ask(ControlSignal(notice.recipient, notice.sender, *asked), Offer)
        accepted, households = np.isin(notice.rows, agreed.rows), notice.households
        extra, compensation, saving = (amounts[accepted] for amounts in (extra_eur, compensation_eur, saving_eur))
        direction = self._outlook.direction[:hours]
        shifts = Shifts(households[accepted], change_kwh[accepted], extra, compensation, saving, direction)
        self.book.note_shifts(hour, shifts)
        self._agreed_kwh[hour : hour + hours] += shifts.change_kwh.sum(axis=0)
        self._unpaid.append(shifts)

    def _take_reading(self, reading: BaselineReading) -> None:
        if reading.sender != BATTERY:
            self.book.note_reading(self.model.now, reading.households, reading.change_kwh)

    def _spot_borne(self, households: Ints, hours: int) -> Floats:
        """The spot price of extra load where nobody pays it back: on fixed contracts, or with no retailer to."""
        borne = self.aggregator.pool.bears_spot[households]
        return np.asarray(borne[:, None] * (self.model.prices.spot(self.model.now, hours) if borne.any() else 0.0))

    def _saving_eur(self, households: Ints, change_kwh: Floats, compensation_eur: Floats) -> Floats:
        """What it expects each change to save, after compensation."""
        if not self.aggregator.may_steer_imbalance:
            self.model.note_once(
                f"load_shifting moved no load, since parties in {self.model.calendar.area.code} must plan for balance. "
                'rules.own_imbalance = "free" lifts that.'
            )
            return np.zeros(len(households))
        hour, hours = self.model.now, change_kwh.shape[1]
        premium = self._outlook.premium_eur_per_mwh[:hours]
        cost_eur = compensation_eur + (change_kwh * self._spot_borne(households, hours)).sum(axis=1) / KWH_PER_MWH
        saving_eur: Floats = -(change_kwh * premium).sum(axis=1) / KWH_PER_MWH - cost_eur
        if self._rule != "two_price":
            return saving_eur
        # The saving ends where the imbalance does: take the best first, for as long as the sum grows.
        order = np.argsort(-saving_eur, kind="stable")
        steps_kwh = np.vstack([self._short_kwh[:hours] + self._agreed_kwh[hour : hour + hours], change_kwh[order]])
        payment_eur = imbalance_cost_eur(steps_kwh.cumsum(axis=0) / KWH_PER_MWH, premium, self._rule).sum(axis=1)
        added_eur = -np.diff(payment_eur) - cost_eur[order]
        saving_eur[order] = added_eur * np.logical_and.accumulate(added_eur > _LEAST_SAVING_EUR)
        return saving_eur

    def _hourly_factors(self) -> Floats:
        """A device that offers by the hour can be shifted in every hour of the run."""
        pool = self.aggregator.pool
        shifts = [self._hourly_shifts[fleet][pool.households[own]] for fleet, own in pool.fleets.items()]
        self._factors = compensation_factor(np.concatenate(shifts) + 1, self.model.calendar.hours)
        return self._factors
