"""A recording: ros2 launch mhe_node replay.launch.py path:=drive.ubx"""

from launch import LaunchDescription

from mhe_node.ros.launch_plan import REPLAY, described, replay
from mhe_node.ros.launching import launch_description


def generate_launch_description() -> LaunchDescription:
    return launch_description(replay, described(REPLAY))
