"""What the deep tier gains, and what it costs."""
import random
import statistics
from pathlib import Path
from typing import NamedTuple

from support import BLOCK, GIB

from .tools import ALL_CORPORA, blocks_in, image, mib, start, table, timed

TICKS = 100
PEER = "lzma:6"
CODECS = ["word:0", "word:1", "word:2", "word:3", "lzma:1", PEER,
          "zstd:19"]
# So far apart that no group is read twice, which would make it hot.
READ_EVERY = 37


class Deep(NamedTuple):
    cold: int  # bytes
    deep: int
    cpu: float  # seconds a GiB
    median: float  # ms of a read
    slow: float


def cpu_seconds(server):
    fields = Path(f"/proc/{server.pid}/stat").read_text().split()
    return (int(fields[13]) + int(fields[14])) / TICKS


def read_times(server, path):
    """Of random reads through NBD, but for blocks of one repeated word."""
    client, blocks = server.connect(), [*range(0, blocks_in(path), READ_EVERY)]
    random.Random(1).shuffle(blocks)
    with open(path, "rb") as file:
        for block in blocks:
            file.seek(block * BLOCK)
            data = file.read(BLOCK)
            if data[8:] != data[:-8]:
                yield timed(client.pread, BLOCK, block * BLOCK)
    client.shutdown()


def measure(kind, *settings):
    path = image(kind)
    with start(" ".join(["zsram", *settings])) as server:
        empty = server.resident()
        server.load(path)
        server.ctl("recompress")
        server.wait_until_idle()
        cold, began = server.resident() - empty, cpu_seconds(server)
        server.ctl("recompress", "type=deep", timeout=3600)
        server.wait_until_idle()
        deep, cpu = server.resident() - empty, cpu_seconds(server) - began
        shares = statistics.quantiles(read_times(server, path), n=100)
        assert server.holds(path)
    return Deep(cold, deep, cpu * GIB / path.stat().st_size, shares[49] * 1e3,
                shares[98] * 1e3)


COLUMNS = ["cold, MiB", "deep, MiB", f"denser than {PEER} by",
           "CPU seconds a GiB", "read, ms: median", "99th percentile"]


def row(own, peer):
    return [mib(own.cold), mib(own.deep), f"{peer.deep / own.deep - 1:.1%}",
            f"{own.cpu:.0f} ({own.cpu / peer.cpu:.2f})", own.median, own.slow]


def deep():
    """With the default codec, and with the peer."""
    rows = []
    for kind in ALL_CORPORA:
        own, peer = measure(kind), measure(kind, f"deep-algorithm={PEER}")
        rows += [[kind, *row(own, peer)], [f"with {PEER}", *row(peer, peer)]]
    table(["corpus", *COLUMNS], rows)


def codecs():
    got = {codec: measure("server", f"deep-algorithm={codec}")
           for codec in CODECS}
    table(["server", *COLUMNS],
          [[codec, *row(got[codec], got[PEER])] for codec in CODECS])
