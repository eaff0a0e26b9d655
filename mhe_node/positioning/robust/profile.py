"""What a vehicle does not do: bounds on its speed and climb, and a weak pull towards level motion."""

import math
from typing import NamedTuple

from mhe_node.estimation.rows import Row, add_row, on_state
from mhe_node.numerics import Floats, Struct, kernel, scratch, steady_kernel
from mhe_node.positioning.robust.scene import RATES, Scene, Tables, along, scene_of

_STIFF_MPS = 0.01


class Profile(NamedTuple):
    max_speed_mps: float
    max_climb_mps: float
    prefers_level: bool


PROFILES = {
    "any": Profile(math.inf, math.inf, True),
    "ground-robot": Profile(6.0, 1.5, True),
    "pedestrian": Profile(7.0, 2.0, True),
    "car": Profile(70.0, 6.0, True),
    "drone": Profile(45.0, 20.0, False),
}


class LevelModel(Struct):
    climb_mps: float = 0.3  # the pull fades above this rate of climb


@kernel
def add_level(scene: Scene, model: LevelModel) -> None:
    row = add_velocity(scene, scene.step.axes[2], 0.0, model.climb_mps)
    row.share, row.width = scene.step.interval_s, 1.0


@steady_kernel
def add_bounds(tables: Tables, max_speed_mps: float, max_climb_mps: float) -> None:
    """One-sided rows, in the directions in which the fitted stage moves."""
    scene = scene_of(tables)
    axes, x = scene.step.axes, scene.stage.x
    up, ahead, course = scratch(3), scratch(3), math.atan2(along(axes[1], x, RATES), along(axes[0], x, RATES))
    for a in range(3):
        ahead[a] = math.cos(course) * axes[0, a] + math.sin(course) * axes[1, a]
        up[a] = axes[2, a] * math.copysign(1.0, along(axes[2], x, RATES))
    add_velocity(scene, ahead, max_speed_mps, _STIFF_MPS).skew = math.inf
    add_velocity(scene, up, max_climb_mps, _STIFF_MPS).skew = math.inf


@kernel
def add_velocity(scene: Scene, direction: Floats, speed_mps: float, sigma_mps: float) -> Row:
    row = add_row(scene.stage, scene.rows, speed_mps - along(direction, scene.stage.point, RATES), sigma_mps**2)
    for a in range(3):
        on_state(row, RATES + a, direction[a])
    return row
