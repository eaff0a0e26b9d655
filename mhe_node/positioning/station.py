"""A base station's epochs become corrections: by how much each of its signals is longer than the model has it.

Taking them off the rover's signals leaves differences, which the estimator takes as it does any signal.
The base's clock is taken out so that corrections go on smoothly, and an old one may stand beside a new one.
"""

import math
from collections import deque

import numpy as np

from mhe_node.estimation.tridiagonal import solve_chain
from mhe_node.gnss.atmosphere import FALLBACK_IONOSPHERE, dispersion
from mhe_node.gnss.base import HALF_CYCLE_OPEN, BaseEpoch, Position
from mhe_node.gnss.corrections import localise, with_satellites
from mhe_node.gnss.epoch import RawEpoch, Signal
from mhe_node.gnss.navigation import Navigation
from mhe_node.gnss.signals import MAX_PRN, Band, System
from mhe_node.gnss.time import GpsTime
from mhe_node.numerics import Floats, Struct, Structs, Table, kernel, median
from mhe_node.positioning.solution import BaseState

FRESH_S = 35.0
"""Corrections that are older have stopped."""
_EXPIRY_S, _STAGGER_S = 600.0, 4.0  # satellites go back to standalone one by one, while the others hold the track
_AHEAD_S = 0.05  # by which a base's tag may be later than the rover's
_QUEUE = 64
_ENOUGH = 8  # with so many satellites corrected, the others only bring in another datum
_MIN_SIN_ELEVATION = 0.05
_MAX_BASELINE_M = 200e3
_CLOCKS_AGREE_M = 5.0
_MOVING_M, _MOVING_MPS = 0.05, 0.01  # carriers that change unalike by more than this show that the antenna moved
_MISPLACED_M = 15.0
_SETTLED_S = 30.0  # a new position of an antenna that has not moved is taken once it has been stated for so long
_SLIPS = 1 << 40  # where `phase_mode` counts the base's slips
_SHAPE = (len(System), MAX_PRN + 1, len(Band))


class Correction(Struct):
    time_s: float = -math.inf
    issue: int
    range_m: float
    phase_m: float
    lead_m: float
    """Its phase less its range, as measured."""
    cn0_dbhz: float
    mode: int
    slips: int


