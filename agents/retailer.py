"""A supplier: forecasts its customers' load, buys it day-ahead, bills them and carries the imbalance."""

from collections.abc import Callable

import numpy as np

from agents.protocols.membership import CustomerChange, SteeredEnergy
from environment.bills import Contracts
from environment.clock import MarketDay, Phase
from environment.forecasts import FadingProfile
from environment.markets.day_ahead import DAY_AHEAD, PRICE_CAP_EUR_PER_MWH, PRICE_FLOOR_EUR_PER_MWH
from environment.markets.intraday import IntradayMarket
from environment.messages import HOUSEHOLDS, TSO, Award, BalanceReport, Bid, Bill, Declaration, MeterReading
from environment.model import Actor, World
from environment.schema.settings import Settings, key
from environment.units import KWH_PER_MWH, Floats, ratio

_MEMORY_H = 24 * 28
_DOUBT_H = 12.0
"""The prior of no effect counts as this many hours."""
_NEARBY_H = 6
_SHAPE_FEATURES = 3
_LIMIT_STEPS = 5


class Regression:
    """Least squares that takes one observation at a time, forgets slowly, and starts from no effect."""

    def __init__(self, features: int, steps_an_hour: int = 1) -> None:
        self._memory, self._doubt = _MEMORY_H * steps_an_hour, _DOUBT_H * steps_an_hour
        self._squares, self._products, self._count = np.zeros((features, features)), np.zeros(features), 0.0

    def add(self, features: Floats, target: float) -> None:
        kept = 1 - 1 / self._memory
        self._squares = kept * self._squares + np.outer(features, features)
        self._products = kept * self._products + features * target
        self._count = kept * self._count + 1

    def weights(self) -> Floats:
        scale = np.diag(self._squares)
        prior = np.where(scale > 0, scale * self._doubt / max(self._count, 1.0), 1.0)
        return np.asarray(np.linalg.solve(self._squares + np.diag(prior), self._products))


def price_shape(spot: Floats, step_h: float = 1.0) -> Floats:
    """Steps by features: how dear each is, how near to the day's cheapest, and to the cheapest of its neighbours.

    Ranks matter beside levels, because devices crowd into the cheapest hours however small the difference.
    """
    hours = np.arange(len(spot)) * step_h
    cheaper = spot[None, :] < spot[:, None]
    nearby = np.abs(hours[None, :] - hours[:, None]) <= _NEARBY_H
    dearness = (spot - spot.mean()) / max(float(spot.std()), 1.0)
    cheaper_h, cheaper_nearby_h = cheaper.sum(axis=1) * step_h, (cheaper & nearby).sum(axis=1) * step_h
    return np.column_stack([dearness, np.exp(-cheaper_h / 3), np.exp(-cheaper_nearby_h)])


class SupplyForecast:
    """The standard profiles, corrected by their recent error at the same time of day.

    What that leaves may be explained by the day's price shape: the expected one day-ahead, the published one
    intraday. The intraday revision also uses the newest error, which is two hours older than the step traded.
    """

    def __init__(self, model: World, learning_rate: float, learns_price_response: bool) -> None:
        self.model = model
        features = _SHAPE_FEATURES if learns_price_response else 0
        steps, parts = model.calendar.steps, model.calendar.steps_an_hour
        self._profile_mwh = np.zeros(steps)
        self._expected_shape = np.zeros((steps, features))
        self._correction_mwh, self._usual_expected, self._usual_published = (
            FadingProfile(model.calendar.local_step, columns, learning_rate, 1 if learning_rate else np.inf)
            for columns in (1, features, features)
        )
        """The shapes are averaged as the correction is, since their usual effect is already in it."""
        self._day_ahead, self._intraday = Regression(features, parts), Regression(features + 1, parts)
        self._learns_prices = learns_price_response
        self._error_mwh = 0.0
        self._revised_from: dict[int, Floats] = {}

    def day_ahead_mwh(self, day: MarketDay, profile_mwh: Floats) -> Floats:
        """The forecast at the day-ahead gate, from the day's standard profile."""
        self._profile_mwh[day.steps] = profile_mwh
        forecast_mwh: Floats = profile_mwh + self._correction_mwh.usual(day.steps)[:, 0]
        if self._learns_prices:
            shape = self._expected_shape[day.steps] = self._shape_of(day)
            forecast_mwh += (shape - self._usual_expected.usual(day.steps)) @ self._day_ahead.weights()
        return forecast_mwh

    def revise_mwh(self, step: int) -> float:
        """The forecast at a step's intraday gate."""
        features = self._revised_from[step] = np.append(self._unusual_published(step), self._error_mwh)
        usual_mwh = self._profile_mwh[step] + self._correction_mwh.usual(step)[0]
        return float(usual_mwh + features @ self._intraday.weights())

    def learn(self, step: int, load_mwh: float) -> None:
        """Take in what the customers took in a step."""
        self._error_mwh = float(load_mwh - self._profile_mwh[step] - self._correction_mwh.usual(step)[0])
        self._correction_mwh.correct(step, self._error_mwh)
        if step in self._revised_from:
            self._intraday.add(self._revised_from.pop(step), self._error_mwh)
        if self._learns_prices:
            unusual = self._expected_shape[step] - self._usual_expected.usual(step)
            self._day_ahead.add(unusual, self._error_mwh)
            self._usual_expected.correct(step, unusual)
            self._usual_published.correct(step, self._unusual_published(step))

    def _unusual_published(self, step: int) -> Floats:
        if not self._learns_prices:
            return np.zeros(0)
        day = self.model.calendar.day_of(step)
        return np.asarray(self._shape_of(day)[step - day.start] - self._usual_published.usual(step))

    def _shape_of(self, day: MarketDay) -> Floats:
        return price_shape(self.model.prices.spot(day.start, day.length_h), self.model.step_h)


