"""The fixed-width fields that all RINEX files share. A damaged one raises ValueError."""

import math
from collections.abc import Iterator

from mhe_node.gnss.signals import MAX_PRN, System
from mhe_node.gnss.time import LAST_WEEK, GpsTime

FIRST_LABEL = "RINEX VERSION / TYPE"
SYSTEMS = {system.letter: system for system in System}


def label(line: str) -> str:
    return line[60:].strip().upper()


def header_lines(lines: Iterator[str]) -> Iterator[str]:
    for line in lines:
        if label(line) == "END OF HEADER":
            return
        yield line
    raise ValueError("the header has no end")


def number(line: str, start: int, width: int) -> float:
    """NaN for a blank field. Numbers are aligned right, so one that ends early is cut off."""
    text = line[start : start + width]
    if not text or text.isspace():
        return math.nan
    if len(text) < width:
        raise ValueError(f"{text.strip()!r} is cut short")
    value = float(text.replace("D", "e").replace("d", "e"))
    if not abs(value) < 1e15:
        raise ValueError(f"{text.strip()!r} is out of range")
    return value


def calendar(text: str) -> GpsTime:
    *whole, second = text.split()
    year, month, day, hour, minute = map(int, whole)
    if year < 100:
        year += 2000 if year < 80 else 1900
    time = GpsTime.from_calendar(year, month, day, hour, minute, float(second))
    if not 0 < time.week <= LAST_WEEK:
        raise ValueError(f"{text.strip()!r} is outside the age of GPS")
    return time


def satellite(text: str) -> tuple[System, int] | None:
    """From `G05` or `G 5`; a blank letter is GPS. None for a system that is not used."""
    system, prn = SYSTEMS.get(text[:1].strip().upper() or "G"), int(text[1:3])
    return (system, prn) if system is not None and 1 <= prn <= MAX_PRN else None
