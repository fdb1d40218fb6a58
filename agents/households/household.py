"""Households: their base load, their meter, their prices and their bills."""

from collections.abc import Callable
from typing import ClassVar, Protocol

import numpy as np

from agents.fleet import Cohort, Column, Member
from agents.forecasting.standard_profiles import numbered
from agents.households.attention import Attention
from agents.households.base_load import BaseLoad
from agents.households.levies import Levies
from agents.households.memberships import NOT_ENROLLED as NOT_ENROLLED
from agents.households.memberships import Memberships
from agents.households.metered_load import MeteredLoad
from agents.households.outlook import HomeOutlook
from agents.households.payments import Payments
from agents.households.settings import HouseholdSettings as HouseholdSettings
from agents.protocols.addresses import DSO, HOUSEHOLDS
from agents.protocols.contracts import Contracts
from agents.protocols.envelopes import Envelope, EnvelopeRequest
from environment.grid.billing import Tariffs
from environment.grid.peaks import MonthlyPeaks
from environment.messaging.messages import Bill, Declaration, MeterReading
from environment.model import World
from environment.rules.tariffs import TariffSettings
from environment.rules.taxes import TaxSettings
from environment.schema.errors import blaming
from environment.time.calendar import MarketDay
from environment.time.clock import Order, Phase
from environment.units import HORIZON_H, Bools, Floats, Ints

LOAD_COLUMNS = ("base_load_kwh", "heating_kwh", "hot_water_kwh", "appliance_kwh", "ev_kwh", "battery_kwh", "pv_kwh")
_BASE_PEAK_OVER_MEAN = 10.0


class Household(Member):
    """A home with a base load, devices, one meter and a bill."""

    fleet: "Households"
    base_load_kwh_per_year = Column[float]()
    """Its yearly use apart from its devices."""
    base_load_noise = Column[float]()
    """The standard deviation of the logarithm of its hourly base load."""
    override_probability = Column[float]()
    """The chance that it ignores an hour's control signals."""
    margin_eur_per_mwh = Column[float]()
    """Its supplier's margin on a spot contract."""
    fixed_price_eur_per_mwh = Column[float]()
    """The energy price on a fixed contract."""
    export_fee_eur_per_mwh = Column[float]()
    """Its exports earn the spot price less this fee."""
    base_load_kw = Column[float]()
    """Its load apart from its devices, in this step."""
    load_kwh = Column[float]()
    """What the meter showed in the last step; negative for export."""
    bill_eur = Column[float]()
    """All that it has paid so far, less all that it was paid."""

    @property
    def enrolled(self) -> bool:
        """Whether it is a member of an aggregator now."""
        return bool(self.fleet.aggregator[self.row] != NOT_ENROLLED)

    @property
    def devices(self) -> dict[str, Member]:
        """Its devices by kind, such as `ev`."""
        found = ((fleet, np.flatnonzero(fleet.household == self.row)) for fleet in self.fleet.devices.values())
        return {fleet.name: fleet.agents[rows[0]] for fleet, rows in found if fleet.connected[rows].any()}

    def remove(self) -> None:
        """Take it out of the model, with its devices."""
        for device in self.devices.values():
            device.remove()
        super().remove()


class Connected(Protocol):
    """What a household knows of a fleet of devices behind its meters."""

    is_noticed: ClassVar[bool]
    name: str
    size: int
    household: Ints
    connected: Bools
    planned_kw: Floats
    power_kw: Floats

    @property
    def agents(self) -> list[Member]: ...
    def outcomes(self) -> dict[str, Floats]: ...
    def rating_kw(self) -> tuple[Floats, Floats]: ...
    def typical_kw(self, rows: Ints, day: MarketDay) -> Floats: ...


