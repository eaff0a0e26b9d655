"""A track holds an estimator's positions, or a reference's, as arrays."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mhe_node.gnss.time import GpsTime
from mhe_node.numerics import Floats
from mhe_node.positioning.solution import Quality, Solution

ORIGIN = GpsTime(0, 0.0)
QUALITIES = list(Quality)
_COLUMNS = 23


@dataclass(frozen=True)
class Track:
    """Each array has one row per position, in order of time. Values that a reference lacks are NaN."""

    time_s: Floats
    """Seconds since ORIGIN, the start of GPS time. They resolve a microsecond, which is ample to match epochs."""
    geodetic: Floats
    covariance_enu: Floats
    speed_mps: Floats
    satellites: Floats
    heading_deg: Floats
    var_heading_deg2: Floats
    quality: Floats
    """Each position's quality, as an index into QUALITIES."""
    roll_deg: Floats
    pitch_deg: Floats
    var_roll_deg2: Floats
    var_pitch_deg2: Floats
    due: Floats
    """A reference has 1 where an estimator should know the attitude, and 0 where it cannot know it yet."""

    @classmethod
    def from_rows(cls, rows: Iterable[tuple[float, ...]]) -> "Track":
        """Build a track from rows of time, latitude, longitude and height, and optionally the other fields in order."""
        table = np.array([row + (math.nan,) * (_COLUMNS - len(row)) for row in rows], float).reshape(-1, _COLUMNS)
        table = table[np.argsort(table[:, 0], kind="stable")]
        return cls(table[:, 0], table[:, 1:4], table[:, 4:13].reshape(-1, 3, 3), *table[:, 13:].T)

    @classmethod
    def from_positions(cls, rows: Iterable[tuple[float, ...]]) -> "Track":
        """Build a reference from rows of time and geodetic position, and optionally heading, roll, pitch and due."""
        nan = math.nan
        return cls.from_rows(
            (*row[:4], *[nan] * 11, *row[4:5], nan, nan, *row[5:7], nan, nan, *row[7:]) for row in rows
        )

    @classmethod
    def from_solutions(cls, solutions: Iterable[Solution]) -> "Track":
        return cls.from_rows(
            (
                one.time - ORIGIN,
                *fix.geodetic,
                *fix.position_covariance_enu.flat,
                math.hypot(*fix.velocity_enu),
                one.n_sat,
                *_or_nan(fix.heading_deg, fix.var_heading_deg2),
                QUALITIES.index(fix.quality),
                *_or_nan(fix.roll_deg, fix.pitch_deg, fix.var_roll_deg2, fix.var_pitch_deg2),
            )
            for one in solutions
            if (fix := one.fix)
        )

    @property
    def has_heading(self) -> bool:
        return bool(np.isfinite(self.heading_deg).any())

    @property
    def has_tilt(self) -> bool:
        return bool(np.isfinite(self.roll_deg).any())

    def count(self, *qualities: Quality) -> int:
        """Return the number of positions that have any of these qualities."""
        return int(np.isin(self.quality, [QUALITIES.index(one) for one in qualities]).sum())

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, rows: Any) -> "Track":
        return Track(*(column[rows] for column in vars(self).values()))


def _or_nan(*values: float | None) -> list[float]:
    return [math.nan if value is None else value for value in values]
