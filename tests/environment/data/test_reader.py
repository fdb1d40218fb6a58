"""Small files in publishers' layouts, and as people save them."""

import json
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pydantic import ValidationError

from environment.data.reader import read
from environment.data.sources import SeriesSource
from environment.data.tables import cells
from environment.errors import InputError

AUTUMN = pd.date_range("2021-10-29 22:00", periods=73, freq="h", tz="UTC")
SPRING = pd.date_range("2021-03-26 23:00", periods=71, freq="h", tz="UTC")
both_clock_changes = pytest.mark.parametrize("times", [AUTUMN, SPRING], ids=["autumn", "spring"])


def prices(times):
    return np.arange(len(times)) * 20.25 - 40


def comma(value):
    return f"{value:g}".replace(".", ",")


def lines(header, row, times, zone="Europe/Stockholm"):
    return "\n".join([header, *(row(t, v) for t, v in zip(times.tz_convert(zone), prices(times), strict=True))]) + "\n"


@pytest.fixture
def reading(tmp_path):
    def of(content, name="spot_price", in_area="SE3", **keys):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(name, SeriesSource(file=path, **keys), in_area)

    return of


def check(found, times, values=None):
    assert list(found.values.index) == list(times)
    np.testing.assert_allclose(found.values, prices(times) if values is None else values, atol=1e-9)


LAYOUTS = {
    "iso with offsets": ("time,price", lambda t, v: f"{t.isoformat()},{v}"),
    "negative offsets": ("time,price", lambda t, v: f"{t.tz_convert('America/New_York').isoformat()},{v}"),
    "unix time": ("timestamp,price", lambda t, v: f"{t.timestamp():.0f},{v}"),
    "day numbers": ("Date (UTC),price", lambda t, v: f"{t.timestamp() / 86400 + 25569:.6f},{v}"),
    "month first": ("Time (CET),Price", lambda t, v: f"{t:%m/%d/%Y %I:%M %p},{v}"),
    "month names": ("Time (CET);Price", lambda t, v: f"{t:%d %b %Y %H:%M};{v}"),
    "short years": ("Time (CET);Price", lambda t, v: f"{t:%y-%m-%d %H:%M};{v}"),
    "compact": ("Time (CET);Price", lambda t, v: f"{t:%Y%m%d%H%M};{v}"),
    "split date": ("År;Månad;Dag;Timme (CET);Pris", lambda t, v: f"{t.year};{t.month};{t.day};{t.hour};{comma(v)}"),
    "from and to": ("Date\tFrom - To (CET)\tPrice", lambda t, v: f"{t:%d.%m.%Y\t%H:%M}-{t.hour + 1:02}:00\t{v}"),
    "hours to 24": ("Date;Hour (CET);Price", lambda t, v: f"{t:%d.%m.%Y};{t.hour + 1};{v}"),
    "hours to 25": (
        "Date;Hour (CET);Price",
        lambda t, v: f"{t:%F};{(t - t.normalize()).total_seconds() / 3600 + 1:.0f};{v}",
    ),
    "merged dates": (
        "Date;Hours;SE3",
        lambda t, v: f"{'' if t.hour else f'{t:%d-%m-%Y}'};{t:%H}\u00a0-\u00a0{t.hour + 1:02};{v}",
    ),
    "only the end": ("End time UTC,Price", lambda t, v: f"{t.tz_convert('UTC') + pd.Timedelta(hours=1):%F %R},{v}"),
    "thousands": (
        "Time (CET);Price",
        lambda t, v: f"{t:%F %R};" + f"{v:,.2f}".replace(",", "\u00a0").replace(".", ",").replace("-", "\u2212"),
    ),
    "quoted thousands": ("Time (CET),Price", lambda t, v: f'{t:%F %R},"{v:,.2f}"'),
    "capitals": (
        " HOURUTC ; PRICEAREA ; SPOTPRICEDKK ; SPOTPRICEEUR ",
        lambda t, v: f" {t.tz_convert('UTC'):%F %R} ; se3 ; 1 ; {v} ",
    ),
    "titles": (
        "My prices;;\nExported;2022-01-05;\n;;\nTime (CET);SE4;SE3\n;EUR/MWh;EUR/MWh",
        lambda t, v: f"{t:%F %R};1;{v}\n;;",
    ),
    "whole lines quoted": ('"Time (CET),Price"', lambda t, v: f'"{t:%F %R},{v}"'),
    "nord pool portal": (
        "Delivery Start (CET);Delivery End (CET);SE2 Price (EUR);SE3 Price (EUR)",
        lambda t, v: f"{t:%d.%m.%Y %T};{t + pd.Timedelta(hours=1):%d.%m.%Y %T};1;{v}",
    ),
    "entsoe with zone labels": (
        "MTU (CET/CEST),Area,Sequence,Day-ahead Price (EUR/MWh),Intraday Price (EUR/MWh)",
        lambda t, v: (
            f"{t:%d/%m/%Y %T}{f' ({t:%Z})' if t.hour in (1, 2) else ''} - 01/01/2000 00:00:00,"
            f"BZN|SE3,Without Sequence,{v},5"
        ),
    ),
}


