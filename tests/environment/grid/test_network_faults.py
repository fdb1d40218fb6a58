"""Networks as grid companies have them. The values are invented, and the figures are those of separate solvers."""

import json
from pathlib import Path

import numpy as np
import pytest
from power_grid_model import PowerGridModel
from power_grid_model.utils import json_deserialize

from environment import InputError
from experiments import run
from tests.environment.grid.test_network import flows_of
from tests.helpers import scenario
from tests.networks import TWO_BUSES, bus, write_function

FOLDER = Path(__file__).with_name("faults")


def one_day(file, kw=50, count=1):
    flat = {"workday": [1] * 24, "day_off": [1] * 24, "winter_swing": 0}
    homes = {"count": count, "base_load_kwh_per_year": 8760 * kw, "base_load_noise": 0, "base_load_shape": flat}
    return run(scenario(homes, days=1, dso__network={"file": str(file), "power_factor": 1}), baseline=False)


@pytest.mark.parametrize(
    ("file", "lowest_pu", "loss_kwh"),
    [
        ("case_with_fractions.m", 0.97101, 1.4848),
        ("case_spare_bus.m", 0.97101, 1.4848),
        ("case_two_sources.m", 0.97101, 1.4848),
        ("pgm_without_version.json", 0.97044, 1.8751),
        ("pgm_only_data_key.json", 0.97044, 1.8751),
        ("pandapower_net.json", 0.97957, 1.0421),
        ("simbench_tables", 0.97957, 1.0421),
    ],
)
def test_voltage_and_loss(file, lowest_pu, loss_kwh):
    hour = one_day(FOLDER / file).hourly.iloc[0]
    assert hour["lowest_voltage_pu"] == pytest.approx(lowest_pu, abs=1e-5)
    assert hour["grid_loss_kwh"] == pytest.approx(loss_kwh, abs=1e-4)


def test_a_coupler_keeps_its_rating():
    assert one_day(FOLDER / "case_rated_coupler.m").hourly["line_loading"].iloc[0] == pytest.approx(2.57, abs=0.005)


def test_a_capacitor_bank_may_be_too_much_for_the_idle_network():
    hourly = one_day(FOLDER / "case_capacitor_bank.m", kw=100).hourly
    assert hourly["highest_voltage_pu"].iloc[0] == pytest.approx(1.04604, abs=1e-5)


@pytest.mark.parametrize("tap_side", [1, 2])
def test_three_windings_equal_power_grid_models_own(tmp_path, tap_side):
    document = json.loads((FOLDER / "pgm_three_windings.json").read_text())
    taps = {"tap_side": tap_side, "tap_pos": 2, "tap_max": 3, "tap_size": 5}
    document["data"]["three_winding_transformer"][0] |= taps | {"uk_13": 0.06, "pk_23": 900, "i0": 0.004, "p0": 300}
    document["data"]["sym_load"].append(document["data"]["sym_load"][0] | {"id": 14, "node": 3, "q_specified": 2e4})
    (file := tmp_path / "three.json").write_text(json.dumps(document))
    expected = PowerGridModel(json_deserialize(file.read_text())).calculate_power_flow()
    voltages, flows = flows_of({2: 50, 3: 50 + 20j}, file=file)
    assert [voltages[n] for n in (1, 2, 3)] == pytest.approx(expected["node"]["u_pu"], abs=2e-4)
    assert 100 + flows.loss_kw[0] == pytest.approx(expected["source"]["p"][0] / 1000, abs=0.02)


def test_each_source_feeds_its_own_homes_and_all_are_drawn(tmp_path):
    buses = [*TWO_BUSES[0], bus(5, 3), bus(6, load=1)]
    file = write_function(tmp_path / "two.m", buses, [*TWO_BUSES[1], [5, 6, *TWO_BUSES[1][0][2:]]])
    results = one_day(file, kw=20, count=2)
    assert results.buses["lowest_voltage_pu"].round(6).nunique() == 2
    assert results.buses["fed_from"].isna().sum() == 2
    results.save(tmp_path / "out")
    assert "Large dots have homes" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("written", ["{}", "{} * 2^2 / 4", "({} + 1 - 1)", "{} + 1 - 1", "sqrt({}^2)"])
def test_arithmetic(tmp_path, written):
    (line,) = TWO_BUSES[1]
    file = write_function(tmp_path / "c.m", TWO_BUSES[0], [[1, 2, written.format(line[2]), *line[3:]]])
    assert flows_of({2: 20 + 5j}, file=file)[0][2] == pytest.approx(377.48 / 400, abs=2e-5)


def test_a_case_of_one_phase_carries_a_third_of_the_load(tmp_path):
    whole = Path(write_function(tmp_path / "three.m", *TWO_BUSES))
    buses = [[*row[:9], "0.4/sqrt(3)", *row[10:]] for row in TWO_BUSES[0]]
    lines = [[*row[:5], row[5] / 3, *row[6:]] for row in TWO_BUSES[1]]
    one = Path(write_function(tmp_path / "one.m", buses, lines))
    one.write_text(one.read_text().replace("mpc.baseMVA = ", "mpc.baseMVA = 1/3 * "))
    found, expected = (flows_of({2: 20 + 5j}, file=file)[1] for file in (one, whole))
    for name in ("voltage_pu", "loading", "loss_kw"):
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name))


def test_pandapowers_buses_keep_their_numbers_and_an_open_switch_cuts_one_off(tmp_path):
    def frame(index, **columns):
        rows = [list(row) for row in zip(*columns.values(), strict=True)]
        return {"_object": json.dumps({"columns": list(columns), "index": index, "data": rows})}

    def written(closed):
        tables = json.loads((FOLDER / "pandapower_net.json").read_text())
        tables["_object"]["bus"] = frame([0, 1, 17], vn_kv=[0.4] * 3)
        tables["_object"]["load"] = frame([0], bus=[17])
        tables["_object"]["switch"] = frame([0], bus=[1], element=[17], et=["b"], closed=[closed], in_ka=[0.05])
        (tmp_path / f"{closed}.json").write_text(json.dumps(tables))
        return tmp_path / f"{closed}.json"

    voltages, flows = flows_of({17: 50}, file=written(True))
    assert (voltages[17], flows.loading.max()) == pytest.approx((0.97957, 3 * 0.49116), abs=1e-4)
    with pytest.raises(InputError, match="bus '17' is on an island"):
        flows_of({17: 50}, file=written(False))
