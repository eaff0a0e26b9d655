"""The real node for 24 simulated hours at 1 Hz, across a week change, with hourly ephemerides and faults."""

import itertools
import math
import re
import tempfile
import threading
import time
from collections import Counter
from pathlib import Path

from running import node_command, running

from mhe_node.gnss.frames import Geodetic
from mhe_node.gnss.time import GpsTime
from mhe_node.simulation.drive import Drive
from mhe_node.simulation.firmware import Firmware
from mhe_node.simulation.receiver import VirtualReceiver

START, HOURS, SPEED = GpsTime(2400, 6.5 * 86_400), 24, 200


def resident_mb(process):
    return int(re.search(r"VmRSS:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1]) * 1024 / 1e6


def faults(receiver):
    """Each as what starts it and what ends it."""
    for name in itertools.cycle(("unplugged", "silent", "garbled", "power cycle")):
        if name == "unplugged":
            yield receiver.unplug, receiver.plug_in
        elif name == "power cycle":
            yield receiver.firmware.restart, lambda: None
        else:
            yield [lambda on=on, name=name: setattr(receiver, name, on) for on in (True, False)]


def main(folder):
    drive, counts, last = Drive(start=START, duration_s=HOURS * 3600, subframe_s=6), Counter(), {"hours": 0.0}

    def on_fix(fix):
        counts["fix" if fix.status.status >= 0 else "no fix"] += 1
        if fix.status.status >= 0:
            when = GpsTime.from_unix_ns(fix.header.stamp.sec * 10**9 + fix.header.stamp.nanosec)
            error_m = math.dist(Geodetic(fix.latitude, fix.longitude, fix.altitude).ecef(), drive.position_ecef(when))
            last.update(
                hours=(when - START) / 3600,
                week=when.week,
                error_m=error_m,
                worst_m=max(error_m, last.get("worst_m", 0)),
            )

    receiver = VirtualReceiver(drive, folder / "port", Firmware(fresh=True), SPEED)
    (feeding := threading.Thread(target=receiver.run, daemon=True)).start()
    settings = f"serial.port:={receiver.link}", "serial.rate_hz:=1", "serial.timeout_s:=0.5", "stamp.clock:=gnss"
    with running(node_command(*settings, f"cache.path:={folder}/cache", f"record.path:={folder}/log"), on_fix) as (
        node,
        wait,
        diagnostics,
    ):
        first_mb, fault_at_hours, coming = None, 1.5, faults(receiver)
        while feeding.is_alive():
            wait(0.1)
            if first_mb is None and last["hours"] >= 1:
                first_mb = resident_mb(node)
            if fault_at_hours < min(last["hours"], HOURS - 1):
                begin, end = next(coming)
                begin()
                threading.Timer(1.0, end).start()
                fault_at_hours += 1.5
                counts["faults"] += 1
        time.sleep(0.1)
        final_mb = resident_mb(node)
    print(
        f"{dict(counts)}; {diagnostics['dropped_epochs']} epochs dropped, {diagnostics['estimator_restarts']} restarts"
    )
    print(
        "last fix after {hours:.3f} h, in week {week}: {error_m:.2f} m off in 3D; worst {worst_m:.1f} m".format(**last)
    )
    print(f"memory: {first_mb:.1f} MB after an hour, {final_mb:.1f} MB at the end, ratio {final_mb / first_mb:.3f}")
    return not (last["hours"] > HOURS - 0.01 and last["error_m"] < 3 and final_mb < 1.1 * first_mb)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        raise SystemExit(main(Path(scratch)))
