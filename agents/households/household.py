"""Households: their contracts, their meter and their bills."""

from collections import Counter
from collections.abc import Callable
from typing import Any, ClassVar, Literal, Protocol, get_args

import numpy as np
from pydantic import NonNegativeInt

from agents.behaviour import DEFAULT, AgentBehaviour, ChoosingSettings
from agents.fleet import Cohort, Column, Fleet, Member
from agents.forecasting.standard_profiles import ProfileName, ShapeSettings, numbered
from agents.households.base_load import Attention, BaseLoad, MeteredLoad
from agents.households.prices import HomeOutlook
from agents.party import Party
from environment.bills import Contracts, Levies, Payments, Tariffs
from environment.clock import MarketDay
from environment.data.readers.meters import MeterSource
from environment.messages import (
    AGGREGATOR,
    DEVICES,
    DSO,
    HOUSEHOLDS,
    RETAILER,
    Bill,
    Declaration,
    Enquiry,
    MeterReading,
    Offer,
    Roster,
    Terms,
)
from environment.model import World
from environment.rules.tariffs import TariffSettings
from environment.rules.taxes import TaxSettings
from environment.schema.distributions import Varying, VaryingSettings, varying
from environment.schema.errors import InputError, blaming, suggest
from environment.schema.settings import key
from environment.units import HORIZON_H, KWH_PER_MWH, Bools, Floats, Ints

NOT_ENROLLED = -1
ContractKind = Literal["spot", "fixed", "norgespris"]
LOAD_COLUMNS = ("base_load_kwh", "heating_kwh", "hot_water_kwh", "appliance_kwh", "ev_kwh", "battery_kwh", "pv_kwh")
_BASE_PEAK_OVER_MEAN = 10.0


class HouseholdBehaviour(AgentBehaviour, name=DEFAULT):
    """Keeps its contract. It joins and leaves aggregators only as `[enrolment]` says."""

    def review(self, household: "Household") -> None:
        """At each local month's end, once the bills are paid: set its `contract`, `enrolled` or `aggregator`."""

    def review_all(self, households: Any, rows: Ints) -> None:
        """Review these rows of the fleet. Override it to decide for all at once, which is faster."""
        for row in rows:
            self.review(households.agents[row])


