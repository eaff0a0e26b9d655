"""Between ROS time and GPS time: when an epoch was measured, and when a sensor's sample was."""

from collections import defaultdict, deque

from mhe_node.gnss.time import GpsTime
from mhe_node.settings.node import StampSettings

_WINDOW_NS = 20_000_000_000  # short enough to follow the drift of the computer's clock
_STEP_NS, _STEP_EPOCHS = 500_000_000, 3
_SAME_CLOCK_NS = 1_000_000_000
_PATIENCE_NS = 3_000_000_000
_CRYSTAL_DRIFT = 1e-4
_IN_STEP_S = 3.0


class Stamper:
    """Delay on the way only ever adds, so the quickest recent epoch tells the offset between the clocks."""

    def __init__(self, latency_s: float = 0.0) -> None:
        self._latency_ns = round(latency_s * 1e9)
        self._candidates: deque[tuple[int, int]] = deque()  # measured and offset, with offsets rising
        self._late = 0

    def see_epoch(self, time: GpsTime, arrived_ns: int) -> None:
        measured_ns = time.unix_ns(0)  # GPS time has no leap seconds to step over
        offset_ns, candidates = arrived_ns - measured_ns, self._candidates
        self._late = self._late + 1 if candidates and offset_ns - candidates[0][1] > _STEP_NS else 0
        if self._late >= _STEP_EPOCHS:  # the ROS clock was set forward
            candidates.clear()
        while candidates and candidates[-1][1] >= offset_ns:
            candidates.pop()
        candidates.append((measured_ns, offset_ns))
        while not 0 <= measured_ns - candidates[0][0] <= _WINDOW_NS:
            candidates.popleft()

    def stamp_ns(self, time: GpsTime) -> int:
        """The ROS time, once an epoch has been seen."""
        return time.unix_ns(0) + self._candidates[0][1] - self._latency_ns


class SampleClock:
    """Dates the samples of any number of sensors. One thread may bring the epochs, and another the samples."""

    def __init__(self, settings: StampSettings) -> None:
        self._stamper = Stamper(settings.latency_s)
        self._utc = settings.clock == "gnss"
        self._sensors: dict[str, _SensorClock] = defaultdict(_SensorClock)
        self._epoch: tuple[GpsTime, int] | None = None
        self._newest = GpsTime(0, 0.0)

    @property
    def is_set(self) -> bool:
        return self._epoch is not None

    def see_epoch(self, time: GpsTime, arrived_ns: int) -> None:
        self._stamper.see_epoch(time, arrived_ns)
        self._epoch, self._newest = (time, self._stamper.stamp_ns(time)), time

    def date(self, sensor: str, stamp_ns: int, arrived_ns: int) -> tuple[GpsTime, int] | None:
        """A sample's GPS time, and its stamp on the clock that we publish by. None if it is out of step."""
        if self._epoch is None:
            return None
        clock, (epoch, epoch_ns) = self._sensors[sensor], self._epoch
        if self._utc and (abs((time := GpsTime.from_unix_ns(stamp_ns)) - self._newest) <= _IN_STEP_S or clock.is_utc):
            clock.is_utc = True
        else:
            ros_ns = clock.ros_ns(stamp_ns, arrived_ns)
            if ros_ns - arrived_ns > _SAME_CLOCK_NS:
                return None
            time = epoch + (ros_ns - epoch_ns) / 1e9
            stamp_ns = time.unix_ns() if self._utc else ros_ns
        if abs(time - self._newest) > _IN_STEP_S:
            return None
        self._newest = max(self._newest, time)
        return time, stamp_ns


class _SensorClock:
    """Stamps are ROS time, unless they stay far from it, as a microcontroller's do. Then their arrival places them."""

    def __init__(self) -> None:
        self.is_utc = False
        self._behind_ns = 0
        self._last_ns = 0
        self._astray_since_ns: float | None = -float("inf")

    def ros_ns(self, stamp_ns: int, arrived_ns: int) -> int:
        if not stamp_ns:
            return arrived_ns
        delay_ns = arrived_ns - stamp_ns
        if abs(delay_ns - self._behind_ns) <= _SAME_CLOCK_NS:
            self._astray_since_ns = None
            if self._behind_ns:
                self._behind_ns = min(self._behind_ns + round(_CRYSTAL_DRIFT * (arrived_ns - self._last_ns)), delay_ns)
        elif self._astray_since_ns is None:
            self._astray_since_ns = arrived_ns
        elif abs(arrived_ns - self._astray_since_ns) > _PATIENCE_NS:
            self._behind_ns, self._astray_since_ns = delay_ns, None
        if abs(self._behind_ns) <= _SAME_CLOCK_NS:
            self._behind_ns = 0
        self._last_ns = arrived_ns
        return stamp_ns + self._behind_ns
