"""What the publishers' interfaces send."""

import io
import json
import zipfile

import pandas as pd
import pytest

from environment.data.readers.series import read
from environment.data.sources import SeriesSource
from environment.schema.errors import InputError

SE3, SE4 = "10Y1001A1001A46L", "10Y1001A1001A47J"
NO_DATA = (
    '<?xml version="1.0"?><Acknowledgement_MarketDocument xmlns="urn:x"><Reason><code>999</code>'
    "<text>No matching data found</text></Reason></Acknowledgement_MarketDocument>"
)


def tags(**facts):
    return "".join(f"<{name.replace('__', '.')}>{v}</{name.replace('__', '.')}>" for name, v in facts.items())


def series(points, hours=(0, 2), minutes=60, field="price__amount", beside="", **facts):
    interval = tags(start=f"2025-11-03T{hours[0]:02}:00Z", end=f"2025-11-03T{hours[1]:02}:00Z")
    listed = "".join(tags(Point=tags(position=n, **{field: value}) + beside) for n, value in points.items())
    units = {"quantity_Measure_Unit__name": "MAW"} if field == "quantity" else {"currency_Unit__name": "EUR"}
    area = {} if any("Domain" in name for name in facts) else {"in_Domain__mRID": SE3}
    period = tags(timeInterval=interval, resolution=f"PT{minutes}M") + listed
    return tags(TimeSeries=tags(**({"curveType": "A03"} | area | units | facts), Period=period))


def document(*parts, **facts):
    body = tags(**({"type": "A44"} | facts)) + "".join(parts)
    return f'<?xml version="1.0" encoding="utf-8"?>\n<Any_MarketDocument xmlns="urn:x">{body}</Any_MarketDocument>'


def test_a_point_of_a03_holds_to_the_next_and_to_the_end_but_not_of_a01(reading):
    found = reading(document(series({1: 1.251, 3: -7}, (0, 5)))).values
    assert found.tolist() == [1.251, 1.251, -7, -7, -7]
    assert found.index[0] == pd.Timestamp("2025-11-03", tz="UTC")
    assert reading(document(series({1: 10, 2: 20, 4: 40}, (0, 5), curveType="A01"))).values.tolist() == [10, 20, 40]


def test_series_of_several_resolutions_areas_and_markets(reading):
    others = [
        series({1: 500}, in_Domain__mRID=SE4),
        series({1: 600}, contract_MarketAgreement__type="A07"),
        series({1: 700}, minutes=15, **{"classificationSequence_AttributeInstanceComponent.position": 2}),
    ]
    quarters = series({1: 20, 3: 40, 5: 8}, (1, 3), 15)
    assert reading(document(series({1: 10, 2: 30}), quarters, quarters, *others)).values.tolist() == [10, 30, 8]


def test_resolutions_that_disagree_are_refused(reading):
    both = document(series({1: 10}), series({1: 20}, minutes=15))
    with pytest.raises(InputError, match=r"`where` = .*Resolution"):
        reading(both)
    assert reading(both, where={"Resolution": "PT60M"}).values.tolist() == [10, 10]


def test_generation_and_load(reading):
    def plants(code, mw, minutes, side="in"):
        facts = {f"{side}BiddingZone_Domain__mRID": SE3, "MktPSRType": tags(psrType=code)}
        return series({1: mw}, minutes=minutes, field="quantity", **facts)

    parts = [plants("B14", 6000, 60), plants("B19", 900, 15), plants("B18", 50, 60), plants("B19", 3, 15, "out")]
    assert reading(document(*parts, type="A75"), "wind").values.tolist() == [950, 950]
    load = series({1: 9000}, field="quantity")
    assert reading(document(load, type="A65", process__processType="A16"), "load").values.tolist() == [9000, 9000]
    for name, content in [
        ("load", document(*parts, type="A75")),
        ("wind", document(parts[0], type="A75")),
        ("wind", document(*parts, type="A69")),
        ("load", document(load, type="A65", process__processType="A01")),
    ]:
        with pytest.raises(InputError, match="no column looks like"):
            reading(content, name)


