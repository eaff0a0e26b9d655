"""The whole pose of simulated robots of every kind, at 5 Hz, with sensors that work and sensors that do not."""

import math
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest

from mhe_node import GyroSample, ImuSample, Pipeline, Quality, Settings
from mhe_node.gnss.epoch import RawEpoch
from mhe_node.gnss.signals import Band, System
from mhe_node.simulation.drive import START
from mhe_node.simulation.lasting import LastingErrors
from mhe_node.simulation.robot import (
    ANTENNA_OFFSET,
    DIFFERENTIAL,
    MECANUM,
    NEVER,
    SKID_STEER,
    SPEED_ONLY,
    Compass,
    Ground,
    Gyro,
    Imu,
    Robot,
    faults,
    paths,
)
from tests.positioning.test_odometry import at, merged
from tests.positioning.test_rtk import base, together, with_whole_cycles
from tests.support import decode, edited, errors_m, estimator_of

DURATION_S, HELD_UP_S = 60, (22, 36)
SLOPE, IMU = Ground(15, bumps_deg=2), Imu()
PATHS = {
    "mowing": paths.mowing(),
    "under way": paths.under_way(paths.mowing()),
    "curves": paths.figure_of_eight(1.0),
    "reversing": paths.figure_of_eight(-0.5),
    "holonomic": paths.holonomic(),
    "flying": paths.flying(paths.holonomic()),
    "creeping": paths.creeping(paths.figure_of_eight(0.5), HELD_UP_S),
    "carried": paths.carried(paths.figure_of_eight(0.5), HELD_UP_S),
}


def robot_on(path, **options):
    ground, options = Ground() if path == "flying" else SLOPE, {"underpass_s": NEVER} | options
    return Robot(PATHS[path], ground=ground, duration_s=DURATION_S, interval_s=0.2, lasting=LastingErrors(), **options)


@cache
def epochs(path, **outage):
    return with_whole_cycles(decode(robot_on(path, **outage).to_bytes()), 1)


class Run:
    """The solutions of one robot, with their errors of roll, pitch and heading in degrees. What is unknown is NaN."""

    def __init__(self, path="mowing", wheels=DIFFERENTIAL, imu=IMU, compass=None, fault=iter, **options):
        robot, records = robot_on(path, wheels=wheels, imu=imu, compass=compass), options.get("records") or epochs(path)
        motion = {"holonomic": "ground-robot" if wheels else "any", "flying": "drone"}.get(path, "ground-robot")
        values = {"aiding.antenna_offset": ANTENNA_OFFSET, "estimator.motion": motion} | options.get("values", {})
        self.pipeline = Pipeline(Settings().updated(values), options.get("lag_s", 0.0))
        samples = list(fault(robot.samples(until_s=DURATION_S)))
        self.robot, self.solutions = robot, [one for one in self.pipeline.run(merged(records, samples)) if one.fix]
        self.elapsed_s = np.array([one.time - START for one in self.solutions])
        fixes = [one.fix for one in self.solutions]
        found = np.array([(one.roll_deg, one.pitch_deg, one.heading_deg) for one in fixes], float)
        self.errors = (found - robot.motion.attitudes_deg(self.elapsed_s) + 180) % 360 - 180
        self.sigmas = np.array([(one.var_roll_deg2, one.var_pitch_deg2, one.var_heading_deg2) for one in fixes], float)
        self.sigmas **= 0.5
        assert not self.pipeline.failures

    def worst(self, from_s, axes=2):
        """Return the largest error from a time on, by default of the heading."""
        return np.abs(self.errors[self.elapsed_s >= from_s][:, axes]).max()

    @property
    def astray(self):
        """The share of epochs whose heading is sure and wrong."""
        return np.mean(np.abs(self.errors[:, 2]) > 4 * self.sigmas[:, 2])

    def causes(self, elapsed_s=None):
        solutions = self.solutions if elapsed_s is None else [at(self.solutions, elapsed_s)]
        return {
            (test.sensor, test.cause) for one in solutions if one.odometry for test in one.odometry.tests if test.cause
        }


TILT = [0, 1]