class Station:
    def __init__(self, position_ecef: Position | None) -> None:
        """A position that is given wins over the one that the base states."""
        self.id = 0
        self.doubts: list[str] = []
        self._given, self._position, self._stated = position_ecef, position_ecef, position_ecef
        self._queue: deque[BaseEpoch] = deque(maxlen=_QUEUE)
        self._corrections = Correction.table(*_SHAPE)
        self._origin = self._time = self._stated_at = GpsTime(0, 0.0)
        self._datum, self._misplaced_m = 1, np.zeros(3)
        self._has_moved = False

    def add(self, epoch: BaseEpoch) -> None:
        self._queue.append(epoch)

    def correct(self, signals: Table, time: GpsTime, near_ecef: Floats, navigation: Navigation) -> Table:
        """The rover's localised signals, as differences where the base has them too."""
        due = [epoch for epoch in self._queue if time - epoch.time >= -_AHEAD_S]
        if due:
            self._queue = deque((epoch for epoch in self._queue if time - epoch.time < -_AHEAD_S), _QUEUE)
            self._learn(max(due, key=lambda epoch: epoch.time), time, navigation)
        if self._position is None:
            return signals
        baseline_m = math.dist(self._position, near_ecef)
        if baseline_m > _MAX_BASELINE_M:
            self.doubts = ["the base is over 200 km away, and is not used; check its position, or choose a nearer one"]
            return signals
        satellites = _subtract(signals, self._corrections, time - self._origin, self._datum, baseline_m, near_ecef)
        return signals[signals["base"] != 0] if satellites >= _ENOUGH else signals

    def state(self, signals: Table, fixed_share: float) -> BaseState | None:
        """As corrected signals show it."""
        if not len(differences := signals[signals["base"] != 0]):
            return None
        age_s, baseline_m = float(differences["base_age_s"].min()), float(differences["baseline_m"][0])
        return BaseState(age_s, baseline_m, str(self.id), fixed_share)

    def _learn(self, epoch: BaseEpoch, now: GpsTime, navigation: Navigation) -> None:
        interval_s, self.doubts = epoch.time - self._time, []
        if not 0 < interval_s < _EXPIRY_S or epoch.station != self.id:
            if epoch.station != self.id and interval_s < _EXPIRY_S:
                self.doubts.append("the base has changed to another station")
            self._begin(epoch)
        stated, self._time = self._given or epoch.position_ecef or self._stated, epoch.time
        if stated != self._stated:
            self._stated, self._stated_at = stated, epoch.time
        self._position = self._position or stated
        if self._position is None or stated is None:
            if epoch.time - self._origin > _SETTLED_S:  # it does so only every few seconds
                self.doubts.append("the base has not stated its position; have it send 1005, or set `base.position`")
            return
        signals = with_satellites(RawEpoch(epoch.time, epoch.signals), navigation, now)
        moved = not self._update(signals, self._position, epoch.time, navigation)
        if math.dist(stated, self._position) > 1e-3:
            if moved or epoch.time - self._stated_at > _SETTLED_S or math.dist(stated, self._position) > 100:
                self._begin(epoch)
                self._update(signals, stated, epoch.time, navigation)
                self.doubts.append("the base has a new position")
                return
            self.doubts.append("the base's stated position changes, though it stands; the first is kept")
        self._has_moved |= moved
        if self._has_moved:
            self.doubts.append("the base's antenna has moved, and its stated position has not")
        if math.hypot(*self._misplaced_m) > _MISPLACED_M:
            self.doubts.append("the base's position is over 15 m from what its own ranges say; so is every position")

    def _begin(self, epoch: BaseEpoch) -> None:
        """With another base, or the same in another place."""
        self.id, self._origin, self._datum = epoch.station, epoch.time, self._datum + 1
        self._position = self._stated = self._given or epoch.position_ecef
        self._corrections["time_s"][:], self._misplaced_m, self._has_moved = -math.inf, np.zeros(3), False

    def _update(self, signals: Table, position: Position, time: GpsTime, navigation: Navigation) -> bool:
        position_ecef = np.array(position)
        seen = localise(signals, position_ecef, time, navigation.ionosphere or FALLBACK_IONOSPHERE)
        seen = seen[np.isfinite(seen["range_m"]) & (seen["sin_elevation"] > _MIN_SIN_ELEVATION)]
        return _update(seen, self._corrections, time - self._origin, position_ecef, self._misplaced_m)


@kernel
def _update(
    signals: Structs[Signal], corrections: Structs[Correction], time_s: float, position: Floats, misplaced_m: Floats
) -> bool:
    """Renew the corrections. Returns False, and lets go of all carriers, if they show that the antenna has moved."""
    range_steps_m, phase_steps_m, count = np.empty(len(signals)), np.empty(len(signals)), 0
    longest_s, away = 0.0, np.empty((len(signals), 3))
    for i in range(len(signals)):
        distance_m = _look(signals[i], position, away[i])
        signals[i].range_m -= distance_m
        signals[i].phase_m -= distance_m
    _locate(signals, away, misplaced_m)
    for i in range(len(signals)):
        signal, old = signals[i], corrections[signals[i].system, signals[i].prn, signals[i].band]
        _restore_ionosphere(signal)
        known = _follow_issue(old, signal, away[i])
        range_steps_m[i] = signal.range_m - old.range_m if known else signal.range_m
        holds = known and old.mode == signal.phase_mode and signal.lock_s >= time_s - old.time_s - 1e-3
        if holds and math.isfinite(signal.phase_m + old.phase_m):
            phase_steps_m[count], longest_s = signal.phase_m - old.phase_m, max(longest_s, time_s - old.time_s)
            count += 1
        else:
            old.slips += 1
    range_clock_m, phase_clock_m = median(range_steps_m), median(phase_steps_m[:count])
    if not count or abs(range_clock_m - phase_clock_m) < _CLOCKS_AGREE_M:
        range_clock_m = phase_clock_m = phase_clock_m if count else range_clock_m
    for k in range(count):
        phase_steps_m[k] = abs(phase_steps_m[k] - phase_clock_m)
    stands = count < 5 or median(phase_steps_m[:count]) < _MOVING_M + _MOVING_MPS * longest_s
    for signal in signals:
        new = corrections[signal.system, signal.prn, signal.band]
        new.time_s, new.issue, new.cn0_dbhz, new.mode = time_s, signal.issue, signal.cn0_dbhz, signal.phase_mode
        new.range_m, new.phase_m = signal.range_m - range_clock_m, signal.phase_m - phase_clock_m
        new.lead_m, new.slips = signal.phase_m - signal.range_m, new.slips + (not stands)
    return stands


