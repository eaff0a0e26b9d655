"""Roll and pitch pass from solutions through the CSV into a reference, the metrics and the report."""

import csv
import io
import math
from dataclasses import replace

import numpy as np
import pytest

from mhe_node import Fix, GpsTime, Solution, Status
from mhe_node.evaluation.experiment import Outcome
from mhe_node.evaluation.metrics import at_epochs, compare
from mhe_node.evaluation.reference import read_reference
from mhe_node.evaluation.report import report
from mhe_node.evaluation.track import Track
from mhe_node.gnss.frames import Geodetic
from mhe_node.outputs.tracks import write_csv

MAST = (0.0, 0.0, 2.0)


def solution(time_s, heading_deg=90.0, roll_deg=None, pitch_deg=None, lon_deg=0.0):
    point = Geodetic(0.0, lon_deg, 0.0)
    fix = Fix(point, point.ecef(), np.zeros(3), np.eye(3), np.eye(3), heading_deg=heading_deg, var_heading_deg2=1.0)
    if roll_deg is not None:
        fix = replace(fix, roll_deg=roll_deg, pitch_deg=pitch_deg, var_roll_deg2=0.25, var_pitch_deg2=0.5)
    return Solution(GpsTime(0, time_s), 18, Status.FIX, fix)


def test_the_csv_ends_with_the_tilt_and_opens_as_a_reference(tmp_path):
    solutions = [solution(0, None, 1.5, -2.5), solution(1), Solution(GpsTime(0, 2), 18, Status.NO_FIX)]
    write_csv(solutions, text := io.StringIO())
    rows = list(csv.reader(text.getvalue().splitlines()))
    assert len({len(row) for row in rows}) == 1
    assert [row[-4:] for row in rows] == [
        ["roll_deg", "pitch_deg", "var_roll_deg2", "var_pitch_deg2"],
        ["1.500", "-2.500", "0.25", "0.5"],
        *[[""] * 4] * 2,
    ]
    (path := tmp_path / "result.csv").write_text(text.getvalue())
    reference = read_reference(path)
    np.testing.assert_array_equal([reference.roll_deg, reference.pitch_deg], [[1.5, np.nan], [-2.5, np.nan]])


@pytest.mark.parametrize(
    ("estimate", "tilt_deg"),
    [((90, 0, 10), 0), ((0, 10, 0), 0), ((90, 0, 7), 3), ((90, None, None), 10), ((270, 0, 10), 20)],
)
def test_figures_of_known_errors(tmp_path, estimate, tilt_deg):
    """The mast leans east by 10°: nose down facing east, or left side up facing north. The first epoch is not due."""
    header = "gps_week,gps_tow_s,lat_deg,lon_deg,height_m,heading_deg,roll_deg,pitch_deg,due"
    (path := tmp_path / "truth.csv").write_text(f"{header}\n0,0,0,0,0,90,45,0,0\n0,1,0,0,0,90,0,10,1\n")
    errors = compare(Track.from_solutions(solution(t, *estimate) for t in range(2)), read_reference(path))
    pose_m = 2 * (math.sin(math.radians(10)) - math.sin(math.radians(10 - tilt_deg)))
    assert errors.pose_figures(MAST) == pytest.approx({"tilt_p95_deg": tilt_deg, "pose_p95_m": pose_m}, abs=1e-5)
    assert list(errors.pose_figures()) == ["tilt_p95_deg"]


def test_an_antennas_error_can_cancel_that_of_the_tilt():
    reference = Track.from_positions([(0.0, 0.0, 0.0, 0.0, 90.0, 0.0, 0.0, 1.0)])
    track = Track.from_solutions([solution(0, 90, 0, 30, lon_deg=1 / 111_319.5)])
    assert compare(track, reference).pose_figures(MAST)["pose_p95_m"] == pytest.approx(0, abs=1e-4)


def test_without_the_column_the_attitude_is_due_from_thirty_metres_on():
    reference = Track.from_positions((t, 0.0, 1e-4 * t, 0.0, 90.0, 0.0, 0.0) for t in range(5))
    track = Track.from_solutions(solution(t) for t in range(1, 5))
    assert compare(track, reference).is_due.tolist() == [False, False, True, True]
    assert math.isnan(compare(track, reference[:3]).pose_figures(MAST)["pose_p95_m"])


def test_a_fast_reference_is_interpolated():
    reference = Track.from_positions((t / 10, 0.0, 0.0, 0.0, 0.0, t, -2.0 * t, t > 5) for t in range(20))
    found = at_epochs(reference, np.array([0.25, 1.25]))
    assert [*found.roll_deg, *found.pitch_deg, *found.due] == pytest.approx([2.5, 12.5, -5, -25, 0, 1])


@pytest.mark.parametrize("with_truth", [True, False])
def test_the_report_shows_the_tilt(with_truth):
    track = Track.from_solutions(solution(t, 90, 3, 4) for t in range(3))
    reference = Track.from_positions((t, 0.0, 0.0, 0.0, 90.0, 3.0, 6.0, 1.0) for t in range(3)) if with_truth else None
    errors = {"robust-mhe": compare(track, reference)} if with_truth else {}
    page = "".join(report([Outcome("robot", 3, 0.0, reference, {"robust-mhe": track}, errors, {}, None, MAST)]))
    assert "<h3>Roll and pitch" in page
    assert ("<th>tilt (°)</th><th>pose (m)</th>" in page, "<td>1.997</td>" in page) == (with_truth, with_truth)
