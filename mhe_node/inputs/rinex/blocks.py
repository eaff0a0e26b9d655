"""RINEX cut into files, and those into blocks, by how lines look and not by counts: so damage does not spread."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from mhe_node.files.damage import Damage
from mhe_node.files.source import Source
from mhe_node.inputs.rinex.fields import FIRST_LABEL, LABEL_AT, Title

NO_FIRST_LINE = "the line that should come before it is damaged or missing"

_MAX_BLOCK_LINES = 5000
_LABEL = re.compile(r"[A-Za-z]{3}")
_GLUED_EPOCH = re.compile(r"> \d{4} [ \d]\d ")


class Block(NamedTuple):
    """A header, an epoch or an ephemeris, and whatever follows it up to the next."""

    line_number: int
    lines: list[str]
    last: bool
    """Of its file, so it may be cut off."""


class Files:
    """Yields the title of each of the files that were joined; `blocks` then reads that file."""

    def __init__(self, source: Source) -> None:
        self._source, self._lines = source, source.lines()
        self._title: Title | None = None

    def __iter__(self) -> Iterator[Title]:
        while title := self._title or next((Title.parse(line) for line in self._lines if _title_at(line) >= 0), None):
            self._title = None
            yield title

    def blocks(self, opening: re.Pattern[str]) -> Iterator[Block]:
        """The header, then a block for each line that matches `opening`."""
        start, lines = self._source.line_number + 1, list[str]()
        for line in self._lines:
            # A logger that starts again, or `cat`, goes on where the last line was broken off.
            if "/" in line and (at := _title_at(line)) >= 0:
                self._title = Title.parse(line)
                lines += [line[:at]] if line[:at].strip() else []
                break
            if ">" in line and (glued := _GLUED_EPOCH.search(line, 1)) and not has_label(line):
                lines.append(line[: glued.start()])
                line = line[glued.start() :]
            if (opening.match(line) and not has_label(line)) or len(lines) > _MAX_BLOCK_LINES:
                yield Block(start, lines, last=False)
                start, lines = self._source.line_number, []
            lines.append(line)
        yield Block(start, lines, last=True)


def has_label(line: str) -> bool:
    return bool(_LABEL.search(line, LABEL_AT))


def header_lines(block: Block, damage: Damage) -> Iterator[tuple[int, str]]:
    """The numbered lines of a file's first block, up to END OF HEADER."""
    numbered = enumerate(block.lines, block.line_number)
    for number, line in numbered:
        if "END OF HEADER" in line.upper() and "COMMENT" not in line[LABEL_AT:].upper():
            if stray := [number for number, line in numbered if line.strip()]:
                damage.note("record", NO_FIRST_LINE, stray[0], lost=len(stray))
            return
        yield number, line
    if block.last:
        damage.note("header", "the header has no end", block.line_number + len(block.lines) - 1, lost=1)
    else:
        damage.note("header", "END OF HEADER is missing", block.line_number + len(block.lines))


def _title_at(line: str) -> int:
    at = line.upper().find(FIRST_LABEL)
    return -1 if at < 0 or line.rstrip().upper().endswith("COMMENT") else max(at - LABEL_AT, 0)
