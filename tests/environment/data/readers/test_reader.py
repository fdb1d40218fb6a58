"""Units, resolutions, refusals and limits."""

import zipfile

import openpyxl
import pandas as pd
import pytest
from pydantic import ValidationError

from environment.data.readers.series import read
from environment.data.sources import SeriesSource
from environment.data.tables import cells, files
from environment.schema.errors import InputError


def hours(heading, *values, step="h"):
    times = pd.date_range("2021-01-01", periods=len(values), freq=step)
    return f"Time UTC;{heading}\n" + "".join(f"{t};{v}\n" for t, v in zip(times, values, strict=True))


@pytest.mark.parametrize(
    ("heading", "keys", "eur_per_mwh"),
    [
        ("EUR/kWh", {}, 2000), ("Price [c/kWh]", {}, 20),
        ("Pris DKK/MWh", {}, 2 / 7.46038), ("€/MWh", {"exchange_rate": 9}, 2),
        ("SEK_per_kWh", {"exchange_rate": 10}, 200), ("PriceSEKperMWh", {"exchange_rate": 10}, 0.2),
        ("kr/kWh", {"exchange_rate": 10}, 200), ("value", {"unit": "øre/kWh", "exchange_rate": 10}, 2),
    ],
)  # fmt: skip
def test_price_units(reading, heading, keys, eur_per_mwh):
    assert reading(hours(heading, 2, 2), **keys).values.tolist() == pytest.approx([eur_per_mwh] * 2)


@pytest.mark.parametrize(
    ("unit", "expected"), [("MW", [8, 8, 2.5, 6.5]), ("MWh", [8, 8, 10, 26]), ("kWh", [0.008, 0.008, 0.01, 0.026])]
)
def test_a_change_to_quarter_hours_midway(reading, unit, expected):
    quarters = "".join(f"2021-01-01 {2 + n // 4:02}:{n % 4 * 15:02};{n + 1}\n" for n in range(8))
    found = reading(hours(f"load{unit}", 8, 8) + quarters, "load")
    assert found.values.tolist() == pytest.approx(expected)
    assert "every 15 minutes in 2 of the hours" in found.notices[0]


def test_an_hour_of_energy_that_lacks_a_quarter_is_missing(reading):
    text = hours("Load MWh", *[1] * 12, step="15min")
    for broken in (text.replace("01:15:00;1", "01:15:00;"), text.replace("2021-01-01 01:15:00;1\n", "")):
        assert reading(broken, "load").values.tolist() == [4, 4]


def test_a_coarse_stretch_is_left_out(reading):
    found = reading(hours("Temperature", *[1, "", ""] * 6, *[2] * 30), "temperature")
    assert found.values.tolist() == [2] * 30
    assert "only every 3 hours" in found.notices[0]


def test_scaling(reading):
    assert reading(hours("Load MW", 1, 3), "load", peak_mw=6).values.tolist() == [2, 6]
    assert reading(hours("Wind MW", 1, 3), "wind", yearly_mwh=8760).values.tolist() == [0.5, 1.5]


@pytest.mark.parametrize(
    ("name", "share"),
    [("fcr_n_up_activation", 2.5 / 4), ("fcr_n_down_activation", 1 / 4), ("fcr_d_activation", 1.5 / 4)],
)
def test_activation_is_computed_before_averaging(reading, name, share):
    assert reading(hours("Frequency", 49.95, 50.3, 49.7, 49.2, step="15min"), name).values.tolist() == pytest.approx(
        [share]
    )


