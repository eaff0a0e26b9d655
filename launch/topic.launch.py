"""Another driver's messages, or a bag that is playing: ros2 launch mhe_node topic.launch.py"""

from launch import LaunchDescription

from mhe_node.ros.launch_plan import TOPIC, described, topic
from mhe_node.ros.launching import launch_description


def generate_launch_description() -> LaunchDescription:
    own = {"driver_namespace": "Where the driver's topics are, if not in the node's namespace."}
    return launch_description(topic, described(TOPIC) | own)
