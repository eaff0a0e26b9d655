"""A recording in, its solutions out."""

from collections.abc import Iterator
from pathlib import Path

from mhe_node.formats.aiding import with_samples
from mhe_node.formats.inputs import read
from mhe_node.formats.source import Progress
from mhe_node.gnss.records import Record
from mhe_node.positioning.pipeline import Pipeline
from mhe_node.positioning.solution import Solution
from mhe_node.settings import Settings
from mhe_node.settings.aiding import UPRIGHT


def solve(
    path: str | Path, settings: Settings | None = None, *, progress: Progress | None = None
) -> Iterator[Solution]:
    """One solution per epoch of any input of `gnss-mhe solve`, as it is read. Raises InputError."""
    settings = settings or Settings()
    return Pipeline(settings).run(records_of(path, settings, progress))


def records_of(path: str | Path, settings: Settings, progress: Progress | None = None) -> Iterator[Record]:
    """A recording with all that the settings add to it: navigation files, and the samples of odometry and a gyro."""
    aiding = settings.aiding
    aiding.check()
    records = read(path, settings.nav_files, topic=settings.file.topic, progress=progress)
    return with_samples(records, aiding.odometry_file, aiding.imu_file, aiding.imu_up or UPRIGHT)
