"""The unit, the scopes and the hooks, under a real systemd."""
import pytest

from support.guest import Guest
from support.scenarios import NOTHING_LEFT

SAVED = 'size=32M\nmount=/mnt\nstate="/share/disk.state"\n'


@pytest.fixture
def boot(install):
    return lambda script="", **more: Guest(
        arguments="systemd=1 systemd.show_status=1", mib=384, cpus=1,
        at_boot=install + f"echo '{SAVED}' >/etc/zsram/disk.conf\n" + script,
        **more)


@pytest.fixture(scope="module")
def booted(install):
    with Guest(arguments="systemd=1", mib=384, cpus=1,
               at_boot=install) as guest:
        guest.run(f"echo '{SAVED}' >/etc/zsram/disk.conf")
        yield guest


def saved_file(guest, name="file"):
    return guest.run(f"""
        zsramctl up --mount /mnt state=/share/disk.state >/dev/null
        cat /mnt/{name}""")


@pytest.mark.parametrize("start", ["zsramctl up --swap 64M", """
    modprobe nbd; nbdkit -U /run/by-hand zsram 64M
    nbd-client -u /run/by-hand /dev/nbd0; mkswap /dev/nbd0; swapon /dev/nbd0
    until zsramctl stats --json | grep -q "own_cgroup.: *1"; do sleep 1; done
"""], ids=["up", "by hand"])
def test_the_end_of_a_session_spares_swap(guest, start):
    guest.run(f"""
        rm -f /run/started
        systemd-run --scope --unit=session-$$ \\
            bash -ec '{start.strip()}; touch /run/started; sleep 999' &
        within 120 test -e /run/started
        systemctl kill -s KILL session-$$.scope; fails wait $!
        grep '/zsram-zsram0-.*scope' /proc/$(counter pid)/cgroup
        zsramctl down
    """ + NOTHING_LEFT)


def test_a_dead_server_is_a_failed_unit(guest):
    guest.run("""
        echo standby=off > /etc/zsram/alone.conf
        systemctl start zsram@alone; kill -9 $(counter pid)
        within 60 systemctl is-failed -q zsram@alone
    """ + NOTHING_LEFT + """
        systemctl restart zsram@alone; systemctl stop zsram@alone
    """)


IS_REPLACED = """
    main() { systemctl show zsram@swap -P MainPID; }
    is_replaced() {
        systemctl is-active -q zsram@swap && [ $(main) != $old ] &&
            [ "$(pgrep -r D,R,S -x zsram-supervise)" = $(main) ]
    }
    systemctl start zsram@swap; old=$(main)
"""


def test_a_unit_with_a_bad_file_is_noticed(guest):
    out = guest.run("""
        metrics=/var/lib/prometheus/node-exporter/zsram.prom
        echo 'sise = 8M' > /etc/zsram/new.conf; systemctl -q enable zsram@new
        fails systemctl -q start zsram@new; fails zsramctl doctor --strict
        systemctl start zsram-metrics.timer
        within 60 grep -s 'zsram_up{device="new"} 0' $metrics
        printf 'size = 8M\nmount = /run/not/made/yet' > /etc/zsram/new.conf
        zsramctl verify /etc/zsram/new.conf; systemctl start zsram@new
        mountpoint /run/not/made/yet; systemctl start zsram-metrics
        grep 'zsram_up{device="new"} 1' $metrics
        zsramctl set cold-after=5; zsramctl doctor
        systemctl -q disable --now zsram@new zsram-metrics.timer
    """)
    assert "zsram@new.service is enabled, but has failed" in out
    assert "new.conf: cold-after is 5s, not 60s\n" in out


def test_the_unit_outlasts_a_reload_and_its_supervisor(guest):
    guest.run(IS_REPLACED + """
        systemctl reload zsram@swap; [ $(main) = $old ]; server=$(counter pid)
        kill -9 $old; within 60 is_replaced
        [ $(counter pid) = $server ]; [ $(counter takeovers) = 1 ]
        systemctl stop zsram@swap
    """ + NOTHING_LEFT)


