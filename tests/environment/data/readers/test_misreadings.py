"""Series that would be plausible and wrong: in another unit, of another quantity or area, or on other hours."""

import json
import re
import tomllib

import numpy as np
import pandas as pd
import pytest

from environment.data.readers.series import read
from environment.data.sources import SeriesSource
from environment.schema.errors import InputError

TIMES = pd.date_range("2025-02-03", periods=48, freq="h")
SHAPE = np.random.default_rng(2).uniform(0.5, 1.5, 48).round(4)


def table(columns, times=TIMES, title="", time="Time (UTC)"):
    return title + pd.DataFrame({time: times} | columns).to_csv(index=False, sep=";", float_format="%.6f")


def advised(reading, *arguments, **keys):
    """The first key of a refusal that comes with a value."""
    with pytest.raises(InputError) as refusal:
        reading(*arguments, **keys)
    name, value = re.search(r'`(\w+)` = ("[^"]*"|\{.*\}|true)', str(refusal.value)).groups()
    return tomllib.loads(f"{name} = {value}")


@pytest.mark.parametrize(
    ("name", "area", "heading", "size", "keys", "unit"),
    [
        ("spot_price", "DK1", "Pris (DKK)", 0.8, {}, "DKK/kWh"),
        ("spot_price", "NO1", "Pris (kr)", 3, {"exchange_rate": 11}, "NOK/kWh"),
        ("up_price", "FI", "Up price (EUR)", 0.08, {}, "EUR/kWh"),
        ("load", "SE3", "Load", 90_000, {}, "kW"),
        ("temperature", "SE3", "t2m", 270, {}, "K"),
        ("temperature", "SE3", "Temperature", 40, {}, "degF"),
        ("radiation", "SE3", "GHI", 0.4, {}, "kW/m2"),
        ("radiation", "SE3", "GHI", 1e6, {}, "J/m2"),
        ("fcr_d_activation", "SE3", "FCR-D", 20, {}, "%"),
    ],
)
def test_an_unlikely_size_names_the_likely_unit(reading, name, area, heading, size, keys, unit):
    values = size + SHAPE if name == "temperature" else size * SHAPE
    assert advised(reading, table({heading: values}), name, area, **keys) == {"unit": unit}
    rate = {"exchange_rate": 11} if unit.startswith(("SEK", "NOK")) else {}
    assert len(reading(table({heading: values}), name, area, unit=unit, **rate).values) == 48


@pytest.mark.parametrize("size", [0.8, 3, 70, 1100])
@pytest.mark.parametrize("keys", [{}, {"exchange_rate": 11}])
def test_a_price_without_a_unit_is_refused_at_any_size(reading, size, keys):
    with pytest.raises(InputError, match=r"no currency\. Set `unit`"):
        reading(table({"SE3": size * SHAPE}), **keys)
    found = reading(table({"SE3": size * SHAPE}), unit="öre/kWh", exchange_rate=10)
    assert found.values.tolist() == pytest.approx(size * SHAPE)


def test_mimers_zero_is_no_price(reading):
    prices = np.where(np.arange(48) % 24 == 5, 0, 20 * SHAPE)
    columns = {"FCR-N Pris (EUR/MW)": prices, "Total": 200, "FCR-D upp Pris (EUR/MW)": 9, "Total FCRD upp": 500}
    assert reading(table(columns, time="Datum"), "fcr_n_price").values.tolist() == pytest.approx(prices[prices > 0])
    assert len(reading(table({"FCR-N price (EUR/MW)": prices}), "fcr_n_price").values) == 48


def test_low_prices_pass_where_the_unit_is_known(reading):
    low = 0.1 * SHAPE
    for content in (table({"Price EUR/MWh": low}), table({"NO4 Price (EUR)": low}, time="Delivery Start (CET)")):
        assert reading(content, in_area="NO4").values.tolist() == pytest.approx(low)


