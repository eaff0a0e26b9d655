"""The window's cost, as the normal equations of one re-weighted Gauss-Newton step."""

import math
from typing import Any

import numpy as np

from mhe_node.numerics import Floats, Integers, Table, kernel
from mhe_node.positioning.robust.stage import BIAS, OFFSETS, RATES

_STIFF = 1e4  # the information of a velocity that is held or bounded: 1 cm/s
_RATE_CORRELATION_S = 1.0


@kernel
def normal_equations(
    stages: Table,
    factors: Table,
    slots: Integers,
    skipped: int,
    arrival: tuple[Floats, Floats],
    slack_mps: float,
    tuning: Any,
    profile: Floats,
) -> tuple[Floats, Floats, Floats]:
    """Diagonal blocks, lower blocks and right-hand side for the step of the stages in `slots`.

    `arrival` is the mean and information of the first. The signals of stage `skipped`
    are left out. `slack_mps` widens every loss, while the estimate is still rough.
    """
    mean, information = arrival
    count, n = len(slots), len(mean)
    diagonal, lower, rhs = np.zeros((count, n, n)), np.zeros((count, n, n)), np.zeros((count, n))
    for a in range(n):
        for b in range(n):
            diagonal[0, a, b] = information[a, b]
            rhs[0, a] += information[a, b] * (mean[b] - stages[slots[0]].x[b])
    for j in range(count):
        stage, signals = stages[slots[j]], factors[slots[j]]
        slack_m = slack_mps * (stage.interval_s or 1.0)
        if j != skipped:
            _add_signals(stage, signals, slack_m, slack_mps, tuning, diagonal[j], rhs[j])
            _add_velocity_priors(stage, tuning, profile, diagonal[j], rhs[j])
        if j:
            before = stages[slots[j - 1]]
            _add_motion(before, stage, tuning, diagonal[j - 1 : j + 1], lower[j], rhs[j - 1 : j + 1])
            if stage.phases:
                _add_phases(
                    before, stage, signals, slack_m / 2, tuning, diagonal[j - 1 : j + 1], lower[j], rhs[j - 1 : j + 1]
                )
    return diagonal, lower, rhs


@kernel
def take_step(stages: Table, factors: Table, slots: Integers, steps: Floats) -> None:
    """Move the estimates, and bring the newest stage's residuals up to date."""
    for j in range(len(slots)):
        for a in range(steps.shape[1]):
            stages[slots[j]].x[a] += steps[j, a]
    _update_residuals(stages[slots[-1]], factors[slots[-1]])


@kernel
def _update_residuals(stage: Any, signals: Table) -> None:
    x, point = stage.x, stage.point
    for i in range(stage.signals):
        signal = signals[i]
        range_m, rate_mps = signal.range_m, signal.rate_mps
        for a in range(4):
            range_m -= signal.row[a] * (x[a] - point[a])
            rate_mps -= signal.row[a] * (x[RATES + a] - point[RATES + a])
        if signal.offset:
            range_m -= x[signal.offset] - point[signal.offset]
        signal.range_residual_m, signal.rate_residual_mps = range_m, rate_mps


@kernel
def _add_signals(
    stage: Any, signals: Table, slack_m: float, slack_mps: float, tuning: Any, block: Floats, rhs: Floats
) -> None:
    _update_residuals(stage, signals)
    rate_weight = min((stage.interval_s or 1.0) / _RATE_CORRELATION_S, 1.0)
    for i in range(stage.signals):
        signal = signals[i]
        residual, offset = signal.range_residual_m, signal.offset
        square = residual**2 / (signal.range_variance + slack_m**2)
        if residual > 0:
            signal.trust = 1 / (math.sqrt(1 + square * stage.skew**2) * (1 + square / tuning.long_width**2))
        else:
            signal.trust = 1 / (1 + square / tuning.short_width**2)
        weight = signal.trust * stage.range_weight / signal.range_variance
        _add_row(signal, 0, weight, residual, block, rhs)
        if offset:
            rhs[offset] += weight * residual
            block[offset, offset] += weight
            for a in range(4):
                block[offset, a] += weight * signal.row[a]
                block[a, offset] += weight * signal.row[a]
        if math.isfinite(signal.rate_residual_mps):
            trust = _redescending(signal.rate_residual_mps, signal.rate_variance, tuning.rate_width, slack_mps)
            _add_row(signal, RATES, trust * rate_weight / signal.rate_variance, signal.rate_residual_mps, block, rhs)


@kernel
def _redescending(residual: float, variance: float, width: float, slack: float) -> float:
    """Geman and McClure's weight. A reflected rate or a slipped phase says nothing at all."""
    return 1 / (1 + residual**2 / (variance * width**2 + slack**2)) ** 2


@kernel
def _add_row(signal: Any, first: int, weight: float, residual: float, block: Floats, rhs: Floats) -> None:
    for a in range(4):
        weighted = weight * signal.row[a]
        rhs[first + a] += weighted * residual
        for b in range(4):
            block[first + a, first + b] += weighted * signal.row[b]


