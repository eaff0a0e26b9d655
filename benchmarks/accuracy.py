"""The tables of docs/accuracy.md. Arguments name some of them; the default is all."""

import math
import multiprocessing
import sys
from dataclasses import replace

import numpy as np
from cases import CASES, figures, group, mean, print_table, solve

from mhe_node.gnss.base import BaseEpoch
from mhe_node.gnss.records import Epoch
from mhe_node.gnss.samples import Sample, WheelSample
from mhe_node.gnss.signals import Band, System

HUGE, TINY = 1e9, 1e-4
BOUNDS = ("sigma_m", "inside_95", "height_inside_95")
BOUND_HEADINGS = ("Sigma", "Inside", "Heights inside")


def without_phase(record):
    if not isinstance(record, Epoch):
        return record
    signals = record.signals.copy()
    signals["phase_m"] = np.nan
    return replace(record, signals=signals)


def one_band(record):
    if not isinstance(record, Epoch):
        return record
    band, system = record.signals["band"], record.signals["system"]
    return replace(record, signals=record.signals[(band <= Band.G1) & ((band != Band.L1) | (system != System.BEIDOU))])


def unaided(record):
    return None if isinstance(record, Sample | BaseEpoch) else record


def speed_as(change):
    return lambda one: replace(one, speed_mps=change(one.speed_mps)) if isinstance(one, WheelSample) else one


def flipped(record):
    return replace(record, yaw_rate_radps=-record.yaw_rate_radps) if isinstance(record, Sample) else record


def tuned(value, *keys):
    return {"constants": dict.fromkeys(keys, value)}


NO_SKEW = {"ranges.skew": 0, "ranges.canyon_skew": 0}
ABLATIONS = {
    "Window (horizon 0)": {"values": {"estimator.horizon": 0}},
    "Ionosphere": tuned(TINY, "priors.ionosphere_share", "priors.gradient_share", "priors.own_share"),
    "Satellites' errors": tuned(TINY, "priors.gps_m", "priors.galileo_m", "priors.beidou_m", "priors.glonass_m"),
    "Code biases": tuned(TINY, "priors.code_bias_m", "priors.unstated_bias_m", "priors.glonass_bias_m"),
    "Wet troposphere": tuned(TINY, "priors.troposphere_m"),
    "Tides": tuned(0, "sights.tide"),
    "Common reflections": tuned(TINY, "priors.reflections", "priors.canyon_reflections"),
    "Carrier phase": {"edit": without_phase},
    "Second band": {"edit": one_band},
    "Robust losses": {"constants": dict.fromkeys(("ranges.width", "rates.width", "carriers.width"), HUGE) | NO_SKEW},
    "Skew": {"constants": NO_SKEW},
    "Time correlation": tuned(TINY, "ranges.moving_s", "ranges.standing_s"),
    "Standstill": tuned(0, "standstill.max_speed_mps"),
    "Level pull": tuned(HUGE, "level.climb_mps"),
    "Rival": tuned(math.inf, "rival.patience_s"),
}


def measured(name, **how):
    return figures(name, solve(name, **how))


def picked(found, *keys):
    return [found[key] for key in keys]


def standalone_row(name):
    ours, case = measured(name), CASES[name]
    papers = [measured(name, values={"estimator.type": one})["score_m"] for one in ("wls", "mhe")]
    return name, *papers, ours["score_m"], case["peer"]["score"], *picked(ours, "vertical_rmse_m", "drift_m", *BOUNDS)


def standalone(pool):
    rows = []
    for one in ("sky", "walk", "city"):
        found = pool.map(standalone_row, group(one), 1)
        rows += [
            *found,
            (f"**{one}**, over the peer", *(mean([row[i] / row[4] for row in found]) for i in range(1, 5))),
        ]
    rows = [(*row, *[""] * (10 - len(row))) for row in rows]
    print_table(["Case", "WLS", "MHE", "robust-mhe", "Peer", "Vertical", "Drift", *BOUND_HEADINGS], rows)