@pytest.mark.parametrize(
    ("columns", "eur_per_mwh"),
    [
        ({"price": 2, "price_unit": "EUR-MWh", "volume": 5, "volume_unit": "MW"}, 2),
        ({"Enhet för pris": "SEK_per_kWh", "Pris": 2}, 200),
        ({"Pris": "2,5 kr/kWh"}, 250),
        ({"Pris": "250 öre"}, 250),
        ({"value": 2, "value unit": "Euro per kilowatt hour"}, 2000),
        ({"Pris (Öre/K Wh)": 250}, 250),
        ({"Price": "-€1,234.50"}, -1234.5),
        ({"Price": "EUR -3.5"}, -3.5),
        ({"Hinta": "3,5\u00a0c/kWh"}, 35),
    ],
)
def test_units_in_cells(reading, columns, eur_per_mwh):
    assert reading(table(columns), exchange_rate=10).values.tolist() == pytest.approx([eur_per_mwh] * 48)


def test_cells_in_another_unit_than_their_heading_or_each_other_are_refused(reading):
    with pytest.raises(InputError, match="cells in kr"):
        reading(table({"price_eur_mwh": "500 kr"}))
    with pytest.raises(InputError, match="units differ"):
        reading(table({"Price ($)": 5, "price_unit": "EUR-MWh"}))
    with pytest.raises(InputError, match="line 2: '€5'"):
        reading(table({"Price": ["€5", "$6"] * 24}), unit="EUR/MWh")


@pytest.mark.parametrize(
    ("name", "file", "title", "columns"),
    [
        ("up_price", "a", "", {"mfrr_cm_up_price_eur_mw": 9}),
        ("down_price", "a", "", {"Down price": 9, "unit": "EUR-MW"}),
        ("up_price", "a", "", {"UpPriceEUR": 9, "UpProcuredMW": 300}),
        ("up_price", "a", "", {"Product": "aFRR", "Up price (EUR)": 9}),
        ("up_price", "mFRR capacity market", "", {"SE3 Up Price (EUR)": 9}),
        ("up_price", "a", "Regulating volumes in MWh\n", {"SE3 Up": 9}),
        ("up_price", "a", "", {"Up [MWh/h]": 9}),
        ("up_price", "a", "", {"Up": 9, "Unit": "MW"}),
        ("up_price", "AuctionPrice_2025_DayAhead", "", {"SE3 Price (EUR)": 9}),
        ("spot_price", "imbalance_prices", "", {"Price": 9}),
        ("spot_price", "a", "", {"imbl_spot_diff_eur_mwh": 9}),
        ("up_volume", "a", "", {"mFRR Upp Volym (MW)": 9, "mFRR Upp Pris (EUR/MW)": 5}),
        ("mfrr_up_price", "a", "", {"mFRRMarginalPriceUpEUR": 9}),
        ("mfrr_up_price", "a", "", {"main_dir_reg_power": 1, "up_reg_price_eur_mwh": 9}),
        ("mfrr_down_price", "a", "", {"reserve_product": "mFRR", "reserve_direction": "up", "price": 9}),
        ("spot_price", "a", "", {"reserve_product": "mFRR", "price": 9, "price_unit": "EUR-MW"}),
        ("fcr_n_price", "a", "", {"price": 9, "price_unit": "EUR-MWh"}),
        ("up_price", "a", "", {"Up-regulation power, sales": 9}),
        ("up_price", "a", "", {"Säätökapasiteettimarkkinat (mFRR), ylös, hinta": 9}),
        ("wind", "a", "", {"EXR": 11, "spot_eur_mwh": 9}),
        ("load", "Production_2025", "", {"SE3 Volume (MW)": 9}),
        ("load", "ConsumptionForecast_2025", "", {"SE3 Volume (MW)": 9}),
        ("load", "a", "", {"Load SE1-SE4 (MW)": 9}),
        ("load", "a", "", {"Load SE3-4 (MW)": 9}),
        ("load", "a", "", {"Load (MW)": 9, "Area": "SE"}),
        ("load", "a", "", {"Load (MW)": 9, "Elområde": "Alla"}),
        ("wind", "a", "", {"Vindkraft Sverige (MW)": 9}),
        ("wind", "a", "Wind power in Sweden\n", {"Wind (MW)": 9}),
        ("wind", "wind_SE3_SE4", "", {"Wind (MW)": 9}),
        ("spot_price", "SystemPrice_2025_EUR_None", "", {"Price (EUR)": 9}),
        ("spot_price", "prices_NO1", "", {"Price (EUR)": 9}),
    ],
)
def test_another_quantity_or_area_is_read_only_if_its_column_is_chosen(reading, name, file, title, columns):
    content, (column, value) = (
        table(columns, title=title),
        next(c for c in columns.items() if not isinstance(c[1], str)),
    )
    with pytest.raises(InputError, match=r"looks like|not SE3"):
        reading(content, name, file_name=file)
    unit = "EUR/MWh" if name.endswith("price") else None
    assert reading(content, name, file_name=file, column=column, unit=unit).values.iloc[0] == value


