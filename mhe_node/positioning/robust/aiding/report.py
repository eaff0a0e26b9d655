"""What the user is told of aiding: the attitude, the calibration, and each fault with its likely cause."""

import math
from typing import NamedTuple

from mhe_node.estimation.window.ring import Ring, slot_of
from mhe_node.estimation.window.sliding_window import SlidingWindow
from mhe_node.linalg.rotations import Vector, add
from mhe_node.numerics import Floats, Struct, Structs, fixed_type_kernel, kernel
from mhe_node.positioning.estimator import Attitude
from mhe_node.positioning.robust.aiding import health
from mhe_node.positioning.robust.aiding.attitude import attitude_of, euler_angles, euler_variances
from mhe_node.positioning.robust.aiding.calibration import Calibration, calibration_of
from mhe_node.positioning.robust.aiding.memory import Memory
from mhe_node.positioning.robust.aiding.sensors import NAMES, SENSORS, SPEED, YAW_RATE, has
from mhe_node.positioning.solution import ImuState, OdometryState, SensorTest
from mhe_node.settings.aiding import AidingSettings

_FAULTS = {
    "gyro": "the yaw rate of the gyro contradicts the other measurements, and is not used",
    "accelerometer": "the accelerometer contradicts the other measurements, and is not used",
    "speed": "the odometry's speed contradicts the other measurements, and is not used",
    "yaw_rate": "the yaw rate of the odometry contradicts the other measurements, and is not used",
    "non_holonomic": "the vehicle slides or has left the ground, so the non-holonomic constraint is not used",
    "heading": "the outside heading contradicts the other measurements, and is not used",
}
_REMEDIES = {
    "sign": "it has the wrong sign; check its axes and its mounting",
    "unit": "it has the wrong unit; it must be in m/s, m/s² or rad/s",
    "frozen": "it is frozen; check its driver",
    "slip": "the wheels may slip",
    "disagrees": "check its mounting and its stamps",
}
_STALLED = "it is frozen, or reads zero while the vehicle moves; is that carried, or in a dead band?"


class Report(NamedTuple):
    attitude: Attitude
    odometry: OdometryState
    doubts: list[str]


class _Finding(Struct):
    """What a kernel hands over of one sensor."""

    silent_s: float
    """For how long it has had no samples. It is infinite if it never had any."""
    test_ratio: float
    is_used: int
    cause: int
    """The cause of its exclusion, as an index of `health.CAUSES`."""
    is_calibrated: int
    """Whether it has been excited for long enough that its scale means something."""


class Reporter:
    def __init__(self, memory: Memory, settings: AidingSettings) -> None:
        self._memory, self._findings, self._first_s = memory, _Finding.table(SENSORS), math.inf
        self._patience_s = float(memory.tuning[0].health.patience_s)
        self._sources = (
            ("speed", "odometry", bool(settings.odometry_file or settings.odometry_topic)),
            ("gyro", "IMU", bool(settings.imu_file or settings.imu_topic)),
            ("heading", "outside heading", bool(settings.heading_topic)),
        )

    def report(self, window: SlidingWindow) -> Report:
        """Report on the newest stage."""
        found = _read(window.ring, self._memory, window.covariance, self._findings)
        calibration, angles, variances, is_aligned, now_s = found
        self._first_s = min(self._first_s, now_s)
        findings = dict(zip(NAMES, self._findings.tolist(), strict=True))  # type: ignore[attr-defined]
        tests, doubts, excluded = {}, [], set()
        for name, (silent_s, ratio, is_used, cause_index, is_calibrated) in findings.items():
            if silent_s <= self._patience_s:
                cause, doubt = (
                    _fault(name, cause_index) if cause_index else _wrong_scale(name, calibration, is_calibrated)
                )
                tests[name] = SensorTest(name, ratio, bool(is_used), cause)
                doubts += [doubt] if doubt else []
                excluded |= {name} if cause_index else set()
        for name, source, is_configured in self._sources:
            is_expected = findings[name][0] < math.inf or (is_configured and now_s - self._first_s > self._patience_s)
            if is_expected and name not in tests:
                doubts.append(f"the {source} has no samples at the epochs' times; check its topic, and its stamps")

        imu = ImuState(*calibration[:2], calibration.imu_lag_s) if "gyro" in tests else None
        odometry = OdometryState(
            scale=calibration.wheel_scale,
            gyro_bias_radps=calibration.gyro_bias_radps[2],
            lag_s=calibration.wheel_lag_s if "speed" in tests else calibration.imu_lag_s,
            slope_rad=-angles[1],
            trusts_speed="speed" not in excluded,
            trusts_yaw_rate=("gyro" if imu else "yaw_rate") not in excluded,
            turn_scale=calibration.turn_scale,
            imu=imu,
            tests=tuple(tests.values()),
        )
        has_accelerometer = "accelerometer" in tests and "accelerometer" not in excluded
        return Report(_attitude(angles, variances, is_aligned, is_aligned or has_accelerometer), odometry, doubts)

    def smoothed_attitude(self, x: Floats, covariance: Floats) -> Attitude:
        """Return an earlier stage's attitude. Its tilt is given even if it rests on nothing but the prior."""
        angles, variances = _euler(self._memory, x, covariance)
        return _attitude(angles, variances, variances[2] < self._memory.tuning[0].alignment.lost_rad ** 2, True)


