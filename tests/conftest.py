import gc
import shutil
from pathlib import Path

import pytest

SHARED = Path(__file__).parents[2] / "shared"


def pytest_collection_finish():
    gc.freeze()  # or each full collection walks through all that the test modules have imported


@pytest.fixture(autouse=True)
def _png_only(request, monkeypatch):
    """PDF and SVG take two thirds of a report's time, so only the tests that ask for them get them."""
    if "vector_formats" not in request.fixturenames:
        monkeypatch.setattr("experiments.report.page.VECTOR_FORMATS", {})


@pytest.fixture(autouse=True)
def _plugins_are_forgotten(monkeypatch):
    """A loaded plug-in is part of every later run's identity."""
    monkeypatch.setattr("experiments.scenario.plugins.LOADED", {})


@pytest.fixture
def vector_formats():
    """Reports are saved in all their formats."""


@pytest.fixture
def shared():
    """The folder of real data and scenarios beside the project."""
    if not (SHARED / "data").is_dir():
        pytest.skip("real market data is not beside the project, in ../shared/data")
    return SHARED


@pytest.fixture
def example(shared, tmp_path):
    """Gives the path of one of the manual's scenarios, in a copy of the project whose `data` is the real data."""
    (tmp_path / "data").symlink_to(shared / "data")
    folder = shutil.copytree(Path(__file__).parents[1] / "docs/examples", tmp_path / "docs/examples")
    return lambda name: folder / f"{name}.toml"
