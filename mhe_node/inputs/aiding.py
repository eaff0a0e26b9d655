"""Tables of odometry and of a gyro, merged into a recording by time."""

import bisect
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from operator import mul
from pathlib import Path

from mhe_node.errors import InputError
from mhe_node.files.source import Source
from mhe_node.files.table import numeric_rows, spoil
from mhe_node.gnss.records import Epoch, Record
from mhe_node.gnss.samples import GyroSample, Sample, WheelSample
from mhe_node.gnss.time import LAST_WEEK, WEEK_S, GpsTime
from mhe_node.settings.aiding import UPRIGHT, Axis

_TIME_COLUMNS = ("gps_week", "gps_tow_s")
_GYRO_COLUMNS = ("gx_radps", "gy_radps", "gz_radps")
_SORTED_ROWS = 500  # a row may be so far from its place
_STRAY_S = 60.0
_TIMED = Epoch | Sample

_Order = tuple[int, float]
"""A GpsTime's fields. They compare many times faster."""


def with_samples(
    records: Iterable[Record], odometry_file: str | Path = "", imu_file: str | Path = "", imu_up: Axis = UPRIGHT
) -> Iterator[Record]:
    """`records`, with the samples stamped up to each epoch's tag before it. Raises InputError.

    `imu_up` is the z axis of `base_link` in the IMU's frame.
    """
    if odometry_file:
        records = merged(
            records,
            _read(odometry_file, ["speed_mps"], ["yaw_rate_radps", "side_mps"], WheelSample),
            str(odometry_file),
        )
    if imu_file:
        shares = {name: share for name, share in zip(_GYRO_COLUMNS, imu_up, strict=True) if abs(share) > 1e-9}
        records = merged(
            records, _read(imu_file, list(shares), [], partial(_gyro_sample, list(shares.values()))), str(imu_file)
        )
    return iter(records)


def merged(records: Iterable[Record], samples: Iterator[Sample], name: str) -> Iterator[Record]:
    coming = first = next(samples, None)
    if first is None:
        raise InputError(f"{name} has no usable samples; docs/odometry.md says what they need")
    start, shared = None, False
    for record in records:
        if isinstance(record, _TIMED):
            now = record.time.week, record.time.tow_s
            while coming and (coming.time.week, coming.time.tow_s) <= now:
                shared |= start is not None
                yield coming
                coming = next(samples, None)
            if start is None and isinstance(record, Epoch):
                start = record.time
        yield record
    if start and not shared:
        raise InputError(
            f"{name} shares no time with the epochs: it starts at {_told(first.time)}, and they at {_told(start)};"
            " give samples of the same drive, in GPS time"
        )
    if coming:
        yield coming
        yield from samples


def _told(time: GpsTime) -> str:
    return f"{time.tow_s:.0f} s of week {time.week}"


def _gyro_sample(shares: list[float], time: GpsTime, *rates_radps: float) -> GyroSample:
    return GyroSample(time, sum(map(mul, shares, rates_radps)))


def _read(path: str | Path, required: list[str], optional: list[str], make: Callable[..., Sample]) -> Iterator[Sample]:
    """A table's samples in order of time, made of that and the columns. A damaged stamp holds up no other row."""
    source = Source(Path(path).expanduser())
    waiting: deque[tuple[_Order, int, Sample]] = deque()
    latest: _Order = (-1, 0.0)
    for week, tow_s, *values in numeric_rows(source, [*_TIME_COLUMNS, *required], optional):
        if not (0 <= week <= LAST_WEEK and 0 <= tow_s < 2 * WEEK_S):  # a logger may count on past the week's end
            spoil(source, f"{week:.0f}, {tow_s} is no GPS week and time of week")
            continue
        if (order := (int(week), tow_s) if tow_s < WEEK_S else (int(week) + 1, tow_s - WEEK_S)) < latest:
            spoil(source, "the time runs backwards, and rows must be sorted by it")
            continue
        entry = order, source.line_number, make(GpsTime(*order), *values)
        if waiting and order < waiting[-1][0]:
            bisect.insort(waiting, entry)
        else:
            waiting.append(entry)
        if len(waiting) > _SORTED_ROWS and (first := waiting.popleft())[0] > latest:
            latest = first[0]
            yield first[2]
    latest_line = 0
    for order, line, sample in waiting:
        is_stray = sample.time - GpsTime(*latest) > _STRAY_S and line < latest_line  # it has waited for the end
        if order > latest and not is_stray:
            latest, latest_line = order, line
            yield sample
