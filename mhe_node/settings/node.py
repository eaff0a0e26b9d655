"""Settings of the node: where its input comes from and how it publishes."""

from dataclasses import dataclass, field

from mhe_node.settings.schema import setting


@dataclass(frozen=True)
class SerialSettings:
    port: str = setting("auto", "Device or pyserial URL; `auto` looks for a u-blox receiver.")


@dataclass(frozen=True)
class NodeSettings:
    source: str = setting("serial", "Where measurements come from.", choices=("serial", "file", "topic"))
    serial: SerialSettings = field(default_factory=SerialSettings)
