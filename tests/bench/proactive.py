"""What reclaim=on gives back and costs, in guests that count instructions."""
import statistics
from concurrent.futures import ThreadPoolExecutor

from support import applications
from support.guest import Guest

from .capacity import GUESTS_AT_ONCE, PEER, ZRAM
from .tools import image, table

RECLAIM = "zsramctl up --swap transport=auto reclaim=on"
# Every 6 s it takes 0.05% of each group, and less as pressure nears 0.1%.
SENPAI = """
    declare -A stalled
    while sleep 6; do
        for group in /sys/fs/cgroup/*/; do
            read -r line < $group/memory.pressure; now=${line##*=}
            calm=$((6000 - now + ${stalled[$group]:-now})); stalled[$group]=$now
            read -r size < $group/memory.current
            [ $calm -le 0 -o $(< $group/memory.low) != 0 ] ||
                echo $((size / 2000 * calm / 6000)) > $group/memory.reclaim || :
        done
    done &>/dev/null &
"""
CONTESTANTS = {f"{PEER}, Senpai's law": ZRAM + SENPAI, "zsram": RECLAIM}

# Programs run from tmpfs, since the clock leaps while one waits for the host.
TOOLS = """
    sysctl -q vm.swappiness=180; use_cgroups
    cd /zsram/tests; cp hog $(ldd hog | grep -o '/.*libc.so.6') /tmp
    start() {{  # NAME MIB OPTION...
        LD_LIBRARY_PATH=/tmp in_cgroup $1 /tmp/hog -p 0 -r ${{#1}} "${{@:3}}" \\
            /tmp/$1.up {pages} $2 > /tmp/$1.lost & programs+=($!)
        until [ -e /tmp/$1.up ]; do :; done
    }}
    finish() {{ rm /tmp/*.up; for id in ${{programs[@]}}; do wait $id; done; }}
    available() {{ awk '/^MemAvailable/ {{ print $2 }}' /proc/meminfo; }}
    swapped() {{ cat /sys/fs/cgroup/$1/memory.swap.current; }}
"""


def in_each_guest(contestants, script, pages="heap"):
    """The numbers that `script` prints, with each setup in place of SETUP."""
    def attempt(setup):
        with Guest(mib=768, cpus=1, counting=True, pages=image(pages)) as guest:
            return [*map(int, guest.run(
                TOOLS.format(pages=guest.mapped_pages) + script.replace(
                    "SETUP", "{\n" + setup + "\n} &>/dev/null"), 3600).split())]

    with ThreadPoolExecutor(GUESTS_AT_ONCE) as pool:
        return dict(zip(contestants, pool.map(attempt, contestants.values())))


def idle():
    got = in_each_guest(CONTESTANTS, """
        mkdir /sys/fs/cgroup/protected
        echo 64M > /sys/fs/cgroup/protected/memory.low
        start idle 120 -w; start idler 80 -w; start idlest 40 -w
        start protected 32 -w; start busy 32 -S 1 -b
        bare=$(available)
        SETUP
        sleep 5; before=$(available); sleep 595
        echo $((bare - before)) $(($(available) - before)) $(swapped protected)
        finish; cat /tmp/busy.lost""")
    table(["in 10 minutes", "the empty device takes, MiB",
           "MemAvailable then rises by", "the protected one's swap",
           "the busy one loses"],
          [[name, empty >> 10, risen >> 10, swapped, f"{lost / 1e6:.2%}"]
           for name, (empty, risen, swapped, lost) in got.items()])


def restless():
    got = in_each_guest(CONTESTANTS, """
        start alternates 96 -S 5 -a -b; start scans 96 -S 120 -b
        SETUP
        sleep 1200; finish; cat /tmp/alternates.lost /tmp/scans.lost""")
    table(["of its busy time, in 20 minutes", "busy every other minute",
           "scans in two minutes"],
          [[name, *(f"{share / 1e6:.2%}" for share in lost)]
           for name, lost in got.items()])


def wake():
    """Redis's code is read outside its cgroup, so that it stays in RAM."""
    root = applications.server_root()
    got = in_each_guest({
        PEER: ZRAM, "zsram, ublk": "zsramctl up --swap transport=auto",
        "zsram, NBD": "zsramctl up --swap"}, f"""
        SETUP
        redis() {{
            in_cgroup $1 chroot {root} redis-server --port 0 --save '' \\
                --unixsocket /$1 >/dev/null &
            until [ -e {root}/$1 ]; do :; done
        }}
        cp /zsram/tests/bench-redis /tmp; redis first; redis second
        /tmp/bench-redis {root}/second fill
        /tmp/bench-redis {root}/second get >/dev/null
        echo 1G > /sys/fs/cgroup/second/memory.reclaim 2>/dev/null || true
        sleep 90; /tmp/bench-redis {root}/second get""")
    figures = {name: (statistics.mean(ns), statistics.quantiles(ns, n=100)[98])
               for name, ns in got.items()}
    table(["a GET, µs", "average", "99th percentile"],
          [[name, *(f"{own / 1e3:.0f} ({own / peers:.2f})"
                    for own, peers in zip(row, figures[PEER]))]
           for name, row in figures.items()])
