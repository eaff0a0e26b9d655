"""A heading from outside is simulated here, such as that of a compass or of a receiver with two antennas."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mhe_node.gnss.samples import HeadingSample
from mhe_node.gnss.time import GpsTime
from mhe_node.simulation.robot.motion import Motion
from mhe_node.simulation.robot.sampling import sample_times


@dataclass(frozen=True)
class Compass:
    """A Compass measures the heading of `base_link`. Its samples state its noise, and say nothing of its bias."""

    rate_hz: float = 5.0
    sigma_deg: float = 1.0
    bias_deg: float = 0.0

    def samples(self, motion: Motion, start: GpsTime, random: np.random.Generator) -> Iterator[HeadingSample]:
        """Yield samples without end."""
        for t in sample_times(self.rate_hz):
            headings_deg = motion.attitudes_deg(t)[:, 2] + random.normal(self.bias_deg, self.sigma_deg, len(t))
            for elapsed_s, heading_deg in zip(t.tolist(), headings_deg.tolist(), strict=True):
                yield HeadingSample(start + elapsed_s, heading_deg % 360, self.sigma_deg)
