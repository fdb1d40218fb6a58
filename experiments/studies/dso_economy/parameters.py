"""The experiment's parameters. The defaults are those of the paper's DSO, in SEK."""

from environment.areas import AreaCode
from environment.data.sources import DataSettings, SeriesSource
from environment.grid.economy import GrowthSettings, LossSettings
from environment.grid.regional_fee import FeedingTariff
from environment.schema.settings import key
from experiments.studies._papers import PaperParameters
from experiments.studies._population import ParallelParameters

PAPERS_CUSTOMERS, PAPERS_MWH = 13_211, 199_690.0


class Tariff(FeedingTariff):
    """Prices are in the experiment's currency."""

    price_per_kw: float = key(185.0, "Yearly price of subscribed power.", "currency/kW", ge=0)
    penalty_per_kw: float = key(277.5, "Price of a year's excess.", "currency/kW", ge=0)
    energy_per_mwh: float = key(10.0, "Fee on imported energy. The paper gives none.", "currency/MWh", ge=0)


class Investment(GrowthSettings):
    assets: float = key(133_989_000.0, "The grid's present worth.", "currency", ge=0)


class Parameters(PaperParameters, ParallelParameters):
    of_own_homes = ("load", "year", "yearly_mwh", "customers", "scenario", "households", "days", "seeds")
    not_taken = ("dso.feeding_grid.", "dso.investment.", "dso.feeders.")

    workers: int | None = key(1, "Processes that share the simulated homes' run and its baseline.", ge=1)
    load: SeriesSource | None = key(
        None, "The DSO's hourly load over one or more years. Built to the paper's figures if left out.", "MW"
    )
    production: SeriesSource | None = key(None, "Production within its grid, which lowers the import.", "MW")
    data: DataSettings = key(DataSettings(), "")
    area: AreaCode | None = key(None, "The bidding area. If left out, the one that the load names, or SE3.")
    year: int = key(2012, "The year of a synthetic load, and of the built-in simulation.", ge=1981, le=2099)
    yearly_mwh: float = key(PAPERS_MWH, "The energy of a synthetic load.", "MWh", gt=0)
    customers: int | None = key(None, "The DSO's customers. If left out, as many for each MWh as the paper's.", ge=1)
    currency: str = key("SEK", "The name of the currency of all prices and results.")
    currency_per_eur: float = key(8.7, "Turns spot prices into that currency.", gt=0)
    shift: float = key(0.1, "Time of use: the part of the load from 09 to 20 that moves.", "share", ge=0, le=1)
    reduction: float = key(0.0, "Above 0, a programme that cuts every hour by this.", "share", ge=0, lt=1)
    scenario: str | None = key(None, "The scenario to compare with its baseline. Without `load`, a built-in one.")
    households: int = key(300, "Households of the built-in scenario.", ge=1, le=1_000_000)
    days: int = key(365, "Days of the built-in scenario.", ge=1, le=7320)
    seed: int = key(1, "The seed of synthetic series.", ge=0, lt=2**63)
    seeds: int = key(10, "Synthetic loads, from that seed on, whose median is shown with their spread.", ge=1, le=1000)
    losses: LossSettings = key(LossSettings(), "")
    tariff: Tariff = key(Tariff(), "")
    investment: Investment = key(Investment(), "")
