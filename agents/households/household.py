"""Households: their contracts, their meter and their bills."""

from collections import Counter
from collections.abc import Callable
from typing import ClassVar, Literal, Protocol

import numpy as np
from pydantic import NonNegativeInt

from agents.fleet import Cohort, Column, Fleet, Member
from agents.forecasting.standard_profiles import ProfileName, ShapeSettings, numbered
from agents.households.base_load import Attention, BaseLoad, MeteredLoad
from agents.households.prices import HomeOutlook
from agents.protocols.envelopes import Envelope, EnvelopeRequest
from agents.protocols.membership import CustomerChange, Enrolment, Roster
from environment.bills import Contracts, Levies, MonthlyPeaks, Payments, Tariffs
from environment.clock import MarketDay, Order, Phase
from environment.data.readers.meters import MeterSource
from environment.messages import DSO, HOUSEHOLDS, RETAILER, Bill, Declaration, MeterReading
from environment.model import World
from environment.rules.tariffs import TariffSettings
from environment.rules.taxes import TaxSettings
from environment.schema.distributions import Varying, VaryingSettings, varying
from environment.schema.errors import InputError, blaming
from environment.schema.settings import key
from environment.units import HORIZON_H, Bools, Floats, Ints

NOT_ENROLLED = -1
LOAD_COLUMNS = ("base_load_kwh", "heating_kwh", "hot_water_kwh", "appliance_kwh", "ev_kwh", "battery_kwh", "pv_kwh")
_BASE_PEAK_OVER_MEAN = 10.0


class HouseholdSettings(VaryingSettings):
    count: int = key(100, "Number of households.", ge=0, le=10_000_000)
    behaviour: Literal["passive", "manual", "price_responsive"] = key(
        "passive", "The behaviour of each device that names none of its own."
    )
    notice_chance: float = key(0.2, "manual: the chance of noticing a very high price.", "share", ge=0, le=1)
    put_off_share: float = key(0.25, "manual: the base load that those who notice put off.", "share", ge=0, le=1)
    persons: Varying = varying(
        {"choice": [1, 2, 3, 4, 5], "weights": [25, 35, 15, 18, 7]},
        "How many live there and use hot water.",
        "",
        0,
        1e5,
    )
    enrolled: float = key(0.0, "Share that is enrolled with the aggregator.", "share", ge=0, le=1)
    override_probability: Varying = varying(0.02, "Chance of ignoring an hour's control signals.", "share", 0, 1)
    base_load_kwh_per_year: Varying = varying(
        {"normal": [3200.0, 800.0]}, "Use apart from the devices named in the group.", "kWh", 0, 1e8
    )
    base_load_noise: Varying = varying(0.5, "Standard deviation of the logarithm of hourly base load.", "", 0, 1.5)
    base_load_profile: ProfileName = key("home", "The shape of base load over the day, the week and the year.")
    base_load_shape: ShapeSettings | None = key(None, "A shape of your own, in place of `base_load_profile`.")
    meters: MeterSource | None = key(None, "Meter data to replay as base load, in place of its keys above.", "kWh")
    contract: Literal["spot", "fixed", "norgespris"] = key(
        "spot",
        "The retail contract: spot plus a margin, a fixed price, or spot with Norway's fixed price from the state.",
    )
    tariff: TariffSettings | None = key(
        None, "The group's own network tariff, in place of [dso.tariff] and with its keys."
    )
    margin_eur_per_mwh: Varying = varying(5.0, "The supplier's margin on a spot contract.", "EUR/MWh", -100, 1000)
    fixed_price_eur_per_mwh: Varying = varying(80.0, "The energy price of a fixed contract.", "EUR/MWh", 0, 4000)
    hourly_mean_price: bool = key(False, "Whether spot is billed at each hour's mean, and not by the quarter-hour.")
    export_fee_eur_per_mwh: Varying = varying(2.0, "Exports earn spot less this fee.", "EUR/MWh", -500, 1000)
    record: tuple[NonNegativeInt, ...] = key((), "The homes to record step by step and by device, numbered from 0.")
    main_fuse_kw: float | None = key(
        None, "Most import, which all its devices stay within; 3 x 25 A is 17 kW. No limit if left out.", "kW", gt=0
    )


