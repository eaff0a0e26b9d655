"""The sensors' errors, which are parameters of the window.

    angular rate      = Exp(mounting) · (1 + gyro scale) · (gyro's sample - gyro bias)
    specific force    = Exp(mounting) · (accelerometer's sample - accelerometer bias)
    speed             = wheel scale · wheels' speed
    yaw rate          = turn scale · wheels' yaw rate - pull · wheels' speed
    sideways speed    = wheel scale · wheels' sideways speed + pivot · yaw rate
    IMU to antenna    = the offset by the settings + lever arm

The mounting has a pitch and a yaw. A sample's true time is its stamp less the lag of its sensor.
"""

import math
from typing import NamedTuple

from mhe_node.estimation.window.parameters import RANDOM_WALK_S, Parameters, declare, release
from mhe_node.linalg.rotations import Vector
from mhe_node.numerics import Floats, Struct, kernel
from mhe_node.positioning.robust.aiding.series import MAX_SILENCE_S, SMOOTHING_S
from mhe_node.positioning.robust.parameters import FIRST_SENSOR_KEY

GYRO_BIAS, ACCELEROMETER_BIAS, LEVER_ARM, MOUNTING = range(FIRST_SENSOR_KEY, FIRST_SENSOR_KEY + 12, 3)
GYRO_SCALE, IMU_LAG, WHEEL_SCALE, TURN_SCALE, PULL, PIVOT, WHEEL_LAG, END_KEY = range(MOUNTING + 2, MOUNTING + 10)
_MAX_LAG_S = MAX_SILENCE_S - 2 * SMOOTHING_S  # with more, the newest interval would have no samples


class CalibrationPriors(Struct):
    """The sigmas of a cheap sensor's errors. A `walk` is the sigma that is gained in a second."""

    gyro_bias_radps: float = 0.01
    standstill_bias_radps: float = 5e-4  # what a standstill shortly before leaves of that
    gyro_bias_walk_radps: float = 4e-5
    gyro_scale: float = 0.01
    accelerometer_bias_mps2: float = 0.2
    accelerometer_bias_walk_mps2: float = 2e-3
    mounting_rad: float = 0.015  # what is left after the stated mounting has been applied
    lever_arm_m: float = 0.1  # the error of an offset that was measured on the vehicle, and of a robot's pivot
    wheel_scale: float = 0.05
    turn_scale: float = 0.3  # a skid steer overstates its turns by up to 100%
    scale_walk: float = 2e-4  # of both, since they change with the ground
    pull_radpm: float = 0.005  # unequal wheels turn the vehicle as it goes
    pivot_m: float = 0.5  # by how much `base_link` is ahead of the point that does not slide in a turn
    lag_s: float = 0.25


class Calibration(NamedTuple):
    """The present estimates."""

    gyro_bias_radps: Vector
    accelerometer_bias_mps2: Vector
    mounting_rad: Vector
    gyro_scale: float
    imu_lag_s: float
    wheel_scale: float
    turn_scale: float
    pull_radpm: float
    pivot_m: float
    wheel_lag_s: float
    lever_arm_m: Vector


@kernel
def declare_calibration(parameters: Parameters, is_ground_robot: bool, priors: CalibrationPriors) -> None:
    """Declare those of the parameters that are not there."""
    for axis in range(3):
        _declare(parameters, GYRO_BIAS + axis, 0.0, priors.gyro_bias_radps, 0.0)
        _declare(parameters, ACCELEROMETER_BIAS + axis, 0.0, priors.accelerometer_bias_mps2, 0.0)
        _declare(parameters, LEVER_ARM + axis, 0.0, priors.lever_arm_m, 0.0)
    for axis in range(2):
        _declare(parameters, MOUNTING + axis, 0.0, priors.mounting_rad, 0.0)
    _declare(parameters, GYRO_SCALE, 0.0, priors.gyro_scale, 0.0)
    _declare(parameters, IMU_LAG, 0.0, priors.lag_s, 0.0)
    _declare(parameters, WHEEL_SCALE, 1.0, priors.wheel_scale, priors.scale_walk)
    _declare(parameters, TURN_SCALE, 1.0, priors.turn_scale, priors.scale_walk)
    _declare(parameters, PULL, 0.0, priors.pull_radpm, 0.0)
    _declare(parameters, PIVOT, 0.0, priors.lever_arm_m if is_ground_robot else priors.pivot_m, 0.0)
    _declare(parameters, WHEEL_LAG, 0.0, priors.lag_s, 0.0)


