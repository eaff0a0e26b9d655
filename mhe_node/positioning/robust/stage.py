"""What the window keeps of an epoch.

The state is x, y, z, clock bias; their four rates; then the clock offsets. A range sees the first
four, and a rate the next four, through the same row: the line of sight and a one.
"""

import numpy as np

from mhe_node.gnss.signals import Band, System

BIAS, RATES, DRIFT, OFFSETS = 3, 4, 7, 8
MAX_STATES = OFFSETS + len(System) * len(Band)
MIN_PHASES = 5
"""With this many phase changes, phase measures the displacement and checks itself."""

STAGE = np.dtype(
    [
        ("x", np.float64, (MAX_STATES,)),  # the present estimate
        ("point", np.float64, (MAX_STATES,)),  # the first guess, where the signals were linearised
        ("up", np.float64, (3,)),
        ("displacement", np.float64, (3,)),  # that guess less the estimate of the stage before
        ("interval_s", np.float64),  # this and the next four: the transition from the stage before
        ("horizontal_psd", np.float64),
        ("vertical_psd", np.float64),
        ("drift_psd", np.float64),
        ("bias_variance", np.float64),
        ("range_weight", np.float64),  # below one, for errors that last longer than an epoch
        ("skew", np.float64),
        ("at_rest", np.int64),
        ("signals", np.int64),
        ("phases", np.int64),
    ]
)

FACTOR = np.dtype(
    [
        ("row", np.float64, (4,)),
        ("offset", np.int64),  # where its clock offset is in the state, or 0
        ("weakness", np.float64),  # on each variance, from C/N0
        # Measured less expected at the stage's point, or NaN; each with its variance.
        ("range_m", np.float64),
        ("range_variance", np.float64),
        ("rate_mps", np.float64),
        ("rate_variance", np.float64),
        ("phase_change_m", np.float64),
        ("phase_variance", np.float64),
        # As of the latest iteration.
        ("range_residual_m", np.float64),
        ("rate_residual_mps", np.float64),
        ("trust", np.float64),  # the robust weight of the range, from 0 to 1
    ]
)
"""One signal, linearised. Satellites are so far away that this holds for kilometres."""
