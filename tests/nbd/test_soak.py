"""Everything at once, on one server: briefly under sanitizers, and for long."""
import itertools
import os
import random
import socket
import struct
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from support import BLOCK, MIB
from support.builds import variant
from support.model import Model
from support.server import eventually, run, status_of

CLIENTS, RANGE = 16, 700 * BLOCK + 333
SPARE = 60 * MIB


def die_mid_request(server, chance):
    """Hang up inside a write, or with replies still to come."""
    with socket.socket(socket.AF_UNIX) as link:
        link.connect(str(server.socket))
        link.sendall(struct.pack(">I8sII", 3, b"IHAVEOPT", 1, 0))
        link.recv(28, socket.MSG_WAITALL)
        request = struct.Struct(">IHHQQI")
        reads = request.pack(0x25609513, 0, 0, 1, 0, MIB) * chance.randrange(3)
        write = request.pack(0x25609513, 0, 1, 2, SPARE, MIB)
        link.sendall(reads + (write + bytes(9000))[:chance.randrange(9000)])


def commands(server, chance):
    yield from (["stats"], ["stats", "--prometheus"], ["list"], ["mm_stat"],
                ["io_stat"], ["bd_stat"], ["classes"], ["get"], ["compact"],
                ["check"], ["recompress", "type=idle"], ["idle", "all"],
                ["save", server.path / "state"], ["doctor"], ["recompress"])
    yield ["writeback", chance.choice(["idle", "huge", "incompressible"])]
    yield ["set", *(f"{name}={chance.choice(values.split())}" for name, values
                    in [("algorithm", "lz4 lz4hc:2 zstd:1"),
                        ("cold-after", "0 1 never"), ("mem-limit", "0 6M"),
                        ("cold-group", "4K 32K 64K"),
                        ("writeback-after", "0 2 never")])]
    if chance.randrange(8) == 0:
        yield ["advise"]


def footprint(server):
    """Of the server with no client and no data."""
    eventually(lambda: server.stats()["clients"] == 0)
    server.ctl("reset")
    time.sleep(3)
    return (status_of(server.pid, "Threads"),
            len(os.listdir(f"/proc/{server.pid}/fd")), server.resident())


def soak(server, seconds, seed):
    """Return how many requests were checked."""
    deadline, chance = time.monotonic() + seconds, random.Random(seed)

    def work(number):
        model = Model(server, number * RANGE, RANGE, seed * CLIENTS + number)
        for steps in itertools.count():
            if time.monotonic() > deadline:
                model.verify()
                model.client.shutdown()
                return steps
            model.step()

    with ThreadPoolExecutor(CLIENTS) as pool:
        results = [pool.submit(work, number) for number in range(CLIENTS)]
        eventually(lambda: server.stats()["clients"] == CLIENTS)
        assert "connected" in server.ctl("reset", status=1)
        try:
            while time.monotonic() < deadline and not any(
                    result.done() for result in results):
                for words in commands(server, chance):
                    server.ctl(*words)
                    die_mid_request(server, chance)
        finally:
            deadline = 0
        return sum(result.result() for result in results)


@pytest.mark.parametrize("build", ["asan", "tsan"])
def test_under_a_sanitizer(serve, tmp_path, build):
    library = run(*{
        "asan": ["clang", "-print-file-name=libclang_rt.asan-"
                 f"{os.uname().machine}.so"],
        "tsan": ["gcc", "-print-file-name=libtsan.so"]}[build]).stdout.strip()
    server = serve("64M", f"backing={tmp_path}/b", "cold-after=0",
                   plugin=variant(build) / "zsram.so",
                   wrap=["setarch", "-R", "env", f"LD_PRELOAD={library}"])
    assert soak(server, 8, seed=1) > 500
    eventually(lambda: server.stats()["clients"] == 0)
    # Only as far as our own end: p11-kit's hangs under a preloaded sanitizer.
    server.process.terminate()
    eventually(lambda: not server.control.exists())
    server.kill()


@pytest.mark.parametrize("seconds", [6, pytest.param(
    1800, marks=pytest.mark.long)])
def test_nothing_grows(serve, tmp_path, seconds):
    server = serve("64M", f"backing={tmp_path}/b")
    soak(server, max(seconds / 30, 4), seed=1)
    before = footprint(server)
    requests = soak(server, seconds, seed=2)
    after = footprint(server)
    print(f"{requests} requests; threads, descriptors, RAM: {before} {after}")
    assert after[:2] == before[:2] and after[2] < before[2] + 3 * MIB
