import numpy as np
import pytest

from environment.messages import ControlSignal, Offer
from experiments import Simulation, run
from tests.helpers import EAGER, data_files, record, scenario

WASH = {"washing_machine": {"runs_per_week": 7, "loading_hour": 10}, "dryer": {"share": 0}, "dishwasher": {"share": 0}}


def test_it_picks_the_hours_that_hourly_replanning_picks():
    def load(behaviour):
        devices = {"ev": {"behaviour": behaviour, "arrival_hour": 18}, "appliances": {"behaviour": behaviour}}
        return run(scenario({"count": 20, **devices, **EAGER})).hourly[["ev_kwh", "appliance_kwh"]].to_numpy()

    assert load("scheduled") == pytest.approx(load("price_responsive"))


@pytest.mark.parametrize("heater", ["heat_pump", "direct_heating"])
def test_a_heater_buys_each_block_in_its_cheapest_hour(tmp_path, heater):
    house = {"model": "one_capacity", "loss_w_per_k": 70, "time_constant_h": 100, "gains": False}
    device = {"cop": 3, "cop_fall_per_k": 0} if heater == "heat_pump" else {"power_kw": 6}
    data = data_files(tmp_path, spot_price=np.tile([50, 20, 40, 10, 30, 30], 4), temperature=np.full(24, 1.0))
    home = {"count": 1, "building": house, heater: device | {"behaviour": "scheduled"}}
    settings = scenario(home, days=1, data=data, forecasts__temperature_error_k=0)
    _, power, indoor = record(settings, heater, "power_kw", "indoor_c")
    block_kwh = 3 * 0.07 * 20 / device.get("cop", 1)
    assert power[:, 0] == pytest.approx(np.tile([0, 1, 0, 1, 0, 0], 4) * block_kwh)
    assert indoor[2::3, 0] == pytest.approx(21, abs=0.03)


def test_winter_heating_stops_in_may():
    home = {"count": 1, "building": {"gains": False}, "heat_pump": {"behaviour": "scheduled_winter"}}
    load = run(scenario(home, start="2021-04-30", days=2)).hourly["heating_kwh"]
    assert load[:24].sum() > 1
    assert load[24:].sum() == 0


@pytest.mark.parametrize(
    ("schedule_kw", "compensation_eur", "accepted"),
    [
        ([0, 0, 0.5, 0.37, 0, 0], 0.0348, True),  # 0.87 kWh at 20 EUR/MWh more, doubled for the last possible shift
        ([0, 0, 0.5, 0.37, 0, 0], 0.0347, False),
        ([0, 0, 0.5, 0, 0.37, 0], 9.0, False),
        ([0, 0, 0, 0, 0, 0.5], 9.0, False),
        ([0, 0, 0, 0, 0, 0], 9.0, False),
    ],
)
def test_a_household_refuses_too_little_money_or_a_broken_run(tmp_path, schedule_kw, compensation_eur, accepted):
    spot = np.where(np.isin(np.arange(24), [10, 11]), 30.0, 50.0)
    home = {"count": 1, "enrolled": 1, "override_probability": 0, "appliances": WASH | {"behaviour": "scheduled"}}
    model = Simulation(scenario(home, days=1, data=data_files(tmp_path, spot_price=spot), taxes__vat=0))
    terms, answers = (np.array([schedule_kw], float), np.array([compensation_eur])), []

    def answer(notice):
        answers.extend(model.post.ask(ControlSignal(notice.recipient, notice.sender, notice.rows, *terms), Offer))

    model.post.listen("aggregator", Offer, answer)
    model.run_model()
    assert [len(answer.rows) for answer in answers] == [accepted]
    assert np.flatnonzero(model.hourly["appliance_kwh"]).tolist() == ([12, 13] if accepted else [10, 11])
