"""The tool, as people and programs use it."""
import json
import os
import random
import re
import signal
import subprocess
from pathlib import Path

import pytest

from support import BLOCK, MIB, ZSRAMCTL
from support.server import connect, eventually, run

ODD_NAME = "a \"b\" \\c $(d) 'é'"
ZRAMS = {
    "mm_stat": "orig_data_size compr_data_size mem_used_total mem_limit "
    "mem_used_max same_pages pages_compacted huge_pages huge_pages_since",
    "io_stat": "failed_reads failed_writes invalid_io notify_free",
    "bd_stat": "bd_count bd_reads bd_writes",
}


def ctl(*words, status=0, **options):
    done = run(ZSRAMCTL, *words, status=status, **options)
    return done.stderr if status else done.stdout


@pytest.fixture
def up(runtime):
    yield lambda *words, **more: ctl("up", *words, **more).strip()
    for control in runtime.glob("*.ctl"):
        stats = json.loads(ctl("-S", control, "stats", "--json"))
        os.kill(stats["pid"], signal.SIGKILL)


def test_up_serves_and_down_ends_it(up, runtime, tmp_path):
    uri = up("16M", "state=disk", cwd=tmp_path)
    client = connect(uri)
    client.pwrite(b"kept", 0)
    assert "connected" in ctl("down", status=1)
    client.shutdown()
    ctl("down", "zsram0")
    assert not list(runtime.glob("zsram0*"))

    client = connect(up("state=disk", cwd=tmp_path))
    assert client.pread(4, 0) == b"kept"
    client.pwrite(b"lost", 0)
    client.shutdown()
    ctl("down", "--discard")
    assert connect(up("state=disk", cwd=tmp_path)).pread(4, 0) == b"kept"


def test_a_failed_up_leaves_nothing(up, runtime, tmp_path):
    assert "'mem-limit'" in ctl("up", "memlimit=1", status=2)
    assert "directory" in ctl("up", "--mount", tmp_path / "no", status=1)
    assert "--mount" in ctl("up", "--type", "xfs", status=2)
    assert "never saved" in ctl("up", "--swap", "state=x", status=1)
    assert "backing" in ctl("up", f"backing={tmp_path}", status=1)
    assert not list(runtime.glob("zsram*"))


def test_several_devices(up):
    up("1M")
    up("2M")
    assert "already" in ctl("-n", "zsram1", "up", status=1)
    assert "zsram0, zsram1" in ctl("mm_stat", status=2)
    assert re.findall("^== (.*) ==\nStored +0B of (..)", ctl("stats"), re.M) \
        == [("zsram0", "1M"), ("zsram1", "2M")]
    assert [device["disksize"] for device in json.loads(
        ctl("stats", "--json"))["devices"]] == [MIB, 2 * MIB]
    assert ctl("-n", "zsram1", "get", "size") == f"{2 * MIB}\n"
    assert ctl("get", "size", "--name=zsram0") == f"{MIB}\n"
    assert "zsramctl list" in ctl("-n", "zsram2", "mm_stat", status=1)
    assert ctl("stats", "--prometheus").count("zsram_disksize_bytes{") == 2


def test_list_has_zramctls_columns_and_flags(up):
    assert ctl() == "" and json.loads(ctl("--json")) == {"devices": []}
    connect(up("1.5G")).pwrite(bytes(BLOCK), 0)
    assert ctl().split()[:8] == \
        "NAME ALGORITHM DISKSIZE DATA COMPR TOTAL STREAMS MOUNTPOINT".split()
    assert ctl("list", "-n", "--raw", "-o", "name,DISKSIZE,data") == \
        "zsram0 1.5G 4K\n"
    assert ctl("-bno", "ZERO-PAGES,DATA").split() == ["1", "4096"]
    theirs = re.findall(r"^ +([A-Z-]+)  ", run("zramctl", "-h").stdout, re.M)
    assert ctl("--output-all").split()[:11] == theirs[:11]
    assert set(theirs) <= set(ctl("--output-all").split())
    assert json.loads(ctl("--json", "-b"))["devices"][0]["data"] == BLOCK
    assert "DATA" in ctl("-o", "DATTA", status=2)


def test_json_has_zrams_counters(server, artifacts):
    server.load(artifacts)
    stats = server.stats()
    for command, names in ZRAMS.items():
        assert [stats[name] for name in names.split()] == \
            [int(word) for word in server.ctl(command).split()]
    assert abs(stats["mem_resident"] - server.resident()) < MIB
    assert 0 < stats["write_p50_ns"] <= stats["write_p99_ns"]
    assert [line.split()[0] for line in server.ctl("stats").splitlines()[:5]] \
        == ["Stored", "RAM", "RAM", "Limit", "Swap"]


def test_names_and_paths_stay_text(up, tmp_path):
    backing = f"{tmp_path}/x\n\"\x1b[2J\udcff"
    assert connect(up(f"name={ODD_NAME}", f"backing={backing}")).get_size()
    stats = json.loads(ctl("-n", ODD_NAME, "stats", "--json"))
    assert stats["name"] == ODD_NAME
    assert stats["backing"] == backing.replace("\udcff", "\ufffd")
    assert json.loads(ctl("--json"))["devices"][0]["name"] == ODD_NAME
    assert "\x1b" not in ctl("stats") + ctl("get") + ctl("doctor")
    metrics = ctl("stats", "--prometheus")
    run("promtool", "check", "metrics", input=metrics)
    assert r'{device="a \"b\" \\c $(d)' in metrics


