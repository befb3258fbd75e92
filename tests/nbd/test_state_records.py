"""State files written from the specification, with checksums that hold."""
import struct

import pytest

from support import BLOCK, GIB, fixture
from support.server import refusal

DATA = fixture.noise(1, BLOCK)


def state_file(records, version=1):
    return fixture.state_file([records], GIB, version)


def same(block):
    return b"S" + struct.pack("<I", block) + b"one word"


def group(members=1):
    return b"G" + struct.pack("<BhBBII", 0, 0, 0, members, BLOCK, 0) + DATA


def cold(block, number=0, member=0):
    return b"C" + struct.pack("<IIB", block, number, member)


def lost(block):
    return b"L" + struct.pack("<I", block)


def end(count):
    return b"E" + struct.pack("<Q", count)


@pytest.mark.parametrize("records, cause", [
    (same(2) + same(1) + end(2), "a block out of place"),
    (same(GIB // BLOCK) + end(1), "a block out of place"),
    (b"H" + struct.pack("<IBH", 0, 9, 1) + b"x", "an impossible block"),
    (group(members=17), "an impossible group"),
    (group()[:-1], "an impossible group"),
    (group() + cold(0, number=1), "a block with no group"),
    (group() + cold(0, member=1) + end(1), "a block with no group"),
    (same(0) + end(2), "a wrong count of blocks"),
    (b"H" + struct.pack("<IBH", 0, 4, 1) + b"x", "an impossible block"),
    (b"G\4" + group()[2:], "an impossible group"),
    (b"D" + group()[1:], "an unknown record"),
    (b"?", "an unknown record"),
    (lost(0) + end(1), "an unknown record"),
], ids=range(13))
def test_impossible_records_are_named(tmp_path, records, cause):
    (tmp_path / "state").write_bytes(state_file(records))
    assert cause in refusal(f"state={tmp_path}/state")


@pytest.mark.parametrize("records, cause", [
    (same(1) + lost(1) + end(2), "a block out of place"),
    (lost(0)[:-1], "a block out of place"),
    (lost(0) + end(0), "a wrong count of blocks"),
    (b"D\5" + group()[2:], "an impossible group"),
    (b"M" + bytes(7), "an impossible limit"),
], ids=range(5))
def test_impossible_records_of_version_2(tmp_path, records, cause):
    (tmp_path / "state").write_bytes(state_file(records, version=2))
    assert cause in refusal(f"state={tmp_path}/state")


def test_any_number_of_blocks_may_name_one_member(serve, tmp_path):
    count = 70000  # more than a member's 16 bits can count
    (tmp_path / "state").write_bytes(state_file(
        group() + b"".join(map(cold, range(count))) + end(count)))
    server = serve(f"state={tmp_path}/state")
    client = server.connect()
    assert server.stats()["orig_data_size"] == count * BLOCK
    for block in 0, 65534, 65535, 65536, count - 1:
        assert client.pread(BLOCK, block * BLOCK) == DATA
    server.ctl("check")
