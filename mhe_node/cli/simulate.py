"""`gnss-mhe simulate` runs a virtual receiver on a pseudo-terminal, or writes its output and true track to files."""

import argparse
import itertools
import logging
import math
import tempfile
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from mhe_node.errors import InputError, OutputError, SettingsError
from mhe_node.files.atomic import refuse_to_replace, staged, text_output
from mhe_node.gnss.frames import Geodetic
from mhe_node.gnss.samples import ImuSample, WheelSample
from mhe_node.gnss.time import GpsTime
from mhe_node.inputs.ubx import read_log
from mhe_node.simulation.base import Epochs, Player, VirtualRadio, logged_base, virtual_base
from mhe_node.simulation.drive import Drive
from mhe_node.simulation.firmware import RECEIVER_MODELS, Firmware
from mhe_node.simulation.lasting import LastingErrors
from mhe_node.simulation.paths import PATHS
from mhe_node.simulation.receiver import Feed, VirtualReceiver
from mhe_node.simulation.robot import ANTENNA_OFFSET, BUMPS_DEG, Ground, Imu, Robot

_log = logging.getLogger(__name__)
_FILE_DURATION_S, _ROBOT_FILE_DURATION_S = 120.0, 180.0
_STEEPEST_DEG = 45.0
_Row = tuple[GpsTime, Sequence[float]]


def run(arguments: argparse.Namespace) -> None:
    for flag in ("truth", "odometry", "imu"):
        if getattr(arguments, flag) and (arguments.log or not arguments.output):
            raise SettingsError(f"--{flag} is for a synthetic track that is written with -o")
    if (arguments.odometry or arguments.imu or arguments.backwards) and arguments.track != "robot":
        raise SettingsError("--odometry, --imu and --backwards need --track robot")
    if arguments.slope is not None and not (arguments.track == "robot" and 0 <= arguments.slope <= _STEEPEST_DEG):
        raise SettingsError(f"--slope needs --track robot, and must be between 0 and {_STEEPEST_DEG:g}")
    if not 0.02 <= arguments.rate <= 40:
        raise SettingsError("--rate must be between 0.02 and 40")
    if bool(arguments.base_log) != bool(arguments.log and arguments.base) or (arguments.base_log and arguments.output):
        raise SettingsError("to play a log with its base, give LOG, --base-log FILE and --base PATH, and no -o")
    drive = _drive(arguments)
    feed: Feed = drive
    if arguments.log:
        log = read_log(arguments.log)
        feed = itertools.chain([next(log)], log)  # a bad file is refused before the port appears
    if arguments.output:
        refuse_to_replace(arguments.output, filter(None, [arguments.log]))
        times = _write(feed, arguments.output)
        if not arguments.log:
            _write_tables(drive, times, arguments)
        if arguments.base:
            with staged(arguments.base) as written, written.open("wb") as file:
                file.writelines(
                    data
                    for _, data in virtual_base(_correlated_errors(arguments), duration_s=times[-1] - times[0] + 0.5)
                )
    else:
        _serve(feed, arguments)


def _drive(arguments: argparse.Namespace) -> Drive:
    is_robot, interval_s = arguments.track == "robot", 1 / arguments.rate
    file_duration_s = _ROBOT_FILE_DURATION_S if is_robot else _FILE_DURATION_S
    duration_s = arguments.duration or (file_duration_s if arguments.output else math.inf)
    if is_robot:
        return Robot(
            ground=Ground(arguments.slope, BUMPS_DEG) if arguments.slope else Ground(),
            imu=Imu(),
            backwards=arguments.backwards,
            duration_s=duration_s,
            interval_s=interval_s,
            lasting=_correlated_errors(arguments),
        )
    return Drive(
        PATHS[arguments.track], duration_s=duration_s, interval_s=interval_s, lasting=_correlated_errors(arguments)
    )


def _correlated_errors(arguments: argparse.Namespace) -> LastingErrors | None:
    return LastingErrors() if arguments.lasting_errors else None


def _base_epochs(arguments: argparse.Namespace) -> Epochs:
    if not arguments.log:
        return virtual_base(_correlated_errors(arguments))
    if (start := next((time for time, _ in read_log(arguments.log) if time), None)) is None:
        raise InputError(f"{arguments.log} has no epoch for a base to keep in step with; give a log with RAWX")
    return logged_base(arguments.base_log, start)


def _write(feed: Feed, path: Path) -> list[GpsTime]:
    """Write the feed's frames to a file, and return the times of its epochs."""
    times = []
    with staged(path) as written, written.open("wb") as file:
        for time, frames in feed:
            file.writelines(frame.encode() for frame in frames)
            times.append(time)
    return [time for time in times if time]


def _write_tables(drive: Drive, times: list[GpsTime], arguments: argparse.Namespace) -> None:
    """Write those CSV files that were asked for: the true track, and a robot's wheel and IMU samples."""
    columns = "lat_deg,lon_deg,height_m"
    truth: list[_Row] = [(time, Geodetic.from_ecef(drive.position_ecef(time))) for time in times]
    if isinstance(drive, Robot):
        columns += ",heading_deg,roll_deg,pitch_deg"
        for index, (time, position) in enumerate(truth):
            roll_deg, pitch_deg, heading_deg = drive.attitude_deg(time)
            truth[index] = time, (*position, heading_deg, roll_deg, pitch_deg)
        samples = list(itertools.takewhile(lambda sample: sample.time <= times[-1], drive.samples()))
        wheels = [(one.time, (one.speed_mps, one.yaw_rate_radps)) for one in samples if isinstance(one, WheelSample)]
        imu = [(one.time, one.rate_radps + one.acceleration_mps2) for one in samples if isinstance(one, ImuSample)]
        _write_table(arguments.odometry, "speed_mps,yaw_rate_radps", wheels)
        _write_table(arguments.imu, "gx_radps,gy_radps,gz_radps,ax_mps2,ay_mps2,az_mps2", imu)
        _log.info("the robot's aiding.antenna_offset is %s", list(ANTENNA_OFFSET))
    _write_table(arguments.truth, columns, truth)


def _write_table(path: Path | None, columns: str, rows: Iterable[_Row]) -> None:
    if path:
        with text_output(path) as file:
            file.write(f"gps_week,gps_tow_s,{columns}\n")
            for time, values in rows:
                file.write(f"{time.week},{time.tow_s:.6f},{','.join(f'{value:.10f}' for value in values)}\n")


def _firmware(arguments: argparse.Namespace) -> Firmware:
    uarts, uart = RECEIVER_MODELS[arguments.receiver].uarts, f"UART{arguments.uart or 1}"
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
    with tempfile.TemporaryDirectory(prefix="gnss-mhe-") as folder, ExitStack() as ports:
        link = arguments.link or Path(folder, "receiver")
        try:
            receiver = VirtualReceiver(feed, link, firmware, arguments.speed, arguments.follow_rate)
            ports.callback(receiver.unplug)
            radio = ports.enter_context(closing(VirtualRadio(arguments.base))) if arguments.base else None
        except OSError as error:
            name = error.filename2 or link
            raise OutputError(f"cannot make {name}: {error.strerror}; choose another --link or --base") from error
        receiver.lose_every = arguments.lose_every
        if radio:
            receiver.on_time = Player(_base_epochs(arguments), radio.send).play_until
        print(link, flush=True)
        with suppress(KeyboardInterrupt):
            receiver.run()
