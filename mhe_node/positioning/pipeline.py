"""The one path from records to solutions, for the node, the command line and the library."""

import logging
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from mhe_node.gnss.atmosphere import FALLBACK_IONOSPHERE
from mhe_node.gnss.base import BaseEpoch
from mhe_node.gnss.corrections import Masks, localise, with_satellites
from mhe_node.gnss.epoch import CorrectedEpoch
from mhe_node.gnss.frames import Geodetic
from mhe_node.gnss.navigation import Navigation
from mhe_node.gnss.records import Epoch, Record
from mhe_node.gnss.samples import Sample
from mhe_node.gnss.signals import SPEED_OF_LIGHT_MPS
from mhe_node.gnss.time import GpsTime
from mhe_node.numerics import Floats, Table
from mhe_node.positioning.monitor import judge
from mhe_node.positioning.recursive import RecursiveTracker
from mhe_node.positioning.robust.tracker import RobustTracker
from mhe_node.positioning.snapshot import SnapshotTracker, is_near_earth
from mhe_node.positioning.solution import SIGNAL_VERDICT, Fix, Solution, Status
from mhe_node.positioning.tracker import GROSS_M, State, Tracker
from mhe_node.settings import Settings

_log = logging.getLogger(__name__)
_MIN_SATELLITES = 4
_MAX_SPEED_MPS = 10_000.0
_MAX_GAP_S = 31.0  # an estimator that has had no epoch for longer starts again
_SAME_RUN_S = 3600.0  # after longer, it may not even be the same receiver
_SAME_INSTANT_S = 2e-3
_DILUTIONS = np.array([1.0, 1.0, 2.0])  # from the misfit of a range to the sigmas of a position
_WIDENED = "most ranges disagree with the position, so its covariance is widened"


