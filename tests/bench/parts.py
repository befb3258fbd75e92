"""The store and the allocator, with no NBD around them."""
import os

from support import BLOCK

from .tools import CORPORA, image, medians, mib, program, table

ALLOCATORS = {"zsmalloc": "", "glibc": "", "jemalloc": "libjemalloc.so.2",
              "mimalloc": "libmimalloc.so.2"}


def inprocess():
    for kind in CORPORA:
        ns = medians(lambda: program("inprocess", image(kind)).items())
        table([f"{kind}, ns a block", "store", "bare codec", "ratio"],
              [[title, round(ns[ours]), round(ns[bare]), ns[ours] / ns[bare]]
               for title, ours, bare in [
                  ("write, into fresh memory", "fill", "lz4_fill"),
                  ("write, over old data", "write", "lz4_write"),
                  ("read", "read", "lz4_read"),
                  (f"cold pass ({BLOCK / ns['pass'] * 1e3:.0f} MB/s)", "pass",
                   "zstd")]])
        table([kind, "writes", "reads", "bare lz4"],
              [["work of two threads / one",
                ns["write_gain"], ns["read_gain"], ns["lz4_gain"]]])


def reclaim():
    """How well each step of packing under pressure uses a second CPU."""
    ns = medians(lambda: (
        ((step, cpus), took) for cpus in (1, 2)
        for step, took in program("inprocess", image("heap"), cpus).items()))
    table(["", "quick packing", "deep packing"],
          [["speed on two CPUs over one",
            *(ns[step, 1] / ns[step, 2] for step in ("quick", "deep"))]])


def allocators():
    def one_round():
        for name, library in ALLOCATORS.items():
            figures = program("allocators", image(kind), name,
                              env={**os.environ, "LD_PRELOAD": library})
            yield from (((name, key), figures[key]) for key in figures)

    for kind in CORPORA:
        got = medians(one_round)
        table([kind, "allocate and fill, ns", "free, ns", "full, MiB",
               "half freed, MiB"],
              [[name, round(got[name, "allocate"]), round(got[name, "free"]),
                mib(got[name, "full"]), mib(got[name, "half"])]
               for name in ALLOCATORS])
