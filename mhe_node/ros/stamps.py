"""The ROS time at which an epoch was measured."""

from collections import deque

_WINDOW_NS = 20_000_000_000  # short enough to follow the drift of the computer's clock
_STEP_NS, _STEP_EPOCHS = 500_000_000, 3


class Stamper:
    """Delay on the way only ever adds, so the quickest recent epoch tells the offset between the clocks."""

    def __init__(self) -> None:
        self._candidates: deque[tuple[int, int]] = deque()  # measured and offset, with offsets rising
        self._late = 0

    def stamp_ns(self, measured_ns: int, arrived_ns: int) -> int:
        """From the GNSS time of measurement and the ROS time of arrival."""
        offset_ns, candidates = arrived_ns - measured_ns, self._candidates
        self._late = self._late + 1 if candidates and offset_ns - candidates[0][1] > _STEP_NS else 0
        if self._late >= _STEP_EPOCHS:  # the ROS clock was set forward
            candidates.clear()
        while candidates and candidates[-1][1] >= offset_ns:
            candidates.pop()
        candidates.append((measured_ns, offset_ns))
        while not 0 <= measured_ns - candidates[0][0] <= _WINDOW_NS:
            candidates.popleft()
        return measured_ns + candidates[0][1]
