"""Rotations and rigid transforms are computed here on plain floats.

They are applied to each sample of an IMU, for which one call of NumPy or SciPy would cost more than all the arithmetic.
"""

import math
from typing import Any, NamedTuple

from mhe_node.gnss.samples import Vector

ZERO: Vector = (0.0, 0.0, 0.0)


def add(a: Vector, b: Vector, scale: float = 1.0) -> Vector:
    """Return `a` plus `scale` times `b`."""
    return a[0] + scale * b[0], a[1] + scale * b[1], a[2] + scale * b[2]


def mean(a: Vector, b: Vector) -> Vector:
    return (a[0] + b[0]) / 2, (a[1] + b[1]) / 2, (a[2] + b[2]) / 2


def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


class Quaternion(NamedTuple):
    """A unit quaternion, in Hamilton's convention and ROS's order, turns a child frame's vectors into its parent's."""

    x: float = 0.0
    y: float = 0.0
    z: float = 0.0
    w: float = 1.0

    @classmethod
    def from_rpy(cls, roll_rad: float, pitch_rad: float, yaw_rad: float) -> "Quaternion":
        """Return the rotation about the fixed axes x, y and z, in that order, as in REP 103."""
        return (
            cls().turned((0.0, 0.0, 1.0), yaw_rad).turned((0.0, 1.0, 0.0), pitch_rad).turned((1.0, 0.0, 0.0), roll_rad)
        )

    @classmethod
    def from_message(cls, message: Any) -> "Quaternion":
        """Return a geometry_msgs/Quaternion normalised. One that was left at zero, or is not finite, is no rotation."""
        x, y, z, w = message.x, message.y, message.z, message.w
        norm = math.hypot(x, y, z, w)
        return cls(x / norm, y / norm, z / norm, w / norm) if 0 < norm < math.inf else cls()

    def inverse(self) -> "Quaternion":
        return Quaternion(-self.x, -self.y, -self.z, self.w)

    def times(self, other: tuple[float, float, float, float]) -> "Quaternion":
        """Return the product, which rotates a vector by `other` first."""
        (x, y, z, w), (a, b, c, d) = self, other
        return Quaternion(
            w * a + x * d + y * c - z * b,
            w * b + y * d + z * a - x * c,
            w * c + z * d + x * b - y * a,
            w * d - x * a - y * b - z * c,
        )

    def turned(self, rate_radps: Vector, span_s: float) -> "Quaternion":
        """Return the attitude after turning at a constant rate, which is along the child frame's axes."""
        x, y, z = rate_radps
        if not (size := math.hypot(x, y, z)):
            return self
        scale = math.sin(half_rad := size * span_s / 2) / size
        return self.times((scale * x, scale * y, scale * z, math.cos(half_rad)))

    def rotate(self, vector: Vector) -> Vector:
        (x, y, z, w), (a, b, c) = self, vector
        u, v, t = 2 * (y * c - z * b), 2 * (z * a - x * c), 2 * (x * b - y * a)
        return a + w * u + y * t - z * v, b + w * v + z * u - x * t, c + w * t + x * v - y * u

    @property
    def yaw_rad(self) -> float:
        """The direction of the child frame's x axis, counter-clockwise about the parent's z axis."""
        x, y, z, w = self
        return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)


def about_z(yaw_rad: float) -> Quaternion:
    return Quaternion(0.0, 0.0, math.sin(yaw_rad / 2), math.cos(yaw_rad / 2))


class Transform(NamedTuple):
    """A Transform is the pose of a child frame in its parent."""

    translation: Vector = ZERO
    rotation: Quaternion = Quaternion()

    @classmethod
    def from_message(cls, position: Any, orientation: Any) -> "Transform":
        """Return the transform that the two parts of a ROS pose or transform describe."""
        return cls((position.x, position.y, position.z), Quaternion.from_message(orientation))

    def inverse(self) -> "Transform":
        rotation = self.rotation.inverse()
        return Transform(add(ZERO, rotation.rotate(self.translation), -1.0), rotation)

    def times(self, other: "Transform") -> "Transform":
        """Return the pose in this transform's parent of a frame whose pose in its child is `other`."""
        translation = add(self.translation, self.rotation.rotate(other.translation))
        return Transform(translation, self.rotation.times(other.rotation))
