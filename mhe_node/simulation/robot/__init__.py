"""This package simulates a robot: its motion in three dimensions, its sensors, and their faults.

- `paths` say where it goes, `ground` is the surface beneath it, and `motion` makes the true pose of the two.
- `wheels`, `imu` and `compass` measure that motion, at the times that `sampling` gives. `faults` spoil their samples.
- `vehicle` puts them together with a receiver.

Every time is in seconds since the start, and a span is a pair of such times.
"""

from mhe_node.simulation.robot.compass import Compass
from mhe_node.simulation.robot.ground import BUMPS_DEG, Ground
from mhe_node.simulation.robot.imu import GYRO_BIAS_RADPS, IDEAL_IMU, Gyro, Imu
from mhe_node.simulation.robot.paths import SPEED_MPS
from mhe_node.simulation.robot.sampling import ALWAYS, NEVER
from mhe_node.simulation.robot.vehicle import ANTENNA_OFFSET, SLIP_S, UNDERPASS_S, Robot
from mhe_node.simulation.robot.wheels import DIFFERENTIAL, MECANUM, SKID_STEER, SPEED_ONLY, WHEEL_SCALE, Wheels

__all__ = [
    "ALWAYS",
    "ANTENNA_OFFSET",
    "BUMPS_DEG",
    "DIFFERENTIAL",
    "GYRO_BIAS_RADPS",
    "IDEAL_IMU",
    "MECANUM",
    "NEVER",
    "SKID_STEER",
    "SLIP_S",
    "SPEED_MPS",
    "SPEED_ONLY",
    "UNDERPASS_S",
    "WHEEL_SCALE",
    "Compass",
    "Ground",
    "Gyro",
    "Imu",
    "Robot",
    "Wheels",
]
