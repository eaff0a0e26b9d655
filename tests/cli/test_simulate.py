import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import serial

from mhe_node.evaluation.reference import read_reference
from mhe_node.gnss.frames import Geodetic
from mhe_node.simulation.drive import ORIGIN
from tests.support import rtklib, to_rinex


def test_rtklib_finds_the_true_track(cli, tmp_path):
    assert cli("simulate", "--duration", 40, "-o", tmp_path / "log", "--truth", tmp_path / "truth")[0] == 0
    observations, nav_files = to_rinex((tmp_path / "log").read_bytes(), tmp_path)
    (tmp_path / "conf").write_text("pos1-ionoopt=brdc\npos1-tropopt=saas\npos1-navsys=1\nout-solformat=xyz\n")
    rtklib("rnx2rtkp", "-k", tmp_path / "conf", "-p", 0, "-o", tmp_path / "pos", observations, *nav_files)
    theirs = np.loadtxt(tmp_path / "pos", comments="%", usecols=(2, 3, 4))
    truth = [Geodetic(*point).ecef() for point in read_reference(tmp_path / "truth").geodetic]
    assert np.linalg.norm(theirs - truth, axis=1).mean() < 2


def test_on_a_slope_the_imu_feels_the_tilt_that_the_truth_gives(cli, tmp_path):
    files = "-o", tmp_path / "log", "--imu", tmp_path / "imu", "--truth", tmp_path / "truth"
    assert cli("simulate", "--track", "robot", "--slope", 15, "--duration", 20, *files)[0] == 0
    imu, truth = (np.genfromtxt(tmp_path / name, delimiter=",", names=True) for name in ("imu", "truth"))
    assert imu.dtype.names[2:] == ("gx_radps", "gy_radps", "gz_radps", "ax_mps2", "ay_mps2", "az_mps2")
    assert np.diff(imu["gps_tow_s"]) == pytest.approx(0.02)
    x, y, z = (imu[f"a{axis}_mps2"][:200].mean() for axis in "xyz")  # the robot still stands
    felt_deg = np.degrees([np.arctan2(y, z), np.arctan2(-x, np.hypot(y, z))])
    assert felt_deg == pytest.approx([truth["roll_deg"][0], truth["pitch_deg"][0]], abs=0.6)
    assert np.hypot(*felt_deg) == pytest.approx(15, abs=3.5)
    assert truth["height_m"][-1] - ORIGIN.height_m > 1


@pytest.mark.parametrize("flags", ["--slope 10", "--track robot --slope 60", "--track robot --slope nan"])
def test_a_slope_must_be_a_robots_and_not_too_steep(cli, tmp_path, flags):
    assert "--slope needs --track robot, and must be" in cli("simulate", "-o", tmp_path / "log", *flags.split())[2]


def test_serves_a_log_at_its_pace_and_removes_its_link(tmp_path, drive_log, drive_bytes):
    command = [
        sys.executable,
        "-m",
        "mhe_node.cli",
        "simulate",
        drive_log,
        "--speed",
        "30",
        "--link",
        tmp_path / "port",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        with serial.Serial(process.stdout.readline().strip(), timeout=30) as port:
            port.read_until(drive_bytes[:8])
            started_s = time.monotonic()
            assert port.read(len(drive_bytes) - 8) == drive_bytes[8:]
            assert time.monotonic() - started_s > 1.5
        process.send_signal(signal.SIGTERM)
    assert process.returncode == 0
    assert not (tmp_path / "port").is_symlink()


@pytest.mark.parametrize("command", ["simulate", "convert"])
def test_a_log_that_is_not_ubx_is_refused(cli, tmp_path, command):
    (tmp_path / "log").write_text("words")
    assert "has no UBX frames" in cli(command, tmp_path / "log", "-o", tmp_path / "out")[2]
