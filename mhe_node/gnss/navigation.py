"""The navigation data at hand, and the choice of one ephemeris per satellite."""

import math
from collections import defaultdict

import numpy as np

from mhe_node.gnss.ephemeris import Ephemeris, GlonassEphemeris, Klobuchar, LeapSeconds, NavigationRecord
from mhe_node.gnss.epoch import Signal
from mhe_node.gnss.orbits import Orbit, renewed
from mhe_node.gnss.signals import MAX_PRN, System
from mhe_node.gnss.time import DAY_S, WEEK_S, GpsTime
from mhe_node.numerics import Integers, Structs, Table, kernel

# How long before and after its toe an ephemeris serves. Galileo's are fitted forwards only.
_VALID_S = {
    System.GPS: (7260, 7260),
    System.QZSS: (7260, 7260),
    System.GALILEO: (1800, 10_800),
    System.BEIDOU: (7260, 7260),
    System.GLONASS: (1860, 1860),
}
_REVIEW_S = 60  # each choice is made again this often
_FORGET_S = 4 * 3600


class Navigation:
    def __init__(self) -> None:
        self.leap_s: int | None = None
        self._known: dict[tuple[int, int], dict[tuple[GpsTime, bool], Ephemeris]] = defaultdict(dict)
        self._chosen: dict[tuple[int, int], Ephemeris | None] = {}
        self._orbits = Orbit.table(len(System), MAX_PRN + 1)
        self._reviewed = np.full((len(System), MAX_PRN + 1), -1)
        self._now: GpsTime | None = None
        self._terms: list[Klobuchar] = []
        self._chosen_terms: tuple[int, Klobuchar | None] | None = None

    @property
    def ionosphere(self) -> Klobuchar | None:
        """The terms that suit the time last given to `orbits`."""
        review = _review(self._now) if self._now else -1
        if self._chosen_terms is None or self._chosen_terms[0] != review:
            self._chosen_terms = review, min(reversed(self._terms), key=self._rank_terms, default=None)
        return self._chosen_terms[1]

    def add(self, record: NavigationRecord) -> None:
        if isinstance(record, LeapSeconds):
            self.leap_s = record.seconds
        elif isinstance(record, Klobuchar):
            if self._now is not None:  # among the epochs, what a system sends now replaces what it sent
                self._terms = [one for one in self._terms if one.system is not record.system]
            self._terms.append(record)
            self._chosen_terms = None
        elif _is_plausible(record):
            known = self._known[record.system, record.prn]
            known[record.toe, getattr(record, "fnav", False)] = record
            self._reviewed[record.system, record.prn] = -1
            if self._now is not None:
                oldest = min(self._now, record.toe) - _FORGET_S
                for key in [key for key in known if key[0] < oldest]:
                    del known[key]

    def orbits(self, time: GpsTime, signals: Table) -> Structs[Orbit]:
        """Orbits by system and PRN, up to date at `time` for the satellites of `signals`."""
        self._now = time
        review = _review(time)
        if not _are_reviewed(signals, self._reviewed, review):
            due = self._reviewed[signals["system"], signals["prn"]] != review
            for satellite in set(zip(signals["system"][due].tolist(), signals["prn"][due].tolist(), strict=True)):
                self._reviewed[satellite] = review
                chosen = self._choose(satellite, time)
                if chosen != self._chosen.get(satellite):
                    self._chosen[satellite] = chosen
                    self._orbits[satellite] = renewed(self._orbits[satellite], chosen, time)
        return self._orbits

    def count_usable(self) -> int:
        """Satellites that have a healthy ephemeris for the latest epoch."""
        now = self._now
        return sum(self._choose(satellite, now) is not None for satellite in self._known) if now else 0

    def _choose(self, satellite: tuple[int, int], time: GpsTime) -> Ephemeris | None:
        valid = [one for one in self._known.get(satellite, {}).values() if serves(one, time)]
        if not valid:
            return None
        nearest = min(valid, key=lambda one: (abs(time - one.toe), getattr(one, "fnav", False)))
        # A warning in a newer ephemeris counts even while the older one is nearer.
        return nearest if all(one.healthy for one in valid if one.toe >= nearest.toe) else None

    def _rank_terms(self, terms: Klobuchar) -> tuple[float, ...]:
        """Lowest is best. Terms without a date count as yesterday's, and the last of them wins."""
        if self._now is None or terms.time is None:
            return 0, terms.system, 1
        days = abs(_day(terms.time) - _day(self._now))
        # GPS's terms are global; those of BeiDou and QZSS are fitted to their regions.
        return days // 7, terms.system, days, abs(terms.time - self._now), *terms.alpha, *terms.beta


@kernel
def _are_reviewed(signals: Structs[Signal], reviewed: Integers, review: int) -> bool:
    every = True
    for signal in signals:
        every &= reviewed[signal.system, signal.prn] == review
    return every


def _review(time: GpsTime) -> int:
    return int(time.week * WEEK_S + time.tow_s) // _REVIEW_S


def _day(time: GpsTime) -> int:
    return int(time.week * WEEK_S + time.tow_s) // DAY_S


def serves(ephemeris: Ephemeris, time: GpsTime) -> bool:
    """The age check."""
    before_s, after_s = _VALID_S[ephemeris.system]
    return -before_s <= time - ephemeris.toe <= after_s


def _is_plausible(ephemeris: Ephemeris) -> bool:
    """Satellites under test broadcast filler, and damaged data now and then passes a checksum."""
    if not 1 <= ephemeris.prn <= MAX_PRN:
        return False
    if isinstance(ephemeris, GlonassEphemeris):
        return 25e6 < math.hypot(*ephemeris.position_ecef) < 26e6 and -7 <= ephemeris.channel <= 13
    return 4500 < ephemeris.sqrt_a < 7000 and 0 <= ephemeris.e < 0.3
