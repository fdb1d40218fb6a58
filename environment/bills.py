"""What a home pays: its supplier's price, the network tariff, and the state's taxes less its support."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from environment.clock import Calendar, MarketDay
from environment.compiled import compiled_method
from environment.forecasts import PriceBoard
from environment.ledger import STATE, Ledger
from environment.messages import HOUSEHOLDS, Bill
from environment.model import World
from environment.rules.tariffs import PeakFee, TariffSettings
from environment.rules.taxes import TaxSettings
from environment.schema.errors import InputError
from environment.streams import Draws
from environment.units import HORIZON_H, HOURS_A_YEAR, KWH_PER_MWH, ONE_H, Bools, Floats, Ints, ratio

NO_FEE_KW = 1e6
"""Stands for no limit. Infinity would not survive the planners' arithmetic."""
_AIM_SHARE = 0.95
"""A home aims this far up its step, since loads that it cannot foresee come on top."""
_REPEATED_SHARE = 0.8
"""Under 1, so that one unlucky day does not make a home give up its step."""
_DAYS_A_YEAR = 365


@dataclass(frozen=True)
class Contracts:
    """The retail terms of all households, known to them and to their suppliers. Prices are rows by steps."""

    fixed: Bools
    norgespris: Bools
    fixed_price_eur_per_mwh: Floats
    margin_eur_per_mwh: Floats
    export_fee_eur_per_mwh: Floats
    groups: list[str]
    group: Ints
    """Each household's place in `groups`."""
    lots: Draws
    """For drawing lots among households, so that adding a group changes nobody else's."""
    hourly_mean: Bools | None = None
    """Who is billed at each hour's mean spot price. None if that makes no difference to anyone."""

    def kinds(self, rows: Ints) -> NDArray[np.str_]:
        """The rows' contracts, as a scenario names them."""
        return np.select([self.fixed[rows], self.norgespris[rows]], ["fixed", "norgespris"], "spot")

    def billed_spot(self, rows: Ints, prices: PriceBoard, start: int, hours: float) -> Floats:
        """The spot prices that the rows' bills go by: by step, or rows by steps."""
        spot = prices.spot(start, hours)
        if self.hourly_mean is None:
            return spot
        return np.where(self.hourly_mean[rows, None], prices.hourly_spot(start, hours), spot)

    def energy_eur_per_mwh(self, rows: Ints, spot: Floats) -> Floats:
        """The supplier's price, before the network tariff and taxes."""
        fixed = self.fixed[rows]
        price = spot + self.margin_eur_per_mwh[rows, None]
        if np.count_nonzero(fixed):
            price[fixed] = self.fixed_price_eur_per_mwh[rows[fixed], None]
        return price

    def export_eur_per_mwh(self, rows: Ints, spot: Floats) -> Floats:
        return np.asarray(spot - self.export_fee_eur_per_mwh[rows, None])


