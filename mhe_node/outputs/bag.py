"""ROS bags are written here. A name that ends in .bag gives ROS 1; .mcap, .db3 or a folder gives ROS 2."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.interfaces import Qos, QosDurability, QosHistory, QosLiveliness, QosReliability, QosTime
from rosbags.typesys import Stores, get_typestore
from rosbags.typesys.store import Typestore

from mhe_node.errors import InputError
from mhe_node.files.atomic import staged
from mhe_node.gnss.samples import Sample
from mhe_node.gnss.time import GpsTime
from mhe_node.messages.content import DATUM, FUSED, TOPICS, Fields, Messages, fused_odometry
from mhe_node.messages.drivers import BYTES
from mhe_node.messages.output_predictor import OutputPredictor
from mhe_node.positioning.solution import Solution
from mhe_node.settings import Settings
from mhe_node.ublox.framing import Frame

Entry = tuple[str, str, int, Fields]
"""One message of a bag: its topic, its type, its time in nanoseconds and its content."""

_TYPES = TOPICS | DATUM | FUSED
_UNLIMITED = QosTime(0, 0)
_TRANSIENT_LOCAL = Qos(
    history=QosHistory.KEEP_LAST,
    depth=1,
    reliability=QosReliability.RELIABLE,
    durability=QosDurability.TRANSIENT_LOCAL,
    deadline=_UNLIMITED,
    lifespan=_UNLIMITED,
    liveliness=QosLiveliness.AUTOMATIC,
    liveliness_lease_duration=_UNLIMITED,
    avoid_ros_namespace_conventions=False,
)


def write_node_topics(results: Iterable[Solution | Sample], path: Path, settings: Settings) -> None:
    """Write the messages that the node would publish for these solutions and samples, stamped with UTC."""
    messages, predictor = Messages(settings), OutputPredictor(settings.aiding, stamps_are_utc=True)

    def entries() -> Iterator[Entry]:
        leap_s = None
        for result in results:
            leap_s = result.leap_s if isinstance(result, Solution) else leap_s
            utc_ns, content = result.time.unix_ns(leap_s), {}
            if isinstance(result, Solution):
                content = messages.for_solution(result, utc_ns) | messages.new_datum(utc_ns)
                predictor.set_solution(result, messages.datum)
            elif pose := predictor.predict(result):
                content = fused_odometry(pose, utc_ns, settings.frames)
            for topic, fields in content.items():
                yield f"/{topic}", _TYPES[topic], utc_ns, fields

    _write(entries(), path)


def write_ubx_topic(epochs: Iterable[tuple[GpsTime | None, list[Frame]]], path: Path) -> None:
    """Write a UBX log to the topic `/ubx`, as one message per epoch at that epoch's UTC.

    Frames that precede the first valid time are written with the first epoch that has one.
    """

    def entries() -> Iterator[Entry]:
        waiting, utc_ns = [], 0
        for time, frames in epochs:
            waiting.append(b"".join(frame.encode() for frame in frames))
            while time is not None and waiting:
                utc_ns = max(utc_ns + 1, time.unix_ns())  # readers sort by time; the order must survive
                data = np.frombuffer(waiting.pop(0), np.uint8)
                yield "/ubx", BYTES, utc_ns, {"layout": {"dim": [], "data_offset": 0}, "data": data}
        if not utc_ns:
            raise InputError("the log has no RAWX with a valid time; enable RAWX and record again under open sky")

    _write(entries(), path)


def _write(entries: Iterable[Entry], path: Path) -> None:
    suffix = path.suffix.lower()
    with staged(path) as written:
        if suffix == ".bag":
            store = get_typestore(Stores.ROS1_NOETIC)
            _fill(rosbag1.Writer(written), store, store.serialize_ros1, entries)
            return
        single_file = suffix in (".mcap", ".db3")
        folder = written.with_name("bag") if single_file else written
        storage = rosbag2.StoragePlugin.MCAP if suffix == ".mcap" else rosbag2.StoragePlugin.SQLITE3
        store = get_typestore(Stores.ROS2_HUMBLE)
        _fill(rosbag2.Writer(folder, version=8, storage_plugin=storage), store, store.serialize_cdr, entries)
        if single_file:
            next(folder.glob(f"*{suffix}")).replace(written)


def _fill(writer: Any, store: Typestore, serialise: Any, entries: Iterable[Entry]) -> None:
    connections = {}
    latched = {"latching": 1} if isinstance(writer, rosbag1.Writer) else {"offered_qos_profiles": [_TRANSIENT_LOCAL]}
    with writer:
        for topic, kind, time_ns, fields in entries:
            if topic not in connections:
                options = latched if topic.lstrip("/") in DATUM else {}
                connections[topic] = writer.add_connection(topic, kind, typestore=store, **options)
            writer.write(connections[topic], time_ns, serialise(_build(store, kind, fields), kind))


def _build(store: Typestore, kind: str, fields: Fields) -> Any:
    """Build a rosbags message of the type `kind` from nested dictionaries."""
    values = {}
    for name, (_, detail) in store.fielddefs[kind][1]:
        value = fields.get(name, 0)  # only ROS 1's header.seq is not given
        values[name] = _build(store, str(detail), value) if isinstance(value, dict) else value
    return store.types[kind](**values)