@both_clock_changes
@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(reading, layout, times):
    check(reading(lines(*LAYOUTS[layout], times)), times)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "cp850", "mac_roman"])
def test_encodings_with_newest_first_and_sum_rows(reading, encoding):
    header, *rows = lines("Tid (CET);Pris (öre/kWh)", lambda t, v: f"{t:%F %R};{comma(v)}", AUTUMN).splitlines()
    text = "\r\n".join([header, *rows[::-1], "", "Summa;123,4", "Källa: okänd"])
    check(reading(text.encode(encoding), exchange_rate=11), AUTUMN, prices(AUTUMN) * 10 / 11)


def test_workbook_parquet_and_html(reading, tmp_path):
    frame = pd.DataFrame({"Price": prices(AUTUMN) + 0.125}, AUTUMN.tz_convert("Europe/Oslo"))
    check(reading(frame.to_parquet()), AUTUMN, frame["Price"])
    local = frame.tz_localize(None).rename_axis("Time (CET)").reset_index()
    check(reading(local.to_html(index=False, float_format="%.4f")), AUTUMN, frame["Price"])
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"About": ["Prices"]}).to_excel(book, sheet_name="Cover")
        local.to_excel(book, sheet_name="Prices", startrow=2, startcol=1, index=False)
        local.assign(Price=7.125).to_excel(book, sheet_name="Flat", index=False)
    content = (tmp_path / "book.xlsx").read_bytes()
    check(reading(content), AUTUMN, frame["Price"])
    assert "not 'Flat'" in reading(content).notices[0]
    check(reading(content, sheet="flat"), AUTUMN, np.full(73, 7.125))


def test_json_of_nord_pool_energinet_and_open_meteo(reading):
    pairs = list(zip(AUTUMN, prices(AUTUMN), strict=True))
    entries = [
        {"deliveryStart": f"{t:%FT%TZ}", "deliveryEnd": "2030-01-01T00:00:00Z", "entryPerArea": {"FI": 1, "SE3": v}}
        for t, v in pairs
    ]
    blocks = [{"blockName": "Peak", "deliveryStart": "2021-10-30T06:00:00Z"}] * 100
    days = [
        {"multiAreaEntries": part, "blockPriceAggregates": blocks, "currency": "SEK"}
        for part in (entries[:24], entries[24:])
    ]
    check(reading(json.dumps(days), exchange_rate=10), AUTUMN, prices(AUTUMN) / 10)
    with pytest.raises(InputError, match="in SEK"):
        reading(json.dumps(days[0]))
    records = [
        {"HourUTC": f"{t:%FT%T}", "PriceArea": a, "SpotPriceDKK": None, "SpotPriceEUR": v * (a == "SE3")}
        for t, v in pairs
        for a in ("DK1", "SE3")
    ]
    check(reading(json.dumps({"total": 146, "dataset": "Elspotprices", "records": records[::-1]})), AUTUMN)
    rows = [
        {
            "StartTime": f"{t.tz_convert('Europe/Oslo'):%FT%T}",
            "IsExtraRow": False,
            "Columns": [{"Name": "SE3", "Value": comma(v)}],
        }
        for t, v in pairs
    ]
    check(reading(json.dumps({"data": {"Rows": [*rows, rows[0] | {"IsExtraRow": True}]}, "currency": "EUR"})), AUTUMN)
    hourly = {"time": [f"{t + pd.Timedelta(hours=2):%FT%R}" for t in AUTUMN], "temperature_2m": [50] * 73}
    weather = {
        "utc_offset_seconds": 7200,
        "timezone": "Europe/Berlin",
        "hourly_units": {"temperature_2m": "°F"},
        "hourly": hourly,
    }
    check(reading(json.dumps(weather), "temperature"), AUTUMN, np.full(73, 10))


