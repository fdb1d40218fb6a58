from datetime import date

import numpy as np
import pytest

from environment.areas import AREAS
from environment.clock import Calendar, Clock, Order, Phase
from environment.rules.tariffs import TariffSettings


@pytest.mark.parametrize(("start", "lengths"), [(date(2021, 3, 27), [24, 23, 24]), (date(2021, 10, 30), [24, 25, 24])])
def test_market_days_follow_the_clock_change(start, lengths):
    assert [len(day) for day in Calendar(AREAS["DK2"], start, 3).days] == lengths


def test_finlands_market_day_is_cet_and_its_habits_are_local():
    calendar = Calendar(AREAS["FI"], date(2021, 12, 6), 1)
    assert str(calendar.times[0]) == "2021-12-05 23:00:00+00:00"
    assert (calendar.market_hour[0], calendar.local_hour[0]) == (0, 1)
    assert calendar.holiday[:24].tolist() == [True] * 23 + [False]  # Independence Day ends at 23 CET


def test_actions_run_by_phase_and_name_not_by_creation():
    clock, seen = Clock(Calendar(AREAS["SE3"], date(2021, 1, 1), 1)), []
    for phase, name in [(Phase.PHYSICS, "a"), (Phase.PLANS, "z"), (Phase.PLANS, "b")]:
        clock.every_hour(phase, name, lambda hour, name=name: seen.append((hour, name)))
    clock.advance()
    clock.advance()
    assert seen == [(0, "b"), (0, "z"), (0, "a"), (1, "b"), (1, "z"), (1, "a")]
    assert clock.env.now == 2


def test_each_day_has_one_gate_at_noon_before_it_and_the_first_at_set_up():
    clock, seen = Clock(Calendar(AREAS["FI"], date(2021, 3, 27), 3)), []
    clock.every_day(Phase.DAY_AHEAD_BIDS, "x", lambda day: seen.append((clock.hour, day.number)))
    for _ in range(71):
        clock.advance()
    assert seen == [(0, 0), (12, 1), (24 + 11, 2)]


def test_time_of_use_hours_are_local_and_may_span_midnight():
    calendar = Calendar(AREAS["FI"], date(2021, 6, 1), 1)
    fee = TariffSettings(kind="time_of_use", high_from_hour=22, high_until_hour=2).energy_fee_eur_per_mwh(calendar)
    assert calendar.local_hour[np.flatnonzero(fee[:24] == 90)].tolist() == [1, 22, 23, 0]


def test_order_goes_before_names():
    clock, seen = Clock(Calendar(AREAS["SE3"], date(2021, 1, 1), 1)), []
    for name, order in [("a", Order.LAST), ("b", Order.LATE), ("c", Order.NORMAL), ("d", Order.EARLY)]:
        clock.every_hour(Phase.PLANS, name, lambda hour, name=name: seen.append(name), order)
    clock.advance()
    assert seen == ["d", "c", "b", "a"]
