"""A base's bytes as frames of our own among a receiver's, so that a recording replays with them as they arrived."""

import struct
from collections.abc import Iterable
from functools import cached_property
from itertools import groupby

from mhe_node.gnss.records import Record
from mhe_node.gnss.time import LAST_WEEK, WEEK_S, GpsTime
from mhe_node.rtcm.decoder import RtcmDecoder
from mhe_node.ublox.decoder import UbxDecoder
from mhe_node.ublox.framing import MAX_PAYLOAD_BYTES, Frame

CORRECTIONS = 0x4D04
_ROVER_TIME = struct.Struct("<Hd")  # week 0 while it has none
_PIECE_BYTES = MAX_PAYLOAD_BYTES - _ROVER_TIME.size


def encode_corrections(data: bytes, now: GpsTime | None) -> bytes:
    """`now` is the rover's time, by which they were dated."""
    header = _ROVER_TIME.pack(now.week, now.tow_s) if now else bytes(_ROVER_TIME.size)
    pieces = (data[at : at + _PIECE_BYTES] for at in range(0, len(data), _PIECE_BYTES))
    return b"".join(Frame(CORRECTIONS, header + piece).encode() for piece in pieces)


class RecordingDecoder(UbxDecoder):
    """Also gives the records of such frames."""

    @cached_property
    def _base(self) -> RtcmDecoder:
        return RtcmDecoder()

    def decode(self, frames: Iterable[Frame]) -> list[Record]:
        records: list[Record] = []
        for corrections, run in groupby(frames, lambda frame: frame.kind == CORRECTIONS):
            decode = self._all_corrections if corrections else super().decode
            records += decode(run)
        return records

    def _all_corrections(self, frames: Iterable[Frame]) -> list[Record]:
        return [record for frame in frames for record in self._corrections(frame)]

    def _corrections(self, frame: Frame) -> Iterable[Record]:
        if len(frame.payload) >= _ROVER_TIME.size:
            week, tow_s = _ROVER_TIME.unpack_from(frame.payload)
            if week <= LAST_WEEK and 0 <= tow_s < WEEK_S:
                return self._base.feed(frame.payload[_ROVER_TIME.size :], GpsTime(week, tow_s) if week else None)
        self._malformed += 1
        return ()
