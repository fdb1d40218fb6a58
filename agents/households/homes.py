"""The fleet of households: their meters, their prices and their bills."""

from typing import get_args

import numpy as np

from agents.fleet import Cohort
from agents.forecasting.load import numbered
from agents.households.base_load import Attention, BaseLoad, MeteredLoad
from agents.households.household import ContractKind, Household, HouseholdBehaviour
from agents.households.memberships import Memberships
from agents.households.outlook import HomeOutlook, PriceTable
from agents.party import Party
from environment.bills import Contracts, Levies, Payments, Tariffs
from environment.clock import MarketDay
from environment.compiled import add_at, compiled_method
from environment.messages import (
    DEVICES,
    DSO,
    HOUSEHOLDS,
    Bill,
    Declaration,
    Enquiry,
    MeterReading,
    Offer,
)
from environment.model import World
from environment.rules.tariffs import TariffSettings
from environment.rules.taxes import TaxSettings
from environment.schema.errors import InputError, blaming, suggest
from environment.units import HORIZON_H, KWH_PER_MWH, Bools, Floats, Ints

LOAD_COLUMNS = ("base_load_kwh", "heating_kwh", "hot_water_kwh", "appliance_kwh", "ev_kwh", "battery_kwh", "pv_kwh")
_BASE_PEAK_OVER_MEAN = 10.0


