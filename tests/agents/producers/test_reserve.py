import numpy as np
import pytest

from environment.schema.errors import InputError
from experiments import run
from tests.helpers import data_files, scenario

PLANT = {"kind": "thermal", "capacity_mw": 10.0, "marginal_cost_eur_per_mwh": 50.0, "fcr_n_mw": 2.0}


def test_a_plant_keeps_its_band_where_reserve_pays_for_it(tmp_path):
    spot = np.tile(np.repeat([0.0, 45.0, 55.0, 100.0], 6), 2)
    data = data_files(tmp_path, spot_price=spot, up_price=spot, down_price=spot, fcr_n_price=np.full(48, 30.0))
    done = run(scenario({"count": 1, "base_load_kwh_per_year": 0.0}, days=2, data=data, producers__gas=PLANT))
    day, ledger = done.hourly[24:], done.ledger[done.ledger["time"] >= done.hourly["time"][24]]
    np.testing.assert_allclose(day["fcr_n_delivered_kw"], np.repeat([0, 2000, 2000, 0], 6))
    scheduled_kwh = day["production_kwh"] - day["reserve_up_kwh"] + day["reserve_down_kwh"]
    np.testing.assert_allclose(scheduled_kwh, np.repeat([0, 2000, 8000, 10_000], 6), atol=1e-6)
    assert day["reserve_up_kwh"].sum() > 0
    assert day["imbalance_kwh"].abs().max() < 1e-6
    assert ledger.query("payee == 'producers.gas' and item == 'fcr_n_capacity'")["amount_eur"].sum() == 12 * 2 * 30


def test_the_band_is_not_sold_again_for_balancing(tmp_path):
    spot = np.full(48, 55.0)
    data = data_files(tmp_path, spot_price=spot, up_price=spot + 100, down_price=spot, fcr_n_price=np.full(48, 30.0))
    hourly = run(scenario({"count": 1}, days=2, data=data, producers__gas=PLANT)).hourly
    assert (hourly["fcr_n_awarded_kw"] == 2000).all()
    assert not hourly["up_regulation_kwh"].any()


@pytest.mark.parametrize("keys", [{"kind": "wind"}, {"fcr_n_mw": 6.0}])
def test_impossible_bands_are_refused(keys):
    with pytest.raises(InputError, match="fcr_n_mw"):
        scenario(producers__gas=PLANT | keys)


@pytest.mark.parametrize("pricing", ["marginal", "pay_as_bid"])
@pytest.mark.parametrize("balancing", [True, False])
def test_leave_to_sell_reserve_does_not_lower_a_plants_profit(tmp_path, pricing, balancing):
    """Spot swings far around the plant's cost from day to day, so its forecast tells little of the gap."""
    rng, hours = np.random.default_rng(3), 24 * 14
    spot, premium = 50 + rng.normal(0, 60, hours).round(2), rng.choice([-30.0, 0, 0, 0, 30], hours)
    prices = {"spot_price": spot, "up_price": spot + premium.clip(min=0), "down_price": spot + premium.clip(max=0)}
    data = data_files(tmp_path, **prices, fcr_n_price=np.full(hours, 30.0))
    with_reserve, without = (
        run(scenario({"count": 1}, days=14, data=data, producers__gas=plant, markets__reserve__pricing=pricing)).actors[
            "cash_eur"
        ]["producers.gas"]
        for plant in (PLANT | {"balancing": balancing, "fcr_n_mw": band_mw} for band_mw in (2.0, 0.0))
    )
    assert with_reserve > without + 1000
