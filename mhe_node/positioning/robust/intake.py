"""A new epoch becomes a stage: its signals linearised and weighted, and the noise levels learnt from them."""

import math
from typing import Any

import numpy as np

from mhe_node.gnss.signals import MAX_PRN, Band, System
from mhe_node.numerics import Floats, Integers, Table, kernel
from mhe_node.positioning.robust.stage import BIAS, DRIFT, OFFSETS, RATES

NOISE = np.dtype(
    [
        ("epochs", np.int64),
        ("white_sigma_m", np.float64),  # of a range, from one epoch to the next
        ("rate_sigma_mps", np.float64),
        ("drift_psd", np.float64),
        ("canyon", np.float64),  # the share of signals that are reflected
    ]
)
"""What has been learnt of the receiver and its surroundings."""

HISTORY = np.dtype([("epoch", np.int64), ("phase_mode", np.int64), ("range_m", np.float64), ("phase_m", np.float64)])
"""A signal's residuals at the last epoch that had it."""

_GLONASS = int(System.GLONASS)
_MAD_TO_SIGMA = 1.48
_MOVING_MPS = 3.0  # from this speed on, reflections change as fast as they will
_WEAKEST = 64.0  # about 25 dB-Hz; weaker signals are no longer on average
_JUMP_SIGMAS = 3.0
_MAX_CHANGE = 1e9  # beyond this a rate or a phase is not a measurement


def initial_noise() -> Any:
    """A phone's levels, since to expect too little noise is the worse mistake."""
    return np.array([(0, 1.5, 0.06, 1.0, 0.0)], NOISE)[0]


def empty_history() -> Table:
    history = np.zeros((len(System), MAX_PRN + 1, len(Band)), HISTORY)
    history["epoch"] = -2
    return history


@kernel
def open_stage(stage: Any, previous_x: Floats, interval_s: float, has_rates: bool, noise: Any, tuning: Any) -> None:
    """Predict the state, and set what does not depend on the signals."""
    x, t = stage.x, interval_s
    for a in range(len(x)):
        x[a] = previous_x[a] + (t * previous_x[RATES + a] if a < RATES else 0.0)
    radius_m = math.sqrt(x[0] ** 2 + x[1] ** 2 + x[2] ** 2)
    for a in range(3):
        stage.up[a], stage.displacement[a] = x[a] / radius_m, t * x[RATES + a]
    stage.interval_s, stage.at_rest = t, 0
    stage.horizontal_psd, stage.vertical_psd = tuning.horizontal_psd, tuning.vertical_psd
    stage.drift_psd, stage.bias_variance = tuning.min_clock_drift_psd + noise.drift_psd, tuning.clock_bias_psd * t
    stage.skew = tuning.skew + tuning.canyon_skew * noise.canyon
    moving = min(math.sqrt(x[RATES] ** 2 + x[RATES + 1] ** 2 + x[RATES + 2] ** 2) / _MOVING_MPS, 1.0)
    correlation_s = tuning.correlation_s / (tuning.standstill_share + (1 - tuning.standstill_share) * moving)
    correlated_share = tuning.range_sigma_m**2 / (tuning.range_sigma_m**2 + noise.white_sigma_m**2)
    if t == 0:
        stage.range_weight = 1.0
    elif has_rates:
        stage.range_weight = 1 / (1 + correlated_share * correlation_s / t)
    else:  # ranges alone must then follow the motion
        stage.range_weight = min(t, 1.0)


@kernel
def linearise(
    stage: Any, factors: Table, signals: Table, offsets: Integers, history: Table, noise: Any, tuning: Any
) -> None:
    x = stage.x
    noise.epochs += 1
    stage.signals, stage.phases = len(signals), 0
    rate_sigma_mps = max(noise.rate_sigma_mps, tuning.min_rate_sigma_mps)
    for i in range(len(signals)):
        signal, factor = signals[i], factors[i]
        satellite = signal.satellite_ecef
        distance_m = math.sqrt((x[0] - satellite[0]) ** 2 + (x[1] - satellite[1]) ** 2 + (x[2] - satellite[2]) ** 2)
        factor.row[BIAS], factor.offset, factor.rate_mps = 1.0, offsets[i], signal.rate_mps - x[DRIFT]
        for a in range(3):
            factor.row[a] = (x[a] - satellite[a]) / distance_m
            factor.rate_mps -= factor.row[a] * (x[RATES + a] - signal.satellite_velocity_ecef[a])
        clock_m = x[BIAS] + (x[offsets[i]] if offsets[i] else 0.0)
        factor.range_m = signal.range_m + signal.removed_bias_m - distance_m - clock_m
        if not abs(factor.rate_mps) < _MAX_CHANGE:
            factor.rate_mps = math.nan

        factor.weakness = (1 + tuning.weakness * 10 ** ((45 - _strength_dbhz(signal)) / 10)) / 2
        factor.range_m -= tuning.excess_m * noise.canyon * math.sqrt(min(factor.weakness, _WEAKEST))
        factor.range_variance = tuning.range_sigma_m**2 + noise.white_sigma_m**2
        factor.range_variance *= factor.weakness ** (1 + tuning.range_steepness)
        if signal.system == _GLONASS:
            factor.range_variance += tuning.glonass_sigma_m**2
        factor.rate_variance = factor.weakness * rate_sigma_mps**2
        factor.phase_variance = factor.weakness * tuning.phase_sigma_m**2 + tuning.phase_wander_m**2 * stage.interval_s

        # The receiver's own flags catch most slips, and the redescending loss the rest.
        last = history[signal.system, signal.prn, signal.band]
        change_m = signal.phase_m - distance_m - last.phase_m
        unbroken = last.epoch == noise.epochs - 1 and last.phase_mode == signal.phase_mode
        unbroken = unbroken and signal.lock_s >= stage.interval_s > 0 and abs(change_m) < _MAX_CHANGE
        factor.phase_change_m = change_m if unbroken else math.nan
        stage.phases += unbroken
        last.phase_m, last.phase_mode = signal.phase_m - distance_m, signal.phase_mode


