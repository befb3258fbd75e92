"""What someone who is new to zsram types, and what they are told."""
import json
import os
import pty
import random
import re
import signal
import socket
import subprocess

import nbd
import pytest

from support import BLOCK, MIB, PLUGIN, ROOT, ZSRAMCTL
from support.server import connect, eventually, run


def ctl(*words, status=0, **options):
    done = run(ZSRAMCTL, *words, status=status, **options)
    return done.stderr + done.stdout


@pytest.fixture(autouse=True)
def end_servers(runtime):
    yield
    for control in runtime.glob("*.ctl"):
        stats = json.loads(ctl("-S", control, "stats", "--json"))
        os.kill(stats["pid"], signal.SIGKILL)


@pytest.mark.parametrize("setting, words", [
    ("8192", "8192 in size has no unit, so it counts bytes; write 8192M"),
    ("size=min(50%, 4096)", "4096 in size"), ("mem-limit=512", "write 512M"),
    ("writeback-after=5m", "writeback-after does nothing"),
    ("writeback-limit=1G", "no backing store"),
    ("save-every=1h", "nothing to save to"),
    ("mount=/mnt", "mount does nothing: only 'zsramctl up --mount'"),
    ("fs-type=xfs", "fs-type does nothing"),
    ("mount-options=ro", "mount-options does nothing"),
    ("mirror-except=old", "mirror-except does nothing"),
    ("mem-limit=200%", "mem-limit does nothing: it is more than the machine's"),
    ("encrypt=on", "state files are not encrypted"),
    ("reclaim=on", "reclaim does nothing"),
    ("swap-priority=5", "swap-priority does nothing")])
def test_a_doubtful_setting_is_taken_with_one_warning(serve, tmp_path, setting,
                                                      words):
    (tmp_path / "conf").write_text(setting if "=" in setting else "size=8192")
    for word in setting, f"config={tmp_path}/conf":
        assert ctl("up", word).count(words) == 1
        assert serve(word).log().count(words) == 1


def test_sound_settings_get_no_warning(serve, tmp_path):
    assert serve("8192B", "mem-limit=0", "writeback-after=never",
                 "save-every=never", "mount=none").log() == ""
    assert serve("1048576", f"backing={tmp_path}/backing", "writeback-after=1",
                 f"state={tmp_path}/state", "save-every=1h").log() == ""


def test_set_warns_too_and_the_protocol_still_says_ok(server):
    server.connect().pwrite(random.Random(1).randbytes(4 * MIB), 0)
    for word, words in [("mem-limit=1M", "is 1M, but 4M is in use"),
                        ("mem-limit=512", "write 512M"),
                        ("writeback-after=1", "does nothing")]:
        assert words in ctl("-S", server.control, "set", word)
    assert ctl("-S", server.control, "set", "mem-limit=8M") == ""
    with server.dial() as link:
        link.sendall(b"set mem-limit=512 writeback-after=1\n")
        assert link.recv(99) == b"ok\n"


def test_a_name_may_follow_any_command(tmp_path):
    ctl("up", "scratch", "16M")
    ctl("up", "size", "1M")
    assert "of 16M" in ctl("stats", "scratch")
    assert ctl("list", "-no", "NAME", "scratch") == "scratch\n"
    assert ctl("list", "scratch", "-n", "--output", "NAME") == "scratch\n"
    for command in ("mm_stat io_stat bd_stat classes compact check reset "
                    "advise doctor recompress").split():
        assert ctl(command, "scratch") == ctl("-n", "scratch", command)
        assert "named 'absent'" in ctl("-n", "absent", command, status=1)
    assert "terminal" in ctl("top", "-d", "2", "scratch", status=1)
    ctl("set", "scratch", "mem-limit=4M")
    ctl("idle", "scratch", "all")
    ctl("save", "scratch", tmp_path / "state")
    assert ctl("get", "scratch", "mem-limit") == f"{4 * MIB}\n"
    assert "name=scratch" in ctl("get", "scratch")
    ctl("down", "scratch")
    assert ctl("get", "size") == f"{MIB}\n"
    assert "is a file" in ctl("save", "size", cwd=tmp_path)
    assert (tmp_path / "size").exists()