class Households(Memberships):
    agent_class = Household
    rating_columns = ("base_load_kwh_per_year",)

    def __init__(self, model: World, cohorts: list[Cohort], tariff: TariffSettings, taxes: TaxSettings) -> None:
        super().__init__(model, cohorts)
        self.accounts = [f"{HOUSEHOLDS}.{cohort.group}" for cohort in cohorts]
        self.base_load_kwh_per_year = self.draw("base_load_kwh_per_year")
        self.base_load_noise = self.draw("base_load_noise")
        self.override_probability = self.draw("override_probability")
        self.margin_eur_per_mwh = self.draw("margin_eur_per_mwh")
        self.fixed_price_eur_per_mwh = self.draw("fixed_price_eur_per_mwh")
        self.export_fee_eur_per_mwh = self.draw("export_fee_eur_per_mwh")
        self.main_fuse_kw: Floats = self.by_cohort([cohort.settings.main_fuse_kw or np.inf for cohort in cohorts])
        fixed = self.by_cohort([cohort.settings.contract == "fixed" for cohort in cohorts]).astype(bool)
        prices = self.fixed_price_eur_per_mwh, self.margin_eur_per_mwh, self.export_fee_eur_per_mwh
        by_hour = self.by_cohort([cohort.settings.hourly_mean_price and model.step_h < 1 for cohort in cohorts])
        groups = [cohort.group for cohort in cohorts]
        self.contracts = Contracts(fixed, *prices, groups, self.cohort, self.draws, by_hour if by_hour.any() else None)
        self.tariff = tariff
        """That of the groups that have none of their own."""
        chosen = [cohort.settings.tariff or tariff for cohort in cohorts]
        kinds = [each for place, each in enumerate(chosen) if each not in chosen[:place]] or [tariff]
        self.tariffs = Tariffs(model.calendar, kinds, self.by_cohort([*map(kinds.index, chosen)]).astype(np.int64))
        norgespris = self.by_cohort([cohort.settings.contract == "norgespris" for cohort in cohorts]).astype(bool)
        self.levies = Levies(model, taxes, self.contracts, norgespris)
        profiles = [cohort.settings.base_load_shape or cohort.settings.base_load_profile for cohort in cohorts]
        profile, shapes = numbered(profiles)
        self.base_load = BaseLoad(model.calendar.hourly, self.draws, self.by_cohort(profile).astype(np.int64), shapes)
        self.attention = Attention(self)
        for cohort in cohorts:
            if cohort.settings.meters and len(cohort.households):
                self._replay_meters(cohort)
        self.devices: dict[str, Connected] = {}
        self.can_export: Bools = np.zeros(self.size, bool)
        self.has_sun: Bools = np.zeros(self.size, bool)
        self.solar_forecast: Callable[[Ints], Floats] | None = None
        """Set by the solar panels: for rows that have them, the output over the planning horizon."""

        self.base_load_kw = np.zeros(self.size)
        self.planned_kw = np.zeros(self.size)
        """The net load of the coming step, by the plans made so far."""
        self.load_kwh = np.zeros(self.size)
        self.import_kwh, self.export_kwh, self.peak_kw = (np.zeros(self.size) for _ in range(3))
        self._payments = Payments(model.ledger, self.accounts, self.rows, self.cohort)
        self.bill_eur, self.paid_eur = self._payments.total_eur, self._payments.by_item_eur
        self._peaks = MonthlyPeaks(model.calendar, self.size)
        self.month_peak_kw = self._peaks.peak_kw
        """Each one's highest hourly import in this month so far."""
        self.outlook = HomeOutlook(model, self.main_fuse_kw, self.tariffs, self.levies.vat)

        model.hourly.declare("load_kwh", *LOAD_COLUMNS)
        model.post.listen(HOUSEHOLDS, Bill, self._payments.pay)
        model.post.listen(HOUSEHOLDS, EnvelopeRequest, self._tell_plans)
        model.clock.every_step(Phase.HABITS, HOUSEHOLDS, self._live, Order.EARLY)
        model.clock.every_step(Phase.METERING, HOUSEHOLDS, self._read_meters)
        model.clock.every_step(Phase.TAXES, HOUSEHOLDS, self._pay_taxes)
        model.clock.every_day(Phase.DECLARATIONS, HOUSEHOLDS, self._declare)

    @property
    def tax_eur_per_mwh(self) -> float:
        """The general electricity tax of the coming step."""
        return float(self.levies.tax_eur_per_mwh[self.model.now])

    @property
    def vat(self) -> float:
        """Of the coming step."""
        return float(self.levies.vat[self.model.now])

    def import_price_eur_per_mwh(self, rows: Ints, hours: float = HORIZON_H) -> Floats:
        """Rows by steps from the coming one: the expected price with the network tariff, all taxes and any support."""
        now = self.model.now
        spot = self.contracts.billed_spot(rows, self.model.prices, now, hours)
        price, steps = self.contracts.energy_eur_per_mwh(rows, spot), spot.shape[-1]
        price += self.tariffs.energy_eur_per_mwh(rows, now, steps) + self.levies.on_import_eur_per_mwh(rows, spot)
        price *= 1 + self.levies.vat[now : now + steps]
        return price

    def export_price_eur_per_mwh(self, rows: Ints, hours: float = HORIZON_H) -> Floats:
        spot = self.contracts.billed_spot(rows, self.model.prices, self.model.now, hours)
        price = self.contracts.export_eur_per_mwh(rows, spot)
        price += self.levies.on_export_eur_per_mwh(rows, price.shape[1], self.base_load_kwh_per_year)
        return price

    def usual_base_kw(self, rows: Ints) -> Floats:
        """Rows by the steps of the planning horizon: base load without its noise."""
        calendar, (hour, before) = self.model.calendar, divmod(self.model.now, self.model.calendar.steps_an_hour)
        hours = slice(hour, hour + HORIZON_H + (before > 0))
        usual_kw = calendar.by_step(self.base_load.usual_kw(self.base_load_kwh_per_year, rows, hours))
        return usual_kw[:, before : before + calendar.horizon]

    def expected_sun_kw(self, rows: Ints) -> Floats:
        """Rows by the steps of the planning horizon: solar output by the weather forecast."""
        sun_kw, own = np.zeros((len(rows), self.model.calendar.horizon)), self.has_sun[rows]
        if self.solar_forecast:
            sun_kw[own] = self.solar_forecast(rows[own])
        return sun_kw

    def overrides(self, rows: Ints) -> Bools:
        """Who ignores the signals of this hour."""
        hour = self.model.calendar.hour_of(self.model.now)
        return self.draws[rows].uniform("override", hour) < self.override_probability[rows]

    def meter(self, column: str, rows: Ints, energy_kwh: Floats) -> None:
        """Count a fleet's energy of this step on its households' meters. No row may stand twice."""
        self.load_kwh[rows] += energy_kwh
        self.model.hourly.add(column, energy_kwh.sum() * (-1 if column == "pv_kwh" else 1))

    def _replay_meters(self, cohort: Cohort) -> None:
        place, rows = (
            f"{HOUSEHOLDS}.{cohort.group}.meters",
            slice(int(cohort.households[0]), int(cohort.households[-1]) + 1),
        )
        drawn_kwh, luck = self.base_load_kwh_per_year[rows], self.model.streams.generator(place)
        with blaming(place):
            metered = MeteredLoad(cohort.settings.meters, self.model.calendar, rows, drawn_kwh, luck)
        self.base_load.metered.append(metered)
        self.base_load_kwh_per_year[rows] = metered.yearly_kwh
        self.base_load_noise[rows] = 0.0
        self.parameters.setdefault("meter", np.full(self.size, np.nan))[rows] = metered.meter
        self.model.notices += [f"{place}: {notice}" for notice in metered.notices]

    def _tell_plans(self, request: EnvelopeRequest) -> None:
        """Their whole load in the coming step, which is foresight: a real home does not know its base load."""
        rows = self.customers[request.sender]
        self.model.post.send(Envelope(HOUSEHOLDS, request.sender, rows, None, self.planned_kw[rows, None]))

    def _live(self, step: int) -> None:
        self._move_if_due(step)
        hour, part = divmod(step, self.model.calendar.steps_an_hour)
        if not part:
            self._hourly_base_kw = self.base_load.next_kw(self.base_load_kwh_per_year, self.base_load_noise, hour)
        self.base_load_kw = self._hourly_base_kw.copy()
        for metered in self.base_load.metered if self.model.step_h < 1 else ():
            self.base_load_kw[metered.rows] *= metered.shape_of(hour)[:, part]
        self.attention.put_off(self.base_load_kw)
        self.planned_kw = self.base_load_kw.copy()
        self.load_kwh = self.base_load_kw * self.model.step_h
        self.model.hourly.add("base_load_kwh", self.load_kwh.sum())
        if len(followed := np.flatnonzero(self.outlook.followed)):
            base_kw = self.usual_base_kw(followed)
            base_kw[:, 0] = self.base_load_kw[followed]
            self.outlook.begin_step(base_kw, self.planned_kw)

    def _read_meters(self, step: int) -> None:
        imported_kwh = np.maximum(self.load_kwh, 0.0)
        self.import_kwh += imported_kwh
        self.export_kwh -= np.minimum(self.load_kwh, 0.0)
        self._peaks.add(step, imported_kwh)
        self.tariffs.add(step, imported_kwh)
        np.maximum(self.peak_kw, self.month_peak_kw, out=self.peak_kw)
        if self.outlook.has_limits and (self.load_kwh / self.model.step_h > self.main_fuse_kw + 1e-6).any():
            self.model.note_once(
                "Some homes passed main_fuse_kw, with load that cannot wait: base load, appliances or reserve."
            )
        if self.model.calendar.closes_month(step):
            self.month_peak_kw[:] = 0.0
            self.tariffs.close_month()
        self.model.hourly.add("load_kwh", self.load_kwh.sum())
        self.model.post.send(MeterReading(HOUSEHOLDS, DSO, self.rows, self.load_kwh))
        for supplier, rows in self.customers.items():
            self.model.post.send(MeterReading(HOUSEHOLDS, supplier, rows, self.load_kwh[rows]))

    def _declare(self, day: MarketDay) -> None:
        for supplier, rows in self._announce_moves(day).items():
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
                Declaration(HOUSEHOLDS, supplier, load_kw * self.model.step_h, max_import_kw, max_export_kw)
            )

    def _pay_taxes(self, step: int) -> None:
        for bill in self.levies.bills(step, self.rows, self.load_kwh):
            self._payments.pay(bill)
        self._payments.pay_vat(self.vat)
