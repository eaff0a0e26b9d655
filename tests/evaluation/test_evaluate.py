import json
import os
import re
import shlex
import subprocess
import sys

import numpy as np
import pytest

from mhe_node import InputError
from mhe_node.evaluation.metrics import at_epochs, compare
from mhe_node.evaluation.track import Track


@pytest.fixture
def trace(cli, tmp_path):
    assert cli("simulate", "--duration", 30, "-o", tmp_path / "<b>&.ubx", "--truth", tmp_path / "truth.csv")[0] == 0
    return tmp_path / "<b>&.ubx", tmp_path / "truth.csv"


def evaluate(cli, *words):
    status, out, _ = cli("evaluate", *words, "--json")
    assert status == 0
    return [trace["estimators"] for trace in json.loads(out)["traces"]]


def test_figures_of_known_errors():
    """On the equator 1e-5 degrees of longitude are 1.1132 m. The last epoch has no position of its own."""
    reference = Track.from_rows((t, 0.0, 0.0, 0.0) for t in range(4))
    track = Track.from_rows((t, 0.0, 1e-5 * t, 2.0, *(0.5 * np.eye(3)).flat) for t in range(3))
    figures = compare(track, reference).figures()
    assert figures["horizontal_mean_m"] == pytest.approx(1.1132 * (0 + 1 + 2 + 2) / 4, abs=1e-4)
    assert figures["score_m"] == pytest.approx(1.1132 * (1.5 + 2) / 2, abs=1e-4)
    assert (figures["vertical_rmse_m"], figures["availability"], figures["inside_95"]) == (2, 0.75, 2 / 3)


def test_epochs_before_the_first_fix_are_unavailable_and_have_no_error():
    reference = Track.from_rows((t, 0.0, 1e-4 * t, 0.0) for t in range(4))
    track = Track.from_rows((t, 0.0, 1e-4 * t, 0.0, *np.eye(3).flat) for t in (2, 3))
    figures = compare(track, reference).figures()
    assert (figures["availability"], figures["p95_m"]) == (0.5, pytest.approx(0, abs=1e-6))
    with pytest.raises(InputError, match="ends before the first fix"):
        compare(track, reference[:2])


def test_a_missing_height_does_not_spoil_the_offset_of_a_relative_reference():
    reference = Track.from_rows((t, 0.0, 0.0, height) for t, height in enumerate([np.nan, 1.0, 3.0]))
    track = Track.from_rows((t, 0.0, 1e-4, 50.0, *np.eye(3).flat) for t in range(3))
    figures = compare(track, reference, relative=True).figures()
    assert (figures["p95_m"], figures["vertical_rmse_m"]) == pytest.approx((0, 1))
    assert np.isnan(compare(track, reference[:1], relative=True).figures()["vertical_rmse_m"])


def test_figures_of_known_heading_errors_across_north():
    """The reference has 10 Hz, so it is interpolated. The first epoch has no heading."""
    reference = Track.from_positions((t / 10, 0.0, 0.0, 0.0, (359.5 + t) % 360) for t in range(40))
    headings = {0.05: np.nan, 1.05: 8.0, 2.05: 22.0, 3.05: 28.0}
    track = Track.from_rows((t, 0.0, 0.0, 0.0, *np.eye(3).flat, 0, 0, heading, 1.0) for t, heading in headings.items())
    reference = at_epochs(reference, track.time_s)
    assert min(reference.heading_deg[0], 360 - reference.heading_deg[0]) < 0.01
    figures = compare(track, reference).heading_figures(reference)
    assert figures == pytest.approx({"heading_p95_deg": 2, "heading_availability": 0.75})


def test_a_reference_loses_only_the_row_with_an_invalid_position(cli, trace):
    trace[1].write_text(trace[1].read_text() + "2400,316870.5,4700.0,8.0,500.0\n")
    status, _, err = cli("evaluate", trace[0], "--truth", trace[1], "--estimator", "wls")
    assert status == 0
    assert "skipped 1 damaged row (the first at line 32: 4700.0, 8.0 is no latitude" in err


def test_the_table(cli, trace):
    status, out, _ = cli("evaluate", trace[0], "--truth", trace[1])
    assert status == 0
    assert [line.split()[0] for line in out.splitlines()[1:]] == ["estimator", "wls", "ekf", "mhe", "fgo", "robust-mhe"]


def test_the_scored_epochs_are_counted_beside_all_epochs(cli, tmp_path):
    """The reference lacks the first 10 of 30 epochs, so it hides the two without a position, and some float ones."""
    log, base, truth, page = (tmp_path / name for name in ("log", "base", "truth", "page.html"))
    cli("simulate", "--duration", 30, "-o", log, "--base", base, "--truth", truth)
    header, *rows = truth.read_text().splitlines(keepends=True)
    truth.write_text("".join([header, *rows[10:]]))
    words = "evaluate", log, "--base", base, "--estimator", "robust-mhe"
    caption = (
        "30 epochs, scored at 20 reference epochs;"
        " shares: available of the 20 scored, inside 95% of those available, RTK fixed of all 30"
    )
    assert cli(*words, "--truth", truth, "--report", page)[1].startswith(f"{log} ({caption})\n")
    assert caption in page.read_text()
    assert "(30 epochs; shares: available of all 30, RTK fixed of all 30; no reference" in cli(*words)[1]

    scored, unscored = (json.loads(cli(*words, *more, "--json")[1])["traces"][0] for more in (["--truth", truth], []))
    assert [(one["epochs"], one["scored_epochs"]) for one in (scored, unscored)] == [(30, 20), (30, 0)]
    assert [one["estimators"]["robust-mhe"]["availability"] for one in (scored, unscored)] == [1, 28 / 30]
    fixed = cli("solve", log, "--base", base)[1].count("rtk_fixed")
    assert scored["estimators"]["robust-mhe"]["rtk_fixed"] == fixed / 30 > 0


