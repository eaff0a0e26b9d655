"""RINEX 2, 3 and 4: observation and navigation files, also several that were joined."""

from collections.abc import Iterator

from mhe_node.formats.rinex.blocks import Files
from mhe_node.formats.rinex.fields import FIRST_LABEL, Kind, Title
from mhe_node.formats.rinex.navigation import NavigationReader
from mhe_node.formats.rinex.observation import ObservationReader
from mhe_node.formats.source import Source
from mhe_node.gnss.records import Record


def kind_of(source: Source) -> Kind | None:
    """None if it is no RINEX."""
    return next((Title.parse(line).kind for line in source.head_lines() if FIRST_LABEL in line.upper()), None)


def read_rinex(source: Source) -> Iterator[Record]:
    files, any_read = Files(source), False
    for title in files:
        if title.kind is Kind.OTHER:
            continue
        if not 2 <= title.version < 5:
            cause = f"RINEX {title.version} is not supported"
            if not any_read:
                raise source.error(f"{cause}; convert the file to version 2.11, 3 or 4")
            source.damage.note("header", cause, source.line_number)
            continue
        any_read = True
        yield from (ObservationReader if title.kind is Kind.OBSERVATION else NavigationReader)(source, title).read(
            files
        )
    if not any_read:
        raise source.error("this RINEX file has neither observations nor ephemerides; give one that has", 1)
    source.damage.report()
