"""What calls what, from the symbols of the built objects."""
import graphlib
import json
import re
from pathlib import Path

import pytest

from support import BUILD, ROOT
from support.server import run

# What each part may call. All may call base, but for zsmalloc, a library.
MAY_CALL = {
    # The store, and what it is made of.
    "base": "", "zsmalloc": "", "codec": "base",
    "backing": "base zsmalloc",
    "store": "base segment zsmalloc codec backing",
    "tiering": "base zsmalloc codec backing store",
    "state": "base zsmalloc backing store",

    # For the server and its tools alike.
    "settings": "base", "protocol": "base", "service": "base",
    "segment": "base",
    "memory": "base service", "blockdev": "base protocol",
    "slots": "base memory blockdev",

    # The server.
    "device": "base zsmalloc store tiering state settings protocol service "
              "memory blockdev slots segment",
    "control": "base zsmalloc store tiering settings protocol memory device",
    "ublk": "base zsmalloc store memory blockdev device",
    "plugin": "base store settings protocol blockdev device ublk control",

    # The tools, which reach a server only through its sockets.
    "mirror": "base", "tool": "base", "import": "base settings",
    "client": "base settings protocol blockdev tool",
    "fsreserve": "base memory blockdev tool client",
    "proactive": "base protocol service blockdev client",
    "suspend": "base protocol service memory blockdev tool client",
    "supervisor": "base settings protocol service memory blockdev mirror tool "
                  "client fsreserve proactive segment",
    "zsramctl": "base backing settings protocol service memory blockdev slots "
                "import tool client proactive suspend segment",
}


def part_of(source):
    return source.removeprefix("src/").split("/")[0]


@pytest.fixture(scope="module")
def calls():
    """For each source file, the files whose symbols it uses."""
    defines, uses = {}, {}
    for unit in json.loads((BUILD / "compile_commands.json").read_text()):
        source = str((BUILD / unit["file"]).resolve().relative_to(ROOT))
        if source.startswith("tests/"):
            continue
        symbols = run("nm", "-gP", BUILD / unit["output"]).stdout
        uses[source] = re.findall(r"^(\S+) U", symbols, re.M)
        for name in re.findall(r"^(\S+) [^Uw]", symbols, re.M):
            defines[name] = source
    assert {part_of(source) for source in uses} == set(MAY_CALL)
    return {source: {defines[name] for name in names if name in defines}
            for source, names in uses.items()}


def test_no_files_call_each_other_in_a_ring(calls):
    assert "src/store/cursor.c" in calls["src/store/io.c"]
    graphlib.TopologicalSorter(calls).prepare()  # raises, and names the ring


def test_parts_call_only_downwards(calls):
    assert [(source, callee) for source in calls for callee in calls[source]
            if part_of(callee) not in (
                part_of(source), *MAY_CALL[part_of(source)].split())] == []


def test_no_part_has_a_header_for_everything():
    assert [str(path) for path in Path(ROOT, "src").glob("*/include/*/*.h")
            if len(path.read_text().splitlines()) > 160] == []


def test_no_part_reaches_for_a_private_header():
    assert [str(path) for top in ("src", "plugin")
            for path in Path(ROOT, top).rglob("*.[ch]")
            if '#include "../' in path.read_text()] == []
