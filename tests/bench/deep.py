"""What the deep tier gains, and what it costs."""
import random
import statistics
from pathlib import Path

from support import BLOCK, GIB

from .tools import ALL_CORPORA, blocks_in, image, mib, start, table, timed

TICKS = 100
CODECS = ["lzma:3", "lzma:4", "lzma:5", "lzma:6", "zstd:16", "zstd:19"]
# So far apart that no group is read twice, which would make it hot.
READ_EVERY = 37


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
    return [mib(cold), mib(deep), f"{cold / deep - 1:.1%}",
            round(cpu * GIB / path.stat().st_size), shares[49] * 1e3,
            shares[98] * 1e3]


COLUMNS = ["cold, MiB", "deep, MiB", "denser by", "CPU seconds a GiB",
           "read, ms: median", "99th percentile"]


def deep():
    table(["corpus", *COLUMNS],
          [[kind, *measure(kind)] for kind in ALL_CORPORA])


def codecs():
    table(["heap", *COLUMNS],
          [[codec, *measure("heap", f"deep-algorithm={codec}")]
           for codec in CODECS])
