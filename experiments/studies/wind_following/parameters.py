"""The experiment's parameters, and the paper's cases."""

from dataclasses import dataclass, replace

from environment.areas import AreaCode
from environment.data.sources import DataSettings
from environment.schema.settings import key
from experiments.studies._papers import PaperParameters
from experiments.studies._population import ParallelParameters


class Parameters(PaperParameters, ParallelParameters):
    of_own_homes = (
        *("year", "load_gwh", "peak_load_mw", "wind_gwh", "wind_mw", "loss_per_mw", "load_error", "retail_eur_per_mwh"),
        *("spike_eur_per_mwh", "houses_per_agent", "season_houses_per_agent", "season_days", "sensitivities"),
        "day_seeds",
    )

    area: AreaCode = key("SE3", "The bidding area.")
    year: int = key(2010, "The calendar year of the series.", ge=1981, le=2098)
    data: DataSettings = key(DataSettings(), "")
    load_gwh: float = key(863.0, "The island's yearly load.", "GWh", gt=0)
    peak_load_mw: float = key(183.0, "Its highest load, above which no plan may raise it.", "MW", gt=0)
    wind_gwh: float = key(233.0, "Its yearly wind energy.", "GWh", gt=0)
    wind_mw: float = key(114.0, "Its highest wind power.", "MW", gt=0)
    loss_per_mw: float = key(0.0005, "The cable's loss in MW over the square of its flow.", "1/MW", gt=0, le=1)
    spike_eur_per_mwh: float = key(
        1200.0, "With synthetic prices, the expensive day's from 07 to 10 and 16 to 18.", "EUR/MWh", ge=0, le=4000
    )
    retail_eur_per_mwh: float | None = key(
        None, "The retailer's part of the households' price. The year's mean spot price if left out.", "EUR/MWh", ge=0
    )
    wind_error: float = key(0.14, "Season: standard error of wind 24 hours ahead, over capacity.", "share", ge=0, le=1)
    load_error: float = key(0.02, "Season: relative standard error of the load forecast.", "share", ge=0, le=0.3)
    co2_kg_per_mwh: float = key(40.0, "Emissions of imported energy.", "kg/MWh", ge=0)
    equipment_eur_per_house: float = key(250.0, "The aggregator's investment.", "EUR", ge=0)
    houses_per_agent: int = key(1, "Single days: how many equal houses or cars one agent stands for.", ge=1, le=250)
    season_houses_per_agent: int = key(250, "The same for the season, and for the days of `day_seeds`.", ge=1, le=250)
    season_days: int = key(247, "Days of the heating season, from 17 September.", ge=2, le=247)
    sensitivities: bool = key(True, "Whether the single days are run for every case, or only for the reference.")
    seeds: int = key(3, "Seasons, each with its own synthetic series and forecast errors.", ge=1, le=1000)
    day_seeds: int = key(10, "Synthetic years whose reference days show the spread of the results.", ge=1, le=1000)

    @property
    def spike(self) -> float | None:
        """The price that is put into the expensive day. Real prices get none."""
        return None if self.data.spot_price else self.spike_eur_per_mwh


@dataclass(frozen=True)
class Houses:
    count: int
    power_kw: float = 5.0
    setpoint_c: float = 20.0
    band_k: float = 2.0
    loss_w_per_k: float = 75.0
    time_constant_h: float = 150.0
    cop: float = 1.0
    """Above 1 they have heat pumps, and `power_kw` is their electric power."""


@dataclass(frozen=True)
class Case:
    houses: dict[str, Houses]
    wind_factor: float = 1.0
    load_factor: float = 1.0
    cars: int = 0

    @property
    def house_count(self) -> int:
        return sum(houses.count for houses in self.houses.values())


_COP = 3.5  # the paper's passive houses have heat pumps of no stated COP, so they get our default one
_REFERENCE = Houses(13_500)
_SUMMER = Houses(5_750, 3.0, 15.0, 5.0, 100.0, 75.0)
_PASSIVE = Houses(2_000, 8.0, 20.0, 1.0, 60.0, 300.0)
_CLUSTERS = {"summer": _SUMMER, "conventional": Houses(5_750), "passive": _PASSIVE}

DAY_CASES = {
    "reference": Case({"houses": _REFERENCE}),
    "three clusters": Case(_CLUSTERS),
    "5,000 houses": Case({"houses": Houses(5_000)}),
    "band of 1 K": Case({"houses": replace(_REFERENCE, band_k=1.0)}),
    "no band": Case({"houses": replace(_REFERENCE, band_k=15.0)}),
    "passive houses": Case({"houses": replace(_PASSIVE, count=13_500, power_kw=2.0, band_k=2.0, cop=_COP)}),
    "summer houses": Case({"houses": replace(_SUMMER, count=13_500)}),
    "time constant of 75 h": Case({"houses": replace(_REFERENCE, time_constant_h=_SUMMER.time_constant_h)}),
    "double wind": Case({"houses": _REFERENCE}, wind_factor=2.0),
    "5,000 cars": Case({"houses": _REFERENCE}, cars=5_000),
}
SEASON_CASES = {"2010": Case(_CLUSTERS), "2020": Case(_CLUSTERS, wind_factor=7.0, load_factor=0.95, cars=3_000)}

# The thesis's equation 4.6 moves the load only towards the wind. The modes with "any hour" leave that rule out.
MODES: dict[str, dict[str, object]] = {
    "free": {"end_temperature": "free", "only_towards_wind": True},
    "restored": {"end_temperature": "restored", "only_towards_wind": True},
    "every other day": {"end_temperature": "free", "only_towards_wind": True, "every_other_day": True},
    "free, any hour": {"end_temperature": "free"},
    "restored, any hour": {"end_temperature": "restored"},
}
DAY_MODES = ("free", "restored", "free, any hour", "restored, any hour")
