import numpy as np
import pytest

from environment.schema.errors import InputError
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


def longest_spell(days):
    return max(len(spell) for home in days.T for spell in "".join(map(str, home.astype(int))).split("0"))


def test_limits_on_days_hold_and_keep_the_mean():
    machines = {"dishwasher": {"most_days_in_a_row": 2, "most_idle_days": 3}}
    _, power = record(scenario({"count": 400, "appliances": machines}, days=21), "dishwasher", "power_kw")
    used = power.reshape(21, 24, -1).any(axis=1)
    assert (longest_spell(used), longest_spell(~used)) == (2, 3)
    assert used.mean() * 7 == pytest.approx(3, rel=0.02)


def test_a_mean_that_the_limits_rule_out_is_refused():
    machines = {"dishwasher": {"runs_per_week": 6, "most_days_in_a_row": 2}}
    with pytest.raises(InputError, match="dishwasher: runs_per_week cannot be met"):
        run(scenario({"count": 2, "appliances": machines}))


@pytest.mark.parametrize(
    ("washer", "hours"),
    [
        ({"loading_hour": 10}, {12, 13, 14}),
        ({"loading_hour": 10, "emptied": "at_window_end"}, {16, 17, 18}),
        ({"loading_hour": 20}, {22, 23}),
        ({"loading_hour": 23}, {6, 7, 8}),
    ],
)
def test_a_dryer_is_loaded_within_two_hours_but_not_at_night(washer, hours):
    dryer = {"runs_per_week": 7, "loading_delay_h": {"choice": [0, 1, 2]}, "first_loading_hour": 6}
    machines = {"washing_machine": {"runs_per_week": 7, **washer}, "dryer": dryer}
    _, power = record(scenario({"count": 40, "appliances": machines}, days=2), "dryer", "power_kw")
    assert set(np.nonzero(power[24:])[0]) == hours
    assert (power[24:].sum(axis=0) == 2.5).all()


def test_shares_are_exact_and_dryers_go_with_washing_machines():
    daily = {"runs_per_week": 7, "loading_hour": 8}
    machines = {"washing_machine": daily | {"share": 0.5}, "dryer": {"share": 0.3, "runs_per_week": 7}}
    homes = run(
        scenario({"count": 20, "appliances": machines | {"dishwasher": daily | {"share": 0}}}, days=1)
    ).households
    assert (homes[["washing_machine_kwh", "dryer_kwh", "dishwasher_kwh"]] > 0).sum().tolist() == [10, 6, 0]
