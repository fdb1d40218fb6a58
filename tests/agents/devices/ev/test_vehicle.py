import numpy as np
import pytest

from experiments import Scenario, run
from tests.helpers import data_files, record, scenario

CAR = {"charger_kw": 2.0, "efficiency": 0.8, "energy_kwh_per_day": 4.0, "arrival_hour": 20, "departure_hour": 6}


@pytest.mark.parametrize(
    ("behaviour", "charged"), [("passive", {20: 2, 21: 2, 22: 1}), ("price_responsive", {23: 1, 26: 2, 29: 2})]
)
def test_one_night_by_hand(tmp_path, behaviour, charged):
    spot = np.full(48, 50.0)
    spot[[19, 23, 26, 29, 30]] = 0, 30, -5, 10, 0
    home = {"count": 1, "behaviour": behaviour, "ev": CAR}
    load = run(scenario(home, days=2, data=data_files(tmp_path, spot_price=spot))).hourly["ev_kwh"][:44]
    assert load[load > 0].to_dict() == pytest.approx(charged)


@pytest.mark.parametrize("behaviour", ["passive", "price_responsive"])
@pytest.mark.parametrize(("start", "night_h"), [("2021-03-01", 10), ("2021-03-27", 9), ("2021-10-30", 11)])
def test_a_target_out_of_reach_means_full_power_and_a_shortfall(behaviour, start, night_h):
    home = {"count": 1, "behaviour": behaviour, "ev": CAR | {"energy_kwh_per_day": 30.0}}
    summary = run(scenario(home, days=2, start=start)).summary
    assert summary["comfort"]["ev_missing_kwh"] == pytest.approx(30 - night_h * 2 * 0.8)
    assert summary["stores"]["ev_pending_kwh"] == pytest.approx(30 - 4 * 2 * 0.8)


def test_trips_differ_by_car_and_by_day():
    _, power = record(scenario({"count": 200, "ev": {"habit": 0.5}}, days=10), "ev", "power_kw")
    arrival = (power > 0).reshape(10, 24, 200)[:, 8:].argmax(axis=1) + 8
    assert arrival.mean() == pytest.approx(17, abs=0.3)
    assert arrival.std(axis=0).mean() > 1
    assert arrival.mean(axis=0).std() > 1


@pytest.mark.parametrize(("behaviour", "cost_eur"), [("price_responsive", 168.70), ("passive", 222.35)])
def test_the_check_ev(shared, behaviour, cost_eur):
    keys = {"households.commuters.behaviour": behaviour, "households.commuters.min_saving_eur_per_mwh": 0}
    settings = Scenario.load(shared / "scenarios/check-ev.toml", keys)
    nights = run(settings, baseline=False).hourly.set_index("time")["2021-01-01 20:00":"2021-12-31 05:00"]
    assert nights["ev_kwh"].sum() / 10 == pytest.approx(2839.2)
    assert nights["ev_kwh"] @ nights["spot_price_eur_per_mwh"] / 10_000 == pytest.approx(cost_eur, abs=0.005)
