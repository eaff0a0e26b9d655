"""What a window is made of: stages, and the linearised factors on them, a row for each residual."""

import math
from typing import Annotated

from mhe_node.estimation.parameters import Parameter
from mhe_node.numerics import Floats, Indices, Struct, Structs, kernel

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
    own: int
    """The number of its stage's first state. Those of the stage before count from zero."""
    state_terms: int
    parameter_terms: int
    states: Annotated[Indices, _MAX_TERMS]
    parameters: Annotated[Indices, _MAX_TERMS]
    """Both are in rising order."""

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

    state_slopes: Annotated[Floats, _MAX_TERMS]
    parameter_slopes: Annotated[Floats, _MAX_TERMS]


@kernel
def add_row(stage: Stage, rows: Structs[Row], misfit: float, variance: float) -> Row:
    """A least-squares row without terms. `misfit` is measured less expected."""
    if stage.rows == len(rows):
        raise OverflowError("a stage has more rows than the window has room for")
    row = rows[stage.rows]
    stage.rows += 1
    row.misfit, row.variance, row.wander, row.share = misfit, variance, 0.0, 1.0
    row.own, row.state_terms, row.parameter_terms = stage.states, 0, 0
    row.width, row.power, row.skew, row.slack = math.inf, 1, 0.0, 0.0
    row.residual, row.trust = misfit, 1.0
    return row


@kernel
def on_state(row: Row, state: int, slope: float) -> None:
    on_previous(row, row.own + state, slope)


@kernel
def on_previous(row: Row, state: int, slope: float) -> None:
    """A term on the stage before."""
    _insert(row.states, row.state_slopes, row.state_terms, state, slope)
    row.state_terms += 1


@kernel
def on_parameter(row: Row, table: Structs[Parameter], column: int, slope: float) -> None:
    """Column -1 is no parameter."""
    if column < 0:
        return
    _insert(row.parameters, row.parameter_slopes, row.parameter_terms, column, slope)
    row.parameter_terms += 1
    row.wander += slope**2 * table[column].psd


@kernel
def _insert(indices: Indices, slopes: Floats, count: int, index: int, slope: float) -> None:
    if count == _MAX_TERMS:
        raise OverflowError("a row has more terms than it has room for")
    while count > 0 and indices[count - 1] > index:
        indices[count], slopes[count] = indices[count - 1], slopes[count - 1]
        count -= 1
    indices[count], slopes[count] = index, slope


@kernel
def links(row: Row) -> bool:
    """Whether it has a term on the stage before."""
    return row.state_terms > 0 and row.states[0] < row.own


@kernel
def deviate(before: Stage, stage: Stage, deviations: Floats) -> None:
    """Fill in x - point of both stages, as a row numbers their states."""
    for a in range(stage.states):
        deviations[a], deviations[stage.states + a] = before.x[a] - before.point[a], stage.x[a] - stage.point[a]


@kernel
def less_parameters(row: Row, values: Floats) -> float:
    """What they leave of its misfit."""
    misfit = row.misfit
    for k in range(row.parameter_terms):
        misfit -= row.parameter_slopes[k] * values[row.parameters[k]]
    return misfit


@kernel
def weigh(row: Row, misfit: float, deviations: Floats, age_s: float, slack: float) -> float:
    """Bring the row's residual and trust up to date, from its misfit `less_parameters`. Returns its weight."""
    residual = misfit
    for k in range(row.state_terms):
        residual -= row.state_slopes[k] * deviations[row.states[k]]
    variance, widened = row.variance + row.wander * age_s, (slack * row.slack) ** 2
    spread = variance * row.width**2 + widened
    trust = spread / (spread + residual**2) if spread < math.inf else 1.0
    if row.power == 2:
        trust *= trust
    if row.skew:
        excess = row.skew * residual if residual > 0 else 0.0
        trust *= math.sqrt((variance + widened) / (variance + widened + excess**2))
    row.residual, row.trust = residual, trust
    return trust * (row.share / variance)
