import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyubx2 import POLL, UBXMessage

from mhe_node.ublox.framing import Frame, Framer
from mhe_node.ublox.rawx import RAWX
from tests.support import frames_of, read_bytes

GOOD = Frame(0x0107, bytes(range(92)))


def in_chunks(data, size):
    framer = Framer()
    return [frame for at in range(0, len(data), size) for frame in framer.feed(data[at : at + size])] + framer.finish()


def test_encodes_as_pyubx2_does():
    assert Frame(0x0A04, b"").encode() == UBXMessage("MON", "MON-VER", POLL).serialize()


@pytest.mark.parametrize(
    "before",
    [
        b"\xb5\x62\x02\x15\xff\xff",
        b"\xb5\x62\x02\x15\x00\x10",
        GOOD.encode()[:-9],
        b"\xb5",
        b"$GNGGA,,*00\r\n\xd3\x00\x13",
    ],
    ids=["huge length", "length past the end", "cut frame", "half a sync", "NMEA and RTCM"],
)
def test_nothing_hides_a_good_frame(before):
    assert frames_of(before + GOOD.encode() * 2) == [GOOD, GOOD]


def test_damage_is_counted():
    framer = Framer()
    assert framer.feed(GOOD.encode()[:-1] + b"\x00" + GOOD.encode()) == [GOOD]
    assert framer.damaged == 1


@given(st.lists(st.sampled_from([GOOD.encode(), b"\xb5\x62"]) | st.binary(max_size=12)), st.integers(1, 150))
def test_chunk_size_does_not_matter(parts, size):
    found = in_chunks(b"".join(parts), size)
    assert found == frames_of(b"".join(parts))
    assert found.count(GOOD) == parts.count(GOOD.encode())


@pytest.mark.parametrize("size", [13, 1000, 1 << 24])
@pytest.mark.parametrize(
    ("name", "intact"), [("fuerteventura-f9p-damaged/rover.ubx.gz", 750), ("ubx-logs/galway-base-damaged.ubx.gz", 882)]
)
def test_every_intact_rawx_of_a_damaged_log_is_found(data, name, intact, size):
    assert sum(frame.kind == RAWX for frame in in_chunks(read_bytes(data / name), size)) == intact
