"""Aiding's part in an epoch of `robust-mhe`. The estimator calls these methods in their order."""

import math
from collections.abc import Callable

import numpy as np

from mhe_node.estimation.window.ring import slot_of
from mhe_node.estimation.window.sliding_window import SlidingWindow
from mhe_node.gnss.time import GpsTime
from mhe_node.numerics import Floats, Structs
from mhe_node.positioning.estimator import Attitude
from mhe_node.positioning.robust.aiding import report, steps
from mhe_node.positioning.robust.aiding.buffer import SampleBuffer
from mhe_node.positioning.robust.aiding.health import Health
from mhe_node.positioning.robust.aiding.innovations import LINEAR_RAD, MAX_ITERATIONS, Span
from mhe_node.positioning.robust.aiding.intervals import Interval
from mhe_node.positioning.robust.aiding.report import Report
from mhe_node.positioning.robust.aiding.sensors import SENSORS
from mhe_node.positioning.robust.epoch import EpochTables
from mhe_node.positioning.robust.states import YAW
from mhe_node.positioning.robust.tuning import Tuning
from mhe_node.settings import Settings


class Aiding:
    def __init__(self, buffer: SampleBuffer, window: SlidingWindow, settings: Settings, tuning: Structs[Tuning]):
        self._buffer, self._window, self._settings = buffer, window, settings.aiding
        intervals = Interval.table(len(window.ring.stages))
        self._memory = steps.Memory(steps.Status.table(1), tuning, Health.table(SENSORS), intervals, Span.new())
        vehicle, antenna_m = self._memory.status[0].vehicle, np.array(settings.aiding.antenna_offset)
        vehicle.antenna_m, vehicle.imu_to_antenna_m = antenna_m, antenna_m - (settings.aiding.imu_offset or 0.0)
        vehicle.is_small = settings.estimator.motion == "ground-robot"
        vehicle.is_car = settings.estimator.motion == "car"
        vehicle.is_non_holonomic = settings.estimator.motion in ("car", "ground-robot")
        self._samples, self._needed_from_s, self._first_s = buffer.since(-math.inf), -math.inf, math.nan

    def open(self, tables: EpochTables, time: GpsTime) -> None:
        """Take the samples that have come, and set the new stage's rows aside."""
        buffer, heading_deg, time_s = self._buffer, self._buffer.initial_heading_deg, self._buffer.seconds(time)
        self._samples, buffer.initial_heading_deg = buffer.since(self._needed_from_s), None
        self._first_s = self._first_s if self._first_s < time_s else time_s
        yaw_rad = math.nan if heading_deg is None else math.radians(90 - heading_deg)
        steps.open_interval(tables, self._memory, self._samples, time_s, yaw_rad)

    def is_needed(self, tables: EpochTables) -> bool:
        """Return whether the Dopplers leave the newest stage's fit in doubt, and aiding could settle it."""
        return steps.is_needed(tables, self._memory)

    @property
    def measures_speed(self) -> bool:
        """Whether the newest stage's rows say if the vehicle is at rest, so that the satellites need not."""
        return steps.measures_speed(self._window.ring, self._memory)

    def smoothed_attitude(self, x: Floats, covariance: Floats) -> Attitude:
        return report.smoothed_attitude(x, covariance, self._memory.tuning[0].alignment.lost_rad)

    def fit_newest(self, fit: Callable[[], Floats]) -> Floats:
        """Predict the newest attitude, write that stage's rows, and call `fit`. A large turn takes several rounds."""
        ring, x = self._window.ring, self._window.stage(-1)[0].x
        for iteration in range(MAX_ITERATIONS):
            steps.write(ring, self._memory, self._samples, 1, not iteration)
            yaw_rad = x[YAW]
            covariance = fit()
            if abs(x[YAW] - yaw_rad) < LINEAR_RAD:
                break
        return covariance

    def test_and_align(self, tables: EpochTables, covariance: Floats, is_independent: bool) -> None:
        """Test the sensors against the newest stage as it was fitted, which `is_independent` if they had no part."""
        steps.test_and_align(tables, self._memory, self._samples, covariance, is_independent)

    def relinearise(self) -> None:
        """Write the rows of all stages again, with the samples, calibration and exclusions of the present."""
        steps.write(self._window.ring, self._memory, self._samples, len(self._window), False)

    def review(self) -> Report:
        """Once the window is solved, learn from it, and return what the user is told."""
        window, memory = self._window, self._memory
        if steps.review(window.ring, memory, self._samples, window.covariance):
            memory.span.start_at(window)
        oldest_s = memory.intervals["end_s"][slot_of(window.ring, 0)]
        self._needed_from_s = min(oldest_s, memory.span.intervals["end_s"][0])
        return report.report_of(window, memory, self._settings, self._first_s)
