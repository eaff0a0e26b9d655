import importlib.util
import os

import pytest

from mhe_node.ros.isolation import keep_ros_local

if not importlib.util.find_spec("rclpy") and not os.environ.get("CI"):
    pytest.skip("rclpy is not installed; source ROS 2 or install the `ros` extra", allow_module_level=True)

import rclpy

from tests.ros.robot import Robot


@pytest.fixture(scope="session")
def ros():
    keep_ros_local()
    rclpy.init()
    yield
    rclpy.try_shutdown()


@pytest.fixture
def robot(ros, tmp_path):
    """Makes a Robot: a namespace with a subscriber to everything, in which to start the node."""
    robots = []

    def make():
        robots.append(Robot(tmp_path))
        return robots[-1]

    yield make
    for one in robots:
        one.close()


@pytest.fixture
def bot(robot):
    return robot()
