"""The aggregator's accounts: what its services earn, what it pays its members, and its costs as a firm."""

from typing import Literal

import numpy as np

from agents.aggregator.other_customers import OtherCustomersSettings
from agents.aggregator.pool import Pool
from environment.ledger import REST_OF_SYSTEM
from environment.messages import ImbalanceStatement, Poll
from environment.model import Actor, World
from environment.schema.settings import Settings, key
from environment.units import HOURS_A_YEAR, Floats, Ints, ratio

_MEMORY = 0.7
"""The weight that earlier periods keep in its estimate of what a member earns it."""


class AggregatorTerms(Settings):
    """An aggregator's role, and its contracts."""

    role: Literal["retailer", "independent"] = key("retailer", "Whether it is also its members' supplier.")
    compensates_retailer: bool = key(
        True, "If independent: whether it pays the retailer spot for the energy that it moves."
    )
    bonus_share: float = key(
        0.5, "Share of its gain that it pays out to the households each month.", "share", ge=0, le=1
    )
    monthly_payment_eur: float = key(
        0.0, "What it pays each member for a month, whatever it earns.", "EUR", ge=0, le=1e6
    )
    revenue_share: float = key(
        0.0, "Share that it pays out of what steering earns before compensation and costs.", "share", ge=0, le=1
    )
    monthly_floor_eur: float = key(
        0.0, "The least that a member gets for a month from those two and the bonus together.", "EUR", ge=0, le=1e6
    )
    bonus_step: float = key(
        0.0,
        "With [enrolment]: how far it may move that share at a review, towards its best reply to its rivals.",
        "share",
        ge=0,
        le=1,
    )
    fixed_cost_eur_per_year: float = key(
        0.0, "What its business costs with any number of members.", "EUR", ge=0, le=1e12
    )
    contract_cost_eur_per_year: float = key(0.0, "What each member costs it.", "EUR", ge=0, le=1e6)
    max_loss_eur: float | None = key(
        None, "With [enrolment]: it closes at a review once it has lost more than this. Never if left out.", "EUR", ge=0
    )
    max_shift_cost_eur_per_mwh: float = key(
        100.0, "Planning devices offer what they can move at up to this cost.", "EUR/MWh", gt=0, le=5000
    )
    other_customers: OtherCustomersSettings = key(OtherCustomersSettings(), "")