@kernel
def declare_gyro_bias(parameters: Parameters, at_rest_radps: Floats, priors: CalibrationPriors) -> None:
    """Declare the gyro's biases, if they are not there, at what it read in a standstill."""
    for axis in range(3):
        _declare(parameters, GYRO_BIAS + axis, at_rest_radps[axis], priors.standstill_bias_radps, 0.0)


@kernel
def set_bias_walks(parameters: Parameters, noise_factor: float, priors: CalibrationPriors) -> None:
    """An IMU that has proved less noisy than a cheap one also has steadier biases."""
    table, columns = parameters.table, parameters.columns
    for axis in range(3):
        table[columns[GYRO_BIAS + axis]].psd = noise_factor * priors.gyro_bias_walk_radps**2
        table[columns[ACCELEROMETER_BIAS + axis]].psd = noise_factor * priors.accelerometer_bias_walk_mps2**2


@kernel
def restart_scale(parameters: Parameters, key: int, scale: float, priors: CalibrationPriors) -> None:
    """Forget what was learnt of one of the wheels' scales, and estimate it anew from this rough value."""
    release(parameters, key, -math.inf)
    _declare(parameters, key, scale, abs(scale) * priors.turn_scale, abs(scale) * priors.scale_walk)  # the wider prior


@kernel
def restart_biases(parameters: Parameters, key: int, priors: CalibrationPriors) -> None:
    """Forget what was learnt of the gyro's or the accelerometer's biases, which may also be larger than is usual."""
    sigma = priors.gyro_bias_radps if key == GYRO_BIAS else priors.accelerometer_bias_mps2
    for axis in range(3):
        release(parameters, key + axis, -math.inf)
        _declare(parameters, key + axis, 0.0, 2 * sigma, 0.0)


@kernel
def restart_geometry(parameters: Parameters, is_ground_robot: bool, priors: CalibrationPriors) -> None:
    """Forget all that a wrong yaw spoils, which is all but the gyro's biases and the wheels' scales."""
    for key in range(ACCELEROMETER_BIAS, END_KEY):
        if key not in (WHEEL_SCALE, TURN_SCALE):
            release(parameters, key, -math.inf)
    declare_calibration(parameters, is_ground_robot, priors)


@kernel
def _declare(parameters: Parameters, key: int, mean: float, sigma: float, walk: float) -> None:
    if parameters.columns[key] < 0:
        declare(parameters, key, mean, sigma, RANDOM_WALK_S, walk**2, math.inf)


@kernel
def calibration_of(parameters: Parameters) -> Calibration:
    return Calibration(
        _vector(parameters, GYRO_BIAS),
        _vector(parameters, ACCELEROMETER_BIAS),
        (0.0, _value(parameters, MOUNTING), _value(parameters, MOUNTING + 1)),
        _value(parameters, GYRO_SCALE),
        min(max(_value(parameters, IMU_LAG), -_MAX_LAG_S), _MAX_LAG_S),
        _value(parameters, WHEEL_SCALE),
        _value(parameters, TURN_SCALE),
        _value(parameters, PULL),
        _value(parameters, PIVOT),
        min(max(_value(parameters, WHEEL_LAG), -_MAX_LAG_S), _MAX_LAG_S),
        _vector(parameters, LEVER_ARM),
    )


@kernel
def _value(parameters: Parameters, key: int) -> float:
    return parameters.values[parameters.columns[key]]


@kernel
def _vector(parameters: Parameters, key: int) -> Vector:
    return _value(parameters, key), _value(parameters, key + 1), _value(parameters, key + 2)
