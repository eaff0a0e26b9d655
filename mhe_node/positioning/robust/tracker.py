"""The steps of `robust-mhe`, in their order."""

import math
from collections import deque

import numpy as np

from mhe_node.estimation.parameters import Parameters
from mhe_node.estimation.window import Window
from mhe_node.gnss.epoch import MAX_SIGNALS
from mhe_node.gnss.time import GpsTime
from mhe_node.numerics import Floats, Table
from mhe_node.positioning import model
from mhe_node.positioning.robust import carriers, clocks, consistency, motion, parameters, profile, ranges, rates
from mhe_node.positioning.robust.fixing import Fixer
from mhe_node.positioning.robust.odometry.aid import OdometryAid, heading_deg
from mhe_node.positioning.robust.odometry.factor import AIDED_STATES
from mhe_node.positioning.robust.odometry.legs import Odometer
from mhe_node.positioning.robust.rival import Rival, rival_wins
from mhe_node.positioning.robust.scene import BIAS, POSITION, STATES, VELOCITY, Noise, Scene, Sight, Step
from mhe_node.positioning.robust.sights import SATELLITES, SIGNALS, look
from mhe_node.positioning.robust.standstill import hold_if_at_rest
from mhe_node.positioning.robust.tuning import Tuning
from mhe_node.positioning.snapshot import solve_snapshot
from mhe_node.positioning.tracker import Recollection, State
from mhe_node.settings import Settings
from mhe_node.settings.solver import MAX_HORIZON, ModelSettings

_FROM_PAPER = [0, 2, 4, 6, 1, 3, 5, 7]  # the order of its states
_ROWS_A_SIGNAL, _OTHER_ROWS = 4, 40
_JITTER_S = 0.05
_BOUNDS = 3  # a bound on speed is a circle, of which each round adds a tangent
_DATUM_M = 50.0
_NO_JUMP = np.zeros(4)
# How the losses narrow: at a start in m/s, and otherwise in sigmas of the velocity as known before that fit.
_START_SLACKS = 100 * 0.4 ** np.arange(10)
_RATE_SLACKS = 5 * 0.35 ** np.arange(6)
_STEERED_SLACKS = 2 * 0.35 ** np.arange(5)
_CARRIER_SLACKS = 0.7 * 0.35 ** np.arange(3)


