"""What the aiding factors are given: two stages in a row, and the preintegrated motion between them.

The stages' attitudes R₀ and R₁ differ from what was preintegrated by the *rotation error* e = Log(R₁ · (R₀ · ΔR)ᵀ).
The factors take e to have built up evenly, so they turn an increment into ECEF by Q = Exp(e / 2) · R₀. That is right
for a gyro's bias and for the Earth's rotation, and so only the gyro's own rows depend on those. It also lets the
accelerometer and the wheels go on when no sensor gives the rotation.

A factor gives its residual at the present estimates. Its rotations are small ones about the axes of ECEF.
"""

from typing import Annotated, NamedTuple

from mhe_node.estimation.window.parameters import Parameters
from mhe_node.estimation.window.rows import Row, Stage, add_row, on_parameter, on_previous
from mhe_node.linalg.rotations import Matrix, Vector, compose, dot, vector_at
from mhe_node.numerics import Floats, Struct, Structs, kernel
from mhe_node.positioning.robust.aiding.attitude import attitude_of, state_axes
from mhe_node.positioning.robust.aiding.preintegration import Increments, Readings
from mhe_node.positioning.robust.aiding.sensors import SPEED, has
from mhe_node.positioning.robust.aiding.series import SIGNIFICANT_SIGMAS
from mhe_node.positioning.robust.states import ATTITUDE, RATES


class Vehicle(Struct):
    """What the settings say of the vehicle."""

    antenna_m: Annotated[Floats, 3]
    """The lever arm from `base_link` to the antenna."""
    imu_to_antenna_m: Annotated[Floats, 3]
    is_car: int
    is_ground_robot: int
    """Both move only along their x axis. A car does not turn on the spot, and a robot pivots about `base_link`."""
    has_course: int
    """Whether the non-holonomic constraint has applied at any time."""


class Pose(NamedTuple):
    """A stage's present estimate, in ECEF."""

    first_state: int
    """The number that a row gives to this stage's first state."""
    position: Vector
    velocity: Vector
    """This and the position are the antenna's."""
    attitude: Matrix
    axes_of_states: Matrix
    """The rotation that each state of the attitude causes. The last is the local vertical."""


class Link(NamedTuple):
    stage: Stage
    """The later stage, which gets the rows."""
    rows: Structs[Row]
    parameters: Parameters
    vehicle: Vehicle
    previous: Pose
    pose: Pose
    readings: Readings
    increments: Increments
    sensors: int
    """The sensors that are used."""
    noise_factors: Floats
    """Each sensor's `Health.noise_factor`."""
    rotation_error: Vector
    to_ecef: Matrix
    """This is Q."""
    middle: Matrix
    """The attitude half way between the stages."""


@kernel
def pose_of(x: Floats, enu_axes: Floats, first_state: int) -> Pose:
    enu_to_ecef = vector_at(enu_axes[0], 0), vector_at(enu_axes[1], 0), vector_at(enu_axes[2], 0)
    attitude, axes = compose(enu_to_ecef, attitude_of(x)), compose(enu_to_ecef, state_axes(x))
    return Pose(first_state, vector_at(x, 0), vector_at(x, RATES), attitude, axes)


@kernel
def is_at_rest(link: Link) -> bool:
    return link.readings.wheels_read_zero and has(link.sensors, SPEED)


@kernel
def add_robust_row(stage: Stage, rows: Structs[Row], residual: float, variance: float) -> Row:
    """Add a row with Cauchy's loss."""
    row = add_row(stage, rows, residual, variance)
    row.loss_sigmas = SIGNIFICANT_SIGMAS
    return row


@kernel
def on_position(row: Row, pose: Pose, gradient: Vector) -> None:
    _on_states(row, pose.first_state, gradient)


@kernel
def on_velocity(row: Row, pose: Pose, gradient: Vector) -> None:
    _on_states(row, pose.first_state + RATES, gradient)


@kernel
def on_attitude(row: Row, pose: Pose, gradient: Vector) -> None:
    x, y, z = pose.axes_of_states
    _on_states(row, pose.first_state + ATTITUDE, (dot(x, gradient), dot(y, gradient), dot(z, gradient)))


@kernel
def on_tilt(row: Row, pose: Pose, gradient: Vector) -> None:
    """Do as `on_attitude` for a row that must say nothing of the yaw."""
    x, y, _ = pose.axes_of_states
    _on_states(row, pose.first_state + ATTITUDE, (dot(x, gradient), dot(y, gradient), 0.0))


@kernel
def _on_states(row: Row, first: int, derivatives: Vector) -> None:
    for axis in range(3):
        if derivatives[axis]:
            on_previous(row, first + axis, derivatives[axis])  # the own stage's states are numbered on from those


@kernel
def on_calibration(row: Row, parameters: Parameters, key: int, derivative: float) -> None:
    on_parameter(row, parameters.table, parameters.columns[key], derivative)


@kernel
def on_calibration_vector(row: Row, parameters: Parameters, key: int, gradient: Vector) -> None:
    for axis in range(3):
        on_calibration(row, parameters, key + axis, gradient[axis])
