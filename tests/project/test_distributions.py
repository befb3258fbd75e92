"""Other distributions, other architectures' packages, and 32 bits."""
import os
import shutil

import pytest

from support import ROOT
from support.debian import KEYRING, mirrors
from support.server import run


def copy_source(target):
    shutil.copytree(ROOT, target, ignore=shutil.ignore_patterns(
        ".git", ".cache", "build", "build-*"))
    return target


def in_a_new_root(suite, source, script, *options):
    """With the source in /zsram. The root is gone afterwards."""
    return run(
        "mmdebstrap", "--variant=apt", f"--keyring={KEYRING}", *options,
        "--setup-hook=cp -a /etc/apt/apt.conf.d $1/etc/apt",
        f"--customize-hook=cp -a '{source}' $1/zsram",
        f"--customize-hook=chroot $1 bash -ec 'cd /zsram; {script}' >&2",
        suite, os.devnull, f"deb {mirrors()['Debian']} {suite} main",
        timeout=3600).stderr


def test_with_no_apt_the_packages_are_named(tmp_path):
    for tool in "dirname", "cc":
        (tmp_path / tool).symlink_to(shutil.which(tool))
    told = run(ROOT / "scripts/run", env={"PATH": str(tmp_path)},
               status=1).stderr
    assert "lacks: meson ninja" in told and " libconfig.pc " in told
    assert "dnf install gcc" in told and "pacman -S --needed gcc" in told
    assert "nbdkit from the AUR" in told and "scdoc nbdkit libnbd" not in told


def test_a_32_bit_build_stops_with_its_reason(tmp_path):
    assert "needs a 64-bit system" in run(
        "meson", "setup", tmp_path, ROOT, status=1,
        env={**os.environ, "CC": "i686-linux-gnu-gcc"}).stdout


@pytest.mark.long
@pytest.mark.root
def test_it_builds_and_runs_on_debian_sid(tmp_path):
    told = in_a_new_root("sid", copy_source(tmp_path / "zsram"), """
        scripts/run; apt-get -qq install libcmocka-dev
        meson setup --werror -Dbpf=enabled -Dublk=enabled strict
        meson compile -C strict; meson test -C strict
        printf "size = min(50%%, 4M)\\ndedup = no" > conf.txt
        nbdkit -U - strict/zsram.so config=conf.txt --run "nbdinfo \\$uri"
        gcc --version; nbdkit --version; pkg-config --modversion libconfig""")
    print(told[-600:])
    assert "Every byte came back right" in told and "4194304" in told


@pytest.mark.long
@pytest.mark.root
def test_the_package_builds_for_arm64(tmp_path):
    assert "Architecture: arm64" in in_a_new_root(
        "bookworm", copy_source(tmp_path / "zsram"), """
        apt-get -qq install crossbuild-essential-arm64
        apt-get -qq build-dep -a arm64 -P cross,nocheck ./
        DEB_BUILD_OPTIONS=nocheck dpkg-buildpackage -aarm64 -Pcross,nocheck -b
        dpkg-deb -I ../zsram_*.deb""", "--architectures=amd64,arm64")
