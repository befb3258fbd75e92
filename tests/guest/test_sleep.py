"""Suspend and hibernation, as far as pm_test lets the kernel take them."""
import pytest

from support.guest import Guest

MACHINE = {"cpus": 2}
QUICK_TEST = """
    echo freezer > /sys/power/pm_test
    echo 0 > /sys/module/suspend/parameters/pm_test_delay
"""
# The program never stops touching its pages, until /run/busy is removed.
SWAPPING = "/zsram/tests/hog -p 5 -b /run/busy /dev/vda 220"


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
@pytest.mark.parametrize("kernel", ["6.12", "newest"])
def test_fifty_suspends_under_systemd(install, kernel):
    with Guest(kernel, arguments="systemd=1", at_boot=install) as guest:
        guest.run(QUICK_TEST + f"""
            echo 'size = 1G' > /etc/zsram/swap.conf; systemctl start zsram@swap
            systemd-run --unit=hog -p RemainAfterExit=yes {SWAPPING}
            within 280 test -e /run/busy
        """)
        for _ in range(50):
            before = guest.stats()["reads"]
            guest.run("systemctl start systemd-suspend")
            assert guest.stats()["reads"] > before
        assert guest.run("""
            rm /run/busy
            has_ended() { systemctl show hog | grep -qx MainPID=0; }
            within 280 has_ended; systemctl show hog -P Result
            cat /sys/power/suspend_stats/{success,fail}
        """).split() == ["success", "50", "0"]
        assert guest.trouble() == []


@pytest.mark.parametrize("ending", [
    "kill -9 $(pgrep -x zsram-sleep)",
    pytest.param("true", marks=pytest.mark.long)])
def test_programs_run_again_if_no_end_comes(guest, ending):
    guest.run(f"""
        zsramctl up --swap 64M; sleep 99 & sleeper=$!
        is_paused() {{ grep -q '^State:.t' /proc/$sleeper/status; }}
        is_free() {{ ! is_paused; }}
        zsramctl sleep begin; is_paused
        {ending}
        within 30 is_free; kill $sleeper
    """)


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
