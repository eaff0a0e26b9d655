"""The simulated robot's wheels are published on `odom` and its IMU on `imu`, for the demo, tests and benchmarks."""

import cmath
import math
from collections.abc import Callable

from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import Imu

from mhe_node.gnss.samples import GyroSample, ImuSample, WheelSample
from mhe_node.gnss.time import GpsTime
from mhe_node.messages.content import time_fields
from mhe_node.ros.message_types import fill
from mhe_node.simulation.robot import Robot


class RobotTopics:
    """Publishes a robot's samples as real drivers do: the odometry reliably, and the IMU with best effort.

    `stamp_ns` converts a sample's GPS time to the stamp of its message.
    """

    def __init__(
        self, node: Node, robot: Robot, stamp_ns: Callable[[GpsTime], int] = GpsTime.unix_ns, rate_hz: float = 20.0
    ) -> None:
        self.odometry = node.create_publisher(Odometry, "odom", 100)
        self.imu = node.create_publisher(Imu, "imu", qos_profile_sensor_data)
        self._stamp_ns, self._period_s = stamp_ns, 1 / rate_hz
        self._samples = robot.samples(rate_hz)
        self._next_sample = next(self._samples)
        self._position, self._yaw_rad = 0j, 0.0

    def publish_until(self, time: GpsTime) -> None:
        """Publish every sample up to `time` that has not been published yet."""
        while (sample := self._next_sample).time <= time:
            if isinstance(sample, GyroSample | ImuSample):
                self.imu.publish(self.imu_message(sample))
            elif isinstance(sample, WheelSample):
                self.odometry.publish(self.odometry_message(sample))
            self._next_sample = next(self._samples)

    def imu_message(self, sample: GyroSample | ImuSample) -> Imu:
        """Return a sample's message. As in REP 145, a covariance that begins with -1 marks what is not measured."""
        header = {"stamp": time_fields(self._stamp_ns(sample.time)), "frame_id": "imu_link"}
        message = fill(Imu(), {"header": header})
        message.orientation_covariance[0] = -1.0
        if isinstance(sample, GyroSample):
            message.angular_velocity.z = sample.yaw_rate_radps
            message.angular_velocity_covariance[::4] = sample.sigma_radps**2
            message.linear_acceleration_covariance[0] = -1.0
        else:
            rate, force = message.angular_velocity, message.linear_acceleration
            (rate.x, rate.y, rate.z), (force.x, force.y, force.z) = sample.rate_radps, sample.acceleration_mps2
            message.angular_velocity_covariance[::4] = sample.rate_sigma_radps**2
            message.linear_acceleration_covariance[::4] = sample.acceleration_sigma_mps2**2
        return message

    def odometry_message(self, sample: WheelSample) -> Odometry:
        """Return a sample's message. Its pose is the integral of the samples so far, from the origin of `odom`."""
        # A twist has no way to say that a value is not measured, so drivers leave it at zero.
        side_mps, yaw_rate_radps, yaw_rate_sigma_radps = (
            0.0 if math.isnan(value) else value
            for value in (sample.side_mps, sample.yaw_rate_radps, sample.yaw_rate_sigma_radps)
        )
        self._position += complex(sample.speed_mps, side_mps) * cmath.rect(self._period_s, self._yaw_rad)
        self._yaw_rad += yaw_rate_radps * self._period_s
        pose = {
            "position": {"x": self._position.real, "y": self._position.imag},
            "orientation": {"z": math.sin(self._yaw_rad / 2), "w": math.cos(self._yaw_rad / 2)},
        }
        fields = {
            "header": {"stamp": time_fields(self._stamp_ns(sample.time)), "frame_id": "odom"},
            "child_frame_id": "base_link",
            "pose": {"pose": pose},
            "twist": {"twist": {"linear": {"x": sample.speed_mps, "y": side_mps}, "angular": {"z": yaw_rate_radps}}},
        }
        message = fill(Odometry(), fields)
        message.twist.covariance[[0, 35]] = sample.speed_sigma_mps**2, yaw_rate_sigma_radps**2
        return message
