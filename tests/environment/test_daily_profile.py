import numpy as np
import pytest

from environment.forecasts import DailyProfile, FadingProfile, typical_day

SLOTS = np.arange(24 * 9) % 24


def test_a_profile_forgets_all_but_its_last_days():
    profile = DailyProfile(SLOTS, 1, days=3)
    for day, value in enumerate([100.0, 1.0, 2.0, 6.0]):
        profile.add(24 * day + 5, value)
    assert profile.usual(slice(4, 6)).tolist() == [[0], [3]]
    assert (profile.highest(29)[0], profile.days_seen(29)) == (6, 3)
    profile.add(24 * 3 + 4, 10.0)
    assert profile.following(5) == [10 + (3 - 10)]


@pytest.mark.parametrize(("guess_days", "expected"), [(0, [8, 6]), (1, [4, 4]), (np.inf, [2, 2.5])])
def test_a_fading_profile_starts_as_a_plain_mean(guess_days, expected):
    profile, seen = FadingProfile(SLOTS, 1, 0.25, guess_days), []
    for hour, value in ((0, 8.0), (24, 4.0)):
        profile.correct(hour, value - profile.usual(hour))
        seen.append(profile.usual(48)[0])
    assert seen == pytest.approx(expected)


def test_a_typical_day_weighs_the_last_day_against_the_week():
    history = np.repeat([999.0, 0, 0, 0, 0, 0, 0, 70], 24)
    assert typical_day(history, 3, 50).tolist() == [(3 * 70 + 10) / 4] * 24
    assert (typical_day(np.array([1.0, 3.0]), 3, 50)[0], typical_day(np.zeros(0), 3, 50)[0]) == (2, 50)
