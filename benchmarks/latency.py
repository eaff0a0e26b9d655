"""From the last byte written to the fix received, at 25 Hz: the node beside a bare one, all on one core."""

import os
import sys
import time
import tty
from pathlib import Path

import numpy as np
from running import node_command, running

from mhe_node.simulation.drive import Drive

INTERVAL_S, SETTLING, MARGIN_MS = 0.04, 250, 5.0


def measure(command, epochs):
    """Latencies in milliseconds, and the number of epochs that got no answer in their time."""
    terminal, device = os.openpty()
    tty.setraw(device)
    received_s, latencies_ms, missed = [], [], 0
    with running(command(os.ttyname(device)), lambda _: received_s.append(time.perf_counter())) as (_, wait, _):
        while not received_s:
            os.write(terminal, epochs[0][-1].encode())
            for _ in range(5):
                wait(0.2)
        due_s = time.perf_counter()
        for k, frames in enumerate(epochs[1:]):
            data = b"".join(frame.encode() for frame in frames)
            os.write(terminal, data[:-1])
            received_s.clear()
            written_s = time.perf_counter()
            os.write(terminal, data[-1:])
            due_s += INTERVAL_S
            while time.perf_counter() < due_s:
                wait(due_s - time.perf_counter())
            if k >= SETTLING:
                latencies_ms += [1000 * (one - written_s) for one in received_s[:1]]
                missed += not received_s
    return np.percentile(latencies_ms, [50, 99]), missed


if __name__ == "__main__":
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    epochs = [frames for _, frames in Drive(duration_s=70, interval_s=INTERVAL_S)]
    settings = "serial.configure:=false", "serial.baud:=921600", "cache.path:=''"
    bare, _ = measure(lambda port: [sys.executable, Path(__file__).with_name("bare_node.py"), port], epochs)
    ours, missed = measure(lambda port: node_command(f"serial.port:={port}", *settings), epochs)
    print(f"{len(epochs) - SETTLING - 1} epochs of at least {min(frames[-1].payload[11] for frames in epochs)} signals")
    print("bare node: p50 {:.2f} ms, p99 {:.2f} ms\nmhe_node:  p50 {:.2f} ms, p99 {:.2f} ms".format(*bare, *ours))
    print(f"p99 is {ours[1] - bare[1]:.2f} ms above (limit {MARGIN_MS:g}); {missed} epochs dropped or late")
    raise SystemExit(bool(missed or ours[1] - bare[1] > MARGIN_MS))
