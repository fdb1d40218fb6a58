import pytest

from agents.devices.ev.journeys import NORWEGIAN_FLATS
from environment.data.readers.sessions import SessionSource, read_sessions
from experiments.calibration.car_check import compared
from experiments.calibration.cars import fit_habits, long_records


@pytest.fixture
def sessions(shared):
    source = SessionSource.model_validate(str(shared / "data/households/ev_sessions_norway.csv"))
    return long_records(read_sessions(source, "Europe/Oslo"))


def test_the_default_habits_are_the_fit_to_all_sites(sessions):
    assert sessions["user"].nunique() == 214
    assert fit_habits(sessions) == NORWEGIAN_FLATS


def test_habits_fitted_elsewhere_give_trondheims_average_day_and_peaks(sessions):
    there = sessions["user"].str.startswith("TRO")
    table = compared(fit_habits(sessions[~there]), sessions[there])
    assert table.loc["average day: correlation", "ours"] > 0.9
    assert table["ours"].tolist() == pytest.approx(table["measured"].tolist(), rel=0.3)
