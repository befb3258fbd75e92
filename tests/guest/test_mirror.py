"""mirror=on: the covered directory, on /dev/vdb, is the user's only copy."""
import random
import shutil
import time

import pytest

from support import MIB, mirror, released

long = pytest.mark.long

# /flash/log is covered, and /under/log shows what is below the disk.
TOOLS = mirror.TOOLS + """
    up() { zsramctl up --mount /flash/log 64M mirror=on "$@" >/dev/null; }
    flash_bytes() { sync; awk '{ print $7 * 512 }' /sys/block/vdb/stat; }
    pages() { dd if=/dev/vda bs=64k skip=$1 count=$2 status=none; }
    is_staging() { compgen -G '/under/log/.zsram-new.*' >/dev/null; }
    has_no_snapshot() { [ $(ls /sys/block/nbd*/pid 2>/dev/null |
                            grep -cv "/$(basename $(disk))/") = 0 ]; }

    # Each save stands still at its first write to the card, until `release`.
    start_stalled_save() {
        fsfreeze -f /under; zsramctl save &>/tmp/save.out & saver=$!
        within 60 is_stalled
    }
    is_stalled() { grep -qs percpu_rwsem /proc/$(pgrep zsram-mirror)/wchan; }
    release() { fsfreeze -u /under; }

    # Each transaction keeps the sum, and changes the index.
    make_database() {
        sqlite3 $1 "pragma journal_mode=$2; create table t(n, key);
            create index i on t(key); with recursive c(n) as (select 1 union
            select n + 1 from c where n < 3000)
            insert into t select 0, randomblob(300) from c" >/dev/null
    }
    start_database_writer() {
        yes 'begin; update t set n = n + 1, key = randomblob(300)
             where rowid % 100 = 1; update t set n = n - 1,
             key = randomblob(300) where rowid % 100 = 2; commit;' |
            sqlite3 -cmd 'pragma cache_size=10' $1 >/dev/null & writer=$!
    }
    check_database() {  # prints how many transactions it has had
        rm -f /tmp/db*; cp /under/log/db* /tmp
        [ "$(sqlite3 /tmp/db 'pragma integrity_check;
             select sum(n), count(*) from t' | xargs)" = 'ok 0|3000' ]
        sqlite3 /tmp/db 'select max(n) from t'
    }
"""
MOUNT = """
    mkdir -p /flash /under; mount /dev/vdb /flash; mkdir -p /flash/log
    mount --bind /flash /under; mount --make-private /under
"""
FORMAT = "mkfs.ext4 -qF -E lazy_itable_init=0,lazy_journal_init=0 /dev/vdb 128M"


@pytest.fixture
def run(guest):
    guest.run(FORMAT + MOUNT)
    yield lambda script, *more: guest.run(TOOLS + script, *more)
    guest.run("""
        fsfreeze -u /under 2>/dev/null || true
        [ -z "$(zsramctl)" ] || zsramctl down --discard; umount -R /under /flash
    """)


def test_all_about_a_file_is_kept_both_ways(run):
    run(f"""
        (cd /flash/log; {mirror.ODD_FILES})
        up; same /flash/log /under/log
        (cd /flash/log; rm -r gone; mkdir new; cd new; {mirror.ODD_FILES})
        (cd /flash/log; echo more >> linked; chmod 600 sparse; rm symbolic
         mkdir symbolic; setfattr -x user.note sparse)
        zsramctl save; same /flash/log /under/log
        echo last > /flash/log/last; describe /flash/log > /tmp/expected
        zsramctl down; describe /flash/log | diff - /tmp/expected
        [ $(du -sk /flash/log | cut -f1) -lt 2000 ]
        fails compgen -G '/sys/block/nbd*/pid'; [ -z "$(ls /run/zsram)" ]
    """)


def test_only_what_changed_is_written(run):
    idle, append, rotation = map(int, run("""
        cost() { local was=$(flash_bytes); zsramctl save
                 echo $(($(flash_bytes) - was)); }
        pages 0 64 > /flash/log/log; pages 64 64 > /flash/log/log.1; up
        cost
        pages 128 2 >> /flash/log/log; cost
        (cd /flash/log; mv log.1 log.2; mv log log.1; echo new > log)
        cost; same /flash/log /under/log
    """).split())
    print(idle, append, rotation)
    assert idle == 0 and append < MIB / 4 and rotation < MIB / 4


