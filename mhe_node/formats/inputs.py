"""Any input, detected by its content, as a stream of records."""

import logging
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from mhe_node.errors import InputError
from mhe_node.formats import android, bags, gsdc, rinex
from mhe_node.formats.source import Progress, Source
from mhe_node.formats.table import Header
from mhe_node.formats.ubx import read_ubx
from mhe_node.gnss.ephemeris import Ephemeris, NavigationRecord
from mhe_node.gnss.epoch import CorrectedEpoch, RawEpoch
from mhe_node.gnss.records import Epoch, Record

_log = logging.getLogger(__name__)
_TRACE_FILES = (r"device_gnss\.csv", r".*derived\.csv", r".*gnss_?log\.txt")  # best first
_ARCHIVES = (b"PK\x03\x04", b"\x1f\x9d", b"BZh", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")


def read(
    path: str | Path,
    nav_files: Iterable[str | Path] = (),
    *,
    topic: str = "",
    progress: Progress | None = None,
) -> Iterator[Record]:
    """The navigation data of `nav_files`, then the records of `path`. Raises InputError.

    `topic` picks the receiver in a bag that has several.
    """
    nav_files = list(nav_files)
    yield from read_navigation(nav_files)
    has_epochs, has_orbits = False, bool(nav_files)
    for record in _records(Path(path).expanduser(), topic, progress):
        has_epochs |= isinstance(record, Epoch)
        has_orbits |= isinstance(record, Ephemeris | CorrectedEpoch)
        yield record
    if not has_epochs:
        remedy = (
            "give observations, and this file with --nav"
            if has_orbits and not nav_files
            else "record for longer, under open sky"
        )
        raise InputError(f"{path} has no measurements with a valid time; {remedy}")
    if not has_orbits:
        raise InputError(
            f"{path} has no ephemerides; give a navigation file with --nav, or record for longer with SFRBX enabled"
        )


def read_navigation(paths: Iterable[str | Path]) -> Iterator[NavigationRecord]:
    for path in paths:
        has_orbits = False
        for record in _records(Path(path).expanduser(), "", None):
            if not isinstance(record, Epoch):
                has_orbits |= isinstance(record, Ephemeris)
                yield record
        if not has_orbits:
            raise InputError(f"{path} has no ephemerides; give a RINEX navigation file, or a UBX log with SFRBX")


def find_file(folder: Path, patterns: Iterable[str]) -> Path | None:
    """The file that matches the earliest pattern, in any letter case, plain or gzip."""
    try:
        paths = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"cannot read {folder}: {error.strerror}; check the path") from error
    for pattern in patterns:
        found = [path for path in paths if re.fullmatch(rf"{pattern}(\.gz)?", path.name, re.IGNORECASE)]
        if len(found) > 1:
            raise InputError(f"{folder} has both {found[0].name} and {found[1].name}; name the one to use")
        if found:
            return found[0]
    return None


def _records(path: Path, topic: str, progress: Progress | None) -> Iterator[Record]:
    if path.is_dir():
        if (path / "metadata.yaml").exists():
            return read_ubx(path, bags.read_bag(path, topic, progress))
        if (trace := find_file(path, _TRACE_FILES)) is None:
            raise InputError(f"{path} is neither a rosbag nor one phone's GSDC folder; name such a folder, or a file")
        path = trace
    source = Source(path, progress)
    if bags.is_bag(source.head):
        return read_ubx(path, bags.read_bag(path, topic, progress))
    if source.head.startswith(_ARCHIVES):
        raise InputError(
            f"{path} is an archive or a workbook; unpack it or save it as CSV (only gzip is read as it is)"
        )
    if rinex.is_rinex(source):
        return rinex.read_rinex(source)
    lines = source.head_lines()
    # By their first two names, so that a table that lacks another column is told which.
    if Header.find(lines, gsdc.DEVICE_COLUMNS[:2]):
        return gsdc.read_device_gnss(source)
    if Header.find(lines, gsdc.DERIVED_COLUMNS[:2]):
        return gsdc.read_derived(source, _log_beside(path))
    if Header.find(lines, android.LOG_COLUMNS[:2]):
        return android.read_log(source)
    return read_ubx(path, source.chunks())


def _log_beside(derived: Path) -> Iterator[RawEpoch]:
    """Kaggle puts Pixel4_GnssLog.txt beside Pixel4_derived.csv."""
    phone = re.match(r"(.*)derived", derived.name, re.IGNORECASE)
    if phone and (log := find_file(derived.parent, [re.escape(phone[1]) + r"gnss_?log\.txt"])):
        _log.info("taking Doppler from %s", log)
        yield from android.read_log(Source(log))
