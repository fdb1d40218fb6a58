"""What appliances offer: a run that starts now could start later, and the other way round."""

import numpy as np

from agents.devices.flexibility import NEGLIGIBLE_KW
from agents.planning.compiled import compiled_pass
from environment.messaging.messages import Flexibility
from environment.units import Bools, Floats, Ints


def other_starts(
    devices: int, places: Ints, profile_kw: Floats, starts: Bools, costs: Floats, horizon: int, step_h: float
) -> tuple[Flexibility, Flexibility]:
    """The room up and down of some devices, of which those at `places` have a run that can wait.

    `starts` says which runs are planned to start now, and `costs` what each would cost from each step.
    """
    ways = _other_starts(devices, places, profile_kw, starts, costs, horizon, step_h, NEGLIGIBLE_KW)
    up, down = map(Flexibility, *ways)
    return up, down


@compiled_pass
def _other_starts(
    devices: int,
    places: Ints,
    profile_kw: Floats,
    starts: Bools,
    costs: Floats,
    horizon: int,
    step_h: float,
    least_kw: float,
) -> tuple[Floats, Floats, Floats]:
    power_kw, cost, rebound = np.zeros((2, devices)), np.zeros((2, devices)), np.zeros((2, devices, horizon))
    length = profile_kw.shape[1]
    for run, place in enumerate(places):
        if profile_kw[run, 0] < least_kw:
            continue
        later = 1
        for step in range(2, costs.shape[1]):
            later = step if costs[run, step] < costs[run, later] else later
        way, sign, per_kw = int(not starts[run]), 1.0 if starts[run] else -1.0, 1 / profile_kw[run, 0]
        power_kw[way, place] = profile_kw[run, 0]
        cost[way, place] = max(sign * (costs[run, later] - costs[run, 0]) * per_kw / step_h, 0.0)
        for step in range(1, min(later + length, horizon)):
            now_kw = profile_kw[run, step] if step < length else 0.0
            rebound[way, place, step] = ((profile_kw[run, step - later] if step >= later else 0.0) - now_kw) * per_kw
    return power_kw, cost, rebound
