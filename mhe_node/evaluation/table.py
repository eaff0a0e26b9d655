"""An outcome's metrics are formatted as a table here, for the terminal and the report."""

import math

import numpy as np

from mhe_node.evaluation.experiment import Outcome

_HEADINGS = {
    "horizontal_mean_m": "H mean (m)",
    "vertical_rmse_m": "V RMSE (m)",
    "p50_m": "p50 (m)",
    "p95_m": "p95 (m)",
    "score_m": "score (m)",
    "drift_m": "drift (m)",
    "availability": "available",
    "inside_95": "inside 95%",
    "heading_p95_deg": "heading (°)",
    "heading_availability": "has heading",
    "tilt_p95_deg": "tilt (°)",
    "pose_p95_m": "pose (m)",
    "rtk_fixed": "RTK fixed",
}


def caption(outcome: Outcome) -> str:
    """Return a line that says how many epochs there are, how many were scored, and what each share is a share of.

    A reference often covers only part of a recording, so a share of the scored epochs is not a share of all.
    """
    counts, of_all = f"{outcome.epochs} epochs", f"of all {outcome.epochs}"
    if outcome.reference is None:
        shares = [f"available {of_all}"]
    else:
        counts += f", scored at {outcome.scored_epochs} reference epochs"
        shares = [f"available of the {outcome.scored_epochs} scored", "inside 95% of those available"]
        if outcome.compares_heading:
            with_heading = np.isfinite(outcome.reference.heading_deg).sum()
            shares.append(f"has heading of the {with_heading} with a reference heading")
    if outcome.has_corrections:
        shares.append(f"RTK fixed {of_all}")
    lag = f"; robust-mhe with a lag of {outcome.lag_s:g} s" if outcome.lag_s else ""
    return f"{counts}{lag}; shares: {', '.join(shares)}"


def cells(outcome: Outcome) -> list[list[str]]:
    """Return the table as rows of text: the headings, and then a row for each estimator."""
    figures = outcome.figures()
    keys = list(next(iter(figures.values())))
    rows = [
        [name, *("-" if math.isnan(row[key]) else f"{row[key]:.3f}" for key in keys)] for name, row in figures.items()
    ]
    return [["estimator", *(_HEADINGS[key] for key in keys)], *rows]
