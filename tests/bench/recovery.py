"""How long a standby takes to recover a store whose process was killed."""
from support import GIB, KIB, MIB
from support.guest import Guest

from .tools import image, mib, program, table

TIERS = ["hot", "cold"]
TITLES = ["segment, MiB", "the owner's exit, ms", "recovery, ms",
          "the standby's own memory, KiB", "more to recover, KiB"]


def row(title, got):
    return [title, mib(got["segment_bytes"]), round(got["exit_ns"] / 1e6),
            round(got["recover_ns"] / 1e6), round(got["prepare_bytes"] / KIB),
            round(got["recover_bytes"] / KIB)]


def counted(guest, tier):
    lines = guest.run(f"/tmp/bench-recovery /dev/vda 256 {tier}", 1800)
    return {key: float(value)
            for key, value in map(str.split, lines.splitlines())}


def recovery():
    table(["stored", *TITLES],
          [row(f"{gib} GiB, {tier}",
               program("recovery", image("heap"), gib * GIB // MIB, tier,
                       timeout=1800))
           for gib in (1, 10) for tier in TIERS])
    with Guest(mib=512, cpus=1, counting=True) as guest:
        guest.run("cp /zsram/tests/bench-recovery /tmp")
        table(["in instructions, at 1 GHz", *TITLES],
              [row(f"256 MiB, {tier}", counted(guest, tier))
               for tier in TIERS])
