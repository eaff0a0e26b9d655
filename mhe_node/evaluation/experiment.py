"""An experiment runs several estimators on one recording, as the paper does, and compares them with a reference."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import tee, zip_longest
from pathlib import Path

import numpy as np

from mhe_node.errors import InputError
from mhe_node.evaluation.metrics import Errors, at_epochs, compare
from mhe_node.evaluation.reference import read_reference
from mhe_node.evaluation.track import ORIGIN, Track
from mhe_node.gnss.base import BaseEpoch
from mhe_node.gnss.samples import Sample
from mhe_node.inputs.records import records_of
from mhe_node.numerics import Floats
from mhe_node.positioning.pipeline import Pipeline
from mhe_node.positioning.solution import Quality, Solution
from mhe_node.settings import Settings

_SWEPT_ESTIMATORS = ("mhe", "fgo", "robust-mhe")
_SWEPT_HORIZONS = (0, 1, 2, 5, 10, 20, 40)
_Variant = tuple[str, int]
"""A variant is the name of an estimator with the size of its horizon."""


@dataclass(frozen=True)
class Experiment:
    """Says which estimators to run on which recording, and against which reference to score them."""

    input: Path
    truth: Path | None
    estimators: Sequence[str]
    settings: Settings
    relative: bool = False
    """Whether to remove the median offset from the reference before scoring."""
    for_report: bool = False
    """Whether to run also what only the report shows: a sweep of the horizon, and MHE against EKF."""
    lag_s: float = 0.0

    def lag_of(self, estimator: str) -> float:
        """Return the smoothing lag with which an estimator runs.

        Only `robust-mhe` has a smoother, so the others run beside it with no lag. If it is not among the estimators,
        they are given the lag, so that they report the mistake.
        """
        return self.lag_s if estimator == "robust-mhe" or "robust-mhe" not in self.estimators else 0.0


@dataclass(frozen=True)
class Outcome:
    """Holds the tracks of an experiment and their errors, by estimator."""

    name: str
    epochs: int
    """The number of epochs in the recording, with those that dead reckoning adds in a gap."""
    lag_s: float
    reference: Track | None
    """The reference at the epochs that are scored, or None if there is no reference."""
    tracks: dict[str, Track]
    errors: dict[str, Errors]
    by_horizon: dict[str, dict[int, float]]
    """The mean horizontal error in metres, by estimator and size of horizon."""
    mhe_minus_ekf: tuple[Floats, Floats] | None
    """The times of the epochs, and MHE's position less EKF's at each, in ECEF."""
    lever_arm: Sequence[float] | None = None
    """The antenna's offset from `base_link`, or None if none is configured."""

    @property
    def scored_epochs(self) -> int:
        """The number of reference epochs on which the errors and the availability rest, or 0 without a reference."""
        return 0 if self.reference is None else len(self.reference)

    @property
    def has_corrections(self) -> bool:
        corrected = Quality.DIFFERENTIAL, Quality.RTK_FLOAT, Quality.RTK_FIXED
        return any(track.count(*corrected) for track in self.tracks.values())

    @property
    def compares_heading(self) -> bool:
        estimated = any(track.has_heading for track in self.tracks.values())
        return estimated and self.reference is not None and self.reference.has_heading

    @property
    def compares_tilt(self) -> bool:
        estimated = any(track.has_heading or track.has_tilt for track in self.tracks.values())
        return estimated and self.reference is not None and self.reference.has_tilt

    def figures(self) -> dict[str, dict[str, float]]:
        """Return the metrics of each estimator, under their JSON keys."""
        has_corrections, found = self.has_corrections, {}
        for name, track in self.tracks.items():
            errors = self.errors.get(name)
            found[name] = errors.figures() if errors else {"availability": len(track) / self.epochs}
            if errors and self.reference and self.compares_heading:
                found[name] |= errors.heading_figures(self.reference)
            if errors and self.compares_tilt:
                found[name] |= errors.pose_figures(self.lever_arm)
            if has_corrections:
                found[name]["rtk_fixed"] = track.count(Quality.RTK_FIXED) / self.epochs
        return found


def run(experiment: Experiment) -> Outcome:
    """Run an experiment. Raises InputError if it gives no position, or does not overlap its reference in time."""
    names, horizon = experiment.estimators, experiment.settings.estimator.horizon
    reference = read_reference(experiment.truth) if experiment.truth else None
    swept = [name for name in names if name in _SWEPT_ESTIMATORS and experiment.for_report and reference]
    # Smoothing is slow, and the sweep is meant to show the real-time solution.
    swept = [name for name in swept if not experiment.lag_of(name)]
    variants = {(name, horizon) for name in [*names, *(["mhe", "ekf"] if experiment.for_report else [])]}
    variants |= {(name, size) for name in swept for size in _SWEPT_HORIZONS}
    solved = _solve_all(experiment, list(variants))
    tracks = {variant: Track.from_solutions(solutions) for variant, solutions in solved.items()}
    epochs = max((solved[name, horizon] for name in names), key=len)  # odometry adds the rows of a gap
    if not all(len(track) for track in tracks.values()):
        raise InputError(f"{experiment.input} gives no position: {epochs[-1].reason}")
    errors = {}
    if reference is not None:
        reference = at_epochs(reference, np.array([solution.time - ORIGIN for solution in epochs]))
        if not len(reference):
            raise InputError(f"{experiment.truth} and {experiment.input} share no time; is it this trace's reference?")
        errors = {variant: compare(track, reference, experiment.relative) for variant, track in tracks.items()}
    lever_arm = experiment.settings.aiding.antenna_offset
    return Outcome(
        name=str(experiment.input),
        epochs=len(epochs),
        lag_s=experiment.lag_s,
        reference=reference,
        tracks={name: tracks[name, horizon] for name in names},
        errors={name: errors[name, horizon] for name in names if errors},
        by_horizon={name: {n: float(errors[name, n].horizontal_m.mean()) for n in _SWEPT_HORIZONS} for name in swept},
        mhe_minus_ekf=_difference(solved["mhe", horizon], solved["ekf", horizon]) if experiment.for_report else None,
        lever_arm=lever_arm if any(lever_arm) else None,
    )


def _solve_all(experiment: Experiment, variants: list[_Variant]) -> dict[_Variant, list[Solution]]:
    """Read the input once, and stream it through the pipelines of all variants in step."""
    streams, runs = tee(records_of(experiment.input, experiment.settings), len(variants)), []
    for (name, horizon), records in zip(variants, streams, strict=True):
        settings = experiment.settings.updated({"estimator.type": name, "estimator.horizon": horizon})
        if name != "robust-mhe":  # the others use neither odometry nor a base, and would each warn of it
            records = (record for record in records if not isinstance(record, Sample | BaseEpoch))
        runs.append(Pipeline(settings, experiment.lag_of(name)).run(records))
    rows = list(zip_longest(*runs))
    return {variant: [row[i] for row in rows if row[i]] for i, variant in enumerate(variants)}


def _difference(first: list[Solution], second: list[Solution]) -> tuple[Floats, Floats]:
    differences = [
        (a.time - ORIGIN, a.fix.position_ecef - b.fix.position_ecef)
        for a, b in zip(first, second, strict=True)
        if a.fix and b.fix
    ]
    return np.array([time_s for time_s, _ in differences]), np.array([offset for _, offset in differences])
