"""A receiver's way out: a queue for each port, all in one pool of memory."""

from mhe_node.simulation import chatter
from mhe_node.simulation.firmware import Firmware
from mhe_node.ublox.framing import Frame


class Transmitter:
    """A UART sends a tenth of its baud rate in bytes, whether or not it is read. USB sends all at once."""

    def __init__(self, firmware: Firmware) -> None:
        self.dropped = 0
        """Messages for the host that found the pool full."""
        self._firmware = firmware
        self._uarts = {port: bytearray() for port in firmware.personality.uarts}
        self._credit = dict.fromkeys(self._uarts, 0.0)
        self._usb = bytearray()
        self._overflowed = False

    def put_epoch(self, frames: list[Frame]) -> None:
        """NMEA first, so RAWX is the first to be lost."""
        firmware = self._firmware
        ports = list(dict.fromkeys([*self._uarts, firmware.port]))
        complain, self._overflowed = self._overflowed, False
        for port in ports:
            if complain and firmware.ram[port, "nmea"]:
                self.put(port, chatter.POOL_IS_FULL)
        messages = *chatter.sentences(firmware.personality.satellites), *((one.kind, one.encode()) for one in frames)
        for kind, message in messages:
            for port in ports:
                if firmware.sends(port, kind):
                    self.put(port, message)

    def put(self, port: str, message: bytes) -> None:
        if sum(map(len, self._uarts.values())) + len(message) <= self._firmware.personality.pool_bytes:
            self._uarts.get(port, self._usb).extend(message)
        else:
            self._overflowed = True
            self.dropped += port == self._firmware.port

    def send_for(self, duration_s: float) -> bytes:
        """Let time pass. Returns what reaches the host."""
        sent = {"USB": bytes(self._usb)}
        self._usb.clear()
        for port, queue in self._uarts.items():
            count, self._credit[port] = divmod(self._credit[port] + duration_s * self._firmware.ram[port, "baud"], 10)
            sent[port] = bytes(queue[: int(count)])
            del queue[: int(count)]
        return sent[self._firmware.port]
