"""This module declares, lists and validates the settings, which are fields of nested frozen dataclasses."""

import dataclasses
import math
import os
from collections.abc import Iterator
from typing import Any, TypeVar

from mhe_node.errors import SettingsError

_Value = TypeVar("_Value")
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_NOT_GIVEN = ("", "none", "null", "~")
_EXPECTED = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


@dataclasses.dataclass(frozen=True)
class Definition:
    """Describes one setting for the node, the command line and the manual."""

    key: str
    default: Any
    description: str
    limits: tuple[float, float] | None
    choices: tuple[str, ...]
    element: type | None
    """The type of a list's elements, or None if the setting is a single value."""

    def parse(self, value: object) -> Any:
        """Validate and convert a value from YAML or ROS, or its text from a command line. Raises SettingsError."""
        if self.default is None:
            return None if str(value).strip().lower() in _NOT_GIVEN else self._parse_one(value, float)
        if self.element is None:
            return self._parse_one(value, type(self.default))
        if isinstance(value, str):
            value = [word.strip(" '\"") for word in value.strip("[] ").split(",")]
        if not isinstance(value, list | tuple):
            raise SettingsError(f"{self.key} must be a list, not {value!r}")
        return tuple(self._parse_one(item, self.element) for item in value if item != "")

    def _parse_one(self, value: Any, kind: type) -> Any:
        parsed = _convert(value, kind)
        if parsed is None:
            raise SettingsError(f"{self.key} must be {_EXPECTED[kind]}, not {value!r}")
        if self.choices:
            parsed = parsed.strip().lower()
            if parsed not in self.choices:
                raise SettingsError(f"{self.key} must be one of {', '.join(self.choices)}, not {value!r}")
        if self.limits and not self.limits[0] <= parsed <= self.limits[1]:
            low, high = self.limits
            raise SettingsError(f"{self.key} must be between {low:.10g} and {high:.10g}, not {value}")
        return parsed


def _convert(value: Any, kind: type) -> Any:
    """Convert `value` to the type `kind`. Returns None if it cannot be converted exactly."""
    if kind is str:
        return os.fspath(value) if isinstance(value, str | os.PathLike) else None
    if kind is bool:
        return _BOOLEANS.get(str(value).strip().lower())
    try:
        number = float(value.replace(",", ".") if isinstance(value, str) else value)
    except (TypeError, ValueError, OverflowError):
        return None
    if isinstance(value, bool) or not math.isfinite(number) or kind(number) != number:
        return None
    return kind(number)


def setting(
    default: _Value,
    description: str,
    *,
    limits: tuple[float, float] | None = None,
    choices: tuple[str, ...] = (),
    element: type | None = None,
) -> _Value:
    """Declare a field of a settings dataclass.

    A list is a tuple, and names its `element` type. A default of None declares a number that need not be given.
    """
    metadata = {"description": description, "limits": limits, "choices": choices, "element": element}
    return dataclasses.field(default=default, metadata=metadata)


def walk(group: Any, prefix: str = "") -> Iterator[tuple[Definition, Any]]:
    """Yield the definition and the value of every setting in `group` and its subgroups."""
    for field in dataclasses.fields(group):
        value = getattr(group, field.name)
        if dataclasses.is_dataclass(value):
            yield from walk(value, f"{prefix}{field.name}.")
        else:
            yield Definition(prefix + field.name, field.default, **field.metadata), value


def replace(group: Any, key: str, value: object) -> Any:
    """Return a copy of `group` in which the setting at the dotted `key` has the `value`."""
    name, _, rest = key.partition(".")
    return dataclasses.replace(group, **{name: replace(getattr(group, name), rest, value) if rest else value})
