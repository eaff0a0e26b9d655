"""The sensors that are tested one by one. A set of them is an integer with a bit for each."""

from mhe_node.numerics import kernel

SENSORS = 6
GYRO, ACCELEROMETER, SPEED, YAW_RATE, NON_HOLONOMIC, HEADING = range(SENSORS)
"""SPEED and YAW_RATE are the wheels'. NON_HOLONOMIC says that the vehicle neither leaves the ground nor slides."""
NAMES = ("gyro", "accelerometer", "speed", "yaw_rate", "non_holonomic", "heading")
ALL = (1 << SENSORS) - 1


@kernel
def has(sensors: int, sensor: int) -> bool:
    return sensors >> sensor & 1 == 1


@kernel
def including(sensors: int, sensor: int) -> int:
    return sensors | 1 << sensor


@kernel
def without(sensors: int, sensor: int) -> int:
    return sensors & ~(1 << sensor)
