"""From an estimator's state to a solution, with the status and the covariance that its own ranges warrant."""

import math

import numpy as np

from mhe_node.gnss.frames import Geodetic
from mhe_node.gnss.time import GpsTime
from mhe_node.numerics import Table
from mhe_node.positioning.differences import FRESH_S
from mhe_node.positioning.monitor import MIN_SATELLITES, Judgement
from mhe_node.positioning.snapshot import is_near_earth
from mhe_node.positioning.solution import SIGNAL_VERDICT, Fix, Quality, Solution, Status
from mhe_node.positioning.tracker import State

_MAX_SPEED_MPS = 10_000.0
_DILUTIONS = np.array([1.0, 1.0, 2.0])  # from the misfit of a range to the sigmas of a position
_WIDENED = "most ranges disagree with the position, so its covariance is widened"


def solution_from(state: State, signals: Table, judgement: Judgement, time: GpsTime, leap_s: int) -> Solution:
    """Raises FloatingPointError if the state makes no sense."""
    place, reason, doubts = Geodetic.from_ecef(state.position), judgement.objection, state.doubts
    enu = place.enu_from_ecef()
    covariances = (
        enu @ np.array([state.position_covariance + state.unseen_covariance, state.velocity_covariance]) @ enu.T
    )
    finite = math.isfinite(covariances.sum() + state.clock_bias_m)
    if not (finite and is_near_earth(state.position) and state.velocity @ state.velocity < _MAX_SPEED_MPS**2):
        raise FloatingPointError("the estimate is not finite, or not on Earth")
    if judgement.misfit_m:
        covariances[0] += np.diag(np.square(_DILUTIONS * judgement.misfit_m))
        doubts += () if reason else (_WIDENED,)
    quality = Quality.DEAD_RECKONING if reason and state.reckons else _quality(state, signals, judgement)
    fix = Fix(
        place, state.position, enu @ state.velocity, covariances[0], covariances[1], quality, *state.heading or ()
    )
    verdicts = np.empty(len(signals), SIGNAL_VERDICT)
    for name in ("system", "prn", "band"):
        verdicts[name] = signals[name]
    verdicts["verdict"] = state.verdicts
    status = Status.COAST if reason else Status.FIX
    return Solution(time, leap_s, status, fix, verdicts, reason, state.odometry, doubts=doubts)


def _quality(state: State, signals: Table, judgement: Judgement) -> Quality:
    differences = signals[signals["base"] != 0]
    if len(differences) < MIN_SATELLITES:
        return Quality.STANDALONE
    if state.fixed_share and not (judgement.objection or judgement.misfit_m):
        return Quality.RTK_FIXED
    carriers = np.count_nonzero(np.isfinite(differences["phase_m"]) & (differences["base_age_s"] < FRESH_S))
    return Quality.RTK_FLOAT if carriers > MIN_SATELLITES else Quality.DIFFERENTIAL
