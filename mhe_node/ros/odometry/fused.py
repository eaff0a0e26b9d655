"""`odometry/fused` and the transforms. A sample is answered on the thread that brings it, and waits for no epoch."""

from typing import Any

from rclpy.node import Node

from mhe_node.gnss.samples import GyroSample, Sample
from mhe_node.messages.carry import Carry
from mhe_node.messages.content import FUSED, fused_odometry
from mhe_node.ros.odometry.transforms import Broadcaster, listen_to_mounts
from mhe_node.ros.publishers import Publishers
from mhe_node.settings import Settings


class Fused:
    def __init__(self, node: Node, settings: Settings, publishers: Publishers) -> None:
        self.mounts = listen_to_mounts(node, settings)
        self.broadcaster = Broadcaster(node, settings, self.mounts) if settings.aiding.publish_tf else None
        self.carry = Carry(settings.aiding, settings.stamps_are_utc)
        self._frames, self._publishers = settings.frames, publishers
        if settings.aiding.has_odometry:
            publishers.offer(FUSED)

    def take(self, sample: Sample, stamp_ns: int, message: Any = None) -> None:
        """`message` is that of a live sensor."""
        if isinstance(sample, GyroSample):
            self.carry.add_gyro(sample)
            return
        self._publishers.offer(FUSED)  # a recording brings samples that no setting announces
        if pose := self.carry.advance(sample):
            self._publishers.publish(fused_odometry(pose, stamp_ns, self._frames))
            if self.broadcaster:
                self.broadcaster.send_base(pose, stamp_ns, message)
