"""The attitude: the rotation from `base_link` to east, north and up at a stage. Its three states are a tilt and a yaw.

    R = Exp(0, 0, yaw) · Exp(tilt x, tilt y, 0)

These are the tilt-and-torsion angles. Near level they are roll, pitch and yaw. Unlike those, they are singular only
upside down. The yaw is counter-clockwise from east, and is not wrapped.
"""

import math

from mhe_node.linalg.rotations import (
    IDENTITY,
    Matrix,
    Vector,
    apply,
    apply_transposed,
    compose,
    cross,
    dot,
    exp,
    left_jacobian,
    subtract,
    times,
    vector_at,
    wrapped,
)
from mhe_node.numerics import Floats, kernel
from mhe_node.positioning.robust.states import ATTITUDE, YAW

UP = IDENTITY[2]


@kernel
def attitude_of(x: Floats) -> Matrix:
    return compose(exp((0.0, 0.0, x[YAW])), exp((x[ATTITUDE], x[ATTITUDE + 1], 0.0)))


@kernel
def state_axes(x: Floats) -> Matrix:
    """Return for each of the three states the rotation, about east, north and up, that a small unit of it causes."""
    tilt = compose(exp((0.0, 0.0, x[YAW])), left_jacobian((x[ATTITUDE], x[ATTITUDE + 1], 0.0)))
    return tilt[0], tilt[1], UP


@kernel
def set_tilt(x: Floats, up: Vector) -> None:
    """Set the tilt from a vector that points up, in `base_link`."""
    off_axis = math.hypot(up[0], up[1])
    angle_per_length = math.atan2(off_axis, up[2]) / off_axis if off_axis else 0.0
    x[ATTITUDE], x[ATTITUDE + 1] = angle_per_length * up[1], -angle_per_length * up[0]


@kernel
def set_attitude(x: Floats, attitude: Matrix, near_yaw_rad: float) -> None:
    set_tilt(x, apply_transposed(attitude, UP))
    east, north, _ = apply(attitude, exp((-x[ATTITUDE], -x[ATTITUDE + 1], 0.0))[0])
    x[YAW] = near_yaw_rad + wrapped(math.atan2(north, east) - near_yaw_rad)


@kernel
def euler_angles(attitude: Matrix) -> Vector:
    """Return roll, pitch and yaw by REP 103."""
    ahead, left, top = attitude
    pitch_rad = math.atan2(-ahead[2], math.hypot(ahead[0], ahead[1]))
    return math.atan2(left[2], top[2]), pitch_rad, math.atan2(ahead[1], ahead[0])


@kernel
def euler_gradients(attitude: Matrix) -> Matrix:
    """Return the derivatives of roll, pitch and yaw, each by a small rotation about east, north and up."""
    ahead = attitude[0]
    level = (ahead[0], ahead[1], 0.0)
    cosine = math.sqrt(dot(level, level)) + 1e-9
    of_yaw = subtract(UP, times(ahead[2], ahead))
    return times(cosine**-2, level), times(1 / cosine, cross(UP, ahead)), times(cosine**-2, of_yaw)


@kernel
def euler_variances(x: Floats, covariance: Floats) -> Vector:
    """Return the variances of roll, pitch and yaw, given a stage's estimate and covariance."""
    axes, (of_roll, of_pitch, of_yaw) = state_axes(x), euler_gradients(attitude_of(x))
    block = (
        vector_at(covariance[ATTITUDE], ATTITUDE),
        vector_at(covariance[ATTITUDE + 1], ATTITUDE),
        vector_at(covariance[YAW], ATTITUDE),
    )
    return _variance(block, axes, of_roll), _variance(block, axes, of_pitch), _variance(block, axes, of_yaw)


@kernel
def _variance(covariance: Matrix, axes: Matrix, gradient: Vector) -> float:
    by_states = apply_transposed(axes, gradient)
    return dot(by_states, apply(covariance, by_states))
