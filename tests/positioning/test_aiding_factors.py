"""The aiding factors by themselves: against independent integration, and their Jacobians against differences."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from mhe_node import ImuSample, WheelSample
from mhe_node.gnss.frames import Geodetic, normal_gravity_mps2
from mhe_node.numerics import kernel
from mhe_node.positioning.robust.aiding import attitude, intervals, sensors
from mhe_node.positioning.robust.aiding import calibration as keys
from mhe_node.positioning.robust.aiding.buffer import SampleBuffer
from mhe_node.positioning.robust.aiding.calibration import Calibration
from mhe_node.positioning.robust.aiding.innovations import Span
from mhe_node.positioning.robust.aiding.link import Vehicle
from mhe_node.positioning.robust.aiding.preintegration import preintegrate
from mhe_node.positioning.robust.states import AIDED_STATES, ATTITUDE, YAW
from mhe_node.positioning.robust.tuning import Tuning
from mhe_node.simulation.drive import ORIGIN, START
from mhe_node.simulation.robot import ANTENNA_OFFSET, IDEAL_IMU, Compass, Ground, Robot, Wheels, paths

WITHOUT_IMU = sensors.ALL & ~(1 << sensors.GYRO | 1 << sensors.ACCELEROMETER)


def rate(t):
    return np.array([0.4 * math.sin(3 * t), -0.3 * math.cos(2 * t), 0.9 + 0.5 * t])


def force(t):
    return np.array([1.5 * math.cos(2 * t), 0.8 * t, 9.8 + math.sin(4 * t)])


def test_preintegration_is_the_solution_of_the_differential_equations():
    gyro_bias, force_bias, mounting, scale, lag_s = (
        (0.01, -0.02, 0.03),
        (0.1, 0.2, -0.1),
        (0.02, -0.01, 0.03),
        0.01,
        0.2,
    )
    unmount, buffer = Rotation.from_rotvec(mounting).inv(), SampleBuffer()
    for t in np.arange(-1, 2, 0.005):
        readings = unmount.apply(rate(t)) / (1 + scale) + gyro_bias, unmount.apply(force(t)) + force_bias
        buffer.add(ImuSample(START + (t + lag_s), *map(tuple, readings)))
        buffer.add(WheelSample(START + t, (1 + t) / 1.1, 0.0, 0.2 / 1.1))

    def derivative(t, y):
        rotation = y[:9].reshape(3, 3)
        turning = rotation @ np.cross(np.eye(3), rate(t))
        return [*turning.flat, *rotation @ force(t), *y[9:12], *rotation @ [1 + t, 0.2, 0]]

    expected = solve_ivp(derivative, (0, 1), [*np.eye(3).flat, *np.zeros(9)], rtol=1e-10, atol=1e-10).y[:, -1]
    calibration, start_s = (
        Calibration(gyro_bias, force_bias, mounting, scale, lag_s, 1.1, 1.0, 0.0, 0.0, 0.0, (0.0, 0.0, 0.0)),
        START.tow_s,
    )
    found = preintegrate(buffer.since(-math.inf), start_s, start_s + 1, calibration, sensors.ALL)
    assert_allclose(np.transpose(found.rotation).flat, expected[:9], atol=2e-4)
    assert_allclose([*found.velocity_mps, *found.position_m, *found.travel_m], expected[9:], atol=2e-3)


@pytest.mark.parametrize("angles_deg", [(3, -2, 10), (40, 25, -150), (-120, 80, 95)])
def test_the_attitudes_states_give_the_angles_of_rep_103(angles_deg):
    rotation, x = Rotation.from_euler("xyz", angles_deg, degrees=True), np.zeros(AIDED_STATES)
    attitude.set_attitude(x, tuple(map(tuple, rotation.as_matrix().T)), 0.0)
    assert_allclose(np.degrees(attitude.euler_angles(attitude.attitude_of(x))), angles_deg, atol=1e-8)

    step = 1e-6 * np.r_[np.zeros(ATTITUDE), 0.3, -0.5, 0.8]
    change = np.subtract(*(attitude.euler_angles(attitude.attitude_of(one)) for one in (x + step, x)))
    assert_allclose(np.sqrt(attitude.euler_variances(x, np.outer(step, step))), abs(change), rtol=1e-3)


@kernel
def add_factors(samples, vehicles, tunings, span, trusted):
    inputs, (first, last) = intervals.Inputs(samples, vehicles[0], tunings[0], span.parameters), span.stages
    last.rows = 0
    intervals.add_factors(inputs, first, last, span.rows, span.intervals[0], span.intervals[1], trusted)


@cache
def flawless_robot(imu_offset_m):
    wheels = Wheels(scale=1.0, speed_sigma_mps=0.0, yaw_rate_sigma_radps=0.0)
    imu, compass = replace(IDEAL_IMU, offset_m=imu_offset_m), Compass(rate_hz=100, sigma_deg=1e-6)
    robot, buffer = Robot(paths.mowing(), ground=Ground(15, 2), wheels=wheels, imu=imu, compass=compass), SampleBuffer()
    for sample in robot.samples(50, until_s=33):
        buffer.add(sample)
    return robot, buffer.since(-math.inf)


class TrueSpan:
    """The factors between two of the simulated robot's true poses."""

    def __init__(self, start_s, duration_s, trusted, imu_offset_m=(-0.2, 0.1, 0.15)):
        (robot, self.samples), self.trusted = flawless_robot(imu_offset_m), trusted
        self.span, self.vehicles, self.tunings = Span.new(), Vehicle.table(1), Tuning.table(1)
        self.vehicles["antenna_m"][0] = robot.antenna_offset
        self.vehicles["imu_to_antenna_m"][0] = np.subtract(robot.antenna_offset, imu_offset_m)
        self.vehicles["has_course"][0] = True
        values, columns = self.span.parameters.values, self.span.parameters.columns
        values[columns[[keys.WHEEL_SCALE, keys.TURN_SCALE]]] = 1.0
        for stage, interval, time_s in zip(self.span.stages, self.span.intervals, (0, duration_s), strict=True):
            time = START + (start_s + time_s)
            stage.x[:3], stage.x[4:7] = robot.position_ecef(time), robot.velocity_ecef(time)
            roll, pitch, heading = robot.attitude_deg(time)
            rotation = Rotation.from_euler("xyz", [roll, pitch, 90 - heading], degrees=True)
            attitude.set_attitude(stage.x, tuple(map(tuple, rotation.as_matrix().T)), self.span.stages[0].x[YAW])
            interval.start_s, interval.end_s = START.tow_s + start_s, time.tow_s
            interval.enu_axes, interval.is_aligned = Geodetic.from_ecef(stage.x[:3]).enu_from_ecef(), True
            interval.gravity_mps2, interval.noise_factors = normal_gravity_mps2(ORIGIN.lat_deg, ORIGIN.height_m), 1.0

    def rows(self):
        add_factors(self.samples, self.vehicles, self.tunings, self.span, self.trusted)
        return self.span.rows[: self.span.stages[1].rows].copy()

    def jacobian(self):
        jacobian = np.zeros((len(rows := self.rows()), len(self.span.covariance)))
        for line, row in zip(jacobian, rows, strict=True):
            line[row.states[: row.state_terms]] = row.state_jacobian[: row.state_terms]
            line[row.parameters[: row.parameter_terms]] = row.parameter_jacobian[: row.parameter_terms]
        return jacobian

    def differences(self, unknown, step):
        is_state = unknown < 2 * AIDED_STATES
        values = self.span.stages[unknown // AIDED_STATES].x if is_state else self.span.parameters.values
        index, residuals = unknown % AIDED_STATES if is_state else unknown, []
        for change in (-step, 2 * step):
            values[index] += change
            residuals.append(self.rows()["prefit"])
        values[index] -= step
        return (residuals[0] - residuals[1]) / (2 * step)


SPANS = [(15.0, 1.0), (25.5, 1.0), (27.0, 1.0), (27.0, 0.2)]  # in a lane, stopping, and turning on the spot


@pytest.mark.parametrize(("start_s", "duration_s"), SPANS)
def test_the_true_motion_leaves_no_residual(start_s, duration_s):
    """The simulator differentiates a pose to get its samples, and shares no code with the factors."""
    residuals = TrueSpan(start_s, duration_s, sensors.ALL).rows()["prefit"]
    assert_allclose(residuals[:3], 0, atol=2e-5)  # the Earth turns by 7e-5 rad in a second
    assert_allclose(residuals, 0, atol=3e-3)


@pytest.mark.parametrize("trusted", [sensors.ALL, WITHOUT_IMU], ids=["all", "no IMU"])
@pytest.mark.parametrize(("start_s", "duration_s"), SPANS)
def test_the_jacobians_by_the_states_are_the_residuals_derivatives(start_s, duration_s, trusted):
    span = TrueSpan(start_s, duration_s, trusted)
    expected = np.column_stack([span.differences(unknown, 1e-3) for unknown in range(2 * AIDED_STATES)])
    assert_allclose(span.jacobian()[:, : 2 * AIDED_STATES], expected, atol=0.015, rtol=0.01)


@pytest.mark.parametrize(("start_s", "duration_s"), SPANS)
def test_the_jacobians_by_the_calibration_are_the_residuals_derivatives(start_s, duration_s):
    """The rate that swings the antenna about the IMU is taken as given, so here the two are in one place."""
    span = TrueSpan(start_s, duration_s, sensors.ALL, ANTENNA_OFFSET)
    columns = span.span.parameters.columns[keys.GYRO_BIAS : keys.END_KEY]
    is_modelled = np.ones((len(span.rows()), len(columns)), bool)
    is_modelled[-6:, keys.GYRO_SCALE - keys.GYRO_BIAS] = False  # its 1% moves an accelerometer's row by about 1 mm/s
    expected = np.column_stack([span.differences(column, 1e-3) for column in columns])
    assert_allclose(span.jacobian()[:, columns][is_modelled], expected[is_modelled], atol=0.03, rtol=0.05)
