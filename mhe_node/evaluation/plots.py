"""The report's plots are drawn here. They need matplotlib, which the extra `report` installs."""

from collections.abc import Iterable, Iterator
from operator import attrgetter
from typing import Any

import numpy as np
import pymap3d
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from mhe_node.evaluation.experiment import Outcome
from mhe_node.evaluation.metrics import angle_error_deg
from mhe_node.evaluation.track import QUALITIES, Track
from mhe_node.numerics import Floats
from mhe_node.positioning.solution import Quality

_COLOURS = {"wls": "#b0b0b0", "ekf": "#56b4e9", "mhe": "#0072b2", "fgo": "#e69f00", "robust-mhe": "#d5204b"}
_QUALITY_COLOURS = {
    Quality.STANDALONE: "#d55e00",
    Quality.DIFFERENTIAL: "#0072b2",
    Quality.RTK_FLOAT: "#e6b800",
    Quality.RTK_FIXED: "#009e73",
    Quality.DEAD_RECKONING: "#7b3294",
}
_TWO_SIDED_95 = 1.96
_BULK_PERCENT, _HEADROOM = 95, 1.6
_GAP_STEPS = 5
_MIN_PLOTTED_M = 1e-3
_LINEAR_SPAN = 20  # at a larger ratio of errors, a linear axis would hide the best estimator's curve


def plots(outcome: Outcome) -> Iterator[tuple[str, Figure]]:
    """Yield the title and the figure of each plot for which the outcome has data."""
    start_s = min(track.time_s[0] for track in outcome.tracks.values())
    yield "Tracks", _tracks(outcome)
    for name, track in outcome.tracks.items():
        if track.count(Quality.STANDALONE) < len(track):
            title = f"The track of {name}, by quality, with shares of its {len(track)} positions"
            yield title, _by_quality(outcome, name, start_s)
    if outcome.errors:
        yield f"Error over time, with the 95% bound of {list(outcome.errors)[-1]}", _errors(outcome, start_s)
        yield "Distribution of the horizontal error", _distribution(outcome)
    else:
        yield "Speed, satellites and uncertainty", _overview(outcome, start_s)
    if any(track.has_heading for track in outcome.tracks.values()):
        yield "Heading, with its 95% bound", _heading(outcome, start_s)
    if any(track.has_tilt for track in outcome.tracks.values()):
        yield "Roll and pitch, with their 95% bounds", _tilt(outcome, start_s)
    if outcome.by_horizon:
        yield "Error against horizon size", _by_horizon(outcome)
    if outcome.mhe_minus_ekf:
        yield "MHE minus EKF, which the paper proves to be zero", _difference(*outcome.mhe_minus_ekf, start_s)


def _tracks(outcome: Outcome) -> Figure:
    figure, (axes,) = _figure("east (m)", "north (m)", height=6.5)
    origin = next(iter(outcome.tracks.values())).geodetic[0]
    for name, track in outcome.tracks.items():
        axes.plot(*_broken_at_gaps(track.time_s, *_east_north(track, origin)), **_style(name))
    if (reference := outcome.reference) is not None:
        line = _broken_at_gaps(reference.time_s, *_east_north(reference, origin))
        axes.plot(*line, "k--", linewidth=0.8, label="reference")
    axes.set_aspect("equal", adjustable="datalim")
    return _with_legend(figure)


def _by_quality(outcome: Outcome, name: str, start_s: float) -> Figure:
    """Plot a track coloured by quality, and below it the error, or without a reference the sigma, on a log scale."""
    figure = Figure(figsize=(9, 8.5), layout="constrained")
    upper, lower = figure.subplots(2, gridspec_kw={"height_ratios": (5, 2)})
    track, errors = outcome.tracks[name], outcome.errors.get(name)
    east, north = _east_north(track, track.geodetic[0])
    shown, size_m = (errors, errors.horizontal_m) if errors else (track, _sigma_m(track))
    for index, quality in enumerate(QUALITIES):
        if (in_track := track.quality == index).any():
            style, in_shown = {"color": _QUALITY_COLOURS[quality], "markersize": 4}, shown.quality == index
            upper.plot(east[in_track], north[in_track], ".", label=f"{quality.value} {in_track.mean():.0%}", **style)
            lower.semilogy(shown.time_s[in_shown] - start_s, np.maximum(size_m[in_shown], _MIN_PLOTTED_M), ".", **style)
    upper.set(xlabel="east (m)", ylabel="north (m)", aspect="equal", adjustable="datalim")
    lower.set(xlabel="time (s)", ylabel=f"horizontal {'error' if errors else 'sigma'} (m)")
    lower.set_ylim(_decades(size_m))
    _label_plainly(lower.yaxis)
    for axes in (upper, lower):
        axes.grid(alpha=0.3)
    return _with_legend(figure, markerscale=3)


