"""The sensors are sampled in blocks of many times at once, for speed. Spans of time are defined here too."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from mhe_node.numerics import Floats

Span = tuple[float, float]
"""A Span lasts from its first time up to, but not including, its second, in seconds since the start."""
ALWAYS: Span = (-math.inf, math.inf)
NEVER: Span = (math.inf, math.inf)

_BLOCK_SAMPLES = 512


def sample_times(rate_hz: float) -> Iterator[Floats]:
    """Yield the times of a sensor's samples without end, a block at a time."""
    for first in itertools.count(0, _BLOCK_SAMPLES):
        yield np.arange(first, first + _BLOCK_SAMPLES) / rate_hz
