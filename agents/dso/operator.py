"""The distribution system operator: runs the feeders, pays for losses and capacity, and bills the network tariff."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from agents.behaviour import DEFAULT, AgentBehaviour, ChoosingSettings, by_step
from agents.dso.cable_losses import Cable, CableLosses, CableSettings
from agents.dso.connection import ConditionalConnection, ConnectionSettings
from agents.dso.relief import NetworkRelief, ReliefMarket, ReliefSettings
from environment.bills import Tariffs
from environment.clock import MarketDay
from environment.compiled import compiled_method
from environment.grid.economy import FeedingTariff, GrowthSettings
from environment.grid.feeders import Feeders, FeederSettings, HomeGroup
from environment.grid.network.settings import NetworkSettings
from environment.ledger import REST_OF_SYSTEM
from environment.markets.capacity import Tender
from environment.messages import CABLE, DSO, HOUSEHOLDS, RELIEF, Bill, MeterReading
from environment.model import Actor, World
from environment.rules.tariffs import TariffSettings
from environment.schema.errors import InputError
from environment.schema.settings import Settings, key
from environment.streams import Draws
from environment.units import HOURS_A_YEAR, KWH_PER_MWH, Floats

if TYPE_CHECKING:
    from environment.grid.network.watch import NetworkWatch


class FeedingGridSettings(FeedingTariff):
    """The fee on the households' summed import. Its power part falls due in the run's last step."""

    subscribed_kw: float | None = key(None, "Subscribed power. If left out, the best in hindsight.", "kW", ge=0)
    subscribed_winter_kw: float | None = key(
        None, "Winter weekdays: their level. If left out, as the other.", "kW", ge=0
    )


class InvestmentSettings(GrowthSettings):
    """Values the run's peak against another. It is a figure in the summary, and no payment."""

    assets_eur_per_household: float = key(1166.0, "The grid's present worth.", "EUR", ge=0)
    peak_before_kw: float | None = key(
        None, "The peak to compare with. If left out, the feeders' capacity.", "kW", gt=0
    )


class DsoBehaviour(AgentBehaviour, name=DEFAULT):
    """Charges the tariff of `[dso.tariff]`, and buys relief for the overload that it expects."""

    def energy_fee_eur_per_mwh(self, dso: "Dso", day: MarketDay) -> Floats | float:
        """The fee on imports in each step of the next day, for the homes whose group has no tariff of its own.

        It is published at noon. Until then, homes expect it to depart from the tariff as it last did.
        """
        return np.array(dso.tariffs.stated_eur_per_mwh[day.steps])

    def relief_kw(self, dso: "Dso", day: MarketDay) -> Floats | float:
        """Steps by feeders, or by a network's buses: the relief that it orders for the next day, if anyone sells it."""
        return dso.relief.overload_kw if dso.relief else 0.0

    def enlargement(self, peak_loading: Floats) -> Floats:
        """At a year's end: the factor by which it enlarges each feeder, or each branch of its network."""
        return np.ones(len(peak_loading))

    def allowed_eur_per_home(self, first_eur: float, reinforcement_eur: float, costs_rise_eur: float) -> float | None:
        """What it scales its fees to bring in over the coming year. With None it leaves them as they are written.

        It is told, for each home, what those first brought in, the yearly cost of all that it has enlarged, and how
        much its running costs have risen.
        """
        return None


class DsoSettings(ChoosingSettings):
    behaviour_class = DsoBehaviour

    behaviour: str = key(
        DEFAULT, "How it sets its fees and buys relief: default, follows_load, cost_recovery or your own."
    )
    pass_through: bool = key(
        False, "Whether feeder losses and the feeding grid's fee are billed to the households, on top of the tariff."
    )
    feeders: FeederSettings = key(FeederSettings(), "")
    network: NetworkSettings | None = key(None, "")
    conditional_connection: ConnectionSettings | None = key(None, "")
    tariff: TariffSettings = key(TariffSettings(), "")
    relief: ReliefSettings = key(ReliefSettings(), "")
    feeding_grid: FeedingGridSettings | None = key(None, "")
    investment: InvestmentSettings | None = key(None, "")
    cable: CableSettings | None = key(None, "")


