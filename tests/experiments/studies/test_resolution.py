import numpy as np
import pytest

from experiments.studies.resolution import Resolution
from tests.helpers import data_files

SMALL = {"days": 2, "households": 30, "seeds": 1, "workers": 1}


def findings(folder, quarters):
    spot = np.repeat(np.tile(80 + 40 * np.cos(np.arange(24) * np.pi / 12 - 4), 2), 4) + np.tile(quarters, 48)
    return Resolution.run(SMALL | {"data": data_files(folder, "2025-10-01", 15, spot_price=spot)})


def test_quarters_add_nothing_where_prices_are_flat_within_the_hour(tmp_path):
    found = findings(tmp_path, [0, 0, 0, 0])
    assert found.table["gain_from_quarters_eur"].to_numpy() == pytest.approx(0, abs=1e-9)
    assert found.page.finding == "Quarter-hour prices changed neither a bill nor a peak."
    assert found.page.notices[0].startswith("The spot prices do not differ within any hour")
    car = found.table.set_index("device").loc["ev"]
    assert car["saving_by_hour_eur"] == pytest.approx(car["hourly_run_saving_eur"], rel=1e-3)


def test_a_cheap_quarter_in_each_hour_pays_the_car_and_sharpens_its_peak(tmp_path):
    car = findings(tmp_path, [30, 30, 30, -90]).table.set_index("device").loc["ev"]
    assert car["gain_from_quarters_eur"] > 0.2 > 0 > car["passive_gain_from_quarters_eur"]
    assert car["by_quarter_hourly_peak_kw"] < car["by_hour_hourly_peak_kw"]
    sharpness = {name: car[f"{name}_peak_kw"] / car[f"{name}_hourly_peak_kw"] for name in ("by_quarter", "by_hour")}
    assert sharpness["by_quarter"] > 1.25 * sharpness["by_hour"]
