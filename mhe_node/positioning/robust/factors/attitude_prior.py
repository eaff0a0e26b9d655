"""What is known of the attitude where no sensor measures it.

    r_rotation = 0 - turn     about each axis of `base_link` that has no sensor, or that is known to be at rest
    r_level    = 0 - z        of which the parts east and north count, where z is that axis; without an accelerometer

Noise: the rotation is a random walk. That of the tilt stops with the vehicle, and the turn about z leaves the ground's
normal where it was, so the slope that was climbed before a turn is known as a roll after it. The weight of r_level is
reduced until it counts once in each correlation time, and its loss is Cauchy's, so it fades on a real slope.

Source: GICI, section 3.7.1, for a prior as a factor.
"""

from mhe_node.estimation.window.rows import add_row
from mhe_node.linalg.rotations import cross, dot, times, vector_at
from mhe_node.numerics import Floats, Struct, kernel
from mhe_node.positioning.robust.aiding.link import Link, add_robust_row, on_attitude, on_tilt


class AttitudePriorModel(Struct):
    yaw_walk_rad: float = 0.4  # the sigma that is gained in a second
    tilt_walk_rad: float = 0.015
    slope_rad: float = 0.1
    slope_s: float = 10.0  # the correlation time of the slope


@kernel
def add_rotation_row(link: Link, axis: int, variance: float) -> None:
    direction = link.middle[axis]
    row = add_robust_row(
        link.stage, link.rows, -link.increments.turn_rad[axis] - dot(direction, link.rotation_error), variance
    )
    on_attitude(row, link.previous, times(-1.0, direction))
    on_attitude(row, link.pose, direction)


@kernel
def add_level_rows(link: Link, enu_axes: Floats, is_aligned: bool, model: AttitudePriorModel) -> None:
    top = link.pose.attitude[2]
    for axis in range(2):
        direction = vector_at(enu_axes[axis], 0)
        row = add_row(link.stage, link.rows, -dot(direction, top), model.slope_rad**2)
        row.weight_scale, row.loss_sigmas = min(link.readings.duration_s / model.slope_s, 1.0), 1.0
        if is_aligned:
            on_attitude(row, link.pose, cross(top, direction))
        else:
            on_tilt(row, link.pose, cross(top, direction))
