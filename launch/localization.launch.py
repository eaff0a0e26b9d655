"""An example for Nav2: the receiver on /gps/fix, fused with wheel odometry and an IMU by robot_localization."""

from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch import LaunchDescription
from launch_ros.actions import Node

from mhe_node.ros.launching import node_actions


def generate_launch_description() -> LaunchDescription:
    config = str(Path(get_package_share_directory("mhe_node"), "config", "robot_localization.yaml"))

    def fusion(executable: str, name: str, odometry: str) -> Node:
        remappings = [("odometry/filtered", odometry), ("imu", "imu/data")]
        return Node(
            package="robot_localization", executable=executable, name=name, parameters=[config], remappings=remappings
        )

    return LaunchDescription(
        [
            *node_actions("serial", {"port": "serial.port", "motion": "estimator.motion"}, namespace="gps"),
            fusion("ekf_node", "ekf_odom", "odometry/local"),
            fusion("ekf_node", "ekf_map", "odometry/global"),
            fusion("navsat_transform_node", "navsat_transform", "odometry/global"),
        ]
    )
