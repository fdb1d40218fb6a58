"""The one cost curve that devices plan on: what more power adds to a home's bill, given the rest of its load.

A device pays the export price up to its home's surplus, then the import price, and the peak fee on top of that above
the peak that is paid for. It stops at the main fuse. A surplus beyond the limit on export is free.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from environment.compiled import also_compiled, compiled, compiled_pass
from environment.units import Floats, ratio

_BEYOND_THE_FUSE_EUR_PER_MWH = 1e9
TERMS = np.dtype(
    [
        ("import_eur_per_mwh", np.float64),
        ("export_eur_per_mwh", np.float64),
        ("other_kw", np.float64),  # the net load that the rest of the home is expected to have, without a battery
        ("paid_peak_kw", np.float64),  # the import that adds no peak fee, such as the month's highest so far
        ("fuse_kw", np.float64),
        ("peak_eur_per_mwh", np.float64),  # the fee for a kW, as a price on one hour's energy
        ("export_kw", np.float64),  # the most that the home may export, or will
    ]
)
Prices = NDArray[Any]
"""Devices by steps from the coming one. Each element has the fields of `TERMS`."""


@also_compiled
def tier(terms: Any, power_kw: float) -> tuple[float, float]:
    """The price of taking more than this power in a step, and the power up to which that price holds."""
    surplus_kw, room_kw = -terms.other_kw, terms.paid_peak_kw - terms.other_kw
    price, until_kw = terms.import_eur_per_mwh, np.inf
    if power_kw < surplus_kw:
        spilt_kw = surplus_kw - terms.export_kw
        price, until_kw = (0.0, spilt_kw) if power_kw < spilt_kw else (terms.export_eur_per_mwh, surplus_kw)
    return (price, min(until_kw, room_kw)) if power_kw < room_kw else (price + terms.peak_eur_per_mwh, until_kw)


@also_compiled
def fuse_room_kw(terms: Any) -> Any:
    return np.maximum(terms["fuse_kw"] - terms["other_kw"], 0.0)


@also_compiled
def cost_an_hour(terms: Any, power_kw: float) -> float:
    """What a load adds to the bill, in kWh times EUR/MWh."""
    cost, reached_kw = max(power_kw - fuse_room_kw(terms) - 1e-9, 0.0) * _BEYOND_THE_FUSE_EUR_PER_MWH, 0.0
    while reached_kw < power_kw:
        price, until_kw = tier(terms, reached_kw)
        cost, reached_kw = cost + price * (min(until_kw, power_kw) - reached_kw), until_kw
    return float(cost)


@compiled_pass
def cost_of_runs(prices: Prices, power_kw: Floats, last_start: Floats, step_h: float) -> Floats:
    """Devices by steps: what each one's run of powers adds to the bill if it starts then. Too late, it is infinite."""
    cost = np.full(prices.shape, np.inf)
    for device in range(len(prices)):
        for start in range(int(last_start[device]) + 1):
            cost[device, start] = 0.0
            for lead in range(min(power_kw.shape[1], prices.shape[1] - start)):
                cost[device, start] += cost_an_hour(prices[device, start + lead], power_kw[device, lead]) * step_h
    return cost


def accept_needed_peak(prices: Prices, need_kwh: Floats, most_kw: Floats, length_h: Floats | float) -> None:
    """If a need does not fit under the paid peak, a higher one is unavoidable, and so counts as paid for.

    It is the lowest that holds the need at up to `most_kw`.
    """
    other_kw, paid_kw = prices["other_kw"], prices["paid_peak_kw"]
    level_kw, full_kw = np.maximum(paid_kw, other_kw), other_kw + np.minimum(most_kw, fuse_room_kw(prices))
    missing_kwh = need_kwh - ((np.minimum(level_kw, full_kw) - other_kw) * length_h).sum(axis=1)
    raised_kw = water_level(level_kw, np.maximum(full_kw, level_kw), missing_kwh, length_h)
    np.maximum(paid_kw, raised_kw[:, None], out=paid_kw)


def water_level(bottom: Floats, top: Floats, volume: Floats, width: Floats | float = 1.0) -> Floats:
    """For each row of joined vessels, the level to which a volume fills them; the highest top if it overflows."""
    edges = np.hstack([bottom, top])
    order = np.argsort(edges, axis=1, kind="stable")
    edges = np.take_along_axis(edges, order, axis=1)
    widths = np.broadcast_to(width, bottom.shape[1])
    vessels = np.concatenate([widths, -widths])[order].cumsum(axis=1)[:, :-1]
    layers = vessels * np.diff(edges)
    left = volume[:, None] - (layers.cumsum(axis=1) - layers)
    return np.asarray(
        edges[:, 0] + (np.diff(edges) * np.clip(ratio(left, layers, 1.0), 0.0, 1.0) * (left > 0)).sum(axis=1)
    )


@compiled
def dearest_eur_per_mwh(prices: Prices) -> Floats:
    """By device: a bound on the size of any price that it meets."""
    dearest = np.ones(len(prices))
    for device, steps in enumerate(prices):
        for terms in steps:
            dearest[device] = max(dearest[device], abs(terms.import_eur_per_mwh), abs(terms.export_eur_per_mwh))
        dearest[device] += steps[0].peak_eur_per_mwh
    return dearest
