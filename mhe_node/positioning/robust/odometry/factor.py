"""A leg as rows between two stages.

The heading is two states, east + i·north: where a metre of reported travel leads. Its length is the
wheels' scale. Displacement, velocity and turn are all linear in it, so it can start at zero, unknown,
and needs no first guess. Once it is known, the errors along and across it can be told apart, the
sensors' parameters come in, and the rows get their losses; they are linearised anew at every epoch.
"""

import cmath
import math

from mhe_node.estimation.parameters import Parameters
from mhe_node.estimation.rows import Row, Stage, add_row, on_parameter, on_previous, on_state
from mhe_node.numerics import Floats, Integers, Struct, Structs, kernel
from mhe_node.positioning.robust.odometry.legs import Leg
from mhe_node.positioning.robust.parameters import (
    GYRO_BIAS,
    GYRO_LAG,
    GYRO_SCALE,
    PIVOT,
    WHEEL_LAG,
    WHEEL_PULL,
    WHEEL_TURN_SCALE,
)
from mhe_node.positioning.robust.scene import RATES, STATES, Scene, along

HEADING, SLOPE, AIDED_STATES = STATES, STATES + 2, STATES + 3
ROWS = 10
_SLOPE = 0.05  # the sigma of a road's
_FREE_RADPS = 0.3  # per √s, of a heading that no sensor follows
_SCALE, _SCALE_S = 0.05, 100.0  # the scale is near one, which counts once in this long


class OdometryModel(Struct):
    """A walk is per √m of travel, unless it says otherwise."""

    ahead_walk_m: float = 0.04
    side_walk_m: float = 0.02
    rise_walk_m: float = 0.015
    jitter_m: float = 0.01  # per √s, whenever it moves at all
    jolt_s: float = 0.1  # a change of speed or of yaw rate is timed no better than this
    scale_walk: float = 1e-4
    slope_walk: float = 0.004
    gyro_walk_rad: float = 2e-4  # per √s
    wheel_walk_rad: float = 1e-3
    turn_walk_rad: float = 0.01  # per √rad of turning
    speed_share: float = 0.05  # the sigma of a velocity at an instant, ahead
    side_share: float = 0.015  # and to the side
    width: float = 3.0  # of the losses, in sigmas


@kernel
def heading_of(x: Floats) -> complex:
    return complex(x[HEADING], x[HEADING + 1])


@kernel
def swing(leg: Leg, antenna: complex, heading: complex) -> complex:
    """The antenna's displacement, in reported metres and in the frame of the leg's start."""
    arm = antenna / abs(heading) if heading else antenna
    return complex(leg.ahead_m, leg.left_m) + arm * (cmath.rect(1.0, leg.turn_rad) - 1)


@kernel
def reserve(scene: Scene, leg: Leg) -> None:
    """Make room for the leg's rows. Until they are written, they hold the states of odometry where they are."""
    leg.first_row = scene.stage.rows
    for k in range(ROWS):
        row = add_row(scene.stage, scene.rows, 0.0, 1.0)
        on_state(row, HEADING + k % 3, 1.0)


@kernel
def write_all(
    scene: Scene,
    stages: Structs[Stage],
    rows: Structs[Row],
    slots: Integers,
    legs: Structs[Leg],
    antenna: complex,
    known: bool,
    model: OdometryModel,
) -> None:
    """Linearise the legs of all these stages but the first, at the present estimates."""
    for j in range(1, len(slots)):
        before, stage, leg = stages[slots[j - 1]], stages[slots[j]], legs[slots[j]]
        if leg.end_s > leg.start_s:
            count, stage.rows = stage.rows, leg.first_row
            _write(before, stage, rows[slots[j]], scene.step.axes, scene.parameters, leg, antenna, known, model)
            while stage.rows < leg.first_row + ROWS:
                add_row(stage, rows[slots[j]], 0.0, 1.0).share = 0.0
            stage.rows = count


