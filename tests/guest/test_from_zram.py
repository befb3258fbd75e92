"""Beside Debian's own zram-generator and zram-tools."""
import re
import tempfile
from pathlib import Path

import pytest

from support import BUILD, MIB, ROOT
from support.debian import Archive
from support.guest import Guest
from support.zram_files import GENERATOR, ZRAMSWAP

pytestmark = pytest.mark.long
SET_UP = {
    "/etc/systemd/zram-generator.conf": (
        GENERATOR, "/lib/systemd/system-generators/zram-generator "
        "--setup-device zram0"),
    "/etc/default/zramswap": (ZRAMSWAP, "zramswap start; swapoff /dev/zram0"),
}


@pytest.fixture(scope="module")
def unpack():
    """A script that unpacks one of those packages."""
    with tempfile.TemporaryDirectory(dir=BUILD) as home:
        Archive("bookworm").download(["systemd-zram-generator", "zram-tools"],
                                     home)
        yield lambda name: (
            f"dpkg-deb --fsys-tarfile /zsram/{Path(home).name}/{name}_*.deb | "
            "tar -xC / --keep-directory-symlink\n")


def steps(title):
    text = (ROOT / "docs/from-zram.md").read_text().split(f"## {title}")[1]
    return 'sudo() { "$@"; }; cd /tmp\n' + re.search(
        r"```sh\n(.*?)```", text, re.S)[1]


@pytest.mark.parametrize("file", SET_UP)
def test_sizes_are_as_the_tool_computes_them(unpack, file):
    cases, set_up = SET_UP[file]
    package = "zram-tools" if "zramswap" in file else "systemd-zram-generator"
    with Guest(mib=512, cpus=1, at_boot=unpack(package)) as guest:
        for name, (text, *_) in cases.items():
            (guest.share / "file").write_bytes(text.encode())
            theirs, ours = map(int, guest.run(f"""{{
                cp /share/file {file}; modprobe zram; {set_up}
                zsramctl import > /tmp/conf; zsramctl up config=/tmp/conf
                }} &> /tmp/log || {{ cat /tmp/log; false; }}
                cat /sys/block/zram0/disksize; zsramctl get size
                echo 1 > /sys/block/zram0/reset; zsramctl down
            """).split())
            # The generator rounds the RAM down to whole MiB first.
            assert abs(ours - theirs) < MIB + theirs / 400, name


def test_the_switch_under_load_and_back(install, unpack):
    with Guest(arguments="systemd=1", mib=384, cpus=1, at_boot=install + unpack(
            "systemd-zram-generator") + """
        echo 'zram-size = ram * 2' >> /etc/systemd/zram-generator.conf
    """) as guest:
        guest.run("""
            systemctl start dev-zram0.swap
            (hog -p 0 -b /tmp/busy /dev/vda 330; echo $? > /tmp/status) &
            within 200 test -e /tmp/busy
            zsramctl doctor | grep 'MEND  zram'
        """)
        guest.run(steps("The switch"), 600)
        assert guest.run("swapon --show=NAME --noheadings") == "/dev/nbd0\n"
        assert guest.stats()["orig_data_size"] > 30 * MIB
        guest.run("""
            systemctl daemon-reload; systemctl restart swap.target
            zsramctl doctor | fails grep 'MEND  zram'
        """)
        guest.run(steps("The way back"), 600)
        assert guest.run("swapon --show=NAME --noheadings") == "/dev/zram0\n"
        assert guest.run("""
            rm /tmp/busy; within 200 test -s /tmp/status; cat /tmp/status
        """) == "0\n"
        assert guest.trouble() == []
