"""A sensor's samples as a function of time, which is linear between samples, and constant beyond the first and last.

A series has a row for each sample: its time, three values, and the stated sigmas of the first two and of the third.
"""

import math
from typing import NamedTuple

from mhe_node.linalg.rotations import ZERO, Vector, add, subtract, times, vector_at
from mhe_node.numerics import Floats, kernel, scratch

TIME, VALUES, SIGMAS, COLUMNS = 0, 1, 4, 6
MAX_SILENCE_S = 1.6
"""A sensor that has no sample for longer tells nothing of that time."""
SMOOTHING_S = 0.1
"""The value at an instant is the mean from so long before until so long after."""
SIGNIFICANT_SIGMAS = 3.5
"""Anything smaller may be noise, and anything larger is an outlier."""
MANOEUVRE = 1.0
"""The sigma of a vehicle's acceleration in m/s², and of its angular acceleration in rad/s²."""
_MAX_STATED_SIGMA = 0.5  # drivers fill in zeros, or 1e6, where they know nothing


class Summary(NamedTuple):
    """What a series says of an interval."""

    last: Vector
    """The values at the end."""
    change: Vector
    """By how much they have changed since the start, as far as that is `significant`."""
    variances: Vector
    """The variance of each value's integral that is due to noise. It is NaN for a value that is missing."""
    ranges: Vector
    """By how much each value varies beyond its noise."""
    missing_s: float
    """For how long before the end there has been no sample."""


@kernel
def sort(series: Floats, time_s: float) -> int:
    """Sort samples that are nearly in order, and return how many are of this time or earlier."""
    for i in range(1, len(series)):
        while i and series[i - 1, TIME] > series[i, TIME]:
            for column in range(COLUMNS):
                series[i - 1, column], series[i, column] = series[i, column], series[i - 1, column]
            i -= 1
    return first_after(series, time_s)


@kernel
def first_after(series: Floats, time_s: float) -> int:
    low, high = 0, len(series)
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if series[middle, TIME] > time_s else (middle + 1, high)
    return low


@kernel
def mean(series: Floats, start_s: float, end_s: float) -> Vector:
    """Return the mean of the values over an interval. Those that are missing are zero."""
    total, from_s, i = ZERO, start_s, first_after(series, start_s)
    while from_s < end_s and len(series):
        old, new = series[max(i - 1, 0)], series[min(i, len(series) - 1)]
        until_s, values = min(end_s, new[TIME]) if i < len(series) else end_s, vector_at(old, VALUES)
        if new[TIME] > old[TIME]:
            share = ((from_s + until_s) / 2 - old[TIME]) / (new[TIME] - old[TIME])
            values = add(values, times(share, subtract(vector_at(new, VALUES), values)))
        total, from_s, i = add(total, times((until_s - from_s) / (end_s - start_s), values)), until_s, i + 1
    return _or_zero(total[0]), _or_zero(total[1]), _or_zero(total[2])


@kernel
def _or_zero(value: float) -> float:
    return value if math.isfinite(value) else 0.0


@kernel
def summarise(series: Floats, start_s: float, end_s: float) -> Summary:
    """Summarise an interval.

    The noise is estimated from the samples' second differences, unless they state a larger one. So vibration counts
    as noise, and one wild sample takes the weight from its own interval.
    """
    after = min(first_after(series, end_s + SMOOTHING_S) + 1, len(series))
    first = max(min(first_after(series, start_s - SMOOTHING_S) - 1, after - 3), 0)
    if not _covers(series[first:after], start_s, end_s):
        return Summary(ZERO, ZERO, (math.nan, math.nan, math.nan), ZERO, end_s - start_s)
    variances, ranges, change = scratch(3), scratch(3), scratch(3)
    at_start = mean(series, start_s - SMOOTHING_S, start_s + SMOOTHING_S)
    at_end = mean(series, end_s - SMOOTHING_S, end_s + SMOOTHING_S)
    period_s = min((series[after - 1, TIME] - series[first, TIME]) / (after - first - 1), MAX_SILENCE_S)
    for axis in range(3):
        values, squares = series[first:after, VALUES + axis], 0.0
        lowest, highest = min(values[0], values[1]), max(values[0], values[1])
        for i in range(2, len(values)):
            squares += (values[i] - 2 * values[i - 1] + values[i - 2]) ** 2
            lowest, highest = min(lowest, values[i]), max(highest, values[i])
        variance, stated = squares / (6 * (len(values) - 2)), series[after - 1, SIGMAS + axis // 2]
        if stated < _MAX_STATED_SIGMA and stated**2 > variance:
            variance = stated**2
        variances[axis] = variance * period_s * (end_s - start_s)
        ranges[axis] = max(_or_zero(highest - lowest - SIGNIFICANT_SIGMAS * math.sqrt(variance)), 0.0)
        change[axis] = significant(at_end[axis] - at_start[axis], variance * min(period_s / SMOOTHING_S, 1.0))
    missing_s = max(end_s - series[after - 1, TIME], 0.0)
    return Summary(at_end, vector_at(change, 0), vector_at(variances, 0), vector_at(ranges, 0), missing_s)


@kernel
def significant(value: float, variance: float) -> float:
    """Return the value, or zero if it may be noise. Noise in a Jacobian would bias a scale, and make a lag wander."""
    return value if value**2 > SIGNIFICANT_SIGMAS**2 * variance else 0.0


@kernel
def unseen_variance(summary: Summary, value_range: float, rate_of_change: float) -> float:
    """Return the variance of an integral over the time since the last sample.

    The value may change at `rate_of_change`, and varies as it has so far, with a sigma of a quarter of its range.
    """
    return (summary.missing_s * (value_range / 4 + rate_of_change * summary.missing_s / 2)) ** 2


@kernel
def is_constant(series: Floats, time_s: float, values: int) -> bool:
    """Return whether the first so many `values` stay the same up to this time, as those of a noisy sensor never do."""
    after, differences = first_after(series, time_s), 0.0
    for i in range(max(min(first_after(series, time_s - 2 * SMOOTHING_S), after - 3), 1), after):
        for column in range(VALUES, VALUES + values):
            differences += abs(_or_zero(series[i, column] - series[i - 1, column]))
    return not differences


@kernel
def _covers(series: Floats, start_s: float, end_s: float) -> bool:
    """Return whether the samples around an interval begin before it, and leave no long silence in it."""
    if len(series) < 3 or series[0, TIME] > start_s:
        return False
    for i in range(len(series)):
        next_s = min(series[i + 1, TIME], end_s) if i + 1 < len(series) else end_s
        if next_s > start_s and next_s - series[i, TIME] > MAX_SILENCE_S:
            return False
    return True
