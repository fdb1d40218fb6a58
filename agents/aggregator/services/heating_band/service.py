"""The strategy itself: it solves the programmes, bids and signals."""

from dataclasses import dataclass, replace

import numpy as np

from agents.aggregator.aggregator import Aggregator
from agents.aggregator.services.heating_band.book import BandBook
from agents.aggregator.services.heating_band.forecaster import Forecaster
from agents.aggregator.services.heating_band.portfolio import Enquirer, Portfolio
from agents.aggregator.services.heating_band.programme import BandProgramme, Scenarios
from agents.aggregator.services.heating_band.reduction import reduced
from agents.aggregator.services.heating_band.settings import HeatingBandSettings
from agents.aggregator.strategy import Strategy
from agents.devices.heating.lent_band import HEATING, BandSignal
from environment.messaging.messages import Declaration
from environment.schema.errors import InputError
from environment.time.calendar import MarketDay
from environment.units import KWH_PER_MWH, STEP_H, Floats

LOOK_AHEAD_H = 24
REAL_TIME_HORIZON_H = 2
FORESIGHT_NOTICE = "The aggregator foresaw each coming hour's fixed load, which a real one cannot."
_NEGLIGIBLE_SHARE = 1e-7


@dataclass(frozen=True)
class DayPlan:
    """By the hours of one market day."""

    purchase_kw: Floats
    expected_kw: Floats
    """The mean forecast of the whole load."""
    standard_fixed_kw: Floats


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
        self.book = BandBook(aggregator)
        self._houses = Enquirer(aggregator)
        self._now: Portfolio | None = None
        self.model.post.listen(aggregator.name, Declaration, self._take_declaration)
        self.model.hourly.declare("band_forecast_kwh", "band_adjustment_kwh", "band_signal")
        if settings.load_foresight:
            self._notice(FORESIGHT_NOTICE)
        if aggregator.market_rules.settlement == "one_price" and settings.day_ahead != "mean":
            self._notice(
                "Under one price, heating_band bets on the direction of regulation: it buys the least or the most "
                'that its members can take. Set day_ahead = "mean" to see the worth of the band alone.'
            )

    def buy_day_ahead(self, day: MarketDay, forecast_mwh: Floats) -> Floats:
        if day.number in self.plans:
            self.forecaster.fit(day, self.plans[day.number].standard_fixed_kw)
        elif portfolio := self._houses.about_day(
            day, self.forecaster.spot_errors_eur_per_mwh(day, len(day) + LOOK_AHEAD_H)
        ):
            self.plans[day.number] = self._plan(day, portfolio)
        else:
            self._notice("heating_band found no enrolled heating, and bought the supplier's usual forecast.")
            return forecast_mwh
        for name, source in (("load", self.forecaster.load), ("price", self.forecaster.premiums)):
            if source.fell_back:
                self.book.totals[f"days_on_{name}_fallback"] += 1
                self._notice(f"On some days heating_band could not fit its {name} model, and used the fallback.")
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
            # Heating that answers other prices than the forecast is one more load that it cannot know.
            swings_kw = portfolio.swings_kw[np.arange(settings.drawn_scenarios) % len(portfolio.swings_kw)]
            scenarios = reduced(replace(drawn, fixed_kw=drawn.fixed_kw + swings_kw), settings.scenarios, hours)
            programme = self._programme(day.start, portfolio, scenarios, least_kw, most_kw)
            band_k = settings.band_k if settings.day_ahead == "flexible" else 0.0
            purchase_kw = replace(programme, band_k=band_k).solve().purchase_kw
        return DayPlan(purchase_kw[:hours], expected_kw[:hours], standard_kw)

    def bid(self, hour: int) -> None:
        self.adjustment_kw = 0.0
        hours = min(REAL_TIME_HORIZON_H, self.model.calendar.hours - hour)
        self._now = self._houses.about_now(hours) if self.settings.real_time and self._todays_plan(hour) else None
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

    def _decide(self, programme: BandProgramme) -> tuple[float, Floats]:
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
            self.book.totals["asked_kwh"] += abs(change_kw) * STEP_H
            self.model.hourly.add("band_signal", share)
            self.model.post.send(BandSignal(self.aggregator.name, HEATING, share, self.settings.band_k))

    def review(self, hour: int) -> None:
        heating_kw = self.book.metered_heating_kw()
        fixed_kw = self.aggregator.supplier.load_mwh * KWH_PER_MWH / STEP_H - heating_kw
        self.forecaster.load.record(hour, fixed_kw)
        if plan := self._todays_plan(hour):
            calendar = self.model.calendar
            expected_kw = float(plan.expected_kw[hour - calendar.days[calendar.market_day[hour]].start])
            self.model.hourly.add("band_forecast_kwh", expected_kw * STEP_H)
            if self._now:
                self.book.reckon(self._now, expected_kw)

    def _programme(
        self, start: int, portfolio: Portfolio, scenarios: Scenarios, least_kw: Floats, most_kw: Floats
    ) -> BandProgramme:
        heating, settings = portfolio.load, self.settings
        spot = self.model.prices.spot(start, len(least_kw))
        widest_bid_kw = np.minimum(2 * settings.band_k * heating.kw_per_k, heating.max_kw).max()
        if not (admitted := bool(widest_bid_kw >= self._minimum_bid_kw)) and settings.real_time:
            self._notice_minimum_bid()
        prices = spot, portfolio.retail_eur_per_mwh(self.aggregator.contracts, spot)
        rules = self.aggregator.market_rules.settlement, settings.imbalance_spread
        return BandProgramme(
            scenarios, heating, settings.band_k, *prices, least_kw, most_kw, *rules, admitted, admitted
        )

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

    def _take_declaration(self, declaration: Declaration) -> None:
        self._declared_kw = declaration.energy_kwh / STEP_H

    def _notice(self, text: str) -> None:
        if text not in self.model.notices:
            self.model.notices.append(text)

    def _notice_minimum_bid(self) -> None:
        self._notice("heating_band left out bids that were smaller than markets.balancing.minimum_bid_mw.")
