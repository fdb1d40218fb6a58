"""The keys of a group of households, apart from its devices."""

from typing import Literal

from pydantic import NonNegativeInt

from agents.forecasting.standard_profiles import ProfileName, ShapeSettings
from environment.data.readers.meters import MeterSource
from environment.rules.tariffs import TariffSettings
from environment.schema.distributions import Varying, VaryingSettings, varying
from environment.schema.settings import key


class HouseholdSettings(VaryingSettings):
    count: int = key(100, "Number of households.", ge=0, le=10_000_000)
    behaviour: Literal["passive", "manual", "price_responsive"] = key(
        "passive", "The behaviour of each device that names none of its own."
    )
    notice_chance: float = key(0.2, "manual: the chance of noticing a very high price.", "share", ge=0, le=1)
    put_off_share: float = key(0.25, "manual: the base load that those who notice put off.", "share", ge=0, le=1)
    persons: Varying = varying(
        {"choice": [1, 2, 3, 4, 5], "weights": [25, 35, 15, 18, 7]},
        "How many live there and use hot water.",
        "",
        0,
        1e5,
    )
    enrolled: float = key(0.0, "Share that is enrolled with the aggregator.", "share", ge=0, le=1)
    override_probability: Varying = varying(0.02, "Chance of ignoring an hour's control signals.", "share", 0, 1)
    base_load_kwh_per_year: Varying = varying(
        {"normal": [3200.0, 800.0]}, "Use apart from the devices named in the group.", "kWh", 0, 1e8
    )
    base_load_noise: Varying = varying(0.5, "Standard deviation of the logarithm of hourly base load.", "", 0, 1.5)
    base_load_profile: ProfileName = key("home", "The shape of base load over the day, the week and the year.")
    base_load_shape: ShapeSettings | None = key(None, "A shape of your own, in place of `base_load_profile`.")
    meters: MeterSource | None = key(None, "Meter data to replay as base load, in place of its keys above.", "kWh")
    contract: Literal["spot", "fixed", "norgespris"] = key(
        "spot",
        "The retail contract: spot plus a margin, a fixed price, or spot with Norway's fixed price from the state.",
    )
    tariff: TariffSettings | None = key(
        None, "The group's own network tariff, in place of [dso.tariff] and with its keys."
    )
    margin_eur_per_mwh: Varying = varying(5.0, "The supplier's margin on a spot contract.", "EUR/MWh", -100, 1000)
    fixed_price_eur_per_mwh: Varying = varying(80.0, "The energy price of a fixed contract.", "EUR/MWh", 0, 4000)
    hourly_mean_price: bool = key(False, "Whether spot is billed at each hour's mean, and not by the quarter-hour.")
    export_fee_eur_per_mwh: Varying = varying(2.0, "Exports earn spot less this fee.", "EUR/MWh", -500, 1000)
    record: tuple[NonNegativeInt, ...] = key((), "The homes to record step by step and by device, numbered from 0.")
    main_fuse_kw: float | None = key(
        None, "Most import, which all its devices stay within; 3 x 25 A is 17 kW. No limit if left out.", "kW", gt=0
    )
