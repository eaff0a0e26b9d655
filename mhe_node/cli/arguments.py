"""The arguments of every command are declared here. Nothing slow is imported, so that `--help` answers at once."""

import argparse
import math
from pathlib import Path
from typing import Any

from mhe_node.settings.solver import ESTIMATORS
from mhe_node.version import version


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(prog="gnss-mhe", description="Position and velocity from raw GNSS measurements.")
    top.add_argument("--version", action="version", version=f"%(prog)s {version()}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str) -> Any:
        return commands.add_parser(name, help=text, description=text, allow_abbrev=False).add_argument

    add = command("solve", "Post-process a recording into a track.")
    add("input", metavar="INPUT", help="UBX log, RINEX, RTCM 3, GSDC table or folder, GnssLogger log, or rosbag")
    add("--estimator", choices=ESTIMATORS, help="default: robust-mhe")
    _add_settings(add)
    add("-o", "--output", metavar="OUT", help="CSV, unless it ends in .gpx, .kml, .nmea, .mcap, .db3, .bag or /")

    add = command("evaluate", "Compare estimators on recordings, against a reference if there is one.")
    add("inputs", metavar="INPUT", type=Path, nargs="+", help="as for solve; several run in parallel")
    add(
        "--truth",
        metavar="FILE",
        type=Path,
        action="append",
        default=[],
        help="the reference track, one per input; default: the ground_truth.csv beside it",
    )
    add("--estimator", choices=ESTIMATORS, action="append", help="may be repeated; default: all")
    _add_settings(add)
    add("--relative", action="store_true", help="remove the median offset from the reference")
    add("--json", action="store_true", help="print JSON instead of the table")
    add("--report", metavar="HTML", type=Path, help="write a self-contained HTML report with plots")

    add = command("convert", "Turn a UBX log into a bag of the `ubx` topic.")
    add("input", metavar="INPUT", type=Path)
    add("-o", "--output", metavar="BAG", type=Path, required=True, help=".mcap, .db3, .bag (ROS 1), or a folder")

    add = command("probe", "Find a receiver, configure it as the node would, and report what it sends.")
    add("port", metavar="PORT", nargs="?", default="auto", help="device or pyserial URL; default: look on USB")
    add("--baud", default="0", help="default: detect it")
    add("--rate", metavar="HZ", help="the measurement rate to request")
    add("--keep-nmea", action="store_true", help="leave NMEA on, for another device")
    add("--listen-only", action="store_true", help="write nothing to the port")

    add = command("simulate", "Simulate a u-blox receiver on a pseudo-terminal, or write its output to a file.")
    add("log", metavar="LOG", type=Path, nargs="?", help="a UBX log to play; default: a synthetic track")
    add("-o", "--output", metavar="FILE", type=Path, help="write this file instead of serving a port")
    add("--link", metavar="PATH", type=Path, help="the port's name; default: a temporary one, which is printed")
    add("--speed", type=_positive, default=1.0, help="playback speed; 1 is real time")
    add("--follow-rate", action="store_true", help="play LOG at the configured rate; default: refuse a new rate")
    add("--track", choices=("drive", "flight", "standstill", "robot"), default="drive")
    add("--lasting-errors", action="store_true", help="add time-correlated satellite clock and atmosphere errors")
    add("--backwards", action="store_true", help="the robot reverses")
    add("--slope", metavar="DEG", type=float, help="the robot drives on a bumpy slope; default: on level ground")
    add(
        "--duration",
        metavar="S",
        type=_positive,
        help="length of the synthetic track; default: 120 for a file (the robot: 180), else no end",
    )
    add("--rate", metavar="HZ", type=_positive, default=1.0, help="the synthetic track's initial measurement rate")
    add("--truth", metavar="CSV", type=Path, help="with -o: also write the true track")
    add("--odometry", metavar="CSV", type=Path, help="with -o: also write the robot's wheel odometry")
    add("--imu", metavar="CSV", type=Path, help="with -o: also write the six axes of the robot's IMU")
    add("--base", metavar="PATH", type=Path, help="send a base's RTCM 3 to this second port, or with -o to this file")
    add("--base-log", metavar="FILE", type=Path, help="the RTCM 3 to play on that port, in step with LOG")
    add("--receiver", choices=("f9", "x20", "m8", "m8-no-raw"), default="f9")
    add("--baud", type=int, default=0, help="use a UART at this baud rate; default: USB")
    add("--uart", type=int, choices=(1, 2), help="use this UART; default: 1 with --baud")
    add("--factory-fresh", action="store_true", help="send NMEA, and no raw data until it is enabled")
    add("--no-ubx-output", action="store_true", help="accept UBX commands, but send no UBX until it is enabled")
    add("--lose-every", metavar="N", type=int, default=0, help="drop the reply to every Nth command")
    add("--refuse", choices=("rawx", "sfrbx", "rate", "baud"), action="append", default=[], help="NAK this setting")
    return top


def _add_settings(add: Any) -> None:
    add(
        "--nav",
        metavar="FILE",
        action="append",
        default=[],
        help="ephemerides from RINEX, UBX, RTCM 3 or a bag, also in a folder or an archive; may be repeated",
    )
    add(
        "--odometry", metavar="CSV", help="wheel odometry: gps_week, gps_tow_s, speed_mps and optionally yaw_rate_radps"
    )
    add(
        "--imu",
        metavar="CSV",
        help="an IMU: gps_week, gps_tow_s, gz_radps and for six axes gx_radps, gy_radps, ax_mps2, ay_mps2, az_mps2",
    )
    add(
        "--base", metavar="FILE", help="for RTK or PPK, a base's RTCM 3, UBX log or RINEX; or `topic`, for a bag's rtcm"
    )
    add("--date", metavar="YYYY-MM-DD", help="the day on which an RTCM 3 log starts, if nothing else tells")
    add("--horizon", metavar="N", help="past epochs in the sliding window; default: 10")
    add(
        "--lag",
        metavar="SECONDS",
        type=float,
        default=0.0,
        help="fixed-lag smoothing: each epoch also uses this much later data",
    )
    add("--config", metavar="FILE", help="the node's YAML parameter file")
    add(
        "--set", metavar="KEY=VALUE", type=_assignment, action="append", default=[], help="one setting; may be repeated"
    )


def _assignment(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not KEY=VALUE")
    return key.rstrip(":"), value  # ROS writes key:=value


def _positive(text: str) -> float:
    if not 0 < (value := float(text)) < math.inf:
        raise argparse.ArgumentTypeError(f"{text} is not a positive number")
    return value
