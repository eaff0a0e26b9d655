"""Judges a solution against its own ranges, whatever its estimator makes of them."""

from typing import NamedTuple

import numpy as np

from mhe_node.gnss.epoch import Signal
from mhe_node.gnss.signals import System
from mhe_node.numerics import Floats, Integers, Structs, Table, kernel, median, scratch, sort
from mhe_node.positioning.solution import Verdict
from mhe_node.positioning.tracker import GROSS_M

MIN_SATELLITES = 4
_SYSTEMS = len(System)
_DOUBTFUL_M = 25.0  # ranges that are wrong in some ways move a position fifty times further than they misfit
_REFLECTION_M = 100.0  # most ranges are not reflected by so much
_CHECKED = 7  # a system with so many can vouch for a solution alone


class Judgement(NamedTuple):
    satellites: int
    supporters: int
    """That have a range which was not rejected."""
    misfit_m: float
    """By how much the satellites that could disagree typically do, or a gross misfit of a range that was used.

    Zero if most agree as well as the model says.
    """

    @property
    def is_gross(self) -> bool:
        return self.misfit_m > GROSS_M

    @property
    def disputes(self) -> bool:
        """Whether there are satellites enough, and they speak against the solution beyond what walls explain."""
        several = self.satellites - self.supporters > 1  # one alone may be the wrong one itself
        against = self.supporters < MIN_SATELLITES or (several and self.misfit_m > _REFLECTION_M)
        return self.satellites >= MIN_SATELLITES and against

    @property
    def objection(self) -> str:
        """Why the solution is no fix, if it is none."""
        if self.is_gross:
            return f"the ranges disagree by {self.misfit_m / 1000:.0f} km; check the time tags and the ephemerides"
        if self.satellites < MIN_SATELLITES:
            return f"only {self.satellites} usable satellites"
        if self.supporters < MIN_SATELLITES:
            return f"only {self.supporters} of {self.satellites} satellites agree with the position"
        if self.misfit_m > _DOUBTFUL_M:
            return f"most ranges disagree with the position, by {self.misfit_m:.0f} m"
        return ""


def judge(signals: Table, verdicts: Integers, misfits_m: Floats) -> Judgement:
    """The signals are in order of system and satellite. A satellite's best range speaks for it."""
    return Judgement(*_judge(signals, verdicts, misfits_m))


@kernel
def _judge(signals: Structs[Signal], verdicts: Integers, misfits_m: Floats) -> tuple[int, int, float]:
    best_m, ends = scratch(len(signals)), scratch(_SYSTEMS, np.int64)
    count = supporters = 0
    supports, used_m = False, 0.0
    for i in range(len(signals)):
        signal = signals[i]
        if not i or signal.prn != signals[i - 1].prn or signal.system != signals[i - 1].system:
            best_m[count], supports = np.inf, False
            count += 1
            ends[signal.system] = count
        best_m[count - 1] = min(best_m[count - 1], misfits_m[i])
        if verdicts[i] != Verdict.REJECTED:
            supporters, supports = supporters + (not supports), True
            used_m = max(used_m, misfits_m[i] if misfits_m[i] > GROSS_M else 0.0)
    misfit_m, start = np.inf, 0
    for system in range(_SYSTEMS):
        if ends[system] - start >= _CHECKED:
            misfit_m = min(misfit_m, _typical_m(best_m[start : ends[system]]))
        start = ends[system] or start
    return count, supporters, max(min(misfit_m, _typical_m(best_m[:count])), used_m)


@kernel
def _typical_m(misfits_m: Floats) -> float:
    sort(misfits_m)  # the best four agree with any solution
    return median(misfits_m[min(MIN_SATELLITES, len(misfits_m)) :])