@pytest.mark.parametrize(
    ("options", "from_s", "heading_deg", "tilt_deg"),
    [
        ({}, 15, 2, 1),
        ({"path": "under way"}, 10, 3, 1.5),
        ({"path": "reversing"}, 15, 2, 1),
        ({"path": "holonomic", "wheels": MECANUM}, 15, 2, 1),
        ({"wheels": None}, 35, 2, 1),
        ({"path": "holonomic", "wheels": None}, 25, 3, 1),
        ({"path": "flying", "wheels": None}, 25, 3, 1),
        ({"fault": faults.averaged_twist}, 15, 2.5, 1),
        ({"fault": partial(faults.late_stamps, kind=ImuSample)}, 35, 4, 1.5),
        ({"imu": Imu(offset_m=(-0.5, 0.3, 0.1)), "values": {"aiding.imu_offset": [-0.5, 0.3, 0.1]}}, 15, 2, 1),
        ({"imu": Gyro()}, 15, 4, None),
        ({"imu": None}, 15, 5, None),
        ({"imu": None, "wheels": SKID_STEER}, 40, 5, None),
        ({"imu": None, "wheels": SPEED_ONLY, "path": "curves"}, 15, 12, None),
        ({"imu": None, "wheels": MECANUM, "path": "holonomic"}, 15, 5, None),
    ],
    ids=[
        *("mower", "under way", "reversing", "mecanum", "no wheels", "legs", "drone", "averaged twist", "late IMU"),
        *("IMU elsewhere", "gyro alone", "wheels alone", "skid steer", "speed alone", "mecanum alone"),
    ],
)
def test_every_kind_of_robot_gets_its_pose_and_no_sensor_is_blamed(options, from_s, heading_deg, tilt_deg):
    run = Run(**options)
    assert run.worst(from_s) < heading_deg
    assert run.worst(from_s, TILT) < (tilt_deg or 15)
    assert not run.astray
    assert not run.causes()


def test_a_standing_robot_has_a_tilt_and_no_heading():
    fix = at(Run().solutions, 5).fix
    assert fix.heading_deg is None
    assert math.hypot(fix.roll_deg, fix.pitch_deg) == pytest.approx(15, abs=3)
    assert at(Run(imu=None).solutions, 5).fix.roll_deg is None


@pytest.mark.parametrize(("path", "is_known"), [("mowing", True), ("under way", False)])
def test_a_standstill_before_the_first_fix_gives_the_gyros_bias(path, is_known):
    late = [one for one in epochs(path) if not isinstance(one, RawEpoch) or 10 < one.time - START < 11]
    bias_radps = Run(path, wheels=None, records=late).solutions[1].odometry.imu.gyro_bias_radps
    assert bias_radps == pytest.approx(IMU.gyro_bias_radps if is_known else (0, 0, 0), abs=4e-4)


def test_the_calibration_is_learnt():
    state = Run(wheels=SKID_STEER, fault=faults.averaged_twist).solutions[-1].odometry
    assert state.scale == pytest.approx(SKID_STEER.scale, abs=0.02)
    assert state.turn_scale == pytest.approx(SKID_STEER.scale / SKID_STEER.turn_factor, abs=0.03)
    assert state.lag_s == pytest.approx(0.5, abs=0.1)
    assert state.imu.gyro_bias_radps == pytest.approx(IMU.gyro_bias_radps, abs=3e-4)
    assert state.imu.accelerometer_bias_mps2[2] == pytest.approx(IMU.accelerometer_bias_mps2[2], abs=0.02)


@pytest.mark.parametrize(
    ("fault", "imu", "named", "heading_deg"),
    [
        (faults.gyro_in_degrees, IMU, {("gyro", "unit")}, 5),
        (faults.gyro_in_degrees, Gyro(), {("gyro", "unit")}, 5),
        (faults.accelerations_in_g, IMU, {("accelerometer", "unit")}, 3),
        (faults.imu_z_down, IMU, {("accelerometer", "sign"), ("gyro", "sign")}, 6),
        (partial(faults.frozen, span_s=(20, 60)), IMU, {("accelerometer", "frozen"), ("gyro", "frozen")}, 5),
        (faults.wrong_yaw_sign, IMU, {("yaw_rate", "sign")}, 2),
        (faults.wrong_yaw_sign, None, {("yaw_rate", "sign")}, 6),
        (faults.speed_in_kmh, IMU, {("speed", "unit")}, 2),
    ],
    ids=["deg/s", "deg/s alone", "g", "z down", "frozen", "clockwise", "clockwise alone", "km/h"],
)
def test_a_wrong_sensor_is_named_with_its_cause_and_costs_only_itself(fault, imu, named, heading_deg):
    run = Run(imu=imu, fault=fault)
    assert run.causes(58) == named
    assert len(run.solutions[-1].doubts) == len(named)
    assert run.worst(40) < heading_deg
    assert run.astray < 0.02