def _attitude(angles: Vector, variances: Vector, has_heading: bool, has_tilt: bool) -> Attitude:
    roll, pitch, yaw = map(math.degrees, angles)
    var_roll, var_pitch, var_yaw = (math.degrees(1) ** 2 * variance for variance in variances)
    heading = ((90 - yaw) % 360, var_yaw) if has_heading else (None, None)
    tilt = (roll, pitch, var_roll, var_pitch) if has_tilt else (None, None, None, None)
    return Attitude(*heading, *tilt)


def _fault(name: str, cause_index: int) -> tuple[str, str]:
    """Return the cause and the message for a sensor that is excluded."""
    cause = health.CAUSES[cause_index]
    if cause == "disagrees" and name in ("speed", "yaw_rate", "non_holonomic"):
        cause = "slip"
    return cause, f"{_FAULTS[name]}: {_STALLED if (name, cause) == ('speed', 'frozen') else _REMEDIES[cause]}"


def _wrong_scale(name: str, calibration: Calibration, is_calibrated: bool) -> tuple[str, str]:
    """Do the same for wheels that are in use with a scale that no vehicle has. Otherwise both are empty."""
    scale, turn_scale = calibration.wheel_scale, calibration.turn_scale
    if is_calibrated and name == "speed" and not 1 / health.USUAL_GAIN < scale < health.USUAL_GAIN:
        if scale < 0:
            return "sign", "the odometry's speed has the wrong sign, and is rescaled; it must be negative in reverse"
        how = "high" if scale < 1 else "low"
        return "unit", f"the odometry's speed is far too {how}, and is rescaled; check its unit and the wheels' size"
    most = 2 * health.USUAL_GAIN  # a skid steer overstates its turns up to twice
    if is_calibrated and name == "yaw_rate" and not 1 / most < turn_scale < most:
        cause = "sign" if turn_scale < -1 / most else "unit"
        return cause, f"the yaw rate of the odometry has the wrong {cause}, and is rescaled; give left turns in +rad/s"
    return "", ""


@kernel
def _euler(memory: Memory, x: Floats, covariance: Floats) -> tuple[Vector, Vector]:
    """Return roll, pitch and yaw, and their variances with that of the IMU's mounting where it is not estimated."""
    mounting = memory.tuning[0].calibration.mounting_rad ** 2
    unless_estimated = 0.0 if memory.status[0].vehicle.has_course else mounting
    variances = add(euler_variances(x, covariance), (mounting, unless_estimated, unless_estimated))
    return euler_angles(attitude_of(x)), variances


@fixed_type_kernel
def _read(
    ring: Ring, memory: Memory, covariance: Floats, findings: Structs[_Finding]
) -> tuple[Calibration, Vector, Vector, bool, float]:
    """Fill in the findings. Returns the calibration, what `_euler` does, whether the yaw is known, and the time."""
    status, slot, calibration = memory.status[0], slot_of(ring, -1), calibration_of(ring.parameters)
    interval = memory.intervals[slot]
    for sensor in range(SENSORS):
        one, finding = memory.healths[sensor], findings[sensor]
        scale = calibration.wheel_scale if sensor == SPEED else calibration.turn_scale if sensor == YAW_RATE else 1.0
        finding.silent_s, finding.cause = interval.end_s - one.heard_s, health.cause_of(one, scale)
        finding.test_ratio = one.cusum / memory.tuning[0].health.threshold_sigmas
        finding.is_used = not one.is_excluded if interval.is_start else has(interval.used, sensor)
        finding.is_calibrated = health.is_proven(one, False) or math.isfinite(health.gain_of(one))
    angles, variances = _euler(memory, ring.stages[slot].x, covariance)
    variances = add(variances, (0.0, 0.0, status.yaw_doubt_rad**2))
    return calibration, angles, variances, status.is_aligned > 0, interval.end_s
