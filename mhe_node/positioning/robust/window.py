"""The horizon of stages, with the arrival cost that stands for all that came before it."""

from typing import Any

import numpy as np

from mhe_node.estimation.horizon import Horizon
from mhe_node.estimation.model import Estimate
from mhe_node.estimation.tridiagonal import inverse, marginalise_first, solve_chain
from mhe_node.gnss.epoch import MAX_SIGNALS
from mhe_node.numerics import Floats, Integers
from mhe_node.positioning.robust.equations import normal_equations, take_step
from mhe_node.positioning.robust.stage import FACTOR, STAGE
from mhe_node.positioning.robust.tuning import Profile

_NO_STAGE = -1


class Window:
    def __init__(self, start: Estimate, horizon: int, tuning: Any, profile: Profile) -> None:
        self._horizon = Horizon(horizon + 1, STAGE)  # one more: a stage leaves after the next has come
        self._factors = np.zeros((horizon + 2, MAX_SIGNALS), FACTOR)
        self._tuning, self._profile = tuning, np.array(profile, float)
        self._mean, self._information = start.x, inverse(start.P)
        self.covariance = start.P
        """Of the newest state, as of the latest step."""

    @property
    def size(self) -> int:
        return len(self._mean)

    def recent(self, count: int) -> Any:
        """Up to `count` of the newest stages, oldest first."""
        return self._horizon.stages.take(self._horizon.slots[-count:])

    def advance(self) -> tuple[Any, Any]:
        """A new stage and the table for its factors, for the caller to fill."""
        stage = self._horizon.advance()
        return stage, self._factors[self._horizon.slots[-1]]

    def add_states(self, values: Floats, variance: float) -> None:
        """Lengthen every state by `values`, which nothing has measured yet."""
        old, new = self.size, self.size + len(values)
        self._horizon.stages["x"][:, old:new] = self._horizon.stages["point"][:, old:new] = values
        self._mean = np.concatenate([self._mean, values])
        self._information, self.covariance = (
            _padded(self._information, new, 1 / variance),
            _padded(self.covariance, new, variance),
        )

    def fit_newest(self, slacks_mps: Floats) -> None:
        """Bring the newest stage near its minimum alone, with losses that narrow step by step."""
        slots = self._horizon.slots[-2:]
        if len(slots) == 1:
            arrival, skipped = (self._mean, self._information), _NO_STAGE
        else:  # all before it is in the latest estimate
            arrival, skipped = (self._state(slots[0]), inverse(self.covariance)), 0
        for slack_mps in slacks_mps:
            self._step(slots, skipped, arrival, slack_mps)

    def solve(self, iterations: int) -> None:
        """Fold a stage that leaves into the arrival cost; then re-weight and re-solve the others."""
        slots = self._horizon.slots
        if self._horizon.full:
            diagonal, lower, rhs = self._equations(slots[:2], 1, (self._mean, self._information), 0.0)
            marginalise_first(diagonal, lower, rhs)
            self._information = diagonal[1].copy()
            solve_chain(diagonal[1:], lower[1:], rhs[1:])
            self._mean, slots = self._state(slots[1]) + rhs[1], slots[1:]
        for _ in range(iterations):
            self._step(slots, _NO_STAGE, (self._mean, self._information), 0.0)

    def move(self, shift: Floats, variances: Floats) -> None:
        """Shift the whole window with its arrival cost, and loosen that cost by `variances`."""
        self._horizon.stages["x"][:, : self.size] += shift
        self._mean = self._mean + shift
        self._information = inverse(inverse(self._information) + np.diag(variances))
        self.covariance = self.covariance + np.diag(variances)

    def _state(self, slot: int) -> Floats:
        return self._horizon.stages["x"][slot, : self.size].copy()

    def _equations(self, slots: Integers, skipped: int, arrival: tuple[Floats, Floats], slack_mps: float) -> Any:
        stages, factors = self._horizon.stages, self._factors
        return normal_equations(stages, factors, slots, skipped, arrival, slack_mps, self._tuning, self._profile)

    def _step(self, slots: Integers, skipped: int, arrival: tuple[Floats, Floats], slack_mps: float) -> None:
        diagonal, lower, steps = self._equations(slots, skipped, arrival, slack_mps)
        self.covariance = solve_chain(diagonal, lower, steps)
        take_step(self._horizon.stages, self._factors, slots, steps)


def _padded(matrix: Floats, size: int, diagonal: float) -> Floats:
    padded = diagonal * np.eye(size)
    padded[: len(matrix), : len(matrix)] = matrix
    return padded
