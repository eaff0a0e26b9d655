"""A live receiver: ros2 launch mhe_node live.launch.py port:=/dev/ttyACM0"""

from launch import LaunchDescription

from mhe_node.ros.launch_plan import LIVE, described, live
from mhe_node.ros.launching import launch_description


def generate_launch_description() -> LaunchDescription:
    return launch_description(live, described(LIVE))
