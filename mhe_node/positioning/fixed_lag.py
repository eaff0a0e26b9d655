"""Fixed-lag smoothing for post-processing: each solution is held back, and given with its smoothed state.

`estimation/window/smoother.py` has the mathematics.
"""

from collections import deque
from dataclasses import replace

from mhe_node.errors import SettingsError
from mhe_node.gnss.frames import Geodetic
from mhe_node.gnss.time import GpsTime
from mhe_node.positioning.estimator import Estimator, SmoothedState, State
from mhe_node.positioning.robust.estimator import RobustEstimator
from mhe_node.positioning.solution import Solution

_MAX_LAG_S = 600.0


class FixedLag:
    """The pipeline's queue of solutions. With a lag of zero, each is ready as soon as it is added."""

    def __init__(self, lag_s: float) -> None:
        if not 0 <= lag_s <= _MAX_LAG_S:
            raise SettingsError(f"the lag must be from 0 to {_MAX_LAG_S:g} s, not {lag_s}")
        self.lag_s = lag_s
        self._estimator: RobustEstimator | None = None
        self._waiting: deque[tuple[GpsTime, Solution, State | None]] = deque()
        self._smoothed: dict[GpsTime, SmoothedState] = {}
        self._ready: list[Solution] = []

    def follow(self, estimator: Estimator) -> None:
        """Release all that the previous estimator gave, and take smoothed states from this one from now on."""
        self.release(None)
        self._estimator = estimator if isinstance(estimator, RobustEstimator) else None

    def add(self, tag: GpsTime, solution: Solution, state: State | None) -> None:
        """Add the solution of the epoch with this time tag, and the state that it was made from."""
        if self.lag_s:
            self._waiting.append((tag, solution, state if solution.fix else None))
        else:
            self._ready.append(solution)

    def release(self, now: GpsTime | None) -> None:
        """Make ready the solutions whose lag ends before an epoch at `now`, or with None all of them."""
        if self._waiting and self._estimator:
            self._smoothed.update((one.tag, one) for one in self._estimator.take_smoothed(now))
            self._make_ready(everything=now is None)

    def release_unsmoothed(self) -> None:
        """Make all solutions ready without asking the estimator, which has failed."""
        self._make_ready(everything=True)

    def take(self) -> list[Solution]:
        """Return the solutions that are ready, each once."""
        ready, self._ready = self._ready, []
        return ready

    def _make_ready(self, everything: bool) -> None:
        while self._waiting:
            tag, solution, state = self._waiting[0]
            if state and tag not in self._smoothed and not everything:
                break
            self._waiting.popleft()
            smoothed = self._smoothed.pop(tag, None)
            self._ready.append(_with_smoothed_state(solution, state, smoothed) if state and smoothed else solution)


def _with_smoothed_state(solution: Solution, causal: State, smoothed: SmoothedState) -> Solution:
    """The status and quality stay as they were, and so does whatever was added to the window's own covariance."""
    if not solution.fix:
        return solution
    if causal.fixed_share and smoothed.position_covariance.trace() > causal.position_covariance.trace():
        return solution  # its ambiguities were fixed but never held, so the smoother has only the float solution
    geodetic = Geodetic.from_ecef(smoothed.position)
    enu, attitude = geodetic.enu_from_ecef(), smoothed.attitude
    if attitude.heading_deg is None:  # the tilt may then be no more than its prior
        attitude = causal.attitude
    reduction = enu @ (causal.position_covariance - smoothed.position_covariance) @ enu.T
    fix = replace(
        solution.fix,
        geodetic=geodetic,
        position_ecef=smoothed.position,
        velocity_enu=enu @ smoothed.velocity,
        position_covariance_enu=solution.fix.position_covariance_enu - reduction,
        velocity_covariance_enu=enu @ smoothed.velocity_covariance @ enu.T,
        **attitude._asdict(),
    )
    return replace(solution, fix=fix)
