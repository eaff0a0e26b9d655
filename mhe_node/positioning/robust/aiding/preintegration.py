"""Preintegration: the motion that the samples between two stages add up to, in the frame of `base_link` at the first.

    ΔR(s) = ∏ Exp(ω · ds)        Δv = ∫ ΔR(s) · f ds        Δp = ∫ (t - s) · ΔR(s) · f ds        d = ∫ ΔR(s) · u ds

Here ω, f and u are the calibrated angular rate, specific force and wheels' velocity. ω is the gyro's, or else the
wheels' yaw rate, or else zero. The samples are integrated again at every epoch, with the newest calibration.

Source: Forster, Carlone, Dellaert and Scaramuzza, "On-Manifold Preintegration for Real-Time Visual-Inertial Odometry",
2017, as in GTSAM's `ManifoldPreintegration`.
"""

import math
from typing import NamedTuple

from mhe_node.linalg.rotations import (
    IDENTITY,
    ZERO,
    Matrix,
    Vector,
    add,
    add_multiple,
    apply,
    compose,
    exp,
    subtract,
    times,
)
from mhe_node.numerics import kernel
from mhe_node.positioning.robust.aiding.buffer import Samples
from mhe_node.positioning.robust.aiding.calibration import Calibration
from mhe_node.positioning.robust.aiding.sensors import (
    ACCELEROMETER,
    GYRO,
    NON_HOLONOMIC,
    SPEED,
    YAW_RATE,
    has,
    including,
    without,
)
from mhe_node.positioning.robust.aiding.series import SMOOTHING_S, Summary, mean, summarise

_STEP_S = 0.02
AT_REST = 0.01  # wheels that report less than so many m/s and rad/s read zero


class Readings(NamedTuple):
    """What each sensor reported over an interval, with no calibration but its lag."""

    duration_s: float
    sensors: int
    """The sensors that have samples for all of it."""
    rates: Summary
    forces: Summary
    wheels: Summary
    travel: Vector
    """The integrals of the wheels' speeds and yaw rate."""
    wheels_read_zero: bool


class Increments(NamedTuple):
    """The preintegrated motion. The formulae above define the first four."""

    rotation: Matrix
    velocity_mps: Vector
    position_m: Vector
    travel_m: Vector
    turn_rad: Vector
    """The integral of ω."""
    rotation_integral_s: Matrix
    """The integral of ΔR(s), which is the derivative of the increments by a constant error of the samples."""
    first_rate_radps: Vector
    """The value of ω at the start."""
    last_rate_radps: Vector
    first_force_mps2: Vector
    """The value of f at the start."""
    last_force_mps2: Vector


@kernel
def readings_of(samples: Samples, start_s: float, end_s: float, calibration: Calibration) -> Readings:
    imu_lag_s, wheel_lag_s, duration_s = calibration.imu_lag_s, calibration.wheel_lag_s, end_s - start_s
    rates = summarise(samples.rates, start_s + imu_lag_s, end_s + imu_lag_s)
    forces = summarise(samples.forces, start_s + imu_lag_s, end_s + imu_lag_s)
    wheels = summarise(samples.wheels, start_s + wheel_lag_s, end_s + wheel_lag_s)
    sensors = 0
    for sensor, variance in (
        (GYRO, rates.variances[2]),
        (ACCELEROMETER, forces.variances[2]),
        (SPEED, wheels.variances[0]),
        (NON_HOLONOMIC, wheels.variances[1]),
        (YAW_RATE, wheels.variances[2]),
    ):
        if math.isfinite(variance):
            sensors = including(sensors, sensor)
    ahead, left, rate = velocity = mean(samples.wheels, start_s + wheel_lag_s, end_s + wheel_lag_s)
    reads_zero = has(sensors, SPEED) and max(abs(ahead), abs(left), abs(rate), abs(wheels.last[0]) / 2) < AT_REST
    return Readings(duration_s, sensors, rates, forces, wheels, times(duration_s, velocity), reads_zero)


@kernel
def usable(readings: Readings, sensors: int) -> int:
    """Return those of the sensors that say something.

    Wheels that read zero while the vehicle moves are off the ground or in a dead band, and then none of theirs does.
    """
    if readings.wheels_read_zero and not has(sensors, SPEED):
        return without(without(sensors, YAW_RATE), NON_HOLONOMIC)
    return sensors


@kernel
def preintegrate(samples: Samples, start_s: float, end_s: float, calibration: Calibration, sensors: int) -> Increments:
    """Integrate by the midpoint rule. `sensors` are those that may give ω."""
    steps, mounting = int((end_s - start_s) / _STEP_S) + 1, exp(calibration.mounting_rad)
    step_s, wheel_lag_s = (end_s - start_s) / steps, calibration.wheel_lag_s
    rotation, integral, velocity, position, travel, turn = IDENTITY, (ZERO, ZERO, ZERO), ZERO, ZERO, ZERO, ZERO
    for k in range(steps):
        from_s, to_s = start_s + k * step_s, start_s + (k + 1) * step_s
        rate = _rate(samples, from_s, to_s, calibration, mounting, sensors)
        half_step = exp(times(step_s / 2, rate))
        middle = compose(rotation, half_step)
        gain = times(step_s, apply(middle, _force(samples, from_s, to_s, calibration, mounting)))
        ahead, left, _ = mean(samples.wheels, from_s + wheel_lag_s, to_s + wheel_lag_s)
        position = add(position, times(step_s, add(velocity, times(0.5, gain))))
        velocity = add(velocity, gain)
        travel = add(travel, times(step_s * calibration.wheel_scale, apply(middle, (ahead, left, 0.0))))
        turn, integral = add(turn, times(step_s, rate)), add_multiple(integral, step_s, middle)
        rotation = compose(middle, half_step)
    first_rate = _rate(samples, start_s - _STEP_S, start_s + _STEP_S, calibration, mounting, sensors)
    last_rate = _rate(samples, end_s - _STEP_S, end_s + _STEP_S, calibration, mounting, sensors)
    first_force = _force(samples, start_s - SMOOTHING_S, start_s + SMOOTHING_S, calibration, mounting)
    last_force = _force(samples, end_s - SMOOTHING_S, end_s + SMOOTHING_S, calibration, mounting)
    return Increments(
        rotation, velocity, position, travel, turn, integral, first_rate, last_rate, first_force, last_force
    )


@kernel
def _force(samples: Samples, from_s: float, to_s: float, calibration: Calibration, mounting: Matrix) -> Vector:
    """Return the mean of f over a short time."""
    sample = mean(samples.forces, from_s + calibration.imu_lag_s, to_s + calibration.imu_lag_s)
    return apply(mounting, subtract(sample, calibration.accelerometer_bias_mps2))


@kernel
def _rate(
    samples: Samples, from_s: float, to_s: float, calibration: Calibration, mounting: Matrix, sensors: int
) -> Vector:
    """Return the mean of ω over a short time."""
    if has(sensors, GYRO):
        sample = mean(samples.rates, from_s + calibration.imu_lag_s, to_s + calibration.imu_lag_s)
        return times(1 + calibration.gyro_scale, apply(mounting, subtract(sample, calibration.gyro_bias_radps)))
    if has(sensors, YAW_RATE):
        speed, _, rate = mean(samples.wheels, from_s + calibration.wheel_lag_s, to_s + calibration.wheel_lag_s)
        return 0.0, 0.0, calibration.turn_scale * rate - calibration.pull_radpm * speed
    return ZERO
