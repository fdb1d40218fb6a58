"""Sample weeks against whole years, and one year's data on another's dates."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from environment.areas import AREAS
from environment.clock import Calendar
from environment.data.other_years import same_steps
from experiments import Scenario, run
from tests.helpers import EVERYTHING, data_files, scenario


def year(weeks, homes, **keys):
    keys = {"area": "SE3", "start": "2026-01-01", "years": 1, "weeks_a_year": weeks, "households.homes": homes} | keys
    return run(Scenario().with_values(keys), baseline=False)


@pytest.mark.parametrize("weeks", [1, 5, 8, 30])
def test_a_year_has_twelve_fixed_fees_however_many_weeks_stand_for_it(weeks):
    tariff = {"energy_eur_per_mwh": 0, "fixed_eur_per_month": 10}
    results = year(weeks, {"count": 1}, **{"dso.tariff": tariff})
    assert results.years["dso_revenue_eur"][0] == pytest.approx(120)
    assert results.hourly["weight"].sum() == pytest.approx(8760) == results.summary["hours"]


def test_eight_weeks_give_a_years_bill_and_peak_fees():
    homes, keys = {"preset": "se_detached", "count": 30, "ev": {"share": 0.5}}, {"dso.tariff.preset": "se_power"}
    whole, sampled = (year(weeks, homes, **keys) for weeks in (None, 8))
    assert len(sampled.hourly) == pytest.approx(8 * 168, abs=1)
    for name in ("bill_eur", "import_kwh", "network_eur"):
        assert sampled.years[name][0] == pytest.approx(whole.years[name][0], rel=0.05)
    fees_eur = [each.ledger.query("item == 'peak_tariff'")["amount_eur"].sum() for each in (whole, sampled)]
    assert fees_eur[1] == pytest.approx(fees_eur[0], rel=0.07)


@pytest.mark.parametrize(("area", "minutes"), [("FI", 60), ("NO1", 15), ("DK2", 60)])
def test_every_device_lives_through_the_gaps(area, minutes):
    homes = EVERYTHING | {"count": 10, "hot_water": {}, "ev": {"habit": 0.5}, "second_ev": {}}
    keys = {
        "area": area,
        "step_minutes": minutes,
        "aggregator.strategy": "stacked",
        "markets.real_homes_per_home": 1000,
    }
    results = year(3, homes, **keys)
    assert results.summary["comfort"]["ev_missing_kwh"] < 1e-3 * results.households["ev_kwh"].sum()
    assert results.summary["comfort"]["cold_degree_hours"] < 50
    for device in ("ev", "appliance", "hot_water"):
        by_week = [each.sum() for each in np.array_split(results.hourly[f"{device}_kwh"].to_numpy(), 3)]
        assert min(by_week) > 0.6 * max(by_week)
    assert results.actors["cash_eur"].sum() == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("other", [2024, 2025, 2027, 2028, 2029, 2030])
def test_another_years_data_keeps_the_weekday_the_hour_and_the_season(other):
    own, source = (Calendar(AREAS["SE3"], date(each, 1, 1), 365 + (each % 4 == 0)) for each in (2026, other))
    steps, hours = same_steps(own, source), slice(own.steps)
    assert (source.weekday[steps] == own.weekday[hours]).all()
    assert (source.local_hour[steps] != own.local_hour[hours]).sum() <= 1
    assert np.abs(source.day_of_year[steps] - own.day_of_year[hours]).max() <= 7


@pytest.mark.parametrize(
    ("heading", "factor"),
    [
        ("CO2Emission", 1),
        ("Carbon intensity gCO₂eq/kWh (direct)", 1),
        ("CO2 (kg/kWh)", 1e-3),
        ("Emission factor, t/MWh", 1e-3),
    ],
)
def test_a_run_tells_its_change_in_emissions(tmp_path, heading, factor):
    intensity = 100.0 + 10 * (np.arange(72) % 24)
    data = data_files(tmp_path, **{heading.replace("/", "_"): intensity})
    path = next(iter(data.values()))
    pd.read_csv(path).set_axis(["HourUTC", heading], axis=1).assign(**{heading: intensity * factor}).to_csv(
        path, index=False
    )
    results = run(scenario(data={"co2_intensity": path}, baseline={"households.homes.behaviour": "passive"}))
    now_kg, before_kg = (
        (each["load_kwh"] + each["grid_loss_kwh"]) @ intensity / 1000
        for each in (results.hourly, results.baseline_hourly)
    )
    assert results.summary["emissions"] == pytest.approx(
        {"co2_kg": now_kg, "baseline_co2_kg": before_kg, "change_kg": now_kg - before_kg}
    )
    assert "kg CO2." in repr(results)
