"""reclaim=on, and "zsramctl cgroups". An idle guest's clock leaps."""
import json

import pytest

from support import MIB
from support.guest import Guest
from support.server import run

TOOLS = """
    root=/sys/fs/cgroup
    start() {  # NAME [OPTION...]: 8 MiB, or $mib, that stay idle
        in_cgroup $1 hog -p 0 "${@:2}" -w /tmp/$1.up /dev/vda ${mib:-8} &
        programs+=($!)
        until [ -e /tmp/$1.up ]; do :; done
        kill -STOP $(< $root/$1/cgroup.procs)
    }
    finish() {
        rm /tmp/*.up; pkill -CONT -x hog
        for id in ${programs[@]}; do wait $id; done
    }
    swapped() { echo $(($(< $root/$1/memory.swap.current) >> 20)); }
    state() { zsramctl stats --json | grep -oP '"reclaim": "\\K[^"]*'; }
    up() { zsramctl up --swap 256M "$@" 2>&1; }
"""


@pytest.fixture(scope="module")
def booted(version):
    with Guest(version, cpus=1, counting=True) as guest:
        yield guest


def test_it_says_what_the_machine_or_the_device_lacks(guest):
    out = guest.run(TOOLS + """
        umount $root 2>/dev/null || true
        up reclaim=on; sleep 1; state; fails zsramctl doctor --strict
        fails zsramctl cgroups; zsramctl down
        zsramctl up >/dev/null; zsramctl set reclaim=on; state""")
    assert "warning: reclaim does nothing: cgroup v2 is not mounted" in out
    assert "MEND  reclaim       unavailable: cgroup v2 is not mounted" in out
    assert "reclaim does nothing: it is only for swap" in out
    assert "\nunavailable: it is only for swap" in out


def test_idle_memory_goes_and_protected_memory_stays(guest, version):
    """Noise gets four steps. Linux 6.1 takes up to twice what a step asks."""
    four_steps_mib = 10 if version == "6.1" else 5
    guest.run(TOOLS + f"four_steps={four_steps_mib}" + """
        use_cgroups; mkdir -p $root/{low,min,unswapped}; hog -p 0 /dev/vda 1
        echo 1G > $root/low/memory.low; echo 1G > $root/min/memory.min
        echo 0 > $root/unswapped/memory.swap.max
        limits() { cat $root/*/memory.{high,max,low,min,swap.max}; }
        for name in idle low min unswapped; do start $name; done
        mib=16 start noise -n
        before=$(limits); up; sleep 60; [ $(swapped idle) = 0 ]
        zsramctl set reclaim=on; sleep 40
        kill -9 $(counter pid); sleep 1; pkill -9 zsram-reclaim; sleep 170
        [ "$(state)" = on ]; [ "$before" = "$(limits)" ]
        [ $(swapped idle) -ge 7 ]; [ $(swapped noise) -le $four_steps ]
        [ $(swapped low)$(swapped min)$(swapped unswapped) = 000 ]
        zsramctl cgroups --json > /share/cgroups
        zsramctl cgroups > /share/table
        zsramctl stats --prometheus > /share/metrics
        zsramctl stats --json > /share/stats

        wakeups() { grep -oP '^voluntary.*\\t\\K.*' /proc/$pid/status; }
        pid=$(pgrep zsram-reclaim); kill -9 $(< $root/noise/cgroup.procs)
        unset 'programs[-1]'; sleep 400; before=$(wakeups); sleep 900
        [ $(wakeups) -le $((before + 30)) ]
        zsramctl set reclaim=off; within 10 is_gone $pid; finish
    """, 900)
    first = json.loads((guest.share / "cgroups").read_text())["cgroups"][0]
    assert first["cgroup"] == "/idle" and first["faults_per_second"] == 0
    assert first["swapped"] > first["saved_estimate"] > MIB > first["resident"]
    assert "~SAVED is an estimate" in (guest.share / "table").read_text()
    metrics = (guest.share / "metrics").read_text()
    run("promtool", "check", "metrics", input=metrics)
    assert f'swapped_bytes{{cgroup="/idle"}} {first["swapped"]}\n' in metrics
    stats = json.loads((guest.share / "stats").read_text())
    assert stats["reclaimed_bytes"] > 7 * MIB
    members = stats["cold_blocks"] - stats["dedup_blocks"]
    assert stats["cold_groups"] < members <= 2 * stats["cold_groups"]
    assert guest.trouble() == []


def test_it_pauses_while_swapping_would_do_harm(guest):
    out = guest.run(TOOLS + """
        use_cgroups; start idle; supply=/sys/class/power_supply
        pauses() { sleep 200; state; [ $(swapped idle) = 0 ]; }
        mkswap -q /dev/vdb; swapon -p 100 /dev/vdb; up reclaim=on; pauses
        mount -t tmpfs none $supply; mkdir $supply/BAT0
        echo Discharging > $supply/BAT0/status; swapoff /dev/vdb; pauses
        zsramctl set mem-limit=2M cold-after=never; umount $supply; sleep 250
        state; [ $(counter failed_writes) = 0 ]; finish; zsramctl down
        fails pgrep -r R,S,D zsram-reclaim
    """, 900)
    assert [line.split()[1] for line in out.splitlines()
            if line.startswith("paused:")] == ["another", "the", "over"]
    assert "on battery" in out


def test_small_groups_become_full_ones_with_age(guest):
    guest.run(TOOLS + """
        use_cgroups; start idle; up
        each() { echo $(($(counter cold_blocks) / $(counter cold_groups))); }
        echo 9M > $root/idle/memory.reclaim || true
        sleep 300; [ $(each) -le 2 ]; sleep 420; [ $(each) -ge 14 ]; finish
    """, 900)