@pytest.mark.parametrize("heading", ["Systeemihinta (EUR/MWh)", "Systempriset", "System (EUR/MWh)", "SYS price"])
def test_the_system_price_is_no_areas(reading, heading):
    with pytest.raises(InputError, match="'SYS', not SE3"):
        reading(table({heading: 9}))
    assert reading(table({heading: 9}), area="SYS", unit="EUR/MWh").values.iloc[0] == 9


@pytest.mark.parametrize(
    ("name", "file", "title", "columns"),
    [
        ("spot_price", "download (2)", "", {"Price EUR/MW": 9}),
        ("spot_price", "wind_study_SE3_SE4", "Prices in Sweden\n", {"SE3": 9, "SE4": 5}),
        ("spot_price", "oslo_trip", "", {"Price": 9, "Estimated": "No"}),
        ("up_price", "fcr_and_regulating", "", {"Up": 9, "FCR-N price (EUR/MW)": 5}),
        ("up_price", "a", "", {"mFRR Upp Pris (EUR/MWh)": 9, "mFRR Upp Volym (MW)h": 5}),
        ("mfrr_up_price", "a", "", {"reserve_product": "mFRR", "reserve_direction": "up", "price": 9}),
        ("load", "a", "", {"MWh": 9, "Temperature": 5}),
    ],
)
def test_what_only_resembles_those_is_read(reading, name, file, title, columns):
    title += "In euros\n" * name.endswith("price")
    assert reading(table(columns, title=title), name, file_name=file).values.iloc[0] == 9


@pytest.mark.parametrize(
    ("offshore", "sums", "said"),
    [
        ([None] * 5 + [900] * 7, [100] * 5 + [1000] * 7, "lacks 5 hours, which count as 0"),
        ([50] * 7 + [None] * 5, [150] * 7 + [100] * 5, "lacks 5 hours, which count as 0"),
        ([50] * 11 + [None], [150] * 12, "lacks 1 hour"),
        ([2] * 3 + [None] * 6 + [2] * 3, [102] * 12, "lacks 6 hour"),
        ([90] * 3 + [None] * 6 + [90] * 3, [190] * 6, "lacks 6 hours, which are gaps"),
    ],
)
def test_a_sum_keeps_its_hours_or_says_which_it_lost(reading, offshore, sums, said):
    found = reading(table({"Wind Offshore (MW)": offshore, "Wind Onshore (MW)": 100}, TIMES[:12]), "wind")
    assert found.values.tolist() == sums
    assert re.search(said, " ".join(found.notices))


def test_a_sum_keeps_its_quarters(tmp_path):
    quarters = pd.date_range(TIMES[0], periods=32, freq="15min")
    columns = {"Offshore (MW)": [None] * 16 + [10] * 16, "Onshore (MW)": SHAPE[:32]}
    (tmp_path / "a.csv").write_text(table(columns, quarters))
    found = read("wind", SeriesSource(file=tmp_path), "SE3", 15).quarters
    assert found.tolist() == pytest.approx(SHAPE[:32] + np.repeat([0, 10], 16))


def test_an_areas_counter(reading):
    content = table({"Consumption (MWh)": 500_000 + (100 * SHAPE).cumsum()})
    assert reading(content, "load", **advised(reading, content, "load")).values.tolist() == pytest.approx(
        100 * SHAPE[1:]
    )


def test_esetts_interface_gives_energy(reading):
    when = [{"timestampUTC": f"2026-01-15T00:{minute:02}:00Z", "mba": "SE3"} for minute in range(0, 60, 15)]
    use = [row | {"total": -2000.0, "metered": -1900.0, "profiled": -100.0, "flex": None} for row in when]
    made = [row | {"total": 3000.0, "hydro": 300.0, "wind": 200.0, "windOffshore": 10.0} for row in when]
    assert reading(json.dumps(use), "load").values.tolist() == [8000]
    assert reading(json.dumps(made), "wind").values.tolist() == [840]


