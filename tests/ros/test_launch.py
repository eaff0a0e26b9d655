"""These need `ros2 launch`, and this package built and sourced."""

import shutil
import subprocess

import pytest

from mhe_node import solve
from mhe_node.simulation.drive import Drive
from mhe_node.simulation.firmware import Firmware
from tests.ros.robot import places_of
from tests.support import ROOT, serving


@pytest.fixture
def launch(bot):
    if (
        not shutil.which("ros2")
        or subprocess.run(["ros2", "pkg", "prefix", "mhe_node"], capture_output=True).returncode
    ):
        pytest.skip("needs `ros2 launch`, with mhe_node built and sourced")
    return lambda name, *words: bot.run(["ros2", "launch", "mhe_node", name, f"namespace:={bot.namespace}", *words])


def test_live(bot, launch, tmp_path):
    with serving(Drive(), tmp_path / "port", Firmware(baud=38_400, fresh=True), speed=3) as receiver:
        launch("live.launch.py", f"port:={receiver.link}", f"config:={ROOT}/config/mhe_node.yaml")
        bot.until_fixes()
        assert bot.interrupt() == 0
    assert "finished cleanly" in bot.log


def test_replay(bot, launch, drive_log):
    launch("replay.launch.py", f"path:={drive_log}", "rate:=0", "wait_for_subscriber:=true")
    assert bot.exit_status() == 0
    assert bot.places == places_of(solve(drive_log))
