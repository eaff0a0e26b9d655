"""Tables of odometry and of a gyro, merged into a recording by time."""

import heapq
import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path

from mhe_node.errors import InputError
from mhe_node.files.source import Source
from mhe_node.files.table import Row, rows
from mhe_node.gnss.records import Epoch, Record
from mhe_node.gnss.samples import GyroSample, Sample, WheelSample
from mhe_node.gnss.time import LAST_WEEK, WEEK_S, GpsTime
from mhe_node.settings.aiding import UPRIGHT, Axis

_TIME_COLUMNS = ("gps_week", "gps_tow_s")
_GYRO_COLUMNS = ("gx_radps", "gy_radps", "gz_radps")
_SORTED_ROWS = 500  # a row may be so far from its place
_STRAY_S = 60.0

_Order = tuple[int, float]
"""A GpsTime's fields. A heap compares these many times faster."""


def with_samples(
    records: Iterable[Record], odometry_file: str | Path = "", imu_file: str | Path = "", imu_up: Axis = UPRIGHT
) -> Iterator[Record]:
    """`records`, with the samples stamped up to each epoch's tag before it. Raises InputError.

    `imu_up` is the z axis of `base_link` in the IMU's frame.
    """
    if odometry_file:
        records = merged(records, _read(odometry_file, ["speed_mps"], _wheel_sample), str(odometry_file))
    if imu_file:
        shares = {name: share for name, share in zip(_GYRO_COLUMNS, imu_up, strict=True) if abs(share) > 1e-9}
        records = merged(records, _read(imu_file, list(shares), partial(_gyro_sample, shares)), str(imu_file))
    return iter(records)


def merged(records: Iterable[Record], samples: Iterator[Sample], name: str) -> Iterator[Record]:
    coming = first = next(samples, None)
    if first is None:
        raise InputError(f"{name} has no usable samples; docs/odometry.md says what they need")
    start, shared = None, False
    for record in records:
        if isinstance(record, Epoch | Sample):
            while coming and coming.time <= record.time:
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


def _wheel_sample(time: GpsTime, row: Row) -> Sample | None:
    speed_mps = row.number("speed_mps")
    sample = WheelSample(time, speed_mps, row.number("yaw_rate_radps"), row.number("side_mps"))
    return None if math.isnan(speed_mps) else sample


def _gyro_sample(shares: dict[str, float], time: GpsTime, row: Row) -> Sample | None:
    rate_radps = sum(share * row.number(name) for name, share in shares.items())
    return None if math.isnan(rate_radps) else GyroSample(time, rate_radps)


def _read(path: str | Path, columns: list[str], convert: Callable[[GpsTime, Row], Sample | None]) -> Iterator[Sample]:
    """A table's samples in order of time. A damaged stamp costs its row, and holds up no other."""
    source = Source(Path(path).expanduser())
    waiting: list[tuple[_Order, int, Sample]] = []
    latest: _Order = (-1, 0.0)
    for row in rows(source, [*_TIME_COLUMNS, *columns]):
        if not (time := _time_of(row)) or not (sample := convert(time, row)) or row.spoilt:
            continue
        if (order := (time.week, time.tow_s)) < latest:
            row.spoil("the time runs backwards, and rows must be sorted by it")
            continue
        heapq.heappush(waiting, (order, row.line_number, sample))
        if len(waiting) > _SORTED_ROWS and (first := heapq.heappop(waiting))[0] > latest:
            latest = first[0]
            yield first[2]
    latest_line = 0
    for order, line, sample in sorted(waiting):
        is_stray = sample.time - GpsTime(*latest) > _STRAY_S and line < latest_line  # it has waited for the end
        if order > latest and not is_stray:
            latest, latest_line = order, line
            yield sample


def _time_of(row: Row) -> GpsTime | None:
    week, tow_s = row.integer("gps_week"), row.number("gps_tow_s")
    if week is None or math.isnan(tow_s):
        return None
    if not (0 <= week <= LAST_WEEK and 0 <= tow_s < 2 * WEEK_S):  # a logger may count on past the week's end
        row.spoil(f"{week}, {tow_s} is no GPS week and time of week")
        return None
    return GpsTime(week, tow_s) if tow_s < WEEK_S else GpsTime(week + 1, tow_s - WEEK_S)
