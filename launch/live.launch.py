"""A live receiver: ros2 launch mhe_node live.launch.py port:=/dev/ttyACM0"""

from launch import LaunchDescription

from mhe_node.ros.launching import node_actions

ARGUMENTS = {
    "port": "serial.port",
    "baud": "serial.baud",
    "configure": "serial.configure",
    "rate_hz": "serial.rate_hz",
    "record": "record.path",
    "motion": "estimator.motion",
}


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(node_actions("serial", ARGUMENTS))
