"""The balancing market: bids for regulation, cleared against the step's historical need."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from environment.markets.market import MinimumBid, ObligedBid, OrderBook, Outside
from environment.messages import Bid
from environment.model import World
from environment.rules.book import InForce
from environment.rules.regulation import SettlementRule, balancing_lead, premium_eur_per_mwh
from environment.rules.settings import Ruled
from environment.schema.settings import key
from environment.units import Floats

BALANCING = "balancing"


class BalancingSettings(Ruled):
    ruled: ClassVar[dict[str, str]] = {"settlement": "settlement", "minimum_bid_mw": "balancing_minimum_bid_mw"}

    settlement: SettlementRule = key("one_price", "How imbalances are priced.")
    minimum_bid_mw: float = key(1.0, "Smaller orders are turned away.", "MW", ge=0)
    slope_eur_per_mwh_per_mw: float = key(
        0.0, "Fall of the premium for each MW that the model supplies. At 0 it takes prices.", "EUR/MWh per MW", ge=0
    )
    max_activation_mw: float | None = key(
        None, "Most that the TSO takes from the model, if that is under its need.", "MW", ge=0
    )
    price_tolerance_eur_per_mwh: float = key(
        0.5, "A regulating price this close to spot means no regulation.", "EUR/MWh", ge=0
    )


@dataclass(frozen=True)
class Activation:
    premium_eur_per_mwh: float
    """Regulating price less spot."""
    purchases_mwh: dict[str, float]
    """By party: positive for down-regulation, negative for up-regulation."""


class BalancingMarket:
    """An order to sell is up-regulation, and an order to buy is down-regulation."""

    def __init__(self, model: World, settings: BalancingSettings) -> None:
        self.model = model
        self.settings = settings
        self.in_force = InForce(model.rules, settings)
        self._book = OrderBook(model, BALANCING)
        self._closed: deque[Sequence[Bid]] = deque([()] * balancing_lead(model.calendar))
        """The bids whose gate has passed, for the coming steps."""
        self._minimum = MinimumBid(model, BALANCING, settings.minimum_bid_mw)
        self._needs_mw: dict[str, Floats] = {}
        spot, up, down = (model.data[name].values for name in ("spot_price", "up_price", "down_price"))
        self._historical_premium = premium_eur_per_mwh(spot, up, down, settings.price_tolerance_eur_per_mwh)

    def activate(self, step: int) -> Activation:
        """Close the gate, and take this step's bids in merit order wherever they beat the rest of the system's."""
        self._closed.append(self._book.waiting)
        self._book.exchange(self._closed.popleft())
        step_h, self._minimum.minimum_mw = self.model.step_h, self.in_force.at(step).minimum_bid_mw
        premium, slope = float(self._historical_premium[step]), self.settings.slope_eur_per_mwh_per_mw
        spot = self.model.prices.spot_at(step)
        need = math.inf if self.settings.max_activation_mw is None else self.settings.max_activation_mw
        if premium and self._book.waiting:
            need = min(need, float(self._need_mw("up_volume" if premium > 0 else "down_volume")[step]))
        if slope > 0:
            need = min(need, abs(premium) / slope)  # by then the price is back at spot
        outside = Outside(
            spot + premium, slope / step_h, *(need * step_h if sign * premium > 0 else 0.0 for sign in (-1, 1))
        )

        bids = sorted(self._book.waiting, key=lambda bid: bid.sender)
        obliged = np.repeat([isinstance(bid, ObligedBid) for bid in bids], [len(bid.hours) for bid in bids])

        def admit(volume_mwh: Floats) -> Floats:
            is_wanted = (obliged | self._minimum.admits(np.abs(volume_mwh) / step_h)) & (volume_mwh * premium < 0)
            return np.where(is_wanted, volume_mwh, 0.0)

        for bid in (bid for bid in bids if not isinstance(bid, ObligedBid)):
            self._minimum.count(bid.sender, np.abs(bid.volume_mwh) / step_h)
        bounds = (min(spot, spot + premium), max(spot, spot + premium))
        prices, purchases = self._book.clear(step, [outside], admit, bounds)
        return Activation(float(prices[0]) - spot, {party: float(volume[0]) for party, volume in purchases.items()})

    def _need_mw(self, name: str) -> Floats:
        """What the TSO activated one way, by step, at the scale of the homes simulated. Without a file it is drawn."""
        if name not in self._needs_mw:
            data, need_mw = self.model.data, np.full(self.model.calendar.steps, np.inf)
            if (is_limited := self.model.rules.have_size() | (name in data.given)).any():
                need_mw[is_limited] = data.published_or(name, lambda: data[name].values)[is_limited]
            self._needs_mw[name] = need_mw / self.model.rules.scale
        return self._needs_mw[name]

    def imbalance_premium(self, step: int, premium: float) -> float:
        """Imbalance price less spot: the regulating premium, or a file's own, moved as far as the model moved that."""
        data = self.model.data
        if "imbalance_price" not in data.given:
            return premium
        published = data["imbalance_price"].values[step] - data["spot_price"].values[step]
        return float(published + premium - self._historical_premium[step])
