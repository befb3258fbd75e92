"""A standby takes over from a server that dies, or that a reload replaces."""
import shutil

import pytest

from support import BLOCK, MIB, released
from support.data import shares_a_run
from support.guest import Guest
from support.scenarios import NOTHING_LEFT

long = pytest.mark.long
TIMEOUT = 120

TOOLS = """
    ctl=/run/zsram/it.ctl
    up() { zsramctl up --name=it "$@" >/dev/null; }
    has_standby() { [ $(counter standby_pid) != 0 ]; }
    supervisor() { pgrep -r R,S,D -x zsram-supervise; }
    kill_all() {
        local all="$(supervisor) $(counter standby_pid) $(counter pid)"
        kill -STOP $all; kill -9 $all
        for pid in $all; do within 10 is_gone $pid; done
    }
    start_hog() {  # in a cgroup of half its size
        use_cgroups; mkdir -p /sys/fs/cgroup/small
        echo 8M > /sys/fs/cgroup/small/memory.max
        in_cgroup small hog -p 0 $1 /tmp/full /dev/vda 16 & hog=$!
        within 100 test -e /tmp/full
    }
    end_hog() { rm /tmp/full; wait $hog; }
    start_writer() {  # each file is read back from the disk
        touch /tmp/writing; n=0
        while [ -e /tmp/writing ]; do
            n=$(((n + 1) % 7)); rm -f /mnt/$n
            dd if=/dev/vda of=/mnt/$n bs=1M skip=$n count=1 conv=fsync \\
                status=none
            dd if=/mnt/$n iflag=direct bs=1M status=none |
                cmp -n 1M - /dev/vda 0 ${n}M
        done & writer=$!
    }
    end_writer() { rm /tmp/writing; wait $writer; }
    pages() { dd if=/dev/vda bs=1M count=$1 status=none; }
"""
NO_MEMORY_LEFT = NOTHING_LEFT + """
    [ $(wc -l < /proc/sysvipc/shm) = 1 ]; fails pgrep -r D,R,S,T zsram-standby
    [ -z "$(ls /run/zsram)" ]
    fails grep -svx 30000 /sys/block/nbd*/queue/io_timeout
"""


@pytest.fixture
def run(guest):
    return lambda script, timeout=TIMEOUT: guest.run(TOOLS + script, timeout)


@pytest.mark.one_transport
@pytest.mark.parametrize("transport", ["nbd", "ublk"])
def test_swap_outlives_its_servers(guest, run, version, transport):
    if (version, transport) == ("6.1", "ublk"):
        pytest.skip("ublk needs Linux 6.4")
    out = run(f"""
        up --swap 256M transport={transport}; zsramctl set cold-after=77s
        start_hog -b; writes=$(counter writes)
        killer -2 -p 200 $ctl 4; server=$(counter pid); kill -SEGV $server
        within 30 is_gone $server; end_hog; zsramctl doctor
        [ $(counter writes) -gt $writes ]; [ $(zsramctl get cold-after) = 77s ]
        is_empty() {{ [ $(counter orig_data_size) -lt 1000000 ]; }}
        within 10 is_empty
    """)
    stats = guest.stats()
    assert stats["takeovers"] >= 5 and stats["swap_slot_hook"]
    assert stats["swap"] == "protected" and not stats["swap_missing"]
    assert "cause: the server died of SIGSEGV" in out
    run("zsramctl down" + NO_MEMORY_LEFT)
    assert guest.trouble() == []


