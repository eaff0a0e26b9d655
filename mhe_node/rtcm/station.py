"""What a base says about itself: its place in 1005 and 1006, and its GLONASS biases in 1230."""

from typing import NamedTuple

from mhe_node.gnss.base import Position, antenna_at
from mhe_node.gnss.carriers import CODE_SHIFT
from mhe_node.gnss.codes import RANKS, rank
from mhe_node.gnss.signals import Band, System
from mhe_node.numerics import Table
from mhe_node.rtcm.fields import Fields

PLACE_KINDS = 1005, 1006
BIASES_KIND = 1230

_KIND, _STATION, _HEIGHT, _QUARTER_CYCLE, _ALIGNED = 2, 3, 28, 364, 421
_NOT_ALIGNED = 2
_BIAS_FIELDS = {423: (Band.G1, "C"), 424: (Band.G1, "P"), 425: (Band.G2, "C"), 426: (Band.G2, "P")}
_NO_BIAS = -(1 << 15)


class Place(NamedTuple):
    station: int = 0
    position_ecef: Position | None = None
    unaligned: bool = False
    """The codes of a band are a quarter cycle apart in legacy messages."""

    @classmethod
    def parse(cls, payload: bytes) -> "Place":
        fields = Fields(payload)
        height_m = fields[_HEIGHT] if fields[_KIND] == 1006 else 0.0
        position = antenna_at((fields[25], fields[26], fields[27]), (0.0, 0.0, height_m))
        return cls(fields[_STATION], position, fields[_QUARTER_CYCLE] == _NOT_ALIGNED)


class Biases(NamedTuple):
    """What must be added to GLONASS's phases to have them measured at the same instant as its ranges."""

    station: int = 0
    metres: tuple[tuple[Band, str, float], ...] = ()

    @classmethod
    def parse(cls, payload: bytes) -> "Biases":
        fields = Fields(payload)
        stated = [number for number in _BIAS_FIELDS if number in fields and fields.count(number) not in (0, _NO_BIAS)]
        metres = tuple((*_BIAS_FIELDS[number], fields[number]) for number in stated)
        return cls(fields[_STATION], () if fields[_ALIGNED] else metres)

    def apply(self, coded: Table) -> None:
        for band, letter, bias_m in self.metres:
            of_code = (coded["phase_mode"] >> CODE_SHIFT) % RANKS == rank(System.GLONASS, letter)
            coded["phase_m"][of_code & (coded["band"] == band)] += bias_m
