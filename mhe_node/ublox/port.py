"""A serial port with a receiver behind it: opening it, reading it, and asking it things."""

import errno
import termios
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import serial
from serial.tools import list_ports

from mhe_node.errors import ReceiverError
from mhe_node.ublox.framing import Frame, Framer
from mhe_node.ublox.rawx import RAWX

_U_BLOX_VENDOR = 0x1546
_POLL_S = 0.05
_REMEDIES = {
    errno.ENOENT: "it does not exist; plug the receiver in, or correct serial.port",
    errno.EACCES: "permission is denied; run `sudo usermod -aG dialout $USER` and log in again",
    **dict.fromkeys(
        (errno.EBUSY, errno.EAGAIN),
        "it is busy; stop the program that has it (gpsd, ModemManager, another node)",
    ),
}


def _u_blox_devices() -> list[str]:
    return sorted(port.device for port in list_ports.comports() if port.vid == _U_BLOX_VENDOR)


def find_port() -> str:
    """The only u-blox receiver on USB. Other devices are never opened: they may be a robot's motors."""
    devices = _u_blox_devices()
    if len(devices) != 1:
        found = f"several u-blox receivers ({', '.join(devices)})" if devices else "no u-blox receiver"
        raise ReceiverError(f"found {found} on USB; name the port with serial.port")
    return devices[0]


class Port:
    """Every byte that is read goes to `on_bytes`, so a dialogue with the receiver loses no measurement."""

    def __init__(self, name: str, baud: int, on_bytes: Callable[[bytes], None], stop: threading.Event) -> None:
        self.name = find_port() if name == "auto" else name
        self._device = Path(self.name).resolve()
        self.frames = 0
        self.rawx_frames = 0
        self._on_bytes, self._stop = on_bytes, stop
        self._framer = Framer()
        try:
            self._serial = serial.serial_for_url(self.name, baud, timeout=_POLL_S, write_timeout=1, exclusive=True)
        except (OSError, ValueError, termios.error) as error:
            remedy = _REMEDIES.get(getattr(error, "errno", 0), f"{error}; check serial.port and serial.baud")
            raise ReceiverError(f"cannot open {self.name}: {remedy}") from error

    @property
    def is_device(self) -> bool:
        """False for a URL, where the baud rate is not ours to set."""
        return isinstance(self._serial, serial.Serial)

    @property
    def is_usb(self) -> bool:
        return any(Path(device).resolve() == self._device for device in _u_blox_devices())

    @property
    def was_replaced(self) -> bool:
        """Whether the name is a symlink that now leads elsewhere."""
        return Path(self.name).resolve() != self._device

    @property
    def baud(self) -> int:
        return self._serial.baudrate

    @baud.setter
    def baud(self, baud: int) -> None:
        with self._guarded():
            self._serial.baudrate = baud
        self._framer = Framer()  # a false header from the old rate would hide the answers

    def send(self, data: bytes) -> None:
        with self._guarded():
            self._serial.write(data)

    def listen(self, duration_s: float) -> Iterator[Frame]:
        """The frames that arrive within a time."""
        end = time.monotonic() + duration_s
        while time.monotonic() < end and not self._stop.is_set():
            with self._guarded():
                data = self._serial.read(1)
                while data and len(data) < 4096 and (waiting := self._serial.in_waiting):
                    data += self._serial.read(waiting)
            if data:
                self._on_bytes(data)
                frames = self._framer.feed(data)
                self.frames += len(frames)
                self.rawx_frames += sum(frame.kind == RAWX for frame in frames)
                yield from frames

    def hears_rawx(self, within_s: float) -> bool:
        return any(frame.kind == RAWX for frame in self.listen(within_s))

    def close(self) -> None:
        with self._guarded():
            self._serial.close()

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError, termios.error) as error:
            raise ReceiverError(f"lost {self.name}; check the receiver's cable and power") from error
