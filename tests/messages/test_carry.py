"""A true solution, carried forward through the simulated robot's samples, must stay on its track."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from mhe_node import Fix, GyroSample, OdometryState, Solution, Status, WheelSample
from mhe_node.gnss.frames import Geodetic
from mhe_node.messages.carry import Carry
from mhe_node.settings.aiding import AidingSettings
from mhe_node.simulation.drive import ORIGIN, START
from mhe_node.simulation.robot import ANTENNA_OFFSET, GYRO_BIAS_RADPS, WHEEL_SCALE, Robot

EPOCH = START + 15.013
TRUE_STATE = OdometryState(WHEEL_SCALE, GYRO_BIAS_RADPS, 0.0, 0.0, trusts_speed=True, trusts_yaw_rate=True)


def poses(robot, state=TRUE_STATE, edit=lambda sample: sample, datum=ORIGIN, knows_heading=True):
    """By stamp. The solution comes 0.3 s after its time."""
    carry, found = Carry(AidingSettings(antenna_offset=ANTENNA_OFFSET), stamps_are_utc=True), {}
    place = Geodetic.from_ecef(position := robot.position_ecef(EPOCH))
    fix = Fix(place, position, place.enu_from_ecef() @ robot.velocity_ecef(EPOCH), np.eye(3), 1e-2 * np.eye(3))
    fix = replace(fix, heading_deg=robot.heading_deg(EPOCH), var_heading_deg2=4.0) if knows_heading else fix
    for sample in map(edit, itertools.takewhile(lambda one: one.time - EPOCH < 7, robot.samples())):
        if sample.time - EPOCH > 0.3:
            carry.follow(Solution(EPOCH, 18, Status.FIX, fix, odometry=state), datum)
        if isinstance(sample, GyroSample):
            carry.add_gyro(sample)
        elif pose := carry.advance(sample):
            found[sample.time] = pose
    return found


def worst(robot, found, within_s=5.0):
    """Metres and degrees."""
    errors = []
    for time, pose in found.items():
        if time - EPOCH < within_s:
            place, yaw_rad = robot.pose(time)
            errors.append((math.dist(pose.position, (place.real, place.imag, 0)), math.degrees(pose.yaw_rad - yaw_rad)))
    return np.abs(errors).max(axis=0)


@pytest.mark.parametrize("backwards", [False, True])
def test_it_follows_the_track_for_some_seconds(backwards):
    found = poses(robot := Robot(backwards=backwards))
    assert (worst(robot, found) < (0.008, 0.1)).all()
    assert 4.9 < max(found) - EPOCH <= 5
    first, *_, last = found.values()
    assert (last.covariance.diagonal() > first.covariance.diagonal()).all()
    assert last.velocity == pytest.approx(-0.3 if backwards else 0.3, abs=0.02)


def test_late_stamps():
    found = poses(robot := Robot(), replace(TRUE_STATE, lag_s=0.25), lambda one: replace(one, time=one.time + 0.25))
    assert (worst(robot, found) < (0.01, 0.1)).all()


def test_the_wheels_give_the_turn_without_a_gyro():
    def without_gyro(sample):
        return replace(sample, time=START) if isinstance(sample, GyroSample) else sample

    found = poses(robot := Robot(), replace(TRUE_STATE, gyro_bias_radps=0.0), without_gyro)
    assert (worst(robot, found) < (0.02, 1.0)).all()


@pytest.mark.parametrize("flag", ["trusts_speed", "trusts_yaw_rate"])
def test_a_distrusted_sensor_is_left_out(flag):
    def broken(sample):
        if flag == "trusts_yaw_rate":
            return replace(sample, yaw_rate_radps=2.0)
        return replace(sample, speed_mps=5.0) if isinstance(sample, WheelSample) else sample

    found = poses(robot := Robot(), replace(TRUE_STATE, **{flag: False}), broken)
    assert (worst(robot, found, within_s=1) < (0.02, 2.5)).all()


def test_without_a_heading_the_covariance_covers_the_antennas_offset():
    pose = next(iter(poses(Robot(), knows_heading=False).values()))
    assert pose.yaw_rad is None
    assert pose.covariance[0, 0] > 1 + 0.3**2 / 2


def test_north_is_the_datums():
    """One degree east of it, the meridian leans west by the sine of the latitude."""
    here, far = (next(iter(poses(Robot(), datum=one).values())) for one in (ORIGIN, ORIGIN._replace(lon_deg=7.0)))
    assert math.degrees(far.yaw_rad - here.yaw_rad) == pytest.approx(math.sin(math.radians(47)), abs=0.01)
