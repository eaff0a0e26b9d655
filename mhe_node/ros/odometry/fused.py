"""The output predictor's pose is published on `odometry/fused` and on tf."""

from typing import Any

from rclpy.node import Node

from mhe_node.gnss.samples import Sample
from mhe_node.messages.content import FUSED, fused_odometry
from mhe_node.messages.output_predictor import OutputPredictor
from mhe_node.ros.odometry.transforms import TfBroadcaster, subscribe_to_static_transforms
from mhe_node.ros.publishers import Publishers
from mhe_node.settings import Settings


class FusedOdometry:
    """Publishes the predicted pose in the thread that brings the sample, so that it never waits for the estimator."""

    def __init__(self, node: Node, settings: Settings, publishers: Publishers) -> None:
        self.static_transforms = subscribe_to_static_transforms(node, settings)
        self.broadcaster = TfBroadcaster(node, settings, self.static_transforms) if settings.aiding.publish_tf else None
        self.predictor = OutputPredictor(settings.aiding, settings.stamps_are_utc)
        self.published = 0
        self._frames, self._publishers = settings.frames, publishers
        if settings.aiding.has_sensors:
            publishers.advertise(FUSED)

    def add_sample(self, sample: Sample, stamp_ns: int, message: Any = None) -> None:
        """Add a sample, and publish the pose if one is due at it.

        `message` is its ROS message, or None in a replay.
        """
        self._publishers.advertise(FUSED)  # a recording may hold samples although no sensor is configured
        if pose := self.predictor.predict(sample):
            self._publishers.publish(fused_odometry(pose, stamp_ns, self._frames))
            self.published += 1
            if self.broadcaster:
                self.broadcaster.send_base(pose, stamp_ns, message)
