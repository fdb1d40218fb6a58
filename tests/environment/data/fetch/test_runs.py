"""A run on the table that was written has the values that the server sent."""

import tomllib
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from environment.areas import AREAS
from environment.clock import Calendar
from environment.data.loading import load_dataset
from experiments import Results, Scenario
from tests.cli import flexflock
from tests.environment.data.fetch.publishers import truth

EXAMPLE = "docs/examples/se3-fetched.toml"
PRICES = ["spot_price", "up_price", "down_price", "imbalance_price"]
FCR = ["fcr_n_price", "fcr_d_price", "fcr_d_down_price"]
MFRR = ["mfrr_up_price", "mfrr_down_price"]
WEATHER = ["temperature", "radiation"]


def loaded(file, step_minutes):
    """The times of a run, and its series."""
    settings = Scenario.load(file)
    calendar = Calendar(AREAS[settings.area], settings.start, settings.days, step_minutes)
    data = load_dataset(settings.data, calendar, seed=1)
    return calendar.times[: calendar.steps], {name: data[name] for name in settings.data.sources()}


def assert_as_sent(series, area, times, step_minutes):
    for name, found in series.items():
        values, at = found.values, times
        if name in WEATHER and step_minutes == 15:  # is interpolated within the hour
            values, at = values.reshape(-1, 4).mean(axis=1), times[::4]
        np.testing.assert_allclose(
            values, truth(name, "FI" if name == "frequency" else area, at), 0, 1e-9, err_msg=name
        )
        assert found.filled_hours == 0


@pytest.mark.parametrize(
    ("area", "reserves"), [("SE3", FCR + MFRR), ("DK2", FCR + MFRR), ("FI", FCR + MFRR), ("NO1", [])]
)
@pytest.mark.parametrize(
    ("start", "hours"), [("2025-09-30", 48), ("2025-10-25", 49)], ids=["from hours to quarters", "clock change"]
)
def test_a_run_in_each_country(fetch, out, tmp_path, area, reserves, start, hours):
    status, said, _ = fetch(area, start)
    assert status == 0, said
    file, results = out / f"{area}.toml", tmp_path / "results"
    options = ["--set", "step_minutes=15", "--no-baseline", "--no-report", "--out", results]
    assert flexflock("run", file, *options)[0] == 0
    steps = Results.load(results).steps
    times = pd.DatetimeIndex(steps["time"])
    assert (times[0], len(times)) == (pd.Timestamp(f"{start}T00:00+02:00"), hours * 4)
    for name in PRICES:
        np.testing.assert_allclose(steps[f"{name}_eur_per_mwh"], truth(name, area, times), 0, 1e-9, err_msg=name)
    times, series = loaded(file, 15)
    assert list(series) == PRICES + reserves + WEATHER
    assert_as_sent(series, area, times, 15)


@pytest.mark.parametrize(
    ("area", "start", "days", "get", "step_minutes", "expected"),
    [
        # Denmark's imbalance prices go from one data set's hours to another's quarters.
        ("DK1", "2025-03-03", 2, "imbalance", 15, PRICES),
        # Mimer numbers this spring day from 00 to 22.
        ("SE3", "2026-03-28", 3, "spot,reserves,weather", 15, ["spot_price", *FCR, *MFRR, *WEATHER]),
        ("DK2", "2021-03-27", 3, "imbalance,volumes,reserves", 60, [*PRICES, *FCR[:2], "up_volume", "down_volume"]),
        ("DK2", "2025-06-02", 2, "imbalance,volumes", 15, [*PRICES, "up_volume", "down_volume"]),
        ("SE3", "2024-06-02", 2, "imbalance,volumes", 60, [*PRICES, "up_volume", "down_volume"]),
        # eSett does not reach so far back, and Fingrid has no imbalance price.
        ("FI", "2018-03-24", 3, "imbalance,wind,load", 60, [*PRICES[:3], "wind", "load"]),
        # Replies meet at the new year.
        ("SE3", "2024-12-31", 2, "frequency,weather", 60, ["frequency", *WEATHER]),
    ],
)
def test_other_periods_and_series(fetch, out, area, start, days, get, step_minutes, expected):
    status, said, _ = fetch(area, start, days, get=get)
    assert status == 0, said
    times, series = loaded(out / f"{area}.toml", step_minutes)
    assert set(series) == set(expected)
    assert_as_sent(series, area, times, step_minutes)


