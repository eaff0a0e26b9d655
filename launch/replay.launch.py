"""A recording: ros2 launch mhe_node replay.launch.py path:=drive.ubx"""

from launch import LaunchDescription

from mhe_node.ros.launching import node_actions

ARGUMENTS = {
    "path": "file.path",
    "rate": "file.rate",
    "publish_clock": "file.publish_clock",
    "wait_for_subscriber": "file.wait_for_subscriber",
}


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(node_actions("file", ARGUMENTS))