class Pipeline:
    """Causal: a solution depends only on the records pushed before it."""

    def __init__(self, settings: Settings | None = None) -> None:
        self.navigation = Navigation()
        self.failures = 0
        """Numerical failures, each of which restarted the estimator."""
        self._time = self._fixed_at = GpsTime(0, 0.0)
        self._doubted: set[str] = set()
        self.configure(settings or Settings())

    def configure(self, settings: Settings) -> None:
        """Change the settings. The estimator starts again; navigation data is kept."""
        self._settings = settings
        every_signal = settings.model.every_signal or settings.estimator.type == "robust-mhe"
        self._masks = Masks(settings.signals, every_signal)
        self.reset()

    def reset(self) -> None:
        """Forget the track, and keep the navigation data."""
        self._tracker = self._new_tracker()
        self._state: State | None = None
        self._disputed = False
        """Whether the latest epoch had satellites enough, and they did not bear its position out."""

    def push(self, record: Record) -> Solution | None:
        """Take in one record. An epoch gives its solution, and navigation data gives None."""
        if isinstance(record, BaseEpoch | Sample):
            return None
        if not isinstance(record, Epoch):
            self.navigation.add(record)
            return None
        try:
            with np.errstate(all="ignore"):  # what matters is caught as a result that is not finite
                return self._solve(record)
        except (ArithmeticError, ValueError) as error:
            _log.debug("restarting the estimator at %s: %s", record.time, error)
            self.failures += 1
            self.reset()
            return self._no_fix(record, "the estimator failed numerically and starts again")

    def run(self, records: Iterable[Record]) -> Iterator[Solution]:
        """One solution for each epoch of `records`."""
        return (solution for record in records if (solution := self.push(record)) is not None)

    def _solve(self, epoch: Epoch) -> Solution:
        signals = with_satellites(epoch, self.navigation)
        interval_s = epoch.time - self._time
        if abs(interval_s) < _SAME_INSTANT_S:
            return self._no_fix(epoch, "the epoch repeats the one before")
        if not 0 < interval_s < _SAME_RUN_S:
            self.reset()
        last = self._state if interval_s <= _MAX_GAP_S else None
        patient = epoch.time - self._fixed_at <= self._settings.estimator.max_coast_s
        if self._disputed and not patient:
            self.reset()  # what it has learnt is as doubtful as its track
            last = None
        self._state, self._time, self._disputed = None, epoch.time, False
        near = last.position + interval_s * last.velocity if last else self._rough_position(epoch, signals)
        if near is None:
            return self._no_fix(epoch, self._why_no_fix(epoch, signals))
        seen = self._localise(epoch, signals, near)
        chosen, satellites = self._masks.select(seen)
        if last and (satellites >= _MIN_SATELLITES or patient):
            self._state = self._tracker.update(epoch.time, chosen)
        elif satellites >= _MIN_SATELLITES:
            self._state = self._tracker.start(epoch.time, chosen, near)
        if self._state is None:
            return self._no_fix(epoch, self._why_no_fix(epoch, seen, satellites))
        return self._judged(epoch, chosen, self._state, satellites)

    def _judged(self, epoch: Epoch, signals: Table, state: State, satellites: int) -> Solution:
        """The solution, with the status and the covariance that its own ranges warrant."""
        supporters, misfit_m = judge(signals, state.verdicts, state.misfits_m)
        solution, reason = self._solution(epoch, signals, state, misfit_m), ""
        if misfit_m > GROSS_M:
            reason = f"the ranges disagree by {misfit_m / 1000:.0f} km; check the time tags and the ephemerides"
        elif satellites < _MIN_SATELLITES:
            reason = f"only {satellites} usable satellites"
        elif supporters < _MIN_SATELLITES:
            reason = f"only {supporters} of {satellites} satellites agree with the position"
        elif misfit_m:
            solution = replace(solution, doubts=(*solution.doubts, _WIDENED))
        for doubt in set(solution.doubts) - self._doubted:
            self._doubted.add(doubt)
            _log.warning("%s", doubt)
        robust = isinstance(self._tracker, RobustTracker)  # the paper's estimators go on as the paper has them
        if not reason or (satellites >= _MIN_SATELLITES and not robust):
            self._fixed_at = epoch.time
        self._disputed = self._fixed_at != epoch.time and satellites >= _MIN_SATELLITES
        if robust and misfit_m > GROSS_M:
            return replace(self._no_fix(epoch, reason), doubts=solution.doubts)
        return replace(solution, status=Status.COAST, reason=reason) if reason else solution

    def _new_tracker(self) -> Tracker:
        if self._settings.estimator.type == "wls":
            return SnapshotTracker(self._settings.model)
        if self._settings.estimator.type == "robust-mhe":
            return RobustTracker(self._settings)
        return RecursiveTracker(self._settings)

    def _rough_position(self, epoch: Epoch, signals: Table) -> Floats | None:
        """From the centre of the Earth, with no atmosphere and no elevation mask."""
        chosen, satellites = self._masks.select(signals, placed=False)
        if satellites < _MIN_SATELLITES:
            return None
        centre = np.zeros(3)
        seen = localise(chosen, centre, epoch.time, None)
        state = SnapshotTracker(self._settings.model).start(epoch.time, seen, centre)
        return None if state is None else state.position

    def _localise(self, epoch: Epoch, signals: Table, near_ecef: Floats) -> Table:
        if isinstance(epoch, CorrectedEpoch):
            return localise(signals, near_ecef, epoch.time, None)
        return localise(signals, near_ecef, epoch.time, self.navigation.ionosphere or FALLBACK_IONOSPHERE)

    def _solution(self, epoch: Epoch, signals: Table, state: State, misfit_m: float) -> Solution:
        place = Geodetic.from_ecef(state.position)
        enu = place.enu_from_ecef()
        covariances = enu @ np.array([state.position_covariance, state.velocity_covariance]) @ enu.T
        if misfit_m:
            covariances[0] += np.diag(np.square(_DILUTIONS * misfit_m))
        fix = Fix(place, state.position, enu @ state.velocity, covariances[0], covariances[1])
        finite = math.isfinite(covariances.sum() + state.clock_bias_m)
        if not (finite and is_near_earth(state.position) and state.velocity @ state.velocity < _MAX_SPEED_MPS**2):
            raise FloatingPointError("the estimate is not finite, or not on Earth")
        verdicts = np.empty(len(signals), SIGNAL_VERDICT)
        for name in ("system", "prn", "band"):
            verdicts[name] = signals[name]
        verdicts["verdict"] = state.verdicts
        time = epoch.time - state.clock_bias_m / SPEED_OF_LIGHT_MPS
        return Solution(time, self._leap_s(epoch), Status.FIX, fix, verdicts, doubts=state.doubts)

    def _no_fix(self, epoch: Epoch, reason: str) -> Solution:
        return Solution(epoch.time, self._leap_s(epoch), Status.NO_FIX, reason=reason)

    def _leap_s(self, epoch: Epoch) -> int:
        return epoch.time.tabulated_leap_s() if self.navigation.leap_s is None else self.navigation.leap_s

    def _why_no_fix(self, epoch: Epoch, signals: Table, usable: int | None = None) -> str:
        tracked, known = _count_satellites(epoch.signals), _count_satellites(signals)
        usable = self._masks.select(signals, placed=False)[1] if usable is None else usable
        if tracked < _MIN_SATELLITES:
            return f"only {tracked} satellites are tracked; give the antenna a view of the sky"
        if known < _MIN_SATELLITES:
            return f"waiting for ephemerides: {known} of {tracked} tracked satellites have one"
        mask_dbhz = self._settings.signals.min_cn0_dbhz
        if (strong := _count_satellites(signals[~(signals["cn0_dbhz"] < mask_dbhz)])) < _MIN_SATELLITES:
            return f"only {strong} of {known} satellites pass the C/N0 mask; lower `signals.min_cn0_dbhz`"
        if usable < _MIN_SATELLITES:
            return f"only {usable} of {known} satellites pass the `signals` settings"
        return f"the ranges of {usable} satellites do not fix a position"


def _count_satellites(signals: Table) -> int:
    return len(set(signals[np.isfinite(signals["range_m"])][["system", "prn"]].tolist()))
