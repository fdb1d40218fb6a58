"""What heat and comfort cost a house, as the knots and slopes of its programme. Tables are houses by stretches."""

import numpy as np

from agents.households.bill import Prices
from agents.planning.compiled import also_compiled, compiled_pass
from environment.units import HORIZON_H, Floats

# Penalties for a degree-hour, in units of the dearest cost of one degree in one step. They are steep enough
# that a limit is never sold for money, and the band ranks above the mean.
_COLD_PENALTY = 1e5
_HOT_PENALTY = 1e4
MEAN_PENALTY = 1e3
FAR_K = 300.0


@compiled_pass
def thermostat_costs(
    thermostat_kw: Floats,
    cop: Floats,
    compressor_kw: Floats,
    surplus_kw: Floats,
    bought: Floats,
    sold: Floats,
    length_h: Floats,
) -> tuple[Floats, Floats]:
    """The mean price of one more kWh of heat on top of the thermostat's, and each stretch's handicap.

    A stretch's better COP alone is no reason to move heat there. The handicap takes that advantage away, so that a flat
    price leaves the thermostat's plan the best.
    """
    heat_price, handicap = np.zeros(len(cop)), np.empty(cop.shape)
    for house in range(len(cop)):
        mean_price = mean_power_per_heat = 0.0
        for step, hours in enumerate(length_h):
            at = house, step
            power_per_heat = 1.0 if thermostat_kw[at] > compressor_kw[at] else 1 / cop[at]
            is_sunny = thermostat_kw[at] < _heat_kw(surplus_kw[at], cop[at], compressor_kw[at])
            heat_price[house] += (sold[at] if is_sunny else bought[at]) * power_per_heat * hours
            mean_price += bought[at] * hours
            mean_power_per_heat += power_per_heat * hours
            handicap[at] = power_per_heat
        for step in range(len(length_h)):
            handicap[house, step] = (mean_power_per_heat / HORIZON_H - handicap[house, step]) * (mean_price / HORIZON_H)
    return heat_price / HORIZON_H, handicap


def heat_costs(
    prices: Prices,
    peak_room_kw: Floats,
    cop: Floats,
    compressor_kw: Floats,
    backup_kw: Floats,
    thermostat_kw: Floats,
    handicap_eur_per_mwh: Floats,
) -> tuple[Floats, Floats]:
    """6 knots in kW of heat, and the 5 prices between them: a heat pump's two stages under the tiers of the bill.

    A positive handicap is added to the price of heat beyond the thermostat's, and a negative one to that short of it.
    """
    edges_kw = prices.surplus_kw, peak_room_kw, prices.fuse_room_kw
    tiers = prices.export_eur_per_mwh, prices.bought_eur_per_mwh, prices.own_peak_eur_per_mwh
    return _heat_costs(*edges_kw, *tiers, cop, compressor_kw, backup_kw, thermostat_kw, handicap_eur_per_mwh)


@also_compiled
def _heat_kw(power_kw: float, cop: float, compressor_kw: float) -> float:
    return min(power_kw * cop, compressor_kw + power_kw - compressor_kw / cop)


@compiled_pass
def _heat_costs(
    surplus_kw: Floats,
    peak_room_kw: Floats,
    fuse_room_kw: Floats,
    sold: Floats,
    bought: Floats,
    fee: Floats,
    cops: Floats,
    compressors_kw: Floats,
    backup_kw: Floats,
    thermostats_kw: Floats,
    handicaps: Floats,
) -> tuple[Floats, Floats]:
    houses, steps = cops.shape
    knots, slopes = np.empty((houses, steps, 6)), np.empty((houses, steps, 5))
    for house in range(houses):
        for step in range(steps):
            at = house, step
            cop, compressor_kw, thermostat_kw, handicap = (
                cops[at],
                compressors_kw[at],
                thermostats_kw[at],
                handicaps[at],
            )
            sunny_kw = _heat_kw(surplus_kw[at], cop, compressor_kw)
            free_kw = _heat_kw(peak_room_kw[at], cop, compressor_kw)
            most_kw = min(_heat_kw(fuse_room_kw[at], cop, compressor_kw), compressor_kw + backup_kw[house])
            export_price, import_price, peak_fee = sold[at], bought[at], fee[house]
            start_kw = knots[house, step, 0] = 0.0
            for piece in range(5):
                if piece and start_kw == knots[house, step, piece - 1]:  # the last piece was empty, and so are the rest
                    slopes[house, step, piece], knots[house, step, piece + 1] = slopes[house, step, piece - 1], start_kw
                    continue
                end_kw = most_kw
                for edge_kw in (sunny_kw, free_kw, compressor_kw, thermostat_kw if handicap else 0.0):
                    if start_kw < edge_kw < end_kw:
                        end_kw = edge_kw
                price = export_price if start_kw < sunny_kw else import_price
                price += peak_fee if start_kw >= free_kw else 0.0
                price = price / cop if start_kw < compressor_kw else price
                price += min(handicap, 0.0) if start_kw < thermostat_kw else max(handicap, 0.0)
                slopes[house, step, piece] = price
                start_kw = knots[house, step, piece + 1] = end_kw
    return knots, slopes


@compiled_pass
def comfort_costs(
    free_c: Floats,
    thermostat_c: Floats,
    aim_c: Floats,
    setpoint_c: Floats,
    band_k: Floats,
    discomfort: Floats,
    degree_cost: Floats,
    length_h: Floats,
    by_account: bool,
) -> tuple[Floats, Floats]:
    """5 knots in kelvin over the unheated house, and the 4 costs of a kelvin: too cold, cool, warm and too hot."""
    houses, steps = free_c.shape
    knots, slopes = np.empty((houses, steps, 5)), np.empty((houses, steps, 4))
    for house in range(houses):
        for step in range(steps):
            usual_c, minded = thermostat_c[house, step], discomfort[house] * length_h[step]
            # Otherwise a sunny afternoon would be a reason to leave the morning cold.
            ceiling_c = max(setpoint_c[house] + band_k[house], usual_c)
            floor_c = min(aim_c[house, step] - band_k[house], usual_c if by_account else ceiling_c)
            limits_c = floor_c - FAR_K, floor_c, max(usual_c, floor_c), ceiling_c, ceiling_c + FAR_K
            for knot, limit_c in enumerate(limits_c):
                knots[house, step, knot] = limit_c - free_c[house, step]
            costs = -_COLD_PENALTY * degree_cost[house], -minded, minded, _HOT_PENALTY * degree_cost[house]
            for piece, cost in enumerate(costs):
                slopes[house, step, piece] = cost
    return knots, slopes