SPRING = pd.date_range("2025-03-29", periods=72, freq="h")
SKIPPED = SPRING == "2025-03-30 02:00"


@pytest.mark.parametrize("filler", [0, -999])
def test_a_filler_in_the_skipped_hour_is_left_out(reading, filler):
    found = reading(table({"Price EUR": np.where(SKIPPED, filler, 50)}, SPRING, time="MTU (CET/CEST)"))
    assert found.values.asfreq("h").tolist() == [50] * 71
    assert "placeholder" in found.notices[0]


def test_any_value_there_is_a_placeholder_if_autumn_repeats_its_hour(reading):
    autumn = pd.date_range("2025-10-26", periods=25, freq="h", tz="Europe/Oslo").tz_localize(None)
    found = reading(table({"Price EUR": range(97)}, SPRING.append(autumn), time="Time"), timezone="Europe/Oslo")
    assert found.values.tolist() == [*range(26), *range(27, 97)]


def test_a_fixed_offset_is_advised_only_where_it_would_work(reading):
    cold = table({"Temperature": np.where(SPRING == "2025-03-30 03:00", 0, 2)}, SPRING, time="Time")
    assert advised(reading, cold, "temperature", timezone="Europe/Helsinki") == {"timezone": "+02:00"}
    with pytest.raises(InputError, match=r"placeholder, remove it\.$"):
        reading(table({"Price EUR": 50}, SPRING, time="MTU (CET/CEST)"))


def test_the_advised_zone_is_the_one_that_the_clock_changes_show(reading):
    def local(day, zone):
        times = pd.date_range(day, periods=48, freq="h", tz=zone).tz_localize(None)
        return table({"Price EUR": 50 * SHAPE}, times, time="Time")

    assert advised(reading, local("2025-03-30", "Europe/Helsinki")) == {"timezone": "Europe/Helsinki"}
    assert advised(reading, local("2025-03-30", "Europe/Helsinki"), timezone="CET") == {"timezone": "Europe/Helsinki"}
    autumn = local("2025-10-26", "Europe/Stockholm")
    assert len(reading(autumn, **advised(reading, autumn, timezone="+01:00")).values) == 48


@pytest.mark.parametrize(
    ("day", "stamps"),
    [
        ("2025-10-26", ["01:00", "02:00", "02:01", "03:00"]),
        ("2025-10-26", ["02:01", "02:00", "01:00"]),
        ("2025-10-26", [f"{hour:02}:00" for hour in range(25)]),
        ("2025-10-26", [f"02:{minute + late:02}" for late in (0, 1) for minute in range(0, 60, 15)]),
        ("2026-03-29", [f"{hour:02}:{minute:02}" for hour in range(23) for minute in range(0, 60, 15)]),
    ],
)
def test_clock_changes_numbered_in_other_ways(reading, day, stamps):
    values = np.arange(len(stamps))[:: -1 if stamps[0] > stamps[-1] else 1] - 8
    found = reading(table({"Price EUR/MWh": values}, [f"{day} {stamp}" for stamp in stamps], time="Time (CET)")).values
    by_hour = np.sort(values).reshape(-1, 4 if stamps[1].endswith("15") else 1).mean(axis=1)
    assert found.asfreq("h").tolist() == by_hour.tolist()


def test_the_advised_rows_keep_the_hours(reading):
    kinds = [("Total", "Early", 900, TIMES[:1]), ("Hour", "Early", 10, TIMES), ("Hour", "Late", 20, TIMES)]
    parts = [pd.DataFrame({"Time (UTC)": t, "Kind": kind, "Run": run, "Price EUR": v}) for kind, run, v, t in kinds]
    content = pd.concat([*parts, parts[0].assign(Run="Late")]).to_csv(index=False)
    where = advised(reading, content)["where"]
    where |= advised(reading, content, where=where)["where"]
    assert reading(content, where=where).values.tolist() == [10] * 48
    with pytest.raises(InputError, match="Remove the row that is wrong"):
        reading(table({"Remark": [f"r{n}" for n in range(48)], "Price EUR": 50 * SHAPE}, TIMES[[0, *range(47)]]))
