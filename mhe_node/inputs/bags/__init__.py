"""This package reads ROS 1 and ROS 2 bags without a ROS installation. Its modules need the `bags` extra.

`reader` gives a receiver's bytes, `sensors` the aiding sensors' samples, and `corrections` an RTCM topic. `types`
defines the messages whose definitions a bag may lack.
"""

import importlib.util
from collections.abc import Iterator
from pathlib import Path

from mhe_node.errors import InputError
from mhe_node.files.damage import Damage
from mhe_node.files.source import Progress, Source

SUFFIXES = (".bag", ".mcap", ".db3")
ROS1_MAGIC, MCAP_MAGIC, SQLITE_MAGIC = b"#ROSBAG V", b"\x89MCAP", b"SQLite format 3"


def is_bag(source: Source) -> bool:
    found = source.head.startswith((ROS1_MAGIC, MCAP_MAGIC, SQLITE_MAGIC))
    if found and source.packed:
        raise InputError(f"{source.name} is a packed bag; unpack it")
    return found


def names_bag(path: Path) -> bool:
    """Return whether `path` is a bag. It reads nothing from a pipe."""
    return (path / "metadata.yaml").is_file() or (path.is_file() and is_bag(Source(path)))


def require_rosbags(path: Path) -> None:
    if importlib.util.find_spec("rosbags") is None:
        raise InputError(f"{path} is a bag, which needs the rosbags package; run `pip install rosbags`")


def read_bag(path: Path, damage: Damage, topic: str, progress: Progress | None) -> Iterator[bytes]:
    """Return the UBX bytes of the receiver in a bag, as chunks."""
    require_rosbags(path)
    from mhe_node.inputs.bags.reader import receiver_bytes

    return receiver_bytes(path, damage, topic, progress)
