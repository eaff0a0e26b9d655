"""The constants of `robust-mhe`. benchmarks/fragility.py halves and doubles each one."""

from typing import Any, NamedTuple

import numpy as np


class Tuning(NamedTuple):
    """Sigmas are for a signal of about 47 dB-Hz. A width is the scale of a loss, in sigmas."""

    weakness: float = 1.4  # how soon variance grows as C/N0 falls
    range_steepness: float = 0.5  # a range's grows by this power of it again: weak ones are often reflected
    glonass_sigma_m: float = 4.0  # more on its ranges, as each channel has a delay of its own

    range_sigma_m: float = 0.38  # the time-correlated part; the white part is measured
    correlation_s: float = 12.0  # ranges count as independent only this far apart
    standstill_share: float = 0.1  # of that weight at rest, when reflections hardly change
    short_width: float = 3.5  # for a range that is too short
    long_width: float = 5.0  # for one that is too long, on top of the skew
    skew: float = 1.0  # reflections only lengthen: a long range pulls no harder than at 1 / skew sigmas
    canyon_skew: float = 4.0  # more skew, per share of reflected signals
    reflection_m: float = 3.0  # a range that is longer by this, beyond its white noise, counts as reflected
    excess_m: float = 5.0  # by which a weak range is expected to be long, per share of reflected signals

    min_rate_sigma_mps: float = 0.17  # more if the rates scatter more
    rate_width: float = 1.5
    first_slack: float = 5.0  # the losses start this wide, in sigmas of the predicted velocity

    phase_sigma_m: float = 0.005  # of a change between two epochs
    phase_wander_m: float = 0.005  # per √s, from the atmosphere and the satellites' clocks
    phase_width: float = 1.0

    horizontal_psd: float = 3.0  # of acceleration, in m²/s³
    vertical_psd: float = 0.5
    level_mps: float = 0.3  # a weak pull towards level motion, which fades above this rate of climb
    standstill_mps: float = 0.3  # nothing faster is taken for a standstill
    standstill_psd_share: float = 0.01
    clock_bias_psd: float = 1.0  # m²/s
    min_clock_drift_psd: float = 0.01  # m²/s³; the rest is measured
    offset_psd: float = 3e-4  # m²/s

    memory_s: float = 60.0  # of the measured noise levels
    rival_memory_s: float = 3.0
    rival_margin: float = 0.3  # by which the rival's loss per signal must be lower
    rival_patience_s: float = 2.0  # that lead, summed over time, at which the rival wins

    lasting_sigma_m: float = 1.0  # per horizontal axis: what no averaging removes under open sky
    min_covariance_share: float = 0.15  # of the window's covariance, where `correlation_s` has inflated it
    canyon_inflation: float = 13.0  # of the window's sigmas, per share of reflected signals

    def as_record(self) -> Any:
        """In the form that kernels take."""
        return np.array([tuple(self)], [(name, np.float64) for name in self._fields])[0]


class Profile(NamedTuple):
    max_speed_mps: float
    max_climb_mps: float
    prefers_level: bool


PROFILES = {
    "any": Profile(np.inf, np.inf, True),
    "ground-robot": Profile(6.0, 1.5, True),
    "pedestrian": Profile(7.0, 2.0, True),
    "car": Profile(70.0, 6.0, True),
    "drone": Profile(45.0, 20.0, False),
}
