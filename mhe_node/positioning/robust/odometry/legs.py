"""Samples of speed and yaw rate, integrated from one stage to the next."""

import cmath
import math
import struct

import numpy as np

from mhe_node.gnss.samples import GyroSample, HeadingSample, ImuSample, Sample, WheelSample
from mhe_node.gnss.time import WEEK_S, GpsTime
from mhe_node.numerics import Floats, Struct, kernel

_TIME, _RATE, _RATE_SIGMA, _SPEED, _SIDE, _SPEED_SIGMA = range(6)  # a gyro's series has the first three
_MAX_SPEED_MPS, _MAX_RATE_RADPS = 200.0, 20.0
MAX_SILENCE_S = 1.6
"""A sensor that has no sample for longer tells nothing of that time."""
_KEPT_S = 70.0  # two of the longest legs
_FIRST_ROOM, _MAX_SAMPLES = 1000, 100_000
_STEP_S = 0.05
_END_S = 0.3  # the value at a leg's end is from a line through the samples of this long
_STILL_MPS, _STILL_RADPS, _MAX_BIAS_RADPS = 0.01, 0.01, 0.03


class Leg(Struct):
    """What the sensors report between two stages, with no scale or bias taken off."""

    start_s: float
    end_s: float
    first_row: int
    has_speed: int
    has_turn: int
    from_gyro: int
    """Whether the turn is a gyro's, and not the wheels' own."""
    still: int
    trusts_speed: int
    trusts_turn: int

    ahead_m: float
    left_m: float
    """The displacement of `base_link`, in its frame at the start."""
    distance_m: float
    turn_rad: float
    speed_mps: float
    side_mps: float
    rate_radps: float
    """These three are at the end, and the next two are by how much they have changed since the start."""
    speeding_mps: float
    turning_radps: float
    speed_psd: float
    rate_psd: float
    """As the samples state their noise; zero if they do not."""


class Odometer:
    """The recent samples. They may come a little out of order, and those that make no sense are dropped."""

    def __init__(self) -> None:
        self._week = 0
        self._wheels, self._gyro = _Series(6), _Series(3)

    def seconds(self, time: GpsTime) -> float:
        """Since the week began in which it was first asked."""
        self._week = self._week or time.week
        return (time.week - self._week) * WEEK_S + time.tow_s

    def add(self, sample: Sample) -> None:
        if isinstance(sample, HeadingSample):
            return
        if isinstance(sample, ImuSample):
            sample = GyroSample(sample.time, sample.rate_radps[2], sample.rate_sigma_radps)
        time_s, rate = self.seconds(sample.time), sample.yaw_rate_radps
        if not isinstance(sample, WheelSample):
            if abs(rate) < _MAX_RATE_RADPS:
                self._gyro.add(time_s, rate, sample.sigma_radps)
        elif abs(sample.speed_mps) < _MAX_SPEED_MPS:
            rate = rate if abs(rate) < _MAX_RATE_RADPS else math.nan
            side = sample.side_mps if abs(sample.side_mps) < _MAX_SPEED_MPS else 0.0
            self._wheels.add(time_s, rate, sample.yaw_rate_sigma_radps, sample.speed_mps, side, sample.speed_sigma_mps)

    def since(self, time_s: float) -> tuple[Floats, Floats]:
        """The wheels' and the gyro's samples that have come by now, for legs from this time on."""
        return self._wheels.since(time_s), self._gyro.since(time_s)


class _Series:
    def __init__(self, width: int) -> None:
        self._rows: Floats = np.empty((_FIRST_ROOM, width))
        self._bytes = self._rows.data
        self._layout, self._first, self._end = struct.Struct(f"{width}d"), 0, 0

    def add(self, *row: float) -> None:
        if self._end == len(self._rows):
            kept = self._rows[self._first :]
            if len(kept) > _MAX_SAMPLES // 10:  # while there is no fix, nothing asks for them
                kept = self.since(row[_TIME] - _KEPT_S)[:_MAX_SAMPLES]
            self._rows = np.concatenate([kept, np.empty((len(kept) + _FIRST_ROOM, len(row)))])
            self._bytes, self._first, self._end = self._rows.data, 0, len(kept)
        self._layout.pack_into(self._bytes, self._end * self._layout.size, *row)
        self._end += 1

    def since(self, time_s: float) -> Floats:
        """The samples that bear on this time and later, in order. The others are forgotten."""
        if self._end:
            self._first += _order(self._rows[self._first : self._end], time_s - 2 * MAX_SILENCE_S)
        return self._rows[self._first : self._end]


@kernel
def _order(series: Floats, time_s: float) -> int:
    """Sort samples that are nearly in order. Returns how many are of this time or earlier."""
    for i in range(1, len(series)):
        while i and series[i - 1, _TIME] > series[i, _TIME]:
            for column in range(series.shape[1]):
                series[i - 1, column], series[i, column] = series[i, column], series[i - 1, column]
            i -= 1
    return _first_after(series, time_s)


