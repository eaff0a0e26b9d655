"""Samples from tables, from a bag's topics, and from among a receiver's bytes."""

import gzip
import itertools
import math
from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rosbags.typesys import Stores, get_typestore

from mhe_node import GyroSample, InputError, Settings, WheelSample
from mhe_node.gnss.records import Epoch
from mhe_node.inputs.records import records_of
from mhe_node.messages.content import time_fields, transform
from mhe_node.messages.drivers import BYTES
from mhe_node.outputs.bag import _build, _write
from mhe_node.recording.frames import GYRO, encode_sample
from mhe_node.recording.splicer import Splicer
from mhe_node.simulation.drive import START, Drive
from mhe_node.ublox.framing import Frame
from tests.support import decode, frames_of

HEADER = "gps_week,gps_tow_s,speed_mps,yaw_rate_radps"
ROWS = [f"2400,{316_859 + k / 20:.2f},{k / 100},0.1" for k in range(1300)]
ZERO = {"x": 0.0, "y": 0.0, "z": 0.0}


@pytest.fixture
def read(drive_log, tmp_path):
    """The records of the drive, with tables of these lines."""

    def records(settings=None, **tables):
        for sensor, lines in tables.items():
            (tmp_path / sensor).write_text("\n".join(lines) + "\n")
        files = {f"aiding.{sensor}_file": tmp_path / sensor for sensor in tables}
        return list(records_of(drive_log, Settings().updated(files | (settings or {}))))

    return records


def of_kind(kind, records):
    return [record for record in records if isinstance(record, kind)]


def speeds(records):
    return [round(100 * sample.speed_mps) for sample in of_kind(WheelSample, records)]


def test_samples_are_merged_by_time(read):
    records = read(odometry=[HEADER, *ROWS], imu=[HEADER.replace("speed_mps", "gz_radps"), *ROWS[::3]])
    times = [record.time for record in of_kind(Epoch | WheelSample | GyroSample, records)]
    assert times == sorted(times)
    assert (speeds(records), len(of_kind(GyroSample, records))) == (list(range(1300)), 434)
    at_start = [record for record in of_kind(Epoch | WheelSample, records) if record.time == START]
    assert [isinstance(record, Epoch) for record in at_start] == [False, True]


def test_a_spreadsheets_table_that_is_packed(drive_log, tmp_path):
    lines = ["my robot", "Speed_MPS;GPS week;GPS TOW (s)", "0,25;2400;316861,5", "0,5;2400;316862"]
    (tmp_path / "wheels").write_bytes(gzip.compress("\r\n".join(lines).encode("utf-16")))
    records = list(records_of(drive_log, Settings().updated({"aiding.odometry_file": tmp_path / "wheels"})))
    assert speeds(records) == [25, 50]
    assert math.isnan(of_kind(WheelSample, records)[0].yaw_rate_radps)


@pytest.mark.parametrize(
    "flaw",
    ["2400,316870,fast,0", "2400,316870,nan,0", "2400,416870,9,0", "2300,1,9,0", "99999,1,9,0", "2400,31", ROWS[700]],
)
def test_a_flaw_costs_its_row(read, flaw):
    assert speeds(read(odometry=[HEADER, *ROWS[:800], flaw, *ROWS[800:]])) == list(range(1300))


def test_rows_out_of_order_are_sorted_and_outlying_stamps_are_dropped(read):
    strays = ["2400,416870,9,0", "2400,416871,9,0"]
    assert speeds(read(odometry=[HEADER, *strays, *ROWS[100:200], *ROWS[:100], *ROWS[200:]])) == list(range(1300))


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([HEADER, *reversed(ROWS)], "rows must be sorted"),
        ([HEADER, *(row.replace("2400,", "2399,") for row in ROWS)], "shares no time .* week 2399, .* week 2400"),
        ([HEADER, *(row.replace("2400,", "2401,") for row in ROWS)], "shares no time"),
        ([HEADER], "no usable samples"),
        ([HEADER.replace("speed_mps", "speed_kmh"), *ROWS], "lacks the column speed_mps"),
    ],
)
def test_a_useless_table(read, lines, message):
    with pytest.raises(InputError, match=message):
        read(odometry=lines)


@pytest.mark.parametrize(("rpy", "rate"), [([], 3), ([180, 0, 90], -3), ([90, 0, 0], 2), ([0, 90, 0], -1)])
def test_the_mounting_of_a_gyro(read, rpy, rate):
    imu = ["gps_week,gps_tow_s,gx_radps,gy_radps,gz_radps", "2400,316870,1,2,3"]
    (sample,) = of_kind(GyroSample, read({"aiding.imu_rpy_deg": rpy}, odometry=[HEADER, *ROWS], imu=imu))
    assert sample.yaw_rate_radps == pytest.approx(rate)


