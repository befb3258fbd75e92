"""From a clone to an installed device, by the README's own commands."""
import os
import shutil
import subprocess

import pytest

from support import BUILD, PLUGIN, ROOT, readme, released
from support.guest import Guest
from support.server import run

# With a tmpfs over /zsram instead, systemd can lose its place in the shutdown.
HIDE_THE_CHECKOUT = f"""
    umount /zsram; mount -t tmpfs none '{ROOT}' || true
    sudo() {{ "$@"; }}
"""
# Without the lists of the host's files, which take minutes to read.
DPKG = """
    cp /var/lib/dpkg/status /tmp; mkdir /tmp/{info,updates}
    dpkg() {
        command dpkg --admindir=/tmp --no-triggers "$@" &>/tmp/dpkg.log ||
            { tail /tmp/dpkg.log; false; }
    }
"""
RELEASED = "34df438"


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    """Of the files as they are now, committed or not."""
    home = tmp_path_factory.mktemp("clone")
    ignored = shutil.ignore_patterns(".git", ".cache", "build", "build-*")
    shutil.copytree(ROOT, home / "origin", ignore=ignored)
    for words in ["init"], ["add", "-A"], ["commit", "-m", "All"]:
        run("git", "-c", "user.name=test", "-c", "user.email=test@localhost",
            *words, cwd=home / "origin")
    run("git", "clone", f"file://{home}/origin", home / "zsram")
    return home / "zsram"


@pytest.fixture(scope="module")
def staged(clone):
    """The README's install, below a DESTDIR."""
    stage = clone.with_name("stage")
    run("bash", "-ec", readme.block_with("meson install").replace("sudo ", ""),
        cwd=clone, env={**os.environ, "DESTDIR": str(stage)})
    return stage


def build_debs(source):
    run("bash", "-ec", readme.block_with("dpkg-build").split("\n")[0],
        cwd=source, env={**os.environ, "DEB_BUILD_OPTIONS": "nocheck"})
    return sorted(source.parent.glob("*.deb"))


def main_package(debs):
    return next(deb for deb in debs if deb.name.startswith("zsram_"))


def has_last_words(state):
    return "last words" in run(
        "nbdkit", "-U", "-", PLUGIN, f"state={state}",
        "--run", 'nbdcopy "$uri" - | grep -ao "last words"').stdout


@pytest.fixture(scope="module")
def debs(clone):
    return build_debs(clone)


def test_the_readme_has_no_command_that_is_not_run():
    assert len(readme.blocks()) == 6


def test_scripts_run(clone, staged):
    first, second = readme.block_with("scripts/run").splitlines()
    assert "Every byte came back right" in run(
        "bash", "-ec", first, cwd=clone).stdout
    assert second.startswith("scripts/test")  # which is running now


def test_a_private_prefix(clone, staged, tmp_path):
    def install(*options):
        run("meson", "configure", "build", *options, cwd=clone)
        run("meson", "install", "-C", "build", cwd=clone)

    install(f"--prefix={tmp_path}", "--libdir=lib")
    (tmp_path / "etc/zsram/swap.conf").write_text("size = 1G")
    install()
    assert (tmp_path / "etc/zsram/swap.conf").read_text() == "size = 1G"
    shutil.rmtree(clone / "build")
    run(tmp_path / "bin/zsramctl", "up")
    run(tmp_path / "bin/zsramctl", "down")

    flags = run("pkg-config", "--cflags", "--libs", "zsmalloc", env={
        **os.environ, "PKG_CONFIG_PATH": f"{tmp_path}/lib/pkgconfig"}).stdout
    run("cc", "-xc", "-", "-o", tmp_path / "user", *flags.split(), input="""
        #include <zsram/zsmalloc.h>
        int main(void) {
            struct zs_pool *pool;
            return zs_create_pool("", 8, &pool) ? 1 : zs_class_count(pool);
        }""")
    run(tmp_path / "user", env={"LD_LIBRARY_PATH": f"{tmp_path}/lib"},
        status=123)


def test_meson_install_and_the_readmes_uses(staged):
    with Guest() as guest:
        subprocess.run(["tar", "-cf", guest.share / "all.tar", "-C", staged,
                        "."], check=True)
        by_hand, by_up = map(readme.block_with, ["mkswap", "--mount"])
        out = guest.run(HIDE_THE_CHECKOUT + f"""
            tar -xf /share/all.tar -C / --no-overwrite-dir
            ls /usr/local/share/man/man{{1/nbdkit-zsram*,5/zsram*,8/zsram*}}
            {by_hand}
            zsramctl down
            {by_up.replace("-n zsram0 top", "list")}
        """)
    assert "Swap       protected" in out and "[SWAP]" in out


