"""The scored recordings, solved and measured as their own scoring tool does it."""

import json
import logging
import os
from functools import cache
from pathlib import Path

from mhe_node.threads import hold_blas_to_one_thread

hold_blas_to_one_thread()

from mhe_node.evaluation.metrics import compare  # noqa: E402
from mhe_node.evaluation.reference import read_reference  # noqa: E402
from mhe_node.evaluation.track import Track  # noqa: E402
from mhe_node.formats.inputs import read  # noqa: E402
from mhe_node.positioning.pipeline import Pipeline  # noqa: E402
from mhe_node.positioning.robust.tracker import RobustTracker  # noqa: E402
from mhe_node.positioning.robust.tuning import Tuning  # noqa: E402
from mhe_node.settings import Settings  # noqa: E402

logging.getLogger("mhe_node").setLevel(logging.ERROR)
DATA = Path(os.environ.get("MHE_NODE_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
if not (DATA / "cases.json").exists():
    raise SystemExit(f"no recordings in {DATA}; set MHE_NODE_DATA")
CASES = {case["name"]: case for case in json.loads((DATA / "cases.json").read_text())}


@cache
def records(name):
    case = CASES[name]
    return list(read(DATA / name / case["input"], [DATA / name / nav for nav in case["nav"]]))


@cache
def truth(name):
    return read_reference(DATA / name / "truth.csv")


def solve(given, values=None, **constants):
    """The track of some records, with other settings or other tuning constants."""

    class Tuned(Pipeline):
        def _new_tracker(self):
            return RobustTracker(self._settings, Tuning(**constants))

    return Track.from_solutions((Tuned if constants else Pipeline)(Settings().updated(values or {})).run(given))


def figures(name, track, from_s=0.0):
    reference = truth(name)
    return compare(track, reference[reference.time_s >= from_s], CASES[name]["relative"]).figures()


def print_table(headings, rows):
    print("| " + " | ".join(headings) + " |\n|" + "---|" + "--:|" * (len(headings) - 1))
    for row in rows:
        print("| " + " | ".join(cell if isinstance(cell, str) else f"{cell:.2f}" for cell in row) + " |", flush=True)
    print()
