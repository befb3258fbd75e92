"""At mem-limit: a write fails only when nothing more can be freed."""
import contextlib
import errno
import random
import subprocess
import time

import nbd
import pytest

from support import BLOCK, MIB, ZSRAMCTL
from support.data import fill, headers, noise, trim, write, write_back
from support.server import eventually


@pytest.mark.parametrize("request_mib", [1, 16])
def test_a_large_request_is_refused_only_when_all_is_packed(serve, request_mib):
    server, data = serve("64M", "mem-limit=6M"), headers(48 * MIB)
    client, size = server.connect(), request_mib * MIB
    with pytest.raises(nbd.Error):
        for offset in range(0, len(data), size):
            client.pwrite(data[offset:offset + size], offset)
    before = server.stats()["compr_data_size"]
    server.ctl("recompress")
    assert server.stats()["compr_data_size"] > 0.99 * before


@pytest.mark.parametrize("codec", ["zstd", "lz4hc"])
def test_a_small_limit_is_not_spent_on_partly_empty_zspages(serve, codec):
    server = serve("64M", "mem-limit=6M", f"cold-algorithm={codec}")
    client, data = server.connect(), headers(48 * MIB)
    taken = fill(client, data)
    stats = server.stats()
    assert stats["mem_used_total"] - stats["compr_data_size"] < 0.7 * MIB
    for offset in range(0, taken - MIB, MIB):
        assert client.pread(MIB, offset) == data[offset:offset + MIB]


def test_a_pass_does_not_fill_its_room_with_new_zspages(serve):
    """Blocks of one size class become groups of many."""
    server = serve("64M", "cold-group=4K", "cold-after=never")
    draw, client = random.Random(1), server.connect()
    write(client, b"".join(
        bytes(draw.choices(range(symbols), k=2000)).ljust(BLOCK, b"\0")
        for symbols in range(16, 100, 2)))
    write(client, noise(4 * MIB), MIB)
    limit = server.stats()["mem_used_total"] + 16 * BLOCK
    server.ctl("set", f"mem-limit={limit}")
    server.ctl("recompress")
    stats = server.stats()
    assert stats["cold_blocks"] > 1000 and stats["mem_used_max"] <= limit


def test_hot_blocks_in_spare_slots_leave_the_headroom_alone(serve):
    """They are accepted at the limit, and packing them would take new pages."""
    server, data = serve("64M", "mem-limit=6M"), headers(48 * MIB)
    client = server.connect()
    for offset in range(fill(client, data), 28 * MIB, BLOCK):
        with contextlib.suppress(nbd.Error):
            client.pwrite(data[offset:offset + BLOCK], offset)
    server.ctl("recompress")
    assert server.stats()["mem_used_total"] <= 6 * MIB - 16 * BLOCK


