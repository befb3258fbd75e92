"""When memory runs out: what is packed, who is killed, and how soon."""
import re

import pytest

from support import corpus, readme
from support.debian import Archive
from support.guest import Guest

# How a service keeps 96 MiB out of swap: a cgroup's setting, or hog's option.
PROTECTIONS = {"no swap": ("echo 0 > memory.swap.max", ""),
               "memory.min": ("echo 110M > memory.min", ""),
               "locked": ("true", "-l")}


@pytest.mark.parametrize("protection", [
    "no swap", *(pytest.param(name, marks=pytest.mark.long)
                 for name in ("memory.min", "locked"))])
def test_a_job_finishes_beside_memory_that_cannot_be_swapped(guest, protection):
    """With lz4 alone, the job does not fit in what is left."""
    setting, option = PROTECTIONS[protection]
    guest.run(f"""
        zsramctl up --swap; use_cgroups
        mkdir /sys/fs/cgroup/$$; cd /sys/fs/cgroup/$$; {setting}
        in_cgroup $$ hog {option} -n -p 0 -w /tmp/held /dev/vda 96 & service=$!
        trap 'rm /tmp/held' EXIT; within 100 test -e /tmp/held
        hog -p 0 /dev/vda 240
        trap - EXIT; rm /tmp/held; wait $service
    """, 900)
    assert guest.trouble() == []
    assert guest.stats()["cold_decodes"] > 0


def test_swaps_size_by_default_and_to_the_doctor(guest):
    guest.run("zsramctl up --swap")
    assert guest.stats()["disksize"] == 8 * guest.meminfo()["MemTotal"]
    assert "MEND  size" not in guest.run("zsramctl doctor; zsramctl down")

    doctor = guest.run("""
        zsramctl up --swap 4M; use_cgroups
        in_cgroup idle hog -p 0 -w /tmp/full /dev/vda 8 & hog=$!
        within 60 test -e /tmp/full; zsramctl doctor > /tmp/before
        echo 8M > /sys/fs/cgroup/idle/memory.reclaim || true
        zsramctl doctor; rm /tmp/full; wait $hog
        grep -q 'it is not full' /tmp/before
    """)
    assert "MEND  size" in doctor and "its swap area is full" in doctor
    assert "not full" not in doctor


def under_systemd(install, **more):
    return Guest(arguments="systemd=1", cpus=1, at_boot=install, **more)


def console_time(guest, words):
    return float(re.search(rf"\[ *([\d.]+)\] .*{words}", guest.console())[1])


@pytest.mark.long
def test_swap_at_its_limit_ends_in_a_kill_under_systemd(install):
    """The last of systemd's cache is in use, and never dropped."""
    with under_systemd(install, mib=384) as guest:
        guest.run("""
            sysctl -q vm.swappiness=180
            echo 'size=1G; mem-limit=25%; oom-after=5' > /etc/zsram/swap.conf
            systemctl start zsram@swap
            fails systemd-run --wait /zsram/tests/hog -n /dev/vda 400; sleep 6
        """)
        killed = re.findall(r"Killed process \d+ .(\w+)", guest.console())
        assert killed == ["hog"]
        assert (console_time(guest, "Killed process")
                - console_time(guest, "Write-error")) < 3 * 5


@pytest.mark.long
@pytest.mark.parametrize("daemon", ["earlyoom", "systemd-oomd"])
def test_an_oom_daemon_acts_in_time_as_documented(install, daemon):
    with under_systemd(install, pages=corpus.get("heap", 200)) as guest:
        package, = Archive("bookworm").download([daemon], guest.share)
        out = guest.run(f"""
            dpkg-deb --fsys-tarfile /share/{package.name} |
                tar -xC / --keep-directory-symlink --no-overwrite-dir
            systemd-sysusers; systemctl daemon-reload; systemctl start dbus
            sysctl -q vm.swappiness=180; systemctl start zsram@swap
            sudo() {{ "$@"; }}
            {readme.block_with(daemon, "docs/swap.md")}
            systemd-run --wait -p StandardError=file:/tmp/sizes \\
                /zsram/tests/hog -v -p 0 /dev/vda 2000 || true
            tail -1 /tmp/sizes
        """, 600)
        assert guest.trouble() == [], "the kernel had to act"
        assert "code=killed" in out
        assert int(re.findall(r"hog: (\d+)", out)[-1]) > 500
