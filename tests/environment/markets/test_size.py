"""The TSO buys no more than it did, in the direction that it did."""

import numpy as np
import pandas as pd
import pytest

from environment.data.readers.series import read_series
from environment.data.sources import SeriesSource
from environment.schema.errors import InputError
from experiments import Scenario, Simulation
from tests.helpers import data_files, scenario

HUGE_FLEET = {"area": "SE3", "start": "2025-06-02", "days": 2, "rules": {}, "markets.real_homes_per_home": 1e6}
BATTERIES = {"count": 4, "enrolled": 1.0, "battery": {"standby_w": 0}}
HOURS = pd.date_range("2025-06-02", periods=48, freq="h", tz="Europe/Stockholm")


def ran(settings):
    model = Simulation(settings)
    model.run_model()
    return model


def sold_mw(product, **values):
    selling = {"strategy": "frequency_reserve", "frequency_reserve": {"products": [product]}}
    return 1000 * ran(scenario(BATTERIES, aggregator=selling, **HUGE_FLEET | values)).hourly[f"{product}_awarded_kw"]


def table(path, **columns):
    pd.DataFrame({"time": HOURS} | columns).to_csv(path, index=False)
    return str(path)


@pytest.mark.parametrize(("product", "bought_mw"), [("fcr_n", 232), ("fcr_d", 571), ("mfrr_up", 520)])
def test_millions_of_batteries_sell_the_years_volume_and_no_more(product, bought_mw):
    assert sold_mw(product).max() == pytest.approx(bought_mw)


def test_the_price_files_volume_wins_over_the_published_rule_and_the_users_own_rule_over_both(tmp_path):
    bought_mw = np.resize([100.0, 0.0, 250.0], 48)
    data = {"fcr_n_price": table(tmp_path / "fcr.csv", fcr_n_price_eur_mw=60.0, fcr_n_volume_mw=bought_mw)}
    assert sold_mw("fcr_n", data=data)[:24] == pytest.approx(bought_mw[:24])
    assert sold_mw("fcr_n", data=data, rules={"fcr_n": {"volume_mw": 40}}).max() == pytest.approx(40)
    assert sold_mw("fcr_n", data=data, rules={"market_size": "unlimited"}).max() > 5000


@pytest.mark.parametrize("cell", ["#DIV/0!", "1e9"])
def test_a_bad_volume_is_refused_and_not_replaced_by_the_rule(tmp_path, cell):
    file = table(tmp_path / "fcr.csv", fcr_n_price_eur_mw=60.0, fcr_n_volume_mw=["200"] * 47 + [cell])
    with pytest.raises(InputError, match=r"line 49.*fcr_n_volume_mw"):
        sold_mw("fcr_n", data={"fcr_n_price": file})


def plant_sold_mw(data, **values):
    """What a plant of 10 GW, which costs just over spot, is activated upward."""
    plant = {"kind": "thermal", "capacity_mw": 10_000, "marginal_cost_eur_per_mwh": 51}
    keys = {"area": "SE3", "start": "2025-06-02", "days": 2, "data": data, "producers.plant": plant}
    return ran(Scenario().with_values(keys | values)).hourly["up_regulation_kwh"] / 1000


def test_the_published_direction_decides_and_not_the_price_that_is_furthest_from_spot(tmp_path):
    direction = np.resize([1, -1, 0], 48)
    prices = {"up_price_eur_mwh": 90.0, "down_price_eur_mwh": np.resize([-50.0, 40.0, 50.0], 48)}
    file = table(tmp_path / "prices.csv", main_dir_reg_power=direction, **prices)
    data = data_files(tmp_path, "2025-06-02", spot_price=np.full(48, 50.0)) | {"up_price": file, "down_price": file}
    assert plant_sold_mw(data, rules={"market_size": "unlimited"}).tolist() == (10_000 * (direction > 0)).tolist()


def test_areas_at_one_price_share_their_need(tmp_path):
    se2_price = np.resize([90.0, 60.0], 48)
    areas = {"SE3": (90.0, 5.0), "SE2": (se2_price, 30.0), "SE4": (200.0, 7.0)}
    rows = [
        pd.DataFrame({"time": HOURS, "area": area, "up_price_eur_mwh": price, "up_volume_mw": mw})
        for area, (price, mw) in areas.items()
    ]
    pd.concat(rows).assign(down_price_eur_mwh=50.0).to_csv(file := tmp_path / "areas.csv", index=False)
    data = data_files(tmp_path, "2025-06-02", spot_price=np.full(48, 50.0))
    data |= dict.fromkeys(("up_price", "down_price"), str(file))
    assert plant_sold_mw(data) == pytest.approx(np.resize([35.0, 5.0], 48))


