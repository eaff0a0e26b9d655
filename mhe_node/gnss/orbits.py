"""Position, velocity and clock of satellites, from their broadcast ephemerides."""

import math
from typing import Any

import numpy as np

from mhe_node.gnss.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris
from mhe_node.gnss.signals import SPEED_OF_LIGHT_MPS, Band, System, is_geostationary, wavelength_m
from mhe_node.gnss.time import BEIDOU_LAG_S, WEEK_S
from mhe_node.numerics import Floats, Table, kernel

_ELEMENTS = (
    *("af0", "af1", "af2", "sqrt_a", "e", "m0", "delta_n", "omega0", "omega_dot"),
    *("i0", "i_dot", "omega", "cuc", "cus", "crc", "crs", "cic", "cis"),
)
ORBIT = np.dtype(
    [
        ("kind", np.int64),
        ("version", np.int64),  # changes whenever the row is given another ephemeris
        *((name, np.float64) for name in ("toe_week", "toe_s", "toc_after_toe_s", "gm", "rotation")),
        *((name, np.float64) for name in _ELEMENTS),
        ("state", np.float64, (6,)),
        ("acceleration", np.float64, (3,)),
        ("group_delay_s", np.float64, (len(Band),)),
        ("glonass_wavelength_m", np.float64, (len(Band),)),
    ]
)
"""An ephemeris of any system, laid out for the kernels. A row of zeros is no ephemeris."""

_NONE, _KEPLER, _GEOSTATIONARY, _GLONASS = range(4)
# The Earth's gravitational constant and rate of rotation, as each system's ICD defines them.
_EARTH = {
    System.GPS: (3.986005e14, 7.2921151467e-5),
    System.QZSS: (3.986005e14, 7.2921151467e-5),
    System.GALILEO: (3.986004418e14, 7.2921151467e-5),
    System.BEIDOU: (3.986004418e14, 7.2921150e-5),
    System.GLONASS: (3.986004418e14, 7.2921150e-5),
}
_GLONASS_J2_A2 = 1.08262575e-3 * 6_378_136.0**2
_GLONASS_STEP_S = 60.0
_GEO_TILT_RAD = math.radians(-5.0)
_HALF_SPAN_S = 0.01  # of the central difference that gives velocity and clock drift


def orbit_from(ephemeris: Ephemeris) -> Table:
    orbit = np.zeros((), ORBIT)
    orbit["toe_week"], orbit["toe_s"] = ephemeris.toe.week, ephemeris.toe.tow_s
    orbit["gm"], orbit["rotation"] = _EARTH[ephemeris.system]
    if isinstance(ephemeris, GlonassEphemeris):
        orbit["kind"] = _GLONASS
        orbit["af0"], orbit["af1"] = ephemeris.clock_bias_s, ephemeris.clock_rate
        orbit["state"] = ephemeris.position_ecef + ephemeris.velocity_ecef
        orbit["acceleration"] = ephemeris.acceleration_ecef
        orbit["glonass_wavelength_m"] = [wavelength_m(band, ephemeris.channel) for band in Band]
        return orbit
    orbit["kind"] = _GEOSTATIONARY if is_geostationary(ephemeris.system, ephemeris.prn) else _KEPLER
    for name in _ELEMENTS:
        orbit[name] = getattr(ephemeris, name)
    # omega0 refers to the start of the system's own week; from here on it refers to toe.
    own_toe = ephemeris.toe - (BEIDOU_LAG_S if ephemeris.system is System.BEIDOU else 0)
    orbit["omega0"] -= orbit["rotation"] * own_toe.tow_s
    orbit["toc_after_toe_s"] = ephemeris.toc - ephemeris.toe
    orbit["group_delay_s"] = [_group_delay_s(ephemeris, band) for band in Band]
    return orbit


def _group_delay_s(ephemeris: KeplerEphemeris, band: Band) -> float:
    """How much later than the broadcast clock says a signal leaves the satellite."""
    tgd1_s, tgd2_s = ephemeris.tgd1_s, ephemeris.tgd2_s
    gamma = (wavelength_m(band) / wavelength_m(Band.L1)) ** 2
    if ephemeris.system is System.BEIDOU:
        # B1I ICD 5.2.4.10: the clock is B3I's. D1 has no term for B1C or B2a; the nearest carrier's serves.
        return {Band.B3I: 0.0, Band.E5B: tgd2_s, Band.L5: tgd2_s}.get(band, tgd1_s)
    if ephemeris.system is System.GALILEO:  # OS SIS ICD 5.1.5
        e1_s = tgd1_s if ephemeris.fnav else tgd2_s
        return e1_s + (gamma - 1) * (tgd2_s if band is Band.E5B and not ephemeris.fnav else tgd1_s)
    return gamma * tgd1_s  # IS-GPS-200 20.3.3.3.3.2


