"""The queue between reading and solving."""

import threading
import time
from collections import deque
from typing import NamedTuple

from mhe_node.gnss.base import BaseEpoch
from mhe_node.gnss.records import Epoch, Record

_MAX_EPOCHS = 1000


class Arrival(NamedTuple):
    record: Record
    ros_ns: int
    steady_s: float


class Backlog:
    """Keeps the order. Drops epochs that are too old or too many, but never the newest, nor navigation data."""

    def __init__(self, max_delay_s: float) -> None:
        self.dropped = 0
        self._max_delay_s = max_delay_s
        self._waiting: deque[Arrival] = deque()
        # Navigation records that were ahead of a dropped epoch. Satellites repeat themselves; this does not.
        self._overtaken: dict[object, Arrival] = {}
        self._epochs = 0
        self._changed = threading.Condition()

    def put(self, records: list[Record], ros_ns: int) -> None:
        if not records:
            return
        now_s = time.monotonic()
        with self._changed:
            self._waiting.extend(Arrival(record, ros_ns, now_s) for record in records)
            self._epochs += sum(isinstance(record, Epoch) for record in records)
            self._drop_stale(now_s)
            self._changed.notify()

    def get(self, timeout_s: float) -> Arrival | None:
        with self._changed:
            if not self._changed.wait_for(lambda: self._waiting or self._overtaken, timeout_s):
                return None
            self._drop_stale(time.monotonic())
            if self._overtaken:
                return self._overtaken.pop(next(iter(self._overtaken)))
            arrival = self._waiting.popleft()
            self._epochs -= isinstance(arrival.record, Epoch)
            return arrival

    def _drop_stale(self, now_s: float) -> None:
        while self._epochs > _MAX_EPOCHS or (
            self._epochs > 1 and now_s - self._waiting[0].steady_s > self._max_delay_s
        ):
            arrival = self._waiting.popleft()
            if isinstance(arrival.record, Epoch):
                self._epochs -= 1
                self.dropped += 1
            else:
                key = BaseEpoch if isinstance(arrival.record, BaseEpoch) else arrival.record  # the latest serves
                self._overtaken.pop(key, None)
                self._overtaken[key] = arrival
