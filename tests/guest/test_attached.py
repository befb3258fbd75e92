"""An attached device belongs to the machine, and up and down cope with it."""
import pytest

from support.scenarios import NOTHING_LEFT

BY_HAND = """
    modprobe nbd; rm -f /run/by-hand
    in_cgroup terminal nbdkit -U /run/by-hand /zsram/zsram.so 256M
    in_cgroup terminal nbd-client -u /run/by-hand /dev/nbd0
    mkswap /dev/nbd0; swapon /dev/nbd0
    has_moved() { [ $(counter own_cgroup) = 1 ]; }; within 10 has_moved
"""


@pytest.mark.parametrize("start", [
    "in_cgroup terminal zsramctl up --swap 256M", BY_HAND], ids=["up", "hand"])
def test_a_logout_spares_swap(guest, start):
    guest.run(f"""
        use_cgroups; cd /sys/fs/cgroup
        {start}
        mkdir -p small; echo 12M > small/memory.max
        in_cgroup small hog -p 0 -w /tmp/full /dev/vda 24 & hog=$!
        within 60 test -e /tmp/full
        [ $(counter orig_data_size) -gt 8000000 ]
        echo 1 > terminal/cgroup.kill
        rm /tmp/full; wait $hog; zsramctl down
    """ + NOTHING_LEFT)
    assert guest.trouble() == []


def test_a_server_stays_in_the_root_cgroup(guest):
    """No logout kills that one, and requests cost least there."""
    assert guest.run("""
        use_cgroups; zsramctl up --swap 256M >/dev/null
        cat /proc/$(counter pid)/cgroup; counter own_cgroup
    """) == "0::/\n1\n"


def test_a_mounted_disk_outlasts_term_and_the_oom_killer(guest):
    assert guest.run("""
        zsramctl up --mount /mnt 64M state=/tmp/term.state >/dev/null
        server=$(counter pid); [ $(cat /proc/$server/oom_score_adj) = -1000 ]
        kill $server; sleep 1
        echo kept > /mnt/file; sync /mnt/file; umount /mnt
        within 30 is_gone $server
        zsramctl up --mount /mnt state=/tmp/term.state >/dev/null; cat /mnt/file
    """) == "kept\n"
    assert guest.trouble() == []


def test_up_needs_neither_nbd0_nor_nbd_client(guest):
    guest.run("""
        modprobe nbd; exec 3</dev/nbd0
        mount --bind /bin/false "$(command -v nbd-client)"
        zsramctl up --swap 64M; [ $(disk) != /dev/nbd0 ]; zsramctl down
        umount "$(command -v nbd-client)"
    """ + NOTHING_LEFT)


def test_down_saves_a_disk_that_a_container_holds_and_names_it(guest):
    out = guest.run("""
        zsramctl up --mount /mnt 64M state=/tmp/held.state
        echo 'written before the stop' > /mnt/file
        unshare -m --propagation private sleep 99 & container=$!
        within 10 grep -qx sleep /proc/$container/comm
        fails zsramctl down; grep -q written /mnt/file
        cp /tmp/held.state /tmp/copy.state
        kill $container; wait $container || zsramctl down --discard
        zsramctl up --mount /mnt state=/tmp/copy.state; cat /mnt/file
    """)
    assert "held by sleep (pid" in out and "by its mount namespace" in out
    assert out.endswith("written before the stop\n")


@pytest.mark.parametrize("use", ["--swap", "--mount /mnt"])
@pytest.mark.parametrize("cure", ["down it", "up {} 64M name=it"])
def test_a_dead_device_is_shown_and_cleaned_up(guest, use, cure):
    out = guest.run(f"""
        zsramctl up {use} 64M name=it standby=off; server=$(counter pid)
        is_listed_dead() {{ zsramctl | grep 'it .*dead'; }}
        kill -9 $server; within 10 is_listed_dead
        zsramctl doctor | grep 'MEND  server'
        zsramctl {cure.format(use)}
        [ -z "$(zsramctl)" ] || zsramctl down it
    """ + NOTHING_LEFT)
    assert "was dead" in out


@pytest.mark.parametrize("release", [
    "kill -CONT $supervisor", "kill -9 $supervisor; zsramctl down"],
    ids=["supervisor", "down"])
