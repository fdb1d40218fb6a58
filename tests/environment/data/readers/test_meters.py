"""Meter data as its publishers lay it out: what is a home, and what is use."""

import json

import numpy as np
import pandas as pd
import pytest

from environment.data.readers.meters import MeterSource, read_meters
from environment.schema.errors import InputError

TIMES = pd.date_range("2025-06-02", periods=72, freq="h", tz="Europe/Oslo")
USE, OTHER, THIRD = np.random.default_rng(1).uniform(0.2, 3, (3, 72)).round(2)
SUN = (np.sin((TIMES.hour.to_numpy() - 6) / 14 * np.pi).clip(0) * OTHER).round(2)
COUNT = 41000 + np.r_[0, USE.cumsum()[:-1]].round(2)
GSRN = "735999000000000017"


def wide(columns, times=TIMES):
    return pd.DataFrame({"Time": times} | columns)


def long(heading, value, kinds, **beside):
    return pd.concat([wide(beside | {heading: kind, value: values}) for kind, values in kinds.items()])


@pytest.fixture
def meters(tmp_path):
    def of(table, name="meter.csv", **keys):
        folder = tmp_path / str(len(list(tmp_path.iterdir())))
        folder.mkdir()
        for file, each in (table if isinstance(table, dict) else {name: table}).items():
            text = each if isinstance(each, str) else each.to_csv(index=False, sep=";", decimal=",")
            (folder / file).write_text(text, encoding="utf-8")
        return read_meters(MeterSource(file=folder, **keys), "Europe/Oslo")

    return of


ONE_HOME = {
    "datahub in english": wide({"MeteringPointGSRN": GSRN, "Product Type": 8716867000030, "Quantity": USE}),
    "unknown headings": wide({"Kohde": GSRN, "Laji": 8716867000030, "Sarja": 121, "X": USE, "Lippu": [0, 1] * 36}),
    "a short id": wide({"Abonnent": 4711, "Postnr": 1400, "Rad": range(1, 73), "Y": USE}),
    "a calendar": wide({"Y": USE, "Timme": TIMES.hour, "day_of_year": TIMES.day_of_year}),
    "a day's total": wide({"kWh": USE}).to_csv(index=False) + "2025-06-02,44.5\n",
    "a month's total": wide({"Typ": "Timme", "kWh": USE}).to_csv(index=False) + "2025-06-01 23:00+02:00,Månad,900\n",
    "a place": wide({"Nord": 59.31, "Øst": 10.72, "Y": USE}),
    "electrical": wide({"Spänning (V)": 230 + OTHER, "Reaktiv (kVArh)": OTHER, "Aktiv (kWh)": USE, "Ström (A)": THIRD}),
    "energy and power": wide({"Power (kW)": USE, "Energy (kWh)": USE}),
    "appliances": wide({"Consumption (kWh)": USE, "Heating": USE / 2, "Fridge": OTHER / 20, "Lights": THIRD / 20}),
    "its register": wide({"Mätarställning (kWh)": COUNT, "Förbrukning (kWh)": USE}),
    "phases": wide({"L1 (kWh)": USE / 2, "L2 (kWh)": USE / 4, "L3 (kWh)": USE / 4, "Total": USE}),
    "day and night": wide({"Päivä (kWh)": USE * (TIMES.hour > 6), "Yö (kWh)": USE * (TIMES.hour <= 6)}),
    "only a total": wide({"Total consumption (kWh)": USE, "Temperature": OTHER}),
    "negative": wide({"kWh": -USE}),
    "reactive rows": long("Enhet", "Verdi", {"kWh": USE, "kVArh": OTHER}),
}
WITH_EXPORT = {
    "swedish": wide({"Inmatning (kWh)": OTHER, "Uttag (kWh)": USE}),
    "finnish": wide({"Osto": USE, "Myynti": OTHER}),
    "in and out": wide({"kWh in": USE, "kWh out": OTHER}),
    "quadrants": wide({"A+": USE, "A-": OTHER, "R+": THIRD, "R-": THIRD / 2}),
    "obis": wide({"1-0:1.29.0": USE, "1-0:2.29.0": OTHER}),
    "elhub's rows": long("Målenavn", "Volum", {"KWH 60 Produksjon": OTHER, "KWH 60 Forbruk": USE}),
    "rows by direction": long("Direction", "kWh", {"Import": USE, "Export": OTHER}, meter_id=7),
    "a second meter": long("Mittauspisteen tunnus", "Määrä", {GSRN: USE, GSRN[:-1] + "8": SUN}),
    "an unnamed column": wide({"A": USE, "B": SUN}),
    "a second file": {"kulutus.csv": wide({"kWh": USE}), "tuotanto.csv": wide({"kWh": OTHER})},
}


@pytest.mark.parametrize("layout", [*ONE_HOME, *WITH_EXPORT])
def test_one_home_is_one_home(meters, layout):
    found = meters((ONE_HOME | WITH_EXPORT)[layout])
    np.testing.assert_allclose(found.kwh, USE[:, None], rtol=1e-5)
    assert any("export" in notice for notice in found.notices) == (layout in WITH_EXPORT)


