"""Other architectures, with system pages of 4, 16 and 64 KiB.

With --long, test_slots.py runs on arm64 too.
"""
import shutil

import pytest

from support import BUILD, MIB, ROOT, fixture, readme
from support.guest import PRELUDE, Guest
from support.scenarios import overload, swap_in_use
from support.server import run

MACHINE = {"cpus": 1}
UNITS = sorted(path.stem for path in (ROOT / "tests/unit").glob("*.c"))
long = pytest.mark.long


@pytest.fixture(scope="module", params=["arm64-16k", *(
    pytest.param(name, marks=long) for name in ("arm64-4k", "ppc64el-64k"))])
def version(request):
    return request.param


def has_hook(version):
    """Linux 6.12 cannot attach to a function's entry on ppc64."""
    return version.startswith("arm64")


def test_freed_slots_of_a_large_page_are_dropped_whole(guest, version):
    kib = version.split("-")[1].rstrip("k")
    guest.run(f"""
        [ $(getconf PAGESIZE) = $(({kib} << 10)) ]
        zsramctl up --swap 256M; fails zsramctl save /tmp/state
        use_cgroups; mkdir -p /sys/fs/cgroup/small
        echo 16M > /sys/fs/cgroup/small/memory.max
        in_cgroup small hog -p 0 -w /tmp/full /dev/vda 30 & stays=$!
        within 120 test -e /tmp/full
        in_cgroup small hog -p 2 -r 2 /dev/vda 30
        rm /tmp/full; wait $stays; sleep 1; zsramctl check
    """)
    stats = guest.stats()
    assert stats["swap_slot_hook"] == has_hook(version)
    if has_hook(version):
        assert stats["notify_free"] > 5000
        assert stats["orig_data_size"] <= swap_in_use(guest) + MIB
    assert guest.trouble() == []


def test_the_word_codec_gives_the_same_bytes(guest):
    assert "PASSED" in guest.run("unit-word 'every_build*' 2>&1")


@long
def test_an_empty_server_takes_no_huge_page(version):
    """The kernel uses none on a machine with under 512 MiB."""
    with Guest(version, mib=1024, cpus=1) as guest:
        guest.run("zsramctl up")
        assert guest.stats()["mem_resident"] < 12 * MIB


@long
def test_the_unit_tests(version):
    with Guest(version, mib=2048) as guest:
        for name in UNITS:
            assert "PASSED" in guest.run(
                f"cd /tmp; SEEDS='1 2' unit-{name}", 1800)


@long
def test_the_readmes_steps_and_a_program_larger_than_ram(guest, version):
    steps = readme.block_with("mkswap")
    assert "Swap       protected" in guest.run(
        steps.replace("nbdkit zsram", "nbdkit /zsram/zsram.so 1G"))
    guest.run(f"hog -p 3 /dev/vda {guest.meminfo()['MemTotal'] // MIB + 20}",
              900)
    guest.run("sleep 3")
    if has_hook(version):
        assert guest.stats()["orig_data_size"] <= swap_in_use(guest) + 4 * MIB
    assert guest.trouble() == []


@long
@pytest.mark.parametrize("transport", ["nbd", "ublk"])
def test_an_overload_kills_only_its_program(guest, version, transport):
    """On arm64, a quarter of this guest's RAM is CMA.

    Without the hook, the kill frees no RAM until the discard, and the kernel
    may kill the program's shell meanwhile.
    """
    guest.run(f"zsramctl up --swap 1G transport={transport}")
    allowed = [["hog"]] if has_hook(version) else [["hog"], ["hog", "bash"]]
    for _ in range(3):
        assert overload(guest, 200) in allowed
    guest.run("hog -p 1 /dev/vda 100; zsramctl check")


@long
def test_a_signature_alone_starts_protection_and_stops_a_save(guest):
    assert "in use as swap" in guest.run("""
        modprobe nbd; zsramctl up 64M
        nbd-client -u /run/zsram/zsram0.nbd /dev/nbd0; mkswap /dev/nbd0
        fails zsramctl save /tmp/state
    """)
    assert guest.stats()["swap_protected"]
    guest.run("mkfs.ext4 -qF -E nodiscard /dev/nbd0; zsramctl save /tmp/state")


@long
def test_a_mirrored_disk_fills_recovers_and_restarts(guest):
    assert "No space left" in guest.run("""
        up() { zsramctl up --mount /mnt/log 128M mirror=on mem-limit=10M; }
        mkfs.ext4 -qF /dev/vdb 128M; mount /dev/vdb /mnt; mkdir /mnt/log
        echo first > /mnt/log/first; up
        fails dd if=/dev/urandom of=/mnt/log/noise bs=64k
        sync; rm /mnt/log/noise
        within 30 dd if=/dev/vda of=/mnt/log/again bs=1M count=8 conv=fsync
        [ $(counter failed_writes) = 0 ]
        zsramctl down; cmp -n 8M /dev/vda /mnt/log/again; up
        cmp -n 8M /dev/vda /mnt/log/again; grep first /mnt/log/first
        zsramctl down; umount /mnt
    """)
    assert guest.trouble() == []


# Leaves a third each of ./data deep, cold and hot, and saves it to $1.
SAVE = """
    uri=$(zsramctl up 8M cold-after=never)
    part() {
        dd if=data of=part bs=1M skip=$1 seek=$1 count=2 status=none
        nbdcopy --destination-is-zero part "$uri"; rm part
    }
    part 0; zsramctl recompress type=deep; part 2; zsramctl recompress; part 4
    [ $(counter deep_blocks) -gt 0 ]; zsramctl save $1; zsramctl down
"""


@long
def test_state_files_cross_both_ways(guest, serve, heap):
    guest.run("cd /share; head -c 2M /zsram/zsramctl > data")
    with open(guest.share / "data", "ab") as data, open(heap, "rb") as pages:
        data.write(pages.read(6 * MIB - data.tell()))
    run("bash", "-ec", f"PATH={BUILD}:$PATH" + PRELUDE + SAVE, "save", "ours",
        cwd=guest.share)
    guest.run("cd /share; set theirs" + SAVE + """
        nbdcopy "$(zsramctl up state=ours)" - | cat > back; cmp -n 6M data back
    """)
    assert serve(f"state={guest.share}/theirs").holds(guest.share / "data")


@long
def test_released_state_files_open_whole(guest):
    shutil.copy(ROOT / "tests/data/version-1.state", guest.share)
    guest.run('cd /share; nbdcopy "$(zsramctl up state=version-1.state)" all')
    assert (guest.share / "all").read_bytes() == fixture.content()
