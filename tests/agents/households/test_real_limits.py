"""A saving must be worth it, and devices have limits."""

import numpy as np
import pytest

from experiments import Scenario, run
from tests.helpers import EAGER, data_files, record, scenario

FLAT = {"workday": [1] * 24, "day_off": [1] * 24, "winter_swing": 0}
ONE_KW = {"count": 1, "base_load_kwh_per_year": 8760, "base_load_noise": 0, "base_load_shape": FLAT}
RESPONSIVE = ONE_KW | {"behaviour": "price_responsive", "record": [0]}
NIGHTLY = {"arrival_hour": 18, "departure_hour": 7, "efficiency": 1.0, "capacity_kwh": 80}
FALLING = 100.0 - (np.arange(72) - 7) % 24


def peak_kw(folder, swing, **home):
    spot = 50 + swing * np.sin((np.arange(168) - 9) * np.pi / 12)
    flats = {"preset": "no_flat", "count": 100, "behaviour": "price_responsive", "ev": {}} | home
    keys = {"area": "NO1", "days": 7, "data": data_files(folder, spot_price=spot)}
    return run(scenario(flats, **keys), baseline=False).hourly["load_kwh"].max()


def test_the_peak_nears_the_passive_one_as_the_swings_vanish(tmp_path):
    passive_kw = peak_kw(tmp_path, 50, behaviour="passive")
    assert peak_kw(tmp_path, 0.01) == pytest.approx(passive_kw, rel=0.005)
    assert peak_kw(tmp_path, 0.01, **EAGER) > 1.1 * passive_kw
    assert peak_kw(tmp_path, 50) > 1.2 * passive_kw


@pytest.mark.parametrize("device", ["ev", "hot_water", "direct_heating", "appliances", "battery"])
def test_a_home_that_wants_more_than_any_saving_takes_what_a_passive_one_does(device):
    home = {"count": 5, "behaviour": "price_responsive", "min_saving_eur_per_mwh": 1e4}
    home[device] = {"initial_soc": 0} if device == "battery" else {}
    results = run(scenario(home, baseline={"households.homes.behaviour": "passive"}))
    moved_kwh = (results.hourly["load_kwh"] - results.baseline_hourly["load_kwh"]).abs().sum()
    assert moved_kwh < 0.02 * results.hourly["load_kwh"].sum()


@pytest.mark.parametrize(("least", "hour"), [(9.0, 21), (11.0, 18)])
def test_a_car_waits_only_for_its_least_saving(tmp_path, least, hour):
    spot = np.where(np.arange(48) == 21, 42.0, 50.0)  # 10 less with VAT
    home = RESPONSIVE | {"min_saving_eur_per_mwh": least, "ev": NIGHTLY | {"energy_kwh_per_day": 8}}
    _, power_kw = record(scenario(home, days=2, data=data_files(tmp_path, spot_price=spot)), "ev", "power_kw")
    assert np.flatnonzero(power_kw[12:31, 0]).tolist() == [hour - 12]


@pytest.mark.parametrize(("fuse_kw", "used_kw"), [(2.0, []), (2.5, [1.5])])
def test_a_charger_gives_nothing_or_six_amperes(tmp_path, fuse_kw, used_kw):
    home = RESPONSIVE | {"main_fuse_kw": fuse_kw, "ev": NIGHTLY | {"energy_kwh_per_day": 9}}
    settings = scenario(home, days=2, step_minutes=15, data=data_files(tmp_path, spot_price=FALLING))
    _, power_kw = record(settings, "ev", "power_kw")
    assert np.unique(power_kw[power_kw > 1e-9].round(6)).tolist() == used_kw


@pytest.mark.parametrize(("keys", "last_hour"), [({}, 5), ({"margin_h": 0}, 6), ({"margin_h": 3}, 3)])
def test_under_a_fuse_a_car_keeps_a_margin(tmp_path, keys, last_hour):
    home = RESPONSIVE | EAGER | {"main_fuse_kw": 17, "ev": NIGHTLY | {"energy_kwh_per_day": 8} | keys}
    _, power_kw = record(scenario(home, days=2, data=data_files(tmp_path, spot_price=FALLING)), "ev", "power_kw")
    assert np.flatnonzero(power_kw[12:36, 0]).tolist() == [12 + last_hour]