@kernel
def _kepler(orbit: Any, t: float) -> tuple[float, float, float, float]:
    """Position and clock `t` seconds after toe (IS-GPS-200 table 20-IV)."""
    a, e = orbit.sqrt_a**2, orbit.e
    mean = orbit.m0 + (math.sqrt(orbit.gm / a**3) + orbit.delta_n) * t
    eccentric = mean
    for _ in range(5):
        eccentric -= (eccentric - e * math.sin(eccentric) - mean) / (1 - e * math.cos(eccentric))
    sin_e, cos_e = math.sin(eccentric), math.cos(eccentric)
    u = math.atan2(math.sqrt(1 - e * e) * sin_e, cos_e - e) + orbit.omega
    sin_2u, cos_2u = math.sin(2 * u), math.cos(2 * u)
    u += orbit.cus * sin_2u + orbit.cuc * cos_2u
    r = a * (1 - e * cos_e) + orbit.crs * sin_2u + orbit.crc * cos_2u
    i = orbit.i0 + orbit.i_dot * t + orbit.cis * sin_2u + orbit.cic * cos_2u
    y, z = _turn(r * math.sin(u), 0.0, i)
    x, y = _turn(r * math.cos(u), y, orbit.omega0 + orbit.omega_dot * t)
    if orbit.kind == _GEOSTATIONARY:  # B1I ICD table 5-11: these elements refer to a tilted plane
        y, z = _turn(y, z, -_GEO_TILT_RAD)
    x, y = _turn(x, y, -orbit.rotation * t)
    since_toc = t - orbit.toc_after_toe_s
    relativity_s = -2 * math.sqrt(orbit.gm * a) * e * sin_e / SPEED_OF_LIGHT_MPS**2
    return x, y, z, orbit.af0 + (orbit.af1 + orbit.af2 * since_toc) * since_toc + relativity_s


@kernel
def _turn(x: float, y: float, angle: float) -> tuple[float, float]:
    sin, cos = math.sin(angle), math.cos(angle)
    return x * cos - y * sin, x * sin + y * cos


@kernel
def _glonass_slope(orbit: Any, state: Floats, slope: Floats) -> None:
    """The equations of motion in the rotating frame (GLONASS ICD A.3.1.2)."""
    x, y, z, spin = state[0], state[1], state[2], orbit.rotation
    r2 = x * x + y * y + z * z
    central = orbit.gm / (r2 * math.sqrt(r2))
    oblate = 1.5 * _GLONASS_J2_A2 * central / r2
    pull = -central - oblate * (1 - 5 * z * z / r2)
    slope[0], slope[1], slope[2] = state[3], state[4], state[5]
    slope[3] = (pull + spin * spin) * x + 2 * spin * state[4] + orbit.acceleration[0]
    slope[4] = (pull + spin * spin) * y - 2 * spin * state[3] + orbit.acceleration[1]
    slope[5] = (pull - 2 * oblate) * z + orbit.acceleration[2]


@kernel
def _integrate_glonass(orbit: Any, t: float, state: Floats) -> None:
    """Fourth-order Runge-Kutta from toe, in equal steps."""
    start, trial, slope = np.empty(6), np.empty(6), np.zeros(6)
    steps = int(abs(t) / _GLONASS_STEP_S) + 1
    h = t / steps
    for j in range(6):
        state[j] = orbit.state[j]
    for _ in range(steps):
        for j in range(6):
            start[j] = state[j]
        for lead, weight in ((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6)):
            for j in range(6):
                trial[j] = start[j] + lead * h * slope[j]
            _glonass_slope(orbit, trial, slope)
            for j in range(6):
                state[j] += weight * h * slope[j]


@kernel
def satellite_state(orbit: Any, since_toe_s: float, state: Floats) -> tuple[float, float]:
    """Fill `state` with position and velocity in ECEF; return the clock's offset in s and its rate."""
    if orbit.kind == _GLONASS:
        _integrate_glonass(orbit, since_toe_s, state)
        return orbit.af0 + orbit.af1 * since_toe_s, orbit.af1
    early, late = _kepler(orbit, since_toe_s - _HALF_SPAN_S), _kepler(orbit, since_toe_s + _HALF_SPAN_S)
    for j in range(3):
        state[j] = (early[j] + late[j]) / 2
        state[3 + j] = (late[j] - early[j]) / (2 * _HALF_SPAN_S)
    return (early[3] + late[3]) / 2, (late[3] - early[3]) / (2 * _HALF_SPAN_S)


@kernel
def apply_orbits(signals: Table, orbits: Table, week: float, tow_s: float) -> None:
    """Give each corrected row its satellite, and take out that satellite's clock.

    `orbits` is indexed by system and PRN. A signal without an ephemeris loses its range.
    """
    state = np.empty(6)
    for signal in signals:
        orbit = orbits[signal.system, signal.prn]
        if orbit.kind == _NONE or not abs(signal.range_m) < SPEED_OF_LIGHT_MPS:
            signal.range_m = math.nan
            continue
        sent_s = (week - orbit.toe_week) * WEEK_S + tow_s - orbit.toe_s - signal.range_m / SPEED_OF_LIGHT_MPS
        sent_s -= orbit.af0 + orbit.af1 * (sent_s - orbit.toc_after_toe_s)
        clock_s, clock_rate = satellite_state(orbit, sent_s, state)
        for j in range(3):
            signal.satellite_ecef[j], signal.satellite_velocity_ecef[j] = state[j], state[3 + j]
        if orbit.kind == _GLONASS:  # many RINEX files leave the channel to the navigation file
            scale = orbit.glonass_wavelength_m[signal.band] / signal.wavelength_m
            signal.wavelength_m *= scale
            signal.rate_mps *= scale
            signal.phase_m *= scale
        signal.range_m += SPEED_OF_LIGHT_MPS * (clock_s - orbit.group_delay_s[signal.band])
        signal.phase_m += SPEED_OF_LIGHT_MPS * clock_s
        signal.rate_mps += SPEED_OF_LIGHT_MPS * clock_rate
        signal.phase_mode += 16 * orbit.version  # a new ephemeris moves the satellite by decimetres
