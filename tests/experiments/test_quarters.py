"""Runs of quarter-hours, against hourly runs and against sums made by hand."""

import json

import numpy as np
import pandas as pd
import pytest

from agents import Behaviour, DeviceFleet, ElectricVehicle
from environment import Bid, InputError, Phase
from experiments import Results, Simulation, run
from tests.helpers import EAGER, EVERYTHING, busy_scenario, data_files, fared, record, scenario, wavy_prices
from tests.pinned import cases

QUARTERS = {"step_minutes": 15}
AT_SPOT = {"taxes": {"electricity_eur_per_mwh": 0, "vat": 0}, "dso.tariff.energy_eur_per_mwh": 0}
BARE = {"base_load_kwh_per_year": 0.0, "margin_eur_per_mwh": 0.0, "behaviour": "price_responsive"}
CAR = {"arrival_hour": 17, "departure_hour": 7, "energy_kwh_per_day": 18.0, "charger_kw": 11.0, "efficiency": 1.0}


@pytest.mark.parametrize(("start", "steps"), [("2025-03-30", 92), ("2025-06-01", 96), ("2025-10-26", 100)])
def test_a_days_steps_sum_to_its_hours(start, steps):
    results = run(busy_scenario(start=start, days=1, **QUARTERS), baseline=False)
    assert (len(results.steps), len(results.hourly), results.summary["hours"]) == (steps, steps // 4, steps // 4)
    assert list(results.steps) == list(results.hourly)
    by_hour = results.steps.set_index("time").resample("h")
    for name, how in {"load_kwh": "sum", "spot_price_eur_per_mwh": "mean", "feeder_loading": "max"}.items():
        assert results.hourly[name].to_numpy() == pytest.approx(by_hour[name].agg(how).to_numpy())
    assert results.summary["peaks"]["load_kw"] == pytest.approx(4 * results.steps["load_kwh"].max())
    assert results.summary["peaks"]["hourly_load_kw"] == pytest.approx(results.hourly["load_kwh"].max())


def test_a_car_pays_the_sorted_optimum_on_real_quarters_through_the_long_day(shared):
    file = shared / "data/formats/DayAheadPrices_DK2_15min_2025-10_2026-04.csv"
    values = QUARTERS | AT_SPOT | {"start": "2025-10-20", "days": 14, "data.spot_price": str(file)}
    results = run(scenario(BARE | EAGER | {"count": 1, "ev": CAR | {"min_kw": 0}}, **values), baseline=False)
    table = pd.read_csv(file, sep=None, engine="python", dtype=str)
    price = table["DayAheadPriceEUR"].str.replace(",", ".").astype(float)
    price.index = pd.to_datetime(table["TimeUTC"], utc=True).dt.tz_convert("Europe/Copenhagen")
    price, paid = price.sort_index(), results.ledger.query("item == 'energy'").set_index("time")["amount_eur"]
    for day in pd.date_range("2025-10-20", periods=13):
        arrives, leaves = (pd.Timestamp(day + pd.Timedelta(hours=h), tz="Europe/Copenhagen") for h in (17, 31))
        stay = np.sort(price[(price.index >= arrives) & (price.index < leaves)])
        assert len(stay) == (60 if day.day == 25 else 56)
        least_eur = stay @ np.clip(18 - 2.75 * np.arange(len(stay)), 0, 2.75) / 1000
        assert paid[(paid.index >= arrives) & (paid.index < leaves)].sum() == pytest.approx(least_eur, abs=1e-9)


@pytest.mark.parametrize("tariff", ["time_of_use", "monthly_peak"])
def test_with_hourly_inputs_passive_homes_use_and_pay_the_same_at_both_steps(tmp_path, tariff):
    series = wavy_prices(96) | {"temperature": np.full(96, -3.0), "radiation": np.tile(np.arange(24) % 12 * 30.0, 4)}
    groups = {
        "heated": {"count": 8, "heat_pump": {"share": 0.5}, "direct_heating": {"share": 0.5}, "ev": {"habit": 0.5}},
        "sunny": {"count": 6, "pv": {}, "appliances": {}},
    }
    groups["heated"]["building"] = {"solar_aperture_m2": 0.0}
    values = {"start": "2021-03-30", "days": 4, "households": groups, "dso.tariff.kind": tariff}
    quartered = {name: np.repeat(each, 4) for name, each in series.items()}
    data = data_files(tmp_path, "2021-03-30", 15, **quartered)
    hours, quarters = (fared(scenario(**values, data=data, step_minutes=minutes)) for minutes in (60, 15))
    for name in ("import_kwh", "export_kwh", "bill_eur", "peak_kw"):
        assert quarters[name].to_numpy() == pytest.approx(hours[name].to_numpy(), rel=1e-3, abs=1e-9), name
    assert hours["export_kwh"].sum() > 10


def test_with_hourly_inputs_every_mechanism_pays_much_the_same_at_both_steps(tmp_path):
    """A kilowatt taken for a kilowatt-hour would show as a factor of four."""
    series = wavy_prices(96) | {"temperature": np.full(96, -2.0)}
    values = {
        "data": data_files(tmp_path, "2021-03-26", 15, **{name: np.repeat(each, 4) for name, each in series.items()}),
        "large_consumers.mill": {"load_mw": 0.05, "cost_eur_per_mwh2": 1000, "fixed_cost_eur_per_h": 1},
        "producers.gas": {"kind": "thermal", "capacity_mw": 0.03, "marginal_cost_eur_per_mwh": 60, "fcr_n_mw": 0.005},
        "dso.feeding_grid": {},
        "dso.cable": {"wind_mw": 0.1, "other_load_peak_mw": 0.1, "loss_per_mw": 0.5},
        "dso.feeders.reinforced_kw_per_household": 0.1,
        "aggregator.other_customers.households": 100,
        "aggregator.fixed_cost_eur_per_year": 1000,
        "markets.day_ahead.slope_eur_per_mwh_per_mw": 100,
        "markets.balancing.max_activation_mw": 0.03,
    }
    paid = []
    for minutes in (60, 15):
        model = Simulation(cases.scenario_of("stacked").with_values(values | {"step_minutes": minutes}))
        model.run_model()
        paid.append(model.ledger.table().groupby("item")["amount_eur"].sum().abs())
        # Quarters have peaks that hours average away, so more relief is called. Its price stays.
        assert paid[-1]["relief"] == pytest.approx(0.1 * model.hourly["relief_called_kwh"].sum(), rel=0.05)
    ratios = (paid[1] / paid[0]).loc[paid[0].index[paid[0] > 5]]
    ratios = ratios.drop("relief", errors="ignore")
    assert {"intraday", "balancing", "fcr_n_capacity", "feeding_grid", "market_access"} <= set(ratios.index)
    # What was sold at an earlier gate is delivered from the offers that are left, dear batteries among them.
    assert 0.6 < ratios.pop("compensation") < 2.2
    assert ratios[~ratios.between(0.6, 1.6)].to_dict() == {}
    for item in ("fixed_cost", "reinforcement"):
        assert paid[1][item] == pytest.approx(paid[0][item])


def sawtooth(folder, days=3):
    """Each hour has the mean 100, and its third quarter is the cheapest."""
    return data_files(folder, minutes=15, spot_price=np.tile([140.0, 110, 20, 130], 24 * days))


def test_an_appliance_starts_in_the_cheapest_quarter(tmp_path):
    spot = np.full(96 * 2, 100.0)
    spot[[43, 44, 45, 46]] = 10
    machines = {"washing_machine": {"share": 0}, "dishwasher": {"runs_per_week": 7, "loading_hour": 8}}
    homes = BARE | {"count": 1, "appliances": machines}
    values = QUARTERS | {"days": 2, "data": data_files(tmp_path, minutes=15, spot_price=spot)}
    power_kw = record(scenario(homes, **values), "dishwasher", "power_kw")[1][:96, 0]
    assert np.flatnonzero(power_kw).tolist() == [43, 44, 45, 46]
    assert power_kw.sum() / 4 == pytest.approx(1.98)


@pytest.mark.parametrize("behaviour", ["price_responsive", "co_optimised"])
def test_a_battery_trades_within_the_hour(tmp_path, behaviour):
    battery = {"behaviour": behaviour, "wear_eur_per_mwh": 0.0, "efficiency": 1.0}
    homes = BARE | {"count": 1, "export_fee_eur_per_mwh": 0.0, "battery": battery}
    power_kw = record(scenario(homes, **QUARTERS, **AT_SPOT, data=sawtooth(tmp_path)), "battery", "power_kw")[1]
    assert power_kw[96:176, 0].reshape(-1, 4).mean(axis=0) == pytest.approx([-5, 5, 5, -5], abs=0.3)


def test_a_contract_may_bill_by_the_hours_mean(tmp_path):
    groups = {name: BARE | {"count": 1, "ev": CAR, "hourly_mean_price": name == "hour"} for name in ("hour", "quarter")}
    homes = fared(scenario(households=groups, **QUARTERS, **AT_SPOT, data=sawtooth(tmp_path))).set_index("group")
    assert (1000 * homes["bill_eur"] / homes["import_kwh"]).to_dict() == pytest.approx({"hour": 100, "quarter": 20})


def test_a_house_heats_as_a_thermostat_at_a_flat_price_and_less_in_dear_quarters(tmp_path):
    def power_kw(behaviour, **values):
        homes = {
            "count": 3,
            "heat_pump": {},
            "behaviour": behaviour,
            "building": {"discomfort_eur_per_degree_hour": 0.002},
        }
        settings = scenario(homes | values.pop("homes", {}), **QUARTERS, start="2021-03-01", days=2, **values)
        return record(settings, "heat_pump", "power_kw")[1]

    fixed = {"contract": "fixed"}
    assert power_kw("price_responsive", homes=fixed) == pytest.approx(power_kw("passive", homes=fixed), abs=1e-6)
    by_quarter_kw = power_kw("price_responsive", data=sawtooth(tmp_path)).sum(axis=1).reshape(-1, 4).mean(axis=0)
    assert by_quarter_kw[2] > 0.6 * by_quarter_kw.sum()


def test_the_peak_fee_is_on_the_hours_mean():
    homes = BARE | {"count": 1, "behaviour": "passive", "ev": CAR | {"energy_kwh_per_day": 2.75}}
    results = run(scenario(homes, **QUARTERS, days=2, dso__tariff__kind="monthly_peak"), baseline=False)
    assert results.steps["load_kwh"].max() * 4 == pytest.approx(11)
    assert results.ledger.query("item == 'peak_tariff'")["amount_eur"].sum() == pytest.approx(2.75 * 5 * 48 / 743)


def test_the_clock_keeps_the_markets_times():
    model, seen = Simulation(busy_scenario(days=2, **QUARTERS)), {"balancing": [], "day_ahead": []}
    for market, times in seen.items():
        model.post.listen(market, Bid, lambda bid, times=times: times.append((model.env.now, bid.hours.min())))
    published, hours = [], []
    model.clock.every_step(Phase.TAXES, "test", lambda step: published.append(model.env.now - step / 4))
    model.clock.every_hour(Phase.METERING, "test", lambda hour: hours.append(model.env.now - hour))
    model.step()
    assert (model.now, model.hour, model.env.now) == (1, 0.25, 0.25)
    model.run_model()
    assert [delivery - sent for sent, delivery in seen["balancing"]] == pytest.approx(
        [0.75] * len(seen["balancing"]), abs=1e-4
    )
    assert {round(sent, 3) for sent, _ in seen["day_ahead"]} == {0, 12}
    assert published == pytest.approx([0.25] * 192, abs=1e-4)
    assert hours == pytest.approx([1] * 48, abs=1e-4)


def test_a_bid_for_a_quarter_whose_gate_has_closed_is_refused():
    model = Simulation(busy_scenario(days=1, **QUARTERS))
    model.post.send(Bid("aggregator", "balancing", np.array([0.5]), np.array([-0.01]), np.array([0.0])))
    with pytest.raises(ValueError, match=r"takes bids for step 3 now"):
        model.run_model()


def test_what_was_sold_at_the_gate_and_is_not_delivered_is_imbalance(tmp_path):
    homes = EVERYTHING | {"enrolled": 1.0, "override_probability": 0.1}
    values = {"aggregator": {"strategy": "balancing", "role": "independent"}, "markets.balancing.minimum_bid_mw": 0}
    data = data_files(tmp_path, minutes=15, **wavy_prices(72, parts=4))
    results = run(scenario(homes, **QUARTERS, **values, data=data), baseline=False)
    steps, lines = (
        results.steps,
        results.ledger.query("item == 'imbalance' and (payer == 'aggregator' or payee == 'aggregator')"),
    )
    sold_kwh, missing_kwh = (
        steps["up_regulation_kwh"] + steps["down_regulation_kwh"],
        steps["balancing_undelivered_kwh"],
    )
    assert 0.01 < missing_kwh.sum() / sold_kwh.sum() < 0.5
    # An appliance that is asked for a part of its power gives all or nothing, which is a little imbalance too.
    assert lines["energy_kwh"].sum() == pytest.approx(missing_kwh.sum(), rel=0.02)


def test_reserve_is_sold_by_the_hour_and_pays_as_in_an_hourly_run(tmp_path):
    still = dict.fromkeys(["fcr_n_up_activation", "fcr_n_down_activation", "fcr_d_activation"], np.zeros(72))
    data = data_files(tmp_path, fcr_n_price=np.full(72, 90.0), fcr_d_price=np.zeros(72), **still)
    homes = {"count": 4, "enrolled": 1.0, "battery": {"behaviour": "reserve_only"}}
    values = {"data": data, "aggregator.strategy": "frequency_reserve", "markets.reserve.minimum_bid_mw": 0}
    hours, quarters = (run(scenario(homes, **values, step_minutes=each), baseline=False) for each in (60, 15))
    assert not np.ptp(quarters.steps["fcr_n_awarded_kw"].to_numpy().reshape(-1, 4), axis=1).any()
    paid_eur = [
        each.ledger.query("item == 'fcr_n_capacity' and payer == 'tso'")["amount_eur"].sum()
        for each in (hours, quarters)
    ]
    assert paid_eur[1] == pytest.approx(quarters.hourly["fcr_n_awarded_kw"].sum() * 0.09)
    assert paid_eur[1] == pytest.approx(paid_eur[0], rel=0.05)
    assert quarters.summary["reserve"]["full_delivery_share"] > 0.95


def test_a_run_crosses_the_day_on_which_day_ahead_prices_became_quarters(shared):
    values = {"area": "SE3", "start": "2025-09-30", "days": 2, "markets.day_ahead.slope_eur_per_mwh_per_mw": 50}
    values["data.spot_price"] = str(shared / "data/se3_2025_2026/spot_SE3_2025.csv")
    results = run(scenario(**values, **QUARTERS), baseline=False)
    for name in ("spot_price_eur_per_mwh", "day_ahead_kwh"):
        before, after = np.ptp(results.steps[name].to_numpy().reshape(2, 24, 4), axis=2)
        assert before.max() < 1e-9 < after.min()
    assert any("24 of the run's 48 hours have one price" in notice for notice in results.summary["notices"])


def test_a_folder_keeps_its_steps_and_a_checkpoint_resumes(tmp_path):
    settings, file = busy_scenario(days=2, **QUARTERS), tmp_path / "checkpoint"

    def stop(done, hours):
        if done == 30:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(settings, checkpoint=file, checkpoint_days=1, progress=stop)
    assert file.exists()
    run(settings, checkpoint=file, checkpoint_days=1, out=tmp_path / "out")
    saved = Results.load(tmp_path / "out")
    pd.testing.assert_frame_equal(saved.steps, run(settings, baseline=False).steps, check_dtype=False)
    assert len(saved.baseline_steps) == 192
    assert json.loads((tmp_path / "out/summary.json").read_text())["step_minutes"] == 15
    (tmp_path / "out/steps.parquet").unlink()
    with pytest.raises(InputError, match="not a whole result folder"):
        Results.load(tmp_path / "out")


@pytest.mark.parametrize(
    ("values", "problem"),
    [
        ({"aggregator.strategy": "heating_band"}, "heating_band works by the hour only. Set step_minutes = 60"),
        ({"households.homes.ev.behaviour": "scheduled"}, "scheduled works by the hour only"),
        ({"step_minutes": 30}, "step_minutes"),
        ({"baseline": {"step_minutes": 60}}, "step_minutes must be the same"),
    ],
)
def test_what_cannot_run_by_the_quarter_is_refused(values, problem):
    with pytest.raises(InputError, match=problem):
        run(scenario(days=1, **QUARTERS).with_values(values))


def test_a_users_code_for_hours_is_not_run_in_silence():
    class LastMinute(Behaviour):
        def power_kw(self, car):
            step_h = car.model.step_h
            return (car.need_kwh - car.charger_kw * (car.hours_to_departure - step_h)) / step_h

    model = Simulation(scenario({"count": 1, "ev": CAR}, days=2, **QUARTERS))
    model.agents_by_type[ElectricVehicle][0].behaviour = LastMinute()
    model.run_model()
    assert np.flatnonzero(model.hourly.by_step("ev_kwh")).tolist() == list(range(31 * 4 - 7, 31 * 4))
    assert any("set hourly_only = False in LastMinute" in notice for notice in model.notices)
    with pytest.raises(TypeError, match=r"Use model\.now"):
        model.prices.spot_at(model.hour)
    with pytest.raises(InputError, match="may take each step for an hour"):
        model.admit(type("Pumps", (DeviceFleet,), {"__module__": __name__}), "The device pump", must_say=True)