class GainBook:
    """An agent cannot see the baseline run, so it compares each step with its devices' plans.

    Services enter their income, and their claims hold their trades. The book pays compensation, values the imbalance
    that steering caused or spared, and shares the rest as a bonus. No bonus is paid until gains have covered a loss.
    """

    def __init__(self, owner: Actor, households: int) -> None:
        self.gain_eur = 0.0
        """All that steering has earned so far, after compensation and before the bonus."""
        self.rebound_mwh = np.zeros(owner.model.calendar.horizon)
        """The extra load expected from earlier signals, from the step under way on."""
        self.bonus_eur = np.zeros(households)
        """What each household has been paid so far."""
        self.topped_up_eur = 0.0
        """What the floor has cost. No later bonus pays it back."""
        self.revenue_eur = 0.0
        """That gain before compensation, costs and the members' other pay."""
        self._owner, self._shared_eur, self._shared_revenue_eur = owner, 0.0, 0.0
        self._merit, self._owed_eur = np.zeros((2, households))

    def earn(self, amount_eur: float, households: Ints | None = None, merit: Floats | None = None) -> None:
        """Add to the gain. The next bonus is divided in proportion to the households' merit, in kWh or kW x h."""
        self.gain_eur += amount_eur
        self.revenue_eur += amount_eur
        if households is not None and merit is not None:
            np.add.at(self._merit, households, merit)

    def compensate(self, households: Ints, moved_kwh: Floats, owed_eur: Floats) -> None:
        """Pay households for energy that was moved, which is also their merit."""
        self._owner.pay_households("compensation", households, moved_kwh, owed_eur)
        self.gain_eur -= float(owed_eur.sum())
        self.earn(0.0, households, moved_kwh)

    def owe(self, households: Ints, cost_eur: Floats) -> None:
        """Note what steering has cost households, or saved them. `repay` settles it."""
        self._owed_eur[households] += cost_eur

    def repay(self) -> None:
        """Pay each household what it is owed. One that has saved keeps that, against its later costs."""
        owed = np.flatnonzero(self._owed_eur > 0)
        self.compensate(owed, np.zeros(len(owed)), self._owed_eur[owed])
        self._owed_eur[owed] = 0.0

    def imbalance_saving_eur(self, statement: ImbalanceStatement, spot: float, caused_mwh: float) -> float:
        """What the imbalance would have cost over spot had steering not added `caused_mwh`, less what it did."""
        if_short, if_long = statement.over_spot_eur_per_mwh(spot)
        unsteered_eur, actual_eur = (
            short_mwh * (if_short if short_mwh > 0 else if_long)
            for short_mwh in (statement.short_mwh - caused_mwh, statement.short_mwh)
        )
        return float(unsteered_eur - actual_eur)

    def settle(self, pool: Pool, statement: ImbalanceStatement, steered_mwh: float) -> None:
        """Value the step's claims: their trades, and what was steered and not traded. Then expect the rebound."""
        model = self._owner.model
        rebound_mwh = self.rebound_mwh[0] + pool.total("unplanned_mwh")
        caused_mwh = steered_mwh - pool.total("traded_mwh") + pool.bears_rebound * rebound_mwh
        spot = model.prices.spot_at(model.now)
        self.earn(pool.total("premium_eur") + self.imbalance_saving_eur(statement, spot, caused_mwh))
        self.rebound_mwh += pool.rebound_mwh(pool.delivered_kw * ~(pool.lent | pool.metered))
        for claim in pool.claims.values():
            if claim.recurring_kw is not None:
                self.rebound_mwh -= pool.rebound_mwh(claim.recurring_kw)
        self.rebound_mwh = np.concatenate([self.rebound_mwh[1:], [0.0]])

    def pay_members(self, terms: AggregatorTerms, bonus_share: float, months: Floats) -> None:
        """For so many months of membership. The bonus is a share of what the fixed and the revenue's part leave."""
        weights = ratio(self._merit, self._merit.sum())
        revenue_eur = max(self.revenue_eur - self._shared_revenue_eur, 0.0) * weights.any()
        self._shared_revenue_eur += revenue_eur
        paid = {
            "monthly_payment": terms.monthly_payment_eur * months,
            "revenue_share": terms.revenue_share * revenue_eur * weights,
        }
        self.gain_eur -= sum(float(each.sum()) for each in paid.values())
        unshared_eur = max(self.gain_eur - self._shared_eur, 0.0) * weights.any()
        self._shared_eur += unshared_eur
        paid["bonus"] = bonus_share * unshared_eur * weights
        paid["floor_top_up"] = np.maximum(terms.monthly_floor_eur * months - sum(paid.values()), 0.0)
        self.bonus_eur += paid["bonus"]
        self.topped_up_eur += float(paid["floor_top_up"].sum())
        if unshared_eur or terms.revenue_share * revenue_eur:
            self._merit[:] = 0.0
        for item, amount_eur in paid.items():
            rows = np.flatnonzero(amount_eur)
            self._owner.pay_households(item, rows, np.zeros(len(rows)), amount_eur[rows])


def best_bonus_share(poll: Poll, margin_eur_per_member: float, fixed_cost_eur: float, present: float) -> float:
    """The polled share with the highest profit, or of equally good ones the nearest. A loss is not shared."""
    gain_eur = margin_eur_per_member * poll.members - fixed_cost_eur
    profit_eur = gain_eur - poll.bonus_shares * np.maximum(gain_eur, 0.0)
    best = poll.bonus_shares[profit_eur >= profit_eur.max()]
    return float(best[np.argmin(np.abs(best - present))])


