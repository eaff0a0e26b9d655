"""What satellites broadcast. Every time here is GPS time, and every unit SI, with angles in radians."""

from dataclasses import dataclass, field
from typing import ClassVar

from mhe_node.gnss.signals import System
from mhe_node.gnss.time import GpsTime


@dataclass(frozen=True, slots=True)
class KeplerEphemeris:
    """Orbit and clock of a GPS, QZSS, Galileo or BeiDou satellite (IS-GPS-200 table 20-III)."""

    system: System
    prn: int
    issue: int
    healthy: bool
    toe: GpsTime
    toc: GpsTime
    af0: float
    af1: float
    af2: float
    sqrt_a: float
    e: float
    m0: float
    delta_n: float
    omega0: float
    omega_dot: float
    i0: float
    i_dot: float
    omega: float
    cuc: float
    cus: float
    crc: float
    crs: float
    cic: float
    cis: float
    tgd1_s: float
    """GPS and QZSS: TGD. Galileo: BGD(E1, E5a). BeiDou: TGD1."""
    tgd2_s: float = 0.0
    """Galileo: BGD(E1, E5b). BeiDou: TGD2."""
    fnav: bool = False
    """Galileo: the clock is F/NAV's, for E1 with E5a, and not I/NAV's, for E1 with E5b."""
    accuracy_m: float = 0.0
    """As the satellite states it: the nominal URA, or Galileo's SISA. Zero if it is not stated."""


@dataclass(frozen=True, slots=True)
class GlonassEphemeris:
    """State and clock of a GLONASS satellite at `toe` (GLONASS ICD 5.1, section 4.4)."""

    system: ClassVar[System] = System.GLONASS
    prn: int
    channel: int
    healthy: bool
    toe: GpsTime
    clock_bias_s: float
    """-τn, as RINEX writes it."""
    clock_rate: float
    """γn."""
    position_ecef: tuple[float, float, float]
    velocity_ecef: tuple[float, float, float]
    acceleration_ecef: tuple[float, float, float]
    accuracy_m: float = 0.0
    """F_T. Zero if it is not stated, as in RINEX before 3.05."""


@dataclass(frozen=True, slots=True)
class Klobuchar:
    """The ionosphere terms of `system`: GPS, QZSS or BeiDou (IS-GPS-200 20.3.3.5.2.5)."""

    system: System
    alpha: tuple[float, float, float, float]
    beta: tuple[float, float, float, float]
    time: GpsTime | None = field(default=None, compare=False)
    """About when they were on the air, if that is known. The same terms at another time are equal."""


@dataclass(frozen=True, slots=True)
class LeapSeconds:
    """GPS - UTC, as the input states it."""

    seconds: int


Ephemeris = KeplerEphemeris | GlonassEphemeris
NavigationRecord = KeplerEphemeris | GlonassEphemeris | Klobuchar | LeapSeconds


def is_healthy(system: System, health: int) -> bool:
    """Judge a broadcast health word. QZSS sends either L1 C/A or L1 C/B, and flags the other (IS-QZSS-PNT 4.1.2.3)."""
    return health in (0, 0b000001, 0b010000) if system is System.QZSS else health == 0
