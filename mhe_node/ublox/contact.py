"""Getting a first answer from a receiver at an unknown baud rate, which may be flooded or have UBX output off."""

import time
from collections.abc import Iterator

from mhe_node.settings.node import SerialSettings
from mhe_node.ublox import commands
from mhe_node.ublox.commands import Command
from mhe_node.ublox.dialogue import ANSWER_S, ask_version, tell
from mhe_node.ublox.framing import Frame
from mhe_node.ublox.port import Port

BAUD_RATES = (38_400, 9600, 115_200, 230_400, 460_800, 921_600, 57_600, 19_200)
"""The factory rates of F9 and M8 first."""

_GLANCE_S, _LONGEST_BACKLOG_S = 0.3, 20.0
_RAW_OFF = commands.raw_off("UART1", "UART2", "USB")


def find(port: Port, settings: SerialSettings) -> Frame | None:
    """MON-VER, at the first baud rate that the receiver speaks."""
    scanning = port.has_baud and not settings.baud
    bauds = list(dict.fromkeys([port.baud, *(BAUD_RATES if scanning else ())]))
    for port.baud in bauds:
        version = ask_version(port)
        # A factory F9's UART2 is silent. Noise means a wrong rate, at which too many bytes make an M8 stop listening.
        if not version and (port.is_understood or not scanning or (port.baud == BAUD_RATES[0] and port.is_silent)):
            version = _rouse(port, settings)
        if version or port.is_understood:
            return version
    for port.baud in bauds:  # nothing was understood at any rate, so try everything at each
        everything = [*_relief(settings), _RAW_OFF, commands.ubx_on("UART1", "UART2", "USB")]
        version = tell(port, everything, _GLANCE_S if scanning else ANSWER_S)
        if version or port.is_understood:
            return version or _rouse(port, settings)
    port.baud = settings.baud or BAUD_RATES[0]
    return None


def calm(port: Port, settings: SerialSettings) -> None:
    """End a flood and let its backlog run out. A receiver with no room for its answers still obeys."""
    tell(port, [*_relief(settings), _RAW_OFF])
    end_s = time.monotonic() + _LONGEST_BACKLOG_S
    while port.is_busy and time.monotonic() < end_s:
        list(port.listen(_GLANCE_S))


def _relief(settings: SerialSettings) -> list[Command]:
    return [commands.set_rate(1), *([] if settings.keep_nmea else [commands.NMEA_OFF])]


def _rouse(port: Port, settings: SerialSettings) -> Frame | None:
    version = ask_version(port)
    for remedy in _ways_to_ubx(port, settings):
        if version or port.framer.frames:
            break
        version = tell(port, remedy)
        if port.is_understood and port.is_busy:
            calm(port, settings)
    if version or not port.is_understood:
        return version
    calm(port, settings)
    return ask_version(port, tries=3)


def _ways_to_ubx(port: Port, settings: SerialSettings) -> Iterator[list[Command]]:
    """Which port this is cannot be asked yet. So first what changes least on the others."""
    yield [*_relief(settings), commands.ubx_on("UART1", "USB")]
    yield [commands.ubx_on("UART2")]
    if port.is_understood:
        yield [commands.reset_port("USB")]
        if port.has_baud or (settings.baud and not port.is_usb):
            yield [commands.reset_port("UART1", port.baud)]
