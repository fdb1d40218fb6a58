"""Experiments go on after a stop, and run on a cluster."""

import pickle

import pandas as pd
import pytest
from distributed import Client

from experiments import study
from experiments.studies.congestion import Congestion
from tests.helpers import data_files, wavy_prices

SMALL = {"households": 6, "days": 3, "shares": [1.0], "seeds": 1, "workers": 1}


@pytest.fixture
def simulated(monkeypatch):
    """The scenarios run in this process. The fourth is stopped, once."""
    seen, finished = [], study._measured

    def counted(measure, scenario):
        seen.append(scenario)
        if len(seen) == 4:
            raise KeyboardInterrupt
        return finished(measure, scenario)

    monkeypatch.setattr(study, "_measured", counted)
    return seen


@pytest.mark.parametrize(("change", "runs_after"), [({}, 4), ({"households": 7}, 7)])
def test_a_stopped_experiment_goes_on_unless_its_keys_have_changed(tmp_path, simulated, change, runs_after):
    with pytest.raises(KeyboardInterrupt):
        Congestion.run(SMALL, out=tmp_path / "out")
    assert [path.suffix for path in tmp_path.glob("out/.unfinished/*")] == [".json"] * 3
    resumed = Congestion.run(SMALL | change, out=tmp_path / "out")
    assert len(simulated) == 4 + runs_after
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    pd.testing.assert_frame_equal(resumed.table, Congestion.run(SMALL | change).table)


def test_a_cluster_gives_the_same_findings_and_names_the_users_files(tmp_path):
    keys = SMALL | {"data": data_files(tmp_path, "2021-01-11", **wavy_prices(72))}
    with Client(n_workers=1, threads_per_worker=1, dashboard_address=None, set_as_default=False) as client:
        far = Congestion.run(
            {name: keys[name] for name in keys.keys() - {"workers"}} | {"scheduler": client.scheduler.address}
        )
        assert client.run(lambda dask_worker: dask_worker.state.executed_count).popitem()[1] == 7
    here = Congestion.run(keys)
    pd.testing.assert_frame_equal(far.table, here.table)
    assert (far.page.source, far.page.notices) == (here.page.source, here.page.notices)
    assert "spot_price.csv" in far.page.source


class Planted:
    def __reduce__(self):
        return pytest.fail, ("a file in the folder ran as code",)


@pytest.mark.parametrize(
    "content", [pickle.dumps(Planted()), b'["object", "subprocess", "Popen", ["dict", []]]'], ids=["pickle", "class"]
)
def test_what_someone_else_left_in_the_folder_is_not_run(tmp_path, simulated, content):
    with pytest.raises(KeyboardInterrupt):
        Congestion.run(SMALL, out=tmp_path)
    for path in tmp_path.glob(".unfinished/*"):
        path.write_bytes(content)
    Congestion.run(SMALL, out=tmp_path)
    assert len(simulated) == 4 + 7
