"""A receiver with a robot's wheels and gyro, giving Nav2 map → odom: ros2 launch mhe_node navigation.launch.py"""

from launch import LaunchDescription

from mhe_node.ros.launch_plan import LIVE, described, navigation
from mhe_node.ros.launching import launch_description


def generate_launch_description() -> LaunchDescription:
    return launch_description(navigation, described(LIVE))
