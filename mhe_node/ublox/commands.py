"""The set-up messages and their answers. Each setting has a newer form and a legacy one; both act on RAM only."""

import struct
from contextlib import suppress
from operator import attrgetter
from typing import Any, NamedTuple

from pyubx2 import POLL_LAYER_RAM, SET, SET_LAYER_RAM, TXN_NONE, UBXMessage, UBXMessageError, UBXReader, UBXTypeError

from mhe_node.ublox.decoder import SFRBX
from mhe_node.ublox.framing import Frame
from mhe_node.ublox.monitor import MON_HW, NAV_STATUS
from mhe_node.ublox.rawx import RAWX

ACK, NAK, MON_VER, MON_COMMS = 0x0501, 0x0500, 0x0A04, 0x0A36
CFG_PRT, CFG_MSG, CFG_RATE, CFG_VALSET, CFG_VALGET = 0x0600, 0x0601, 0x0608, 0x068A, 0x068B
CFG_ITFM = 0x0639
INTERFACES = ("I2C", "UART1", "UART2", "USB", "SPI")
"""In the order of CFG-PRT's portID and of CFG-MSG's rates."""

POLL_VERSION = Frame(MON_VER, b"").encode()
POLL_COMMS = Frame(MON_COMMS, b"").encode()
POLL_PORT = Frame(CFG_PRT, b"").encode()
"""With no portID it asks about the port that it came in on."""

_KINDS = {"RAWX": RAWX, "SFRBX": SFRBX}
_SENTENCES = (*range(0xF000, 0xF00A), 0xF00D)  # GGA, GLL, GSA, GSV, RMC, VTG, GRS, GST, ZDA, GBS; GNS
_PORT = struct.Struct("<B3xIIHH4x")  # CFG-PRT: portID, mode, baudRate, inProtoMask, outProtoMask
_8N1, _UBX, _NMEA, _RTCM = 0x8C0, 1, 2, 0x24
# The interference monitor on, with the factory's thresholds of 3 and 15 dB and its fixed algorithm bits
_WATCH_FOR_JAMMING = Frame(CFG_ITFM, struct.pack("<II", 1 << 31 | 0x16B156 << 9 | 15 << 4 | 3, 0x31E)).encode()


class Command(NamedTuple):
    """One setting, for a receiver that knows CFG-VALSET and for one that does not.

    A message is refused whole for one key that a receiver lacks, so each port has a message of its own.
    """

    name: str
    valset: list[bytes]
    legacy: list[bytes]


class Uart(NamedTuple):
    baud: int
    sends_nmea: bool


def _valset(**values: int) -> bytes:
    return UBXMessage.config_set(SET_LAYER_RAM, TXN_NONE, list(values.items())).serialize()


def _message_rates(kind: int, *rates: int) -> bytes:
    """One rate is for the port that it comes in on, and six are for all."""
    return Frame(CFG_MSG, kind.to_bytes(2, "big") + bytes(rates)).encode()


SOLVE_EVERY_EPOCH = _valset(CFG_RATE_NAV=1)
"""The factory's setting, whose answer shows whether CFG-VALSET is known."""

NMEA_OFF = Command(
    "NMEA off",
    [_valset(**{f"CFG_{interface}OUTPROT_NMEA": 0}) for interface in INTERFACES],
    [_message_rates(sentence, *bytes(6)) for sentence in _SENTENCES],
)


def enable(message: str, interface: str) -> Command:
    """Send RAWX or SFRBX with every epoch, on the port in use."""
    key = f"CFG_MSGOUT_UBX_RXM_{message}_{interface}"
    return Command(key, [_valset(**{key: 1})], [_message_rates(_KINDS[message], 1)])


