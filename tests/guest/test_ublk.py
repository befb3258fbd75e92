"""What is ublk's own. With --long, the other modules run over it too."""
import pytest

from support.scenarios import NOTHING_LEFT, overload


@pytest.fixture(scope="module", params=[
    "6.12", pytest.param("newest", marks=pytest.mark.long)])
def version(request):
    return request.param


def test_a_bare_disk_reads_writes_and_trims(guest):
    guest.run("""
        disk=$(zsramctl up 64M transport=ublk); [ $disk = /dev/ublkb0 ]
        dd if=/dev/vda of=$disk bs=1M count=8 oflag=direct
        nbdcopy 'nbd+unix:///?socket=/run/zsram/zsram0.nbd' - |
            cmp -n 8M - /dev/vda
        blkdiscard -l 4M $disk; cmp -n 4M $disk /dev/zero
        cmp -i 4M -n 4M $disk /dev/vda
        [ $(counter orig_data_size) = $((4 << 20)) ]
        server=$(counter pid); kill $server; within 30 is_gone $server
    """ + NOTHING_LEFT)


def test_auto_says_which_it_takes_and_ublk_why_it_cannot(guest):
    out = guest.run("""
        zsramctl up --swap 8M transport=auto; zsramctl down
        sysctl -q kernel.io_uring_disabled=2
        fails zsramctl up --swap 8M transport=ublk
        zsramctl up --swap 8M transport=auto; zsramctl down
        sysctl -q kernel.io_uring_disabled=0
    """ + NOTHING_LEFT)
    assert "takes ublk" in out and "takes NBD, as ublk needs io_uring" in out
    assert out.count("kernel.io_uring_disabled") == 2


def test_swap_outlasts_a_program_that_outgrows_all_memory(guest):
    guest.run("zsramctl up --swap 1G transport=ublk")
    assert overload(guest) == ["hog"]
    stats = guest.stats()
    assert stats["swap_protected"] and stats["swap_slot_hook"]


def test_up_beside_a_dead_disk_of_the_same_size(guest):
    guest.run("""
        zsramctl up 64M transport=ublk swap=on name=dead; server=$(counter pid)
        kill -9 $server; within 10 is_gone $server
        for transport in nbd ublk; do
            zsramctl up --swap 64M transport=$transport name=new
            zsramctl down new
        done
        zsramctl down dead
    """ + NOTHING_LEFT, 120)


@pytest.mark.parametrize("start", [
    "zsramctl up --mount /mnt 64M transport=ublk",
    pytest.param("zsramctl up 64M transport=ublk; mkfs.ext4 /dev/ublkb0; "
                 "mount /dev/ublkb0 /mnt", marks=pytest.mark.long)],
    ids=["mounted by up", "by hand"])
def test_a_container_with_the_server_and_its_mount_can_exit(guest, start):
    guest.run(f"""
        modprobe ublk_drv
        unshare --pid --fork --mount-proc bash -ec '{start}
            dd if=/dev/vda of=/mnt/file bs=1M count=4'
        zsramctl down zsram0
    """ + NOTHING_LEFT, 120)


@pytest.mark.parametrize("seconds, disk", [
    (0.3, "/dev/ublkb"), pytest.param(20, "/dev/nbd", marks=pytest.mark.long)])
def test_another_process_opens_the_new_device_first(guest, seconds, disk):
    """As udev does. It is real-time, so that it is sure to be the first."""
    assert guest.run(f"""
        modprobe ublk_drv; rm -f /tmp/watching
        chrt 50 /usr/bin/python3 -Sc 'import ctypes, os, time
libc = ctypes.CDLL(None)
watch = libc.inotify_init()
libc.inotify_add_watch(watch, b"/dev", 0x100)
open("/tmp/watching", "w")
while b"ublkc" not in os.read(watch, 4096):
    pass
os.open("/dev/ublkc0", os.O_RDWR)
time.sleep({seconds})' &
        within 60 test -e /tmp/watching
        zsramctl up --swap 8M transport=auto &>/dev/null; wait $!; disk
    """).startswith(disk)
