import numpy as np
import pytest

from environment.schema.errors import InputError
from experiments.studies.wind_following.island import Island, reshaped_mw
from experiments.studies.wind_following.parameters import Parameters
from experiments.studies.wind_following.runs import heating_mw_per_k, single_days


@pytest.fixture(scope="module")
def island():
    return Island.of(Parameters(), seed=1)


def test_the_island_has_gotlands_totals(island):
    year = island.year
    assert (year["load"].sum(), year["load"].max()) == pytest.approx((863_000, 183))
    assert (year["wind"].sum(), year["wind"].max()) == pytest.approx((233_000, 114))
    assert 0.01 < (year["wind"] > year["load"]).mean() < 0.04
    assert len(island.season()) == 247 * 24


def test_totals_that_no_series_can_have_are_refused():
    with pytest.raises(InputError, match="cannot give"):
        reshaped_mw("wind_gwh", np.linspace(0, 1, 8760), 2000, 114)


def test_the_papers_saving_is_borrowed_heat_at_any_number_of_agents(island):
    day = island.days(None)["average"]
    coarse, fine = (
        single_days(Parameters(houses_per_agent=each, workers=1), ["reference"], {"": day}) for each in (250, 27)
    )
    (free, restored), baseline = coarse.rows.to_dict("records"), coarse.hourly["reference", "", 1, "baseline"]
    assert heating_mw_per_k(baseline) == pytest.approx(1.0125)
    assert baseline["area_load_kwh"].to_numpy() == pytest.approx(day["load"].to_numpy() * 1000)
    assert (free["borrowed_kwh_per_house"], restored["borrowed_kwh_per_house"]) == pytest.approx((22.5, 0), abs=1e-3)
    assert free["household_gain_eur_per_house"] == pytest.approx(3, abs=0.2)
    assert 0 < restored["aggregator_gain_eur"] < free["aggregator_gain_eur"]
    assert fine.rows.iloc[0]["aggregator_gain_eur"] == pytest.approx(free["aggregator_gain_eur"])


def test_passive_houses_heat_with_heat_pumps(island):
    day = island.days(None)["average"]
    trials = single_days(Parameters(houses_per_agent=250, workers=1), ["passive houses"], {"": day})
    baseline = trials.hourly["passive houses", "", 1, "baseline"]
    assert heating_mw_per_k(baseline) == pytest.approx(13_500 * 60e-6 / 3.5)
    assert baseline["area_load_kwh"].to_numpy() == pytest.approx(day["load"].to_numpy() * 1000)