def test_homes_stay_homes_beside_codes_export_and_their_sum(meters):
    homes = {"Anna": USE, "Bo with PV": OTHER, "Stuga": 0.0, "Solar Street 3": THIRD}
    found = meters(wide({"Nät": 17, **homes, "Bo export": SUN, "Feeder": USE + OTHER + THIRD}))
    assert found.homes == tuple(homes)
    assert "column 2, 8 was not taken for a home" in " ".join(found.notices)


def test_a_net_meter_gives_what_it_took(meters):
    np.testing.assert_allclose(meters(wide({"kWh": (USE - 2 * SUN).round(2)})).kwh[:, 0], (USE - 2 * SUN).clip(0), 1e-5)


@pytest.mark.parametrize(
    ("table", "said"),
    [
        (wide({"Produksjon": SUN}), "only export"),
        (wide({"kWh": SUN}), "only export"),
        (wide({"ConsumerType_DE35": 121, "TotalCon": 1e5 * USE}), "no column is clearly"),
        (wide({"precipitation": USE, "cloud_cover": OTHER}), "no column is clearly"),
        (wide({"Kulutus (kWh)": USE, "Kulutus netotettu (kWh)": OTHER}), "no column is clearly"),
        (wide({"kWh": np.where(TIMES.hour == 12, -1, USE)}), "line 14: -1.* impossible"),
        (wide({"6": USE / 1000, "10": OTHER / 1000}), 'too little. Set `unit` to "MWh" or "MW"'),
        (wide({"Use": (USE * 1000).round()}), 'too much. Set `unit` to "Wh"'),
        (long("Adress", "kWh", {"Storgatan": USE, "Lillgatan": OTHER}), '`id_column` = "Adress"'),
        (long("Lukeman tyyppi", "kWh", {"BN01": USE, "BN02": OTHER}), "'BN01', 'BN02' with such as `where`"),
    ],
)
def test_refusals(meters, table, said):
    with pytest.raises(InputError, match=said):
        meters(table)


def test_a_stated_unit_and_one_empty_home_pass(meters):
    assert meters(wide({"6": USE / 1000}), unit="MW").kwh[:, 0] == pytest.approx(USE)
    assert len(meters(wide({"a": USE, "b": OTHER, "c": THIRD / 1000})).homes) == 3


def test_totals_and_missing_readings_are_not_use(meters):
    hours = wide({"Til": TIMES + pd.Timedelta(hours=1), "Mængde": USE, "Kvalitet": "Målt"})
    hours.loc[5, ["Mængde", "Kvalitet"]] = 0, "Mangler"
    month = hours[:1].assign(Time=TIMES[0] - pd.Timedelta(hours=1), Til=TIMES[-1], Mængde=99.5)
    np.testing.assert_allclose(meters(pd.concat([month, hours])).kwh[:, 0], np.where(np.arange(72) == 5, np.nan, USE))


def test_eloverbliks_meters_and_their_production(meters):
    def series(meter, business, values):
        points = [{"position": str(n), "out_Quantity.quantity": f"{v:.3f}"} for n, v in enumerate(values, 1)]
        points[3] |= {"out_Quantity.quantity": "0", "out_Quantity.quality": "A02"}
        interval = {"start": "2025-06-01T22:00:00Z", "end": "2025-06-04T22:00:00Z"}
        period = {"resolution": "PT1H", "timeInterval": interval, "Point": points}
        facts = {"mRID": meter, "businessType": business, "curveType": "A01", "measurement_Unit.name": "KWH"}
        return {"MyEnergyData_MarketDocument": {"TimeSeries": [facts | {"Period": [period]}]}, "success": True}

    result = [series("1", "A04", USE + 1), series("2", "A01", THIRD), series("3", "A04", OTHER)]
    found = meters(json.dumps({"result": result}), "reply.json")
    assert found.homes == ("1", "3")
    np.testing.assert_allclose(found.kwh[:5, 0], [*USE[:3] + 1, np.nan, USE[4] + 1], rtol=1e-6)


def broken(where, values):
    count = COUNT.copy()
    count[where] = values
    return count


BY_DAY = USE.reshape(3, 24).cumsum(axis=1).ravel()
REGISTERS = {
    "whole": (COUNT, []),
    "drops out": (broken([0, 20, 40, 41], 0), [0]),
    "drops out every fourth hour": (broken(slice(2, 70, 4), 0), []),
    "drops out for long": (broken(slice(20, 30), 0), range(19, 30)),
    "loses a digit": (broken([20, 21, 50], COUNT[[20, 21, 50]] / 10), []),
    "has a code for faults": (broken([20, 50], [-999, 999999]), []),
    "is replaced": (broken(slice(30, None), COUNT[30:] - 33000), [29]),
    "rolls over": (COUNT % 41050, []),
    "is zero at midnight": (BY_DAY - USE, [23, 47]),
    "totals each day so far": (BY_DAY, [0]),
    "ends each day at midnight": (np.r_[30, BY_DAY[:-1]], []),
}


