"""From a raw epoch to the paper's clean measurements: satellites first, then what depends on the place."""

import math

import numpy as np

from mhe_node.gnss.atmosphere import remove_delays
from mhe_node.gnss.ephemeris import Klobuchar
from mhe_node.gnss.epoch import RawEpoch, Signal
from mhe_node.gnss.frames import EARTH_ROTATION_RADPS, Geodetic
from mhe_node.gnss.navigation import Navigation
from mhe_node.gnss.orbits import apply_orbits
from mhe_node.gnss.records import Epoch
from mhe_node.gnss.signals import MAX_PRN, SPEED_OF_LIGHT_MPS, Band, System
from mhe_node.gnss.time import GpsTime
from mhe_node.numerics import Floats, Integers, Structs, Table, kernel
from mhe_node.settings.solver import SignalSettings

_SHAPE = (len(System), MAX_PRN + 1, len(Band))


def with_satellites(epoch: Epoch, navigation: Navigation, now: GpsTime | None = None) -> Table:
    """Rows of Signal. Those of a raw epoch still hold the atmosphere, and have no range without an ephemeris.

    The ephemerides are those for `now`, if it is not the epoch's own time.
    """
    signals = np.zeros(len(epoch.signals), Signal.dtype)
    signals[list(epoch.signals.dtype.names or ())] = epoch.signals
    if isinstance(epoch, RawEpoch):
        orbits = navigation.orbits(now or epoch.time, signals)
        apply_orbits(signals, orbits, float(epoch.time.week), float(epoch.time.tow_s))
    return signals


def localise(signals: Table, position_ecef: Floats, time: GpsTime, ionosphere: Klobuchar | None) -> Table:
    """The signals as seen from about `position_ecef`; a hundred metres off is near enough.

    Turns the satellites into the frame of the instant of arrival and, given
    `ionosphere` terms, takes out both atmospheric delays.
    """
    signals = signals.copy()
    place = Geodetic.from_ecef(position_ecef)
    directions_enu = _look_from(signals, position_ecef, place.enu_from_ecef())
    if ionosphere is not None:
        remove_delays(signals, place, time, ionosphere, directions_enu)
    return signals


@kernel
def _look_from(signals: Structs[Signal], position_ecef: Floats, enu_from_ecef: Floats) -> Floats:
    directions_enu = np.zeros((len(signals), 3))
    for i in range(len(signals)):
        satellite = signals[i].satellite_ecef
        angle = EARTH_ROTATION_RADPS * _distance_m(satellite, position_ecef) / SPEED_OF_LIGHT_MPS
        sin, cos = math.sin(angle), math.cos(angle)
        for vector in (satellite, signals[i].satellite_velocity_ecef):
            vector[0], vector[1] = cos * vector[0] + sin * vector[1], cos * vector[1] - sin * vector[0]
        distance_m = _distance_m(satellite, position_ecef)
        for axis in range(3):
            for j in range(3):
                directions_enu[i, axis] += enu_from_ecef[axis, j] * (satellite[j] - position_ecef[j]) / distance_m
        signals[i].sin_elevation = directions_enu[i, 2]
    return directions_enu


@kernel
def _distance_m(a: Floats, b: Floats) -> float:
    return math.sqrt((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (a[2] - b[2]) ** 2)


class Masks:
    """Picks the signals that an estimator gets, ordered by system, satellite and band."""

    def __init__(self, settings: SignalSettings, every_signal: bool) -> None:
        self._systems = sum(1 << System[name.upper()] for name in set(settings.systems))
        self._min_sin_elevation = math.sin(math.radians(settings.min_elevation_deg))
        self._min_cn0_dbhz = settings.min_cn0_dbhz
        self._every_signal = every_signal

    def select(self, signals: Table, *, placed: bool = True) -> tuple[Table, int]:
        """The signals that pass, and how many satellites they come from. Elevation counts if `placed`."""
        lowest = self._min_sin_elevation if placed else -1.0
        rows, satellites = _passing(signals, self._systems, lowest, self._min_cn0_dbhz, self._every_signal)
        return signals.take(rows), satellites


@kernel
def _passing(
    signals: Structs[Signal], systems: int, min_sin_elevation: float, min_cn0_dbhz: float, every_signal: bool
) -> tuple[Integers, int]:
    found = np.full(_SHAPE, -1)
    for i in range(len(signals) - 1, -1, -1):  # backwards, so that the first of repeated rows stays
        signal = signals[i]
        weak = signal.cn0_dbhz < min_cn0_dbhz or signal.sin_elevation < min_sin_elevation
        if systems >> signal.system & 1 and not weak and math.isfinite(signal.range_m + signal.sin_elevation):
            found[signal.system, signal.prn, signal.band] = i
    rows = np.empty(len(signals), np.int64)
    count = satellites = 0
    for system in range(_SHAPE[0]):
        for prn in range(_SHAPE[1]):
            before = count
            for band in range(_SHAPE[2]):
                if found[system, prn, band] >= 0 and (every_signal or count == before):
                    rows[count] = found[system, prn, band]
                    count += 1
            satellites += count > before
    return rows[:count], satellites
