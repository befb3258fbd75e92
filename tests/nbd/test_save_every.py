"""The state file is brought up to date on time, and only if need be."""
import shutil
import socket
import threading

import pytest

from support import BLOCK, MIB, ZSRAMCTL
from support.data import noise, write, write_back
from support.server import eventually, run

DATA = b"12345678 and more".ljust(BLOCK, b".")


def identity(path):
    return path.stat().st_ino, path.stat().st_mtime_ns


def test_a_crash_keeps_all_before_the_last_save(serve, tmp_path):
    server = serve("8M", f"state={tmp_path}/state")
    server.connect().pwrite(DATA, 0)
    assert server.stats()["last_save_time"] == 0
    server.ctl("set", "save-every=1s")
    eventually(lambda: server.stats()["last_save_time"])
    server.kill()
    server.start()
    assert server.connect().pread(BLOCK, 0) == DATA


def test_an_unchanged_device_writes_nothing(serve, tmp_path):
    state = tmp_path / "state"
    server = serve("8M", f"state={state}")
    client = server.connect()
    client.pwrite(DATA, 0)
    server.ctl("save")
    before = identity(state)
    client.pread(BLOCK, 0)
    client.shutdown()
    server.ctl("save")
    server.stop()
    server.start()
    server.stop()
    assert identity(state) == before

    server.start()
    server.connect().trim(BLOCK, 0)
    server.ctl("save")
    assert identity(state) != before


def test_a_state_file_that_has_gone_is_written_again(serve, tmp_path):
    server = serve("8M", f"state={tmp_path}/state")
    server.ctl("save")
    (tmp_path / "state").unlink()
    server.stop()
    assert (tmp_path / "state").exists()


def test_a_failed_save_shows_until_one_succeeds(serve, tmp_path):
    home = tmp_path / "home"
    home.mkdir()
    server = serve("8M", f"state={home}/state", "save-every=1s")
    server.stats()  # it answers once its own checks of the start are done
    shutil.rmtree(home)
    eventually(lambda: server.stats()["last_save_failed"])
    assert "FAILED" in server.ctl("stats")
    assert 'zsram_last_save_failed{device="zsram0"} 1' in server.ctl(
        "stats", "--prometheus")
    home.mkdir()
    eventually(lambda: not server.stats()["last_save_failed"])


def test_save_with_nowhere_to_go(server):
    assert "name a FILE" in server.ctl("save", status=1)


@pytest.fixture
def written_back(serve, remote, tmp_path):
    """A saved device, and a file that makes its backing store fail."""
    outage = tmp_path / "outage"
    other = remote("error-pread-rate=100%", f"error-file={outage}",
                   filters="error")
    server = serve("8M", f"state={tmp_path}/state", f"backing={other.uri}")
    write(client := server.connect(), noise(MIB))
    write_back(server)
    server.ctl("save")
    outage.touch()
    client.pwrite(DATA, MIB)
    client.shutdown()
    return server, outage


def check_whole_after_down(server):
    server.ctl("down")
    server.process.wait()
    server.start()
    assert server.connect().pread(MIB + BLOCK, 0) == noise(MIB) + DATA


def test_the_timer_never_replaces_a_better_file(written_back, tmp_path):
    server, outage = written_back
    before = identity(tmp_path / "state")
    server.ctl("set", "save-every=1s")
    eventually(lambda: server.stats()["last_save_failed"])
    server.ctl("save", "--timed", status=1)
    assert identity(tmp_path / "state") == before
    assert "the file stays as it was" in server.stats()["last_save_error"]
    outage.unlink()
    check_whole_after_down(server)


def test_a_save_with_lost_blocks_is_never_up_to_date(written_back):
    server, outage = written_back
    server.ctl("save")
    assert "lacks blocks" in server.stats()["last_save_error"]
    outage.unlink()
    check_whole_after_down(server)


def test_the_timer_goes_on_once_a_loss_was_accepted(written_back, tmp_path):
    server, _ = written_back
    server.ctl("save")
    before = identity(tmp_path / "state")
    server.connect().pwrite(DATA, 2 * MIB)
    server.ctl("save", "--timed")
    assert identity(tmp_path / "state") != before
    assert server.stats()["last_save_failed"]


def refuse_one_request(listener, control, number):
    """Pass control connections on, but hang up on one."""
    for count in range(100):
        try:
            link, _ = listener.accept()
        except OSError:
            return
        with link, socket.socket(socket.AF_UNIX) as onward:
            request = link.recv(8192)
            if count == number or not request:
                continue
            onward.connect(str(control))
            onward.sendall(request)
            reply = b""
            while reply.count(b"\n.\n") < 2:
                reply += onward.recv(65536)
            link.sendall(reply)


@pytest.mark.parametrize("number", range(4))
def test_down_stops_at_a_request_that_fails(serve, tmp_path, number):
    """It would otherwise take the device for one with nothing to save."""
    server = serve("8M", "mirror=on", f"mount={tmp_path}")
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(server.path / "flaky"))
        listener.listen()
        threading.Thread(target=refuse_one_request, daemon=True,
                         args=(listener, server.control, number)).start()
        done = run(ZSRAMCTL, "-S", server.path / "flaky", "down", status=1)
        listener.shutdown(socket.SHUT_RDWR)
    assert "went away" in done.stderr and server.stats()
