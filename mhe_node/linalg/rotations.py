"""Vectors and rotations in three dimensions, as tuples, which kernels can return without allocating memory.

A Matrix is its three columns. Those of a rotation from one frame to another are the first frame's axes in the second.
"""

import math

from mhe_node.numerics import Floats, kernel

Vector = tuple[float, float, float]
Matrix = tuple[Vector, Vector, Vector]

ZERO: Vector = (0.0, 0.0, 0.0)
IDENTITY: Matrix = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
_TINY = 1e-12  # this keeps the division by an angle of zero finite


@kernel
def vector_at(values: Floats, first: int) -> Vector:
    return values[first], values[first + 1], values[first + 2]


@kernel
def add(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@kernel
def subtract(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@kernel
def times(factor: float, a: Vector) -> Vector:
    return factor * a[0], factor * a[1], factor * a[2]


@kernel
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def norm(a: Vector) -> float:
    return math.sqrt(dot(a, a))


@kernel
def apply(matrix: Matrix, a: Vector) -> Vector:
    return add(add(times(a[0], matrix[0]), times(a[1], matrix[1])), times(a[2], matrix[2]))


@kernel
def apply_transposed(matrix: Matrix, a: Vector) -> Vector:
    return dot(matrix[0], a), dot(matrix[1], a), dot(matrix[2], a)


@kernel
def compose(left: Matrix, right: Matrix) -> Matrix:
    return apply(left, right[0]), apply(left, right[1]), apply(left, right[2])


@kernel
def transposed(matrix: Matrix) -> Matrix:
    x, y, z = matrix
    return (x[0], y[0], z[0]), (x[1], y[1], z[1]), (x[2], y[2], z[2])


@kernel
def add_multiple(total: Matrix, factor: float, matrix: Matrix) -> Matrix:
    x, y, z = matrix
    return add(total[0], times(factor, x)), add(total[1], times(factor, y)), add(total[2], times(factor, z))


@kernel
def exp(rotation_vector: Vector) -> Matrix:
    """Return the rotation about the vector by its length, by Rodrigues' formula."""
    angle = norm(rotation_vector) + _TINY
    return _series(rotation_vector, math.sin(angle) / angle, 2 * (math.sin(angle / 2) / angle) ** 2)


@kernel
def left_jacobian(rotation_vector: Vector) -> Matrix:
    """Return J, for which exp(v + d) = exp(J·d) · exp(v) if d is small."""
    angle = norm(rotation_vector) + _TINY
    return _series(rotation_vector, 2 * (math.sin(angle / 2) / angle) ** 2, (angle - math.sin(angle)) / angle**3)


@kernel
def _series(v: Vector, first: float, second: float) -> Matrix:
    """Return I + first · K + second · K², where K is the matrix of the cross product with `v`."""
    skew = (0.0, v[2], -v[1]), (-v[2], 0.0, v[0]), (v[1], -v[0], 0.0)
    return add_multiple(add_multiple(IDENTITY, first, skew), second, compose(skew, skew))


@kernel
def log(rotation: Matrix) -> Vector:
    """Return the rotation vector, whose length is below π. It is the inverse of `exp`."""
    x, y, z = rotation
    sine = times(0.5, (y[2] - z[1], z[0] - x[2], x[1] - y[0]))
    angle = math.atan2(norm(sine) + _TINY, (x[0] + y[1] + z[2] - 1) / 2)
    return times(angle / (norm(sine) + _TINY), sine)


@kernel
def wrapped(angle_rad: float) -> float:
    """Return the same angle between -π and π."""
    return (angle_rad + math.pi) % math.tau - math.pi