@pytest.mark.parametrize(
    ("fault", "named"),
    [(faults.spinning_wheels, ("speed", "slip")), (faults.frozen, ("gyro", "frozen"))],
    ids=["spinning", "frozen"],
)
def test_a_sensor_comes_back_when_it_agrees(fault, named):
    run = Run(fault=partial(fault, span_s=(15, 22)))
    assert named in run.causes(21)
    assert all(test.is_used for test in at(run.solutions, 40).odometry.tests)
    assert run.worst(15) < 3


def test_one_wild_sample_costs_nothing():
    run = Run(imu=None, fault=partial(faults.wild_sample, span_s=(20, 21)))
    assert run.worst(15) < 5
    assert np.ptp(errors_m(run.solutions[90:120], run.robot), axis=0)[:2].max() < 0.1


@pytest.mark.parametrize("path", ["carried", "creeping"])
@pytest.mark.parametrize("imu", [IMU, None], ids=["IMU", "no IMU"])
def test_a_robot_that_moves_on_wheels_that_read_zero_is_never_sure_and_wrong(path, imu):
    run = Run(path, imu=imu, fault=faults.dead_band if path == "creeping" else iter)
    assert ("speed", "frozen") in run.causes(32)
    assert run.astray < 0.01
    assert run.worst(45) < 4
    if imu:
        assert run.worst(15) < 3
    else:
        assert not run.sigmas[np.searchsorted(run.elapsed_s, 32), 2] < 20


def test_a_heading_from_outside_needs_no_motion():
    assert Run(compass=Compass()).worst(3.5) < 3
    assert Run(compass=Compass(), imu=None, wheels=None).worst(3.5) < 12
    true_deg = robot_on("mowing").heading_deg(START)
    assert Run(values={"aiding.initial_heading_deg": true_deg + 1}).worst(0) < 2


def test_a_wrong_heading_from_outside_is_overruled():
    run = Run(compass=Compass(bias_deg=70))
    assert run.causes(58) == {("heading", "disagrees")}
    assert run.worst(20) < 3
    assert Run(values={"aiding.initial_heading_deg": robot_on("mowing").heading_deg(START) + 150}).worst(20) < 3


def test_an_initial_heading_is_not_applied_again_when_the_settings_change():
    robot = robot_on("mowing", wheels=DIFFERENTIAL, imu=IMU)
    values = {"aiding.antenna_offset": ANTENNA_OFFSET, "aiding.initial_heading_deg": robot.heading_deg(START)}
    pipeline = Pipeline(settings := Settings().updated(values))
    records = merged(epochs("mowing"), list(robot.samples(until_s=10)))
    assert next(one for one in pipeline.run(records) if one.fix and one.odometry).fix.heading_deg
    pipeline.configure(settings)
    assert next(one for one in pipeline.run(records) if one.fix and one.odometry).fix.heading_deg is None


def test_the_accelerometer_tells_that_a_speed_without_a_sign_is_in_reverse():
    run = Run("reversing", fault=faults.unsigned_speed)
    assert run.causes(58) == {("speed", "sign")}
    assert run.worst(20) < 3


def test_wheels_whose_yaw_rate_is_in_degrees_are_rescaled():
    def in_degrees(samples):
        return (replace(one, yaw_rate_radps=math.degrees(one.yaw_rate_radps)) for one in samples)

    run = Run(imu=None, fault=in_degrees)
    assert run.causes(58) == {("yaw_rate", "unit")}
    assert run.astray < 0.02


