"""Suspend and hibernation, as far as pm_test lets the kernel take them."""
import re
import time

import pytest

from support.guest import Guest

# Before Linux 6.5, memfd_secret is off by default.
MACHINE = {"cpus": 2, "arguments": "secretmem.enable=1"}
QUICK_TEST = """
    echo freezer > /sys/power/pm_test
    echo 0 > /sys/module/suspend/parameters/pm_test_delay
"""
# The program never stops touching its pages, until /run/busy is removed.
SWAPPING = "/zsram/tests/hog -p 5 -b /run/busy /dev/vda 220"
# `suspend COMMAND` runs the command while programs are paused. It fails if the
# preparation complains, or if the pause ran out before the machine had slept.
HELPERS = QUICK_TEST + """
    set -E
    is_paused() { grep -q '^State:.t' /proc/$1/status; }
    runs() { ! is_paused $1; }
    trap 'zsramctl sleep end; kill -9 $(jobs -p) 2>/dev/null || true' EXIT
    sleep 999 & witness=$!
    begin() {
        timeout 60 zsramctl sleep begin 2>/run/said; fails grep . /run/said
    }
    suspend() {
        begin; "$@"; echo freeze > /sys/power/state
        is_paused $witness; zsramctl sleep end; runs $witness
    }
    start_obstacle() {
        rm -f /run/ready; obstacle $1 /run/ready & obstacle=$!
        within 60 test -e /run/ready
    }
"""
# An NBD server by a name that zsram does not know, and a writer on its disk.
OTHER_SERVER = """
    modprobe nbd; cp $(which nbdkit) /run/other; rm -f /run/*.nbd
    serve() { /run/other -P /run/other.pid "$@" memory 16M; }
    write_to() {
        nbd-client "$@" /dev/nbd7; mkfs.ext4 -q /dev/nbd7; mount /dev/nbd7 /mnt
        while :; do echo more; done > /mnt/file & writer=$!
        within 60 test -s /mnt/file
    }
    stop_writing() {
        kill $writer; fails wait $writer; umount /mnt; nbd-client -d /dev/nbd7
        kill $(cat /run/other.pid)
    }
"""


def test_suspends_without_systemd(guest):
    guest.run(QUICK_TEST + """
        zsramctl up --swap 1G
        use_cgroups; mkdir /sys/fs/cgroup/small
        echo 12M > /sys/fs/cgroup/small/memory.max
        in_cgroup small hog -p 0 -b /run/busy /dev/vda 24 & hog=$!
        within 200 test -e /run/busy
        for _ in 1 2 3; do
            zsramctl sleep begin; echo freeze > /sys/power/state
            zsramctl sleep end; sleep 0.5
        done
        rm /run/busy; wait $hog
    """)
    assert guest.trouble() == []


@pytest.mark.long
@pytest.mark.parametrize("kernel", ["6.12", "6.12 ublk", "newest",
                                    "newest ublk"])
def test_fifty_suspends_under_systemd(install, kernel):
    with Guest(kernel, arguments="systemd=1", at_boot=install) as guest:
        transport = guest.transport or "nbd"
        guest.run(QUICK_TEST + f"""
            printf 'size = 1G\\ntransport = {transport}' > /etc/zsram/swap.conf
            systemctl start zsram@swap; grep ^/dev/{transport} /proc/swaps
            systemd-run --unit=hog -p RemainAfterExit=yes {SWAPPING}
            within 280 test -e /run/busy
        """)
        for done in range(1, 51):
            before = guest.stats()["reads"]
            assert guest.run("""
                systemctl start systemd-suspend
                cat /sys/power/suspend_stats/{success,fail}
            """).split() == [str(done), "0"], guest.run("dmesg | tail -100")
            assert guest.stats()["reads"] > before
        assert guest.run("""
            rm /run/busy
            has_ended() { systemctl show hog | grep -qx MainPID=0; }
            within 280 has_ended; systemctl show hog -P Result
        """) == "success\n"
        assert guest.trouble() == []


@pytest.mark.parametrize("victim", ["guard", "tracer"])
def test_programs_run_again_if_one_is_killed(guest, victim):
    guest.run("zsramctl up --swap 64M" + HELPERS + f"""
        begin; is_paused $witness
        tracer=$(awk '/^TracerPid/ {{ print $2 }}' /proc/$witness/status)
        guard=$(awk '/^PPid/ {{ print $2 }}' /proc/$tracer/status)
        kill -9 ${victim}; within 10 runs $witness
    """)


@pytest.mark.long
@pytest.mark.parametrize("mishap", ["true", "kill -STOP $(pgrep zsram-sleep)"],
                         ids=["no end comes", "the guard is stopped"])
def test_the_pause_has_a_limit(guest, mishap):
    guest.run("zsramctl up --swap 64M" + HELPERS + f"""
        begin; is_paused $witness; {mishap}
        within 21 runs $witness; pkill -CONT zsram-sleep || true
    """)


