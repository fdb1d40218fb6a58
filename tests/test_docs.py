"""The manual's code runs, its site builds, and its reference is complete."""

import re
import shlex
import subprocess
import sys
import tomllib
from collections import Counter
from pathlib import Path

import griffe
import pytest

import agents
import environment
import experiments
from experiments import Scenario
from tests.cli import flexflock

ROOT = Path(__file__).parents[1]
PUBLIC = [f"{package.__name__}.{name}" for package in (agents, environment, experiments) for name in package.__all__]
PUBLIC += ["experiments.learning.aggregator_env.AggregatorEnv"]
KEYS = {schema.__name__: schema.model_fields for schema in (Scenario, agents.DeviceSettings, experiments.Study)}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


@pytest.fixture
def run_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(page):
        names = {"__name__": "manual"}
        exec("\n".join(blocks(page, "python")), names)
        return names

    return run


def test_behaviours(run_page):
    names = run_page("docs/behaviours.md")
    late = names["late"]
    assert late.households["ev_missing_kwh"].sum() == pytest.approx(late.households["baseline_ev_missing_kwh"].sum())
    at_once, last_minute = (
        table["ev_kwh"].to_numpy()[24:].reshape(2, 24) for table in (late.baseline_hourly, late.hourly)
    )
    assert last_minute[:, 4:12].sum() > 2 * at_once[:, 4:12].sum()
    assert at_once[:, 16:].sum() > 2 * last_minute[:, 16:].sum()
    assert not names["mixed"].hourly.equals(late.baseline_hourly)
    assert names["sold"].hourly["steered_kwh"].min() < -100
    assert names["chased"].actors["gain_eur"]["dso"] > 0


def test_extending(run_page):
    names = run_page("docs/extending.md")
    assert names["offered_kw"] == pytest.approx(names["model"].hourly["offered_up_kwh"][0])
    assert names["rows"][0]["load_kwh"] < names["rows"][1]["load_kwh"]


def test_results(run_page):
    names = run_page("docs/results.md")
    assert names["results"].compare(names["other"]).loc["enrolled"].tolist() == [450, 750, 300]


def test_scenarios():
    settings = Scenario.model_validate(tomllib.loads("\n".join(blocks("docs/scenarios.md", "toml"))))
    assert settings.baseline_scenario().households["villas"].behaviour == "passive"


def test_sweeps(run_page):
    names = run_page("docs/sweeps.md")
    assert len(names["runs"]) == 4
    assert names["sample"].runs["households"].between(10, 50).all()


def test_tutorial(run_page, tmp_path):
    (tmp_path / "my.toml").write_text(blocks("docs/tutorial.md", "toml")[0].replace("days = 31", "days = 2"))
    for block in blocks("docs/tutorial.md", "sh")[1:]:
        for line in block.splitlines():
            quiet = ["--no-report"] if line.startswith("flexflock run") else []
            assert (
                flexflock(*shlex.split(line.replace("days=7", "days=1").replace("seeds 5", "seeds 2"))[1:], *quiet)[0]
                == 0
            )
    assert len(run_page("docs/tutorial.md")["homes"]) == 200


def test_the_readmes_links_lead_to_files():
    links = re.findall(r"\]\(([^)#:]+)[)#]", (ROOT / "README.md").read_text(encoding="utf-8"))
    assert len(links) > 5
    assert [link for link in links if not (ROOT / link).exists()] == []


def pages():
    return sorted(ROOT.glob("docs/**/*.md"))


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The built manual. The build is strict: a broken link or anchor, or a page outside the navigation, fails it."""
    folder = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "mkdocs", "build", "--config-file", "docs/mkdocs/mkdocs.yml", "--site-dir", folder]
    built = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    return {path.relative_to(folder).as_posix(): path.read_text(encoding="utf-8") for path in folder.rglob("*.html")}


def test_the_site_is_whole_and_loads_nothing_from_the_network(site):
    loaded = [url for page in site.values() for url in re.findall(r'<(?!a )\w+ [^>]*?(?:src|href)="([^"]*)"', page)]
    assert len(loaded) > 5 * len(pages())
    assert [url for url in loaded if "//" in url] == []

    assert "min_saving_eur_per_mwh" in site["scenario-reference.html"]
    assert "<mfrac>" in site["model.html"]
    assert [name for name, page in site.items() if "```" in page or "| --- |" in page] == []
    assert '<abbr title="Distribution system operator">DSO</abbr>' in site["dso.html"]

    reference = "".join(page for name, page in site.items() if name.startswith("api/"))
    assert [name for name in PUBLIC if f'id="{name}"' not in reference] == []


def test_every_public_name_has_a_docstring():
    """So has each method, property, column and field. The schema describes the keys, and hour.md the phases."""
    loader = griffe.GriffeLoader(search_paths=[ROOT])
    for package in ("agents", "environment", "experiments"):
        loader.load(package)
    named = {name: loader.modules_collection[name] for name in PUBLIC}
    for name, owner in list(named.items()):
        for member in owner.all_members.values() if owner.is_class else ():
            is_state = member.labels == {"instance-attribute"} and "dataclass" not in owner.labels
            is_key = member.name in KEYS.get(owner.name, ()) or member.name == "model_config"
            is_constant = owner.name in ("Phase", "Order") or member.name == "needs_listener"
            if not (member.name.startswith("_") or is_state or is_key or is_constant):
                named[f"{name}.{member.name}"] = member
    assert {"agents.Battery.stored_kwh", "environment.Offer.up", "experiments.Scenario.load"} < set(named)
    assert [name for name, each in named.items() if not each.docstring] == []


def test_the_map_has_every_page_and_no_two_share_a_title():
    mapped = set(re.findall(r"\]\(([^)#:]+\.md)", (ROOT / "docs/index.md").read_text(encoding="utf-8")))
    assert {page.relative_to(ROOT / "docs").as_posix() for page in pages()} - mapped == {"index.md"}
    titles = Counter(page.read_text(encoding="utf-8").partition("\n")[0].lower() for page in pages())
    assert [title for title, count in titles.items() if count > 1] == []


def test_the_citation_is_of_this_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["version"]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


def test_a_party(tmp_path):
    command = shlex.split(blocks("docs/extending.md", "sh")[0].replace("\\\n", "").replace("docs/", f"{ROOT}/docs/"))
    assert flexflock(*command[1:], "--set", "days=2", "--out", tmp_path / "out", "--no-report")[0] == 0
    assert experiments.Results.load(tmp_path / "out").hourly["shared_kwh"].sum() > 0


def test_studies(run_page):
    table = run_page("docs/studies.md")["findings"].table
    assert table["case"].tolist() == ["3.7 kW", "11.0 kW"]
    assert table["change_in_peak_kw"][1] > 0
