"""A receiver's data from another node, a driver or `ros2 bag play`."""

import logging
import threading
import time
from functools import partial
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from mhe_node.errors import InputError
from mhe_node.formats.drivers import BYTES, CARRIERS, Carrier
from mhe_node.ros.publishers import message_type
from mhe_node.ros.solver import Solver
from mhe_node.ros.sources import Health, Source
from mhe_node.settings import Settings
from mhe_node.ublox.decoder import UbxDecoder

_log = logging.getLogger(__name__)
_DEPTH = 2000


class TopicSource(Source):
    def __init__(self, node: Node, settings: Settings, solver: Solver, stop: threading.Event) -> None:
        super().__init__(node, settings, solver, stop)
        self._decoder = UbxDecoder()
        self._family = None if settings.topic.type == "auto" else settings.topic.type
        self._heard_s = -float("inf")
        self._problem = ""
        self._missing: dict[str, Carrier] = {}
        topics = []
        for name, carrier in CARRIERS.items():
            if self._family not in (None, carrier.family):
                continue
            try:
                kind = message_type(name)
            except ImportError:
                if self._family and carrier.has_epochs:
                    raise InputError(_not_installed(name)) from None
                self._missing[name] = carrier
                continue
            # Best effort matches every release of both drivers. Our own bytes are sent reliably.
            reliability = ReliabilityPolicy.RELIABLE if name == BYTES else ReliabilityPolicy.BEST_EFFORT
            qos = QoSProfile(depth=_DEPTH, reliability=reliability)
            topics.append(
                node.create_subscription(kind, carrier.topic, partial(self._receive, carrier), qos).topic_name
            )
        self.name = ", ".join(topics)

    def health(self) -> Health:
        up = time.monotonic() - self._heard_s < self._settings.serial.timeout_s
        silent = self._problem or f"nothing arrives on {self.name}; check the publisher and the remapping"
        return Health(up, f"reading {self._family} messages" if up else silent, self._decoder.damaged_frames)

    def tick(self) -> None:
        """Say so if a driver publishes messages that cannot be read here."""
        for name, carrier in list(self._missing.items()):
            if self._node.count_publishers(self._node.resolve_topic_name(carrier.topic)):
                del self._missing[name]
                self._problem = _not_installed(name)
                _log.error("%s", self._problem)

    def _receive(self, carrier: Carrier, message: Any) -> None:
        self._family = self._family or carrier.family
        if carrier.family == self._family:
            self._heard_s = time.monotonic()
            arrived_ns = self._node.get_clock().now().nanoseconds
            self._solver.backlog.put(self._decoder.feed(carrier.to_ubx(message)), arrived_ns)


def _not_installed(name: str) -> str:
    package = name.partition("/")[0]
    return f"{name} is not installed; install and source {package} (ros-$ROS_DISTRO-{package.replace('_', '-')})"