@kernel
def write_start(scene: Scene, leg: Leg) -> None:
    """Nothing is known of the heading, nor of the slope."""
    for k in range(ROWS):
        row, state = scene.rows[leg.first_row + k], HEADING + k % 3
        row.misfit, row.variance, row.share = -scene.stage.point[state], _SLOPE**2 if state == SLOPE else 1.0, k < 3


@kernel
def _write(
    before: Stage,
    stage: Stage,
    rows: Structs[Row],
    axes: Floats,
    parameters: Parameters,
    leg: Leg,
    antenna: complex,
    known: bool,
    model: OdometryModel,
) -> None:
    table, columns = parameters.table, parameters.columns
    t, travel_m = leg.end_s - leg.start_s, abs(leg.distance_m)
    rolls, turns = leg.has_speed and leg.trusts_speed, leg.has_turn and leg.trusts_turn
    stands, width = rolls and leg.still, model.width if known else math.inf
    old, new = (heading_of(before.x), heading_of(stage.x)) if known else (0j, 0j)
    scale = abs(new) if known else 1.0

    # The turn, and the scale's constancy.
    turn_rad = leg.turn_rad if turns and not stands else 0.0
    if stands:
        variance = 1e-10 * t
    elif turns:
        variance = model.gyro_walk_rad**2 * t if leg.from_gyro else model.wheel_walk_rad**2 * (travel_m + t / 100)
        variance += leg.rate_psd * t + model.turn_walk_rad**2 * abs(turn_rad)
        variance += (model.jolt_s / 10 * leg.turning_radps) ** 2 + (0.0 if known else (0.01 * t) ** 2)
    else:
        variance = _FREE_RADPS**2 * t
    forward, turned = new / scale if known else 1 + 0j, cmath.rect(1.0, turn_rad)
    row = _add_turn(before, stage, rows, 1j * forward, turned, variance * scale**2)
    row.width = width
    if known and turns and not stands:
        on_parameter(
            row,
            table,
            columns[GYRO_BIAS if leg.from_gyro else WHEEL_PULL],
            scale * (t if leg.from_gyro else leg.distance_m),
        )
        on_parameter(row, table, columns[GYRO_SCALE if leg.from_gyro else WHEEL_TURN_SCALE], -scale * turn_rad)
        on_parameter(row, table, columns[GYRO_LAG if leg.from_gyro else WHEEL_LAG], -scale * leg.turning_radps)
    variance = model.scale_walk**2 * (travel_m + t / 100) + variance**2 / 2 if known else variance
    _add_turn(before, stage, rows, forward, turned, variance * scale**2)
    if known:
        row = add_row(stage, rows, 1 - (heading_of(stage.point) / forward).real, _SCALE**2)
        row.share, row.width = min(t / _SCALE_S if turns else t, 1.0), 1.0
        on_state(row, HEADING, forward.real)
        on_state(row, HEADING + 1, forward.imag)
    if stands and turns and leg.from_gyro:
        row = add_row(stage, rows, leg.turn_rad, (model.gyro_walk_rad**2 + leg.rate_psd) * t)
        row.width = 10.0
        on_parameter(row, table, columns[GYRO_BIAS], t)

    variance = model.slope_walk**2 * (travel_m + t / 100) if rolls else _SLOPE**2 * t / 10
    kept = math.sqrt(max(1 - variance / _SLOPE**2, 0.0))
    row = add_row(stage, rows, kept * before.point[SLOPE] - stage.point[SLOPE], min(variance, _SLOPE**2))
    on_state(row, SLOPE, 1.0)
    on_previous(row, stage, SLOPE, -kept)

    # The velocity at the stage. Without the wheels' speed, it is still known not to be sideways.
    arm = antenna / scale
    rate_radps = leg.rate_radps if turns and not stands else 0.0
    velocity = complex(along(axes[0], stage.x, RATES), along(axes[1], stage.x, RATES))
    speed_mps = leg.speed_mps if rolls else (velocity / new).real if known else 0.0
    own = complex(speed_mps, leg.side_mps * rolls) + 1j * rate_radps * arm
    jolt_mps = 3 * model.jolt_s * abs(leg.speeding_mps) / t
    if known and not stands:
        sigma_mps = 3 * model.jitter_m + model.side_share * abs(speed_mps) + 0.2 * abs(rate_radps) + 0.2 * (not turns)
        row = _add_velocity(stage, rows, axes, 1j * forward, own, sigma_mps**2)
        row.width, row.share = width, min(t, 1.0)
        on_parameter(row, table, columns[PIVOT], -rate_radps)
    if not rolls:
        return
    if known or stands:
        sigma_mps = 3 * model.jitter_m + model.speed_share * abs(speed_mps) + jolt_mps
        row = _add_velocity(stage, rows, axes, forward, own, (scale * sigma_mps) ** 2)
        row.width, row.share, row.slack = width, min(t, 1.0), 1.0

    # The displacement.
    moved = swing(leg, antenna, old) if turns and not stands else complex(leg.distance_m, 0.0)
    moved /= math.hypot(1.0, stage.x[SLOPE])
    jitter = (model.jitter_m**2 / (100 if stands else 1) + leg.speed_psd) * t
    ahead = jitter + model.ahead_walk_m**2 * travel_m + (model.jolt_s * leg.speeding_mps) ** 2
    side = jitter + model.side_walk_m**2 * travel_m + (0.0 if turns else (_FREE_RADPS * travel_m) ** 2 * t / 3)
    middle = old * cmath.rect(1 / abs(old), turn_rad / 2) if known else 1 + 0j
    for direction, variance in ((middle, ahead), (1j * middle, side)):
        variance = variance if known else ahead + side + (0.5 * turn_rad) ** 2
        row = add_row(stage, rows, 0.0, variance * scale**2)
        row.width, row.power, row.slack = width, 2, t
        for a in range(3):
            _on_change(row, before, stage, a, direction.real * axes[0, a] + direction.imag * axes[1, a])
        _on_heading(row, before, stage, -direction * moved.conjugate(), True)
        if known and direction == middle:
            on_parameter(row, table, columns[WHEEL_LAG], -scale * leg.speeding_mps)
        elif known:
            on_parameter(row, table, columns[PIVOT], -turn_rad)
    row = add_row(stage, rows, stage.point[SLOPE] * scale * leg.distance_m, jitter + model.rise_walk_m**2 * travel_m)
    row.width, row.slack = model.width, t
    on_state(row, SLOPE, -scale * leg.distance_m)
    for a in range(3):
        _on_change(row, before, stage, a, axes[2, a])