def test_a_disk_outlives_any_of_its_processes_and_all(guest, run):
    out = run("""
        up --mount /mnt 64M state=/tmp/state; start_writer
        is_new() { [ "$(supervisor)" -gt $old ] 2>/dev/null; }
        old=$(supervisor); kill -9 $old; within 30 is_new
        killer -p 200 $ctl 1; end_writer
        echo 'not saved yet' > /mnt/last; sync; within 30 has_standby; kill_all
        zsramctl | grep 'it .*dead'
        dd if=/mnt/last iflag=direct bs=4k status=none & reader=$!
        up; wait $reader; zsramctl down
    """ + NO_MEMORY_LEFT + """
        up --mount /mnt state=/tmp/state standby=off; cat /mnt/last
        umount /mnt; fsck.ext4 -fn $(disk) &>/dev/null; rm /tmp/state
    """)
    assert "it is resumed" in out and out.count("not saved yet") == 2
    assert guest.trouble() == []


def test_a_reload_applies_what_it_can_and_names_the_rest(guest, run):
    if guest.transport:
        pytest.skip("a ublk disk's growth depends on the kernel; see below")
    out = run("""
        printf 'size=32M\\ncold-after=5m\\nmem-limit=1G' > /tmp/conf
        up --mount /mnt config=/tmp/conf mem-limit=2G; pages 4 > /mnt/file
        zsramctl set deep-after=9h; server=$(counter pid)
        echo 'size = lots' > /tmp/conf; fails zsramctl reload
        [ $(counter pid) = $server ]
        printf 'size=96M\\nalgorithm=zstd\\nchain-size=4\\nmem-limit=1G' \\
            > /tmp/conf
        fails zsramctl reload; [ $(counter pid) != $server ]; zsramctl get
        pages 48 > /mnt/large; sync; echo 3 > /proc/sys/vm/drop_caches
        cmp -n 4M /mnt/file /dev/vda
    """)
    assert "nothing has changed" in out and "chain-size stays 8" in out
    assert {f"size={96 * MIB}", "algorithm=zstd", "cold-after=60s",
            "deep-after=32400s", f"mem-limit={2 << 30}"} <= set(out.split())
    assert guest.stats()["last_takeover"] == "a reload"


@long
@pytest.mark.parametrize("fs_type", ["ext4", "xfs"])
def test_a_disk_grows_under_a_writer(guest, run, version, fs_type):
    out = run(f"""
        echo size=320M > /tmp/conf; up --mount /mnt --type {fs_type} \\
            config=/tmp/conf
        start_writer; echo size=640M > /tmp/conf; zsramctl reload || true
        end_writer; df -BM --output=size /mnt | tail -1
    """)
    if version == "6.12 ublk":
        assert "cannot grow before Linux 6.16" in out
    else:
        assert int(out.strip(" M\n")) > 500


@long
@pytest.mark.parametrize("mishap, complaint", [
    ("cp /bin/true /tmp/new/zsram.so", "did not start"),
    ("poke $ctl.takeover 0", "record has layout 77"),
    ("poke /proc/$(counter pid)/mem $(((32 << 40) + 8))", "did not start")],
    ids=["broken plugin", "other record", "other segment"])
def test_a_server_that_does_not_start_changes_nothing(run, mishap, complaint):
    assert complaint in run(f"""
        poke() {{ printf M | dd of=$1 bs=1 seek=$2 conv=notrunc status=none; }}
        mkdir -p /tmp/new; cp /zsram/zsram{{ctl,-supervise,.so}} /tmp/new
        up --swap 256M; start_hog -b
        before=$(counter pid; counter standby_pid)
        {mishap}; fails /tmp/new/zsramctl reload
        [ "$(counter pid; counter standby_pid)" = "$before" ]
        end_hog; zsramctl down
    """ + NO_MEMORY_LEFT)


@long
@pytest.mark.parametrize("use", ["--swap", "--mount /mnt"])
def test_a_server_that_keeps_crashing_is_given_up(run, use):
    out = run(f"""
        up {use} 64M; disk=$(disk); killer -a -p 1 $ctl 20 2>&1 || true
        is_listed_dead() {{ zsramctl | grep 'it .*dead'; }}
        within 30 is_listed_dead
        fails timeout 20 dd if=$disk of=/dev/null bs=4k count=1 iflag=direct
        is_freed() {{ [ $(wc -l < /proc/sysvipc/shm) = 1 ]; }}
        within 10 is_freed; zsramctl down it
    """ + NO_MEMORY_LEFT)
    assert "the device has ended" in out and "was dead" in out