def test_mistakes_on_the_command_line(cli, drive_log, tmp_path):
    (table := tmp_path / "table.csv").write_text("\n".join([HEADER, *ROWS]))
    status, _, err = cli("solve", drive_log, "--imu", table)
    assert (status, "lacks the column gz_radps" in err) == (1, True)
    assert cli("solve", drive_log, "--odometry", table, "-o", table)[0] == 1
    assert table.read_text().startswith(HEADER)
    assert "`ekf` takes no odometry" in cli("solve", drive_log, "--odometry", table, "--estimator", "ekf")[2]
    assert "antenna_offset must be [x, y, z]" in cli("solve", drive_log, "--set", "aiding.antenna_offset=1,2")[2]


@given(st.lists(st.integers(1, 900), min_size=1, max_size=20))
def test_samples_spliced_into_a_stream_cut_no_frame_and_no_sentence(sizes):
    frames = [Frame(0x0107, bytes([k]) * 40 * k) for k in range(20)]
    stream = b"$GNGGA,whole*00\r\n\xb5\x62\x01\x07\x10\x00".join(frame.encode() for frame in frames)
    splicer, sample = Splicer(), encode_sample(GyroSample(START, 0.1))
    cuts = [0, *itertools.takewhile(lambda at: at < len(stream), itertools.accumulate(itertools.cycle(sizes))), None]
    out = b"".join(splicer.feed(stream[start:end]) + sample for start, end in itertools.pairwise(cuts))
    assert [frame for frame in frames_of(out) if frame.kind != GYRO] == frames
    assert (out.replace(sample, b""), out.count(b"$GNGGA,whole*00\r\n")) == (stream, 19)


def test_recorded_samples_are_exact_and_a_table_or_a_setting_overrides_them(read, drive_log, drive_bytes, caplog):
    samples = [WheelSample(START + 59.123456789, 0.31, 0.2, 0.1, 0.01, 0.02), GyroSample(START + 59.2, -0.1, 0.003)]
    damaged = Frame(GYRO, b"short").encode() + Frame(GYRO, b"\xff" * 26).encode()
    drive_log.write_bytes(drive_bytes + b"".join(map(encode_sample, samples)) + damaged)
    assert read({"aiding.odometry_topic": "odom"})[-2:] == samples
    assert "2 damaged frames" in caplog.text
    assert speeds(read(odometry=[HEADER, *ROWS])) == list(range(1300))
    assert not of_kind(WheelSample | GyroSample, read({"aiding.use_recorded": False}))


def write_bag(path, kind="nav_msgs/msg/Odometry", variances=(0.01, 1e6, 0.04), recorded=b""):
    """The bag's clock is not UTC. An epoch is taken 0.1 s late, and the IMU hangs upside down from a plate."""

    def entries():
        plate, imu = transform("base_link", "plate", 0, (0, 0, 0), 1.0), transform("plate", "imu", 0, (0, 0, 0), 0.0)
        imu["transform"]["rotation"] = ZERO | {"x": 1.0, "w": 0.0}
        if path.suffix != ".bag":
            store = get_typestore(Stores.ROS2_HUMBLE)
            mounts = [_build(store, "geometry_msgs/msg/TransformStamped", one) for one in (plate, imu)]
            yield "/tf_static", "tf2_msgs/msg/TFMessage", 10**9, {"transforms": mounts}
        covariance = np.zeros(36)
        covariance[[0, 7, 35]] = variances
        for k, (_, frames) in enumerate(Drive(duration_s=10)):
            now_ns, data = (1000 + k) * 10**9, b"".join(frame.encode() for frame in frames) + recorded
            fields = {"layout": {"dim": [], "data_offset": 0}, "data": np.frombuffer(data, np.uint8)}
            yield "/robot/raw_data_stream", BYTES, now_ns + 10**8, fields
            yield "/robot/leds", BYTES, now_ns + 10**8, fields
            header = {"stamp": time_fields(now_ns + 5 * 10**8), "frame_id": "imu"}
            twist = {"linear": ZERO | {"x": k / 100 if k != 5 else math.nan}, "angular": ZERO | {"z": 0.2}}
            twist = twist if kind.endswith("TwistStamped") else {"twist": twist, "covariance": covariance}
            pose = {"pose": {"position": ZERO, "orientation": ZERO | {"w": 1.0}}, "covariance": covariance}
            fields = {"header": header, "child_frame_id": "base_link", "pose": pose, "twist": twist}
            yield "/robot/odom", kind, now_ns + 6 * 10**8, fields
            fields = {"header": header, "orientation": ZERO | {"w": 1.0}, "linear_acceleration": ZERO}
            fields |= {f"{name}_covariance": np.eye(3).ravel() * 1e-4 for name in (*fields, "angular_velocity")}
            yield (
                "/robot/imu",
                "sensor_msgs/msg/Imu",
                now_ns + 7 * 10**8,
                fields | {"angular_velocity": ZERO | {"z": 0.3}},
            )

    _write(entries(), path)
    return path


