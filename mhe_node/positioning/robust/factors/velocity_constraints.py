"""Pseudo-measurements of the velocity, from what the vehicle of `estimator.motion` does not do.

    the vertical-velocity prior   r = 0 - up · v
    the bounds                    r = greatest speed - course · v,    r = greatest climb - |up · v|

Noise: the prior's weight is scaled by the interval in seconds. Its loss is Cauchy's, so it fades in a real climb.
A bound is stiff and one-sided: it has weight only while its residual is negative.

Notation: `factors/__init__.py`. Source: GICI, section 3.7.1, for a prior as a factor.
"""

import math
from typing import NamedTuple

from mhe_node.estimation.window.rows import Row, add_row, on_state
from mhe_node.numerics import Floats, Struct, fixed_type_kernel, kernel, scratch
from mhe_node.positioning.robust.epoch import EpochTables, LinearisedEpoch, epoch_of
from mhe_node.positioning.robust.states import RATES, along

_BOUND_SIGMA_MPS = 0.01


class MotionProfile(NamedTuple):
    max_speed_mps: float
    max_climb_mps: float
    has_vertical_prior: bool


PROFILES = {
    "any": MotionProfile(math.inf, math.inf, True),
    "ground-robot": MotionProfile(6.0, 1.5, True),
    "pedestrian": MotionProfile(7.0, 2.0, True),
    "car": MotionProfile(70.0, 6.0, True),
    "drone": MotionProfile(45.0, 20.0, False),
}


class VerticalPriorModel(Struct):
    sigma_mps: float = 0.3  # this is also the rate of climb above which the prior fades


@kernel
def add_vertical_prior(epoch: LinearisedEpoch, model: VerticalPriorModel) -> None:
    epoch.step.vertical_prior_row = epoch.stage.rows
    row = add_velocity_row(epoch, epoch.step.enu_axes[2], 0.0, model.sigma_mps)
    row.weight_scale, row.loss_sigmas = epoch.step.interval_s, 1.0


@fixed_type_kernel
def add_bounds(tables: EpochTables, max_speed_mps: float, max_climb_mps: float) -> None:
    """Add a bound on the speed and one on the climb, in the directions in which the fitted stage moves."""
    epoch = epoch_of(tables)
    axes, x = epoch.step.enu_axes, epoch.stage.x
    vertical, ahead, course = scratch(3), scratch(3), math.atan2(along(axes[1], x, RATES), along(axes[0], x, RATES))
    for a in range(3):
        ahead[a] = math.cos(course) * axes[0, a] + math.sin(course) * axes[1, a]
        vertical[a] = axes[2, a] * math.copysign(1.0, along(axes[2], x, RATES))
    add_velocity_row(epoch, ahead, max_speed_mps, _BOUND_SIGMA_MPS).skew = math.inf
    add_velocity_row(epoch, vertical, max_climb_mps, _BOUND_SIGMA_MPS).skew = math.inf


@kernel
def add_velocity_row(epoch: LinearisedEpoch, direction: Floats, speed_mps: float, sigma_mps: float) -> Row:
    """Add a row which says that the velocity along `direction` is `speed_mps`, and return it."""
    row = add_row(epoch.stage, epoch.rows, speed_mps - along(direction, epoch.stage.point, RATES), sigma_mps**2)
    for a in range(3):
        on_state(row, RATES + a, direction[a])
    return row
