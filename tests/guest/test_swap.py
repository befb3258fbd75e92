"""Real swap, on a real kernel."""
import re
import signal

import pytest

from support import MIB, ROOT
from support.guest import Guest
from support.scenarios import (BUSY_CPU, SETUPS, kills_in_a_tight_cgroup,
                               overload, pressure, swap_in_use)

MACHINE = {"cpus": 2, "parallel": True}
REFUSED_WRITE = re.compile(r"Write-error on swap-device|"
                           r"error, dev \w+, sector \d+ op 0x1:\(WRITE\)")


@pytest.mark.one_transport
def test_the_four_lines(version):
    with Guest(version, mib=384) as guest:  # the default size is half of it
        out = guest.run("""
            modprobe nbd; cd /zsram
            nbdkit ./zsram.so
            nbd-client localhost /dev/nbd0
            mkswap /dev/nbd0 && swapon /dev/nbd0
            zsramctl stats
        """)
        assert "Swap       protected" in out and "missing" not in out
        assert "is never swapped out itself" in out and "hook" not in out
        size = guest.meminfo()["MemTotal"] // MIB + 5
        guest.run(f"hog -p 3 /dev/vda {size}")
        assert guest.trouble() == []
        assert guest.stats()["reads"] > 1000

        doctor = guest.run("""
            echo mq-deadline > /sys/block/nbd0/queue/scheduler; zsramctl doctor
        """)
        assert "MEND  scheduler" in doctor and "MEND  block size" in doctor
        for topic in "rights", "BPF", "zswap", "swappiness", "page-cluster":
            assert f"  {topic}  " in doctor
        assert "on /dev/nbd0" in guest.run("zsramctl stats /dev/nbd0")


@pytest.mark.long
@pytest.mark.one_transport
def test_pressure_over_tcp(guest):
    guest.run("""
        modprobe nbd; nbdkit /zsram/zsram.so 1G; nbd-client localhost /dev/nbd0
        mkswap /dev/nbd0; swapon /dev/nbd0
    """)
    pressure(guest, 1)
    assert guest.trouble() == [] and overload(guest) == ["hog"]


@pytest.mark.one_transport
def test_the_shipped_nbdtab_line(guest):
    (guest.share / "nbdtab").write_text((ROOT / "conf/nbdtab").read_text())
    assert guest.run("""
        cp /share/nbdtab /etc; modprobe nbd; nbdkit /zsram/zsram.so
        nbd-client /dev/nbd0 >/dev/null 2>&1
        cat /sys/block/nbd0/queue/logical_block_size
    """) == "4096\n"


@pytest.mark.long
@pytest.mark.one_transport
def test_freed_slots_give_their_ram_back(guest):
    guest.run(SETUPS["zsram"].format("cold-after=0"))
    idle = guest.stats()
    pressure(guest, 0)
    guest.run("sleep 2")
    stats = guest.stats()
    assert stats["mem_used_max"] > 10 * MIB and stats["notify_free"] > 10000
    assert stats["orig_data_size"] <= swap_in_use(guest) + 4 * MIB
    assert stats["mem_resident"] <= idle["mem_resident"] + 6 * MIB
    assert guest.trouble() == []


@pytest.mark.long
@pytest.mark.parametrize("settings, runs", [("", 20), ("cold-after=0", 5)])
def test_pressure_runs_in_a_row(guest, settings, runs):
    guest.run(f"zsramctl up --swap 1G {settings}")
    for number in range(runs):
        pressure(guest, number)
    guest.run("zsramctl check")
    assert guest.trouble() == []


@pytest.mark.long
def test_overloads_in_a_row(guest):
    guest.run("zsramctl up --swap 1G")
    assert [overload(guest) for _ in range(20)] == [["hog"]] * 20


@pytest.mark.long
def test_a_pool_is_packed_early_only_if_it_crowds_the_machine(guest):
    guest.run("zsramctl up --swap 1G cold-after=1h; hog -p 0 /dev/vda 200")
    assert guest.stats()["cold_decodes"] == 0
    guest.run("hog -p 0 /dev/vda 450", 600)
    assert guest.stats()["cold_decodes"] > 0


