"""One receiver's carriers from epoch to epoch: one code for each band, aligned, with the time since its last slip."""

import math

import numpy as np
from numpy.typing import NDArray

from mhe_node.gnss.base import HALF_CYCLE_OPEN
from mhe_node.gnss.codes import RANKS
from mhe_node.gnss.signals import MAX_PRN, Band, System
from mhe_node.gnss.time import GpsTime
from mhe_node.numerics import Floats, Integers, Table

CODE_SHIFT = 2
"""Where `phase_mode` has the code."""

_SIGNALS = len(System), MAX_PRN + 1, len(Band)
_CODES = len(System), len(Band), 2 * RANKS
_MIN_AGREEMENT = 0.8


class Carriers:
    def __init__(self) -> None:
        self._origin: GpsTime | None = None
        size = math.prod(_SIGNALS)
        self._seen_s, self._since_s, self._stated_s = np.full((3, size), -math.inf)
        self._state, self._changes = np.zeros((2, size), np.int64)
        self._votes, self._voters = np.zeros(_CODES, complex), np.zeros(_CODES)
        self._quarters = np.zeros(_CODES, np.int64)

    def follow(self, time: GpsTime, coded: Table, vouched_s: float | Floats = math.inf) -> Table:
        """The signals as BaseEpoch describes them.

        `coded` has a row for each tracked code, with the code's rank in `phase_mode`, and `lock_s` as the source
        states it. However long that is, it is believed only `vouched_s` back, which may differ by system.
        """
        keys = np.ravel_multi_index((coded["system"], coded["prn"], coded["band"]), _SIGNALS)
        order = np.lexsort((coded["phase_mode"], np.isnan(coded["range_m"] + coded["phase_m"]), keys))
        signals, keys = coded.take(order), keys[order]
        best = np.ones(len(keys), bool)
        best[1:] = keys[1:] != keys[:-1]
        if not best.all():
            self._compare_codes(signals, best)
            signals, keys = signals[best], keys[best]
        quarters = self._quarters[_code_of(signals)]
        signals["phase_m"] -= np.where(quarters, quarters * signals["wavelength_m"] / 4, 0.0)
        self._origin = self._origin or time
        self._count_locks(time - self._origin, signals, keys, quarters, np.broadcast_to(vouched_s, len(System)))
        return signals

    def interrupt(self, system: System | None = None) -> None:
        """Every phase, or those of a system, may have slipped."""
        self._seen_s.reshape(_SIGNALS)[slice(None) if system is None else system] = -math.inf

    def _compare_codes(self, signals: Table, best: NDArray[np.bool_]) -> None:
        """RINEX 3 and RTCM require aligned codes, yet files are a quarter cycle off, whatever their header says.

        A satellite that has two codes on a band shows by how much. The lesser code is moved onto the better.
        """
        others = signals[~best]
        leads = signals[best].take(np.cumsum(best)[~best] - 1)
        cycles = (others["phase_m"] - leads["phase_m"]) / leads["wavelength_m"] + self._quarters[_code_of(leads)] / 4
        modes = others["phase_mode"], leads["phase_mode"]
        telling = np.isfinite(cycles) & (modes[0] != modes[1]) & ((modes[0] | modes[1]) & HALF_CYCLE_OPEN == 0)
        codes = _code_of(others[telling])
        np.add.at(self._votes, codes, np.exp(2j * math.pi * cycles[telling]))
        np.add.at(self._voters, codes, 1)
        sines = self._votes[codes].imag / self._voters[codes]
        self._quarters[codes] = np.sign(sines) * (np.abs(sines) > _MIN_AGREEMENT)

    def _count_locks(self, now_s: float, signals: Table, keys: Integers, quarters: Integers, vouched_s: Floats) -> None:
        stated_s, away_s = signals["lock_s"], now_s - self._seen_s[keys]
        state = 4 * signals["phase_mode"] + quarters
        same = state == self._state[keys]
        covered = (away_s > 0) & (away_s <= np.minimum(stated_s, vouched_s[signals["system"]]))
        has_phase = np.isfinite(signals["phase_m"])
        unbroken = has_phase & same & covered & (stated_s >= self._stated_s[keys])
        since_s = np.where(unbroken, self._since_s[keys], now_s)
        tracked = keys[has_phase]
        self._seen_s[tracked], self._since_s[tracked] = now_s, since_s[has_phase]
        self._stated_s[tracked], self._state[tracked] = stated_s[has_phase], state[has_phase]
        self._changes[tracked] += ~same[has_phase]
        signals["lock_s"] = now_s - since_s
        signals["phase_mode"] = signals["phase_mode"] & HALF_CYCLE_OPEN | self._changes[keys] % 4 << CODE_SHIFT


def _code_of(signals: Table) -> tuple[Integers, Integers, Integers]:
    return signals["system"], signals["band"], signals["phase_mode"] >> CODE_SHIFT
