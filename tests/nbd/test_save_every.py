"""The state file is brought up to date on time, and only if need be."""
import shutil

from support import BLOCK
from support.server import eventually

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
