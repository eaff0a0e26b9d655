"""The bytes are written out from u-blox's interface descriptions, not taken from a library."""

import pytest

from mhe_node.ublox import commands
from mhe_node.ublox.framing import Frame
from tests.support import frames_of


def forms(command):
    return [(frame.kind, frame.payload.hex()) for frame in frames_of(b"".join(command.forms))]


def valset(*items):
    """Version 0, the RAM layer alone, two reserved bytes; then little-endian keys with their values."""
    return 0x068A, "00010000" + "".join(key.to_bytes(4, "little").hex() + value for key, value in items)


@pytest.mark.parametrize(
    ("message", "interface", "key", "legacy"),
    [
        ("RAWX", "USB", 0x209102A7, "021501"),
        ("RAWX", "UART1", 0x209102A5, "021501"),
        ("SFRBX", "USB", 0x20910234, "021301"),
        ("SFRBX", "UART1", 0x20910232, "021301"),
    ],
)
def test_enabling(message, interface, key, legacy):
    assert forms(commands.enable(message, interface)) == [valset((key, "01")), (0x0601, legacy)]


def test_rate():
    assert forms(commands.set_rate(5)) == [valset((0x30210001, "c800"), (0x30210002, "0100")), (0x0608, "c80001000100")]


def test_baud_rate_changes_nothing_else():
    before, after = (f"01000000c0080000{baud}0700030000000000" for baud in ("80250000", "00c20100"))
    command = commands.set_baud(115_200, "UART1", Frame(0x0600, bytes.fromhex(before)))
    assert forms(command) == [valset((0x40520001, "00c20100")), (0x0600, after)]


def test_real_replies(data):
    frames = frames_of((data / "ubx-logs/hongkong-f9p.ubx").read_bytes())
    assert [commands.describe(one) for one in frames if commands.is_version(one)] == [
        "ZED-F9P, HPG 1.32, protocol 27.31"
    ]
    valget, other = Frame(0x068B, b"").encode(), commands.set_rate(1).forms[0]
    assert sum(commands.acknowledges(frame, valget) is True for frame in frames) == 24
    assert {commands.acknowledges(frame, other) for frame in frames} == {None}
