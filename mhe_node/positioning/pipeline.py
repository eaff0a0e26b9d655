"""The one path from records to solutions, for the node, the command line and the library."""

import logging
import math
from collections.abc import Iterable, Iterator

import numpy as np

from mhe_node.gnss.atmosphere import FALLBACK_IONOSPHERE
from mhe_node.gnss.base import BaseEpoch
from mhe_node.gnss.corrections import Masks, localise, with_satellites
from mhe_node.gnss.ephemeris import Klobuchar
from mhe_node.gnss.epoch import CorrectedEpoch, RawEpoch
from mhe_node.gnss.frames import Geodetic
from mhe_node.gnss.navigation import Navigation
from mhe_node.gnss.records import Epoch, Record
from mhe_node.gnss.samples import Sample
from mhe_node.gnss.signals import SPEED_OF_LIGHT_MPS
from mhe_node.gnss.time import GpsTime
from mhe_node.numerics import Floats, Table
from mhe_node.positioning.recursive import RecursiveTracker
from mhe_node.positioning.robust.tracker import RobustTracker
from mhe_node.positioning.snapshot import SnapshotTracker, is_near_earth
from mhe_node.positioning.solution import SIGNAL_VERDICT, Fix, Solution, Status
from mhe_node.positioning.tracker import State, Tracker
from mhe_node.settings import Settings

_log = logging.getLogger(__name__)
_MIN_SATELLITES = 4
_MAX_SPEED_MPS = 10_000.0
_MAX_GAP_S = 30.0  # an estimator that has had no epoch for longer starts again
_SAME_RUN_S = 3600.0  # after longer, it may not even be the same receiver
_SAME_INSTANT_S = 2e-3


class Pipeline:
    """Causal: a solution depends only on the records pushed before it."""

    def __init__(self, settings: Settings | None = None) -> None:
        self.navigation = Navigation()
        self.failures = 0
        """Numerical failures, each of which restarted the estimator."""
        self._time = self._fixed_at = GpsTime(0, 0.0)
        self._ionosphere: Klobuchar | None = None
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
        signals = with_satellites(epoch, self.navigation) if isinstance(epoch, RawEpoch) else epoch.signals
        interval_s = epoch.time - self._time
        if abs(interval_s) < _SAME_INSTANT_S:
            return self._no_fix(epoch, "the epoch repeats the one before")
        if not 0 < interval_s < _SAME_RUN_S:
            self.reset()
        last = self._state if interval_s <= _MAX_GAP_S else None
        self._state, self._time = None, epoch.time
        near = last.position + interval_s * last.velocity if last else self._rough_position(epoch, signals)
        if near is None:
            return self._no_fix(epoch, self._why_no_fix(epoch, signals))
        chosen, satellites = self._masks.select(self._localise(epoch, signals, near))
        if satellites >= _MIN_SATELLITES:
            self._fixed_at = epoch.time
            self._state = self._tracker.update(interval_s, chosen) if last else self._tracker.start(chosen, near)
        elif last and epoch.time - self._fixed_at <= self._settings.estimator.max_coast_s:
            self._state = self._tracker.update(interval_s, chosen)
        if self._state is None:
            return self._no_fix(epoch, self._why_no_fix(epoch, signals, satellites))
        return self._solution(epoch, chosen, self._state, satellites)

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
        state = SnapshotTracker(self._settings.model).start(localise(chosen, centre, epoch.time, None), centre)
        return None if state is None else state.position

    def _localise(self, epoch: Epoch, signals: Table, near_ecef: Floats) -> Table:
        if isinstance(epoch, CorrectedEpoch):
            return localise(signals, near_ecef, epoch.time, None)
        ionosphere = self.navigation.ionosphere or FALLBACK_IONOSPHERE
        if ionosphere != self._ionosphere:
            self._ionosphere = ionosphere
            signals["lock_s"] = 0.0  # new terms make every corrected phase jump
        return localise(signals, near_ecef, epoch.time, ionosphere)

    def _solution(self, epoch: Epoch, signals: Table, state: State, satellites: int) -> Solution:
        place = Geodetic.from_ecef(state.position)
        enu = place.enu_from_ecef()
        covariances = enu @ np.array([state.position_covariance, state.velocity_covariance]) @ enu.T
        fix = Fix(place, state.position, enu @ state.velocity, covariances[0], covariances[1])
        finite = math.isfinite(covariances.sum() + state.clock_bias_m)
        if not (finite and is_near_earth(state.position) and state.velocity @ state.velocity < _MAX_SPEED_MPS**2):
            raise FloatingPointError("the estimate is not finite, or not on Earth")
        verdicts = np.empty(len(signals), SIGNAL_VERDICT)
        for name in ("system", "prn", "band"):
            verdicts[name] = signals[name]
        verdicts["verdict"] = state.verdicts
        time = epoch.time - state.clock_bias_m / SPEED_OF_LIGHT_MPS
        if satellites >= _MIN_SATELLITES:
            return Solution(time, self._leap_s(epoch), Status.FIX, fix, verdicts)
        return Solution(time, self._leap_s(epoch), Status.COAST, fix, verdicts, f"only {satellites} usable satellites")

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
        if usable < _MIN_SATELLITES:
            return f"only {usable} of {known} satellites pass the `signals` settings"
        return f"the ranges of {usable} satellites do not fix a position"


def _count_satellites(signals: Table) -> int:
    return len(set(signals[np.isfinite(signals["range_m"])][["system", "prn"]].tolist()))
