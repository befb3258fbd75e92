"""How quickly requests are served, over a Unix socket."""
import shutil
import time

from support import CACHE
from support.server import Server, run, status_of

from .tools import (CORPORA, PEER, image, medians, mib, requests_per_second,
                    start, table, timed)

RIVALS = ["nbdkit null", "nbdkit memory", PEER]
THREADS = [(), ("-t", "1")]
WORKS = [(work, depth) for depth in (1, 16) for work in ("read", "write")]


def best_of(figures, name, work):
    """Over nbdkit's thread counts, and over the numbers of connections."""
    return max(figure for key, figure in figures.items()
               if key[:2] == (name, work))


def speed():
    path = image("heap")

    def one_round():
        for name, options in [("zsram", ()), *(
                (rival, threads) for rival in RIVALS for threads in THREADS)]:
            with start(name, *options) as server:
                seconds = timed(run, "nbdcopy", path, server.uri)
                yield (name, "fill", options), path.stat().st_size / seconds
                for work, depth in WORKS:
                    for links in (1,) if depth == 1 else (1, 2, 4):
                        yield ((name, (work, depth), options, links),
                               requests_per_second(server, work, depth, links,
                                                   seconds=0.7))

    figures, rows = medians(one_round), []
    for work in *WORKS, "fill":
        title, unit = ("nbdcopy fill, MB/s", 1e6) if work == "fill" else (
            "random %s, depth %d, thousands/s" % work, 1e3)
        ours, *theirs = (best_of(figures, name, work)
                         for name in ["zsram", *RIVALS])
        rows.append([title, f"{ours / unit:.1f}", *(
            f"{rate / unit:.1f} ({ours / rate:.2f})" for rate in theirs)])
    table(["work (zsram's ratio)", "zsram", *RIVALS], rows)
    return {name: best_of(figures, name, ("write", 1))
            for name in ["zsram", *RIVALS]}


def beyond_pool(server, empty):
    return (status_of(server.pid, "VmHWM") - empty
            - server.stats()["mem_used_total"])


def save_and_restore(server, empty, file):
    with open(f"/proc/{server.pid}/clear_refs", "w") as peak:
        peak.write("5")
    yield "save", timed(server.ctl, "save", file)
    yield "save memory", beyond_pool(server, empty)
    yield "cp", timed(run, "cp", file, f"{file}.copy")
    yield "cp and sync", timed(
        lambda: (run("cp", file, f"{file}.2"), run("sync", f"{file}.2")))
    began = time.perf_counter()
    with Server(f"state={file}") as again:
        yield "restore", time.perf_counter() - began
        yield "restore memory", beyond_pool(again, empty)


def state():
    rows, place = [], CACHE / "state"
    for kind in CORPORA:
        place.mkdir(exist_ok=True)
        with start("zsram") as server:
            empty = server.resident()
            server.load(image(kind))
            server.ctl("recompress")
            took = medians(lambda: save_and_restore(server, empty, place / "s"))
        shutil.rmtree(place)
        rows += [[f"{kind}, {step}",
                  round(image(kind).stat().st_size / took[step] / 1e6),
                  took[step] / took["cp"], took[step] / took["cp and sync"],
                  mib(took[f"{step} memory"])] for step in ("save", "restore")]
    table(["cold data", "MB/s", "time / cp", "time / cp and sync",
           "MiB beyond the pool"], rows)
