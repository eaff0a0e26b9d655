"""Every setting, defined once for the node, the command line, the library and the manual."""

import difflib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from mhe_node.errors import SettingsError
from mhe_node.settings.node import NodeSettings
from mhe_node.settings.schema import Definition, replace, setting, walk
from mhe_node.settings.solver import EstimatorSettings, ModelSettings, SignalSettings


@dataclass(frozen=True)
class Settings(NodeSettings):
    """All settings. Start from the defaults: `Settings().updated({"estimator.horizon": 20})`."""

    nav_files: tuple[str, ...] = setting((), "RINEX navigation files and UBX logs to read first.", element=str)
    estimator: EstimatorSettings = field(default_factory=EstimatorSettings)
    signals: SignalSettings = field(default_factory=SignalSettings)
    model: ModelSettings = field(default_factory=ModelSettings)

    def updated(self, values: Mapping[str, object]) -> "Settings":
        """A copy with checked `values` under dotted keys. Raises SettingsError."""
        settings = self
        for key, value in values.items():
            definition = _find(key)
            settings = replace(settings, definition.key, definition.parse(value))
        return settings

    def values(self) -> dict[str, Any]:
        """Every value, under its dotted key."""
        return {definition.key: value for definition, value in walk(self)}


DEFINITIONS = {definition.key: definition for definition, _ in walk(Settings())}
RUN_TIME_GROUPS = ("estimator.", "signals.", "model.")
"""The settings that a running node lets change."""


def _find(key: str) -> Definition:
    name = key.strip().lower()
    if name in DEFINITIONS:
        return DEFINITIONS[name]
    near = [known for known in DEFINITIONS if known.endswith(f".{name}") or known.startswith(f"{name}.")]
    near += difflib.get_close_matches(name, DEFINITIONS, n=1)
    remedy = f"did you mean {near[0]}?" if near else "docs/parameters.md lists them all"
    raise SettingsError(f"unknown setting {key!r}; {remedy}")
