"""RINEX navigation files: the ephemerides and ionosphere terms that SFRBX would also give."""

import math
from collections.abc import Iterator
from dataclasses import replace
from statistics import median_low
from typing import Any

from mhe_node.formats.rinex.accuracy import with_true_accuracy
from mhe_node.formats.rinex.fields import SYSTEMS, calendar, header_lines, label, number, satellite
from mhe_node.formats.source import Source
from mhe_node.gnss.accuracy import f_t_m
from mhe_node.gnss.ephemeris import (
    Ephemeris,
    GlonassEphemeris,
    KeplerEphemeris,
    Klobuchar,
    NavigationRecord,
    is_healthy,
)
from mhe_node.gnss.signals import System
from mhe_node.gnss.time import BEIDOU_LAG_S, GpsTime

_WIDTH = 19
_MAX_RECORD_LINES = 16
_VERSION_2_LETTERS = {"N": "G", "G": "R", "L": "E", "E": "E", "C": "C", "J": "J", "H": "S"}
_MESSAGES = {"LNAV", "INAV", "FNAV", "D1", "D2", "D1D2", "FDMA"}
_IONOSPHERE_SYSTEMS = {"GPS": System.GPS, "QZS": System.QZSS, "BDS": System.BEIDOU}
# A record's values in order, one line of the file per row (RINEX 3.05 tables A6, A8, A12 and A14).
_KEPLER = (
    *("af0", "af1", "af2"),
    *("issue", "crs", "delta_n", "m0"),
    *("cuc", "e", "cus", "sqrt_a"),
    *("toe", "cic", "omega0", "cis"),
    *("i0", "crc", "omega", "omega_dot"),
    *("i_dot", "sources", "week", "spare"),
    *("accuracy_m", "health", "tgd1_s", "tgd2_s"),
)
_FNAV_SOURCE = 2


def read_navigation(source: Source, lines: Iterator[str], version: float, kind: str) -> Iterator[NavigationRecord]:
    if kind not in _VERSION_2_LETTERS:
        raise source.error("this RINEX file has neither observations nor ephemerides; give one that has")
    terms, records = list(_read_header(lines)), []
    try:
        for record in _read_records(lines, version, kind):
            records.append(record)
    finally:
        toes = [one.toe for one in records if isinstance(one, Ephemeris)]
        yield from (replace(one, time=median_low(toes) if toes else None) for one in terms)
        yield from with_true_accuracy(records)


def _read_records(lines: Iterator[str], version: float, kind: str) -> Iterator[NavigationRecord]:
    for block in _blocks(lines, version):
        if version < 3:  # give it the columns of version 3
            block = [_VERSION_2_LETTERS[kind] + block[0], *(" " + line for line in block[1:])]
        try:
            yield from _read_block(block) if version >= 4 else _ephemeris(block)
        except EOFError:
            if next(lines, None) is None:
                raise
            raise ValueError("the record before this line is too short") from None


def _read_header(lines: Iterator[str]) -> Iterator[Klobuchar]:
    terms: dict[str, Any] = {}
    for line in header_lines(lines):
        if label(line) in ("ION ALPHA", "ION BETA"):
            terms["GPS" + label(line)[4]] = tuple(_zero_if_blank(number(line, at, 12)) for at in range(2, 50, 12))
        elif label(line) == "IONOSPHERIC CORR" and line[:3].upper() in _IONOSPHERE_SYSTEMS:
            terms[line[:4].upper()] = tuple(_zero_if_blank(number(line, at, 12)) for at in range(5, 53, 12))
    for name, system in _IONOSPHERE_SYSTEMS.items():
        if any(terms.get(name + "A", ())) and name + "B" in terms:
            yield Klobuchar(system, terms[name + "A"], terms[name + "B"])


def _blocks(lines: Iterator[str], version: float) -> Iterator[list[str]]:
    """The lines of each record, whose number depends on system and version."""
    block: list[str] = []
    for line in lines:
        if (line.startswith(">") if version >= 4 else line[:3].strip()) and block:
            yield block
            block = []
        if line.strip():
            block.append(line)
        if len(block) > _MAX_RECORD_LINES:
            raise ValueError("a record has too many lines")
    if block:
        yield block


def _read_block(block: list[str]) -> Iterator[NavigationRecord]:
    """A record of version 4, whose first line says what it is."""
    _, kind, name, message, *_ = block[0].upper().split()
    if message not in _MESSAGES or name[0] not in SYSTEMS:
        return
    if kind == "EPH":
        yield from _ephemeris(block[1:])
    elif kind == "ION" and SYSTEMS[name[0]] in _IONOSPHERE_SYSTEMS.values():
        terms: Any = tuple(_values(block[1:], 3))
        yield Klobuchar(SYSTEMS[name[0]], terms[:4], terms[4:8], calendar(block[1][3:23]))


def _values(block: list[str], line_count: int) -> list[float]:
    """The values after the time, from the first `line_count` lines."""
    if len(block) < line_count:
        raise EOFError
    places = [(line, 4 + i * _WIDTH) for line in block[:line_count] for i in range(4)]
    return [_zero_if_blank(number(line, at, _WIDTH)) for line, at in places[1:]]


def _zero_if_blank(value: float) -> float:
    return 0.0 if math.isnan(value) else value


def _ephemeris(block: list[str]) -> Iterator[NavigationRecord]:
    if not block:
        raise EOFError
    if (found := satellite(block[0][:3])) is None:
        return
    system, prn = found
    time = calendar(block[0][3:23])
    if system is System.GLONASS:
        yield _glonass(prn, time + time.tabulated_leap_s(), _values(block, 4), block[4] if len(block) > 4 else "")
    else:
        yield _kepler(system, prn, time, dict(zip(_KEPLER, _values(block, 8), strict=False)))


def _kepler(system: System, prn: int, toc: GpsTime, values: dict[str, Any]) -> KeplerEphemeris:
    lag_s = BEIDOU_LAG_S if system is System.BEIDOU else 0
    sources, health = int(values.pop("sources")), int(values.pop("health"))
    del values["week"], values["spare"]  # writers disagree on the week; toe is always near toc
    values |= {"issue": int(values["issue"]), "toc": toc + lag_s, "toe": toc.nearest(values["toe"]) + lag_s}
    if system in (System.GPS, System.QZSS):
        del values["tgd2_s"]  # their IODC stands there
    fnav = system is System.GALILEO and bool(sources & _FNAV_SOURCE)
    return KeplerEphemeris(system, prn, healthy=is_healthy(system, health), fnav=fnav, **values)


def _glonass(prn: int, toe: GpsTime, values: list[float], fifth_line: str) -> GlonassEphemeris:
    position, velocity, acceleration = ((1e3 * values[i], 1e3 * values[i + 4], 1e3 * values[i + 8]) for i in (3, 4, 5))
    channel = int(values[10]) - (256 if values[10] > 128 else 0)  # some writers leave it an unsigned byte
    f_t, flags = (number(fifth_line, 4 + i * _WIDTH, _WIDTH) for i in (2, 3))  # from RINEX 3.05
    healthy = values[6] == 0 and not 4 <= flags < 8  # bit 2 is the satellite's own ln
    accuracy_m = f_t_m(int(f_t)) if f_t >= 0 else 0.0
    return GlonassEphemeris(
        prn, channel, healthy, toe, values[0], values[1], position, velocity, acceleration, accuracy_m
    )
