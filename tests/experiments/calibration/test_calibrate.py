from datetime import date

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from environment import InputError
from environment.data.readers.meters import MeterSource
from experiments import Scenario, Simulation, run
from experiments.calibration import report
from experiments.calibration.calibrate import calibrate, read_measured, with_setting
from experiments.calibration.fit import usual_shape
from experiments.calibration.knobs import (
    BASE,
    COUPLING,
    LOSS,
    NIGHT,
    NOISE,
    SLOW_LOSS,
    SUN,
    TIME,
    WATER,
    Setting,
    live,
    mean_of,
)
from experiments.calibration.scores import scores
from experiments.calibration.surrogate import Surrogate
from experiments.cli import app
from tests.helpers import scenario

HOUSES = {"count": 100, "direct_heating": {"power_kw": 20}, "hot_water": {}}
SPRING = {"area": "SE3", "start": "2021-02-15", "days": 112}


def meter_file(folder, settings, summed=False):
    model = Simulation(settings)
    kw = live(model).import_kw.T.round(3)
    table = pd.DataFrame(
        {"use": kw.sum(axis=1)} if summed else {f"home {n} (kWh)": each for n, each in enumerate(kw.T)}
    )
    table.insert(0, "Time UTC", model.calendar.times[: len(kw)].strftime("%Y-%m-%d %H:%M"))
    table.to_csv(folder / "meters.csv", index=False)
    return MeterSource.model_validate(str(folder / "meters.csv"))


def test_the_surrogate_has_the_simulators_heating_and_use_for_any_setting():
    groups = {
        "a": {"preset": "fi_detached", "count": 9, "heat_pump": {"share": 0.5}},
        "b": {"preset": "se_flat", "count": 4},
    }
    model = Simulation(settings := scenario(households=groups, days=7))
    surrogate = Surrogate(model, live(model))
    levels = {LOSS: 0.3, TIME: -0.5, SLOW_LOSS: 0.7, COUPLING: 0.2, SUN: 1.0, NIGHT: 2.0, BASE: 0.4, WATER: -0.2}
    setting = Setting(usual_shape(surrogate), levels, {LOSS: 0.5})
    hourly = run(with_setting(settings, setting)).hourly.drop(columns="time") / 13
    assert surrogate.mean_heating_kw(setting) == pytest.approx(hourly["heating_kwh"].to_numpy(), abs=0.03)
    assert surrogate.mean_kw(setting).sum() == pytest.approx(hourly["load_kwh"].sum(), rel=0.02)


