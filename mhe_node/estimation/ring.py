"""The stages of a window with their rows, in a ring buffer, as kernels take them."""

from typing import NamedTuple

from mhe_node.estimation.parameters import Parameters
from mhe_node.estimation.rows import Row, Stage
from mhe_node.numerics import Floats, Integers, Shelves, Struct, Structs, kernel


class Extent(Struct):
    horizon: int
    span_s: float
    """These two are its limits."""
    first: int
    """How many stages have left, and so the number of the oldest. Its slot is that, round the ring."""
    count: int
    columns: int
    """Of the parameters' table, that the arrival cost has."""
    start_s: float
    """The time to which the parameters have been carried."""


class Ring(NamedTuple):
    extent: Structs[Extent]
    """A table of one."""
    stages: Structs[Stage]
    rows: Shelves[Row]
    """Both are by slot. A factor may linearise its rows anew."""
    parameters: Parameters


@kernel
def slot_of(ring: Ring, index: int) -> int:
    """Of a stage, counting from the oldest, or back from the end. One that has just left is still in its slot."""
    extent = ring.extent[0]
    return (extent.first + index + extent.count * (index < 0)) % len(ring.stages)


@kernel
def open_stage(ring: Ring, time_s: float, point: Floats) -> None:
    extent = ring.extent[0]
    if not extent.count:
        extent.start_s = time_s
    extent.count += 1
    stage = ring.stages[slot_of(ring, -1)]
    stage.time_s, stage.rows = time_s, 0
    for a in range(stage.states):
        stage.point[a] = stage.x[a] = point[a]


@kernel
def is_too_long(ring: Ring) -> bool:
    extent = ring.extent[0]
    span_s = ring.stages[slot_of(ring, -1)].time_s - ring.stages[slot_of(ring, 0)].time_s
    return extent.count > extent.horizon + 1 or span_s > extent.span_s


@kernel
def renumber(ring: Ring, moved: Integers) -> None:
    """Give the rows their parameters' new columns."""
    for j in range(ring.extent[0].count):
        slot = slot_of(ring, j)
        for i in range(ring.stages[slot].rows):
            row = ring.rows[slot][i]
            for k in range(row.parameter_terms if row.share else 0):
                row.parameters[k] = moved[row.parameters[k]]
