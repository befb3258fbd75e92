"""A RAM disk that reaches mem-limit, or the machine's memory, is only full."""
import json
import random

import pytest

from support import BLOCK, MIB
from support.scenarios import FSCK
from support.server import run

AVAILABLE = "echo $(($(stat -fc '%a * %S' /mnt)))"
long = pytest.mark.long


def up(kind, settings):
    size = "400M" if kind == "xfs" else "128M"  # mkfs.xfs wants 300 MiB
    return f"zsramctl up --mount /mnt {size} fs-type={kind} {settings} >&2\n"


def until_full(version, append):
    """Linux 6.1 cannot slow a writer, so there ENOSPC can come early."""
    again = f"sync; sleep 1; {append}\n"
    return f"{append}\n" + (again * 20 if version == "6.1" else "")


@pytest.mark.parametrize("kind, settings", [
    ("ext4", "mem-limit=10M"), ("xfs", "mem-limit=10M"),
    pytest.param("ext4", "size=1G", marks=long),
    pytest.param("xfs", "size=1G", marks=long)])
def test_write_gets_enospc_and_deleting_mends_it(
        guest, version, kind, settings):
    state = f"state=/share/full-{kind}-{len(settings)}"
    guest.run(up(kind, f"{settings} {state}"))
    promised = int(guest.run(AVAILABLE))
    assert "No space left" in guest.run("""
        echo first > /mnt/first
        dd if=/dev/urandom of=/mnt/noise bs=3M count=2
    """ + until_full(version, """
        fails dd if=/dev/urandom of=/mnt/noise bs=64k oflag=append conv=notrunc
    """) + "sync /mnt/noise")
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


# For a disk with mem-limit=10M and a preallocated file of 6 MiB.
PREALLOCATION = f"""
    noise() {{ dd if=/dev/urandom status=none conv=notrunc,fsync "$@"; }}
    has_room() {{ [ $({AVAILABLE}) -gt $(($1 << 20)) ]; }}
    is_set_aside() {{ ! has_room 4; }}
    refuses_more() {{
        fails fallocate -l 6M /mnt/second; rm /mnt/second; within 20 has_room 2
    }}
    other_writes() {{  # more than was preallocated, and taking no room
        for _ in 1 2 3 4; do
            dd if=/dev/zero of=/mnt/other bs=1M count=2 conv=notrunc,fsync \\
                status=none
            sleep 0.4
        done
    }}
    fill_the_rest() {{ fails noise of=/mnt/rest bs=64k; sync /mnt/rest; }}
"""


def check_preallocation(guest, kind, script, settings=""):
    guest.run(up(kind, f"mem-limit=10M {settings}") + PREALLOCATION + script)
    assert guest.stats()["failed_writes"] == 0 and guest.trouble() == []


@pytest.mark.parametrize("kind, flags, settings", [
    ("ext4", "", ""), ("xfs", "--keep-size", ""),
    pytest.param("ext4", "--keep-size", "", marks=long),
    pytest.param("ext4", "", "mount-options=nodelalloc", marks=long),
    pytest.param("xfs", "", "", marks=long)])
def test_preallocated_space_can_be_written(guest, kind, flags, settings):
    check_preallocation(guest, kind, f"""
        touch /mnt/first; fallocate {flags} -l 6M /mnt/first; refuses_more
        other_writes; refuses_more
        fill_the_rest; noise of=/mnt/first bs=1M count=6
    """, settings)


@long
@pytest.mark.parametrize("kind", FSCK)
@pytest.mark.parametrize("fill", [
    "noise of=/mnt/first bs=256k count=1 seek=$i",
    "xfs_io -c 'mmap 0 6m' -c \"mwrite -S 1 $((i << 18)) 256k\" "
    "-c 'msync -s' /mnt/first"], ids=["write", "mapping"])
def test_filling_preallocated_space_takes_no_more_room(guest, kind, fill):
    """The mapping is filled with a pattern, so its room comes back."""
    check_preallocation(guest, kind, f"""
        fallocate -l 6M /mnt/first
        for i in $(seq 0 11); do {fill}; sleep 0.2; done
        other_writes; within 20 has_room {5 if "mmap" in fill else 2}
        fails has_room 7; fill_the_rest
        noise of=/mnt/first bs=1M count=3 seek=3
    """)