@pytest.mark.parametrize("value", ["a/ /", "./ a", "a\n/.", "./none", "a,."])
def test_a_directory_that_a_list_cannot_show_is_refused(value):
    assert "for mirror-except; allowed: directories below" in ctl(
        "up", f"mirror-except={value}", status=2)


def test_up_tells_a_name_from_a_size():
    assert "bad value '4X' for size" in ctl("up", "4X", status=2)
    assert "'b' is unexpected" in ctl("up", "a", "b", status=2)
    assert "did you mean --swap?" in ctl("up", "swap")


@pytest.mark.parametrize("words, meant", [
    (["stop"], "down"), (["start"], "up"), (["status"], "stats"),
    (["ls"], "list"), (["resize"], "reload"), (["validate"], "verify"),
    (["up", "disksize=1G"], "size"),
    (["up", "comp_algorithm=lz4"], "algorithm")])
def test_a_synonym_suggests_what_was_meant(words, meant):
    assert f"'{meant}'" in ctl(*words, status=2).split(";")[1]


@pytest.mark.parametrize("word", ["rest", "resets", "preset", "donw", "stp"])
def test_a_slip_suggests_nothing_that_loses_data(server, word):
    with server.dial() as link:
        link.sendall(f"{word}\n".encode())
        told = link.recv(999).decode() + ctl(word, status=2)
    assert told.count("unknown command") == 2
    assert not re.search("'(reset|down|stop)'", told)


@pytest.mark.parametrize("words, typed, is_dropped", [
    ([], "\n", False), ([], "no\n", False), ([], "\x04", False),
    ([], "y\n", True), (["--yes"], "", True)])
def test_reset_asks_first_on_a_terminal(server, words, typed, is_dropped):
    client = server.connect()
    client.pwrite(b"data", 0)
    client.shutdown()
    keyboard, terminal = pty.openpty()
    with open(keyboard, "wb", 0) as keys, open(terminal) as tty:
        keys.write(typed.encode())
        status = subprocess.call([ZSRAMCTL, "-S", server.control, "reset",
                                  *words], stdin=tty, stderr=tty, timeout=60)
    assert (status == 0) == is_dropped == (not server.stats()["orig_data_size"])


@pytest.mark.parametrize("text, status, words", [
    ("size = 1G; deep-after = 1h30m", 0, "good for swap"),
    ("mount = /not/yet\nmirror = on", 0, "good for a RAM disk"),
    ("mem-limit = 512", 0, "has no unit"), ("\nsise = 1G", 1, "line 2: sise"),
    ("state = disk", 1, "swap is never saved"),
    ("backing = /dev/absent", 1, "there is no device /dev/absent"),
    ("backing = absent/file", 1, "does not exist"),
    ("mount = conf", 1, "is not a directory"),
    ("".join(f"key{n} = 1\n" for n in range(70000)), 1, "line 1: key0"),
    ("".join(f"key{n}=1;" for n in range(70000)), 1, "line 1: key0")],
    ids=range(10))
def test_verify_judges_a_file_and_starts_nothing(tmp_path, runtime, text,
                                                 status, words):
    (tmp_path / "conf").write_text(text)
    done = run("prlimit", "--cpu=5", ZSRAMCTL, "verify", tmp_path / "conf",
               status=status)
    assert words in done.stdout + done.stderr
    assert os.listdir(runtime) == [] and os.listdir(tmp_path) == ["conf"]


@pytest.mark.parametrize("name", ["zsram.conf", "log.conf"])
def test_the_shipped_files_are_good_and_name_verify(name):
    assert "warning" not in ctl("verify", ROOT / "conf" / name)
    assert "zsramctl verify" in (ROOT / "conf" / name).read_text()


