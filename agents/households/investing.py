"""Homes that buy a device when it pays, and what a device is worth."""

from typing import Any

import numpy as np
import pandas as pd

from agents.households.household import HouseholdBehaviour
from environment.schema.distributions import Varying, VaryingSettings, varying
from environment.schema.settings import Settings, key
from environment.units import Bools, Floats, Ints

SMART_CONTROL = "smart_control"
FOR_SALE = ("pv", "battery", "heat_pump", SMART_CONTROL)
"""What gives a home nothing but money. A heat pump takes the place of direct heating."""
WORN_OUT = 0.4
"""A battery that has lost this share of its capacity is at the end of its life."""


def annuity(rate: Floats | float, years: Floats) -> Floats:
    """The present value of 1 at the end of each year."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(rate, (1 - (1 + rate) ** -years) / rate, years)


def worth(
    price_eur: Floats, gain_eur: Floats, fade: Floats, life_years: Floats, rate: Floats | float
) -> tuple[Floats, Floats]:
    """The payback in years, and the net present value, of a yearly gain that loses the share `fade` each year."""
    with np.errstate(divide="ignore", invalid="ignore"):
        plain_years, years = price_eur / gain_eur, np.minimum(life_years, WORN_OUT / fade)
        left, level = 1 - 2 * fade * plain_years, annuity(rate, years)
        payback_years = np.where((gain_eur <= 0) | (left < 0), np.inf, 2 * plain_years / (1 + np.sqrt(left)))
        # The present value of 1, 2, 3 and so on. Each year has the capacity of its middle.
        rising = np.where(rate, ((1 + rate) * level - years * (1 + rate) ** -years) / rate, years * (years + 1) / 2)
    return payback_years, gain_eur * (level - fade * (rising - level / 2)) - price_eur


class SmartControlSettings(Settings):
    """It makes all of a home's devices respond to prices, but for those that name a behaviour of their own."""

    price_eur: float = key(..., "What it costs a home.", "EUR", ge=0)
    life_years: float = key(10.0, "How long it lasts.", "years", gt=0, le=200)


class InvestsSettings(VaryingSettings):
    discount_rate: Varying = varying({"lognormal": [0.05, 0.03]}, "Each home's own, without inflation.", "share", 0, 1)
    income_share: float = key(0.25, "The most that a home pays for one device, over its yearly income.", "share", ge=0)
    attention: float = key(0.1, "The chance in a year that it considers a device that it lacks.", "share", ge=0, le=1)
    neighbour_sway: float = key(0.5, "What that rises by if all its neighbours have one.", "share", ge=0, le=1)
    smart_control: SmartControlSettings | None = key(None, "")


class Invests(HouseholdBehaviour, name="invests"):
    """Buys panels, a battery, a heat pump or smart control, if the last year's gain would pay for it."""

    settings_class = InvestsSettings

    def review_all(self, households: Any, rows: Ints) -> None:
        """It keeps its contract."""

    def attention(self, owning_share: Floats) -> Floats:
        return np.asarray(self.settings.attention + self.settings.neighbour_sway * owning_share)

    def buys(self, households: Any, rows: Ints, offers: pd.DataFrame) -> Bools:
        rate = self.settings.quantile("discount_rate", households.draws[rows].uniform("discount_rate"))
        price_eur, *terms = offers[["price_eur", "gain_eur", "fade", "life_years"]].to_numpy().T
        can_pay = price_eur <= self.settings.income_share * households.income_eur[rows]
        return np.asarray(can_pay & (worth(price_eur, terms[0], terms[1], terms[2], rate)[1] > 0))