@long
@pytest.mark.parametrize("kind", FSCK)
def test_a_mapping_fills_preallocated_space_on_a_full_disk(guest, kind):
    """On XFS, its folios come to be larger than the dirty limit."""
    check_preallocation(guest, kind, """
        fallocate -l 6M /mnt/first; other_writes; fill_the_rest
        timeout 100 python3 -c 'if True:
            import mmap, os
            with mmap.mmap(os.open("/mnt/first", os.O_RDWR), 0) as mapping:
                mapping.write(os.urandom(len(mapping)))
                mapping.flush()'
    """)


@long
@pytest.mark.parametrize("kind", FSCK)
def test_preallocated_space_is_held_until_the_file_is_gone(guest, kind):
    check_preallocation(guest, kind, """
        exec 3<> /mnt/first; fallocate -l 6M /mnt/first; rm /mnt/first
        other_writes; refuses_more
        exec 3>&-; within 20 has_room 8
        fallocate -l 6M /mnt/first; other_writes; is_set_aside
        fallocate --punch-hole -l 6M /mnt/first; within 20 has_room 8
    """)


@long
@pytest.mark.parametrize("kind", FSCK)
def test_many_small_preallocations_add_up(guest, kind):
    """One file has more extents than one FIEMAP call returns."""
    check_preallocation(guest, kind, """
        for i in $(seq 96); do
            echo "falloc $((i << 16)) 32k"
        done | xfs_io -f /mnt/holes
        for i in $(seq 96); do
            echo "open -f /mnt/$i"; echo "falloc 0 32k"
        done | xfs_io
        other_writes; is_set_aside; refuses_more
    """)


@pytest.mark.parametrize("kind", ["ext4", pytest.param("xfs", marks=long)])
def test_preallocated_files_are_found_at_a_mount(guest, kind):
    state = f"state=/share/preallocated-{kind}"
    check_preallocation(guest, kind, f"""
        mkdir -p /mnt/a/b; fallocate -l 6M /mnt/a/b/first
        umount /mnt; sleep 1; mount -o discard $(disk) /mnt
        sleep 1; within 20 is_set_aside
        zsramctl down; {up(kind, f"mem-limit=10M {state}")}
        refuses_more; fill_the_rest; noise of=/mnt/a/b/first bs=1M count=6
    """, state)


SUPERVISOR = """
    supervisor=$(grep -lx zsram-reserve /proc/*/task/*/comm | cut -d/ -f3)
"""


@long
def test_the_dirty_limit_moves_while_writers_stand_still(guest, version):
    """Under some fixed limits, the kernel never wakes a stopped writer."""
    if version == "6.1":
        pytest.skip("Linux 6.1 has no such limit")
    limits = [int(limit) for limit in guest.run(
        up("ext4", "mem-limit=8M") + """
        limit=/sys/block/$(basename $(disk))/bdi/max_bytes
        dd if=/dev/urandom of=/mnt/noise bs=1M count=5 conv=fsync status=none
        for _ in $(seq 32); do sleep 0.25; echo $(< $limit); done
    """).split()[-32:]]
    steps = [after / before for before, after in zip(limits, limits[1:])]
    doubled = [at for at, step in enumerate(steps) if step > 1.8]
    assert doubled and min(steps[doubled[0]:]) < 0.55 and max(limits) < MIB


@long
def test_a_writer_that_the_dirty_limit_has_stopped_resumes(guest, version):
    """A fault on a folio above the limit repeats until the limit is lifted."""
    if version == "6.1":
        pytest.skip("Linux 6.1 has no such limit")
    guest.run(up("xfs", "mem-limit=8M") + PREALLOCATION + SUPERVISOR + """
        dd if=/dev/zero of=/mnt/zeroes bs=1M count=2 conv=fsync status=none
        fill_the_rest; sleep 2
        limit=/sys/block/$(basename $(disk))/bdi/max_bytes
        pause_at_the_least_limit() {
            kill -STOP $supervisor
            [ $(cat $limit) -lt 70000 ] || { kill -CONT $supervisor; false; }
        }
        trap 'kill -CONT $supervisor' EXIT
        within 20 pause_at_the_least_limit
        timeout 40 xfs_io -c 'mmap 0 2m' -c 'mwrite -S 0 0 2m' /mnt/zeroes &
        sleep 8; kill -0 $!
        kill -CONT $supervisor; wait $!
    """)


