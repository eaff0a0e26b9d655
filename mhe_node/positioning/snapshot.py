"""A position from one epoch alone: the `wls` estimator, which also starts the others."""

import numpy as np

from mhe_node.estimation.model import Estimate
from mhe_node.estimation.wls import weighted_least_squares
from mhe_node.numerics import Floats, Table
from mhe_node.positioning import model
from mhe_node.positioning.tracker import State
from mhe_node.settings.solver import ModelSettings

_TOLERANCE_M = 1e-3
_MAX_SIGMA_M = 1000.0
_RADIUS_M = (6.3e6, 6.5e6)  # of any place that a robot can be


def solve_snapshot(
    signals: Table, clocks: model.Clocks, settings: ModelSettings, guess_ecef: Floats
) -> Estimate | None:
    """None if the signals do not fix a position near the Earth's surface."""
    measurement = model.measurement(signals, clocks.columns(signals), settings)
    guess = np.zeros(clocks.size)
    guess[model.POSITION] = guess_ecef
    estimate = weighted_least_squares(measurement, guess, _TOLERANCE_M)
    if estimate is None or not estimate.P[model.POSITION, model.POSITION].trace() < _MAX_SIGMA_M**2:
        return None
    return estimate if _RADIUS_M[0] < np.linalg.norm(estimate.x[model.POSITION]) < _RADIUS_M[1] else None


class SnapshotTracker:
    def __init__(self, settings: ModelSettings, guess_ecef: Floats) -> None:
        self._settings = settings
        self._guess_ecef = guess_ecef

    def update(self, interval_s: float, signals: Table) -> State | None:
        clocks = model.Clocks(model.CORE_STATES, self._settings.single_clock)
        estimate = solve_snapshot(signals, clocks, self._settings, self._guess_ecef)
        if estimate is None:
            return None
        self._guess_ecef = estimate.x[model.POSITION]
        return State.from_estimate(estimate, len(signals))
