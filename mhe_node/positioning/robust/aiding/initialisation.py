"""Where the attitude starts from: the tilt from the accelerometer, and the yaw from the alignment or from outside."""

import math

from mhe_node.estimation.window.ring import Ring, slot_of
from mhe_node.linalg.rotations import norm, wrapped
from mhe_node.numerics import Floats, kernel
from mhe_node.positioning.robust.aiding import alignment, health, intervals, series
from mhe_node.positioning.robust.aiding.attitude import UP, attitude_of, euler_angles, set_tilt
from mhe_node.positioning.robust.aiding.innovations import UNKNOWN_RAD
from mhe_node.positioning.robust.aiding.intervals import Inputs, Interval
from mhe_node.positioning.robust.aiding.memory import Memory
from mhe_node.positioning.robust.aiding.sensors import ACCELEROMETER, GYRO, HEADING, has
from mhe_node.positioning.robust.factors import accelerometer, heading
from mhe_node.positioning.robust.states import ATTITUDE, YAW


@kernel
def start(memory: Memory, inputs: Inputs, x: Floats, interval: Interval, yaw_sigma_rad: float) -> None:
    """Level a stage's estimate `x`, and start the attitude there. The yaw's sigma is infinite if it is unknown."""
    force = series.mean(inputs.samples.forces, interval.end_s - 0.5, interval.end_s)
    is_measured = force[2] > norm(force) / 2  # a tilt of over 60° is taken for a fault of the IMU
    set_tilt(x, force if is_measured else UP)
    x[YAW] += wrapped(x[YAW] - euler_angles(attitude_of(x))[2])  # on a slope, that state is not quite the Euler angle
    tilt_sigma_rad = (
        2 * accelerometer.MEASURED_MPS2 / interval.gravity_mps2
        if is_measured
        else inputs.tuning.attitude_prior.slope_rad
    )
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
    status, found_rad, slot = memory.status[0], inputs.tuning.alignment.found_rad, slot_of(ring, -1)
    previous, stage, interval = ring.stages[slot - 1], ring.stages[slot], memory.intervals[slot]
    error_rad, variance, spans = alignment.yaw_error(status.alignment)
    # Two spans check each other. Against a good gyro it takes more, since the vehicle may be sliding.
    has_good_gyro = has(interval.trusted, GYRO) and health.is_proven(memory.healths[GYRO], False)
    is_found = variance < found_rad**2 and spans >= (4 if status.is_aligned and has_good_gyro else 2)
    # Errors that last make the regression too sure, and it holds for the middle of the span.
    variance = 2 * variance + status.alignment.yaw_variance / 3
    if status.is_aligned:
        is_wrong = error_rad**2 > max(9 * variance, found_rad**2)
        status.yaw_doubt_rad = error_rad * is_wrong
        if is_found and is_wrong:
            intervals.predict_attitude(inputs, previous, stage, interval, interval.trusted)
            stage.x[YAW] += error_rad
            if not has(interval.trusted & memory.intervals[slot - 1].used, ACCELEROMETER):
                set_tilt(stage.x, UP)  # it rested on the yaw
            _start_at(memory, stage.x, interval, inputs.tuning.attitude_prior.slope_rad**2, variance)
        return

    has_heading = has(interval.trusted, HEADING) and heading.has_sample(inputs.samples.yaws, interval.end_s)
    if is_found or has_heading:
        intervals.predict_attitude(inputs, previous, stage, interval, interval.trusted)
        if not is_found:
            yaw_rad, variance = heading.measured_yaw(inputs.samples.yaws, interval.end_s, 0.0, inputs.tuning.heading)
            error_rad, variance = wrapped(yaw_rad - stage.x[YAW]), max(variance, found_rad**2)
        for one in ring.stages:  # no row depends on the yaw yet but through its changes
            one.x[YAW] += error_rad
        interval.prior[2], interval.yaw_prior_variance = stage.x[YAW], variance
        status.is_aligned = interval.is_aligned = True
        status.yaw_doubt_rad = 0.0
        alignment.restart(status.alignment)
