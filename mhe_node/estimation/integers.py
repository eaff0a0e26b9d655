"""Integer least squares by the LAMBDA method (Teunissen 1995): decorrelate, and then search."""

import math
from typing import NamedTuple

import numpy as np

from mhe_node.numerics import Floats, allocating_kernel, kernel

_MAX_VISITS = 20_000


class Candidates(NamedTuple):
    integers: Floats
    """A row each, the best first. None at all if the search would take too long."""
    distances: Floats
    """From the float solution, squared, in the metric of its covariance."""


@allocating_kernel
def nearest_integers(floats: Floats, covariance: Floats, count: int, margin: float) -> Candidates:
    """The best `count`, but none whose distance exceeds the best one's by over `margin`."""
    n = len(floats)
    lower, variances = _decompose(covariance)
    whole, fractions, back = np.empty(n), np.empty(n), np.zeros((n, n))
    for i in range(n):
        whole[i] = math.floor(floats[i] + 0.5)
        fractions[i], back[i, i] = floats[i] - whole[i], 1.0
    _decorrelate(lower, variances, fractions, back)
    found, distances = _search(lower, variances, fractions, count, margin)
    integers = np.empty((len(found), n))
    for k in range(len(found)):
        for i in range(n):
            integers[k, i] = whole[i]
            for j in range(n):
                integers[k, i] += back[j, i] * found[k, j]
    return Candidates(integers, distances)


@allocating_kernel
def _decompose(covariance: Floats) -> tuple[Floats, Floats]:
    """L·D·Lᵀ, with ones on L's diagonal. D has each unknown's variance, given those before it."""
    n = len(covariance)
    lower, variances = np.zeros((n, n)), np.empty(n)
    for i in range(n):
        for j in range(i + 1):
            total = covariance[i, j]
            for k in range(j):
                total -= lower[i, k] * lower[j, k] * variances[k]
            if j < i:
                lower[i, j] = total / variances[j]
            elif total > 0:
                lower[i, i], variances[i] = 1.0, total
            else:
                raise FloatingPointError("the covariance of the ambiguities is not positive definite")
    return lower, variances


@kernel
def _decorrelate(lower: Floats, variances: Floats, floats: Floats, back: Floats) -> None:
    """Integer steps that bring the surest combinations to the front. Row j of `back` is what combination j is worth."""
    n, i = len(floats), 1
    while i < n:
        _reduce(lower, floats, back, i, i - 1)
        tie, first, second = lower[i, i - 1], variances[i - 1], variances[i]
        swapped = second + tie**2 * first
        if swapped < 0.999 * first:
            new_tie = tie * first / swapped
            variances[i - 1], variances[i], lower[i, i - 1] = swapped, first * second / swapped, new_tie
            floats[i - 1], floats[i] = floats[i], floats[i - 1]
            for k in range(n):
                back[i - 1, k], back[i, k] = back[i, k], back[i - 1, k]
                if k < i - 1:
                    lower[i - 1, k], lower[i, k] = lower[i, k], lower[i - 1, k]
                elif k > i:
                    a, b = lower[k, i - 1], lower[k, i]
                    lower[k, i - 1], lower[k, i] = new_tie * a + second / swapped * b, a - tie * b
            i = max(i - 1, 1)
        else:
            for j in range(i - 2, -1, -1):
                _reduce(lower, floats, back, i, j)
            i += 1


@kernel
def _reduce(lower: Floats, floats: Floats, back: Floats, i: int, j: int) -> None:
    """Take as many of combination j off combination i as leaves them least correlated."""
    times = np.floor(lower[i, j] + 0.5)
    if times:
        floats[i] -= times * floats[j]
        for k in range(len(floats)):
            lower[i, k] -= times * lower[j, k]
            back[j, k] += times * back[i, k]


@allocating_kernel
def _search(lower: Floats, variances: Floats, floats: Floats, count: int, margin: float) -> tuple[Floats, Floats]:
    """Depth first, each level outwards from its conditional mean, within the worst of the best so far."""
    n = len(floats)
    best, distances = np.zeros((count, n)), np.full(count, np.inf)
    trial, means, strides, partial = np.empty(n), np.empty(n), np.empty(n), np.zeros(n + 1)
    level, enters = 0, True
    for _ in range(_MAX_VISITS):
        if enters:
            means[level] = floats[level]
            for k in range(level):
                means[level] += lower[level, k] * (trial[k] - means[k])
            trial[level] = np.floor(means[level] + 0.5)
            strides[level] = 1.0 if means[level] > trial[level] else -1.0
        else:
            trial[level] += strides[level]
            strides[level] = -strides[level] - math.copysign(1.0, strides[level])
        distance = partial[level] + (trial[level] - means[level]) ** 2 / variances[level]
        inside = distance < min(distances[-1], distances[0] + margin)
        enters = inside and level < n - 1
        if enters:
            level += 1
            partial[level] = distance
        elif inside:
            _insert(best, distances, trial, distance)
        elif level:
            level -= 1
        else:
            while distances[count - 1] > distances[0] + margin:
                count -= 1
            return best[:count], distances[:count]
    return best[:0], distances[:0]


@kernel
def _insert(best: Floats, distances: Floats, trial: Floats, distance: float) -> None:
    at = len(distances) - 1
    while at and distances[at - 1] > distance:
        distances[at] = distances[at - 1]
        for i in range(len(trial)):
            best[at, i] = best[at - 1, i]
        at -= 1
    distances[at] = distance
    for i in range(len(trial)):
        best[at, i] = trial[i]
