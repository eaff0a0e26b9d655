"""A virtual receiver behind a pseudo-terminal, with the faults of a real one."""

import os
import select
import termios
import threading
import time
import tty
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from mhe_node.gnss.time import GpsTime
from mhe_node.simulation.drive import Drive
from mhe_node.simulation.firmware import PERIOD_MS, Firmware
from mhe_node.simulation.transmitter import Transmitter
from mhe_node.ublox.framing import Frame, Framer
from mhe_node.ublox.rawx import RAWX

Feed = Iterable[tuple[GpsTime | None, list[Frame]]]

_TICK_S = 0.01
_SETTLE_S = 0.2  # a program that opens a port also empties it
_MAX_PAUSE_S = 10.0
_DEAF_S = 0.1  # after a change of baud rate


class VirtualReceiver:
    """Plays `feed` at `speed` times its own pace, from when a program first listens with RAWX enabled.

    `link` is a symlink to the terminal, as udev would make. A Drive follows the rate that is set. With
    `follow_rate` any other feed does so too, an epoch each period, and its own time then runs faster or slower.
    """

    def __init__(
        self, feed: Feed, link: Path, firmware: Firmware | None = None, speed: float = 1.0, follow_rate: bool = False
    ) -> None:
        self.link = link
        self.firmware = firmware or Firmware()
        self.transmitter = Transmitter(self.firmware)
        self.follow_rate = follow_rate
        self.silent = False
        self.garbled = False
        self.lose_every = 0
        """Of so many messages the first is obeyed, but its answer is lost. 0 loses none."""
        self.received = 0
        """Bytes that were written to the receiver."""
        self.on_time: Callable[[GpsTime], None] | None = None
        """Is told the feed's time as it passes, for other sensors to keep in step."""
        self._feed, self._speed = feed, speed
        self._framer = Framer()
        self._messages = 0
        self._sent_until = self._deaf_until = time.monotonic()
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
            self.transmitter = Transmitter(self.firmware)

    def stop(self) -> None:
        self._stop.set()

    def run(self) -> None:
        """Returns at the end of the feed, or after `stop`."""
        due = self._sent_until = time.monotonic()
        while not self._stop.is_set() and not (self._has_listener() and self.firmware.sends(self.firmware.port, RAWX)):
            if time.monotonic() >= due:
                self.transmitter.put_epoch([])
                due += self._period_s / self._speed
            self._serve_until(min(due, time.monotonic() + _TICK_S))
        self._serve_until(due := time.monotonic() + _SETTLE_S)
        previous = None
        for count, (now, frames) in enumerate(self._feed):
            if self.follow_rate:
                due += self._period_s / self._speed
            elif now is not None and previous is not None:
                due += min(max(now - previous, 0.0), _MAX_PAUSE_S) / self._speed
            previous = now
            self._serve_until(due, now)
            if self._stop.is_set():
                return
            if isinstance(self._feed, Drive):  # a log has its own
                frames = [*self.firmware.reports(count), *frames]
            self.transmitter.put_epoch(frames)
            self._serve_until(due)  # before the feed takes its time over the next epoch
            if isinstance(self._feed, Drive):
                self._feed.interval_s = self._period_s
        self._serve_until(time.monotonic() + 1)  # closing would discard what has not been read

    @property
    def _period_s(self) -> float:
        return self.firmware.ram[PERIOD_MS] / 1000

    def _has_listener(self) -> bool:
        with self._lock:
            if self._terminal is None:
                return False
            poll = select.poll()
            poll.register(self._terminal, select.POLLHUP)
            return not poll.poll(0)

    def _in_step(self, terminal: int) -> bool:
        """Whether the listener has set the UART's baud rate."""
        baud = self.firmware.baud
        return not baud or termios.tcgetattr(terminal)[5] == getattr(termios, f"B{baud}", None)

    def _serve_until(self, due: float, time_then: GpsTime | None = None) -> None:
        """The lines keep the feed's time, not the computer's, so that a busy computer fills no pool."""
        while not self._stop.is_set():
            with self._lock, suppress(OSError):  # nothing to read, or nobody listening
                if self._terminal is not None:
                    data = os.read(self._terminal, 4096)
                    self.received += len(data)
                    if self._in_step(self._terminal) and not self.silent:
                        self._obey(self._framer.feed(data))
            now = min(time.monotonic(), due)
            self._send(self.transmitter.send_for((now - self._sent_until) * self._speed))
            self._sent_until = now
            if self.on_time and time_then:
                self.on_time(time_then - (due - now) * self._speed)
            if now == due:
                return
            time.sleep(min(due - now, _TICK_S))

    def _obey(self, frames: list[Frame]) -> None:
        for frame in frames:
            if time.monotonic() < self._deaf_until:
                return
            baud, answers = self.firmware.baud, self.firmware.answer(frame)
            if self.firmware.baud != baud:
                self._deaf_until = time.monotonic() + _DEAF_S
            if not self.lose_every or self._messages % self.lose_every:
                for answer in answers:
                    self.transmitter.put(self.firmware.port, answer.encode())
            self._messages += 1

    def _send(self, data: bytes) -> None:
        with self._lock:
            if not data or self._terminal is None or self.silent or not self._has_listener():
                return
            if self.garbled or not self._in_step(self._terminal):
                data = bytes(byte * 167 + 13 & 0xFF for byte in data)
            # Like a real one, it drops what a listener does not take in time.
            while data and select.select([], [self._terminal], [], 1.0)[1]:
                try:
                    data = data[os.write(self._terminal, data) :]
                except OSError:
                    return
