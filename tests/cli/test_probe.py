"""Receiver set-up, over a real pseudo-terminal."""

import pytest
import serial

from mhe_node.simulation.drive import Drive
from mhe_node.simulation.firmware import Firmware
from tests.support import serving


@pytest.fixture
def probe(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("mhe_node.cli.probe._LISTEN_S", 1.6)

    def run(firmware, *words):
        with serving(Drive(), tmp_path / "port", firmware) as receiver:
            return *cli("probe", receiver.link, *words), firmware.ram, receiver.received

    return run


@pytest.mark.parametrize(
    ("personality", "baud", "name", "raised"),
    [
        ("f9", 0, "ZED-F9P", 0),
        ("f9", 38_400, "ZED-F9P", 230_400),
        ("m8", 9600, "NEO-M8T", 230_400),
        ("x20", 0, "ZED-X20P", 0),
    ],
)
def test_a_factory_fresh_receiver_is_set_up(probe, personality, baud, name, raised):
    firmware = Firmware(personality, baud, fresh=True)
    status, out, _, ram, _ = probe(firmware)
    assert status == 0
    assert ram == {"rawx": 1, "sfrbx": 1, "rate": 200, "baud": raised} | (
        {} if personality == "m8" else {"navigation_rate": 1}
    )
    assert name in out
    assert "satellites: G" in out
    assert "warning" not in out


def test_a_receiver_without_raw_output(probe):
    status, _, err, *_ = probe(Firmware("m8-no-raw"))
    assert status == 1
    assert "SAM-M8Q" in err
    assert "RXM_RAWX" in err
    assert "use a receiver that has" in err


@pytest.mark.parametrize(
    ("firmware", "words", "warning"),
    [
        (Firmware(refuse=("rate",)), [], "refused CFG_RATE_MEAS = 200 ms"),
        (
            Firmware(baud=38_400, refuse=("baud",)),
            [],
            "refused CFG_UART1_BAUDRATE = 230400, and 38400 baud cannot carry 5 Hz",
        ),
        (Firmware(baud=57_600), ["--baud", 57_600], "warning: 57600 baud cannot carry 5 Hz"),
    ],
)
def test_what_could_not_be_set_is_named(probe, firmware, words, warning):
    status, out, *_ = probe(firmware, *words)
    assert status == 0
    assert warning in out


def test_the_wrong_baud_rate(probe):
    status, _, err, *_ = probe(Firmware(baud=9600), "--baud", 115_200)
    assert status == 1
    assert "no u-blox receiver answers" in err


def test_listening_writes_nothing(probe):
    status, *_, written = probe(Firmware(), "--listen-only")
    assert (status, written) == (0, 0)


def test_a_missing_and_a_busy_port(cli, tmp_path):
    assert "does not exist; plug the receiver in" in cli("probe", tmp_path / "port")[2]
    with serving(Drive(), tmp_path / "port") as receiver, serial.Serial(str(receiver.link), exclusive=True):
        assert "busy; stop the program" in cli("probe", receiver.link)[2]
