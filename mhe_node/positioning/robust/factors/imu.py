"""The IMU factor: three rows for the gyro, and six for the accelerometer.

    r_rotation = 0 - (e + Ω · t)
    r_velocity = Q · Δv + (γ - 2 Ω × v) · t - (v₁ - v₀)
    r_position = Q · (Δp - Δv · t / 2) - e × Q · Δv · t / 12 - (p₁ - p₀ - (v₀ + v₁) · t / 2)

Here p and v are those of the IMU, which are the antenna's less the lever arm. Ω is the Earth's rotation, and γ normal
gravity. `aiding/link.py` defines e and Q, and `aiding/preintegration.py` the increments. With the mean of both
velocities in it, the position's residual is independent of the velocity's, as in `motion.py`.

While the yaw is unknown, so is the direction of the vehicle's acceleration. The accelerometer then only levels the
attitude, and that acceleration counts as noise.

Noise: white noise, which is estimated from the samples and has a floor; a share of what was measured; and what may
have happened since the last sample. The loss is Cauchy's.

Source: GICI, section 3.6.1.
"""

import math

from mhe_node.estimation.window.rows import Row
from mhe_node.gnss.frames import EARTH_ROTATION_RADPS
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
from mhe_node.numerics import Struct, kernel
from mhe_node.positioning.robust.aiding.calibration import ACCELEROMETER_BIAS, GYRO_BIAS, GYRO_SCALE, IMU_LAG, MOUNTING
from mhe_node.positioning.robust.aiding.link import (
    Link,
    add_robust_row,
    is_at_rest,
    on_attitude,
    on_calibration,
    on_calibration_vector,
    on_position,
    on_tilt,
    on_velocity,
)
from mhe_node.positioning.robust.aiding.sensors import ACCELEROMETER, GYRO
from mhe_node.positioning.robust.aiding.series import unseen_variance

_EARTH_RATE_RADPS = (0.0, 0.0, EARTH_ROTATION_RADPS)
MEASURED_MPS2, _UNMEASURED_MPS2 = 0.2, 1.5  # the sigma of the vehicle's acceleration, with and without satellites


class ImuModel(Struct):
    angle_walk_rad: float = 1e-4  # the least noise of a gyro, as the sigma gained in a second
    velocity_walk_mps: float = 0.003  # the same of an accelerometer
    axis_error: float = 0.003  # the share of a reading that its axes' scales and skew get wrong
    angular_acceleration_radps2: float = 1.0  # how fast the readings may change after the last sample
    jerk_mps3: float = 3.0


@kernel
def gyro_variance(link: Link, axis: int, model: ImuModel) -> float:
    """Return the variance of the rotation about an axis. It is NaN if the gyro lacks that axis."""
    rates, t = link.readings.rates, link.readings.duration_s
    variance = link.noise_factors[GYRO] * rates.variances[axis] + model.angle_walk_rad**2 * t
    variance += (model.axis_error * norm(link.increments.turn_rad)) ** 2
    return variance + unseen_variance(rates, rates.ranges[axis], model.angular_acceleration_radps2)


@kernel
def add_gyro_row(link: Link, axis: int, is_aligned: bool, model: ImuModel) -> None:
    """Add the row for one axis of `base_link`."""
    previous, pose, increments, parameters = link.previous, link.pose, link.increments, link.parameters
    direction, up, rates = link.middle[axis], pose.state_axes[2], link.readings.rates
    earth_rate = _EARTH_RATE_RADPS if is_aligned else times(dot(_EARTH_RATE_RADPS, up), up)
    error = add(link.rotation_error, times(link.readings.duration_s, earth_rate))
    row = add_robust_row(link.stage, link.rows, -dot(direction, error), gyro_variance(link, axis, model))
    on_attitude(row, previous, times(-1.0, direction))
    on_attitude(row, pose, direction)
    at_start, at_end = apply_transposed(previous.attitude, direction), apply_transposed(pose.attitude, direction)
    on_calibration(row, parameters, GYRO_SCALE, -increments.turn_rad[axis])
    on_calibration(
        row, parameters, IMU_LAG, dot(at_start, subtract(rates.last, rates.change)) - dot(at_end, rates.last)
    )
    if math.isnan(rates.variances[0]):  # the gyro has only its z axis
        on_calibration(row, parameters, GYRO_BIAS + axis, link.readings.duration_s)
    else:
        on_calibration_vector(row, parameters, GYRO_BIAS, apply_transposed(increments.rotation_integral_s, at_start))
        _on_mounting(row, link, subtract(at_end, at_start))


