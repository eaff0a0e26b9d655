"""What a window is made of: stages, and the linearised factors on them, a row for each residual."""

import math
from typing import Annotated

from mhe_node.estimation.parameters import Parameter
from mhe_node.numerics import Floats, Integers, Struct, Structs, kernel

MAX_STATES = 12
_MAX_TERMS = 12


class Stage(Struct):
    time_s: float
    states: int
    """How many of `point` and `x` are in use."""
    rows: int
    point: Annotated[Floats, MAX_STATES]
    """The first guess. Rows see the deviation from it, in which no digits are lost."""
    x: Annotated[Floats, MAX_STATES]


class Row(Struct):
    """residual = misfit - Σ slope · (x - point) - Σ slope · parameter, on its stage and the one before."""

    misfit: float
    state_terms: int
    states: Annotated[Integers, _MAX_TERMS]
    """Negative for the stage before, counting back from its end."""
    state_slopes: Annotated[Floats, _MAX_TERMS]
    parameter_terms: int
    parameters: Annotated[Integers, _MAX_TERMS]
    parameter_slopes: Annotated[Floats, _MAX_TERMS]
    links: int
    """Whether it has a term on the stage before."""

    variance: float
    wander: float
    """Its parameters' process noise: more variance, for each second since the window's start."""
    share: float
    """Of its weight. Below one for an error that its neighbours in time have too; zero turns the row off."""

    width: float
    """Of the loss, in sigmas. Infinite for least squares."""
    power: int
    """1 is Cauchy's loss, and 2 is Geman and McClure's, which drops an outlier altogether."""
    skew: float
    """A positive residual pulls no harder than one of 1 / skew sigmas. Infinite for a one-sided bound."""
    slack: float
    """By how much a unit of slack widens the loss, while the estimate is still rough."""

    residual: float
    trust: float
    """The robust weight, from 0 to 1. This and the residual are as of the latest step."""


@kernel
def add_row(stage: Stage, rows: Structs[Row], misfit: float, variance: float) -> Row:
    """A least-squares row without terms. `misfit` is measured less expected."""
    if stage.rows == len(rows):
        raise OverflowError("a stage has more rows than the window has room for")
    row = rows[stage.rows]
    stage.rows += 1
    row.misfit, row.variance, row.wander, row.share = misfit, variance, 0.0, 1.0
    row.state_terms = row.parameter_terms = row.links = 0
    row.width, row.power, row.skew, row.slack = math.inf, 1, 0.0, 0.0
    row.residual, row.trust = misfit, 1.0
    return row


@kernel
def on_state(row: Row, state: int, slope: float) -> None:
    row.states[row.state_terms], row.state_slopes[row.state_terms] = state, slope
    row.state_terms += 1


@kernel
def on_previous(row: Row, stage: Stage, state: int, slope: float) -> None:
    """A term on the stage before `stage`."""
    on_state(row, state - stage.states, slope)
    row.links = 1


@kernel
def on_parameter(row: Row, table: Structs[Parameter], column: int, slope: float) -> None:
    """Column -1 is no parameter."""
    if column < 0:
        return
    row.parameters[row.parameter_terms], row.parameter_slopes[row.parameter_terms] = column, slope
    row.parameter_terms += 1
    row.wander += slope**2 * table[column].psd


@kernel
def weigh(row: Row, before: Stage, stage: Stage, values: Floats, age_s: float, slack: float) -> float:
    """Bring the row's residual and trust up to date. Returns its weight."""
    residual = row.misfit
    for k in range(row.state_terms):
        state = row.states[k]
        if state < 0:
            residual -= row.state_slopes[k] * (before.x[state + stage.states] - before.point[state + stage.states])
        else:
            residual -= row.state_slopes[k] * (stage.x[state] - stage.point[state])
    for k in range(row.parameter_terms):
        residual -= row.parameter_slopes[k] * values[row.parameters[k]]
    variance, widened = row.variance + row.wander * age_s, (slack * row.slack) ** 2
    trust = 1 / (1 + residual**2 / (variance * row.width**2 + widened))
    if row.power == 2:
        trust *= trust
    if row.skew and residual > 0:
        trust /= math.sqrt(1 + (row.skew * residual) ** 2 / (variance + widened))
    row.residual, row.trust = residual, trust
    return trust * row.share / variance
