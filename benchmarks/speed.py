"""Speed and memory, as ratios within one run on one core. Needs GNU time. Exits 1 past a limit.

Arguments choose among the parts: recordings, inertial, long_log, compiling and decoding. Only the first needs RTKLIB.
"""

import compileall
import gzip
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from cases import CASES, DATA, FILES, print_table, settings_of
from pyubx2 import UBXReader

import mhe_node
from mhe_node import UbxDecoder
from mhe_node.simulation.robot import ANTENNA_OFFSET
from mhe_node.ublox.framing import Framer

REPEATS = 7
COMMAND = sys.executable, "-m", "mhe_node.cli"
PPP = {"posmode": "ppp-kine", "frequency": 3, "navsys": 61, "ionoopt": "dual-freq", "tropopt": "est-ztd"}


def process(*command, **options):
    """CPU seconds and peak megabytes. GNU time measures, since a child's peak would include this process's."""
    with tempfile.NamedTemporaryFile("r") as report:
        words = ["time", "-o", report.name, "-f", "%U %S %M", *map(str, command)]
        subprocess.run(words, check=True, capture_output=True, **options)
        user_s, system_s, kibibytes = map(float, report.read().split())
    return np.array([user_s + system_s, kibibytes * 1024 / 1e6])


def best(*works, repeats=REPEATS):
    """The least of several tries each, taken in turn."""
    return np.min([[work() for work in works] for _ in range(repeats)], axis=0)


def solve(*words):
    return lambda: process(*COMMAND, "solve", *words, "-o", "fixes.csv")


def rtklib(*commands):
    return lambda: sum(process(*command.split()) for command in commands)


def unpack(name):
    """A case's files into the working folder, as RTKLIB can read them."""
    for path in CASES[name]["folder"].iterdir():
        data = path.read_bytes()
        Path(path.name.removesuffix(".gz")).write_bytes(gzip.decompress(data) if path.suffix == ".gz" else data)


def recordings():
    unpack("renville-m8p-walk")
    converting = "convbin -r ubx -v 3.03 -od -os -o log.obs -n log.nav rover.ubx"
    single_point = rtklib(converting, "rnx2rtkp -p 0 -sys G,R -o log.pos log.obs log.nav")
    ours, mhe, peer = best(solve("rover.ubx"), solve("rover.ubx", "--estimator", "mhe"), single_point)
    yield "renville-m8p-walk (s)", "RTKLIB, single-point", ours[0], peer[0], 2
    yield "The same with `mhe` (s)", "the same", mhe[0], peer[0], 2

    unpack("toulouse-alloy-noon")
    Path("ppp.conf").write_text("".join(f"pos1-{key}={value}\n" for key, value in PPP.items()))
    ours, peer = best(
        solve("rover.obs", "--nav", "brdc.nav"), rtklib("rnx2rtkp -k ppp.conf -o log.pos rover.obs brdc.nav")
    )
    yield "toulouse-alloy-noon (s)", "RTKLIB, ppp-kinematic", ours[0], peer[0], 2

    unpack("shanghai-lg69t-walk")
    converting = "convbin -r rtcm3 -tr 2023/05/19 00:00:00 -v 3.03 -od -os -o base.obs base.rtcm3"
    kinematic = rtklib(converting, "rnx2rtkp -p 2 -f 3 -sys G,R,E,C,J -o log.pos rover.obs base.obs rover.nav")
    ours, peer = best(solve("rover.obs", "--nav", "rover.nav", "--base", "base.rtcm3"), kinematic)
    yield "shanghai-lg69t-walk with its base (s)", "RTKLIB, kinematic", ours[0], peer[0], 2

    unpack("mongkok-car-lidar")
    alone = ["rover.obs", *(word for nav in CASES["mongkok-car-lidar"]["nav"] for word in ("--nav", nav))]
    ours, peer = best(solve(*alone, "--odometry", "wheel.csv"), solve(*alone))
    yield "mongkok-car-lidar with odometry (s)", "the same without", ours[0], peer[0], 1.5


