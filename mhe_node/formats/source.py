"""An input file as a stream of bytes or of lines, however it was compressed or encoded."""

import codecs
import gzip
import io
import logging
import os
import re
import zlib
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path

from mhe_node.errors import InputError

MAX_LINE_CHARS = 65_536
Progress = Callable[[float], None]
"""Is told what share of an input has been read."""

_log = logging.getLogger(__name__)
_CHUNK_BYTES = 1 << 16
_NEWLINE = re.compile(r"\r*\n|\r")
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Source:
    """Reads `path` once, from start to end, so a pipe serves too. `head` is there for detection."""

    def __init__(self, path: Path, progress: Progress | None = None) -> None:
        self.path = path
        self.line_number = 0
        self.unterminated = False
        """The line just read is the last and has no line end, so it may be cut off."""
        self._chunks = self._read(progress)
        self.head = b""
        for chunk in self._chunks:
            self.head += chunk
            if len(self.head) >= _CHUNK_BYTES:
                break
        if not self.head:
            raise InputError(f"{path} is empty; check that it was recorded and copied whole")

    def chunks(self) -> Iterator[bytes]:
        return chain([self.head], self._chunks)

    def head_lines(self) -> list[str]:
        return _NEWLINE.split(self.head.decode(self._encoding(), "replace").lstrip("\ufeff"))

    def lines(self) -> Iterator[str]:
        rest = ""
        for text in codecs.iterdecode(self.chunks(), self._encoding(), "replace"):
            text = rest + text.replace("\ufeff", "").replace("\0", "").replace("\x1a", "")
            whole = text.rstrip("\r")  # the LF of a CRLF may be in the next chunk
            *lines, rest = _NEWLINE.split(whole)
            for line in lines:
                yield self._counted(line)
            rest += text[len(whole) :]
            if len(rest) > MAX_LINE_CHARS:
                self._counted(rest)
        if rest:
            self.unterminated = not rest.endswith("\r")
            yield self._counted(rest.rstrip("\r"))

    def error(self, cause_and_remedy: str, line_number: int = 0) -> InputError:
        return InputError(f"{self.path}, line {line_number or self.line_number}: {cause_and_remedy}")

    def warn_cut_off(self) -> None:
        _log.warning("%s is cut off; what comes before the cut is used", self.path)

    def _counted(self, line: str) -> str:
        self.line_number += 1
        if len(line) > MAX_LINE_CHARS:
            raise self.error(f"the line is longer than {MAX_LINE_CHARS} characters; is this the right file?")
        return line

    def _encoding(self) -> str:
        for mark, encoding in _BYTE_ORDER_MARKS:
            if self.head.startswith(mark):
                return encoding
        for encoding, high_bytes in (("utf-16-le", self.head[1:40:2]), ("utf-16-be", self.head[0:40:2])):
            if high_bytes and not any(high_bytes):
                return encoding
        return "utf-8"  # whatever else it is, every word and number that we read is ASCII

    def _read(self, progress: Progress | None) -> Iterator[bytes]:
        try:
            with self.path.open("rb") as file:
                size = os.fstat(file.fileno()).st_size
                stream: io.BufferedIOBase = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
                while chunk := stream.read1(_CHUNK_BYTES):
                    if progress and size:
                        progress(file.tell() / size)
                    yield chunk
        except EOFError:
            self.warn_cut_off()
        except (gzip.BadGzipFile, zlib.error) as error:
            raise InputError(f"{self.path}: the gzip data is damaged ({error}); copy the file again") from error
        except OSError as error:
            raise InputError(f"cannot read {self.path}: {error.strerror}; check the path") from error