class RobustTracker:
    def __init__(
        self, settings: Settings, tuning: Tuning | None = None, odometer: Odometer | None = None, lag_s: float = 0.0
    ) -> None:
        """The window reaches back for at least `lag_s`, so that `recall` has its epochs for so long."""
        horizon, states = settings.estimator.horizon, AIDED_STATES if odometer else STATES
        self._horizon, self._lag_s = MAX_HORIZON if lag_s else horizon, lag_s + _JITTER_S
        span_s = max(horizon + 0.5, self._lag_s)
        self.window = Window(states, Parameters.for_keys(parameters.KEYS), self._horizon, span_s)
        self._tuning, self._profile = tuning or Tuning(), profile.PROFILES[settings.estimator.motion]

        # What the factors remember.
        self._noise, self._step, self._sights = Noise.new(), Step.new(), Sight.table(MAX_SIGNALS)
        self._issues, self._divergences = parameters.Issue.table(SATELLITES), consistency.Divergence.table(SIGNALS)
        self._ranges, self._locks = ranges.LastRange.table(SIGNALS), carriers.Lock.table(SIGNALS)
        self._rival, self._fixer = Rival.new(), Fixer(self._locks, MAX_SIGNALS, self._tuning.fixing)
        self._odometry = odometer and OdometryAid(odometer, self.window, settings.aiding.antenna_offset, self._tuning)

        # Where the next stage starts from.
        self._origin = self._time = GpsTime(0, 0.0)
        self._x: Floats = np.zeros(states)
        self._jump_m: Floats = _NO_JUMP
        self._loose_m, self._base = 0.0, 0
        self._unrecalled: deque[GpsTime] = deque(maxlen=self._horizon + 1)

    def start(self, time: GpsTime, signals: Table, near_ecef: Floats) -> State | None:
        """The parameters and the noise levels outlast an outage."""
        ranged = signals.copy()
        ranged["rate_mps"] = np.nan  # they have yet to show that they agree with anything
        if (found := solve_snapshot(ranged, model.Clocks(model.CORE_STATES), ModelSettings(), near_ecef)) is None:
            return None
        if not len(self.window):
            self._origin = time
        self._x[: len(_FROM_PAPER)], self._time = found[0].x[_FROM_PAPER], time
        self._let_go(_NO_JUMP)
        return self.update(time, signals)

    def update(self, time: GpsTime, signals: Table) -> State:
        window, tuning, odometry = self.window, self._tuning, self._odometry
        scene = self._open_stage(time, signals)
        doubts = consistency.doubts(consistency.set_aside(scene, self._divergences))

        motion.add_motion(scene, tuning.motion)
        rates.add_rates(scene, tuning.rates)
        ranges.add_ranges(scene, tuning.priors, tuning.ranges)
        carriers.prepare(scene, tuning.priors)
        if self._profile.prefers_level:
            profile.add_level(scene, tuning.level)
        if odometry:
            odometry.open(scene, time)

        fitted = self._fit_step(scene) if scene.step.interval_s else self._fit_start(scene)
        carriers.add_carriers(scene, window.stage(-2)[1], self._locks, tuning.priors, tuning.carriers)
        if self._base:
            self._fixer.hold(scene)
        if scene.step.interval_s and not (odometry and odometry.rolls):
            hold_if_at_rest(scene, window.stage(0)[0], fitted, tuning.standstill)

        window.solve()
        return self._review(scene, doubts)

    def recall(self, now: GpsTime | None) -> list[Recollection]:
        """The epochs that an epoch at `now` would be too late for, each once. With None, all that are left."""
        window, tags, recalled = self.window, self._unrecalled, []
        while tags and (now is None or not 0 <= now - tags[0] <= self._lag_s or len(tags) > self._horizon):
            index, tag = len(window) - len(tags), tags.popleft()
            x, P = window.stage(index)[0].x.copy(), window.covariance_of(index)
            heading = heading_deg(x, P) if self._odometry else None
            recalled.append(
                Recollection(tag, x[POSITION], x[VELOCITY], P[POSITION, POSITION], P[VELOCITY, VELOCITY], heading)
            )
        return recalled

    def _fit_start(self, scene: Scene) -> Floats:
        self.window.solve(_START_SLACKS)
        rates.doubt_rates(scene, self._tuning.rates)
        return self.window.covariance

    def _fit_step(self, scene: Scene) -> Floats:
        """Find the right minimum for the newest stage alone: by the rates first, and then by the carriers.

        Returns its covariance by the rates.
        """
        tuning, odometry, interval_s = self._tuning, self._odometry, scene.step.interval_s
        fitted = self._fit(self.window.covariance, interval_s, _RATE_SLACKS)
        if steered := bool(odometry and odometry.steers(scene)):
            self._fit(self.window.covariance, interval_s, _STEERED_SLACKS)
        for _ in range(_BOUNDS * math.isfinite(self._profile.max_speed_mps)):
            profile.add_bounds(scene, self._profile.max_speed_mps, self._profile.max_climb_mps)
            self.window.fit_newest(np.zeros(1), POSITION.stop)
        rates.doubt_rates(scene, tuning.rates)
        carriers.put_on_trial(scene, self._locks, tuning.carriers)
        if scene.step.carriers:
            self._fit(fitted, interval_s / 12, _CARRIER_SLACKS)
        if odometry:
            odometry.judge_and_add(scene, steered)
        return fitted

    def _open_stage(self, time: GpsTime, signals: Table) -> Scene:
        """A stage at the predicted point, with each signal as seen from there."""
        window, tuning = self.window, self._tuning
        base = int(signals["base"].max()) if len(signals) else self._base
        if base not in (0, self._base):  # its datum may be any
            self._let_go(self._jump_m, _DATUM_M)
        motion.predict(self._step, self._x, time - self._time, self._jump_m, self._loose_m)
        self._time, self._base, self._jump_m, self._loose_m = time, base, _NO_JUMP, 0.0
        self._noise.epochs += 1
        stage, rows = window.advance(time - self._origin, self._x, _ROWS_A_SIGNAL * len(signals) + _OTHER_ROWS)
        self._unrecalled.append(time)
        sights, before = self._sights[: len(signals)], window.stage(-2)[0]
        scene = Scene(stage, rows, before, self._step, signals, sights, window.parameters, self._noise)
        look(scene, time - GpsTime(0, 0.0), tuning.sights)
        parameters.declare_paths(scene, self._issues, tuning.priors)
        clocks.follow_clocks(scene, self._ranges)
        return scene

    def _fit(self, covariance: Floats, unseen_s: float, slacks: Floats) -> Floats:
        """Fit the step from the stage before. Its velocity is known to `covariance`, but for `unseen_s` of motion."""
        variance = covariance[VELOCITY, VELOCITY].trace() / 3 + self._tuning.motion.horizontal_psd * unseen_s
        return self.window.fit_newest(math.sqrt(variance) * slacks, POSITION.stop)

    def _review(self, scene: Scene, doubts: list[str]) -> State:
        """Learn from the solved stage."""
        x, P, tuning = scene.stage.x[: len(self._x)].copy(), self.window.covariance, self._tuning
        beaten = rival_wins(scene, self._rival, tuning.rival)
        verdicts, misfits_m = ranges.review_ranges(scene, self._ranges)
        rates.review_rates(scene)
        carriers.review_carriers(scene, self._locks)
        motion.review_clock(scene, tuning.motion)
        clocks.review_offsets(scene)
        self._x = x.copy()
        if beaten:
            self._let_go(self._rival.offset_m)
            x[: len(self._jump_m)] += self._jump_m
        covariances = P[POSITION, POSITION], P[VELOCITY, VELOCITY]
        state = State(x[POSITION], x[VELOCITY], *covariances, float(x[BIAS]), verdicts, misfits_m, tuple(doubts))
        if self._base and not beaten:
            fixed = self._fixer.fix(scene, self.window)
            state = state._replace(**fixed._asdict())
        if self._odometry:
            heading, odometry, doubts = self._odometry.review(x)
            reckons = self._odometry.carries
            state = state._replace(doubts=(*state.doubts, *doubts), heading=heading, odometry=odometry, reckons=reckons)
        return state

    def _let_go(self, jump_m: Floats, loose_m: float = 1.0) -> None:
        """Have the next stage jump, free of the carriers that held the track."""
        self._jump_m, self._loose_m, self._rival = jump_m, loose_m, Rival.new()
        self._ranges["time_s"][:], self._locks["epochs"][:] = -math.inf, 0
