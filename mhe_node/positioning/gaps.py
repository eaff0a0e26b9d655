"""The whole GPS seconds in a gap of the epochs, at which odometry gives a row of its own."""

import math
from collections.abc import Iterable, Iterator

from mhe_node.gnss.time import GpsTime

_GAP_INTERVALS = 1.5
_APART_S = 0.1  # a second nearer to an epoch than this is that epoch's
_PATIENCE_S = 1.0  # an epoch may be later by this much than the last one was
_MAX_STRIDE_S = 2.0  # a sample further than this from the one before may have a wrong stamp


class Gaps:
    def __init__(self) -> None:
        self._epoch = self._sample = self._done = GpsTime(0, 0.0)
        self._intervals_s = (math.inf, math.inf)
        self._delay_s = 0.0

    def before_epoch(self, time: GpsTime) -> Iterator[GpsTime]:
        """Those that are left of the gap which an epoch ends."""
        yield from self._until(time - _APART_S, time)
        if time > self._epoch:
            self._intervals_s = self._intervals_s[1], time - self._epoch
        self._epoch, self._done, self._delay_s = time, time + _APART_S, max(self._sample - time, 0.0)

    def before_sample(self, time: GpsTime) -> Iterable[GpsTime]:
        """Those whose epochs should have come by the time of a sample."""
        before, self._sample = self._sample, time
        if time - self._done <= _PATIENCE_S or time - before >= _MAX_STRIDE_S:
            return ()
        overdue = time - (self._delay_s + _PATIENCE_S)
        return self._until(overdue, overdue)

    def _until(self, last: GpsTime, silent_until: GpsTime) -> Iterator[GpsTime]:
        if silent_until - self._epoch > _GAP_INTERVALS * min(self._intervals_s):
            while (second := GpsTime(self._done.week, 0.0) + (math.floor(self._done.tow_s) + 1)) <= last:
                self._done = second
                yield second
