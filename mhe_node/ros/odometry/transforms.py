"""The node reads and broadcasts tf here. This needs only tf2_msgs, and not tf2_ros."""

import math
from typing import Any

from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, ReliabilityPolicy

from mhe_node.errors import SettingsError
from mhe_node.messages.content import Fields, Pose, transform
from mhe_node.messages.output_predictor import map_from_odom
from mhe_node.messages.rotations import Transform
from mhe_node.messages.sensors import stamp_of
from mhe_node.messages.static_transforms import TRANSFORMS, StaticTransforms
from mhe_node.ros.message_types import fill, message_type
from mhe_node.ros.qos import create_publisher, create_subscription
from mhe_node.settings import Settings

_DEPTH = 100
_MAX_TF_AGE_S = 1.0
_LATCHED = {"depth": _DEPTH, "durability": DurabilityPolicy.TRANSIENT_LOCAL}


def subscribe_to_static_transforms(node: Node, settings: Settings) -> StaticTransforms:
    """Return the static transforms, which are filled as /tf_static arrives.

    They stay empty if nothing needs them or tf2_msgs is missing. Raises SettingsError if `aiding.publish_tf` is set
    without tf2_msgs.
    """
    static_transforms, aiding = StaticTransforms(), settings.aiding
    needs_mounting = (aiding.imu_topic and not aiding.imu_rpy_deg) or (
        aiding.heading_topic and not aiding.heading_rpy_deg
    )
    if aiding.publish_tf or needs_mounting:
        try:
            create_subscription(node, message_type(TRANSFORMS), "/tf_static", static_transforms.add, **_LATCHED)
        except ImportError:
            if aiding.publish_tf:
                raise SettingsError("aiding.publish_tf needs tf2_msgs; install ros-$ROS_DISTRO-tf2-msgs") from None
    return static_transforms


class TfBroadcaster:
    """Broadcasts `map` → `odom`, and the frames of the antenna."""

    def __init__(self, node: Node, settings: Settings, static_transforms: StaticTransforms) -> None:
        self.problem = ""
        self._frames, self._aiding, self._static = settings.frames, settings.aiding, static_transforms
        self._kind = message_type(TRANSFORMS)
        self._tf = create_publisher(node, self._kind, "/tf", depth=_DEPTH)
        self._tf_static = create_publisher(node, self._kind, "/tf_static", **_LATCHED)
        self._antenna_is_broadcast = False
        self._odom = settings.frames.odom or "odom"
        self._odom_to_base: Any = None
        # A frame has one parent, so `map` may be the parent of `base_link` only on a robot that gives it no other.
        self._has_parent = bool(settings.aiding.odometry_topic or settings.frames.odom)
        if settings.subscribes_to_sensors:
            best_effort = ReliabilityPolicy.BEST_EFFORT
            create_subscription(node, self._kind, "/tf", self._receive, depth=_DEPTH, reliability=best_effort)

    def send_enu(self, odometry: Fields) -> None:
        """Broadcast the transform from `map` to the child frame of a message on `odometry`."""
        pose = odometry["pose"]["pose"]
        enu = {"translation": pose["position"], "rotation": pose["orientation"]}
        self._send(self._tf, {"header": odometry["header"], "child_frame_id": self._frames.enu, "transform": enu})

    def send_base(self, pose: Pose, stamp_ns: int, message: Any) -> None:
        """Broadcast the `map` → `odom` that puts `base_link` at `pose`, given the sensor's `message`.

        In a replay, which has no message, and on a robot without a frame `odom`, it is `map` → `base_link` instead.
        """
        if not pose.has_heading:
            return
        if not self._antenna_is_broadcast and self._frames.antenna not in self._static:
            lever_arm = transform(self._frames.base, self._frames.antenna, stamp_ns, self._aiding.antenna_offset, 0.0)
            self._send(self._tf_static, lever_arm)
        self._antenna_is_broadcast = True
        if message is None or not self._has_parent:
            child, root_from_base = self._static.root(self._frames.base)
            map_from_child = Transform(pose.position, pose.orientation).times(root_from_base.inverse())
        elif found := self._base_in_odom(message):
            child, map_from_child = self._odom, map_from_odom(pose, *found, self._aiding.two_d_mode)
        else:
            return
        if math.isfinite(sum(map_from_child.translation)):
            self._send(self._tf, transform(self._frames.map, child, stamp_ns, *map_from_child))

    def _base_in_odom(self, message: Any) -> tuple[Transform, float] | None:
        """Return the pose of `base_link` in `odom`, and how much later than `message` it holds.

        The robot's own transform on /tf is preferred to the pose in the message, because Nav2 will use that.
        """
        self.problem, from_tf = "", self._odom_to_base
        if has_pose := hasattr(message, "pose"):
            self._odom = self._frames.odom or message.header.frame_id.lstrip("/") or self._odom
        if from_tf is not None and abs(later_s := (stamp_of(from_tf) - stamp_of(message)) / 1e9) < _MAX_TF_AGE_S:
            root = Transform.from_message(from_tf.transform.translation, from_tf.transform.rotation)
            return root.times(self._static.root(self._frames.base)[1]), later_s
        if has_pose:
            return Transform.from_message(message.pose.pose.position, message.pose.pose.orientation), 0.0
        self.problem = (
            f"{'a twist' if hasattr(message, 'twist') else 'an IMU'} has no pose,"
            f" and /tf has no {self._odom} → {self._frames.base}; broadcast that, or check frames.odom and frames.base"
        )
        return None

    def _receive(self, message: Any) -> None:
        root, _ = self._static.root(self._frames.base)
        for one in message.transforms:
            if one.child_frame_id == root and one.header.frame_id != self._frames.map:
                self._has_parent = True
                if one.header.frame_id == self._odom:
                    self._odom_to_base = one

    def _send(self, publisher: Any, fields: Fields) -> None:
        publisher.publish(self._kind(transforms=[fill(TransformStamped(), fields)]))