@kernel
def _add_velocity_priors(stage: Any, tuning: Any, profile: Floats, block: Floats, rhs: Floats) -> None:
    """Standstill, the pull towards level motion, and the profile's bounds where they are active."""
    max_speed_mps, max_climb_mps, prefers_level = profile[0], profile[1], profile[2]
    x, up = stage.x, stage.up
    climb = x[RATES] * up[0] + x[RATES + 1] * up[1] + x[RATES + 2] * up[2]
    speed = math.sqrt(max(x[RATES] ** 2 + x[RATES + 1] ** 2 + x[RATES + 2] ** 2 - climb**2, 1e-12))
    level = prefers_level * stage.interval_s / (tuning.level_mps**2 + climb**2)
    too_steep, too_fast = _STIFF * (abs(climb) > max_climb_mps), _STIFF * (speed > max_speed_mps)
    excess_climb, excess_speed = (
        climb - min(max(climb, -max_climb_mps), max_climb_mps),
        speed - min(speed, max_speed_mps),
    )
    for a in range(3):
        ahead = (x[RATES + a] - climb * up[a]) / speed
        rhs[RATES + a] -= (level * climb + too_steep * excess_climb) * up[a] + too_fast * excess_speed * ahead
        rhs[RATES + a] -= _STIFF * stage.at_rest * x[RATES + a]
        block[RATES + a, RATES + a] += _STIFF * stage.at_rest
        for b in range(3):
            block[RATES + a, RATES + b] += (level + too_steep) * up[a] * up[b]
            block[RATES + a, RATES + b] += too_fast * ahead * (x[RATES + b] - climb * up[b]) / speed


@kernel
def _add_motion(before: Any, stage: Any, tuning: Any, blocks: Floats, coupling: Floats, rhs: Floats) -> None:
    """Constant rates with two-state noise, and offsets that wander. `blocks` and `rhs` are the two stages'."""
    t, x, old = stage.interval_s, stage.x, before.x
    for a in range(4):
        for b in range(4):
            # Q⁻¹ between axes a and b: of value and value, value and rate, rate and rate.
            if a != BIAS and b != BIAS:
                vertical = stage.up[a] * stage.up[b]
                density = ((a == b) - vertical) / stage.horizontal_psd + vertical / stage.vertical_psd
                pp, pv, vv = 12 * density / t**3, -6 * density / t**2, 4 * density / t
            elif a == b:
                pp = 1 / (stage.drift_psd * t**3 / 12 + stage.bias_variance)
                pv, vv = -pp * t / 2, 1 / (stage.drift_psd * t) + pp * t**2 / 4
            else:
                continue
            value_error, rate_error = x[b] - old[b] - t * old[RATES + b], x[RATES + b] - old[RATES + b]
            on_value, on_rate = pp * value_error + pv * rate_error, pv * value_error + vv * rate_error
            rhs[1, a] -= on_value
            rhs[1, RATES + a] -= on_rate
            rhs[0, a] += on_value
            rhs[0, RATES + a] += on_rate + t * on_value
            _add_pair(blocks[1], a, b, pp, pv, pv, vv)
            _add_pair(coupling, a, b, -pp, -pp * t - pv, -pv, -pv * t - vv)
            _add_pair(blocks[0], a, b, pp, pp * t + pv, pp * t + pv, (pp * t + 2 * pv) * t + vv)
    weight = 1 / (tuning.offset_psd * t)
    for a in range(OFFSETS, len(coupling)):
        _add_difference(a, a, weight, blocks, coupling)
        rhs[1, a] -= weight * (x[a] - old[a])
        rhs[0, a] += weight * (x[a] - old[a])


@kernel
def _add_pair(block: Floats, a: int, b: int, pp: float, pv: float, vp: float, vv: float) -> None:
    block[a, b] += pp
    block[a, RATES + b] += pv
    block[RATES + a, b] += vp
    block[RATES + a, RATES + b] += vv


@kernel
def _add_difference(a: int, b: int, information: float, blocks: Floats, coupling: Floats) -> None:
    blocks[0, a, b] += information
    blocks[1, a, b] += information
    coupling[a, b] -= information


@kernel
def _add_phases(
    before: Any, stage: Any, signals: Table, slack_m: float, tuning: Any, blocks: Floats, coupling: Floats, rhs: Floats
) -> None:
    """Changes of carrier phase measure the displacement. Their common clock term is eliminated."""
    residuals, rows = np.empty(stage.phases), np.empty(stage.phases, np.int64)
    count = 0
    for i in range(stage.signals):
        if math.isfinite(signals[i].phase_change_m):
            residuals[count], rows[count] = signals[i].phase_change_m, i
            for a in range(3):
                residuals[count] -= signals[i].row[a] * (stage.x[a] - before.x[a] - stage.displacement[a])
            count += 1
    clock_m = np.median(residuals)
    information, gradient = np.zeros((4, 4)), np.zeros(4)
    for k in range(count):
        signal, residual = signals[rows[k]], residuals[k] - clock_m
        trust = _redescending(residual, signal.phase_variance, tuning.phase_width, slack_m)
        _add_row(signal, 0, trust / signal.phase_variance, residual, information, gradient)
    for a in range(3):
        share = information[a, BIAS] / information[BIAS, BIAS]
        rhs[1, a] += gradient[a] - share * gradient[BIAS]
        rhs[0, a] -= gradient[a] - share * gradient[BIAS]
        for b in range(3):
            _add_difference(a, b, information[a, b] - share * information[BIAS, b], blocks, coupling)
