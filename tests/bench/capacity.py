"""How large a program can grow in a guest of 256 MiB."""
import re
import time

from support.guest import Guest
from support.scenarios import SETUPS

from .tools import image, table

PEER = "zram, zstd"
CONTESTANTS = {
    PEER: SETUPS["zram"].replace("lz4", "zstd"),
    "zram, lz4": SETUPS["zram"],
    "zsram": "zsramctl up --swap 1G",
}


def attempt(setup, kind, cpus, mib):
    """Return the exit status, the MiB reached, and the seconds."""
    with Guest(cpus=cpus, parallel=cpus > 1, pages=image(kind)) as guest:
        guest.run("sysctl -q vm.swappiness=180\n" + setup.replace("1G", "2G"))
        began = time.monotonic()
        status, told = guest.attempt(f"hog -v -p 0 /dev/vda {mib}", 3600)
        assert "WRONG" not in told, told
        return (status, int(re.findall(r"hog: (\d+)", told)[-1]),
                round(time.monotonic() - began))


def measure(setup, kind, cpus):
    _, killed_at, seconds = attempt(setup, kind, cpus, 2000)
    smaller = killed_at * 9 // 10
    status, _, checked_in = attempt(setup, kind, cpus, smaller)
    return (killed_at, seconds, f"killed at {smaller}" if status else
            f"{smaller}, in {checked_in} s")


def capacity(kinds=("heap", "browser"), counts=(1, 2)):
    """A program grows until it is killed. Then a smaller one has to finish."""
    for kind in kinds:
        for cpus in counts:
            got = {name: measure(setup, kind, cpus)
                   for name, setup in CONTESTANTS.items()}
            table([f"{kind}, CPUs: {cpus}", "killed at, MiB", f"over {PEER}",
                   "seconds", "a tenth smaller checks every byte"],
                  [[name, killed_at, killed_at / got[PEER][0], *rest]
                   for name, (killed_at, *rest) in got.items()])
