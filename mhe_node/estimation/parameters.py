"""Slowly changing unknowns that all stages of a window share."""

import math
from typing import NamedTuple

import numpy as np

from mhe_node.numerics import Floats, Integers, Struct, Structs, kernel

FREE, NEWBORN, LIVE, STAGE = range(4)
FOR_EVER_S = 1e12
_CAPACITY = 4096


class Parameter(Struct):
    """A first-order Gauss-Markov process. Its owner may change the description at any time."""

    life: int
    """FREE; NEWBORN, until the arrival cost has its prior; or LIVE. The first columns are a STAGE's states."""
    key: int
    centre: float
    sigma: float
    """With `centre`, the prior at its birth."""
    correlation_s: float
    """How fast it returns to `centre`. FOR_EVER_S for a random walk."""
    psd: float
    """Of its process noise, in its unit squared per second."""
    needed_s: float
    """It is retired once the window starts after this time."""


class Parameters(NamedTuple):
    """A newborn takes the lowest column that is free. Columns change only when the window opens a stage."""

    table: Structs[Parameter]
    values: Floats
    columns: Integers
    """By key, as its owner numbers them; -1 for none."""

    @classmethod
    def for_keys(cls, count: int, states: int) -> "Parameters":
        table = Parameter.table(_CAPACITY)
        table["life"][:states] = STAGE
        return cls(table, np.zeros(_CAPACITY), np.full(count, -1))


@kernel
def declare(
    parameters: Parameters, key: int, centre: float, sigma: float, correlation_s: float, psd: float, needed_s: float
) -> int:
    """Describe the parameter of `key`, which is born if there is none. Returns its column."""
    table, column = parameters.table, parameters.columns[key]
    if column < 0:
        column = 0
        while table[column].life != FREE:
            column += 1
            if column == len(table):
                raise OverflowError("there are more parameters than the window has room for")
        table[column].life, table[column].key = NEWBORN, key
        parameters.columns[key], parameters.values[column] = column, centre
    parameter = table[column]
    parameter.centre, parameter.sigma, parameter.correlation_s = centre, sigma, correlation_s
    parameter.psd, parameter.needed_s = psd, needed_s
    return column


@kernel
def release(parameters: Parameters, key: int, needed_s: float) -> None:
    """Let the next `declare` start afresh. The present parameter stays for the rows up to `needed_s`."""
    column = parameters.columns[key]
    if column >= 0:
        parameters.table[column].needed_s, parameters.columns[key] = needed_s, -1


@kernel
def columns_in_use(parameters: Parameters, before: int) -> int:
    """Given how many there were `before` the latest births and retirements."""
    table, count = parameters.table, before
    while count < len(table) and table[count].life != FREE:
        count += 1
    while table[count - 1].life == FREE:
        count -= 1
    return count


@kernel
def decay(parameter: Parameter, interval_s: float) -> tuple[float, float]:
    """The share of its distance from the centre that is left after an interval, and the variance that it gains."""
    spans = min(interval_s / parameter.correlation_s, 5.0)
    return math.exp(-spans), -parameter.psd * parameter.correlation_s / 2 * math.expm1(-2 * spans)