@pytest.mark.parametrize("text, seconds", [
    ("1h30m", 5400), ("1h 30min 5s", 5405), ("1w2d", 777600), ("2 hr", 7200),
    ("1h30", None), ("h30m", None), ("1h30x", None), ("1h-30m", None)])
def test_a_time_may_be_a_sum(server, text, seconds):
    server.ctl("set", f"deep-after={text}", status=0 if seconds else 1)
    assert server.ctl("get", "deep-after") == f"{seconds or 3600}s\n"


def test_the_uri_and_the_levels_can_be_asked_for():
    uri = ctl("up", "a b", "algorithm=zstd:-3", "cold-algorithm=lz4hc").strip()
    assert ctl("list", "-no", "URI").strip() == uri
    assert f"URI        {uri}\n" in ctl("stats")
    assert "zstd:-3 hot, lz4hc:9 cold, word:3 deep" in ctl("stats")
    stats = json.loads(ctl("stats", "--json"))
    assert [stats[f"{tier}algorithm_level"] for tier in (
        "", "cold_", "deep_")] == [-3, 9, 3]
    assert connect(stats["uri"]).get_size()


def test_the_uri_of_a_port(serve):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    server = serve("1M", listen=["-i", "127.0.0.1", "-p", port])
    assert server.stats()["uri"] == f"nbd://127.0.0.1:{port}"


def test_list_has_the_ratio_and_explains_the_peak(server, artifacts):
    assert server.ctl("list", "-no", "COMP-RATIO").strip() == "0.0000"
    server.load(artifacts)
    row, = json.loads(server.ctl("--json", "-b", "--output-all"))["devices"]
    assert row["comp-ratio"] == round(row["data"] / row["total"], 4)
    assert "MEM-USED           the peak" in ctl("list", "--help")


def test_doctor_prescribes_no_swap_where_there_can_be_none(tmp_path):
    if os.path.exists("/sys/module/nbd") or os.path.exists("/dev/ublk-control"):
        pytest.skip("this machine's kernel has a driver loaded")
    (tmp_path / "modprobe").symlink_to("/bin/false")
    told = ctl("doctor", env={**os.environ, "PATH": str(tmp_path)})
    assert "there can be no swap" in told and "--swap" not in told


def test_doctor_finds_a_device_that_is_full(serve):
    server = serve("16M", "mem-limit=2M")
    assert "ok    room" in server.ctl("doctor")
    with pytest.raises(nbd.Error):
        server.connect().pwrite(random.Random(1).randbytes(4 * MIB), 0)
    told = server.ctl("doctor")
    assert "MEND  room          it is at its mem-limit" in told
    assert "set mem-limit=4M" in told
    server.ctl("set", "mem-limit=4M")
    server.connect().pwrite(bytes(BLOCK), 0)
    assert "ok    room" in server.ctl("doctor")


def test_a_server_takes_its_socket_with_it(tmp_path):
    for _ in range(2):
        run("nbdkit", "-U", "socket", PLUGIN, "1M", cwd=tmp_path)
        ctl("down")
        assert not (tmp_path / "socket").exists()


def test_a_socket_that_it_was_handed_stays(tmp_path):
    with socket.socket(socket.AF_UNIX) as handed:
        handed.bind(str(tmp_path / "socket"))
        handed.listen()
        with subprocess.Popen(["bash", "-c", """
            LISTEN_FDS=1 LISTEN_PID=$$ exec nbdkit "$0" 1M 3<&0 </dev/null
        """, PLUGIN], stdin=handed):
            eventually(lambda: "zsram0" in ctl("list"))
            ctl("down")
    assert (tmp_path / "socket").exists()


def test_stats_needs_no_glossary(server, artifacts):
    server.load(artifacts)
    told = server.ctl("stats")
    assert "RAM spared" in told and "Swap       not in use as swap\n" in told
    assert not re.search("Saved|hook|holds|slot|flusher", told)