WEATHER_AND_POWER = {
    "fmi": (
        "temperature",
        "Europe/Helsinki",
        1,
        "Havaintoasema,Vuosi,Kuukausi,Päivä,Aika [Paikallinen aika],Ylin lämpötila [°C],Ilman lämpötila [°C]",
        lambda t, v: f"Kouvola Anjala,{t.year},{t.month},{t.day},{t:%R},30,{v / 100}",
    ),
    "smhi": (
        "temperature",
        "UTC",
        1,
        "Stationsnamn;Stationsnummer\nX;1\n\nParameternamn;Enhet\nLufttemperatur;celsius\n\nTidsperiod (fr.o.m);Höjd\n"
        "1961-01-01 00:00:00;136.0\n\nDatum;Tid (UTC);Lufttemperatur;Kvalitet;;Tidsutsnitt:",
        lambda t, v: f"{t:%F;%T};{v / 100};G",
    ),
    "fingrid": (
        "fcr_n_price",
        "UTC",
        1,
        '"startTime";"endTime";"Frequency containment reserve for normal operation, hourly market prices"',
        lambda t, v: f'"{t:%FT%T}.000Z";"{t + pd.Timedelta(hours=1):%FT%T}.000Z";{abs(v) / 100}',
    ),
    "entsoe by type": (
        "wind",
        "Europe/Oslo",
        2,
        "MTU (CET/CEST),Area,Production Type,Generation (MW)",
        lambda t, v: "\n".join(
            f"{t:%d/%m/%Y %T},BZN|FI,{kind},{v / 100}" for kind in ("Solar", "Wind Offshore", "Wind Onshore")
        ),
    ),
    "energinet by type": (
        "wind",
        "UTC",
        2,
        "HourUTC;PriceArea;OffshoreWindLt100MW_MWh;OnshoreWindGe50kW_MWh;SolarPower_MWh",
        lambda t, v: f"{t:%F %R};FI;{v / 100};{v / 100};9",
    ),
}


@pytest.mark.parametrize("publisher", WEATHER_AND_POWER)
def test_other_series(reading, publisher):
    name, zone, parts, header, row = WEATHER_AND_POWER[publisher]
    found = reading(lines(header, row, AUTUMN, zone), name, "FI")
    check(found, AUTUMN, parts * (abs(prices(AUTUMN)) if name == "fcr_n_price" else prices(AUTUMN)) / 100)


def hours(heading, *values, step="h"):
    times = pd.date_range("2021-01-01", periods=len(values), freq=step)
    return f"Time UTC;{heading}\n" + "".join(f"{t};{v}\n" for t, v in zip(times, values, strict=True))


