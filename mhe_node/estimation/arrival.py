"""The arrival cost: all that the stages which have left say of the oldest stage and the parameters."""

import math

import numpy as np
from scipy.linalg import blas

from mhe_node.estimation.bordered import cholesky, subtract
from mhe_node.estimation.parameters import FREE, LIVE, NEWBORN, Parameters, decay
from mhe_node.numerics import Floats, Integers, kernel

_DENSE = 0.92


class Arrival:
    """½ dᵀ·information·d - pullᵀ·d, where d is the oldest stage and then the parameters, less `point`.

    The information form needs no inverse to take in a stage, and it can hold that nothing is known.
    A free column has the information 1, and no tie to any other.
    """

    def __init__(self, states: int) -> None:
        self.states = states
        self.information: Floats = np.zeros((states, states))
        self.pull: Floats = np.zeros(states)
        self.point: Floats = np.zeros(states)

    def admit(self, parameters: Parameters) -> None:
        """Take in the priors of newborn parameters."""
        size = self.states + _columns_in_use(parameters)
        if size != len(self.pull):
            kept = min(size, len(self.pull))
            information, pull, point = np.eye(size), np.zeros(size), np.zeros(size)
            information[:kept, :kept] = self.information[:kept, :kept]
            pull[:kept], point[:kept] = self.pull[:kept], self.point[:kept]
            self.information, self.pull, self.point = information, pull, point
        _admit(self.information, self.pull, self.point, self.states, parameters)

    def compact(self, parameters: Parameters) -> Integers | None:
        """Close the gaps that retired parameters have left, if there are many. Returns each old column's new one."""
        states = self.states
        live = parameters.table["life"][: len(self.pull) - states] != FREE
        if np.count_nonzero(live) > _DENSE * len(live) - 2:
            return None
        columns, moved = live.nonzero()[0], np.append(live.cumsum() - 1, -1)
        kept = np.concatenate([np.arange(states), states + columns])
        self.information, self.pull, self.point = (
            self.information[np.ix_(kept, kept)],
            self.pull[kept],
            self.point[kept],
        )
        parameters.table[: len(columns)], parameters.values[: len(columns)] = (
            parameters.table[columns],
            parameters.values[columns],
        )
        parameters.table["life"][len(columns) : len(live)] = FREE
        parameters.columns[:] = moved[parameters.columns]
        return moved

    def retire(self, parameters: Parameters, start_s: float) -> None:
        """Marginalise the parameters that no stage from `start_s` on needs."""
        _retire(self.information, self.pull, self.states, parameters, start_s)

    def diffuse(self, parameters: Parameters, interval_s: float) -> None:
        """Carry the parameters on in time.

        With their process noise S², the information H becomes H - H·S·(I + S·H·S)⁻¹·S·H. That
        holds for a noise of zero too, and for an H that has no inverse.
        """
        inner, outer = _decay(self.information, self.pull, self.point, self.states, parameters, interval_s)
        if len(inner):
            outer = blas.dtrsm(1.0, cholesky(inner), outer.T, side=1, lower=1, trans_a=1, overwrite_b=1)
            self.pull -= outer[:-1] @ outer[-1]
            _subtract_symmetric(self.information, blas.dsyrk(1.0, outer, lower=1).T)


@kernel
def _columns_in_use(parameters: Parameters) -> int:
    table = parameters.table
    count = len(table)
    while count and table[count - 1].life == FREE:
        count -= 1
    return count


@kernel
def _admit(information: Floats, pull: Floats, point: Floats, states: int, parameters: Parameters) -> None:
    for i in range(states, len(pull)):
        parameter = parameters.table[i - states]
        if parameter.life == NEWBORN:
            information[i, i], pull[i], point[i] = parameter.sigma**-2, 0.0, parameter.centre
            parameter.life = LIVE


@kernel
def _retire(information: Floats, pull: Floats, states: int, parameters: Parameters, start_s: float) -> None:
    for i in range(states, len(pull)):
        parameter = parameters.table[i - states]
        if parameter.life != LIVE or parameter.needed_s >= start_s:
            continue
        ties = information[i].copy()
        for a in range(len(pull)):
            if ties[a] and a != i:
                share = ties[a] / ties[i]
                pull[a] -= share * pull[i]
                subtract(information[a], share, ties)
        for a in range(len(pull)):
            information[a, i] = information[i, a] = a == i
        pull[i], parameter.life = 0.0, FREE
        if parameters.columns[parameter.key] == i - states:
            parameters.columns[parameter.key] = -1


@kernel
def _decay(
    information: Floats, pull: Floats, point: Floats, states: int, parameters: Parameters, interval_s: float
) -> tuple[Floats, Floats]:
    """Move the parameters towards their centres. Returns I + S·H·S, and S·H with S·pull as its last column."""
    size, count = len(pull), 0
    growth, sigmas, noisy = np.empty(size), np.empty(size), np.empty(size, np.int64)
    for i in range(size):
        growth[i] = 1.0
        if i >= states and parameters.table[i - states].life == LIVE:
            parameter = parameters.table[i - states]
            left, variance = decay(parameter, interval_s)
            growth[i], point[i] = 1 / left, point[i] - (1 - left) * (point[i] - parameter.centre)
            if variance > 0:
                noisy[count], sigmas[count] = i, math.sqrt(variance)
                count += 1
    for a in range(size):
        pull[a] *= growth[a]
        for b in range(size):
            information[a, b] *= growth[a] * growth[b]
    inner, outer = np.empty((count, count)), np.empty((count, size + 1))
    for a in range(count):
        for b in range(size):
            outer[a, b] = sigmas[a] * information[noisy[a], b]
        outer[a, size] = sigmas[a] * pull[noisy[a]]
        for b in range(a, count):
            inner[a, b] = outer[a, noisy[b]] * sigmas[b]
        inner[a, a] += 1
    return inner, outer


@kernel
def _subtract_symmetric(matrix: Floats, upper: Floats) -> None:
    for a in range(len(matrix)):
        for b in range(a, len(matrix)):
            matrix[a, b] = matrix[b, a] = matrix[a, b] - upper[a, b]
