"""How far sample weeks are from whole years: `python -m docs.rerun.sample_weeks DATA` prints the table of years.md."""

import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from experiments import Scenario, run

PRICED = {"share": 0.3, "price_eur": 5000.0, "life_years": 15}
HOUSES = {"count": 60, "behaviour": "price_responsive", "ev": {"share": 0.5}, "pv": PRICED, "battery": PRICED}
HOUSES |= {"decisions": "invests", "invests": {"attention": 1.0}}
TARIFFS = {"flat": {"kind": "flat"}, "peak": {"preset": "se_power"}}
FIGURES = ["bill_eur", "import_kwh", "network_eur", "pv_gain_eur", "battery_gain_eur", "peak_kw"]


def years_of(data: Path) -> dict[str, dict[str, Any]]:
    """Real spot prices and temperatures. Sunshine is synthetic."""
    se3 = {"spot_price": "Elspotprices_SE3_SE4_2023-2024.csv", "temperature": "openmeteo_stockholm_2023-2024.csv"}
    se3 = {name: str(data / "se3_2023_2024" / file) for name, file in se3.items()}
    later = {"spot_price": str(data / "se3_2025_2026/spot_*.csv")}
    later_c = {"file": str(data / "se3_2025_2026/openmeteo_orebro.csv"), "max_gap_h": 49}
    starts = {"2023-01-01": se3, "2023-12-01": se3, "2025-04-01": later | {"temperature": later_c}}
    return {start: {"area": "SE3", "start": start, "data": files} for start, files in starts.items()}


def figures(keys: dict[str, Any], tariff: str, weeks: int | None) -> "pd.Series[float]":
    keys = keys | {"households.houses": HOUSES | {"preset": "se_detached"}, "dso.tariff": TARIFFS[tariff]}
    years = run(Scenario().with_values(keys | {"years": 1, "weeks_a_year": weeks}), baseline=False, threads=1).years
    return years[FIGURES].iloc[0]


def main(data: Path) -> None:
    years = years_of(data)
    cases = list(product(years, TARIFFS, (None, 4, 8, 12, 26)))
    with ProcessPoolExecutor() as pool:
        jobs = {
            (year, tariff, weeks or 0): pool.submit(figures, years[year], tariff, weeks)
            for year, tariff, weeks in cases
        }
    table = pd.DataFrame({case: job.result() for case, job in jobs.items()}).T.rename_axis(["year", "tariff", "weeks"])
    errors = (100 * (table / table.xs(0, level="weeks") - 1)).drop(0, level="weeks")
    print(errors.groupby(["tariff", "weeks"]).agg(lambda own: f"{own.min():+.0f} to {own.max():+.0f}").to_string())


if __name__ == "__main__":
    main(Path(sys.argv[1]))