@long
def test_it_is_given_up_while_its_supervisor_waits_for_an_answer(run):
    """SIGURG has the supervisor ask for the settings."""
    run("""
        up --swap 64M; pair="$(counter pid) $(counter standby_pid)"
        nbdkit=$(command -v nbdkit); mount --bind /bin/false $nbdkit
        kill -STOP $pair; kill -URG $(supervisor); sleep 1; kill -9 $pair
        (trap 'umount $nbdkit' EXIT; within 60 is_gone $(supervisor))
        zsramctl | grep 'it .*dead'; zsramctl down it
    """ + NO_MEMORY_LEFT)


@long
@pytest.mark.parametrize("command", ["set reclaim=off", "reload"])
def test_it_is_given_up_while_a_killed_child_cannot_end(run, command):
    """The freezer of cgroup v1 holds off a kill, as a wait for a disk does."""
    run(f"""
        use_cgroups; up --swap 64M reclaim=on; old=$(supervisor)
        within 30 pgrep -x zsram-reclaim; child=$(pgrep -x zsram-reclaim)
        top=$(mktemp -d); mount -t cgroup -o freezer none $top; mkdir $top/stuck
        echo $child > $top/stuck/tasks; echo FROZEN > $top/stuck/freezer.state
        within 30 grep -qx FROZEN $top/stuck/freezer.state
        is_killed() {{ grep -q '^ShdPnd:.*100$' /proc/$child/status; }}
        zsramctl {command} & asker=$!
        nbdkit=$(command -v nbdkit)
        (
            trap 'umount $nbdkit; echo THAWED > $top/stuck/freezer.state' EXIT
            within 30 is_killed; within 30 has_standby
            mount --bind /bin/false $nbdkit
            kill -9 $(counter standby_pid) $(counter pid)
            within 60 test ! -e $ctl.takeover
        )
        within 30 is_gone $old; wait $asker || true
        rmdir $top/stuck; umount $top
        zsramctl | grep 'it .*dead'; zsramctl down it
    """ + NO_MEMORY_LEFT)


# TERM is how a shutdown stops a device.
STOP_SERVER_IN_SWAPOFF = """
    start_hog -w; echo max > /sys/fs/cgroup/small/memory.max
    old=$(supervisor); server=$(counter pid); standby=$(counter standby_pid)
    is_in_swapoff() { grep -q swapoff /proc/$old/stack; }
    kill $old; until is_in_swapoff; do :; done
    kill -STOP $server; sleep 1; is_in_swapoff
"""


@long
def test_a_supervisors_swapoff_outlives_the_server(run):
    run("up --swap 64M" + STOP_SERVER_IN_SWAPOFF + """
        kill -9 $server; within 60 is_gone $old; end_hog
    """ + NO_MEMORY_LEFT)


@long
@pytest.mark.parametrize("standby", ["on", "off"])
def test_a_supervisors_swapoff_ends_if_no_server_is_left(run, standby):
    run(f"up --swap 64M standby={standby}" + STOP_SERVER_IN_SWAPOFF + """
        nbdkit=$(command -v nbdkit); mount --bind /bin/false $nbdkit
        (
            trap 'umount $nbdkit' EXIT
            [ $standby = 0 ] || kill -9 $standby
            kill -9 $server; within 60 is_gone $old
        )
        rm /tmp/full; fails wait $hog
        zsramctl | grep 'it .*dead'; zsramctl down it
    """ + NO_MEMORY_LEFT)


@long
@pytest.mark.one_transport
def test_a_lost_connection_is_made_again(guest, run):
    run("up --swap 256M; start_hog -b; killer -c $ctl 20; end_hog")
    assert guest.stats()["takeovers"] == 0 and guest.trouble() == []


