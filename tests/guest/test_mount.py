"""What people expect of a mount, and of its state file."""
import pytest


def test_type_and_options_from_a_file(guest):
    assert guest.run("""
        printf 'fs-type = XFS\\r\\nmount-options = "noatime, nodev"' >/tmp/conf
        zsramctl up --mount /mnt 400M config=/tmp/conf >/dev/null
        findmnt -no FSTYPE -O noatime,nodev,discard,allocsize=4k /mnt
    """) == "xfs\n"


def test_options_follow_a_restored_file_system_not_fs_type(guest):
    assert guest.run("""
        for kind in ext4 xfs; do
            zsramctl up --mount /mnt 320M fs-type=$kind \\
                state=/tmp/other &>/dev/null
            findmnt -no FSTYPE $(disk); zsramctl down
        done
    """) == "ext4\next4\n"


def test_the_root_takes_on_all_that_governs_access(guest):
    assert "hides the files in /tmp/shared" in guest.run("""
        mkdir /tmp/shared; cd /tmp; touch shared/old
        chown 12:34 shared; chmod 3770 shared
        setfacl -m u:56:rx,d:g:78:rwx shared
        setfattr -n security.label -v secret shared
        access() { stat -c %a:%u:%g shared; getfacl -n shared
                   getfattr -n security.label shared; }
        before=$(access); zsramctl up --mount shared 32M
        diff <(echo "$before") <(access | head -c -1)
    """)


@pytest.mark.parametrize("kind", [
    "ext4", pytest.param("xfs", marks=pytest.mark.long)])
def test_a_larger_size_grows_the_file_system(guest, kind):
    before, after = map(int, guest.run(f"""
        for size in 320M 800M; do
            zsramctl up --mount /mnt $size fs-type={kind} \\
                state=/tmp/grown-{kind} >/dev/null
            stat -fc %b /mnt; zsramctl down
        done
    """).split())
    assert after > 2 * before


def test_a_crash_keeps_all_before_the_last_timed_save(guest):
    assert guest.run("""
        up() { zsramctl up --mount /mnt 32M state=/tmp/timed "$@" &>/dev/null; }
        up save-every=1s standby=off; echo 'never synced by hand' > /mnt/file
        written=$(date +%s)
        is_saved() { [ $(counter last_save_time) -gt $((written + 3)) ]; }
        within 60 is_saved
        server=$(counter pid); kill -9 $server; within 10 is_gone $server
        up; cat /mnt/file
    """) == "never synced by hand\n"


def test_an_idle_disk_is_not_saved_again(guest):
    """ext4 would zero its inode tables some seconds after the first mount."""
    guest.run("""
        zsramctl up --mount /mnt 32M state=/tmp/idle; echo text > /mnt/file
        fails pgrep -x ext4lazyinit
        zsramctl save; sleep 1; zsramctl save; before=$(stat -c %i.%y /tmp/idle)
        zsramctl save; [ "$(stat -c %i.%y /tmp/idle)" = "$before" ]
    """)


def test_a_timed_save_after_a_failed_sync_is_a_failure(guest):
    """The sync fails once the file system is shut down, as after an error."""
    assert "not all that was written" in guest.run("""
        zsramctl up --mount /mnt 400M fs-type=xfs state=/tmp/unsynced
        echo text > /mnt/file; xfs_io -xc shutdown /mnt
        zsramctl set save-every=1s
        has_failed() { [ $(counter last_save_failed) = 1 ]; }
        within 60 has_failed; [ $(counter last_save_time) = 0 ]
        zsramctl stats; zsramctl set save-every=never; zsramctl down --discard
    """)
