"""Least squares with fading memory for the complex factor z in measured = z · predicted, which `alignment.py` uses."""

import math

from mhe_node.numerics import Struct, kernel
from mhe_node.positioning.robust.aiding.series import SIGNIFICANT_SIGMAS


class AlignmentModel(Struct):
    found_rad: float = 0.2  # the yaw is handed to the window once a regression has it to this sigma
    lost_rad: float = 0.7  # and is sought anew when the window has it no better than this
    memory_s: float = 30.0  # the time constant with which a regression forgets


class Regression(Struct):
    """Fading sums, each weighted by the inverse of the variance."""

    count: float
    spans: int
    """The number of spans since it was cleared, which does not fade."""
    predicted_squared: float
    measured_squared: float
    product_real: float
    product_imag: float


@kernel
def add_pair(regression: Regression, measured: complex, predicted: complex, variance: float) -> None:
    """A pair that is far from the earlier ones shows that the yaw has changed, and starts the regression anew."""
    if regression.predicted_squared:
        z = complex(regression.product_real, regression.product_imag) / regression.predicted_squared
        if abs(measured - z * predicted) ** 2 > SIGNIFICANT_SIGMAS**2 * (
            variance + abs(predicted) ** 2 / regression.predicted_squared
        ):
            clear(regression)
    product = measured * predicted.conjugate() / variance
    regression.count += 1.0
    regression.spans += 1
    regression.predicted_squared += abs(predicted) ** 2 / variance
    regression.measured_squared += abs(measured) ** 2 / variance
    regression.product_real += product.real
    regression.product_imag += product.imag


@kernel
def _information(regression: Regression) -> float:
    """Return the inverse of the variance of z's angle, if the residuals are as small as they should be."""
    return (regression.product_real**2 + regression.product_imag**2) / (regression.predicted_squared + 1e-12)


@kernel
def fade(regression: Regression, factor: float, yaw_variance: float) -> None:
    """Forget by this factor, or by more if the yaw has become less certain than that by `yaw_variance`."""
    factor = min(factor, 1 / (1 + yaw_variance * _information(regression)))
    regression.count *= factor
    regression.predicted_squared *= factor
    regression.measured_squared *= factor
    regression.product_real *= factor
    regression.product_imag *= factor


@kernel
def clear(regression: Regression) -> None:
    fade(regression, 0.0, 0.0)
    regression.spans = 0


@kernel
def angle(regression: Regression) -> float:
    return math.atan2(regression.product_imag, regression.product_real)


@kernel
def angle_variance(regression: Regression) -> float:
    """Return the variance of z's angle, which is scaled up if the residuals are too large."""
    information = _information(regression)
    if not information:
        return math.inf
    return max((regression.measured_squared - information) / max(2 * regression.count - 2, 1.0), 1.0) / information
