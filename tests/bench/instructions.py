"""What swap costs, in instructions of a guest with one CPU."""
from support.guest import Guest
from support.scenarios import SETUPS

from .tools import table

CONTESTANTS = {
    "zram, lz4": SETUPS["zram"],
    "zram, zstd": SETUPS["zram"].replace("lz4", "zstd"),
    "zsram, NBD": "zsramctl up --swap 1G",
    "zsram, ublk": "zsramctl up --swap 1G transport=ublk",
}
# Other work of the kernel can only add to a count, so the least one is taken.
ROUNDS = 3
# The clock leaps while the guest waits for a file, so programs are read first.
PREPARE = """
    cp /zsram/tests/{hog,bench-paging} /zsram/zsramctl /tmp
    sysctl -q vm.swappiness=180; use_cgroups; sh -c true
"""


def counts(work):
    """For each contestant, the numbers that `work(name)` prints."""
    figures = {}
    for name, setup in CONTESTANTS.items():
        with Guest(cpus=1, counting=True) as guest:
            guest.run(PREPARE + setup)
            figures[name] = [*map(int, guest.run(work(name), 1800).split())]
    return figures


def report(titles, figures, unit):
    peer = figures["zram, lz4"]
    table(titles, [[name, *(f"{own / unit:.1f} ({own / other:.2f})"
                            for own, other in zip(row, peer))]
                   for name, row in figures.items()])


def paging():
    def work(name):
        pack = "/tmp/zsramctl recompress" if "zsram" in name else "true"
        return "\n".join(
            "mkdir /sys/fs/cgroup/$((++run)); "
            f"/tmp/bench-paging /dev/vda $_ {order} '{command}'"
            for command in ("true", pack) for order in ("random", "ordered")
            for _ in range(ROUNDS))

    def least(row):
        outs, ins = row[::2], row[1::2]
        return [min(outs), *(min(ins[first:first + ROUNDS])
                             for first in range(0, len(ins), ROUNDS))]

    report(["thousands a page", "out", "in, random", "in, in order",
            "random, after `recompress`", "in order, after it"],
           {name: least(row) for name, row in counts(work).items()}, 1e3)


def program():
    report(["billions", "260 MiB: change 40,000 pages, and check all"],
           counts(lambda name: "/tmp/hog -T -p 60 /dev/vda 260"), 1e9)
