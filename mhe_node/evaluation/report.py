"""The report is one self-contained HTML page, which needs no script and no network."""

import base64
import io
from collections.abc import Iterable, Iterator
from html import escape

from mhe_node.evaluation.experiment import Outcome
from mhe_node.evaluation.plots import plots
from mhe_node.evaluation.table import caption, cells

_HEAD = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>mhe_node report</title>
<style>
body { font-family: system-ui, sans-serif; max-width: 64rem; margin: 2rem auto; padding: 0 1rem; color: #222 }
h2 { overflow-wrap: anywhere }
img { width: 100% }
table { border-collapse: collapse; display: block; overflow-x: auto; font-size: 90% }
th, td { padding: .3rem .5rem; text-align: right; vertical-align: bottom; border-bottom: 1px solid #ddd }
td { white-space: nowrap; font-variant-numeric: tabular-nums }
th:first-child, td:first-child { text-align: left }
</style>
<h1>mhe_node report</h1>
"""
_LEGEND = """<p>H mean is the mean horizontal error by Vincenty's formulae, and V RMSE the vertical root mean square
error. Score is the mean of p50 and p95. Drift is the 95th percentile of the change in error over 10 s.
The scored epochs are those of the reference within the recording's span. Available is the share of them at which the
estimator has a position, and inside 95% the share of those positions whose error lies within their own 95% ellipse.
Epochs before the first fix count as unavailable, and have no error.
The plots are scaled to the bulk of the errors, so the largest may lie outside.</p>
"""
_NO_REFERENCE = "<p>There is no reference; give one with --truth to see errors.</p>\n"
_HEADING_LEGEND = """<p>Heading is the 95th percentile of the heading's error. Has heading is the share of the scored
epochs with a reference heading at which the estimator has one too.</p>
"""
_TILT_LEGEND = """<p>Tilt is the 95th percentile of the angle between the true and the estimated up axis. Pose, which
needs a lever arm, is that of the horizontal error of base_link. Both cover the epochs that the reference marks as due,
or else those after it has gone 30 m from its start. An angle that is not estimated counts as zero.</p>
"""


def report(outcomes: Iterable[Outcome]) -> Iterator[str]:
    """Yield the pieces of the page, which has a table and plots for each outcome."""
    yield _HEAD
    for outcome in outcomes:
        name = outcome.name.encode("utf-8", "replace").decode()
        yield f"<h2>{escape(name)}</h2>\n<p>{caption(outcome)}.</p>\n<table>\n"
        for i, row in enumerate(cells(outcome)):
            tag = "td" if i else "th"
            yield "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>\n"
        yield "</table>\n" + (_LEGEND if outcome.errors else _NO_REFERENCE)
        if outcome.compares_heading:
            yield _HEADING_LEGEND
        if outcome.compares_tilt:
            yield _TILT_LEGEND
        for title, figure in plots(outcome):
            figure.savefig(image := io.BytesIO(), format="png", dpi=130, bbox_inches="tight")
            source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
            yield f'<h3>{escape(title)}</h3>\n<img alt="{escape(title)}" src="{source}">\n'
    yield "</html>\n"
