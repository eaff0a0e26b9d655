"""Aiding's part in an epoch of `robust-mhe`. `estimator.py` shows where each method is called."""

import math
from collections.abc import Callable

import numpy as np

from mhe_node.estimation.window.sliding_window import SlidingWindow
from mhe_node.gnss.time import GpsTime
from mhe_node.numerics import Floats, Structs
from mhe_node.positioning.robust.aiding import steps
from mhe_node.positioning.robust.aiding.buffer import SampleBuffer
from mhe_node.positioning.robust.aiding.innovations import LINEAR_RAD, MAX_ITERATIONS
from mhe_node.positioning.robust.aiding.memory import Memory
from mhe_node.positioning.robust.aiding.report import Report, Reporter
from mhe_node.positioning.robust.aiding.standstill import gyro_bias_at_rest
from mhe_node.positioning.robust.epoch import EpochTables
from mhe_node.positioning.robust.states import YAW
from mhe_node.positioning.robust.tuning import Tuning
from mhe_node.settings import Settings


class Aiding:
    def __init__(self, buffer: SampleBuffer, window: SlidingWindow, settings: Settings, tuning: Structs[Tuning]):
        self._buffer, self._window, self._memory = buffer, window, Memory.new(tuning, len(window.ring.stages))
        self.reporter = Reporter(self._memory, settings.aiding)
        self.can_dead_reckon = False
        """Whether the newest stage's rows carry the position, and so also say if the vehicle is at rest."""
        vehicle, antenna_m = self._memory.status[0].vehicle, np.array(settings.aiding.antenna_offset)
        vehicle.antenna_m, vehicle.imu_to_antenna_m = antenna_m, antenna_m - (settings.aiding.imu_offset or 0.0)
        vehicle.is_car = settings.estimator.motion == "car"
        vehicle.is_ground_robot = settings.estimator.motion == "ground-robot"
        self._samples, self._needed_from_s = buffer.since(-math.inf), -math.inf

    def open(self, tables: EpochTables, time: GpsTime) -> None:
        """Take the samples that have come, and set the new stage's rows aside."""
        heading_deg, self._buffer.initial_heading_deg = self._buffer.initial_heading_deg, None
        yaw_rad = math.nan if heading_deg is None else math.radians(90 - heading_deg)
        self._samples = self._buffer.since(self._needed_from_s)
        if len(self._window) == 1:
            at_rest_radps = gyro_bias_at_rest(self._samples, self._memory.tuning[0].calibration)
            self._memory.status["gyro_at_rest_radps"][0] = math.nan if at_rest_radps is None else at_rest_radps
        steps.open_interval(tables, self._memory, self._samples, self._buffer.seconds(time), yaw_rad)

    def is_needed(self, tables: EpochTables) -> bool:
        """Return whether the Dopplers leave the newest stage's fit in doubt, and aiding could settle it."""
        return steps.is_needed(tables, self._memory)

    def fit_newest(self, fit: Callable[[], object]) -> None:
        """Predict the newest attitude, write that stage's rows, and call `fit`. A large turn takes several rounds."""
        x = self._window.stage(-1)[0].x
        for iteration in range(MAX_ITERATIONS):
            steps.write(self._window.ring, self._memory, self._samples, 1, not iteration)
            yaw_rad = x[YAW]
            fit()
            if abs(x[YAW] - yaw_rad) < LINEAR_RAD:
                break

    def test_and_align(self, tables: EpochTables, covariance: Floats, is_independent: bool) -> None:
        """Test the sensors against the newest stage as it was fitted, which `is_independent` if they had no part."""
        steps.test_and_align(tables, self._memory, self._samples, covariance, is_independent)

    def relinearise(self) -> None:
        """Write the rows of all stages again, with the samples, calibration and exclusions of the present."""
        self.can_dead_reckon = steps.write(self._window.ring, self._memory, self._samples, len(self._window), False)

    def review(self) -> Report:
        """Once the window is solved, learn from it, and return what the user is told."""
        window = self._window
        starts_span, self._needed_from_s = steps.review(window.ring, self._memory, self._samples, window.covariance)
        if starts_span:
            self._memory.span.start_at(window)
        return self.reporter.report(window)
