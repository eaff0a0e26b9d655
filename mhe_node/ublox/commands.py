"""The set-up messages and their answers. Each setting has a newer form and a legacy one; both act on RAM only."""

from typing import Any, NamedTuple

from pyubx2 import POLL, SET, SET_LAYER_RAM, TXN_NONE, UBXMessage, UBXReader

from mhe_node.ublox.decoder import SFRBX
from mhe_node.ublox.framing import Frame
from mhe_node.ublox.rawx import RAWX

ACK, NAK, MON_VER = 0x0501, 0x0500, 0x0A04
CFG_PRT, CFG_MSG, CFG_RATE, CFG_VALSET = 0x0600, 0x0601, 0x0608, 0x068A
INTERFACES = {1: "UART1", 2: "UART2", 3: "USB"}
"""By CFG-PRT's portID."""

POLL_VERSION = UBXMessage("MON", "MON-VER", POLL).serialize()
POLL_PORT = Frame(CFG_PRT, b"").encode()
"""With no portID it asks about the port that it came in on."""


class Command(NamedTuple):
    name: str
    forms: tuple[bytes, ...]
    """To be tried in turn, until one is acknowledged."""


def _valset(**values: int) -> bytes:
    return UBXMessage.config_set(SET_LAYER_RAM, TXN_NONE, list(values.items())).serialize()


def enable(message: str, interface: str) -> Command:
    """Send RAWX or SFRBX with every epoch. Three bytes of CFG-MSG leave the other ports alone."""
    key = f"CFG_MSGOUT_UBX_RXM_{message}_{interface}"
    legacy = Frame(CFG_MSG, {"RAWX": RAWX, "SFRBX": SFRBX}[message].to_bytes(2, "big") + b"\x01").encode()
    return Command(key, (_valset(**{key: 1}), legacy))


def set_rate(rate_hz: float) -> Command:
    period_ms = round(1000 / rate_hz)
    legacy = UBXMessage("CFG", "CFG-RATE", SET, measRate=period_ms, navRate=1, timeRef=1).serialize()
    return Command(f"CFG_RATE_MEAS = {period_ms} ms", (_valset(CFG_RATE_MEAS=period_ms, CFG_RATE_NAV=1), legacy))


def set_baud(baud: int, interface: str, port_answer: Frame | None) -> Command:
    """The legacy form repeats the port's present configuration, with bytes 8 to 11 changed."""
    key = f"CFG_{interface}_BAUDRATE"
    forms = [_valset(**{key: baud})]
    if port_answer is not None:
        now = port_answer.payload
        forms.append(Frame(CFG_PRT, now[:8] + baud.to_bytes(4, "little") + now[12:]).encode())
    return Command(f"{key} = {baud}", tuple(forms))


def acknowledges(frame: Frame, sent: bytes) -> bool | None:
    """True for the ACK of `sent`, False for its NAK, None for any other frame."""
    return frame.kind == ACK if frame.kind in (ACK, NAK) and frame.payload == sent[2:4] else None


def is_version(frame: Frame) -> bool:
    return frame.kind == MON_VER and len(frame.payload) >= 40 and len(frame.payload) % 30 == 10


def describe(version: Frame) -> str:
    """From MON-VER, as in `ZED-F9P, HPG 1.32, protocol 27.31`."""
    answer: Any = UBXReader.parse(version.encode())
    names = ["swVersion", *(f"extension_{i + 1:02d}" for i in range((len(version.payload) - 40) // 30))]
    software, *extensions = (_text(getattr(answer, name)) for name in names)
    facts = dict(text.split("=", 1) for text in extensions if "=" in text)
    protocol = f", protocol {facts['PROTVER']}" if "PROTVER" in facts else ""
    return f"{facts.get('MOD', 'u-blox')}, {facts.get('FWVER', software)}{protocol}"


def _text(value: bytes | str) -> str:
    return (value.decode("ascii", "replace") if isinstance(value, bytes) else value).partition("\0")[0]
