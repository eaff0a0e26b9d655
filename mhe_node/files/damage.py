"""What a reader had to skip, told once at the end."""

import logging
import math
from array import array
from bisect import bisect_left
from collections import Counter

from mhe_node.errors import InputError
from mhe_node.gnss.time import WEEK_S, GpsTime

_log = logging.getLogger(__name__)
_SAME_INSTANT_S = 2e-3


class DamageError(Exception):
    """A field, record or epoch cannot be read. The message says why, in the user's words."""

    def __init__(self, cause: str, line_number: int = 0) -> None:
        super().__init__(cause)
        self.line_number = line_number
        """Where, if that is not the first line of what was being read."""


class Damage:
    """A reader counts its `used` lines, notes what it skips, and ends with `report`."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.used = 0
        self.cut_off = False
        self.lost = self._frames = 0
        self._counts: Counter[str] = Counter()
        self._lines: set[int] = set()
        self._first = math.inf, ""
        self._times_s = array("d")

    def note(self, what: str, cause: object, line_number: int, lost: int = 0) -> None:
        """A damaged `what`, which cost `lost` lines. A line is counted once, however many flaws it has."""
        self.note_at(what, f"line {line_number}: {cause}", line_number, lost, int(line_number not in self._lines))
        self._lines.add(line_number)

    def note_at(self, what: str, place: str, order: int, lost: int = 0, count: int = 1) -> None:
        """As `note`, for a file that has no lines."""
        self.lost += lost
        self._counts[f"damaged {what}"] += count
        if count and place and order < self._first[0]:
            self._first = order, place

    def count_frames(self, total: int, first_byte: int | None) -> None:
        """All the damaged frames so far."""
        place = "" if first_byte is None else f"byte {first_byte}"
        self.note_at("frame", place, first_byte or 0, count=total - self._frames)
        self._frames = total

    def repeats(self, time: GpsTime, line_number: int | None = None) -> bool:
        """Whether an epoch of this time came before, as where joined files overlap. If so it is noted."""
        time_s = time.week * WEEK_S + time.tow_s
        at = bisect_left(self._times_s, time_s - _SAME_INSTANT_S)
        if at == len(self._times_s) or self._times_s[at] > time_s + _SAME_INSTANT_S:
            self._times_s.insert(at, time_s)
            return False
        self._counts["repeated epoch"] += 1
        if line_number:
            self._first = min(self._first, (line_number, f"line {line_number}: the epoch came before"))
        return True

    def report(self) -> None:
        """One warning. Raises InputError if more was lost than used."""
        place = self._first[1]
        if self.lost > self.used:
            raise InputError(f"{self.name} is mostly damaged, first at {place}; mend it, or get the original again")
        told = []
        if counts := [f"{count} {what}{'s' * (count > 1)}" for what, count in self._counts.items() if count]:
            told.append(f"skipped {', '.join(counts)}" + (f" (the first at {place})" if place else ""))
        if self.cut_off:
            told.append("the file is cut off; what comes before the cut is used")
        if told:
            _log.warning("%s: %s", self.name, "; ".join(told))
