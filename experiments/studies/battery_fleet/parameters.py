"""The experiment's keys, and its kinds of synthetic site."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from agents.devices.battery.battery import ThresholdRule
from environment.areas import AreaCode
from environment.data.readers.meters import MeterSource
from environment.data.sources import DataSettings
from environment.markets.reserve import ReserveSettings
from environment.schema.settings import Settings, checked, key
from environment.units import HOURS_A_YEAR, Ints
from experiments.scenario.overrides import flattened
from experiments.scenario.schema import Scenario
from experiments.studies._papers import PaperStudy

MixName = Literal["paper", "even"]


@dataclass(frozen=True)
class Mix:
    """`kinds` are tables of households. `order` names one for each site, and repeats when it runs out."""

    kinds: dict[str, dict[str, Any]]
    order: tuple[str, ...]

    def counts(self, sites: int) -> dict[str, int]:
        """How many of each kind the first sites are."""
        joined = np.resize(self.order, sites)
        return {kind: int((joined == kind).sum()) for kind in self.kinds}

    def numbers(self, sites: int) -> Ints:
        """The first sites' places in the order, sorted by kind as a run's rows are."""
        joined = np.resize(self.order, sites)
        return np.concatenate([np.flatnonzero(joined == kind) for kind in self.kinds])


def _kind(profile: str, mwh: tuple[float, float], noise: float, pv_kw: tuple[float, float]) -> dict[str, Any]:
    return {
        "base_load_profile": profile,
        "base_load_kwh_per_year": {"uniform": [1000 * energy for energy in mwh]},
        "base_load_noise": noise,
        "pv": {"peak_kw": {"uniform": pv_kw}},
    }


# A mean of 170 kW with a peak of 248 is flatter than any standard profile with noise.
_STEADY_DAY = [0.85] * 7 + [1.15] * 12 + [0.85] * 5
_LARGE_SITE = {
    "base_load_shape": {"workday": _STEADY_DAY, "day_off": _STEADY_DAY, "winter_swing": 0.05},
    "base_load_kwh_per_year": 170 * HOURS_A_YEAR,
    "base_load_noise": 0.06,
    "pv": {"peak_kw": 262.0},
}

MIXES: dict[MixName, Mix] = {
    # Section 7.4.1: the first 15 sites take under 20 kW together, the first 16 about 190, and all 45 take 350.
    # Table 5: the highest hours are 248 kW of load and 202 of sun, and a site's mean sun is 4.18 kW. Its rows for
    # the mean and the median must be swapped, since no mean of values from zero up is under half their median.
    "paper": Mix(
        {
            "houses": _kind("home", (8, 13), 0.5, (5, 12)),
            "large_site": _LARGE_SITE,
            "apartment_buildings": _kind("apartment_building", (24, 74), 0.2, (21, 75)),
            "shops": _kind("shop", (24, 74), 0.15, (21, 75)),
        },
        ("houses",) * 15 + ("large_site",) + ("apartment_buildings", "shops") * 14 + ("apartment_buildings",),
    ),
    # Alike at any size, so that one site does not decide what a larger fleet earns or risks.
    "even": Mix(
        {
            "houses": _kind("home", (8, 25), 0.5, (5, 12)),
            "apartment_buildings": _kind("apartment_building", (40, 200), 0.2, (15, 60)),
            "shops": _kind("shop", (40, 200), 0.15, (15, 60)),
        },
        ("houses", "apartment_buildings", "houses", "shops") * 2 + ("houses",),
    ),
}


_MOST_EARNING_DAYS = 3660
Size = Annotated[int, Field(ge=1, le=1_000_000)]


class EarningsParameters(Settings):
    sites: int = key(45, "Size of the fleet. At 0 this part is left out.", ge=0, le=1_000_000)
    start: date = key(date(2021, 1, 1), "The first day.")
    days: int = key(365, "Number of days. Earnings are scaled to 365.", ge=1, le=_MOST_EARNING_DAYS)
    efficiency: float = key(0.95, "Efficiency each way, here and in the search for the margin.", "share", ge=0.1, le=1)
    wear_eur_per_mwh: float = key(20.0, "Wear, each way.", "EUR/MWh", ge=0, le=1000)
    safety_factor: float = key(0.9, "Share of the batteries' own bids that is bid.", "share", gt=0, le=1)


class MarginParameters(Settings):
    sizes: tuple[Size, ...] = key((10, 100, 1000, 10_000), "Fleet sizes. With none this part is left out.")
    behaviours: tuple[Literal["peak_and_reserve", "co_optimised"], ...] = key(
        ("peak_and_reserve", "co_optimised"), "The schedules to find a margin for.", min_length=1
    )
    most_optimised_sites: int = key(1000, "Larger fleets are not run with co_optimised, which is slower.", ge=1)
    start: date = key(date(2021, 3, 1), "The first day.")
    days: int = key(28, "Days on which the margin is found. It is then tried on as many more.", ge=1, le=1830)
    reliability: float = key(0.99, "Share of the sold hours that must be delivered in full.", "share", gt=0, le=1)
    step: float = key(1 / 32, "Resolution of the safety factor.", "share", ge=0.001, le=0.5)


class Parameters(PaperStudy):
    of_own_homes = ("mix", "homes", "metered_sizes", "peak_eur_per_kw")

    area: AreaCode = key("DK2", "The bidding area.")
    start: date = key(date(2021, 3, 25), "The first day of the paper's week.")
    days: int = key(7, "Length of that week.", ge=1, le=366)
    history_days: int = key(450, "How long the sites are metered before they get batteries.", ge=1, le=1100)
    sizes: tuple[Size, ...] = key(
        (1, 10, 15, 16, 20, 30, 45), "Numbers of synthetic sites, or of your homes.", min_length=1
    )
    mix: MixName = key("paper", "The week's synthetic sites: of the paper's sizes, or even as in the other parts.")
    homes: MeterSource | None = key(None, "Meter data of homes, to be run beside the synthetic sites.")
    metered_sizes: tuple[Size, ...] = key(
        (1, 10, 25, 50, 100, 200), "Numbers of metered homes. Beyond the file's, they are resampled.", min_length=1
    )
    capacity_over_peak_h: float = key(0.5, "A battery's capacity over its site's yearly peak load.", "h", gt=0, le=24)
    c_rate: float = key(1.0, "A battery's power over its capacity.", "1/h", gt=0, le=10)
    threshold_share: float = key(
        0.9, "A month's first threshold over the peak that it is set by.", "share", gt=0, le=1.5
    )
    threshold_from: ThresholdRule = key(
        "first_day", "In the week: the peak forecast for its first day, or last year's peak of the month."
    )
    threshold_change: float = key(0.1, "The threshold is also tried this much lower and higher.", "share", gt=0, le=0.3)
    safety_factor: float = key(1.0, "In the week: share of the batteries' own bids that is bid.", "share", gt=0, le=1)
    peak_safety_factor: float = key(1.0, "Energy set aside for a peak, over the forecast need.", ge=0, le=10)
    peak_eur_per_kw: float = key(5.0, "The DSO's fee on each month's peak.", "EUR/kW", ge=0)
    reserve: ReserveSettings = key(ReserveSettings(), "")
    earnings: EarningsParameters = key(EarningsParameters(), "")
    margin: MarginParameters = key(MarginParameters(), "")
    data: DataSettings = key(DataSettings(), "")
    seeds: int = key(8, "Number of draws of the sites for the week. The other parts use the first.", ge=1, le=1000)

    @classmethod
    def table_for(cls, scenario: Scenario, quick: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
        """The sizes and periods that the user does not set follow from the scenario's homes and days."""
        own = checked(cls, super().table_for(scenario, quick, values), "--set").population
        assert own
        sizes = sorted({max(own.homes // part, 1) for part in (10, 4, 2, 1)})
        margin_days = min(own.days // 2, MarginParameters().days)
        margin_sizes = sorted({sizes[0], own.homes}) if margin_days else []
        following: dict[str, Any] = {
            "sizes": sizes,
            "earnings": {"sites": own.homes, "start": own.start, "days": min(own.days, _MOST_EARNING_DAYS)},
            "margin": {"sizes": margin_sizes, "start": own.start, "days": max(margin_days, 1)},
        }
        table = super().table_for(scenario, quick, flattened(following) | flattened(values))
        return table | {"start": own.start, "days": min(own.days, cls.model_fields["days"].default)}
