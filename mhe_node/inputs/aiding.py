"""This module reads tables of odometry and IMU samples, and merges them into a rover's records by time."""

import bisect
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path

from mhe_node.errors import InputError
from mhe_node.files.source import Source
from mhe_node.files.table import mark_damaged, numeric_rows
from mhe_node.gnss.records import Epoch, Record
from mhe_node.gnss.samples import GyroSample, ImuSample, Sample, WheelSample
from mhe_node.gnss.time import LAST_WEEK, WEEK_S, GpsTime
from mhe_node.messages.mounting import Mounting

_TIME_COLUMNS = ("gps_week", "gps_tow_s")
_GYRO_COLUMNS = ("gx_radps", "gy_radps", "gz_radps")
_IMU_COLUMNS = (*_GYRO_COLUMNS, "ax_mps2", "ay_mps2", "az_mps2")
_REORDER_ROWS = 500  # a row may be out of order by this many rows
_OUTLIER_GAP_S = 60.0
_TIMED = Epoch | Sample

_SortKey = tuple[int, float]
"""A _SortKey holds the fields of a GpsTime, since a tuple compares many times faster."""


def with_samples(
    records: Iterable[Record],
    odometry_file: str | Path = "",
    imu_file: str | Path = "",
    imu_rpy_deg: Sequence[float] = (),
) -> Iterator[Record]:
    """Return `records` with each epoch preceded by the samples stamped up to its time tag. Raises InputError.

    `imu_rpy_deg` is the IMU's mounting in `base_link`.
    """
    if odometry_file:
        samples = _read(odometry_file, ["speed_mps"], ["yaw_rate_radps", "side_mps"], _wheel_sample)
        records = merged(records, samples, str(odometry_file))
    if imu_file:
        mounting = Mounting.from_rpy_deg(imu_rpy_deg)
        required = [_GYRO_COLUMNS[axis] for axis in mounting.up]
        records = merged(
            records, _read(imu_file, required, _IMU_COLUMNS, partial(_imu_sample, mounting)), str(imu_file)
        )
    return iter(records)


def merged(records: Iterable[Record], samples: Iterator[Sample], name: str) -> Iterator[Record]:
    """Yield `records` and `samples` in order of time. Raises InputError if the samples do not overlap the epochs."""
    upcoming = first = next(samples, None)
    if first is None:
        raise InputError(f"{name} has no usable samples; docs/odometry.md says what they need")
    start, overlaps = None, False
    for record in records:
        if isinstance(record, _TIMED):
            now = record.time.week, record.time.tow_s
            while upcoming and (upcoming.time.week, upcoming.time.tow_s) <= now:
                overlaps |= start is not None
                yield upcoming
                upcoming = next(samples, None)
            if start is None and isinstance(record, Epoch):
                start = record.time
        yield record
    if start and not overlaps:
        raise InputError(
            f"{name} shares no time with the epochs: it starts at {_describe(first.time)},"
            f" and they at {_describe(start)}; give samples of the same drive, in GPS time"
        )
    if upcoming:
        yield upcoming
        yield from samples


def _describe(time: GpsTime) -> str:
    return f"{time.tow_s:.0f} s of week {time.week}"


def _wheel_sample(time: GpsTime, row: Sequence[float]) -> WheelSample:
    return WheelSample(time, row[-3], row[-2], row[-1])


def _imu_sample(mounting: Mounting, time: GpsTime, row: Sequence[float]) -> ImuSample | GyroSample:
    """Return all six axes if the row has them, and otherwise the rate about the z axis of `base_link`."""
    gx, gy, gz, ax, ay, az = row[-6:]
    if not (ax or ay or az) or math.isnan(gx + gy + gz + ax + ay + az):
        return GyroSample(time, mounting.about_z((gx, gy, gz)))
    if mounting.is_aligned:
        return ImuSample(time, (gx, gy, gz), (ax, ay, az))
    return ImuSample(time, mounting.to_base((gx, gy, gz)), mounting.to_base((ax, ay, az)))


def _read(
    path: str | Path,
    required: Sequence[str],
    optional: Sequence[str],
    make: Callable[[GpsTime, Sequence[float]], Sample],
) -> Iterator[Sample]:
    """Yield a table's samples in order of time, each built by `make` from its time and its row's numbers.

    A row with a corrupt time stamp does not hold up the others.
    """
    source = Source(Path(path).expanduser())
    waiting: deque[tuple[_SortKey, int, Sample]] = deque()
    latest: _SortKey = (-1, 0.0)
    for row in numeric_rows(source, [*_TIME_COLUMNS, *required], optional):
        week, tow_s = row[0], row[1]
        if not (0 <= week <= LAST_WEEK and 0 <= tow_s < 2 * WEEK_S):  # a logger may count on past the week's end
            mark_damaged(source, f"{week:.0f}, {tow_s} is no GPS week and time of week")
            continue
        if (key := (int(week), tow_s) if tow_s < WEEK_S else (int(week) + 1, tow_s - WEEK_S)) < latest:
            mark_damaged(source, "the time runs backwards, and rows must be sorted by it")
            continue
        entry = key, source.line_number, make(GpsTime(*key), row)
        if waiting and key < waiting[-1][0]:
            bisect.insort(waiting, entry)
        else:
            waiting.append(entry)
        if len(waiting) > _REORDER_ROWS and (first := waiting.popleft())[0] > latest:
            latest = first[0]
            yield first[2]
    latest_line = 0
    for key, line, sample in waiting:
        # A stamp far in the future has stayed in the buffer until the end.
        is_outlier = sample.time - GpsTime(*latest) > _OUTLIER_GAP_S and line < latest_line
        if key > latest and not is_outlier:
            latest, latest_line = key, line
            yield sample
