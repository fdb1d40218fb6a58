"""The aggregator's side of the game: answer each notice with the shift that pays best."""

import numpy as np

from agents.aggregator.aggregator import Aggregator
from agents.aggregator.services.load_shifting.record import ShiftBook, Shifts, imbalance_cost_eur
from agents.aggregator.strategy import Strategy
from agents.forecasting.regulation import RegulationForecast, RegulationForecastSettings
from agents.protocols.envelopes import ScheduleNotice, ShiftAnswer, ShiftOffer, ShiftReading, compensation_factor
from environment.schema.settings import key
from environment.units import HORIZON_H, KWH_PER_MWH, STEP_H, Bools, Floats, Ints

_LEAST_SAVING_EUR = 1e-9


class LoadShiftingSettings(RegulationForecastSettings):
    hourly_offers: bool = key(
        True, "Whether devices that are not `scheduled` are shifted too, by their hourly offers. Slower."
    )


class LoadShifting(Strategy, name="load_shifting"):
    """Places no bids: the TSO's settlement of its imbalance pays for each shift."""

    settings_class = LoadShiftingSettings
    aggregator: Aggregator
    settings: LoadShiftingSettings

    def __init__(self, aggregator: Aggregator, settings: LoadShiftingSettings) -> None:
        super().__init__(aggregator, settings)
        model, homes, rules = self.model, aggregator.households, aggregator.market_rules
        self._tolerance, self._two_prices = rules.price_tolerance_eur_per_mwh, rules.settlement == "two_price"
        self._forecast = RegulationForecast(model, settings, self._tolerance)
        hours = len(model.calendar.times)
        self.book = ShiftBook(homes.cohort, [cohort.group for cohort in homes.cohorts], hours, self._two_prices)
        self._agreed_kwh = np.zeros(hours)
        error = 0.0 if settings.forecast == "perfect" else settings.imbalance_error
        self._imbalance_blur = 1 + model.streams.generator("forecast/own imbalance").uniform(-error, error, hours)
        self._looked_in_hour = -1
        self._unpaid: list[Shifts] = []
        self._hourly_shifts: dict[str, Floats] = {}
        if not settings.hourly_offers:
            homes.enrol(aggregator.members, aggregator.name, aggregator.supplier.name, None)
        if self._two_prices and not aggregator.other_customers.settings.households:
            model.notices.append(
                "Under two prices a shift can only cancel an imbalance, and load_shifting foresees none. "
                "Give it aggregator.other_customers, or use the strategy balancing."
            )
        model.post.listen(aggregator.name, ScheduleNotice, self._offer_shift)
        model.post.listen(aggregator.name, ShiftAnswer, self._take_answer)
        model.post.listen(aggregator.name, ShiftReading, self._take_reading)
        model.reporters["scheduled_shifts"] = self.book.figures

    def control(self, hour: int) -> None:
        """The same bargain with the devices that offer by the hour."""
        pool = self.aggregator.pool
        if not pool.size:
            return
        self._look_ahead()
        factor = self._hourly_factors()
        # An independent aggregator answers for the signalled hour only, and the retailer for the rebound.
        rebounds = self.aggregator.is_supplier
        for sign, offers in ((-1.0, pool.up), (1.0, pool.down)):
            free = np.flatnonzero((offers.power_kw > 0) & (pool.asked_kw == 0))
            power_kw = offers.power_kw[free]
            change_kwh = (np.eye(1, HORIZON_H) - rebounds * offers.rebound[free]) * (sign * power_kw * STEP_H)[:, None]
            cost_eur = power_kw * STEP_H * offers.cost_eur_per_mwh[free] * factor[free] / KWH_PER_MWH
            wanted = self._saving_eur(pool.households[free], change_kwh, cost_eur) > _LEAST_SAVING_EUR
            self._agreed_kwh[hour : hour + HORIZON_H] += change_kwh[wanted].sum(axis=0)
            self.aggregator.signal(np.bincount(free, sign * power_kw * wanted, pool.size).astype(np.float64))

    def agreed_change_kwh(self, hour: int) -> float:
        return float(self.book.change_kwh[:, hour].sum())

    def compensation_eur(self, moved: Ints) -> Floats:
        return super().compensation_eur(moved) * self._factors[moved]

    def review(self, hour: int) -> None:
        aggregator, pool = self.aggregator, self.aggregator.pool
        for offer in pool.offers:
            self._hourly_shifts[offer.sender][offer.households] += pool.delivered_kw[pool.fleets[offer.sender]] != 0
        if unpaid := self._unpaid:
            households = np.concatenate([shifts.households for shifts in unpaid])
            moved_kwh = np.concatenate([np.abs(shifts.change_kwh).sum(axis=1) / 2 for shifts in unpaid])
            owed_eur = np.concatenate([shifts.compensation_eur for shifts in unpaid])
            aggregator.pay_households("compensation", households, moved_kwh, owed_eur)
            aggregator.book.earn(-float(owed_eur.sum()), households, moved_kwh)
            self._unpaid = []
        self._look_ahead()
        expected_eur = imbalance_cost_eur(self._short_kwh[:1], self._outlook.premium_eur_per_mwh[:1], self._two_prices)
        spot = self.model.prices.spot_at(hour)
        self.book.note_settlement(hour, aggregator.statement, spot, self._tolerance, float(expected_eur[0]))

    def _look_ahead(self) -> None:
        """Make the hour's forecasts, once."""
        if (hour := self.model.hour) != self._looked_in_hour:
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

    def _offer_shift(self, notice: ScheduleNotice) -> None:
        """Compensation is linear in the schedule, so the best offer is the cheapest schedule at the joint price."""
        self._look_ahead()
        hour, hours = self.model.hour, notice.schedule_kw.shape[1]
        own_price = self._outlook.premium_eur_per_mwh[:hours] + self._spot_borne(notice.households, hours)
        schedule_kw = notice.jobs.cheapest_kw(
            own_price + notice.compensation_factor[:, None] * notice.price_eur_per_mwh
        )
        extra_eur = notice.extra_cost_eur(schedule_kw)
        compensation_eur = extra_eur * notice.compensation_factor
        # The contract ends with the run, and half a shift would be a gain out of nothing.
        in_contract: Bools = hour + notice.jobs.window_h <= self.model.calendar.hours
        change_kwh = (schedule_kw - notice.schedule_kw) * (STEP_H * in_contract[:, None])
        saving_eur = self._saving_eur(notice.households, change_kwh, compensation_eur)
        wanted = saving_eur > _LEAST_SAVING_EUR
        flexible_kwh = notice.schedule_kw.sum(axis=1) * STEP_H * in_contract
        self.book.note_notice(notice.households, flexible_kwh, wanted.astype(np.float64))
        if wanted.any():
            self._offered = notice.households, change_kwh, extra_eur, compensation_eur, saving_eur
            self.model.post.send(ShiftOffer(notice.recipient, notice.sender, wanted, schedule_kw, compensation_eur))

    def _take_answer(self, answer: ShiftAnswer) -> None:
        (households, change_kwh, *money_eur), hour = self._offered, self.model.hour
        accepted, hours = answer.accepted, change_kwh.shape[1]
        extra, compensation, saving = (amounts[accepted] for amounts in money_eur)
        direction = self._outlook.direction[:hours]
        shifts = Shifts(households[accepted], change_kwh[accepted], extra, compensation, saving, direction)
        self.book.note_shifts(hour, shifts)
        self._agreed_kwh[hour : hour + hours] += shifts.change_kwh.sum(axis=0)
        self._unpaid.append(shifts)

    def _take_reading(self, reading: ShiftReading) -> None:
        self.book.note_reading(self.model.hour, reading.households, reading.change_kwh)

    def _spot_borne(self, households: Ints, hours: int) -> Floats:
        """The spot price of extra load where nobody pays it back: on fixed contracts, or with no retailer to."""
        aggregator = self.aggregator
        if aggregator.is_supplier:
            borne = aggregator.contracts.fixed[households]
        else:
            borne = np.full(len(households), not aggregator.pays_for_energy)
        return np.asarray(borne[:, None] * (self.model.prices.spot(self.model.hour, hours) if borne.any() else 0.0))

    def _saving_eur(self, households: Ints, change_kwh: Floats, compensation_eur: Floats) -> Floats:
        """What it expects each change to save, after compensation."""
        hour, hours = self.model.hour, change_kwh.shape[1]
        premium = self._outlook.premium_eur_per_mwh[:hours]
        cost_eur = compensation_eur + (change_kwh * self._spot_borne(households, hours)).sum(axis=1) / KWH_PER_MWH
        saving_eur: Floats = -(change_kwh * premium).sum(axis=1) / KWH_PER_MWH - cost_eur
        if not self._two_prices:
            return saving_eur
        # The saving ends where the imbalance does: take the best first, for as long as the sum grows.
        order = np.argsort(-saving_eur, kind="stable")
        steps_kwh = np.vstack([self._short_kwh[:hours] + self._agreed_kwh[hour : hour + hours], change_kwh[order]])
        payment_eur = imbalance_cost_eur(steps_kwh.cumsum(axis=0), premium, True).sum(axis=1)
        added_eur = -np.diff(payment_eur) - cost_eur[order]
        saving_eur[order] = added_eur * np.logical_and.accumulate(added_eur > _LEAST_SAVING_EUR)
        return saving_eur

    def _hourly_factors(self) -> Floats:
        """A device that offers by the hour can be shifted in every hour of the run."""
        shifts = [
            self._hourly_shifts.setdefault(offer.sender, np.zeros(self.aggregator.households.size))[offer.households]
            for offer in self.aggregator.pool.offers
        ]
        self._factors = compensation_factor(np.concatenate(shifts) + 1, self.model.calendar.hours)
        return self._factors
