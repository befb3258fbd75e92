"""Contestants, rounds and tables."""
import statistics
import time
from collections import defaultdict

from support import BLOCK, BUILD, MIB, corpus
from support.server import Server, run

ROUNDS = 5
CORPORA = ["heap", "build"]
ALL_CORPORA = ["heap", "browser", "server", "build"]
PEER = "nbdkit memory allocator=zstd"


def image(kind):
    return corpus.get(kind, 200)


def blocks_in(path):
    return path.stat().st_size // BLOCK


def start(name, *options, size="1G"):
    """`name` is "zsram" and its settings, or an nbdkit command."""
    first, *words = name.split()
    if first == "zsram":
        return Server(size, *words)
    return Server(size, *words[1:], plugin=words[0], options=options)


def program(name, *arguments, **options):
    lines = run(BUILD / "tests" / f"bench-{name}", *arguments, **options).stdout
    return {key: float(value)
            for key, value in map(str.split, lines.splitlines())}


def requests_per_second(server, work, depth, connections, seconds):
    """Random ones, all over a device that holds the heap corpus."""
    return program("load", server.uri, image("heap"), work, depth, connections,
                   seconds, blocks_in(image("heap")))["rate"]


def timed(action, *arguments):
    began = time.perf_counter()
    action(*arguments)
    return time.perf_counter() - began


def medians(one_round):
    """`one_round` yields (key, figure) for each contestant in turn."""
    figures = defaultdict(list)
    for _ in range(ROUNDS):
        for key, figure in one_round():
            figures[key].append(figure)
    return {key: statistics.median(all) for key, all in figures.items()}


def mib(size):
    return f"{size / MIB:.1f}"


def table(header, rows):
    print()
    for row in header, ["---"] * len(header), *rows:
        cells = (f"{cell:.2f}" if isinstance(cell, float) else str(cell)
                 for cell in row)
        print("|", " | ".join(cells), "|", flush=True)
