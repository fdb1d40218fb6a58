import pickle
from datetime import date

import numpy as np
import pandas as pd
import pytest

from agents.devices.battery.peak_and_reserve import Flag
from agents.devices.battery.site import SiteMemory
from environment.areas import AREAS
from environment.clock import Calendar
from experiments import Simulation
from tests.reserve import LOSSLESS, reserve_scenario, watched, with_loads, with_past

CALENDAR = Calendar(AREAS["DK2"], date(2020, 3, 1), 420)


def at(time):
    return CALENDAR.times.get_loc(pd.Timestamp(time, tz="Europe/Copenhagen"))


def taught(since, until):
    """The second site's load is the number of the hour, and its sun a tenth of that."""
    memory = SiteMemory(2)
    for hour in range(at(since), at(until)):
        memory.learn(CALENDAR, hour, np.array([1.0, hour]), np.array([0.0, hour / 10]))
    return pickle.loads(pickle.dumps(memory.of(np.array([1]))))


def test_a_year_of_history():
    memory = taught("2020-03-01", "2021-04-01 18:00")
    # Good Friday was on 10 April the year before.
    assert memory.load_kw(CALENDAR, at("2021-04-02 12:00")) == at("2020-04-10 12:00")
    # Thursday 1 April is a holiday, and is skipped.
    thursdays = [at(f"2021-03-{day} 12:00") for day in ("04", "11", "18", "25")]
    assert memory.load_kw(CALENDAR, at("2021-04-08 12:00")) == np.mean(thursdays)
    sun = (at("2021-03-31 12:00") + at("2021-04-01 12:00")) / 20
    assert memory.sun_kw(CALENDAR, at("2021-04-02 12:00")) == pytest.approx(sun)
    assert memory.peak_kw(4) == pytest.approx(0.9 * at("2020-04-30 23:00"))
    assert memory.yearly_peak_kw() == pytest.approx(0.9 * at("2021-04-01 17:00"))


def test_less_history():
    empty = SiteMemory(1)
    assert empty.load_kw(CALENDAR, 0) is empty.sun_kw(CALENDAR, 0) is empty.peak_kw(3) is None
    memory = taught("2020-04-04", "2020-04-07")
    assert memory.load_kw(CALENDAR, at("2020-04-20 08:00")) == at("2020-04-06 08:00")
    assert memory.load_kw(CALENDAR, at("2020-04-07 08:00")) == at("2020-04-05 08:00")  # the mean of three days
    assert memory.load_kw(CALENDAR, at("2020-04-13 08:00")) == at("2020-04-05 08:00")  # a holiday, as Sunday
    assert memory.peak_kw(4) == at("2020-04-06 23:00")


def test_the_threshold_starts_at_a_share_of_last_years_peak_rises_and_starts_anew():
    battery = LOSSLESS | {"capacity_kwh": 0.0}
    home = {"base_load_kwh_per_year": 0}
    model = Simulation(reserve_scenario(count=1, battery=battery, home=home, start="2021-03-31", days=2))
    sites, load_kw = model.fleets["battery"].controller.sites, np.ones((48, 1))
    sites.memory, load_kw[5] = taught("2020-03-01", "2020-05-01"), 5000
    with_loads(model, load_kw)
    seen = []
    for _ in range(30):
        model.step()
        seen.append(sites.threshold_kw[0])
    march, april = (0.9 * 0.9 * at(f"2020-{day} 23:00") for day in ("03-31", "04-30"))
    assert seen == pytest.approx([march] * 5 + [5000] * 18 + [april] * 7)


def test_a_threshold_by_the_first_day_follows_its_forecast_peak_and_not_its_real_one():
    """The past week had a peak of 8 kW each day, and the month's last day brings one of 20."""
    battery = LOSSLESS | {"capacity_kwh": 0.0, "threshold_from": "first_day", "threshold_share": 0.5}
    home, day_kw = {"base_load_kwh_per_year": 0}, np.where(np.arange(24) == 18, 8.0, 1.0)[:, None]
    model = Simulation(reserve_scenario(count=1, battery=battery, home=home, start="2021-03-31", days=2))
    sites, load_kw = model.fleets["battery"].controller.sites, np.ones((48, 1))
    sites.memory, load_kw[5] = taught("2020-03-01", "2020-03-21"), 20
    for _ in range(4):  # which leaves nothing of those weeks in the forecasts
        with_past(model, day_kw)
    with_loads(model, load_kw)
    seen = []
    for _ in range(30):
        model.step()
        seen.append(sites.threshold_kw[0])
    assert seen == pytest.approx([4] * 5 + [20] * 18 + [4] * 7)


@pytest.mark.parametrize(("safety", "first_charge"), [(1.0, 17), (2.0, 16)])
def test_the_peak_safety_factor_sets_more_aside(safety, first_charge):
    """Loads of 4 kW leave 2 under the threshold, and the peak at 18:00 is 2 above it."""
    day_kw = np.where(np.arange(24) == 18, 8.0, 4.0)[:, None]
    battery = LOSSLESS | {"threshold_share": 0.75, "peak_safety_factor": safety, "first_reserve_hour": 23}
    settings = reserve_scenario(count=1, battery=battery | {"initial_soc": 0.1}, home={"base_load_kwh_per_year": 0})
    model = with_past(with_loads(Simulation(settings.with_values({"days": 1})), day_kw), day_kw)
    _, stored = watched(model, "stored_kwh")
    flags = model.fleets["battery"].behaviours[0].flags[:19, 0]
    assert list(flags) == [Flag.NOSE] * first_charge + [Flag.PIPS] * (18 - first_charge) + [Flag.PS]
    assert stored[17:19, 0] == pytest.approx([1 + 2 * safety, 2 * safety - 1])
