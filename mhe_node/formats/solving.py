"""A recording in, its solutions out."""

from collections.abc import Iterator
from pathlib import Path

from mhe_node.formats.inputs import read
from mhe_node.formats.source import Progress
from mhe_node.positioning.pipeline import Pipeline
from mhe_node.positioning.solution import Solution
from mhe_node.settings import Settings


def solve(
    path: str | Path, settings: Settings | None = None, *, progress: Progress | None = None
) -> Iterator[Solution]:
    """One solution per epoch of any input of `gnss-mhe solve`, as it is read. Raises InputError."""
    settings = settings or Settings()
    return Pipeline(settings).run(read(path, settings.nav_files, topic=settings.file.topic, progress=progress))
