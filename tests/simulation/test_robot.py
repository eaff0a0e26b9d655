"""The simulated robot's sensors are integrated back to its true pose, and its paths are checked against their words."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid, solve_ivp
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

from mhe_node.gnss.records import Epoch
from mhe_node.gnss.samples import GyroSample, HeadingSample, ImuSample, WheelSample
from mhe_node.simulation.drive import ORIGIN, START
from mhe_node.simulation.robot import (
    DIFFERENTIAL,
    IDEAL_IMU,
    MECANUM,
    SKID_STEER,
    SPEED_ONLY,
    WHEEL_SCALE,
    Compass,
    Ground,
    Imu,
    Robot,
    paths,
)
from tests.support import decode

HILL = Ground(slope_deg=15, bumps_deg=3)
EXACT_WHEELS = replace(DIFFERENTIAL, scale=1.0, speed_sigma_mps=0.0, yaw_rate_sigma_radps=0.0)
EARTH_RADPS = np.array([0.0, 0.0, 7.292115e-5])
INTERRUPTED = paths.carried(paths.creeping(paths.under_way(paths.figure_of_eight()), (3, 9)), (12, 18))


def columns(robot, kind, until_s, *names):
    """Return the times of one sensor's samples, and an array for each of the named fields."""
    samples = [one for one in robot.samples(until_s=until_s) if isinstance(one, kind)]
    t = np.array([one.time - START for one in samples])
    return t, *(np.array([getattr(one, name) for one in samples]) for name in names)


def enu_from_body(robot, elapsed_s):
    roll_deg, pitch_deg, heading_deg = robot.attitude_deg(START + elapsed_s)
    return Rotation.from_euler("xyz", [roll_deg, pitch_deg, 90 - heading_deg], degrees=True)


def gravity_ecef(position):
    """Return gravity from WGS 84's zonal harmonics J2 and J4 and the centrifugal force, not from a surface formula."""
    r = np.linalg.norm(position)
    s, j2, j4 = position[2] / r, 1.082629821e-3 * (6_378_137 / r) ** 2, -2.37091e-6 * (6_378_137 / r) ** 4
    radial = 1 - 1.5 * j2 * (5 * s**2 - 1) - 15 / 8 * j4 * (21 * s**4 - 14 * s**2 + 1)
    polar = 3 * j2 * s + 2.5 * j4 * (7 * s**3 - 3 * s)
    gravitation = -3.986004418e14 / r**2 * (radial * position / r + [0, 0, polar])
    return gravitation + EARTH_RADPS[2] ** 2 * position * [1, 1, 0]


@pytest.mark.parametrize(
    "path", [INTERRUPTED, paths.under_way(paths.flying(paths.holonomic()))], ids=["wheeled", "air"]
)
def test_an_ideal_imu_integrates_in_ecef_to_the_true_pose(path):
    """Without the Coriolis term the error would be 2 mm on wheels, and without the Earth's rotation 0.6 m."""
    place = (0.4, -0.2, 0.3)
    robot = Robot(path, ground=HILL, imu=replace(IDEAL_IMU, rate_hz=200, offset_m=place), antenna_offset=place)
    t, rates, forces = columns(robot, ImuSample, 20.1, "rate_radps", "acceleration_mps2")
    measured, start_ecef = CubicSpline(t, np.hstack([rates, forces])), robot.position_ecef(START)
    earth = np.cross(np.eye(3), EARTH_RADPS)

    def derivative(elapsed_s, state):
        moved, velocity, attitude = state[:3], state[3:6], state[6:].reshape(3, 3)
        x, y, z, *force = measured(elapsed_s)
        acceleration = attitude @ force + gravity_ecef(start_ecef + moved) - 2 * earth @ velocity
        turning = attitude @ [[0, -z, y], [z, 0, -x], [-y, x, 0]] - earth @ attitude
        return np.concatenate([velocity, acceleration, turning.ravel()])

    first, last = (ORIGIN.enu_from_ecef().T @ enu_from_body(robot, elapsed_s).as_matrix() for elapsed_s in (0, 20))
    state = np.concatenate([np.zeros(3), robot.velocity_ecef(START), first.ravel()])
    state = solve_ivp(derivative, (0, 20), state, rtol=1e-8, atol=1e-8).y[:, -1]
    assert math.dist(start_ecef + state[:3], robot.position_ecef(START + 20)) < 0.0005
    assert state[6:].reshape(3, 3) == pytest.approx(last, abs=1e-5)


