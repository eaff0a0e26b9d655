"""Which device `auto` and the udev rule choose. The list of USB devices is made up."""

import re
from fnmatch import fnmatch
from pathlib import Path
from types import SimpleNamespace

import pytest

from mhe_node.errors import ReceiverError
from mhe_node.ublox import usb
from tests.support import ROOT

F9, X20, BRIDGE, RADIO, MOTORS = (
    (0x1546, 0x01A9),
    (0x1546, 0x01AB),
    (0x1546, 0x0502),
    (0x1546, 0x0503),
    (0x0403, 0x01A9),
)


@pytest.fixture
def plug_in(monkeypatch):
    def plug(*devices):
        ports = [SimpleNamespace(device=f"/tty{n}", vid=vid, pid=pid) for n, (vid, pid) in enumerate(devices)]
        monkeypatch.setattr("serial.tools.list_ports.comports", lambda: ports)

    return plug


@pytest.mark.parametrize(("devices", "native"), [([BRIDGE, RADIO, F9], True), ([MOTORS, (None, None), BRIDGE], False)])
def test_a_receivers_own_port_comes_before_a_bridge(plug_in, devices, native):
    plug_in(*devices)
    assert usb.find_port() == "/tty2"
    assert usb.is_native(Path("/tty2")) == native


@pytest.mark.parametrize(
    ("devices", "found"),
    [([MOTORS], "no u-blox"), ([F9, X20, BRIDGE], r"\(/tty0, /tty1\)"), ([BRIDGE, RADIO], "several")],
)
def test_it_does_not_guess(plug_in, devices, found):
    plug_in(*devices)
    with pytest.raises(ReceiverError, match=found):
        usb.find_port()


def test_the_udev_rule_names_no_bridge():
    (rule,) = (line for line in (ROOT / "config/99-ublox.rules").read_text().splitlines() if "SYMLINK" in line)
    pattern = ":".join(re.findall(r'ATTRS\{id\w+\}=="(.*?)"', rule))
    named = [one for one in (F9, X20, BRIDGE, RADIO, MOTORS) if fnmatch("{:04x}:{:04x}".format(*one), pattern)]
    assert named == [F9, X20]
