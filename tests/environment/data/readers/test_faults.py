"""Small files in publishers' layouts, with invented values, each of which is easy to misread."""

import csv
import io
from pathlib import Path

import pandas as pd
import pytest

from environment.data.readers.meters import MeterSource, read_meters
from environment.data.readers.sessions import SessionSource, read_sessions
from tests.cli import flexflock

FOLDER = Path(__file__).parents[1] / "faults"
ROWS = list(csv.DictReader((FOLDER / "expected.csv").read_text().splitlines()))


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["file"])
def test_it_is_read_rightly_or_refused_for_its_cause(row):
    keys = ("series", "area", "timezone", "exchange_rate")
    options = [f"--{key.replace('_', '-')}={row[key]}" for key in keys if row[key]]
    status, out, err = flexflock("data", "show", FOLDER / row["file"], "--csv", *options)
    if row["refusal"]:
        assert status == 2
        assert row["refusal"] in err
    else:
        assert status == 0, err
        values = pd.read_csv(io.StringIO(out))["value"]
        assert len(values) == int(row["hours_with_value"])
        assert values.mean() == pytest.approx(float(row["mean"]), abs=10.0 ** -len(row["mean"].partition(".")[2]))


def meters(file, **keys):
    return read_meters(MeterSource(file=FOLDER / file, **keys), "Europe/Stockholm")


def sessions(file):
    return read_sessions(SessionSource(file=FOLDER / file), "Europe/Oslo")


def test_a_register_that_turns_dense_keeps_its_high_hours():
    kwh = meters("register_hourly_then_dense.csv", cumulative=True).kwh
    assert (kwh.shape, kwh.mean(), kwh.max()) == (
        (48, 1),
        pytest.approx(1.889, abs=1e-3),
        pytest.approx(11.4, abs=0.05),
    )


@pytest.mark.parametrize("file", ["phases_in_brackets.csv", "two_rates_and_gas.csv", "datahub_id_blanked.csv"])
def test_it_is_one_home(file):
    assert len(meters(file).homes) == 1


def test_when_a_row_was_registered_is_not_its_time():
    assert meters("registration_time_first.csv").utc[0] == pd.Timestamp("2025-02-02 23:00Z").timestamp()


def test_sessions_without_a_user_are_no_users():
    found = sessions("sessions_blank_user.csv")
    assert (len(found.users), len(found.user)) == (2, 25)
    assert "3 of 28 sessions have no user" in " ".join(found.notices)


def test_zaptecs_times_are_in_utc():
    assert sessions("sessions_utc_without_zone.json").start_h.min() % 24 == pytest.approx(19 + 10 / 60, abs=0.02)


@pytest.mark.parametrize("file", ["sessions_with_meter_start_and_stop.csv", "sessions_kwh_in_camel_case.json"])
def test_a_sessions_energy_and_end_are_found(file):
    found = sessions(file)
    assert (len(found.users), len(found.user)) == (2, 28)
    assert found.energy_kwh.mean() == pytest.approx(19.204, abs=1e-3)
    assert (found.end_h - found.start_h).mean() == pytest.approx(12.910, abs=1e-3)


def test_sessions_with_a_spreadsheets_day_numbers(tmp_path):
    (tmp_path / "a.csv").write_text("user,plug_in,plug_out,energy_kwh\nA,45663.75,45664.25,9.5\nA,45664.75,45665,3")
    found = sessions(tmp_path / "a.csv")
    assert ((found.start_h % 24).tolist(), (found.end_h - found.start_h).tolist()) == ([18, 18], [12, 6])
