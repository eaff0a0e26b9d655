"""What a vehicle's own sensors measure. A sample is the value at its stamp; what is not stated is NaN.

They come by the hundred a second, and would take five times as long to make if they were frozen.
"""

import math
from dataclasses import dataclass

from mhe_node.gnss.time import GpsTime


@dataclass(slots=True)
class WheelSample:
    """The motion of `base_link` in its own frame: forward, counter-clockwise, and to the left."""

    time: GpsTime
    speed_mps: float
    yaw_rate_radps: float = math.nan
    side_mps: float = math.nan
    speed_sigma_mps: float = math.nan
    yaw_rate_sigma_radps: float = math.nan


@dataclass(slots=True)
class GyroSample:
    """The rate about the z axis of `base_link`, counter-clockwise: the sensor's mounting is already applied."""

    time: GpsTime
    yaw_rate_radps: float
    sigma_radps: float = math.nan


Sample = WheelSample | GyroSample
