"""The tables of docs/accuracy.md."""

import math
import multiprocessing
from dataclasses import replace

import numpy as np
from cases import CASES, figures, print_table, records, solve

from mhe_node.gnss.records import Epoch
from mhe_node.gnss.signals import Band

HUGE = 1e9
NO_SKEW = {"skew": 0, "canyon_skew": 0, "excess_m": 0}


def without_phase(signals):
    signals = signals.copy()
    signals["phase_m"] = np.nan
    return signals


def first_band_only(signals):
    return signals[signals["band"] <= Band.G1]


# A change to the signals, to the settings, and to the tuning.
ABLATIONS = {
    "Nothing": (None, {}, {}),
    "Robust losses": (
        None,
        {},
        dict.fromkeys(("short_width", "long_width", "rate_width", "phase_width"), HUGE) | NO_SKEW,
    ),
    "Skew": (None, {}, NO_SKEW),
    "Window": (None, {"estimator.horizon": 0}, {}),
    "Time correlation": (None, {}, {"correlation_s": 0}),
    "Phase": (without_phase, {}, {}),
    "Second band": (first_band_only, {}, {}),
    "Standstill": (None, {}, {"standstill_mps": 0, "standstill_share": 1}),
    "Level pull": (None, {}, {"level_mps": HUGE}),
    "Rival": (None, {}, {"rival_patience_s": math.inf}),
}


def accuracy(name):
    case = CASES[name]
    *papers, ours = (
        figures(name, solve(records(name), {"estimator.type": one})) for one in ("wls", "mhe", "fgo", "robust-mhe")
    )
    scores = [one["score_m"] for one in (*papers, ours)]
    inside = "-" if case["relative"] else ours["inside_95"]
    return name, *scores, case["peer"]["score"], case["target"]["score"], ours["drift_m"], inside


def ablated(name, part):
    edit, values, constants = ABLATIONS[part]
    given = (
        replace(one, signals=edit(one.signals)) if edit and isinstance(one, Epoch) else one for one in records(name)
    )
    found = figures(name, solve(given, values, **constants))
    return found["score_m"], found["drift_m"]


def mean(values):
    return float(np.exp(np.mean(np.log(values))))


if __name__ == "__main__":
    with multiprocessing.Pool() as pool:
        rows = pool.map(accuracy, CASES, 1)
        overall = [
            "Score / peer, geometric mean",
            *(mean([row[i] / row[5] for row in rows]) for i in range(1, 7)),
            "",
            "",
        ]
        print_table(
            ["Case", "WLS", "MHE", "FGO", "robust-mhe", "Peer", "Target", "Drift", "Inside 95%"], [*rows, overall]
        )
        results = {part: np.array(pool.starmap(ablated, [(name, part) for name in CASES], 1)) for part in ABLATIONS}
    whole = results.pop("Nothing")
    ratios = {part: found / whole for part, found in results.items()}
    print_table(
        ["Without", "Score", "Drift", "Worst score", "Where"],
        (
            (part, mean(r[:, 0]), mean(r[:, 1]), r[:, 0].max(), list(CASES)[r[:, 0].argmax()])
            for part, r in ratios.items()
        ),
    )