def test_the_caption_counts_the_epochs_with_a_reference_heading(cli, tmp_path):
    log, wheels, truth = (tmp_path / name for name in ("log", "wheels", "truth"))
    cli("simulate", "--track", "robot", "--duration", 30, "-o", log, "--odometry", wheels, "--truth", truth)
    truth.write_text(re.sub(r"(?m),[\d.]+(,[-\d.]+,[-\d.]+)$", r",\1", truth.read_text(), count=5))
    out = cli("evaluate", log, "--odometry", wheels, "--truth", truth, "--estimator", "robust-mhe")[1]
    assert "scored at 30 reference epochs" in out
    assert "has heading of the 25 with a reference heading" in out


def test_smoothing_helps_robust_mhe_and_leaves_the_others_alone(cli, trace):
    live, smoothed = (evaluate(cli, trace[0], "--truth", trace[1], "--lag", lag)[0] for lag in (0, 20))
    assert smoothed["robust-mhe"]["drift_m"] < live["robust-mhe"]["drift_m"]
    assert smoothed["robust-mhe"]["availability"] == live["robust-mhe"]["availability"]
    assert smoothed["ekf"] == live["ekf"]


def test_several_traces_and_one_that_fails(cli, trace):
    log, truth = trace
    alone = evaluate(cli, log, "--truth", truth, "--estimator", "fgo")
    assert alone[0]["fgo"]["p50_m"] < 1
    status, out, err = cli("evaluate", log, "missing", log, *["--truth", truth] * 3, "--estimator", "fgo", "--json")
    assert (status, [one["estimators"] for one in json.loads(out)["traces"]]) == (1, alone * 2)
    assert "cannot read missing" in err


def test_a_reference_of_another_day(cli, trace):
    trace[1].write_text(trace[1].read_text().replace("\n2400,", "\n2401,"))
    assert "share no time" in cli("evaluate", trace[0], "--truth", trace[1])[2]


@pytest.mark.parametrize(("with_truth", "count"), [(True, 5), (False, 3)])
def test_the_report_is_self_contained_and_keeps_text_as_text(cli, trace, tmp_path, with_truth, count):
    assert cli("evaluate", trace[0], *["--truth", trace[1]] * with_truth, "--report", tmp_path / "page.html")[0] == 0
    page = (tmp_path / "page.html").read_text()
    assert re.findall(r'(?:src|href)="(.{5})', page) == ["data:"] * count
    assert "&lt;b&gt;&amp;.ubx" in page
    assert "<b>" not in page
    assert ("There is no reference" in page) != with_truth


@pytest.mark.parametrize(
    ("name", "truth"),
    [("2021/Pixel4_derived.csv", "2021/Pixel4_ground_truth.csv"), ("2022", None), ("2023/device_gnss.csv", None)],
)
def test_ground_truth_of_every_year(cli, data, name, truth):
    folder = data / "gsdc-formats"
    ((figures,),) = (
        one.values()
        for one in evaluate(
            cli, folder / name, *(["--truth", folder / truth] if truth else []), "--estimator", "robust-mhe"
        )
    )
    assert figures["availability"] == 1
    assert figures["horizontal_mean_m"] < 10
    assert figures["vertical_rmse_m"] < 25


def test_span_nmea_and_the_scoring_tool_agree_with_us(cli, data):
    folder = data / "gsdc-suburb-pixel5"
    given = folder / "Pixel5_GnssLog.21o", "--nav", folder / "hour1180.21n", "--estimator", "wls"
    table, nmea = (
        evaluate(cli, *given, "--truth", folder / name)[0]["wls"] for name in ("truth.csv", "SPAN_Pixel5_10Hz.nmea")
    )
    assert nmea == pytest.approx(table, abs=0.05)
    if (tool := data.parent / "tools/score.py").exists():
        environment = os.environ | {"GNSS_MHE": shlex.join([sys.executable, "-m", "mhe_node.cli"])}
        out = subprocess.check_output(
            [sys.executable, tool, "suburb", "--", "--estimator", "wls"], env=environment, text=True
        )
        keys = (
            "availability",
            "horizontal_mean_m",
            "p50_m",
            "p95_m",
            "score_m",
            "vertical_rmse_m",
            "drift_m",
            "inside_95",
        )
        assert [float(word) for word in out.splitlines()[1].split()[1:9]] == pytest.approx(
            [table[key] for key in keys], abs=0.006
        )
