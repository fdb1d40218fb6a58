"""Storage orders in the day-ahead auction: the auction itself picks the hours in which a store buys and sells.

It picks those that make the day cheapest for all bidders together. That is what many small stores would do if
each knew the resulting prices, so they compete their own spread away and never overshoot it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import block_diag, bmat, csr_array, eye_array

from environment.markets.auction import Outside
from environment.messaging.messages import Message
from environment.units import STEP_H, Floats

_PIECES = 40
"""A sloping supply curve is taken in this many steps each way, the shortest near zero."""
_FAR_EUR_PER_MWH = 1e4


@dataclass(frozen=True, eq=False)
class StorageBid(Message):
    """A store for the next market day. It is answered by a `StorageAward`."""

    power_mw: float
    capacity_mwh: float
    content_mwh: float
    """At the start of the day."""
    efficiency: float
    """Each way."""
    charge_cost_eur_per_mwh: float
    """Wear and fees, beside the price."""
    discharge_cost_eur_per_mwh: float
    end_value_eur_per_mwh: float
    """Of the content that is left after the day."""


def residual_supply(volume_mwh: Floats, limit: Floats, outside: Outside, reach_mwh: float) -> tuple[Floats, Floats]:
    """What one more buyer meets in an hour with these orders, up to `reach_mwh` either way.

    Returns the edges of steps in its purchase, and each step's mean clearing price.
    """
    levels = np.unique(np.concatenate([limit, outside.corners(), [-_FAR_EUR_PER_MWH, _FAR_EUR_PER_MWH]]))
    leaving_mwh = np.bincount(np.searchsorted(levels, limit), np.abs(volume_mwh), len(levels))
    demand_mwh = volume_mwh[volume_mwh > 0].sum() - np.cumsum(leaving_mwh)
    least, most = outside.sale_range_mwh(levels)
    supply_mwh = np.column_stack([least - demand_mwh - leaving_mwh, most - demand_mwh]).ravel()
    supply_mwh = np.maximum.accumulate(np.nan_to_num(supply_mwh, posinf=1e12, neginf=-1e12))
    grid = np.linspace(-1, 1, 2 * _PIECES + 1)
    ends = np.clip(supply_mwh[0], -reach_mwh, 0.0), np.clip(supply_mwh[-1], 0.0, reach_mwh)
    edges = np.unique(np.clip(np.concatenate([supply_mwh, reach_mwh * grid * np.abs(grid)]), *ends))
    return edges, np.interp((edges[:-1] + edges[1:]) / 2, supply_mwh, np.repeat(levels, 2))


def schedules_mwh(stores: list[StorageBid], supply: list[tuple[Floats, Floats]]) -> Floats:
    """Stores by hours: the net purchases, given each hour's `residual_supply`."""
    hours = len(supply)
    same, last = eye_array(hours), np.arange(hours) == hours - 1
    # The variables are each store's charge, discharge and content, and then how much of each step is bought.
    costs, tops, starts, contents = [], [], [], []
    for store in stores:
        costs += [np.repeat([store.charge_cost_eur_per_mwh, store.discharge_cost_eur_per_mwh], hours)]
        costs += [-store.end_value_eur_per_mwh * last]
        tops += [np.repeat([store.power_mw * STEP_H, store.power_mw * STEP_H, store.capacity_mwh], hours)]
        starts += [store.content_mwh * last[::-1]]
        contents += [bmat([[-store.efficiency * same, same / store.efficiency, same - eye_array(hours, k=-1)]])]
    purchases = bmat([[same, -same, csr_array((hours, hours))] * len(stores)])
    steps: Any = block_diag([-np.ones((1, len(prices))) for _, prices in supply])
    blocks: Any = [[block_diag(contents), None], [purchases, steps]]
    balances: Any = bmat(blocks)
    top = np.concatenate([*tops, *(np.diff(edges) for edges, _ in supply)])
    solution = linprog(
        np.concatenate([*costs, *(prices for _, prices in supply)]),
        A_eq=balances,
        b_eq=np.concatenate([*starts, [edges[0] for edges, _ in supply]]),
        bounds=[(0.0, most) for most in top.tolist()],
        options={"presolve": False},
    )
    if solution.x is None or not solution.success:
        raise ArithmeticError(f"The storage orders could not be cleared: {solution.message}")
    flows = solution.x[: 3 * hours * len(stores)].reshape(len(stores), 3, hours)
    return np.array([_one_way_mwh(store, own[0] - own[1]) for store, own in zip(stores, flows, strict=True)])


def _one_way_mwh(store: StorageBid, net_mwh: Floats) -> Floats:
    """Negative prices reward charging and discharging at once. Without that waste, the store is full sooner."""
    content_mwh = store.content_mwh
    for hour, wanted_mwh in enumerate(net_mwh):
        net_mwh[hour] = min(wanted_mwh, max(store.capacity_mwh - content_mwh, 0.0) / store.efficiency)
        content_mwh += net_mwh[hour] * (store.efficiency if wanted_mwh > 0 else 1 / store.efficiency)
    return net_mwh