@pytest.mark.parametrize("journal, settings", [
    ("delete", ""), pytest.param("wal", "", marks=long),
    pytest.param("delete", "size=400M fs-type=xfs", marks=long)])
def test_a_busy_database_is_saved_whole(guest, run, journal, settings):
    counts = run(f"""
        make_database /flash/log/db {journal}; up {settings}
        start_database_writer /flash/log/db
        for _ in 1 2 3; do zsramctl save; check_database; done
        kill $writer; wait
    """).split()
    assert len(counts) == 3 and int(counts[2]) > int(counts[0])
    assert guest.trouble() == []


def test_programs_go_on_while_the_card_stands_still(run):
    """And what they do meanwhile is no part of that save."""
    run("""
        echo text > /flash/log/old; mkdir /flash/log/dir; up
        pages 0 32 > /flash/log/large; describe /flash/log > /tmp/expected
        start_stalled_save
        (cd /flash/log; mv old new; rmdir dir; pages 40 32 > large; sync -f .)
        release; wait $saver; describe /under/log | diff - /tmp/expected
        zsramctl save; same /flash/log /under/log
    """)


@long
def test_directories_that_come_and_go(run):
    run("""
        up; touch /tmp/going
        while [ -e /tmp/going ]; do
            mkdir -p /flash/log/{a,b}/{c,d}; touch /flash/log/a/c/file
            rm -r /flash/log/{a,b}
        done &
        for _ in $(seq 17); do zsramctl save; done; rm /tmp/going; wait
    """)


@long
def test_a_busy_writer_is_held_for_under_a_second(run):
    assert int(run("""
        up; touch /tmp/going
        while [ -e /tmp/going ]; do pages 0 128 > /flash/log/large; done &
        (worst=0; while [ -e /tmp/going ]; do
            began=${EPOCHREALTIME/.}; echo line >> /flash/log/log
            took=$((${EPOCHREALTIME/.} - began))
            worst=$((took > worst ? took : worst)); sleep 0.02
        done; echo $worst) &
        for _ in 1 2 3 4 5; do zsramctl save; done; rm /tmp/going; wait
    """)) < 1e6


@pytest.mark.parametrize("settings", [
    "", pytest.param("size=400M fs-type=xfs", marks=long)])
def test_writes_through_a_shared_mapping(run, settings):
    assert run(f"""
        up {settings}; echo 12345 > /flash/log/file
        /usr/bin/python3 -Sc 'import mmap, os
with open("/flash/log/file", "r+b") as file:
    mapped = mmap.mmap(file.fileno(), 0)
mapped[:5] = b"early"
os.system("sleep 0.1; zsramctl save; cat /under/log/file")
mapped[:5] = b"final"
mapped.flush()'
        zsramctl down; cat /flash/log/file
    """) == "early\nfinal\n"


def test_a_log_that_was_opened_before_up_loses_no_line(run):
    out = run("""
        echo first > /flash/log/log; exec 5>> /flash/log/log; up 5>&-
        echo under >&5; zsramctl save; echo above >> /flash/log/log
        zsramctl save; echo later >&5; zsramctl down
        cat /flash/log/log{,.zsram-kept} | xargs
    """)
    assert "both are kept" in out
    assert out.endswith("first above first under later\n")


def test_a_full_card_is_freed(run):
    run("""
        head -c 7M /dev/urandom > /flash/log/old; chattr +a /flash/log/old
        fails dd if=/dev/zero of=/flash/rest bs=1M; up; chattr -a /flash/log/old
        rm /flash/log/old; head -c 6M /dev/urandom > /flash/log/new
        zsramctl save; same /flash/log /under/log
    """)


def test_a_huge_sparse_file(run):
    run("""
        truncate -s 292G /flash/log/lastlog; echo last >> /flash/log/lastlog; up
        echo first | dd of=/flash/log/lastlog conv=notrunc; zsramctl down
        [ $(head -c 5 /flash/log/lastlog)$(tail -c 5 /flash/log/lastlog) = \
            firstlast ]
    """, 60)


@long
def test_a_card_with_fat(run):
    assert "cannot keep its owner" in run("""
        umount /under /flash; /busybox mkdosfs /dev/vdb 65536
        """ + MOUNT + """
        pages 0 8 > /flash/log/log; echo old > /flash/log/gone; up
        cd /flash/log; rm gone; mv log log.1; echo new > log; ln log link
        chown 12 log; cd /; echo 3 > /proc/sys/vm/drop_caches; zsramctl save
        echo more >> /flash/log/log; echo 3 > /proc/sys/vm/drop_caches
        zsramctl save; diff -r /flash/log /under/log
    """)


