"""The IMU factor's six rows for the accelerometer. They take the place of `motion.py`'s for the position.

    r_velocity = Q · Δv + (γ - 2 Ω × v) · t - (v₁ - v₀)
    r_position = Q · (Δp - Δv · t / 2) - e × Q · Δv · t / 12 - (p₁ - p₀ - (v₀ + v₁) · t / 2)

Here p and v are those of the IMU, which are the antenna's less the lever arm. Ω is the Earth's rotation, and γ normal
gravity. `aiding/link.py` defines e and Q, and `aiding/preintegration.py` the increments. With the mean of both
velocities in it, the position's residual is independent of the velocity's, as in `motion.py`.

While the yaw is unknown, so is the direction of the vehicle's acceleration. The accelerometer then only levels the
attitude, and that acceleration counts as noise.

Noise: as in `imu.py`, and what the uncertain attitude between the stages makes of gravity.

Source: GICI, section 3.6.1.
"""

from typing import NamedTuple

from mhe_node.estimation.window.rows import Row
from mhe_node.linalg.rotations import (
    IDENTITY,
    Vector,
    add,
    apply,
    apply_transposed,
    cross,
    dot,
    norm,
    subtract,
    times,
    vector_at,
)
from mhe_node.numerics import kernel
from mhe_node.positioning.robust.aiding.calibration import ACCELEROMETER_BIAS, GYRO_BIAS, LEVER_ARM, Calibration
from mhe_node.positioning.robust.aiding.link import (
    Link,
    Pose,
    add_robust_row,
    on_attitude,
    on_calibration_vector,
    on_position,
    on_tilt,
    on_velocity,
)
from mhe_node.positioning.robust.aiding.sensors import ACCELEROMETER
from mhe_node.positioning.robust.aiding.series import MANOEUVRE, unseen_variance
from mhe_node.positioning.robust.factors.imu import EARTH_RATE_RADPS, ImuModel, on_lag, on_mounting

MEASURED_MPS2 = 0.2  # the sigma of the vehicle's acceleration beyond what the satellites measure
STEADY_MPS2 = MEASURED_MPS2 / 2  # an accelerometer that varies by less may be at rest


class _End(NamedTuple):
    """The IMU at one of the two stages, in ECEF."""

    arm: Vector
    """The lever arm from it to the antenna."""
    swing: Vector
    """By how much the antenna's velocity exceeds its own."""
    rate: Vector
    force: Vector


@kernel
def _end(pose: Pose, lever_arm: Vector, rate_radps: Vector, force_mps2: Vector) -> _End:
    arm, rate = apply(pose.attitude, lever_arm), apply(pose.attitude, rate_radps)
    return _End(arm, cross(rate, arm), rate, apply(pose.attitude, force_mps2))


@kernel
def add_rows(
    link: Link, calibration: Calibration, gravity_mps2: float, rotation_variances: Vector, model: ImuModel
) -> None:
    previous, pose, increments, t = link.previous, link.pose, link.increments, link.readings.duration_s
    lever_arm = add(vector_at(link.vehicle.imu_to_antenna_m, 0), calibration.lever_arm_m)
    first = _end(previous, lever_arm, increments.first_rate_radps, increments.first_force_mps2)
    last = _end(pose, lever_arm, increments.last_rate_radps, increments.last_force_mps2)
    velocity_0, velocity_1 = subtract(previous.velocity, first.swing), subtract(pose.velocity, last.swing)
    moved = subtract(subtract(pose.position, previous.position), subtract(last.arm, first.arm))

    delta_v = apply(link.to_ecef, increments.velocity_mps)
    by_gravity = subtract(times(-gravity_mps2 * t, pose.axes_of_states[2]), times(2.0, cross(EARTH_RATE_RADPS, moved)))
    velocity_residual = subtract(add(delta_v, by_gravity), subtract(velocity_1, velocity_0))
    delta_p = subtract(apply(link.to_ecef, increments.position_m), times(t / 2, delta_v))
    position_residual = subtract(delta_p, times(t / 12, cross(link.rotation_error, delta_v)))
    position_residual = subtract(position_residual, subtract(moved, times(t / 2, add(velocity_0, velocity_1))))

    variance = _velocity_variance(link, norm(add(delta_v, by_gravity)), rotation_variances, model)
    for axis in range(3):
        row = add_robust_row(link.stage, link.rows, velocity_residual[axis], variance)
        _velocity_jacobian(row, link, IDENTITY[axis], first, last, delta_v)
        row.gnc_gain = 1.0
        row = add_robust_row(link.stage, link.rows, position_residual[axis], variance * t**2 / 12)
        _position_jacobian(row, link, IDENTITY[axis], first, last, delta_v, delta_p)
        row.gnc_gain = t


@kernel
def _velocity_jacobian(row: Row, link: Link, n: Vector, first: _End, last: _End, delta_v: Vector) -> None:
    """Fill in the Jacobian of r_velocity along the direction `n`. `delta_v` is Q · Δv. It fills a row's room."""
    previous, pose, t, of_delta_v = link.previous, link.pose, link.readings.duration_s, times(-0.5, cross(delta_v, n))
    on_velocity(row, previous, times(-1.0, n))
    on_velocity(row, pose, n)
    on_attitude(row, previous, add(of_delta_v, cross(first.swing, n)))
    on_attitude(row, pose, subtract(of_delta_v, cross(last.swing, n)))
    _on_bias_and_mounting(row, link, n, of_delta_v)
    # In a turn, the error from a gyro's bias builds up along a curve and not evenly.
    by_gyro_bias = times(t / 12, cross(delta_v, n))
    _on_both_ends(row, link, GYRO_BIAS, by_gyro_bias, times(-1.0, by_gyro_bias))
    _on_both_ends(row, link, LEVER_ARM, cross(n, first.rate), cross(last.rate, n))
    # A lag takes samples from the start of the interval, and adds others at its end.
    on_lag(row, link, dot(n, subtract(first.force, last.force)) - dot(of_delta_v, add(first.rate, last.rate)))


