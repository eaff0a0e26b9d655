"""The kernels that `aiding.py` calls, in their order."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from mhe_node.estimation.window.ring import Ring, slot_of
from mhe_node.estimation.window.rows import add_row, on_state
from mhe_node.gnss.frames import ecef_to_geodetic, normal_gravity_mps2
from mhe_node.gnss.signals import SPEED_OF_LIGHT_MPS
from mhe_node.linalg.rotations import norm, subtract, vector_at, wrapped
from mhe_node.numerics import Floats, Struct, Structs, fixed_type_kernel, kernel, scratch
from mhe_node.positioning.robust.aiding import alignment, health, innovations, intervals, reference, series
from mhe_node.positioning.robust.aiding.alignment import Alignment
from mhe_node.positioning.robust.aiding.attitude import set_tilt
from mhe_node.positioning.robust.aiding.buffer import Samples
from mhe_node.positioning.robust.aiding.calibration import (
    ACCELEROMETER_BIAS,
    GYRO_BIAS,
    TURN_SCALE,
    WHEEL_SCALE,
    calibration_of,
    declare_calibration,
    restart_biases,
    restart_scale,
)
from mhe_node.positioning.robust.aiding.health import Health
from mhe_node.positioning.robust.aiding.innovations import UNKNOWN_RAD, Span
from mhe_node.positioning.robust.aiding.intervals import Inputs, Interval
from mhe_node.positioning.robust.aiding.link import Vehicle
from mhe_node.positioning.robust.aiding.preintegration import readings_of
from mhe_node.positioning.robust.aiding.reference import Reference
from mhe_node.positioning.robust.aiding.sensors import (
    ACCELEROMETER,
    GYRO,
    HEADING,
    NON_HOLONOMIC,
    SENSORS,
    SPEED,
    YAW_RATE,
    has,
    including,
    without,
)
from mhe_node.positioning.robust.epoch import EpochTables, epoch_of
from mhe_node.positioning.robust.factors import heading
from mhe_node.positioning.robust.states import ATTITUDE, CLOCK_BIAS, YAW
from mhe_node.positioning.robust.tuning import Tuning

_SPAN_S = 0.95
_DOUBTED_S = 5.0
_LEVELLING_S = 0.5  # a start takes its tilt from the accelerometer's mean over so long


class Status(Struct):
    vehicle: Vehicle
    reference: Reference
    alignment: Alignment
    is_aligned: int
    rival_rad: float
    needs_levelling: int
    span_has_ended: int
    scores: Annotated[Floats, SENSORS]


class Memory(NamedTuple):
    """What aiding keeps from one epoch to the next."""

    status: Structs[Status]
    """A table with one element."""
    tuning: Structs[Tuning]
    """A table with one element."""
    healths: Structs[Health]
    """This is indexed by the sensor."""
    intervals: Structs[Interval]
    """This is indexed by the slot of the stage at which the interval ends."""
    span: Span


@fixed_type_kernel
def open_interval(tables: EpochTables, memory: Memory, samples: Samples, tag_s: float, first_yaw_rad: float) -> None:
    """Set the newest stage's rows aside. Until they are written, they hold its attitude where it is."""
    epoch, status, slot, tuning = epoch_of(tables), memory.status[0], slot_of(tables.ring, -1), memory.tuning[0]
    stage, before, interval = epoch.stage, memory.intervals[slot - 1], memory.intervals[slot]
    for sensor in range(SENSORS):
        interval.noise_factors[sensor] = memory.healths[sensor].noise_factor
    declare_calibration(epoch.parameters, interval.noise_factors[GYRO], status.vehicle.is_small > 0, tuning.calibration)
    interval.start_s, interval.end_s = before.end_s, tag_s - stage.point[CLOCK_BIAS] / SPEED_OF_LIGHT_MPS
    lat_deg, _, height_m = ecef_to_geodetic(stage.point, interval.enu_axes)
    interval.gravity_mps2, interval.has_jump = normal_gravity_mps2(lat_deg, height_m), epoch.step.reset_sigma_m > 0
    interval.trusted, interval.first_row, interval.used = _trusted(memory.healths), stage.rows, 0
    interval.is_start, interval.yaw_prior_variance = False, math.inf
    if not (epoch.step.interval_s and interval.end_s > interval.start_s):
        _level(stage.x, samples, interval.end_s)
        status.is_aligned = math.isfinite(first_yaw_rad)
        stage.x[YAW] = first_yaw_rad if status.is_aligned else 0.0
        _restart_attitude(
            memory, stage.x, interval, (tuning.heading.sigma_rad if status.is_aligned else UNKNOWN_RAD) ** 2
        )
    elif status.needs_levelling:
        status.is_aligned &= has(before.used, NON_HOLONOMIC)
        intervals.predict_attitude(
            Inputs(samples, status.vehicle, tuning, epoch.parameters), epoch.previous, stage, interval, interval.trusted
        )
        _level(stage.x, samples, interval.end_s)
        _restart_attitude(
            memory, stage.x, interval, (tuning.alignment.found_rad if status.is_aligned else UNKNOWN_RAD) ** 2
        )
    interval.is_aligned, status.needs_levelling = status.is_aligned, False
    for k in range(intervals.ROWS):
        state = ATTITUDE + k % 3
        on_state(add_row(stage, epoch.rows, stage.x[state] - stage.point[state], 1.0), state, 1.0)


