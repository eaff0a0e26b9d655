"""A robot's paths are functions from an array of times to its places on the ground, which `ground` then tilts.

Every path has a continuous acceleration, so that an IMU can measure it. The functions that take a path return a changed
one, and may be nested. If several spans are added so, the earliest must be the innermost.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import jn_zeros, jv

from mhe_node.numerics import Floats
from mhe_node.simulation.robot.sampling import Span

Points = NDArray[np.complex128]
"""Points are vectors in the plane of the ground, as x + iy. On level ground, x is east and y is north."""


class Places(NamedTuple):
    """Places hold the position of `base_link` at each time, and its yaw counter-clockwise from x."""

    position_m: Points
    yaw_rad: Floats
    lift_m: Floats | float = 0.0
    """The height above the ground. The wheels turn only where it is zero."""
    lean: Points | complex = 0j
    """The tangent of the angle by which the robot's z axis leans away from the ground's normal, as a vector."""


Path = Callable[[Floats], Places]

SPEED_MPS, CREEP_MPS = 0.3, 0.04
STARTS_S = 8.0
"""The robot stands for about this long before it sets off."""

_FIRST_YAW_RAD = 0.5
_RAMP_S = 1.0  # the time that it takes to start or to stop
_LAP_M, _SOFT_START_S = 120.0, 0.4
# If the yaw is a sine of the distance driven, the track closes as a figure of eight when the amplitude is the first
# zero of the Bessel function J0. The position is then a Fourier series, by the Jacobi-Anger expansion.
_YAW_AMPLITUDE_RAD = float(jn_zeros(0, 1)[0])
_ORDERS = np.array([n for n in range(-14, 15) if n])
_TERMS_M = _LAP_M / math.tau * jv(_ORDERS, _YAW_AMPLITUDE_RAD) / (1j * _ORDERS)


def figure_of_eight(speed_mps: float = SPEED_MPS) -> Path:
    """Return a figure of eight that is 120 m long. At a negative speed the robot reverses."""

    def path(t: Floats) -> Places:
        distance_m = speed_mps * _SOFT_START_S * np.logaddexp(0, (t - STARTS_S) / _SOFT_START_S)
        phase = math.tau * distance_m / _LAP_M
        position_m = ((np.exp(1j * np.outer(phase, _ORDERS)) - 1) * _TERMS_M).sum(axis=1)
        return Places(position_m * np.exp(1j * _FIRST_YAW_RAD), _FIRST_YAW_RAD + _YAW_AMPLITUDE_RAD * np.sin(phase))

    return path


def mowing(speed_mps: float = 0.5, lane_m: float = 8.0, spacing_m: float = 0.5, turn_radps: float = 0.6) -> Path:
    """Return parallel lanes. Between two of them the robot stops, turns on the spot, moves over and turns again."""
    left_rad, pause_s = math.pi / 2, 0.5
    moves = [(lane_m, 0.0), (0.0, left_rad), (spacing_m, 0.0), (0.0, left_rad)]
    moves += [(forward_m, -turn_rad) for forward_m, turn_rad in moves]
    forward_m, turn_rad = np.array(moves).T
    steps_m = forward_m * np.exp(1j * (_FIRST_YAW_RAD + np.cumsum(turn_rad)))
    durations_s = np.maximum(forward_m / speed_mps + np.abs(turn_rad) / turn_radps, _RAMP_S) + _RAMP_S
    ends_s = np.cumsum(durations_s + pause_s)

    def path(t: Floats) -> Places:
        cycles, within_s = np.divmod(np.maximum(t - STARTS_S, 0.0)[:, np.newaxis], ends_s[-1])
        done = cycles + _progress(within_s, ends_s - pause_s - durations_s, ends_s - pause_s)
        return Places((done * steps_m).sum(axis=1), _FIRST_YAW_RAD + (done * turn_rad).sum(axis=1))

    return path


def holonomic(speed_mps: float = 1.0) -> Path:
    """Return a weave on which the robot faces one way and moves another, as on mecanum wheels or on legs.

    At the default speed along each axis, it accelerates at up to 0.8 m/s², and at twice that as it sets off.
    """

    def path(t: Floats) -> Places:
        moving_s = _ramp(t - STARTS_S)
        position_m = speed_mps * (2.5 * np.sin(moving_s / 2.5) + 1.5j * (1 - np.cos(moving_s / 1.5)))
        return Places(position_m, 2.0 + 1.5 * np.sin(moving_s / 7))

    return path


def flying(path: Path, height_m: float = 5.0) -> Path:
    """Return `path` as a multicopter flies it: it climbs as it sets off, and leans into its acceleration."""
    step_s, climb_s, gravity_mps2 = 0.25, 10.0, 9.8

    def flown(t: Floats) -> Places:
        before, now, after = (path(t + offset_s) for offset_s in (-step_s, 0.0, step_s))
        acceleration_mps2 = (before.position_m - 2 * now.position_m + after.position_m) / step_s**2
        lift_m = height_m * _progress(t, STARTS_S - _RAMP_S, STARTS_S + climb_s)
        return now._replace(lift_m=lift_m, lean=acceleration_mps2 / gravity_mps2)

    return flown


def under_way(path: Path, skipped_s: float = 12.0) -> Path:
    """Return `path` without its first seconds, so that the robot is already moving at the start."""
    return lambda t: path(t + skipped_s)


def standing(path: Path, span_s: Span) -> Path:
    """Return `path` with a halt. The robot brakes in the second before the span, and then drives on where it was."""
    start_s, end_s = span_s
    return lambda t: path(t - _ramp(t - start_s + _RAMP_S) + _ramp(t - end_s))


def creeping(path: Path, span_s: Span, speed_mps: float = CREEP_MPS, radius_m: float = 3.0) -> Path:
    """Return `path` with a span in which the robot creeps along a curve to the left."""
    start_s, end_s = span_s

    def curve(t: Floats) -> Places:
        turn_rad = speed_mps / radius_m * (_ramp(t - start_s) - _ramp(t - end_s + _RAMP_S))
        return Places(1j * radius_m * (1 - np.exp(1j * turn_rad)), turn_rad)

    return _with_detour(path, span_s, curve)


def carried(path: Path, span_s: Span, turn_deg: float = 120.0, to_m: tuple[float, float] = (1.0, 3.0)) -> Path:
    """Return `path` with a span of at least 4 s in which the robot is lifted, turned to the left, carried and put down.

    `to_m` is where it is put down, forward and left of where it was lifted.
    """
    (start_s, end_s), height_m, lifting_s = span_s, 0.5, 2 * _RAMP_S

    def carry(t: Floats) -> Places:
        done = _progress(t, start_s + _RAMP_S, end_s - _RAMP_S)
        lifted = _progress(t, start_s, start_s + lifting_s) - _progress(t, end_s - lifting_s, end_s)
        return Places(done.astype(complex) * complex(*to_m), done * math.radians(turn_deg), height_m * lifted)

    return _with_detour(path, span_s, carry)


def _with_detour(path: Path, span_s: Span, detour: Path) -> Path:
    """Return `path` with a halt in which `detour` moves the robot, in its own frame. The rest of the path moves too."""
    halting = standing(path, span_s)
    halt = halting(np.array(span_s[:1]))

    def joined(t: Floats) -> Places:
        own, moved = halting(t), detour(t)
        turn = np.exp(1j * moved.yaw_rad)
        pivot_m = halt.position_m + moved.position_m * np.exp(1j * halt.yaw_rad)
        position_m = pivot_m + (own.position_m - halt.position_m) * turn
        return Places(position_m, own.yaw_rad + moved.yaw_rad, own.lift_m + moved.lift_m, own.lean * turn)

    return joined


def _ramp(t: Floats) -> Floats:
    """Return the distance covered at a speed that rises smoothly from 0 to 1, beginning at the time 0."""
    rising = np.clip(t / _RAMP_S, 0.0, 1.0)
    return _RAMP_S * (rising**3 - rising**4 / 2) + np.maximum(t - _RAMP_S, 0.0)


def _progress(t: Floats, start_s: Floats | float, end_s: Floats | float) -> Floats:
    """Return the share, from 0 to 1, that is done of a move that begins and ends at rest."""
    since_s, braking_s = np.clip(t, start_s, end_s) - start_s, np.subtract(end_s, start_s) - _RAMP_S
    return np.where(t < end_s, (_ramp(since_s) - _ramp(since_s - braking_s)) / braking_s, 1.0)
