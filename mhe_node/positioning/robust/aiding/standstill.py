"""The gyro's bias from a standstill before the first fix, as while a receiver waits for its ephemerides."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mhe_node.numerics import Floats
from mhe_node.positioning.robust.aiding.buffer import Samples
from mhe_node.positioning.robust.aiding.calibration import CalibrationPriors
from mhe_node.positioning.robust.aiding.health import PROOF_S
from mhe_node.positioning.robust.aiding.preintegration import AT_REST
from mhe_node.positioning.robust.aiding.series import SIGMAS, TIME, VALUES
from mhe_node.positioning.robust.factors.accelerometer import STEADY_MPS2

_BIN_S = 0.5  # a standstill has the same means in successive bins of this length
_BINS = round(PROOF_S / _BIN_S)


def gyro_bias_at_rest(samples: Samples, priors: CalibrationPriors) -> Floats | None:
    """Return the mean rates of the latest standstill, or None if a six-axis IMU has not seen one."""
    if not len(samples.forces):
        return None
    first_s, last_s = samples.forces[[0, -1], TIME]
    starts_s = last_s - _BIN_S * np.arange(min((last_s - first_s) // _BIN_S, 1000), 0, -1)
    if len(starts_s) < _BINS:
        return None
    rates, forces = (_windows(series, starts_s) for series in (samples.rates, samples.forces))
    is_still = (np.ptp(rates, axis=2) < 4 * priors.standstill_bias_radps) & (np.ptp(forces, axis=2) < STEADY_MPS2)
    is_still &= np.abs(rates.mean(axis=2)) < 3 * priors.gyro_bias_radps
    if len(samples.wheels):
        is_still &= ~(np.abs(_windows(samples.wheels, starts_s)).max(axis=2) > AT_REST)
    (found,) = np.nonzero(is_still.all(axis=1))
    return rates[found[-1]].mean(axis=1) if len(found) else None


def _windows(series: Floats, starts_s: Floats) -> Floats:
    """Return the bins' means, by window, axis and bin. That of an empty bin is NaN."""
    means = np.full((len(starts_s), 3), np.nan)
    firsts, ends = np.searchsorted(series[:, TIME], starts_s), np.searchsorted(series[:, TIME], starts_s + _BIN_S)
    for mean, first, end in zip(means, firsts, ends, strict=True):
        if end > first:
            mean[:] = series[first:end, VALUES:SIGMAS].mean(axis=0)
    return sliding_window_view(means, _BINS, axis=0)
