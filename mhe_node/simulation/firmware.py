"""How a u-blox receiver answers set-up messages. Keys and layouts are from its interface description."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass

from mhe_node.ublox.commands import ACK, CFG_MSG, CFG_PRT, CFG_RATE, CFG_VALSET, MON_VER, NAK
from mhe_node.ublox.decoder import SFRBX
from mhe_node.ublox.framing import Frame
from mhe_node.ublox.rawx import RAWX


@dataclass(frozen=True)
class Personality:
    module: str
    firmware: str
    protocol: str
    valset: bool
    legacy: bool
    raw: bool = True


PERSONALITIES = {
    "f9": Personality("ZED-F9P", "HPG 1.32", "27.31", valset=True, legacy=True),
    "x20": Personality("ZED-X20P", "HPG 2.02", "50.10", valset=True, legacy=False),
    "m8": Personality("NEO-M8T", "TIM 1.10", "22.00", valset=False, legacy=True),
    "m8-no-raw": Personality("SAM-M8Q", "SPG 3.01", "18.00", valset=False, legacy=True, raw=False),
}

_KEYS = {
    0x209102A5: ("rawx", "UART1"),
    0x209102A7: ("rawx", "USB"),
    0x20910232: ("sfrbx", "UART1"),
    0x20910234: ("sfrbx", "USB"),
    0x30210001: ("rate", None),
    0x30210002: ("navigation_rate", None),
    0x40520001: ("baud", "UART1"),
}
_VALUE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 8}  # by bits 28 to 30 of a key
_MESSAGES = {RAWX: "rawx", SFRBX: "sfrbx"}
_RAM = 1


class Firmware:
    """`baud` is the UART's; 0 is a receiver on USB. One that is not `fresh` has raw output saved in flash."""

    def __init__(
        self,
        personality: str = "f9",
        baud: int = 0,
        fresh: bool = False,
        refuse: tuple[str, ...] = (),
        period_ms: int = 1000,
    ) -> None:
        self._personality = PERSONALITIES[personality]
        self._interface = "UART1" if baud else "USB"
        self._refused = {*refuse, *([] if self._personality.raw else ["rawx"])}
        enabled = int(not fresh and self._personality.raw)
        self._flash = {"rawx": enabled, "sfrbx": enabled, "rate": period_ms, "baud": baud}
        self.ram = dict(self._flash)

    def restart(self) -> None:
        self.ram = dict(self._flash)

    def sends(self, frame: Frame) -> bool:
        return (
            bool(self.ram[_MESSAGES[frame.kind]]) if frame.kind in _MESSAGES else frame.kind not in (ACK, NAK, MON_VER)
        )

    def answer(self, frame: Frame) -> Iterator[Frame]:
        if frame == (MON_VER, b""):
            yield self._version()
        elif frame.kind >> 8 == CFG_PRT >> 8:
            try:
                if frame == (CFG_PRT, b"") and self._personality.legacy:
                    port = 1 if self.ram["baud"] else 3
                    yield Frame(CFG_PRT, struct.pack("<BxHIIHH4x", port, 0, 0x8C0, self.ram["baud"], 7, 3))
                    changes = {}
                else:
                    changes = dict(self._changes(frame))
                accepted = not self._refused & changes.keys() and changes.get("rate", 1000) >= 25
            except (KeyError, struct.error):
                accepted = False
            yield Frame(ACK if accepted else NAK, frame.kind.to_bytes(2, "big"))
            if accepted:
                self.ram |= changes

    def _changes(self, frame: Frame) -> Iterator[tuple[str, int]]:
        kind, payload = frame
        if kind == CFG_VALSET and self._personality.valset and payload[1:2] == bytes([_RAM]):
            at = 4
            while at < len(payload):
                (key,) = struct.unpack_from("<I", payload, at)
                (name, interface), size = _KEYS[key], _VALUE_BYTES[key >> 28 & 7]
                if interface in (None, self._interface) or name in self._refused:
                    yield name, int.from_bytes(payload[at + 4 : at + 4 + size], "little")
                at += 4 + size
        elif kind == CFG_MSG and self._personality.legacy:
            message, rate = struct.unpack(">HB", payload)
            yield _MESSAGES[message], rate
        elif kind == CFG_RATE and self._personality.legacy:
            yield "rate", struct.unpack("<3H", payload)[0]
        elif kind == CFG_PRT and self._personality.legacy and self.ram["baud"]:
            yield "baud", struct.unpack("<8xI8x", payload)[0]
        else:
            raise KeyError(kind)

    def _version(self) -> Frame:
        who = self._personality
        extensions = f"FWVER={who.firmware}", f"PROTVER={who.protocol}", f"MOD={who.module}"
        return Frame(MON_VER, struct.pack("30s10s30s30s30s", b"virtual", b"0", *(text.encode() for text in extensions)))