class ChargedPeaks:
    """The month's highest hours as a `PeakFee` counts them, and the level up to which more import adds no fee.

    A record is the highest weighted import of a day or of an hour, whichever the fee takes its hours from.
    """

    def __init__(self, calendar: Calendar, meters: int, fee: PeakFee, tariff: TariffSettings) -> None:
        self._calendar, self.fee = calendar, fee
        self._weight = fee.weight(tariff.with_own_days(calendar)) * tariff.holds(calendar)
        self._unit = calendar.lived_day if fee.one_a_day else np.arange(len(calendar.times)) // calendar.steps_an_hour
        self._closed_kw = np.zeros((meters, fee.highest))
        """The highest records of the days or hours that have ended, highest first."""
        self._open_kw, self._hour_kwh = np.zeros(meters), np.zeros(meters)
        self._counted: set[int] = set()
        self._two_kw = np.zeros((meters, 2))
        """The two highest, from which sample weeks tell their month's."""
        self._tops_kw = np.array([*fee.steps_kw, NO_FEE_KW, NO_FEE_KW])
        self._rises_eur = np.append(np.diff(fee.steps_eur), 0.0)

    def add(self, step: int, imported_kwh: Floats) -> None:
        self._hour_kwh += imported_kwh
        if self._weight[step]:
            self._counted.add(int(self._unit[step]))
            np.maximum(self._open_kw, self._hour_kwh / ONE_H * self._weight[step], out=self._open_kw)
        if self._calendar.steps_left_in_hour(step) == 1:
            self._hour_kwh[:] = 0.0
        if self._unit[step + 1] != self._unit[step]:
            if self._calendar.weight > 1:
                self._two_kw = self._highest_two_kw()
            self._closed_kw, self._open_kw = self._records_kw(slice(None)), np.zeros(len(self._open_kw))

    def close_month(self, step: int) -> Floats:
        """Each meter's fee for a whole month. A month with fewer records than the fee takes has the mean of those."""
        mean_kw = self._records_kw(slice(None)).sum(axis=1) / max(min(len(self._counted), self.fee.highest), 1)
        if (seen := self._calendar.seen_share[step]) < 1:
            mean_kw = self._of_whole_month_kw(seen)
        self._closed_kw[:], self._open_kw[:], self._two_kw[:], self._counted = 0.0, 0.0, 0.0, set()
        if self.fee.eur_per_kw is None:
            return np.array(self.fee.steps_eur)[self._step_of(mean_kw)]
        return np.asarray(mean_kw * self.fee.eur_per_kw)

    def _highest_two_kw(self) -> Floats:
        return -np.sort(-np.column_stack([self._two_kw, self._open_kw]), axis=1)[:, :2]

    def _of_whole_month_kw(self, seen: float) -> Floats:
        """A month has higher peaks than a part of it. Their tail is taken as Gumbel's, scaled by the two highest."""
        count = max(round(self.fee.highest * seen), 1)
        rise = -np.log(seen) - (1 / np.arange(count + 1, self.fee.highest + 1)).sum()
        return np.asarray(
            self._records_kw(slice(None))[:, :count].mean(axis=1) - rise * np.diff(self._highest_two_kw())[:, 0]
        )

    def free_kw(self, rows: Ints, now: int, steps: int, steps_up: int = 0) -> Floats:
        """Rows by steps: the import that adds no fee, or that would keep them so many of its steps higher.

        The rest of the hour under way may use what its first steps left.
        """
        calendar, ahead = self._calendar, slice(now, now + steps)
        level_kw, months = self._level_kw(rows, steps_up)[:, None], calendar.month[ahead]
        level_kw = np.where(
            self._unit[ahead] == self._unit[now], np.maximum(level_kw, self._open_kw[rows, None]), level_kw
        )
        fresh_kw = self._tops_kw[steps_up] * _AIM_SHARE if self.fee.steps_eur else 0.0
        free_kw = ratio(np.where(months == months[0], level_kw, fresh_kw), self._weight[ahead], NO_FEE_KW)
        left = calendar.steps_left_in_hour(now)
        free_kw[:, :left] = ((free_kw[:, 0] * ONE_H - self._hour_kwh[rows]) / (left * calendar.step_h))[:, None]
        return free_kw

    def eur_per_kw(self, rows: Ints) -> Floats | float:
        """What a kW above that costs. The next step's whole rise is laid on the first kW."""
        if self.fee.eur_per_kw is None:
            return np.asarray(self._rises_eur[self._expected_step(rows)])
        return self.fee.eur_per_kw

    def _records_kw(self, rows: Ints | slice) -> Floats:
        records_kw = np.column_stack([self._closed_kw[rows], self._open_kw[rows]])
        return -np.sort(-records_kw, axis=1)[:, :-1]

    def _lowest_closed_kw(self, rows: Ints) -> Floats:
        """Early in a month, what is still missing among the records is expected to be like the lowest so far."""
        closed_kw = self._closed_kw[rows]
        return np.asarray(np.where(closed_kw > 0, closed_kw, closed_kw[:, :1]).min(axis=1))

    def _step_of(self, mean_kw: Floats) -> Ints:
        return np.searchsorted(self.fee.steps_kw, mean_kw + (1e-6 if self.fee.on_edge == "higher" else -1e-6)).astype(
            np.int64
        )

    def _expected_step(self, rows: Ints) -> Ints:
        lowest_kw = self._lowest_closed_kw(rows)
        repeated_kw = _REPEATED_SHARE * np.where(lowest_kw > 0, lowest_kw, self._open_kw[rows])
        return self._step_of(np.maximum(self._records_kw(rows), repeated_kw[:, None]).mean(axis=1))

    def _level_kw(self, rows: Ints, steps_up: int) -> Floats:
        """The most that every later record of the month can be."""
        records_kw = self._records_kw(rows)
        if not self.fee.steps_eur:
            return np.maximum(records_kw[:, -1], self._lowest_closed_kw(rows))
        count, top_kw = self.fee.highest, self._tops_kw[self._expected_step(rows) + steps_up]
        kept_kw = records_kw.cumsum(axis=1) - records_kw
        return np.asarray(((count * top_kw[:, None] - kept_kw) / (count - np.arange(count))).min(axis=1) * _AIM_SHARE)