@pytest.mark.long
def test_many_meters_with_gaps_give_back_the_homes_that_made_them(tmp_path):
    house = {"loss_w_per_k": {"lognormal": [200, 80]}, "night_setback_k": 2.0}
    true = HOUSES | {"building": house, "base_load_kwh_per_year": {"lognormal": [5000, 2500]}, "base_load_noise": 0.8}
    true["hot_water"] = {"kwh_per_person_day": {"lognormal": [2.3, 1.15]}}
    source = meter_file(tmp_path, scenario(true, **SPRING))
    table = pd.read_csv(tmp_path / "meters.csv", index_col=0)
    gaps = (np.random.default_rng(1).random(table.shape) < 0.1) | (np.arange(len(table)) // 24 % 7 == 2)[:, None]
    table.mask(gaps).to_csv(tmp_path / "meters.csv")
    found = calibrate(scenario(HOUSES, **SPRING), source)
    group = found.fitted.households["homes"]
    assert group.building.loss_w_per_k.lognormal == pytest.approx((200, 80), rel=0.1)
    assert group.building.night_setback_k == pytest.approx(2, abs=0.5)
    assert group.building.away_setback_k < 0.2
    assert mean_of(group, BASE.key) == pytest.approx(5000, rel=0.2)
    assert found.levels.setting.spreads[BASE] == pytest.approx(0.5, abs=0.12)
    assert found.levels.setting.levels[NOISE] == pytest.approx(0.8, abs=0.15)
    errors = found.scores
    assert errors.loc["fitted", "cv_rmse"] < min(0.05, errors.loc["regression", "cv_rmse"])
    assert errors.loc["fitted", "coincidence"] == pytest.approx(errors.loc["measured", "coincidence"], abs=0.03)
    assert "The data cannot tell base load from hot water." in report.doubts(found)


@pytest.mark.parametrize("devices", [{"pv": {}}, {"pv": {}, "battery": {"share": 0.5}}])
def test_homes_with_panels_are_fitted_on_their_import(tmp_path, devices):
    summer = {"start": "2021-05-03", "days": 20}
    true, guess = (scenario(devices | {"base_load_kwh_per_year": kwh}, **summer) for kwh in (4000, 7500))
    found = calibrate(guess, meter_file(tmp_path, true, summed=True), 100)
    assert found.fitted.households["homes"].base_load_kwh_per_year == pytest.approx(4000, rel=0.06)
    assert abs(found.scores.loc["fitted", "nmbe"]) < 0.03


def test_what_is_kept_back_changes_the_scores_and_not_the_fit(tmp_path):
    settings, results = scenario(HOUSES, **SPRING | {"days": 21}), []
    source = meter_file(tmp_path, settings, summed=True)
    for factor in (1, 2):
        table = pd.read_csv(tmp_path / "meters.csv")
        table.loc[17 * 24 :, "use"] *= factor
        table.to_csv(tmp_path / "meters.csv", index=False)
        results.append(calibrate(settings, source, 100, date(2021, 3, 3)))
    assert results[0].fitted == results[1].fitted
    assert [each.scores.loc["fitted", "nmbe"] for each in results] == pytest.approx([0, -0.5], abs=0.03)


def test_a_sum_may_be_larger_than_any_one_meter(tmp_path):
    times = pd.date_range("2021-02-28 23:00", periods=72, freq="h")
    pd.DataFrame({"Time UTC": times, "kWh": 250_000 + np.arange(72) % 24}).to_csv(tmp_path / "sum.csv", index=False)
    source, calendar = MeterSource.model_validate(str(tmp_path / "sum.csv")), Simulation(scenario()).calendar
    assert read_measured(source, 500_000, calendar).mean_kw == pytest.approx(0.5, abs=0.001)


def test_the_scores_by_hand():
    hours = pd.DataFrame({"day": np.arange(240) // 24, "hour": np.arange(240) % 24})
    hours = hours.assign(outdoor_c=-1.0 * hours["day"], measured=lambda h: 1 + 0.1 * h["day"] + (h["hour"] == 18))
    found = scores(hours.assign(ours=hours["measured"] + 0.2), "ours")
    error = 0.2 / (1.45 + 1 / 24)
    expected = {"nmbe": error, "cv_rmse": error, "slope_w_per_k": 100, "day_correlation": 1, "highest_hour": 18}
    assert {name: found[name] for name in expected} == pytest.approx(expected)


def test_the_command_writes_an_ordinary_scenario_and_a_report_and_overwrites_nothing_else(tmp_path):
    name = '<b>"a.b"'
    settings = scenario(
        households={name: {"preset": "se_detached", "count": 1, "behaviour": "price_responsive"}}, days=20
    )
    (tmp_path / "my.toml").write_text(settings.to_toml())
    meter_file(tmp_path, settings, summed=True)

    def command(out):
        files = {"--meters": "meters.csv", "--out": out}
        arguments = [str(each) for flag, file in files.items() for each in (flag, tmp_path / file)]
        return CliRunner().invoke(app, ["calibrate", str(tmp_path / "my.toml"), *arguments, "--set", "meters.unit=kWh"])

    assert "taken to be passive" in command("fit.toml").output
    fitted = Scenario.load(tmp_path / "fit.toml", {"days": 1})
    assert isinstance(fitted.households[name].building.loss_w_per_k, float)
    assert fitted.households[name].behaviour == "price_responsive"
    assert not [notice for notice in run(fitted).summary["notices"] if "no effect" in notice]
    assert "CV(RMSE)" in (tmp_path / "fit-report/report.html").read_text()
    assert command("fit.toml").exception is None
    (tmp_path / "fit.toml").write_text(edited := (tmp_path / "fit.toml").read_text() + "# mine\n")
    assert "would be lost" in str(command("fit.toml").exception)
    assert (tmp_path / "fit.toml").read_text() == edited
    assert "would be lost" in str(command("my.toml").exception)
    assert (tmp_path / "my.toml").read_text() == settings.to_toml()


@pytest.mark.parametrize(
    ("values", "homes", "message"),
    [
        ({}, None, "too much for one home. Say with --homes"),
        ({}, 2, "too much. Set meters.unit"),
        ({}, 100_000, "too little. Set meters.unit"),
        ({"seed": 2}, 100, "cannot be fitted to synthetic weather"),
        ({"start": "2022-03-01"}, 100, "covers 2021-02-28 to 2021-03-28, and none of the scenario"),
        ({"days": 10}, 100, "cover 10 of the scenario's days"),
        ({"households": {}}, 100, "has no households"),
    ],
)
def test_what_cannot_be_fitted_is_refused(tmp_path, values, homes, message):
    settings = scenario(HOUSES, days=28)
    with pytest.raises(InputError, match=message):
        calibrate(settings.with_values(values), meter_file(tmp_path, settings, summed=True), homes)


@pytest.mark.long
def test_oslo_fitted_on_january_to_august(shared, example):
    source = MeterSource.model_validate(str(shared / "data/no1_oslo_2021/load_of_100_homes.csv"))
    found = calibrate(Scenario.load(example("oslo-2021")), source, 100, date(2021, 8, 31)).scores
    assert found.loc["fitted", "cv_rmse"] <= 0.17
    assert found.loc["fitted", "day_correlation"] >= 0.9


@pytest.mark.long
def test_the_finnish_house_fitted_on_2017(shared, example):
    source = MeterSource.model_validate(str(shared / "data/households/fi_house_2017-2018.csv"))
    errors = calibrate(Scenario.load(example("finnish-house")), source, None, date(2017, 12, 31)).scores["cv_rmse"]
    assert errors["regression"] == pytest.approx(0.52, abs=0.01)
    assert errors["fitted"] <= 1.2 * errors["regression"]