def test_a_gyro_in_degrees_is_blamed_and_not_the_accelerometer_beside_it():
    assert Run(wheels=None, fault=faults.gyro_in_degrees).causes(58) == {("gyro", "unit")}


def test_a_gyro_with_a_large_bias_is_taken_back_with_it():
    state = Run(imu=Imu(gyro_bias_radps=(0.0, 0.0, 0.05))).solutions[-1].odometry
    assert state.uses("gyro")
    assert state.gyro_bias_radps == pytest.approx(0.05, abs=1e-3)


def test_dead_reckoning_outlasts_a_short_silence_of_the_wheels():
    records = epochs("mowing", underpass_s=(15, 45), keeps_lock=True)
    run = Run(imu=Gyro(), records=records, fault=partial(faults.silent, span_s=(30, 33)))
    assert at(run.solutions, 44).fix.quality is Quality.DEAD_RECKONING


def test_a_lag_smooths_the_attitude():
    causal, smoothed = Run(), Run(lag_s=20.0)
    assert smoothed.worst(0) < 2
    assert np.all(smoothed.sigmas[60:200] < causal.sigmas[60:200])


def test_an_imu_alone_carries_the_position_through_an_outage():
    run = Run("holonomic", wheels=None, records=epochs("holonomic", underpass_s=(45, 50)))
    assert at(run.solutions, 49.8).fix.quality is Quality.DEAD_RECKONING
    assert np.ptp(errors_m([at(run.solutions, 44), at(run.solutions, 49.8)], run.robot), axis=0).max() < 0.3


@pytest.mark.parametrize("keeps_lock", [True, False])
def test_the_integers_are_back_at_once_after_an_outage(keeps_lock):
    def after_the_outage(**sensors):
        records = together(epochs("mowing", underpass_s=(40, 52), keeps_lock=keeps_lock), base(DURATION_S))
        run = Run(records=records, values={"signals.systems": ["gps"]}, **sensors)
        return run, [one for one in run.solutions if one.time > START + 51.9]

    (run, aided), (_, alone) = after_the_outage(), after_the_outage(imu=None, wheels=None)
    assert aided[0 if keeps_lock else 2].fix.quality is Quality.RTK_FIXED
    assert np.abs(errors_m(aided, run.robot)).max() < 0.15
    assert keeps_lock or aided[0].fix.horizontal_sigma_m < alone[0].fix.horizontal_sigma_m / 2


def test_the_imu_shows_a_slip_that_four_carriers_cannot():
    last = epochs("mowing")[-1].signals
    last = last[(last["band"] == Band.L1) & (last["system"] == System.GPS)]
    highest = last["prn"][np.argsort(last["cn0_dbhz"])[-4:]]

    def arcs_after_the_slip(**sensors):
        def slip(index, signals):
            if index >= 200:
                kept = np.flatnonzero(
                    (signals["band"] == Band.L1) & (signals["system"] == System.GPS) & np.isin(signals["prn"], highest)
                )
                phases_m, signals["phase_m"] = signals["phase_m"][kept], np.nan
                signals["phase_m"][kept] = phases_m
                signals["phase_m"][kept[0]] += signals["wavelength_m"][kept[0]] * (index >= 290)

        records = edited(epochs("mowing"), slip)
        once_a_second = [one for one in records if not isinstance(one, RawEpoch) or (one.time - START + 0.1) % 1 < 0.2]
        arcs = estimator_of(Run(records=once_a_second, **sensors).pipeline)._memory.arcs
        return sorted(arcs["epochs"][arcs["time_s"] == arcs["time_s"].max()])

    assert [length <= 2 for length in arcs_after_the_slip()] == [True, False, False, False]
    assert min(arcs_after_the_slip(imu=None, wheels=None)) > 2


def test_a_gyro_without_accelerations_takes_the_place_of_the_whole_imu():
    def z_axis(samples):
        return (GyroSample(one.time, one.rate_radps[2]) if isinstance(one, ImuSample) else one for one in samples)

    state = Run(fault=z_axis).solutions[-1].odometry
    assert [test.sensor for test in state.tests] == ["gyro", "speed", "yaw_rate", "non_holonomic"]
    assert state.gyro_bias_radps == pytest.approx(IMU.gyro_bias_radps[2], abs=3e-4)
