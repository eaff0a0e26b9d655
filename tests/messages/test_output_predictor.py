"""Output prediction from a true solution must stay on a track whose samples SciPy and finite differences give."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from mhe_node import (
    Fix,
    GpsTime,
    GyroSample,
    HeadingSample,
    ImuSample,
    ImuState,
    OdometryState,
    SensorTest,
    Settings,
    Solution,
    Status,
    WheelSample,
)
from mhe_node.gnss.frames import Geodetic
from mhe_node.messages.content import fused_odometry
from mhe_node.messages.output_predictor import OutputPredictor, map_from_odom
from mhe_node.messages.propagation import Propagation
from mhe_node.messages.rotations import Quaternion, Transform
from mhe_node.outputs.writing import write_solutions
from mhe_node.settings.aiding import AidingSettings

EPOCH, DATUM = GpsTime(2400, 1000.013), Geodetic(47.0, 8.0, 500.0)
GRAVITY_MPS2 = 9.80646  # WGS 84's normal gravity there
ANTENNA, IMU = (0.3, -0.1, 1.0), (-0.2, 0.1, 0.3)
SCALE, TURN_SCALE = 1.02, 0.7
CALIBRATION = ImuState((0.01, -0.02, 0.03), (0.1, -0.2, 0.15), lag_s=0.0)
EVERY_SENSOR = ("gyro", "accelerometer", "speed", "yaw_rate")


class Track:
    """A robot that drives forward while it turns, and rocks unless the ground is a plane. It is at DATUM at EPOCH."""

    def __init__(self, tilt_deg=(10.0, -12.0), rocking_deg=6.0):
        self._tilt_deg, self._rocking_deg = tilt_deg, rocking_deg
        way = solve_ivp(
            lambda t, _: self.attitude(t).apply([self.speed(t), 0, 0]),
            (-3, 7),
            np.zeros(3),
            method="DOP853",
            dense_output=True,
            rtol=1e-10,
            atol=1e-10,
        )
        self._way = lambda t: way.sol(t).T - way.sol(0)

    def speed(self, t):
        return 1.0 + 0.4 * np.sin(1.3 * t + 0.5)

    def attitude(self, t):
        t = np.asarray(t, float)
        turn = np.stack([self._rocking_deg * np.sin(2 * t), self._rocking_deg * np.sin(3 * t), 30 * t - 2 * t**2], -1)
        start = Rotation.from_euler("xyz", [*self._tilt_deg, 130], degrees=True)
        return start * Rotation.from_euler("xyz", turn, degrees=True)

    def point(self, t, offset=(0, 0, 0)):
        return self._way(t) + self.attitude(t).apply(offset)

    def rate(self, t):
        return (self.attitude(t - 1e-4).inv() * self.attitude(t + 1e-4)).as_rotvec() / 2e-4

    def imu(self, rate_hz=100, lag_s=0.0):
        t, h = np.arange(-2, 6, 1 / rate_hz) + 0.003, 2e-3
        acceleration = (self.point(t + h, IMU) - 2 * self.point(t, IMU) + self.point(t - h, IMU)) / h**2
        force = self.attitude(t).inv().apply(acceleration + np.array([0, 0, GRAVITY_MPS2]))
        rates, forces = self.rate(t) + CALIBRATION.gyro_bias_radps, force + CALIBRATION.accelerometer_bias_mps2
        rows = zip((t + lag_s).tolist(), rates.tolist(), forces.tolist(), strict=True)
        return [ImuSample(EPOCH + at, tuple(rate), tuple(force)) for at, rate, force in rows]

    def gyro(self):
        return [GyroSample(one.time, one.rate_radps[2]) for one in self.imu()]

    def wheels(self, lag_s=0.0, turn_scale=TURN_SCALE):
        t = np.arange(-2, 6, 0.05) + 0.017
        rows = np.column_stack([t + lag_s, self.speed(t) / SCALE, self.rate(t)[:, 2] / turn_scale]).tolist()
        return [WheelSample(EPOCH + at, speed, rate) for at, speed, rate in rows]

    def fix(self):
        position = DATUM.ecef() + DATUM.enu_from_ecef().T @ self.point(0, ANTENNA)
        velocity = (self.point(1e-4, ANTENNA) - self.point(-1e-4, ANTENNA)) / 2e-4
        roll, pitch, yaw = self.attitude(0).as_euler("xyz", degrees=True).tolist()
        fix = Fix(Geodetic.from_ecef(position), position, velocity, 1e-4 * np.eye(3), 1e-4 * np.eye(3))
        tilt = {"roll_deg": roll, "pitch_deg": pitch, "var_roll_deg2": 1.0, "var_pitch_deg2": 2.0}
        return replace(fix, heading_deg=(90 - yaw) % 360, var_heading_deg2=4.0, **tilt)


@cache
def track(kind="rough"):
    return Track(**{"rough": {}, "slope": {"rocking_deg": 0}, "level": {"rocking_deg": 0, "tilt_deg": (0, 0)}}[kind])


def state_of(*used, failed=(), **more):
    tests = tuple(SensorTest(name, 0.1 if name in used else 3.0, name in used) for name in (*used, *failed))
    state = OdometryState(SCALE, CALIBRATION.gyro_bias_radps[2], 0.0, 0.0, True, True, TURN_SCALE, CALIBRATION, tests)
    return replace(state, **more)


def without_tilt(fix):
    return replace(fix, roll_deg=None, pitch_deg=None, var_roll_deg2=None, var_pitch_deg2=None)


def poses(fix, state, samples, datum=DATUM, utc=True, **settings):
    """Return the predicted poses by their time after EPOCH. The solution becomes available 0.3 s after its epoch."""
    aiding = AidingSettings(antenna_offset=ANTENNA, imu_offset=IMU, **settings)
    predictor, found, solution = OutputPredictor(aiding, utc), {}, Solution(EPOCH, 18, Status.FIX, fix, odometry=state)
    for sample in sorted(samples, key=lambda one: one.time):
        if solution and sample.time - EPOCH > 0.3:
            predictor.set_solution(solution, datum)
            solution = None
        if pose := predictor.predict(sample):
            found[sample.time - EPOCH] = pose
    return found


def max_errors(truth, found, within_s=5.0, late_s=0.0):
    """Return the largest errors of position and attitude, in metres and degrees."""
    times, chosen = zip(*((t + late_s, pose) for t, pose in found.items() if t < within_s), strict=True)
    position_m = np.linalg.norm([pose.position for pose in chosen] - truth.point(np.array(times)), axis=1)
    turn = Rotation.from_quat([pose.orientation for pose in chosen]).inv() * truth.attitude(times)
    return np.array([position_m.max(), np.degrees(turn.magnitude().max())])


def assert_twist_is_true(truth, found, tolerance):
    t, pose = list(found.items())[20]
    assert pose.velocity_mps == pytest.approx((truth.speed(t), 0, 0), abs=tolerance)
    assert pose.rate_radps == pytest.approx(truth.rate(t), abs=tolerance)


def test_wheels_and_an_imu_follow_rough_ground_for_some_seconds():
    truth = track()
    found = poses(truth.fix(), state_of(*EVERY_SENSOR), truth.imu() + truth.wheels())
    assert (max_errors(truth, found) < (0.003, 0.02)).all()
    assert (len(found), 4.9 < max(found) <= 5) == (94, True)  # a pose at each wheel sample, and at no other
    assert_twist_is_true(truth, found, 0.01)
    first, *_, last = found.values()
    assert (last.covariance.diagonal() > first.covariance.diagonal()).all()


@pytest.mark.parametrize(("rate_hz", "expected_hz"), [(25, 25), (50, 50), (60, 50), (200, 50)])
def test_an_imu_alone_carries_the_pose_at_up_to_fifty_hertz(rate_hz, expected_hz):
    truth = track()
    found = poses(truth.fix(), state_of("gyro", "accelerometer"), truth.imu(rate_hz))
    assert (max_errors(truth, found, within_s=1.5) < (0.01, 0.05)).all()
    assert len(found) == pytest.approx(4.7 * expected_hz, rel=0.05)
    assert_twist_is_true(truth, found, 0.01)


def test_jitter_costs_a_fifty_hertz_imu_no_pose():
    samples = [replace(one, time=one.time + 0.004 * (-1) ** k) for k, one in enumerate(track().imu(50))]
    found = poses(track().fix(), state_of("gyro", "accelerometer"), samples)
    assert len(found) == sum(0.3 < one.time - EPOCH <= 5 for one in samples)


def test_each_sensor_has_its_own_lag():
    truth, state = track(), state_of(*EVERY_SENSOR, lag_s=0.25, imu=replace(CALIBRATION, lag_s=0.03))
    found = poses(truth.fix(), state, truth.imu(lag_s=0.03) + truth.wheels(lag_s=0.25))
    assert (max_errors(truth, found) < (0.02, 0.1)).all()


def test_with_ros_stamps_a_negative_lag_is_the_receivers_latency():
    truth, state = track(), state_of(*EVERY_SENSOR, lag_s=-0.1, imu=replace(CALIBRATION, lag_s=-0.1))
    samples = truth.imu(lag_s=-0.1) + truth.wheels(lag_s=-0.1)
    assert (max_errors(truth, poses(truth.fix(), state, samples, utc=False), late_s=0.1) < (0.003, 0.02)).all()
    assert (max_errors(truth, poses(truth.fix(), state, samples, utc=True)) < (0.01, 0.5)).all()


@pytest.mark.parametrize("failed", ["speed", "non_holonomic"])
def test_the_accelerometer_takes_over_from_wheels_that_fail(failed):
    truth, used = track(), [name for name in EVERY_SENSOR if name != failed]
    spinning = [replace(one, speed_mps=5.0) for one in truth.wheels()]
    found = poses(truth.fix(), state_of(*used, failed=[failed]), truth.imu() + spinning)
    assert (max_errors(truth, found, within_s=1.5) < (0.005, 0.02)).all()


def test_the_wheels_take_over_from_a_gyro_that_fails_or_falls_silent():
    truth = track("slope")
    in_degrees = [replace(one, rate_radps=tuple(map(math.degrees, one.rate_radps))) for one in truth.imu()]
    found = poses(truth.fix(), state_of("speed", "yaw_rate", failed=["gyro"]), in_degrees + truth.wheels())
    assert (max_errors(truth, found) < (0.003, 0.02)).all()
    found = poses(truth.fix(), state_of(*EVERY_SENSOR), truth.imu()[:300] + truth.wheels())
    assert (max_errors(truth, found) < (0.05, 1.0)).all()


def test_the_imu_takes_over_from_wheels_that_fall_silent_and_waits_for_those_that_are_configured():
    truth = track()
    found = poses(truth.fix(), state_of(*EVERY_SENSOR), truth.imu() + truth.wheels()[:60])
    assert np.diff(list(found)).max() == pytest.approx(2.0, abs=0.02)
    assert (max_errors(truth, found) < (0.02, 0.02)).all()
    found = poses(truth.fix(), state_of(*EVERY_SENSOR), truth.imu()[200:], odometry_topic="odom")
    assert min(found) == pytest.approx(2.0, abs=0.02)


@pytest.mark.parametrize("sensor", ["gyro", "imu", "wheels"])
def test_a_state_without_tests_gives_a_level_pose(sensor):
    truth = track("level")
    state = OdometryState(SCALE, 0.0 if sensor == "wheels" else CALIBRATION.gyro_bias_radps[2], 0.0, 0.0, True, True)
    samples = truth.wheels(turn_scale=1.0) if sensor == "wheels" else truth.wheels() + getattr(truth, sensor)()
    found = poses(without_tilt(truth.fix()), state, samples)
    assert (max_errors(truth, found) < (0.003, 0.02)).all()
    assert all(pose.covariance[3, 3] == pose.covariance[4, 4] == 1e6 for pose in found.values())


@pytest.mark.parametrize(("flag", "field"), [("trusts_speed", "speed_mps"), ("trusts_yaw_rate", "yaw_rate_radps")])
def test_a_state_without_tests_excludes_a_sensor_by_its_flag(flag, field):
    truth, state = track("level"), replace(OdometryState(SCALE, 0.0, 0.0, 0.0, True, True), **{flag: False})
    broken = [replace(one, **{field: 9.0}) for one in truth.wheels(turn_scale=1.0)]
    assert (max_errors(truth, poses(without_tilt(truth.fix()), state, broken), within_s=0.4) < (0.1, 12)).all()


def test_a_heading_alone_gives_the_pose_of_base_link():
    samples = [HeadingSample(EPOCH + k / 10 + 0.01, 0.0) for k in range(10)]
    fix = replace(track().fix(), velocity_enu=np.array([1.0, 0.0, 0.0]))
    found = poses(fix, state_of("heading", imu=None), samples)
    assert len(found) == 7
    assert all(pose.position == pytest.approx((t, 0, 0), abs=1e-5) for t, pose in found.items())
    assert len(poses(fix, state_of("heading", "gyro"), samples + track().imu(25))) == 117


def test_a_sample_that_is_no_number_or_out_of_order_is_skipped():
    truth = track()
    imu, wheels = truth.imu(), truth.wheels()
    imu[300], imu[310] = replace(imu[300], rate_radps=(math.inf, 0, 0)), replace(imu[310], rate_radps=(math.nan, 0, 0))
    wheels[60], wheels[70] = replace(wheels[60], speed_mps=math.nan), replace(wheels[69], speed_mps=50.0)
    assert (max_errors(truth, poses(truth.fix(), state_of(*EVERY_SENSOR), imu + wheels)) < (0.003, 0.02)).all()


def test_a_bag_that_loops_gives_the_same_poses_again():
    predictor, truth, passes = OutputPredictor(AidingSettings(), True), track(), []
    predictor.set_solution(Solution(EPOCH, 18, Status.FIX, truth.fix(), odometry=state_of(*EVERY_SENSOR)), DATUM)
    for _ in range(2):
        passes.append([pose.position for pose in map(predictor.predict, truth.imu(50)[100:]) if pose])
    assert (passes[0], len(passes[0])) == (passes[1], 250)


def test_each_sample_is_integrated_once_for_a_solution(monkeypatch):
    added, add = [], Propagation.add
    monkeypatch.setattr(Propagation, "add", lambda self, sample: (added.append(id(sample)), add(self, sample)))
    poses(track().fix(), state_of(*EVERY_SENSOR), track().imu() + track().wheels())
    assert len(added) == len(set(added)) == 500 + 100 + 2


def test_two_d_mode_is_flat_but_takes_the_real_tilt_off_the_lever_arm():
    truth = track()
    for t, pose in poses(truth.fix(), state_of(*EVERY_SENSOR), truth.imu() + truth.wheels(), two_d_mode=True).items():
        assert pose.position == (*(pytest.approx(one, abs=0.003) for one in truth.point(t)[:2]), 0)
        angles = Rotation.from_quat(pose.orientation).as_euler("xyz")
        assert angles == pytest.approx([0, 0, truth.attitude(t).as_euler("xyz")[2]], abs=1e-3)


def test_without_a_heading_the_tilt_is_given_and_the_covariance_covers_the_lever_arm():
    truth = track()
    fix = replace(truth.fix(), heading_deg=None, var_heading_deg2=None, velocity_enu=np.zeros(3))
    t, pose = next(iter(poses(fix, state_of("gyro", "accelerometer"), truth.imu()).items()))
    roll, pitch, _ = truth.attitude(t).as_euler("xyz")
    assert Rotation.from_quat(pose.orientation).as_euler("xyz") == pytest.approx([roll, pitch, 0], abs=1e-3)
    arm = truth.attitude(t).apply(ANTENNA)
    assert pose.position == pytest.approx(truth.point(0, ANTENNA) - [0, 0, arm[2]], abs=1e-3)
    assert pose.covariance[0, 0] == pytest.approx((arm[0] ** 2 + arm[1] ** 2) / 2, abs=1e-3)
    assert (pose.has_heading, pose.covariance[5, 5], pose.twist_variances[0]) == (False, 1e6, 1e6)


@pytest.mark.parametrize("with_wheels", [True, False])
def test_the_covariance_is_that_of_the_poses_of_perturbed_solutions(with_wheels):
    def vector(fix):
        pose = next(pose for t, pose in poses(fix, state_of(*EVERY_SENSOR), samples).items() if t > 0.3)
        return np.array([*pose.position, *Rotation.from_quat(pose.orientation).as_euler("xyz")]), pose.covariance

    truth = track("slope")
    samples, fix = truth.imu(25) + (truth.wheels() if with_wheels else []), replace(truth.fix(), var_pitch_deg2=1.0)
    (centre, covariance), expected = vector(fix), np.zeros((6, 6))
    for name in "roll", "pitch", "heading":
        slope = (vector(replace(fix, **{f"{name}_deg": getattr(fix, f"{name}_deg") + 0.01}))[0] - centre) / 0.01
        expected += getattr(fix, f"var_{name}_deg2") * np.outer(slope, slope)
    assert covariance[:3, :3] == pytest.approx(expected[:3, :3] + 1.1e-4 * np.eye(3), abs=2e-5)
    assert covariance[:3, 5] == pytest.approx(expected[:3, 5], abs=1e-4)
    assert covariance.diagonal()[3:] == pytest.approx(expected.diagonal()[3:], rel=0.2)


def test_the_orientation_is_relative_to_the_axes_at_the_datum():
    truth, datum = track(), DATUM._replace(lon_deg=7.0)
    t, pose = next(iter(poses(truth.fix(), state_of(*EVERY_SENSOR), truth.imu(), datum).items()))
    expected = datum.enu_from_ecef() @ DATUM.enu_from_ecef().T @ truth.attitude(t).as_matrix()
    assert Rotation.from_quat(pose.orientation).as_matrix() == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("odom_tilt_deg", [(0, 0), (9, -7)])
@pytest.mark.parametrize("mode", ["3d", "2d", "no tilt"])
def test_map_from_odom_puts_base_link_at_the_pose(mode, odom_tilt_deg):
    """The robot's own transform is 0.02 s newer than the pose."""
    truth = track()
    fix = without_tilt(truth.fix()) if mode == "no tilt" else truth.fix()
    t, pose = next(iter(poses(fix, state_of(*EVERY_SENSOR), truth.imu(), two_d_mode=mode == "2d").items()))
    in_odom, turn = (30.0, -40.0, 0.5), Rotation.from_euler("xyz", [*odom_tilt_deg, 70], degrees=True)
    origin, rotation = map_from_odom(pose, Transform(in_odom, Quaternion(*turn.as_quat())), 0.02, mode == "2d")
    position = origin + Rotation.from_quat(rotation).apply(in_odom)
    angles_deg = (Rotation.from_quat(rotation) * turn).as_euler("xyz", degrees=True)
    true_deg = truth.attitude(t + 0.02).as_euler("xyz", degrees=True)
    if mode == "3d":
        assert (position, angles_deg) == (
            pytest.approx(truth.point(t + 0.02), abs=2e-3),
            pytest.approx(true_deg, abs=0.05),
        )
    elif mode == "2d":
        assert position == pytest.approx([*truth.point(t + 0.02)[:2], 0.5], abs=2e-3)
        assert angles_deg == pytest.approx([*odom_tilt_deg, true_deg[2]], abs=0.1)
    else:
        assert position == pytest.approx(pose.position, abs=0.03)
        assert angles_deg[:2] == pytest.approx(odom_tilt_deg)