@kernel
def _level(x: Floats, samples: Samples, time_s: float) -> None:
    force = series.mean(samples.forces, time_s - _LEVELLING_S, time_s)
    set_tilt(x, force if force[2] > norm(force) / 2 else (0.0, 0.0, 1.0))  # or else the IMU is at fault


@kernel
def _trusted(healths: Structs[Health]) -> int:
    sensors = 0
    for sensor in range(SENSORS):
        if not healths[sensor].is_excluded:
            sensors = including(sensors, sensor)
    return sensors


@kernel
def _restart_attitude(memory: Memory, x: Floats, interval: Interval, yaw_variance: float) -> None:
    interval.is_start, interval.yaw_prior_variance = True, yaw_variance
    for axis in range(3):
        interval.prior[axis] = x[ATTITUDE + axis]
    alignment.clear(memory.status[0].alignment)


@fixed_type_kernel
def is_needed(tables: EpochTables, memory: Memory) -> bool:
    return memory.status[0].is_aligned > 0 and not reference.dopplers_agree(epoch_of(tables))


@fixed_type_kernel
def measures_speed(ring: Ring, memory: Memory) -> bool:
    interval = memory.intervals[slot_of(ring, -1)]
    return has(interval.used, SPEED) or (intervals.is_inertial(interval) and not interval.is_measured)


@fixed_type_kernel
def write(ring: Ring, memory: Memory, samples: Samples, count: int, predicts: bool) -> None:
    """Write the rows of so many of the newest intervals. If it `predicts`, the newest attitude is moved first."""
    inputs = Inputs(samples, memory.status[0].vehicle, memory.tuning[0], ring.parameters)
    for back in range(1, min(count, max(ring.extent[0].count - 1, 1)) + 1):
        slot = slot_of(ring, -back)
        previous, stage, interval = ring.stages[slot - 1], ring.stages[slot], memory.intervals[slot]
        if predicts and back == 1 and not interval.is_start:
            intervals.predict_attitude(inputs, previous, stage, interval, interval.trusted)
        intervals.write(inputs, previous, stage, ring.rows[slot], memory.intervals[slot - 1], interval)


@fixed_type_kernel
def test_and_align(
    tables: EpochTables, memory: Memory, samples: Samples, covariance: Floats, is_independent: bool
) -> None:
    """Test the sensors against the newest stage as it was fitted, and if the span ends here, act on the result."""
    epoch, status, span, tuning = epoch_of(tables), memory.status[0], memory.span, memory.tuning[0]
    interval = memory.intervals[slot_of(tables.ring, -1)]
    status.span_has_ended = interval.is_start or interval.has_jump
    if status.span_has_ended:
        return
    reference.extend(
        status.reference,
        epoch,
        covariance,
        is_independent and not (span.intervals[0].has_jump or span.intervals[0].is_start),
    )
    interval.is_measured = status.reference.is_measured
    innovations.end_at(span, epoch.stage, interval, status.reference)
    inputs, whole = Inputs(samples, status.vehicle, tuning, span.parameters), span.intervals[1]
    present, order = _listen(inputs, whole, memory.healths), scratch(SENSORS + 3, np.int64)
    status.vehicle.has_course |= has(present, NON_HOLONOMIC)
    _order_by_suspicion(memory.healths, order)
    limit = tuning.health.limit_sigmas
    agreeing = innovations.score_sensors(inputs, span, present, interval.trusted, order, limit, status.scores)

    for sensor in (GYRO, ACCELEROMETER):  # a frozen IMU needs no second test, and freezes as a whole
        if memory.healths[sensor].is_constant and has(present & interval.trusted & ~agreeing, sensor):
            for other in (GYRO, ACCELEROMETER):
                status.scores[other] = math.inf if memory.healths[other].is_constant else status.scores[other]

    for sensor in range(SENSORS):
        if has(present & ~agreeing, sensor) and status.scores[sensor] > tuning.health.outlier_sigmas:
            _withdraw(memory.intervals, sensor, whole.start_s)

    status.span_has_ended = whole.end_s - whole.start_s >= _SPAN_S
    for sensor in range(SENSORS):
        if has(present, sensor) and health.exceeds(memory.healths[sensor], status.scores[sensor], tuning.health):
            status.span_has_ended = True
    if status.span_has_ended:
        _update_healths(tables.ring, memory, present)
        sensors = including(interval.trusted, SPEED)
        if health.cause_of(memory.healths[ACCELEROMETER], 1.0) <= health.DISAGREES:
            sensors = including(sensors, ACCELEROMETER)
        alignment.add_span(status.alignment, inputs, span, status.reference, sensors)
        _align(tables.ring, memory, Inputs(samples, status.vehicle, tuning, epoch.parameters))