class Tariffs:
    """The homes' network tariffs, with the peaks that they charge for. The DSO bills by it, and homes plan by it."""

    def __init__(self, calendar: Calendar, tariffs: list[TariffSettings], of_home: Ints) -> None:
        """`of_home` is each home's place in `tariffs`, of which the first is the DSO's general one."""
        self._calendar, self.tariffs, self.of_home = calendar, tariffs, of_home
        self._fees = np.array([tariff.energy_fee_eur_per_mwh(calendar) for tariff in tariffs])
        self.stated_eur_per_mwh = self._fees[0].copy()
        """By step: the energy fee that the general tariff's keys give."""
        self._departure = np.zeros(calendar.steps_a_day)
        self.changes = 0
        """How often a published fee has not been the expected one."""
        self.month_peak_kw, self._hour_kwh = np.zeros((2, len(of_home)))
        """Each home's highest hourly import in this month. The hour under way counts with what it has imported."""
        self._peaks = [
            (index, ChargedPeaks(calendar, len(of_home), fee, tariff))
            for index, tariff in enumerate(tariffs)
            for fee in tariff.peak_fees
            if index in of_home
        ]
        self.has_peak_fee: Bools = np.isin(of_home, [index for index, _ in self._peaks])
        self.has_steps: Bools = np.isin(of_home, [index for index, own in self._peaks if own.fee.steps_eur])
        self._holds, self._step = np.array([tariff.holds(calendar) for tariff in tariffs]), 0

    def anew(self) -> Self:
        """A copy of these tariffs, with nothing metered."""
        return type(self)(self._calendar, self.tariffs, self.of_home)

    def of_kind(self, kind: str) -> Bools:
        """Which homes have such a tariff."""
        return np.array([tariff.kind == kind for tariff in self.tariffs])[self.of_home]

    def energy_eur_per_mwh(self, rows: Ints, start: int, steps: int) -> Floats:
        """Rows by steps, or one row for all."""
        fees = self._fees[:, start : start + steps]
        return fees if len(fees) == 1 else fees[self.of_home[rows]]

    def publish(self, day: MarketDay, fee_eur_per_mwh: Floats) -> None:
        """Set the general tariff's energy fee for a day. Later days are expected to depart from its keys alike."""
        calendar, later = self._calendar, slice(day.stop, self._calendar.after(day.stop, 3 * HORIZON_H))
        self._departure[calendar.local_step[day.steps]] = fee_eur_per_mwh - self.stated_eur_per_mwh[day.steps]
        self.changes += not np.array_equal(self._fees[0, day.steps], fee_eur_per_mwh)
        self._fees[0, day.steps] = fee_eur_per_mwh
        self._fees[0, later] = self.stated_eur_per_mwh[later] + self._departure[calendar.local_step[later]]

    def add(self, step: int, imported_kwh: Floats) -> None:
        self._hour_kwh += imported_kwh
        np.maximum(self.month_peak_kw, self._hour_kwh / ONE_H, out=self.month_peak_kw)
        if self._calendar.steps_left_in_hour(step) == 1:
            self._hour_kwh[:] = 0.0
        self._step = step
        for _, peaks in self._peaks:
            peaks.add(step, imported_kwh)

    def close_month(self) -> dict[str, Floats]:
        """Each home's fees for a whole month, by the items that some home pays."""
        fees_eur = {"fixed_tariff": np.array([tariff.fixed_eur_per_month for tariff in self.tariffs])[self.of_home]}
        fees_eur["peak_tariff"], self.month_peak_kw[:] = np.zeros(len(self.of_home)), 0.0
        for index, peaks in self._peaks:
            fees_eur["peak_tariff"] += peaks.close_month(self._step) * (self.of_home == index)
        holds = self._holds[self.of_home, self._step]
        return {item: fee_eur * holds for item, fee_eur in fees_eur.items() if (fee_eur * holds).any()}

    def free_kw(self, rows: Ints, now: int, steps: int, steps_up: int = 0) -> Floats:
        """Rows by steps: the import that adds no peak fee. See `ChargedPeaks.free_kw`."""
        free_kw = np.full((len(rows), steps), NO_FEE_KW)
        for index, peaks in self._peaks:
            own = self.of_home[rows] == index
            free_kw[own] = np.minimum(free_kw[own], peaks.free_kw(rows[own], now, steps, steps_up))
        return free_kw

    def peak_eur_per_kw(self, rows: Ints, now: int) -> Floats:
        """What a kW above that costs each, before VAT. Several fees are summed, as if it raised all of this month's."""
        fee_eur = np.zeros(len(rows))
        for index, peaks in self._peaks:
            own = self.of_home[rows] == index
            if not peaks.fee.months or self._calendar.month[now] in peaks.fee.months:
                fee_eur[own] += peaks.eur_per_kw(rows[own])
        return fee_eur


