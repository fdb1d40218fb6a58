import numpy as np
import pytest

from experiments import Scenario, run
from tests.helpers import EAGER, data_files, fared, record, scenario

DAILY = {"charger_kw": 4.0, "capacity_kwh": 20.0, "energy_kwh_per_day": 4.5, "arrival_hour": 17, "departure_hour": 7}


def cars(count=300, behaviour="passive", **keys):
    return {"count": count, "behaviour": behaviour, "ev": keys}


def share_of_days(power_kw):
    starts = (power_kw[1:] > 0) & (power_kw[:-1] == 0)
    return starts.sum() / starts.size * 24


def test_a_bare_car_plugs_in_on_a_third_of_the_days_and_its_owner_can_change_that():
    values = {"start": "2021-04-05", "days": 21}
    usual, always, seldom = (
        record(scenario(cars(**keys), **values), "ev", "power_kw")[1]
        for keys in ({}, {"plug_in_soc": 1}, {"plug_in_soc": 0.2})
    )
    assert share_of_days(usual) == pytest.approx(0.31, abs=0.04)
    assert share_of_days(always) > 0.8
    assert share_of_days(seldom) < 0.12
    assert always.sum() == pytest.approx(usual.sum(), rel=0.07)


def test_what_is_charged_is_what_was_driven():
    settings = scenario(cars(200, driving_kwh_per_day=12, capacity_kwh=15, efficiency=0.8), start="2021-04-05", days=21)
    model, power_kw, stored_kwh = record(settings, "ev", "power_kw", "stored_kwh")
    away_kwh = model.fleets["ev"].journeys.away_kwh
    driven_kwh = 0.8 * power_kw[1:].sum() + away_kwh.sum() - (stored_kwh[-1] - stored_kwh[0]).sum()
    assert driven_kwh / 200 / 21 == pytest.approx(12, rel=0.04)
    assert stored_kwh.min() >= 0
    assert stored_kwh.max() <= 15
    assert f"Cars charged {away_kwh.sum():,.0f} kWh elsewhere" in model.notices[-1]


def test_smart_cars_make_the_same_trips_and_leave_as_full():
    passive, smart = (
        record(scenario(cars(50, how), days=10), "ev", "hours_to_departure", "stored_kwh", "missing_kwh")
        for how in ("passive", "price_responsive")
    )
    away = passive[1] == 0
    assert (smart[1] == passive[1]).all()
    assert smart[2][away] == pytest.approx(passive[2][away])
    assert smart[3].max() < 1e-6
    assert smart[2][~away].mean() < passive[2][~away].mean() - 1


@pytest.mark.parametrize("minutes", [60, 15])
def test_the_suppliers_profile_is_near_the_mean_day(minutes):
    model, power_kw = record(scenario(cars(2000), start="2021-04-12", days=4, step_minutes=minutes), "ev", "power_kw")
    fleet = model.fleets["ev"]
    typical_kw = np.mean([fleet.typical_kw(fleet.rows, day) for day in model.calendar.days[1:]], axis=0)
    real_kw = power_kw.sum(axis=1).reshape(4, -1)[1:].mean(axis=0)
    assert typical_kw.sum() == pytest.approx(real_kw.sum(), rel=0.1)
    assert np.corrcoef(typical_kw, real_kw)[0, 1] > 0.95


@pytest.mark.parametrize(
    ("keys", "habits"), [({}, "measured"), ({"habit": 0.5}, "daily"), ({"arrival_hour": 18}, "daily")]
)
def test_a_written_out_scenario_keeps_its_kind_of_car(tmp_path, keys, habits):
    (tmp_path / "all.toml").write_text(scenario(cars(**keys)).to_toml())
    assert Scenario.load(tmp_path / "all.toml").with_values({"days": 1}).households["homes"].ev.habits == habits
    assert scenario(cars()) != scenario(cars(habit=0.5))


