"""Homes on a network: where they stand, what the DSO measures, and its remedies."""

import pickle

import numpy as np
import pandas as pd
import pytest

from environment import InputError
from environment.markets.capacity import Availability, Call
from experiments import Results, Scenario, Simulation, run
from tests.helpers import scenario
from tests.networks import MESHED, TWO_BUSES, TWO_ROADS, solved, write_tables

QUIET = {"base_load_kwh_per_year": 1000.0, "base_load_noise": 0.0, "override_probability": 0.0}
CARS = QUIET | {"ev": {"arrival_hour": 18, "departure_hour": 7, "energy_kwh_per_day": 20.0, "habit": 1.0}}


def total(results, item):
    return results.ledger.query("item == @item")["amount_eur"].sum()


@pytest.fixture
def roads(tmp_path):
    """Two homes at each of three buses. Two chargers at the far one break the voltage limit."""
    (tmp_path / "places.csv").write_text("bus,homes\n2,2\n3,2\n4,2\n")
    return {"file": write_tables(tmp_path / "grid", *TWO_ROADS), "placement": str(tmp_path / "places.csv")}


def test_each_step_equals_another_solver_and_the_dso_pays_the_losses(tmp_path):
    network = {"file": write_tables(tmp_path, *MESHED), "households": 9, "power_factor": 0.8, "min_voltage_pu": 1.018}
    homes = {"count": 14, "direct_heating": {}, "pv": {"share": 0.3, "peak_kw": 60.0}}
    model, expected = Simulation(scenario(homes, days=1, dso__network=network)), []
    who = pd.MultiIndex.from_arrays([model.dso.feeders.of_household, model.dso.network.bus_of_household])
    assert np.bincount(who.get_level_values(0)).tolist() == [9, 5]
    assert who.value_counts()[0].tolist() == [3, 3, 3]
    outside_h = pd.Series(0.0, who.unique())
    while model.running:
        model.step()
        load_kw = pd.Series(model.households.load_kwh, who).groupby(level=[0, 1]).sum()
        copies = [solved(*MESHED, (load_kw[n] + 0.75j * load_kw[n].clip(lower=0)).to_dict()) for n in (0, 1)]
        voltages = [each for by_bus, _ in copies for each in by_bus.values()]
        expected.append((min(voltages), max(voltages), sum(supplied for _, supplied in copies)))
        outside_h += [copies[n][0][bus] < 1.018 for n, bus in outside_h.index]
    hourly, (lowest, highest, supplied_kwh) = model.hourly.table(), np.transpose(expected)
    assert hourly["lowest_voltage_pu"].to_numpy() == pytest.approx(lowest, abs=1e-7)
    assert hourly["highest_voltage_pu"].to_numpy() == pytest.approx(highest, abs=1e-7)
    assert (hourly["load_kwh"] + hourly["grid_loss_kwh"]).to_numpy() == pytest.approx(supplied_kwh, abs=1e-4)
    assert model.dso.network.hours_outside.tolist() == outside_h[who].tolist()
    assert outside_h.min() < outside_h.max()
    paid = model.ledger.table().query("item == 'grid_losses' and payer == 'dso'")["amount_eur"].sum()
    assert paid == pytest.approx(hourly["grid_loss_kwh"] @ hourly["spot_price_eur_per_mwh"] / 1000)


def test_metered_homes_stand_at_their_buses_with_their_reactive_power(shared):
    folder = shared / "data/no2_lv_grid_2021"
    meters = {name: {"file": str(folder / f"{name}_load.csv"), "timezone": "+01:00"} for name in "pq"}
    homes = {"count": 21, "meters": meters["p"] | {"unit": "MW"}}
    network = {"file": str(folder), "reactive_meters": meters["q"] | {"unit": "Mvar"}}
    results = run(scenario(homes, area="NO2", start="2021-01-28", days=1, dso__network=network))
    lowest = results.buses.loc[results.buses["lowest_voltage_pu"].idxmin()]
    assert (lowest["bus"], lowest["lowest_voltage_time"]) == (29, pd.Timestamp("2021-01-28 18:00+01:00"))
    assert results.summary["network"]["lowest_voltage_pu"] == pytest.approx(0.90146, abs=5e-6)
    assert results.hourly["transformer_loading"].isna().all()


