"""What the state takes from a home's electricity, and what it gives."""

from collections.abc import Iterator

import numpy as np

from agents.protocols.addresses import HOUSEHOLDS
from agents.protocols.contracts import Contracts
from environment.accounts.ledger import STATE
from environment.messaging.messages import Bill
from environment.model import World
from environment.rules.taxes import TaxSettings
from environment.schema.errors import InputError
from environment.units import HOURS_A_YEAR, KWH_PER_MWH, Bools, Floats, Ints

_DAYS_A_YEAR = 365


class Levies:
    """Yearly and monthly limits count what the run has seen of the calendar year or month.

    The import that pays the full tax in an electrically heated home is spread evenly over the year.
    """

    def __init__(self, model: World, taxes: TaxSettings, contracts: Contracts, norgespris: Bools) -> None:
        self._model, self._contracts, self.norgespris, size = model, contracts, norgespris, len(norgespris)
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
        self._has_support = bool(self._support_share.any() or norgespris.any())
        if self._has_relief:
            self._fully_taxed_kwh_per_year = self._rule("heating_tax_above_kwh_per_year")
        if self._has_credit:
            self._credit_cap_kwh = self._rule("export_credit_cap_kwh_per_year", np.inf)
        if self._has_support:
            self._read_support()
        self._year_import_kwh, self._year_export_kwh, self._month_import_kwh = np.zeros((3, size))
        self._relieved_kwh, self._credited_kwh = np.zeros((2, size))
        self._allowance_kwh = 0.0
        self._month_spot: list[float] = []

    def _rule(self, name: str, absent: float = 0.0, given: float | None = None) -> Floats:
        return self._model.rules.by_step(name, given, absent, local=True)

    def _read_support(self) -> None:
        self._support_above = self._rule("support_above_eur_per_mwh")
        self._by_hour = self._model.rules.by_step("support_by", absent="hour", local=True) == "hour"
        self._support_cap_kwh = self._rule("support_cap_kwh_per_month", np.inf)
        self._owed_kwh = np.zeros((2, len(self.norgespris)))
        """The import that waits for the month's mean price, and the same times the state's share."""
        if self.norgespris.any():
            self._norgespris_eur_per_mwh = self._rule("norgespris_eur_per_mwh", np.nan)
            missing = np.isnan(self._norgespris_eur_per_mwh[: self._model.calendar.steps])
            if missing.all():
                raise InputError(
                    'contract = "norgespris" exists in Norway from 2025-10-01. Set rules_as_of to such a day, '
                    "or give a price as rules.norgespris_eur_per_mwh."
                )
            if missing.any():
                self._model.notices.append("Until Norgespris begins, its homes have a spot contract with support.")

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
