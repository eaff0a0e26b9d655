"""The accuracy field of a navigation file. It should be in metres, but some writers leave the index there."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from statistics import median_high

from mhe_node.gnss.accuracy import NO_SISA, NO_URA, sisa_m, ura_index, ura_m
from mhe_node.gnss.ephemeris import KeplerEphemeris, NavigationRecord
from mhe_node.gnss.signals import System

_MAX_SISA_M = 6.0


def with_true_accuracy(records: Sequence[NavigationRecord]) -> Iterator[NavigationRecord]:
    """One file's records, whose `accuracy_m` is as written, with the accuracy and health that subframes would give."""
    written: dict[System, list[float]] = {}
    for record in records:
        if isinstance(record, KeplerEphemeris):
            written.setdefault(record.system, []).append(record.accuracy_m)
    # No URA is under 2 m, and most indices are.
    indexed = {system for system, values in written.items() if median_high(values) < ura_m(0) and any(values)}
    for record in records:
        if isinstance(record, KeplerEphemeris):
            value = record.accuracy_m
            usable, metres = _sisa(value) if record.system is System.GALILEO else _ura(value, record.system in indexed)
            if not usable or metres != value:
                record = replace(record, healthy=record.healthy and usable, accuracy_m=metres)
        yield record


def _ura(value: float, indexed: bool) -> tuple[bool, float]:
    if value == NO_URA or (indexed and value in range(NO_URA)):  # no writer gives 15 m
        index = int(value)
    elif value > 0:
        index = ura_index(value)
    else:
        return value == 0, 0.0
    return index != NO_URA, ura_m(index)


def _sisa(value: float) -> tuple[bool, float]:
    if value < 0 or value == NO_SISA:
        return False, 0.0
    return True, round(value, 2) if value <= _MAX_SISA_M else sisa_m(int(value))
