"""Small files in publishers' layouts, and as people save them."""

import json

import numpy as np
import pandas as pd
import pytest

from environment.schema.errors import InputError

AUTUMN = pd.date_range("2021-10-29 22:00", periods=73, freq="h", tz="UTC")
SPRING = pd.date_range("2021-03-26 23:00", periods=71, freq="h", tz="UTC")
both_clock_changes = pytest.mark.parametrize("times", [AUTUMN, SPRING], ids=["autumn", "spring"])


def prices(times):
    return np.arange(len(times)) * 20.25 - 40


def comma(value):
    return f"{value:g}".replace(".", ",")


def lines(header, row, times, zone="Europe/Stockholm"):
    return "\n".join([header, *(row(t, v) for t, v in zip(times.tz_convert(zone), prices(times), strict=True))]) + "\n"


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
    content = lines(*LAYOUTS[layout], times)
    check(reading(content, unit=None if "EUR" in content else "EUR/MWh"), times)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "cp850", "mac_roman"])
def test_encodings_with_newest_first_and_sum_rows(reading, encoding):
    header, *rows = lines("Tid (CET);Pris (öre/kWh)", lambda t, v: f"{t:%F %R};{comma(v)}", AUTUMN).splitlines()
    text = "\r\n".join([header, *rows[::-1], "", "Summa;123,4", "Källa: okänd"])
    check(reading(text.encode(encoding), exchange_rate=11), AUTUMN, prices(AUTUMN) * 10 / 11)


def test_workbook_parquet_and_html(reading, tmp_path):
    frame = pd.DataFrame({"EUR": prices(AUTUMN) + 0.125}, AUTUMN.tz_convert("Europe/Oslo"))
    check(reading(frame.to_parquet()), AUTUMN, frame["EUR"])
    local = frame.tz_localize(None).rename_axis("Time (CET)").reset_index()
    check(reading(local.to_html(index=False, float_format="%.4f")), AUTUMN, frame["EUR"])
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"About": ["Prices"]}).to_excel(book, sheet_name="Cover")
        local.to_excel(book, sheet_name="Prices", startrow=2, startcol=1, index=False)
        local.assign(EUR=7.125).to_excel(book, sheet_name="Flat", index=False)
    content = (tmp_path / "book.xlsx").read_bytes()
    check(reading(content), AUTUMN, frame["EUR"])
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
    "entsoe forecasts": (
        "wind",
        "Europe/Oslo",
        1,
        "MTU (CET/CEST),Area,Day-ahead (MW),Intraday (MW),Current (MW),Actual (MW)",
        lambda t, v: f"{t:%d/%m/%Y %T},BZN|FI,1,n/e,2,{v / 100}",
    ),
    "nord pool balancing": (
        "up_price",
        "Europe/Oslo",
        1,
        "Delivery Start (CET);FI Accepted Up Volume (MW);FI Down Price (EUR);"
        "FI Imbalance Price (EUR);FI Up Price (EUR)",
        lambda t, v: f"{t:%d.%m.%Y %T};600;1;2;{v / 100}",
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


def test_energinets_list_of_reserve_products(reading):
    header = "HourUTC;PriceArea;ProductName;AuctionType;PurchasedVolumeTotal;PriceTotalEUR"
    products, auctions = {"FCR-D ned": 10, "FCR-D upp": 20, "FCR-N": 30}, {"D-1 early": 1, "Total": 2}
    rows = [f"2024-01-01 00:00;DK2;{p};{a};500;{products[p] + auctions[a]}" for p in products for a in auctions]
    text = "\n".join([header, *rows])
    with pytest.raises(InputError, match=r"`where` = .*AuctionType"):
        reading(text, "fcr_n_price")
    for name, price in (("fcr_n_price", 32), ("fcr_d_price", 22)):
        assert reading(text, name, where={"AuctionType": "Total"}).values.tolist() == [price]
