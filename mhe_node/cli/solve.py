"""`gnss-mhe solve`."""

import argparse
import logging
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

from mhe_node.cli.common import progress_bar, settings_from
from mhe_node.errors import InputError
from mhe_node.formats.atomic import refuse_to_replace
from mhe_node.formats.outputs import write_solutions
from mhe_node.formats.solving import solve
from mhe_node.positioning.solution import Solution, Status

_log = logging.getLogger(__name__)


def run(arguments: argparse.Namespace) -> None:
    settings = settings_from(arguments, arguments.estimator)
    if arguments.output:
        inputs = [arguments.input, *settings.nav_files, *filter(None, [arguments.config])]
        refuse_to_replace(Path(arguments.output), inputs)
    counts: Counter[Status] = Counter()
    with progress_bar(bool(arguments.output) or not sys.stdout.isatty()) as progress:
        solutions = _counted(solve(arguments.input, settings, progress=progress), counts, arguments.input)
        write_solutions(solutions, arguments.output, settings)
    _log.info("%d epochs: %s", counts.total(), ", ".join(f"{counts[status]} {status.value}" for status in Status))


def _counted(solutions: Iterable[Solution], counts: Counter[Status], name: str) -> Iterator[Solution]:
    """Raises at the end if there was no position, so that no output file is made."""
    reasons: Counter[str] = Counter()
    for solution in solutions:
        counts[solution.status] += 1
        reasons[solution.reason] += 1
        yield solution
    if not counts[Status.FIX]:
        reason = reasons.most_common(1)[0][0]
        remedy = "; give a navigation file of the same day with --nav" if "ephemerides" in reason else ""
        raise InputError(f"{name} gives no position: {reason}{remedy}")
