"""These decoders read a receiver's bytes that may have the node's own frames among them."""

from collections.abc import Iterable
from functools import cached_property

from mhe_node.gnss.records import Record
from mhe_node.recording import frames
from mhe_node.rtcm.decoder import RtcmDecoder
from mhe_node.ublox.decoder import ReceiverDecoder


class UbxDecoder(ReceiverDecoder):
    """A UbxDecoder decodes a receiver's messages, and recorded navigation data and samples, but no corrections."""

    def _decode_frame(self, kind: int, payload: bytes) -> Iterable[Record]:
        if kind == frames.NAVIGATION:
            return [frames.decode_navigation(payload)]
        if kind in frames.SAMPLES:
            return [frames.decode_sample(kind, payload)]
        return super()._decode_frame(kind, payload)


class RecordingDecoder(UbxDecoder):
    """A RecordingDecoder decodes all of a recording, including the base's RTCM 3 corrections."""

    @cached_property
    def _base(self) -> RtcmDecoder:
        return RtcmDecoder()

    def _decode_frame(self, kind: int, payload: bytes) -> Iterable[Record]:
        if kind == frames.CORRECTIONS:
            return self._base.feed(*frames.decode_corrections(payload))
        return super()._decode_frame(kind, payload)
