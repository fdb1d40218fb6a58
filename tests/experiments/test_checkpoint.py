import errno
import pickle

import pandas as pd
import pytest

from environment import InputError
from experiments import run
from tests.helpers import busy_scenario, scenario


def stop_at(hour):
    def progress(done, total):
        if done == hour:
            raise KeyboardInterrupt

    return progress


@pytest.mark.parametrize("hour", [30, 72 + 50])
def test_a_stopped_run_resumes_to_the_same_result(tmp_path, hour):
    settings, options, seen = busy_scenario(), {"checkpoint": tmp_path / "saved", "checkpoint_days": 1}, []
    with pytest.raises(KeyboardInterrupt):
        run(settings, progress=stop_at(hour), **options)
    resumed, whole = run(settings, progress=lambda done, total: seen.append(done), **options), run(settings)
    assert seen[0] == hour // 24 * 24 + 1
    assert resumed.summary == whole.summary
    for table in ("hourly", "baseline_hourly", "ledger", "households"):
        pd.testing.assert_frame_equal(getattr(resumed, table), getattr(whole, table), check_exact=True)
    assert list(tmp_path.iterdir()) == []


def test_a_checkpoint_of_something_else_is_refused_and_kept(tmp_path):
    options = {"checkpoint": tmp_path / "saved", "checkpoint_days": 1}
    with pytest.raises(KeyboardInterrupt):
        run(scenario({"count": 1}), progress=stop_at(30), **options)
    with pytest.raises(InputError, match="another scenario"):
        run(scenario({"count": 2}), **options)
    (tmp_path / "saved").write_text("notes")
    with pytest.raises(InputError, match="something else"):
        run(scenario({"count": 1}), **options)
    assert (tmp_path / "saved").read_text() == "notes"


def test_a_full_disk_leaves_the_last_checkpoint_whole(tmp_path, monkeypatch):
    def full(state, file, protocol):
        file.write(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    def fill_the_disk(done, total):
        if done == 30:
            monkeypatch.setattr(pickle, "dump", full)

    settings, options = scenario({"count": 1}), {"checkpoint": tmp_path / "saved", "checkpoint_days": 1}
    with pytest.raises(InputError, match="No space left"):
        run(settings, progress=fill_the_disk, **options)
    monkeypatch.undo()
    assert run(settings, **options).summary == run(settings).summary


def test_a_users_own_simpy_process_is_not_silently_dropped(tmp_path):
    def add_alarm(model):
        model.env.process(model.env.timeout(60) for _ in range(1))

    with pytest.raises(InputError, match="SimPy processes of its own"):
        run(scenario({"count": 1}), prepare=add_alarm, checkpoint=tmp_path / "saved", checkpoint_days=1)
