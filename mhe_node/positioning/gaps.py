"""The whole GPS seconds in a gap of the epochs, at which odometry gives a row of its own."""

import math

from mhe_node.gnss.time import WEEK_S, GpsTime

_GAP_INTERVALS = 1.5
_APART_S = 0.1  # a second nearer to an epoch than this is that epoch's
_PATIENCE_S = 1.0  # an epoch may be later by this much than the last one was
_MAX_STRIDE_S = 2.0  # a sample further than this from the one before may have a wrong stamp
_NONE = range(0)


class Gaps:
    """Times are in seconds since GPS time began."""

    def __init__(self) -> None:
        self._epoch_s = self._sample_s = self._done_s = self._delay_s = 0.0
        self._intervals_s = (math.inf, math.inf)

    def before_epoch(self, time: GpsTime) -> range:
        """Those that are left of the gap which an epoch ends."""
        time_s = time.week * WEEK_S + time.tow_s
        seconds = self._until(time_s - _APART_S, time_s)
        if time_s > self._epoch_s:
            self._intervals_s = self._intervals_s[1], time_s - self._epoch_s
        self._epoch_s, self._done_s, self._delay_s = time_s, time_s + _APART_S, max(self._sample_s - time_s, 0.0)
        return seconds

    def before_sample(self, time: GpsTime) -> range:
        """Those whose epochs should have come by the time of a sample."""
        before_s, time_s = self._sample_s, time.week * WEEK_S + time.tow_s
        self._sample_s = time_s
        if time_s - self._done_s <= _PATIENCE_S or time_s - before_s >= _MAX_STRIDE_S:
            return _NONE
        overdue_s = time_s - self._delay_s - _PATIENCE_S
        return self._until(overdue_s, overdue_s)

    def _until(self, last_s: float, silent_until_s: float) -> range:
        if silent_until_s - self._epoch_s <= _GAP_INTERVALS * min(self._intervals_s):
            return _NONE
        seconds = range(math.floor(self._done_s) + 1, math.floor(last_s) + 1)
        self._done_s = seconds[-1] if seconds else self._done_s
        return seconds
