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
