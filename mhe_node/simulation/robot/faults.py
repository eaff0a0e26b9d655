"""The usual faults of a robot's sensors and their drivers are functions from a stream of samples to a spoilt one.

They may be nested, and they leave the given samples unchanged. Each acts during `span_s`, which counts from `START`.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import TypeVar

from mhe_node.gnss.samples import GyroSample, ImuSample, Sample, Vector, WheelSample
from mhe_node.simulation.drive import START
from mhe_node.simulation.robot.sampling import ALWAYS, Span

Samples = Iterable[Sample]
_Kind = TypeVar("_Kind", bound=Sample)
_STANDARD_GRAVITY_MPS2 = 9.80665


def averaged_twist(samples: Samples, span_s: Span = ALWAYS, window_s: float = 1.0) -> Iterator[Sample]:
    """The wheels give the mean of their last second, as diff_drive_controller does at 10 Hz."""
    recent: deque[WheelSample] = deque()

    def averaged(sample: WheelSample) -> WheelSample:
        recent.append(sample)
        while round(sample.time - recent[0].time, 6) >= window_s:
            recent.popleft()
        if not _is_during(sample, span_s):
            return sample
        twists = [(one.speed_mps, one.yaw_rate_radps, one.side_mps) for one in recent]
        speed_mps, yaw_rate_radps, side_mps = (sum(values) / len(recent) for values in zip(*twists, strict=True))
        return replace(sample, speed_mps=speed_mps, yaw_rate_radps=yaw_rate_radps, side_mps=side_mps)

    return _edited(samples, WheelSample, ALWAYS, averaged)


def spinning_wheels(samples: Samples, span_s: Span = ALWAYS, extra_mps: float = 0.5) -> Iterator[Sample]:
    """The wheels turn faster than the robot moves, as on wet grass."""
    return _edited(samples, WheelSample, span_s, lambda one: replace(one, speed_mps=one.speed_mps + extra_mps))


def dead_band(
    samples: Samples, span_s: Span = ALWAYS, below_mps: float = 0.06, below_radps: float = 0.06
) -> Iterator[Sample]:
    """The wheels read exactly zero while the robot both moves and turns slowly."""

    def read(one: WheelSample) -> WheelSample:
        if abs(one.speed_mps) >= below_mps or abs(one.side_mps) >= below_mps or abs(one.yaw_rate_radps) >= below_radps:
            return one
        # A product keeps the NaN of what is not measured.
        return replace(one, speed_mps=0.0, yaw_rate_radps=0 * one.yaw_rate_radps, side_mps=0 * one.side_mps)

    return _edited(samples, WheelSample, span_s, read)


def wild_sample(samples: Samples, span_s: Span = ALWAYS, speed_mps: float = -100.0) -> Iterator[Sample]:
    """The wheels' first sample in the span is absurd, as when a counter wraps."""
    speeds_mps = iter([speed_mps])
    return _edited(samples, WheelSample, span_s, lambda one: replace(one, speed_mps=next(speeds_mps, one.speed_mps)))


def wrong_yaw_sign(samples: Samples, span_s: Span = ALWAYS) -> Iterator[Sample]:
    """The wheels' yaw rate is positive clockwise."""
    return _edited(samples, WheelSample, span_s, lambda one: replace(one, yaw_rate_radps=-one.yaw_rate_radps))


def speed_in_kmh(samples: Samples, span_s: Span = ALWAYS) -> Iterator[Sample]:
    """The wheels' speeds are in km/h."""
    return _edited(
        samples,
        WheelSample,
        span_s,
        lambda one: replace(one, speed_mps=3.6 * one.speed_mps, side_mps=3.6 * one.side_mps),
    )


def unsigned_speed(samples: Samples, span_s: Span = ALWAYS) -> Iterator[Sample]:
    """The wheels' speed is positive in reverse too."""
    return _edited(samples, WheelSample, span_s, lambda one: replace(one, speed_mps=abs(one.speed_mps)))


def gyro_in_degrees(samples: Samples, span_s: Span = ALWAYS) -> Iterator[Sample]:
    """The rates of the IMU, or of the gyro alone, are in degrees per second."""
    factor = math.degrees(1.0)
    return _rescaled_imu(samples, span_s, rate=(factor, factor, factor))


def accelerations_in_g(samples: Samples, span_s: Span = ALWAYS) -> Iterator[Sample]:
    """The IMU's accelerations are in units of standard gravity."""
    factor = 1 / _STANDARD_GRAVITY_MPS2
    return _rescaled_imu(samples, span_s, acceleration=(factor, factor, factor))


def imu_z_down(samples: Samples, span_s: Span = ALWAYS) -> Iterator[Sample]:
    """The axes of the IMU, or of the gyro alone, are forward, right and down."""
    return _rescaled_imu(samples, span_s, rate=(1.0, -1.0, -1.0), acceleration=(1.0, -1.0, -1.0))


def frozen(samples: Samples, span_s: Span = ALWAYS, kind: type[Sample] = ImuSample) -> Iterator[Sample]:
    """A sensor repeats its first sample of the span, with new stamps."""
    stuck = None
    for sample in samples:
        if isinstance(sample, kind) and _is_during(sample, span_s):
            stuck = stuck or sample
            yield replace(stuck, time=sample.time)
        else:
            yield sample


def silent(samples: Samples, span_s: Span = ALWAYS, kind: type[Sample] = WheelSample) -> Iterator[Sample]:
    """A sensor sends nothing."""
    return (sample for sample in samples if not (isinstance(sample, kind) and _is_during(sample, span_s)))


def late_stamps(
    samples: Samples, span_s: Span = ALWAYS, kind: type[Sample] = WheelSample, delay_s: float = 0.2
) -> Iterator[Sample]:
    """A sensor's samples are stamped as they arrive, `delay_s` after they were measured. The stream stays in order."""
    if delay_s < 0:
        raise ValueError("a sample cannot arrive before it was measured")
    on_the_way: deque[Sample] = deque()
    for sample in samples:
        while on_the_way and on_the_way[0].time <= sample.time:
            yield on_the_way.popleft()
        if isinstance(sample, kind) and _is_during(sample, span_s):
            on_the_way.append(replace(sample, time=sample.time + delay_s))
        else:
            yield sample
    yield from on_the_way


def _rescaled_imu(
    samples: Samples, span_s: Span, rate: Vector = (1.0, 1.0, 1.0), acceleration: Vector = (1.0, 1.0, 1.0)
) -> Iterator[Sample]:
    """Multiply each axis of an IMU, or a gyro alone, by its factor."""

    def six_axes(one: ImuSample) -> ImuSample:
        rate_radps, acceleration_mps2 = _product(rate, one.rate_radps), _product(acceleration, one.acceleration_mps2)
        return replace(one, rate_radps=rate_radps, acceleration_mps2=acceleration_mps2)

    def z_axis(one: GyroSample) -> GyroSample:
        return replace(one, yaw_rate_radps=rate[2] * one.yaw_rate_radps)

    return _edited(_edited(samples, ImuSample, span_s, six_axes), GyroSample, span_s, z_axis)


def _edited(samples: Samples, kind: type[_Kind], span_s: Span, edit: Callable[[_Kind], Sample]) -> Iterator[Sample]:
    return (edit(one) if isinstance(one, kind) and _is_during(one, span_s) else one for one in samples)


def _is_during(sample: Sample, span_s: Span) -> bool:
    return span_s[0] <= sample.time - START < span_s[1]


def _product(factors: Vector, values: Vector) -> Vector:
    return factors[0] * values[0], factors[1] * values[1], factors[2] * values[2]
