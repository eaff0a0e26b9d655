"""The settings are declared as ROS parameters here."""

from collections.abc import Callable
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from mhe_node.errors import SettingsError
from mhe_node.settings import DEFINITIONS, RUN_TIME_GROUPS, Settings, select_settings
from mhe_node.settings.schema import Definition


def overrides(node: Node) -> dict[str, Any]:
    """Return every parameter that the node was given. rclpy ignores a misspelt name, and has no public list of them."""
    return {name: one.value for name, one in node._parameter_overrides.items() if one.value is not None}


def declare_settings(node: Node, on_change: Callable[[Settings], None]) -> Settings:
    """Declare every setting, and return them. Raises SettingsError for a bad value or a misspelt name."""
    settings = Settings().updated(select_settings(overrides(node)))
    for key, value in settings.values().items():
        value = list(value) if isinstance(value, tuple) else value
        value = "" if value is None else value  # unlike an unset parameter, this survives a dump and a load
        node.declare_parameter(key, value, _descriptor(DEFINITIONS[key]), ignore_override=True)

    def check_and_apply(parameters: list[Parameter]) -> SetParametersResult:
        nonlocal settings
        try:
            changed = settings.updated({one.name: one.value for one in parameters if one.name in DEFINITIONS})
        except SettingsError as error:
            return SetParametersResult(successful=False, reason=str(error))
        if changed != settings:
            on_change(settings := changed)
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(check_and_apply)
    return settings


def _descriptor(definition: Definition) -> ParameterDescriptor:
    descriptor = ParameterDescriptor(
        description=definition.description,
        additional_constraints=f"one of {', '.join(definition.choices)}" if definition.choices else "",
        read_only=not definition.key.startswith(RUN_TIME_GROUPS),
        # Dynamic typing lets 5 serve for 5.0, and [] for any list.
        dynamic_typing=isinstance(definition.default, float | tuple | None),
    )
    if definition.limits and isinstance(definition.default, int):
        low, high = definition.limits
        descriptor.integer_range = [IntegerRange(from_value=int(low), to_value=int(high), step=1)]
    elif definition.limits:
        low, high = definition.limits
        descriptor.floating_point_range = [FloatingPointRange(from_value=float(low), to_value=float(high))]
    return descriptor
