import numpy as np
import pytest

from experiments import run
from tests.helpers import data_files, record, scenario

DAILY_AT_TEN = {"runs_per_week": 7, "loading_hour": 10}


@pytest.mark.parametrize(
    ("behaviour", "used"),
    [("passive", {10: 0.5, 11: 0.37, 12: 2.5}), ("price_responsive", {14: 0.5, 15: 0.37, 18: 2.5})],
)
def test_a_wash_and_its_drying_by_hand(tmp_path, behaviour, used):
    spot = np.full(24, 50.0)
    spot[[11, 14, 15, 16, 18, 19]] = 30, 35, 35, 0, -10, -90
    machines = {"washing_machine": DAILY_AT_TEN, "dryer": {"runs_per_week": 7}, "dishwasher": {"runs_per_week": 0}}
    home = {"count": 1, "behaviour": behaviour, "appliances": machines}
    load = run(scenario(home, days=1, data=data_files(tmp_path, spot_price=spot))).hourly["appliance_kwh"]
    assert load[load > 0].to_dict() == pytest.approx(used)


def test_signals_never_split_a_run_or_break_its_window():
    home = {
        "count": 30,
        "behaviour": "price_responsive",
        "enrolled": 1,
        "appliances": {"washing_machine": DAILY_AT_TEN},
    }
    settings = scenario(home, days=10, aggregator__strategy="balancing", markets__balancing__minimum_bid_mw=0)
    _, power, planned = record(settings, "washing_machine", "power_kw", "planned_kw")
    assert (power != planned).any()
    for day in power.T.reshape(-1, 24):
        start = np.argmax(day > 0)
        assert 10 <= start <= 14
        assert day[start:].tolist() == [0.5, 0.37] + [0] * (22 - start)


def test_runs_come_as_often_as_stated():
    homes = run(scenario({"count": 300, "appliances": {}}, days=28)).households
    weekly = homes[["washing_machine_kwh", "dryer_kwh", "dishwasher_kwh"]].mean() / 4 / [0.87, 2.5, 1.98]
    assert weekly.tolist() == pytest.approx([5, 3, 3], rel=0.05)
