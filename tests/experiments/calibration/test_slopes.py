import numpy as np
import pandas as pd
import pytest

from environment.rules.published import history
from environment.schema.errors import InputError
from experiments import Scenario
from experiments.calibration.slopes import day_ahead_slope
from tests.cli import flexflock


def market(weeks):
    """Prices rise by 7 EUR/MWh a GW, and twice that with the load, which the neighbours' follows."""
    rng, times = np.random.default_rng(1), pd.date_range("2024-01-01", periods=168 * weeks, freq="h", tz="UTC")
    wind = pd.Series(rng.uniform(0, 8000, len(times)), times)
    load = 12_000 + 2000 * np.sin(times.hour / 4) - wind / 20 + rng.normal(0, 500, len(times))
    fuel = np.repeat(rng.uniform(0, 60, weeks), 168)
    return fuel + (14 * load - 7 * wind) / 1000 + rng.normal(0, 10, len(times)), load, wind


def test_the_slope_is_that_of_the_wind():
    slope = day_ahead_slope(*market(30))
    assert 0 < slope.error_eur_per_mwh_per_gw < 0.5
    assert slope.eur_per_mwh_per_gw == pytest.approx(7, abs=0.2)


def test_too_few_weeks_and_a_steady_wind_are_refused():
    with pytest.raises(InputError, match="share 4 weeks"):
        day_ahead_slope(*market(4))
    price, load, wind = market(10)
    with pytest.raises(InputError, match="must each vary"):
        day_ahead_slope(price, load, 0 * wind)


@pytest.mark.parametrize("area", ["SE1", "SE3"])
def test_calibrate_finds_the_bundled_slope_from_the_whole_countrys_wind(shared, tmp_path, area):
    file = (shared / "data/se_market_size/price_load_wind_SE1-SE4_2023-2025.csv").as_posix()
    series = "".join(f'{name} = {{ file = "{file}", column = "{name}_forecast_mw" }}\n' for name in ("load", "wind"))
    (tmp_path / "my.toml").write_text(f'area = "{area}"\n[data]\nspot_price = "{file}"\n{series}')
    status, printed, _ = flexflock("calibrate", tmp_path / "my.toml", "--out", tmp_path / "new/fitted.toml")
    assert (status, "sum of SE1, SE2, SE3, SE4" in printed) == (0, True)
    fitted = Scenario.load(tmp_path / "new/fitted.toml").rules.day_ahead_rise_per_gw
    assert fitted == pytest.approx(history("day_ahead_rise_per_gw", area)[0].value, abs=0.001)


def test_calibrate_says_what_it_lacks(tmp_path):
    status, _, error = flexflock("calibrate", "first-look", "--out", tmp_path / "new/fitted.toml")
    assert (status, "add data.spot_price" in " ".join(error.split())) == (2, True)


@pytest.mark.parametrize("names_its_area", [True, False])
def test_one_areas_wind_is_refused_and_an_unnamed_one_is_the_countrys(tmp_path, names_its_area):
    price, load, wind = market(10)
    table = pd.DataFrame({"spot_price_eur_per_mwh": price, "load_mw": load, "wind_mw": wind})
    (table.assign(area="SE3") if names_its_area else table).to_csv(tmp_path / "all.csv", index_label="time_utc")
    series = "".join(f'{name} = "all.csv"\n' for name in ("spot_price", "load", "wind"))
    (tmp_path / "my.toml").write_text(f'area = "SE3"\n[data]\n{series}')
    status, printed, error = flexflock("calibrate", tmp_path / "my.toml", "--out", tmp_path / "fitted.toml")
    assert (status, (tmp_path / "fitted.toml").exists()) == ((2, False) if names_its_area else (0, True))
    assert ("no wind of SE1, SE2, SE4" if names_its_area else "name no area") in " ".join((printed + error).split())
