"""Earlier releases, built from the project's own history."""
import shutil

import pytest

from . import CACHE, ROOT, filling
from .server import run


def check_out(commit, home):
    if run("git", "cat-file", "-e", commit, cwd=ROOT, status=None).returncode:
        pytest.skip(f"needs commit {commit}, which this copy lacks")
    run("git", "clone", "-n", ROOT, home)
    run("git", "checkout", commit, cwd=home)
    return home


def programs(commit):
    """A directory with that release's zsramctl and zsram.so."""
    home = CACHE / f"released-{commit}"
    with filling(home):
        if not (home / "programs").exists():
            shutil.rmtree(home, ignore_errors=True)
            check_out(commit, home)
            run("meson", "setup", "build", "-Dtests=disabled", "-Dman=disabled",
                cwd=home)
            run("meson", "compile", "-C", "build", cwd=home)
            (home / "programs").mkdir()
            for name in "zsramctl", "zsram.so":
                shutil.copy(home / "build" / name, home / "programs")
    return home / "programs"
