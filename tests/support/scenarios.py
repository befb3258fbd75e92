"""What tests and benchmarks do in a guest of 256 MiB, whatever its swap is."""
import re
from typing import NamedTuple

FSCK = {"ext4": "fsck.ext4 -fn", "xfs": "xfs_repair -n"}
NOTHING_LEFT = """
    [ -z "$(zsramctl; swapon --show; grep -E 'nbd|ublk' /proc/mounts)" ]
    no_process() { ! pgrep -r D,R,S,T 'nbdkit|zsram-supervise'; }
    within 10 no_process
    fails compgen -G '/sys/block/nbd*/pid'; fails compgen -G '/dev/ublk[bc]*'
"""

# Each holds more than the guest's RAM.
WORKLOADS = {
    "one program": "hog -p 5 /dev/vda 220",
    "several": """
        for seed in 1 2 3; do hog -p 5 -r $seed /dev/vda 72 & ids+=($!); done
        for id in "${ids[@]}"; do wait $id; done""",
    "fork": "hog -f -p 5 /dev/vda 212",
    "shared memory": "hog -s -p 5 /dev/vda 212",
    "tmpfs": "hog -t /dev/shm/hog -p 5 /dev/vda 212",
}

# Before a disk is attached: its replies are to be read on the second CPU.
BUSY_CPU = "echo 2 > /sys/devices/virtual/workqueue/cpumask\n"

# As a user would set each up by hand, with plain swapon.
SETUPS = {
    "zsram": """
        nbdkit -U /run/nbd /zsram/zsram.so 1G {}
        modprobe nbd; nbd-client -u /run/nbd /dev/nbd0 -b 4096
        mkswap /dev/nbd0; swapon /dev/nbd0""",
    "nbdkit": """
        nbdkit -U /run/nbd memory 1G allocator=zstd
        modprobe nbd; nbd-client -u /run/nbd /dev/nbd0 -b 4096
        mkswap /dev/nbd0; swapon /dev/nbd0""",
    "zram": """
        modprobe zram; cd /sys/block/zram0
        echo lz4 > comp_algorithm; echo 1G > disksize
        mkswap /dev/zram0; swapon /dev/zram0""",
}


def pressure(guest, number, timeout=300):
    """Run workload `number`; each comes with and without huge pages."""
    huge = "always" if number % 2 else "never"
    guest.run(f"echo {huge} > /sys/kernel/mm/transparent_hugepage/enabled\n"
              + list(WORKLOADS.values())[number % len(WORKLOADS)], timeout)


def kills_in_a_tight_cgroup(guest, runs):
    """With the second CPU taken in bursts. See BUSY_CPU."""
    return guest.run(f"""
        use_cgroups; mkdir -p /sys/fs/cgroup/tight; touch /tmp/busy
        echo 6M > /sys/fs/cgroup/tight/memory.max
        for pid in $(pgrep -x nbdkit); do taskset -ap 1 $pid >/dev/null; done
        chrt 50 taskset 2 bash -c 'while [ -e /tmp/busy ]; do
            end=$((${{EPOCHREALTIME/.}} + 700000))
            while ((${{EPOCHREALTIME/.}} < end)); do :; done; sleep 0.1
        done' &
        for seed in $(seq {runs}); do
            in_cgroup tight taskset 1 hog -p 0 -r $seed /dev/vda 12 ||
                echo status $?
        done
        rm /tmp/busy; wait; echo 3 > /sys/devices/virtual/workqueue/cpumask
    """, 120 * runs).count("status")


def swap_in_use(guest):
    memory = guest.meminfo()
    return memory["SwapTotal"] - memory["SwapFree"]


def overload(guest, timeout=300):
    """Ask for more than can fit. Return the names of those killed for it."""
    guest.forget_trouble()
    guest.attempt("hog -n /dev/vda 400", timeout)
    return [line.split("(")[1].split(")")[0] for line in guest.trouble()
            if "Killed process" in line]


class Runaway(NamedTuple):
    mib: int  # that the program reached
    seconds: float  # until it ended
    delay: float  # the interactive program's worst, in seconds
    was_killed: bool  # for memory, and not at the end of its CPU time


def runaway(guest, options="", cpu_seconds=None):
    """A program grows beside an interactive one, in a guest that counts.

    Both run from tmpfs, so that they never wait for the host. The shell does,
    so the time of a kill is the kernel's.
    """
    guest.forget_trouble()
    out = guest.run(f"""
        cd /zsram/tests; cp hog $(ldd hog | grep -o '/.*libc.so.6') /tmp
        run_hog() {{ LD_LIBRARY_PATH=/tmp LD_BIND_NOW=1 /tmp/hog -p 0 "$@"; }}
        run_hog -i /tmp/running {guest.mapped_pages} 16 > /tmp/delay & other=$!
        until [ -e /tmp/running ]; do :; done
        echo '<4>the runaway starts' > /dev/kmsg; status=0
        (ulimit -t {cpu_seconds or 'unlimited'}
         run_hog -v {options} {guest.mapped_pages} 2000) 2>/tmp/sizes ||
            status=$?
        echo '<4>the runaway has ended' > /dev/kmsg
        rm /tmp/running; wait $other
        echo $status $(cat /tmp/delay); tail -5 /tmp/sizes
    """, 7200)
    status, delay = map(int, out.split()[:2])
    began, ended, *_ = times = [*map(float, re.findall(
        r"\[ *([\d.]+)\] .*(?:the runaway|Killed process)",
        guest.console()[guest.forgotten:]))]
    assert status == 137 and len(times) <= 3, guest.trouble()
    return Runaway(int(re.findall(r"hog: (\d+)", out)[-1]), ended - began,
                   delay / 1e9, len(times) == 3)
