import numpy as np
import pandas as pd
import pytest

from docs.rerun.real_response import Area, judged


def test_the_share_of_a_made_up_town_is_found_and_its_next_year_foretold():
    hours, years = np.arange(24), {}
    for year, cars in ((2021, 1), (2022, 2), (2023, 4), (2024, 7)):
        passive, responsive = cars * 1.0 * (hours == 18), cars * 1.0 * (hours == 2)
        measured = 10 + np.sin(hours) + 0.6 * passive + 0.4 * responsive
        years[year] = pd.DataFrame({"passive": passive, "price_responsive": responsive, "measured": measured})
    town = Area(pd.concat(years))
    assert town.fitted_share([2021, 2022, 2023]) == pytest.approx(0.4)
    errors = judged(town.forecasts(0.4, 2023, 2024))["error"]
    assert errors["ours"] == 0 < errors.drop(["ours", "measured"]).min()
