from datetime import datetime, timezone

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mhe_node import GpsTime


def test_a_known_instant():
    """A GSDC row states both scales."""
    time = GpsTime.from_unix_ns(1_619_735_725_999_000_000)
    assert time == GpsTime.from_nanoseconds(1_303_770_943_999_000_000) == GpsTime(2155, 426_943.999)
    assert time.utc() == datetime(2021, 4, 29, 22, 35, 25, 999_000, timezone.utc)
    assert GpsTime.from_calendar(2021, 4, 29, 22, 35, 43.999) - time == pytest.approx(0, abs=1e-9)


def test_the_leap_second_of_2016():
    assert GpsTime.from_calendar(2017, 1, 1, 0, 0, 16).tabulated_leap_s() == 17
    assert GpsTime.from_calendar(2017, 1, 1, 0, 0, 18).tabulated_leap_s() == 18


def test_the_week_changes():
    assert GpsTime(2000, 604_799.5) + 1 == GpsTime(2001, 0.5)
    assert GpsTime(2001, 0.0) - 1e-20 == GpsTime(2001, 0.0)
    assert GpsTime(2000, 604_000).nearest(7200) == GpsTime(2001, 7200)
    assert GpsTime(2001, 10).nearest(604_000) == GpsTime(2000, 604_000)


@given(st.floats(0, 604_799), st.floats(-1e7, 1e7))
def test_adding_and_subtracting_agree(tow_s, seconds):
    later = GpsTime(2000, tow_s) + seconds
    assert 0 <= later.tow_s < 604_800
    assert later - GpsTime(2000, tow_s) == pytest.approx(seconds, abs=1e-8)
