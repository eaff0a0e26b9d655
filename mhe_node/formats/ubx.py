"""UBX logs, and any other stream of a receiver's bytes."""

import logging
from collections.abc import Iterable, Iterator
from pathlib import Path

from mhe_node.errors import InputError
from mhe_node.formats.source import Progress, Source
from mhe_node.gnss.records import Record
from mhe_node.gnss.time import GpsTime
from mhe_node.ublox.decoder import UbxDecoder, cut_after_epochs
from mhe_node.ublox.framing import Frame, Framer

_log = logging.getLogger(__name__)
_MAX_BYTES_BEFORE_A_FRAME = 16 << 20


def read_ubx(path: Path, chunks: Iterable[bytes]) -> Iterator[Record]:
    decoder = UbxDecoder()
    foreign = f"{path} is in no format that we read; give a UBX log, RINEX, a GSDC table, a GnssLogger log or a rosbag"
    for frames in _frames(chunks, decoder.framer, foreign):
        yield from decoder.decode(frames)
    if not decoder.rawx_frames:
        raise InputError(f"{path} has no UBX-RXM-RAWX messages; enable RAWX and SFRBX on the receiver and record again")
    _report_damage(path, decoder.damaged_frames)


def read_log(path: Path, progress: Progress | None = None) -> Iterator[tuple[GpsTime | None, list[Frame]]]:
    """A log's intact frames, an epoch at a time, for playing or converting it."""
    framer = Framer()
    foreign = f"{path} has no UBX frames; give a u-blox receiver's log"
    yield from cut_after_epochs(_frames(Source(path, progress).chunks(), framer, foreign))
    _report_damage(path, framer.damaged)


def _frames(chunks: Iterable[bytes], framer: Framer, if_none: str) -> Iterator[list[Frame]]:
    size = 0
    for chunk in chunks:
        yield framer.feed(chunk)
        size += len(chunk)
        if not framer.frames and size > _MAX_BYTES_BEFORE_A_FRAME:
            break
    yield framer.finish()
    if not framer.frames:
        raise InputError(if_none)


def _report_damage(path: Path, count: int) -> None:
    if count:
        _log.warning("%s: skipped %d damaged %s", path, count, "frame" if count == 1 else "frames")