@pytest.mark.parametrize("fault", REGISTERS)
def test_a_register_is_refused_and_then_read_as_differences(meters, fault):
    count, lost = REGISTERS[fault]
    table = wide({"kWh": count.round(2)})
    with pytest.raises(InputError, match="`cumulative` = true"):
        meters(table)
    found = meters(table, cumulative=True)
    use = pd.Series(found.kwh[:, 0], (found.utc - int(TIMES[0].timestamp())) // 3600).dropna()
    assert sorted(set(range(71)) - set(use.index)) == list(lost)
    assert use.sum() == pytest.approx(USE[use.index].sum(), rel=0.02)
    assert use.max() < 3.01
    assert (abs(use - USE[use.index]) < 0.02).mean() >= 0.5


def test_a_registers_idle_and_high_hours_are_real(meters):
    use = np.where(TIMES.hour < 10, 0.0, USE / 10) + 11 * (TIMES.hour == 10)
    found = meters(wide({"kWh": (41000 + np.r_[0, use.cumsum()[:-1]]).round(3)}), cumulative=True)
    assert found.kwh[:, 0] == pytest.approx(use[:-1], abs=1e-3)


def test_the_user_says_whether_columns_are_parts_or_homes(meters):
    table = wide({"Garage": USE, "Huvudbyggnad": OTHER})
    assert meters(table, add_columns=True).kwh[:, 0] == pytest.approx(USE + OTHER)
    assert meters(wide({"L1": USE, "L2": OTHER, "L3": THIRD}), add_columns=False).homes == ("L1", "L2", "L3")


def test_two_times_that_differ_are_refused_with_the_key_that_chooses(meters):
    table = wide({"Datum": TIMES + pd.Timedelta(days=2), "kWh": USE})
    with pytest.raises(InputError, match="Set `time_column` to one of 'Time', 'Datum'"):
        meters(table)
    assert meters(table, time_column="Datum").utc[0] == TIMES[48].timestamp()


def test_registers_that_are_short_coarse_hourly_or_read_at_odd_times(meters):
    quarters = pd.date_range(TIMES[0], periods=288, freq="15min")
    by_hour = (USE[:, None] * [0.25, 0.5, 0.75, 1]).ravel()
    counts = [COUNT // 2, COUNT + 2 * OTHER, COUNT[::24].repeat(24), USE.reshape(-1, 6).cumsum(axis=1).ravel()]
    for table in (wide({"kWh": COUNT})[:8], wide({"kWh": by_hour}, quarters), *(wide({"kWh": c}) for c in counts)):
        with pytest.raises(InputError, match="register"):
            meters(table)
    assert meters(wide({"kWh": by_hour}, quarters), cumulative=True).kwh[:, 0] == pytest.approx(USE[1:], rel=1e-5)
    seconds = np.random.default_rng(0).uniform(300, 1500, 200).cumsum().round()
    odd = wide({"kWh": 5000 + 2 * seconds / 3600}, TIMES[0] + pd.to_timedelta(seconds, "s"))
    assert meters(odd, cumulative=True).kwh[:, 0] == pytest.approx(2, rel=0.01)
    assert meters(wide({"kWh": BY_DAY}), cumulative=False).kwh[:, 0] == pytest.approx(BY_DAY)


def test_a_row_for_each_day(meters):
    days = pd.DataFrame(USE.reshape(3, 24), columns=[f"{hour:02}-{hour + 1:02}" for hour in range(24)])
    days.insert(0, "Datum", ["2025-06-02", "2025-06-03", "2025-06-04"])
    found = meters(days.assign(Summa=BY_DAY[23::24]))
    assert (found.utc[0], found.kwh[:, 0].tolist()) == (TIMES[0].timestamp(), pytest.approx(USE))


def test_a_placeholder_does_not_move_the_summer(meters):
    clock = pd.date_range("2025-03-29", periods=72, freq="h")
    found = meters(wide({"kWh": np.where(clock == "2025-03-30 02:00", 0, USE)}, clock))
    assert found.kwh[:, 0] == pytest.approx(np.delete(USE, 26))
    assert meters(wide({"kWh": USE}, clock)).kwh[:, 0] == pytest.approx(USE)
    finnish = pd.date_range("2025-03-29", periods=72, freq="h", tz="Europe/Helsinki")
    assert meters(wide({"kWh": USE}, finnish.tz_localize(None))).utc.tolist() == [time.timestamp() for time in finnish]


def test_an_hour_that_lacks_a_phase_is_missing_but_a_blank_tariff_period_is_not(meters):
    phases = meters(wide({"L1": np.where(np.arange(72) == 5, np.nan, USE), "L2": OTHER, "L3": THIRD})).kwh[:, 0]
    assert np.flatnonzero(np.isnan(phases)).tolist() == [5]
    day = np.where(TIMES.hour > 6, 1, np.nan)
    periods = wide({"Päivä (kWh)": USE * day, "Yö (kWh)": np.where(np.isnan(day), USE, np.nan)})
    assert meters(periods).kwh[:, 0] == pytest.approx(USE)


def test_a_home_is_one_however_its_name_is_typed(meters):
    assert meters(wide({"Meter": ["\u00c5sa", "A\u030asa", "ÅSA"] * 24, "kWh": USE})).homes == ("Åsa",)