class Levies:
    """Yearly and monthly limits count what the run has seen of the calendar year or month.

    The import that pays the full tax in an electrically heated home is spread evenly over the year.
    """

    def __init__(self, model: World, taxes: TaxSettings, contracts: Contracts) -> None:
        self._model = model
        self._contracts = contracts
        self.norgespris = contracts.norgespris
        size = len(contracts.fixed)
        self.is_heated: Bools = np.zeros(size, bool)
        """Set by the electric heaters."""
        self.tax_eur_per_mwh = self._rule("electricity_tax_eur_per_mwh", given=taxes.electricity_eur_per_mwh)
        self.vat = self._rule("vat", given=taxes.vat)
        self._relief_eur_per_mwh = np.zeros(len(self.vat))
        if taxes.electricity_eur_per_mwh is None or model.rules.rules.is_own("heating_tax_eur_per_mwh"):
            self._relief_eur_per_mwh = np.maximum(
                self.tax_eur_per_mwh - self._rule("heating_tax_eur_per_mwh", np.inf), 0
            )
        self._credit_eur_per_mwh = self._rule("export_credit_eur_per_mwh")
        self._support_share = self._rule("support_share")
        self._has_relief, self._has_credit = bool(self._relief_eur_per_mwh.any()), bool(self._credit_eur_per_mwh.any())
        self._has_support = False
        if self._has_relief:
            self._fully_taxed_kwh_per_year = self._rule("heating_tax_above_kwh_per_year")
        if self._has_credit:
            self._credit_cap_kwh = self._rule("export_credit_cap_kwh_per_year", np.inf) / model.calendar.weight
        if self._support_share.any():
            self._read_support()
        if self.norgespris.any():
            self.read_norgespris()
        self._year_import_kwh, self._year_export_kwh, self._month_import_kwh = np.zeros((3, size))
        self._relieved_kwh, self._credited_kwh = np.zeros((2, size))
        self._allowance_kwh = 0.0
        self._month_spot: list[float] = []

    def _rule(self, name: str, absent: float = 0.0, given: float | None = None) -> Floats:
        return self._model.rules.by_step(name, given, absent, local=True)

    def _read_support(self) -> None:
        self._has_support = True
        self._support_above = self._rule("support_above_eur_per_mwh")
        self._by_hour = self._model.rules.by_step("support_by", absent="hour", local=True) == "hour"
        self._support_cap_kwh = self._rule("support_cap_kwh_per_month", np.inf) * self._model.calendar.seen_share
        self._owed_kwh = np.zeros((2, len(self.norgespris)))
        """The import that waits for the month's mean price, and the same times the state's share."""

    def read_norgespris(self) -> None:
        """Before any home has that contract. It is refused where the run has no such price."""
        self._norgespris_eur_per_mwh = self._rule("norgespris_eur_per_mwh", np.nan)
        missing = np.isnan(self._norgespris_eur_per_mwh[: self._model.calendar.steps])
        if missing.all():
            raise InputError(
                'contract = "norgespris" exists in Norway from 2025-10-01. Set rules_as_of to such a day, '
                "or give a price as rules.norgespris_eur_per_mwh."
            )
        if missing[self._model.now :].any():
            self._model.note_once("Until Norgespris begins, its homes have a spot contract with support.")
        if not self._has_support:
            self._read_support()

    def on_import_eur_per_mwh(self, rows: Ints, billed_spot: Floats) -> Floats:
        """The tax less any support, before VAT, for the coming steps' spot prices. By step, or rows by steps."""
        now, steps = self._model.now, billed_spot.shape[-1]
        levy = self.tax_eur_per_mwh[now : now + steps]
        if self._has_relief and np.count_nonzero(heated := self.is_heated[rows]):
            a_day_kwh = self._fully_taxed_kwh_per_year[now] / _DAYS_A_YEAR
            relieved = heated & (self._year_import_kwh[rows] + a_day_kwh >= self._allowance_kwh)
            levy = levy - relieved[:, None] * self._relief_eur_per_mwh[now : now + steps]
        if self._has_support:
            months = self._model.calendar.month[now : now + steps]
            within = (self._month_import_kwh[rows, None] < self._support_cap_kwh[now]) | (months != months[0])
            levy = levy - within * self._support_eur_per_mwh(rows, billed_spot)
        return levy

    def on_export_eur_per_mwh(self, rows: Ints, steps: int, usual_kwh_per_year: Floats) -> Floats | float:
        """The credit, for homes whose imports can still be expected to match their exports by the year's end."""
        if not self._has_credit:
            return 0.0
        calendar, now = self._model.calendar, self._model.now
        left_h = min((_DAYS_A_YEAR + 1 - calendar.day_of_year[now]) * 24, calendar.hours - self._model.hour)
        most_kwh = self._year_import_kwh[rows] + usual_kwh_per_year[rows] * left_h / HOURS_A_YEAR
        within = self._year_export_kwh[rows] <= np.minimum(most_kwh, self._credit_cap_kwh[now])
        return np.asarray(within[:, None] * self._credit_eur_per_mwh[now : now + steps])

    def _support_eur_per_mwh(self, rows: Ints, billed_spot: Floats) -> Floats:
        """What is paid hour by hour. Support by the month's mean favours no hour."""
        now, steps = self._model.now, billed_spot.shape[-1]
        ahead, spot = slice(now, now + steps), self._model.prices.hourly_spot(now, steps * self._model.step_h)
        support = self._support_share[ahead] * self._by_hour[ahead] * np.maximum(spot - self._support_above[ahead], 0.0)
        if not self.norgespris.any():
            return np.asarray(support)
        fixed = self._norgespris_eur_per_mwh[ahead]
        return np.where(self.norgespris[rows, None] & ~np.isnan(fixed), billed_spot - fixed, support)

    def bills(self, step: int, rows: Ints, load_kwh: Floats) -> Iterator[Bill]:
        """The step's tax, credit and support for all homes, whose `rows` these are. VAT is not among them."""
        calendar, imported = self._model.calendar, np.maximum(load_kwh, 0.0)
        self._year_import_kwh += imported
        tax_eur = imported * (self.tax_eur_per_mwh[step] / KWH_PER_MWH)
        if self._has_relief:
            tax_eur -= self._newly_relieved_kwh(step) * (self._relief_eur_per_mwh[step] / KWH_PER_MWH)
        yield Bill(STATE, HOUSEHOLDS, "electricity_tax", rows, imported, tax_eur)
        if self._has_credit:
            yield self._export_credit(step, rows, np.maximum(-load_kwh, 0.0))
        if self._has_support:
            yield from self._support(step, rows, imported)
        if calendar.closes_month(step):
            self._month_import_kwh[:], self._month_spot = 0.0, []
            if calendar.month[step] == 12 or step == calendar.steps - 1:
                self._close_year(step)

    def _newly_relieved_kwh(self, step: int) -> Floats:
        """Negative where a home falls back under its allowance, and pays the full tax on earlier import after all."""
        self._allowance_kwh += self._fully_taxed_kwh_per_year[step] * self._model.step_h / HOURS_A_YEAR
        before_kwh = self._relieved_kwh
        self._relieved_kwh = np.maximum(self._year_import_kwh - self._allowance_kwh, 0.0) * self.is_heated
        return np.asarray(self._relieved_kwh - before_kwh)

    def _export_credit(self, step: int, rows: Ints, exported: Floats) -> Bill:
        self._year_export_kwh += exported * bool(self._credit_eur_per_mwh[step])
        before_kwh, most_kwh = self._credited_kwh, np.minimum(self._year_import_kwh, self._credit_cap_kwh[step])
        self._credited_kwh = np.minimum(self._year_export_kwh, most_kwh)
        new_kwh = (self._credited_kwh - before_kwh) * bool(self._credit_eur_per_mwh[step])
        credit_eur = new_kwh * self._credit_eur_per_mwh[step] / KWH_PER_MWH
        return Bill(STATE, HOUSEHOLDS, "export_credit", rows, new_kwh, credit_eur, credit=True)

    def _support(self, step: int, rows: Ints, imported: Floats) -> Iterator[Bill]:
        """The state pays the VAT on its part too."""
        model, cap_kwh = self._model, self._support_cap_kwh[step]
        covered_kwh = np.clip(cap_kwh - self._month_import_kwh, 0.0, imported)
        self._month_import_kwh += imported
        self._month_spot.append(model.prices.spot_at(step))
        rate = self._support_eur_per_mwh(rows, self._contracts.billed_spot(rows, model.prices, step, model.step_h))[
            ..., 0
        ]
        fixed = self.norgespris & (self.norgespris.any() and not np.isnan(self._norgespris_eur_per_mwh[step]))
        kwh, eur = covered_kwh * ~fixed * (rate > 0), covered_kwh * ~fixed * rate
        if not self._by_hour[step]:
            self._owed_kwh += np.outer([1.0, self._support_share[step]], covered_kwh * ~fixed)
        if model.calendar.closes_month(step):
            above = max(float(np.mean(self._month_spot)) - self._support_above[step], 0.0)
            kwh, eur = kwh + self._owed_kwh[0] * bool(above), eur + self._owed_kwh[1] * above
            self._owed_kwh[:] = 0.0
        with_vat = (1 + self.vat[step]) / KWH_PER_MWH
        if eur.any():
            yield Bill(STATE, HOUSEHOLDS, "electricity_support", rows, kwh, eur * with_vat, credit=True)
        if fixed.any():
            kwh = covered_kwh * fixed
            yield Bill(STATE, HOUSEHOLDS, "norgespris", rows, kwh, kwh * rate * with_vat, credit=True)

    def _close_year(self, step: int) -> None:
        if (self._year_export_kwh > self._year_import_kwh + 1e-6).any():
            self._model.note_once(
                "Some homes exported more than they imported, and got no tax credit for that part. "
                "Only the imports of the run count, and not those of the rest of the year."
            )
        if step < self._model.calendar.steps - 1:
            self._year_import_kwh[:] = self._year_export_kwh[:] = self._relieved_kwh[:] = self._credited_kwh[:] = 0.0
            self._allowance_kwh = 0.0