class Dso(Actor):
    """The distribution system operator: it watches its feeders, buys their losses and bills the network tariff."""

    def __init__(
        self,
        model: World,
        settings: DsoSettings,
        tariffs: Tariffs,
        draws: Draws,
        groups: Sequence[HomeGroup],
        enlarged: Floats | float = 1.0,
    ) -> None:
        """The households' `draws` decide their feeders. A network places them by their `groups`.

        `enlarged` is what earlier years have made of each feeder, or of each branch of the network.
        """
        super().__init__(model, DSO)
        self._settings, lots = settings, draws.uniform("feeder")
        self.behaviour: DsoBehaviour = settings.new_behaviour(model)
        """What decides for it."""
        self._tariffs = tariffs
        self.network: NetworkWatch | None = None
        if settings.network:
            from environment.grid.network import (
                watch as network,  # only a run that has one pays for importing the solver
            )

            self.network = network.NetworkWatch(model, settings.network, groups, lots, enlarged)
        self.feeders = self.network.feeders if self.network else Feeders(settings.feeders, lots, enlarged)
        self._added_kw = settings.feeders.reinforced_kw_per_household * len(lots) * (not self.network) + self.added_kw(
            enlarged
        )
        terms = settings.conditional_connection
        self.connection = ConditionalConnection(model, terms, self.feeders, draws) if terms else None
        self.flow_kw = self.feeders.flow_kw
        """Each feeder's net load in the last step."""
        self.loading = np.zeros(self.feeders.count)
        """Each feeder's last load over its capacity, either way. On a network, that of its most loaded branch."""
        self.peak_loading = np.zeros(self.feeders.count)
        self.overloaded_hours = np.zeros(self.feeders.count, type(model.step_h))
        self.month_peak_kw = tariffs.month_peak_kw
        """Each household's highest hourly import in this month so far."""
        self.cable = CableLosses(Cable(model, settings.cable)) if settings.cable else None
        self.relief: ReliefMarket | None = None
        self._load_kw = np.zeros(model.calendar.steps)
        self._imported_kwh = np.zeros(len(lots))
        self._figures = {"loss_cost_eur": 0.0, "feeding_grid_eur": 0.0, "overload_kwh": 0.0}
        self._passed_on_eur = 0.0
        model.hourly.declare("grid_loss_kwh", "feeder_loading", "overloaded_feeders")
        model.reporters[DSO] = self._report
        model.post.listen(DSO, MeterReading, self._take_reading)

    @property
    def settings(self) -> DsoSettings:
        """Its keys, which only a scenario can set."""
        return self._settings

    @property
    def tariffs(self) -> Tariffs:
        """The one record of the homes' tariffs, which it bills by and they plan by."""
        return self._tariffs

    @property
    def part_loading(self) -> Floats:
        """The highest so far of each feeder, or of each branch of the network on any copy, over what it may carry."""
        return self.network.branch_strain if self.network else self.peak_loading

    @property
    def running_costs_eur(self) -> float:
        """So far: its losses, the feeding grid's fee and relief."""
        relief = self.model.ledger.table().query("item.str.startswith('relief')")
        relief_eur = relief["amount_eur"].where(relief["payer"] == DSO, -relief["amount_eur"]).sum()
        return float(self._figures["loss_cost_eur"] + self._figures["feeding_grid_eur"] + relief_eur)

    def added_kw(self, enlarged: Floats | float) -> float:
        """The capacity that it would have added in all, with its parts so much larger than at first."""
        return float((self.feeders.first_kw * (enlarged - 1)).sum())

    def find_sellers(self) -> None:
        """Once the aggregators are there: contract those that sell relief, or lower losses in the cable."""
        post = self.model.post
        if sellers := post.audience(RELIEF, Tender):
            market = NetworkRelief if self.network else ReliefMarket
            self.relief = market(self.model, self.settings.relief, self.feeders, sellers)
        for seller in post.audience(CABLE, Tender):
            if not self.cable:
                raise InputError("The strategy wind_following is paid for a cable's losses. Add the table [dso.cable].")
            if self.cable.seller:
                raise InputError(
                    f"The DSO pays one aggregator for losses, and has '{self.cable.seller}'. Change a strategy."
                )
            self.cable.seller = seller

    def latest_load_kw(self, day: MarketDay) -> Floats:
        """For each step of a coming day: the homes' net load when it was last that time. Zeros on the first day."""
        calendar, now = self.model.calendar, self.model.now
        by_time_kw, recent = np.zeros(calendar.steps_a_day), slice(max(now - 2 * calendar.steps_a_day, 0), now)
        by_time_kw[calendar.local_step[recent]] = self._load_kw[recent]  # of two values, the later stands
        return by_time_kw[calendar.local_step[day.steps]] * (now >= calendar.steps_a_day)

    def publish_fee(self, day: MarketDay) -> None:
        """Set the next day's energy fee, as its behaviour wants."""
        decide, tariffs = self.behaviour.energy_fee_eur_per_mwh, self._tariffs
        tariffs.publish(day, fee := by_step(decide(self, day), day, decide))
        if (fee != tariffs.stated_eur_per_mwh[day.steps]).any() and tariffs.of_home.all():
            self.model.note_once(f"No home pays the fee of {self.behaviour.name}: each group has a tariff of its own.")

    def order_relief(self, day: MarketDay) -> None:
        """Tender for the relief that its behaviour wants on the next day."""
        if self.relief:
            self.relief.forecast(day)
            wanted_kw = np.asarray(self.behaviour.relief_kw(self, day), np.float64)
            if wanted_kw.shape not in ((), shape := self.relief.overload_kw.shape) or not (wanted_kw >= 0).all():
                hook = self.behaviour.relief_kw.__qualname__
                raise InputError(f"{hook} must give a number of 0 or more, or an array of such with the shape {shape}.")
            self.relief.tender(day, np.full(shape, wanted_kw))

    def _take_reading(self, reading: MeterReading) -> None:
        self._reading = reading
        self.flow_kw[:] = self.feeders.total(reading.energy_kwh) / self.model.step_h
        if self.network:
            self.loading, self._loss_kw = self.network.meter(reading.energy_kwh / self.model.step_h)
        else:
            self.loading = np.abs(self.flow_kw) / self.feeders.capacity_kw
            self._loss_kw = self.feeders.loss_kw(self.flow_kw)
        self._load_kw[self.model.now], too_much_kw, highest, overloaded = self._watch(self.model.step_h)
        self._figures["overload_kwh"] += too_much_kw * self.model.step_h
        self.model.hourly.add("feeder_loading", highest)
        self.model.hourly.add("overloaded_feeders", overloaded)

    @compiled_method
    def _watch(self, step_h: float) -> tuple[float, float, float, int]:
        """The net load, the part of it that is too much, the highest loading, and how many feeders are overloaded."""
        too_much_kw, overloaded = 0.0, 0
        for feeder, loading in enumerate(self.loading):
            self.peak_loading[feeder] = np.maximum(self.peak_loading[feeder], loading)
            if not loading <= 1:  # so is a feeder whose flow has no solution
                self.overloaded_hours[feeder] += step_h
                too_much_kw, overloaded = too_much_kw + abs(self.flow_kw[feeder]) * (1 - 1 / loading), overloaded + 1
        return self.flow_kw.sum(), too_much_kw, self.loading.max() if len(self.loading) else 0.0, overloaded

    def settle(self, step: int) -> None:
        """Pay for its contracts, losses and capacity, and bill the homes."""
        for contract in (self.connection, self.cable, self.relief):
            if contract:
                contract.settle(step)
        self._pay_for_feeders(step)
        if self.settings.feeding_grid:
            self._pay_feeding_grid(self.settings.feeding_grid, step)
        self._bill(step)
        if self.settings.pass_through and self.model.calendar.closes_month(step):
            self._pass_on()

    def _pay_for_feeders(self, step: int) -> None:
        self.model.hourly.add("grid_loss_kwh", loss_kwh := float(self._loss_kw.sum()) * self.model.step_h)
        loss_kwh = float(np.nansum(self._loss_kw)) * self.model.step_h if self.network else loss_kwh
        spot = self.model.prices.spot_at(step)
        self.model.ledger.trade(DSO, REST_OF_SYSTEM, "grid_losses", loss_kwh / KWH_PER_MWH, spot)
        self._figures["loss_cost_eur"] += loss_kwh / KWH_PER_MWH * spot
        yearly_eur = self._added_kw * self.settings.feeders.reinforcement_eur_per_kw_year
        self.model.ledger.pay(DSO, REST_OF_SYSTEM, "reinforcement", 0.0, yearly_eur * self.model.step_h / HOURS_A_YEAR)

    def _pay_feeding_grid(self, tariff: FeedingGridSettings, step: int) -> None:
        import_kw = np.maximum(self._load_kw[step : step + 1], 0.0)
        fee_eur = tariff.energy_fee(import_kw) * self.model.step_h
        if step == self.model.calendar.steps - 1:
            fee_eur += self._power_fee_eur(tariff)
        self.model.ledger.pay(DSO, REST_OF_SYSTEM, "feeding_grid", float(import_kw[0]) * self.model.step_h, fee_eur)
        self._figures["feeding_grid_eur"] += fee_eur

    def _power_fee_eur(self, tariff: FeedingGridSettings) -> float:
        winter_kw = tariff.subscribed_kw if tariff.subscribed_winter_kw is None else tariff.subscribed_winter_kw
        chosen_kw = {"subscribed_winter_kw": winter_kw} if tariff.kind == "winter_weekdays" else {}
        chosen_kw["subscribed_kw"] = tariff.subscribed_kw
        if None in chosen_kw.values():
            self.model.notices.append("The DSO's subscribed power is the best in hindsight, which a real one lacks.")
        levels, fee_eur = tariff.levels(np.maximum(self._hourly_load_kw(), 0.0), self.model.calendar.hourly), 0.0
        for level, (name, power_kw) in zip(levels, chosen_kw.items(), strict=True):
            self._figures[name] = level.best_kw() if power_kw is None else power_kw
            fee_eur += level.cost(self._figures[name])
        return fee_eur

    def _hourly_load_kw(self) -> Floats:
        return np.asarray(self.model.calendar.in_hours(self._load_kw).mean(axis=1))

    def _bill(self, step: int) -> None:
        rows, imported = self._reading.rows, np.maximum(self._reading.energy_kwh, 0.0)
        fee_eur = imported * (self._tariffs.energy_eur_per_mwh(rows, step, 1)[:, 0] / KWH_PER_MWH)
        self.model.post.send(Bill(DSO, HOUSEHOLDS, "network_tariff", rows, imported, fee_eur))
        self._imported_kwh += imported
        if self.model.calendar.closes_month(step):
            for item, monthly_eur in self._tariffs.close_month().items():
                fee_eur = monthly_eur * self.model.calendar.share_of_month(step)
                self.model.post.send(Bill(DSO, HOUSEHOLDS, item, rows, np.zeros(len(rows)), fee_eur))

    def _pass_on(self) -> None:
        """Share the costs not yet billed by each household's import so far."""
        if total_kwh := self._imported_kwh.sum():
            cost_eur, rows = self._figures["loss_cost_eur"] + self._figures["feeding_grid_eur"], self._reading.rows
            owed_eur = (cost_eur - self._passed_on_eur) * self._imported_kwh / total_kwh
            self.model.post.send(Bill(DSO, HOUSEHOLDS, "pass_through", rows, np.zeros(len(rows)), owed_eur))
            self._passed_on_eur = cost_eur

    def _report(self) -> dict[str, float]:
        investment, peak_kw = self.settings.investment, float(np.abs(self._hourly_load_kw()).max())
        figures = self._figures | ({"loss_cost_eur": np.nan} if self.network and self.network.failed_flows else {})
        if not (investment and peak_kw):
            return figures
        years = investment.deferred_years(investment.peak_before_kw or float(self.feeders.capacity_kw.sum()), peak_kw)
        npv_eur = investment.deferral_npv(investment.assets_eur_per_household * len(self.month_peak_kw), years)
        return figures | {"deferred_years": years, "deferral_npv_eur": npv_eur}


class CostRecoverySettings(Settings):
    revenue_eur_per_home: float | None = key(
        None, "Allowed in a year, before reinforcement. If left out, what the tariff first brings in.", "EUR", gt=0
    )
    passed_on_share: float = key(
        0.0, "Of a change in its losses, relief and feeding grid's fee, what goes into that.", "share", ge=0, le=1
    )
    target_loading: float = key(0.9, "What it brings an overloaded feeder's or branch's peak to.", "share", gt=0, le=1)


class CostRecovery(DsoBehaviour, name="cost_recovery"):
    """Scales all its fees alike each year, to bring in its allowed revenue and the cost of reinforcement."""

    settings_class = CostRecoverySettings

    def enlargement(self, peak_loading: Floats) -> Floats:
        return np.where(peak_loading > 1, peak_loading / self.settings.target_loading, 1.0)

    def allowed_eur_per_home(self, first_eur: float, reinforcement_eur: float, costs_rise_eur: float) -> float | None:
        base_eur = self.settings.revenue_eur_per_home or first_eur
        return float(base_eur + reinforcement_eur + self.settings.passed_on_share * costs_rise_eur)
