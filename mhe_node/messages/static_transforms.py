"""The mounting of a robot's sensors is taken from the static transforms on `/tf_static`."""

from typing import Any

from mhe_node.messages.mounting import Mounting
from mhe_node.messages.rotations import Quaternion, Transform

TRANSFORMS = "tf2_msgs/msg/TFMessage"


class StaticTransforms:
    """Holds the tree of static transforms."""

    def __init__(self) -> None:
        self._parents: dict[str, tuple[str, Transform]] = {}
        self._mountings: dict[tuple[str, str], Mounting] = {}

    def __contains__(self, frame: str) -> bool:
        return frame in self._parents

    def add(self, message: Any) -> None:
        """Add the transforms of a tf2_msgs/TFMessage."""
        for one in message.transforms:
            transform = Transform.from_message(one.transform.translation, one.transform.rotation)
            self._parents[one.child_frame_id.lstrip("/")] = one.header.frame_id.lstrip("/"), transform
        self._mountings.clear()

    def mounting(self, base: str, frame: str) -> Mounting:
        """Return the mounting of `frame` in `base`. If no static transforms join the two, they count as aligned."""
        if (base, frame) not in self._mountings:
            (root, root_from_base), (frame_root, root_from_frame) = self.root(base), self.root(frame.lstrip("/"))
            rotation = root_from_base.rotation.inverse().times(root_from_frame.rotation)
            self._mountings[base, frame] = Mounting(rotation if root == frame_root else Quaternion())
        return self._mountings[base, frame]

    def root(self, frame: str) -> tuple[str, Transform]:
        """Return the topmost frame to which `frame` is rigidly attached, and the pose of `frame` in it."""
        transform = Transform()
        for _ in range(len(self._parents)):  # bounded, in case the transforms form a cycle
            if frame not in self._parents:
                break
            frame, parent_from_child = self._parents[frame]
            transform = parent_from_child.times(transform)
        return frame, transform
