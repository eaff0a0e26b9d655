"""Each fault changes what it says, during its span, and nothing else."""

import math
from dataclasses import astuple, replace
from functools import partial
from itertools import islice

import pytest

from mhe_node.gnss.samples import GyroSample, ImuSample, WheelSample
from mhe_node.simulation.drive import START
from mhe_node.simulation.robot import Robot, faults

SPAN_S = (2.0, 3.0)


def stream():
    """Return 4 s of three sensors at 4 Hz. The robot reverses ever faster, and turns ever faster."""
    return [
        sample
        for t in (count / 4 for count in range(16))
        for sample in (
            WheelSample(START + t, -t, 0.5, 0.25),
            GyroSample(START + t, math.pi),
            ImuSample(START + t, (math.pi, -math.pi, t * math.pi), (0.0, 9.80665, 19.6133)),
        )
    ]


def values(sample):
    if isinstance(sample, ImuSample):
        return [*sample.rate_radps, *sample.acceleration_mps2]
    return [value for value in astuple(sample)[1:] if not math.isnan(value)]


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        (faults.averaged_twist, {WheelSample: [-2.125, 0.5, 0.25]}),
        (faults.spinning_wheels, {WheelSample: [-2.0, 0.5, 0.25]}),
        (partial(faults.dead_band, below_mps=9, below_radps=1), {WheelSample: [0, 0, 0]}),
        (partial(faults.dead_band, below_mps=9), {}),
        (partial(faults.dead_band, below_radps=1), {}),
        (faults.wrong_yaw_sign, {WheelSample: [-2.5, -0.5, 0.25]}),
        (faults.speed_in_kmh, {WheelSample: [-9.0, 0.5, 0.9]}),
        (faults.unsigned_speed, {WheelSample: [2.5, 0.5, 0.25]}),
        (faults.gyro_in_degrees, {GyroSample: [180], ImuSample: [180, -180, 450, 0, 9.80665, 19.6133]}),
        (faults.accelerations_in_g, {ImuSample: [math.pi, -math.pi, 2.5 * math.pi, 0, 1, 2]}),
        (
            faults.imu_z_down,
            {GyroSample: [-math.pi], ImuSample: [math.pi, math.pi, -2.5 * math.pi, 0, -9.80665, -19.6133]},
        ),
        (faults.frozen, {ImuSample: [math.pi, -math.pi, 2 * math.pi, 0, 9.80665, 19.6133]}),
    ],
)
def test_a_fault_spoils_its_sensor_during_its_span(fault, expected):
    """`expected` holds the values of the spoilt samples at 2.5 s."""
    given = stream()
    for before, after in zip(given, list(fault(given, SPAN_S)), strict=True):
        assert after.time == before.time
        if type(before) not in expected or not 2 <= before.time - START < 3:
            assert values(after) == values(before)
        elif before.time == START + 2.5:
            assert values(after) == pytest.approx(expected[type(before)])
    assert list(map(values, given)) == list(map(values, stream()))


def test_only_one_sample_is_wild():
    pairs = zip(stream(), faults.wild_sample(stream(), SPAN_S), strict=True)
    changed = [after for before, after in pairs if values(after) != values(before)]
    assert [(one.time - START, one.speed_mps) for one in changed] == [(2.0, -100.0)]


def test_late_stamps_keep_the_stream_in_order():
    late = list(faults.late_stamps(stream(), (2, 9), delay_s=0.375))
    assert [one.time for one in late] == sorted(one.time for one in late)
    assert [one.time - START + one.speed_mps for one in late if isinstance(one, WheelSample)] == [0] * 8 + [0.375] * 8


def test_a_silent_sensor_leaves_the_others():
    kept = [(type(one), one.time - START) for one in faults.silent(stream(), SPAN_S, GyroSample)]
    assert {(type(one), one.time - START) for one in stream()} - set(kept) == {
        (GyroSample, 2 + k / 4) for k in range(4)
    }


def test_faults_nest_on_an_endless_stream_and_keep_what_is_unknown():
    unknown = (replace(one, yaw_rate_radps=math.nan) for one in Robot(imu=None).samples())
    first, second = islice(faults.late_stamps(faults.wild_sample(faults.dead_band(faults.averaged_twist(unknown)))), 2)
    assert (first.time - START, first.speed_mps, second.speed_mps) == pytest.approx((0.2, -100, 0))
    assert math.isnan(second.yaw_rate_radps)