@pytest.mark.parametrize("behaviour", ["passive", "price_responsive"])
@pytest.mark.parametrize(("keys", "limit_kw"), [({"main_fuse_kw": 4}, 4), ({"export_limit_kw": 2}, 2)])
def test_export_stays_within_its_limit_and_responsive_panels_sell_nothing_at_a_loss(
    tmp_path, behaviour, keys, limit_kw
):
    is_negative = np.isin(np.arange(24), (11, 12))
    data = data_files(tmp_path, "2021-06-10", spot_price=np.where(is_negative, -100.0, 50.0))
    home = ONE_KW | keys | {"behaviour": behaviour, "pv": {"peak_kw": 40}}
    results = run(scenario(home, start="2021-06-10", days=1, data=data), baseline=False)
    load_kw = results.hourly["load_kwh"]
    assert load_kw.min() == pytest.approx(-limit_kw)
    assert load_kw[is_negative].tolist() == pytest.approx([-limit_kw if behaviour == "passive" else 0] * 2)
    free = run(scenario(ONE_KW | {"pv": {"peak_kw": 40}}, start="2021-06-10", days=1, data=data)).households
    assert results.households[["pv_kwh", "pv_curtailed_kwh"]].sum(axis=1)[0] == pytest.approx(free["pv_kwh"][0])


def test_an_empty_battery_takes_its_standby_from_the_grid():
    home = {"count": 1, "base_load_kwh_per_year": 0, "battery": {"initial_soc": 0, "standby_w": 25}}
    assert run(scenario(home)).households.loc[0, ["import_kwh", "battery_kwh"]].tolist() == pytest.approx([1.8, 1.8])


def test_reserve_is_held_only_as_far_as_the_fuse_has_room():
    home = {"count": 4, "enrolled": 1.0, "main_fuse_kw": 6, "battery": {"power_kw": 6}, "record": [0, 1, 2, 3]}
    selling = {"strategy": "frequency_reserve", "frequency_reserve": {"products": ["fcr_n"]}}
    results = run(
        scenario(
            ONE_KW | home | {"base_load_kwh_per_year": 5 * 8760}, aggregator=selling, markets__real_homes_per_home=1000
        )
    )
    assert results.hourly["fcr_n_awarded_kw"].sum() > 0
    assert results.recorded.query("device == 'meter'")["power_kw"].max() <= 6 + 1e-6


@pytest.mark.parametrize(
    ("area", "start", "preset"),
    [
        ("NO1", "2022-06-01", None),
        ("NO1", "2022-07-01", "no_capacity_steps"),
        ("DK1", "2022-12-01", None),
        ("DK1", "2023-01-01", "dk_tarifmodel_3"),
        ("SE3", "2026-01-01", None),
    ],
)
def test_a_kind_of_home_pays_the_usual_tariff_of_its_date(area, start, preset):
    settings = scenario({"preset": f"{area[:2].lower()}_detached"}, area=area, start=start)
    assert settings.dso.tariff.preset == preset
    assert settings.with_values({"dso.tariff.kind": "flat"}).dso.tariff.preset is None
    assert scenario({"count": 1}, area=area, start=start).dso.tariff.preset is None


def test_the_usual_tariff_begins_within_a_run():
    ledger = run(scenario({"preset": "no_flat", "count": 1}, area="NO1", start="2022-06-29", days=4)).ledger
    assert ledger.query("item == 'peak_tariff'")["time"].dt.tz_convert("Europe/Oslo").dt.month.tolist() == [7]


def test_a_houses_car_drives_more_and_plugs_in_more_often_than_a_flats():
    def habits(preset):
        _, power_kw = record(
            scenario({"preset": preset, "count": 150, "ev": {}}, area="NO1", start="2021-04-01", days=28),
            "ev",
            "power_kw",
        )
        return power_kw.mean() * 24, ((power_kw[1:] > 0) & (power_kw[:-1] == 0)).mean() * 168

    assert habits("no_detached") == pytest.approx((6 / 0.9, 4.4), rel=0.15)
    assert habits("no_flat") == pytest.approx((4.4 / 0.9, 2.1), rel=0.15)


def test_a_battery_sells_at_the_peak_where_export_pays_more_than_import_costs(shared):
    results = run(Scenario.load(shared / "faults/battery_idle_when_export_pays_more.toml"), baseline=False)
    assert 4.86 < results.households["bill_eur"][0] < 5.18, "between a MILP's and a plan made by hand"


def test_a_busy_morning_leaves_a_car_full(shared):
    assert run(shared / "faults/car_plans_without_margin.toml").summary["comfort"]["ev_missing_kwh"] == 0