def test_second_cars_stand_beside_first_ones_and_have_their_own_luck():
    results = run(scenario(cars(100, share=0.6) | {"second_ev": {"share": 0.2}}, days=7))
    homes = results.households
    assert homes.groupby("has_ev")["has_second_ev"].sum().tolist() == [0, 20]
    assert results.hourly["ev_kwh"].sum() == pytest.approx(homes[["ev_kwh", "second_ev_kwh"]].to_numpy().sum())
    assert abs(homes["ev_driving_kwh_per_day"].corr(homes["second_ev_driving_kwh_per_day"])) < 0.6


def one_night(tmp_path, peak, minutes=60, **keys):
    """Its power from 17:00 to 07:00, with no fee or tax, a base load of 1 kW, and a price of 10 but from 18 to 22."""
    spot = np.where(np.isin(np.arange(48), range(18, 22)), peak - np.arange(48) / 100, 10.0)
    home = cars(1, "price_responsive", **DAILY | keys) | EAGER | {"margin_eur_per_mwh": 0, "export_fee_eur_per_mwh": 0}
    flat = {"workday": [1] * 24, "day_off": [1] * 24, "winter_swing": 0}
    home |= {"base_load_kwh_per_year": 8760, "base_load_noise": 0, "base_load_shape": flat}
    free = {"taxes": {"electricity_eur_per_mwh": 0, "vat": 0}, "dso.tariff.energy_eur_per_mwh": 0}
    settings = scenario(home, days=2, step_minutes=minutes, data=data_files(tmp_path, spot_price=spot), **free)
    model, power_kw, stored_kwh = record(settings, "ev", "power_kw", "stored_kwh")
    night = slice(17 * 60 // minutes, 31 * 60 // minutes)
    assert stored_kwh[night][-1, 0] == pytest.approx(20)
    return (
        power_kw[night, 0].reshape(14, -1).mean(axis=1),
        stored_kwh[night].min(),
        model.fleets["ev"].discharge.wear_eur[0],
    )


@pytest.mark.parametrize("minutes", [60, 15])
def test_discharging_by_hand(tmp_path, minutes):
    power_kw, lowest_kwh, wear_eur = one_night(tmp_path, 500, minutes, discharge="grid")
    given_kwh = (15.5 + 4 * 0.9 - 0.3 * 20) * 0.9
    assert power_kw[:5] == pytest.approx([4, -4, -4, 8 - given_kwh, 0])
    assert (lowest_kwh, wear_eur) == pytest.approx((6, given_kwh * 0.04))
    assert one_night(tmp_path, 500, minutes, discharge="home")[0][1:5] == pytest.approx([-1] * 4)
    assert one_night(tmp_path, 500, minutes, discharge="grid", min_soc=0, energy_kwh_per_day=8)[1] == pytest.approx(8)


def test_it_discharges_only_where_that_pays_for_losses_and_wear(tmp_path):
    even = 10 / 0.81 + 40
    assert one_night(tmp_path, even - 0.5, discharge="grid")[0].min() > -1e-9
    assert one_night(tmp_path, even + 0.5, discharge="grid")[0].min() == pytest.approx(-4)
    assert one_night(tmp_path, 500)[0].min() == 0


@pytest.mark.parametrize("tariff", ["flat", "monthly_peak"])
def test_discharging_leaves_a_group_no_worse_off_and_a_home_car_never_exports(tmp_path, tariff):
    spot = 60 + 400 * np.isin(np.arange(240) % 24, range(17, 21))
    values = {"days": 10, "data": data_files(tmp_path, spot_price=spot), "dso.tariff.kind": tariff}
    none, home, grid = (
        fared(scenario(cars(20, "price_responsive", plug_in_soc=1, discharge=how) | {"heat_pump": {}}, **values))
        for how in ("none", "home", "grid")
    )
    assert none["net_eur"].mean() < home["net_eur"].mean() <= grid["net_eur"].mean() + 0.01
    assert home["export_kwh"].max() < 1e-9
    assert max(each["ev_missing_kwh"].max() for each in (home, grid)) < 1e-6
