"""GTSAM's incremental fixed-lag smoother on the same corrected signals, with its own GNSS factors."""

import time

import gtsam
import numpy as np
from gtsam.symbol_shorthand import B, V, X

C = 299_792_458.0


def smooth(epochs, horizon):
    """The CPU time inside the smoother. Making the factors, which happens in Python, is not counted."""
    noise = gtsam.noiseModel.Isotropic.Sigma
    range_noise, rate_noise = (
        gtsam.noiseModel.Robust.Create(gtsam.noiseModel.mEstimator.Cauchy.Create(2.0), noise(1, sigma))
        for sigma in (3.0, 0.2)
    )
    smoother, spent_s = gtsam.IncrementalFixedLagSmoother(horizon + 0.5), 0.0
    position, velocity = epochs[0][2].position, np.zeros(3)
    for k, (now, signals, ours) in enumerate(epochs):
        graph, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
        if k:
            interval_s = now - epochs[k - 1][0]
            graph.add(gtsam.BetweenFactorPoint3(X(k - 1), X(k), interval_s * velocity, noise(3, 1.0)))
            graph.add(gtsam.BetweenFactorPoint3(V(k - 1), V(k), np.zeros(3), noise(3, 1.0)))
        else:
            graph.add(gtsam.PriorFactorPoint3(V(0), velocity, noise(3, 10.0)))
        values.insert(X(k), position)
        values.insert(V(k), velocity)
        values.insert(B(k), ours.clock_bias_m / C)
        for one in signals:
            satellite, wavelength_m = one["satellite_ecef"], one["wavelength_m"]
            graph.add(gtsam.PseudorangeFactor(X(k), B(k), one["range_m"], satellite, 0.0, range_noise))
            if k:
                keys, doppler_hz = (V(k), B(k - 1), B(k)), -one["rate_mps"] / wavelength_m
                geometry = satellite, one["satellite_velocity_ecef"], position
                graph.add(gtsam.DopplerFactor(*keys, doppler_hz, wavelength_m, *geometry, interval_s, 0.0, rate_noise))
        started_s = time.process_time()
        smoother.update(graph, values, {X(k): k, V(k): k, B(k): k})
        estimate = smoother.calculateEstimate()
        spent_s += time.process_time() - started_s
        position, velocity = estimate.atPoint3(X(k)), estimate.atPoint3(V(k))
    assert np.linalg.norm(position - ours.position) < 50  # its factors turn the Earth a second time: some 25 m
    return spent_s
