"""Questions and orders to a receiver whose answers can be late or lost."""

from collections.abc import Callable, Iterable

from mhe_node.errors import ReceiverError
from mhe_node.ublox import commands
from mhe_node.ublox.commands import Command
from mhe_node.ublox.framing import Frame
from mhe_node.ublox.port import Port

ANSWER_S = 1.2  # u-blox promises an answer within a second
_TRIES = 3


class UnansweredError(ReceiverError):
    def __init__(self, what: str) -> None:
        super().__init__(f"the receiver did not acknowledge {what}; check the cable, or lower serial.rate_hz")


def ask_version(port: Port, tries: int = 1) -> Frame | None:
    for _ in range(tries):
        port.send(commands.POLL_VERSION)
        if version := next(filter(commands.is_version, port.listen(ANSWER_S)), None):
            return version
    return None


def poll(port: Port, message: bytes) -> Frame | None:
    """The answer, which is of the poll's own kind. None if the poll is refused, or never answered."""
    kind = int.from_bytes(message[2:4], "big")
    answer = _exchange(
        port, message, lambda frame: frame.kind == kind or commands.acknowledges(frame, message) is False
    )
    return answer if answer and answer.kind == kind else None


def order(port: Port, message: bytes) -> bool | None:
    """Whether the receiver took a message. None if it never says."""
    answer = _exchange(port, message, lambda frame: commands.acknowledges(frame, message) is not None)
    return commands.acknowledges(answer, message) if answer else None


def tell(port: Port, orders: Iterable[Command], wait_s: float = ANSWER_S) -> Frame | None:
    """Send both forms of each, heeding no answers, and then ask for MON-VER."""
    data = b"".join(message for one in orders for message in (*one.valset, *one.legacy)) + commands.POLL_VERSION
    port.send(data)
    frames = list(port.listen(wait_s + 10 * len(data) / port.baud))  # all of them, so that none is left to confuse
    return next(filter(commands.is_version, frames), None)


def _exchange(port: Port, message: bytes, is_answer: Callable[[Frame], bool]) -> Frame | None:
    for repeats in range(_TRIES):
        port.send(message)
        if answer := next(filter(is_answer, port.listen(ANSWER_S)), None):
            if repeats:  # it may only have been late; then its twin follows, and must not answer the next message
                ask_version(port)
            return answer
    return None
