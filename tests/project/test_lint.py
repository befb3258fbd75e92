"""The linters, on all code. The compilers' part is --werror in each build."""
import os

import pytest

from support import BUILD, ROOT
from support.server import run


def files(*patterns):
    return sorted(str(path) for pattern in patterns
                  for top in ("src", "include", "plugin", "tests", "conf")
                  for path in (ROOT / top).rglob(pattern))


def test_clang_format():
    run("clang-format", "--dry-run", "--Werror", *files("*.[ch]"))


@pytest.mark.parametrize("part", ["plugin", "tests", *(
    f"src/{path.name}" for path in sorted((ROOT / "src").iterdir())
    if path.is_dir())])
def test_clang_tidy(part):
    # One at a time, as the analyser carries state from file to file.
    findings = [run("clang-tidy", "--quiet", "-p", BUILD, path, status=None)
                for path in (ROOT / part).rglob("*.c")
                if not path.name.endswith(".bpf.c")]
    assert [done.stdout for done in findings if done.returncode] == []


def test_clang_tidy_on_the_bpf_program():
    run("clang-tidy", "--quiet", *files("*.bpf.c"), "--", "-target", "bpf",
        "-mcpu=v3", "-D__TARGET_ARCH_x86",
        f"-I/usr/include/{os.uname().machine}-linux-gnu")


def test_shellcheck():
    run("shellcheck", "-x", *ROOT.glob("scripts/*"), ".ci/run",
        "conf/install-config", "conf/generator.in", "conf/system-sleep.in",
        "debian/zsram.postinst", "debian/zsram.prerm",
        *files("*.sh", "*.bash"), cwd=ROOT)


def test_flake8():
    run("/usr/bin/python3", "-m", "flake8", "tests", cwd=ROOT)
