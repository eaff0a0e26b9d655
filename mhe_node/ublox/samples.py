"""Samples as frames of our own among a receiver's bytes, so that a recording replays with them."""

import struct

from mhe_node.gnss.samples import GyroSample, Sample, WheelSample
from mhe_node.gnss.time import LAST_WEEK, WEEK_S, GpsTime
from mhe_node.ublox.framing import MAX_PAYLOAD_BYTES, Frame, Framer

WHEELS, GYRO = SAMPLE_KINDS = 0x4D02, 0x4D03
_LAYOUTS = {WHEELS: struct.Struct("<H6d"), GYRO: struct.Struct("<H3d")}
_MAX_HELD_BYTES = 2 * MAX_PAYLOAD_BYTES


def encode_sample(sample: Sample) -> bytes:
    if isinstance(sample, GyroSample):
        kind, values = GYRO, [sample.yaw_rate_radps, sample.sigma_radps]
    else:
        kind, values = WHEELS, [sample.speed_mps, sample.yaw_rate_radps, sample.side_mps]
        values += sample.speed_sigma_mps, sample.yaw_rate_sigma_radps
    return Frame(kind, _LAYOUTS[kind].pack(sample.time.week, sample.time.tow_s, *values)).encode()


def decode_sample(kind: int, payload: bytes) -> Sample:
    """Raises ValueError."""
    if len(payload) != _LAYOUTS[kind].size:
        raise ValueError("a sample of the wrong length")
    week, tow_s, *values = _LAYOUTS[kind].unpack(payload)
    if not (week <= LAST_WEEK and 0 <= tow_s < WEEK_S):
        raise ValueError("a sample without a time")
    return (GyroSample if kind == GYRO else WheelSample)(GpsTime(week, tow_s), *values)


class Splicer:
    """Passes a stream on up to the end of its last whole frame, where another may follow and cut nothing."""

    def __init__(self) -> None:
        self.held = b""
        self._framer = Framer()

    def feed(self, data: bytes) -> bytes:
        self.held += data
        end = max(len(self.held) - _MAX_HELD_BYTES, 0)
        if frames := self._framer.feed(data):
            last = frames[-1].encode()
            end = self.held.rindex(last) + len(last)
        whole, self.held = self.held[:end], self.held[end:]
        return whole
