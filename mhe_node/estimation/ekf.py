"""The textbook extended Kalman filter. It shares no arithmetic with the MHE, which it checks."""

import numpy as np

from mhe_node.estimation.model import Estimate, Measurement, Transition


class ExtendedKalmanFilter:
    """Call `update` and `predict` in turn. `start` is x(0|-1) with P0."""

    def __init__(self, start: Estimate) -> None:
        self._estimate = Estimate(np.array(start.x, float), np.array(start.P, float))

    def update(self, measurement: Measurement) -> Estimate:
        """Take in y(k). Returns x(k|k)."""
        x, P = self._estimate
        C = measurement.jacobian(x)
        R = np.diag(measurement.R) if measurement.R.ndim == 1 else measurement.R
        K = np.linalg.solve(C @ P @ C.T + R, C @ P).T
        kept = np.eye(len(x)) - K @ C
        P = kept @ P @ kept.T + K @ R @ K.T  # Joseph's form
        self._estimate = Estimate(x + K @ (measurement.y - measurement.h(x)), (P + P.T) / 2)
        return self._estimate

    def predict(self, transition: Transition) -> Estimate:
        """Returns x(k+1|k)."""
        x, P = self._estimate
        A = transition.jacobian(x)
        self._estimate = Estimate(transition.f(x), A @ P @ A.T + transition.Q)
        return self._estimate
