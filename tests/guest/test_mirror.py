"""mirror=on: the covered directory, on /dev/vdb, is the user's only copy."""
import random

import pytest

from support import MIB

# /flash/log is covered, and /under/log shows what is below the disk.
TOOLS = """
    up() { zsramctl up --mount /flash/log 64M mirror=on "$@" >/dev/null; }
    describe() (
        cd "$1"; find . -printf '%p %y %m %U:%G %T@ %l\\n' | sort
        find . -type f -printf '%p %n %s\\n' -exec md5sum {} + | sort
        find . ! -type l | sort | xargs -d '\\n' getfattr -dm - -e hex
    )
    same() { diff <(describe "$1") <(describe "$2"); }
    flash_bytes() { sync; awk '{ print $7 * 512 }' /sys/block/vdb/stat; }
    pages() { dd if=/dev/vda bs=64k skip=$1 count=$2 status=none; }
"""
MOUNT = """
    mkdir -p /flash /under; mount /dev/vdb /flash; mkdir -p /flash/log
    mount --bind /flash /under; mount --make-private /under
"""
FORMAT = "mkfs.ext4 -qF -E lazy_itable_init=0,lazy_journal_init=0 /dev/vdb 128M"
ODD_FILES = """
    mkdir -p 'a dir/empty' gone; pages 0 4 > 'a dir/$(odd) *name'
    echo one > linked; ln linked 'a dir/too'; ln -s ../nowhere symbolic
    truncate -s 20M sparse; echo end >> sparse; echo old > gone/file
    mkfifo pipe
    chown 12:34 linked; chmod 4750 linked; touch -d 2001-02-03 linked
    setfacl -m u:56:rw sparse; setfacl -m d:g:78:rx 'a dir'
    setfattr -n user.note -v text sparse
"""


@pytest.fixture
def run(guest):
    guest.run(FORMAT + MOUNT)
    yield lambda script, *more: guest.run(TOOLS + script, *more)
    guest.run("""
        [ -z "$(zsramctl)" ] || zsramctl down --discard; umount /under /flash
    """)


def test_all_about_a_file_is_kept_both_ways(run):
    run(f"""
        (cd /flash/log; {ODD_FILES})
        up; same /flash/log /under/log
        (cd /flash/log; rm -r gone; mkdir new; cd new; {ODD_FILES})
        (cd /flash/log; echo more >> linked; chmod 600 sparse; rm symbolic
         mkdir symbolic; setfattr -x user.note sparse)
        zsramctl save; same /flash/log /under/log
        echo last > /flash/log/last; describe /flash/log > /tmp/expected
        zsramctl down; describe /flash/log | diff - /tmp/expected
        [ $(du -sk /flash/log | cut -f1) -lt 2000 ]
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
    assert idle == 0 and append < MIB / 4 and rotation < 9 * MIB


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
        pages 0 8 > /flash/log/file; describe /flash/log > /tmp/expected; up
        server=$(counter pid); kill -9 $server; within 10 is_gone $server
        fails zsramctl save; zsramctl down zsram0
        describe /flash/log | diff - /tmp/expected
    """)


def test_an_append_that_cannot_be_read_leaves_the_old_file(run):
    assert "cannot append to log" in run("""
        pages 0 2 > /flash/log/log; up backing=/share/behind-append
        pages 2 2 >> /flash/log/log; sync; md5sum /flash/log/log
        zsramctl idle all; zsramctl writeback idle
        dd if=/dev/zero of=/share/behind-append bs=4k seek=1 count=2000 \\
            conv=notrunc
        dd if=/flash/log/log iflag=nocache bs=128k skip=1 count=0
        fails zsramctl save; pages 0 2 | cmp - /under/log/log
    """)


def test_a_file_that_grew_gets_its_new_attributes_too(run):
    run("""
        cd /flash/log; for name in a b c d 'e*'; do echo old > "$name"; done
        cd /; up; cd /flash/log; for name in *; do echo new >> "$name"; done
        chmod 600 a; chown 12 b; setfattr -n user.note -v text c; cd /
        was=$(stat -c %i /under/log/*); zsramctl save
        same /flash/log /under/log; [ "$(stat -c %i /under/log/*)" = "$was" ]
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


@pytest.mark.long
def test_kills_during_a_write_back_lose_no_file(guest, run):
    moments, kills, finished = random.Random(1), 50, 0
    seconds = float(run("up" + GENERATION.format(0) + "zsramctl save"
                        + GENERATION.format(1)
                        + "TIMEFORMAT=%R; time zsramctl save"))
    for number in range(2, kills + 2):
        victim = "-$!" if number % 5 else "$server"
        run(GENERATION.format(number) + f"""
            server=$(counter pid)
            setsid zsramctl save & sleep {moments.uniform(0.05, seconds):.3f}
            kill -9 {victim} || true
            wait; no_rsync() {{ ! pgrep -r D,R,S rsync; }}; within 30 no_rsync
        """)
        finished += check_nothing_lost(guest)
        if number % 5 == 0:
            run("up name=zsram0")
    assert finished < kills
    run("zsramctl save; same /flash/log /under/log")


@pytest.mark.long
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