def _errors(outcome: Outcome, start_s: float) -> Figure:
    figure, panels = _figure("time (s)", "north (m)", "east (m)", "down (m)", height=7)
    last_name, last = list(outcome.errors.items())[-1]
    for axes, axis, sign in zip(panels, (1, 0, 2), (1, 1, -1), strict=True):
        for name, errors in outcome.errors.items():
            axes.plot(*_over_time(errors.time_s - start_s, sign * errors.enu_m[:, axis]), **_style(name))
        bound_m = _TWO_SIDED_95 * np.sqrt(last.covariance_enu[:, axis, axis])
        limit_m = max(
            _axis_limit(errors.enu_m[:, axis] for errors in outcome.errors.values()), 1.2 * np.median(bound_m)
        )
        axes.set_ylim(-limit_m, limit_m)
        band = _over_time(last.time_s - start_s, -bound_m, bound_m)
        axes.fill_between(*band, color=_COLOURS[last_name], alpha=0.15, label="95%")
    return _with_legend(figure)


def _heading(outcome: Outcome, start_s: float) -> Figure:
    """Plot the heading, and below it its error and 95% bound, or without a reference the bound alone."""
    lower_label = "error (°)" if outcome.compares_heading else "95% bound (°)"
    figure, (upper, lower) = _figure("time (s)", "heading (°)", lower_label, height=5)
    for name, track in outcome.tracks.items():
        if not track.has_heading:
            continue
        upper.plot(track.time_s - start_s, track.heading_deg, ".", markersize=3, **_style(name))
        shown = outcome.errors[name] if outcome.compares_heading else track
        time_s, bound_deg = shown.time_s - start_s, _TWO_SIDED_95 * np.sqrt(shown.var_heading_deg2)
        if outcome.compares_heading:
            lower.plot(*_over_time(time_s, shown.heading_deg), **_style(name))
        lower.fill_between(*_over_time(time_s, -bound_deg, bound_deg), color=_COLOURS[name], alpha=0.15)
        limit_deg = _axis_limit([bound_deg, shown.heading_deg] if outcome.compares_heading else [bound_deg])
        lower.set_ylim(-limit_deg, limit_deg)
    if (reference := outcome.reference) is not None and reference.has_heading:
        upper.plot(reference.time_s - start_s, reference.heading_deg, "k.", markersize=1, label="reference")
    return _with_legend(figure)


def _tilt(outcome: Outcome, start_s: float) -> Figure:
    """Plot the roll and the pitch, and below each its error and 95% bound, or without a reference the bound alone."""
    lower_label = "error (°)" if outcome.compares_tilt else "95% bound (°)"
    figure, panels = _figure("time (s)", "roll (°)", lower_label, "pitch (°)", lower_label, height=8)
    for angle, (upper, lower) in (("roll", panels[:2]), ("pitch", panels[2:])):
        of, variance_of = attrgetter(f"{angle}_deg"), attrgetter(f"var_{angle}_deg2")
        for name, track in outcome.tracks.items():
            if not track.has_tilt:
                continue
            upper.plot(*_over_time(track.time_s - start_s, of(track)), **_style(name))
            sizes_deg = [bound_deg := _TWO_SIDED_95 * np.sqrt(variance_of(track))]
            band = _over_time(track.time_s - start_s, -bound_deg, bound_deg)
            lower.fill_between(*band, color=_COLOURS[name], alpha=0.15)
            if outcome.compares_tilt:
                errors = outcome.errors[name]
                sizes_deg.append(error_deg := angle_error_deg(of(errors.estimate), of(errors.truth)))
                lower.plot(*_over_time(errors.time_s - start_s, error_deg), **_style(name))
            lower.set_ylim(-_axis_limit(sizes_deg), _axis_limit(sizes_deg))
        if (reference := outcome.reference) is not None and reference.has_tilt:
            upper.plot(*_over_time(reference.time_s - start_s, of(reference)), "k--", linewidth=0.8, label="reference")
    return _with_legend(figure)


