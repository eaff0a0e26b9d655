"""The steps of `robust-mhe`, in their order."""

from typing import Any

import numpy as np

from mhe_node.estimation.model import Estimate
from mhe_node.estimation.tridiagonal import inverse
from mhe_node.numerics import Floats, Table
from mhe_node.positioning import model
from mhe_node.positioning.robust import intake
from mhe_node.positioning.robust.covariance import believable_covariances
from mhe_node.positioning.robust.rival import Rival, reflected_share
from mhe_node.positioning.robust.stage import BIAS, MAX_STATES, MIN_PHASES, OFFSETS, RATES
from mhe_node.positioning.robust.tuning import PROFILES, Tuning
from mhe_node.positioning.robust.window import Window
from mhe_node.positioning.snapshot import solve_snapshot
from mhe_node.positioning.tracker import State
from mhe_node.settings import Settings
from mhe_node.settings.solver import ModelSettings

_POSITION, _VELOCITY = slice(0, 3), slice(RATES, RATES + 3)
_FROM_PAPER = [0, 2, 4, 6, 1, 3, 5, 7]  # the order of its states
_START_SIGMAS = [100.0] * 3 + [1000.0] + [50.0] * 3 + [1000.0]
_NEW_OFFSET_VARIANCE = 30.0**2
_ITERATIONS = 2
_START_SLACKS_MPS = 100 * 0.4 ** np.arange(10)
_SLACKS = 0.35 ** np.arange(6)
_AT_REST_CHI2, _MAX_CREEP_MPS, _CREEP_STAGES = 8.0, 0.015, 10
_UNSURE_MPS = 1.6  # a velocity with a larger sigma, as without Doppler, shows no standstill
_VERDICT_TRUST = np.array([0.02, 0.4])  # below the first a range is rejected; below the second, down-weighted


class RobustTracker:
    def __init__(self, settings: Settings, tuning: Tuning | None = None) -> None:
        self._settings, self._constants = settings, tuning or Tuning()
        self._tuning = self._constants.as_record()
        self._clocks = model.Clocks(OFFSETS)
        self._noise, self._history = intake.initial_noise(), intake.empty_history()
        self._x = np.zeros(MAX_STATES)
        self._rival = Rival(self._tuning)
        self._started = False
        self.window: Window

    def start(self, signals: Table, near_ecef: Floats) -> State | None:
        """What is known of the receiver, its noise and clock offsets, outlasts an outage."""
        rough = solve_snapshot(signals, model.Clocks(model.CORE_STATES), ModelSettings(), near_ecef)
        if rough is None:
            return None
        self._x = np.concatenate([rough.x[_FROM_PAPER], self._x[OFFSETS:]])
        offset_variances = self.window.covariance.diagonal()[OFFSETS:] if self._started else np.empty(0)
        P = np.diag([*np.square(_START_SIGMAS), *offset_variances])
        estimator = self._settings.estimator
        self.window = Window(
            Estimate(self._x[: len(P)].copy(), P), estimator.horizon, self._tuning, PROFILES[estimator.motion]
        )
        self._rival, self._started = Rival(self._tuning), True
        return self.update(0.0, signals)

    def update(self, interval_s: float, signals: Table) -> State:
        stage, factors = self._take_in(interval_s, signals)
        self.window.fit_newest(self._slacks_mps(interval_s))
        self._hold_if_at_rest(stage)
        self.window.solve(_ITERATIONS)
        self._rival.update(factors, interval_s)
        reflected = reflected_share(factors, self._rival.offset_m, self._noise, self._tuning)
        intake.learn(stage, factors, signals, self._history, reflected, self._noise, self._tuning)
        if self._rival.wins:
            self._let_go()
        self._x = stage["x"].copy()
        return self._state(stage, factors)

    def _take_in(self, interval_s: float, signals: Table) -> tuple[Any, Table]:
        stage, factors = self.window.advance()
        known, offsets = self.window.size, self._clocks.columns(signals)
        has_rates = not np.isnan(signals["rate_mps"]).all()
        intake.open_stage(stage, self._x, interval_s, has_rates, self._noise, self._tuning)
        intake.linearise(stage, factors, signals, offsets, self._history, self._noise, self._tuning)
        intake.follow_clocks(stage, factors, signals, self._history, known, self._noise, self._tuning)
        if self._clocks.size > known:
            self.window.add_states(stage["x"][known : self._clocks.size].copy(), _NEW_OFFSET_VARIANCE)
        return stage, factors[: len(signals)]

    def _slacks_mps(self, interval_s: float) -> Floats:
        if not interval_s:
            return _START_SLACKS_MPS
        variance = (
            self._constants.horizontal_psd * interval_s + self.window.covariance[_VELOCITY, _VELOCITY].trace() / 3
        )
        return self._constants.first_slack * variance**0.5 * _SLACKS

    def _hold_if_at_rest(self, stage: Any) -> None:
        velocity, covariance = stage["x"][_VELOCITY], self.window.covariance[_VELOCITY, _VELOCITY]
        if velocity @ velocity >= self._constants.standstill_mps**2 or covariance.trace() > _UNSURE_MPS**2:
            return
        if velocity @ inverse(covariance) @ velocity > _AT_REST_CHI2:
            return
        if stage["phases"] >= MIN_PHASES:  # they hold the position by themselves, and would show a creep
            recent = self.window.recent(_CREEP_STAGES)
            moved_m = np.linalg.norm(recent["x"][-1, _POSITION] - recent["x"][0, _POSITION])
            stage["at_rest"] = moved_m < _MAX_CREEP_MPS * recent["interval_s"][1:].sum()
        else:
            stage["at_rest"] = True
            stage["horizontal_psd"] *= self._constants.standstill_psd_share
            stage["vertical_psd"] *= self._constants.standstill_psd_share

    def _let_go(self) -> None:
        """Move to the rival, with an arrival cost as loose as the move is long."""
        offset_m, shift, variances = self._rival.offset_m, np.zeros(self.window.size), np.zeros(self.window.size)
        shift[:RATES], variances[:RATES], variances[OFFSETS:] = offset_m, offset_m @ offset_m, offset_m @ offset_m / 100
        self.window.move(shift, variances)
        self._rival, self._history = Rival(self._tuning), intake.empty_history()

    def _state(self, stage: Any, factors: Table) -> State:
        covariances = believable_covariances(self.window.covariance, stage, self._noise, self._tuning)
        verdicts = len(_VERDICT_TRUST) - _VERDICT_TRUST.searchsorted(factors["trust"])
        return State(self._x[_POSITION].copy(), self._x[_VELOCITY].copy(), *covariances, float(self._x[BIAS]), verdicts)
