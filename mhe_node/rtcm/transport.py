"""What a link needs of a caster or a radio."""

from collections.abc import Generator
from dataclasses import dataclass, field
from threading import Event
from typing import Protocol

from mhe_node.errors import MheError
from mhe_node.gnss.frames import Geodetic

_MAX_BYTES_PER_S = 250_000  # a hundred times a base's


class LinkError(MheError):
    """A fault that is worth another try, after a pause that grows to `longest_pause_s`."""

    def __init__(self, message: str, longest_pause_s: float = 15.0) -> None:
        super().__init__(message)
        self.longest_pause_s = longest_pause_s


@dataclass(slots=True)
class Rover:
    """What other threads tell a link."""

    position: Geodetic | None = None
    stopped: Event = field(default_factory=Event)

    def pace(self, chunk: bytes) -> None:
        """After each read, so that a flood cannot take the processor from the estimator."""
        self.stopped.wait(len(chunk) / _MAX_BYTES_PER_S)


class Transport(Protocol):
    name: str

    def chunks(self, rover: Rover) -> Generator[bytes, None, None]:
        """Connect and read. From then on an empty chunk comes whenever nothing has for a moment. Raises LinkError."""

    def fault(self, rover: Rover, heard: bool) -> LinkError:
        """Why no frames come: other bytes were `heard`, or nothing was."""
