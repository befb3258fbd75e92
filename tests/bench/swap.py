"""As real swap, in guests of 256 MiB, beside kernel zram and stock nbdkit."""
import sys
from collections import Counter

from support.guest import Guest, Hung
from support.scenarios import SETUPS, WORKLOADS, overload, pressure, swap_in_use

from .tools import medians, mib, table, timed

# Fills its memory, touches a quarter at random, and checks all of it in order.
WORKLOAD = "hog -p 25 /dev/vda 180"
PATIENCE = 90
TICKS = 100
PAGES = {"pswpout": "thousands out", "pswpin": "thousands in"}
COLUMNS = ["program", "server, user", "server, kernel", "kernel threads",
           "idle", *PAGES.values()]
# Swaps with memory to spare, so that every contestant lives to the end.
SQUEEZED = """
    use_cgroups; cd /sys/fs/cgroup; mkdir small; echo 16M > small/memory.max
    in_cgroup small hog -p 0 /dev/vda 100"""
UP = "zsramctl up --swap 1G"
NO_READAHEAD = "sysctl -q vm.page-cluster=0"
PLAIN = {"zram": SETUPS["zram"], "zsram": UP}
UNDO = """
    swapoff -a; [ -z "$(zsramctl)" ] || zsramctl down
    [ ! -e /sys/block/zram0 ] || echo 1 > /sys/block/zram0/reset
    sysctl -q vm.page-cluster=3
"""


def clocks(guest):
    """Seconds of CPU time by who spent them, and pages swapped, since boot."""
    now = Counter()
    for line in guest.run(
            "cat /proc/[0-9]*/stat /proc/stat /proc/vmstat || true"
    ).splitlines():
        words = line.split()
        if words[1] == "(nbdkit)":
            now["server, user"] += int(words[13]) / TICKS
            now["server, kernel"] += int(words[14]) / TICKS
        elif words[0] == "1":
            now["program"] += (int(words[15]) + int(words[16])) / TICKS
        elif words[1].startswith("("):
            now["kernel threads"] += int(words[14]) / TICKS
        elif words[0] == "cpu":
            now["idle"] = (int(words[4]) + int(words[5])) / TICKS
        elif words[0] in PAGES:
            now[PAGES[words[0]]] = int(words[1]) / 1000
    return now


def times(setups, workload=WORKLOAD):
    def one_round():
        for name, setup in setups.items():
            guest.run(setup)
            before = clocks(guest)
            yield (name, "seconds"), timed(guest.run, workload)
            after = clocks(guest)
            for column in COLUMNS:
                yield (name, column), after[column] - before[column]
            guest.run(UNDO)

    with Guest(parallel=True) as guest:
        got = medians(one_round)
    first = got[next(iter(setups)), "seconds"]
    table([workload, "seconds", "ratio", *COLUMNS],
          [[name, f"{got[name, 'seconds']:.1f}", got[name, "seconds"] / first,
            *(f"{got[name, column]:.1f}" for column in COLUMNS)]
           for name in setups])


def swap():
    times({**{f"{name}, no readahead": f"{setup}; {NO_READAHEAD}"
              for name, setup in PLAIN.items()}, **PLAIN})


def jumbled():
    times({"zram, no readahead": f"{PLAIN['zram']}; {NO_READAHEAD}",
           "zsram, no readahead": f"{UP}; {NO_READAHEAD}", "zsram": UP},
          "hog -j -p 0 /dev/vda 170")


def held(guest, name):
    if name == "zram":
        return int(guest.run("cat /sys/block/zram0/mm_stat").split()[0])
    if name == "zsram":
        return guest.stats()["orig_data_size"]
    return int(guest.run("""
        nbdinfo --map --totals 'nbd+unix:///?socket=/run/nbd' |
            awk '$3 == 0 { print $1 }'"""))


def outcomes(name):
    """A cell for each scenario. A guest that fails one is replaced."""
    def workload(number):
        def scenario(guest):
            pressure(guest, number, PATIENCE)
            return "right"
        return scenario

    def leftovers(guest):
        guest.run(f"{SQUEEZED}; sleep 2", PATIENCE)
        return f"{mib(held(guest, name))}, for {mib(swap_in_use(guest))} in use"

    scenarios = [*map(workload, range(len(WORKLOADS))), leftovers,
                 lambda guest: ", ".join(overload(guest, PATIENCE))]
    cells = []
    while len(cells) < len(scenarios):
        with Guest(parallel=True) as guest:
            guest.run(SETUPS[name].format(""))
            try:
                for scenario in scenarios[len(cells):]:
                    cells.append(scenario(guest))
            except Hung:
                cells.append("hung")
            except AssertionError:
                cells.append("killed")
    print(f"{name}: {cells}", file=sys.stderr, flush=True)
    return cells


def faults():
    titles = [*WORKLOADS, "MiB held afterwards", "killed by an overload"]
    columns = [outcomes(name) for name in SETUPS]
    table(["Linux 6.12", *SETUPS], zip(titles, *columns))