class Memberships(Fleet):
    """The part of the households' fleet that keeps their contracts with aggregators."""

    def __init__(self, model: World, cohorts: list[Cohort]) -> None:
        super().__init__(model, HOUSEHOLDS, cohorts)
        self.aggregators: list[str] = []
        self.aggregator: Ints = np.full(self.size, NOT_ENROLLED)
        """Each household's place in `aggregators`."""
        self.next_aggregator: Ints = self.aggregator.copy()
        """The same on the market day that was last bid for, which from noon on is tomorrow."""
        self.moves: Counter[str] = Counter()
        """How often a household has `joined`, `left` and `switched` so far."""
        self._terms: dict[str, tuple[str, float | None]] = {}
        self._notice: Ints | None = None
        self._moving_step: int | None = None
        self.customers: dict[str, Ints] = {RETAILER: self.rows}
        """The rows that each supplier serves."""
        self.offering: Bools = np.zeros(self.size, bool)
        """Whose devices make offers each step."""
        self.max_shift_cost_eur_per_mwh = np.zeros(self.size)
        model.post.listen(HOUSEHOLDS, Enrolment, self._enrol)

    def give_notice(self, aggregator: Ints) -> None:
        """Move each to this place in `aggregators`, from the first market day that no supplier has bid for yet."""
        places = range(NOT_ENROLLED, len(self.aggregators))
        if np.shape(aggregator) != (self.size,) or not np.isin(aggregator, places).all():
            raise InputError(f"give_notice needs {self.size} whole numbers, each from {places[0]} to {places[-1]}.")
        self._notice = np.array(aggregator, np.int64)

    def _enrol(self, enrolment: Enrolment) -> None:
        if enrolment.sender not in self.aggregators:
            self.aggregators.append(enrolment.sender)
        self._terms[enrolment.sender] = enrolment.supplier, enrolment.max_shift_cost_eur_per_mwh
        place = self.aggregators.index(enrolment.sender)
        self.aggregator[enrolment.rows] = self.next_aggregator[enrolment.rows] = place
        self._apply_terms()

    def _apply_terms(self) -> None:
        # The last place serves NOT_ENROLLED, which is -1.
        costs = [*(cost for _, cost in self._terms.values()), None]
        self.offering[:] = np.array([cost is not None for cost in costs])[self.aggregator]
        self.max_shift_cost_eur_per_mwh[:] = np.array([cost or 0.0 for cost in costs])[self.aggregator]
        self.customers = self._customers_under(self.aggregator)

    def _customers_under(self, aggregator: Ints) -> dict[str, Ints]:
        suppliers = [*(supplier for supplier, _ in self._terms.values()), RETAILER]
        names = dict.fromkeys([RETAILER, *suppliers])
        return {name: np.flatnonzero((np.array(suppliers) == name)[aggregator]) for name in names}

    def _announce_moves(self, day: MarketDay) -> dict[str, Ints]:
        """Tell the suppliers of any notice that was given, and return whom each will serve on that day."""
        notice, self._notice = self._notice, None
        if notice is None or (notice == self.aggregator).all():
            return self.customers
        self.next_aggregator, self._moving_step = notice, day.start
        customers = self._customers_under(notice)
        for supplier, rows in customers.items():
            if not np.array_equal(rows, before := self.customers[supplier]):
                self.model.post.send(CustomerChange(HOUSEHOLDS, supplier, day.start, len(before), len(rows)))
        return customers

    def _move_if_due(self, step: int) -> None:
        if step != self._moving_step:
            return
        moving = self.aggregator != self.next_aggregator
        joined, left = (int((side[moving] == NOT_ENROLLED).sum()) for side in (self.aggregator, self.next_aggregator))
        self.moves.update(joined=joined, left=left, switched=int(moving.sum()) - joined - left)
        self.aggregator[:] = self.next_aggregator
        self._apply_terms()
        for index, name in enumerate(self.aggregators):
            self.model.post.send(Roster(HOUSEHOLDS, name, np.flatnonzero(self.aggregator == index)))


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