@kernel
def add_accelerometer_rows(link: Link, gravity_mps2: float, rotation_variances: Vector, model: ImuModel) -> None:
    previous, pose, increments, t = link.previous, link.pose, link.increments, link.readings.duration_s
    lever_arm = vector_at(link.vehicle.imu_to_antenna_m, 0)
    arm_0, arm_1 = apply(previous.attitude, lever_arm), apply(pose.attitude, lever_arm)
    swing_0 = apply(previous.attitude, cross(increments.first_rate_radps, lever_arm))
    swing_1 = apply(pose.attitude, cross(increments.last_rate_radps, lever_arm))
    velocity_0, velocity_1 = subtract(previous.velocity, swing_0), subtract(pose.velocity, swing_1)
    moved = subtract(subtract(pose.position, previous.position), subtract(arm_1, arm_0))

    gain = apply(link.to_ecef, increments.velocity_mps)
    fall = subtract(times(-gravity_mps2 * t, pose.state_axes[2]), times(2.0, cross(_EARTH_RATE_RADPS, moved)))
    velocity_residual = subtract(add(gain, fall), subtract(velocity_1, velocity_0))
    bulge = subtract(apply(link.to_ecef, increments.position_m), times(t / 2, gain))
    position_residual = subtract(bulge, times(t / 12, cross(link.rotation_error, gain)))
    position_residual = subtract(position_residual, subtract(moved, times(t / 2, add(velocity_0, velocity_1))))
    variance = _velocity_variance(link, norm(add(gain, fall)), rotation_variances, model)
    velocity_by_lag, position_by_lag = _derivatives_by_lag(link, gain)

    for axis in range(3):
        n = IDENTITY[axis]
        row = add_robust_row(link.stage, link.rows, velocity_residual[axis], variance)
        row.gnc_gain, of_gain = 1.0, times(-0.5, cross(gain, n))
        on_velocity(row, previous, times(-1.0, n))
        on_velocity(row, pose, n)
        on_attitude(row, previous, add(of_gain, cross(swing_0, n)))
        on_attitude(row, pose, subtract(of_gain, cross(swing_1, n)))
        _on_accelerometer(row, link, of_gain, of_gain, _by_bias(link, n), velocity_by_lag[axis])
        # In a turn, the error from a gyro's bias builds up along a curve and not evenly.
        on_calibration_vector(row, link.parameters, GYRO_BIAS, times(t / 12, _turned(link, cross(gain, n))))

        row = add_robust_row(link.stage, link.rows, position_residual[axis], variance * t**2 / 12)
        row.gnc_gain, of_bulge, of_error = t, times(-0.5, cross(bulge, n)), times(t / 12, cross(gain, n))
        of_first, of_last = subtract(of_bulge, of_error), add(of_bulge, of_error)
        on_position(row, previous, times(-1.0, n))
        on_position(row, pose, n)
        on_velocity(row, previous, times(-t / 2, n))
        on_velocity(row, pose, times(-t / 2, n))
        on_attitude(row, previous, add(of_first, cross(add(arm_0, times(t / 2, swing_0)), n)))
        on_attitude(row, pose, subtract(of_last, cross(subtract(arm_1, times(t / 2, swing_1)), n)))
        _on_accelerometer(
            row,
            link,
            of_first,
            of_last,
            times(t**2 / 12, _turned(link, n)),
            position_by_lag[axis],
        )


