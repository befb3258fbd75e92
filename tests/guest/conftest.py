"""Guests are costly, so the tests of a module share one for each kernel."""
import pytest

from support import BUILD
from support.guest import Guest
from support.server import run


@pytest.fixture(scope="module", params=["6.12", *(
    pytest.param(name, marks=pytest.mark.long)
    for name in ("6.1", "newest", "6.12 ublk", "newest ublk"))])
def version(request):
    return request.param


@pytest.fixture(scope="session")
def install(tmp_path_factory):
    """A script for a guest's boot that installs the build."""
    stage = tmp_path_factory.mktemp("stage")
    run("meson", "install", "-C", BUILD, "--no-rebuild", "--destdir", stage)
    run("tar", "-cf", BUILD / "installed.tar", "-C", stage, ".")
    return "tar -xf /zsram/installed.tar -C / --no-overwrite-dir\n"


@pytest.fixture(scope="module")
def booted(version, request):
    """A module's MACHINE has arguments for Guest. One CPU is the quickest.

    Parallel CPUs are slow beside other tests, so only --long gets them.
    """
    machine = getattr(request.module, "MACHINE", {"cpus": 1})
    if not request.config.getoption("--long"):
        machine = {**machine, "parallel": False}
    with Guest(version, **machine) as guest:
        yield guest
        if any(BUILD.rglob("*.gcno")):  # a build that counts coverage
            guest.run(f"cd '{BUILD}'; find -name '*.gcda' | "
                      "tar -cf /share/counts.tar -T -")
            run("tar", "-xf", guest.share / "counts.tar", "-C", BUILD)


@pytest.fixture
def guest(booted):
    """With no swap and no device, and none left behind."""
    booted.forget_trouble()
    reserve = booted.run("sysctl vm.min_free_kbytes").replace(" ", "").strip()
    yield booted
    booted.run(f"""
        swapoff -a; sysctl -q {reserve}
        for name in $(zsramctl --raw --noheadings -o NAME); do
            zsramctl down "$name"
        done
    """)