class Households(Memberships):
    agent_class = Household
    rating_columns = ("base_load_kwh_per_year",)

    def __init__(
        self, model: World, cohorts: list[Cohort], tariff: TariffSettings, taxes: TaxSettings, members: dict[str, Ints]
    ) -> None:
        super().__init__(model, cohorts, members)
        self.behaviours: list[HouseholdBehaviour] = [cohort.settings.new_behaviour(model) for cohort in cohorts]
        """By group."""
        self.accounts = [f"{HOUSEHOLDS}.{cohort.group}" for cohort in cohorts]
        self.base_load_kwh_per_year = self.draw("base_load_kwh_per_year")
        self.base_load_noise = self.draw("base_load_noise")
        self.override_probability = self.draw("override_probability")
        self.income_eur = self.draw("income_eur")
        self.margin_eur_per_mwh = self.draw("margin_eur_per_mwh")
        self.fixed_price_eur_per_mwh = self.draw("fixed_price_eur_per_mwh")
        self.export_fee_eur_per_mwh = self.draw("export_fee_eur_per_mwh")
        self.main_fuse_kw: Floats = self.by_cohort([cohort.settings.main_fuse_kw or np.inf for cohort in cohorts])
        limits_kw = [np.inf if c.settings.export_limit_kw is None else c.settings.export_limit_kw for c in cohorts]
        self.export_limit_kw: Floats = np.minimum(self.by_cohort(limits_kw), self.main_fuse_kw)
        self.min_saving_eur_per_mwh = self.draw("min_saving_eur_per_mwh")
        self.standby_kw = np.zeros(self.size)
        """What their devices take whatever they plan. The devices meter it."""
        fixed, norgespris = (
            self.by_cohort([c.settings.contract == kind for c in cohorts]).astype(bool)
            for kind in ("fixed", "norgespris")
        )
        prices = self.fixed_price_eur_per_mwh, self.margin_eur_per_mwh, self.export_fee_eur_per_mwh
        by_hour = self.by_cohort([cohort.settings.hourly_mean_price and model.step_h < 1 for cohort in cohorts])
        groups = [cohort.group for cohort in cohorts]
        self.contracts = Contracts(
            fixed, norgespris, *prices, groups, self.cohort, self.draws, by_hour if by_hour.any() else None
        )
        own = [cohort.settings.tariff for cohort in cohorts]
        tariffs = [each for place, each in enumerate(own) if each and each not in own[:place]]
        places = self.by_cohort([tariffs.index(each) + 1 if each else 0 for each in own]).astype(np.int64)
        self.tariffs = Tariffs(model.calendar, [tariff, *tariffs], places)
        self.levies = Levies(model, taxes, self.contracts)
        self.parties: list[Party] = []
        """The user's own parties, which may pay for imports or exports."""
        profiles = [cohort.settings.base_load_shape or cohort.settings.base_load_profile for cohort in cohorts]
        profile, shapes = numbered(profiles)
        self.base_load = BaseLoad(model.calendar.hourly, self.draws, self.by_cohort(profile).astype(np.int64), shapes)
        self.attention = Attention(self)
        for cohort in cohorts:
            if cohort.settings.meters and len(cohort.households):
                self._replay_meters(cohort)
        self.can_export: Bools = np.zeros(self.size, bool)
        self.sun_kw = np.zeros(self.size)
        """What each one's panels can give in the coming step."""

        self.base_load_kw = np.zeros(self.size)
        self.planned_kw = np.zeros(self.size)
        """The net load of the coming step, by the plans made so far."""
        self.load_kwh = np.zeros(self.size)
        self.import_kwh, self.export_kwh, self.peak_kw = (np.zeros(self.size) for _ in range(3))
        self._payments = Payments(model.ledger, self.accounts, self.rows, self.cohort)
        self.bill_eur, self.paid_eur = self._payments.total_eur, self._payments.by_item_eur
        self.month_import_kwh, self.month_spot_eur = np.zeros((2, self.size))
        self.month_peak_kw = self.tariffs.month_peak_kw
        """Each one's highest hourly import in this month so far."""
        self._changes = 0
        self.prices = PriceTable(model, self.news, self._quote, self._edition)
        self.outlook = HomeOutlook(
            model, self.prices, self.main_fuse_kw, self.export_limit_kw, self.tariffs, self.levies.vat
        )

        model.hourly.declare("load_kwh", *LOAD_COLUMNS)
        model.post.listen(HOUSEHOLDS, Bill, self._payments.pay)
        model.post.listen(HOUSEHOLDS, Enquiry, self._tell_plans)
        model.post.listen(DEVICES, Enquiry, self._tell_base_load)

    def set_contract(self, rows: Ints, kind: str) -> None:
        """Give these rows another retail contract, from the coming step on."""
        if kind not in get_args(ContractKind):
            raise InputError(f"No contract is named '{kind}'. {suggest(str(kind), get_args(ContractKind))}")
        if kind == "norgespris" and not self.contracts.norgespris.any():
            self.levies.read_norgespris()
        self.contracts.fixed[rows], self.contracts.norgespris[rows] = kind == "fixed", kind == "norgespris"
        self.changed()

    def changed(self) -> None:
        self._changes += 1

    @property
    def vat(self) -> float:
        """The rate of VAT in the coming step."""
        return float(self.levies.vat[self.model.now])

    def import_price_eur_per_mwh(self, rows: Ints, hours: float = HORIZON_H) -> Floats:
        """Rows by steps from the coming one: the expected price with the network tariff, all taxes and any support."""
        return np.asarray(self.prices.ahead(hours)[0, rows])

    def export_price_eur_per_mwh(self, rows: Ints, hours: float = HORIZON_H) -> Floats:
        return np.asarray(self.prices.ahead(hours)[1, rows])

    def _edition(self) -> tuple[int, ...]:
        """A party's credit may change in any step. A home sees a levy's limit passed by the next forecast."""
        model = self.model
        period = model.now if self.parties else model.calendar.month.item(model.now)
        return period, model.prices.published, self.tariffs.changes, self._changes

    def _quote(self, hours: float) -> Floats:
        now, rows = self.model.now, self.rows
        spot = self.contracts.billed_spot(rows, self.model.prices, now, hours)
        bought, sold = prices = np.empty((2, self.size, steps := spot.shape[-1]))
        fees = self.tariffs.energy_eur_per_mwh(rows, now, steps) + self.levies.on_import_eur_per_mwh(rows, spot)
        bought[:] = (self.contracts.energy_eur_per_mwh(rows, spot) + fees) * (1 + self.levies.vat[now : now + steps])
        sold[:] = self.contracts.export_eur_per_mwh(rows, spot)
        sold += self.levies.on_export_eur_per_mwh(rows, steps, self.base_load_kwh_per_year)
        for party in self.parties:
            on_import, on_export = party.credit_eur_per_mwh(rows, steps)
            bought -= on_import
            sold += on_export
        return prices

    def usual_base_kw(self, rows: Ints) -> Floats:
        """Rows by the steps of the planning horizon: base load without its noise."""
        calendar, (hour, before) = self.model.calendar, divmod(self.model.now, self.model.calendar.steps_an_hour)
        hours = slice(hour, hour + HORIZON_H + (before > 0))
        usual_kw = calendar.by_step(self.base_load.usual_kw(self.base_load_kwh_per_year, rows, hours))
        return usual_kw[:, before : before + calendar.horizon]

    def overrides(self, rows: Ints) -> Bools:
        """Who ignores the signals of this hour."""
        hour = self.model.calendar.hour_of(self.model.now)
        return self.draws[rows].uniform("override", hour) < self.override_probability[rows]

    def meter(self, column: str, rows: Ints, energy_kwh: Floats) -> None:
        """Count a fleet's energy of this step on its households' meters."""
        self.model.hourly.add(column, add_at(self.load_kwh, rows, energy_kwh) * (-1 if column == "pv_kwh" else 1))

    def _replay_meters(self, cohort: Cohort) -> None:
        place = f"{HOUSEHOLDS}.{cohort.group}.meters"
        rows = slice(int(cohort.households[0]), int(cohort.households[-1]) + 1)
        drawn_kwh, luck = self.base_load_kwh_per_year[rows], self.model.streams.generator(place)
        with blaming(place):
            metered = MeteredLoad(cohort.settings.meters, self.model.calendar, rows, drawn_kwh, luck)
        self.base_load.metered.append(metered)
        self.base_load_kwh_per_year[rows] = metered.yearly_kwh
        self.base_load_noise[rows] = 0.0
        self.parameters.setdefault("meter", np.full(self.size, np.nan))[rows] = metered.meter
        self.model.notices += [f"{place}: {notice}" for notice in metered.notices]

    def _tell_plans(self, enquiry: Enquiry) -> None:
        """Their whole load in the coming step, which is foresight: a real home does not know its base load."""
        rows = self.customers[enquiry.sender]
        self.model.post.send(Offer(HOUSEHOLDS, enquiry.sender, rows, rows, self.planned_kw[rows]))

    def _tell_base_load(self, enquiry: Enquiry) -> None:
        self.model.post.send(Offer(HOUSEHOLDS, enquiry.sender, self.rows, self.rows, self.base_load_kw))

    def begin_step(self, step: int) -> None:
        if step == self._moving_step:
            self._move()
        hour, part = divmod(step, self.model.calendar.steps_an_hour)
        if not part:
            self._hourly_base_kw = self.base_load.next_kw(self.base_load_kwh_per_year, self.base_load_noise, hour)
        self.base_load_kw = self._hourly_base_kw.copy()
        for metered in self.base_load.metered if self.model.step_h < 1 else ():
            self.base_load_kw[metered.rows] *= metered.shape_of(hour)[:, part]
        self.attention.put_off(self.base_load_kw)
        self.planned_kw = self.base_load_kw + self.standby_kw
        self.load_kwh = self.base_load_kw * self.model.step_h
        self.model.hourly.add("base_load_kwh", self.load_kwh.sum())
        self.outlook.begin_step(self.planned_kw)
        self.outlook.is_read = self.outlook.is_read or bool(self.offering.any())
        if self.outlook.is_read and len(followed := self.outlook.followed_rows):
            self.outlook.enter(followed, self.usual_base_kw(followed), self.planned_kw[followed])

    def read_meters(self, step: int) -> None:
        spot = self.contracts.billed_spot(self.rows, self.model.prices, step, self.model.step_h)
        imported_kwh = self._count(spot.ravel())
        self.tariffs.add(step, imported_kwh)
        np.maximum(self.peak_kw, self.month_peak_kw, out=self.peak_kw)
        if self.outlook.has_limits and (self.load_kwh / self.model.step_h > self.main_fuse_kw + 1e-6).any():
            self.model.note_once("Some homes passed main_fuse_kw, with load that cannot wait: base load or appliances.")
        if self.outlook.limits_export and (self.load_kwh / -self.model.step_h > self.export_limit_kw + 1e-6).any():
            self.model.note_once("Some homes passed their limit on export, to deliver reserve or under the DSO's cap.")
        self.model.hourly.add("load_kwh", total_kwh := self.load_kwh.sum())
        self.model.trades.load_mwh[self.model.now] = total_kwh / KWH_PER_MWH
        self.model.post.send(MeterReading(HOUSEHOLDS, DSO, self.rows, self.load_kwh))
        for supplier, rows in self.customers.items():
            self.model.post.send(MeterReading(HOUSEHOLDS, supplier, rows, self.load_kwh[rows]))

    @compiled_method
    def _count(self, spot: Floats) -> Floats:
        """Add the step's meters to the homes' totals, at one price or at each one's own. Returns their imports."""
        imported_kwh = np.maximum(self.load_kwh, 0.0)
        for row in range(self.size):
            self.import_kwh[row] += imported_kwh[row]
            self.export_kwh[row] += imported_kwh[row] - self.load_kwh[row]
            self.month_import_kwh[row] += imported_kwh[row]
            self.month_spot_eur[row] += imported_kwh[row] * (spot[min(row, len(spot) - 1)] / KWH_PER_MWH)
        return imported_kwh

    def declare(self, day: MarketDay) -> None:
        """Before the day-ahead gate: give each supplier the standard profile of the next day's customers."""
        self._accept_notice(day)
        for supplier, rows in self._customers_under(self.next_aggregator).items():
            load_kw = self.base_load.usual_total_kw(self.base_load_kwh_per_year, rows, day.hours)
            load_kw = self.model.calendar.by_step(load_kw)
            max_import_kw, max_export_kw = _BASE_PEAK_OVER_MEAN * float(load_kw.mean()), 0.0
            served = np.zeros(self.size, bool)
            served[rows] = True
            for fleet in self.devices.values():
                own = np.flatnonzero(served[fleet.household])
                load_kw = load_kw + fleet.typical_kw(own, day)
                takes_kw, gives_kw = fleet.rating_kw()
                max_import_kw += float(takes_kw[own].sum())
                max_export_kw += float(gives_kw[own].sum())
            self.model.post.send(
                Declaration(HOUSEHOLDS, supplier, load_kw * self.model.step_h, max_import_kw, max_export_kw, len(rows))
            )

    def pay_taxes(self, step: int) -> None:
        for bill in self.levies.bills(step, self.rows, self.load_kwh):
            self._payments.pay(bill)
        self._payments.pay_vat(self.vat)

    def review(self, step: int) -> None:
        """At a local month's end, let each household's behaviour reconsider, unless the run ends there."""
        if self.model.calendar.closes_month(step) and step < self.model.calendar.steps - 1:
            for cohort, behaviour in zip(self.cohorts, self.behaviours, strict=True):
                if type(behaviour) is not HouseholdBehaviour:  # which would make an agent for each, to no end
                    behaviour.review_all(self, cohort.households[self.connected[cohort.households]])
            self.month_import_kwh[:] = self.month_spot_eur[:] = 0.0