class RetailerSettings(Settings):
    """Holds for the retailer, and for the aggregator as a supplier."""

    learning_rate: float = key(
        0.2,
        "Weight of the newest day in the correction of the standard profiles. At 0 it never learns.",
        "share",
        ge=0,
        le=1,
    )
    learns_price_response: bool = key(
        False, "Whether its forecasts also learn how the load follows the shape of the day's spot prices."
    )
    price_limited_share: float = key(
        0.0, "Share of each hour's day-ahead purchase that has a price limit.", "share", ge=0, le=1
    )
    price_limit_margin_eur_per_mwh: float = key(
        50.0, "The limits rise in five equal steps to this much above the expected spot price.", "EUR/MWh", ge=0
    )
    intraday: bool = key(True, "Whether it corrects its forecast on the intraday market, if that is on.")


class Retailer(Actor):
    """Buys what `SupplyForecast` expects, and with an intraday market trades the revision at the gate."""

    def __init__(
        self,
        model: World,
        name: str,
        contracts: Contracts,
        settings: RetailerSettings,
        purchase: Callable[[MarketDay, Floats], Floats] | None = None,
    ) -> None:
        """`purchase` turns a day's forecast into the MWh to bid for; without it, the forecast is bid."""
        super().__init__(model, name)
        self.contracts = contracts
        self.settings = settings
        self.forecast_mwh = np.zeros(model.calendar.steps)
        self.load_mwh = 0.0
        """What its customers took in the last step."""
        self.bids_intraday = True
        """A strategy that puts `intraday_need_mwh` into a bid of its own switches this off."""
        self._purchase = purchase
        self._forecast = SupplyForecast(model, settings.learning_rate, settings.learns_price_response)
        self._unfilled_mwh = np.zeros(model.calendar.steps)
        self._unsteered_mwh = 0.0
        self._size = np.ones(model.calendar.steps)
        """Its customers over their first number. It learns for that number, so that the lessons outlast a change."""
        self._first_customers = 0
        self._change_step = -1
        model.positions.set_limits(name, 0.0, 0.0)
        model.post.listen(name, CustomerChange, self._take_change)
        model.post.listen(name, Declaration, self._take_declaration)
        model.post.listen(name, MeterReading, self._take_reading)
        model.post.listen(name, SteeredEnergy, self._learn_without)
        model.post.listen(name, Award, self._take_award)
        model.clock.every_step(Phase.HABITS, name, self._change_limits)
        model.clock.every_day(Phase.DAY_AHEAD_BIDS, name, self._bid)
        model.clock.every_step(Phase.SETTLEMENT, name, self._bill)
        model.clock.every_step(Phase.TAXES, name, self._learn)

    def join_intraday(self, market: IntradayMarket) -> None:
        """Correct its purchases in this intraday market from now on."""
        self.intraday = market
        self.model.clock.every_step(Phase.INTRADAY_BIDS, self.name, self._bid_intraday)

    def intraday_need_mwh(self, step: int) -> float:
        """At a step's intraday gate: the change in its forecast, and what it failed to buy day-ahead.

        A strategy that bought more or less than the forecast meant to, so that is left as it is.
        """
        if not self.settings.intraday:
            return 0.0
        revised_mwh = self._size[step] * self._forecast.revise_mwh(step)
        return float(revised_mwh - (self.forecast_mwh[step] - self._unfilled_mwh[step]))

    def _bid_intraday(self, now: int) -> None:
        step = self.intraday.closing_step
        if self.bids_intraday and step is not None and (need_mwh := self.intraday_need_mwh(step)):
            limit = self.intraday.correction_limit(step, need_mwh)
            self.intraday.bid(self.name, step, np.array([need_mwh]), np.array([limit]))

    def _take_change(self, change: CustomerChange) -> None:
        self._first_customers = self._first_customers or change.before or change.after
        self._size[change.from_step :] = change.after / self._first_customers
        self._change_step = change.from_step

    def _take_declaration(self, declaration: Declaration) -> None:
        self._declared = declaration
        positions, limits_mw = self.model.positions, self._declared_limits_mw()
        if self._change_step > self.model.now:  # until midnight it trades for both the old customers and the new
            limits_mw = np.maximum(limits_mw, positions.limits_mw(self.name))
        positions.set_limits(self.name, *limits_mw.tolist())

    def _change_limits(self, step: int) -> None:
        if step == self._change_step:
            self.model.positions.set_limits(self.name, *self._declared_limits_mw().tolist())

    def _declared_limits_mw(self) -> Floats:
        return np.asarray(np.array([self._declared.max_import_kw, self._declared.max_export_kw]) / KWH_PER_MWH)

    def _bid(self, day: MarketDay) -> None:
        size = self._size[day.steps]
        volume = size * self._forecast.day_ahead_mwh(day, ratio(self._declared.energy_kwh / KWH_PER_MWH, size))
        self.forecast_mwh[day.steps] = volume
        if self._purchase:
            volume = self._purchase(day, volume)
        self._unfilled_mwh[day.steps] = volume
        volumes, limits = self._demand_curve(day, volume)
        hours = self.model.calendar.hours_at(np.resize(np.arange(day.start, day.stop), len(volumes)))
        self.model.post.send(Bid(self.name, DAY_AHEAD, hours, volumes, limits))

    def _demand_curve(self, day: MarketDay, volume_mwh: Floats) -> tuple[Floats, Floats]:
        """Orders for all the day's steps at any price, and then again for each part of the limited share."""
        any_price = np.where(volume_mwh > 0, PRICE_CAP_EUR_PER_MWH, PRICE_FLOOR_EUR_PER_MWH)
        if not self.settings.price_limited_share:
            return volume_mwh, any_price
        limited_mwh = self.settings.price_limited_share * np.maximum(volume_mwh, 0.0)
        margins = np.linspace(0, self.settings.price_limit_margin_eur_per_mwh, _LIMIT_STEPS + 1)[1:, None]
        limits = np.minimum(self.model.prices.spot(day.start, day.length_h) + margins, PRICE_CAP_EUR_PER_MWH)
        steps_mwh = np.tile(limited_mwh / _LIMIT_STEPS, _LIMIT_STEPS)
        return np.concatenate([volume_mwh - limited_mwh, steps_mwh]), np.concatenate([any_price, limits.ravel()])

    def _take_award(self, award: Award) -> None:
        if award.sender == DAY_AHEAD:
            np.subtract.at(self._unfilled_mwh, self.model.calendar.steps_at(award.hours), award.volume_mwh)

    def _take_reading(self, reading: MeterReading) -> None:
        if reading.sender != HOUSEHOLDS:
            return
        self._reading = reading
        self.load_mwh = float(reading.energy_kwh.sum()) / KWH_PER_MWH
        gross_mwh = float(np.abs(reading.energy_kwh).sum()) / KWH_PER_MWH
        self.model.post.send(BalanceReport(self.name, TSO, self.name, self.load_mwh, gross_mwh))
        self._unsteered_mwh = self.load_mwh

    def _learn_without(self, steered: SteeredEnergy) -> None:
        self._unsteered_mwh -= steered.energy_mwh

    def _learn(self, step: int) -> None:
        if size := float(self._size[step]):
            self._forecast.learn(step, self._unsteered_mwh / size)

    def _bill(self, step: int) -> None:
        rows, energy_kwh = self._reading.rows, self._reading.energy_kwh
        if not len(rows):
            return
        prices, step_h = self.model.prices, self.model.step_h
        spot = self.contracts.billed_spot(rows, prices, step, step_h)
        imported = np.maximum(energy_kwh, 0.0)
        owed_eur = imported * self.contracts.energy_eur_per_mwh(rows, spot)[:, 0] / KWH_PER_MWH
        self.model.post.send(Bill(self.name, HOUSEHOLDS, "energy", rows, imported, owed_eur))
        if (exporting := energy_kwh < 0).any():
            rows, exported = rows[exporting], -energy_kwh[exporting]
            spot = self.contracts.billed_spot(rows, prices, step, step_h)
            earned_eur = exported * self.contracts.export_eur_per_mwh(rows, spot)[:, 0] / KWH_PER_MWH
            self.model.post.send(Bill(self.name, HOUSEHOLDS, "export", rows, exported, earned_eur, credit=True))