@pytest.mark.long
def test_a_program_that_outruns_the_pass_is_not_killed(guest):
    """Its pages would take more than all the RAM under lz4."""
    guest.run("zsramctl up --swap 1G; hog -p 0 /dev/vda 750", 1800)
    assert guest.trouble() == []


@pytest.mark.parametrize("settings", [
    "", pytest.param("mem-limit=32M", marks=pytest.mark.long)])
def test_the_oom_killer_takes_the_greedy_program_alone(guest, settings):
    guest.run(f"zsramctl up --swap 1G {settings}")
    server = guest.stats()["pid"]
    assert overload(guest) == ["hog"]

    guest.forget_trouble()
    before = guest.stats()
    guest.run("hog -p 1 /dev/vda 180")
    assert guest.stats()["write_bytes"] > before["write_bytes"] + 10 * MIB
    assert before["pid"] == server
    # This program may meet the limit too, which costs it only some retries.
    assert [line for line in guest.trouble()
            if not (settings and REFUSED_WRITE.search(line))] == []


@pytest.mark.long
@pytest.mark.parametrize("setup, runs", [
    pytest.param("zsramctl up --swap 1G", 1, id="once"), *(
        pytest.param(setup, 20, id=name, marks=pytest.mark.one_transport)
        for name, setup in [("zram", SETUPS["zram"]),
                            ("by hand", SETUPS["zsram"].format(""))])])
def test_a_tight_cgroup_on_a_busy_machine_kills_nothing(guest, setup, runs):
    guest.run("rm -f /run/nbd;" + BUSY_CPU + setup)
    assert kills_in_a_tight_cgroup(guest, runs) == 0


def resident_stacks(guest):
    """Each of the server's threads, with the KiB of its stack in RAM."""
    threads, maps = guest.run("""
        cd /proc/$(counter pid); sleep 1
        is_asleep() { call=$(cat $1/syscall); [ "$call" != running ]; }
        for task in task/*; do
            within 10 is_asleep $task; echo $(cat $task/comm) $call
        done
        echo; cat smaps
    """).split("\n\n")
    areas = re.findall(r"^(\w+)-(\w+) .*?^Rss: *(\d+)", maps, re.M | re.S)
    return [(name, int(kib))
            for name, *_, pointer, _ in map(str.split, threads.splitlines())
            for start, end, kib in areas
            if int(start, 16) <= int(pointer, 16) < int(end, 16)]


@pytest.mark.parametrize("how", [
    "up", pytest.param("by hand", marks=pytest.mark.long)])
def test_stacks_are_resident_before_their_first_use(guest, how):
    """The sweeper's first work can be to free the RAM of a killed program."""
    if how == "up":
        guest.run("zsramctl up --swap 64M")
    elif guest.transport == "ublk":
        guest.run("zsramctl up 64M transport=ublk; mkswap $(disk)\n"
                  "swapon $(disk)")
    else:
        guest.run("rm -f /run/nbd;" + SETUPS["zsram"].format(""))
    stacks = resident_stacks(guest)
    names = {f"zsram-{job}" for job in (
        "sweep", "rescue", "probe", "watch", "cold", "pack",
        *(["ublk"] if guest.transport else []))}
    assert names <= {name for name, _ in stacks}
    assert [name for name, kib in stacks if name in names and kib < 96] == []


def deadlock(guest, kib):
    """Return the exit status of the program that is caught in it."""
    guest.run("zsramctl up --swap 1G oom-after=2")
    return guest.attempt(
        f"strand $(basename $(disk)) $(counter pid) {kib} "
        "hog -p 0 /dev/vda 185", 120)[0]


def test_the_oom_killer_ends_a_deep_deadlock(guest):
    assert deadlock(guest, 40000) == 128 + signal.SIGKILL
    assert guest.stats()["swap_rescues"] >= 8 and guest.stats()["oom_kills"]


