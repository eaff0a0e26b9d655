"""Where the node's measurements come from: one module for each value of `source`."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from rclpy.node import Node

from mhe_node.ros.solver import Solver
from mhe_node.settings import Settings


class Health(NamedTuple):
    up: bool
    state: str
    damaged_frames: int = 0
    warnings: Sequence[str] = ()


class Source(ABC):
    name: str

    def __init__(self, node: Node, settings: Settings, solver: Solver, stop: threading.Event) -> None:
        self._node, self._settings, self._solver, self._stop = node, settings, solver, stop

    @abstractmethod
    def health(self) -> Health: ...

    def run(self) -> None:  # noqa: B027
        """Work that blocks. It has a thread of its own, and ends when `stop` is set."""

    def tick(self) -> None:  # noqa: B027
        """Called by the executor once a second."""

    def close(self) -> None:  # noqa: B027
        """Called after `run` has ended."""
