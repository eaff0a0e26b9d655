"""MHE without GNSS: a pendulum's angle and rate, from noisy sightings of its sideways position."""

import numpy as np

from mhe_node import Estimate, Measurement, MovingHorizonEstimator, Transition

STEP_S, G_OVER_L, SIGMA = 0.02, 9.81, 0.05


def swing(x):
    rate = x[1] - STEP_S * G_OVER_L * np.sin(x[0])
    return np.array([x[0] + STEP_S * rate, rate])


def swing_jacobian(x):
    pull = -STEP_S * G_OVER_L * np.cos(x[0])
    return np.array([[1 + STEP_S * pull, STEP_S], [pull, 1.0]])


def sighting(y):
    return Measurement(
        np.array([y]), lambda x: np.sin(x[:1]), lambda x: np.array([[np.cos(x[0]), 0.0]]), np.array([SIGMA**2])
    )


random, truth = np.random.default_rng(0), np.array([1.0, 0.0])
estimator = MovingHorizonEstimator(Estimate(np.array([0.5, 0.0]), np.eye(2)), horizon=20)
for _ in range(200):
    estimator.predict(Transition(swing, swing_jacobian, 1e-6 * np.eye(2)))
    truth = swing(truth)
    estimate = estimator.update(sighting(np.sin(truth[0]) + SIGMA * random.normal()))

print(f"true angle {truth[0]:.3f} rad")
print(
    f"estimate {estimate.x[0]:.3f} ± {estimate.P[0, 0] ** 0.5:.3f} rad, from a window of {len(estimator.window)} states"
)