@pytest.mark.parametrize(
    ("content", "name", "said"),
    [
        (hours("Price SEK/MWh", 1, 2), "spot_price", "in SEK. Set `exchange_rate`"),
        ("Prices in SEK (1 EUR = 10 SEK)\n" + hours("SE3", 1, 2), "spot_price", "in SEK"),
        (hours("Price per kWh", 1, 2), "spot_price", "`unit`"),
        (hours("Price EUR", 1, 99999), "spot_price", "line 3: 99999 .* impossible"),
        (hours("Temperature", 1, 2, -999), "temperature", "line 4: -999 .* impossible"),
        (hours("Price EUR", 1, "1 or 2", 3), "spot_price", "line 3: '1 or 2'"),
        (hours("Price EUR", 1, 2) + "2021-01-01 00:00;7\n", "spot_price", "line 2 and line 4 conflict"),
        (hours("Price EUR", 1, 2) + "2021-02-30 00:00;7\n", "spot_price", "line 4: '2021-02-30 00:00' is not a time"),
        (hours("Load MW", "9,715", "9,410"), "load", "line 2: .*`decimal`"),
        (hours("Price EUR", 1, 2, 3, step="D"), "spot_price", "coarser than an hour"),
        (hours("Price EUR", 1, 2, 3, step="2h"), "spot_price", "coarser than an hour"),
        ("Date,Price EUR\n2021-01-01,1\n2021-01-02,2\n", "spot_price", "coarser than an hour"),
        (hours("A;B", "1;2", "3;4"), "spot_price", "several columns .* `column`"),
        (hours("SE1;SE2", "1;2", "3;4"), "spot_price", "not SE3"),
        (hours("SE3 EUR;SE4 EUR;ELE", ";2;3", ";4;5"), "spot_price", "has no values"),
        (hours("Type;Price EUR", "a;1") + "2021-01-01 00:00;b;2\n", "spot_price", '`where` = { "Type" = "a" }'),
        (hours("Price EUR", "", "n/e"), "spot_price", "has no values"),
        ("Time UTC,Price EUR\n2021-01-01 00:00,1,5\n2021-01-01 01:00,2,5\n", "spot_price", "line 2 has more cells"),
        ("Time UTC,Price EUR\n01/02/2021 00:00,1\n01/02/2021 01:00,2\n", "spot_price", "line 2: .*`date_order`"),
        ("Time,Price EUR\n2021-01-01 00:00,1\n", "spot_price", "`timezone`"),
        ("Time (CET),Price EUR\n2021-03-28 02:00,1\n", "spot_price", "line 2: .* does not exist"),
        (hours("Price EUR", '"1', *[2] * 20), "spot_price", "line 2: a quote is not closed"),
        ("", "spot_price", "empty"),
        ('{"records": [', "spot_price", "broken JSON"),
        (b"PK\x03\x04 cut short", "spot_price", "damaged"),
        (b"\xd0\xcf\x11\xe0 cut short", "spot_price", "cannot be read"),
        (b"PAR1 cut short", "spot_price", "cannot be read"),
    ],
)
def test_refusals_name_the_cause(reading, content, name, said):
    with pytest.raises(InputError, match=said):
        reading(content, name)


def test_the_named_keys_settle_it(reading):
    assert reading(hours("Load MW", "9,715"), "load", decimal=".").values.tolist() == [9715]
    assert reading(hours("Load MW", "9,715"), "load", decimal=",").values.tolist() == [9.715]
    assert reading("Time UTC,Price EUR\n01/02/2021 00:00,1\n", date_order="mdy").values.index[0].day == 2
    assert reading(hours("A;B", "1;2"), column="b", unit="EUR/MWh").values.tolist() == [2]
    assert reading(hours("SE1;SYS", "1;2"), area="sys", unit="EUR/MWh").values.tolist() == [2]
    assert reading(hours("Type;Price EUR", "a;1") + "2021-01-01 00:00;b;2\n", where={"type": "B"}).values.tolist() == [
        2
    ]
    assert reading("Time (CET),Price EUR\n2021-03-28 02:00,1\n", timezone="+01:00").values.index[0].hour == 1
    with pytest.raises(ValidationError, match="no time zone"):
        SeriesSource(file="x", timezone="Europe/Gothenburg")


def test_a_stated_zone_outranks_the_users(reading):
    found = reading("MTU (CET/CEST),Price EUR\n01.07.2021 12:00,1\n", timezone="Europe/Helsinki")
    assert found.values.index[0].hour == 10
    assert "was not used" in found.notices[0]


def test_files_may_overlap_only_where_they_agree_and_a_changed_file_is_read_again(tmp_path):
    (tmp_path / "a.csv").write_text(hours("Price EUR", 1, 2))
    (tmp_path / "b.csv").write_text(hours("Price EUR", "", 2, 3))
    assert read("spot_price", SeriesSource(file=tmp_path), None).values.tolist() == [1, 2, 3]
    (tmp_path / "b.csv").write_text(hours("Price EUR", "", 2.5, 3))
    with pytest.raises(InputError, match=r"at 2021-01-01 01:00 UTC.*a.csv gives 2, and .*b.csv gives 2.5"):
        read("spot_price", SeriesSource(file=tmp_path), None)


def test_limits(reading, tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as sparse:
        sparse.truncate(files.MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 500 MB"):
        read("spot_price", SeriesSource(file=tmp_path / "huge.csv"), None)
    with pytest.raises(InputError, match="more than 10,000,000 rows"):
        reading("1\n" * (cells.LIMITS["rows"] + 1))
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(InputError, match="more than 100,000,000 cells"):
        reading((tmp_path / "far.xlsx").read_bytes())
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", " " * 2_000_000)
    monkeypatch.setattr("environment.data.tables.files.MAX_BYTES", 1_000_000)
    with pytest.raises(InputError, match="unpacks to 2 MB"):
        reading((tmp_path / "packed.xlsx").read_bytes())
