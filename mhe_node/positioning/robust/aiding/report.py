"""What the user is told of aiding: the attitude, the calibration, and each fault with its likely cause."""

import math
from typing import NamedTuple

import numpy as np

from mhe_node.estimation.window.ring import Ring, slot_of
from mhe_node.estimation.window.sliding_window import SlidingWindow
from mhe_node.linalg.rotations import Vector
from mhe_node.numerics import Floats, fixed_type_kernel, kernel
from mhe_node.positioning.estimator import Attitude
from mhe_node.positioning.robust.aiding import health
from mhe_node.positioning.robust.aiding.attitude import attitude_of, euler_angles, euler_variances
from mhe_node.positioning.robust.aiding.calibration import Calibration, calibration_of
from mhe_node.positioning.robust.aiding.intervals import is_inertial
from mhe_node.positioning.robust.aiding.sensors import GYRO, NAMES, SENSORS, SPEED, YAW_RATE, has
from mhe_node.positioning.robust.aiding.steps import Memory
from mhe_node.positioning.solution import ImuState, OdometryState, SensorTest
from mhe_node.settings.aiding import AidingSettings

_SILENT_S = 5.0
_USUAL_TURN_GAIN = 2.5  # a skid steer's is up to 2
_FAULTS = {
    "gyro": "the yaw rate of the gyro contradicts the other measurements, and is not used",
    "accelerometer": "the accelerometer contradicts the other measurements, and is not used",
    "speed": "the odometry's speed contradicts the other measurements, and is not used",
    "yaw_rate": "the yaw rate of the odometry contradicts the other measurements, and is not used",
    "non_holonomic": "the vehicle slides or has left the ground, so the non-holonomic constraint is not used",
    "heading": "the outside heading contradicts the other measurements, and is not used",
}
_REMEDIES = {
    "sign": "it has the wrong sign; check its axes and the IMU's mounting",
    "unit": "it has the wrong unit; it must be in m/s, m/s² or rad/s",
    "frozen": "it is frozen; check its driver",
    "zero": "it is frozen or reads zero while the vehicle moves; is that carried, or in a dead band?",
    "slip": "the wheels may slip",
    "disagrees": "check its mounting and its stamps",
}


class Report(NamedTuple):
    attitude: Attitude
    odometry: OdometryState
    doubts: list[str]
    can_dead_reckon: bool


def report_of(window: SlidingWindow, memory: Memory, settings: AidingSettings, first_s: float) -> Report:
    """Report on the newest stage. `first_s` is the time of the first one."""
    table = np.empty((SENSORS, 4))
    found = _read(window.ring, memory, window.covariance, table)
    calibration, angles, variances, is_aligned, can_dead_reckon, now_s = found
    tests, doubts, silent = {}, [], {}
    for name, (heard_s, ratio, is_used, cause) in zip(NAMES, table.tolist(), strict=True):
        silent[name] = now_s - max(heard_s, first_s) > _SILENT_S, heard_s > -math.inf
        if now_s - heard_s <= _SILENT_S:
            tests[name] = _test(name, ratio, bool(is_used), health.CAUSES[int(cause)], calibration, doubts)
    for name, sensor, is_configured in (
        ("speed", "odometry", settings.has_odometry),
        ("gyro", "IMU", bool(settings.imu_file or settings.imu_topic)),
        ("heading", "outside heading", bool(settings.heading_topic)),
    ):
        if silent[name][0] and (is_configured or silent[name][1]):
            doubts.append(f"the {sensor} has no samples at the epochs' times; check its topic, and its stamps")
    has_tilt = is_aligned or ("accelerometer" in tests and tests["accelerometer"].is_used)
    odometry = _odometry_state(calibration, tests, -angles[1], table)
    return Report(_attitude(angles, variances, is_aligned, has_tilt), odometry, doubts, can_dead_reckon)


def smoothed_attitude(x: Floats, covariance: Floats, max_yaw_sigma_rad: float) -> Attitude:
    """Return a stage's attitude. Its tilt is given even if it rests on nothing but the prior."""
    angles, variances = _euler(x, covariance)
    return _attitude(angles, variances, variances[2] < max_yaw_sigma_rad**2, True)