class HouseholdSettings(VaryingSettings, ChoosingSettings):
    behaviour_class = HouseholdBehaviour
    behaviour_key = "decisions"

    count: int = key(100, "Number of households.", ge=0, le=10_000_000)
    behaviour: Literal["passive", "manual", "price_responsive"] = key(
        "passive", "The behaviour of each device that names none of its own."
    )
    decisions: str = key(DEFAULT, "What each home reviews at a month's end: default, cheapest_contract or your own.")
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
    contract: ContractKind = key(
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


class Connected(Protocol):
    """What a household knows of a fleet of devices behind its meters."""

    is_noticed: ClassVar[bool]
    name: str
    use: str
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


class Memberships(Fleet):
    """The part of the households' fleet that keeps their contracts with aggregators."""

    def __init__(self, model: World, cohorts: list[Cohort], members: dict[str, Ints]) -> None:
        super().__init__(model, HOUSEHOLDS, cohorts)
        self.aggregators = list(members)
        self.devices: dict[str, Connected] = {}
        self.terms: dict[str, Terms] = {}
        """Each aggregator's newest."""
        self.aggregator: Ints = np.full(self.size, NOT_ENROLLED)
        """Each household's place in `aggregators`."""
        for place, rows in enumerate(members.values()):
            self.aggregator[rows] = place
        self.next_aggregator: Ints = self.aggregator.copy()
        """Each one's place on the market day that was last bid for, which from noon on is tomorrow."""
        self.moves: Counter[str] = Counter()
        """How often a household has `joined`, `left` and `switched` so far."""
        self._notice: Ints | None = None
        self._moving_step: int | None = None
        self.customers: dict[str, Ints] = {RETAILER: self.rows}
        """The rows that each supplier serves."""
        self.offering: Bools = np.zeros(self.size, bool)
        """Whose devices make offers each step."""
        self.max_shift_cost_eur_per_mwh = np.zeros(self.size)
        model.post.listen(HOUSEHOLDS, Terms, self._take_terms)

    def give_notice(self, aggregator: Ints) -> None:
        """Move each to this place in `aggregators`, from the first market day that no supplier has bid for yet."""
        places = range(NOT_ENROLLED, len(self.aggregators))
        if np.shape(aggregator) != (self.size,) or not np.isin(aggregator, places).all():
            raise InputError(f"give_notice needs {self.size} whole numbers, each from {places[0]} to {places[-1]}.")
        self._notice = np.array(aggregator, np.int64)

    def move(self, row: int, aggregator: str | None) -> None:
        """Give notice for one household. An aggregator that has closed takes nobody."""
        if aggregator is not None and aggregator not in self.aggregators:
            raise InputError(f"No aggregator is named '{aggregator}'. {suggest(aggregator, self.aggregators)}")
        if self._notice is None:
            self._notice = self.next_aggregator.copy()
        if aggregator is None or not self.terms[aggregator].is_closing:
            self._notice[row] = self.aggregators.index(aggregator) if aggregator else NOT_ENROLLED

    def _take_terms(self, terms: Terms) -> None:
        self.terms[terms.sender] = terms
        self._apply_terms()
        self._send_roster(terms.sender)

    def _apply_terms(self) -> None:
        costs = self._by_place(None, "max_shift_cost_eur_per_mwh")
        self.offering[:] = np.array([cost is not None for cost in costs])[self.aggregator]
        self.max_shift_cost_eur_per_mwh[:] = np.array([cost or 0.0 for cost in costs])[self.aggregator]
        self.customers = self._customers_under(self.aggregator)

    def _by_place(self, otherwise: Any, term: str) -> list[Any]:
        """A term of each aggregator. The last place serves `NOT_ENROLLED`, which is -1."""
        return [getattr(self.terms.get(name), term, otherwise) for name in (*self.aggregators, "")]

    def _customers_under(self, aggregator: Ints) -> dict[str, Ints]:
        suppliers = self._by_place(RETAILER, "supplier")
        names = dict.fromkeys([RETAILER, *suppliers])
        return {name: np.flatnonzero((np.array(suppliers) == name)[aggregator]) for name in names}

    def _customers_on(self, day: MarketDay) -> dict[str, Ints]:
        """Let any notice take effect from that day, and return whom each supplier will then serve."""
        notice, self._notice = self._notice, None
        if notice is None or (notice == self.aggregator).all():
            return self.customers
        self.next_aggregator, self._moving_step = notice, day.start
        return self._customers_under(notice)

    def _move_if_due(self, step: int) -> None:
        if step != self._moving_step:
            return
        moving = self.aggregator != self.next_aggregator
        joined, left = (int((side[moving] == NOT_ENROLLED).sum()) for side in (self.aggregator, self.next_aggregator))
        self.moves.update(joined=joined, left=left, switched=int(moving.sum()) - joined - left)
        self.aggregator[:] = self.next_aggregator
        self._apply_terms()
        self.send_rosters()

    def send_rosters(self, day: MarketDay | None = None) -> None:
        """Tell each aggregator of its members, and of what their devices can do."""
        for aggregator in self.terms:
            self._send_roster(aggregator)

    def _send_roster(self, aggregator: str) -> None:
        is_member, ratings = self.aggregator == self.aggregators.index(aggregator), dict[str, Floats]()
        for fleet in self.devices.values():
            own_kw = np.array(fleet.rating_kw()) @ (is_member[fleet.household] & fleet.connected)
            ratings[fleet.use] = ratings.get(fleet.use, 0.0) + own_kw
        self.model.post.send(Roster(HOUSEHOLDS, aggregator, np.flatnonzero(is_member), ratings))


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
    month_import_kwh = Column[float]()
    """What it has imported in this month."""
    month_spot_eur = Column[float]()
    """What this month's import costs at the spot price alone."""

    @property
    def contract(self) -> str:
        """`spot`, `fixed` or `norgespris`. One that is set holds from the coming step."""
        return str(self.fleet.contracts.kinds(np.array([self.row]))[0])

    @contract.setter
    def contract(self, kind: str) -> None:
        self.fleet.set_contract(np.array([self.row]), kind)

    @property
    def aggregator(self) -> str | None:
        """Its aggregator's name in the ledger. One that is set holds from the first day that nobody has bid for."""
        return [*self.fleet.aggregators, None][int(self.fleet.aggregator[self.row])]

    @aggregator.setter
    def aggregator(self, name: str | None) -> None:
        self.fleet.move(self.row, name)

    @property
    def enrolled(self) -> bool:
        """Whether it is a member of an aggregator now. Setting it is like setting `aggregator`."""
        return self.aggregator is not None

    @enrolled.setter
    def enrolled(self, is_member: bool) -> None:
        self.aggregator = (self.aggregator or AGGREGATOR) if is_member else None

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


class Households(Memberships):
    agent_class = Household
    rating_columns = ("base_load_kwh_per_year",)

    def __init__(
        self, model: World, cohorts: list[Cohort], tariff: TariffSettings, taxes: TaxSettings, members: dict[str, Ints]
    ) -> None:
        super().__init__(model, cohorts, members)
        self.behaviours: list[HouseholdBehaviour] = [cohort.settings.new_behaviour() for cohort in cohorts]
        """By group."""
        self.accounts = [f"{HOUSEHOLDS}.{cohort.group}" for cohort in cohorts]
        self.base_load_kwh_per_year = self.draw("base_load_kwh_per_year")
        self.base_load_noise = self.draw("base_load_noise")
        self.override_probability = self.draw("override_probability")
        self.margin_eur_per_mwh = self.draw("margin_eur_per_mwh")
        self.fixed_price_eur_per_mwh = self.draw("fixed_price_eur_per_mwh")
        self.export_fee_eur_per_mwh = self.draw("export_fee_eur_per_mwh")
        self.main_fuse_kw: Floats = self.by_cohort([cohort.settings.main_fuse_kw or np.inf for cohort in cohorts])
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
        """Those of the user's own, which may pay for imports or exports."""
        profiles = [cohort.settings.base_load_shape or cohort.settings.base_load_profile for cohort in cohorts]
        profile, shapes = numbered(profiles)
        self.base_load = BaseLoad(model.calendar.hourly, self.draws, self.by_cohort(profile).astype(np.int64), shapes)
        self.attention = Attention(self)
        for cohort in cohorts:
            if cohort.settings.meters and len(cohort.households):
                self._replay_meters(cohort)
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
        self.month_import_kwh, self.month_spot_eur = np.zeros((2, self.size))
        self.month_peak_kw = self.tariffs.month_peak_kw
        """Each one's highest hourly import in this month so far."""
        self.outlook = HomeOutlook(model, self.main_fuse_kw, self.tariffs, self.levies.vat)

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
        for party in self.parties:
            price -= party.credit_eur_per_mwh(rows, steps)[0]
        return price

    def export_price_eur_per_mwh(self, rows: Ints, hours: float = HORIZON_H) -> Floats:
        spot = self.contracts.billed_spot(rows, self.model.prices, self.model.now, hours)
        price = self.contracts.export_eur_per_mwh(rows, spot)
        price += self.levies.on_export_eur_per_mwh(rows, price.shape[1], self.base_load_kwh_per_year)
        for party in self.parties:
            price += party.credit_eur_per_mwh(rows, price.shape[1])[1]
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

    def _tell_plans(self, enquiry: Enquiry) -> None:
        """Their whole load in the coming step, which is foresight: a real home does not know its base load."""
        rows = self.customers[enquiry.sender]
        self.model.post.send(Offer(HOUSEHOLDS, enquiry.sender, rows, rows, self.planned_kw[rows]))

    def _tell_base_load(self, enquiry: Enquiry) -> None:
        self.model.post.send(Offer(HOUSEHOLDS, enquiry.sender, self.rows, self.rows, self.base_load_kw))

    def begin_step(self, step: int) -> None:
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

    def read_meters(self, step: int) -> None:
        imported_kwh = np.maximum(self.load_kwh, 0.0)
        self.import_kwh += imported_kwh
        self.export_kwh -= np.minimum(self.load_kwh, 0.0)
        spot = self.contracts.billed_spot(self.rows, self.model.prices, step, self.model.step_h)[..., 0]
        self.month_import_kwh += imported_kwh
        self.month_spot_eur += imported_kwh * (spot / KWH_PER_MWH)
        self.tariffs.add(step, imported_kwh)
        np.maximum(self.peak_kw, self.month_peak_kw, out=self.peak_kw)
        if self.outlook.has_limits and (self.load_kwh / self.model.step_h > self.main_fuse_kw + 1e-6).any():
            self.model.note_once(
                "Some homes passed main_fuse_kw, with load that cannot wait: base load, appliances or reserve."
            )
        self.model.hourly.add("load_kwh", self.load_kwh.sum())
        self.model.post.send(MeterReading(HOUSEHOLDS, DSO, self.rows, self.load_kwh))
        for supplier, rows in self.customers.items():
            self.model.post.send(MeterReading(HOUSEHOLDS, supplier, rows, self.load_kwh[rows]))

    def declare(self, day: MarketDay) -> None:
        for supplier, rows in self._customers_on(day).items():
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
        """At a local month's end, let each household's behaviour reconsider."""
        if self.model.calendar.month[step + 1] != self.model.calendar.month[step]:
            for cohort, behaviour in zip(self.cohorts, self.behaviours, strict=True):
                if type(behaviour) is not HouseholdBehaviour:  # which would make an agent for each, to no end
                    behaviour.review_all(self, cohort.households[self.connected[cohort.households]])
            self.month_import_kwh[:] = self.month_spot_eur[:] = 0.0
