import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.stats import wasserstein_distance

from agents.aggregator.services.heating_band.programme import Scenarios
from agents.aggregator.services.heating_band.scenarios import (
    Forecaster,
    by_direction,
    day_length_h,
    forward_selection,
    reduced,
)
from agents.forecasting.premiums import DynamicRegression
from experiments import Simulation
from tests.helpers import data_files, scenario, wavy_prices


def drawn(model, earlier_kw=(), count=2000, price_model="premium_by_hour"):
    forecaster, day = Forecaster(model, 90, price_model), model.calendar.days[0]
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


def after_history(tmp_path, spot, premium):
    """A day in April, after 80 days that include a clock change. The arguments are functions of the local hour."""
    times = pd.date_range("2021-01-25", "2021-04-16", freq="h", tz="Europe/Copenhagen", inclusive="left")
    hour = times.hour.to_numpy()
    spot, premium = spot(hour), premium(hour)
    prices = {"spot_price": spot, "up_price": spot + premium.clip(min=0), "down_price": spot + premium.clip(max=0)}
    data = data_files(tmp_path, "2021-01-25", **prices)
    return (
        Simulation(scenario({"count": 0}, start="2021-04-15", days=1, data=data, forecasts__foresight="perfect")),
        hour[:-38],
        premium[:-38],
    )


def mean_and_tails(premiums, weights=None):
    parts = premiums, premiums.clip(min=0), premiums.clip(max=0)
    return np.array([np.average(part, axis=0, weights=weights) for part in parts])


def test_drawn_premiums_keep_the_historys_mean_and_tails_in_each_local_hour(tmp_path):
    rng = np.random.default_rng(0)

    def premium(hour):
        spikes = np.isin(hour, (7, 18)) * (rng.random(len(hour)) < 0.3) * 100
        return spikes + rng.choice([-8, 0, 0, 5], len(hour)) * rng.integers(1, 4, len(hour))

    model, hour, history = after_history(tmp_path, lambda hour: 40.0 + hour, premium)
    premiums = drawn(model, count=5000)[1].premium_eur_per_mwh
    expected = np.array([mean_and_tails(history[hour == each]) for each in range(24)]).T
    assert expected[1, [7, 18]].min() > 20 > 3 * expected[1, [6, 8, 17, 19]].max() / 2
    assert mean_and_tails(premiums) == pytest.approx(expected, rel=0.12, abs=1.0)
    assert (premiums == 0).mean() == pytest.approx((history == 0).mean(), abs=0.02)


def test_the_papers_model_draws_prices_around_spot_and_regulates_every_hour(tmp_path):
    rng = np.random.default_rng(0)

    def spot(hour):
        return 50 + 15 * np.sin(hour * np.pi / 12) + rng.normal(0, 8, len(hour))

    def premium(hour):
        lasting = lfilter([1], [1, -0.6], rng.normal(0, 4, len(hour))) + 3
        return np.where(np.abs(lasting) > 2, lasting, 0.0)

    model, _, history = after_history(tmp_path, spot, premium)
    forecaster, scenarios = drawn(model, price_model="regulating_price")
    premiums = scenarios.premium_eur_per_mwh
    assert not forecaster.premiums.fell_back
    assert (premiums != 0).mean() > 0.99 > 0.8 > (history != 0).mean()
    assert premiums.mean(axis=0) == pytest.approx(np.full(24, history.mean()), abs=2.5)
    assert premiums.std(axis=0).mean() == pytest.approx(history.std(), rel=0.15)


@pytest.mark.parametrize("count", [10, 30, 100])
def test_reduction_keeps_each_hours_mean_and_tails_and_the_spells(count):
    rng = np.random.default_rng(1)
    scores = lfilter([0.6], [1, -0.8], rng.normal(size=(400, 30)))[:, 18:]
    premiums = np.where(np.abs(scores) > 0.5, np.sinh(2 * scores), 0.0)
    all_paths = Scenarios(rng.normal(5, 1, (400, 12)), premiums, np.full(400, 1 / 400))
    kept = reduced(all_paths, count, 12)
    assert kept.premium_eur_per_mwh.shape == (count, 12)
    found = mean_and_tails(kept.premium_eur_per_mwh, kept.probability)
    assert found == pytest.approx(mean_and_tails(premiums), abs=1e-9)
    assert kept.probability @ kept.fixed_kw == pytest.approx(all_paths.fixed_kw.mean(axis=0))
    lasting = [
        np.corrcoef(np.sign(p[:, 1:]).ravel(), np.sign(p[:, :-1]).ravel())[0, 1]
        for p in (premiums, kept.premium_eur_per_mwh)
    ]
    assert lasting[1] == pytest.approx(lasting[0], abs=0.15)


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
