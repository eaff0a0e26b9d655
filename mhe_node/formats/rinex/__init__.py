"""RINEX 2.11, 3 and 4: observation and navigation files."""

from collections.abc import Iterator

from mhe_node.formats.rinex.fields import FIRST_LABEL, label
from mhe_node.formats.rinex.navigation import read_navigation
from mhe_node.formats.rinex.observation import ObservationReader
from mhe_node.formats.source import Source
from mhe_node.gnss.records import Record


def is_rinex(source: Source) -> bool:
    return any(FIRST_LABEL in label(line) for line in source.head_lines()[:10])


def read_rinex(source: Source) -> Iterator[Record]:
    lines = source.lines()
    try:
        for first in lines:
            if "CRINEX" in label(first):
                raise source.error("the file is Hatanaka-compressed; expand it with crx2rnx")
            if label(first) == FIRST_LABEL:
                break
        else:
            raise ValueError("no version line")
        version, kind = float(first[:9]), first[20].upper()
        if not 2 <= version < 5:
            raise source.error(f"RINEX {version} is not supported; convert the file to version 2.11, 3 or 4")
        if kind == "O":
            yield from ObservationReader(source, lines, version).epochs()
        else:
            yield from read_navigation(source, lines, version, kind)
    except (ValueError, OverflowError) as error:
        if not source.unterminated:
            raise source.error(f"damaged RINEX ({error}); mend the line, or convert the log again") from error
        source.warn_cut_off()
    except EOFError:
        source.warn_cut_off()
