"""A virtual receiver, the real node in a process of its own, and a subscriber that knows the true track."""

import math
import signal
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import rclpy
from sensor_msgs.msg import NavSatFix, NavSatStatus

from mhe_node.gnss.frames import Geodetic
from mhe_node.gnss.time import GpsTime
from mhe_node.ros.isolation import keep_ros_local
from mhe_node.simulation.drive import Drive
from mhe_node.simulation.firmware import Firmware
from mhe_node.simulation.receiver import VirtualReceiver

_FIXES, _LIMIT_S = 30, 50.0


def main() -> int:
    keep_ros_local()
    drive, errors_m = Drive(), list[float]()

    def show(fix: NavSatFix) -> None:
        if fix.status.status == NavSatStatus.STATUS_NO_FIX:
            print("no fix yet", flush=True)
            return
        when = GpsTime.from_unix_ns(fix.header.stamp.sec * 10**9 + fix.header.stamp.nanosec)
        place = Geodetic(fix.latitude, fix.longitude, fix.altitude)
        east, north, _ = place.enu_from_ecef() @ (place.ecef() - drive.position_ecef(when))
        errors_m.append(math.hypot(east, north))
        sigma_m = math.sqrt(fix.position_covariance[0] + fix.position_covariance[4])
        print(
            "{:.7f} {:.7f} {:6.1f} m".format(*place),
            f" error {errors_m[-1]:.2f} m  sigma {sigma_m:.2f} m",
            flush=True,
        )

    rclpy.init()
    listener = rclpy.create_node("demo")
    listener.create_subscription(NavSatFix, "fix", show, 10)
    with tempfile.TemporaryDirectory() as folder:
        # A factory F9P on a UART that is too slow, and full of NMEA.
        receiver = VirtualReceiver(drive, Path(folder, "receiver"), Firmware("f9", 38_400, fresh=True))
        threading.Thread(target=receiver.run, daemon=True).start()
        settings = f"serial.port:={receiver.link}", "serial.rate_hz:=2", "stamp.clock:=gnss", "cache.path:=''"
        node = subprocess.Popen(
            [
                sys.executable,
                "-m",
                "mhe_node.ros",
                "--ros-args",
                *(w for one in settings for w in ("-p", one)),
            ]
        )
        try:
            end_s = time.monotonic() + _LIMIT_S
            while len(errors_m) < _FIXES and time.monotonic() < end_s and node.poll() is None:
                rclpy.spin_once(listener, timeout_sec=0.1)
        except KeyboardInterrupt:
            return 130
        finally:
            node.send_signal(signal.SIGINT)
            node.wait()
            receiver.stop()
            rclpy.try_shutdown()
    if not errors_m:
        print("no fix arrived; see the node's messages above", file=sys.stderr)
        return 1
    print(f"{len(errors_m)} fixes, median horizontal error {statistics.median(errors_m):.2f} m")
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