@kernel
def _add_turn(
    before: Stage, stage: Stage, rows: Structs[Row], direction: complex, turned: complex, variance: float
) -> Row:
    """The part along `direction` of the heading less the old one, turned."""
    row = add_row(stage, rows, 0.0, variance)
    _on_heading(row, stage, stage, direction, False)
    _on_heading(row, before, stage, -direction * turned.conjugate(), True)
    return row


@kernel
def _add_velocity(
    stage: Stage, rows: Structs[Row], axes: Floats, direction: complex, own: complex, variance: float
) -> Row:
    """The part along `direction` of the velocity, less that which is `own` in the vehicle's frame."""
    row = add_row(stage, rows, 0.0, variance)
    for a in range(3):
        slope = direction.real * axes[0, a] + direction.imag * axes[1, a]
        row.misfit -= slope * stage.point[RATES + a]
        on_state(row, RATES + a, slope)
    _on_heading(row, stage, stage, -direction * own.conjugate(), False)
    return row


@kernel
def _on_heading(row: Row, whose: Stage, stage: Stage, slopes: complex, previous: bool) -> None:
    for state, slope in ((HEADING + 0, slopes.real), (HEADING + 1, slopes.imag)):
        row.misfit -= slope * whose.point[state]
        if previous:
            on_previous(row, stage, state, slope)
        else:
            on_state(row, state, slope)


@kernel
def _on_change(row: Row, before: Stage, stage: Stage, state: int, slope: float) -> None:
    row.misfit -= slope * (stage.point[state] - before.point[state])
    on_state(row, state, slope)
    on_previous(row, stage, state, -slope)
