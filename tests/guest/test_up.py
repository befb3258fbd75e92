"""zsramctl up and down, with a kernel to attach to."""
import re
import shutil

import pytest

from support import MIB, released
from support.scenarios import NOTHING_LEFT


@pytest.mark.parametrize("times", [3, pytest.param(20, marks=pytest.mark.long)])
def test_up_and_down_again_and_again(guest, times):
    guest.run(f"""
        for _ in $(seq {times}); do
            zsramctl up --swap swap-priority=77
            swapon --show=NAME,PRIO --raw | grep -x "$(disk) 77"
            zsramctl | grep -F '[SWAP]'
            zsramctl down zsram0
        done
    """ + NOTHING_LEFT)
    assert guest.trouble() == []


def test_a_long_swapoff_shows_its_progress(guest):
    """It waits for a backing store that is paused."""
    assert re.search(r"swapoff has \S+ of \S+ left to read back", guest.run("""
        truncate -s 8M /tmp/image
        nbdkit -U /tmp/slow -P /tmp/pid --filter=pause file /tmp/image \\
            pause-control=/tmp/pause
        zsramctl up --swap 64M 'backing=nbd+unix:///?socket=/tmp/slow'
        use_cgroups; in_cgroup slow head -c 512K /dev/urandom > /tmp/held
        echo 1M > /sys/fs/cgroup/slow/memory.reclaim || true
        zsramctl idle all; zsramctl writeback idle
        tell() { printf $1 | socat - UNIX:/tmp/pause >/dev/null; }
        tell p; zsramctl down 2>/tmp/told & down=$!
        within 30 grep -s left /tmp/told; tell r; wait $down
        kill $(< /tmp/pid); rm /tmp/held
    """))


def test_doctor_finds_nothing_wrong_with_up(guest):
    assert "\n0 to mend" in guest.run("""
        zsramctl up --swap; sysctl -q vm.swappiness=180
        zsramctl doctor --strict
    """)
    assert "vm.page-cluster=3 | sudo tee -a /etc/sysctl.d/" in guest.run("""
        sysctl -q vm.page-cluster=0; zsramctl doctor; sysctl vm.page-cluster=3
    """)


def test_a_ram_disk_passes_fsck_and_gives_its_ram_back(guest):
    guest.run("""
        mkdir -p -m 1777 '/tmp/a $(b)'; zsramctl up --mount '/tmp/a $(b)' 200M
        cd '/tmp/a $(b)'; [ "$(stat -c %a .)" = 1777 ]
        cp -r /usr/include/linux/netfilter_ipv6 .
        dd if=/dev/vda of=pages bs=1M count=40
        sync; echo 3 > /proc/sys/vm/drop_caches; cmp -n 40M pages /dev/vda
    """)
    assert guest.stats()["orig_data_size"] > 40 * MIB
    assert "ok    discard" in guest.run("zsramctl doctor")
    guest.run("""
        rm -r '/tmp/a $(b)'/{pages,netfilter*}; sync
        umount $(disk); fsck.ext4 -fn $(disk)
    """)
    assert guest.stats()["mem_used_total"] < MIB


def test_a_busy_disk_stays_up_and_a_saved_one_comes_back(guest):
    out = guest.run("""
        zsramctl up --mount /mnt 64M state=/tmp/disk; cd /mnt
        echo first > file
        ! zsramctl down || exit 1
        [ -s /tmp/disk ]; echo second >> file; cd /
        zsramctl down
        zsramctl up --mount /mnt state=/tmp/disk; cat /mnt/file
    """)
    assert "stays up" in out and out.endswith("first\nsecond\n")


def test_a_failed_step_undoes_the_others(guest):
    assert "mkswap failed" in guest.run("""
        ! zsramctl up --mount /mnt --type nosuch || exit 1
        ! zsramctl up --swap 4K || exit 1
    """ + NOTHING_LEFT)


def test_a_device_in_use_is_no_backing_store(guest):
    assert guest.run("""
        mkswap -q /dev/vdb; swapon /dev/vdb
        ! zsramctl up backing=/dev/vdb || exit 1
    """).count("in use") == 1


@pytest.mark.long
def test_a_failed_swapoff_leaves_the_server_up(guest):
    out = guest.run("""
        zsramctl up --swap 1G
        hog -p 0 -w /tmp/full /dev/vda 220 & hog=$!
        until [ -e /tmp/full ]; do sleep 1; done
        ! zsramctl down || exit 1
        rm /tmp/full; wait $hog
    """)
    assert "stays up" in out


