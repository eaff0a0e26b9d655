"""Measure the latency from an epoch's last byte to its fix at 25 Hz, against bare_node.py, all on one core.

The node runs first with GNSS alone, and then with a base on a radio and odometry at 100 Hz. An optional argument gives
the seconds of each of the four runs.
"""

import os
import sys
import tempfile
import time
import tty
from contextlib import closing
from pathlib import Path

import numpy as np
import rclpy
from running import node_command, running

from mhe_node.ros.demo.robot_topics import RobotTopics
from mhe_node.simulation.base import VirtualRadio, virtual_base
from mhe_node.simulation.drive import START, Drive
from mhe_node.simulation.robot import ANTENNA_OFFSET, NEVER, Robot

DURATION_S = float(sys.argv[1]) if sys.argv[1:] else 70.0
INTERVAL_S, SETTLING_S = 0.04, 10.0
ODOMETRY_HZ, BASE_DELAY_S = 100.3, 0.3  # so that the samples meet the epochs at every phase
LINK = "serial.configure:=false", "serial.baud:=921600", "cache.path:=''"


def measure(command, epochs, others):
    """Return the latency's p50 and p99 in ms, the number of epochs without a timely fix, and the last diagnostics.

    `others` lists what else to send, as (seconds, function, content).
    """
    terminal, device = os.openpty()
    tty.setraw(device)
    received_s, written_s = [], []

    def write_epoch(data):
        os.write(terminal, data[:-1])
        written_s.append(time.perf_counter())
        os.write(terminal, data[-1:])

    encoded = [b"".join(frame.encode() for frame in frames) for frames in epochs]
    events = [(k * INTERVAL_S, write_epoch, data) for k, data in enumerate(encoded) if k]
    with running(command(os.ttyname(device)), lambda _: received_s.append(time.perf_counter())) as (_, wait, values):
        while not received_s:
            os.write(terminal, epochs[0][-1].encode())
            for _ in range(5):
                wait(0.2)
        started_s = time.perf_counter()
        for elapsed_s, send, content in [*sorted(events + others, key=lambda one: one[0]), (DURATION_S, len, "")]:
            while (left_s := started_s + elapsed_s - time.perf_counter()) > 0:
                wait(left_s)
            send(content)
    written = np.array(written_s[round(SETTLING_S / INTERVAL_S) :])
    latencies_s = np.append(received_s, np.inf)[np.searchsorted(received_s, written)] - written
    in_time = latencies_s < INTERVAL_S
    return np.percentile(1000 * latencies_s[in_time], [50, 99]), int(np.sum(~in_time)), values


def compare(title, drive, others, settings, margin_ms):
    """Measure both nodes, and return whether ours misses no epoch and is within `margin_ms` of the bare one."""
    epochs = [frames for _, frames in drive]
    bare, *_ = measure(lambda port: [sys.executable, Path(__file__).with_name("bare_node.py"), port], epochs, others)
    ours, missed, values = measure(lambda port: node_command(f"serial.port:={port}", *LINK, *settings), epochs, others)
    print(f"{title}: at least {min(frames[-1].payload[11] for frames in epochs)} signals, at last {values['quality']}")
    print("bare node: p50 {:.2f} ms, p99 {:.2f} ms\nmhe_node:  p50 {:.2f} ms, p99 {:.2f} ms".format(*bare, *ours))
    print(f"the estimator took {values['solve_time_ms']} ms an epoch in the last second")
    print(f"p99 is {ours[1] - bare[1]:.2f} ms above (limit {margin_ms:g}); {missed} epochs dropped or late", flush=True)
    return not missed and ours[1] - bare[1] <= margin_ms


def with_base_and_odometry(radio):
    robot = Robot(imu=None, duration_s=DURATION_S, interval_s=INTERVAL_S, underpass_s=NEVER)
    topics = RobotTopics(rclpy.create_node("robot"), robot, rate_hz=ODOMETRY_HZ)
    wheels = robot.samples(ODOMETRY_HZ, DURATION_S)
    others = [(one.time - START, topics.odometry.publish, topics.odometry_message(one)) for one in wheels]
    others += [(at - START + BASE_DELAY_S, radio.send, data) for at, data in virtual_base(None, duration_s=DURATION_S)]
    aiding = "aiding.odometry_topic:=odom", f"aiding.antenna_offset:={list(ANTENNA_OFFSET)}", "stamp.clock:=gnss"
    return compare("with a base and odometry", robot, others, [f"base.source:={radio.link}", *aiding], 10.0)


if __name__ == "__main__":
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    alone = compare("alone", Drive(duration_s=DURATION_S, interval_s=INTERVAL_S), [], [], 5.0)
    with tempfile.TemporaryDirectory() as folder, closing(VirtualRadio(Path(folder, "radio"))) as virtual_radio:
        raise SystemExit(not (with_base_and_odometry(virtual_radio) and alone))
