"""Noticing that epochs are lost, and choosing a lower rate."""

import struct
from itertools import pairwise

from mhe_node.ublox.capacity import rates_from

_WINDOW_S = 4.0
_TOO_FEW = 0.8  # of the epochs that are due
_HEADROOM = 0.9
_FLOODS_WITHIN_S = 10.0
_CUT_FRAMES = 3
_TIME_OF_WEEK = struct.Struct("<d")


class Pace:
    """`rate_hz` is what to ask for next. It follows each run of RAWX, from a set-up to a silence.

    A run is judged in windows of a few seconds. One bad window may be an outage or a busy computer; two are a loss.
    """

    def __init__(self, wanted_hz: float) -> None:
        self.rate_hz = self._wanted_hz = wanted_hz
        self._stopped_early = False
        self.begin(None, False, 0.0)

    def begin(self, set_hz: float | None, is_cable: bool, now_s: float) -> None:
        """A cable's damage is noise, which no lower rate mends. A serial server cuts frames when it is full."""
        self._set_hz, self._is_cable = set_hz or 0.0, is_cable
        self._began_s = self._latest_s = self._window_s = now_s
        self._tags_s: list[float] = []
        self._was_short, self._damaged = False, 0

    def lowers_after(self, rawx: bytes, damaged: int, now_s: float) -> bool:
        """Take in a RAWX, with the count of damaged frames so far. Whether the rate is now lower."""
        if not self._tags_s or (self._is_cable and damaged > self._damaged):
            self._window_s, self._tags_s, self._was_short = now_s, [], False
        self._latest_s, self._damaged = now_s, damaged
        self._tags_s += _TIME_OF_WEEK.unpack_from(rawx.ljust(_TIME_OF_WEEK.size))
        if (span_s := now_s - self._window_s) < _WINDOW_S:
            return False
        steps_s = [later - earlier for earlier, later in pairwise(self._tags_s)]
        came, due = len(steps_s), span_s * self._set_hz
        # Arrivals jitter, so a small shortfall counts only if the time tags have a gap too.
        short = came < _TOO_FEW * due or (came < round(due) and max(steps_s) > 1.5 * min(steps_s))
        lasting, self._was_short = short and self._was_short, short
        self._window_s, self._tags_s = now_s, self._tags_s[-1:]
        return lasting and self._lower(came / span_s)

    def end(self, damaged: int) -> None:
        """RAWX has stopped. That is a flood if it comes only in pieces, or twice in a row stops soon after set-up."""
        soon = self._latest_s - self._began_s < _FLOODS_WITHIN_S
        if (soon and self._stopped_early) or (not self._is_cable and damaged - self._damaged >= _CUT_FRAMES):
            self._lower(self._set_hz / 2)
        elif not soon:  # after an outage, the line may be another
            self.rate_hz = self._wanted_hz
        self._stopped_early = soon and (self._stopped_early or bool(self._tags_s))

    def _lower(self, arriving_hz: float) -> bool:
        """Below 1 Hz is only for a line that has failed at 1 Hz."""
        lower = [one for one in rates_from(self._set_hz)[1:] if one <= max(_HEADROOM * arriving_hz, 1.0)]
        self.rate_hz = max(lower, default=self.rate_hz)
        return bool(lower)