def test_mkswap_on_a_file_makes_no_swap_server(guest):
    guest.run("""
        zsramctl up --mount /mnt 64M; dd if=/dev/zero of=/mnt/file bs=1M count=2
        chmod 600 /mnt/file; mkswap /mnt/file; sync
    """)
    assert guest.stats()["swap"] == "off"
    guest.run("""
        is_protected() { [ $(counter swap_protected) = 1 ]; }
        swapon /mnt/file; within 20 is_protected; swapoff /mnt/file
    """)


@pytest.mark.long
@pytest.mark.one_transport
def test_nor_does_it_on_a_disk_that_was_attached_by_hand(guest):
    guest.run("""
        modprobe nbd; zsramctl up 64M; nbd-client -u /run/zsram/*.nbd /dev/nbd0
        is_proved() { [ "$(disk)" ]; }; within 20 is_proved
        mkfs.ext4 -q /dev/nbd0; mount /dev/nbd0 /mnt
        dd if=/dev/zero of=/mnt/file bs=1M count=2; mkswap /mnt/file; sync
    """)
    assert guest.stats()["swap"] == "off"


def test_nothing_keeps_the_callers_descriptors(guest):
    assert guest.run("""
        echo 'size = 8M' > /tmp/conf; mkdir -p /tmp/m
        for use in '' --swap '--mount /tmp/m'; do
            flock /tmp/lock zsramctl up $use config=/dev/fd/9 9</tmp/conf >&2
            flock -n /tmp/lock true; counter disksize; zsramctl down
        done 2>/dev/null
    """).split() == [str(8 * MIB)] * 3


@pytest.mark.parametrize("again", ["", "name=zsram0"])
def test_swap_that_was_turned_off_is_found_and_turned_on(guest, again):
    """The second `up` is spelt so that a "ublk" guest adds no setting."""
    assert "$ sudo zsramctl -n 'zsram0' up --swap" in guest.run(f"""
        zsramctl up --swap 64M swap-priority=77; server=$(counter pid)
        fails zsramctl up --swap name=zsram0; swapoff -a; zsramctl doctor
        zsramctl up {again} --swap; [ $(counter pid) = $server ]
        swapon --show=NAME,PRIO --raw | grep -x "$(disk) 77"
    """)


def test_down_returns_once_the_devices_processes_have_ended(guest):
    guest.run("""
        zsramctl up --swap 32M; server=$(counter pid)
        supervisor=$(pgrep -r R,S,D -x zsram-supervise)
        [ $(counter supervisor_pid) = $supervisor ]
        kill -STOP $supervisor; zsramctl down & down=$!
        within 60 is_gone $server; sleep 1; fails is_gone $down
        kill -CONT $supervisor; wait $down
        fails pgrep -r D,R,S,T 'nbdkit|zsram-'
    """)


def test_timed_saves_are_the_supervisors_while_it_lives(guest):
    guest.run("""
        zsramctl up --mount /mnt 32M state=/tmp/owned standby=off
        supervisor=$(pgrep -x zsram-supervise)
        is_saved() { [ $(counter last_save_time) -gt $1 ]; }
        kill -STOP $supervisor; zsramctl set save-every=1s; sleep 3
        fails is_saved 0; kill -CONT $supervisor; within 60 is_saved 0
        kill -9 $supervisor; within 60 is_saved $(($(date +%s) + 2))
    """)


@pytest.mark.long
@pytest.mark.one_transport
def test_a_stopped_server_of_the_same_size_is_left_alone(guest):
    guest.run("""
        zsramctl up --mount /mnt 64M name=stopped; server=$(counter pid)
        kill -STOP $server; trap 'kill -CONT $server' EXIT
        zsramctl up --swap 64M name=other
    """, 60)


@pytest.mark.long
def test_devices_of_the_last_release_are_watched_and_stopped(guest):
    shutil.copytree(released.programs("db314e3"), guest.share / "old-build",
                    dirs_exist_ok=True)
    assert guest.run("""
        cp -r /share/old-build /tmp; old() { PATH=/tmp/old-build:$PATH "$@"; }
        { old zsramctl up --swap 64M name=swap
          old zsramctl up --mount /mnt 32M name=disk state=/tmp/old.state
          zsramctl | grep -F '[SWAP]'; zsramctl doctor; zsramctl stats disk
          zsramctl stats --prometheus; echo first > /mnt/file
          zsramctl -n disk save; echo second >> /mnt/file
          swapoff -a; zsramctl up --swap name=swap
          zsramctl down swap; zsramctl down disk; } >/dev/null 2>&1
    """ + NOTHING_LEFT + """
        zsramctl up --mount /mnt state=/tmp/old.state >/dev/null; cat /mnt/file
    """).endswith("first\nsecond\n")
