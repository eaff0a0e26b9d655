"""Simulates the recordings that `mhe_node.warm_up` solves. Run this module to write them into that package again."""

import gzip
from collections.abc import Iterator
from pathlib import Path

from mhe_node import warm_up
from mhe_node.gnss.time import GpsTime
from mhe_node.recording.frames import encode_corrections, encode_sample
from mhe_node.simulation import sky
from mhe_node.simulation.base import virtual_base
from mhe_node.simulation.drive import START, Drive
from mhe_node.simulation.robot import Ground, Imu, Robot, paths


def write_recordings(folder: Path) -> None:
    recordings = {warm_up.STANDALONE: _standalone(), warm_up.ODOMETRY: _with_odometry(), warm_up.RTK: _with_base()}
    for name, pieces in recordings.items():
        (folder / name).write_bytes(gzip.compress(b"".join(pieces), mtime=0))


def _standalone() -> Iterator[bytes]:
    """Simulate a drive during which new ephemerides are issued."""
    yield Drive(duration_s=12, start=GpsTime(START.week, sky.ISSUE_S - 5.0)).to_bytes()


def _with_odometry() -> Iterator[bytes]:
    """Simulate a robot with wheels and a six-axis IMU, which stands, finds its heading and enters a GNSS outage.

    Noise does not compress, so the sensors are slow and the robot sets off early.
    """
    path = paths.under_way(paths.figure_of_eight(speed_mps=0.6), skipped_s=2.0)
    robot = Robot(path, ground=Ground(slope_deg=10), imu=Imu(rate_hz=20), duration_s=20, underpass_s=(17, 20))
    samples = list(robot.samples(rate_hz=5, until_s=20))
    for time, frames in robot:
        while samples and samples[0].time <= time:
            yield encode_sample(samples.pop(0))
        yield from (frame.encode() for frame in frames)


def _with_base() -> Iterator[bytes]:
    """Simulate a drive with a base station, for as long as it takes to fix the ambiguities and check them."""
    for (time, frames), (_, rtcm) in zip(Drive(duration_s=20), virtual_base(None), strict=False):
        yield encode_corrections(rtcm, time)
        yield from (frame.encode() for frame in frames)


if __name__ == "__main__":
    write_recordings(warm_up.FOLDER)
