import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import wasserstein_distance

from agents.aggregator.services.heating_band.fixed_load import day_length_h
from agents.aggregator.services.heating_band.forecaster import Forecaster
from agents.aggregator.services.heating_band.reduction import by_direction, forward_selection
from agents.forecasting.regression import DynamicRegression
from experiments import Simulation
from tests.helpers import data_files, scenario, wavy_prices


def drawn(model, earlier_kw=(), count=2000):
    forecaster, day = Forecaster(model, 90), model.calendar.days[0]
    forecaster.load.remember(np.array(earlier_kw))
    forecaster.fit(day, np.arange(24.0) + 10)
    return forecaster, forecaster.for_day(day, 24, count, "test")


def test_the_regression_finds_the_process_that_made_the_data():
    rng = np.random.default_rng(0)
    drive = rng.normal(size=(20_000, 1))
    values = lfilter([1], [1, -0.6, 0, -0.2], 3 * drive[:, 0] + 0.5 * rng.normal(size=20_000))
    fitted = DynamicRegression.fit(values, drive, np.array([1, 3]))
    assert [*fitted.lag_weights, *fitted.effects, fitted.noise_sd] == pytest.approx([0.6, 0.2, 3, 0.5], abs=0.02)
    assert DynamicRegression.fit(1.01 ** np.arange(100), drive[:100], np.array([1])) is None


def test_helsinkis_days_without_twilight():
    assert day_length_h(np.array([81, 172, 355]), 60.2) == pytest.approx([12, 18.5, 5.5], abs=0.1)


def test_fixed_load_follows_temperature_and_the_type_of_day():
    model = Simulation(scenario({"count": 0}, start="2021-03-06", days=1, forecasts__temperature_error_k=0))
    series = model.data["temperature"]
    timeline, temperature_c = model.calendar.with_history(len(series.history)), np.append(series.history, series.values)
    hours = slice(len(temperature_c))
    truth_kw = 100 - 2 * temperature_c - 20 * timeline.day_off[hours] + 15 * (timeline.local_hour[hours] == 18)
    noise_kw = np.random.default_rng(0).normal(0, 1.5, len(series.history))
    forecaster, scenarios = drawn(model, truth_kw[:-24] + noise_kw)
    assert not forecaster.load.fell_back
    assert scenarios.fixed_kw.mean(axis=0) == pytest.approx(truth_kw[-24:], abs=1.5)
    assert scenarios.fixed_kw.std(axis=0).mean() == pytest.approx(1.5, rel=0.1)


def test_drawn_premiums_have_the_historys_distribution_and_spells():
    model = Simulation(scenario({"count": 0}, days=1))
    history, premiums = model.prices.premium_history(), drawn(model)[1].premium_eur_per_mwh
    for side in (-1, 0, 1):
        assert (np.sign(premiums) == side).mean() == pytest.approx((np.sign(history) == side).mean(), abs=0.07)
    assert np.abs(premiums).mean() == pytest.approx(np.abs(history).mean(), rel=0.2)
    lasting = np.corrcoef(premiums[:, 1:].ravel(), premiums[:, :-1].ravel())[0, 1]
    assert lasting == pytest.approx(np.corrcoef(history[1:], history[:-1])[0, 1], abs=0.1)


def test_without_history_it_draws_the_stated_fallbacks(tmp_path):
    forecaster, scenarios = drawn(
        Simulation(scenario({"count": 0}, days=1, data=data_files(tmp_path, **wavy_prices(24))))
    )
    premiums = scenarios.premium_eur_per_mwh
    assert (forecaster.load.fell_back, forecaster.premiums.fell_back) == (True, True)
    assert [(premiums > 0).mean(), (premiums < 0).mean()] == pytest.approx([0.25, 0.30], abs=0.02)
    assert [premiums[premiums > 0].mean(), premiums[premiums < 0].mean()] == pytest.approx([20, -12], rel=0.08)
    assert scenarios.fixed_kw.mean(axis=0) == pytest.approx(np.arange(24) + 10, abs=0.2)
    assert scenarios.fixed_kw.std(axis=0).mean() == pytest.approx(0.1 * 21.5, rel=0.05)


def test_forward_selection_takes_the_best_next_point_by_scipys_distance():
    rng = np.random.default_rng(3)
    values, probability = rng.exponential(size=25), rng.dirichlet(np.ones(25))

    def distance(chosen):
        nearest = np.abs(values[:, None] - values[chosen]).argmin(axis=1)
        return wasserstein_distance(values, values[chosen], probability, np.bincount(nearest, probability))

    kept, weights = forward_selection(values[:, None], probability, 5)
    for count in range(5):
        others = [point for point in range(25) if point not in kept[:count]]
        assert distance(kept[: count + 1]) == pytest.approx(min(distance([*kept[:count], point]) for point in others))
    assert wasserstein_distance(values, values[kept], probability, weights) == pytest.approx(distance(kept))


def test_paths_are_grouped_by_their_directions():
    grouped = by_direction(np.ones((1, 2)), np.array([[10.0, 0], [30, 0], [0, -4], [10, -8]]))
    found = sorted(zip(grouped.premium_eur_per_mwh.tolist(), grouped.probability, strict=True))
    assert found == [([0, -4], 0.25), ([10, -8], 0.25), ([20, 0], 0.5)]
