import numpy as np

from mhe_node.gnss.ephemeris import LeapSeconds
from mhe_node.gnss.epoch import RAW_SIGNAL, RawEpoch
from mhe_node.gnss.samples import GyroSample
from mhe_node.messages.stamps import EpochStamper
from mhe_node.ros.backlog import Backlog
from mhe_node.simulation.drive import START

S, MS = 10**9, 10**6


def test_stamps_are_free_of_jitter_and_follow_the_ros_clock():
    stamper, jitter = EpochStamper(), np.random.default_rng(0).integers(0, 80 * MS, 3000).tolist()

    def late_ms(k, offset):
        measured = k * S // 10
        true = offset + measured + measured // 20_000  # a clock that is 50 ppm fast
        stamper.add_epoch(START + k / 10, true + jitter[k])
        return (stamper.stamp_ns(START + k / 10) - true) / MS

    for first, offset in ((0, 100 * S), (1000, 5000 * S), (2000, 50 * S)):  # it is set forward, then back
        assert np.abs([late_ms(k, offset) for k in range(first, first + 1000)][100:]).max() < 4


def test_the_backlog_is_bounded_and_keeps_navigation_data():
    backlog = Backlog(max_delay_s=600)
    for k in range(3000):
        backlog.put([LeapSeconds(k % 2), RawEpoch(START + k, np.empty(0, RAW_SIGNAL))], 0)
    records = [arrival.record for arrival in iter(lambda: backlog.get(0), None)]
    assert (backlog.dropped, len(records)) == (2000, 2002)
    assert records[:2] == [LeapSeconds(0), LeapSeconds(1)]
    assert records[-1].time == START + 2999


def test_a_backlog_that_drops_epochs_keeps_the_samples_in_order():
    backlog, samples = Backlog(max_delay_s=-1), [GyroSample(START + k, 0.1) for k in range(4)]
    for sample in samples:
        backlog.put([sample, RawEpoch(sample.time, np.empty(0, RAW_SIGNAL))], 0)
    *kept, epoch = (arrival.record for arrival in iter(lambda: backlog.get(0), None))
    assert (kept, epoch.time, backlog.dropped) == (samples, START + 3, 3)