@pytest.mark.parametrize(("name", "mw"), [("fcr_n_bought", 240), ("mfrr_down_bought", 100)])
def test_the_reserve_that_was_bought_comes_with_its_price(fetch, out, name, mw):
    fetch(area := "SE3", get="spot,reserves")
    settings = Scenario.load(out / f"{area}.toml")
    data = load_dataset(settings.data, Calendar(AREAS[area], settings.start, settings.days), seed=1)
    assert set(data.published_or(name, pytest.fail)) == {mw}


def test_denmarks_volumes_come_with_its_prices(fetch, out):
    fetch("DK2", "2025-06-02", 2, get="imbalance,reserves")
    calendar = Calendar(AREAS["DK2"], date(2025, 6, 2), 2, 15)
    data = load_dataset(Scenario.load(out / "DK2.toml").data, calendar, seed=1)
    for name in ("up_volume", "down_volume", "mfrr_up_bought"):
        assert data.published_or(name, pytest.fail) == pytest.approx(
            truth(name, "DK2", calendar.times[: calendar.steps])
        )


def test_an_hourly_run_has_the_mean_of_the_quarters(fetch, out):
    fetch(start="2025-09-30", get="spot")
    times, series = loaded(out / "SE3.toml", 60)
    quarters = truth("spot_price", "SE3", pd.date_range(times[0], periods=48 * 4, freq="15min"))
    np.testing.assert_allclose(series["spot_price"].values, quarters.reshape(-1, 4).mean(axis=1))


def test_the_days_before_the_run_are_its_history(fetch, out):
    fetch(get="spot", history_days=20)
    times, series = loaded(out / "SE3.toml", 60)
    before = pd.date_range(end=times[0], periods=20 * 24 + 1, freq="h")[:-1]
    np.testing.assert_allclose(series["spot_price"].history, truth("spot_price", "SE3", before))


@pytest.mark.parametrize(
    ("area", "get", "page"), [("SE3", "spot", 100), ("FI", "spot", 1), ("FI", "frequency", 500)], ids=str
)
def test_a_period_that_overflows_a_page_is_got_whole(fetch, server, out, area, get, page):
    server.page = page
    assert fetch(area, "2025-10-25", 2, get=get)[0] == 0
    (keys,) = tomllib.loads((out / f"{area}.toml").read_text(encoding="utf-8"))["data"].values()
    assert len(keys["file"]) >= 3
    step_minutes = 15 if get == "spot" else 60
    times, series = loaded(out / f"{area}.toml", step_minutes)
    assert_as_sent(series, area, times, step_minutes)


def test_the_weather_of_another_place_is_kept_apart(fetch, out):
    fetch(get="weather")
    fetch(get="weather", place=(59.5, 15.5))
    times, series = loaded(out / "SE3.toml", 60)
    assert_as_sent(series, "Örebro", times, 60)
    assert len(list(out.glob("SE3/open-meteo-*/*.json"))) == 2


def test_the_manuals_scenario_finds_the_table_wherever_the_folder_is_moved(fetch, out, tmp_path):
    fetch(start="2025-04-01", get="spot")
    own = tmp_path / "project" / EXAMPLE
    own.parent.mkdir(parents=True)
    own.write_text((Path(__file__).parents[4] / EXAMPLE).read_text().replace("days = 365", "days = 2"))
    out.rename(tmp_path / "project/data")
    times, series = loaded(own, 60)
    assert list(series) == ["spot_price"]
    assert_as_sent(series, "SE3", times, 60)
