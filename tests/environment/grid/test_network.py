"""Reading networks, and their power flow."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from environment import InputError
from environment.grid.network.flow import PowerFlow
from environment.grid.network.limits import Limits
from environment.grid.network.network import MOST_BUSES
from environment.grid.network.reading import network_of
from environment.grid.network.settings import NetworkSettings
from tests.networks import (
    BASE_MVA,
    MESHED,
    TWO_BUSES,
    TWO_ROADS,
    branch,
    bus,
    grid_model_json,
    solved,
    write_function,
    write_tables,
)

LOADS_KVA = {2: 30 + 6j, 7: -12 + 1j, 5: 25 + 8j}
FROM_OHMS = """
[F_BUS, T_BUS, BR_R, BR_X, BR_B, ...
    RATE_A] = idx_brch;
Vbase = mpc.bus(1, BASE_KV) * 1e3;
Sbase = mpc.baseMVA * 1e6;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase);
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
"""


def flows_of(loads_kva, **keys):
    network = network_of(NetworkSettings(**keys))
    loads = np.array([list(loads_kva.values())], complex)
    flows = PowerFlow(network, network.places_of(np.array(list(loads_kva)))).solve(loads.real, loads.imag)
    return dict(zip(network.bus_ids.tolist(), flows.voltage_pu[0], strict=True)), flows


@pytest.mark.parametrize("form", ["tables", "json"])
def test_two_buses_by_hand(tmp_path, form):
    file = write_tables(tmp_path, *TWO_BUSES) if form == "tables" else grid_model_json(tmp_path / "grid.json")
    voltages, flows = flows_of({2: 20 + 5j}, file=file)
    # U^4 - (400^2 - 2 (P R + Q X)) U^2 + (P^2 + Q^2)(R^2 + X^2) = 0, with 20 kW, 5 kvar and 0.4 + 0.1j ohm.
    far_v = np.sqrt((143_000 + np.sqrt(143_000**2 - 4 * 425e6 * 0.17)) / 2)
    assert far_v == pytest.approx(377.48, abs=0.005)
    assert voltages == pytest.approx({1: 1.0, 2: far_v / 400}, abs=1e-7)
    assert flows.loss_kw[0] == pytest.approx(425e6 / far_v**2 * 0.4 / 1000, rel=1e-6)
    rated_a = 100e3 / np.sqrt(3) / 400 if form == "tables" else 100
    assert flows.loading[0, 0] == pytest.approx(np.sqrt(425e6 / 3) / far_v / rated_a, rel=1e-6)


@pytest.mark.parametrize("form", ["tables", "function", "mat"])
def test_a_meshed_case_with_a_tap_and_shunts_equals_another_solver(tmp_path, form):
    if form == "mat":
        savemat(file := str(tmp_path / "c.mat"), {"mpc": {"baseMVA": BASE_MVA, "bus": MESHED[0], "branch": MESHED[1]}})
    else:
        file = write_tables(tmp_path, *MESHED) if form == "tables" else write_function(tmp_path / "c.m", *MESHED)
    (voltages, flows), (expected, supplied_kw) = flows_of(LOADS_KVA, file=file), solved(*MESHED, LOADS_KVA)
    assert voltages == pytest.approx(expected, abs=1e-7)
    assert 43 + flows.loss_kw[0] == pytest.approx(supplied_kw, rel=1e-7)
    network = network_of(NetworkSettings(file=file))
    assert (network.home_ids.tolist(), network.is_transformer.sum(), network.notices) == ([2, 7, 5], 1, ())


def test_a_case_file_in_ohms_is_converted_as_its_code_says(tmp_path):
    buses = [bus(1, 3, kv=0.8), bus(2, load=100, kv=0.8)]
    in_ohms = write_function(tmp_path / "ohms.m", buses, [branch(1, 2, 1.6, 0.4)], FROM_OHMS)
    struck_out = write_function(tmp_path / "pu.m", buses, TWO_BUSES[1], FROM_OHMS.replace("\n", "\n% "))
    for file in (in_ohms, struck_out):
        assert flows_of({2: 20 + 5j}, file=file)[0][2] == pytest.approx(377.48 / 400, abs=2e-5)


def test_the_sources_voltage_is_its_generators_unless_set(tmp_path):
    file = write_function(tmp_path / "c.m", *TWO_BUSES, "mpc.gen = [1 0 0 9 -9 1.03 100 1; 2 0 0 9 -9 1 100 1];")
    assert flows_of({2: 0}, file=file)[0][2] == pytest.approx(1.03)
    assert flows_of({2: 0}, file=file, source_voltage_pu=0.98)[0][2] == pytest.approx(0.98)
    assert network_of(NetworkSettings(file=file)).notices == ("the generators at bus '2' are left out.",)


def test_tables_from_a_nordic_spreadsheet_read_alike(tmp_path):
    plain, saved = (Path(write_tables(tmp_path / name, *MESHED)) for name in ("plain", "saved"))
    for path in saved.iterdir():
        text = path.read_text().upper().replace(",", ";").replace(".", ",").replace("\n", "\r\n")
        path.rename(path.with_name(path.name.removeprefix("mpc_").title())).write_text(text + "\r\n", "utf-8-sig")
    assert flows_of(LOADS_KVA, file=str(saved))[0] == flows_of(LOADS_KVA, file=str(plain))[0]


@pytest.mark.parametrize(
    ("buses", "branches", "after", "cause"),
    [
        (TWO_ROADS[0], TWO_ROADS[1][1:], "", "bus '2', '3' is on an island"),
        ([bus(1), bus(2, load=1)], TWO_BUSES[1], "", "it has no source"),
        ([bus(1, 3), bus(2, 3)], TWO_BUSES[1], "", "sources at the buses '1', '2'"),
        (TWO_BUSES[0], [*TWO_BUSES[1], branch(2, 8, 1, 1)], "", "the branch 2-8 ends at bus 8, which is not listed"),
        ([*TWO_BUSES[0], bus(2)], TWO_BUSES[1], "", "bus '2' stands twice"),
        ([bus(1, 3), bus(2.5)], TWO_BUSES[1], "", "'bus_i' is 2.5, and must be a whole number"),
        (TWO_BUSES[0], [branch(1, 2, -1, 0)], "", "the branch 1-2 has a negative resistance"),
        (TWO_BUSES[0], [branch(1, 2, "NaN", 0)], "", "row 1 of branch has no usable number for r"),
        (TWO_BUSES[0], [branch(1, 2, "0.4/Zbase", 0)], "", "'0.4/Zbase' in branch is no number"),
        (TWO_BUSES[0], [branch(1, 2, 1, 1)[:5]], "", "mpc.branch has 5 columns"),
        (*TWO_BUSES, "mpc.branch(:, 3) = 2 * mpc.branch(:, 3);", "its code changes the case"),
        (*TWO_BUSES, FROM_OHMS.replace("* 1e3;", "* 1e3 / sqrt(3);"), "its code changes the case"),
        ([bus(n) for n in range(MOST_BUSES + 1)], TWO_BUSES[1], "", "2,001 buses and 1 branches, and the limits"),
    ],
)
def test_a_faulty_case_is_refused_by_name(tmp_path, buses, branches, after, cause):
    with pytest.raises(InputError, match=cause) as caught:
        network_of(NetworkSettings(file=write_function(tmp_path / "mine.m", buses, branches, after)))
    assert "mine.m" in str(caught.value)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"source": []}, "it has no source"),
        ({"sym_load": [{"id": 5, "node": 9, "status": 1, "type": 0}]}, "no bus '9'"),
        ({"line": [{"id": 3, "from_node": 1, "to_node": 2, "from_status": 1, "to_status": 1}]}, "'r1' is missing"),
        ({"asym_line": [{"id": 9}]}, "it has an asym_line"),
        ({"node": [{"id": "one"}]}, "not power-grid-model's JSON"),
    ],
)
def test_faulty_json_is_refused_by_name(tmp_path, changes, cause):
    with pytest.raises(InputError, match=cause):
        network_of(NetworkSettings(file=grid_model_json(tmp_path / "grid.json", **changes)))


def test_an_incomplete_folder_is_refused(tmp_path):
    write_tables(tmp_path, *TWO_BUSES)
    (tmp_path / "load_bus_extra.csv").write_text("bus_i\n2\n44\n")
    with pytest.raises(InputError, match="no bus '44'"):
        network_of(NetworkSettings(file=str(tmp_path)))
    (tmp_path / "mpc_base_mva.csv").unlink()
    with pytest.raises(InputError, match=r"there is no mpc_base_mva\.csv"):
        network_of(NetworkSettings(file=str(tmp_path)))


def test_ratings_in_kva_are_known_by_their_size(tmp_path):
    network = network_of(NetworkSettings(file=write_tables(tmp_path, TWO_BUSES[0], [branch(1, 2, 1, 1, mva=66)])))
    assert network.rating_kva == pytest.approx([66])
    assert "read as kVA" in network.notices[0]


def test_a_transformer_by_hand():
    voltages, flows = flows_of({1: 400}, transformer_kva=400)
    # At its rating it has 1.325% of resistance and 3.774% of reactance, and loses 0.95 kW when idle.
    far_pu = np.sqrt((1 - 0.0265 + np.sqrt((1 - 0.0265) ** 2 - 4 * 0.04**2)) / 2)
    assert voltages[1] == pytest.approx(far_pu, abs=1e-4)
    assert flows.loss_kw[0] == pytest.approx(5.3 / far_pu**2 + 0.95, abs=0.03)


def test_a_resized_transformer_keeps_its_impedance_per_unit(tmp_path):
    for keys in ({"preset": "rural"}, {"file": write_tables(tmp_path, *MESHED)}):
        sizes = (flows_of({1: kva / 2}, transformer_kva=kva, **keys) for kva in (200, 2000))
        (small, small_flows), (large, large_flows) = sizes
        assert small[1] == pytest.approx(large[1], abs=1e-3)
        assert small_flows.loading[0, 0] == pytest.approx(large_flows.loading[0, 0], abs=0.01)


@pytest.mark.parametrize(
    ("name", "homes", "kva", "metres", "first_limit"),
    [
        ("rural", 15, 200, 2320, "low_voltage"),
        ("suburban", 60, 630, 2700, "transformer"),
        ("urban", 200, 1000, 750, "transformer"),
    ],
)
def test_the_bundled_networks(name, homes, kva, metres, first_limit):
    settings = NetworkSettings(file=name)
    network = network_of(settings).energised()
    assert (len(network.home_ids), network.rating_kva[0], sum(network.lengths_m.values())) == (homes, kva, metres)
    buses, counts = np.unique(network.places_of(network.home_ids), return_counts=True)
    limits, shares = Limits(PowerFlow(network, buses), settings), counts[None] / homes
    load_kw = limits.capacity_kw(shares) * shares
    strains = limits.strains(limits.flow.solve(load_kw, load_kw * limits.kvar_per_kw))
    assert (strains.max(), limits.describe(strains.argmax())[0]) == (pytest.approx(1, abs=1e-4), first_limit)


@pytest.mark.parametrize("sign", [1, -1])
def test_cuts_meet_the_target_from_the_buses_that_help(tmp_path, sign):
    settings = NetworkSettings(file=write_tables(tmp_path, *TWO_ROADS), power_factor=1)
    flow = PowerFlow(network_of(settings), np.array([1, 2, 3]))
    load_kw = sign * np.array([[20.0, 30, 40], [20, 5, 40], [20, 90, 40]])
    cuts_kw = Limits(flow, settings).cuts_kw(load_kw, abs(load_kw), 0.9, sign, lambda kw: flow.solve(kw, 0 * kw))
    assert not cuts_kw[:, [0, 2]].any()
    assert not cuts_kw[1].any()
    for case in (0, 2):
        left_kw = dict(zip((2, 3, 4), load_kw[case] - sign * cuts_kw[case], strict=True))
        assert solved(*TWO_ROADS, left_kw)[0][3] == pytest.approx(1 - sign * 0.09, abs=1e-3)


def test_a_load_past_the_collapse_of_voltage_has_no_numbers(tmp_path):
    network = network_of(NetworkSettings(file=write_tables(tmp_path, *TWO_BUSES)))
    # At a power factor of 1 the line carries at most 400^2 / (2 (R + |Z|)) = 98.5 kW.
    flows = PowerFlow(network, np.array([1])).solve(np.array([[97.0], [99.0], [1e4], [1.0]]), np.zeros((4, 1)))
    assert flows.failed.tolist() == [False, True, True, False]
    assert all(np.isnan(values[1:3]).all() and np.isfinite(values[[0, 3]]).all() for values in vars(flows).values())


def test_the_measured_year_of_a_norwegian_network(shared):
    folder = shared / "data/no2_lv_grid_2021"
    network = network_of(NetworkSettings(file=str(folder)))
    active, reactive = (1000 * pd.read_csv(folder / f"{name}_load.csv", index_col=0) for name in "pq")
    assert network.home_ids.tolist() == list(map(int, active))
    flows = PowerFlow(network, network.places_of(network.home_ids)).solve(active.to_numpy(), reactive.to_numpy())
    assert flows.loss_kw.sum() == pytest.approx(7032.5, abs=0.05)
    assert flows.voltage_pu.min() == pytest.approx(0.90146, abs=5e-6)
    assert network.bus_ids[flows.voltage_pu.min(axis=0).argmin()] == 29
    assert (flows.voltage_pu.min(axis=1) < 0.95).sum() == 585
