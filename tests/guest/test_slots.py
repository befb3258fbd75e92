"""Freed slots give their RAM back. Those of other areas never drop a block."""
import pytest

from support import MIB
from support.scenarios import WORKLOADS, pressure, swap_in_use

MACHINE = {"cpus": 2}

# churn: have a program fill some swap, and free it again.
# keep DEVICE MIB: write real data there; kept: is it still there?
TOOLS = """
    use_cgroups
    mkdir -p /sys/fs/cgroup/small; echo 12M > /sys/fs/cgroup/small/memory.max
    churn() {
        local before; before=$(grep pswpout /proc/vmstat)
        in_cgroup small hog -p 10 /dev/vda 32
        [ "$before" != "$(grep pswpout /proc/vmstat)" ]
    }
    keep() { dd if=/dev/vda of=$1 bs=1M count=$2 oflag=direct status=none; }
    kept() {
        dd if=$1 bs=1M count=$2 iflag=direct status=none |
            cmp -n $2M - /dev/vda
    }
    attach() {
        modprobe nbd
        nbd-client -u "$(zsramctl up 64M name=$1 $3 | cut -d= -f2)" $2 -b 4096
    }
    has_hook() { [ $(counter swap_slot_hook $1) = 1 ]; }
    hooked() { within 10 has_hook $1; }
    attach ours /dev/nbd0 swap=on
"""

CASES = {
    "another swap area": """
        keep /dev/nbd0 40
        mkswap /dev/vdb; swapon /dev/vdb; churn
        kept /dev/nbd0 40""",
    "a second zsram": """
        keep /dev/nbd0 40
        attach twin /dev/nbd1; mkswap /dev/nbd1; swapon /dev/nbd1; hooked twin
        churn; kept /dev/nbd0 40""",
    "a partition": """
        printf ',20M\\n,\\n' | sfdisk -q /dev/nbd0; partx -u /dev/nbd0
        keep /dev/nbd0p1 20
        mkswap /dev/nbd0p2; swapon /dev/nbd0p2; churn; swapoff /dev/nbd0p2
        kept /dev/nbd0p1 20""",
    "a swap file": """
        mkfs.ext4 -q -O ^has_journal /dev/nbd0; mount /dev/nbd0 /mnt
        keep /mnt/data 16; keep /mnt/swap 36; chmod 600 /mnt/swap
        mkswap /mnt/swap; swapon /mnt/swap; churn; swapoff /mnt/swap
        kept /mnt/data 16; umount /mnt; fsck.ext4 -fn /dev/nbd0""",
    "dm-crypt": """
        keep /dev/nbd0 20; modprobe -a dm-crypt xts ecb aes
        export DM_DISABLE_UDEV=1
        dmsetup create secret --table \
            "0 81920 crypt aes-xts-plain64 $(printf %064d 12) 0 /dev/nbd0 49152"
        mkswap /dev/dm-0; swapon /dev/dm-0; churn; swapoff /dev/dm-0
        dmsetup remove secret; kept /dev/nbd0 20""",
    "a type number used again": """
        mkswap /dev/nbd0; swapon /dev/nbd0; hooked ours
        server=$(pgrep -x nbdkit)
        mkswap /dev/vdb
        # The area is live, so a page swapped out now would spoil the copy.
        swapped=$(grep pswpout /proc/vmstat)
        dd if=/dev/vda bs=1M count=40 iflag=direct status=none |
            nbdcopy - 'nbd+unix:///?socket=/run/zsram/ours.nbd'
        [ "$swapped" = "$(grep pswpout /proc/vmstat)" ]
        kill -STOP $server  # so that it cannot learn of the change in time
        swapoff -a; swapon /dev/vdb; churn
        kill -CONT $server; kept /dev/nbd0 40""",
}


@pytest.fixture(scope="module", params=["newest", *(
    pytest.param(name, marks=pytest.mark.long)
    for name in ("6.1", "6.12", "6.18", "arm64-4k", "arm64-16k"))])
def version(request):
    return request.param


@pytest.mark.parametrize("number", [0, *(
    pytest.param(n, marks=pytest.mark.long) for n in range(1, len(WORKLOADS)))])
def test_no_dead_blocks_stay(guest, number):
    guest.run("zsramctl up --swap 1G")
    pressure(guest, number)
    guest.run("sleep 3")
    stats = guest.stats()
    assert stats["swap_slot_hook"] and stats["notify_free"] > 5000
    assert stats["orig_data_size"] <= swap_in_use(guest) + 4 * MIB
    assert guest.trouble() == []


def test_a_silent_hook_is_reported_as_a_fallback(guest):
    guest.run("export LD_PRELOAD=/zsram/tests/libsilence.so" + TOOLS + """
        mkswap /dev/nbd0; swapon /dev/nbd0; hooked ours; churn
        has_fallen_back() { ! has_hook ours; }; within 10 has_fallen_back
    """)
    assert "the kernel never calls it" in guest.stats()["freed_slots"]


@pytest.mark.parametrize("case", [
    case if case in ("another swap area", "a type number used again")
    else pytest.param(case, marks=pytest.mark.long) for case in CASES])
def test_nothing_is_dropped(guest, case):
    guest.run(TOOLS + CASES[case])
    stats = guest.stats("ours")
    assert not stats["swap_slot_hook"]
    assert stats["freed_slots"].startswith("discard")
    assert guest.trouble() == []


def test_marks_left_over_spare_a_file_system(guest):
    guest.run(TOOLS + """
        mkswap /dev/nbd0; swapon /dev/nbd0; hooked ours; churn
        swapoff /dev/nbd0; mkfs.ext4 -qF -E nodiscard /dev/nbd0
        mount /dev/nbd0 /mnt; keep /mnt/data 40
        mkswap /dev/vdb; swapon /dev/vdb; churn
        kept /mnt/data 40; umount /mnt; fsck.ext4 -fn /dev/nbd0
    """)
    assert guest.stats("ours")["notify_free"] > 2000


def test_without_the_right_it_says_so_and_relies_on_discard(guest):
    guest.run("""
        modprobe nbd
        setpriv --bounding-set=-bpf,-sys_admin zsramctl up 64M
        nbd-client -u /run/zsram/zsram0.nbd /dev/nbd0
        mkswap /dev/nbd0; swapon /dev/nbd0
    """)
    stats = guest.stats()
    assert "CAP_BPF" in stats["freed_slots"] and stats["swap_protected"]
    assert "MEND  discard" in guest.run("zsramctl doctor")
