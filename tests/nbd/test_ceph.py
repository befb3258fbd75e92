"""A backing store on Ceph RBD, by the recipe in docs/swap.md."""
import contextlib
import os
import re
import signal
import socket
import subprocess
import uuid

import pytest

from support import CACHE, MIB, ROOT, corpus
from support.debian import Archive
from support.server import eventually, run

pytestmark = pytest.mark.long

CONF = """
[global]
fsid = {fsid}
mon host = v2:127.0.0.1:{port}
client mount timeout = 30
public addr = 127.0.0.1
auth cluster required = none
auth service required = none
auth client required = none
osd pool default size = 1
osd crush chooseleaf type = 0
osd objectstore = memstore
memstore device bytes = 2147483648
osd class dir = {libraries}/rados-classes
erasure code dir = {libraries}/ceph/erasure-code
plugin dir = {libraries}/ceph
run dir = {home}
crash dir = {home}
admin socket =
log file = {home}/$name.log
mon cluster log file = {home}/cluster.log
mon data = {home}/mon
mon data avail crit = 0
osd data = {home}/osd
"""


class Cluster:
    """One monitor and one OSD, from Debian's packages, on loopback."""

    def __init__(self, home, stack):
        root = Archive("bookworm").unpack(CACHE / "root/ceph", "ceph-mon",
                                          "ceph-osd")
        libraries = root / "usr/lib/x86_64-linux-gnu"
        self.stack = stack
        self.environment = {
            **os.environ, "CEPH_CONF": str(home / "ceph.conf"),
            "PATH": f"{os.environ['PATH']}:{root}/usr/bin",
            "PYTHONPATH": str(root / "usr/lib/python3/dist-packages"),
            "LD_LIBRARY_PATH":
            f"/usr/lib/x86_64-linux-gnu:{libraries}:{libraries}/ceph"}
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            port = probe.getsockname()[1]
        (home / "ceph.conf").write_text(CONF.format(
            fsid=uuid.uuid4(), port=port, home=home, libraries=libraries))
        (home / "osd").mkdir()
        self.run(f"""cd {home}
            monmaptool --create --addv a [v2:127.0.0.1:{port}] map \\
                --fsid $(ceph-conf --lookup fsid)
            ceph-mon -i a --mkfs --monmap map""")
        self.start("ceph-mon -i a -f")
        self.run("ceph osd create; ceph-osd -i 0 --mkfs")
        self.osd = self.start("ceph-osd -i 0 -f")
        self.run("ceph osd pool create rbd 8; rbd pool init rbd")

    def run(self, script):
        run("bash", "-ec", script, env=self.environment)

    def start(self, command):
        process = self.stack.enter_context(subprocess.Popen(
            ["bash", "-c", f"exec {command}"], env=self.environment))
        self.stack.callback(process.kill)
        return process


@pytest.fixture
def cluster(tmp_path):
    with contextlib.ExitStack() as stack:
        yield Cluster(tmp_path, stack)


def test_data_passes_a_limit_and_outlasts_a_stall(cluster, serve, runtime):
    text = (ROOT / "docs/swap.md").read_text().split("## Ceph")[1]
    create, export, up = re.search(r"```sh\n(.*?)```", text, re.S)[1].replace(
        "/run", str(runtime)).replace("sudo ", "").splitlines()
    cluster.run(create)
    cluster.start(export.replace(" --fork", ""))
    eventually((runtime / "rbd.sock").exists)
    server = serve("1G", "mem-limit=16M", re.search(r"'(backing=.*)'", up)[1])
    image = corpus.get("heap", 200)

    server.load(image)
    assert server.stats()["bd_count"] > 100 * 256
    cluster.osd.send_signal(signal.SIGSTOP)
    with subprocess.Popen(["nbdcopy", server.uri, runtime / "copy"]) as reader:
        with pytest.raises(subprocess.TimeoutExpired):
            reader.wait(10)
        cluster.osd.send_signal(signal.SIGCONT)
        assert reader.wait(300) == 0
    run("cmp", "-n", image.stat().st_size, image, runtime / "copy")
    assert server.stats()["mem_used_max"] <= 16 * MIB
    server.ctl("check")
    server.stop()