@pytest.mark.parametrize("limit, turns_hot", [("0", True), ("4M", False)])
def test_random_reads_promote_whole_groups_if_ram_is_spare(serve, limit,
                                                           turns_hot):
    server, data = serve("64M", f"mem-limit={limit}"), headers(8 * MIB)
    client = server.connect()
    write(client, data)
    server.ctl("recompress")
    blocks = random.Random(1).sample(range(len(data) // BLOCK), 1024)
    for offset in (block * BLOCK for block in blocks):
        assert client.pread(BLOCK, offset) == data[offset:offset + BLOCK]
    stats = server.stats()
    assert (stats["hot_blocks"] > 1800) == turns_hot
    assert (stats["cold_decodes"] < 400) == turns_hot


def test_a_quick_writer_waits_for_the_pass(serve, tmp_path):
    image = tmp_path / "headers"
    image.write_bytes(headers(24 * MIB))
    server = serve("64M", "mem-limit=8M")
    server.load(image)
    assert server.holds(image)
    assert server.stats()["mem_used_max"] <= 8 * MIB


def test_a_full_device_has_nothing_left_to_pack(serve, heap):
    server = serve("64M", "mem-limit=4M")
    assert fill(server.connect(), heap.read_bytes()) < 64 * MIB
    server.ctl("set", "mem-limit=0")
    server.ctl("recompress")
    assert server.stats()["mem_used_total"] > 3.6 * MIB


@pytest.mark.parametrize("one_in", [2, 16])
@pytest.mark.parametrize("order", ["rising", "random"])
def test_holes_are_repacked_at_the_limit(serve, one_in, order):
    server = serve("64M", "mem-limit=16M")
    client, data = server.connect(), bytearray(noise(15 * MIB))
    blocks = list(range(len(data) // BLOCK))
    if order == "random":  # so that each group spans the whole range
        random.Random(1).shuffle(blocks)
    for turn, block in enumerate(blocks):
        client.pwrite(data[block * BLOCK:][:BLOCK], block * BLOCK)
        if order == "random" and turn % 32 == 31:
            server.ctl("recompress")
    server.ctl("recompress")
    trim(client, data, blocks[::one_in])

    accepted = fill(client, noise(16 * MIB, seed=2), 32 * MIB)
    assert accepted > 15 * MIB / one_in + MIB / 2
    assert client.pread(len(data), 0) == data
    assert server.stats()["mem_used_max"] <= 16 * MIB


def test_repacking_the_backing_store_keeps_to_the_limit(serve, tmp_path):
    server = serve("128M", "mem-limit=4M", f"backing={tmp_path}/b")
    client, data = server.connect(), bytearray(noise(48 * MIB))
    write(client, data)
    write_back(server)
    server.ctl("set", "writeback-limit=16M")
    trim(client, data, (n for n in range(12288) if n % 16 < 10))
    eventually(lambda: server.stats()["backing_state"] == "limited")
    server.wait_until_idle()
    assert server.stats()["mem_used_max"] <= 4 * MIB
    assert client.pread(len(data), 0) == data


def test_a_full_backing_store_is_repacked_for_a_writer(serve, tmp_path):
    (tmp_path / "b").write_bytes(bytes(16 * MIB))
    server = serve("64M", "mem-limit=4M", f"backing={tmp_path}/b")
    client, data = server.connect(), noise(32 * MIB)
    data = bytearray(data[:fill(client, data)])
    trim(client, data, range(0, len(data) // BLOCK, 8))
    assert fill(client, noise(8 * MIB, seed=2), 32 * MIB) > 2 * MIB
    assert client.pread(len(data), 0) == data
    assert server.stats()["mem_used_max"] <= 4 * MIB


def test_a_full_backing_store_is_repacked_into_smaller_groups(serve, tmp_path):
    (tmp_path / "b").write_bytes(bytes(BLOCK + 16 * MIB))  # with its header
    server = serve("64M", "mem-limit=4M", f"backing={tmp_path}/b")
    client, data = server.connect(), bytearray(noise(16 * MIB))
    write(client, data)
    write_back(server)
    server.ctl("set", "cold-group=4K")
    trim(client, data, range(0, len(data) // BLOCK, 8))
    assert fill(client, noise(8 * MIB, seed=2), 32 * MIB) > 5 * MIB
    assert client.pread(len(data), 0) == data


def test_short_gaps_in_a_backing_store_are_used(serve, tmp_path):
    (tmp_path / "b").write_bytes(bytes(BLOCK + 16 * MIB))
    server = serve("64M", "mem-limit=4M", "cold-group=4K",
                   f"backing={tmp_path}/b")
    client, data = server.connect(), bytearray(noise(16 * MIB))
    write(client, data)
    write_back(server)
    server.ctl("set", "cold-group=64K")
    trim(client, data, range(0, len(data) // BLOCK, 2))
    more = noise(16 * MIB, seed=2)
    accepted = fill(client, more, 32 * MIB)
    assert accepted > 11 * MIB
    assert client.pread(accepted, 32 * MIB) == more[:accepted]
    assert client.pread(len(data), 0) == data


@pytest.mark.parametrize("backing", [False, True])
def test_a_full_device_fails_with_no_wait(serve, tmp_path, backing):
    (tmp_path / "b").write_bytes(bytes(MIB))
    server = serve("64M", "mem-limit=8M",
                   *[f"backing={tmp_path}/b"] * backing)
    client = server.connect()
    fill(client, noise(16 * MIB))
    server.wait_until_idle()
    before, began = server.switches("zsram-cold"), time.monotonic()
    for block in range(1000):
        with pytest.raises(nbd.Error) as caught:
            client.pwrite(noise(BLOCK), 32 * MIB + block * BLOCK)
        assert caught.value.errnum == errno.ENOSPC
    # Reclaim looks again once a second, and not once a write.
    assert server.switches("zsram-cold") - before < \
        50 + 10 * (time.monotonic() - began)


def test_one_failed_transfer_fails_no_write(serve, remote, tmp_path):
    other = remote("error-pwrite-rate=60%", f"error-file={tmp_path}/on",
                   filters="error")
    server = serve("64M", "mem-limit=2M", f"backing={other.uri}")
    (tmp_path / "on").touch()
    client, data = server.connect(), noise(48 * MIB)
    write(client, data)
    assert server.stats()["backing_errors"] > 0
    assert client.pread(len(data), 0) == data


@pytest.fixture
def recompressing(serve, heap, tmp_path):
    """A server whose recompress has most of a minute's work ahead."""
    server = serve("256M", "mem-limit=64M", f"backing={tmp_path}/b",
                   "cold-algorithm=zstd:19", f"state={tmp_path}/state")
    write(client := server.connect(), headers(24 * MIB) + heap.read_bytes())
    client.shutdown()
    with subprocess.Popen([ZSRAMCTL, "-S", server.control, "recompress"],
                          stderr=subprocess.DEVNULL) as command:
        eventually(lambda: server.stats()["cold_blocks"])
        yield server, command
        command.kill()


def test_a_write_does_not_wait_for_a_whole_recompress(recompressing):
    server, command = recompressing
    server.ctl("set", "mem-limit=48M")
    write(server.connect(), noise(20 * MIB), 128 * MIB)
    assert server.stats()["bd_count"] and command.poll() is None


def test_save_and_stop_do_not_queue_behind_it(recompressing, tmp_path, heap):
    server, command = recompressing
    server.ctl("save", tmp_path / "copy")
    assert command.poll() is None
    server.ctl("down")
    assert command.wait() == 1
    server.process.wait()
    server.start()
    assert server.connect().pread(32 * MIB, 24 * MIB) == \
        heap.read_bytes()[:32 * MIB]


@pytest.mark.parametrize("size", [512, 1000, BLOCK, MIB])
def test_a_backup_leaves_cold_data_cold(serve, size):
    server = serve("4M")
    client, data = server.connect(), headers(2 * MIB)
    write(client, data)
    server.ctl("recompress")
    before = server.stats()
    for at in range(0, len(data), size):
        assert client.pread(size, at).startswith(data[at:at + size])
    assert server.stats()["cold_blocks"] == before["cold_blocks"] > 500
