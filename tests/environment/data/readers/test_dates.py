"""Dates outside the rows or in words, weather formats, and what is said of those that are not read."""

import json
from datetime import date

import pandas as pd
import pytest

from environment.areas import AREAS
from environment.clock import Calendar
from environment.data.loading import load_dataset
from environment.data.sources import DataSettings
from environment.schema.errors import InputError


def utc(text):
    return pd.Timestamp(text, tz="UTC")


@pytest.mark.parametrize(
    "day",
    [
        "ma 3.11.2025", "Måndag 2025-11-03", "mån. 3 nov. 2025", "mandag den 3. november 2025 kl.", "2025-11-03 mån",
        "MAANANTAI 03.11.2025 klo", "3. marraskuuta 2025", "Monday, November 3, 2025", "03.11.2025 (ma)",
    ],
)  # fmt: skip
def test_weekdays_and_months_in_words(reading, day):
    found = reading("Time (UTC);Price EUR\n" + "".join(f"{day} 0{hour}:00;{hour}\n" for hour in range(3))).values
    assert found.to_dict() == {utc(f"2025-11-03 0{hour}:00"): hour for hour in range(3)}


def hours(*firsts):
    return "".join(f"{hour:02}:00;{';'.join(str(first + hour) for first in firsts)}\n" for hour in range(24))


@pytest.mark.parametrize(
    "content",
    [
        f"2025-11-03;Price\n{hours(0)}\n2025-11-04;Price\n{hours(24)}",
        f"Prices for 3.11.2025\nExported 5.11.2025\nHour;Price\n{hours(0)}"
        f"Prices for 4.11.2025\nHour;Price\n{hours(24)}",
        f"Prices in EUR/MWh\nHour;Tue 04.11.2025;Mon 03.11.2025\n{hours(24, 0)}",
        "Date;" + ";".join(f"H{n}" for n in range(1, 25)) + "".join(
            f"\n2025-11-0{3 + day};" + ";".join(str(24 * day + n) for n in range(24)) for day in range(2)
        ),
    ],
    ids=["heading", "title", "a column a day", "a row a day"],
)  # fmt: skip
def test_dates_and_hours_outside_the_rows(reading, content):
    found = reading(content, timezone="UTC", unit="EUR/MWh").values
    assert (found.index[0], found.asfreq("h").tolist()) == (utc("2025-11-03"), list(range(48)))


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("When;Price\n2025-W45-1T00;5\n2025-W45-1T01;6\n", "line 2: times written like '2025-W45-1T00'"),
        ("When;Price\n3 novembre 2025, 0h;5\n3 février 2025, 1h;6\n3 août 2025, 2h;6\n", r"line \d: .*2025"),
        ("Price;When\n5;2025 307 00\n6;2025 307 01\n", "'2025 307 00' are not read"),
        ('[{"t": "/Date(1762128000000)/", "price": 5}]', r"record 1: .*/Date\("),
        ("Hour;Price\n00:00;5\n01:00;6\n02:00;7\n", "'00:00' .* with its date"),
        ("Time;Price\n", "a header, but no rows"),
        ("Time;Price\nsoon;4,5\n" + "2025-11-03 00:00;5,5\n" * 3, "line 2: 'soon' is not a time"),
        ('[["2025-11-03T00:00Z", 5]]', "JSON's layout is not read"),
        (";".join(["2025-11-03 00:00"] * 40) + "\n5;6", "run along a row"),
        ("Name;Price\na;5\n", "no column was recognised as times"),
        (b"CDF\x01\0\0\0\0", "NetCDF, which is not read"),
        (b"%PDF-1.7 2025-11-03", "PDF"),
        ("UNA:+.? 'UNB+UNOC:3+DTM+137:202511030000:203'", "EDIFACT"),
    ],
)
def test_what_is_not_read_is_named(reading, content, said):
    with pytest.raises(InputError, match=said):
        reading(content)


def epw(days, source="IWEC"):
    head = f"LOCATION,Testby,-,FIN,{source},0,60.3,25.0,2.0,56\n" + "COMMENTS 1,\n" * 6 + "DATA PERIODS,1,1,Data\n"
    rows = [
        f"{day},{hour},60,A7,{99.9 if hour == 5 else hour},-10,80,101000,0,0,250,{9999 if hour == 6 else 10 * hour},1,1"
        for day in days
        for hour in range(1, 25)
    ]
    return head + "\n".join(rows)


def test_epw_hours_end_in_the_places_winter_time_but_pvgis_keeps_utc(reading):
    temperature, radiation = (reading(epw(["1999,7,1"]), name).values for name in ("temperature", "radiation"))
    assert temperature.index[0] == utc("1999-06-30 22:00")
    assert temperature.tolist() == [hour for hour in range(1, 25) if hour != 5]
    assert radiation.tolist() == [10 * hour for hour in range(1, 25) if hour != 6]
    assert reading(epw(["1999,7,1"], "ECMWF/ERA"), "temperature").values.index[0] == utc("1999-07-01")


def test_a_typical_year_stands_for_the_runs(tmp_path):
    (tmp_path / "a.epw").write_text(epw(["1988,2,27", "1988,2,28", "2003,3,1", "2003,3,2"]))
    data = load_dataset(DataSettings(temperature=tmp_path), Calendar(AREAS["SE3"], date(2024, 2, 28), 3), seed=0)
    assert data["temperature"].values.tolist() == [*range(2, 25), 1] * 3
    assert "typical year" in data.notices[-1]


def test_new_year_with_the_newest_first_is_no_typical_year(reading):
    found = reading("Time UTC;Temperature\n2025-01-01 00:00;2\n2024-12-31 23:00;1\n", "temperature")
    assert (found.values.asfreq("h").tolist(), found.is_typical) == ([1, 2], False)


def pvgis(slope, headings, cells):
    rows = "".join(f"20230610:{hour}11,{cells},40.0,15.5\n" for hour in (10, 11, 12))
    above = f"Radiation database:\tPVGIS-SARAH3\n\nSlope: {slope} deg. \n"
    return f"{above}time,{headings},H_sun,T2m\n{rows}\nPVGIS (c) 2001-2025\n"


def test_pvgis_gives_horizontal_radiation_only_at_no_slope(reading):
    record = {"time": "20230610:1011", "G(i)": 600.0, "H_sun": 40.0, "T2m": 15.5}
    reply = {"inputs": {"mounting_system": {"fixed": {"slope": {"value": 0}}}}, "outputs": {"hourly": [record]}}
    for content in (pvgis(0, "P,G(i)", "9,600.0"), pvgis(0, "Gb(i),Gd(i),Gr(i)", "450.0,150.0,0.0"), json.dumps(reply)):
        assert reading(content, "radiation").values[utc("2023-06-10 10:00")] == 600
    with pytest.raises(InputError, match=r"no column looks like radiation.*tilted"):
        reading(pvgis(35, "P,G(i)", "9,600.0"), "radiation")


def test_pvgis_typical_year(reading):
    rows = "20140131:2300,1.5,80,0.0,0.0\n20090201:0000,2.5,80,0.0,0.0\n20090201:0100,3.5,80,0.0,0.0\n"
    content = f"month,year\n1,2014\n2,2009\ntime(UTC),T2m,RH,G(h),Gb(n)\n{rows}\nT2m: 2-m air temperature\n"
    assert reading(content, "temperature").values.asfreq("h").tolist() == [1.5, 2.5, 3.5]
