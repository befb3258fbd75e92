"""How much RAM the same data takes."""
import contextlib
import random

from support import BLOCK
from support.guest import Guest
from support.server import eventually

from .instructions import CONTESTANTS
from .tools import (ALL_CORPORA, CORPORA, PEER, blocks_in, image, mib, start,
                    table)

HOT = "zsram cold-after=never"


def kernel_zram(path):
    """Return mm_stat's fields for each codec."""
    with Guest(mib=1024, pages=path) as guest:
        return {codec: [int(field) for field in guest.run(f"""
            modprobe zram; cd /sys/block/zram0; echo 1 > reset
            echo {codec} > comp_algorithm; echo 1G > disksize
            dd if=/dev/vda of=/dev/zram0 bs=1M iflag=direct oflag=direct \
                status=none
            cat mm_stat""", 1800).split()] for codec in ("lz4", "zstd")}


def is_cold(server):
    stats = server.stats()
    return stats["cold_blocks"] > stats["hot_blocks"]


def measure(path):
    """Return each contestant's bytes, and the rows that compare with zram."""
    with contextlib.ExitStack() as stack:
        servers = {name: stack.enter_context(start(name))
                   for name in ("zsram", HOT, PEER, "nbdkit memory")}
        empty = {name: server.resident() for name, server in servers.items()}
        for server in servers.values():
            server.load(path)
        zram = kernel_zram(path)  # while zsram's minute goes by
        eventually(lambda: is_cold(servers["zsram"]), 600)
        servers["zsram"].wait_until_idle(seconds=600)
        taken = {name: server.resident() - empty[name]
                 for name, server in servers.items()}
        ours = [int(field) for field in servers[HOT].ctl("mm_stat").split()]
    taken.update({f"zram {codec}": zram[codec][2] for codec in zram})
    return taken, [[name, ours[at], zram["lz4"][at],
                    f"{ours[at] / zram['lz4'][at]:.4f}"] for name, at in [
        ("orig_data_size", 0), ("same_pages", 5), ("mem_used_total", 2)]]


def memory():
    densities = {}
    for kind in ALL_CORPORA:
        size = image(kind).stat().st_size
        taken, counters = measure(image(kind))
        table([f"{kind}, {mib(size)} MiB", "MiB", "ratio", "zsram's share"],
              [[name, mib(bytes), size / bytes, taken["zsram"] / bytes]
               for name, bytes in taken.items()])
        table([f"{kind}, lz4, chain 8", "zsram", "zram", "zsram / zram"],
              counters)
        densities[kind] = {name: size / taken[name] for name in taken}
    return densities


def empty_device():
    """What an empty swap device takes from the machine, kernel's part too."""
    def free():
        guest.run("sleep 3; echo 3 > /proc/sys/vm/drop_caches; sleep 2")
        return guest.meminfo()["MemFree"]

    rows = []
    for name, module, size in [
            ("zram, lz4", "zram", "1G"), ("zsram, NBD", "nbd", "1G"),
            ("zsram, ublk", "ublk_drv", "1G"), ("zsram, NBD", "nbd", "17G")]:
        with Guest(cpus=1) as guest:
            guest.run("sysctl vm.percpu_pagelist_high_fraction=10000")
            at_first = free()
            guest.run(f"modprobe {module}")
            loaded = free()
            guest.run(CONTESTANTS[name].replace("1G", size))
            rows.append([f"{name}, {size}", mib(at_first - loaded),
                         mib(loaded - free())])
    table(["MiB", "its module", "an empty swap device"], rows)


def chains():
    def pool(kind, chain):
        with start(f"{HOT} chain-size={chain}") as server:
            server.load(image(kind))
            return server.stats()["mem_used_total"]

    table(["pool, MiB", "chain 4", "chain 8", "chain 16"],
          [[kind, *(mib(pool(kind, chain)) for chain in (4, 8, 16))]
           for kind in CORPORA])


def growth_at_rest(server, empty):
    server.ctl("set", "cold-after=0")
    eventually(lambda: is_cold(server), 600)
    server.wait_until_idle(seconds=600)
    return server.resident() - empty


def after_trims(path, gone):
    with start("zsram") as server:
        empty = server.resident()
        server.load(path)
        growth_at_rest(server, empty)
        client = server.connect()
        for block in gone:
            client.trim(BLOCK, block * BLOCK)
        client.shutdown()
        return growth_at_rest(server, empty)


def given_the_rest(path, gone):
    with start("zsram") as server, open(path, "rb") as file:
        empty, client = server.resident(), server.connect()
        for block in range(blocks_in(path)):
            data = file.read(BLOCK)
            if block not in gone:
                client.pwrite(data, block * BLOCK)
        client.shutdown()
        return growth_at_rest(server, empty)


def holes():
    rows = []
    for kind in CORPORA:
        count = blocks_in(image(kind))
        gone = random.Random(1).sample(range(count), count // 2)
        holed = after_trims(image(kind), gone)
        fresh = given_the_rest(image(kind), set(gone))
        rows.append([kind, mib(holed), mib(fresh), holed / fresh])
    table(["half trimmed, MiB", "after repacking", "fresh", "ratio"], rows)
