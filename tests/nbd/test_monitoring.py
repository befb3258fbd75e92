"""The metrics, the alerts and "doctor", when things go wrong."""
import contextlib
import json
import os
import re
import socket
import threading
import time

import pytest

from support import BLOCK, MIB, ROOT, ZSRAMCTL
from support.data import fill, headers, noise, write
from support.server import eventually, run


def samples(*words, status=0):
    text = run(ZSRAMCTL, *words, "stats", "--prometheus", status=status).stdout
    run("promtool", "check", "metrics", input=text)
    pairs = [line.rsplit(" ", 1) for line in text.splitlines()
             if not line.startswith("#")]
    assert len(dict(pairs)) == len(pairs)
    return {name: float(value) for name, value in pairs}


@pytest.fixture
def named(serve, runtime):
    """Starts a server whose control socket is in the run directory."""
    def start(name, *settings):
        server = serve("16M", f"name={name}", *settings)
        os.link(server.control, runtime / f"{name}.ctl")
        return server
    return start


@contextlib.contextmanager
def babbling(path):
    """A server that never ends its reply."""
    def babble(link):
        with link, contextlib.suppress(OSError):
            while True:
                link.sendall(b"more 1\n")
                time.sleep(0.1)

    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(path))
        listener.listen()
        threading.Thread(target=lambda: babble(listener.accept()[0]),
                         daemon=True).start()
        yield


def test_with_no_device_there_are_still_metrics():
    assert samples()["zsram_devices"] == 0
    assert samples("-n", "swap", status=1)['zsram_up{device="swap"}'] == 0


def test_dead_and_silent_servers_show_and_delay_nobody(named, runtime):
    """A silent server alone would be waited for for 30 s."""
    named("well")
    named("dead").kill()
    with named("stopped").paused(), named("too").paused(), \
            babbling(runtime / "endless.ctl"):
        text = run(ZSRAMCTL, "stats", "--prometheus", timeout=20).stdout
    assert dict(re.findall(r'^zsram_up{device="(\w+)"} (\d)', text, re.M)) == {
        "well": "1", "dead": "0", "stopped": "0", "too": "0", "endless": "0"}
    assert text.count("\nzsram_disksize_bytes{") == 1
    run(ZSRAMCTL, "down", "dead")
    assert 'zsram_up{device="dead"}' not in samples()


def test_names_that_differ_have_labels_that_differ(named):
    for name in "a\udcfe", "a\udcff", "a\ufffd", "a\ufffdff":
        named(name)
    assert sum(name.startswith("zsram_up{") for name in samples()) == 4


def test_latencies_are_histograms(server):
    client = server.connect()
    for _ in range(70):
        client.pwrite(bytes(BLOCK), 0)
    got = {name.replace("zsram_write_latency_seconds_", ""): value
           for name, value in samples("-S", server.control).items()
           if name.startswith("zsram_write_latency")}
    *buckets, count, seconds = got.values()
    assert buckets == sorted(buckets) and buckets[0] < buckets[-1] == count
    assert count == 10 and 0 < seconds < 10


def test_waits_and_refusals_are_counted_and_explained(serve):
    server = serve("64M", "mem-limit=4M")
    client = server.connect()
    assert "refusals" not in server.ctl("doctor")
    write(client, headers(12 * MIB))
    assert fill(client, noise(4 * MIB), 16 * MIB) < 4 * MIB
    stats = server.stats()
    assert stats["write_stall_ns"] > 0 == stats["oom_kills"]
    assert abs(stats["last_refusal_time"] - time.time()) < 600
    assert samples("-S", server.control)[
        f'zsram_write_stall_seconds_total{{device="{stats["name"]}"}}'] \
        == pytest.approx(stats["write_stall_ns"] / 1e9)
    eventually(lambda: "failed: mem-limit is reached" in server.log())
    server.ctl("set", "mem-limit=0")
    assert "MEND  refusals      a write found no room" in server.ctl("doctor")


def test_the_alert_rules():
    run("promtool", "test", "rules", ROOT / "tests/data/alerts-test.yml")


def test_the_alerts_use_metrics_that_exist(server):
    rules = (ROOT / "conf/alerts.yml").read_text()
    assert set(re.findall(r"zsram_\w+", rules)) <= {
        name.split("{")[0] for name in samples("-S", server.control)}
    manual = (ROOT / "docs/servers.md").read_text()
    assert all(alert in manual for alert in re.findall(r"alert: (\w+)", rules))


def test_doctor_for_scripts(server):
    told = json.loads(server.ctl("doctor", "--json"))
    lines = re.findall(r"^(ok|MEND) ", server.ctl("doctor"), re.M)
    assert [check["ok"] for check in told["checks"]] == [
        word == "ok" for word in lines]
    assert told["to_mend"] == lines.count("MEND")
    assert all(check["ok"] != bool(check["fix"]) for check in told["checks"])
    assert told["checks"][-1]["device"] == server.stats()["name"]
    server.kill()
    server.ctl("doctor", "--strict", "--json", status=1)


def test_doctor_compares_the_live_settings_with_the_file(serve, tmp_path):
    conf = tmp_path / "conf"
    conf.write_text("size = 16M\ncold-after = 1m\n")
    server = serve(f"config={conf}")
    assert "ok    config" in server.ctl("doctor")
    server.ctl("set", "cold-after=5m")
    assert re.search("MEND  config .*: cold-after is 300s, not 60s\n",
                     server.ctl("doctor"))
    conf.write_text("sise = 16M\n")
    assert "MEND  config        the next start would fail" \
        in server.ctl("doctor")


@pytest.mark.root
def test_doctor_does_not_tell_a_user_to_change_kernels(tmp_path):
    told = run("unshare", "--user", "--map-user=1000", ZSRAMCTL,
               "doctor").stdout
    assert "linux-image" not in told and "there can be no swap" not in told
