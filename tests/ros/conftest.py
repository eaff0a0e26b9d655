import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import pytest

from mhe_node.ros.isolation import keep_ros_local

if not importlib.util.find_spec("rclpy") and not os.environ.get("CI"):
    pytest.skip("rclpy is not installed; source ROS 2 or install the `ros` extra", allow_module_level=True)

import rclpy

from tests.ros.robot import Robot
from tests.support import missing


@pytest.fixture(scope="session")
def ros():
    keep_ros_local()
    rclpy.init()
    yield
    rclpy.try_shutdown()


@pytest.fixture(scope="session")
def tf2_folder(tmp_path_factory):
    """Where tf2_msgs is to be found, if not with the rest of ROS."""
    folder = tmp_path_factory.mktemp("tf2")
    if not importlib.util.find_spec("tf2_msgs"):
        command = [sys.executable, Path(__file__).with_name("make_tf2_msgs.py"), folder]
        if (made := subprocess.run(command, capture_output=True, text=True)).returncode:
            missing(f"tf2_msgs is not installed, and making it needs g++ and Python's headers: {made.stderr[-500:]}")
    return folder


@pytest.fixture
def tf_message(tf2_folder, monkeypatch):
    """The class TFMessage. The nodes that the test starts have it too."""
    monkeypatch.syspath_prepend(tf2_folder)
    monkeypatch.setenv("PYTHONPATH", str(tf2_folder), prepend=os.pathsep)
    return importlib.import_module("tf2_msgs.msg").TFMessage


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
