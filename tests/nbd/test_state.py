"""State files: saved, restored, interrupted and damaged."""
import fcntl
import os
import pty
import random
import resource
import signal
import stat
import subprocess
import time

import pytest

from support import BLOCK, MIB, PLUGIN, ROOT, ZSRAMCTL, fixture
from support.server import refusal, run

NOISE = random.Random(1).randbytes(MIB)
VERSION_1 = ROOT / "tests/data/version-1.state"


@pytest.fixture
def state(tmp_path):
    return tmp_path / "my disk.state"


@pytest.fixture
def saved(serve, state):
    server = serve("4M", f"state={state}")
    client = server.connect()
    client.pwrite(NOISE * 2, 0)
    client.shutdown()
    assert server.stop() == 0
    return state.read_bytes()


def test_a_restart_keeps_every_tier(serve, state, tmp_path, heap):
    server = serve("80M", f"state={state}", f"backing={tmp_path}/b")
    server.load(heap)
    server.ctl("recompress", "max_pages=12000")
    server.ctl("idle", "all")
    client = server.connect()
    client.pread(48 * MIB, 16 * MIB)
    client.shutdown()
    server.ctl("writeback", "idle")
    before = server.stats()
    assert before["bd_count"] and before["cold_blocks"] and before["hot_blocks"]
    assert server.stop() == 0
    assert stat.S_IMODE(state.stat().st_mode) == 0o600
    assert state.stat().st_size < 24 * MIB

    again = serve(f"state={state}", "chain-size=4")
    assert again.stats()["disksize"] == 80 * MIB
    assert again.stats()["orig_data_size"] == before["orig_data_size"]
    assert again.holds(heap)


def test_version_1_opens_whole(serve, state):
    state.write_bytes(VERSION_1.read_bytes())
    server = serve(f"state={state}")
    stats = server.stats()
    assert all(stats[kind] for kind in [
        "same_pages", "hot_blocks", "huge_pages", "cold_blocks", "cold_holes",
        "dedup_blocks"])
    assert server.connect().pread(fixture.SIZE, 0) == fixture.content()


def test_version_1_has_every_codec_and_filter():
    hot, groups = fixture.kinds_in(VERSION_1.read_bytes())
    assert hot == {0, 1, 2, 3}
    assert {codec for codec, _ in groups} == {0, 1, 2, 3}
    assert {used for _, used in groups} == {0, 1, 2, 3, 4}


@pytest.mark.parametrize("damage, cause", [
    (lambda data: data[:-1], "truncated"),
    (lambda data: data[:20], "truncated"),
    (lambda data: b"", "truncated"),
    (lambda data: data[:70000] + bytes(8) + data[70008:], "checksum"),
    (lambda data: data[:18] + b"\1" + data[19:], "header"),
    (lambda data: data[:32] + b"\xff" * 4 + data[36:], "length"),
    (lambda data: data + b"\n", "after it"),
    (lambda data: b"my notes, at some length, and more" * 9, "not a zsram"),
    (lambda data: data[:8] + b"\4" + data[9:], "newer"),
])
def test_a_bad_file_stops_the_start_and_is_left(saved, state, damage, cause):
    state.write_bytes(damage(saved))
    assert cause in refusal(f"state={state}",
                            wrap=["prlimit", f"--data={256 * MIB}"])
    assert state.read_bytes() == damage(saved)


def test_a_file_too_large_or_out_of_reach(serve, saved, state, tmp_path):
    assert "size" in refusal(f"state={state}", "size=2M")
    assert "mem-limit" in refusal(f"state={state}", "mem-limit=512K")
    assert "No such" in refusal(f"state={tmp_path}/nowhere/file")
    assert "regular" in refusal(f"state={tmp_path}")
    assert state.read_bytes() == saved
    server = serve(f"state={state}", "size=8M", "mem-limit=512K",
                   f"backing={tmp_path}/b")
    assert server.connect().pread(8 * MIB, 0) == NOISE * 2 + bytes(6 * MIB)


@pytest.mark.root
def test_a_user_who_could_not_save_does_not_start(state):
    assert "could not be saved" in run(
        "nbdkit", "-f", "-U", state.with_name("nbd"), "-u", "nobody", PLUGIN,
        f"state={state}", status=1, timeout=30).stderr


def test_two_servers_do_not_share_a_file(serve, state):
    first = serve("1M", f"state={state}")
    assert "in use" in refusal(f"state={state}")
    first.kill()
    serve("1M", f"state={state}")


def test_a_full_disk_leaves_the_old_file_and_is_reported(serve, saved, state):
    server = serve(f"state={state}", preexec_fn=lambda: signal.signal(
        signal.SIGXFSZ, signal.SIG_IGN), restore_signals=False)
    resource.prlimit(server.pid, resource.RLIMIT_FSIZE, (MIB, MIB))
    assert "too large" in server.ctl("save", state, status=1)
    assert "stays up" in server.ctl("down", status=1)
    assert server.stop() == 1 and "cannot save" in server.log()
    assert state.read_bytes() == saved
    assert os.listdir(state.parent) == [state.name]


def test_save_spares_other_files_and_follows_links(server, tmp_path):
    (tmp_path / "notes").write_text("mine")
    assert "other data" in server.ctl("save", "notes", status=1, cwd=tmp_path)
    (tmp_path / "real").touch()
    (tmp_path / "link\n").symlink_to("real")
    server.ctl("save", "link\n", cwd=tmp_path)
    assert (tmp_path / "real").read_bytes().startswith(b"ZSRAMSTA")


def test_swap_is_not_saved(serve, saved, state):
    server = serve(f"state={state}", "swap=off")
    client = server.connect()
    client.pwrite(b"SWAPSPACE2", BLOCK - 10)
    client.shutdown()
    assert server.stop() == 0 and "not saved" in server.log()
    assert state.read_bytes() == saved


def test_progress_shows_on_a_terminal(serve, heap):
    server = serve("64M", "cold-algorithm=zstd:9")
    server.load(heap)
    ours, theirs = pty.openpty()
    subprocess.run([ZSRAMCTL, "-S", server.control, "recompress"],
                   stderr=theirs, check=True)
    fcntl.fcntl(ours, fcntl.F_SETFL, os.O_NONBLOCK)
    assert b"%" in os.read(ours, 4096)
    os.close(ours)
    os.close(theirs)


def test_100_kills_leave_the_old_contents_or_the_new(serve, state):
    def content(version):
        return (version.to_bytes(4, "little") + NOISE[4:]) * 8

    server = serve("8M", f"state={state}")
    server.connect().pwrite(content(0), 0)
    began = time.monotonic()
    server.ctl("save", state)
    span, moments = time.monotonic() - began, random.Random(1)
    kept, outcomes = 0, set()
    for version in range(1, 101):
        server.connect().pwrite(content(version), 0)
        with server.dial() as link:
            link.sendall(f"save {state}\n".replace("my ", "my\\x20").encode())
            time.sleep(moments.uniform(0, span))
            server.kill()
        server.start()
        now = server.connect().pread(8 * MIB, 0)
        is_new = now == content(version)
        assert is_new or now == content(kept)
        kept = version if is_new else kept
        outcomes.add(is_new)
        span *= 0.95 if is_new else 1.05  # keeps the kills around the end
    assert outcomes == {False, True}