@pytest.mark.parametrize(
    ("heading", "keys", "eur_per_mwh"),
    [
        ("EUR/kWh", {}, 2000), ("Price [c/kWh]", {}, 20), ("Pris DKK/MWh", {}, 2 / 7.46038), ("€/MWh", {"exchange_rate": 9}, 2),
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
        (hours("Price", 1, 99999), "spot_price", "line 3: 99999 .* impossible"),
        (hours("Temperature", 1, 2, -999), "temperature", "line 4: -999 .* impossible"),
        (hours("Price", 1, "1 or 2", 3), "spot_price", "line 3: '1 or 2'"),
        (hours("Price", 1, 2) + "2021-01-01 00:00;7\n", "spot_price", "line 2 and line 4 conflict"),
        (hours("Price", 1, 2) + "2021-02-30 00:00;7\n", "spot_price", "line 4: '2021-02-30 00:00' is not a time"),
        (hours("Load MW", "9,715", "9,410"), "load", "line 2: .*`decimal`"),
        (hours("Price", 1, 2, 3, step="D"), "spot_price", "coarser than an hour"),
        (hours("Price", 1, 2, 3, step="2h"), "spot_price", "coarser than an hour"),
        ("Date,Price\n2021-01-01,1\n2021-01-02,2\n", "spot_price", "coarser than an hour"),
        (hours("A;B", "1;2", "3;4"), "spot_price", "several columns .* `column`"),
        (hours("SE1;SE2", "1;2", "3;4"), "spot_price", "not SE3"),
        (hours("SE3;SE4;ELE", ";2;3", ";4;5"), "spot_price", "has no values"),
        (hours("Type;Price", "a;1") + "2021-01-01 00:00;b;2\n", "spot_price", '`where` = { "Type" = "a" }'),
        (hours("Price", "", "n/e"), "spot_price", "has no values"),
        ("Time UTC,Price\n2021-01-01 00:00,1,5\n2021-01-01 01:00,2,5\n", "spot_price", "line 2 has more cells"),
        ("Time UTC,Price\n01/02/2021 00:00,1\n01/02/2021 01:00,2\n", "spot_price", "line 2: .*`date_order`"),
        ("Time,Price\n2021-01-01 00:00,1\n", "spot_price", "`timezone`"),
        ("Time (CET),Price\n2021-03-28 02:00,1\n", "spot_price", "line 2: .* does not exist"),
        (hours("Price", '"1', *[2] * 20), "spot_price", "line 2: a quote is not closed"),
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
    assert reading("Time UTC,Price\n01/02/2021 00:00,1\n", date_order="mdy").values.index[0].day == 2
    assert reading(hours("A;B", "1;2"), column="b").values.tolist() == [2]
    assert reading(hours("SE1;SYS", "1;2"), area="sys").values.tolist() == [2]
    assert reading(hours("Type;Price", "a;1") + "2021-01-01 00:00;b;2\n", where={"type": "B"}).values.tolist() == [2]
    assert reading("Time (CET),Price\n2021-03-28 02:00,1\n", timezone="+01:00").values.index[0].hour == 1
    with pytest.raises(ValidationError, match="no time zone"):
        SeriesSource(file="x", timezone="Europe/Gothenburg")


def test_a_stated_zone_outranks_the_users(reading):
    found = reading("MTU (CET/CEST),Price EUR\n01.07.2021 12:00,1\n", timezone="Europe/Helsinki")
    assert found.values.index[0].hour == 10
    assert "was not used" in found.notices[0]


def test_files_may_overlap_only_where_they_agree_and_a_changed_file_is_read_again(tmp_path):
    (tmp_path / "a.csv").write_text(hours("Price", 1, 2))
    (tmp_path / "b.csv").write_text(hours("Price", "", 2, 3))
    assert read("spot_price", SeriesSource(file=tmp_path), None).values.tolist() == [1, 2, 3]
    (tmp_path / "b.csv").write_text(hours("Price", "", 2.5, 3))
    with pytest.raises(InputError, match=r"a.csv: line 3 gives 2, and .*b.csv: line 3 gives 2.5"):
        read("spot_price", SeriesSource(file=tmp_path), None)


def test_limits(reading, tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as sparse:
        sparse.truncate(cells.MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 500 MB"):
        read("spot_price", SeriesSource(file=tmp_path / "huge.csv"), None)
    with pytest.raises(InputError, match="more than 10,000,000 rows"):
        reading("1\n" * (cells.MAX_ROWS + 1))
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(InputError, match="more than 100,000,000 cells"):
        reading((tmp_path / "far.xlsx").read_bytes())
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", " " * 2_000_000)
    monkeypatch.setattr("environment.data.tables.containers.MAX_BYTES", 1_000_000)
    with pytest.raises(InputError, match="unpacks to 2 MB"):
        reading((tmp_path / "packed.xlsx").read_bytes())
