"""The topics that solutions go out on."""

from typing import Any

from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, HistoryPolicy

from mhe_node.messages.content import DATUM, FUSED, TOPICS, Fields
from mhe_node.ros.message_types import fill, message_type
from mhe_node.ros.qos import create_publisher

_DEPTH = 100


class Publishers:
    """Reliable, so that both reliable and best-effort subscribers connect."""

    def __init__(self, node: Node, lossless: bool) -> None:
        self._node = node
        self._stream = {"history": HistoryPolicy.KEEP_ALL} if lossless else {"depth": _DEPTH}
        self._publishers: dict[str, Any] = {}
        self._messages: dict[str, Any] = {}
        self.offer(TOPICS)
        self.offer(DATUM, depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)

    def offer(self, topics: dict[str, str], **qos: Any) -> None:
        """Those of the topics that are new."""
        for topic, name in topics.items():
            if topic not in self._publishers:
                kind = message_type(name)
                self._publishers[topic] = create_publisher(self._node, kind, topic, **qos or self._stream)
                self._messages[topic] = kind()  # filled anew each time

    def publish(self, messages: dict[str, Fields]) -> None:
        for topic, fields in messages.items():
            self._publishers[topic].publish(fill(self._messages[topic], fields))

    def has_subscriber(self) -> bool:
        results = self._publishers.keys() & {"fix", "odometry", "velocity", *FUSED}
        return any(self._publishers[topic].get_subscription_count() for topic in results)

    def delivered(self, timeout_s: float) -> bool:
        """Whether every reliable subscriber has everything, within a time."""
        return all(one.wait_for_all_acked(Duration(seconds=timeout_s)) for one in self._publishers.values())