@pytest.mark.long
def test_the_limit_holds_while_the_preparation_is_stuck(guest):
    """Behind a proxy the server is not recognized, so sync() waits for it."""
    assert "did not fall idle" in guest.run(
        "zsramctl up --swap 64M" + HELPERS + OTHER_SERVER + """
        serve -U /run/inner.nbd
        nbdkit -P /run/proxy.pid -U /run/outer.nbd nbd socket=/run/inner.nbd
        write_to -u /run/outer.nbd
        timeout 60 zsramctl sleep begin; is_paused $(cat /run/other.pid)
        within 6 runs $witness; sync
        stop_writing; kill $(cat /run/proxy.pid)
    """)


@pytest.mark.parametrize("server, client", [
    pytest.param("-U /run/other.nbd", "-u /run/other.nbd", id="unix"),
    pytest.param("-i 127.0.0.1", "-N any 127.0.0.1", id="tcp",
                 marks=pytest.mark.long)])
def test_another_nbd_server_keeps_running(guest, server, client):
    guest.run("zsramctl up --swap 64M" + HELPERS + OTHER_SERVER + f"""
        serve {server}; write_to {client}
        suspend is_paused $writer; stop_writing
    """)


@pytest.mark.long
def test_the_server_of_a_backing_store_keeps_running(guest):
    guest.run(HELPERS + OTHER_SERVER + """
        serve -U /run/other.nbd
        zsramctl up --swap 64M 'backing=nbd+unix:///?socket=/run/other.nbd'
        suspend runs $(cat /run/other.pid)
        zsramctl down; kill $(cat /run/other.pid)
    """)


def test_a_program_may_exec_while_it_is_being_paused(guest):
    guest.run("zsramctl up --swap 64M" + HELPERS + """
        start_obstacle exec; suspend is_paused $obstacle
        within 10 grep -qx busybox /proc/$obstacle/comm
    """)


def test_a_virus_scanner_keeps_running(guest):
    guest.run("zsramctl up --swap 64M" + HELPERS + """
        cp /bin/true /run/scanned; start_obstacle scanner
        suspend timeout -s KILL 30 /run/scanned
    """)


def test_the_owner_of_the_console_keeps_running(guest):
    assert "released the console" in guest.run(
        "zsramctl up --swap 64M" + HELPERS + """
        sleep 999 </dev/tty1 & started_there=$!
        start_obstacle console; suspend is_paused $started_there
    """)


@pytest.mark.long
def test_a_frozen_cgroup_is_left_alone(guest):
    guest.run("zsramctl up --swap 64M" + HELPERS + """
        use_cgroups; group=/sys/fs/cgroup/session; mkdir -p $group
        sleep 999 & frozen=$!
        echo $frozen > $group/cgroup.procs; echo 1 > $group/cgroup.freeze
        within 10 grep -q 'frozen 1' $group/cgroup.events
        suspend grep 'TracerPid:.0' /proc/$frozen/status
    """)


@pytest.mark.long
def test_a_ram_disk_pauses_its_users_or_all_if_it_stays_busy(guest):
    guest.run("zsramctl up --mount /mnt 32M" + HELPERS + """
        sleep 999 >/mnt/open & user=$!
        within 10 test -e /mnt/open
        begin; is_paused $user; runs $witness; zsramctl sleep end
        # Through a loop device, this reader has nothing open on the RAM disk.
        head -c 4M /dev/urandom > /mnt/image; modprobe loop
        loop=$(losetup -f --show --direct-io /mnt/image)
        while dd if=$loop of=/dev/null bs=4K iflag=direct status=none; do :
        done & reader=$!
        suspend is_paused $reader
        kill $user $reader; losetup -d $loop
        within 60 eval '[ -z "$(losetup -j /mnt/image)" ]'
    """)


def suspend_deeply(guest, script):
    """`script` suspends five times, as far as taking the CPUs offline.

    Suspending devices breaks 9p for good. So it runs from a root in RAM, and
    reports to the console.
    """
    guest.run(QUICK_TEST + """
        mkdir /tmp/root
        cp --parents -L /busybox /zsram/zsramctl \\
            $(ldd /zsram/zsramctl | grep -o '/[^ ]*') /tmp/root
        for place in dev mnt proc run sys; do
            mkdir /tmp/root/$place; mount --rbind /$place /tmp/root/$place
        done
        echo processors > /sys/power/pm_test; echo deep > /sys/power/mem_sleep
    """)
    guest.start(f"""exec chroot /tmp/root /busybox sh -c '
        exec >/dev/console 2>&1; {script}
        offline=$(/busybox dmesg | /busybox grep -c "CPU 1 is now offline")
        read failed < /sys/power/suspend_stats/fail
        echo "outcome: $offline $failed ."'
    """)
    deadline = time.monotonic() + 300
    while not (found := re.search(r"outcome: (.*) \.", guest.console())):
        assert time.monotonic() < deadline, guest.console()[-8000:]
        time.sleep(1)
    assert found[1] == "5 0", guest.console()[-8000:]


