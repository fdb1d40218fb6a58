"""The service `heating_band`: it solves the programmes, bids and schedules."""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from agents.aggregator.service import Desk, Service
from agents.aggregator.services.heating_band.programme import BandProgramme, Portfolio, Scenarios
from agents.aggregator.services.heating_band.scenarios import Forecaster, reduced
from agents.forecasting.premiums import Regressed
from environment.clock import MarketDay
from environment.messages import HEATING, HOUSEHOLDS, BaselineReading, ControlSignal, Declaration, Enquiry, Offer
from environment.schema.settings import KeyedError, Settings, key
from environment.units import KWH_PER_MWH, ONE_H, Floats

LOOK_AHEAD_H = 24
REAL_TIME_HORIZON_H = 2
FORESIGHT_NOTICE = "The aggregator foresaw each coming hour's fixed load, which a real one cannot."
_NEGLIGIBLE_SHARE = 1e-7
_NOTICEABLE_EUR = 1e-6
_TOTALS = ("asked_kwh", "delivered_kwh", "days_on_load_fallback", "days_on_price_fallback")


class HeatingBandSettings(Settings):
    band_k: float = key(1.0, "How far each house may be moved from its own plan, either way.", "K", ge=0, le=10)
    day_ahead: Literal["flexible", "inflexible", "mean"] = key(
        "flexible", "What it buys: the stochastic optimum with the band, the same without it, or the mean load."
    )
    real_time: bool = key(True, "Whether it bids for balancing and steers the houses each hour.")
    drawn_scenarios: int = key(1000, "Scenarios of fixed load and regulating prices drawn each day.", ge=1, le=5000)
    scenarios: int = key(300, "How many of them are kept. Solving time grows faster than this.", ge=1, le=5000)
    history_days: int = key(90, "The regressions are fitted on at most so many days.", "days", ge=14, le=730)
    price_model: Regressed = key(
        "premium_by_hour",
        "What the scenarios of regulating prices regress: the premium over spot, ranked within its hour of the day, "
        "or as in the paper the price itself, which regulates nearly every hour.",
    )
    imbalance_spread: float = key(
        0.001, "In the programmes, imbalance is dearer by this share of the price's magnitude.", "share", gt=0, le=1
    )
    load_foresight: bool = key(False, "Whether it sees the coming hour's fixed load. Results say so when it is on.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.scenarios > self.drawn_scenarios:
            raise KeyedError("scenarios", f"only {self.drawn_scenarios} are drawn. Lower it, or raise drawn_scenarios.")
        if self.day_ahead == "flexible" and not self.real_time:
            raise KeyedError(
                "real_time", 'the purchase counts on steering. Switch it on, or set day_ahead = "inflexible" or "mean".'
            )
        return self


@dataclass(frozen=True)
class DayPlan:
    """By the hours of one market day."""

    purchase_kw: Floats
    expected_kw: Floats
    """The mean forecast of the whole load."""
    standard_fixed_kw: Floats


class HeatingBand(Service, name="heating_band"):
    """Trades a band around each heated house's own plan, day-ahead under uncertainty and then hour by hour."""

    settings_class = HeatingBandSettings
    hourly_only = True
    works_alone = "its programme plans the supplier's whole position, and takes all other load as fixed"
    settings: HeatingBandSettings

    @classmethod
    def obstacle(cls, aggregator: Desk) -> str | None:
        reason = 'an independent aggregator buys no energy for its members. Set aggregator.role = "retailer"'
        return None if aggregator.is_supplier else reason

    def __init__(self, aggregator: Desk, settings: HeatingBandSettings) -> None:
        super().__init__(aggregator, settings)
        self.forecaster = Forecaster(self.model, settings.history_days, settings.price_model)
        self.plans: dict[int, DayPlan] = {}
        """By the day's number. A plan that is already here at the gate is used as it is."""
        self.adjustment_kw = 0.0
        """The change of heating that it wants in this hour for its own balance."""
        self._totals = dict.fromkeys(_TOTALS, 0.0)
        self._extra_cost_eur = np.zeros(len(aggregator.contracts.fixed))
        """What each household has paid for heating beyond what it would have without steering."""
        self.model.reporters["heating_band"] = self._summary
        self.model.post.listen(aggregator.name, BaselineReading, self._take_reading)
        self._now: Portfolio | None = None
        self.model.post.listen(aggregator.name, Declaration, self._take_declaration)
        self.model.hourly.declare("band_forecast_kwh", "band_adjustment_kwh", "band_signal")
        if settings.load_foresight:
            self.model.note_once(FORESIGHT_NOTICE)
        if aggregator.market_rules.settlement != "two_price" and settings.day_ahead != "mean":
            self.model.note_once(
                "Under one price, heating_band bets on the direction of regulation: it buys the least or the most "
                'that its members can take. Set day_ahead = "mean" to see the worth of the band alone.'
            )

    def buy_day_ahead(self, day: MarketDay, forecast_mwh: Floats) -> Floats:
        hours = len(day) + LOOK_AHEAD_H
        if day.number in self.plans:
            self.forecaster.fit(day, self.plans[day.number].standard_fixed_kw)
        elif portfolio := self._ask(day.start, hours, self.forecaster.spot_errors_eur_per_mwh(day, hours)):
            self.plans[day.number] = self._plan(day, portfolio)
        else:
            self.model.note_once("heating_band found no enrolled heating, and bought the supplier's usual forecast.")
            return forecast_mwh
        for name, source in (("load", self.forecaster.load), ("price", self.forecaster.premiums)):
            if source.fell_back:
                self._totals[f"days_on_{name}_fallback"] += 1
                self.model.note_once(
                    f"On some days heating_band could not fit its {name} model, and used the fallback."
                )
        return self.plans[day.number].purchase_kw * ONE_H / KWH_PER_MWH

    def _plan(self, day: MarketDay, portfolio: Portfolio) -> DayPlan:
        settings, heating, hours = self.settings, portfolio.load, len(day)
        standard_kw = self._declared_kw - portfolio.total(lambda offer: offer.bounds.declared_kw)
        self.forecaster.fit(day, standard_kw)
        drawn = self.forecaster.for_day(day, hours + LOOK_AHEAD_H, settings.drawn_scenarios, "bidding")
        purchase_kw = expected_kw = drawn.fixed_kw.mean(axis=0) + heating.planned_kw
        if settings.day_ahead != "mean":
            # What the members can physically take: under one price nothing else bounds the purchase.
            most_mw, export_mw = self.model.positions.limits_mw(self.aggregator.name)
            limits_kw = [drawn.fixed_kw.min(axis=0), drawn.fixed_kw.max(axis=0) + heating.max_kw]
            least_kw, most_kw = np.clip(limits_kw, -export_mw * KWH_PER_MWH, most_mw * KWH_PER_MWH)
            # Heating that answers other prices than the forecast is one more load that it cannot know.
            swings_kw = portfolio.total(lambda offer: offer.baseline_kw - offer.planned_kw)
            swings_kw = swings_kw[np.arange(settings.drawn_scenarios) % len(swings_kw)]
            scenarios = reduced(replace(drawn, fixed_kw=drawn.fixed_kw + swings_kw), settings.scenarios, hours)
            programme = self._programme(day.start, portfolio, scenarios, least_kw, most_kw)
            band_k = settings.band_k if settings.day_ahead == "flexible" else 0.0
            purchase_kw = replace(programme, band_k=band_k).solve().purchase_kw
        return DayPlan(purchase_kw[:hours], expected_kw[:hours], standard_kw)

    def bid(self, hour: int) -> None:
        self.adjustment_kw = 0.0
        self.aggregator.pool.lend(self.name, self.aggregator.pool.used_for(HEATING))
        hours = min(REAL_TIME_HORIZON_H, self.model.calendar.hours - hour)
        self._now = self._ask(hour, hours) if self.settings.real_time and self._todays_plan(hour) else None
        if not self._now:
            return
        scenarios = self.forecaster.for_now(hours, self._foreseen_fixed_kw(self._now))
        position_kw = np.array([self.aggregator.position_kw(hour + lead) for lead in range(hours)])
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
        small = real & (np.abs(bids_kw) < self.aggregator.minimum_bid_kw)
        if not small.any():
            return float(decision.adjustment_kw[0, 0]), bids_kw[real]
        self._notice_minimum_bid()
        still_open = np.array([programme.sells_up, programme.buys_down]) & ~small
        return self._decide(replace(programme, sells_up=bool(still_open[0]), buys_down=bool(still_open[1])))

    def control(self, hour: int) -> None:
        if not self._now:
            return
        change_kw, max_kw = self.adjustment_kw + self.aggregator.awarded_kw, float(self._now.load.max_kw[0])
        self.model.hourly.add("band_adjustment_kwh", self.adjustment_kw * ONE_H)
        if max_kw > 0 and abs(share := change_kw / max_kw) > _NEGLIGIBLE_SHARE:
            self._totals["asked_kwh"] += abs(change_kw) * ONE_H
            self.model.hourly.add("band_signal", share)
            for offer in self._now.offers:
                total_kw = offer.planned_kw[0] + share * offer.bounds.most_kw
                self.model.post.send(ControlSignal(offer.recipient, offer.sender, offer.rows, total_kw[None]))

    def review(self, hour: int) -> None:
        pool, supplier = self.aggregator.pool, self.aggregator.supplier
        assert supplier
        heating_kw = float((pool.planned_kw + pool.delivered_kw)[pool.lent].sum())
        self.forecaster.load.record(hour, supplier.load_mwh * KWH_PER_MWH / ONE_H - heating_kw)
        if plan := self._todays_plan(hour):
            expected_kw = float(plan.expected_kw[hour - self.model.calendar.day_of(hour).start])
            self.model.hourly.add("band_forecast_kwh", expected_kw * ONE_H)
            if self._now:
                self._book(self._now, heating_kw, expected_kw)

    def _book(self, now: Portfolio, heating_kw: float, expected_kw: float) -> None:
        """The gain is over having bought the mean forecast and left the houses alone. Merit is the kWh moved."""
        aggregator, pool, hour = self.aggregator, self.aggregator.pool, self.model.now
        spot, mwh_per_kw = self.model.prices.spot(hour, 1), ONE_H / KWH_PER_MWH
        extra_mwh = (heating_kw - now.total(lambda offer: offer.baseline_kw).item()) * mwh_per_kw
        margin = (now.retail_eur_per_mwh(aggregator.contracts, spot) - spot).item()
        bought_kw = aggregator.position_kw(hour) - aggregator.awarded_kw - expected_kw
        aggregator.count_trade(bought_kw * mwh_per_kw, margin * extra_mwh)
        aggregator.claim.unplanned_mwh += extra_mwh - float(pool.delivered_kw.sum()) * mwh_per_kw
        moved_kwh = np.abs(pool.delivered_kw) * ONE_H
        aggregator.book.earn(0.0, pool.households, moved_kwh)
        self._totals["delivered_kwh"] += float(moved_kwh.sum())

    def _ask(self, start: int, hours: int, spot_errors_eur_per_mwh: Floats | None = None) -> Portfolio | None:
        """None if no member has heating."""
        name, band_k = self.aggregator.name, self.settings.band_k
        request = Enquiry(name, HEATING, start, hours, band_k, spot_errors_eur_per_mwh)
        offers = self.model.post.ask(request, Offer)
        return Portfolio(offers) if offers else None

    def _take_reading(self, reading: BaselineReading) -> None:
        self._extra_cost_eur[reading.households] += reading.cost_eur

    def _summary(self) -> dict[str, float]:
        loss_eur = self._extra_cost_eur - self.aggregator.book.bonus_eur
        return self._totals | {
            "reckoned_gain_eur": self.aggregator.book.gain_eur,
            "houses_worse_off": float((loss_eur > _NOTICEABLE_EUR).sum()),
            "largest_loss_eur": float(loss_eur.max(initial=0.0)),
        }

    def _programme(
        self, start: int, portfolio: Portfolio, scenarios: Scenarios, least_kw: Floats, most_kw: Floats
    ) -> BandProgramme:
        heating, settings = portfolio.load, self.settings
        spot = self.model.prices.spot(start, len(least_kw))
        widest_bid_kw = np.minimum(2 * settings.band_k * heating.kw_per_k, heating.max_kw).max()
        if not (admitted := bool(widest_bid_kw >= self.aggregator.minimum_bid_kw)) and settings.real_time:
            self._notice_minimum_bid()
        return BandProgramme(
            scenarios,
            heating,
            settings.band_k,
            spot_eur_per_mwh=spot,
            retail_eur_per_mwh=portfolio.retail_eur_per_mwh(self.aggregator.contracts, spot),
            least_purchase_kw=least_kw,
            most_purchase_kw=most_kw,
            settlement=self.aggregator.market_rules.settlement,
            spread=settings.imbalance_spread,
            sells_up=admitted,
            buys_down=admitted,
        )

    def _foreseen_fixed_kw(self, now: Portfolio) -> float | None:
        if not self.settings.load_foresight:
            return None
        request = Enquiry(self.aggregator.name, HOUSEHOLDS, self.model.now, hours=1)
        (homes,) = self.model.post.ask(request, Offer)
        return float(homes.planned_kw.sum() - now.load.planned_kw[0])

    def _todays_plan(self, hour: int) -> DayPlan | None:
        return self.plans.get(int(self.model.calendar.market_day[hour]))

    def _take_declaration(self, declaration: Declaration) -> None:
        self._declared_kw = declaration.energy_kwh / ONE_H

    def _notice_minimum_bid(self) -> None:
        self.model.note_once("heating_band left out bids that were smaller than markets.balancing.minimum_bid_mw.")
