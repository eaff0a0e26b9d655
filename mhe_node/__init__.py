"""GNSS position and velocity by moving horizon estimation.

The names in `__all__` are the library's public interface; docs/library.md describes them.
"""

import importlib
from typing import TYPE_CHECKING, Any

from mhe_node.errors import InputError, MheError, SettingsError
from mhe_node.settings import Settings

if TYPE_CHECKING:
    from mhe_node.estimation.ekf import ExtendedKalmanFilter
    from mhe_node.estimation.mhe import MovingHorizonEstimator
    from mhe_node.estimation.model import Estimate, Measurement, Transition
    from mhe_node.formats.config import read_config
    from mhe_node.formats.solving import solve
    from mhe_node.gnss.samples import GyroSample, WheelSample
    from mhe_node.gnss.time import GpsTime
    from mhe_node.positioning.pipeline import Pipeline
    from mhe_node.positioning.solution import Fix, OdometryState, Quality, Solution, Status, Verdict
    from mhe_node.ublox.decoder import UbxDecoder

__all__ = [
    "Estimate",
    "ExtendedKalmanFilter",
    "Fix",
    "GpsTime",
    "GyroSample",
    "InputError",
    "Measurement",
    "MheError",
    "MovingHorizonEstimator",
    "OdometryState",
    "Pipeline",
    "Quality",
    "Settings",
    "SettingsError",
    "Solution",
    "Status",
    "Transition",
    "UbxDecoder",
    "Verdict",
    "WheelSample",
    "read_config",
    "solve",
]

# Imported on first use, so that our programs can limit BLAS's threads before NumPy loads.
_HOMES = {
    "estimation.ekf": ["ExtendedKalmanFilter"],
    "estimation.mhe": ["MovingHorizonEstimator"],
    "estimation.model": ["Estimate", "Measurement", "Transition"],
    "formats.config": ["read_config"],
    "formats.solving": ["solve"],
    "gnss.samples": ["GyroSample", "WheelSample"],
    "gnss.time": ["GpsTime"],
    "positioning.pipeline": ["Pipeline"],
    "positioning.solution": ["Fix", "OdometryState", "Quality", "Solution", "Status", "Verdict"],
    "ublox.decoder": ["UbxDecoder"],
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"mhe_node.{module}"), name)
    raise AttributeError(f"module 'mhe_node' has no attribute {name!r}")