@kernel
def _subtract(
    signals: Structs[Signal],
    corrections: Structs[Correction],
    time_s: float,
    datum: int,
    baseline_m: float,
    position: Floats,
) -> int:
    """Returns how many satellites have a fresh correction."""
    away, satellites, last = np.empty(3), 0, -1
    for signal in signals:
        correction = corrections[signal.system, signal.prn, signal.band]
        age_s = max(time_s - correction.time_s, 0.0)
        _look(signal, position, away)
        if age_s > _EXPIRY_S + _STAGGER_S * signal.prn or not _follow_issue(correction, signal, away):
            continue
        _restore_ionosphere(signal)
        signal.lead_m = signal.phase_m - signal.range_m - correction.lead_m
        signal.range_m -= correction.range_m
        signal.phase_m -= correction.phase_m
        signal.phase_mode = (signal.phase_mode | correction.mode & HALF_CYCLE_OPEN) + _SLIPS * correction.slips
        signal.base, signal.base_age_s, signal.base_cn0_dbhz = datum, age_s, correction.cn0_dbhz
        signal.baseline_m = baseline_m
        if age_s < FRESH_S and last != signal.system * (MAX_PRN + 1) + signal.prn:
            satellites, last = satellites + 1, signal.system * (MAX_PRN + 1) + signal.prn
    return satellites


@kernel
def _look(signal: Signal, position: Floats, away: Floats) -> float:
    """Fill in the unit vector from the satellite. Returns the distance."""
    for a in range(3):
        away[a] = position[a] - signal.satellite_ecef[a]
    distance_m = math.sqrt(away[0] ** 2 + away[1] ** 2 + away[2] ** 2)
    for a in range(3):
        away[a] /= distance_m
    return distance_m


@kernel
def _restore_ionosphere(signal: Signal) -> None:
    """The base measures it, so that new broadcast terms change no difference."""
    signal.range_m += signal.ionosphere_m * dispersion(signal)
    signal.phase_m -= signal.ionosphere_m * dispersion(signal)


@kernel
def _follow_issue(correction: Correction, signal: Signal, away: Floats) -> bool:
    """Bring a correction over to the signal's ephemeris. Returns whether it is of use."""
    if signal.issue == correction.issue + 1:
        step_m = signal.issue_step_m[3]
        for a in range(3):
            step_m += away[a] * signal.issue_step_m[a]
        correction.issue, correction.range_m = signal.issue, correction.range_m + step_m
        correction.phase_m += step_m
    return signal.issue == correction.issue and math.isfinite(correction.time_s + correction.range_m)


@kernel
def _locate(signals: Structs[Signal], away: Floats, offset_m: Floats) -> None:
    """Move `offset_m` a little towards where the base's own ranges put it, from its stated position."""
    information, step = np.zeros((1, 3, 3)), np.zeros((1, 3))
    means, counts = np.zeros((_SHAPE[0] * _SHAPE[2], 4)), np.zeros(_SHAPE[0] * _SHAPE[2])
    for i in range(len(signals)):  # each system and band has a clock of its own
        clock = signals[i].system * _SHAPE[2] + signals[i].band
        counts[clock] += 1
        for a in range(4):
            means[clock, a] += ((away[i, a] if a < 3 else signals[i].range_m) - means[clock, a]) / counts[clock]
    for a in range(3):
        information[0, a, a] = 0.01
    for i in range(len(signals)):
        mean, weight = means[signals[i].system * _SHAPE[2] + signals[i].band], signals[i].sin_elevation ** 2
        for a in range(3):
            step[0, a] += weight * (away[i, a] - mean[a]) * (signals[i].range_m - mean[3])
            for b in range(3):
                information[0, a, b] += weight * (away[i, a] - mean[a]) * (away[i, b] - mean[b])
    solve_chain(information, information, step)
    for a in range(3):
        offset_m[a] += 0.1 * (step[0, a] - offset_m[a])
