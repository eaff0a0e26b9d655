"""How a robot's frames are turned against each other, from the messages of `/tf_static`."""

from contextlib import suppress
from typing import Any

import numpy as np

from mhe_node.numerics import Floats
from mhe_node.settings.aiding import Axis

TRANSFORMS = "tf2_msgs/msg/TFMessage"


class Mounts:
    def __init__(self) -> None:
        self._parents: dict[str, tuple[str, Floats]] = {}
        self._ups: dict[tuple[str, str], Axis | None] = {}

    def __contains__(self, frame: str) -> bool:
        return frame in self._parents

    def add(self, message: Any) -> None:
        from scipy.spatial.transform import Rotation  # slow to import

        for one in message.transforms:
            turn = one.transform.rotation
            with suppress(ValueError):  # a quaternion of zeros
                rotation = Rotation.from_quat([turn.x, turn.y, turn.z, turn.w]).as_matrix()
                self._parents[one.child_frame_id.lstrip("/")] = one.header.frame_id.lstrip("/"), rotation
        self._ups.clear()

    def up(self, base: str, frame: str) -> Axis | None:
        """The z axis of `base` in `frame`. None unless fixed transforms join the two."""
        if (base, frame) not in self._ups:
            (root, root_from_base), (other, root_from_frame) = self.root(base), self.root(frame.lstrip("/"))
            x, y, z = (root_from_frame.T @ root_from_base[:, 2]).tolist()
            self._ups[base, frame] = (x, y, z) if root == other else None
        return self._ups[base, frame]

    def root(self, frame: str) -> tuple[str, Floats]:
        """The frame that a frame is fixed to in the end, and the rotation into it."""
        rotation: Floats = np.eye(3)
        for _ in self._parents:  # a loop of frames must end too
            if frame not in self._parents:
                break
            frame, turn = self._parents[frame]
            rotation = turn @ rotation
        return frame, rotation
