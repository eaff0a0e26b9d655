"""The way out of a wrong solution.

A robust loss rejects the very ranges that could correct a bad arrival cost. So a rival
follows the last few seconds of ranges alone, as an offset from the window's track. It is
scored on each epoch before it sees it, so overfitting a few satellites earns it nothing.
"""

import math
from typing import Any

import numpy as np

from mhe_node.estimation.tridiagonal import solve_chain
from mhe_node.numerics import Floats, Table, kernel

_MIN_SIGNALS = 5
_ITERATIONS = 3
_LONG_SHARE = 0.5  # of the loss, for a range that is too long: it may be a reflection


class Rival:
    def __init__(self, tuning: Any) -> None:
        self.offset_m = np.zeros(4)
        """In position and clock bias."""
        self._tuning = tuning
        self._information = np.zeros((4, 4))
        self._lead_s = 0.0

    @property
    def wins(self) -> bool:
        return self._lead_s > self._tuning["rival_patience_s"]

    def update(self, factors: Table, interval_s: float) -> None:
        if len(factors) < _MIN_SIGNALS:
            return
        tuning, offset_m = self._tuning, self.offset_m
        lead = _lead(factors, offset_m, tuning) - tuning["rival_margin"]
        self._lead_s = max(self._lead_s + min(interval_s, 1.0) * lead, 0.0)
        # Ranges that are far off what it remembers make it forget faster.
        kept = math.exp(-interval_s / tuning["rival_memory_s"]) / math.sqrt(_misfit(factors, offset_m))
        before_m, remembered = offset_m.copy(), kept * self._information
        for _ in range(_ITERATIONS):
            information, step = _equations(factors, offset_m, before_m, remembered)
            self._information = information[0].copy()
            solve_chain(information, information, step)
            offset_m += step[0]


@kernel
def _residual_m(factor: Any, offset_m: Floats) -> float:
    residual_m = factor.range_residual_m
    for a in range(4):
        residual_m -= factor.row[a] * offset_m[a]
    return residual_m


@kernel
def _misfit(factors: Table, offset_m: Floats) -> float:
    """The median squared residual, in variances; at least one."""
    squares = np.empty(len(factors))
    for i in range(len(factors)):
        squares[i] = _residual_m(factors[i], offset_m) ** 2 / factors[i].range_variance
    return max(np.median(squares), 1.0)


@kernel
def _lead(factors: Table, offset_m: Floats, tuning: Any) -> float:
    """The window's Cauchy loss per signal, less the rival's."""
    lead = 0.0
    for factor in factors:
        scale = factor.range_variance * tuning.short_width**2
        for residual_m, sign in ((factor.range_residual_m, 1.0), (_residual_m(factor, offset_m), -1.0)):
            lead += sign * math.log1p(residual_m**2 / scale) * (_LONG_SHARE if residual_m > 0 else 1.0)
    return lead / len(factors)


@kernel
def _equations(factors: Table, offset_m: Floats, before_m: Floats, remembered: Floats) -> tuple[Floats, Floats]:
    """One re-weighted step, with a loss that is convex and as wide as the misfit, so that nothing traps it."""
    misfit = _misfit(factors, offset_m)
    information, gradient = np.zeros((1, 4, 4)), np.zeros((1, 4))
    for a in range(4):
        information[0, a, a] = 1e-12
        for b in range(4):
            information[0, a, b] += remembered[a, b]
            gradient[0, a] += remembered[a, b] * (before_m[b] - offset_m[b])
    for factor in factors:
        residual_m = _residual_m(factor, offset_m)
        spread = math.sqrt(1 + residual_m**2 / (factor.range_variance * misfit))
        weight = (_LONG_SHARE if residual_m > 0 else 1.0) / (factor.range_variance * spread)
        for a in range(4):
            gradient[0, a] += weight * factor.row[a] * residual_m
            for b in range(4):
                information[0, a, b] += weight * factor.row[a] * factor.row[b]
    return information, gradient


@kernel
def reflected_share(factors: Table, offset_m: Floats, noise: Any, tuning: Any) -> float:
    """Ranges that are too long, less those too short. Seen from the rival, lest a wrong track look like a canyon."""
    excess = 0.0
    for factor in factors:
        residual_m = _residual_m(factor, offset_m)
        if abs(residual_m) > tuning.reflection_m + 2 * noise.white_sigma_m * math.sqrt(factor.weakness):
            excess += math.copysign(1.0, residual_m)
    return excess / max(len(factors), 1)
