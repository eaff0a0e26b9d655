"""A six-axis IMU, or a gyro alone, measures the robot's true motion. Each sample is the value at its stamp.

With C the rotation from east, north and up to `base_link`, Ω the Earth's rotation and g normal gravity, an IMU reads

    the rate            ω + C Ω
    the specific force  C (a + 2 Ω × v - g)

where ω, v and a are relative to the Earth. No code is shared with the estimator, so that each checks the other.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mhe_node.gnss.samples import GyroSample, ImuSample, Vector
from mhe_node.gnss.time import GpsTime
from mhe_node.numerics import Floats
from mhe_node.simulation.drive import ORIGIN
from mhe_node.simulation.robot.motion import Motion
from mhe_node.simulation.robot.sampling import sample_times

GYRO_BIAS_RADPS = 0.003

_SIN_LAT, _COS_LAT = math.sin(math.radians(ORIGIN.lat_deg)), math.cos(math.radians(ORIGIN.lat_deg))
_EARTH_RATE_ENU_RADPS = 7.292115e-5 * np.array([0.0, _COS_LAT, _SIN_LAT])
_EARTH_RADIUS_M, _FREE_AIR_GRADIENT_PER_S2 = 6.38e6, 3.085e-6
_PLUMB_LINE_RAD = 8.24e-10 * ORIGIN.height_m * 2 * _SIN_LAT * _COS_LAT  # it curves with height, towards the pole
# This is Somigliana's formula for normal gravity on the WGS 84 ellipsoid.
_SURFACE_GRAVITY_MPS2 = 9.7803253359 * (1 + 1.93185265e-3 * _SIN_LAT**2) / math.sqrt(1 - 6.69437999e-3 * _SIN_LAT**2)


@dataclass(frozen=True)
class Imu:
    """An Imu has six axes along those of `base_link`. By default it has the errors of a cheap MEMS part."""

    rate_hz: float = 50.0
    offset_m: Vector = (0.0, 0.0, 0.0)
    """Its place, forward, left and up from `base_link`."""
    gyro_bias_radps: Vector = (-0.002, 0.004, GYRO_BIAS_RADPS)
    accelerometer_bias_mps2: Vector = (0.05, -0.04, 0.08)
    gyro_noise_density: float = 2e-4
    """The white noise of the rates, in rad/s/√Hz."""
    accelerometer_noise_density: float = 3e-3
    """The white noise of the specific force, in m/s²/√Hz."""

    def samples(self, motion: Motion, start: GpsTime, random: np.random.Generator) -> Iterator[ImuSample]:
        """Yield samples without end."""
        rate_sigma_radps = self.gyro_noise_density * math.sqrt(self.rate_hz)
        force_sigma_mps2 = self.accelerometer_noise_density * math.sqrt(self.rate_hz)
        for t in sample_times(self.rate_hz):
            true = motion.kinematics(t, self.offset_m)
            coriolis_mps2 = 2 * np.cross(_EARTH_RATE_ENU_RADPS, true.velocity_enu)
            force_mps2 = true.in_body(true.acceleration_enu + coriolis_mps2 - _gravity_enu(true.position_enu))
            rate_radps = true.rate_radps + _EARTH_RATE_ENU_RADPS @ true.enu_from_body
            rate_radps += random.normal(self.gyro_bias_radps, rate_sigma_radps, rate_radps.shape)
            force_mps2 += random.normal(self.accelerometer_bias_mps2, force_sigma_mps2, force_mps2.shape)
            for elapsed_s, rate, force in zip(t.tolist(), rate_radps.tolist(), force_mps2.tolist(), strict=True):
                yield ImuSample(start + elapsed_s, tuple(rate), tuple(force), rate_sigma_radps, force_sigma_mps2)


IDEAL_IMU = Imu(
    gyro_bias_radps=(0.0, 0.0, 0.0),
    accelerometer_bias_mps2=(0.0, 0.0, 0.0),
    gyro_noise_density=0.0,
    accelerometer_noise_density=0.0,
)


@dataclass(frozen=True)
class Gyro:
    """A Gyro measures only the rate about the z axis of `base_link`. Its bias includes the Earth's rotation."""

    bias_radps: float = GYRO_BIAS_RADPS
    sigma_radps: float = 0.001

    def samples(
        self, motion: Motion, start: GpsTime, random: np.random.Generator, rate_hz: float
    ) -> Iterator[GyroSample]:
        """Yield samples without end."""
        for t in sample_times(rate_hz):
            rates_radps = motion.kinematics(t).rate_radps[:, 2]
            rates_radps += random.normal(self.bias_radps, self.sigma_radps, len(t))
            for elapsed_s, rate_radps in zip(t.tolist(), rates_radps.tolist(), strict=True):
                yield GyroSample(start + elapsed_s, rate_radps, self.sigma_radps)


def _gravity_enu(position_enu: Floats) -> Floats:
    """Return normal gravity near the origin. It weakens with height, and the vertical turns as the Earth curves."""
    east_m, north_m, up_m = position_enu.T
    gravity_mps2 = _SURFACE_GRAVITY_MPS2 - _FREE_AIR_GRADIENT_PER_S2 * (ORIGIN.height_m + up_m)
    vertical = np.array([east_m / _EARTH_RADIUS_M, north_m / _EARTH_RADIUS_M + _PLUMB_LINE_RAD, np.ones_like(up_m)])
    return -(gravity_mps2 * vertical).T