class Business:
    """Costs are taken from the gain before it is shared, so a pool too small to cover them pays no bonus."""

    def __init__(self, model: World, name: str, settings: AggregatorTerms, book: GainBook, is_idle: bool) -> None:
        self._model = model
        self._name = name
        self._settings = settings
        self._book = book
        self.bonus_share = settings.bonus_share
        self.open = not is_idle
        """An idle aggregator runs no business, so that its costs count against its gain over the baseline."""
        self.costs_eur = 0.0
        """Paid so far."""
        self.members = 0
        """In the last step."""
        self._open_h = self._member_h = 0.0
        self._gain_before_eur = 0.0
        self._recent = np.zeros(2)
        """Fading sums of the gain before costs, and of the members' years."""
        self._months = np.zeros(len(book.bonus_eur))
        """How long each household has been a member in this period."""
        self._is_published = False
        self._earlier_eur, self._has_closed = 0.0, False

    def go_on_from(self, last_year: "Business") -> None:
        """Take over its fortune, what it has learned, and any bonus share that it has found."""
        self._earlier_eur, self._has_closed = last_year._fortune_eur(), last_year._has_closed
        self._recent, self.open = last_year._recent, self.open and not self._has_closed
        self.bonus_share = last_year.bonus_share if self._settings.bonus_step else self.bonus_share

    def _fortune_eur(self) -> float:
        return self._earlier_eur + self.profit_eur * self._model.calendar.weight

    @property
    def bonus_eur(self) -> float:
        """Paid so far."""
        return float(self._book.bonus_eur.sum())

    @property
    def profit_eur(self) -> float:
        """By its own reckoning: what steering has earned, less compensation, costs and the bonus."""
        return self._book.gain_eur - self.bonus_eur - self._book.topped_up_eur

    def count_step(self, rows: Ints) -> None:
        """Of its members in the step."""
        self.members = members = len(rows)
        if self.open and (self._settings.monthly_payment_eur or self._settings.monthly_floor_eur):
            self._months[rows] += self._model.calendar.part_of_month[self._model.now]
        self._open_h += self.open * self._model.step_h
        self._member_h += members * self.open * self._model.step_h
        if self._is_published:
            self._model.hourly.add(f"{self._name}_members", members)
            self._model.hourly.add(f"{self._name}_bonus_share", self.bonus_share)

    def publish(self) -> None:
        """Add its own columns to the hourly table, and its own section to the summary."""
        self._is_published = True
        self._model.reporters[self._name] = self._report

    def close_accounts(self) -> None:
        """Repay the members, pay the period's costs, and then the bonus."""
        self._book.repay()
        member_years, book = self._member_h / HOURS_A_YEAR, self._book
        self._recent = _MEMORY * self._recent + (book.gain_eur - self._gain_before_eur, member_years)
        self._pay("fixed_cost", self._settings.fixed_cost_eur_per_year * self._open_h / HOURS_A_YEAR)
        self._pay("contract_cost", self._settings.contract_cost_eur_per_year * member_years)
        before_eur = book.gain_eur
        book.pay_members(self._settings, self.bonus_share, self._months)
        self._recent[0] += book.gain_eur - before_eur
        self._open_h, self._member_h, self._months[:], self._gain_before_eur = 0, 0, 0.0, book.gain_eur

    def _report(self) -> dict[str, float]:
        return {
            "members": self.members,
            "bonus_share": self.bonus_share,
            "bonus_eur": self.bonus_eur,
            "costs_eur": self.costs_eur,
            "reckoned_profit_eur": self.profit_eur,
        }

    def _pay(self, item: str, amount_eur: float) -> None:
        self._model.ledger.pay(self._name, REST_OF_SYSTEM, item, 0.0, amount_eur)
        self._book.gain_eur -= amount_eur
        self.costs_eur += amount_eur

    def answer_poll(self, poll: Poll) -> None:
        """Close if it has lost too much, or else move its bonus share towards the best."""
        settings, (gain_eur, member_years) = self._settings, self._recent
        if settings.max_loss_eur is not None and self._fortune_eur() < -settings.max_loss_eur:
            self.open, self._has_closed = False, True
            when = self._model.calendar.times[self._model.now]
            self._model.notices.append(f"{self._name} closed on {when:%Y-%m-%d}, {-self._fortune_eur():,.0f} EUR down.")
        elif member_years and (step := settings.bonus_step):
            margin_eur = gain_eur / member_years - settings.contract_cost_eur_per_year
            best = best_bonus_share(poll, margin_eur, settings.fixed_cost_eur_per_year, self.bonus_share)
            self.bonus_share = float(np.clip(best, self.bonus_share - step, self.bonus_share + step))
