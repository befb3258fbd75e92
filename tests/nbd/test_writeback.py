"""The backing store: in health, in trouble, and when it is not ours."""
import errno
import os
import stat
from concurrent.futures import ThreadPoolExecutor

import nbd
import pytest

from support import BLOCK, MIB, corpus
from support.data import noise, write_back
from support.model import race
from support.server import eventually, refusal, run, status_of

NOISE = noise(4 * MIB)


@pytest.mark.parametrize("kind", ["file", "nbd"])
def test_400_mib_pass_through_32(serve, remote, tmp_path, kind):
    image = tmp_path / "image"
    image.write_bytes(corpus.get("build", 200).read_bytes()
                      + corpus.get("heap", 200).read_bytes()[:200 * MIB])
    server = serve("400M", "mem-limit=32M", "backing=" + (
        remote().uri if kind == "nbd" else f"{tmp_path}/backing"))
    empty = server.resident()  # libnbd, for a URI, takes some MiB
    server.load(image)
    assert server.holds(image)
    image.unlink()
    assert status_of(server.pid, "VmHWM") < empty + 42 * MIB
    stats = server.stats()
    assert stats["mem_used_max"] <= 32 * MIB
    assert stats["backing_used"] < stats["bd_count"] * BLOCK * 0.7


def test_bd_stat_and_the_reuse_of_space(serve, tmp_path):
    backing = tmp_path / "backing"
    server = serve("16M", f"backing={backing}")
    assert stat.S_IMODE(backing.stat().st_mode) == 0o600
    client = server.connect()
    for turn in range(1, 6):
        client.pwrite(NOISE + b"text and more text " * 10000, 0)
        server.ctl("writeback", "huge")
        assert server.ctl("bd_stat").split() == [
            "1024", str((turn - 1) * 1024), str(turn * 1024)]
        assert server.stats()["mem_used_total"] < 64 * 1024
        assert client.pread(4 * MIB, 0) == NOISE
    assert backing.stat().st_size < 9 * MIB
    assert run("fincore", "-nbo", "RES", backing).stdout.strip() == "0"
    client.trim(16 * MIB, 0)
    assert server.stats()["backing_used"] == 0


def test_age_and_the_daily_limit(serve, tmp_path):
    server = serve("16M", f"backing={tmp_path}/b", "writeback-after=1",
                   "writeback-limit=1M")
    client = server.connect()
    client.pwrite(NOISE, 0)
    eventually(lambda: server.stats()["backing_state"] == "limited")
    assert server.stats()["backing_written"] == MIB
    assert "writeback-limit" in write_back(server, status=1)
    server.ctl("set", "writeback-limit=0")
    eventually(lambda: server.stats()["bd_count"] == 1024)
    assert client.pread(4 * MIB, 0) == NOISE


def test_holes_in_the_backing_store_are_repacked(serve, tmp_path):
    server = serve("16M", f"backing={tmp_path}/b")
    client, expected = server.connect(), bytearray(NOISE)
    client.pwrite(NOISE, 0)
    write_back(server)
    for offset in range(0, 4 * MIB, 4 * BLOCK):
        client.trim(3 * BLOCK, offset)
        expected[offset:offset + 3 * BLOCK] = bytes(3 * BLOCK)
    eventually(lambda: server.stats()["backing_used"] < 2 * MIB)
    assert client.pread(4 * MIB, 0) == expected


@pytest.mark.long
def test_units_that_timed_out_are_used_again(serve, remote, tmp_path):
    os.truncate(tmp_path / "disk", MIB + BLOCK)
    other = remote()
    server = serve("16M", f"backing={other.uri}")
    client = server.connect()
    client.pwrite(NOISE[:MIB], 0)
    with other.paused():
        assert "failing" in write_back(server, status=1)
    eventually(lambda: write_back(server, status=None) is not None
               and server.stats()["bd_count"] == 256)
    assert client.pread(MIB, 0) == NOISE[:MIB]


@pytest.mark.root
def test_a_name_that_does_not_resolve_has_a_time_limit(tmp_path):
    """Opening a FIFO in the place of /etc/hosts never returns."""
    os.mkfifo(tmp_path / "hosts")
    assert "not resolved in time" in refusal(
        "backing=nbd://localhost", timeout=60, wrap=[
            "unshare", "--mount", "--net", "sh", "-c",
            'mount --bind "$0" /etc/hosts && exec "$@"', tmp_path / "hosts"])


def test_a_full_store_leaves_blocks_in_ram(serve, tmp_path):
    (tmp_path / "b").write_bytes(bytes(MIB))
    server = serve("16M", f"backing={tmp_path}/b", "mem-limit=5M")
    client = server.connect()
    client.pwrite(NOISE, 0)
    for _ in range(3):
        assert "full" in write_back(server, status=1)
    assert server.stats()["backing_state"] == "full"
    with pytest.raises(nbd.Error) as caught:
        client.pwrite(NOISE[::-1], 4 * MIB)
    assert caught.value.errnum == errno.ENOSPC
    assert client.pread(4 * MIB, 0) == NOISE
    assert server.log().count("is full") == 1