def test_up_finds_what_is_wrong_before_it_starts(up, runtime):
    assert "never saved" in up("--swap", "state=disk", status=1)
    assert "not a directory" in up(f"--mount={runtime}/nowhere", status=1)
    assert "nowhere" in up(f"config={runtime}/nowhere", status=1)
    assert list(runtime.iterdir()) == []


def test_stats_tell_how_near_the_limit_is(serve):
    server = serve("16M", "mem-limit=4M")
    server.connect().pwrite(random.Random(1).randbytes(MIB), 0)
    assert re.search(r"Limit +1M of 4M \(25%\)", server.ctl("stats"))


def test_every_command_has_help_with_an_example():
    commands = re.findall(r"^  (\w+) ", ctl("--help").split("Example")[0], re.M)
    assert len(commands) == 26
    for command in commands:
        assert f"Example:\n  zsramctl {command}" in ctl(command, "--help")
    assert re.fullmatch(r"zsramctl [\d.]+\n", ctl("--version"))


def test_mistakes_say_what_to_do_next(server):
    assert "zsramctl up" in ctl("stats", status=1)
    assert "'stats'" in ctl("stast", status=2)
    for words in (["stats", "--xml"], ["idle"], ["idle", "x"], ["reset", "x"],
                  ["top", "-d", "0"], ["advise", "x"], ["doctor", "x"],
                  ["verify"], ["cgroups", "x"],
                  ["down", "--now"], ["list", "x"], ["-n", "x", "stats"],
                  ["get", "x" * 9000], ["up", "--swap", "--mount", "/"]):
        assert "--help" in server.ctl(*words, status=2)
    assert "terminal" in server.ctl("top", status=1)


def test_the_forecast_is_within_a_percent_of_a_reload(serve, artifacts):
    server = serve("32M", "cold-after=never")
    assert "no data" in server.ctl("advise")
    server.load(artifacts)
    server.ctl("recompress", "max_pages=3000")
    advice = json.loads(server.ctl("advise", "--json"))
    assert advice["recommendation"] == "cold-after=60s"
    assert server.ctl("advise").count("Recommendation") == 1
    for codec, chain in ("lz4", 4), ("lz4", 11), ("lz4", 16), ("zstd", 6):
        real = serve("32M", f"chain-size={chain}", f"algorithm={codec}")
        real.load(artifacts)
        real.ctl("compact")
        assert advice["codecs"][codec]["bytes_by_chain_size"][str(chain)] == \
            pytest.approx(real.stats()["mem_used_total"], rel=0.01)


def test_each_finding_has_its_command(server):
    lines = server.ctl("doctor").splitlines()
    for topic in "nbd", "listener", "room":
        assert any(line[6:].startswith(topic) for line in lines)
    for line, following in zip(lines, lines[1:]):
        assert line.startswith("MEND") == following.lstrip().startswith("$ ")


class Top:
    def __init__(self, server, *environment, shows_all=False):
        self.tmux = ["tmux", "-u", "-S", server.path / "tmux", "-f", os.devnull]
        run(*self.tmux, "new-session", "-dx80", "-y24", "env", *environment,
            ZSRAMCTL, *([] if shows_all else ["-S", server.control]), "top",
            "-d", "0.1")

    def screen(self, *flags):
        return run(*self.tmux, "capture-pane", "-p", *flags).stdout

    def __enter__(self):
        eventually(lambda: "size class" in self.screen())
        return self

    def __exit__(self, *exception):
        run(*self.tmux, "send-keys", "q")
        eventually(lambda: run(*self.tmux, "ls", status=None).returncode)


def test_top_follows_the_server_and_the_terminal(server, artifacts):
    server.load(artifacts)
    with Top(server, "LC_ALL=C.UTF-8", "NO_COLOR=") as top:
        eventually(lambda: top.screen().rstrip().endswith("4096"))
        assert "█" in top.screen() and "\x1b[33m" in top.screen("-e")
        run(*top.tmux, "resize-window", "-x120", "-y40")
        eventually(lambda: len(top.screen().splitlines()[-1]) == 120)
        run(*top.tmux, "resize-window", "-x20", "-y5")
        server.kill()
        eventually(lambda: "server is gone" in top.screen())
        server.start()
        eventually(lambda: "stored 0B" in top.screen())


def test_top_shows_every_device_and_the_cgroups(up, server):
    up("1M")
    up("2M")
    with Top(server, shows_all=True) as top:
        assert re.search(r"1M .* zsram0\n.*2M .* zsram1\n\nzsram0 ",
                         top.screen())
        run(*top.tmux, "send-keys", "Tab", "c")
        eventually(lambda: "stored 0B of 2M" in top.screen()
                   and "faults/s  cgroup" in top.screen())


def test_top_in_plain_ascii(server, artifacts):
    server.load(artifacts)
    with Top(server, "LC_ALL=C", "NO_COLOR=1") as top:
        assert "#" in top.screen() and top.screen().isascii()
        assert not re.search(r"\x1b\[3[0-7]m", top.screen("-e"))


def test_a_question_outlasts_ctrl_z(server):
    def is_in(state):
        return f"State:\t{state}" in Path(
            f"/proc/{asker.pid}/status").read_text()

    pid = server.stats()["pid"]
    os.kill(pid, signal.SIGSTOP)
    try:
        asker = subprocess.Popen(
            [ZSRAMCTL, "-S", server.control, "stats", "--json"],
            stdout=subprocess.PIPE)
        eventually(lambda: is_in("S"))
        asker.send_signal(signal.SIGSTOP)
        eventually(lambda: is_in("T"))
        asker.send_signal(signal.SIGCONT)
        eventually(lambda: not is_in("T") and not is_in("R"))
    finally:
        os.kill(pid, signal.SIGCONT)
    assert json.loads(asker.communicate()[0])["pid"] == pid
