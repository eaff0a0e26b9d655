import os
import shutil
import subprocess
import sys

from tests.support import ROOT

PROGRAM = """
import numpy as np
from mhe_node.gnss import corrections
from mhe_node.gnss.epoch import Signal
signals = np.zeros(1, Signal.dtype)
signals["satellite_ecef"] = 26e6, 0, 0
print(corrections.localise(signals, np.array([6.4e6, 0, 0]), None, None)["satellite_ecef"][0, 1])
print(sum(corrections._look_from.dispatcher.stats.cache_hits.values()))
"""


def test_a_changed_constant_of_another_file_renews_the_machine_code(tmp_path):
    shutil.copytree(ROOT / "mhe_node", tmp_path / "mhe_node", ignore=shutil.ignore_patterns("__pycache__"))
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}

    def run():
        command = [sys.executable, "-c", PROGRAM]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True)
        turned_m, hits = done.stdout.split()
        return round(float(turned_m)), int(hits)

    assert [run(), run()] == [(-124, 0), (-124, 1)]
    frames = tmp_path / "mhe_node/gnss/frames.py"
    frames.write_text(frames.read_text().replace("7.2921151467e-5", "3.6460575734e-5"))
    assert run() == (-62, 0)