def test_a_result_folder_holds_the_network_and_repeats_its_run(tmp_path):
    settings = scenario(CARS | {"count": 20}, days=1, step_minutes=15, dso__network={"file": "rural"})
    results = run(settings, out=tmp_path / "out")
    by_hour = results.steps.groupby(np.arange(96) // 4)
    assert results.hourly["lowest_voltage_pu"].tolist() == by_hour["lowest_voltage_pu"].min().tolist()
    assert results.hourly["line_loading"].tolist() == by_hour["line_loading"].max().tolist()
    loaded = Results.load(tmp_path / "out")
    assert loaded.buses["worst_voltage_pu"].min() == results.summary["network"]["lowest_voltage_pu"] < 0.9
    assert loaded.branches.groupby("kind")["highest_loading"].max().tolist() == [
        results.summary["network"][name] for name in ("line_loading", "transformer_loading")
    ]
    assert (tmp_path / "out/figures/network.png").is_file()
    assert Scenario.load(tmp_path / "out/scenario.toml").dso.network == settings.dso.network


def test_a_model_with_a_network_is_saved_and_goes_on():
    model = Simulation(scenario(CARS | {"count": 3}, days=1, dso__network={"transformer_kva": 50}))
    model.step()
    resumed = pickle.loads(pickle.dumps(model))
    for each in (model, resumed):
        each.step()
    assert resumed.hourly["grid_loss_kwh"].tolist() == model.hourly["grid_loss_kwh"].tolist()
    assert model.dso.feeders.count == 1


def test_a_flow_that_does_not_converge_is_no_result(tmp_path):
    network = {"file": write_tables(tmp_path, *TWO_BUSES), "households": 10, "min_voltage_pu": 0.5}
    results = run(scenario(CARS | {"count": 11}, days=1, dso__network=network))
    failed, summary = results.hourly["ev_kwh"] > 110, results.summary
    assert summary["network"]["failed_flows"] == failed.sum() == summary["peaks"]["overloaded_feeder_hours"] > 0
    for column in ("lowest_voltage_pu", "line_loading", "grid_loss_kwh", "feeder_loading"):
        assert results.hourly[column].isna().equals(failed)
    unknown = (
        summary["network"]["lowest_voltage_pu"],
        summary["energy"]["grid_loss_kwh"],
        summary["dso"]["loss_cost_eur"],
    )
    assert unknown == (None, None, None)
    assert results.households.groupby("feeder")["hours_outside_voltage"].max().tolist() == [failed.sum(), 0]
    assert any("did not converge" in notice for notice in summary["notices"])


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("bus\n2\n77\n", "no bus '77'"),
        ("bus,group\n2,villas\n", "no group of households is named 'villas'"),
        ("bus,homes\n2,1.5\n", "'homes' is 1.5"),
        ("bus,homes\n2,1\n,1\n", "line 3: 'bus' is empty"),
        ("bus\n2\n#REF!\n", "'#REF!' under 'bus' is not a number"),
        ("bus,homes\n2,1\n3,1,5\n", "line 3: it has more cells than there are headings"),
        ("node\n2\n", "no column 'bus'"),
    ],
)
def test_a_faulty_placement_is_refused(roads, tmp_path, table, cause):
    (tmp_path / "places.csv").write_text(table)
    with pytest.raises(InputError, match=f"dso.network: .*places.csv: .*{cause}"):
        Simulation(scenario({"count": 2}, dso__network=roads))


def test_a_table_places_each_group_and_repeats_for_further_copies(roads):
    roads["placement"] = pd.DataFrame({"Group": ["homes", "flats", "homes"], "Bus": [3, 2, 4], "Homes": [1, 3, 1]})
    model = Simulation(scenario({"count": 4}, households__flats={"count": 3}, dso__network=roads))
    assert model.dso.network.bus_of_household.tolist() == [3, 4, 3, 4, 2, 2, 2]
    assert model.dso.feeders.of_household.tolist() == [0, 0, 1, 1, 0, 0, 0]


def test_a_source_outside_the_limits_puts_its_homes_outside_them():
    results = run(scenario({"count": 2}, dso__network={"preset": "rural", "source_voltage_pu": 1.15}), baseline=False)
    assert (results.households["hours_outside_voltage"] == len(results.hourly)).all()


def test_relief_is_bought_where_it_helps_the_voltage(roads):
    homes = CARS | {"count": 6, "enrolled": 1.0}
    results = run(scenario(homes, dso__network=roads, aggregator__strategy="congestion_relief"))
    network, fared = results.summary["network"], results.households.groupby("bus")
    assert network["baseline_lowest_voltage_pu"] < 0.88
    assert 0.9 < network["lowest_voltage_pu"] < 0.915
    assert fared["baseline_hours_outside_voltage"].max().to_dict() == {2: 0, 3: 6, 4: 0}
    assert (fared["bonus_eur"].sum() > 0).to_dict() == {2: False, 3: True, 4: False}
    relief = results.summary["relief"]
    assert relief["committed_kwh"] > 0
    assert relief["delivered_kwh"] == pytest.approx(relief["called_kwh"])
    assert total(results, "relief") == pytest.approx(relief["called_kwh"] / 10)
    assert results.summary["comfort"]["ev_missing_kwh"] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("minutes", [60, 15])