@pytest.mark.long
@pytest.mark.parametrize("kernel", ["6.12 ublk", "newest ublk"])
def test_cpus_go_offline_beside_busy_ublk_disks(kernel):
    with Guest(kernel, mib=384) as guest:
        guest.run("""
            zsramctl up --swap 1G; zsramctl up --mount /mnt 64M
            use_cgroups; mkdir /sys/fs/cgroup/small
            echo 12M > /sys/fs/cgroup/small/memory.max
            in_cgroup small taskset 2 hog -p 0 -b /run/busy /dev/vda 24 &
            within 200 test -e /run/busy
        """)
        suspend_deeply(guest, """
            /busybox taskset 2 /busybox sh -c "
                while /busybox dd if=/busybox of=/mnt/file conv=fsync; do :
                done" 2>/dev/null &
            for _ in 1 2 3 4 5; do
                /busybox sleep 1; /zsram/zsramctl sleep begin
                echo mem > /sys/power/state; /zsram/zsramctl sleep end
            done""")


@pytest.mark.long
@pytest.mark.parametrize("kernel", ["6.12 ublk", "newest ublk"])
def test_a_cpu_goes_offline_with_a_request_for_the_frozen_server(kernel):
    """The second CPU starts writeback a few hundredths of a second later."""
    with Guest(kernel, mib=384) as guest:
        guest.run("""
            zsramctl up --mount /mnt 64M; echo 0 > /sys/power/sync_on_suspend
            echo 2 > /sys/bus/workqueue/devices/writeback/cpumask
            sysctl vm.dirty_writeback_centisecs=1
        """)
        suspend_deeply(guest, """
            for delay in 1 2 3 5 8; do
                echo $delay > /proc/sys/vm/dirty_expire_centisecs
                /zsram/zsramctl sleep begin; echo text > /mnt/$delay
                echo mem > /sys/power/state; /zsram/zsramctl sleep end
            done""")


def test_the_kernel_refuses_to_hibernate_while_it_is_swap(guest):
    out = guest.run("""
        may_hibernate() { grep -q disk /sys/power/state; }
        may_not() { ! may_hibernate; }
        within 10 may_hibernate; zsramctl up --swap 64M; within 10 may_not
        fails zsramctl sleep begin hibernate
        mkswap /dev/vdb; swapon /dev/vdb
        before=$(swapon --show=NAME,PRIO | sort)
        zsramctl sleep begin hibernate
        may_hibernate; fails grep $(disk) /proc/swaps
        zsramctl sleep end hibernate
        [ "$(swapon --show=NAME,PRIO | sort)" = "$before" ]
    """)
    assert "cannot hibernate: all swap is in RAM" in out


@pytest.mark.long
def test_systemd_hibernates_to_another_disk_or_says_why_not(install):
    with Guest(arguments="systemd=1", mib=384, at_boot=install) as guest:
        assert "all swap is in RAM" in guest.run("""
            echo 'size = 1G' > /etc/zsram/swap.conf; systemctl start zsram@swap
            systemd-run --unit=hog -p RemainAfterExit=yes -p MemoryMax=32M \\
                /zsram/tests/hog -w /run/full /dev/vda 64
            within 200 test -e /run/full
            systemctl set-property --runtime hog MemoryMax=infinity
            fails systemctl start systemd-hibernate
            journalctl -u systemd-hibernate
        """)
        # The kernel frees memory for the image and stops, as 9p cannot resume.
        assert guest.run(QUICK_TEST + """
            mkswap -q /dev/vdb; swapon /dev/vdb
            systemctl start systemd-hibernate
            [ $(cat /sys/power/resume) = $(cat /sys/block/vdb/dev) ]
            dmesg | grep -q 'hibernation: Allocated'
            grep -q nbd /proc/swaps; rm /run/full
            has_ended() { systemctl show hog | grep -qx MainPID=0; }
            within 200 has_ended; systemctl show hog -P Result
        """, 400) == "success\n"


@pytest.mark.long
@pytest.mark.parametrize("way", ["suspend-then-hibernate", "hybrid-sleep"])
def test_systemd_suspends_if_it_cannot_also_hibernate(install, way):
    with Guest(arguments="systemd=1", mib=384, at_boot=install) as guest:
        assert guest.run(QUICK_TEST + f"""
            systemctl start zsram@swap; systemctl start {way}.target
            fails systemctl is-failed -q systemd-{way}
            grep -qF $(disk) /proc/swaps; cat /sys/power/suspend_stats/success
        """) == "1\n"
        # With swap on a disk the unit itself runs, and zsram's swap is off.
        guest.run(f"""
            mkswap -q /dev/vdb; swapon /dev/vdb
            mkdir /run/systemd/system/systemd-{way}.service.d
            printf '[Service]\\nExecStart=\\nExecStart=cp /proc/swaps /run' \\
                > /run/systemd/system/systemd-{way}.service.d/test.conf
            systemctl daemon-reload; systemctl start systemd-{way}
            grep vdb /run/swaps; fails grep -F $(disk) /run/swaps
            grep -F $(disk) /proc/swaps
        """)