def test_what_is_not_ours_is_refused_and_untouched(serve, remote, tmp_path):
    path = tmp_path / "b"
    for content in b"my notes", bytes(65536) + b"a superblock" + bytes(MIB):
        path.write_bytes(content)
        assert "if=/dev/zero" in refusal(f"backing={path}")
        assert path.read_bytes() == content
    path.write_bytes(bytes(BLOCK))
    assert "128 KiB" in refusal(f"backing={path}")
    path.write_bytes(b"ZSRAMBCK\x02" + bytes(MIB))
    assert "newer" in refusal(f"backing={path}")
    assert "not a file" in refusal(f"backing={tmp_path}")
    assert "itself" in refusal("backing=nbd+unix:///?socket=me", cwd=tmp_path)
    locked = serve("1M", plugin="memory", options=["-r"])
    assert "read-only" in refusal(f"backing={locked.uri}")

    for where in tmp_path / "new", remote().uri:
        first = serve(f"backing={where}")
        assert "in use" in refusal(f"backing={where}")
        first.kill()
        first.start()
        assert first.stop() == 0


def test_the_model_holds_with_errors_and_delays(serve, remote, tmp_path):
    other = remote("error-rate=20%", f"error-file={tmp_path}/on", "wdelay=2ms",
                   filters="error delay")
    server = serve("16M", f"backing={other.uri}", "writeback-after=0",
                   "cold-after=0", "mem-limit=2M")
    (tmp_path / "on").touch()
    race(server, lambda: server.ctl("check"), may_fail=True, steps=1000)
    assert server.stats()["bd_reads"] > 0


def test_the_model_holds_across_restarts(serve, remote):
    other = remote()
    server = serve("16M", f"backing={other.uri}", "writeback-after=0")

    def restart():
        written = server.stats()["bd_writes"]
        other.kill()
        other.start()
        write_back(server, status=None)
        restarts.append(server.stats()["bd_writes"] > written)

    restarts = []
    race(server, restart, may_fail=True)
    assert sum(restarts) > 1


def test_a_vanished_store_loses_nothing_in_ram(serve, remote, tmp_path):
    other = remote()
    server = serve("16M", f"backing={other.uri}")
    client = server.connect()
    client.pwrite(NOISE[:MIB], 0)
    write_back(server)
    client.pwrite(NOISE[MIB:], MIB)
    other.kill()
    for _ in range(2):
        assert "failing" in write_back(server, status=1)
    assert "failing" in server.ctl("stats")
    assert client.pread(3 * MIB, MIB) == NOISE[MIB:]
    with pytest.raises(nbd.Error):
        client.pread(BLOCK, 0)
    assert server.log().count("is failing") == 1

    other.start()
    write_back(server)
    assert client.pread(4 * MIB, 0) == NOISE
    assert server.stats()["backing_state"] == "ok"


@pytest.mark.parametrize("successor", [b"", b"another's data"])
def test_a_store_that_comes_back_as_another(serve, remote, tmp_path,
                                            successor):
    other = remote()
    server = serve("16M", f"backing={other.uri}")
    client = server.connect()
    client.pwrite(NOISE[:MIB], 0)
    write_back(server)
    other.kill()
    (tmp_path / "disk").write_bytes(successor.ljust(8 * MIB, b"\0"))
    other.start()
    client.pwrite(NOISE[MIB:], MIB)
    write_back(server, status=1 if successor else 0)
    with pytest.raises(nbd.Error):
        client.pread(BLOCK, 0)
    assert client.pread(3 * MIB, MIB) == NOISE[MIB:]
    assert (tmp_path / "disk").read_bytes().startswith(successor)


def test_a_slow_store_holds_up_only_its_own_readers(serve, remote):
    other = remote()
    server = serve("16M", f"backing={other.uri}")
    waiting, busy = server.connect(), server.connect()
    busy.pwrite(NOISE[:16 * BLOCK], 0)
    write_back(server)
    with ThreadPoolExecutor(1) as pool, other.paused():
        stuck = pool.submit(waiting.pread, BLOCK, 0)
        eventually(other.has_unread_request)
        for turn in range(200):  # in the very leaf that it waits in
            busy.pwrite(NOISE[turn:turn + BLOCK], BLOCK)
            assert busy.pread(BLOCK, BLOCK) == NOISE[turn:turn + BLOCK]
        assert server.stats()["bd_count"] == 15 and not stuck.done()
    assert stuck.result() == NOISE[:BLOCK]