def test_a_conditional_connection_caps_only_what_helps_and_lowers_the_tariff(roads, minutes):
    keys = {"dso__network": roads, "dso__conditional_connection": {"discount_eur_per_month": 31.0}}
    results = run(scenario(CARS | {"count": 6}, days=2, step_minutes=minutes, **keys), baseline=False)
    assert results.summary["network"]["lowest_voltage_pu"] == pytest.approx(1 - 0.98 * 0.1, abs=3e-4)
    assert (results.households.groupby("bus")["capped_kwh"].sum() > 0).to_dict() == {2: False, 3: True, 4: False}
    assert results.summary["comfort"]["ev_missing_kwh"] == pytest.approx(0, abs=1e-9)
    assert total(results, "connection_discount") == pytest.approx(-6 * 31 * 48 / 743)


@pytest.mark.parametrize(("guaranteed_kw", "peak_kw"), [(1.4, 19.6), (6.0, 24.0)])
def test_on_plain_feeders_it_caps_to_the_capacity_but_not_under_the_guarantee(guaranteed_kw, peak_kw):
    homes = CARS | {"count": 4, "base_load_kwh_per_year": 0.0}
    results = run(scenario(homes, days=1, dso__conditional_connection={"guaranteed_kw": guaranteed_kw}))
    assert results.hourly["load_kwh"].max() == pytest.approx(peak_kw)


def test_panels_are_capped_against_a_high_voltage(roads):
    homes = QUIET | {"count": 6, "pv": {"peak_kw": 60.0}}
    keys = {"dso__conditional_connection": {"devices": ["pv"]}, "baseline": {"dso.conditional_connection.share": 0.0}}
    network = run(scenario(homes, start="2021-06-15", days=1, dso__network=roads, **keys)).summary["network"]
    assert network["baseline_highest_voltage_pu"] > 1.12
    assert network["highest_voltage_pu"] == pytest.approx(1.098, abs=1e-3)


def test_an_aggregator_is_not_paid_for_what_the_dso_capped():
    homes = CARS | {"count": 4, "enrolled": 1.0}
    keys = {"aggregator__strategy": "balancing", "dso__conditional_connection": {}}
    results = run(
        scenario(homes, days=1, aggregator__max_shift_cost_eur_per_mwh=1.0, aggregator__role="independent", **keys)
    )
    assert results.hourly["capped_kwh"].sum() > 20
    assert results.hourly["offered_up_kwh"].sum() > 20
    assert results.hourly["steered_kwh"].abs().sum() == pytest.approx(0, abs=1e-9)


def test_relief_is_bought_elsewhere_against_a_rebound_that_cannot_wait(tmp_path):
    network = {"file": write_tables(tmp_path, *TWO_ROADS), "transformer_kva": 50}
    model = Simulation(scenario({"count": 3}, dso__network=network, aggregator__strategy="congestion_relief"))
    near, far, none = np.array([[40.0, 0, 0], [0, 10, 0], [0, 0, 0]])
    calls = []
    model.post.listen("aggregator", Call, calls.append)
    for waiting_kw, firm_kw in ((far, none), (none, far)):
        model.post.send(Availability("aggregator", "dso.relief", near, near, waiting_kw, firm_kw))
        model.dso.relief.committed_kw[0] = none[None]
        model.dso.relief.call(0)
    (called_kw, room_kw), (called_instead_kw, _) = ((-call.change_kw, call.room_kw) for call in calls)
    assert not called_kw.any()
    assert 0 < room_kw[1] < 10
    assert called_instead_kw == pytest.approx([10 - room_kw[1], 0, 0], rel=0.15)


def test_capacitive_reactive_power_is_refused_and_not_taken_for_export(roads):
    times = pd.date_range("2021-02-22", periods=24 * 14, freq="h", tz="UTC")
    kvar = pd.DataFrame({"3": np.where(times.hour == 11, -0.1 * times.day, 1.0 + 0.01 * times.hour)}, times)
    roads["reactive_meters"] = {"file": kvar.assign(**{"2": 1 + 0.02 * times.hour}), "unit": "kvar"}
    with pytest.raises(InputError, match="Give inductive power only"):
        Simulation(scenario({"count": 6}, dso__network=roads))
