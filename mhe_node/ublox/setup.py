"""From a factory-fresh receiver to one that sends RAWX and SFRBX. Its answers decide how, not its name."""

from collections.abc import Callable
from dataclasses import dataclass, field

from mhe_node.errors import ReceiverError
from mhe_node.settings.node import SerialSettings
from mhe_node.ublox import commands
from mhe_node.ublox.commands import Command
from mhe_node.ublox.framing import Frame
from mhe_node.ublox.port import Port

BAUD_RATES = (38_400, 9600, 115_200, 230_400, 460_800, 921_600, 57_600, 19_200)
"""The factory rates of F9 and M8 first."""

_ANSWER_S = 1.2  # u-blox promises an answer within a second
_SWITCH_S = 0.2
_EPOCH_BITS = 10 * (24 + 32 * 60 + 1000)  # RAWX with 60 signals, and the NMEA that is on by default
_SUBFRAME_BPS = 8000


@dataclass
class Receiver:
    identity: str = "a receiver"
    warnings: list[str] = field(default_factory=list)


def set_up(port: Port, settings: SerialSettings) -> Receiver:
    """Raises ReceiverError if the receiver cannot be made to send raw measurements."""
    version = _find(port, settings)
    if version is None:
        if port.rawx_frames:
            return Receiver(
                warnings=["RAWX arrives but set-up gets no answer; check the TX wire, or set serial.configure: false"]
            )
        tried = f"{settings.baud} baud" if settings.baud else "any baud rate"
        raise ReceiverError(
            f"no u-blox receiver answers on {port.name} at {tried}; check its power, wiring and serial.baud"
        )
    receiver = Receiver(commands.describe(version))
    answer = _ask(port, commands.POLL_PORT, lambda frame: frame.kind == commands.CFG_PRT and len(frame.payload) == 20)
    stated = commands.INTERFACES.get(answer.payload[0]) if answer else None
    interface = stated or ("USB" if port.is_usb else "UART1")
    if interface != "USB" and port.is_device:
        receiver.warnings += _make_room(port, settings, interface, answer)
    for message, remedy in (("RAWX", "raw measurements"), ("SFRBX", "navigation data")):
        # A receiver that does not say which port this is may be on either.
        candidates = [commands.enable(message, one) for one in ([stated] if stated else ["UART1", "USB"])]
        if not any([_order(port, command) for command in candidates]):  # noqa: C419
            raise ReceiverError(
                f"{receiver.identity} refused {candidates[0].name}: it has no output of {remedy}; "
                "use a receiver that has, such as an M8T, M8P, F9P or X20P"
            )
    if not _order(port, rate := commands.set_rate(settings.rate_hz)):
        receiver.warnings.append(f"the receiver refused {rate.name} and keeps its rate; lower serial.rate_hz")
    return receiver


def _find(port: Port, settings: SerialSettings) -> Frame | None:
    """MON-VER, at the first baud rate that the receiver speaks."""
    others = [] if settings.baud or not port.is_device else [baud for baud in BAUD_RATES if baud != port.baud]
    for baud in [port.baud, *others]:
        port.baud = baud
        version = _ask_version(port)
        if version is None and (port.frames or not others):  # the rate is right; the receiver may be starting
            return _ask_version(port)
        if version is not None:
            return version
    port.baud = settings.baud or BAUD_RATES[0]
    return None


def _make_room(port: Port, settings: SerialSettings, interface: str, port_answer: Frame | None) -> list[str]:
    """Raise the baud rate if the epochs need it and the user has left it open. Returns warnings."""
    needed = settings.rate_hz * _EPOCH_BITS + _SUBFRAME_BPS
    old, new = port.baud, min((baud for baud in BAUD_RATES if baud >= needed), default=max(BAUD_RATES))
    refused = ""
    if old < needed and old < new and not settings.baud:
        command = commands.set_baud(new, interface, port_answer)
        for form in command.forms:
            # The acknowledgement may come at either rate, so only an answer at the new one proves anything.
            if _acknowledged(port, form, _SWITCH_S) is not False:
                port.baud = new
                if _ask_version(port):
                    break
                port.baud = old
        else:
            refused = f"the receiver refused {command.name}, and "
    if port.baud >= needed:
        return []
    return [
        f"{refused}{port.baud} baud cannot carry {settings.rate_hz:g} Hz, so epochs may be lost; "
        "use USB, set serial.baud: 0, or lower serial.rate_hz"
    ]


def _ask_version(port: Port) -> Frame | None:
    return _ask(port, commands.POLL_VERSION, commands.is_version)


def _ask(port: Port, poll: bytes, is_answer: Callable[[Frame], bool]) -> Frame | None:
    port.send(poll)
    for frame in port.listen(_ANSWER_S):
        if is_answer(frame):
            return frame
        if commands.acknowledges(frame, poll) is False:
            break
    return None


def _order(port: Port, command: Command) -> bool:
    """Whether the receiver took a command in one of its forms. No answer at all is not a refusal."""
    answers = []
    for form in command.forms * 2:
        answers.append(_acknowledged(port, form, _ANSWER_S))
        if answers[-1]:
            return True
        if answers == [False] * len(command.forms):
            break
    if False not in answers:
        raise ReceiverError(
            f"the receiver did not acknowledge {command.name}; check the cable, or lower serial.rate_hz"
        )
    return False


def _acknowledged(port: Port, message: bytes, within_s: float) -> bool | None:
    port.send(message)
    answers = (commands.acknowledges(frame, message) for frame in port.listen(within_s))
    return next((answer for answer in answers if answer is not None), None)
