"""The ground is a tilted plane through the origin, with bumps on it. It turns a path's places into poses."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from mhe_node.numerics import Floats
from mhe_node.simulation.robot.paths import Places, Points

BUMPS_DEG = 2.0
"""The demo and `gnss-mhe simulate` put bumps of this steepness on their slopes."""

# The bumps are two waves that cross, 2.3 and 3.7 m long. These are their wave vectors.
_WAVES_RADPM = math.tau / np.array([2.3, 3.7]) * np.exp(1j * np.array([0.2, 1.9]))


class Poses(NamedTuple):
    """Poses hold, for each time, the position of `base_link` and the rotation from its axes to east, north and up."""

    position_enu: Floats
    enu_from_body: Floats

    def of_point(self, offset_m: tuple[float, float, float]) -> Floats:
        """Return the positions of a point that is fixed to the robot, forward, left and up from `base_link`."""
        return self.position_enu + self.enu_from_body @ np.array(offset_m)


@dataclass(frozen=True)
class Ground:
    """The ground rises by `slope_deg` towards the bearing `uphill_deg`. Bumps tilt it by about `bumps_deg` more."""

    slope_deg: float = 0.0
    bumps_deg: float = 0.0
    uphill_deg: float = 20.0

    def poses(self, places: Places) -> Poses:
        """Return the poses of a robot whose z axis is the surface's normal, so that it rolls without sliding."""
        height_m, gradient = self._bumps(places.position_m)
        gradient, ahead = gradient - places.lean, np.exp(1j * places.yaw_rad)
        forward = _unit(_vectors(ahead, (gradient * ahead.conj()).real))
        up = _unit(_vectors(-gradient, np.ones(len(gradient))))
        plane_from_body = np.stack([forward, np.cross(up, forward), up], axis=2)
        position_m = _vectors(places.position_m, height_m + places.lift_m)
        return Poses(position_m @ self._enu_from_plane.T, self._enu_from_plane @ plane_from_body)

    @cached_property
    def _enu_from_plane(self) -> Floats:
        uphill_rad = math.radians(self.uphill_deg)
        contour = np.array([math.cos(uphill_rad), -math.sin(uphill_rad), 0.0])
        return Rotation.from_rotvec(math.radians(self.slope_deg) * contour).as_matrix()

    def _bumps(self, position_m: Points) -> tuple[Floats, Points]:
        """Return the surface's height above the plane, and its gradient."""
        amplitudes_m = math.tan(math.radians(self.bumps_deg)) / np.abs(_WAVES_RADPM)
        phases = np.outer(position_m, _WAVES_RADPM.conj()).real
        return np.sin(phases) @ amplitudes_m, np.cos(phases) @ (amplitudes_m * _WAVES_RADPM)


def _vectors(in_plane: Points, normal: Floats) -> Floats:
    return np.array([in_plane.real, in_plane.imag, normal]).T


def _unit(vectors: Floats) -> Floats:
    return vectors / np.sqrt((vectors**2).sum(axis=1, keepdims=True))
