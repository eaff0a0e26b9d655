"""A caster's answer: HTTP in NTRIP 2, and something like it in NTRIP 1. http.client reads only the former."""

import re
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

_MAX_HEAD_BYTES = 16_384
_MAX_SIZE_LINE_BYTES = 256
_STATUS = re.compile(rb"(ICY|SOURCETABLE|HTTP/\d\.\d) +(\d{3})\b", re.IGNORECASE)
_END_OF_HEAD = re.compile(rb"\r?\n\r?\n")
_SIZE = re.compile(rb"([0-9a-fA-F]{1,8})[ \t]*(;.*)?")


class GarbledError(Exception):
    """It is not NTRIP."""


class Answer(NamedTuple):
    status: int
    is_table: bool
    """The list of mount points, which comes in place of one that is unknown."""
    body: Iterator[bytes]


def read_answer(pieces: Iterator[bytes]) -> Answer | None:
    """None if the caster hangs up without a word. Empty pieces, which mark the passing of time, stay in the body."""
    head = b""
    for piece in pieces:
        head = (head + piece).lstrip()
        if b"\n" in head and (answer := _parse(head, pieces)):
            return answer
        if len(head) > _MAX_HEAD_BYTES:
            raise GarbledError
    return _parse(head + b"\n\n", pieces) if head else None


def _parse(start: bytes, pieces: Iterator[bytes]) -> Answer | None:
    """None while more of the head is to come."""
    first, _, rest = start.partition(b"\n")
    if first.upper().startswith(b"ERROR - BAD PASSWORD"):
        return Answer(401, False, pieces)
    if not (found := _STATUS.match(first)):
        raise GarbledError
    protocol, status = found[1].upper(), int(found[2])
    if not protocol.startswith(b"HTTP"):  # header lines may follow or not, and do no harm in the body
        return Answer(status, protocol == b"SOURCETABLE", chain([rest], pieces))
    if not (end := _END_OF_HEAD.search(start)):
        return None
    head, body = start[: end.start()].lower(), chain([start[end.end() :]], pieces)
    if status == 200 and re.search(rb"\ncontent-type: *text/html", head):
        raise GarbledError
    is_table = re.search(rb"\ncontent-type: *gnss/sourcetable", head) is not None
    return Answer(status, is_table, _dechunked(body) if re.search(rb"\ntransfer-encoding:.*chunked", head) else body)


def _dechunked(pieces: Iterator[bytes]) -> Iterator[bytes]:
    rest, left = b"", 0
    for piece in pieces:
        rest, data = rest + piece, b""
        while rest and (left or b"\n" in rest):
            if left:
                data, rest, left = data + rest[:left], rest[left:], max(left - len(rest), 0)
                continue
            line, _, rest = rest.partition(b"\n")
            if line := line.strip():
                if not (size := _SIZE.fullmatch(line)):
                    raise GarbledError
                if not (left := int(size[1], 16)):
                    yield data
                    return
        if len(rest) > _MAX_SIZE_LINE_BYTES:
            raise GarbledError
        yield data
