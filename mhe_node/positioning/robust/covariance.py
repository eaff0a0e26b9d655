"""From the window's covariance, which is only as right as its model, to the one that is published."""

import math
from typing import Any

import numpy as np

from mhe_node.numerics import Floats, kernel
from mhe_node.positioning.robust.stage import RATES

_VERTICAL_FACTOR = 2.0  # satellites are only ever above
_FEW_SIGNALS = 5
_BY_CHANCE = 0.025  # the share of ranges that noise alone makes two sigmas too long


@kernel
def believable_covariances(P: Floats, stage: Any, noise: Any, tuning: Any) -> tuple[Floats, Floats]:
    """Of position and velocity."""
    canyon = (tuning.canyon_inflation * max(noise.canyon - _BY_CHANCE, 0.0)) ** 2
    # The ranges' weight is lower than their scatter warrants. With few of them, P is the motion model's.
    share = max(stage.range_weight, tuning.min_covariance_share) if stage.signals >= _FEW_SIGNALS else 1.0
    position, velocity = np.empty((3, 3)), np.empty((3, 3))
    horizontal = 0.0
    for a in range(3):
        for b in range(3):
            position[a, b] = (share + canyon) * P[a, b]
            velocity[a, b] = (1 + canyon) * P[RATES + a, RATES + b]
            horizontal += position[a, b] * ((a == b) - stage.up[a] * stage.up[b]) / 2
    # A smooth floor, not a sum: while the window's own variance is large, it covers the lasting errors too.
    lasting = math.hypot(tuning.lasting_sigma_m**2, horizontal) - horizontal
    for a in range(3):
        for b in range(3):
            position[a, b] += lasting * ((a == b) + (_VERTICAL_FACTOR**2 - 1) * stage.up[a] * stage.up[b])
    return position, velocity
