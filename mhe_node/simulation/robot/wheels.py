"""Wheel odometry measures the velocity and the yaw rate of `base_link` along its own axes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mhe_node.gnss.samples import WheelSample
from mhe_node.gnss.time import GpsTime
from mhe_node.simulation.robot.motion import Motion
from mhe_node.simulation.robot.sampling import NEVER, Span, sample_times

WHEEL_SCALE = 1.02


@dataclass(frozen=True)
class Wheels:
    """Wheels read exactly zero while the robot is off the ground.

    A side speed that is not measured is zero, as in the twist of a differential drive, or NaN beside a speed alone.
    """

    scale: float = WHEEL_SCALE
    """The true speed divided by the one that is read."""
    turn_factor: float = 1.0
    """Turns are overstated by this factor, as by a skid steer."""
    has_yaw_rate: bool = True
    has_side_speed: bool = False
    slip_s: Span = NEVER
    """In this span the wheels read twice the true speed."""
    speed_sigma_mps: float = 0.005
    yaw_rate_sigma_radps: float = 0.01

    def samples(
        self, motion: Motion, start: GpsTime, random: np.random.Generator, rate_hz: float
    ) -> Iterator[WheelSample]:
        """Yield samples without end."""
        sigmas = self.speed_sigma_mps, self.yaw_rate_sigma_radps if self.has_yaw_rate else math.nan
        for t in sample_times(rate_hz):
            true = motion.kinematics(t)
            forward_mps, left_mps, _ = true.in_body(true.velocity_enu).T
            slip = np.where((self.slip_s[0] <= t) & (t < self.slip_s[1]), 2.0, 1.0)
            read = np.array([slip * forward_mps, self.turn_factor * true.rate_radps[:, 2], left_mps]) / self.scale
            read += (random.normal(size=(len(t), 3)) * [*sigmas, self.speed_sigma_mps]).T
            speed_mps, yaw_rate_radps, side_mps = np.where(motion.path(t).lift_m > 0, 0.0, read)
            if not self.has_yaw_rate:
                yaw_rate_radps[:] = math.nan
            if not self.has_side_speed:
                side_mps[:] = 0.0 if self.has_yaw_rate else math.nan
            for elapsed_s, speed, yaw_rate, side in np.array([t, speed_mps, yaw_rate_radps, side_mps]).T.tolist():
                yield WheelSample(start + elapsed_s, speed, yaw_rate, side, *sigmas)


DIFFERENTIAL = Wheels()
SKID_STEER = Wheels(turn_factor=1.4)
SPEED_ONLY = Wheels(has_yaw_rate=False)
MECANUM = Wheels(has_side_speed=True)
