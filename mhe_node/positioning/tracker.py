"""What the pipeline asks of an estimator."""

from typing import NamedTuple, Protocol

import numpy as np

from mhe_node.estimation.model import Estimate
from mhe_node.gnss.time import GpsTime
from mhe_node.numerics import Floats, Integers, Table
from mhe_node.positioning.model import BIAS, POSITION, VELOCITY
from mhe_node.positioning.solution import OdometryState, Verdict

GROSS_M = 1000.0
"""No reflection is this long. The paper's model has none, so that only such a residual tells it anything."""
NOTHING_UNSEEN: Floats = np.zeros((3, 3))


class State(NamedTuple):
    """The receiver at one epoch, in ECEF."""

    position: Floats
    velocity: Floats
    position_covariance: Floats
    velocity_covariance: Floats
    clock_bias_m: float
    verdicts: Integers
    """A Verdict for each signal."""
    misfits_m: Floats
    """For each signal, the size of its range's residual if that is more than the estimator's model allows for."""
    doubts: tuple[str, ...] = ()
    heading: tuple[float, float] | None = None
    """Clockwise from north, and its variance, in degrees."""
    odometry: OdometryState | None = None
    reckons: bool = False
    """Whether odometry carries the position on."""
    fixed_share: float = 0.0
    """Of the ambiguities, if the position rests on integers."""
    unseen_covariance: Floats = NOTHING_UNSEEN
    """Of the position: what the window's own leaves out."""

    @classmethod
    def from_estimate(cls, estimate: Estimate, residuals_m: Floats) -> "State":
        """From the paper's state vector. A range without a residual was left out."""
        x, P = estimate
        motion = x[POSITION].copy(), x[VELOCITY].copy(), P[POSITION, POSITION], P[VELOCITY, VELOCITY]
        sizes_m = np.abs(residuals_m)
        left_out = np.isnan(sizes_m)
        sizes_m[left_out] = 2 * GROSS_M
        return cls(*motion, float(x[BIAS]), Verdict.REJECTED * left_out, sizes_m * (sizes_m > GROSS_M))


class Recollection(NamedTuple):
    """An earlier epoch, as a window sees it now. The fields are those of State."""

    tag: GpsTime
    position: Floats
    velocity: Floats
    position_covariance: Floats
    velocity_covariance: Floats
    heading: tuple[float, float] | None


class Tracker(Protocol):
    """Takes in localised signals. After a None, which is no answer, it must be started again."""

    def start(self, time: GpsTime, signals: Table, near_ecef: Floats) -> State | None: ...

    def update(self, time: GpsTime, signals: Table) -> State | None: ...