def test_the_imu_has_the_biases_and_the_noise_that_it_states():
    imu, names = Imu(rate_hz=100), ("rate_radps", "acceleration_mps2", "rate_sigma_radps", "acceleration_sigma_mps2")
    t, rates, forces, rate_sigmas, force_sigmas = columns(Robot(imu=imu), ImuSample, 20, *names)
    _, true_rates, true_forces = columns(Robot(imu=replace(IDEAL_IMU, rate_hz=100)), ImuSample, 20, *names[:2])
    assert len(t) == 2000
    assert (rates - true_rates).mean(axis=0) == pytest.approx(imu.gyro_bias_radps, abs=2e-4)
    assert (forces - true_forces).mean(axis=0) == pytest.approx(imu.accelerometer_bias_mps2, abs=3e-3)
    assert [*(rates - true_rates).std(axis=0), rate_sigmas[0]] == pytest.approx([0.002] * 4, rel=0.06)
    assert [*(forces - true_forces).std(axis=0), force_sigmas[0]] == pytest.approx([0.03] * 4, rel=0.06)


@pytest.mark.parametrize(("uphill_deg", "roll_deg", "pitch_deg"), [(90, 0, -15), (0, 15, 0)])
def test_a_robot_that_faces_east_on_a_slope_tilts_as_in_rep_103(uphill_deg, roll_deg, pitch_deg):
    def eastwards(t):
        return paths.Places(t + 0j, 0 * t)

    robot = Robot(eastwards, ground=Ground(15, uphill_deg=uphill_deg), antenna_offset=(0, 0, 1))
    assert robot.attitude_deg(START + 2) == pytest.approx((roll_deg, pitch_deg, 90))
    assert robot.base_link_enu(START + 2)[2] == pytest.approx(-2 * math.sin(math.radians(pitch_deg)))
    mast = ORIGIN.enu_from_ecef() @ (robot.position_ecef(START + 2) - robot.base_link_ecef(START + 2))
    assert mast == pytest.approx(np.sin(np.radians([pitch_deg, -roll_deg, 75])), abs=1e-6)


@pytest.mark.parametrize(
    ("path", "has_side_speed"),
    [
        (paths.figure_of_eight(-0.5), False),
        (paths.mowing(lane_m=2), False),
        (paths.standing(paths.creeping(paths.mowing(), (12, 30)), (35, 40)), False),
        (paths.holonomic(), True),
    ],
    ids=["reversing", "mowing", "interrupted", "mecanum"],
)
def test_exact_wheels_integrate_to_the_true_position_on_a_bumpy_slope(path, has_side_speed):
    robot = Robot(path, ground=HILL, wheels=replace(EXACT_WHEELS, has_side_speed=has_side_speed), imu=None)
    t, forward_mps, left_mps = columns(robot, WheelSample, 50, "speed_mps", "side_mps")
    true = robot.motion.poses(t)
    velocity_enu = np.einsum("nij,jn->ni", true.enu_from_body, [forward_mps, left_mps, 0 * t])
    assert np.ptp(true.position_enu[:, 2]) > 0.3
    assert cumulative_trapezoid(velocity_enu, t, axis=0) == pytest.approx(true.position_enu[1:], abs=0.002)


def test_each_kind_of_wheels_reports_what_it_can():
    def read(wheels):
        robot = Robot(paths.under_way(paths.holonomic()), wheels=wheels)
        return np.mean(columns(robot, WheelSample, 5, "speed_mps", "yaw_rate_radps", "side_mps")[1:], axis=1)

    speed, yaw_rate, side = read(replace(EXACT_WHEELS, has_side_speed=True)) / WHEEL_SCALE
    assert min(abs(yaw_rate), abs(side)) > 0.1
    assert read(DIFFERENTIAL) == pytest.approx([speed, yaw_rate, 0], abs=0.003)
    assert read(SKID_STEER) == pytest.approx([speed, 1.4 * yaw_rate, 0], abs=0.003)
    assert read(MECANUM) == pytest.approx([speed, yaw_rate, side], abs=0.003)
    assert read(SPEED_ONLY) == pytest.approx([speed, math.nan, math.nan], abs=0.003, nan_ok=True)


