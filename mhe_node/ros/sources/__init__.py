"""Where the node's measurements come from: one module for each value of `source`."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from rclpy.node import Node

from mhe_node.formats.stamps import SampleClock
from mhe_node.gnss.records import Epoch, Record
from mhe_node.gnss.samples import Sample
from mhe_node.ros.solver import Solver
from mhe_node.settings import Settings
from mhe_node.ublox.monitor import Monitor


class Health(NamedTuple):
    up: bool
    state: str
    damaged_frames: int = 0
    warnings: Sequence[str] = ()


class Source(ABC):
    name: str

    def __init__(self, node: Node, settings: Settings, solver: Solver, stop: threading.Event) -> None:
        self._node, self._settings, self._solver, self._stop = node, settings, solver, stop
        self.sample_clock = SampleClock(settings.stamp)
        self.monitor = Monitor()

    @abstractmethod
    def health(self) -> Health: ...

    def add_sample(self, sample: Sample, arrived_ns: int) -> None:
        """One from a live sensor, which takes its place among the receiver's records."""
        self._solver.backlog.put([sample], arrived_ns)

    def run(self) -> None:  # noqa: B027
        """Work that blocks. It has a thread of its own, and ends when `stop` is set."""

    def tick(self) -> None:  # noqa: B027
        """Called by the executor once a second."""

    def close(self) -> None:  # noqa: B027
        """Called after `run` has ended."""

    def _pass_on(self, records: list[Record], arrived_ns: int) -> None:
        """What a live receiver has sent. If that is by way of another node, it may hold that node's samples."""
        if self._settings.subscribes_to_sensors or not self._settings.aiding.use_recorded:
            records = [record for record in records if not isinstance(record, Sample)]
        self._solver.backlog.put(records, arrived_ns)
        for record in records:
            if isinstance(record, Epoch):
                self.sample_clock.see_epoch(record.time, arrived_ns)
