"""Fit the synthetic series' monthly figures: `python -m docs.rerun.synthetic_months DATA` rewrites `months.csv`."""

import sys
from collections.abc import Iterator
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from environment.areas import AREAS, MARKET_TIMEZONE
from environment.clock import Calendar
from environment.data.loading import load_dataset
from environment.data.readers.series import read_series
from environment.data.sources import DataSettings, SeriesSource
from environment.data.synthetic.months import FILE
from environment.rules.regulation import premium_eur_per_mwh
from environment.rules.settings import PRODUCTS

SWEDEN = ("SE1", "SE2", "SE3", "SE4")
LOCAL = {"timezone": "Europe/Stockholm"}
SWEDISH_SPOT = {"file": "se_market_size/price_load_wind_*.csv", "max_gap_h": 24}
DANISH_2025 = {"file": "dk2_2025/energinet_ImbalancePrice_*.csv", "max_gap_h": 24}
SPOT = [
    (AREAS, {"file": "dk2_2014/elspot-prices_*.csv"}),
    (AREAS, {"file": "formats/elspot-prices_2019_hourly_eur.csv"}),
    (["FI"], {"file": "fi_2018/entsoe_dayahead_*.csv"}),
    (["DK1"], {"file": "dk1_aalborg_2021_2024/energinet_Elspotprices_*.csv"}),
    (["DK2"], {"file": "dk2_2021/Elspotprices.csv"}),
    (["DK2"], {"file": "formats/entsoe_GUI_ENERGY_PRICES_DK2_2025.csv"}),
    (["DK2"], DANISH_2025),
    (["DK2"], {"file": "formats/DayAheadPrices_DK2_*.csv"}),
    (["NO1"], {"file": "formats/AuctionPrice_2025_*.csv"}),
    (SWEDEN, SWEDISH_SPOT),
    (["SE3"], {"file": "se3_2025_2026/spot_*.csv"}),
]
REGULATION = [
    (["FI"], date(2018, 1, 1), 365, {"file": "fi_2018/entsoe_dayahead_*.csv"}, {"file": "fi_2018/regulating-*.csv"}),
    (["DK2"], date(2021, 1, 1), 365, {"file": "dk2_2021/Elspotprices.csv"}, {"file": "dk2_2021/Regulating*.csv"}),
    (["DK2"], date(2025, 3, 5), 302, DANISH_2025, DANISH_2025),
    (SWEDEN, date(2024, 1, 1), 366, SWEDISH_SPOT, {"file": "se_market_size/mimer_mfrr_activated_*.csv"} | LOCAL),
    (
        ["SE3"],
        date(2025, 1, 2),
        468,
        {"file": "se3_2025_2026/spot_*.csv"},
        {"file": "se3_2025_2026/esett_*.csv", "max_gap_h": 18},
    ),
]
FCR_FILES, MFRR_FILES = (
    [f"{folder}/mimer_{market}_*.csv" for folder in ("se_market_size", "se3_2025_2026")]
    for market in ("fcr", "mfrr_cm")
)
FEWEST_HOURS = 24 * 10


def _months(table: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    table = table.tz_convert(MARKET_TIMEZONE)
    return ((month, own) for month, own in table.groupby(table.index.strftime("%Y-%m")) if len(own) >= FEWEST_HOURS)


def _read(name: str, keys: dict, area: str, data: Path) -> pd.Series:
    return read_series(name, SeriesSource.model_validate(keys, context={"folder": data}), area)


def _spot(data: Path) -> Iterator[tuple[str, str, dict]]:
    for area in AREAS:
        prices = pd.concat([_read("spot_price", keys, area, data) for areas, keys in SPOT if area in areas])
        for month, own in _months(prices[~prices.index.duplicated(keep="last")].to_frame("price")):
            days = own["price"].groupby(own.index.date)
            swings = (own["price"] - days.transform("mean")).groupby(own.index.hour // 3).mean()
            daily_range = (days.max() - days.min()).mean()
            shape = {f"shape_{3 * part:02}": swing / daily_range for part, swing in swings.items()}
            yield area, month, {"spot": own["price"].mean(), "spot_range": daily_range} | shape


def _regulation(data: Path) -> Iterator[tuple[str, str, dict]]:
    for areas, start, days, spot, regulating in REGULATION:
        keys = {"spot_price": spot, "up_price": regulating, "down_price": regulating}
        for area in areas:
            calendar = Calendar(AREAS[area], start, days)
            series = load_dataset(DataSettings.model_validate(keys, context={"folder": data}), calendar, seed=0)
            table = pd.DataFrame(index=calendar.times[: calendar.hours])
            table["premium"] = premium_eur_per_mwh(*(series[name].values for name in keys), tolerance=0.5)
            for way in ("up", "down"):
                table[way] = series.published_or(f"{way}_volume", lambda hours=calendar.hours: np.full(hours, np.nan))
            for month, own in _months(table):
                for way, sign in (("up", 1), ("down", -1)):
                    regulated = own[sign * own["premium"] > 0]
                    premium, volume = regulated["premium"].abs(), regulated[way]
                    figures = {"share": len(regulated) / len(own), "mean": premium.mean(), "median": premium.median()}
                    if (volume > 0).any():
                        figures |= {"active": (volume > 0).mean(), "mw": volume[volume > 0].mean()}
                    yield area, month, {f"{way}_{name}": value for name, value in figures.items()}


def _reserve(data: Path) -> Iterator[tuple[str, str, dict]]:
    for product in PRODUCTS:
        areas, files = (["SE3"], FCR_FILES) if product.startswith("fcr") else (SWEDEN, MFRR_FILES)
        for area in areas:
            prices = _read(f"{product}_price", {"file": files} | LOCAL, area, data)
            for month, own in _months(prices.to_frame("price")):
                if own["price"].any():
                    yield area, month, {product: own["price"].mean()}


def fitted(data: Path) -> str:
    """The text of `months.csv`."""
    rows: dict[tuple[str, str], dict] = {}
    for part in (_spot, _regulation, _reserve):
        for area, month, figures in part(data):
            rows.setdefault((area, month), {}).update(figures)
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["area", "month"]).sort_index()
    shares = table.filter(regex="shape|share|active").columns
    return (table.round(dict.fromkeys(table, 1) | dict.fromkeys(shares, 2)) + 0.0).to_csv(lineterminator="\n")


if __name__ == "__main__":
    FILE.write_text(fitted(Path(sys.argv[1])), encoding="utf-8")
