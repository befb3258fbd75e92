"""Large programs at work, whose memory makes a corpus.

Each function is a context that gives the ids of the processes. The programs
come from Debian's packages, unpacked into the cache, and have no network.
"""
import contextlib
import json
import re
import socket
import subprocess
import tempfile
import time
from pathlib import Path

from . import CACHE
from .debian import Archive
from .server import eventually

TABS = 10
SECONDS_TO_LOAD = 3


def unpacked(name, *packages):
    return Archive("bookworm").unpack(CACHE / "root" / name, *packages)


def isolated(root, *command):
    """As a user other than root, which PostgreSQL insists on."""
    libraries = ":".join(
        str(root / place / "x86_64-linux-gnu" / below)
        for place in ("lib", "usr/lib") for below in ("", "pulseaudio"))
    return ["unshare", "--net", "--map-user=1", "--map-group=1", "env", "-i",
            "PATH=/usr/bin", "LD_LIBRARY_PATH=/usr/lib/x86_64-linux-gnu:"
            + libraries, *map(str, command)]


def with_descendants(pid):
    children = subprocess.run(["pgrep", "-P", str(pid)], text=True,
                              stdout=subprocess.PIPE).stdout
    return [pid, *(descendant for child in children.split()
                   for descendant in with_descendants(int(child)))]


@contextlib.contextmanager
def running(command, **options):
    with subprocess.Popen(command, stderr=subprocess.DEVNULL,
                          **options) as program:
        try:
            yield program
        finally:
            program.terminate()


@contextlib.contextmanager
def chromium():
    """With the largest pages of Python's manual, each in a tab."""
    root = unpacked("browser", "chromium", "fonts-dejavu-core",
                    "python3.11-doc")
    pages = sorted(root.glob("usr/share/doc/python3.11/html/library/*.html"),
                   key=lambda path: -path.stat().st_size)[:TABS]
    with tempfile.TemporaryDirectory() as home:
        Path(home, "fonts.conf").write_text(
            f"<fontconfig><dir>{root}/usr/share/fonts</dir></fontconfig>")
        # It takes commands on descriptor 3, and answers on 4.
        command = isolated(
            root, f"HOME={home}", f"FONTCONFIG_FILE={home}/fonts.conf",
            "sh", "-c", 'exec "$@" 3<&0 4>/dev/null', "sh",
            root / "usr/lib/chromium/chromium", "--headless", "--no-sandbox",
            "--disable-gpu", "--remote-debugging-pipe",
            f"--user-data-dir={home}/profile")
        with running(command, stdin=subprocess.PIPE, bufsize=0) as browser:
            for number, page in enumerate(pages):
                browser.stdin.write(json.dumps({
                    "id": number, "method": "Target.createTarget",
                    "params": {"url": page.as_uri()}}).encode() + b"\0")
                time.sleep(SECONDS_TO_LOAD)
            pids = with_descendants(browser.pid)
            assert len(pids) > TABS, "Chromium did not open its tabs"
            yield pids


def server_root():
    return unpacked("server", "postgresql-15", "redis-server")


@contextlib.contextmanager
def postgresql():
    """After pgbench's transactions, and with the system's headers indexed."""
    root = server_root()

    def tool(name, *arguments):
        return isolated(root, f"PGHOST={home}", "PGDATABASE=postgres",
                        root / "usr/lib/postgresql/15/bin" / name, *arguments)

    def run(*command, **options):
        subprocess.run(tool(*command), check=True, capture_output=True,
                       text=True, **options)

    with tempfile.TemporaryDirectory() as home:
        run("initdb", "--no-sync", "-E", "SQL_ASCII", f"{home}/data")
        with running(tool("postgres", "-D", f"{home}/data", "-F", "-k", home,
                          "-h", "")) as server:
            eventually(lambda: not subprocess.call(tool("pg_isready", "-q")))
            run("pgbench", "-i", "-s", "8")
            run("pgbench", "-t", "5000", "-c", "4")
            run("psql", "-c", "CREATE TABLE lines(file text, body text)",
                "-c", "COPY lines FROM STDIN",
                "-c", "CREATE INDEX ON lines(body)", "-c", "VACUUM",
                input="".join(f"{file}\t{' '.join(words)}\n"
                              for file, words in header_lines()))
            yield with_descendants(server.pid)


def header_lines(most=300000):
    """Yield the file and the words of lines in /usr/include."""
    for path in sorted(Path("/usr/include").rglob("*.h")):
        for line in path.read_text(errors="replace").splitlines():
            if words := re.findall(r"\w+", line, re.ASCII)[:30]:
                yield path.name, words
                if not (most := most - 1):
                    return


@contextlib.contextmanager
def redis():
    """With the same lines as JSON strings, and sorted sets of their words."""
    root = server_root()
    with tempfile.TemporaryDirectory() as home, running(isolated(
            root, root / "usr/bin/redis-server", "--port", "0", "--save", "",
            "--unixsocket", f"{home}/socket"), cwd=home,
            stdout=subprocess.DEVNULL) as server:
        eventually(Path(home, "socket").exists)
        with socket.socket(socket.AF_UNIX) as client:
            client.connect(f"{home}/socket")
            client.sendall(b"CLIENT REPLY OFF\n")
            for number, (file, words) in enumerate(header_lines()):
                value = json.dumps({"file": file, "words": words})
                client.sendall(f"SET line:{number} '{value}'\n"
                               f"ZINCRBY words:{file} 1 {words[0]}\n".encode())
            client.sendall(b"CLIENT REPLY ON\n")
            assert client.recv(5) == b"+OK\r\n"
        yield [server.pid]
