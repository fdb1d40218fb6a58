"""The strategy itself: it asks the houses, solves the programmes, bids, signals and keeps the book."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from agents.aggregator.aggregator import Aggregator
from agents.aggregator.heating_band.forecaster import Forecaster
from agents.aggregator.heating_band.programme import Programme, Scenarios
from agents.aggregator.heating_band.reduction import reduced
from agents.aggregator.heating_band.settings import HeatingBandSettings
from agents.aggregator.strategy import Strategy
from agents.devices.heating import HeatingFleet
from agents.devices.lent_band import HEATING, BandSignal, HeatingEnquiry, HeatingLoad, HeatingOutlook, LentBand
from environment.arrays import KWH_PER_MWH, STEP_H, Floats, Ints
from environment.calendar import MarketDay
from environment.errors import InputError
from environment.markets.balancing import BALANCING
from environment.messages import Award, Declaration

LOOK_AHEAD_H = 24
REAL_TIME_HORIZON_H = 2
_NEGLIGIBLE_SHARE = 1e-7


@dataclass(frozen=True)
class DayPlan:
    """By the hours of one market day."""

    purchase_kw: Floats
    expected_kw: Floats
    """The mean forecast of the whole load."""
    standard_fixed_kw: Floats


@dataclass(frozen=True)
class Portfolio:
    """All fleets' outlooks added up."""

    households: Ints
    load: HeatingLoad
    reference_kw: Floats


