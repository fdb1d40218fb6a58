"""A user's own code, from the command line. Each case has a process of its own, as a user's would."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from experiments import Results, SweepResults
from experiments.report.run_figures import average_day
from experiments.scenario.plugins import fingerprint
from tests.cli import flexflock

ROOT = Path(__file__).parents[3]
PUMP = ROOT / "docs/examples/pool_pump.py"
SCENARIO = """
days = 2
[households.homes]
count = 3
enrolled = 1.0
behaviour = "price_responsive"
ev = { behaviour = "slow" }
pool_pump = { rated_kw = 2.0 }
[aggregator]
services = ["mine", "balancing"]
"""
MINE = """
from agents import Behaviour, ElectricVehicle, Strategy
from environment import Settings, key
import my_numbers

class Slow(Behaviour, name="slow", device=ElectricVehicle):
    def power_kw(self, car):
        return my_numbers.POWER_KW

class MineSettings(Settings):
    size: float = key(1.0, "")

class Mine(Strategy, name="mine"):
    settings_class = MineSettings
"""
PLUGINS = ("--plugin", "code/mine.py", "--plugin", PUMP)


@pytest.fixture
def python(tmp_path):
    (tmp_path / "code").mkdir()
    for name, text in {"s.toml": SCENARIO, "code/mine.py": MINE, "code/my_numbers.py": "POWER_KW = 0.25"}.items():
        (tmp_path / name).write_text(text)

    def run(*arguments):
        environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(ROOT), str(tmp_path / "site")])}
        command = [sys.executable, "-B", *map(str, arguments)]
        return subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=False)

    return run


def test_a_scenario_runs_no_code_by_itself_and_says_what_to_pass(tmp_path):
    for table in ("sauna = {}", 'ev = { behaviour = "unheard_of" }', '[aggregator]\nstrategy = "unheard_of"'):
        (tmp_path / "s.toml").write_text(f"[households.homes]\n{table}")
        status, _, errors = flexflock("run", tmp_path / "s.toml")
        assert (status, "--plugin" in errors) == (2, True)


def test_a_broken_or_missing_plugin_is_named_with_its_line(tmp_path):
    (tmp_path / "bad.py").write_text("x = 1\ny = z\n")
    (tmp_path / "worse.py").write_text("def (:\n")
    for name, message in (("bad", "bad.py, line 2: NameError"), ("worse", "SyntaxError"), ("no", "No such file")):
        status, _, errors = flexflock("list", "--plugin", tmp_path / f"{name}.py")
        assert (status, message in errors) == (2, True)


def test_the_manuals_device_takes_its_energy_in_the_cheapest_hours(python, tmp_path):
    pumps = "households.drivers.pool_pump={rated_kw=2.0}"
    options = "--plugin", PUMP, "--set", pumps, "--set", "days=2", "--no-report"
    options += "--set", "households.drivers.main_fuse_kw=100"
    done = python("-m", "experiments.cli", "run", "smart-charging", *options)
    assert done.returncode == 0, done.stderr
    results = Results.load(tmp_path / "results/smart-charging")
    hourly, homes = results.hourly, len(results.households)
    assert results.households["pool_pump_kwh"].tolist() == pytest.approx([2 * 6 * 2.0] * homes)
    kwh, spot = (hourly[name].to_numpy().reshape(2, 24) for name in ("pool_pump_kwh", "spot_price_eur_per_mwh"))
    assert (kwh * spot).sum() == pytest.approx(homes * 2.0 * np.sort(spot)[:, :6].sum())
    assert results.baseline_hourly["pool_pump_kwh"][:7].tolist() == [homes * 2.0] * 6 + [0]
    panels = average_day(hourly.assign(case="run")).figure.axes
    assert panels[-1].get_title(loc="left") + panels[-1].get_title() == "Other devices"
    assert panels[-1].lines[0].get_ydata().sum() == pytest.approx(homes * 2.0 * 6)


def test_plugins_reach_the_workers_and_an_edit_is_noticed(python, tmp_path):
    sweep = ("-m", "experiments.cli", "sweep", "s.toml", "--vary", "aggregator.mine.size=1,2", "--out", "out")
    done = python(*sweep, *PLUGINS, "--workers", 2)
    assert done.returncode == 0, done.stderr
    assert (SweepResults.load(tmp_path / "out").runs["comfort.ev_missing_kwh"] > 1).all()
    assert python(*sweep, *PLUGINS).returncode == 0
    (tmp_path / "code/my_numbers.py").write_text("POWER_KW = 11.0")
    done = python(*sweep, *PLUGINS)
    assert (done.returncode, "plug-ins, or classes of your own, that have changed" in done.stderr) == (2, True)


def test_a_checkpoint_knows_its_plugins(python, tmp_path):
    script = """
import sys
from experiments import run
from experiments.scenario.plugins import load_plugin
for file in sys.argv[2:]:
    load_plugin(file)
run("s.toml", checkpoint="saved", checkpoint_days=1, progress=lambda done, _: done == int(sys.argv[1]) and sys.exit(7))
"""
    assert python("-c", script, 30, "code/mine.py", PUMP).returncode == 7
    (tmp_path / "code/mine.py").write_text(MINE + "# edited")
    assert "other code of your own" in python("-c", script, 0, "code/mine.py", PUMP).stderr
    (tmp_path / "code/mine.py").write_text(MINE)
    assert python("-c", script, 1, "code/mine.py", PUMP).returncode == 0, "it must go on from hour 24"


@pytest.mark.long
def test_a_script_may_define_a_device_late_and_change_all_but_what_its_classes_reach(python, tmp_path):
    script = f"""
from experiments import Scenario, sweep
Scenario.load("smart-charging")
{PUMP.read_text()}
KW = {{"pump": 0.5}}
class Steady(Behaviour, name="steady", device=PoolPump):
    def power_kw(self, pump):
        return KW["pump"]
if __name__ == "__main__":
    homes = {{"count": 2, "pool_pump": {{"behaviour": "steady"}}}}
    print(len(sweep(Scenario().with_values({{"days": 1, "households.h": homes}}), {{}}, seeds=2, out="out").runs))
"""
    for change, printed in (("", ""), "2"), (("seeds=2", "seeds=3"), "3"), (("0.5}", "0.6}"), "have changed"):
        (tmp_path / "script.py").write_text(script.replace(*change))
        done = python("script.py")
        assert printed in (done.stdout if printed.isdigit() else done.stderr), done.stderr


def test_an_installed_package_needs_no_option(python, tmp_path):
    (tmp_path / "site/pumps-1.dist-info").mkdir(parents=True)
    (tmp_path / "site/pumps-1.dist-info/METADATA").write_text("Metadata-Version: 2.1\nName: pumps\nVersion: 1\n")
    (tmp_path / "site/pumps-1.dist-info/entry_points.txt").write_text("[flexflock.plugins]\npumps = pumps\n")
    (tmp_path / "site/pumps.py").write_text(PUMP.read_text())
    assert "pool_pump          passive, price_responsive" in python("-m", "experiments.cli", "list").stdout
    script = "from experiments import Scenario; print(Scenario(households={'h': {'pool_pump': {}}}).households['h'])"
    assert "daily_h=6.0" in python("-c", script).stdout


def test_a_fingerprint_follows_methods_constants_and_closures():
    def kind(limit, source="1"):
        class Mine:
            constant = eval(f"lambda self: {source}", {"__name__": "__main__"})

            def enclosed(self):
                return limit

        return fingerprint([Mine])

    assert kind(1) == kind(1)
    assert len({kind(1), kind(2), kind(1, "2")}) == 3
