"""The motion factor: constant velocity and constant clock drift from one stage to the next, t seconds later.

On each of east, north, up and the clock there are two rows:

    r₁ = t · (v + v_previous) / 2 - (p - p_previous)        r₂ = v_previous - v

Noise: white acceleration of density q gives r₂ the variance q·t, and r₁ the variance q·t³/12. With the mean of both
velocities in r₁, the two are independent. A real acceleration lasts for a time τ, so the position's variance is
multiplied by t / (t + τ). The clock bias has white noise of its own, and the clock drift's q is estimated.
After a jump of the position or the clock, that row's sigma is ten times the jump, which leaves the state free.
At a start, a wide prior on each state stands in for all this.

Notation: `factors/__init__.py`. Source: GICI, section 3.7.3 (3.134 and 3.136 have this with correlated rows).
"""

from mhe_node.estimation.window.rows import add_row, on_previous, on_state
from mhe_node.gnss.frames import ecef_to_geodetic
from mhe_node.gnss.signals import SPEED_OF_LIGHT_MPS
from mhe_node.numerics import Floats, Struct, kernel, scratch
from mhe_node.positioning.robust.epoch import LinearisedEpoch
from mhe_node.positioning.robust.noise import averaging_gain
from mhe_node.positioning.robust.states import CLOCK_BIAS, CLOCK_DRIFT, RATES, along

MOTION_ROWS = 6
"""The rows for east, north and up are the first so many of a stage, except at a start."""
_START_SIGMAS = (100.0, 100.0, 100.0, 1000.0, 50.0, 50.0, 50.0, 1000.0)
_BUILD_UP_S = 5.0  # a position error that needed a jump may have come from a wrong velocity within this time


class MotionModel(Struct):
    horizontal_psd: float = 3.0  # q, in m²/s³
    vertical_psd: float = 0.5
    acceleration_s: float = 2.0  # τ
    clock_bias_psd: float = 1.0  # in m²/s
    min_clock_drift_psd: float = 0.01  # in m²/s³; the estimated density is added to this


@kernel
def predict(epoch: LinearisedEpoch, interval_s: float, jump_m: Floats, reset_sigma_m: float) -> None:
    """Move the new stage's point on from the previous estimate, and set up its Step from the arguments."""
    stage, step = epoch.stage, epoch.step
    for a in range(RATES):
        stage.point[a] = stage.x[a] = stage.point[a] + interval_s * stage.point[RATES + a] + jump_m[a]
        step.jump_m[a] = jump_m[a]
    step.interval_s, step.reset_sigma_m, step.continuous_phases, step.dopplers = interval_s, reset_sigma_m, 0, 0
    step.vertical_prior_row = -1
    ecef_to_geodetic(stage.point, step.enu_axes)


@kernel
def add_rows(epoch: LinearisedEpoch, model: MotionModel) -> None:
    stage, step, t = epoch.stage, epoch.step, epoch.step.interval_s
    if not t:
        for a in range(len(_START_SIGMAS)):
            on_state(add_row(stage, epoch.rows, 0.0, _START_SIGMAS[a] ** 2), a, 1.0)
        return
    # The time tags hold the clock's steps, during which nothing has moved.
    elapsed_s = t - (stage.point[CLOCK_BIAS] - epoch.previous.point[CLOCK_BIAS]) / SPEED_OF_LIGHT_MPS
    for axis in range(3):
        psd = model.vertical_psd if axis == 2 else model.horizontal_psd
        jump_m = along(step.enu_axes[axis], step.jump_m, 0)
        variance = psd * t**4 / (12 * (t + model.acceleration_s)) + (10 * jump_m) ** 2 + step.reset_sigma_m**2
        _add_axis(epoch, step.enu_axes[axis], 0, elapsed_s, variance, psd * t + (jump_m / _BUILD_UP_S) ** 2)
    psd = model.min_clock_drift_psd + epoch.noise.clock_drift_psd
    variance = psd * t**3 / 12 + model.clock_bias_psd * t + (10 * step.jump_m[CLOCK_BIAS]) ** 2
    unit = scratch(1)
    unit[0] = 1.0
    _add_axis(epoch, unit, CLOCK_BIAS, t, variance, psd * t)


@kernel
def _add_axis(
    epoch: LinearisedEpoch, direction: Floats, first: int, t: float, variance: float, rate_variance: float
) -> None:
    """Add r₁ and r₂ along a `direction` among the states from `first` on."""
    stage, old = epoch.stage, epoch.previous.point
    row, rate_row = add_row(stage, epoch.rows, 0.0, variance), add_row(stage, epoch.rows, 0.0, rate_variance)
    for k in range(len(direction)):
        a, component = first + k, direction[k]
        on_state(row, a, component)
        on_previous(row, a, -component)
        on_state(row, RATES + a, -component * t / 2)
        on_previous(row, RATES + a, -component * t / 2)
        on_state(rate_row, RATES + a, component)
        on_previous(rate_row, RATES + a, -component)
        row.prefit -= component * (stage.point[a] - old[a] - t * (stage.point[RATES + a] + old[RATES + a]) / 2)
        rate_row.prefit -= component * (stage.point[RATES + a] - old[RATES + a])


@kernel
def estimate_clock_noise(epoch: LinearisedEpoch, model: MotionModel) -> None:
    """Once the stage is solved, estimate the clock drift's process noise from how far it is from its prediction."""
    stage, step, noise = epoch.stage, epoch.step, epoch.noise
    if step.dopplers > 3 and step.interval_s:
        sample = (stage.x[CLOCK_DRIFT] - stage.point[CLOCK_DRIFT]) ** 2 / step.interval_s
        psd = min(sample, 10 * (model.min_clock_drift_psd + noise.clock_drift_psd))
        noise.clock_drift_psd += (psd - noise.clock_drift_psd) * averaging_gain(step.interval_s, noise.epochs + 2)
