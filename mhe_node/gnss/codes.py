"""Observation codes as RINEX 3 and RTCM name them, such as 2W: a digit for the band, and a letter for the code."""

from mhe_node.gnss.signals import Band, System

BANDS = {
    System.GPS: {"1": Band.L1, "2": Band.L2, "5": Band.L5},
    System.QZSS: {"1": Band.L1, "2": Band.L2, "5": Band.L5},
    System.GALILEO: {"1": Band.L1, "5": Band.L5, "7": Band.E5B, "6": Band.E6},
    System.BEIDOU: {"2": Band.B1I, "1": Band.L1, "5": Band.L5, "7": Band.E5B, "6": Band.B3I},
    System.GLONASS: {"1": Band.G1, "2": Band.G2},
}
RANKS = 16

# First what u-blox receivers track, since a code's biases cancel only against the same code.
_PREFERRED = {
    System.GPS: "CLSQXIWPYDMN",
    System.QZSS: "CELSQXIPDZB",
    System.GALILEO: "CQXBIZA",
    System.BEIDOU: "IPXDQZSLA",
    System.GLONASS: "CP",
}


def rank(system: System, letter: str) -> int:
    """Of the codes of one band, the lowest is preferred."""
    return _PREFERRED[system].index(letter) if letter in _PREFERRED[system] else RANKS - 1