@kernel
def add_levelling_rows(
    link: Link, gravity_mps2: float, is_measured: bool, rotation_variances: Vector, model: ImuModel
) -> None:
    """Add rows which say that the specific force balances gravity. Satellites may measure the acceleration."""
    previous, pose, t, up = link.previous, link.pose, link.readings.duration_s, link.pose.state_axes[2]
    gain = apply(link.to_ecef, link.increments.velocity_mps)
    residual, change = subtract(gain, times(gravity_mps2 * t, up)), subtract(pose.velocity, previous.velocity)
    # An acceleration lasts for about as long as the tilt takes to follow it, so it does not average out.
    acceleration_mps2 = norm(change) / t + (MEASURED_MPS2 if is_measured else _UNMEASURED_MPS2)
    variance = _velocity_variance(link, 0.0, rotation_variances, model) + acceleration_mps2**2 * t * max(t, 1.0)
    for n in link.middle:
        row = add_robust_row(link.stage, link.rows, dot(n, residual), variance)
        of_gain = times(-0.5, cross(gain, n))
        on_tilt(row, previous, of_gain)
        on_tilt(row, pose, of_gain)
        _on_accelerometer(row, link, of_gain, of_gain, _by_bias(link, n), 0.0)


@kernel
def _velocity_variance(link: Link, change_mps: float, rotation_variances: Vector, model: ImuModel) -> float:
    forces, t = link.readings.forces, link.readings.duration_s
    variance = (
        link.noise_factors[ACCELEROMETER] * sum(forces.variances) / 3
        + model.velocity_walk_mps**2 * t
        + (model.axis_error * change_mps) ** 2
    )
    # The attitude between the stages is a Brownian bridge, whose mean has a twelfth of the variance.
    variance += (rotation_variances[0] * norm(link.increments.velocity_mps) ** 2) / 12
    variance += rotation_variances[2] * change_mps**2 / 12
    return variance + unseen_variance(forces, norm(forces.ranges), model.jerk_mps3)


@kernel
def _derivatives_by_lag(link: Link, gain: Vector) -> tuple[Vector, Vector]:
    """A lag takes samples from the start of the interval, and adds others at its end."""
    first, last, increments, t = link.previous.attitude, link.pose.attitude, link.increments, link.readings.duration_s
    force_0, force_1 = apply(first, increments.first_force_mps2), apply(last, increments.last_force_mps2)
    rate_0, rate_1 = apply(first, increments.first_rate_radps), apply(last, increments.last_rate_radps)
    of_velocity = add(subtract(force_0, force_1), times(0.5, cross(add(rate_0, rate_1), gain)))
    of_position = subtract(times(t / 2, add(force_0, force_1)), gain)
    return of_velocity, subtract(of_position, times(t / 12, cross(subtract(rate_1, rate_0), gain)))


@kernel
def _turned(link: Link, vector: Vector) -> Vector:
    """Return a vector of ECEF along the axes of the first stage, less the same along those of the second."""
    return subtract(apply_transposed(link.previous.attitude, vector), apply_transposed(link.pose.attitude, vector))


@kernel
def _by_bias(link: Link, direction: Vector) -> Vector:
    return apply_transposed(link.increments.rotation_integral_s, apply_transposed(link.to_ecef, direction))


@kernel
def _on_accelerometer(row: Row, link: Link, of_first: Vector, of_last: Vector, by_bias: Vector, by_lag: float) -> None:
    """An error of the mounting acts as if both stages were turned alike. The gradients by those turns are given."""
    first, last = apply_transposed(link.previous.attitude, of_first), apply_transposed(link.pose.attitude, of_last)
    _on_mounting(row, link, add(first, last))
    on_calibration_vector(row, link.parameters, ACCELEROMETER_BIAS, by_bias)
    _on_lag(row, link, by_lag)


@kernel
def _on_lag(row: Row, link: Link, derivative: float) -> None:
    """The derivative's noise cancels from one interval to the next, except against a vehicle that is held at rest."""
    on_calibration(row, link.parameters, IMU_LAG, 0.0 if is_at_rest(link) else derivative)


@kernel
def _on_mounting(row: Row, link: Link, gradient: Vector) -> None:
    """Only the direction of travel tells the axes of `base_link` from those of the IMU, and not the roll at all."""
    if link.vehicle.has_course:
        on_calibration(row, link.parameters, MOUNTING, gradient[1])
        on_calibration(row, link.parameters, MOUNTING + 1, gradient[2])