class Payments:
    """`group` gives each of the `rows` its place in `accounts`."""

    def __init__(self, ledger: Ledger, accounts: list[str], rows: Ints, group: Ints) -> None:
        self._ledger, self._accounts, self.rows, self._group = ledger, accounts, rows, group
        self.total_eur = np.zeros(len(rows))
        self.by_item_eur: dict[str, Floats] = {}
        """What each has paid so far; negative where it was paid."""
        self._taxable_eur = np.zeros(len(rows))
        for account in (*accounts, STATE):
            ledger.open(account)

    def pay(self, bill: Bill) -> None:
        """Or receive it, if it is a credit."""
        if bill.item not in self.by_item_eur:
            self.by_item_eur[bill.item] = np.zeros(len(self.rows))
        sign, is_taxed = -1.0 if bill.credit else 1.0, not bill.credit and bill.item != "vat"
        figures = bill.rows, bill.energy_kwh, bill.amount_eur, self.by_item_eur[bill.item]
        energies, amounts = self._enter(*figures, sign, is_taxed, len(self._accounts)).tolist()
        for account, energy_kwh, amount_eur in zip(self._accounts, energies, amounts, strict=True):
            payer, payee = (bill.sender, account) if bill.credit else (account, bill.sender)
            self._ledger.enter(payer, payee, bill.item, energy_kwh, amount_eur)

    @compiled_method
    def _enter(
        self,
        rows: Ints,
        energy_kwh: Floats,
        amount_eur: Floats,
        item_eur: Floats,
        sign: float,
        is_taxed: bool,
        groups: int,
    ) -> Floats:
        """Returns each group's energy, and its amount."""
        sums = np.zeros((2, groups))
        for place, row in enumerate(rows):
            item_eur[row] += sign * amount_eur[place]
            self.total_eur[row] += sign * amount_eur[place]
            self._taxable_eur[row] += is_taxed * amount_eur[place]
            sums[0, self._group[row]] += energy_kwh[place]
            sums[1, self._group[row]] += amount_eur[place]
        return sums

    def pay_vat(self, rate: float) -> None:
        """On all that was paid since the last time. Credits bear none."""
        self.pay(Bill(STATE, HOUSEHOLDS, "vat", self.rows, np.zeros(len(self.rows)), self._taxable_eur * rate))
        self._taxable_eur[:] = 0.0
