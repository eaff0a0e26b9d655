"""Normal equations of a chain of stages with a border of parameters.

┌ A₀ B₀       E₀ ┐    Row block j of `band` is [Aⱼ Bⱼ], and of `border` Eⱼ.
│    A₁ B₁    E₁ │    Only upper triangles are kept.
│       A₂    E₂ │
└             C  ┘    The chain is eliminated here, in time that grows linearly
                      with its length, and what is left of C is LAPACK's.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from mhe_node.numerics import Floats, kernel


class Equations(NamedTuple):
    band: Floats
    border: Floats
    corner: Floats
    rhs: Floats
    """Of the stages, and then of the parameters."""


@kernel
def empty_equations(stages: int, states: int, parameters: int) -> Equations:
    size = stages * states
    band, border = np.zeros((size, 2 * states)), np.zeros((size, parameters))
    return Equations(band, border, np.zeros((parameters, parameters)), np.zeros(size + parameters))


def cholesky(upper: Floats) -> Floats:
    """The lower factor, in Fortran's order and in place, of a matrix whose upper triangle is given."""
    factor, failed = lapack.dpotrf(upper.T, lower=1, clean=0, overwrite_a=1)
    if failed:
        raise FloatingPointError("an information matrix is not positive definite")
    return factor


def solve(equations: Equations) -> Floats:
    """The solution replaces `rhs`. Returns the lower Cholesky factor of the parameters' information."""
    band, border, corner, rhs = equations
    eliminate(equations, len(band))
    factor = corner
    if len(corner):
        factor = cholesky(blas.dsyrk(-1.0, border.T, 1.0, corner.T, lower=1, overwrite_c=1).T)
        rhs[len(band) :] = lapack.dpotrs(factor, rhs[len(band) :], lower=1)[0]
    substitute(equations)
    return factor


def stage_covariance(equations: Equations, factor: Floats, stage: int) -> Floats:
    """Of a stage of solved equations, counting from the first."""
    root = chain_root(equations.band, stage)
    if not len(factor):
        return root @ root.T
    spread = blas.dtrsm(1.0, factor, (root @ equations.border[-root.shape[1] :]).T, lower=1, overwrite_b=1)
    return root @ root.T + spread.T @ spread


def covariance_with(equations: Equations, factor: Floats, slopes: Floats) -> tuple[Floats, Floats]:
    """Of combinations of the parameters of solved equations, and of the last stage with them."""
    states = equations.band.shape[1] // 2
    spread = blas.dtrsm(1.0, factor, np.vstack([slopes, equations.border[-states:]]).T, lower=1, overwrite_b=1)
    products = spread.T @ spread[:, :-states]
    return products[:-states], blas.dtrsm(-1.0, equations.band[-states:, :states], products[-states:])


@kernel
def eliminate(equations: Equations, count: int) -> None:
    """Cholesky's method on the first `count` rows. The corner alone is left to be reduced by them."""
    band, border, corner, rhs = equations
    states = band.shape[1] // 2
    for i in range(count):
        start = i - i % states
        end = min(2 * states, len(band) - start)
        if not band[i, i - start] > 0:
            raise FloatingPointError("an information matrix is not positive definite")
        scale = 1 / math.sqrt(band[i, i - start])
        for b in range(i - start, end):
            band[i, b] *= scale
        rhs[i] *= scale
        for p in range(len(corner)):
            border[i, p] *= scale
        subtract(rhs[len(band) :], rhs[i], border[i])
        for a in range(i - start + 1, end):
            tie, shift = band[i, a], states * (a >= states)
            if tie:
                rhs[start + a] -= tie * rhs[i]
                for b in range(a, end):
                    band[start + a, b - shift] -= tie * band[i, b]
                subtract(border[start + a], tie, border[i])


@kernel
def subtract(target: Floats, share: float, source: Floats) -> None:
    for p in range(len(target)):
        target[p] -= share * source[p]


@kernel
def dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for p in range(len(a)):
        total += a[p] * b[p]
    return total


@kernel
def substitute(equations: Equations) -> None:
    """From the parameters' solution back through the eliminated chain."""
    band, border, _, rhs = equations
    states = band.shape[1] // 2
    for i in range(len(band) - 1, -1, -1):
        start, total = i - i % states, rhs[i] - dot(border[i], rhs[len(band) :])
        for b in range(i - start + 1, min(2 * states, len(band) - start)):
            total -= band[i, b] * rhs[start + b]
        rhs[i] = total / band[i, i - start]


@kernel
def chain_root(band: Floats, stage: int) -> Floats:
    """A stage's rows of the inverse of the chain's factor, from its own columns on. Their square is its covariance."""
    states = band.shape[1] // 2
    first = stage * states
    root = np.zeros((states, len(band) - first))
    for a in range(states):
        root[a, a] = 1.0
        for i in range(first + a, len(band)):
            start = i - i % states
            root[a, i - first] /= band[i, i - start]
            for b in range(i - start + 1, min(2 * states, len(band) - start)):
                root[a, start + b - first] -= root[a, i - first] * band[i, b]
    return root
