"""A link to a receiver that mends itself: open, set up, read, and start over after any fault."""

import itertools
import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace

from mhe_node.errors import ReceiverError
from mhe_node.settings.node import SerialSettings
from mhe_node.ublox.contact import BAUD_RATES
from mhe_node.ublox.framing import Frame
from mhe_node.ublox.pace import Pace
from mhe_node.ublox.port import Port
from mhe_node.ublox.rawx import RAWX
from mhe_node.ublox.setup import Receiver, set_up

_log = logging.getLogger(__name__)
_FIRST_RETRY_S, _LAST_RETRY_S = 0.25, 2.0
_PATIENT_TIMEOUTS = 10
_QUIET_S = 300.0  # a message is not repeated sooner


class Link:
    def __init__(self, settings: SerialSettings, on_bytes: Callable[[bytes], None], stop: threading.Event) -> None:
        self.state = f"opening {settings.port}"
        """What the link is doing, or what is wrong with it."""
        self.up = False
        self.setting_up = False
        self.warnings: list[str] = []
        self._settings, self._on_bytes, self._stop = settings, on_bytes, stop
        self._guesses = itertools.cycle([settings.baud] if settings.baud else BAUD_RATES)
        self._baud = next(self._guesses)
        self._pace = Pace(settings.rate_hz)
        self._said: dict[str, float] = {}

    def run(self) -> None:
        """Returns when `stop` is set."""
        retry_s = _FIRST_RETRY_S
        while not self._stop.is_set():
            started = time.monotonic()
            try:
                with closing(Port(self._settings.port, self._baud, self._on_bytes, self._stop)) as port:
                    if self._settings.configure:
                        self._serve(port)
                    else:
                        self._listen(port)
            except ReceiverError as error:
                if self._stop.is_set():
                    return
                retry_s = _FIRST_RETRY_S if self.up else min(2 * retry_s, _LAST_RETRY_S)
                self._report(str(error))
                self._stop.wait(started + retry_s - time.monotonic())

    def _serve(self, port: Port) -> None:
        """Set the receiver up and read it; again, at a lower rate, whenever epochs are lost."""
        while True:
            receiver = self._set_up(port)
            self._pace.begin(receiver.rate_hz, port.is_device, time.monotonic())
            for frame in self._rawx(port, receiver):
                if self._pace.lowers_after(frame.payload, port.framer.damaged, time.monotonic()):
                    break
            else:
                self._pace.end(port.framer.damaged)
                raise ReceiverError(self._silence(port, "check the receiver"))

    def _listen(self, port: Port) -> None:
        silence = self._silence(port, "enable RAWX and SFRBX, and check serial.baud")
        # Opening a port empties it. With nothing to set up again, it is better left open for a while.
        for _ in range(_PATIENT_TIMEOUTS):
            frames = port.framer.frames
            for _ in self._rawx(port, Receiver()):
                pass
            if self._stop.is_set() or port.was_replaced:
                break
            self._report(silence)
            if port.framer.frames == frames and not self._settings.baud:
                port.baud = self._baud = next(self._guesses)
        raise ReceiverError(silence)

    def _set_up(self, port: Port) -> Receiver:
        self.setting_up = True
        try:
            receiver = set_up(port, replace(self._settings, rate_hz=self._pace.rate_hz))
        finally:
            self.setting_up = False
        if self._pace.rate_hz < self._settings.rate_hz:
            receiver.warnings.append(
                f"epochs were lost, so the rate is {self._pace.rate_hz:g} Hz and not {self._settings.rate_hz:g}; "
                "use a faster line, turn the receiver's other messages off, or lower serial.rate_hz"
            )
        self.warnings, self._baud = receiver.warnings, port.baud
        for warning in self.warnings:
            self._say(logging.WARNING, warning)
        return receiver

    def _rawx(self, port: Port, receiver: Receiver) -> Iterator[Frame]:
        """Until none has come for too long."""
        timeout_s = max(self._settings.timeout_s, 1.5 / receiver.rate_hz if receiver.rate_hz else 0.0)
        while frame := next((frame for frame in port.listen(timeout_s) if frame.kind == RAWX), None):
            if not self.up:
                self.up, self.state = True, f"reading {receiver.identity} on {port}"
                self._say(logging.INFO, self.state)
            yield frame

    def _silence(self, port: Port, remedy: str) -> str:
        return f"no RAWX from {port.name} for {self._settings.timeout_s:g} s; {remedy}"

    def _report(self, problem: str) -> None:
        self.up, self.state = False, problem
        self._say(logging.ERROR, problem)

    def _say(self, level: int, message: str) -> None:
        now = time.monotonic()
        self._said = {said: when for said, when in self._said.items() if now - when < _QUIET_S}
        if message not in self._said:
            self._said[message] = now
            _log.log(level, "%s", message)