@long
@pytest.mark.parametrize("kind", FSCK)
def test_an_idle_disk_seldom_wakes_the_machine(guest, kind):
    """Setting up ends with packing and XFS's log covering."""
    seconds = 40
    guest.run(up(kind, "mem-limit=10M cold-after=1s") + """
        fallocate -l 1M /mnt/held; head -c 1M /dev/vda > /mnt/data; sync; sync
        sleep 15
    """)
    count = SUPERVISOR + """
        cat /proc/{$supervisor,$server}/task/*/status > /tmp/before
        sleep %d
        cat /proc/{$supervisor,$server}/task/*/status > /tmp/after
        for file in /tmp/{before,after}; do
            awk '/ctxt_switches/ {sum += $2} END {print sum}' $file
        done
    """ % seconds
    counts = []
    while len(counts) < 3 and min(counts, default=seconds) > 0.25 * seconds:
        before, after = guest.run(
            f"server=$(counter pid); sleep 1; {count}").split()
        counts.append(int(after) - int(before))
    print(kind, counts)
    assert 0 < min(counts) <= 0.25 * seconds


@long
def test_an_idle_disk_follows_a_new_limit(guest):
    guest.run(up("ext4", "mem-limit=10M")
              + PREALLOCATION + """
        sleep 7; has_room 8; zsramctl set mem-limit=4M; within 3 is_set_aside
    """)


@long
def test_an_idle_disk_follows_the_machines_memory(guest):
    guest.run(up("ext4", "size=1G")
              + PREALLOCATION + f"""
        sleep 7; before=$({AVAILABLE})
        has_shrunk() {{ ! has_room $(((before >> 20) - 20)); }}
        mkdir /tmp/taken; mount -t tmpfs none /tmp/taken
        trap 'umount /tmp/taken' EXIT
        fallocate -l 64M /tmp/taken/memory; within 25 has_shrunk
    """)


@long
@pytest.mark.parametrize("kind", FSCK)
def test_nine_tenths_of_the_raw_device_are_usable(guest, version, kind):
    run("tar", "--sort=name", "-cf", guest.share / "headers", "/usr/include")
    guest.run("""
        uri=$(zsramctl up 1G mem-limit=10M)
        fails nbdcopy --synchronous /share/headers "$uri"
    """)
    raw = guest.stats()["orig_data_size"]
    guest.run("zsramctl down;" + up(kind, "mem-limit=10M"))
    promised = int(guest.run(AVAILABLE))
    usable = int(guest.run("touch /mnt/headers" + until_full(version, """
        fails dd if=/share/headers of=/mnt/headers bs=128k oflag=append \\
            conv=notrunc skip=$(stat -c %s /mnt/headers)B 2>/dev/null
    """) + """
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


@pytest.mark.parametrize("start", [
    "0af3", pytest.param("0af3030054010000", marks=long)],
    ids=["a magic number", "a whole header"])
def test_data_that_looks_like_metadata_stays_within_the_margin(guest, start):
    draw, header = random.Random(1), bytes.fromhex(start)
    (guest.share / "blocks").write_bytes(b"".join(
        header + draw.randbytes(BLOCK - len(header)) for _ in range(4096)))
    guest.run(up("ext4", "mem-limit=8M") + f"""
        for i in $(seq 0 15); do
            dd if=/dev/zero of=/mnt/big bs=1M count=1 seek=$i conv=fsync
        done 2>/dev/null
        fails dd if=/share/blocks of=/mnt/big bs=1M conv=notrunc,fsync
        touch /mnt/new; sync; umount /mnt; {FSCK["ext4"]} $(disk)
    """)
    assert 7 * MIB < guest.stats()["mem_used_max"] <= 9 * MIB


def test_up_says_which_file_systems_are_not_guarded(guest):
    assert "only ext4 and XFS" in guest.run(
        "zsramctl up --mount /mnt 32M fs-type=ext2 mem-limit=8M")