@long
@pytest.mark.parametrize("victims", [
    "$(counter pid) $(counter standby_pid)", "$(counter pid) $(supervisor)",
    "$(counter standby_pid) $(supervisor)"])
def test_one_process_brings_back_the_other_two(guest, run, victims):
    run(f"""
        up --swap 256M; start_hog -b
        victims="{victims}"; kill -STOP $victims; kill -9 $victims
        for pid in $victims; do within 30 is_gone $pid; done
        within 60 has_standby; killer $ctl 1; end_hog; supervisor
        [ $(counter swap_slot_hook) = 1 ]; zsramctl down
    """ + NO_MEMORY_LEFT)
    assert guest.trouble() == []


@long
@pytest.mark.parametrize("cure", [
    "up --swap; end_hog; zsramctl down", "zsramctl down it; end_hog",
    "zsramctl down --discard it; rm /tmp/full; fails wait $hog"],
    ids=["up", "down", "discard"])
def test_swap_waits_when_every_process_is_killed(run, cure):
    run(f"""
        up --swap 256M; start_hog -w
        echo max > /sys/fs/cgroup/small/memory.max; kill_all
        zsramctl up --swap 8M | grep zsram0; zsramctl down zsram0; {cure}
    """ + NO_MEMORY_LEFT)


@long
def test_the_backing_store_carries_over(guest, run):
    run("""
        mkfs.ext4 -qF /dev/vdb; mkdir -p /flash; mount /dev/vdb /flash
        up --mount /mnt 64M backing=/flash/behind mem-limit=2M
        pages 24 > /mnt/file; sync; [ $(counter bd_count) -gt 1000 ]
        start_writer; killer -2 $ctl 8; end_writer; zsramctl reload
        echo 3 > /proc/sys/vm/drop_caches; cmp -n 24M /mnt/file /dev/vda
        zsramctl check; zsramctl down; umount /flash
    """ + NO_MEMORY_LEFT)
    assert guest.trouble() == []


@long
@pytest.mark.one_transport
def test_nothing_can_be_read_after_a_kill_of_all_and_a_reboot(version):
    with Guest(version, cpus=1, spare_mib=32) as guest:
        guest.run(TOOLS + """
            up --swap 256M backing=/dev/vdb writeback-after=0
            head -c 4M /dev/urandom > /share/secret; use_cgroups
            in_cgroup secret cp /share/secret /tmp/secret
            echo 1G > /sys/fs/cgroup/secret/memory.reclaim || true
            is_written() { [ $(counter bd_count) -gt 1000 ]; }
            within 60 is_written; kill_all""")
        guest.cut_power()
        guest.boot()
        guest.run("cat /dev/vdb > /share/found")
        found = (guest.share / "found").read_bytes().rstrip(b"\0")
        assert len(found) > 1000 * BLOCK
        assert not shares_a_run((guest.share / "secret").read_bytes(), found)


@long
@pytest.mark.parametrize("mishap", ["killer $ctl 2", "kill_all; up"])
def test_a_mirror_is_still_written_back(run, mishap):
    assert "first\nsecond\nthird\n" in run(f"""
        mkfs.ext4 -qF /dev/vdb; mkdir -p /flash; mount /dev/vdb /flash
        mkdir /flash/log; up --mount /flash/log 64M mirror=on
        echo first > /flash/log/file; zsramctl save; {{ {mishap}; }} &>/dev/null
        echo second >> /flash/log/file; zsramctl set save-every=1s
        written=$(date +%s)
        is_saved() {{ [ $(counter last_save_time) -gt $((written + 2)) ]; }}
        within 60 is_saved; echo third >> /flash/log/file
        zsramctl down; cat /flash/log/file; umount /flash
    """ + NO_MEMORY_LEFT)


