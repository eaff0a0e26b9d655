"""This source replays any input of `gnss-mhe solve`. It loses no message, and ends the node when it is done."""

import logging
import threading
import time

from rclpy.node import Node
from rosgraph_msgs.msg import Clock

from mhe_node.errors import InputError, SettingsError
from mhe_node.gnss.records import Epoch
from mhe_node.gnss.samples import Sample, WheelSample
from mhe_node.gnss.time import GpsTime
from mhe_node.inputs.records import records_of
from mhe_node.messages.content import time_fields
from mhe_node.positioning.solution import Solution
from mhe_node.ros.message_types import fill
from mhe_node.ros.qos import create_publisher
from mhe_node.ros.solver import Solver
from mhe_node.ros.sources import Health, Source
from mhe_node.settings import Settings

_log = logging.getLogger(__name__)
_DISCOVERY_S = 0.5  # time for a subscriber's other topics to connect too
_CLOCK_PERIOD_S = 0.02
_MAX_PAUSE_S = 60.0
_MAX_OUT_OF_ORDER_S = 5.0  # epochs and samples were recorded in order of arrival, not quite in order of time
_UNACKNOWLEDGED_EPOCHS = 500
# A sample counts as this part of an epoch. Waiting for acknowledgements can take seconds, and DDS holds 5,000 messages.
_SAMPLE_SHARE = 0.125


class FileSource(Source):
    def __init__(self, node: Node, settings: Settings, solver: Solver, stop: threading.Event) -> None:
        super().__init__(node, settings, solver, stop)
        if not settings.file.path:
            raise SettingsError("source is file, but file.path is empty; name the recording to replay")
        self.name = settings.file.path
        self._health = Health(False, "waiting for a subscriber")
        self._clock = create_publisher(node, Clock, "/clock", depth=10) if settings.file.publish_clock else None
        self._clock_ns = 0
        self._leap_s: int | None = None

    def health(self) -> Health:
        return self._health

    def run(self) -> None:
        previous: GpsTime | None = None
        last: Solution | None = None
        epochs, positions, sent, due_s = 0, 0, 0.0, 0.0
        for record in records_of(self.name, self._settings):
            if previous is None and isinstance(record, Epoch):
                previous, due_s = record.time, self._start()
            elif (
                previous
                and isinstance(record, Epoch | Sample)
                and not 0 <= previous - record.time <= _MAX_OUT_OF_ORDER_S
            ):
                previous, due_s = record.time, self._wait(due_s, previous, record.time - previous)
            if self._stop.is_set():
                return
            poses = self._solver.fused.published
            for last in self._solver.solve(record, self._node.get_clock().now().nanoseconds):
                epochs, positions, self._leap_s = epochs + 1, positions + (last.fix is not None), last.leap_s
                self._publish_clock(last.time)
                sent += 1
            has_pose = self._solver.fused.published > poses
            if previous and isinstance(record, Sample) and (has_pose or isinstance(record, WheelSample)):
                self._publish_clock(record.time)
                sent += _SAMPLE_SHARE
            if sent >= _UNACKNOWLEDGED_EPOCHS:
                sent = 0
                self._flush()
        self._flush()
        if last and not positions:
            raise InputError(f"{self.name} gives no position: {last.reason}")
        _log.info("replayed %d epochs, %d with a position", epochs, positions)
        self._stop.wait(_DISCOVERY_S)  # a message that has arrived may not have been taken yet
        self._stop.set()

    def _start(self) -> float:
        """Wait for a subscriber if that is configured, and return the monotonic time at which the replay starts."""
        if self._settings.file.wait_for_subscriber:
            _log.info("waiting for a subscriber")
            while not self._solver.publishers.has_subscriber() and not self._stop.wait(0.05):
                pass
            self._stop.wait(_DISCOVERY_S)
        self._health = Health(True, f"replaying {self.name}")
        return time.monotonic()

    def _wait(self, last_due_s: float, last: GpsTime, interval_s: float) -> float:
        """Wait until the next epoch or sample is due, publishing /clock meanwhile.

        Returns the time at which it was due.
        """
        if not (rate := self._settings.file.rate):
            return last_due_s
        due_s = last_due_s + min(max(interval_s, 0.0), _MAX_PAUSE_S) / rate
        while (left_s := due_s - time.monotonic()) > 0 and not self._stop.wait(min(left_s, _CLOCK_PERIOD_S)):
            # /clock stops short of the next epoch by more than the receiver's clock error, so it never steps back.
            if (ahead_s := rate * (time.monotonic() - last_due_s)) < interval_s - _CLOCK_PERIOD_S:
                self._publish_clock(last + ahead_s)
        return due_s

    def _publish_clock(self, now: GpsTime) -> None:
        """Publish /clock. It steps back only where the recording really does, since that empties every tf buffer."""
        if not self._clock:
            return
        now_ns = now.unix_ns(self._leap_s)
        if not 0 <= self._clock_ns - now_ns <= _MAX_OUT_OF_ORDER_S * 1e9:
            self._clock_ns = now_ns
            self._clock.publish(fill(Clock(), {"clock": time_fields(now_ns)}))

    def _flush(self) -> None:
        """Wait until the subscribers have acknowledged every message."""
        while not self._stop.is_set() and not self._solver.publishers.delivered(0.2):
            pass
