"""Where the attitude starts from: the tilt from the accelerometer, and the yaw from the alignment or from outside."""

import math

from mhe_node.estimation.window.ring import Ring, slot_of
from mhe_node.linalg.rotations import norm, wrapped
from mhe_node.numerics import Floats, kernel
from mhe_node.positioning.robust.aiding import alignment, calibration, health, intervals, series
from mhe_node.positioning.robust.aiding.attitude import UP, attitude_of, euler_angles, set_tilt
from mhe_node.positioning.robust.aiding.innovations import UNKNOWN_RAD
from mhe_node.positioning.robust.aiding.intervals import Inputs, Interval
from mhe_node.positioning.robust.aiding.memory import Memory
from mhe_node.positioning.robust.aiding.sensors import ACCELEROMETER, GYRO, HEADING, has
from mhe_node.positioning.robust.aiding.series import SIGNIFICANT_SIGMAS, SMOOTHING_S
from mhe_node.positioning.robust.factors import accelerometer, heading
from mhe_node.positioning.robust.states import ATTITUDE, YAW


@kernel
def start(memory: Memory, inputs: Inputs, x: Floats, interval: Interval, yaw_sigma_rad: float) -> None:
    """Level a stage's estimate `x`, and start the attitude there. The yaw's sigma is infinite if it is unknown."""
    force = series.mean(inputs.samples.forces, interval.end_s - 2 * SMOOTHING_S, interval.end_s)
    is_measured = force[2] > norm(force) / 2  # a tilt of over 60° is taken for a fault of the IMU
    set_tilt(x, force if is_measured else UP)
    x[YAW] += wrapped(x[YAW] - euler_angles(attitude_of(x))[2])  # on a slope, that state is not quite the Euler angle
    # The vehicle may be accelerating, and the accelerometer has a bias.
    levelled_rad = (
        accelerometer.MEASURED_MPS2 + inputs.tuning.calibration.accelerometer_bias_mps2
    ) / interval.gravity_mps2
    tilt_sigma_rad = levelled_rad if is_measured else inputs.tuning.attitude_prior.slope_rad
    memory.status[0].is_confirmed &= yaw_sigma_rad < math.inf
    memory.status[0].is_aligned = interval.is_aligned = yaw_sigma_rad < math.inf
    _start_at(memory, x, interval, tilt_sigma_rad**2, min(yaw_sigma_rad, UNKNOWN_RAD) ** 2)


@kernel
def _start_at(memory: Memory, x: Floats, interval: Interval, tilt_variance: float, yaw_variance: float) -> None:
    interval.is_start, memory.status[0].yaw_doubt_rad = True, 0.0
    interval.tilt_prior_variance, interval.yaw_prior_variance = tilt_variance, yaw_variance
    for axis in range(3):
        interval.prior[axis] = x[ATTITUDE + axis]
    alignment.restart(memory.status[0].alignment)


@kernel
def align(ring: Ring, memory: Memory, inputs: Inputs) -> None:
    """Hand a yaw to the window if it has none, or if its own is clearly wrong."""
    status, found_rad, interval = (
        memory.status[0],
        inputs.tuning.alignment.found_rad,
        memory.intervals[slot_of(ring, -1)],
    )
    has_gyro = has(interval.trusted, GYRO) and memory.healths[GYRO].heard_s == interval.end_s
    has_good_gyro = has_gyro and health.is_proven(memory.healths[GYRO], False)
    has_imu = has_gyro and memory.healths[ACCELEROMETER].heard_s == interval.end_s
    trusts_yaw = status.is_confirmed > 0 and (has_good_gyro or has_imu)
    error_rad, variance, spans = alignment.yaw_error(status.alignment, inputs.tuning.alignment.lost_rad, trusts_yaw)
    # Two spans check each other. Against a good gyro it takes twice as many, since the vehicle may be sliding.
    is_found = variance < found_rad**2 and spans >= (4 if status.is_aligned and has_good_gyro else 2)
    if status.is_aligned:
        is_wrong = error_rad**2 > max(SIGNIFICANT_SIGMAS**2 * variance + status.alignment.yaw_variance, found_rad**2)
        status.yaw_doubt_rad = error_rad * is_wrong
        if is_found and is_wrong:
            _replace_yaw(ring, memory, inputs, error_rad)
    elif is_found:
        _give_yaw(ring, memory, inputs, error_rad)
        status.is_confirmed = True
    elif has(interval.trusted, HEADING) and heading.has_sample(inputs.samples.yaws, interval.end_s):
        yaw_rad, _ = heading.measured_yaw(inputs.samples.yaws, interval.end_s, 0.0, inputs.tuning.heading)
        _predict(ring, memory, inputs)
        _give_yaw(ring, memory, inputs, wrapped(yaw_rad - ring.stages[slot_of(ring, -1)].x[YAW]))


@kernel
def _predict(ring: Ring, memory: Memory, inputs: Inputs) -> None:
    slot = slot_of(ring, -1)
    interval = memory.intervals[slot]
    intervals.predict_attitude(inputs, ring.stages[slot - 1], ring.stages[slot], interval, interval.trusted)


@kernel
def _handed_variance(memory: Memory) -> float:
    """The window is given no more than a point to linearise at. That holds for the middle of the span, at best."""
    return memory.tuning[0].alignment.found_rad ** 2 + memory.status[0].alignment.yaw_variance / 2


@kernel
def _give_yaw(ring: Ring, memory: Memory, inputs: Inputs, error_rad: float) -> None:
    _predict(ring, memory, inputs)
    status, interval, x = memory.status[0], memory.intervals[slot_of(ring, -1)], ring.stages[slot_of(ring, -1)].x
    for stage in ring.stages:  # no row depends on the yaw yet but through its changes
        stage.x[YAW] += error_rad
    interval.prior[2], interval.yaw_prior_variance = x[YAW], _handed_variance(memory)
    status.is_aligned = interval.is_aligned = True
    status.is_confirmed, status.yaw_doubt_rad = False, 0.0
    alignment.restart(status.alignment)


@kernel
def _replace_yaw(ring: Ring, memory: Memory, inputs: Inputs, error_rad: float) -> None:
    """Start the attitude anew, and forget what was learnt with the wrong yaw."""
    _predict(ring, memory, inputs)
    slot, tuning = slot_of(ring, -1), inputs.tuning
    interval, x = memory.intervals[slot], ring.stages[slot].x
    x[YAW] += error_rad
    if not has(interval.trusted & memory.intervals[slot - 1].used, ACCELEROMETER):
        set_tilt(x, UP)
    _start_at(memory, x, interval, tuning.attitude_prior.slope_rad**2, _handed_variance(memory))
    memory.status[0].is_confirmed = True
    calibration.restart_geometry(ring.parameters, inputs.vehicle.is_ground_robot > 0, tuning.calibration)