@pytest.mark.long
def test_ballast_ends_a_shallow_one(guest):
    """How deep a deadlock must be to hold is chance, so it is deepened.

    The first that holds is at most one step deep, which ballast must cover.
    """
    reserve = guest.run("sysctl -n vm.min_free_kbytes").strip()
    for kib in range(3000, 20000, 500):
        assert deadlock(guest, kib) == 0, f"killed at a depth of {kib} KiB"
        if guest.stats()["swap_rescues"]:
            return
        guest.run(f"sysctl vm.min_free_kbytes={reserve}; zsramctl down")
    pytest.fail("no deadlock held, so ballast was not tried")


@pytest.mark.long
@pytest.mark.parametrize("settings", ["mem-limit=32M", ""])
def test_a_disk_behind_it_holds_twice_the_ram(guest, settings):
    guest.run(f"zsramctl up --swap 1G backing=/dev/vdb {settings}")
    guest.run("hog -n -p 2 /dev/vda 512", 600)
    stats = guest.stats()
    assert stats["bd_writes"] > 300 * 256
    assert stats["mem_used_max"] < guest.meminfo()["MemTotal"] * 0.6
    assert guest.trouble() == []


@pytest.mark.long
@pytest.mark.one_transport
def test_rescue_is_ready_while_a_modprobe_hangs(guest):
    """As one does that starts when memory has run out."""
    guest.run("""
        modprobe nbd; zsramctl up 64M swap=on
        nbd-client -u /run/zsram/zsram0.nbd /dev/nbd0; mkswap /dev/nbd0
        is_proved() { [ "$(disk)" ]; }; within 20 is_proved; sleep 2
        echo mq-deadline > /sys/block/nbd0/queue/scheduler
        printf '#!/bin/sh\\nexec sleep 20\\n' > /tmp/slow; chmod +x /tmp/slow
        was=$(sysctl kernel.modprobe | tr -d ' '); trap 'sysctl $was' EXIT
        sysctl kernel.modprobe=/tmp/slow; swapon /dev/nbd0
        within 10 grep -q ballast /proc/$(counter pid)/maps
        pkill -x sleep || true
    """)


@pytest.mark.long
@pytest.mark.one_transport
def test_signals_wait_for_swapoff(guest):
    log = guest.run("""
        modprobe nbd
        nbdkit -f -U /run/signal /zsram/zsram.so 1G 2>/share/log &
        server=$!
        until [ -S /run/signal ]; do sleep 0.1; done
        nbd-client -u /run/signal /dev/nbd0; mkswap /dev/nbd0; swapon /dev/nbd0
        use_cgroups; mkdir /sys/fs/cgroup/small
        echo 16M > /sys/fs/cgroup/small/memory.max
        in_cgroup small hog -p 0 -w /tmp/full /dev/vda 30 & hog=$!
        until [ -e /tmp/full ]; do sleep 1; done
        for signal in TERM HUP INT QUIT TSTP; do
            kill -$signal $server; sleep 0.5
        done
        ! zsramctl save /tmp/state || exit 1
        rm /tmp/full; wait $hog
        swapoff /dev/nbd0; nbd-client -d /dev/nbd0
        wait $server; cat /share/log
    """)
    for name in "TERM", "HUP", "INT", "QUIT":
        assert f"got SIG{name}, but the device is in use as swap" in log
    assert guest.trouble() == []


def test_idle_swap_uses_no_cpu(guest):
    guest.run("zsramctl up --swap cold-after=0")
    switches = f"cat /proc/{guest.stats()['pid']}/task/*/status | grep ctxt"
    guest.run("sleep 6")
    assert guest.run(switches) == guest.run(f"sleep 3; {switches}")


@pytest.mark.one_transport
def test_a_cgroup_at_its_limit_gives_enospc(guest):
    out = guest.run("""
        use_cgroups; cd /sys/fs/cgroup; mkdir full; echo 48M > full/memory.max
        uri=$(in_cgroup full zsramctl up 1G)
        ! nbdcopy -- [ nbdkit random 100M ] "$uri" || exit 1
        nbdinfo --map --totals "$uri"
    """)
    assert "No space left" in out and " data" in out
    assert guest.trouble() == []
