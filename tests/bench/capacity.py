"""What a runaway program reaches in 256 MiB, and what that does to another."""
from concurrent.futures import ThreadPoolExecutor

from support.guest import Guest
from support.scenarios import SETUPS, runaway

from .tools import image, table

PEER = "zram, zstd"
ZRAM = SETUPS["zram"].replace("lz4", "zstd").replace("1G", "2G")
LIMIT = "64M"
TO_THE_END = "max-stall=never"
# At its limit, zram leaves the kernel retrying for minutes.
PATIENCE = 10  # seconds of the program's own CPU time
# The corpus, hog's options, and whether the pool is limited.
LOADS = {"heap": ("heap", "", False), "browser": ("browser", "", False),
         "noise": ("heap", "-n", False),
         f"noise, limit of {LIMIT}": ("heap", "-n", True)}
GUESTS_AT_ONCE = 2  # their clocks do not depend on the host


def setups(is_limited, *settings):
    words = " ".join([*settings, *[f"mem-limit={LIMIT}"] * is_limited])
    return {
        PEER: ZRAM + f"; echo {LIMIT} > mem_limit" * is_limited,
        "zsram, NBD": f"zsramctl up --swap {words}",
        "zsram, ublk": f"zsramctl up --swap transport=ublk {words}"}


def attempt(setup, kind, options, is_limited):
    with Guest(cpus=1, counting=True, pages=image(kind)) as guest:
        guest.run("sysctl -q vm.swappiness=180\n" + setup)
        return runaway(guest, options, PATIENCE if is_limited else None)


def compare(load, *settings):
    *_, is_limited = LOADS[load]
    contestants = setups(is_limited, *settings)
    with ThreadPoolExecutor(GUESTS_AT_ONCE) as pool:
        got = dict(zip(contestants, pool.map(
            lambda setup: attempt(setup, *LOADS[load]), contestants.values())))
    table([load, "killed at, MiB", "after, s", "the other's worst delay, s"],
          [[name + ", still not killed" * (not result.was_killed),
            *(f"{own:.{places}f} ({own / peers:.2f})"
              for own, peers, places in zip(result, got[PEER], (0, 1, 2)))]
           for name, result in got.items()])
    return got


def capacity():
    """With no setting given."""
    for load in LOADS:
        compare(load)


def checks_every_byte(kind, mib):
    with Guest(cpus=1, pages=image(kind)) as guest:
        status, told = guest.attempt(f"""
            sysctl -q vm.swappiness=180; zsramctl up --swap {TO_THE_END}
            hog -p 0 /dev/vda {mib}""", 7200)
    assert "WRONG" not in told, told
    return status == 0


def reach():
    """Packing to the end. A program a tenth smaller then has to finish."""
    for kind in "heap", "browser":
        mib = compare(kind, TO_THE_END)["zsram, NBD"].mib * 9 // 10
        print(f"\nOver NBD, a program of {mib} MiB " + (
            "checks every byte." if checks_every_byte(kind, mib) else
            "is killed."))