@kernel
def _listen(inputs: Inputs, interval: Interval, healths: Structs[Health]) -> int:
    """Note which sensors have samples, and whether those vary. Returns the sensors that can be tested."""
    readings = readings_of(inputs.samples, interval.start_s, interval.end_s, calibration_of(inputs.parameters))
    present = intervals.available(inputs, interval, readings)
    for sensor in range(SENSORS):
        if has(present, sensor):
            healths[sensor].heard_s = interval.end_s
    healths[GYRO].is_constant = series.is_constant(inputs.samples.rates, interval.end_s)
    healths[ACCELEROMETER].is_constant = series.is_constant(inputs.samples.forces, interval.end_s)
    healths[SPEED].is_constant = readings.wheels_read_zero or series.is_constant(inputs.samples.wheels, interval.end_s)
    return present


@kernel
def _order_by_suspicion(healths: Structs[Health], order: Floats) -> None:
    """List the sensors from the one that is most often at fault. A gyro is the last, once it has proved itself."""
    gyro_is_suspect = healths[GYRO].is_constant or not health.is_proven(healths[GYRO], healths[SPEED].is_constant > 0)
    order[0] = ACCELEROMETER if healths[ACCELEROMETER].is_constant else HEADING
    order[1] = GYRO if gyro_is_suspect else HEADING
    order[2] = SPEED if healths[SPEED].is_constant else HEADING
    for k, sensor in enumerate((HEADING, YAW_RATE, SPEED, ACCELEROMETER, NON_HOLONOMIC, GYRO)):
        order[3 + k] = sensor


@kernel
def _update_healths(ring: Ring, memory: Memory, present: int) -> None:
    status, tuning, span = memory.status[0], memory.tuning[0], memory.span.intervals[1]
    if span.is_aligned:
        _adapt_noise(memory, span, present & span.trusted)
    for sensor in range(SENSORS):
        one, key = memory.healths[sensor], WHEEL_SCALE if sensor == SPEED else TURN_SCALE
        if not has(present, sensor):
            continue
        is_wheel = sensor in (SPEED, YAW_RATE)
        health.add_score(one, status.scores[sensor], span.start_s, is_wheel, tuning.health)
        if one.is_excluded:
            _withdraw(memory.intervals, sensor, one.onset_s)
        scale = ring.parameters.values[ring.parameters.columns[key]]
        if is_wheel and health.SIGN <= health.cause_of(one, scale) <= health.UNIT:
            restart_scale(ring.parameters, key, health.gain_of(one), tuning.calibration)
        # The fault may be in what the window has learnt, and then the sensor could never agree again.
        if sensor <= ACCELEROMETER and span.start_s <= one.onset_s + _DOUBTED_S < span.end_s and one.is_excluded:
            restart_biases(ring.parameters, GYRO_BIAS if sensor == GYRO else ACCELEROMETER_BIAS, tuning.calibration)
            if sensor == ACCELEROMETER and health.cause_of(one, 1.0) == health.DISAGREES:
                status.needs_levelling = True


@kernel
def _withdraw(table: Structs[Interval], sensor: int, from_s: float) -> None:
    for interval in table:
        if interval.end_s > from_s:
            interval.trusted = without(interval.trusted, sensor)


@kernel
def _adapt_noise(memory: Memory, span: Interval, used: int) -> None:
    scores, model = memory.status[0].scores, memory.tuning[0].health
    t = (span.end_s - span.start_s) * span.is_measured
    # An IMU that is trusted too much leads the track astray, which the non-holonomic constraint shows first.
    imu_score = max(scores[GYRO], scores[ACCELEROMETER], scores[NON_HOLONOMIC])
    for sensor in range(SENSORS):
        if has(used, sensor) and sensor <= ACCELEROMETER:
            health.adapt_noise(memory.healths[sensor], imu_score, t, model.least_imu_noise, model)
        elif has(used, sensor):
            health.adapt_noise(memory.healths[sensor], scores[sensor], t, model.least_noise, model)


