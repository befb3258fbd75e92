"""A RAM disk that reaches mem-limit, or the machine's memory, is only full."""
import json

import pytest

from support import MIB
from support.scenarios import FSCK
from support.server import run

AVAILABLE = "echo $(($(stat -fc '%a * %S' /mnt)))"
long = pytest.mark.long


def up(kind, settings):
    size = "400M" if kind == "xfs" else "128M"  # mkfs.xfs wants 300 MiB
    return f"zsramctl up --mount /mnt {size} fs-type={kind} {settings} >&2\n"


@pytest.mark.parametrize("kind, settings", [
    ("ext4", "mem-limit=10M"), ("xfs", "mem-limit=10M"),
    pytest.param("ext4", "size=1G", marks=long),
    pytest.param("xfs", "size=1G", marks=long)])
def test_write_gets_enospc_and_deleting_mends_it(guest, kind, settings):
    state = f"state=/share/full-{kind}-{len(settings)}"
    guest.run(up(kind, f"{settings} {state}"))
    promised = int(guest.run(AVAILABLE))
    assert "No space left" in guest.run("""
        echo first > /mnt/first
        dd if=/dev/urandom of=/mnt/noise bs=3M count=2
        fails dd if=/dev/urandom of=/mnt/noise bs=64k oflag=append conv=notrunc
        sync /mnt/noise
    """)
    written = int(guest.run("stat -c %s /mnt/noise"))
    assert 7 * MIB < promised < 1.1 * written
    assert int(guest.run(AVAILABLE)) < written / 10
    assert guest.stats()["failed_writes"] == 0
    assert guest.run(f"""
        rm /mnt/noise
        within 10 dd if=/dev/urandom of=/mnt/again bs=1M count=6 conv=fsync \\
            2>/dev/null
        sum=$(md5sum /mnt/again); umount /mnt; {FSCK[kind]} $(disk) &>/dev/null
        zsramctl down; {{ {up(kind, f"{settings} {state}")} }} 2>/dev/null
        [ "$(md5sum /mnt/again)" = "$sum" ]; cat /mnt/first
    """) == "first\n"
    assert guest.trouble() == []


@pytest.mark.parametrize("kind, times", [
    ("ext4", 2), *(pytest.param(kind, 50, marks=long) for kind in FSCK)])
def test_a_workload_runs_into_the_limit(guest, kind, times):
    guest.run(up(kind, "mem-limit=8M"))
    result = json.loads(guest.run(f"cd /mnt; filler 1 {times} /dev/vda", 900))
    assert (result["full"], result["wrong_files"]) == (times, 0)
    assert result["slowest_recovery"] <= 10
    guest.run(f"umount /mnt; {FSCK[kind]} $(disk)")


@long
def test_the_dirty_limit_moves_while_writers_stand_still(guest, version):
    """Under some fixed limits, the kernel never wakes a stopped writer."""
    if version == "6.1":
        pytest.skip("Linux 6.1 has no such limit")
    limits = [int(limit) for limit in guest.run(
        up("ext4", "mem-limit=8M") + """
        dd if=/dev/urandom of=/mnt/noise bs=1M count=5 conv=fsync status=none
        sleep 2
        for _ in $(seq 32); do
            cat /sys/block/$(basename $(disk))/bdi/max_bytes; sleep 0.25
        done
    """).split()[-32:]]
    steps = [after / before for before, after in zip(limits, limits[1:])]
    assert max(steps) > 1.8 and min(steps) < 0.55 and max(limits) < MIB


@long
@pytest.mark.parametrize("kind", FSCK)
def test_nine_tenths_of_the_raw_device_are_usable(guest, kind):
    run("tar", "--sort=name", "-cf", guest.share / "headers", "/usr/include")
    guest.run("""
        uri=$(zsramctl up 1G mem-limit=10M)
        fails nbdcopy --synchronous /share/headers "$uri"
    """)
    raw = guest.stats()["orig_data_size"]
    guest.run("zsramctl down;" + up(kind, "mem-limit=10M"))
    promised = int(guest.run(AVAILABLE))
    usable = int(guest.run("""
        fails dd if=/share/headers of=/mnt/headers bs=128k 2>/dev/null
        sync /mnt/headers
        cmp -n $(stat -c %s /mnt/headers) {/share,/mnt}/headers
        stat -c %s /mnt/headers
    """))
    print(kind, raw, usable)
    assert usable >= 0.9 * raw > 3 * promised and guest.trouble() == []


@long
@pytest.mark.parametrize("kind", FSCK)
def test_other_writes_do_not_pass_for_an_appenders_data(guest, kind):
    """Overwrites, the log's blocks and truncations come among the appends."""
    guest.run(up(kind, "mem-limit=6M"))
    for _ in range(5):
        guest.run("""
            cd /mnt; touch small large log cut
            noise() { dd if=/dev/urandom status=none "${@}"; }
            noise of=old bs=1M count=1 conv=fsync
            until [ -e /tmp/full ]; do
                noise of=old bs=256k count=2 conv=notrunc
                noise of=log bs=1k count=1 oflag=append conv=notrunc,fsync || :
                noise of=cut bs=64k count=2 || :
            done 2>/dev/null &
            others=$!
            fails noise of=small bs=128k 2>/dev/null &
            fails noise of=large bs=1M 2>/dev/null; wait $!
            touch /tmp/full; wait $others; rm /tmp/full
            sync small large log cut old
            [ $(cat small large | wc -c) -gt $((2 << 20)) ]
        """)
        assert guest.stats()["failed_writes"] == 0
        guest.run(f"rm /mnt/{{small,large,log,cut,old}}; "
                  f"has_room() {{ [ $({AVAILABLE}) -gt {5 * MIB} ]; }}; "
                  "within 20 has_room")
    assert guest.trouble() == []


@pytest.mark.parametrize("kind", ["ext4", pytest.param("xfs", marks=long)])
def test_overwrites_that_outgrow_the_limit_spare_other_files(guest, kind):
    guest.run(up(kind, "mem-limit=8M") + f"""
        dd if=/dev/vda of=/mnt/other bs=1M count=4 conv=fsync
        for i in $(seq 0 15); do
            dd if=/dev/zero of=/mnt/big bs=1M count=1 seek=$i conv=fsync
        done 2>/dev/null
        fails dd if=/dev/urandom of=/mnt/big bs=1M count=16 conv=notrunc,fsync
        mkdir /mnt/new || true; sync; rm /mnt/big
        within 10 dd if=/dev/vda of=/mnt/more bs=1M count=2 conv=fsync
        umount /mnt; {FSCK[kind]} $(disk); mount $(disk) /mnt
        cmp -n 4M /dev/vda /mnt/other; cmp -n 2M /dev/vda /mnt/more
    """)


def test_up_says_which_file_systems_are_not_guarded(guest):
    assert "only ext4 and XFS" in guest.run(
        "zsramctl up --mount /mnt 32M fs-type=ext2 mem-limit=8M")
