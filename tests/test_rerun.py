"""The command that reruns the experiments and writes the manual's tables and figures."""

import shutil
from pathlib import Path

import pytest

from docs.rerun import own_tables, published_tables, runs
from docs.rerun.__main__ import main
from docs.rerun.pages import TABLE, commands, pages
from experiments.study import _bundled_names
from tests.cli import flexflock

ROOT = Path(__file__).parents[1]
SMALL = "flexflock experiment who-gains --quick"


def test_every_experiment_has_a_page_with_commands_and_every_table_its_rows():
    found = pages(ROOT)
    assert set(found) == set(_bundled_names())
    for name, (page, *_) in found.items():
        assert {tuple(command[:3]) for command in commands(page).values()} == {("flexflock", "experiment", name)}
    marked = {name for own in found.values() for page in own for _, name, _ in TABLE.findall(page.read_text("utf-8"))}
    modules = own_tables, published_tables
    made = {
        name for one in modules for name, each in vars(one).items() if getattr(each, "__module__", 0) == one.__name__
    }
    assert marked == {name for name in made if not name.startswith("_")}


def test_a_page_is_written_from_its_run_which_is_repeated_only_when_it_is_stale(tmp_path, monkeypatch):
    started = []

    def in_this_process(command, cwd):
        started.append(command[3:])
        return runs.subprocess.CompletedProcess(command, flexflock(*command[3:])[0])

    monkeypatch.setattr(runs.subprocess, "run", in_this_process)
    monkeypatch.chdir(tmp_path)
    for folder in ("docs/experiments", "docs/figures", "agents"):
        (tmp_path / folder).mkdir(parents=True)
    page = Path(shutil.copy(ROOT / "docs/experiments/who-gains.md", tmp_path / "docs/experiments"))
    whole = page.read_text("utf-8").replace("flexflock experiment who-gains", SMALL)
    page.write_text(whole.replace("| 384.232 |", "| 1 |"), "utf-8")
    assert page.read_text("utf-8") != whole

    main(tmp_path, [])
    main(tmp_path, ["who-gains"])
    assert page.read_text("utf-8") == whole
    assert {path.name for path in tmp_path.glob("docs/figures/*")} == {
        "who-gains-maps.png",
        "who-gains-sensitivity.png",
    }
    assert started == [SMALL.split()[1:]]

    (tmp_path / "agents/new.py").write_text("changed = True")
    monkeypatch.setattr(runs.subprocess, "run", lambda command, cwd: runs.subprocess.CompletedProcess(command, 2))
    with pytest.raises(SystemExit, match="2"):
        main(tmp_path, [])
    assert not list(tmp_path.glob("results/.*.made-by"))


def test_a_page_whose_command_fails_is_left_alone_and_the_next_is_still_written(tmp_path, monkeypatch, capsys):
    def in_this_process(command, cwd):
        return runs.subprocess.CompletedProcess(command, flexflock(*command[3:])[0])

    monkeypatch.setattr(runs.subprocess, "run", in_this_process)
    monkeypatch.chdir(tmp_path)
    for folder in ("docs/experiments", "docs/figures"):
        (tmp_path / folder).mkdir(parents=True)
    without_data = Path(shutil.copy(ROOT / "docs/experiments/herding.md", tmp_path / "docs/experiments"))
    whole = (ROOT / "docs/experiments/who-gains.md").read_text("utf-8").replace("flexflock experiment who-gains", SMALL)
    later = tmp_path / "docs/experiments/who-gains.md"
    later.write_text(whole.replace("| 384.232 |", "| 1 |"), "utf-8")

    with pytest.raises(SystemExit, match="2"):
        main(tmp_path, [])
    assert "were not written: herding." in capsys.readouterr().err
    assert without_data.read_bytes() == (ROOT / "docs/experiments/herding.md").read_bytes()
    assert later.read_text("utf-8") == whole
