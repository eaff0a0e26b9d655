"""The newest solution, carried forward through the samples since its time.

Horizontal vectors are complex numbers: east + i north, or forward + i left.
"""

import cmath
import math
from collections import deque
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from mhe_node.gnss.frames import Geodetic
from mhe_node.gnss.samples import GyroSample, WheelSample
from mhe_node.gnss.time import GpsTime
from mhe_node.messages.content import Pose, in_map
from mhe_node.numerics import Floats
from mhe_node.positioning.solution import Fix, OdometryState, Solution
from mhe_node.settings.aiding import AidingSettings

_MAX_CARRY_S = 5.0
_MAX_SAMPLES = 5000
_GYRO_HOLD_S = 0.5
_AS_REPORTED = OdometryState(1.0, 0.0, 0.0, 0.0, trusts_speed=True, trusts_yaw_rate=True)
_YAW_RATE_SIGMA_RADPS = 0.02  # where the sensor states none


class _Motion(NamedTuple):
    """As reported, up to a time."""

    until: GpsTime
    velocity: complex
    yaw_rate_radps: float


class _Anchor(NamedTuple):
    time: GpsTime
    fix: Fix
    state: OdometryState
    position_map: Floats
    map_from_enu: Floats


class Carry:
    """One thread may bring the solutions, and another the samples."""

    def __init__(self, settings: AidingSettings, stamps_are_utc: bool) -> None:
        self._settings, self._stamps_are_utc = settings, stamps_are_utc
        self._anchor: _Anchor | None = None
        self._history: deque[_Motion] = deque(maxlen=_MAX_SAMPLES)
        self._latest: _Motion | None = None
        self._gyro: GyroSample | None = None
        self._gyro_sum, self._gyro_count = 0.0, 0

    def follow(self, solution: Solution, datum: Geodetic | None) -> None:
        if not (solution.fix and datum):
            self._anchor = None
            return
        state = solution.odometry or _AS_REPORTED
        self._anchor = _Anchor(solution.time, solution.fix, state, *in_map(solution.fix, datum))

    def add_gyro(self, sample: GyroSample) -> None:
        self._gyro = sample
        self._gyro_sum += sample.yaw_rate_radps
        self._gyro_count += 1

    def advance(self, sample: WheelSample) -> Pose | None:
        """The pose at a sample's stamp. None without a recent position, and for a sample that was overtaken."""
        last = self._latest
        if last and -_MAX_CARRY_S < sample.time - last.until <= 0:
            return None
        if last and sample.time < last.until:  # a bag loops
            self._history.clear()
        gyro = self._gyro if self._gyro and abs(sample.time - self._gyro.time) < _GYRO_HOLD_S else None
        velocity = complex(sample.speed_mps, 0.0 if math.isnan(sample.side_mps) else sample.side_mps)
        now = self._latest = _Motion(sample.time, velocity, (gyro or sample).yaw_rate_radps)
        last = last or now
        mean_radps = (last.yaw_rate_radps + now.yaw_rate_radps) / 2
        if gyro and self._gyro_count > 1:
            mean_radps = self._gyro_sum / self._gyro_count
        self._gyro_sum, self._gyro_count = 0.0, 0
        self._history.append(_Motion(sample.time, (last.velocity + velocity) / 2, mean_radps))
        if (anchor := self._anchor) is None or abs(sample.time - anchor.time) > _MAX_CARRY_S:
            return None
        sigma_radps = gyro.sigma_radps if gyro else sample.yaw_rate_sigma_radps
        return self._pose(anchor, now, _YAW_RATE_SIGMA_RADPS if math.isnan(sigma_radps) else sigma_radps)

    def _pose(self, anchor: _Anchor, now: _Motion, sigma_radps: float) -> Pose:
        fix, state = anchor.fix, anchor.state
        # On the ROS clock, a lag below zero is the receiver's delay, and no fault of the sample's stamp.
        ahead_s = state.lag_s if self._stamps_are_utc else max(state.lag_s, 0.0)
        start, end = anchor.time + state.lag_s, now.until + ahead_s
        travel, turn_rad = self._integrate(start, now._replace(until=end), state)
        elapsed_s, (forward, left, up) = end - start, self._settings.antenna_offset
        tilted = complex(forward, up) * cmath.rect(1.0, state.slope_rad)
        lever, velocity = complex(tilted.real, left), state.scale * now.velocity
        shift = elapsed_s * fix.velocity_enu - [0.0, 0.0, tilted.imag]  # from the antenna then to the base now
        covariance = np.zeros((4, 4))  # east, north, up and yaw
        covariance[:3, :3] = fix.position_covariance_enu + elapsed_s**2 * fix.velocity_covariance_enu
        yaw_rad = None
        if fix.heading_deg is None or fix.var_heading_deg2 is None:
            covariance[[0, 1], [0, 1]] += abs(lever) ** 2 / 2
        else:
            facing = cmath.rect(1.0, math.radians(90 - fix.heading_deg))
            facing_now = facing * cmath.rect(1.0, turn_rad)
            if state.trusts_speed:
                swung = facing * (travel * math.cos(state.slope_rad) - lever)
                shift = np.array([0.0, 0.0, travel.real * math.sin(state.slope_rad) - tilted.imag])
            else:
                swung, velocity = -facing_now * lever, complex(*fix.velocity_enu[:2]) / facing
            shift[:2] += swung.real, swung.imag
            by_yaw = np.array([-swung.imag, swung.real, 0.0, 1.0])
            covariance += math.radians(1) ** 2 * fix.var_heading_deg2 * np.outer(by_yaw, by_yaw)
            covariance[3, 3] += (sigma_radps * elapsed_s) ** 2
            east, north = anchor.map_from_enu[:2, :2] @ [facing_now.real, facing_now.imag]
            yaw_rad = math.atan2(north, east)
        position = anchor.position_map + anchor.map_from_enu @ shift
        if self._settings.two_d_mode:
            position[2] = 0.0
        variances = float(fix.velocity_covariance_enu[0, 0] + fix.velocity_covariance_enu[1, 1]) / 2, sigma_radps**2
        return Pose(position, yaw_rad, covariance, velocity, _true_rate(now, state), *variances)

    def _integrate(self, start: GpsTime, last: _Motion, state: OdometryState) -> tuple[complex, float]:
        """The way and the turn since `start`, in the frame that the base had then."""
        since = list(takewhile(lambda motion: motion.until - start > 0, reversed(self._history)))
        travel, turn_rad = 0j, 0.0
        for motion in [*reversed(since), last]:
            span_s, start = motion.until - start, motion.until
            step_rad = span_s * _true_rate(motion, state)
            travel += motion.velocity * cmath.rect(span_s, turn_rad + step_rad / 2)
            turn_rad += step_rad
        return state.scale * travel, turn_rad


def _true_rate(motion: _Motion, state: OdometryState) -> float:
    usable = state.trusts_yaw_rate and not math.isnan(motion.yaw_rate_radps)
    return motion.yaw_rate_radps - state.gyro_bias_radps if usable else 0.0
