"""What every agent that sets quantities has in common."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from agents.strategic.settings import Role
from environment.markets.day_ahead import PRICE_CAP_EUR_PER_MWH, PRICE_FLOOR_EUR_PER_MWH
from environment.markets.intraday import INTRADAY
from environment.markets.market import TrialAward, TrialBid
from environment.messages import Bid, Message
from environment.model import Actor
from environment.units import Floats, Ints


@dataclass(frozen=True, eq=False)
class Session(Message):
    """Opens the trial auctions for a period, with the prices before any strategic sale."""

    hours: Ints
    price_eur_per_mwh: Floats
    slope_eur_per_mwh2: Floats
    fee_eur_per_mwh: float


@dataclass(frozen=True, eq=False)
class PriceImpact(Message):
    """Tells a leader how far each hour's price (rows) falls for a MWh sold in each, once the followers answer."""

    eur_per_mwh2: Floats


@dataclass(frozen=True, eq=False)
class Review(Message):
    """A settled period's prices and the cooperative's sales (None if there is none), to reconsider by."""

    price_eur_per_mwh: Floats
    cooperative_mwh: Floats | None


class Player(Actor):
    """Knows its own costs, the last trial's prices and its impact on them; nothing of the others."""

    role: ClassVar[Role]

    def take_seat(self) -> None:
        self.sale_mwh = np.zeros(0)
        """What it bids to sell in each hour of the period; a purchase is negative."""
        self.model.post.listen(self.name, Session, self.open)
        self.model.post.listen(self.name, TrialAward, self.see_trial)
        self.model.post.listen(self.name, PriceImpact, self._take_impact)
        self.model.post.listen(self.name, Review, self.review)

    @property
    def bids_to(self) -> str | None:
        """Where its quantities go; None while it sets none."""
        return INTRADAY

    def open(self, session: Session) -> None:
        """It starts from its sales of the last period."""
        self.session = session
        if len(self.sale_mwh) != len(session.hours) or not self.bids_to:
            self.sale_mwh = np.zeros(len(session.hours))
        self.price_eur_per_mwh = session.price_eur_per_mwh
        self.impact = np.diag(session.slope_eur_per_mwh2)

    def best_response(self) -> Floats:
        """The sales that would earn it the most if the others of its rank kept theirs."""
        raise NotImplementedError

    def review(self, review: Review) -> None:
        """Reconsider how it takes part."""

    def bid(self, firm: bool) -> None:
        """Its quantities, at any price."""
        limits = np.where(self.sale_mwh < 0, PRICE_CAP_EUR_PER_MWH, PRICE_FLOOR_EUR_PER_MWH)
        kind = Bid if firm else TrialBid
        self.model.post.send(kind(self.name, self.bids_to or "", self.session.hours, -self.sale_mwh, limits))

    def see_trial(self, award: TrialAward) -> None:
        self.price_eur_per_mwh = award.price_eur_per_mwh

    def price_without_own_sales(self) -> Floats:
        return np.asarray(self.price_eur_per_mwh + self.impact @ self.sale_mwh)

    def hourly_demand(self) -> list[tuple[float, float]]:
        """For each hour alone, the net price of its first MWh and its slope. Sales in other hours stay as they are."""
        own = self.impact.diagonal()
        marginal = self.price_eur_per_mwh - self.sale_mwh @ self.impact + 2 * own * self.sale_mwh
        return list(zip((marginal - self.session.fee_eur_per_mwh).tolist(), own.tolist(), strict=True))

    def _take_impact(self, impact: PriceImpact) -> None:
        self.impact = impact.eur_per_mwh2