def test_mounts_below_stay_visible_and_are_not_mirrored(run):
    out = run("""
        cd /flash/log; mkdir -p audit old/deep; echo a > old/deep/file; cd /
        mount --make-shared /flash; mount -o remount,nodev,nosuid,noexec /flash
        mount -t tmpfs audit /flash/log/audit; mkdir /flash/log/audit/inner
        mount -t tmpfs inner /flash/log/audit/inner
        before=$(findmnt -R /flash)
        up 'mirror-except=old/ , /flash/log/sub/new'
        findmnt -O nodev,nosuid,noexec -S $(disk)
        for place in audit audit/inner old/deep sub/new; do
            echo b >> /flash/log/$place/file
        done
        [ "$(cat /under/log/{old/deep,sub/new}/file | xargs)" = 'a b b' ]
        zsramctl save; [ -z "$(ls /under/log/audit)" ]

        exec 5< /flash/log; fails zsramctl down 5<&-; exec 5<&-
        findmnt -O rw,nodev,nosuid,noexec -S $(disk)
        grep -q b /flash/log/audit/inner/file
        mount -t tmpfs stranger /flash/log/sub; fails zsramctl down
        umount /flash/log/sub
        mount -t tmpfs cover /flash/log; fails zsramctl down; umount /flash/log

        exec 5>> /flash/log/audit/file; zsramctl down 5>&-; exec 5>&-
        [ "$(findmnt -R /flash)" = "$before" ]
        [ "$(cat /flash/log/audit/{,inner/}file | xargs)" = 'b b' ]
    """)
    assert "stranger (tmpfs) is mounted at /flash/log/sub" in out
    assert "cover (tmpfs) is mounted over /flash/log" in out
    assert "held by bash" in out and "supervise" not in out
    assert "warning" not in out


@pytest.mark.parametrize("value, cause", [
    ("/etc", "/etc is not below /flash/log"), ("../x", "no '..'"),
    ("file", "not a directory"), ("link/x", "a symbolic link")])
@long
def test_a_bad_mirror_except(run, value, cause):
    assert cause in run(f"""
        touch /flash/log/file; ln -s /tmp /flash/log/link
        fails up mirror-except={value}; [ -z "$(zsramctl)" ]
    """)


@pytest.mark.parametrize("settings, is_found", [
    ("name=other", True),
    pytest.param("control=/tmp/hidden", False, marks=long)])
def test_a_dead_servers_mount_is_never_mirrored(run, settings, is_found):
    run(f"""
        echo first > /flash/log/file; up {settings} standby=off
        echo lost > /flash/log/file
        server=$(pgrep -xn nbdkit); kill -9 $server; within 10 is_gone $server
        {"" if is_found else "sleep 2; fails up name=new; "
         "zsramctl -S /tmp/hidden down"}
        up name=new; grep -q first /flash/log/file
        echo second > /flash/log/file; zsramctl down new
        grep -q second /under/log/file; fails mountpoint -q /flash/log
    """)


def test_a_killed_save_leaves_no_snapshot(run):
    run("""
        up; echo text > /flash/log/file; start_stalled_save
        fails has_no_snapshot; kill -9 $(pgrep zsram-mirror); release
        fails wait $saver; within 10 has_no_snapshot
        [ $(counter last_save_failed) = 1 ]; zsramctl save
        same /flash/log /under/log
    """)


@long
def test_a_save_ends_though_the_server_dies_with_its_request(run):
    run("""
        up standby=off; pages 8 8 > /flash/log/file; server=$(counter pid)
        start_stalled_save; kill -STOP $server; release; sleep 3
        kill -9 $server; fails wait $saver
        zsramctl down; [ -z "$(ls -A /flash/log)" ]
    """)


@long
def test_a_save_ends_though_the_server_dies_as_the_snapshot_is_opened(run):
    """The open reads a partition table. Another server holds that read."""
    assert "waited for the whole write-back" in run("""
        up; echo text > /flash/log/file; rm /run/zsram/zsram0.nbd; sync
        nbdkit -r -P /tmp/pid -U /run/zsram/zsram0.nbd --filter=delay \\
            null 64M rdelay=600
        zsramctl save & saver=$!
        is_opening() {
            grep -qs bdev_disk_changed /proc/$(pgrep zsram-mirror)/stack
        }
        within 30 is_opening; sleep 1; kill -9 $(< /tmp/pid)
        wait $saver; grep -q text /under/log/file
    """, 100)