@kernel
def integrate(leg: Leg, wheels: Floats, gyro: Floats) -> None:
    """Fill in a leg between its two times."""
    start_s, end_s = leg.start_s, leg.end_s
    leg.has_speed, leg.from_gyro = _covers(wheels, _SPEED, start_s, end_s), _covers(gyro, _RATE, start_s, end_s)
    wheels_turn = _covers(wheels, _RATE, start_s, end_s)
    leg.has_turn, turns = leg.from_gyro or wheels_turn, gyro if leg.from_gyro else wheels
    steps = int((end_s - start_s) / _STEP_S) + 1
    step_s, moved, turn_rad, distance_m = (end_s - start_s) / steps, 0j, 0.0, 0.0
    for k in range(steps):
        from_s, to_s = start_s + k * step_s, start_s + (k + 1) * step_s
        by_rad = _area(turns, _RATE, from_s, to_s) if leg.has_turn else 0.0
        if leg.has_speed:
            by_m = complex(_area(wheels, _SPEED, from_s, to_s), _area(wheels, _SIDE, from_s, to_s))
            moved, distance_m = moved + by_m * cmath.rect(1.0, turn_rad + by_rad / 2), distance_m + by_m.real
        turn_rad += by_rad
    leg.ahead_m, leg.left_m, leg.distance_m, leg.turn_rad = moved.real, moved.imag, distance_m, turn_rad
    leg.speed_mps = leg.side_mps = leg.speeding_mps = leg.speed_psd = 0.0
    leg.rate_radps = leg.turning_radps = leg.rate_psd = 0.0
    if leg.has_speed:
        leg.speed_mps, leg.side_mps = _value(wheels, _SPEED, end_s), _value(wheels, _SIDE, end_s)
        leg.speeding_mps = leg.speed_mps - _value(wheels, _SPEED, start_s)
        leg.speed_psd = _stated_psd(wheels, _SPEED_SIGMA)
    if leg.has_turn:
        leg.rate_radps, leg.rate_psd = _value(turns, _RATE, end_s), _stated_psd(turns, _RATE_SIGMA)
        leg.turning_radps = leg.rate_radps - _value(turns, _RATE, start_s)
    # Wheels that tell no yaw rate may stand while the vehicle turns on the spot, and then only its size shows that.
    t = end_s - start_s
    calm = abs(_area(wheels, _RATE, start_s, end_s)) < _STILL_RADPS * t if wheels_turn else True
    calm = calm and abs(turn_rad) < _MAX_BIAS_RADPS * t * (3 if wheels_turn else 1)
    leg.still = leg.has_speed and calm and max(abs(moved) / t, abs(leg.speed_mps) / 2) < _STILL_MPS


@kernel
def _first_after(series: Floats, time_s: float) -> int:
    low, high = 0, len(series)
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if series[middle, _TIME] > time_s else (middle + 1, high)
    return low


@kernel
def _covers(series: Floats, column: int, start_s: float, end_s: float) -> bool:
    first = _first_after(series, start_s) - 1
    if first < 0:
        return False
    last_s = series[first, _TIME]
    for i in range(first, len(series)):
        if math.isnan(series[i, column]) or min(series[i, _TIME], end_s) - last_s > MAX_SILENCE_S:
            return False
        last_s = series[i, _TIME]
        if last_s > end_s:
            break
    return end_s - last_s <= MAX_SILENCE_S


@kernel
def _area(series: Floats, column: int, from_s: float, to_s: float) -> float:
    """Under the lines between samples. The last sample holds."""
    area, i = 0.0, _first_after(series, from_s)
    while from_s < to_s:
        if i == len(series):
            return area + series[i - 1, column] * (to_s - from_s)
        old, new = series[i - 1], series[i]
        until_s = min(to_s, new[_TIME])
        if until_s > from_s:
            share = ((from_s + until_s) / 2 - old[_TIME]) / (new[_TIME] - old[_TIME])
            area += (old[column] + share * (new[column] - old[column])) * (until_s - from_s)
        from_s, i = until_s, i + 1
    return area


@kernel
def _value(series: Floats, column: int, time_s: float) -> float:
    """At an instant, with less noise than one sample has, and no delay."""
    first_s = max(time_s - 2 * _END_S, series[0, _TIME])
    middle_s = (first_s + time_s) / 2
    if time_s - first_s < _END_S:
        return series[max(_first_after(series, time_s) - 1, 0), column]
    early, late = _area(series, column, first_s, middle_s), _area(series, column, middle_s, time_s)
    value = (3 * late - early) / (time_s - first_s)
    return value if math.isfinite(value) else series[_first_after(series, time_s) - 1, column]


@kernel
def _stated_psd(series: Floats, column: int) -> float:
    """Drivers fill in zeros, or 1e6, where they know nothing."""
    middle = len(series) // 2
    sigma, interval_s = series[middle, column], (series[middle, _TIME] - series[0, _TIME]) / max(middle, 1)
    return sigma**2 * interval_s if 0 < sigma < 0.5 else 0.0
