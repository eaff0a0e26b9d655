"""UBX logs, and any other stream of a receiver's bytes."""

import logging
from collections.abc import Iterable, Iterator
from pathlib import Path

from mhe_node.errors import InputError
from mhe_node.gnss.records import Record
from mhe_node.ublox.decoder import UbxDecoder
from mhe_node.ublox.framing import Frame, Framer

_log = logging.getLogger(__name__)
_MAX_BYTES_BEFORE_A_FRAME = 16 << 20


def read_frames(path: Path, chunks: Iterable[bytes], framer: Framer) -> Iterator[list[Frame]]:
    """The frames of each chunk. Raises InputError if there is none at all."""
    size = 0
    for chunk in chunks:
        yield framer.feed(chunk)
        size += len(chunk)
        if not framer.frames and size > _MAX_BYTES_BEFORE_A_FRAME:
            break
    yield framer.finish()
    if not framer.frames:
        raise InputError(
            f"{path} is in no format that we read; give a UBX log, RINEX, a GSDC table, a GnssLogger log or a rosbag"
        )


def read_ubx(path: Path, chunks: Iterable[bytes]) -> Iterator[Record]:
    decoder = UbxDecoder()
    for frames in read_frames(path, chunks, decoder.framer):
        yield from decoder.decode(frames)
    if not decoder.rawx_frames:
        raise InputError(
            f"{path} has no UBX-RXM-RAWX messages; enable RAWX and SFRBX on the receiver and record again"
        )
    if decoder.damaged_frames:
        _log.warning("%s: skipped %d damaged frames", path, decoder.damaged_frames)
