"""The manual has every name, and the README's commands work."""
import json
import os
import re

import pytest

from support import BUILD, ROOT, ZSRAMCTL
from support.server import run


def page(name):
    """As man shows it, which also proves that it renders."""
    done = run("man", "--warnings", "--nh", "-l", BUILD / "man" / name,
               env={**os.environ, "MANWIDTH": "400", "LC_ALL": "C"})
    assert done.stderr == ""
    return done.stdout


def missing(names, text):
    return [name for name in names
            if not re.search(rf"(?<![\w-]){re.escape(name)}(?![\w-])", text)]


def test_every_setting(server):
    names = re.findall(r"^[\w-]+", server.ctl("get"), re.M)
    assert len(names) > 16
    assert missing(names, page("zsram.conf.5")) == []
    assert missing(names, page("nbdkit-zsram-plugin.1")) == []
    assert missing(names, (ROOT / "conf/zsram.conf").read_text()) == []


def test_every_command_flag_and_counter(server):
    commands = re.findall(r"^  (\w+) ", server.ctl("--help"), re.M)
    flags = {flag for command in commands[:-1] for flag in re.findall(
        r"(?<![\w-])--?[a-z][\w-]*", server.ctl(command, "-h").split("\n")[0])}
    with server.dial() as link:
        link.sendall(b"help\n")
        requests = re.findall(r"^\w+", link.recv(4096).decode(), re.M)
    columns = server.ctl("--output-all").split("\n")[0].split()
    assert missing([*commands, *flags, *requests, *columns, *server.stats()],
                   page("zsramctl.8")) == []


def test_released_keys_stay(server):
    released = json.loads((ROOT / "tests/data/stats-keys.json").read_text())
    now = {key: type(value).__name__ for key, value in server.stats().items()}
    assert released.items() <= now.items()


def test_links_lead_somewhere():
    for document in ROOT / "README.md", *ROOT.glob("docs/*.md"):
        for link in re.findall(r"\]\(([^)#]+)", document.read_text()):
            assert (document.parent / link).exists(), f"{document}: {link}"


@pytest.mark.parametrize("line, offered", [
    ("zsramctl st", "stats"), ("zsramctl stats --p", "--prometheus"),
    ("zsramctl -S x writeback inc", "incompressible"),
    ("zsramctl up --sw", "--swap"), ("zsramctl im", "import"),
    ("zsramctl import --d", "--device"), ("zsramctl cg", "cgroups"),
    ("zsramctl ver", "verify"), ("zsramctl doctor --s", "--strict"),
    ("zsramctl reset --y", "--yes")])
def test_completion(line, offered):
    assert run("bash", "-c", """
        . "$0"; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1))
        _zsramctl zsramctl "${@: -1}" "${@: -2:1}"; echo "${COMPREPLY[@]}"
    """, ROOT / "conf/zsramctl.bash", *line.split(), env={
        "PATH": f"{ZSRAMCTL.parent}:{os.environ['PATH']}"}).stdout.split() \
        == [offered]
