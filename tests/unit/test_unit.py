"""The cmocka programs: from gcc and clang, and under each sanitizer."""
import os
from pathlib import Path

import pytest

from support import BUILD
from support.builds import large_pages, variant
from support.server import Server, run

PROGRAMS = sorted(path.stem for path in Path(__file__).parent.glob("*.c"))

# For rules.c: the first seed, and how many.
SEEDS = {"gcc": "1 8", "plain": "9 4", "asan": "13 3", "tsan": "16 2"}


def run_program(build, program, directory, seeds, *only, **environment):
    path = BUILD if build == "gcc" else variant(build)
    # Without random addresses, which older sanitizers cannot cope with.
    done = run("setarch", "-R", path / f"tests/unit-{program}", *only,
               cwd=directory, env={**os.environ, "SEEDS": seeds, **environment},
               timeout=3600)
    assert "PASSED" in done.stderr and "Sanitizer" not in done.stderr


def is_slow(build, program):
    if build == "tsan":
        return program not in ("policy", "rules", "zsmalloc")
    return program in ("faults", "crash") and build != "gcc"


@pytest.mark.parametrize("build, program", [
    pytest.param(build, program,
                 marks=[pytest.mark.long] if is_slow(build, program) else [])
    for build in SEEDS for program in PROGRAMS])
def test_unit(build, program, tmp_path):
    run_program(build, program, tmp_path, SEEDS[build])


def test_a_short_race_under_tsan(tmp_path):
    """A third of what test_unit runs with --long."""
    run_program("tsan", "race", tmp_path, SEEDS["tsan"], STEPS="1000")


@pytest.mark.parametrize("kib, program", [
    (16, "zsmalloc"), (64, "zsmalloc"), (64, "store"), (64, "race"),
    (64, "recover"),
    *(pytest.param(64, program, marks=pytest.mark.long)
      for program in ("faults", "rules", "swap", "crash"))])
def test_with_feigned_large_pages(kib, program, tmp_path):
    run_program("gcc", program, tmp_path, SEEDS["gcc"], **large_pages(kib))


@pytest.mark.long
@pytest.mark.parametrize("build, seeds", [
    *(("gcc", f"{first} 250") for first in range(1, 1001, 250)),
    ("asan", "1001 100"), ("tsan", "1101 50")])
def test_the_rules_with_many_seeds(build, seeds, tmp_path):
    run_program(build, "rules", tmp_path, seeds)


def test_deaths_with_an_nbd_backing_store(tmp_path):
    with Server("8M", plugin="memory") as backing:
        run_program("gcc", "crash", tmp_path, "", "random_deaths*",
                    KILLS="101 75", BACKING=backing.uri)


@pytest.mark.long
def test_ten_thousand_deaths(tmp_path):
    run_program("gcc", "crash", tmp_path, "", "random_deaths*",
                KILLS="1001 10000")
