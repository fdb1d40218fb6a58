"""The battery study's sites do not see their own future."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from experiments.studies.battery_fleet.parameters import Parameters
from experiments.studies.battery_fleet.sites import METERED, Sites


@pytest.mark.parametrize(("first_day", "history_days"), [("2021-01-01", range(345, 356)), ("2019-12-01", [450])])
def test_the_history_never_holds_the_days_of_the_run(tmp_path, first_day, history_days):
    times = pd.date_range(first_day, "2021-12-31 23:00", freq="h")
    use = pd.DataFrame({"time": times, "home [kWh]": np.random.default_rng(0).uniform(0, 1, len(times))})
    use.to_csv(tmp_path / "meters.csv", index=False)
    parameters = Parameters(homes={"file": str(tmp_path / "meters.csv"), "timezone": "+01:00"})
    assert Sites(parameters, METERED, 1, date(2021, 3, 25), 1).history_days(7) in history_days
