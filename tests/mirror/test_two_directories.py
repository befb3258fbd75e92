"""The mirror's rules, on two plain directories: "disk", and "card" under it."""
import os

import pytest

from support import BUILD, mirror
from support.guest import PRELUDE
from support.server import run

pytestmark = pytest.mark.root

# `card OPTIONS` makes the card a tmpfs, which only this script sees.
TOOLS = PRELUDE + mirror.TOOLS + """
    load() { mirror-tool load disk card record "$@"; }
    save() { mirror-tool save disk card record; }
    card() { mount -t ${2:-tmpfs} -o $1 none card; }
    noise() { head -c $1 /dev/urandom; }
    inode() { stat -c %i "$@"; }
    mkdir disk card
    trap 'chattr -Rf -ai disk card || true' EXIT
"""


@pytest.fixture
def shell(tmp_path):
    """Runs a script, and returns what the mirror said."""
    def run_script(script):
        done = run("unshare", "-m", "bash", "-ec", TOOLS + script, status=None,
                   cwd=tmp_path, timeout=120, env={
                       "PATH": f"{BUILD}/tests:{os.environ['PATH']}"})
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout
    return run_script


def test_all_about_a_file_is_kept_both_ways(shell):
    assert shell(f"""
        (cd card; {mirror.ODD_FILES}); load; same disk card
        (cd disk; rm -r gone; mkdir new; cd new; {mirror.ODD_FILES})
        (cd disk; echo more >> linked; chmod 600 sparse; rm symbolic
         mkdir symbolic; setfattr -x user.note sparse; setfacl -k 'a dir')
        save; same disk card; [ $(du -sk card | cut -f1) -lt 2000 ]
    """) == ""


def test_nothing_changed_means_nothing_written(shell):
    shell(f"""
        (cd card; {mirror.ODD_FILES}); load
        stamps() {{ find card -printf '%p %i %C@\\n'; }}
        before=$(stamps); sleep 0.05; save; save; [ "$(stamps)" = "$before" ]
    """)


def test_a_file_of_the_same_size_and_time_replaces_another(shell):
    shell("""
        echo old > card/conf; echo new > card/conf.new
        touch -r card/conf card/conf.new; load; sleep 0.05; save
        mv disk/conf.new disk/conf; save; same disk card
    """)


def test_a_change_that_keeps_size_and_time(shell):
    shell("""
        echo old > card/file; load; sleep 0.05; save
        echo new > disk/file; touch -r card/file disk/file; save; same disk card
    """)


def test_a_hard_link_is_replaced_by_a_copy(shell):
    shell("""
        echo text > card/a; chmod 600 card/a; ln card/a card/b; load
        cp -p disk/b disk/c; chmod 644 disk/c; mv disk/c disk/b
        save; same disk card; [ $(stat -c %a.%h card/a) = 600.1 ]
    """)


@pytest.mark.parametrize("free", [0, 1, 3])
def test_a_rotation_with_few_free_inodes(shell, free):
    shell(f"""
        card nr_inodes={7 + free}; logs='a b c'
        for log in $logs; do noise 9k > card/$log; noise 9k > card/$log.1; done
        load; before=$(inode card/?.1)
        for log in $logs; do
            noise 1k >> disk/$log; mv disk/$log.1 disk/$log.2
            mv disk/$log disk/$log.1; echo new > disk/$log
        done
        {"save; same disk card" if free == 3 else "fails save"}
        for file in disk/?.[12]; do cmp $file card/${{file#*/}}; done
        [ "$(inode card/?.2)" = "$before" ]
    """)


def test_a_directory_is_renamed_while_the_card_fills(shell):
    assert "cannot write card/app.old/large: No space left" in shell("""
        card size=4M; mkdir card/app; noise 1M > card/app/data; load
        (cd disk; mv app app.old; ln -s app.old app; noise 8M > app/large)
        fails save; cmp disk/app/data card/app/data
        [ -z "$(find card -name '.zsram*')" ]
        rm disk/app/large; save; same disk card
    """)