def test_lintian_finds_no_error(debs):
    run("lintian", "--allow-root", "--fail-on=error", *debs)


@pytest.mark.long
def test_an_upgrade_and_a_removal_with_live_devices(debs, tmp_path):
    released.check_out(RELEASED, tmp_path / "released")
    with Guest(arguments="systemd=1", mib=384) as guest:
        for name, packages in ("old", build_debs(tmp_path / "released")), (
                "new", debs):
            shutil.copy(main_package(packages), guest.share / f"{name}.deb")
        assert "kept\n" in guest.run(HIDE_THE_CHECKOUT + DPKG + """
            dpkg -i /share/old.deb
            printf 'size=32M\\nmount=/mnt\\nstate=/share/state' \\
                > /etc/zsram/disk.conf
            systemctl start zsram@swap zsram@disk; echo kept > /mnt/file
            zsramctl up --swap 32M name=by-hand
            pids() { for it in swap disk by-hand; do counter pid $it; done; }
            before=$(pids)

            dpkg -i /share/new.deb; zsramctl sleep --help
            [ "$(pids)" = "$before" ]; zsramctl doctor; zsramctl -n disk save
            zsramctl down by-hand; systemctl restart zsram@disk; cat /mnt/file
            zsramctl up --swap 32M; echo 'last words' > /mnt/file

            dpkg -r zsram
            fails grep -E 'nbd|ublk' /proc/swaps /proc/mounts
            fails pgrep -r R,S nbdkit
        """, 600)
        assert guest.trouble() == [] and has_last_words(guest.share / "state")


@pytest.mark.long
def test_an_upgrade_under_load_keeps_swap_on(clone, debs, tmp_path):
    newer = tmp_path / "newer"
    run("git", "clone", clone, newer)
    run("sed", "-Ei", r"0,/[0-9]+\.[0-9]+\.[0-9]+/s//99.0.0/",
        "meson.build", "debian/changelog", cwd=newer)
    with Guest(arguments="systemd=1", mib=384, cpus=1) as guest:
        for name, packages in ("old", debs), ("new", build_debs(newer)):
            shutil.copy(main_package(packages), guest.share / f"{name}.deb")
        shutil.copy(BUILD / "tests/hog", guest.share)
        guest.run(HIDE_THE_CHECKOUT + DPKG + """
            dpkg -i /share/old.deb; systemctl start zsram@swap
            /share/hog -p 5 -b /run/full /dev/vda 310 & hog=$!
            within 600 test -e /run/full; dpkg -i /share/new.deb
            rm /run/full; wait $hog; systemctl is-active zsram@swap
            [ $(dmesg | grep -c 'Adding .* swap on') = 1 ]
            cd /proc; main=$(systemctl show zsram@swap -P MainPID)
            fails grep '/usr/.*(deleted)' {$(counter standby_pid),$main}/maps
        """, 1500)
        stats = guest.stats()
        assert (stats["version"], stats["takeovers"]) == ("99.0.0", 1)
        assert guest.trouble() == []


def test_the_package_under_systemd(debs):
    with Guest(arguments="systemd=1 systemd.show_status=1") as guest:
        shutil.copy(main_package(debs), guest.share / "zsram.deb")
        shutil.copy(BUILD / "tests/hog", guest.share)
        guest.run(HIDE_THE_CHECKOUT + DPKG + """
            dpkg -i /share/zsram.deb
            [ -z "$(zsramctl; find /etc/systemd -name '*zsram*')" ]
            nbdkit zsram 1G; zsramctl stats; zsramctl down
            echo 'size = 1G' >> /etc/zsram/swap.conf
            printf 'size=32M\\nmount=/mnt/logs\\nstate=/share/logs.state' \
                > /etc/zsram/logs.conf
        """ + readme.block_with("systemctl") + """
            [ -L /etc/systemd/system/sysinit.target.wants/zsram@swap.service ]
            systemctl start zsram@logs; echo 'last words' > /mnt/logs/file
            systemd-run /share/hog -p 5 -w /run/full /dev/vda 210
            until [ -e /run/full ]; do sleep 1; done
        """, 400)
        assert guest.stats("swap")["orig_data_size"] > 30 << 20
        guest.power_off()
        assert "Power down" in guest.console()
        assert "Stopped" in guest.console() and guest.trouble() == []
        assert has_last_words(guest.share / "logs.state")