def test_the_message_holds_the_whole_pose():
    truth = track()
    t, pose = next(iter(poses(truth.fix(), state_of(*EVERY_SENSOR), truth.imu()).items()))
    message = fused_odometry(pose, 0, Settings().frames)["odometry/fused"]
    orientation = Rotation.from_quat([message["pose"]["pose"]["orientation"][axis] for axis in "xyzw"])
    assert (orientation.inv() * truth.attitude(t)).magnitude() < 1e-3
    assert np.degrees(np.sqrt(message["pose"]["covariance"][[21, 28, 35]])) ** 2 == pytest.approx([1, 2, 4], abs=0.15)
    assert [message["twist"]["twist"]["angular"][axis] for axis in "xyz"] == pytest.approx(truth.rate(t), abs=1e-6)
    assert message["twist"]["covariance"].max() < 1


def test_a_bag_has_the_poses_of_an_imu_alone(tmp_path):
    from rosbags.highlevel import AnyReader

    truth, samples = track(), track().imu(200)
    solution = Solution(EPOCH, 18, Status.FIX, truth.fix(), odometry=state_of("gyro", "accelerometer"))
    settings = Settings().updated({"datum": DATUM, "aiding.antenna_offset": ANTENNA, "aiding.imu_offset": IMU})
    write_solutions([*samples[:400], solution, *samples[400:600]], str(tmp_path / "out.bag"), settings)
    with AnyReader([tmp_path / "out.bag"]) as bag:
        fused = [(ns, bag.deserialize(raw, one.msgtype)) for one, ns, raw in bag.messages() if "fused" in one.topic]
    stamp_ns, last = fused[-1]
    point = last.pose.pose.position
    assert len(fused) == pytest.approx(50, abs=1)
    assert (point.x, point.y, point.z) == pytest.approx(truth.point(GpsTime.from_unix_ns(stamp_ns) - EPOCH), abs=3e-3)