def inertial():
    """Compare replays with a 50 Hz six-axis IMU and wheels to the same ones with neither."""

    def with_and_without(work, log, settings):
        def words(*left_out):
            chosen = (f"{key}={value}" for key, value in settings.items() if key not in left_out)
            return [word for setting in chosen for word in ("--set", setting)]

        ours, peer = best(solve(log, *words()), solve(log, *words(FILES["odometry"], FILES["imu"])), repeats=3)
        return f"{work} with an IMU and wheels (s)", "the same without", ours[0], peer[0], 2

    for name in ("mower-on-slope", "rover-without-base"):
        case = CASES[name]
        yield with_and_without(name, case["folder"] / case["input"], settings_of(name) | case["settings"])

    # Those two are so short that starting Python is much of their time, which flatters the ratio.
    files = [word for flag in FILES for word in (f"--{flag}", flag)]
    process(
        *COMMAND, "simulate", "--track", "robot", "--slope", 10, "--rate", 5, "--duration", 600, "-o", "log", *files
    )
    settings = {setting: flag for flag, setting in FILES.items()} | {"aiding.antenna_offset": list(ANTENNA_OFFSET)}
    yield with_and_without("600 s of the simulated robot at 5 Hz and its base,", "log", settings)


def long_log():
    def simulated(duration_s):
        aids = [word for flag in ("base", "odometry", "imu") for word in (f"--{flag}", f"{flag}-{duration_s}")]
        process(*COMMAND, "simulate", "--track", "robot", "--duration", duration_s, "-o", f"{duration_s}.ubx", *aids)
        words = f"{duration_s}.ubx", *aids, "--set", f"aiding.antenna_offset={list(ANTENNA_OFFSET)}"
        return solve(*words, "--lag", 60), solve(*words)

    usual_lagged, usual, long_lagged, long = best(*simulated(300), *simulated(3000), repeats=3)
    assert Path("fixes.csv").read_text().count("rtk_fixed") > 2800
    yield "Ten times the log, with a base and odometry (s)", "the log", long[0], usual[0], 11
    yield "Its peak (MB)", "the log's", long[1], usual[1], 1.2
    yield "The same (MB)", "300 MB", long[1], 300.0, 1
    yield "Ten times the log, also with `--lag 60` (s)", "the log", long_lagged[0], usual_lagged[0], 11
    yield "Its peak (MB)", "the log's", long_lagged[1], usual_lagged[1], 1.2


def compiling():
    with tempfile.TemporaryDirectory() as cache:
        spent_s, _ = process(sys.executable, "-m", "mhe_node.warm_up", env=os.environ | {"NUMBA_CACHE_DIR": cache})
    yield "Compiling all kernels (s)", "45 s", spent_s, 45.0, 1


def decoding():
    frames = [one.encode() for one in Framer().feed((DATA / "umea-f9p-walk/rover.ubx").read_bytes())[:200]]

    def timed(parse):
        started_s = time.process_time()
        for frame in frames:
            parse(frame)
        return 1e6 * (time.process_time() - started_s) / len(frames)

    decoder = UbxDecoder()
    yield "RAWX, per frame (µs)", "pyubx2", *best(lambda: timed(decoder.feed), lambda: timed(UBXReader.parse)), 1 / 50


if __name__ == "__main__":
    parts = {part.__name__: part for part in (recordings, inertial, long_log, compiling, decoding)}
    if not set(chosen := sys.argv[1:] or parts) <= set(parts):
        raise SystemExit(f"choose among {', '.join(parts)}")
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    compileall.compile_dir(Path(mhe_node.__file__).parent, quiet=1)  # as pip does
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        rows = [row for name in chosen for row in parts[name]()]
    print_table(
        ["Work", "Beside", "Ours", "Theirs", "Ratio", "Limit"],
        (
            (work, beside, ours, theirs, f"{ours / theirs:.3g}", f"{limit:g}")
            for work, beside, ours, theirs, limit in rows
        ),
    )
    raise SystemExit(any(ours / theirs > limit for *_, ours, theirs, limit in rows))