@long
def test_writers_take_a_snapshots_memory_if_they_need_it(run):
    assert "lost its snapshot" in run("""
        up mem-limit=8M
        fill() { dd if=/dev/urandom of=/flash/log/file bs=1M count=5 \
                    conv=notrunc,fsync status=none; }
        fill; start_stalled_save; fill; release; fails wait $saver
        cat /tmp/save.out; [ $(counter failed_writes) = 0 ]
        zsramctl save; same /flash/log /under/log
    """)


@long
def test_a_file_system_with_no_snapshot_is_frozen_instead(run):
    assert "waited for the whole write-back" in run("""
        up; echo text > /flash/log/file; rm /run/zsram/zsram0.nbd
        zsramctl save &> /flash/log/out; cat /flash/log/out
        grep -q text /under/log/file
    """)


@long
def test_a_mirror_of_the_last_release(guest, run):
    """It is saved and stopped while it runs, and what it left comes up."""
    shutil.copytree(released.programs("db314e3"), guest.share / "old-build",
                    dirs_exist_ok=True)
    assert "too old to give a snapshot" in run(f"""
        (cd /flash/log; {mirror.ODD_FILES}); cp -r /share/old-build /tmp
        old() {{ PATH=/tmp/old-build:$PATH "$@"; }}
        old up; echo more >> /flash/log/linked; zsramctl stats; zsramctl save
        same /flash/log /under/log; rm -r /flash/log/gone
        describe /flash/log > /tmp/expected; zsramctl down
        describe /flash/log | diff - /tmp/expected

        old up; head -c 8M /dev/urandom > /flash/log/large
        fails dd if=/dev/zero of=/under/rest bs=1M; truncate -s -1M /under/rest
        fails old zsramctl save; zsramctl down --discard
        [ -d /flash/log/.zsram-new ]; up; fails ls /flash/log/.zsram-new
        describe /flash/log | sed '/^. d/d' > /tmp/found
        sed '/^. d/d' /tmp/expected | diff - /tmp/found
        zsramctl save; same /flash/log /under/log
    """)


@long
def test_down_waits_for_a_save_that_is_under_way(run):
    run("""
        for pause in 0.2 0.5 0.8 1.1 1.4 1.7; do
            up save-every=1s; echo $pause > /flash/log/file; sleep $pause
            zsramctl down; grep -qx $pause /flash/log/file
        done
    """)


def test_save_every_writes_back(run):
    run("""
        up save-every=1s; echo line > /flash/log/file
        within 60 grep -qs line /under/log/file
    """)


@pytest.mark.parametrize("settings", ["size=8M", "mem-limit=4M"])
def test_files_that_do_not_fit_are_named(run, settings):
    out = run(f"""
        head -c 12M /dev/urandom > /flash/log/large; echo a > /flash/log/small
        describe /flash/log > /tmp/expected
        fails up {settings}; fails mountpoint -q /flash/log
        [ -z "$(zsramctl)" ]; describe /flash/log | diff - /tmp/expected
    """)
    assert "do not fit" in out and "12M  /flash/log/large" in out


def test_a_dead_server_changes_nothing(run):
    run("""
        pages 0 8 > /flash/log/file; describe /flash/log > /tmp/expected
        up standby=off
        server=$(counter pid); kill -9 $server; within 10 is_gone $server
        fails zsramctl save; zsramctl down zsram0
        describe /flash/log | diff - /tmp/expected
    """)


def test_an_append_that_cannot_be_read_leaves_the_old_file(run):
    assert "cannot read /flash/log/log" in run("""
        pages 0 2 > /flash/log/log; up backing=/share/behind-append
        pages 2 2 >> /flash/log/log; sync; md5sum /flash/log/log
        zsramctl idle all; zsramctl writeback idle
        dd if=/dev/zero of=/share/behind-append bs=4k seek=1 count=2000 \\
            conv=notrunc
        dd if=/flash/log/log iflag=nocache bs=128k skip=1 count=0
        fails zsramctl save; pages 0 2 | cmp - /under/log/log
    """)