class HeatingBand(Strategy, name="heating_band"):
    """Trades a band around each heated house's own plan, day-ahead under uncertainty and then hour by hour."""

    settings_class = HeatingBandSettings
    keeps_own_book = True
    aggregator: Aggregator
    settings: HeatingBandSettings

    def __init__(self, aggregator: Aggregator, settings: HeatingBandSettings) -> None:
        super().__init__(aggregator, settings)
        if not aggregator.is_supplier:
            raise InputError(
                "aggregator.role: heating_band buys its members' energy day-ahead, which an independent aggregator "
                'does not. Set role = "retailer", or choose the strategy balancing.'
            )
        self.forecaster = Forecaster(self.model, settings.history_days)
        self.plans: dict[int, DayPlan] = {}
        """By the day's number. A plan that is already here at the gate is used as it is."""
        self.adjustment_kw = 0.0
        """The change of heating that it wants in this hour for its own balance."""
        self._heaters = {name: f for name, f in aggregator.households.devices.items() if isinstance(f, HeatingFleet)}
        self._outlooks: list[HeatingOutlook] = []
        self._now: Portfolio | None = None
        self._award_premium_eur = 0.0
        self._totals: Counter[str] = Counter()
        self._asked_kwh = self._delivered_kwh = 0.0
        self.model.post.listen(aggregator.name, HeatingOutlook, self._take_outlook)
        self.model.post.listen(aggregator.name, Declaration, self._take_declaration)
        self.model.post.listen(aggregator.name, Award, self._take_award)
        self.model.hourly.declare("band_forecast_kwh", "band_adjustment_kwh", "band_signal")
        self.model.reporters["heating_band"] = self._summary
        if settings.load_foresight:
            self._notice("The aggregator foresaw each coming hour's fixed load, which a real one cannot.")
        if aggregator.market_rules.settlement == "one_price" and settings.day_ahead != "mean":
            self._notice(
                "Under one price, heating_band bets on the direction of regulation: it buys the least or the most "
                'that its members can take. Set day_ahead = "mean" to see the worth of the band alone.'
            )

    def buy_day_ahead(self, day: MarketDay, forecast_mwh: Floats) -> Floats:
        if day.number in self.plans:
            self.forecaster.fit(day, self.plans[day.number].standard_fixed_kw)
        elif portfolio := self._enquire(day, len(day) + LOOK_AHEAD_H):
            self.plans[day.number] = self._plan(day, portfolio)
        else:
            self._notice("heating_band found no enrolled heating, and bought the supplier's usual forecast.")
            return forecast_mwh
        for name, source in (("fixed load", self.forecaster.load), ("regulating prices", self.forecaster.premiums)):
            if source.fell_back:
                self._totals[name] += 1
                self._notice(f"On some days heating_band had too little history of {name}, and used its fallback.")
        return self.plans[day.number].purchase_kw * STEP_H / KWH_PER_MWH

    def _plan(self, day: MarketDay, portfolio: Portfolio) -> DayPlan:
        settings, heating, hours = self.settings, portfolio.load, len(day)
        standard_kw = self._declared_kw - portfolio.reference_kw
        self.forecaster.fit(day, standard_kw)
        drawn = self.forecaster.for_day(day, hours + LOOK_AHEAD_H, settings.drawn_scenarios, "bidding")
        purchase_kw = expected_kw = drawn.fixed_kw.mean(axis=0) + heating.planned_kw
        if settings.day_ahead != "mean":
            # What the members can physically take: under one price nothing else bounds the purchase.
            most_mw, export_mw = self.model.positions.limits_mw(self.aggregator.name)
            limits_kw = [drawn.fixed_kw.min(axis=0), drawn.fixed_kw.max(axis=0) + heating.max_kw]
            least_kw, most_kw = np.clip(limits_kw, -export_mw * KWH_PER_MWH, most_mw * KWH_PER_MWH)
            scenarios = reduced(drawn, settings.scenarios, hours)
            programme = self._programme(day.start, portfolio, scenarios, least_kw, most_kw)
            band_k = settings.band_k if settings.day_ahead == "flexible" else 0.0
            purchase_kw = replace(programme, band_k=band_k).solve().purchase_kw
        return DayPlan(purchase_kw[:hours], expected_kw[:hours], standard_kw)

    def bid(self, hour: int) -> None:
        self.adjustment_kw = self._award_premium_eur = 0.0
        hours = min(REAL_TIME_HORIZON_H, self.model.calendar.hours - hour)
        self._now = self._enquire(None, hours) if self.settings.real_time and self._todays_plan(hour) else None
        if not self._now:
            return
        scenarios = self.forecaster.for_now(hours, self._foreseen_fixed_kw(self._now))
        position_mwh = [self.model.positions.net_mwh(self.aggregator.name, hour + lead) for lead in range(hours)]
        position_kw = np.array(position_mwh) * KWH_PER_MWH / STEP_H
        programme = self._programme(hour, self._now, scenarios, position_kw, position_kw)
        self.adjustment_kw, bids_kw = self._decide(replace(programme, first_hour_unseen=True))
        if len(bids_kw):
            # At spot a bid is taken whenever the hour is regulated its way, which is what the programme assumed.
            self.aggregator.bid_balancing(bids_kw, np.full(len(bids_kw), programme.spot_eur_per_mwh[0]))

    def _decide(self, programme: Programme) -> tuple[float, Floats]:
        """The adjustment and the bids. A bid too small for the market must not be counted on, so it solves again."""
        decision = programme.solve()
        bids_kw = np.array([decision.regulation_kw[:, 0].min(), decision.regulation_kw[:, 0].max()])
        real = bids_kw * [-1, 1] > _NEGLIGIBLE_SHARE * max(programme.heating.max_kw[0], 1.0)
        small = real & (np.abs(bids_kw) < self._minimum_bid_kw)
        if not small.any():
            return float(decision.adjustment_kw[0, 0]), bids_kw[real]
        self._notice_minimum_bid()
        still_open = np.array([programme.sells_up, programme.buys_down]) & ~small
        return self._decide(replace(programme, sells_up=bool(still_open[0]), buys_down=bool(still_open[1])))

    def control(self, hour: int) -> None:
        if not self._now:
            return
        change_kw, max_kw = self.adjustment_kw + self.aggregator.awarded_kw, float(self._now.load.max_kw[0])
        self.model.hourly.add("band_adjustment_kwh", self.adjustment_kw * STEP_H)
        if max_kw > 0 and abs(share := change_kw / max_kw) > _NEGLIGIBLE_SHARE:
            self._asked_kwh += abs(change_kw) * STEP_H
            self.model.hourly.add("band_signal", share)
            self.model.post.send(BandSignal(self.aggregator.name, HEATING, share, self.settings.band_k))

    def review(self, hour: int) -> None:
        aggregator, pool = self.aggregator, self.aggregator.pool
        heaters = np.zeros(pool.size, bool)
        for name in self._heaters.keys() & pool.fleets.keys():
            heaters[pool.fleets[name]] = True
        heating_kw = float((pool.planned_kw + pool.delivered_kw)[heaters].sum())
        fixed_kw = aggregator.supplier.load_mwh * KWH_PER_MWH / STEP_H - heating_kw
        self.forecaster.load.record(hour, fixed_kw)
        if not (plan := self._todays_plan(hour)):
            return
        expected_kw = plan.expected_kw[hour - self.model.calendar.days[self.model.calendar.market_day[hour]].start]
        self.model.hourly.add("band_forecast_kwh", expected_kw * STEP_H)
        if self._now:
            moved_kwh = np.abs(pool.delivered_kw[heaters]) * STEP_H
            self._delivered_kwh += float(moved_kwh.sum())
            gain_eur = self._gain_eur(hour, self._now, fixed_kw - expected_kw, heating_kw)
            aggregator.book.earn(gain_eur, pool.households[heaters], moved_kwh)

    def _gain_eur(self, hour: int, now: Portfolio, fixed_less_expected_kw: float, heating_kw: float) -> float:
        """Against having bought the mean forecast and left the houses alone."""
        statement, spot = self.aggregator.statement, self.model.prices.spot(hour, 1)
        unsteered_kw = float(now.reference_kw[0])
        caused_mwh = statement.short_mwh - (fixed_less_expected_kw + unsteered_kw) * STEP_H / KWH_PER_MWH
        saving_eur = self.aggregator.book.imbalance_saving_eur(statement, float(spot[0]), caused_mwh)
        margin = float((self._retail_eur_per_mwh(now, spot) - spot)[0])
        return self._award_premium_eur + saving_eur + margin * (heating_kw - unsteered_kw) * STEP_H / KWH_PER_MWH

    def _programme(
        self, start: int, portfolio: Portfolio, scenarios: Scenarios, least_kw: Floats, most_kw: Floats
    ) -> Programme:
        heating, settings = portfolio.load, self.settings
        spot = self.model.prices.spot(start, len(least_kw))
        widest_bid_kw = np.minimum(2 * settings.band_k * heating.kw_per_k, heating.max_kw).max()
        if not (admitted := bool(widest_bid_kw >= self._minimum_bid_kw)) and settings.real_time:
            self._notice_minimum_bid()
        prices = spot, self._retail_eur_per_mwh(portfolio, spot)
        rules = self.aggregator.market_rules.settlement, settings.imbalance_spread
        return Programme(scenarios, heating, settings.band_k, *prices, least_kw, most_kw, *rules, admitted, admitted)

    def _retail_eur_per_mwh(self, portfolio: Portfolio, spot: Floats) -> Floats:
        return np.asarray(self.aggregator.contracts.energy_eur_per_mwh(portfolio.households, spot).mean(axis=0))

    def _foreseen_fixed_kw(self, now: Portfolio) -> float | None:
        if not self.settings.load_foresight:
            return None
        households = self.aggregator.households
        return float(households.planned_kw[households.customers[self.aggregator.name]].sum() - now.load.planned_kw[0])

    @property
    def _minimum_bid_kw(self) -> float:
        return self.aggregator.market_rules.minimum_bid_mw * KWH_PER_MWH

    def _todays_plan(self, hour: int) -> DayPlan | None:
        return self.plans.get(int(self.model.calendar.market_day[hour]))

    def _enquire(self, day: MarketDay | None, hours: int) -> Portfolio | None:
        self._outlooks = []
        if self.model.post.listens(HEATING, HeatingEnquiry):
            self.model.post.send(HeatingEnquiry(self.aggregator.name, HEATING, day, hours))
        if not (outlooks := self._outlooks):
            return None
        return Portfolio(
            np.concatenate([outlook.households for outlook in outlooks]),
            reduce(add, (outlook.load for outlook in outlooks)),
            np.sum([outlook.reference_kw for outlook in outlooks], axis=0),
        )

    def _take_outlook(self, outlook: HeatingOutlook) -> None:
        self._outlooks.append(outlook)

    def _take_declaration(self, declaration: Declaration) -> None:
        self._declared_kw = declaration.energy_kwh / STEP_H

    def _take_award(self, award: Award) -> None:
        if award.sender == BALANCING:
            spot = self.model.prices.spot_at(self.model.hour)
            self._award_premium_eur += float((award.volume_mwh * (spot - award.price_eur_per_mwh)).sum())

    def _notice(self, text: str) -> None:
        if text not in self.model.notices:
            self.model.notices.append(text)

    def _notice_minimum_bid(self) -> None:
        self._notice("heating_band left out bids that were smaller than markets.balancing.minimum_bid_mw.")

    def _summary(self) -> dict[str, float]:
        households = self.aggregator.households
        loss_eur = households.paid_eur.get("bonus", np.zeros(households.size)).copy()
        for fleet in self._heaters.values():
            band: LentBand = fleet.band  # type: ignore[attr-defined]
            loss_eur[fleet.household] += band.extra_cost_eur
        return {
            "reckoned_gain_eur": self.aggregator.book.gain_eur,
            "asked_kwh": self._asked_kwh,
            "delivered_kwh": self._delivered_kwh,
            "houses_worse_off": float((loss_eur > 1e-6).sum()),
            "largest_loss_eur": float(loss_eur.max(initial=0.0)),
            "days_on_load_fallback": self._totals["fixed load"],
            "days_on_price_fallback": self._totals["regulating prices"],
        }
