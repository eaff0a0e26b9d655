"""This module converts between WGS 84's Earth-fixed (ECEF), geodetic and local east-north-up (ENU) coordinates."""

import math
from typing import NamedTuple

import numpy as np

from mhe_node.numerics import Floats, kernel

EARTH_ROTATION_RADPS = 7.2921151467e-5
_A_M = 6_378_137.0
_E2 = 6.69437999014132e-3
_B_M = _A_M * math.sqrt(1 - _E2)


class Geodetic(NamedTuple):
    """A geodetic position is a latitude, a longitude and a height above the WGS 84 ellipsoid."""

    lat_deg: float
    lon_deg: float
    height_m: float

    @classmethod
    def from_ecef(cls, position_ecef: Floats) -> "Geodetic":
        return cls(*ecef_to_geodetic(np.array(position_ecef, float), np.empty((3, 3))))

    def ecef(self) -> Floats:
        up = self.enu_from_ecef()[2]
        prime_vertical_m = _A_M / math.sqrt(1 - _E2 * up[2] ** 2)
        return up * (np.array([prime_vertical_m, prime_vertical_m, prime_vertical_m * (1 - _E2)]) + self.height_m)

    def enu_from_ecef(self) -> Floats:
        """Return the rotation matrix whose rows are the east, north and up axes at this position."""
        _fill_axes(math.radians(self.lat_deg), math.radians(self.lon_deg), axes := np.empty((3, 3)))
        return axes


@kernel
def ecef_to_geodetic(position_ecef: Floats, enu_from_ecef: Floats) -> tuple[float, float, float]:
    """Return latitude and longitude in degrees and height in metres, and fill `enu_from_ecef` for that position.

    Bowring's formula is within a millimetre up to a height of 100 km, and cheap enough for every epoch.
    """
    x, y, z = position_ecef[0], position_ecef[1], position_ecef[2]
    p, lon = math.hypot(x, y), math.atan2(y, x)
    u = math.atan2(z * _A_M, p * _B_M)
    lat = math.atan2(z + _E2 / (1 - _E2) * _B_M * math.sin(u) ** 3, p - _E2 * _A_M * math.cos(u) ** 3)
    height_m = p * math.cos(lat) + z * math.sin(lat) - _A_M * math.sqrt(1 - _E2 * math.sin(lat) ** 2)
    _fill_axes(lat, lon, enu_from_ecef)
    return math.degrees(lat), math.degrees(lon), height_m


@kernel
def _fill_axes(lat: float, lon: float, axes: Floats) -> None:
    sin_lat, cos_lat, sin_lon, cos_lon = math.sin(lat), math.cos(lat), math.sin(lon), math.cos(lon)
    axes[0, 0], axes[0, 1], axes[0, 2] = -sin_lon, cos_lon, 0.0
    axes[1, 0], axes[1, 1], axes[1, 2] = -sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat
    axes[2, 0], axes[2, 1], axes[2, 2] = cos_lat * cos_lon, cos_lat * sin_lon, sin_lat


@kernel
def normal_gravity_mps2(lat_deg: float, height_m: float) -> float:
    """Return WGS 84's gravity, with the centrifugal part, by Somigliana's formula and the free-air gradient."""
    sine_squared = math.sin(math.radians(lat_deg)) ** 2
    on_ellipsoid = 9.7803253359 * (1 + 0.00193185265241 * sine_squared) / math.sqrt(1 - _E2 * sine_squared)
    return on_ellipsoid - 3.086e-6 * height_m


@kernel
def rotate(x: float, y: float, angle: float) -> tuple[float, float]:
    """Return the vector (x, y) rotated counter-clockwise by `angle` radians."""
    sin, cos = math.sin(angle), math.cos(angle)
    return x * cos - y * sin, x * sin + y * cos