def enable_reports(interface: str, every_epochs: int) -> Command:
    """The receiver's word on jamming, spoofing and its antenna. A firmware refuses those that it lacks."""
    keys = [f"CFG_MSGOUT_UBX_{message}_{interface}" for message in ("MON_RF", "NAV_STATUS", "SEC_SIG")]
    return Command(
        "reports",
        [_valset(CFG_ITFM_ENABLE=1), *(_valset(**{key: every_epochs}) for key in keys)],
        [_WATCH_FOR_JAMMING, *(_message_rates(kind, every_epochs) for kind in (MON_HW, NAV_STATUS))],
    )


def raw_off(*interfaces: str, leaving: str = "") -> Command:
    """No RAWX or SFRBX on some ports. The legacy form has to set all: off, but for the one that it is `leaving` on."""
    return Command(
        "raw output off",
        [_valset(**{f"CFG_MSGOUT_UBX_RXM_{message}_{one}": 0 for message in _KINDS}) for one in interfaces],
        [_message_rates(kind, *(one == leaving for one in INTERFACES), 0) for kind in _KINDS.values()],
    )


def ubx_on(*interfaces: str) -> Command:
    return Command("UBX output on", [_valset(**{f"CFG_{one}OUTPROT_UBX": 1}) for one in interfaces], [])


def reset_port(interface: str, baud: int = 0) -> Command:
    """The legacy way to switch UBX output on, which must also state a UART's baud rate."""
    payload = _PORT.pack(INTERFACES.index(interface), _8N1 if baud else 0, baud, _UBX | _NMEA | _RTCM, _UBX | _NMEA)
    return Command("UBX output on", [], [Frame(CFG_PRT, payload).encode()])


def set_rate(rate_hz: float) -> Command:
    period_ms = round(1000 / rate_hz)
    legacy = UBXMessage("CFG", "CFG-RATE", SET, measRate=period_ms, navRate=1, timeRef=1).serialize()
    return Command(f"CFG_RATE_MEAS = {period_ms} ms", [_valset(CFG_RATE_MEAS=period_ms)], [legacy])


def set_baud(baud: int, interface: str, port_answer: Frame | None) -> Command:
    """The legacy form repeats the port's present configuration, with bytes 8 to 11 changed."""
    key, legacy = f"CFG_{interface}_BAUDRATE", []
    if port_answer is not None:
        now = port_answer.payload
        legacy.append(Frame(CFG_PRT, now[:8] + baud.to_bytes(4, "little") + now[12:]).encode())
    return Command(f"{key} = {baud}", [_valset(**{key: baud})], legacy)


def _uart_keys(interface: str) -> tuple[str, str]:
    return f"CFG_{interface}_BAUDRATE", f"CFG_{interface}OUTPROT_NMEA"


def poll_uart(interface: str) -> Command:
    valget = UBXMessage.config_poll(POLL_LAYER_RAM, 0, [*_uart_keys(interface)]).serialize()
    return Command(interface, [valget], [Frame(CFG_PRT, bytes([INTERFACES.index(interface)])).encode()])


def read_uart(frame: Frame | None, interface: str) -> Uart | None:
    """From either answer to `poll_uart`."""
    if frame and frame.kind == CFG_PRT and read_interface(frame) == interface:
        _, _, baud, _, protocols = _PORT.unpack(frame.payload)
        return Uart(baud, bool(protocols & _NMEA))
    if frame and frame.kind == CFG_VALGET and len(frame.payload) == 17:
        with suppress(AttributeError, UBXMessageError, UBXTypeError):  # it has other keys
            baud, nmea = attrgetter(*_uart_keys(interface))(UBXReader.parse(frame.encode()))
            return Uart(baud, bool(nmea))
    return None


def read_interface(frame: Frame | None) -> str | None:
    """The port that CFG-PRT describes, or that MON-COMMS was sent from. An F9's MON-COMMS does not say."""
    number = -1
    if frame and frame.kind == CFG_PRT and len(frame.payload) == _PORT.size:
        number = frame.payload[0]
    elif frame and frame.kind == MON_COMMS and len(frame.payload) >= 8:
        number = (frame.payload[2] >> 2 & 7) - 1  # txErrors.outputPort
    return dict(enumerate(INTERFACES)).get(number)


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
