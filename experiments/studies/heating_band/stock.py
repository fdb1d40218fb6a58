"""Twelve types of detached house. The paper gives no parameters: these are assumptions, typical of Finland."""

import math
from dataclasses import dataclass
from typing import Any

ROOM_HEIGHT_M = 2.6
PERIMETER_OVER_ROOT_AREA = 4.2
WINDOWS_OVER_FLOOR = 0.15
GROUND_SHARE = 0.6
"""The floor meets this share of the difference between indoors and outdoors."""
AIR_WH_PER_M3_K = 0.34
VENTILATION_PER_H = 0.5
FURNISHED_AIR_WH_PER_M2_K = 6.0
AIR_TO_MASS_W_PER_M2_K = 9.0
INTERNAL_GAIN_W_PER_M2 = 3.0
APERTURE_OVER_FLOOR = 0.02
DESIGN_DIFFERENCE_K = 47.0
"""From 21 degC indoors to -26 outdoors."""
OVERSIZING = 1.2
COMPRESSOR_SHARE = 0.6


@dataclass(frozen=True)
class Period:
    """U-values are in W/m2K."""

    name: str
    share: float
    floor_m2: float
    wall_u: float
    roof_u: float
    floor_u: float
    window_u: float
    leakage_per_h: float
    heat_recovery: float


@dataclass(frozen=True)
class Structure:
    name: str
    share: float
    capacity_wh_per_m2_k: float


PERIODS = (
    Period("1960-1979", 0.30, 130, 0.45, 0.30, 0.40, 2.1, 0.25, 0.0),
    Period("1980-1999", 0.40, 140, 0.28, 0.22, 0.36, 1.9, 0.16, 0.15),
    Period("2000-2009", 0.22, 150, 0.25, 0.16, 0.25, 1.4, 0.14, 0.40),
    Period("2010-2013", 0.08, 160, 0.17, 0.09, 0.16, 1.0, 0.08, 0.60),
)
STRUCTURES = (Structure("light", 0.45, 40), Structure("medium", 0.40, 70), Structure("massive", 0.15, 200))


@dataclass(frozen=True)
class HouseType:
    """One storey on the ground."""

    period: Period
    structure: Structure

    @property
    def name(self) -> str:
        return f"{self.structure.name}_{self.period.name}"

    @property
    def share(self) -> float:
        return self.period.share * self.structure.share

    @property
    def opaque_loss_w_per_k(self) -> float:
        period, floor_m2 = self.period, self.period.floor_m2
        wall_m2 = PERIMETER_OVER_ROOT_AREA * math.sqrt(floor_m2) * ROOM_HEIGHT_M - WINDOWS_OVER_FLOOR * floor_m2
        return wall_m2 * period.wall_u + floor_m2 * (period.roof_u + GROUND_SHARE * period.floor_u)

    @property
    def loss_w_per_k(self) -> float:
        period = self.period
        changes_per_h = VENTILATION_PER_H * (1 - period.heat_recovery) + period.leakage_per_h
        by_floor = WINDOWS_OVER_FLOOR * period.window_u + ROOM_HEIGHT_M * changes_per_h * AIR_WH_PER_M3_K
        return self.opaque_loss_w_per_k + period.floor_m2 * by_floor

    @property
    def time_constant_h(self) -> float:
        return self.structure.capacity_wh_per_m2_k * self.period.floor_m2 / self.loss_w_per_k

    @property
    def power_kw(self) -> float:
        return OVERSIZING * DESIGN_DIFFERENCE_K * self.loss_w_per_k / 1000

    def tables(self, heating: str, mean_blocks: str) -> dict[str, Any]:
        """The building and heating of one household that stands for the type's whole share of the stock.

        All of the physics is linear, so a house scaled by that share takes exactly the type's part of the load.
        """
        floor_m2, power_kw = self.share * self.period.floor_m2, self.share * self.power_kw
        building = {
            "loss_w_per_k": self.share * self.loss_w_per_k,
            "time_constant_h": self.time_constant_h,
            "air_capacity_share": FURNISHED_AIR_WH_PER_M2_K / self.structure.capacity_wh_per_m2_k,
            "mass_coupling": AIR_TO_MASS_W_PER_M2_K * self.period.floor_m2 / self.loss_w_per_k,
            "mass_loss_share": self.opaque_loss_w_per_k / self.loss_w_per_k,
            "internal_gain_w": INTERNAL_GAIN_W_PER_M2 * floor_m2,
            "solar_aperture_m2": APERTURE_OVER_FLOOR * floor_m2,
            "setpoint_c": 21.0,
            "comfort_band_k": 2.0,
            "mean_blocks": mean_blocks,
        }
        pump = {"capacity_kw": COMPRESSOR_SHARE * power_kw, "backup_kw": power_kw}
        return {"building": building, heating: pump if heating == "heat_pump" else {"power_kw": power_kw}}


STOCK = tuple(HouseType(period, structure) for period in PERIODS for structure in STRUCTURES)
"""The shares add up to 1, so the whole population is one mean house."""
