"""A serial port with a receiver behind it: opening it, reading it, and writing to it."""

import errno
import re
import termios
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import serial

from mhe_node.errors import ReceiverError
from mhe_node.ublox import usb
from mhe_node.ublox.framing import Frame, Framer
from mhe_node.ublox.rawx import RAWX

_POLL_S, _PAUSE_S = 0.05, 0.2
_SENTENCE, _LONGEST_SENTENCE = re.compile(rb"\$[A-Z]{4,5},[ -~]*\*[0-9A-F]{2}\r\n"), 128
_REMEDIES = {
    errno.ENOENT: "it does not exist; plug the receiver in, or correct serial.port",
    errno.EACCES: "permission is denied; run `sudo usermod -aG dialout $USER` and log in again",
    **dict.fromkeys(
        (errno.EBUSY, errno.EAGAIN),
        "it is busy; stop the program that has it (gpsd, ModemManager, another node)",
    ),
}


class Port:
    """Every byte that is read goes to `on_bytes`, so a dialogue with the receiver loses no measurement."""

    def __init__(self, name: str, baud: int, on_bytes: Callable[[bytes], None], stop: threading.Event) -> None:
        Framer().feed(b"")  # compiles it now, and not while an answer is awaited
        self.name = usb.find_port() if name == "auto" else name
        self._device = Path(self.name).resolve()
        self._is_rfc2217 = self.name.lower().startswith("rfc2217://")
        self._on_bytes, self._stop = on_bytes, stop
        self._forget()
        url, options = self.name, {"write_timeout": 1}
        if self._is_rfc2217:  # pyserial has no write timeout there, and some servers never confirm a control line
            url, options = f"{url}{'&' if '?' in url else '?'}ign_set_control", {}
        try:
            self._serial = serial.serial_for_url(url, baud, timeout=_POLL_S, exclusive=True, **options)
        except (OSError, ValueError, termios.error) as error:
            remedy = _REMEDIES.get(getattr(error, "errno", 0), f"{error}; check serial.port and serial.baud")
            raise ReceiverError(f"cannot open {self.name}: {remedy}") from error

    def __str__(self) -> str:
        return f"{self.name} at {self.baud} baud" if self.has_baud else self.name

    def _forget(self) -> None:
        """What was heard counts for one baud rate. A false header from another would also hide the answers."""
        self.framer = Framer()
        self.heard_rawx = self._heard_nmea = False
        self._last_byte_s = 0.0
        self._unread: deque[Frame] = deque()
        self._tail = b""

    @property
    def is_device(self) -> bool:
        """False for a URL, behind which there may be any kind of line."""
        return isinstance(self._serial, serial.Serial)

    @property
    def is_usb(self) -> bool:
        return usb.is_native(self._device)

    @property
    def has_baud(self) -> bool:
        """Whether setting `baud` is meant to change anything."""
        return self._is_rfc2217 or (self.is_device and not self.is_usb)

    @property
    def was_replaced(self) -> bool:
        """Whether the name is a symlink that now leads elsewhere."""
        return Path(self.name).resolve() != self._device

    @property
    def is_silent(self) -> bool:
        return not self._last_byte_s

    @property
    def is_busy(self) -> bool:
        """Whether bytes were still coming a moment ago."""
        return time.monotonic() - self._last_byte_s < _PAUSE_S

    @property
    def is_understood(self) -> bool:
        """Whether UBX or NMEA has come, so that the baud rate is right."""
        return self._heard_nmea or self.framer.frames > 0

    @property
    def baud(self) -> int:
        return self._serial.baudrate

    @baud.setter
    def baud(self, baud: int) -> None:
        if baud != self.baud:
            with self._guarded():
                self._serial.baudrate = baud
            self._forget()

    def send(self, data: bytes) -> None:
        if self._stop.is_set():  # nothing is read any more, and that must not pass for a receiver to be rescued
            raise ReceiverError("stopped")
        self._unread.clear()  # none of them answers this
        with self._guarded():
            self._serial.write(data)

    def listen(self, duration_s: float) -> Iterator[Frame]:
        """The frames that arrive within a time. Those that a caller does not take are kept for the next."""
        end_s, over = time.monotonic() + duration_s, False
        while True:
            while self._unread:
                yield self._unread.popleft()
            if over or self._stop.is_set():
                return
            over = time.monotonic() >= end_s  # read once more: this thread may have been held up
            self._read()

    def _read(self) -> None:
        with self._guarded():
            data = self._serial.read(1)
            while data and len(data) < 4096 and (waiting := self._serial.in_waiting):
                data += self._serial.read(waiting)
        if not data:
            return
        self._on_bytes(data)
        self._last_byte_s = time.monotonic()
        self._unread += self.framer.feed(data)
        self.heard_rawx |= any(frame.kind == RAWX for frame in self._unread)
        if not self.is_understood:
            self._tail = self._tail[-_LONGEST_SENTENCE:] + data
            self._heard_nmea = bool(_SENTENCE.search(self._tail))

    def close(self) -> None:
        with self._guarded():
            self._serial.close()

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError, termios.error) as error:
            raise ReceiverError(f"lost {self.name}; check the receiver's cable and power") from error
