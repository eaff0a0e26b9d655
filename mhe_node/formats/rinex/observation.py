"""RINEX observation files, an epoch at a time."""

import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mhe_node.formats.rinex.fields import calendar, header_lines, label, number, satellite
from mhe_node.formats.source import Source
from mhe_node.gnss.epoch import MAX_SIGNALS, RAW_SIGNAL, RawEpoch
from mhe_node.gnss.signals import Band, System, wavelength_m
from mhe_node.gnss.time import BEIDOU_LAG_S, GpsTime

_BANDS = {
    System.GPS: {"1": Band.L1, "2": Band.L2, "5": Band.L5},
    System.QZSS: {"1": Band.L1, "2": Band.L2, "5": Band.L5},
    System.GALILEO: {"1": Band.L1, "5": Band.L5, "7": Band.E5B, "6": Band.E6},
    System.BEIDOU: {"2": Band.B1I, "1": Band.L1, "5": Band.L5, "7": Band.E5B, "6": Band.B3I},
    System.GLONASS: {"1": Band.G1, "2": Band.G2},
}
_FIELD, _VALUE = 16, 14
_ANY_SYSTEM = "*"  # version 2 has one list of types
_SLIPPED, _HALF_CYCLE = 1, 2  # the loss-of-lock indicator


class _Columns(NamedTuple):
    """Where the values of one tracked code start in a satellite's record."""

    band: Band
    range: int
    phase: int
    doppler: int
    strength: int


class ObservationReader:
    def __init__(self, source: Source, lines: Iterator[str], version: float) -> None:
        self._source, self._lines, self._version = source, lines, version
        self._types: dict[str, list[str]] = {}
        self._columns: dict[System, list[_Columns]] = {}
        self._channels: dict[int, int] = {}
        self._time_system = "GPS"
        self._letter = _ANY_SYSTEM

    def epochs(self) -> Iterator[RawEpoch]:
        for line in header_lines(self._lines):
            self._read_header(line)
        if not self._types:
            raise ValueError("the header lists no observation types")
        flag_at = 28 if self._version < 3 else 31
        for line in self._lines:
            if not line.strip():
                continue
            if self._version >= 3 and not line.startswith(">"):
                raise ValueError("an epoch should start here")
            flag, count = int(line[flag_at : flag_at + 1].strip() or 0), int(line[flag_at + 1 : flag_at + 4])
            if 2 <= flag <= 5:  # an event, with header lines
                for _ in range(count):
                    self._read_header(self._next_line())
                continue
            time = self._gps_time(calendar(line[1 : flag_at - 2]))
            records = self._records_2(line, count) if self._version < 3 else self._records_3(count)
            signals = [signal for name, record in records for signal in self._signals(name, record)]
            if len(signals) > MAX_SIGNALS:
                raise self._source.error(f"the epoch has over {MAX_SIGNALS} signals; convert fewer systems")
            if flag < 2:  # 6 lists cycle slips
                yield RawEpoch(time, np.array(signals, RAW_SIGNAL))

    def _read_header(self, line: str) -> None:
        name = label(line)
        if name in ("SYS / # / OBS TYPES", "# / TYPES OF OBSERV"):
            if line[:6].strip():  # or else the list goes on
                self._letter = line[0].upper() if self._version >= 3 else _ANY_SYSTEM
                self._types[self._letter] = []
            self._types.setdefault(self._letter, []).extend(line[6:60].upper().split())
            self._columns.clear()
        elif name == "GLONASS SLOT / FRQ #":
            entries = re.findall(r"R ?(\d+) +(-?\d+)", line[:60])  # Google's files are a column off
            self._channels |= {int(slot): int(channel) for slot, channel in entries}
        elif name == "TIME OF FIRST OBS":
            self._time_system = line[48:51].upper()
        elif name == "SYS / SCALE FACTOR" and line[2:6].strip() not in ("", "1"):
            raise self._source.error("scaled observations are not supported; convert the log without scaling")

    def _gps_time(self, time: GpsTime) -> GpsTime:
        return time + {"BDT": BEIDOU_LAG_S, "GLO": time.tabulated_leap_s()}.get(self._time_system, 0)

    def _next_line(self) -> str:
        if (line := next(self._lines, None)) is None:
            raise EOFError
        return line

    def _records_3(self, count: int) -> Iterator[tuple[str, str]]:
        for _ in range(count):
            while not (line := self._next_line()).strip():
                pass
            yield line[:3], line[3:]

    def _records_2(self, line: str, count: int) -> Iterator[tuple[str, str]]:
        names = line[32:68].ljust(36) + "".join(self._next_line()[32:68].ljust(36) for _ in range((count - 1) // 12))
        line_count = math.ceil(len(self._types[_ANY_SYSTEM]) / 5)
        for at in range(0, 3 * count, 3):
            *full, last = [self._next_line()[:80] for _ in range(line_count)]
            yield names[at : at + 3], "".join(part.ljust(80) for part in full) + last

    def _signals(self, name: str, record: str) -> Iterator[tuple[Any, ...]]:
        if (found := satellite(name)) is None:
            return
        system, prn = found
        if system not in self._columns:
            self._columns[system] = self._find_columns(system)
        seen = set()
        for code, (band, *starts) in enumerate(self._columns[system]):
            if band in seen:
                continue
            range_m, cycles, doppler_hz, cn0_dbhz = (number(record, at, _VALUE) or math.nan for at in starts)
            if math.isnan(range_m):
                continue
            seen.add(band)
            lock = int(record[starts[1] + _VALUE : starts[1] + _VALUE + 1].strip() or 0)
            wavelength = wavelength_m(band, self._channels.get(prn, 0))
            measured = range_m, math.nan, -wavelength * doppler_hz, math.nan, wavelength * cycles, math.nan
            lock_s, mode = 0.0 if lock & _SLIPPED else math.inf, lock & _HALF_CYCLE | (code & 3) << 2
            yield system, prn, band, wavelength, *measured, lock_s, mode, cn0_dbhz

    def _find_columns(self, system: System) -> list[_Columns]:
        types = self._types.get(system.letter) or self._types.get(_ANY_SYSTEM, [])
        starts = {kind: _FIELD * i for i, kind in enumerate(types)}
        beyond = _FIELD * len(types) + 80  # where a record has nothing, for a value that is not listed
        columns = []
        # The civil code first: it is the one that the other inputs have.
        for kind in sorted(types, key=lambda kind: (kind[0], kind[2:] != "C")):
            band = _BANDS[system].get(kind[1:2])
            if system is System.BEIDOU and band is Band.L1 and (self._version < 3.03 or kind[2:] in "IQ"):
                band = Band.B1I  # numbered 1 until RINEX 3.03
            if kind[0] in "CP" and band is not None:
                columns.append(_Columns(band, starts[kind], *(starts.get(other + kind[1:], beyond) for other in "LDS")))
        return columns