def test_a_disk_with_read_errors_deletes_and_empties_nothing(run):
    assert "FAILED" in run("""
        mkdir /flash/log/sub
        for i in 1 2 3; do pages $i 8 > /flash/log/sub/$i; done
        describe /flash/log/sub > /tmp/expected
        up backing=/share/behind; touch /flash/log/sub/1; sync
        zsramctl idle all; zsramctl writeback idle
        dd if=/dev/zero of=/share/behind bs=4k seek=1 count=2000 conv=notrunc
        echo 3 > /proc/sys/vm/drop_caches
        fails zsramctl save; fails zsramctl down
        describe /under/log/sub | diff - /tmp/expected; zsramctl stats
    """)


# Each generation appends to some files, replaces others, and deletes one.
GENERATION = """
    cd /flash/log
    for i in 1 2 3 4; do
        pages $((i + {0})) 2 >> grows$i
        pages $((i * 8 + {0})) 8 > new; mv new replaced$i
    done
    rm -f doomed*; echo {0} > doomed{0}; cd /
    rm -rf /share/old /share/new
    cp -r /under/log /share/old; cp -r /flash/log /share/new
"""


def check_nothing_lost(guest):
    guest.run("rm -rf /share/now; cp -r /under/log /share/now")
    old, new, now = ({path.name: path.read_bytes() for path in
                      (guest.share / name).iterdir() if path.is_file()}
                     for name in ("old", "new", "now"))
    for name in old.keys() & new.keys():
        is_whole = now[name] in (old[name], new[name]) or (
            now[name].startswith(old[name]) and new[name].startswith(now[name]))
        assert is_whole, (
            f"{name} had {len(old[name])} bytes and was to get "
            f"{len(new[name])}. It has {len(now[name])}, or "
            f"{len(now[name].rstrip(bytes(1)))} without the last zeros")
    return now == new


@long
def test_kills_during_a_write_back_lose_no_file(guest, run):
    moments, kills, finished = random.Random(1), 50, 0
    seconds = float(run("up standby=off" + GENERATION.format(0)
                        + "zsramctl save" + GENERATION.format(1)
                        + "TIMEFORMAT=%R; time zsramctl save"))
    for number in range(2, kills + 2):
        victim = "$server" if number % 5 == 0 else "" if number % 2 else "-$!"
        run(GENERATION.format(number) + f"""
            server=$(counter pid)
            setsid zsramctl save & sleep {moments.uniform(0.05, seconds):.3f}
            kill -9 {victim or "$(pgrep zsram-mirror)"} || true
            is_over() {{ ! pgrep -r D,R,S zsram-mirror; }}
            wait; within 30 is_over
        """)
        finished += check_nothing_lost(guest)
        if number % 5 == 0:
            run("up name=zsram0 standby=off")
    assert finished < kills
    run("zsramctl save; same /flash/log /under/log; has_no_snapshot")


@long
def test_power_cuts_during_a_write_back_lose_no_file(guest, run):
    moments = random.Random(2)
    seconds = float(run("up" + GENERATION.format(0) + "zsramctl save"
                        + GENERATION.format(1)
                        + "TIMEFORMAT=%R; time zsramctl save"))
    for number in range(2, 10):
        run(GENERATION.format(number) + f"""
            zsramctl save & sleep {moments.uniform(0.3, 1) * seconds:.3f}""")
        guest.cut_power()
        guest.boot()
        guest.run(MOUNT)
        check_nothing_lost(guest)
        run("up")


@long
def test_fifty_power_cuts_under_a_busy_database(guest, run):
    """Each comes within a quarter of a save of the card's first new file."""
    moments, counts, interrupted = random.Random(3), [], 0
    run("make_database /flash/log/db delete; sync")
    for number in range(50):
        mode = "wal" if number % 2 else "delete"
        seconds = float(run(f"""
            up; sqlite3 /flash/log/db 'pragma journal_mode={mode}' >/dev/null
            start_database_writer /flash/log/db
            TIMEFORMAT=%R; time zsramctl save
            while zsramctl save; do :; done &
            until is_staging; do sleep 0.01; done
        """))
        time.sleep(moments.uniform(0, 0.25) * seconds)
        guest.cut_power()
        guest.boot()
        *left, count = run(
            MOUNT + "! is_staging || echo left; check_database").split()
        counts.append(int(count))
        interrupted += len(left)
    print(counts, interrupted)
    assert counts == sorted(counts) and counts[-1] > 50 and interrupted >= 5
