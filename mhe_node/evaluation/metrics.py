"""A track's errors against a reference."""

import math
from dataclasses import dataclass

import numpy as np
import pymap3d
from numpy.typing import NDArray
from pymap3d.vincenty import vdist

from mhe_node.errors import InputError
from mhe_node.evaluation.track import Track
from mhe_node.numerics import Floats

CHI2_95 = 5.991
"""Of two degrees of freedom."""
_MATCH_S = 0.03
_MAX_INTERPOLATION_S = 0.25
_DRIFT_S = 10.0


@dataclass(frozen=True)
class Errors:
    """At each reference epoch from the first fix on. Without a position, the latest one stands in, as on a robot."""

    time_s: Floats
    enu_m: Floats
    horizontal_m: Floats
    covariance_enu: Floats
    own: NDArray[np.bool_]
    """Whether the epoch had a position of its own."""
    heading_deg: Floats
    """NaN where either heading is unknown."""
    var_heading_deg2: Floats
    quality: Floats
    before_first_fix: int
    """Reference epochs that are unavailable, and have no error."""

    def heading_figures(self, reference: Track) -> dict[str, float]:
        known = np.abs(self.heading_deg[np.isfinite(self.heading_deg)])
        return {
            "heading_p95_deg": float(np.percentile(known, 95)) if len(known) else math.nan,
            "heading_availability": len(known) / int(np.isfinite(reference.heading_deg).sum()),
        }

    def figures(self) -> dict[str, float]:
        """The paper's Table I, then percentiles, the GSDC score, and how far the covariance can be believed."""
        p50, p95 = np.percentile(self.horizontal_m, [50, 95])
        up, flat = self.enu_m[:, 2], self.enu_m[:, :2]
        later = np.minimum(np.searchsorted(self.time_s, self.time_s + _DRIFT_S - 0.1), len(flat) - 1)
        drift = np.linalg.norm(flat[later] - flat, axis=1)[np.abs(self.time_s[later] - self.time_s - _DRIFT_S) < 0.6]
        chi2 = np.einsum("ni,nij,nj->n", flat, np.linalg.inv(self.covariance_enu[:, :2, :2]), flat)
        figures = {
            "horizontal_mean_m": self.horizontal_m.mean(),
            "vertical_rmse_m": np.sqrt(np.nanmean(up**2)) if np.isfinite(up).any() else math.nan,
            "p50_m": p50,
            "p95_m": p95,
            "score_m": (p50 + p95) / 2,
            "drift_m": np.percentile(drift, 95) if len(drift) else math.nan,
            "availability": self.own.sum() / (len(self.own) + self.before_first_fix),
            "inside_95": np.mean(chi2[self.own] <= CHI2_95) if self.own.any() else math.nan,
        }
        return {name: float(value) for name, value in figures.items()}


def at_epochs(reference: Track, epochs_s: Floats) -> Track:
    """The reference while the input ran. One of over 4 Hz is interpolated to the input's own epochs."""
    times = reference.time_s
    if len(times) < 2 or np.median(np.diff(times)) >= _MAX_INTERPOLATION_S:
        return reference[(times >= epochs_s.min() - _MATCH_S) & (times <= epochs_s.max() + _MATCH_S)]
    after = np.clip(np.searchsorted(times, epochs_s), 1, len(times) - 1)
    inside = (
        (times[after] - times[after - 1] <= _MAX_INTERPOLATION_S) & (times[0] <= epochs_s) & (epochs_s <= times[-1])
    )
    near = np.minimum(np.abs(times[after] - epochs_s), np.abs(times[after - 1] - epochs_s)) <= _MATCH_S
    epochs_s = epochs_s[inside | near]
    lat, lon, height = reference.geodetic.T
    columns = (np.interp(epochs_s, times, column) for column in (lat, np.unwrap(lon, period=360), height))
    facing = np.interp(epochs_s, times, _facing(reference))
    return Track.from_places(zip(epochs_s, *columns, 180 + np.angle(-facing, deg=True), strict=True))


def _facing(track: Track) -> NDArray[np.complex128]:
    """Headings as points on the unit circle, where north is no edge."""
    radians = np.radians(track.heading_deg)
    return np.cos(radians) + 1j * np.sin(radians)


def compare(track: Track, reference: Track, relative: bool = False) -> Errors:
    """`relative` removes the median offset, for a reference whose base station's position is unknown."""
    latest = np.searchsorted(track.time_s, reference.time_s + _MATCH_S, side="right") - 1
    if (early := latest < 0).all():
        raise InputError("the reference ends before the first fix; give one that covers the recording")
    track, reference = track[latest[~early]], reference[~early]
    (lat, lon, height), (true_lat, true_lon, true_height) = track.geodetic.T, reference.geodetic.T
    east, north, _ = pymap3d.geodetic2enu(lat, lon, height, true_lat, true_lon, height)
    enu_m = np.column_stack([east, north, height - true_height])
    if relative:  # a reference may lack some heights, or all
        enu_m -= np.ma.median(np.ma.masked_invalid(enu_m), axis=0).filled(0.0)
    horizontal_m = np.hypot(enu_m[:, 0], enu_m[:, 1])
    if not relative and (apart := horizontal_m > 1e-4).any():  # one pair of equal points ends vdist's iteration for all
        horizontal_m[apart] = vdist(true_lat[apart], true_lon[apart], lat[apart], lon[apart])[0]
    own = np.abs(track.time_s - reference.time_s) <= _MATCH_S
    turn_deg = np.angle(_facing(track) * _facing(reference).conj(), deg=True)
    return Errors(
        time_s=reference.time_s,
        enu_m=enu_m,
        horizontal_m=horizontal_m,
        covariance_enu=track.covariance_enu,
        own=own,
        heading_deg=turn_deg,
        var_heading_deg2=track.var_heading_deg2,
        quality=track.quality,
        before_first_fix=int(early.sum()),
    )
