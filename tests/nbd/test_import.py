"""zsramctl import: from the files of zram-generator and zram-tools."""
import os
import re

import pytest

from support import MIB, ZSRAMCTL
from support.server import run
from support.zram_files import GENERATOR, ZRAMSWAP

RAM = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGESIZE") / MIB
CASES = {**GENERATOR, **ZRAMSWAP}
CONF = "systemd/zram-generator.conf"
SMALL = "swap of this size is full long before RAM is"


def settings_in(conf):
    return dict(re.findall(r'^([\w-]+) = "(.*)";$', conf, re.M))


def left_out(done):
    """The warnings, but for the advice on swap's size."""
    return [line for line in done.stderr.splitlines() if SMALL not in line]


def write(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(text.encode(errors="surrogateescape"))


@pytest.fixture
def convert(tmp_path):
    def convert(text, *options, status=0):
        write(tmp_path, {"file": text})
        done = run(ZSRAMCTL, "import", "file", *options, cwd=tmp_path,
                   status=status)
        assert bool(done.stdout) == (not status)
        return done
    return convert


@pytest.mark.parametrize("case", CASES)
def test_a_server_starts_with_the_same_size(convert, serve, tmp_path, case):
    text, settings, mib, warning = CASES[case]
    done = convert(text)
    got = settings_in(done.stdout)
    assert got == {"size": got["size"], **settings}
    if warning:
        assert warning in done.stderr and "# Note: " in done.stdout
    else:
        assert left_out(done) == []
    (tmp_path / "conf").write_text(done.stdout)
    size = serve(f"config={tmp_path}/conf").stats()["disksize"]
    assert size / MIB == pytest.approx(mib(RAM), abs=0.5)


@pytest.mark.parametrize("text, is_small", [
    ("[zram0]\n", True), ("PERCENT=390\n", True), ("PERCENT=400\n", False),
    ("[zram0]\nzram-size = ram\nzram-resident-limit = ram / 3\n", True),
    ("[zram0]\nzram-size = ram\nzram-resident-limit = ram / 5\n", False),
    ("[zram0]\nmount-point = /tmp\n", False)])
def test_small_swap_is_pointed_out(convert, text, is_small):
    done = convert(text)
    assert (SMALL in done.stderr, SMALL in done.stdout) == (is_small, is_small)


@pytest.mark.parametrize("change", [
    lambda text: "\ufeff" + text, lambda text: text.replace("\n", "\r\n"),
    lambda text: text.replace("\n", "\r"), str.rstrip,
    lambda text: text.replace("\n", " \t\n\n  "),
    lambda text: text.replace("\n", "  # caf\udce9's\n"),
    lambda text: text.replace("=", "\u00a0=\u00a0"),
    lambda text: text.replace("=", "=\\\n")])
@pytest.mark.parametrize("text", [
    "[zram0]\nzram-size=ram/4\ncompression-algorithm=zstd\n",
    "PERCENT=25\nALGO=zstd\n"])
def test_files_as_people_save_them(convert, text, change):
    done = convert(change(text))
    assert settings_in(done.stdout) == {"size": "25%", "algorithm": "zstd"}
    assert left_out(done) == []


@pytest.mark.parametrize("text, words", [
    ("set!top = touch ran\n[zram0]\nzram-size = top\n", "line 3: zram-size"),
    ("[zram0]\n\nzram-size = sqrt(ram)\n", "line 3: zram-size"),
    ("[zram0]\nzram-size = 4G\n", "the unit is MiB"),
    ("[zram0]\nzram-size = 50%\n", "ends too soon"),
    ("[zram0]\nzram-size = 1 - ram\n", "it comes to -"),
    ("[zram0]\nzram-size = ram / 0\n", "it comes to inf"),
    ("[zram0]\nzram-size = " + "(" * 9999, "nested too deeply"),
    ("[zram0]\nzram-size = 0\n", "line 2: zram-size = 0 leaves"),
    ("[zram0]\nmemory-limit = 1\n", "no zram0"),
    ("[zram0]\nmount-point = tmp\n", "absolute"),
    ("[zram0\n", "line 1"), ("zram-size = 1\n", "no section [zram0]"),
    ("\nSIZE=$(touch ran)\n", "line 2: SIZE depends on a command"),
    ("PERCENT=`touch ran`", "line 1: PERCENT depends"),
    ("if [ -e x ]; then\nSIZE=1\nfi", "line 2: SIZE depends"),
    ("false && SIZE=1", "SIZE depends"), ("SIZE=$HOME", "SIZE depends"),
    ("SIZE=2G", "with no unit"), ("PERCENT=12.5", "whole number"),
    ("SIZE=SIZE", "too deeply"), ("PERCENT=0", "no device"),
    ("A=1\nALGO='lz4\n", "line 2: a quote"), ("[\0z\0", "UTF-16")])
def test_an_unknown_size_is_an_error(convert, tmp_path, text, words):
    assert words in convert(text, status=1).stderr
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("text, words", [
    ("set!top = touch ran\n[zram0]\nzram-resident-limit = top\n", "not run"),
    ("[zram0]\ncompression-algorithm = 842(dict=/a, level=3)", "'dict=/a'"),
    ("\nALGO=lzo-rle\n", "zsram has no codec lzo-rle"),
    ("[zram0]\noptions = nofail\n", "nofail"),
    ("[zram0]\nswap-priority = high\n", "'high'"),
    ("[zram0]\nfs-type = ext4\n", "no mount-point"),
    ("touch ran SIZE=1\nALGO=$(touch ran)\n", "'touch' is not run")])
def test_what_has_no_equivalent_is_left_out(convert, tmp_path, text, words):
    done = convert(text)
    assert words in done.stderr and words in done.stdout
    assert list(settings_in(done.stdout)) == ["size"]
    assert not (tmp_path / "ran").exists()


def test_a_writeback_device_is_taken_only_if_blank(convert, tmp_path):
    text = f"[zram0]\nwriteback-device = {tmp_path}/disk\n"
    assert "No such file" in convert(text).stderr
    (tmp_path / "disk").write_bytes(bytes(2 * MIB))
    assert settings_in(convert(text).stdout)["backing"] == f"{tmp_path}/disk"
    data = bytes(70000) + b"data"
    (tmp_path / "disk").write_bytes(data)
    done = convert(text)
    assert "not zsram's" in done.stderr and "# backing = " in done.stdout
    assert "backing" not in settings_in(done.stdout)
    assert (tmp_path / "disk").read_bytes() == data


def test_a_path_stays_text(convert, serve, tmp_path):
    path = '/a"; backing = "/b\\c $(d) é'
    (tmp_path / "conf").write_text(
        convert(f"[zram0]\nmount-point = {path}").stdout)
    server = serve(f"config={tmp_path}/conf")
    assert server.ctl("get", "mount") == path.replace("\\", "\\x5c") + "\n"


def test_an_option_picks_one_of_several_devices(convert):
    text = "[zram0]\n[zram1]\nzram-size = 64\n"
    assert "(zram0, zram1); choose" in convert(text, status=1).stderr
    assert '"64M"' in convert(text, "--device", "/dev/zram1").stdout
    assert "[zram2]" in convert(text, "--device=zram2", status=1).stderr


def test_drop_ins_follow_in_the_order_of_their_names(tmp_path):
    write(tmp_path, {
        f"usr/lib/{CONF}": "[zram0]\nswap-priority = 1\n",
        f"etc/{CONF}": "[zram0]\nzram-size = 1\n",
        f"run/{CONF}.d/10-a.conf": "[zram0]\nzram-size = 2\n",
        f"usr/lib/{CONF}.d/20-b.conf": "[zram0]\nzram-size = 3\n",
        f"usr/lib/{CONF}.d/30-hidden.conf": "[zram0]\nzram-size = 4\n",
        f"etc/{CONF}.d/40-old.conf.bak": "[zram0]\nzram-size = 5\n",
        "copy.conf": "[zram0]", "copy.conf.d/a.conf": "[zram0]\nzram-size=6"})
    (tmp_path / f"etc/{CONF}.d/30-hidden.conf").symlink_to(os.devnull)
    for word, size in ((f"--root={tmp_path}", "3M"), ("copy.conf", "6M"),
                       (tmp_path / "etc" / CONF, "3M"), (f"etc/{CONF}", "3M")):
        done = run(ZSRAMCTL, "import", word, cwd=tmp_path)
        assert settings_in(done.stdout) == {"size": size}


def test_it_finds_the_one_in_use(tmp_path):
    def size(files):
        write(tmp_path, files)
        return settings_in(
            run(ZSRAMCTL, "import", "--root", tmp_path).stdout)["size"]

    assert "found neither" in run(ZSRAMCTL, "import", "--root", tmp_path,
                                  status=1).stderr
    assert size({"etc/default/zramswap": "SIZE=1"}) == "1M"
    assert size({f"etc/{CONF}.d/a.conf": "[zram0]\nzram-size = 2"}) == "2M"
    assert size({"etc/systemd/system/multi-user.target.wants/zramswap.service":
                 ""}) == "1M"
    assert size({"lib/systemd/system-generators/zram-generator": ""}) == "2M"
