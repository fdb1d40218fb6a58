import numpy as np
import pandas as pd
import pytest

from environment import InputError
from experiments import Simulation
from experiments.studies.hosting_capacity import CostSettings, HostingCapacity, Parameters, reinforcement, setting_of
from tests.cli import flexflock
from tests.helpers import data_files, scenario
from tests.networks import TWO_ROADS, write_tables

SMALL = {"placements": 2, "seeds": 1, "spell_days": 1, "workers": 1}
ALIKE = """
[households.homes]
count = 3
base_load_kwh_per_year = 0
ev = { share = 0, arrival_hour = 18, departure_hour = 7, energy_kwh_per_day = 30, habit = 1 }

[dso.network]
transformer_kva = 50
power_factor = 1
"""


def test_cars_that_all_charge_at_once_by_hand(tmp_path):
    (tmp_path / "own.toml").write_text(ALIKE)
    keys = [f"--set={name}={value}" for name, value in SMALL.items()] + [
        '--set=cases=["passive", "passive_connection"]'
    ]
    status, said, _ = flexflock(
        "experiment", "hosting-capacity", "--scenario", tmp_path / "own.toml", *keys, "--out", tmp_path / "out"
    )
    assert status == 0
    assert (
        "With 3 passive homes, a 50 kVA transformer takes 4 cars in the median placement, before the transformer"
        in said
    )
    passive, capped = pd.read_csv(tmp_path / "out/results.csv").to_dict("records")
    assert (passive["hosted_low"], passive["hosted_high"], capped["hosted"], capped["limit"]) == (4, 4, 6, "none")
    # Three homes get 5 EUR a month, and six chargers need the next size, 100 kVA.
    assert capped["dso_eur_per_year"] == pytest.approx(3 * 5 * 365.25 / 31)
    assert capped["reinforcement_eur"] == pytest.approx(10_000 + 20 * 100)
    assert capped["reinforcement_eur_per_year"] == pytest.approx(12_000 * 0.058278, rel=1e-4)
    assert capped["ev_missing_kwh"] == pytest.approx(0, abs=1e-9)


def test_homes_that_are_too_much_already_are_said_to_be():
    keys = {"device": "heat_pump", "network": {"transformer_kva": 1, "households": 3}, "cases": ["passive"]}
    findings = HostingCapacity.run(SMALL | keys)
    assert findings.table[["hosted", "broken_without_any_share"]].to_numpy().tolist() == [[0, 1]]
    assert "breaks a limit without any heat pumps" in findings.page.finding


def test_the_coldest_days_of_a_file_are_judged(tmp_path):
    temperature = np.repeat([5, 5, 4, 3, -20, 5], 24)
    keys = {"area": "DK2", "start": "2021-03-01", "days": 6, "preset": "no_detached"}
    keys |= {"data": data_files(tmp_path, temperature=temperature), "network": {"transformer_kva": 50}}
    setting = setting_of(Parameters(**SMALL, **keys))
    assert (str(setting.first_day), setting.homes) == ("2021-03-05", 5)


def test_low_voltage_is_mended_on_the_road_that_has_it(tmp_path):
    network = {"file": write_tables(tmp_path, *TWO_ROADS), "power_factor": 1}
    watch, load_kw = Simulation(scenario({"count": 3}, dso__network=network)).dso.network, np.array([[1.0, 42, 1]])
    # 42 kW at 360 V may meet about 0.34 ohm: the road's first 0.05, and three lines of 0.75 side by side.
    works = reinforcement(watch, load_kw, 0 * load_kw, 0, CostSettings())
    assert 1 <= works.cable_m / (2 * 0.75 / 0.32e-3) < 1.1
    assert works.eur == pytest.approx(70 * works.cable_m)
    assert reinforcement(watch, load_kw, 0 * load_kw, 1, CostSettings()).eur == 0


def test_too_short_a_period_is_refused():
    with pytest.raises(InputError, match="days is 3, and 7 are needed"):
        HostingCapacity.run(scenario=scenario(days=3))


def test_the_finding_holds_when_responsive_homes_leave_room_for_no_car():
    own = scenario({"count": 4, "direct_heating": {}, "hot_water": {}}, days=10, dso__network={"transformer_kva": 22})
    findings = HostingCapacity.run(SMALL | {"cases": ["passive", "responsive"]}, scenario=own)
    passive, responsive = findings.table["hosted"]
    assert passive > responsive == 0
    shares = findings.tables["shares"].set_index("share")["hosted"]
    assert shares.index.tolist() == [0, 0.1, 0.34, 0.5, 0.75, 1]
    assert shares[[0, 0.34]].tolist() == [passive, responsive]
    assert "With 34% responsive homes it takes 0" in findings.page.finding
