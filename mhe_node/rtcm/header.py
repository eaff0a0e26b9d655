"""What every message of observations begins with: who measured, when, and whether more follow."""

from typing import NamedTuple

from mhe_node.gnss.signals import System
from mhe_node.gnss.time import BEIDOU_LAG_S, DAY_S, GLONASS_LEAD_S, WEEK_S, GpsTime

MSM_SYSTEMS = {107: System.GPS, 108: System.GLONASS, 109: System.GALILEO, 111: System.QZSS, 112: System.BEIDOU}
"""By the message number without its last digit."""

_LEGACY_GLONASS = range(1009, 1013)
SYSTEM_OF: dict[int, System | None] = {
    **dict.fromkeys(range(1001, 1005), System.GPS),
    **dict.fromkeys(_LEGACY_GLONASS, System.GLONASS),
    **{10 * tens + level: MSM_SYSTEMS.get(tens) for tens in range(107, 114) for level in range(1, 8)},
}
"""Every message of observations. Those of SBAS and NavIC are not used, but may be the ones that end an epoch."""

_HEADER_BYTES = 7


class Header(NamedTuple):
    system: System | None
    station: int
    milliseconds: int
    """Of the system's week, or for GLONASS of its day."""
    is_last: bool

    @classmethod
    def parse(cls, kind: int, payload: bytes) -> "Header":
        """Raises ValueError if it is malformed."""
        bits, system = int.from_bytes(payload[:_HEADER_BYTES], "big"), SYSTEM_OF[kind]
        time_and_flag = (bits & 0xFFFFFFFF) >> (4 if kind in _LEGACY_GLONASS else 1)
        # GLONASS's day of the week, in the three bits above, may be "unknown".
        time_bits, period_s = (27, DAY_S + 1) if system is System.GLONASS else (30, WEEK_S)
        milliseconds = time_and_flag >> 1 & (1 << time_bits) - 1
        if len(payload) < _HEADER_BYTES or milliseconds > 1000 * period_s:
            raise ValueError("observations without a valid time")
        return cls(system, bits >> 32 & 0xFFF, milliseconds, not time_and_flag & 1)

    def time(self, near: GpsTime) -> GpsTime:
        if self.system is System.GLONASS:
            time = glonass_time(self.milliseconds / 1000, near)
        else:
            time = near.nearest(self.milliseconds / 1000 + BEIDOU_LAG_S * (self.system is System.BEIDOU))
        return GpsTime(time.week, round(time.tow_s, 3))  # so that the systems of one epoch compare equal


def glonass_time(time_of_day_s: float, near: GpsTime) -> GpsTime:
    """The time within half a day at which Moscow's clocks show this."""
    tow_s = time_of_day_s - GLONASS_LEAD_S + near.tabulated_leap_s()
    return near.nearest(tow_s + DAY_S * round((near.tow_s - tow_s) / DAY_S))