def test_an_archive_of_imbalance_prices(reading):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for hour in (0, 1):
            sides = [tags(imbalance_Price__category=side) for side in ("A04", "A05")]
            parts = [series({1: 30 + hour}, (hour, hour + 1), 15, "imbalance_Price__amount", side) for side in sides]
            archive.writestr(f"{hour}.xml", document(*parts, type="A85"))
    assert reading(content.getvalue(), "imbalance_price").values.tolist() == [30, 31]


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (NO_DATA, "no data .No matching data found"),
        (document(series({1: 10}, in_Domain__mRID=SE4)), "'SE4', not SE3"),
        (document(series({1: 10}, in_Domain__mRID="10YPL-AREA-----S")), "not SE3"),
        (document(series({1: 10}), series({1: 11})), "conflict"),
        (document(series({3: 10})), "2 steps, and a point at position '3'"),
        (document(series({1: 10})).replace("PT60M", "P1D"), "resolution is 'P1D'"),
        (document(series({1: 10}))[:-30], "broken XML"),
        ("<?xml version='1.0'?><wfs:FeatureCollection><t>2025-01-01</t></wfs:FeatureCollection>", "XML .*<wfs:Feat"),
        ("<!DOCTYPE html><html><body>Sign in</body></html>", "web page"),
    ],
)
def test_refusals(reading, content, said):
    with pytest.raises(InputError, match=said):
        reading(content)


def test_replies_without_data_among_others_are_gaps(tmp_path):
    (tmp_path / "a.xml").write_text(NO_DATA)
    (tmp_path / "b.xml").write_text(document(series({1: 10})))
    assert read("spot_price", SeriesSource(file=tmp_path), "SE3").values.tolist() == [10, 10]
    (tmp_path / "c.json").write_text('{"total": 0, "dataset": "DayAheadPrices", "records": []}')
    assert read("spot_price", SeriesSource(file=tmp_path / "*"), "SE3").values.tolist() == [10, 10]


@pytest.mark.parametrize("area", [{"PriceArea": "DK1"}, {}])
def test_energinets_five_minutes(reading, area):
    power = {"OffshoreWindPower": 500, "OnshoreWindPower": 70, "ExchangeSweden": 9, "BornholmSE4": 12}
    records = [
        {"Minutes5UTC": f"{time:%FT%T}", "Minutes5DK": f"{time + pd.Timedelta(hours=2):%FT%T}"} | area | power
        for time in pd.date_range("2025-07-01", periods=24, freq="5min")
    ]
    found = reading(json.dumps({"records": records[::-1]}), "wind", "DK1")
    assert (found.values.tolist(), found.values.index[0].hour, found.parts[0].zone) == ([570, 570], 0, "UTC")


def test_energinets_autumn_hours_in_utc(reading):
    stamps = ["2025-10-25T23:00", "2025-10-26T01:00", "2025-10-26T01:01", "2025-10-26T02:00"]
    records = [{"HourUTC": stamp, "FCR_N_PriceEUR": price} for price, stamp in enumerate(stamps)]
    assert reading(json.dumps({"records": records}), "fcr_n_price").values.asfreq("h").tolist() == [0, 1, 2, 3]


def test_energinets_marginal_prices_are_of_energy(reading):
    prices = {"ImbalancePriceEUR": 90, "mFRRMarginalPriceUpEUR": 120, "mFRRMarginalPriceDownEUR": 20, "aFRRVWAUpEUR": 7}
    records = [{"TimeUTC": "2025-03-04T22:00:00", "PriceArea": "DK1", "aFRRUpMW": 3} | prices]
    content = json.dumps({"dataset": "ImbalancePrice", "records": records})
    found = [reading(content, f"{name}_price", "DK1").values.item() for name in ("imbalance", "up", "down")]
    assert found == [90, 120, 20]
