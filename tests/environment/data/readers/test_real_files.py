"""Publishers' own files, against counts and means that were computed without this reader."""

import csv
import io

import numpy as np
import pandas as pd
import pytest

from environment.data.readers.meters import MeterSource, read_meters
from environment.data.readers.series import read, read_series
from environment.data.readers.sessions import SessionSource, read_sessions
from environment.data.sources import SeriesSource, Source
from environment.schema.errors import InputError
from experiments import Scenario, run
from experiments.calibration.realism import _unpack
from tests.cli import flexflock


def test_every_row_of_expected_csv(shared):
    rows = list(csv.DictReader((shared / "data/expected.csv").read_text().splitlines()))
    assert len(rows) >= 29
    for row in rows:
        options = [
            f"--{key.replace('_', '-')}={row[key]}"
            for key in ("series", "area", "timezone", "exchange_rate")
            if row[key]
        ]
        status, out, err = flexflock("data", "show", shared / "data" / row["file"], "--csv", *options)
        assert status == 0, err
        values = pd.read_csv(io.StringIO(out))["value"]
        assert len(values) == int(row["hours_with_value"]), row
        assert values.mean() == pytest.approx(float(row["mean"]), abs=0.0006), row


@pytest.mark.parametrize(
    ("name", "area", "one", "other", "hours"),
    [
        (
            "spot_price",
            "SE3",
            "formats/elspot-prices_2019_hourly_eur.csv",
            "formats/entsoe_dayahead_SE3_2019.csv",
            8760,
        ),
        ("spot_price", "SE3", "se3_2023_2024/Elspotprices*", "se3_2023_2024/entsoe_dayahead_SE3_2023.csv", 8760),
        ("down_price", "FI", "fi_2018/regulating*", "fi_2018/fingrid_down*", 7294),
    ],
)
def test_two_publishers_agree_hour_by_hour(shared, name, area, one, other, hours):
    first, second = (read_series(name, Source(file=shared / "data" / file), area) for file in (one, other))
    assert len(second) == hours
    np.testing.assert_allclose(first[second.index], second, atol=1e-4)


def test_the_biased_frequency_is_noticed_and_mended(shared):
    folder, up = shared / "data/dk2_2021", "fcr_n_up_activation"
    biased = read(up, SeriesSource(file=folder / "frequency_Q1.csv", remove_bias=False), "DK2")
    assert biased.values.mean() == pytest.approx(0.250, abs=0.001)
    assert any("49.983 Hz" in notice and "remove_bias" in notice for notice in biased.notices)
    mended = read_series(up, Source(file=folder / "frequency_Q1.csv"), "DK2")
    finer = read_series(up, Source(file=folder / "fcr_activation_derived/*_?.csv", timezone="Europe/Helsinki"), "DK2")
    raw_hz = pd.read_csv(folder / "frequency_Q1.csv").iloc[:, -1]
    assert mended.mean() == pytest.approx((10 * (raw_hz.mean() - raw_hz)).clip(0, 1).mean(), abs=0.001)
    assert mended.corr(finer) > 0.97


@pytest.mark.parametrize(
    ("file", "name", "said"),
    [
        ("formats/smhi*", "temperature", "coarser than an hour"),
        ("fi_2018/entsoe_dayahead_FI_2018.csv", "spot_price", "holds 'FI', not DK2"),
        ("dk2_2014/elspot*", "load", "no column looks like load"),
        ("dk2_2014/elspot*", "up_price", "no column looks like up_price"),
        ("formats/elspot*.xls", "up_price", "no column looks like up_price"),
        ("fi_2018/regulating*", "spot_price", "no column looks like spot_price"),
        ("se3_2023_2024/openmeteo*", "wind", "no column looks like wind"),
        ("dk2_2021/temperature/*_1.csv", "temperature", "`timezone`"),
    ],
)
def test_the_wrong_file_is_refused(shared, file, name, said):
    with pytest.raises(InputError, match=said):
        read_series(name, Source(file=shared / "data" / file), "DK2")


def test_a_networks_meters_need_their_unit(shared):
    folder = shared / "data/no2_lv_grid_2021"
    with pytest.raises(InputError, match=r'too little. Set `unit` to "MWh" or "MW"'):
        read_meters(MeterSource(file=folder / "p_load.csv"), "Europe/Oslo")
    reactive = read_meters(MeterSource(file=folder / "q_load.csv", unit="MW"), "Europe/Oslo")
    np.testing.assert_allclose(reactive.kwh, 1000 * pd.read_csv(folder / "q_load.csv", index_col=0), rtol=1e-6)


def test_the_london_homes_and_the_trondheim_sessions(shared, tmp_path):
    _unpack(shared / "data/households/london_lcl_2013_50homes.tar.xz", tmp_path)
    yearly_kwh = np.nansum(read_meters(MeterSource(file=tmp_path), "Europe/Copenhagen").kwh, axis=0)
    assert [len(yearly_kwh), np.median(yearly_kwh), yearly_kwh.mean(), yearly_kwh.max()] == pytest.approx(
        [50, 3478, 4074, 12793], rel=0.001
    )
    sessions = read_sessions(SessionSource(file=shared / "data/households/trondheim*"), "Europe/Oslo")
    assert len(sessions.user) == 6844
    assert np.mean(sessions.end_h - sessions.start_h) == pytest.approx(11.504, abs=0.005)


@pytest.mark.parametrize(
    ("name", "start", "hours", "first_price"),
    [
        ("dk2-2021", "2021-01-01", 72, 50.87),
        ("fi-2018", "2018-01-01", 72, 26.33),
        ("se3-2023-2024", "2023-01-01", 72, 2.01),
    ],
)
def test_the_documented_scenarios_run(example, name, start, hours, first_price):
    results = run(Scenario.load(example(name), {"start": start, "days": 3}), baseline=False)
    assert len(results.hourly) == hours
    assert results.hourly["spot_price_eur_per_mwh"].iloc[0] == pytest.approx(first_price)


@pytest.mark.parametrize(
    ("name", "file", "mean"),
    [("fcr_d_down_price", "fcr", 2.723), ("mfrr_up_price", "mfrr_cm", 13.684), ("mfrr_down_price", "mfrr_cm", 2.223)],
)
def test_mimers_capacity_prices(shared, name, file, mean):
    source = SeriesSource(file=shared / f"data/se3_2025_2026/mimer_{file}_2026.csv", timezone="Europe/Stockholm")
    values = read(name, source, "SE3").values
    assert (len(values), values.mean()) == (len(values.asfreq("h")), pytest.approx(mean, abs=1e-3))
