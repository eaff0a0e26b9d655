"""A link to a receiver that mends itself: open, set up, read, and start over after any fault."""

import itertools
import logging
import threading
import time
from collections.abc import Callable
from contextlib import closing

from mhe_node.errors import ReceiverError
from mhe_node.settings.node import SerialSettings
from mhe_node.ublox.port import Port
from mhe_node.ublox.setup import BAUD_RATES, set_up

_log = logging.getLogger(__name__)
_FIRST_RETRY_S, _LAST_RETRY_S = 0.25, 2.0
_PATIENT_TIMEOUTS = 10
_QUIET_S = 300.0  # a message is not repeated sooner


class Link:
    def __init__(self, settings: SerialSettings, on_bytes: Callable[[bytes], None], stop: threading.Event) -> None:
        self.state = f"opening {settings.port}"
        """What the link is doing, or what is wrong with it."""
        self.up = False
        self.warnings: list[str] = []
        self._settings, self._on_bytes, self._stop = settings, on_bytes, stop
        self._guesses = itertools.cycle([settings.baud] if settings.baud else BAUD_RATES)
        self._baud = next(self._guesses)
        self._said: dict[str, float] = {}

    def run(self) -> None:
        """Returns when `stop` is set."""
        retry_s = _FIRST_RETRY_S
        while not self._stop.is_set():
            started = time.monotonic()
            try:
                with closing(Port(self._settings.port, self._baud, self._on_bytes, self._stop)) as port:
                    self._serve(port)
            except ReceiverError as error:
                if self._stop.is_set():
                    return
                retry_s = _FIRST_RETRY_S if self.up else min(2 * retry_s, _LAST_RETRY_S)
                self._report(str(error))
                self._stop.wait(started + retry_s - time.monotonic())

    def _serve(self, port: Port) -> None:
        identity = "a receiver"
        if self._settings.configure:
            receiver = set_up(port, self._settings)
            identity, self.warnings, self._baud = receiver.identity, receiver.warnings, port.baud
            for warning in self.warnings:
                self._say(logging.WARNING, warning)
        remedy = "check the receiver" if self._settings.configure else "enable RAWX and SFRBX, and check serial.baud"
        silence = f"no RAWX from {port.name} for {self._settings.timeout_s:g} s; {remedy}"
        # Opening a port empties it. With nothing to set up again, it is better left open for a while.
        for _ in range(_PATIENT_TIMEOUTS):
            frames = port.frames
            while port.hears_rawx(self._settings.timeout_s):
                if not self.up:
                    self.up, self.state = True, f"reading {identity} on {port.name} at {port.baud} baud"
                    self._say(logging.INFO, self.state)
            if self._settings.configure or self._stop.is_set() or port.was_replaced:
                break
            self._report(silence)
            if port.frames == frames and not self._settings.baud:
                port.baud = self._baud = next(self._guesses)
        raise ReceiverError(silence)

    def _report(self, problem: str) -> None:
        self.up, self.state = False, problem
        self._say(logging.ERROR, problem)

    def _say(self, level: int, message: str) -> None:
        now = time.monotonic()
        self._said = {said: when for said, when in self._said.items() if now - when < _QUIET_S}
        if message not in self._said:
            self._said[message] = now
            _log.log(level, "%s", message)