@kernel
def _align(ring: Ring, memory: Memory, inputs: Inputs) -> None:
    """Hand a yaw to the window if it has none, or if its own is clearly wrong."""
    status, model, slot = memory.status[0], memory.tuning[0].alignment, slot_of(ring, -1)
    previous, stage, interval = ring.stages[slot - 1], ring.stages[slot], memory.intervals[slot]
    error_rad, variance, spans = alignment.yaw_error(status.alignment)
    needed = (
        4 if status.is_aligned and has(interval.trusted, GYRO) and health.is_proven(memory.healths[GYRO], False) else 2
    )
    is_found = variance < model.found_rad**2 and spans >= needed
    # The regression has the middle of the span, and errors that last make it too sure.
    variance = 2 * variance + status.alignment.yaw_variance / 3
    has_heading = has(interval.trusted, HEADING) and heading.has_sample(inputs.samples.yaws, interval.end_s)
    if status.is_aligned:
        is_wrong = error_rad**2 > max(9 * variance, model.found_rad**2)
        is_found, status.rival_rad = is_found and is_wrong, error_rad * (is_wrong and not is_found)
    if not (is_found or (has_heading and not status.is_aligned)):
        return
    intervals.predict_attitude(inputs, previous, stage, interval, interval.trusted)
    if not is_found:
        yaw_rad, variance = heading.measured_yaw(inputs.samples.yaws, interval.end_s, 0.0, inputs.tuning.heading)
        error_rad, variance = wrapped(yaw_rad - stage.x[YAW]), max(variance, model.found_rad**2)
    if status.is_aligned:
        stage.x[YAW] += error_rad
        _restart_attitude(memory, stage.x, interval, variance)
        return
    for one in ring.stages:  # no row depends on the yaw yet but through its changes
        one.x[YAW] += error_rad
    interval.prior[2], interval.yaw_prior_variance = stage.x[YAW], variance
    status.is_aligned = interval.is_aligned = True
    alignment.clear(status.alignment)


@fixed_type_kernel
def review(ring: Ring, memory: Memory, samples: Samples, covariance: Floats) -> bool:
    """Once the window is solved, compare the sensors with it. Returns whether a new span starts at the newest stage."""
    status, span, slot = memory.status[0], memory.span, slot_of(ring, -1)
    stage, interval = ring.stages[slot], memory.intervals[slot]
    if covariance[YAW, YAW] > memory.tuning[0].alignment.lost_rad ** 2:
        status.is_aligned = False
    if not status.span_has_ended:
        return False
    if status.reference.is_measured and not (interval.is_start or interval.has_jump):
        _compare(memory, samples, stage.x, ring)
    span.stages[0], span.intervals[0] = stage, interval
    reference.restart(status.reference)
    return True


@kernel
def _compare(memory: Memory, samples: Samples, x: Floats, ring: Ring) -> None:
    """Give each sensor that has a gain its main reading over the span, beside the window's estimate of that."""
    first, interval, healths = memory.span.stages[0].x, memory.span.intervals[1], memory.healths
    start_s, end_s, calibration = interval.start_s, interval.end_s, calibration_of(ring.parameters)
    t, imu_lag_s, wheel_lag_s = end_s - start_s, calibration.imu_lag_s, calibration.wheel_lag_s
    ahead_mps, left_mps, wheel_rate_radps = series.mean(samples.wheels, start_s + wheel_lag_s, end_s + wheel_lag_s)
    speed_mps = norm(subtract(vector_at(x, 0), vector_at(first, 0))) / t
    if abs(wheel_rate_radps) * norm(vector_at(memory.status[0].vehicle.antenna_m, 0)) < speed_mps / 2 or not speed_mps:
        health.add_comparison(healths[SPEED], math.hypot(ahead_mps, left_mps), speed_mps, t)
    force_mps2 = series.mean(samples.forces, start_s + imu_lag_s, end_s + imu_lag_s)[2]
    health.add_comparison(healths[ACCELEROMETER], force_mps2, interval.gravity_mps2, t)
    if interval.is_aligned:
        rate_radps = (x[YAW] - first[YAW]) / t
        health.add_comparison(healths[YAW_RATE], wheel_rate_radps, rate_radps, t)
        gyro_radps = series.mean(samples.rates, start_s + imu_lag_s, end_s + imu_lag_s)[2]
        health.add_comparison(healths[GYRO], gyro_radps, rate_radps, t)
