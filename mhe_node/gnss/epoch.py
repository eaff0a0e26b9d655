"""What a receiver measured at one instant: a table with one row per signal.

NaN marks a value that is missing or invalid. Readers keep `system`, `prn` and
`band` within their ranges. Of rows that repeat all three, the first is used.
"""

from dataclasses import dataclass

import numpy as np

from mhe_node.gnss.time import GpsTime
from mhe_node.numerics import Table

MAX_SIGNALS = 512
"""The largest epoch that a reader accepts."""

RAW_SIGNAL = np.dtype(
    [
        ("system", np.int64),  # a System
        ("prn", np.int64),  # 1 to MAX_PRN
        ("band", np.int64),  # a Band
        ("wavelength_m", np.float64),
        ("range_m", np.float64),  # pseudorange
        ("range_sigma_m", np.float64),  # this and the other sigmas: as the receiver states them
        ("rate_mps", np.float64),  # from Doppler; positive while the range grows
        ("rate_sigma_mps", np.float64),
        ("phase_m", np.float64),  # carrier phase; grows with the range
        ("phase_sigma_m", np.float64),
        ("lock_s", np.float64),  # time since the phase last slipped; a slip flag gives 0 or infinity
        ("phase_mode", np.int64),  # phases compare only while this is unchanged (half-cycle state)
        ("cn0_dbhz", np.float64),
    ]
)

CORRECTED_SIGNAL = np.dtype(
    [
        *RAW_SIGNAL.descr,
        ("satellite_ecef", np.float64, (3,)),
        ("satellite_velocity_ecef", np.float64, (3,)),
        ("removed_bias_m", np.float64),  # an estimate of the inter-system bias that the input took off the range
        ("sin_elevation", np.float64),  # known once `corrections.localise` has placed the receiver
    ]
)


@dataclass(frozen=True, slots=True)
class RawEpoch:
    """Rows of RAW_SIGNAL. `time` is the receiver's tag, so it includes the receiver's clock error."""

    time: GpsTime
    signals: Table


@dataclass(frozen=True, slots=True)
class CorrectedEpoch:
    """Rows of CORRECTED_SIGNAL, as GSDC tables give them: no ephemeris is needed.

    Range, rate and phase are free of the satellite's clock, and range and phase of the
    atmosphere. Satellites are at transmit time, in the Earth-fixed frame of that instant.
    """

    time: GpsTime
    signals: Table
