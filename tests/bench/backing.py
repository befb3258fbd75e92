"""What encrypting the backing store costs."""
import tempfile
from pathlib import Path

from support import MIB
from support.data import noise, write_back

from .deep import cpu_seconds
from .tools import medians, start, table

BYTES = 256 * MIB


def cpu_of(server, action, *arguments):
    """Seconds of the server's CPU time for each GiB."""
    began = cpu_seconds(server)
    action(*arguments)
    return (cpu_seconds(server) - began) * 1024 * MIB / BYTES


def backing():
    """With noise, so that every byte reaches the store. That is in RAM."""
    def one_round():
        for switch in "on", "off":
            with start(f"zsram backing={home}/b encrypt={switch}") as server:
                server.load(data)
                yield (switch, 0), cpu_of(server, write_back, server)
                yield (switch, 1), cpu_of(server, server.holds, data)

    with tempfile.TemporaryDirectory(dir="/dev/shm") as home:
        data = Path(home, "data")
        data.write_bytes(noise(BYTES // 2) + noise(BYTES // 2, 2))
        got = medians(one_round)
    table(["CPU seconds a GiB", "writing back", "reading back"],
          [[f"encrypt={switch}", got[switch, 0], got[switch, 1]]
           for switch in ("on", "off")])
