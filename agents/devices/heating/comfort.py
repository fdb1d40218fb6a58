"""The running account of degree-hours, which holds a house's mean temperature and has no special hour.

It counts how much warmer the air has been than in the same house under a plain thermostat. That house stands at the
set-point, unless the sun warms it or its heater is too small.
"""

import numpy as np

from agents.devices.heating.building import heated_temperatures_c, next_temperatures_c
from environment.units import HORIZON_H, Floats

LIMIT_KH = 12.0
"""The account may not fall under minus this, and forgets what is over it. So no week's mean is 0.15 K short."""
_REPAID_IN_H = 12.0
_NOTICEABLE_KH = 1e-6


def thermostat_temperatures_c(
    step: Floats,
    drift_c: tuple[Floats, Floats],
    over_k: Floats,
    aim_c: Floats,
    most_kw: Floats,
    outdoor_c: float,
    opens_at_c: Floats,
) -> tuple[Floats, Floats]:
    """Air and mass after a step in the thermostat's house, which begins it `over_k` colder than the real one.

    `drift_c` is where the real one would end it without heat.
    """
    left_k = next_temperatures_c(step, over_k[:, 0], over_k[:, 1], 0.0, 0.0)
    drift_c = drift_c[0] - left_k[0], drift_c[1] - left_k[1]
    heat_kw = np.minimum(np.maximum((aim_c - drift_c[0]) / step[2], 0.0), most_kw)
    return heated_temperatures_c(step, drift_c, heat_kw, outdoor_c, opens_at_c)


def next_account_kh(account_kh: Floats, over_thermostat_k: Floats, step_h: float = 1.0) -> Floats:
    return np.minimum(account_kh + over_thermostat_k * step_h, LIMIT_KH)


def spare_kh(account_kh: Floats) -> Floats:
    """How much more cold the account allows."""
    return np.maximum(account_kh + LIMIT_KH, 0.0)


def repayment_k(account_kh: Floats, band_k: Floats) -> Floats:
    """How far above its set-point a thermostat aims, to make up for the cold that signals have caused."""
    return np.where(account_kh < -_NOTICEABLE_KH, np.minimum(-account_kh / _REPAID_IN_H, band_k), 0.0)


def thermostat_rebound(step: Floats, step_h: float = 1.0) -> Floats:
    """Houses by steps: when a thermostat takes back a cut, to warm the air, then the mass, and repay the account."""
    rebound, (air_k, mass_k) = np.zeros((step.shape[1], round(HORIZON_H / step_h))), -step[[2, 5]]
    account_kh = air_k * step_h
    for lead in range(1, rebound.shape[1]):
        aim_k, drift_k = -account_kh / _REPAID_IN_H, next_temperatures_c(step, air_k, mass_k, 0.0, 0.0)[0]
        rebound[:, lead] = (aim_k - drift_k) / step[2]
        air_k, mass_k = next_temperatures_c(step, air_k, mass_k, 0.0, rebound[:, lead])
        account_kh = account_kh + air_k * step_h
    return np.asarray(rebound / rebound.sum(axis=1, keepdims=True))