def _distribution(outcome: Outcome) -> Figure:
    figure, (axes,) = _figure("horizontal error (m)", "share of scored epochs\nfrom the first fix on")
    sizes_m = {name: np.sort(errors.horizontal_m) for name, errors in outcome.errors.items()}
    for name, size_m in sizes_m.items():
        axes.plot(size_m, np.linspace(0, 1, len(size_m)), **_style(name))
    if (limit_m := _axis_limit(sizes_m.values())) < _LINEAR_SPAN * min(_axis_limit([one]) for one in sizes_m.values()):
        axes.set_xlim(0, limit_m)
    else:
        axes.set(xscale="log", xlim=_decades(np.concatenate(list(sizes_m.values()))))
        _label_plainly(axes.xaxis)
    return _with_legend(figure)


def _overview(outcome: Outcome, start_s: float) -> Figure:
    figure, panels = _figure("time (s)", "speed (m/s)", "satellites", "horizontal sigma (m)", height=7)
    for name, track in outcome.tracks.items():
        for axes, values in zip(panels, (track.speed_mps, track.satellites, _sigma_m(track)), strict=True):
            axes.plot(*_over_time(track.time_s - start_s, values), **_style(name))
    panels[-1].set_ylim(0, _axis_limit(map(_sigma_m, outcome.tracks.values())))
    return _with_legend(figure)


def _by_horizon(outcome: Outcome) -> Figure:
    figure, (axes,) = _figure("horizon (epochs)", "mean horizontal error (m)")
    for name, means in outcome.by_horizon.items():
        axes.plot(list(means), list(means.values()), "o-", clip_on=False, **_style(name))
    axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    return _with_legend(figure)


def _difference(time_s: Floats, difference_m: Floats, start_s: float) -> Figure:
    figure, (axes,) = _figure("time (s)", "difference in ECEF (nm)")
    for axis, values in zip("xyz", difference_m.T, strict=True):
        axes.plot(*_over_time(time_s - start_s, 1e9 * values), linewidth=0.7, label=axis)
    return _with_legend(figure)


def _east_north(track: Track, origin: Floats) -> tuple[Floats, Floats]:
    east, north, _ = pymap3d.geodetic2enu(*track.geodetic[:, :2].T, origin[2], *origin)
    return east, north


def _broken_at_gaps(time_s: Floats, *columns: Floats) -> list[Floats]:
    """Return the columns with NaN inserted at each gap in time, so that no line is drawn across it."""
    steps_s = np.diff(time_s)
    gaps = np.flatnonzero(steps_s > _GAP_STEPS * np.median(steps_s if len(steps_s) else 0)) + 1
    return [np.insert(column, gaps, np.nan) for column in columns]


def _over_time(time_s: Floats, *columns: Floats) -> list[Floats]:
    return _broken_at_gaps(time_s, time_s, *columns)


def _sigma_m(track: Track) -> Floats:
    return np.sqrt(track.covariance_enu[:, 0, 0] + track.covariance_enu[:, 1, 1])


def _axis_limit(series: Iterable[Floats]) -> float:
    """Return an axis limit that has room for most of each series, and is not set by an outlier."""
    known = (np.abs(values[np.isfinite(values)]) for values in series)
    return _HEADROOM * max([1e-3, *(float(np.percentile(one, _BULK_PERCENT)) for one in known if len(one))])


def _decades(sizes_m: Floats) -> tuple[float, float]:
    """Return the limits of a logarithmic axis, as the powers of ten that enclose the values."""
    powers = np.log10(np.maximum(sizes_m, _MIN_PLOTTED_M))
    return 10 ** np.floor(powers.min()), 10 ** (np.floor(powers.max()) + 1)


def _label_plainly(axis: Axis) -> None:
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")


def _figure(x_label: str, *y_labels: str, height: float = 3.5) -> tuple[Figure, Any]:
    figure = Figure(figsize=(9, height), layout="constrained")
    panels = figure.subplots(len(y_labels), sharex=True, squeeze=False)[:, 0]
    for axes, label in zip(panels, y_labels, strict=True):
        axes.set_ylabel(label)
        axes.grid(alpha=0.3)
    panels[-1].set_xlabel(x_label)
    return figure, panels


def _style(name: str) -> dict[str, Any]:
    return {"label": name, "color": _COLOURS[name], "linewidth": 1.4 if name == "robust-mhe" else 0.9}


def _with_legend(figure: Figure, markerscale: float = 1.0) -> Figure:
    figure.axes[0].legend(loc="lower left", bbox_to_anchor=(0, 1), ncol=7, frameon=False, markerscale=markerscale)
    return figure
