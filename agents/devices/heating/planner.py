"""Price-responsive heating: each house solves its own linear programme every hour."""

from dataclasses import dataclass

import numpy as np

from agents.devices.behaviour import Behaviour
from agents.devices.flexibility import between_priced_plans
from agents.devices.heating import building
from agents.devices.heating.heater import BLOCK_H, Heater, HeatingFleet, electricity_kw
from agents.planning.problems import HeatingProblem
from agents.planning.simplex import BLOCKS
from environment.messaging.messages import Flexibility
from environment.units import HORIZON_H, Bools, Floats, Ints

_BATCH = 4096
"""Houses planned at once: enough for the threads, and few enough to stay in the processor's cache."""


@dataclass(frozen=True)
class Situation:
    """Some houses as they enter an hour, and what they expect of the planning horizon from then on."""

    hour: int
    indoor_c: Floats
    mass_c: Floats
    block_surplus_kh: Floats
    outdoor_c: Floats
    """By hour, the same for all."""
    gain_kw: Floats
    price_eur_per_mwh: Floats

    @classmethod
    def now(cls, fleet: HeatingFleet, rows: Ints, hours: int = HORIZON_H) -> "Situation":
        hour = fleet.model.hour
        state = fleet.indoor_c[rows], fleet.mass_c[rows], fleet.block_surplus_kh[rows]
        price = fleet.households.import_price_eur_per_mwh(fleet.household[rows], hours)
        return cls(
            hour, *state, fleet.model.weather.temperature_c(hour, hours), fleet.gain_kw(rows, hour, hours), price
        )

    def of(self, some: Bools) -> "Situation":
        """Some of the houses, over one planning horizon."""
        state = self.indoor_c[some], self.mass_c[some], self.block_surplus_kh[some]
        ahead = self.outdoor_c[:HORIZON_H], self.gain_kw[some, :HORIZON_H], self.price_eur_per_mwh[some, :HORIZON_H]
        return Situation(self.hour, *state, *ahead)


def heating_problem(fleet: HeatingFleet, rows: Ints, rolling: bool, seen: Situation | None = None) -> HeatingProblem:
    """The rows' programme for 24 hours: from what their households know now, or from an imagined situation."""
    shift_limit = np.zeros(len(rows)) if seen else fleet.shift_limit_eur_per_mwh(rows)
    seen = seen or Situation.now(fleet, rows)
    now, outdoor_c = seen.hour, seen.outdoor_c
    setpoint_c, band_k = fleet.setpoint_c[rows], fleet.comfort_band_k[rows]
    state = (fleet.step[:, rows], seen.indoor_c, seen.mass_c, setpoint_c, fleet.opens_at_c[rows])
    outlook = building.look_ahead(*state, outdoor_c, seen.gain_kw)
    block = np.arange(HORIZON_H) // BLOCK_H if rolling else fleet.block[now : now + HORIZON_H] - fleet.block[now]
    block_sum_c = setpoint_c[:, None] * np.bincount(block, minlength=BLOCKS)
    if not rolling:
        block_sum_c[:, 0] -= seen.block_surplus_kh
    cop, compressor_kw = fleet.performance(rows, outdoor_c)
    return HeatingProblem(
        response_k_per_kw=fleet.response_k_per_kw[rows],
        free_c=outlook.free_c,
        floor_c=setpoint_c - band_k,
        # Otherwise a sunny afternoon would be a reason to leave the morning cold.
        ceiling_c=np.maximum((setpoint_c + band_k)[:, None], outlook.thermostat_c),
        block=block,
        block_sum_c=block_sum_c,
        price_eur_per_mwh=seen.price_eur_per_mwh,
        cop=cop,
        compressor_kw=compressor_kw,
        backup_kw=fleet.backup_kw[rows],
        shift_limit_eur_per_mwh=shift_limit,
    )


class LeastCostHeating(Behaviour, name="price_responsive", device=Heater):
    """Heats at least cost within the comfort band, with each half-day's mean at or above the set-point."""

    def solve(self, fleet: HeatingFleet, rows: Ints, problem: HeatingProblem) -> Floats:
        return problem.solve(fleet.model.threads)

    def decide(self, fleet: HeatingFleet, rows: Ints) -> Floats:
        self.rows = rows
        self.plans_kw = np.empty((3 if fleet.shift_limit_eur_per_mwh(rows).any() else 1, len(rows), HORIZON_H))
        """Electric power: the plan, and for those who offer, the plans that take less and more now."""
        for rolling in (False, True):
            alike = np.flatnonzero(fleet.rolling_blocks[rows] == rolling)
            for first in range(0, len(alike), _BATCH):
                these = alike[first : first + _BATCH]
                problem = heating_problem(fleet, rows[these], rolling)
                heat_kw = self.solve(fleet, rows[these], problem)
                self.plans_kw[:, these] = electricity_kw(heat_kw, problem.cop, problem.compressor_kw)
        return self.plans_kw[0, :, 0]

    def flexibility(self, fleet: HeatingFleet, rows: Ints) -> tuple[Flexibility, Flexibility]:
        plans_kw = self.plans_kw[:, np.searchsorted(self.rows, rows)]
        return between_priced_plans(plans_kw, fleet.import_price(rows))
