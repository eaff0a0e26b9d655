"""Normal equations of a chain of states, solved in time that grows linearly with its length."""

import math

import numpy as np

from mhe_node.numerics import Floats, kernel


@kernel
def solve_chain(diagonal: Floats, lower: Floats, rhs: Floats) -> Floats:
    """Solve a positive definite block-tridiagonal system by Cholesky's method, in place.

    `lower[j]` couples state j to state j - 1; `lower[0]` is not read. The solution
    replaces `rhs`. Returns the last state's covariance.
    """
    count, n = rhs.shape
    for j in range(count):
        if j:
            _eliminate(diagonal[j - 1], rhs[j - 1], lower[j], diagonal[j], rhs[j])
        _factor(diagonal[j])
        _forward(diagonal[j], rhs[j])
    for j in range(count - 1, -1, -1):
        if j + 1 < count:
            for row in range(n):
                for k in range(n):
                    rhs[j, k] -= lower[j + 1, row, k] * rhs[j + 1, row]
        _backward(diagonal[j], rhs[j])
    return _invert_factored(diagonal[-1])


@kernel
def inverse(matrix: Floats) -> Floats:
    """Of a positive definite matrix: a chain of one."""
    factor = np.empty(matrix.shape)
    for row in range(len(matrix)):
        for column in range(row + 1):
            factor[row, column] = matrix[row, column]
    _factor(factor)
    return _invert_factored(factor)


@kernel
def _invert_factored(factor: Floats) -> Floats:
    inverted = np.zeros(factor.shape)
    for row in range(len(factor)):
        inverted[row, row] = 1.0
        _forward(factor, inverted[row])
        _backward(factor, inverted[row])
    return inverted


@kernel
def _eliminate(factor: Floats, solved: Floats, coupling: Floats, block: Floats, rhs: Floats) -> None:
    """Take the Schur complement of the previous state out of `block` and `rhs`."""
    n = len(rhs)
    for row in range(n):
        _forward(factor, coupling[row])
        for k in range(n):
            rhs[row] -= coupling[row, k] * solved[k]
        for column in range(row + 1):
            total = block[row, column]
            for k in range(n):
                total -= coupling[row, k] * coupling[column, k]
            block[row, column] = block[column, row] = total


@kernel
def _factor(block: Floats) -> None:
    """Replace the lower triangle by its Cholesky factor, with the diagonal inverted."""
    for row in range(len(block)):
        for column in range(row + 1):
            total = block[row, column]
            for k in range(column):
                total -= block[row, k] * block[column, k]
            if column < row:
                block[row, column] = total * block[column, column]
            elif total > 0:
                block[row, row] = 1 / math.sqrt(total)
            else:
                raise FloatingPointError("a covariance or information matrix is not positive definite")


@kernel
def _forward(factor: Floats, vector: Floats) -> None:
    for row in range(len(vector)):
        total = vector[row]
        for k in range(row):
            total -= factor[row, k] * vector[k]
        vector[row] = total * factor[row, row]


@kernel
def _backward(factor: Floats, vector: Floats) -> None:
    for row in range(len(vector) - 1, -1, -1):
        vector[row] *= factor[row, row]
        for k in range(row):
            vector[k] -= factor[row, k] * vector[row]