def held_out_row(name):
    found = measured(name, edit=one_band if CASES[name]["group"] == "sky" else unaided)
    label = f"{name}, {'one band' if CASES[name]['group'] == 'sky' else 'alone'}"
    return label, *picked(found, "score_m", "vertical_rmse_m", *BOUNDS)


def held_out(pool):
    names = [name for name in group("rtk", "aided") if name.startswith(("galway", "shanghai", "laos", "mongkok"))]
    print_table(["Case", "Score", "Vertical", *BOUND_HEADINGS], pool.map(held_out_row, names + group("sky"), 1))


def odometry_row(name):
    ours = measured(name)
    alone, filtered = measured(name, edit=unaided), measured(name, values={"estimator.horizon": 0})
    scores = alone["score_m"], ours["score_m"], filtered["score_m"], CASES[name]["peer"]["score"]
    return name, *scores, *picked(ours, "drift_m", "heading_p95_deg", *BOUNDS)


def fault_row(name):
    edits = unaided, speed_as(lambda speed: 2 * speed), speed_as(lambda _: 5.0), speed_as(lambda _: 0.0), flipped
    return name, *(measured(name, edit=edit)["score_m"] for edit in edits)


def odometry(pool):
    headings = ["Case", "Alone", "With odometry", "At horizon 0", "Peer", "Drift", "Heading (°)", *BOUND_HEADINGS]
    print_table(headings, pool.map(odometry_row, group("aided"), 1))
    names = [name for name in group("aided") if name.startswith(("whampoa", "tokyo"))]
    headings = ["Case", "Alone", "Speed doubled", "Frozen at 5 m/s", "Frozen at 0", "Yaw rate flipped"]
    print_table(headings, pool.map(fault_row, names, 1))


def base_row(name):
    ours, peer = measured(name), CASES[name]["peer"]
    sizes = (f"{value:.3f}" for value in (ours["score_m"], peer["score"], ours["vertical_rmse_m"]))
    shares = (f"{value:.1%}" for value in (ours["fixed"], peer["fixed"], ours["wrong"], peer["wrong_fixes"]))
    return name, *sizes, *shares, *picked(ours, *BOUNDS)


def base(pool):
    headings = ["Case", "Score", "Peer", "Vertical", "Fixed", "Peer", "Wrong", "Peer", *BOUND_HEADINGS]
    print_table(headings, pool.map(base_row, group("rtk"), 1))


def hindsight_row(name):
    causal, later = measured(name), measured(name, lag_s=60.0)
    ratios = [later[key] / causal[key] for key in ("score_m", "vertical_rmse_m", "drift_m")]
    return *ratios, later["inside_95"], later["height_inside_95"]


def hindsight(pool):
    groups = "sky", "walk", "city", "aided", "rtk"
    found = {one: np.array(pool.map(hindsight_row, group(one), 1)).T for one in groups}
    rows = ((one, *map(mean, columns[:3]), *np.nanmean(columns[3:], axis=1)) for one, columns in found.items())
    print_table(["Group", "Score", "Vertical", "Drift", *BOUND_HEADINGS[1:]], rows)


def ablation_row(name):
    whole, *ablated = (measured(name, **how) for how in ({}, *ABLATIONS.values()))
    return [[one[key] / whole[key] for key in ("score_m", "vertical_rmse_m")] for one in ablated]


def ablation(pool):
    names = group("sky", "walk", "city")
    ratios, groups = np.array(pool.map(ablation_row, names, 1)), np.array([CASES[name]["group"] for name in names])
    rows = []
    for part, (score, height) in zip(ABLATIONS, ratios.transpose(1, 2, 0), strict=True):
        means = [mean(values[groups == one]) for values in (score, height) for one in ("sky", "walk", "city")]
        rows.append((part, *means, score.max(), names[score.argmax()]))
    headings = ["Without", "Sky", "Walk", "City", "Sky, height", "Walk, height", "City, height", "Worst score", "Where"]
    print_table(headings, rows)


if __name__ == "__main__":
    tables = {table.__name__: table for table in (standalone, held_out, odometry, base, hindsight, ablation)}
    with multiprocessing.Pool() as workers:
        for wanted in sys.argv[1:] or tables:
            tables[wanted](workers)
