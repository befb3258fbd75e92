"""zsramctl up and down, with a kernel to attach to."""
import pytest

from support import MIB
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


def test_doctor_finds_nothing_wrong_with_up(guest):
    assert "\n0 to mend" in guest.run("""
        zsramctl up --swap; sysctl -q vm.swappiness=180
        zsramctl doctor
    """)
    assert "$ sudo sysctl vm.page-cluster=3" in guest.run("""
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
