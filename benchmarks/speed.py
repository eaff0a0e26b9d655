"""Speed and memory, as ratios within one run on one core. Needs RTKLIB and `pip install gtsam`."""

import gzip
import os
import struct
import subprocess
import sys
import tempfile
import time
from itertools import pairwise
from pathlib import Path

import numpy as np
from cases import DATA, print_table, records
from gtsam_peer import smooth
from pyubx2 import UBXReader

from mhe_node import Pipeline, Settings, UbxDecoder
from mhe_node.positioning.robust.tracker import RobustTracker
from mhe_node.ublox.framing import Frame, Framer
from mhe_node.ublox.rawx import RAWX

CASE = "renville-m8p-walk"
REPEATS = 5


def process(*command):
    """CPU seconds and peak megabytes. GNU time measures, since a child's peak would include this process's."""
    with tempfile.NamedTemporaryFile("r") as report:
        subprocess.run(
            ["time", "-o", report.name, "-f", "%U %S %M", *map(str, command)], check=True, capture_output=True
        )
        user_s, system_s, kibibytes = map(float, report.read().split())
    return np.array([user_s + system_s, kibibytes * 1024 / 1e6])


def cpu_s(work):
    started_s = time.process_time()
    work()
    return time.process_time() - started_s


def best(*works, repeats=REPEATS):
    """The least of several tries each, taken in turn."""
    return np.min([[work() for work in works] for _ in range(repeats)], axis=0)


def ten_times(log):
    """The log again in each of the nine following weeks, where its ephemerides still describe real orbits."""
    frames = Framer().feed(log)
    for weeks in range(10):
        for kind, payload in frames:
            if kind == RAWX:
                payload = (
                    payload[:8] + struct.pack("<H", struct.unpack_from("<H", payload, 8)[0] + weeks) + payload[10:]
                )
            yield Frame(kind, payload).encode()


def whole_processes(folder):
    log, long_log, observations, nav = (folder / name for name in ("log.ubx", "long.ubx", "log.obs", "log.nav"))
    log.write_bytes(gzip.decompress((DATA / CASE / "rover.ubx.gz").read_bytes()))
    long_log.write_bytes(b"".join(ten_times(log.read_bytes())))

    def rtklib():
        converting = process("convbin", "-r", "ubx", "-v", "3.03", "-od", "-os", "-o", observations, "-n", nav, log)
        return converting + process("rnx2rtkp", "-p", 0, "-sys", "G,R", "-o", folder / "log.pos", observations, nav)

    def solve(path, *words):
        return lambda: process(
            sys.executable, "-m", "mhe_node.cli", "solve", path, *words, "-o", path.with_suffix(".csv")
        )

    peer, mhe, default = best(rtklib, solve(log, "--estimator", "mhe"), solve(log))
    (long,) = best(solve(long_log), repeats=2)
    assert long_log.with_suffix(".csv").read_text().count(",fix,") >= 9.9 * log.with_suffix(".csv").read_text().count(
        ",fix,"
    )
    yield "Bytes to CSV, `mhe` (s)", "RTKLIB", mhe[0], peer[0], 2
    yield "Bytes to CSV, default (s)", "RTKLIB", default[0], peer[0], 3
    yield "Ten times the log (s)", "the log", long[0], default[0], 11
    yield "Ten times the log, peak (MB)", "the log", long[1], default[1], 1.2
    yield "The same (MB)", "200 MB", long[1], 200.0, 1


def estimators():
    epochs = []

    class Listening(Pipeline):
        def _solution(self, epoch, signals, state, satellites):
            epochs.append((epoch.time, signals, state))
            return super()._solution(epoch, signals, state, satellites)

    list(Listening().run(records(CASE)))

    def track(horizon):
        tracker = RobustTracker(Settings().updated({"estimator.horizon": horizon}))
        tracker.start(epochs[0][1], epochs[0][2].position)
        for (before, _, _), (now, signals, _) in pairwise(epochs):
            tracker.update(now - before, signals)

    works = (lambda: cpu_s(lambda: track(10)), lambda: cpu_s(lambda: track(100)), lambda: smooth(epochs, 10))
    short, long, peer = 1000 * best(*works, repeats=3) / len(epochs)
    yield "Default estimator, per epoch (ms)", "GTSAM", short, peer, 1
    yield "Horizon 100, per epoch (ms)", "horizon 10", long, short, 10


def decoding():
    frames = [one.encode() for one in Framer().feed((DATA / "umea-f9p-walk/rover.ubx").read_bytes())[:200]]
    decoder = UbxDecoder()
    works = [
        lambda parse=parse: cpu_s(lambda: [parse(one) for one in frames]) for parse in (decoder.feed, UBXReader.parse)
    ]
    yield "RAWX, per frame (µs)", "pyubx2", *(1e6 * best(*works) / len(frames)), 1 / 50


if __name__ == "__main__":
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as scratch:
        rows = [*whole_processes(Path(scratch)), *estimators(), *decoding()]
    print_table(
        ["Work", "Beside", "Ours", "Theirs", "Ratio", "Limit"],
        (
            (work, beside, ours, theirs, f"{ours / theirs:.3g}", f"{limit:g}")
            for work, beside, ours, theirs, limit in rows
        ),
    )
    raise SystemExit(any(ours / theirs > limit for *_, ours, theirs, limit in rows))
