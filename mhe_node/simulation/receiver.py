"""A virtual receiver behind a pseudo-terminal, with the faults of a real one."""

import os
import select
import termios
import threading
import time
import tty
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from mhe_node.gnss.time import GpsTime
from mhe_node.simulation.drive import Drive
from mhe_node.simulation.firmware import Firmware
from mhe_node.ublox.framing import Frame, Framer

Feed = Iterable[tuple[GpsTime | None, list[Frame]]]

_NMEA = b"$GNTXT,01,01,02,virtual receiver*0B\r\n"
_TICK_S = 0.01
_SETTLE_S = 0.2  # a program that opens a port also empties it
_MAX_PAUSE_S = 10.0


class VirtualReceiver:
    """Plays `feed` at `speed` times its own pace, from when a program first listens with RAWX enabled.

    `link` is a symlink to the terminal, as udev would make. A Drive follows the rate that is set.
    """

    def __init__(self, feed: Feed, link: Path, firmware: Firmware | None = None, speed: float = 1.0) -> None:
        self.link = link
        self.firmware = firmware or Firmware()
        self.silent = False
        self.garbled = False
        self.received = 0
        """Bytes that were written to the receiver."""
        self._feed, self._speed = feed, speed
        self._framer = Framer()
        self._terminal: int | None = None
        self._lock = threading.RLock()
        self._stop = threading.Event()
        self.plug_in()

    def plug_in(self) -> None:
        """Appear under a new device name, behind the same link."""
        with self._lock:
            terminal, device = os.openpty()
            tty.setraw(device)
            name = os.ttyname(device)
            os.close(device)
            os.set_blocking(terminal, False)
            self.link.symlink_to(name)
            self._terminal = terminal

    def unplug(self) -> None:
        """Vanish, and lose the settings in RAM."""
        with self._lock:
            if self._terminal is not None:
                self.link.unlink(missing_ok=True)
                os.close(self._terminal)
                self._terminal = None
            self.firmware.restart()

    def stop(self) -> None:
        self._stop.set()

    def run(self) -> None:
        """Returns at the end of the feed, or after `stop`."""
        while not self._stop.is_set() and not (self._has_listener() and self.firmware.ram["rawx"]):
            self._serve_until(time.monotonic() + _SETTLE_S)
            self._send(_NMEA)
        self._serve_until(due := time.monotonic() + _SETTLE_S)
        previous = None
        for now, frames in self._feed:
            if now is not None and previous is not None:
                due += min(max(now - previous, 0.0), _MAX_PAUSE_S) / self._speed
            previous = now
            self._serve_until(due)
            if self._stop.is_set():
                return
            self._send(b"".join(frame.encode() for frame in frames if self.firmware.sends(frame)) or _NMEA)
            if isinstance(self._feed, Drive):
                self._feed.interval_s = self.firmware.ram["rate"] / 1000
        self._serve_until(time.monotonic() + 1)  # closing would discard what has not been read

    def _has_listener(self) -> bool:
        with self._lock:
            if self._terminal is None:
                return False
            poll = select.poll()
            poll.register(self._terminal, select.POLLHUP)
            return not poll.poll(0)

    def _in_step(self, terminal: int) -> bool:
        """Whether the listener has set the UART's baud rate."""
        baud = self.firmware.ram["baud"]
        return not baud or termios.tcgetattr(terminal)[5] == getattr(termios, f"B{baud}", None)

    def _serve_until(self, due: float) -> None:
        while not self._stop.is_set():
            with self._lock, suppress(OSError):  # nothing to read, or nobody listening
                if self._terminal is not None:
                    data = os.read(self._terminal, 4096)
                    self.received += len(data)
                    if self._in_step(self._terminal) and not self.silent:
                        for frame in self._framer.feed(data):
                            for answer in self.firmware.answer(frame):
                                self._send(answer.encode())
            if (left_s := due - time.monotonic()) <= 0:
                return
            time.sleep(min(left_s, _TICK_S))

    def _send(self, data: bytes) -> None:
        with self._lock:
            if self._terminal is None or self.silent or not self._has_listener():
                return
            if self.garbled or not self._in_step(self._terminal):
                data = bytes(byte * 167 + 13 & 0xFF for byte in data)
            # Like a real one, it drops what a listener does not take in time.
            while data and select.select([], [self._terminal], [], 1.0)[1]:
                try:
                    data = data[os.write(self._terminal, data) :]
                except OSError:
                    return