def test_a_mower_turns_on_the_spot_into_the_next_lane():
    robot = Robot(paths.mowing(), wheels=EXACT_WHEELS)
    t, speed_mps, yaw_rate_radps = columns(robot, WheelSample, 40, "speed_mps", "yaw_rate_radps")
    assert (speed_mps.max(), yaw_rate_radps.max()) == pytest.approx((0.5, 0.6), abs=1e-4)
    assert np.abs(speed_mps * yaw_rate_radps).max() < 1e-9
    assert np.sum(yaw_rate_radps) * t[1] == pytest.approx(math.pi, abs=1e-3)
    (_, yaw_rad), (position, _) = robot.pose(START), robot.pose(START + 40)
    assert (position * np.exp(-1j * yaw_rad)).imag == pytest.approx(0.5)


def test_a_robot_stands_creeps_and_is_carried():
    robot = Robot(paths.standing(INTERRUPTED, (22, 25)), wheels=EXACT_WHEELS)
    t, speed_mps, yaw_rate_radps = columns(robot, WheelSample, 30, "speed_mps", "yaw_rate_radps")
    for (start_s, end_s), expected_mps in {(0, 2): 0.3, (4, 8): 0.04, (12, 18): 0, (22, 25): 0, (26, 30): 0.3}.items():
        assert speed_mps[(start_s < t) & (t < end_s)] == pytest.approx(expected_mps, abs=1e-4)
    assert yaw_rate_radps[(t > 4) & (t < 8)] == pytest.approx(0.04 / 3)
    assert not yaw_rate_radps[(t > 12) & (t < 18)].any()
    (lifted, yaw_rad), (put_down, new_yaw_rad) = robot.pose(START + 12), robot.pose(START + 18)
    assert (put_down - lifted) * np.exp(-1j * yaw_rad) == pytest.approx(1 + 3j)
    assert math.degrees(new_yaw_rad - yaw_rad) % 360 == pytest.approx(120)
    assert [robot.base_link_enu(START + elapsed_s)[2] for elapsed_s in (12, 15, 18)] == pytest.approx([0, 0.5, 0])


def test_a_multicopter_feels_its_acceleration_along_its_thrust():
    def sideways_mps2(path):
        _, forces = columns(Robot(paths.under_way(path), imu=IDEAL_IMU), ImuSample, 4, "acceleration_mps2")
        return np.abs(forces[:, :2]).max()

    assert sideways_mps2(paths.flying(paths.holonomic())) < 0.02 * sideways_mps2(paths.holonomic())


def test_the_chosen_sensors_come_in_order_of_time():
    samples = list(Robot(imu=Imu(), compass=Compass()).samples(10, until_s=12))
    assert [one.time for one in samples] == sorted(one.time for one in samples)
    kinds = [type(one) for one in samples]
    assert [kinds.count(kind) for kind in (ImuSample, WheelSample, HeadingSample, GyroSample)] == [600, 120, 60, 0]
    assert {type(one) for one in Robot(wheels=None).samples(until_s=1)} == {GyroSample}
    assert list(Robot(wheels=None, imu=None).samples()) == []


def test_a_compass_gives_the_heading_with_its_errors():
    robot = Robot(paths.holonomic(), ground=HILL, compass=Compass(sigma_deg=0.5, bias_deg=3))
    t, headings_deg = columns(robot, HeadingSample, 40, "heading_deg")
    errors_deg = (headings_deg - [robot.heading_deg(START + elapsed_s) for elapsed_s in t] + 180) % 360 - 180
    assert (errors_deg.mean(), errors_deg.std()) == pytest.approx((3, 0.5), abs=0.1)


@pytest.mark.parametrize(("keeps_lock", "empty", "lost", "lock_s"), [(False, 5, 0, 0.8), (True, 0, 5, 3.0)])
def test_an_outage_ends_the_lock_or_only_loses_epochs(keeps_lock, empty, lost, lock_s):
    robot = Robot(duration_s=3, interval_s=0.2, subframe_s=0.1, underpass_s=(1, 2), keeps_lock=keeps_lock)
    epochs = [one for one in decode(robot.to_bytes()) if isinstance(one, Epoch)]
    assert (sum(not len(one.signals) for one in epochs), 15 - len(epochs)) == (empty, lost)
    assert epochs[-1].signals["lock_s"].max() == pytest.approx(lock_s, abs=0.002)