def from_bag(path, **aiding):
    settings = {f"aiding.{key}": value for key, value in aiding.items()} | {"stamp.latency_s": 0.1}
    return list(records_of(path, Settings().updated(settings)))


@pytest.mark.parametrize(
    ("name", "kind", "variances", "expected"),
    [
        ("bag.mcap", "nav_msgs/msg/Odometry", (0.01, 1e6, 0.04), (0.2, math.nan, 0.1, 0.2)),
        ("bag.bag", "nav_msgs/msg/Odometry", (0.0, 0.0, 1e6), (math.nan, 0.0, math.nan, math.nan)),
        ("bag", "geometry_msgs/msg/TwistWithCovarianceStamped", (1e6, 1.0, 1e3), (0.2, 0.0, math.nan, math.nan)),
        ("bag.db3", "geometry_msgs/msg/TwistStamped", (0, 0, 0), (0.2, 0.0, math.nan, math.nan)),
    ],
)
def test_a_bags_topics(tmp_path, name, kind, variances, expected):
    bag = write_bag(tmp_path / name, kind, variances, recorded=encode_sample(WheelSample(START, 9.0)))
    records = from_bag(bag, odometry_topic="odom", imu_topic="/robot/imu")
    assert speeds(records) == [0, 1, 2, 3, 4, 6, 7, 8, 9]
    wheels, gyro = of_kind(WheelSample, records)[2], of_kind(GyroSample, records)[2]
    assert wheels.time - START == gyro.time - START == pytest.approx(2.5, abs=1e-3)
    assert astuple(wheels)[2:] == pytest.approx(expected, nan_ok=True)
    assert astuple(gyro)[1:] == pytest.approx((0.3 if name == "bag.bag" else -0.3, 0.01))


def test_a_bag_that_lacks_the_topic(tmp_path):
    with pytest.raises(InputError, match=r"has no topic wheels; set aiding\.odometry_topic to /robot/odom"):
        from_bag(bag := write_bag(tmp_path / "plain.mcap"), odometry_topic="wheels")
    with pytest.raises(InputError, match=r"imu is sensor_msgs/msg/Imu; aiding\.odometry_topic must name"):
        from_bag(bag, odometry_topic="imu")
    bag = write_bag(tmp_path / "ours.mcap", recorded=encode_sample(WheelSample(START, 0.09)))
    assert speeds(from_bag(bag, odometry_topic="wheels")) == [9] * 10


def test_the_simulated_robots_files_agree(cli, tmp_path):
    names = {flag: tmp_path / flag for flag in ("-o", "--truth", "--odometry", "--imu")}
    assert (
        cli("simulate", "--track", "robot", "--backwards", "--duration", 132, *itertools.chain(*names.items()))[0] == 0
    )
    truth, wheels, gyro = (np.loadtxt(names[flag], delimiter=",", skiprows=1) for flag in list(names)[1:])
    east, north = np.diff(truth[20:22, 3])[0] * 76_056, np.diff(truth[20:22, 2])[0] * 111_180
    assert math.hypot(east, north) == pytest.approx(-1.02 * wheels[400:420, 2].mean(), abs=0.005)
    assert (math.degrees(math.atan2(east, north)) - truth[20, 5]) % 360 == pytest.approx(180, abs=4)
    turn_deg = np.diff(np.unwrap(truth[:, 5], period=360)).sum()
    assert turn_deg == pytest.approx(-np.degrees(gyro[:, 4] - 0.003).sum() / 50, abs=1)
    assert wheels[920:940, 2].mean() == pytest.approx(2 * wheels[400:420, 2].mean(), rel=0.02)
    epochs = of_kind(Epoch, decode(names["-o"].read_bytes()))
    assert [k for k, epoch in enumerate(epochs) if not len(epoch.signals)] == list(range(70, 130))
    assert epochs[131].signals["lock_s"].max() == 1