@long
def test_a_full_disk_gives_no_error_through_takeovers(guest, run):
    """Its free space is a reserve that the supervisor keeps raising."""
    run("""
        up --mount /mnt 256M mem-limit=8M; cd /mnt
        filler 1 6 /dev/vda & filler=$!
        killer $ctl 5; kill -9 $(supervisor); killer $ctl 5; zsramctl reload
        wait $filler; cd /
    """, 900)
    assert guest.stats()["failed_writes"] == 0 and guest.trouble() == []


@long
def test_the_server_may_die_while_programs_are_paused(guest, run):
    run("""
        echo freezer > /sys/power/pm_test
        echo 0 > /sys/module/suspend/parameters/pm_test_delay
        up --swap 256M; start_hog -b; server=$(counter pid)
        zsramctl sleep begin; kill -9 $server; within 10 is_gone $server
        [ $(timeout 10 zsramctl stats --json | grep -c 'takeovers": 1') = 1 ]
        echo freeze > /sys/power/state; zsramctl sleep end
        within 60 has_standby; end_hog
    """)
    assert guest.trouble() == []


@long
def test_a_standby_costs_at_most_3_mib(run):
    """Its code is the server's, and is in RAM once."""
    assert int(run("""
        up --swap; cd /proc/$(counter standby_pid)
        awk '/^(Private_(Clean|Dirty)|VmPTE)/ { sum += $2 }
             /^Threads/ { sum += 16 * $2 } END { print sum }' \\
            smaps_rollup status
    """)) <= 3 << 10


@long
def test_two_hundred_kills_with_no_memory_free(guest, run):
    """Forty of them follow another within 0.1 s, before there is a standby."""
    out = run("""
        up --swap; hog -p 5 -b /tmp/full /dev/vda 220 & hog=$!
        within 600 test -e /tmp/full
        killer -2 -p 300 $ctl 160; end_hog; zsramctl check >/dev/null
    """, 3000)
    ms = [int(line.split()[0]) for line in out.splitlines()]
    twice = ms[3::4]
    del ms[3::4]
    print(f"longest: {max(ms)} ms after one kill, {max(twice)} ms after two")
    if max(ms + twice) > 5000:
        print(guest.run("dmesg"))
    assert guest.stats()["takeovers"] >= 160 and guest.trouble() == []
    run("zsramctl down" + NO_MEMORY_LEFT)


@long
def test_two_hundred_kills_under_a_writer(guest, run):
    run("""
        up --mount /mnt 64M cold-after=1s; start_writer
        killer -2 -p 300 $ctl 160; end_writer; zsramctl check
        umount /mnt; fsck.ext4 -fn $(disk)
    """, 3000)
    assert guest.stats()["takeovers"] >= 160 and guest.trouble() == []


@long
def test_a_takeover_needs_nothing_of_systemd(install, version):
    with Guest(version, arguments="systemd=1", mib=384, cpus=1,
               at_boot=install) as guest:
        guest.run(TOOLS + """
            systemctl daemon-reexec  # so that init.scope has all of its memory
            up --swap; /zsram/tests/hog -p 5 -b /tmp/full /dev/vda 330 & hog=$!
            within 600 test -e /tmp/full
            echo 99M > /sys/fs/cgroup/init.scope/memory.reclaim || true
            grep -P '^VmSwap:\\s+\\d{4}' /proc/1/status
            killer $ctl 10; end_hog
        """, 1500)
        assert guest.stats()["takeovers"] == 10 and guest.trouble() == []


@long
@pytest.mark.one_transport
def test_a_device_of_the_last_release_is_older_and_goes_on(guest, run):
    shutil.copytree(released.programs("db314e3"), guest.share / "old-build",
                    dirs_exist_ok=True)
    out = run("""
        cp -r /share/old-build /tmp; PATH=/tmp/old-build:$PATH up --swap 64M
        server=$(counter pid); fails zsramctl reload; zsramctl doctor
        [ $(counter pid) = $server ]
    """)
    assert "1.1.0, older than the installed" in out
    assert "by an older version" in out