@kernel
def _position_jacobian(
    row: Row, link: Link, n: Vector, first: _End, last: _End, delta_v: Vector, delta_p: Vector
) -> None:
    """Do the same for r_position. `delta_p` is its first term."""
    previous, pose, t = link.previous, link.pose, link.readings.duration_s
    of_delta_p, of_error = times(-0.5, cross(delta_p, n)), times(t / 12, cross(delta_v, n))
    of_first, of_last = subtract(of_delta_p, of_error), add(of_delta_p, of_error)
    on_position(row, previous, times(-1.0, n))
    on_position(row, pose, n)
    on_velocity(row, previous, times(-t / 2, n))
    on_velocity(row, pose, times(-t / 2, n))
    on_attitude(row, previous, add(of_first, cross(add(first.arm, times(t / 2, first.swing)), n)))
    on_attitude(row, pose, subtract(of_last, cross(subtract(last.arm, times(t / 2, last.swing)), n)))
    on_mounting(row, link, _in_both_frames(link, of_first, of_last))
    _on_both_ends(row, link, ACCELEROMETER_BIAS, times(t**2 / 12, n), times(-(t**2) / 12, n))
    by_first_arm, by_last_arm = (
        add(n, times(t / 2, cross(n, first.rate))),
        subtract(times(t / 2, cross(n, last.rate)), n),
    )
    _on_both_ends(row, link, LEVER_ARM, by_first_arm, by_last_arm)
    curvature = subtract(times(t / 2, add(first.force, last.force)), delta_v)
    on_lag(row, link, dot(n, curvature) - dot(of_error, subtract(last.rate, first.rate)))


@kernel
def add_levelling_rows(
    link: Link, gravity_mps2: float, is_measured: bool, rotation_variances: Vector, model: ImuModel
) -> None:
    """Add rows by which the specific force balances gravity. They are tighter if the velocity `is_measured`."""
    previous, pose, t, up = link.previous, link.pose, link.readings.duration_s, link.pose.axes_of_states[2]
    delta_v = apply(link.to_ecef, link.increments.velocity_mps)
    residual, change = subtract(delta_v, times(gravity_mps2 * t, up)), subtract(pose.velocity, previous.velocity)
    acceleration_mps2 = norm(change) / t + (MEASURED_MPS2 if is_measured else MANOEUVRE)
    # An acceleration lasts for at least a second, so shorter intervals do not average it out.
    variance = _velocity_variance(link, 0.0, rotation_variances, model) + acceleration_mps2**2 * t * max(t, 1.0)
    for n in link.middle:
        row, of_delta_v = (
            add_robust_row(link.stage, link.rows, dot(n, residual), variance),
            times(-0.5, cross(delta_v, n)),
        )
        on_tilt(row, previous, of_delta_v)
        on_tilt(row, pose, of_delta_v)
        _on_bias_and_mounting(row, link, n, of_delta_v)


@kernel
def _velocity_variance(link: Link, change_mps: float, rotation_variances: Vector, model: ImuModel) -> float:
    forces, t = link.readings.forces, link.readings.duration_s
    variance = link.noise_factors[ACCELEROMETER] * sum(forces.variances) / 3 + model.velocity_walk_mps**2 * t
    variance += (model.accelerometer_axis_error * change_mps) ** 2 / min(t, 1.0)
    # The attitude between the stages is a Brownian bridge, whose mean has a twelfth of the variance.
    variance += rotation_variances[0] * norm(link.increments.velocity_mps) ** 2 / 12
    variance += rotation_variances[2] * change_mps**2 / 12
    return variance + unseen_variance(forces, norm(forces.ranges), model.jerk_mps3)


@kernel
def _on_bias_and_mounting(row: Row, link: Link, n: Vector, of_delta_v: Vector) -> None:
    """An error of the mounting acts as if both stages were turned alike, by the gradient `of_delta_v`."""
    by_bias = apply_transposed(link.increments.rotation_integral_s, apply_transposed(link.to_ecef, n))
    on_calibration_vector(row, link.parameters, ACCELEROMETER_BIAS, by_bias)
    on_mounting(row, link, _in_both_frames(link, of_delta_v, of_delta_v))


@kernel
def _on_both_ends(row: Row, link: Link, key: int, at_first: Vector, at_last: Vector) -> None:
    """Make the row depend on a vector that is fixed in `base_link`, given its gradient in ECEF at each stage."""
    on_calibration_vector(row, link.parameters, key, _in_both_frames(link, at_first, at_last))


@kernel
def _in_both_frames(link: Link, at_first: Vector, at_last: Vector) -> Vector:
    """Return the sum of two vectors of ECEF, each along the axes of `base_link` at its own stage."""
    return add(apply_transposed(link.previous.attitude, at_first), apply_transposed(link.pose.attitude, at_last))
