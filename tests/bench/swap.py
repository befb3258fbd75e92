"""As real swap, in guests of 256 MiB, beside kernel zram and stock nbdkit."""
import sys

from support.guest import Guest, Hung
from support.scenarios import SETUPS, WORKLOADS, overload, pressure, swap_in_use

from .tools import mib, table

PATIENCE = 90
# Swaps with memory to spare, so that every contestant lives to the end.
SQUEEZED = """
    use_cgroups; cd /sys/fs/cgroup; mkdir small; echo 16M > small/memory.max
    in_cgroup small hog -p 0 /dev/vda 100"""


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
