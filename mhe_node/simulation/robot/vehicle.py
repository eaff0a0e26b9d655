"""The simulated robot is put together here, from its motion, its sensors and the receiver that it carries."""

import heapq
import itertools
import math
from collections.abc import Iterator

import numpy as np

from mhe_node.gnss.samples import Sample, Vector
from mhe_node.gnss.time import GpsTime
from mhe_node.numerics import Floats
from mhe_node.simulation.drive import ORIGIN, START, Drive
from mhe_node.simulation.lasting import LastingErrors
from mhe_node.simulation.robot.compass import Compass
from mhe_node.simulation.robot.ground import Ground
from mhe_node.simulation.robot.imu import Gyro, Imu
from mhe_node.simulation.robot.motion import Motion
from mhe_node.simulation.robot.paths import SPEED_MPS, Path, figure_of_eight
from mhe_node.simulation.robot.sampling import Span
from mhe_node.simulation.robot.wheels import Wheels
from mhe_node.ublox import rawx
from mhe_node.ublox.framing import Frame

ANTENNA_OFFSET = (0.3, 0.0, 0.6)
SLIP_S, UNDERPASS_S = (45.0, 48.0), (70.0, 130.0)

_LEVEL, _SLIPPING_WHEELS, _GYRO = Ground(), Wheels(slip_s=SLIP_S), Gyro()


class Robot(Drive):
    """A Robot iterates over its receiver's epochs. `position_ecef` and `velocity_ecef` are those of its antenna.

    Without a `path` it drives a figure of eight, in reverse if `backwards`. By default the ground is level, its wheels
    slip once, and it has a gyro alone. It has no satellites during `underpass_s`, and loses the carriers' lock. With
    `keeps_lock`, the receiver tracks on instead, and its epochs of that span are lost on the link.
    """

    def __init__(
        self,
        path: Path | None = None,
        *,
        ground: Ground = _LEVEL,
        wheels: Wheels | None = _SLIPPING_WHEELS,
        imu: Imu | Gyro | None = _GYRO,
        compass: Compass | None = None,
        antenna_offset: Vector = ANTENNA_OFFSET,
        backwards: bool = False,
        underpass_s: Span = UNDERPASS_S,
        keeps_lock: bool = False,
        duration_s: float = math.inf,
        interval_s: float = 1.0,
        start: GpsTime = START,
        subframe_s: float = 1.0,
        seed: int = 0,
        lasting: LastingErrors | None = None,
    ) -> None:
        if path and backwards:
            raise ValueError("`backwards` is for the default path only")
        super().__init__(
            self._antenna_enu,
            duration_s=duration_s,
            interval_s=interval_s,
            start=start,
            subframe_s=subframe_s,
            seed=seed,
            lasting=lasting,
        )
        self.motion = Motion(path or figure_of_eight(-SPEED_MPS if backwards else SPEED_MPS), ground)
        self.wheels, self.imu, self.compass, self.antenna_offset = wheels, imu, compass, antenna_offset
        self._underpass_s, self._keeps_lock, self._seed = underpass_s, keeps_lock, seed

    def base_link_enu(self, time: GpsTime) -> Floats:
        """Return the position of `base_link` in metres east, north and up from the origin."""
        return self.motion.poses(np.array([time - self._start])).position_enu[0]

    def base_link_ecef(self, time: GpsTime) -> Floats:
        return ORIGIN.ecef() + self.base_link_enu(time) @ ORIGIN.enu_from_ecef()

    def attitude_deg(self, time: GpsTime) -> Vector:
        """Return the roll and the pitch as in REP 103, and the heading clockwise from north."""
        return tuple(self.motion.attitudes_deg(np.array([time - self._start]))[0].tolist())

    def heading_deg(self, time: GpsTime) -> float:
        return self.attitude_deg(time)[2]

    def pose(self, time: GpsTime) -> tuple[complex, float]:
        """Return `base_link`'s position as east + i north of the origin, and its yaw counter-clockwise from east."""
        (position_enu,), (enu_from_body,) = self.motion.poses(np.array([time - self._start]))
        return complex(*position_enu[:2]), math.atan2(enu_from_body[1, 0], enu_from_body[0, 0])

    def samples(self, rate_hz: float = 20.0, until_s: float = math.inf) -> Iterator[Sample]:
        """Yield the sensors' samples before `until_s`, in order of time.

        The wheels come at `rate_hz`, and a gyro alone at twice that. An IMU and a compass have rates of their own.
        """
        # Each sensor has its own noise, which stays the same whichever others there are.
        for_imu, for_wheels, for_compass = (np.random.default_rng([self._seed, sensor]) for sensor in (1, 2, 3))
        streams: list[Iterator[Sample]] = []
        if isinstance(self.imu, Gyro):
            streams.append(self.imu.samples(self.motion, self._start, for_imu, 2 * rate_hz))
        elif self.imu:
            streams.append(self.imu.samples(self.motion, self._start, for_imu))
        if self.wheels:
            streams.append(self.wheels.samples(self.motion, self._start, for_wheels, rate_hz))
        if self.compass:
            streams.append(self.compass.samples(self.motion, self._start, for_compass))
        in_order = heapq.merge(*streams, key=lambda sample: sample.time - self._start)
        return itertools.takewhile(lambda sample: sample.time - self._start < until_s, in_order)

    def __iter__(self) -> Iterator[tuple[GpsTime, list[Frame]]]:
        """Yield the epochs. In the underpass they have no signals, and after it the lock times start from zero."""
        enters_s, leaves_s = self._underpass_s
        for time, frames in super().__iter__():
            elapsed_s = time - self._start
            if self._keeps_lock:
                frames = [] if enters_s <= elapsed_s < leaves_s else frames
            elif elapsed_s >= enters_s:
                tow_s, week, leap_s, _, *flags = rawx.HEADER.unpack_from(payload := frames[-1].payload)
                rows = np.frombuffer(payload, rawx.MEASUREMENT, offset=rawx.HEADER.size).copy()
                if elapsed_s < leaves_s:
                    frames, rows = frames[-1:], rows[:0]
                rows["locktime"] = np.minimum(rows["locktime"], 1000 * max(elapsed_s - leaves_s, 0.0))
                frames[-1] = Frame(rawx.RAWX, rawx.HEADER.pack(tow_s, week, leap_s, len(rows), *flags) + rows.tobytes())
            yield time, frames

    def _antenna_enu(self, elapsed_s: float) -> Vector:
        return tuple(self.motion.poses(np.array([elapsed_s])).of_point(self.antenna_offset)[0].tolist())
