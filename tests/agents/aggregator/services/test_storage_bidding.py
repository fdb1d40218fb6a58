import numpy as np
import pytest

from experiments import run
from tests.helpers import data_files, scenario

SPOT = np.tile(np.repeat([20.0, 220.0], 12), 3)
BATTERY = {"behaviour": "dispatched", "capacity_kwh": 1e5, "power_kw": 5e4, "efficiency": 1.0, "initial_soc": 0.0}
BATTERY |= {"standby_w": 0.0}
SITES = {"count": 3, "enrolled": 1.0, "base_load_kwh_per_year": 0.0, "override_probability": 0.0, "battery": BATTERY}
NO_FEES = {"taxes": {"electricity_eur_per_mwh": 0.0, "vat": 0.0}, "dso.tariff.energy_eur_per_mwh": 0.0}


def results(tmp_path, homes=None, **values):
    data = data_files(tmp_path, spot_price=SPOT, up_price=SPOT + 30, down_price=SPOT)
    sites = SITES | {"margin_eur_per_mwh": 0.0, "export_fee_eur_per_mwh": 0.0} | (homes or {})
    keys = NO_FEES | {"data": data, "aggregator.strategy": "storage_bidding", "dso.feeders.loss_at_capacity": 0.0}
    return run(scenario(sites, days=2, **keys | values), baseline=False)


@pytest.mark.parametrize("keys", [{}, {"aggregator.role": "independent"}, {"markets.intraday": {}}])
def test_the_owners_earn_the_spread_and_nobody_is_out_of_balance(tmp_path, keys):
    done = results(tmp_path, **keys)
    cash = {name: actor["cash_eur"] for name, actor in done.summary["actors"].items()}
    assert cash["households.homes"] == pytest.approx(2 * 240 * 200)
    assert (cash["aggregator"], cash["retailer"]) == pytest.approx((0, 0), abs=0.01)
    np.testing.assert_allclose(done.hourly["battery_kwh"], done.hourly["day_ahead_kwh"], atol=0.01)


def test_a_large_fleet_narrows_the_spread_to_its_wear(tmp_path):
    spot = results(tmp_path, markets__day_ahead__slope_eur_per_mwh_per_mw=10.0).hourly["spot_price_eur_per_mwh"]
    assert spot[12:24].mean() - spot[:12].mean() == pytest.approx(2 * 20, abs=12)


def test_fees_above_the_spread_keep_the_batteries_idle(tmp_path):
    assert not results(tmp_path, **{"dso.tariff.energy_eur_per_mwh": 170.0}).hourly["battery_kwh"].any()


def test_homes_at_a_fixed_price_are_left_out(tmp_path):
    done = results(tmp_path, {"contract": "fixed"})
    assert not done.hourly["battery_kwh"].any()
    assert any("no battery to bid" in notice for notice in done.summary["notices"])