def test_writes_that_a_dead_server_had_taken_fail(guest, release):
    """The read makes the kernel give NBD up first. An open then waits."""
    guest.run(f"""
        zsramctl up --mount /mnt 64M standby=off; server=$(counter pid)
        disk=$(disk); supervisor=$(pgrep -x zsram-supervise)
        has_writes() {{ grep -qv ' 0$' /sys/block/${{disk#/dev/}}/inflight; }}
        mkdir /mnt/new; kill -STOP $supervisor $server
        sync $disk & writer=$!; within 10 has_writes
        kill -9 $server; within 10 is_gone $server
        dd if=$disk of=/dev/null bs=4k count=1 iflag=direct & reader=$!
        sleep 1; {release}
        within 10 is_gone $writer; fails wait $writer; fails wait $reader
        [ -z "$(zsramctl)" ] || zsramctl down
    """ + NOTHING_LEFT, 60)


@pytest.mark.long
def test_swap_that_was_in_use_is_cleaned_up_after_a_kill(guest):
    guest.run("""
        use_cgroups; cd /sys/fs/cgroup; mkdir -p small
        zsramctl up --swap 256M standby=off; echo 12M > small/memory.max
        in_cgroup small hog -p 0 -w /tmp/full /dev/vda 24 & hog=$!
        within 60 test -e /tmp/full; echo max > small/memory.max
        server=$(counter pid); kill -9 $server; within 10 is_gone $server
        rm /tmp/full; fails wait $hog; zsramctl down
    """ + NOTHING_LEFT)


@pytest.mark.parametrize("step", [
    "mount", pytest.param("mkfs.ext4", marks=pytest.mark.long)])
@pytest.mark.parametrize("victim", ["zsramctl", "zsram-supervise", "nbdkit"])
def test_up_cut_short_leaves_all_or_nothing(guest, step, victim):
    guest.run(f"""
        mkdir -p /tmp/bin; rm -f /tmp/bin/* /tmp/reached
        cat >/tmp/bin/{step} <<END
#!/bin/sh
[ -e /tmp/reached ] || {{ touch /tmp/reached; sleep 1; }}
exec $(command -v {step}) "\\$@"
END
        chmod +x /tmp/bin/*
        PATH=/tmp/bin:$PATH zsramctl up --mount /mnt 64M &
        within 60 test -e /tmp/reached
        kill -9 $(pgrep -xo {victim}); fails wait $!
        if [ {victim} = zsramctl ]; then
            within 60 mountpoint -q /mnt; touch /mnt/file; zsramctl down
        fi
        sleep 2
    """ + NOTHING_LEFT)


def test_no_backing_file_is_made_in_ram(guest):
    out = guest.run("""
        fails zsramctl up backing=/dev/sdz7; [ ! -e /dev/sdz7 ]
        fails zsramctl up --swap backing=/run/behind; [ ! -e /run/behind ]
        modprobe nbd; zsramctl up 64M backing=/run/behind
        nbd-client -u /run/zsram/zsram0.nbd /dev/nbd0
        is_proved() { [ -n "$(disk)" ]; }; within 10 is_proved
        fails mkswap /dev/nbd0
    """)
    assert "/dev/sdz7" in out and "it is a file in RAM" in out


@pytest.mark.long
def test_a_swap_file_on_btrfs_is_not_taken_for_ours(guest):
    guest.run("""
        mkdir -p /tmp/other; mkfs.btrfs -qf /dev/vdb; mount /dev/vdb /tmp/other
        btrfs filesystem mkswapfile --size 16M /tmp/other/swap
        swapon /tmp/other/swap; zsramctl up --swap 64M
        server=$(counter pid); swapoff $(disk); kill $server
        within 30 is_gone $server; swapoff -a; umount /tmp/other
    """ + NOTHING_LEFT)


@pytest.mark.long
def test_one_on_btrfs_on_our_disk_is(guest):
    guest.run("""
        zsramctl up --mount /mnt 256M fs-type=btrfs
        btrfs filesystem mkswapfile --size 16M /mnt/swap; swapon /mnt/swap
        is_protected() { [ $(counter swap_protected) = 1 ]; }
        within 20 is_protected
    """)
