from datetime import date

import numpy as np
import pytest
from scipy.optimize import linprog

from environment.areas import AREAS
from environment.clock import Calendar
from environment.grid.economy import FeedingTariff, GrowthSettings, Level, LossSettings

SEK = {"price_per_kw": 185.0, "penalty_per_kw": 277.5}


@pytest.mark.parametrize(("exponent", "left"), [(2, 8 / 10), (3, 16 / 28)])
def test_losses_by_hand(exponent, left):
    losses, before = LossSettings(exponent=exponent), np.array([1.0, 3.0])
    fixed, variable = losses.hourly_kwh(before, before)
    assert (2 * fixed, variable.sum()) == pytest.approx((0.043 * 4 / 6, 0.043 * 4 * 5 / 6))
    assert losses.hourly_kwh(np.array([2.0, 2.0]), before)[1].sum() == pytest.approx(left * variable.sum())


@pytest.mark.parametrize(("ratio", "years", "npv"), [(1.02, 1, 2_037_856), (1.96, 42, 45_754_409), (1.01, 0, 0)])
def test_published_deferrals_and_their_mirror_images(ratio, years, npv):
    growth = GrowthSettings()
    assert (growth.deferred_years(ratio, 1.0), growth.deferred_years(1.0, ratio)) == (years, -years)
    assert growth.deferral_npv(133_989_000, years) == pytest.approx(npv, abs=1)
    assert growth.deferral_npv(133_989_000, -years) == pytest.approx(-npv, abs=1)


def year_with(peaks):
    calendar = Calendar(AREAS["SE3"], date(2019, 1, 1), 365)
    load = np.full(calendar.hours, 10.0)
    for time, power in peaks.items():
        load[calendar.times.tz_convert("Europe/Stockholm").strftime("%m-%d %H").get_loc(time)] = power
    return load, calendar


def test_which_peaks_count():
    # Tuesday noon and night, and a Saturday.
    load, calendar = year_with({"01-08 12": 100.0, "01-08 22": 120.0, "02-09 12": 60.0})
    (monthly,) = FeedingTariff(**SEK).levels(load, calendar)
    assert monthly.best_kw() == 90
    assert monthly.cost(80) == pytest.approx(185 * 80 + 277.5 * 10)
    (weekly,) = FeedingTariff(kind="weekly_peaks", **SEK).levels(load, calendar)
    assert sorted(weekly.peaks_kw)[-3:] == [10, 35, 110]
    assert weekly.best_kw() == 10
    assert [level.best_kw() for level in FeedingTariff(kind="winter_weekdays").levels(load, calendar)] == [100, 120]


def test_of_subscriptions_that_cost_the_same_the_highest_is_taken():
    # A kW costs six times 185, which is just what it saves in four years of excess.
    for peaks_kw in np.random.default_rng(0).uniform(30_000, 50_000, (50, 6)):
        assert Level(6 * 185.0, peaks_kw, np.full(6, 277.5)).best_kw() == np.sort(peaks_kw)[2]


@pytest.mark.parametrize("kind", ["monthly_peaks", "weekly_peaks", "winter_weekdays"])
def test_the_subscription_over_six_years_matches_a_linear_programme(kind):
    calendar = Calendar(AREAS["SE3"], date(2007, 1, 1), 2192)
    load = np.random.default_rng(1).gamma(9, 10, calendar.hours)
    levels = FeedingTariff(kind=kind, **SEK).levels(load, calendar)
    assert sum(level.price_per_kw for level in levels) == pytest.approx(6 * 185)
    for level in levels:
        count = len(level.peaks_kw)
        best = linprog(
            [level.price_per_kw, *level.penalties_per_kw], -np.c_[np.ones(count), np.eye(count)], -level.peaks_kw
        )
        assert level.cost(level.best_kw()) == pytest.approx(best.fun)
        assert level.best_kw() < level.peaks_kw.max()