def _attitude(angles: Vector, variances: Vector, has_heading: bool, has_tilt: bool) -> Attitude:
    roll, pitch, yaw = map(math.degrees, angles)
    var_roll, var_pitch, var_yaw = (math.degrees(1) ** 2 * variance for variance in variances)
    heading = ((90 - yaw) % 360, var_yaw) if has_heading else (None, None)
    return Attitude(*heading, *((roll, pitch, var_roll, var_pitch) if has_tilt else (None,) * 4))


def _test(
    name: str, ratio: float, is_used: bool, cause: str, calibration: Calibration, doubts: list[str]
) -> SensorTest:
    """Return a sensor's test, and add a line to `doubts` if it has a fault."""
    if cause == "disagrees" and name in ("speed", "yaw_rate", "non_holonomic"):
        cause = "slip"
    if cause:
        doubts.append(f"{_FAULTS[name]}: {_REMEDIES['zero' if (name, cause) == ('speed', 'frozen') else cause]}")
    elif name == "speed" and not 1 / health.USUAL_GAIN < calibration.wheel_scale < health.USUAL_GAIN:
        cause, how = "unit", "high" if calibration.wheel_scale < 1 else "low"
        doubts.append(f"the odometry's speed is far too {how}, and is rescaled; check its unit and the wheels' size")
    elif name == "yaw_rate" and not 1 / _USUAL_TURN_GAIN < calibration.turn_scale < _USUAL_TURN_GAIN:
        cause = "sign" if calibration.turn_scale < -1 / _USUAL_TURN_GAIN else "unit"
        doubts.append(
            f"the yaw rate of the odometry has the wrong {cause}, and is rescaled; a left turn is +, in rad/s"
        )
    return SensorTest(name, ratio, is_used, cause)


def _odometry_state(
    calibration: Calibration, tests: dict[str, SensorTest], slope_rad: float, table: Floats
) -> OdometryState:
    imu = ImuState(*calibration[:2], calibration.imu_lag_s) if "gyro" in tests else None
    return OdometryState(
        scale=calibration.wheel_scale,
        gyro_bias_radps=calibration.gyro_bias_radps[2],
        lag_s=calibration.wheel_lag_s if "speed" in tests else calibration.imu_lag_s,
        slope_rad=slope_rad,
        trusts_speed=not table[SPEED, 3],
        trusts_yaw_rate=not table[GYRO if imu else YAW_RATE, 3],
        turn_scale=calibration.turn_scale,
        imu=imu,
        tests=tuple(tests.values()),
    )


@kernel
def _euler(x: Floats, covariance: Floats) -> tuple[Vector, Vector]:
    return euler_angles(attitude_of(x)), euler_variances(x, covariance)


@fixed_type_kernel
def _read(
    ring: Ring, memory: Memory, covariance: Floats, table: Floats
) -> tuple[Calibration, Vector, Vector, bool, bool, float]:
    """Fill in for each sensor when it was last heard, its test ratio, whether it is used, and the cause of a fault."""
    calibration, interval = calibration_of(ring.parameters), memory.intervals[slot_of(ring, -1)]
    for sensor in range(SENSORS):
        one = memory.healths[sensor]
        scale = calibration.wheel_scale if sensor == SPEED else calibration.turn_scale if sensor == YAW_RATE else 1.0
        table[sensor, 0], table[sensor, 1] = one.heard_s, one.cusum / memory.tuning[0].health.threshold_sigmas
        table[sensor, 2] = not one.is_excluded if interval.is_start else has(interval.used, sensor)
        table[sensor, 3] = health.cause_of(one, scale)
    angles, variances = _euler(ring.stages[slot_of(ring, -1)].x, covariance)
    variances = variances[0], variances[1], variances[2] + memory.status[0].rival_rad ** 2
    can_dead_reckon = has(interval.used, SPEED) or is_inertial(interval)
    return calibration, angles, variances, memory.status[0].is_aligned > 0, can_dead_reckon, interval.end_s
