"""Fixtures, the --long flag, and the last line of the output."""
import contextlib
import os
import tempfile
from pathlib import Path

import pytest

from support import MIB, corpus
from support.server import Server


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true",
                     help="also run the tests that take minutes each")


def is_a_repeat(item):
    """Would it do in a "ublk" guest just what it does in the plain one?"""
    return (item.get_closest_marker("one_transport")
            and item.callspec.params["version"].endswith(" ublk"))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    # The tests of a module share a guest.
    for item in items:
        if item.path.parent.name == "guest":
            item.add_marker(pytest.mark.xdist_group(item.path.stem))
    left_out = [item for item in items if is_a_repeat(item) or (
        item.get_closest_marker("long") and not config.getoption("--long"))]
    items[:] = [item for item in items if item not in left_out]
    config.hook.pytest_deselected(items=left_out)


def pytest_runtest_setup(item):
    if item.get_closest_marker("root") and os.geteuid():
        pytest.skip("needs root, to act as other users and make namespaces")


def pytest_unconfigure(config):
    reporter = config.pluginmanager.get_plugin("terminalreporter")
    if reporter and not hasattr(config, "workerinput"):
        passed, failed, errors = (len(reporter.stats.get(kind, []))
                                  for kind in ("passed", "failed", "error"))
        print(f"{passed} passed, {failed + errors} failed")


@pytest.fixture(autouse=True)
def runtime(monkeypatch):
    """Keeps each test away from the machine's own devices."""
    with tempfile.TemporaryDirectory(prefix="zsram-run-") as path:
        os.chmod(path, 0o755)
        monkeypatch.setenv("ZSRAM_RUNTIME_DIR", path)
        yield Path(path)


@pytest.fixture
def serve():
    with contextlib.ExitStack() as stack:
        yield lambda *words, **more: stack.enter_context(
            Server(*words, **more))


@pytest.fixture
def server(serve):
    return serve("256M")


@pytest.fixture
def remote(serve, tmp_path):
    """Starts a second nbdkit, on a file, so that it outlives a restart."""
    with open(tmp_path / "disk", "wb") as disk:
        disk.truncate(512 * MIB)
    return lambda *words, filters="": serve(
        tmp_path / "disk", *words, plugin="file",
        options=[f"--filter={name}" for name in filters.split()])


@pytest.fixture(scope="session")
def heap():
    return corpus.get("heap", 64)


@pytest.fixture(scope="session")
def artifacts():
    return corpus.get("build", 32)
