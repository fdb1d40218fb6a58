"""The reserve products: which way each acts, when it is sold, and what a seller must keep free for it.

The first axis of an array by product follows `PRODUCTS`.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from environment.clock import Order, Phase
from environment.data.dataset import Dataset
from environment.rules.settings import PRODUCTS
from environment.units import Bools, Floats

FCR_N, FCR_D, FCR_D_DOWN, MFRR_UP, MFRR_DOWN = range(len(PRODUCTS))
ACTS_UP, ACTS_DOWN = np.array([[1.0, 1.0, 0.0, 1.0, 0.0], [1.0, 0.0, 1.0, 0.0, 1.0]])
KEPT_UP, KEPT_DOWN, LASTING_UP, LASTING_DOWN, FULL_UP, FULL_DOWN = range(6)
"""The rows of `Products.needs`, each for one way: kW with the headroom, kWh of endurance, and kW at full activation."""


@dataclass(frozen=True)
class Gate:
    """When the stages of one auction come."""

    call: tuple[Phase, Order]
    schedule: tuple[Phase, Order]
    bid: tuple[Phase, Order]
    results: Phase


def _early(bids: Phase, results: Phase) -> Gate:
    return Gate((bids, Order.EARLY), (bids, Order.NORMAL), (bids, Order.LATE), results)


EVENING = "evening"
GATES = {
    "night": _early(Phase.NIGHT_RESERVE_BIDS, Phase.NIGHT_RESERVE_RESULTS),
    "morning": _early(Phase.MORNING_RESERVE_BIDS, Phase.MORNING_RESERVE_RESULTS),
    EVENING: Gate(
        (Phase.SCHEDULES, Order.NORMAL),
        (Phase.SCHEDULES, Order.LATE),
        (Phase.RESERVE_BIDS, Order.NORMAL),
        Phase.RESERVE_RESULTS,
    ),
}
"""In the order of the day before delivery."""


@dataclass(frozen=True)
class Products:
    """Their rules on one day. A product that nobody has asked for counts as not bought."""

    bought: Bools
    minimum_mw: Floats
    pay_as_bid: Bools
    gate: tuple[str, ...]
    needs: Floats
    """What one kW takes of a seller: 6 rows by products."""
    checked_at_start: Bools
    energy_paid: Bools

    @classmethod
    def of(cls, rules: list[dict[str, Any]]) -> "Products":
        """From each product's `ProductRules`, as values by name."""

        def each(name: str, otherwise: object) -> Any:
            return np.array([own.get(name, otherwise) for own in rules])

        own, opposite, endurance_h = each("own_power", 1.0), each("opposite_power", 0.0), each("endurance_h", 1.0)
        kept = [np.where(acts, own, opposite) for acts in (ACTS_UP, ACTS_DOWN)]
        return cls(
            each("bought", False),
            each("minimum_bid_mw", 0.0),
            each("pricing", "") == "pay_as_bid",
            tuple(each("gate", EVENING).tolist()),
            np.array([*kept, ACTS_UP * endurance_h, ACTS_DOWN * endurance_h, ACTS_UP, ACTS_DOWN]),
            each("endurance_checked", "") == "at_start",
            each("energy_paid", True),
        )

    @classmethod
    def none_bought(cls) -> "Products":
        """What a seller knows before it has heard from the market."""
        return cls.of([{}] * len(PRODUCTS))

    @property
    def fcr_d_endurance_h(self) -> float:
        return float(self.needs[LASTING_UP, FCR_D])


def by_product(values: Floats) -> Floats:
    """An array that has the first few products only, with zeros for the others."""
    return np.concatenate([values, np.zeros((len(PRODUCTS) - len(values), *np.shape(values)[1:]))])


@dataclass(frozen=True)
class ActivationShares:
    """A step's mean activation, as shares of the capacity held."""

    up: float
    down: float
    disturbance: float
    disturbance_down: float = 0.0

    @classmethod
    def of(
        cls, data: Dataset, step: int, fcr_d_endurance_h: float, step_h: float = 1.0, with_fcr_d_down: bool = False
    ) -> Self:
        """FCR-D stops at its endurance, and acts only while FCR-N is fully activated the same way."""

        def share(name: str, most: float = 1.0) -> float:
            return min(max(float(data[f"{name}_activation"].values[step]), 0.0), most, 1.0)

        disturbance = share("fcr_d", fcr_d_endurance_h / step_h)
        up = max(share("fcr_n_up"), disturbance)
        high = share("fcr_d_down", min(fcr_d_endurance_h / step_h, 1 - up)) if with_fcr_d_down else 0.0
        return cls(up, max(share("fcr_n_down", 1 - up), high), disturbance, high)

    def by_product(self) -> Floats:
        """Up and down, by products."""
        ways = [self.up, self.disturbance], [self.down, 0.0, self.disturbance_down]
        return np.array([by_product(np.array(shares)) for shares in ways])

    def flows_kw(
        self, own_kw: Floats, fcr_n_kw: Floats, fcr_d_kw: Floats, fcr_d_down_kw: Floats | float = 0.0
    ) -> tuple[Floats, Floats]:
        """Mean charging and discharging power at the terminals.

        Partial activation is taken as full activation for that share of the step. That is exact for the net
        energy, and for a battery otherwise at rest; beside own power it overstates losses and wear a little.
        """
        spells = (
            (self.disturbance, own_kw - fcr_n_kw - fcr_d_kw),
            (self.up - self.disturbance, own_kw - fcr_n_kw),
            (self.disturbance_down, own_kw + fcr_n_kw + fcr_d_down_kw),
            (self.down - self.disturbance_down, own_kw + fcr_n_kw),
            (1 - self.up - self.down, own_kw),
        )
        charge_kw, discharge_kw = np.zeros(len(own_kw)), np.zeros(len(own_kw))
        for share, power_kw in spells:
            charge_kw += share * np.maximum(power_kw, 0.0)
            discharge_kw -= share * np.minimum(power_kw, 0.0)
        return charge_kw, discharge_kw