def test_a_file_that_was_copied_and_cut_outlives_a_full_card(shell):
    """As logrotate's copytruncate does."""
    shell("""
        card size=4M; noise 3M > card/log; load
        noise 1k >> disk/log; cp disk/log disk/log.1; echo new > disk/log
        save; same disk card
        noise 2M >> disk/log.1; cp disk/log.1 disk/log.2; : > disk/log.1
        fails save; cmp -n 3M disk/log.2 card/log.1.zsram-kept
    """)


def test_a_covered_file_that_changed_by_itself_stays(shell):
    assert "card/log: another program writes or wrote" in shell("""
        echo one > card/log; load; echo two >> card/log; save
        [ "$(cat card/log)" = "$(printf 'one\\ntwo')" ]
        mv disk/log disk/log.1; save; grep -q two card/log.1
        rm disk/log.1; save; grep -q two card/log.1
    """)


@pytest.mark.parametrize("change", [
    "echo theirs >> card/log", "echo theirs > new; mv new card/log",
    "echo two > card/log; touch -r disk/log card/log"])
def test_if_both_changed_both_are_kept(shell, change):
    assert "both are kept, the covered one as log.zsram-kept" in shell(f"""
        echo one > card/log; sleep 0.05; load; {change}; cp card/log theirs
        echo ours >> disk/log; save
        echo more >> disk/log; save > /dev/null
        cmp disk/log card/log; cmp theirs card/log.zsram-kept
    """)


@pytest.mark.parametrize("change", ["echo new > disk/log", "rm disk/log"])
def test_a_writer_that_has_yet_to_write_loses_nothing(shell, change):
    shell(f"""
        echo one > card/log; exec 5>> card/log; load; {change}; save
        echo late >&5; exec 5>&-; save; grep -q late card/log*
    """)


def test_a_writer_that_never_writes_leaves_nothing_behind(shell):
    shell("""
        echo one > card/log; exec 5>> card/log; load
        echo new > disk/log; save; exec 5>&-; save; same disk card
    """)


def test_files_that_were_made_under_the_cover_stay(shell):
    assert "card/gone/new: another program made this" in shell("""
        mkdir card/gone; echo old > card/gone/old; load
        echo theirs | tee card/both > card/gone/new
        rm -r disk/gone; echo ours > disk/both; save
        [ "$(cat card/gone/* card/both* | xargs)" = 'theirs ours theirs' ]
    """)


@pytest.mark.parametrize("change", [
    "rm disk/old; noise 7M > disk/new", "rm disk/old; noise 7M > disk/old",
    "cp disk/old disk/new; rm disk/old", "noise 3M > disk/old",
    "rm disk/old", "truncate -s 0 disk/old"])
def test_a_full_card_is_freed(shell, change):
    shell(f"""
        card size=16M; noise 7M > card/old; fails noise 16M > card/rest; load
        {change}; save; same disk card
    """)


def test_changed_files_that_do_not_all_fit_twice(shell):
    shell("""
        card size=10M; for i in $(seq 8); do noise 1M > card/$i; done; load
        for i in $(seq 8); do noise 9 | dd of=disk/$i conv=notrunc; done
        save; same disk card
    """)


def test_the_only_copy_is_not_dropped_to_make_room_for_its_change(shell):
    assert "cannot write card/large: No space left" in shell("""
        card size=4M; noise 3M | tee old > card/large; load
        noise 9 | dd of=disk/large conv=notrunc; echo text > disk/small
        fails save; cmp old card/large; cmp {disk,card}/small
    """)


@pytest.mark.parametrize("before, after", [
    ("noise 9k > card/db-journal", "rm disk/db-journal"),
    (":", "noise 9k > disk/db-journal"),
    ("noise 9k > card/db-wal", "noise 9k > disk/db-wal")])
def test_a_database_that_does_not_fit_keeps_its_journal(shell, before, after):
    shell(f"""
        card size=4M; noise 3M > card/db; {before}; load; sums=$(md5sum card/*)
        noise 9 | dd of=disk/db conv=notrunc; {after}
        fails save; [ "$(md5sum card/*)" = "$sums" ]
    """)


