"""The deep tier."""
import contextlib
import os
import random
import re
import struct

import pytest

from support import BLOCK, MIB, ROOT, fixture, released, word_codec
from support.server import eventually, refusal, run

BYTES = 4 * MIB
VERSION_3 = ROOT / "tests/data/version-3.state"
LEVEL_0 = ROOT / "tests/data/version-3-level-0.state"


@pytest.fixture
def data(heap):
    return heap.read_bytes()[8 * MIB:][:BYTES]


def filled(server, data):
    client = server.connect()
    client.pwrite(data, 0)
    return client


def is_mostly_deep(server):
    stats = server.stats()
    return stats["deep_blocks"] > 0.7 * (BYTES // BLOCK - stats["same_pages"])


def policy_of(server, name):
    for status in server.thread_statuses(name):
        with contextlib.suppress(ProcessLookupError):
            return os.sched_getscheduler(
                int(re.search(r"^Pid:\s+(\d+)", status, re.M)[1]))


@pytest.mark.parametrize("codec, gain", [
    ("word", 1.2), ("word:1", 1.15), ("word:0", 1.02),
    ("lzma", 1.1), ("zstd:19", 1.02)])
def test_the_command_packs_it_tighter(serve, data, codec, gain):
    server = serve("8M", f"deep-algorithm={codec}")
    client = filled(server, data)
    server.ctl("recompress")
    cold = server.stats()
    server.ctl("recompress", "type=deep")
    deep = server.stats()
    assert cold["deep_blocks"] == 0 < deep["deep_groups"]
    assert deep["compr_data_size"] * gain < cold["compr_data_size"]
    assert deep["cold_blocks"] == cold["cold_blocks"] >= deep["deep_blocks"]
    assert deep["dedup_blocks"] == cold["dedup_blocks"]
    assert client.pread(BYTES, 0) == data
    shown = " ".join(server.ctl("stats").split())
    assert f"deep {deep['deep_blocks']} " in shown
    assert "zsram_deep_bytes" in server.ctl("stats", "--prometheus")


def test_idle_data_goes_deep_at_idle_priority_then_nothing_runs(serve, data):
    server = serve("8M", "cold-after=1", "deep-after=2")
    client = filled(server, data)
    eventually(lambda: policy_of(server, "zsram-deep") == os.SCHED_IDLE)
    eventually(lambda: is_mostly_deep(server), 300)
    eventually(lambda: policy_of(server, "zsram-deep") is None, 300)
    server.wait_until_idle()
    assert client.pread(BYTES, 0) == data


def test_younger_data_stays_cold(serve, data):
    server = serve("8M", "cold-after=0")
    filled(server, data)
    eventually(lambda: server.stats()["hot_blocks"] < 32)
    server.wait_until_idle()
    assert server.stats()["deep_blocks"] == 0


def test_a_group_that_gains_little_stays_and_is_not_tried_again(serve):
    server = serve("8M")
    letters, chance = b"abcd", random.Random(1)
    filled(server, bytes(chance.choices(letters, k=MIB)))
    server.ctl("set", "cold-algorithm=zstd:19")
    server.ctl("recompress")
    cold = server.stats()
    server.ctl("recompress", "type=deep")
    assert server.stats()["cold_bytes"] == cold["cold_bytes"] < MIB / 3
    assert server.stats()["deep_blocks"] == 0

    server.ctl("set", "deep-after=0")
    eventually(lambda: policy_of(server, "zsram-deep") is not None)
    assert server.switches("zsram-deep") < 4  # of 16 groups, it is given none
    server.wait_until_idle()


def test_a_few_holes_do_not_undo_it_and_many_are_repacked(serve, data):
    server = serve("8M")
    client = filled(server, data)
    server.ctl("recompress", "type=deep")
    deep = server.stats()
    for block in range(0, BYTES // BLOCK, 8):
        client.trim(BLOCK, block * BLOCK)
    server.ctl("recompress")
    server.wait_until_idle()
    assert server.stats()["deep_groups"] > 0.8 * deep["deep_groups"]
    for block in range(0, BYTES // BLOCK, 8):
        client.trim(6 * BLOCK, block * BLOCK)
    eventually(lambda: server.stats()["cold_bytes"] < 0.6 * deep["cold_bytes"])
    assert all(client.pread(BLOCK, at) == data[at:at + BLOCK]
               for at in range(7 * BLOCK, BYTES, 8 * BLOCK))


def test_a_later_copy_shares_deep_members(serve, data):
    server = serve("8M")
    client = filled(server, data)
    server.ctl("recompress", "type=deep")
    once = server.stats()
    client.pwrite(data, BYTES)
    server.ctl("recompress")
    assert server.stats()["compr_data_size"] == once["compr_data_size"]
    assert client.pread(2 * BYTES, 0) == 2 * data


@pytest.mark.parametrize("codec, version", [("word", 3), ("lzma", 2)])
def test_it_is_saved_and_written_back_as_it_is(serve, data, tmp_path, codec,
                                               version):
    state = tmp_path / "state"
    server = serve("8M", f"state={state}", f"backing={tmp_path}/backing",
                   f"deep-algorithm={codec}")
    filled(server, data).shutdown()
    server.ctl("recompress", "type=deep")
    before = server.stats()
    assert server.stop() == 0
    assert struct.unpack_from("<I", state.read_bytes(), 8) == (version,)
    server.start()
    assert server.stats()["deep_bytes"] == before["deep_bytes"] > 0
    server.ctl("idle", "all")
    server.ctl("writeback", "idle")
    assert server.stats()["deep_blocks"] == 0
    assert server.stats()["bd_count"] >= before["cold_blocks"]
    assert server.connect().pread(BYTES, 0) == data


def test_the_deep_fixture_opens_whole(serve, tmp_path):
    saved = (ROOT / "tests/data/version-2-deep.state").read_bytes()
    (tmp_path / "state").write_bytes(saved)
    server = serve(f"state={tmp_path}/state")
    assert server.stats()["deep_blocks"] > 0
    assert server.connect().pread(fixture.SIZE, 0) == fixture.content()


def test_the_arm64_fixture_opens_whole(serve, tmp_path):
    saved = (ROOT / "tests/data/version-2-arm64.state").read_bytes()
    assert {filter for _, filter in fixture.kinds_in(saved)[1]} == {5, 6, 7}
    (tmp_path / "state").write_bytes(saved)
    expected = fixture.arm64_content()
    assert serve(f"state={tmp_path}/state").connect().pread(
        len(expected), 0) == expected


def test_lzma_groups_are_as_the_format_says():
    saved = (ROOT / "tests/data/version-2-deep.state").read_bytes()
    groups = [*fixture.unfiltered_lzma_groups(saved)]
    assert groups and all(group[at:at + BLOCK] in fixture.blocks().values()
                          for group in groups
                          for at in range(0, len(group), BLOCK))


def test_the_word_fixture_opens_whole(serve, tmp_path):
    (tmp_path / "state").write_bytes(VERSION_3.read_bytes())
    expected = fixture.word_content()
    assert serve(f"state={tmp_path}/state").connect().pread(
        len(expected), 0) == expected


def test_word_groups_are_as_the_format_says():
    streams = [record[10 + 4 * record[5]:]
               for record in fixture.records_in(VERSION_3.read_bytes())
               if record[:2] == b"D\5"]
    groups, operations = zip(*(word_codec.decode(stream, 2 * BLOCK)
                               for stream in streams))
    assert [stream[0] for stream in streams] == [1, 2, 3]
    assert b"".join(groups) == fixture.word_content()
    assert operations == 3 * (set(range(14)),)


def test_word_groups_of_level_0_are_as_the_format_says():
    record, *_ = fixture.records_in(LEVEL_0.read_bytes())
    assert record[:4] == b"D\5\0\0"
    assert word_codec.decode(record[10 + 4 * record[5]:], 3 * BLOCK) == (
        fixture.word_level_0_content(), set(range(23)) - {13})  # that is as 0


@pytest.mark.parametrize("kind, deep_blocks", [(b"D", 3), (b"G", 0)])
def test_a_word_group_of_level_0_opens_in_either_tier(serve, tmp_path, kind,
                                                      deep_blocks):
    group, *others = fixture.records_in(LEVEL_0.read_bytes())
    (tmp_path / "state").write_bytes(fixture.state_file(
        [kind + group[1:], *others], MIB, version=3))
    server = serve(f"state={tmp_path}/state")
    assert server.stats()["deep_blocks"] == deep_blocks
    assert server.connect().pread(3 * BLOCK, 0) \
        == fixture.word_level_0_content()


def test_a_word_group_is_not_of_version_2(tmp_path):
    (tmp_path / "state").write_bytes(fixture.state_file(
        fixture.records_in(VERSION_3.read_bytes()), MIB, version=2))
    assert "an impossible group" in refusal(f"state={tmp_path}/state")


@pytest.mark.long
def test_the_last_release_names_the_version_that_it_lacks(tmp_path):
    (tmp_path / "state").write_bytes(VERSION_3.read_bytes())
    assert "format version 3, newer" in run(
        "nbdkit", "-U", "-", released.programs("db314e3") / "zsram.so",
        f"state={tmp_path}/state", "--run", "true", status=1).stderr


def test_lzma_groups_go_deeper_with_the_word_codec(serve, data):
    server = serve("8M", "deep-algorithm=lzma")
    client = filled(server, data)
    server.ctl("recompress", "type=deep")
    before = server.stats()["compr_data_size"]
    server.ctl("set", "deep-algorithm=word")
    server.ctl("recompress", "type=deep")
    assert server.stats()["compr_data_size"] * 1.05 < before
    assert client.pread(BYTES, 0) == data


@pytest.mark.parametrize("codec", ["lzma", "word"])
@pytest.mark.parametrize("setting", ["algorithm", "cold-algorithm"])
def test_two_codecs_are_for_the_deep_tier_only(setting, codec):
    assert f"bad value '{codec}'" in refusal(f"{setting}={codec}")