@pytest.mark.long
def test_a_unit_whose_processes_are_all_killed_is_resumed(guest):
    guest.run(IS_REPLACED + """
        systemctl kill -s STOP zsram@swap; systemctl kill -s KILL zsram@swap
        within 60 is_replaced; [ $(counter takeovers) = 1 ]
        systemctl stop zsram@swap
    """ + NOTHING_LEFT)


@pytest.mark.long
def test_isolate_oomd_and_needrestart_leave_a_device(guest):
    guest.run("""
        systemctl start zsram@swap; zsramctl up --mount /mnt 32M
        before=$(zsramctl -o NAME,DEVICE)
        echo AllowIsolate=yes >> /etc/systemd/system/guest.target
        systemctl daemon-reload; systemctl isolate guest.target
        [ "$(zsramctl -o NAME,DEVICE)" = "$before" ]
        for name in swap zsram0; do
            group=$(cut -d: -f3 /proc/$(counter pid $name)/cgroup)
            getfattr -n user.oomd_omit /sys/fs/cgroup$group
            perl -e 'do "/etc/needrestart/conf.d/zsram.conf";
                     ($rule, $restarts) = %{$nrconf{override_rc}};
                     exit !($ARGV[0] =~ $rule && !$restarts)' ${group##*/}
        done
        systemctl stop zsram@swap
    """)


def test_the_unit_waits_for_what_its_settings_need(guest):
    out = guest.run("""
        printf 'backing="/dev/disk/by-id/a-b"\\nstate="/srv/a b/state"' \\
            >/etc/zsram/needy.conf
        systemctl daemon-reload; rm /etc/zsram/needy.conf
        systemctl show zsram@needy -p Requires,After,RequiresMountsFor
    """)
    assert out.count("x2did-a") == 2 and "/srv/a b/state" in out


@pytest.mark.long
@pytest.mark.parametrize("command", ["restart", "stop"])
def test_a_busy_disk_is_saved_at_poweroff_after_a(boot, command):
    with boot() as guest:
        guest.run(f"""
            systemctl start zsram@disk
            systemd-run --working-directory=/mnt sleep 999
            systemctl {command} zsram@disk || true
            echo afterwards > /mnt/file
            [ {command} = stop ] || systemctl is-active zsram@disk
        """)
        guest.power_off()
        assert guest.trouble() == []
        guest.boot()
        assert saved_file(guest) == "afterwards\n"


@pytest.mark.long
def test_devices_from_a_terminal_go_down_at_poweroff(boot):
    with boot() as guest:
        guest.run("""
            zsramctl up --mount /mnt 32M state=/share/disk.state
            zsramctl up --swap 1G; echo 'last words' > /mnt/file
            systemd-run /zsram/tests/hog -p 0 -w /run/full /dev/vda 340
            within 300 test -e /run/full
        """, 400)
        guest.power_off()
        assert "Power down" in guest.console() and guest.trouble() == []
        guest.boot()
        assert saved_file(guest) == "last words\n"


@pytest.mark.long
def test_the_journal_survives_three_reboots_on_a_mirror(boot):
    with boot("""
        blkid /dev/vdb || mkfs.ext4 -q /dev/vdb
        echo '/dev/vdb /var/log ext4 defaults 0 0' >/etc/fstab
        printf %032d 12 >/etc/machine-id
        printf '[Journal]\\nStorage=persistent' >/etc/systemd/journald.conf
        systemctl enable zsram@log
    """) as guest:
        for number in range(3):
            guest.run(f"""
                findmnt -no SOURCE /var/log | tail -1 | grep nbd
                systemd-run -p RemainAfterExit=yes \\
                    -p 'ExecStop=echo during {number}' echo before {number}
                echo plain {number} >> /var/log/plain.log
                sleep 1
            """)
            guest.power_off()
            assert guest.trouble() == []
            guest.boot()
        lines = guest.run("""
            journalctl --verify; journalctl -o cat; cat /var/log/plain.log
        """).splitlines()
        assert [line for number in range(3) for line in (
            f"before {number}", f"during {number}", f"plain {number}")
            if line not in lines] == []
        assert sum("Stopping zsram@log" in line for line in lines) == 3
