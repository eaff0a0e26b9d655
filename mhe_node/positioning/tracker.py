"""What the pipeline asks of an estimator."""

from typing import NamedTuple, Protocol

import numpy as np

from mhe_node.estimation.model import Estimate
from mhe_node.numerics import Floats, Integers, Table
from mhe_node.positioning.model import BIAS, POSITION, VELOCITY


class State(NamedTuple):
    """The receiver at one epoch, in ECEF."""

    position: Floats
    velocity: Floats
    position_covariance: Floats
    velocity_covariance: Floats
    clock_bias_m: float
    verdicts: Integers
    """A Verdict for each signal."""

    @classmethod
    def from_estimate(cls, estimate: Estimate, signal_count: int) -> "State":
        """From the paper's state vector. The paper's estimators use every signal."""
        x, P = estimate
        motion = x[POSITION].copy(), x[VELOCITY].copy(), P[POSITION, POSITION], P[VELOCITY, VELOCITY]
        return cls(*motion, float(x[BIAS]), np.zeros(signal_count, np.int64))


class Tracker(Protocol):
    """Takes in localised signals. After a None, which is no answer, it must be started again."""

    def start(self, signals: Table, near_ecef: Floats) -> State | None: ...

    def update(self, interval_s: float, signals: Table) -> State | None: ...