def test_a_file_that_names_no_area_is_not_counted_once_for_each(tmp_path):
    file = table(tmp_path / "own.csv", up_price_eur_mwh=90.0, down_price_eur_mwh=50.0, up_volume_mw=5.0)
    data = data_files(tmp_path, "2025-06-02", spot_price=np.full(48, 50.0)) | {"up_price": file, "down_price": file}
    assert plant_sold_mw(data) == pytest.approx(5)


def test_without_a_file_the_need_is_drawn_like_the_areas(tmp_path):
    """In 2024 SE3, with the areas at its price, activated a mean of 48 MW upward in the 29% of hours with a premium."""
    hours = np.ones(24 * 120)
    data = data_files(tmp_path, "2024-05-01", spot_price=50 * hours, up_price=90 * hours, down_price=50 * hours)
    assert plant_sold_mw(data, start="2024-05-01", days=120).mean() == pytest.approx(48 / 0.29, rel=0.2)


def test_in_dk2_nothing_is_sold_beyond_what_energinet_activated_in_that_quarter(shared):
    prices, volumes = (next(shared.glob(f"data/dk2_2025/*_{name}*.csv")) for name in ("ImbalancePrice", "MfrrEnergy"))
    plant = {"kind": "hydro", "capacity_mw": 5000, "water_value_eur_per_mwh": 100}
    keys = {"start": "2025-05-05", "days": 14, "step_minutes": 15, "producers.plant": plant}
    data = dict.fromkeys(("spot_price", "up_price", "down_price"), str(prices))
    steps = ran(Scenario().with_values(keys | {"data": data})).hourly.step_table().set_index("time")
    real = pd.read_csv(volumes, index_col="TimeUTC", parse_dates=True).tz_localize("UTC").loc[steps.index]
    sold_mw = steps["up_regulation_kwh"] * 4 / 1000
    assert (sold_mw > 0).sum() > 30
    assert (sold_mw <= real["TotalmFRRUpMW"] + 1e-6).all()


@pytest.mark.parametrize(
    ("name", "file", "area", "mean"),
    [
        ("up_volume", "dk2_2025/energinet_MfrrEnergyActivationMarket_DK2_2025.csv", "DK2", 20.575),
        ("down_volume", "dk2_2025/energinet_MfrrEnergyActivationMarket_DK2_2025.csv", "DK2", 65.493),
        ("up_volume", "formats/mimer_mfrr_energy_activation_market_20260624.csv", "SE3", 1.882),
        ("down_volume", "formats/mimer_mfrr_energy_activation_market_20260624.csv", "SE3", 19.189),
        ("fcr_d_down_bought", "formats/mimer_fcr_capacity_market_20260624.csv", "SE3", 567.0),
    ],
)
def test_the_publishers_exports_need_no_keys(shared, name, file, area, mean):
    values = read_series(name, SeriesSource(file=str(shared / "data" / file)), area)
    assert values.mean() == pytest.approx(mean, abs=5e-4)


def test_a_called_battery_delivers_until_it_is_empty_and_is_then_fined(tmp_path):
    """It does not cancel the call by charging again. The call lasts from 12 to 16 on the second day."""
    up_price = np.where((np.arange(48) >= 36) & (np.arange(48) < 40), 900.0, 50.0)
    flat = np.full(48, 50.0)
    data = data_files(tmp_path, "2025-06-02", spot_price=flat, up_price=up_price, down_price=flat, mfrr_up_price=flat)
    selling = {"strategy": "frequency_reserve", "frequency_reserve": {"products": ["mfrr_up"]}}
    keys = HUGE_FLEET | {"markets.real_homes_per_home": 1000, "rules": {"market_size": "unlimited"}, "step_minutes": 15}
    call = ran(scenario(BATTERIES, aggregator=selling, data=data, **keys)).hourly.step_table().iloc[144:160]
    sold_kwh, given_kwh = call["up_regulation_kwh"].to_numpy(), -call["battery_kwh"].to_numpy()
    assert sold_kwh[0] > 4
    assert (given_kwh[:4] >= 0.9 * sold_kwh[:4]).all()
    assert given_kwh.min() > -1e-6
    assert call["mfrr_up_delivered_kw"].iloc[-4:].max() < 0.05 * call["mfrr_up_awarded_kw"].iloc[-1]
    assert sold_kwh[-4:].max() < 0.05 * sold_kwh[0]
