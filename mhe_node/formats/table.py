"""Delimited tables, as programs write them and as spreadsheets save them again."""

import csv
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal, InvalidOperation
from itertools import islice

from mhe_node.errors import InputError
from mhe_node.formats.source import Source

_DELIMITERS = ",;\t|"
_MAX_TITLE_LINES = 100
_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-"}
_SPREADSHEET_DIGITS = 6  # what a spreadsheet keeps of a long number in a narrow cell


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower()


class Header:
    """Finds columns by name, whatever their order and letter case."""

    def __init__(self, line: str, delimiter: str) -> None:
        self.delimiter = delimiter
        keys = [_key(name) for name in self.split(line)]
        self.width = max((i + 1 for i, key in enumerate(keys) if key), default=0)
        self._keys = keys
        self._indices: dict[str, int | None] = {}

    @classmethod
    def find(cls, lines: Iterable[str], required: Sequence[str]) -> "Header | None":
        """Reads `lines` up to the first that has all the `required` names."""
        for line in islice(lines, _MAX_TITLE_LINES):
            header = cls(line, max(_DELIMITERS, key=line.count))
            if all(header.index(name) is not None for name in required):
                return header
        return None

    def split(self, line: str) -> list[str]:
        if '"' not in line:
            return line.split(self.delimiter)
        return next(csv.reader([line.replace("\0", "")], delimiter=self.delimiter, skipinitialspace=True))

    def index(self, name: str) -> int | None:
        if name not in self._indices:
            self._indices[name] = self._keys.index(_key(name)) if _key(name) in self._keys else None
        return self._indices[name]


class Row:
    """One line's cells. An error names the file, the line and the column."""

    def __init__(self, source: Source, header: Header, cells: list[str]) -> None:
        self._source, self._header, self._cells = source, header, cells
        self._line_number = source.line_number

    def error(self, cause_and_remedy: str) -> InputError:
        return self._source.error(cause_and_remedy, self._line_number)

    def text(self, name: str) -> str:
        index = self._header.index(name)
        return "" if index is None or index >= len(self._cells) else self._cells[index].strip()

    def number(self, name: str) -> float:
        """NaN if the cell is empty or the column is absent."""
        cell = self._numeral(name)
        try:
            value = float(cell)
        except ValueError:
            if cell.lower() in _MISSING:
                return math.nan
            raise self._not_a_number(name) from None
        return value if math.isfinite(value) else math.nan

    def integer(self, name: str) -> int | None:
        """Exact to 64 bits, also from E notation. None if the cell is empty or the column is absent."""
        cell = self._numeral(name)
        if cell.isdecimal() and len(cell) < 19:
            return int(cell)
        if cell.lower() in _MISSING or cell.lower() == "nan":
            return None
        try:
            value = Decimal(cell)
        except InvalidOperation:
            raise self._not_a_number(name) from None
        if not value.is_finite() or value.adjusted() > 18:
            raise self._not_a_number(name)
        if "e" in cell.lower() and value.adjusted() >= 12 and len(value.as_tuple().digits) <= _SPREADSHEET_DIGITS:
            raise self.error(f"{name} has lost its digits ({cell}), as in a spreadsheet; use the original file")
        return round(value)

    def _numeral(self, name: str) -> str:
        cell = self.text(name).replace("\u2212", "-")
        return cell if self._header.delimiter == "," else cell.replace(",", ".")

    def _not_a_number(self, name: str) -> InputError:
        cell = self.text(name)[:40]
        return self.error(f"{name} is {cell!r}; write a plain number, with no unit or digit grouping")


def rows(source: Source, required: Sequence[str], tag: str = "") -> Iterator[Row]:
    """The rows below the header that has the `required` names; with a `tag`, those that start with it."""
    lines = source.lines()
    header = Header.find(lines, required[:2])
    if header is None or (lacking := [name for name in required if header.index(name) is None]):
        raise source.error(f"the header lacks the column {(lacking if header else required)[0]}; use the original file")
    first = required[0]
    for line in lines:
        cells = header.split(line)
        row = Row(source, header, cells)
        if not any(cell.strip() for cell in cells) or (tag and cells[0].strip().lower() != tag):
            continue
        if line.startswith("#") or row.text(first).lower() == first.lower():  # the header again
            continue
        if len(cells) < header.width and source.unterminated:
            source.warn_cut_off()
        elif len(cells) < header.width and not tag:  # GnssLogger's header can promise more than its rows hold
            raise source.error(f"{len(cells)} cells where the header has {header.width}; mend or remove the line")
        elif any(cell.strip() for cell in cells[header.width :]) and not tag:
            raise source.error(f"more cells than the header's {header.width}; mend or remove the line")
        else:
            yield row
