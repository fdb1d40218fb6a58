"""The contract for capacity, which is the same for reserve and for relief, and the reserve products' rules.

A buyer sends a `Tender`, gets `CapacityBid`s and answers with `CapacityAward`s. Before each step the seller tells its
`Availability`, and may get a `Call`. After the step it reports its `Delivery`, and gets a `Statement`.

Arrays of reserve are products by places by hours, in the order of `PRODUCTS`. A place is a battery or a whole pool.
Arrays of relief are steps by zones. Within a step, the axis of time is left out.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from environment.clock import DAILY_AT_CET, Clock, MarketDay
from environment.compiled import compiled_pass
from environment.data.dataset import Dataset
from environment.messages import Message, nothing
from environment.rules.settings import PRODUCTS
from environment.units import Bools, Floats, Ints

FCR_N, FCR_D, FCR_D_DOWN, MFRR_UP, MFRR_DOWN = range(len(PRODUCTS))
ACTS_UP, ACTS_DOWN = np.array([[1.0, 1.0, 0.0, 1.0, 0.0], [1.0, 0.0, 1.0, 0.0, 1.0]])
KEPT_UP, KEPT_DOWN, LASTING_UP, LASTING_DOWN, FULL_UP, FULL_DOWN = range(6)
"""The rows of `Products.needs`, each for one way: kW with the headroom, kWh of endurance, and kW at full activation."""


EVENING = "evening"
GATES = {"night": 0, "morning": 7, EVENING: 18}
"""Their hours in CET, on the day before delivery."""


def gate_under_way(clock: Clock) -> str:
    """In a phase of the tenders, bids or auctions for capacity: its gate."""
    return next(gate for gate, hour in GATES.items() if hour == DAILY_AT_CET[clock.phase])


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
        return np.array([[self.up, self.disturbance, 0.0, 0.0, 0.0], [self.down, 0.0, self.disturbance_down, 0.0, 0.0]])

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
        for share, power_kw in (spell for spell in spells if spell[0]):
            charge_kw += share * np.maximum(power_kw, 0.0)
            discharge_kw -= share * np.minimum(power_kw, 0.0)
        return charge_kw, discharge_kw


@compiled_pass
def fitted_kw(wanted_kw: Floats, room: Floats, needs: Floats) -> Floats:
    """As much of products by sellers as fits in limits by sellers, one product after the other."""
    held_kw, left = np.empty(wanted_kw.shape), room.copy()
    for product in range(len(wanted_kw)):
        for seller in range(wanted_kw.shape[1]):
            power_kw = wanted_kw[product, seller]
            for limit in range(len(room) if power_kw else 0):
                if needs[limit, product] > 0:
                    power_kw = min(power_kw, max(left[limit, seller], 0.0) / needs[limit, product])
            for limit in range(len(room) if power_kw else 0):
                left[limit, seller] -= needs[limit, product] * power_kw
            held_kw[product, seller] = power_kw
    return held_kw


@dataclass(frozen=True, eq=False)
class Tender(Message):
    """A call for capacity on the next market day: from the TSO, the DSO, or an aggregator to its batteries."""

    day: MarketDay
    rules: Products = field(default_factory=Products.none_bought)
    products: tuple[int, ...] = ()
    """The products that an aggregator wants bids for at this gate."""
    price_eur_per_mw: Sequence[Floats] | Floats = ()
    """By product and hour. The TSO gives up to a week of past prices, and an aggregator what it expects to gain."""
    wanted_kw: Floats = field(default_factory=nothing)
    """How much less load the DSO wants."""
    room_kw: Floats = field(default_factory=nothing)
    """The most load that its cable has room for."""
    is_option: bool = False
    """Whether the DSO calls only what it then needs."""
    is_pooled: bool = True
    """Whether the others will try to cover for a battery that falls short."""


@dataclass(frozen=True, eq=False)
class CapacityBid(Message):
    """Answers a tender. The minimum size applies to each element."""

    day: MarketDay
    capacity_kw: Floats
    price_eur_per_mw: Floats = field(default_factory=nothing)
    """Products by hours: what it asks of the TSO."""
    rows: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    energy_eur_per_mwh: float = 0.0
    """From batteries: which they are, and what activated energy costs their owners."""

    def award(self, capacity_kw: Floats, price_eur_per_mw: Floats | None = None) -> "CapacityAward":
        """The answer that buys so much of it."""
        price = self.price_eur_per_mw if price_eur_per_mw is None else price_eur_per_mw
        return CapacityAward(self.recipient, self.sender, self.day, capacity_kw, price, self.rows)


@dataclass(frozen=True, eq=False)
class CapacityAward(CapacityBid):
    """What was bought of a bid, and the price that it is paid."""


@dataclass(frozen=True, eq=False)
class Availability(Message):
    """Before the step: the capacity that a seller can deliver."""

    capacity_kw: Floats
    baseline_kw: Floats = field(default_factory=nothing)
    """For relief: what its devices would take had they never given any."""
    rebound_kw: Floats = field(default_factory=nothing)
    """What they plan to take on top of the baseline, and can wait with."""
    firm_kw: Floats = field(default_factory=nothing)
    """The rest of that rebound, which cannot wait."""


@dataclass(frozen=True, eq=False)
class Call(Message):
    """The change of load that the buyer wants in this step."""

    change_kw: Floats
    room_kw: Floats = field(default_factory=nothing)
    """For relief: the most that the seller's devices may take."""


@dataclass(frozen=True, eq=False)
class Delivery(Message):
    """After the step: the capacity that was held or given, and the energy by which the load fell and rose."""

    capacity_kw: Floats
    up_kwh: Floats
    down_kwh: Floats
    households: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    """From batteries: whose they are."""


@dataclass(frozen=True, eq=False)
class Statement(Message):
    """What the buyer has paid for the step. Each amount is positive when the seller gains."""

    needs_listener = False

    capacity_eur: float
    penalty_eur: float
    energy_eur: float

    @property
    def total_eur(self) -> float:
        return self.capacity_eur + self.penalty_eur + self.energy_eur
