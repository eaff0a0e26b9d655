"""The ROS messages of odometry and of an IMU, turned into samples.

Messages are read by attribute, so those of rclpy and of rosbags both serve.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mhe_node.gnss.samples import GyroSample, Sample, WheelSample
from mhe_node.messages.mounts import Mounts
from mhe_node.messages.stamps import SampleClock
from mhe_node.settings import Settings
from mhe_node.settings.aiding import UPRIGHT

TYPES = {
    "odometry": (
        "nav_msgs/msg/Odometry",
        "geometry_msgs/msg/TwistWithCovarianceStamped",
        "geometry_msgs/msg/TwistStamped",
    ),
    "imu": ("sensor_msgs/msg/Imu",),
}
"""By sensor, as the settings name them."""

_MAX_SPEED_MPS, _MAX_RATE_RADPS = 200.0, 40.0
_UNMEASURED_VARIANCE = 1e4  # drivers mark an axis that they do not measure with 99999 or more
_LEAST_VARIANCE, _MOST_VARIANCE = 1e-10, 1.0  # beyond these it is a placeholder


class Stamped(NamedTuple):
    sample: Sample
    stamp_ns: int
    """On the clock that we publish by."""


def stamp_of(message: Any) -> int:
    return message.header.stamp.sec * 10**9 + message.header.stamp.nanosec


def wrong_type(sensor: str, topic: str, kind: str) -> str:
    return f"{topic} is {kind}; aiding.{sensor}_topic must name a topic of {' or '.join(TYPES[sensor])}"


class Sensors:
    def __init__(self, settings: Settings, clock: SampleClock, mounts: Mounts) -> None:
        self._clock, self._mounts = clock, mounts
        self._base, self._imu_up = settings.frames.base, settings.aiding.imu_up

    def sample(self, sensor: str, message: Any, arrived_ns: int) -> Stamped | None:
        """None for a message that has no usable value or stamp, and for any before the first epoch."""
        values = self._gyro(message) if sensor == "imu" else _wheels(message)
        if not values or not (dated := self._clock.date(sensor, stamp_of(message), arrived_ns)):
            return None
        return Stamped((GyroSample if sensor == "imu" else WheelSample)(dated[0], *values), dated[1])

    def _gyro(self, message: Any) -> tuple[float, ...]:
        up = np.array(self._imu_up or self._mounts.up(self._base, message.header.frame_id) or UPRIGHT)
        rates, covariance = message.angular_velocity, np.reshape(message.angular_velocity_covariance, (3, 3))
        used = np.abs(up) > 1e-9  # an axis that a sensor lacks may be NaN
        rate_radps = float(up[used] @ np.array([rates.x, rates.y, rates.z])[used])
        if covariance[0, 0] == -1 or not abs(rate_radps) < _MAX_RATE_RADPS:  # -1 says that there is no gyro
            return ()
        return rate_radps, _sigma(float(up[used] ** 2 @ covariance.diagonal()[used]))


def _wheels(message: Any) -> tuple[float, ...]:
    twist, (forward, side, yaw) = message.twist, (0.0, 0.0, 0.0)
    if hasattr(twist, "covariance"):
        twist, (forward, side, yaw) = twist.twist, twist.covariance[[0, 7, 35]].tolist()
    if not abs(twist.linear.x) < _MAX_SPEED_MPS:
        return ()
    yaw_rate_radps = _if_measured(twist.angular.z, yaw, _MAX_RATE_RADPS)
    return (
        twist.linear.x,
        yaw_rate_radps,
        _if_measured(twist.linear.y, side, _MAX_SPEED_MPS),
        _sigma(forward),
        _sigma(yaw),
    )


def _if_measured(value: float, variance: float, limit: float) -> float:
    return math.nan if variance >= _UNMEASURED_VARIANCE or abs(value) > limit else value


def _sigma(variance: float) -> float:
    return math.sqrt(variance) if _LEAST_VARIANCE < variance < _MOST_VARIANCE else math.nan
