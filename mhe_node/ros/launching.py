"""What the launch files share. Needs ROS 2's launch packages."""

from collections.abc import Mapping
from typing import Any

from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from mhe_node.settings import DEFINITIONS

_SHARED = {"estimator": "estimator.type", "horizon": "estimator.horizon", "nav": "nav_files"}


def node_actions(source: str, arguments: Mapping[str, str], namespace: str = "") -> list[Any]:
    """Launch arguments for some settings, by short name, and the node. One that is not given leaves `config` alone."""
    keys = {**arguments, **_SHARED}

    def start(context: Any) -> list[Any]:
        given = context.launch_configurations
        # As text: each setting knows its own type better than YAML can guess it.
        values = {key: ParameterValue(given[name], value_type=str) for name, key in keys.items() if given[name]}
        sim_time = {"use_sim_time": given["use_sim_time"].lower() == "true"} if given["use_sim_time"] else {}
        parameters = [*filter(None, [given["config"]]), {"source": source, **values, **sim_time}]
        name = {"package": "mhe_node", "executable": "mhe_node", "namespace": given["namespace"]}
        return [Node(**name, parameters=parameters, output="screen", on_exit=Shutdown())]

    return [
        *(
            DeclareLaunchArgument(name, default_value="", description=DEFINITIONS[key].description)
            for name, key in keys.items()
        ),
        DeclareLaunchArgument("config", default_value="", description="A parameter file."),
        DeclareLaunchArgument("namespace", default_value=namespace, description="Of the node and its topics."),
        DeclareLaunchArgument("use_sim_time", default_value="", description="Follow /clock."),
        OpaqueFunction(function=start),
    ]
