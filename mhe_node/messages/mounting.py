"""An IMU's readings are turned from its own axes to those of `base_link` here, for tables and messages alike."""

import math
from collections.abc import Sequence

from mhe_node.gnss.samples import Vector
from mhe_node.messages.rotations import Quaternion

_NEGLIGIBLE = 1e-9
_AXES: tuple[Vector, ...] = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))


class Mounting:
    """A Mounting is the rotation from a sensor's frame into `base_link`."""

    def __init__(self, rotation: Quaternion) -> None:
        self.rotation = rotation
        self._rows = [rotation.inverse().rotate(axis) for axis in _AXES]
        self.is_aligned = rotation == Quaternion()
        self.up = {axis: weight for axis, weight in enumerate(self._rows[2]) if abs(weight) > _NEGLIGIBLE}
        """The z axis of `base_link` along each of the sensor's axes that has a part in it, by the axis's index."""

    @classmethod
    def from_rpy_deg(cls, rpy_deg: Sequence[float]) -> "Mounting":
        """Return the mounting of a roll, pitch and yaw. Without them, the sensor is aligned with `base_link`."""
        return cls(Quaternion.from_rpy(*map(math.radians, rpy_deg)) if rpy_deg else Quaternion())

    def to_base(self, vector: Vector) -> Vector:
        if self.is_aligned:
            return vector
        (x, y, z), ((xx, xy, xz), (yx, yy, yz), (zx, zy, zz)) = vector, self._rows
        return xx * x + xy * y + xz * z, yx * x + yy * y + yz * z, zx * x + zy * y + zz * z

    def about_z(self, rate: Vector) -> float:
        """Return the rate about the z axis of `base_link`. An axis that has no part in it may be NaN."""
        total = 0.0
        for axis, weight in self.up.items():
            total += weight * rate[axis]
        return total
