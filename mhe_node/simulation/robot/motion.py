"""A robot's true motion is its path on the ground. Its rates of change are central differences of its pose."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mhe_node.gnss.samples import Vector
from mhe_node.numerics import Floats
from mhe_node.simulation.robot.ground import Ground, Poses
from mhe_node.simulation.robot.paths import Path

_STEP_S = 0.001


class Kinematics(NamedTuple):
    """Kinematics describe how a point of the robot moves relative to the Earth, with a row for each time."""

    position_enu: Floats
    velocity_enu: Floats
    acceleration_enu: Floats
    enu_from_body: Floats
    rate_radps: Floats
    """The angular velocity, along the axes of `base_link`."""

    def in_body(self, vectors_enu: Floats) -> Floats:
        """Return a vector for each time along the axes of `base_link`."""
        return np.einsum("nij,ni->nj", self.enu_from_body, vectors_enu)


@dataclass(frozen=True)
class Motion:
    """A Motion gives the truth at an array of times. East, north and up are those of the origin."""

    path: Path
    ground: Ground

    def poses(self, t: Floats) -> Poses:
        return self.ground.poses(self.path(t))

    def attitudes_deg(self, t: Floats) -> Floats:
        """Return rows of roll, pitch and heading.

        As in REP 103, a positive roll lifts the left side and a positive pitch lowers the nose. The heading is
        clockwise from north.
        """
        forward, left, up = self.poses(t).enu_from_body.T
        heading_rad = np.arctan2(forward[0], forward[1]) % (2 * np.pi)
        return np.degrees([np.arctan2(left[2], up[2]), -np.arcsin(forward[2]), heading_rad]).T

    def kinematics(self, t: Floats, offset_m: Vector = (0.0, 0.0, 0.0)) -> Kinematics:
        """Return the motion of the point that is `offset_m` forward, left and up from `base_link`."""
        before, now, after = (self.poses(t + step_s) for step_s in (-_STEP_S, 0.0, _STEP_S))
        before_m, now_m, after_m = (poses.of_point(offset_m) for poses in (before, now, after))
        # The derivative of a rotation R is R [ω]×, so Rᵀ times it holds ω.
        skew = now.enu_from_body.transpose(0, 2, 1) @ (after.enu_from_body - before.enu_from_body) / (2 * _STEP_S)
        return Kinematics(
            position_enu=now_m,
            velocity_enu=(after_m - before_m) / (2 * _STEP_S),
            acceleration_enu=(after_m - 2 * now_m + before_m) / _STEP_S**2,
            enu_from_body=now.enu_from_body,
            rate_radps=skew[:, [2, 0, 1], [1, 2, 0]],
        )
