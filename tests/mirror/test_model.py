"""model.c: a write-back that is stopped at each system call loses nothing."""
import tempfile

import pytest

from support import BUILD
from support.builds import variant
from support.server import run


def run_seeds(build, first, count):
    with tempfile.TemporaryDirectory(dir="/dev/shm") as home:
        done = run("setarch", "-R", build / "tests/mirror-model", first, count,
                   cwd=home, timeout=3600)
    assert int(done.stdout.split()[2]) > 100 * count


def test_a_few_seeds():
    run_seeds(BUILD, 1, 8)


def test_under_the_sanitizers():
    run_seeds(variant("asan"), 26, 1)


@pytest.mark.long
@pytest.mark.parametrize("first", range(1, 1001, 250))
def test_a_thousand_seeds(first):
    run_seeds(BUILD, first, 250)