def test_append_only_and_immutable_files(shell):
    assert shell("""
        flags() { (cd $1; lsattr -d . * | tr -cd '\\nai.0-9' ); }
        check() { save; same disk card; [ "$(flags disk)" = "$(flags card)" ]; }
        echo one | tee card/{1,2} > card/3; chattr +a card/[12] card
        chattr +i card/3; load; fails rm disk/1; check
        echo two >> disk/1; echo new > disk/4; check
        chattr -ai disk disk/[123]; mv disk/1 disk/1.1; rm disk/2
        echo new | tee disk/1 > disk/3; chattr +a disk/1*; check
    """) == ""


def test_a_link_in_a_directory_with_the_nodump_flag(shell):
    assert shell("""
        mkdir card/sub; chattr +d card/sub; ln -s a card/sub/old; load
        ln -s b disk/sub/new; save; same disk card
    """) == ""


def test_one_file_that_cannot_be_written_holds_back_no_other(shell):
    assert "cannot write card/b: Operation not permitted" in shell("""
        echo old | tee card/{a,b,c} > card/d; load; chattr +i card/b
        chattr +a card/c; echo new | tee disk/{a,b} >> disk/c; rm disk/d
        fails save; [ "$(cat card/* | xargs)" = 'new old old new' ]
        lsattr card/c | grep -q -- -a-
        chattr -i card/b; save; same disk card
    """)


def test_an_attribute_that_the_card_cannot_keep_is_one_warning(shell):
    assert shell("""
        card mode=755 ramfs; load; echo text > disk/file
        setfattr -n user.note -v text disk/file; sleep 0.05
        save; save; cmp {disk,card}/file
    """) == ("warning: card/file: its copy cannot keep its user.note: "
             "Operation not supported\n")


def test_holes_cost_nothing(shell):
    shell("""
        at() { echo $2 | dd of=$1/lastlog bs=1k seek=$2M conv=notrunc; }
        at card 291; load; at disk 100; save; at disk 300; save
        for place in 100 291 300; do
            [ $(dd if=card/lastlog skip=${place}G iflag=skip_bytes \\
                bs=4 count=1) = $place ]
        done
        [ $(du -ck {disk,card}/lastlog | tail -1 | cut -f1) -lt 100 ]
    """)


def test_a_long_chain_of_renames(shell):
    shell("""
        for i in $(seq 2500); do echo $i > card/$i; done; load
        perl -e 'rename "disk/$_", "disk/" . ($_ + 1) for reverse 1..2500'
        mv disk/2501 disk/1; save; same disk card
    """)


def test_what_the_last_release_left_is_not_loaded_and_goes(shell):
    shell("""
        mkdir -p card/{,sub/}.zsram-new; echo whole | tee card/a > card/sub/b
        echo part | tee card/.zsram-new/.a.XyZ > card/sub/.zsram-new/b
        load; [ "$(cd disk; find -type f | sort | xargs)" = './a ./sub/b' ]
        save; same disk card
    """)


def test_with_no_record_the_trees_are_compared(shell):
    assert shell("""
        echo one | tee card/{a,b} > card/c; load; rm record
        before=$(inode card/a); echo two >> disk/a; echo new > disk/b; rm disk/c
        save; same disk card; [ $(inode card/a) = $before ]
    """) == ""


def test_a_reserved_name_on_the_disk_is_a_failure(shell):
    assert "reserved name card/.zsram-new.1" in shell("""
        echo text > card/file; load; mv disk/file disk/.zsram-new.1
        fails save; grep -q text card/file
    """)


def test_a_directory_that_is_left_out_is_left_alone(shell):
    assert shell("""
        mkdir -p card/sub/old; echo one > card/sub/old/a; load sub/old
        [ -z "$(ls disk/sub/old)" ]; echo two > card/sub/old/b
        before=$(describe card/sub/old); save; mv disk/sub disk/moved; save
        [ "$(describe card/moved/old)" = "$before" ]
    """) == ""


def test_a_link_in_the_covered_directory_leads_nowhere(shell):
    shell("""
        mkdir outside card/sub; echo theirs > outside/file
        echo one > card/sub/file; load; before=$(describe outside)
        rm -r card/sub; ln -s ../outside card/sub; echo two >> disk/sub/file
        save; cmp {disk,card}/sub/file; [ "$(describe outside)" = "$before" ]
    """)
