"""Saving and restoring, together with limits, dedup and the backing store."""
import contextlib
import errno
import random
import struct
import subprocess
from concurrent.futures import ThreadPoolExecutor

import nbd
import pytest

from support import BLOCK, MIB, ROOT, ZSRAMCTL, fixture
from support.data import fill, noise, trim, write, write_back
from support.server import eventually, refusal


@pytest.fixture
def state(tmp_path):
    return tmp_path / "state"


def version_of(state):
    with open(state, "rb") as file:
        return struct.unpack("<8xI", file.read(12))[0]


def restart(server, client):
    client.shutdown()
    assert server.stop() == 0
    server.start()
    return server.connect()


def unreadable_blocks(client, data):
    """Check every block that can be read, and return the others."""
    lost = []
    for at in range(0, len(data), BLOCK):
        try:
            assert client.pread(BLOCK, at) == data[at:at + BLOCK]
        except nbd.Error as error:
            assert error.errnum == errno.EIO
            lost.append(at // BLOCK)
    return lost


@pytest.mark.parametrize("quota", ["0", "16M"])
@pytest.mark.parametrize("hints", [True, False])
def test_what_was_accepted_is_restored(serve, state, tmp_path, quota, hints):
    """Without hints, the file is as the first release wrote it."""
    settings = "128M", "mem-limit=8M", f"backing={tmp_path}/b", f"state={state}"
    server = serve(*settings)
    client, data = server.connect(), bytearray(noise(48 * MIB))
    write(client, data)
    trim(client, data, random.Random(1).sample(range(12288), 3686))
    client.shutdown()
    assert server.stop() == 0 and version_of(state) == 1
    if not hints:
        state.write_bytes(fixture.without_hints(state.read_bytes()))

    again = serve(*settings, f"writeback-limit={quota}")
    assert again.stats()["mem_used_max"] <= 8 * MIB
    client = again.connect()
    assert client.pread(len(data), 0) == data
    write(client, noise(8 * MIB, seed=2), 64 * MIB)  # the quota is not spent


def test_what_was_written_back_stays_out(serve, state, tmp_path, heap):
    server = serve("80M", f"backing={tmp_path}/b", f"state={state}")
    server.load(heap)
    write_back(server)
    write(client := server.connect(), noise(MIB), 64 * MIB)
    before = server.stats()
    restart(server, client)
    after = server.stats()
    assert after["bd_count"] == before["bd_count"] > 10000
    assert after["mem_used_max"] <= before["mem_used_total"]
    assert server.holds(heap) and version_of(state) == 1


def test_a_full_device_restores(serve, state, heap):
    server = serve("64M", "mem-limit=4M", f"state={state}")
    client, data = server.connect(), heap.read_bytes()
    size = fill(client, data)
    assert restart(server, client).pread(size, 0) == data[:size]
    assert server.stats()["mem_used_max"] <= 4 * MIB


def test_data_over_a_lowered_limit_restores_under_it(serve, state):
    server = serve("16M", f"state={state}")
    write(client := server.connect(), noise(8 * MIB))
    server.ctl("set", "mem-limit=4M")
    client.shutdown()
    assert server.stop() == 0 and version_of(state) == 2
    assert "mem-limit" in refusal(f"state={state}", "mem-limit=3M")
    again = serve(f"state={state}", "mem-limit=4M")
    assert again.connect().pread(8 * MIB, 0) == noise(8 * MIB)


def test_one_failed_transfer_refuses_no_restore(serve, remote, state, tmp_path):
    other = remote("error-pwrite-rate=100%", f"error-file={tmp_path}/on",
                   f"logfile={tmp_path}/log", "wdelay=20ms",
                   filters="log error delay")
    server = serve("64M", "mem-limit=2M", f"backing={other.uri}",
                   f"state={state}")
    write(client := server.connect(), noise(32 * MIB))
    client.shutdown()
    assert server.stop() == 0

    def writes():
        return (tmp_path / "log").read_text().count("...Write ")

    def fail_for_a_moment(before):
        eventually(lambda: writes() > before + 1)  # past the header
        (tmp_path / "on").touch()
        eventually(lambda: "is failing" in server.log())
        (tmp_path / "on").unlink()

    with ThreadPoolExecutor(1) as pool:
        failed = pool.submit(fail_for_a_moment, writes())
        server.start()
        failed.result()
    assert server.connect().pread(32 * MIB, 0) == noise(32 * MIB)


@pytest.mark.parametrize("how", ["down", "signal"])
def test_a_damaged_backing_store_costs_only_its_blocks(serve, state, tmp_path,
                                                       how):
    server = serve("16M", f"backing={tmp_path}/b", f"state={state}")
    client, data = server.connect(), bytearray(noise(8 * MIB))
    write(client, data)
    write_back(server)
    client.shutdown()
    with open(tmp_path / "b", "r+b") as backing:
        backing.seek(BLOCK + MIB)
        backing.write(bytes([data[MIB] ^ 1]))
    if how == "down":
        assert "16 blocks are lost" in subprocess.run(
            [ZSRAMCTL, "-S", server.control, "down"], check=True, text=True,
            capture_output=True).stderr
    assert server.stop() == 0 and "16 blocks are lost" in server.log()
    assert version_of(state) == 2

    server.start()
    client = restart(server, server.connect())  # and they stay lost
    assert server.stats()["lost_blocks"] == 16
    assert unreadable_blocks(client, data) == list(range(256, 272))
    with pytest.raises(nbd.Error):
        client.pwrite(b"a part", MIB)
    server.ctl("check")

    client.pwrite(data[MIB:MIB + 8 * BLOCK], MIB)
    trim(client, data, range(264, 272))
    assert restart(server, client).pread(len(data), 0) == data
    assert version_of(state) == 1


def test_a_vanished_backing_store_costs_nothing_in_ram(serve, remote, state):
    other = remote()
    server = serve("64M", f"backing={other.uri}", "encrypt=off",
                   f"state={state}")
    client, data = server.connect(), noise(17 * MIB)
    write(client, data[:16 * MIB])
    write_back(server)
    write(client, data[16 * MIB:], 16 * MIB)
    other.kill()
    client.shutdown()
    assert server.stop() == 0 and "4096 blocks are lost" in server.log()
    assert "cannot be erased" in server.log()
    assert unreadable_blocks(serve(f"state={state}").connect(), data) == \
        list(range(4096))


def test_version_2_opens_whole(serve, state, tmp_path):
    state.write_bytes((ROOT / "tests/data/version-2.state").read_bytes())
    server = serve(f"state={state}", "mem-limit=4K")
    assert server.stats()["mem_used_total"] > BLOCK
    assert unreadable_blocks(server.connect(), fixture.content()) == \
        fixture.LOST_IN_VERSION_2
    server.kill()
    assert serve(f"state={state}",
                 f"backing={tmp_path}/b").stats()["bd_count"] > 0


@contextlib.contextmanager
def stalled_save(server, remote, state):
    """A save that stands at a block in the backing store, until the end."""
    with ThreadPoolExecutor(1) as pool:
        with remote.paused():
            saved = pool.submit(server.ctl, "save", state)
            eventually(lambda: remote.has_unread_request())
            yield saved
        saved.result()


def with_second_block_out(serve, remote, *settings):
    server = serve(*settings, f"backing={remote.uri}")
    client = server.connect()
    client.pwrite(noise(BLOCK), BLOCK)
    write_back(server)
    server.ctl("set", "writeback-limit=1")  # nothing more goes there
    return server, client


def test_trimming_many_twins_during_a_save(serve, remote, state):
    other = remote()
    server, client = with_second_block_out(serve, other, "512M")
    pattern = noise(4 * BLOCK, seed=2) * 64
    for at in range(1, 301):
        client.pwrite(pattern, at * MIB)
    server.ctl("recompress")
    with stalled_save(server, other, state):
        client.trim(300 * MIB, MIB)
        server.ctl("check")
    server.ctl("check")
    assert server.stats()["mem_used_total"] == 0
    restored = serve(f"state={state}").connect()
    assert all(restored.pread(MIB, at * MIB) == pattern for at in range(1, 301))


def test_an_overwrite_waits_for_the_save(serve, remote, state):
    other = remote()
    server, client = with_second_block_out(serve, other, "256M",
                                           "mem-limit=150M")
    old, new = noise(120 * MIB, seed=2), noise(120 * MIB, seed=3)
    write(client, old, MIB)
    with ThreadPoolExecutor(1) as pool:
        with stalled_save(server, other, state):
            written = pool.submit(write, client, new, MIB)
            eventually(lambda: server.stats()["mem_used_total"] > 149 * MIB)
            # The writer looks for room again and again.
            before = server.switches("nbdkit")
            eventually(lambda: written.done()
                       or server.switches("nbdkit") > before + 500)
            assert not written.done()
        written.result()
    assert server.stats()["mem_used_max"] <= 150 * MIB
    restored = serve(f"state={state}", "mem-limit=150M").connect()
    for at in range(0, 120 * MIB, 8 * MIB):
        assert client.pread(8 * MIB, MIB + at) == new[at:at + 8 * MIB]
        assert restored.pread(8 * MIB, MIB + at) == old[at:at + 8 * MIB]


@pytest.mark.parametrize("request_", ["read", "partial write"])
def test_a_stalled_request_stops_no_write(serve, remote, state, request_):
    other = remote()
    server, client = with_second_block_out(serve, other, "16M")
    waiting = server.connect()
    with ThreadPoolExecutor(2) as pool:
        with other.paused():
            stuck = pool.submit(*{
                "read": (waiting.pread, BLOCK, BLOCK),
                "partial write": (waiting.pwrite, b"x", BLOCK)}[request_])
            eventually(other.has_unread_request)
            server.ctl("check")
            saved = pool.submit(server.ctl, "save", state)
            eventually(lambda: server.switches("zsram-save") > 1)
            write(client, noise(4 * MIB), MIB)
            server.ctl("check")
            assert not stuck.done() and not saved.done()
        stuck.result()
        saved.result()


def test_down_fails_if_the_server_dies_while_saving(serve, remote, state):
    other = remote()
    server, client = with_second_block_out(serve, other, f"state={state}")
    client.shutdown()
    with ThreadPoolExecutor(1) as pool, other.paused():
        down = pool.submit(server.ctl, "down", status=1)
        eventually(other.has_unread_request)
        server.kill()
        assert "went away" in down.result()
    assert not state.exists()
