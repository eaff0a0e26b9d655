"""`gnss-mhe simulate`."""

import argparse
import itertools
import math
import tempfile
from contextlib import suppress
from pathlib import Path

from mhe_node.errors import OutputError, SettingsError
from mhe_node.formats.atomic import refuse_to_replace, staged, text_output
from mhe_node.formats.ubx import read_log
from mhe_node.gnss.frames import Geodetic
from mhe_node.simulation.drive import Drive
from mhe_node.simulation.firmware import PERSONALITIES, Firmware
from mhe_node.simulation.paths import PATHS
from mhe_node.simulation.receiver import Feed, VirtualReceiver

_FILE_DURATION_S = 120.0


def run(arguments: argparse.Namespace) -> None:
    if arguments.truth and (arguments.log or not arguments.output):
        raise SettingsError("--truth is for a synthetic track that is written with -o")
    if not 0.02 <= arguments.rate <= 40:
        raise SettingsError("--rate must be between 0.02 and 40")
    duration_s = arguments.duration or (_FILE_DURATION_S if arguments.output else math.inf)
    drive = Drive(PATHS[arguments.track], duration_s=duration_s, interval_s=1 / arguments.rate)
    feed: Feed = drive
    if arguments.log:
        log = read_log(arguments.log)
        feed = itertools.chain([next(log)], log)  # a bad file is refused before the port appears
    if arguments.output:
        refuse_to_replace(arguments.output, filter(None, [arguments.log]))
        _write(feed, arguments.output, drive, arguments.truth)
    else:
        _serve(feed, arguments)


def _write(feed: Feed, path: Path, drive: Drive, truth_path: Path | None) -> None:
    times = []
    with staged(path) as written, written.open("wb") as file:
        for time, frames in feed:
            file.writelines(frame.encode() for frame in frames)
            times.append(time)
    if truth_path:
        with text_output(truth_path) as truth:
            truth.write("gps_week,gps_tow_s,lat_deg,lon_deg,height_m\n")
            for time in filter(None, times):
                lat, lon, height = Geodetic.from_ecef(drive.position_ecef(time))
                truth.write(f"{time.week},{time.tow_s:.6f},{lat:.10f},{lon:.10f},{height:.4f}\n")


def _firmware(arguments: argparse.Namespace) -> Firmware:
    uarts, uart = PERSONALITIES[arguments.receiver].uarts, f"UART{arguments.uart or 1}"
    if uart not in uarts:
        raise SettingsError(f"--receiver {arguments.receiver} has no {uart}; use --uart 1")
    if min(arguments.baud, arguments.lose_every) < 0:
        raise SettingsError("--baud and --lose-every must not be negative")
    baud = arguments.baud or (uarts[uart] if arguments.uart else 0)
    refuse = *arguments.refuse, *(["rate"] if arguments.log and not arguments.follow_rate else [])
    firmware = Firmware(arguments.receiver, baud, arguments.factory_fresh, refuse, round(1000 / arguments.rate), uart)
    if arguments.no_ubx_output:
        firmware.flash[firmware.port, "ubx"] = 0
        firmware.restart()
    return firmware


def _serve(feed: Feed, arguments: argparse.Namespace) -> None:
    firmware = _firmware(arguments)
    with tempfile.TemporaryDirectory(prefix="gnss-mhe-") as folder:
        link = arguments.link or Path(folder, "receiver")
        try:
            receiver = VirtualReceiver(feed, link, firmware, arguments.speed, arguments.follow_rate)
        except OSError as error:
            raise OutputError(f"cannot make {link}: {error.strerror}; choose another --link") from error
        receiver.lose_every = arguments.lose_every
        try:
            print(link, flush=True)
            with suppress(KeyboardInterrupt):
                receiver.run()
        finally:
            receiver.unplug()
