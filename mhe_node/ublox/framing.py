"""UBX frames out of a byte stream that may hold anything else, and into one."""

import struct
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mhe_node.numerics import Integers, allocating_kernel, kernel

SYNC = b"\xb5\x62"
MAX_PAYLOAD_BYTES = 8192
"""The largest RAWX has 8,176."""
_HEADER_BYTES, _OVERHEAD_BYTES = 6, 8


class Frame(NamedTuple):
    kind: int
    """Class and id, as in 0x0215."""
    payload: bytes

    def encode(self) -> bytes:
        body = self.kind.to_bytes(2, "big") + struct.pack("<H", len(self.payload)) + self.payload
        return SYNC + body + bytes((sum(body) & 0xFF, sum(accumulate(body)) & 0xFF))


class Framer:
    """Finds the same frames however the stream is cut into chunks."""

    def __init__(self) -> None:
        self.frames = 0
        self.damaged = 0
        self.first_damaged_byte: int | None = None
        self._offset = 0
        self._rest = b""

    @property
    def between_frames(self) -> bool:
        return not self._rest

    def feed(self, chunk: bytes) -> list[Frame]:
        return self._take(self._rest + chunk, final=False)

    def finish(self) -> list[Frame]:
        """At the end of a stream: the good frames that a cut-off one was hiding."""
        return self._take(self._rest, final=True)

    def scan(self, data: NDArray[np.uint8], final: bool) -> tuple[Integers, int, int, int]:
        """Kind, start and end of each intact payload; the bytes dealt with; the damaged frames; the first's start."""
        return _scan(data, final)

    def _take(self, data: bytes, final: bool) -> list[Frame]:
        spans, done, damaged, first = self.scan(np.frombuffer(data, np.uint8), final)
        if damaged and not self.damaged:
            self.first_damaged_byte = self._offset + first
        self._offset += done
        self._rest = data[done:]
        self.frames += len(spans)
        self.damaged += damaged
        return [Frame(kind, data[start:end]) for kind, start, end in spans.tolist()]


@allocating_kernel
def _scan(data: NDArray[np.uint8], final: bool) -> tuple[Integers, int, int, int]:
    spans = np.empty((len(data) // _OVERHEAD_BYTES, 3), np.int64)
    at = found = damaged = first = 0
    while at < len(data):
        if data[at] != 0xB5 or (at + 1 < len(data) and data[at + 1] != 0x62):
            at += 1
            continue
        length = int(data[at + 4]) + 256 * int(data[at + 5]) if at + _HEADER_BYTES <= len(data) else 0
        end = at + _HEADER_BYTES + length
        complete = end + 2 <= len(data)
        if length <= MAX_PAYLOAD_BYTES and not complete and not final:
            break
        if length <= MAX_PAYLOAD_BYTES and complete and _checks_out(data, at + 2, end):
            spans[found, 0] = 256 * int(data[at + 2]) + int(data[at + 3])
            spans[found, 1], spans[found, 2] = at + _HEADER_BYTES, end
            found += 1
            at = end + 2
        else:
            first = first if damaged else at
            damaged += 1
            at += 1  # the length may be what is damaged, so look inside
    return spans[:found], at, damaged, first


@kernel
def _checks_out(data: NDArray[np.uint8], start: int, end: int) -> bool:
    a = b = 0
    for i in range(start, end):
        a += int(data[i])
        b += a
    return a & 0xFF == data[end] and b & 0xFF == data[end + 1]