@kernel
def _strength_dbhz(signal: Any) -> float:
    """C/N0, or where there is none what the stated sigma implies."""
    if signal.cn0_dbhz > 0:
        return signal.cn0_dbhz
    return 47 - 20 * math.log10(min(signal.range_sigma_m, 1e3)) if signal.range_sigma_m > 0.01 else 35.0


@kernel
def follow_clocks(
    stage: Any, factors: Table, signals: Table, history: Table, known: int, noise: Any, tuning: Any
) -> None:
    """Take up a jump of the clock, and guess the offsets from state `known` on, which are new."""
    changes, scatter = np.empty(len(signals)), np.empty(len(signals))
    count = 0
    for i in range(len(signals)):
        last = history[signals[i].system, signals[i].prn, signals[i].band]
        if last.epoch == noise.epochs - 1 and stage.interval_s > 0:
            changes[count], scatter[count] = factors[i].range_m - last.range_m, math.sqrt(factors[i].weakness)
            count += 1
    step_m, doubt_m = _median_range_m(stage, factors, 0, known), math.inf
    if count:
        step_m = np.median(changes[:count])
        for k in range(count):
            changes[k] = abs(changes[k] - step_m)
            scatter[k] = changes[k] / scatter[k]
        doubt_m = 2 * np.median(changes[:count]) / math.sqrt(count) + 1 + stage.interval_s**2 / 2
    if count > 3:
        white_sigma_m = _MAD_TO_SIGMA * np.median(scatter[:count]) / math.sqrt(2)
        noise.white_sigma_m += (white_sigma_m - noise.white_sigma_m) * _gain(stage, noise.epochs - 1, tuning)
    if not count or abs(step_m) > _JUMP_SIGMAS * doubt_m:
        stage.bias_variance += (10 * step_m) ** 2  # the clock is free for this step
        _shift(stage, factors, BIAS, step_m)
    for i in range(len(signals)):
        if factors[i].offset >= known:
            _shift(
                stage,
                factors,
                factors[i].offset,
                _median_range_m(stage, factors, factors[i].offset, factors[i].offset + 1),
            )
    for a in range(len(stage.x)):
        stage.point[a] = stage.x[a]


@kernel
def _median_range_m(stage: Any, factors: Table, first_offset: int, end_offset: int) -> float:
    ranges_m = np.empty(stage.signals)
    count = 0
    for i in range(stage.signals):
        if first_offset <= factors[i].offset < end_offset:
            ranges_m[count] = factors[i].range_m
            count += 1
    return np.median(ranges_m[:count]) if count else 0.0


@kernel
def _shift(stage: Any, factors: Table, state: int, by_m: float) -> None:
    stage.x[state] += by_m
    for i in range(stage.signals):
        if state < OFFSETS or factors[i].offset == state:
            factors[i].range_m -= by_m


@kernel
def learn(
    stage: Any, factors: Table, signals: Table, history: Table, reflected: float, noise: Any, tuning: Any
) -> None:
    """Once the stage is solved: keep its residuals for the next one, and update the noise levels."""
    scatter = np.empty(len(signals))
    count = 0
    for i in range(len(signals)):
        factor, last = factors[i], history[signals[i].system, signals[i].prn, signals[i].band]
        last.epoch, last.range_m = noise.epochs, factor.range_residual_m
        for a in range(3):
            last.phase_m -= factor.row[a] * (stage.x[a] - stage.point[a])
        if math.isfinite(factor.rate_residual_mps):
            scatter[count] = abs(factor.rate_residual_mps) / math.sqrt(factor.weakness)
            count += 1
    gain = _gain(stage, noise.epochs + 2, tuning)
    if len(signals) > 4:
        noise.canyon = max(noise.canyon + (reflected - noise.canyon) * gain, 0.0)
    if count > 4:
        sigma_mps = _MAD_TO_SIGMA * np.median(scatter[:count]) * math.sqrt(count / (count - 3))
        noise.rate_sigma_mps *= (max(sigma_mps, 1e-3) / noise.rate_sigma_mps) ** gain
    if count > 3 and stage.interval_s > 0:
        drift_psd = min((stage.x[DRIFT] - stage.point[DRIFT]) ** 2 / stage.interval_s, 10 * stage.drift_psd)
        noise.drift_psd += (drift_psd - noise.drift_psd) * gain


@kernel
def _gain(stage: Any, samples: int, tuning: Any) -> float:
    """A plain mean at first, and then one that forgets."""
    return min(max(stage.interval_s / tuning.memory_s, 1 / max(samples, 1)), 1.0)
