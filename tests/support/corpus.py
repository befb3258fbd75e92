"""Real data for tests and benchmarks, made on the spot and cached.

heap:    the anonymous pages of running programs, each started here with an
         empty environment, so that nothing private can be in them.
browser: the same of Chromium.
server:  the same of PostgreSQL, with its shared buffers, and of Redis.
build:   this machine's static libraries, executables, headers and gzip files,
         each padded to a block as a file system would.
"""
import array
import contextlib
import os
import shutil
import subprocess
from pathlib import Path

from . import BLOCK, CACHE, MIB, applications, filling

WORKLOADS = Path(__file__).with_name("workloads")

PROGRAMS = [
    ("python3", ["-I", WORKLOADS / "syntax_trees.py"]),
    ("perl", [WORKLOADS / "concordance.pl"]),
    ("sqlite3", ["-batch", "-init", WORKLOADS / "headers.sql"]),
    ("node", [WORKLOADS / "tokens.js"]),
    ("java", ["-XX:+UseSerialGC", "-Xmx96m", WORKLOADS / "Classes.java"]),
]
SYSTEM_PATH = "/usr/local/bin:/usr/bin:/bin"
PAGE_PRESENT = 1 << 63
PAGE_OF_FILE = 1 << 61
PAGE_EXCLUSIVE = 1 << 56


def anonymous_pages(pid, given):
    """Yield each resident anonymous page of a process, in address order.

    A page that it shares with its relatives comes only once: `given` collects
    the addresses of those.
    """
    proc = Path(f"/proc/{pid}")
    with open(proc / "pagemap", "rb", 0) as pagemap, \
            open(proc / "mem", "rb", 0) as mem:
        for line in (proc / "maps").read_text().splitlines():
            span, mode = line.split()[:2]
            is_shared_memory = mode == "rw-s" and "/dev/zero" in line
            if not (is_shared_memory or mode[:2] + mode[3] == "rwp"):
                continue
            first, end = (int(a, 16) // BLOCK for a in span.split("-"))
            flags = array.array("Q", os.pread(
                pagemap.fileno(), (end - first) * 8, first * 8))
            for page, flag in enumerate(flags, first):
                if not flag & PAGE_PRESENT or (flag & PAGE_OF_FILE
                                               and not is_shared_memory):
                    continue
                if not flag & PAGE_EXCLUSIVE:
                    if page in given:
                        continue
                    given.add(page)
                yield os.pread(mem.fileno(), BLOCK, page * BLOCK)


def write_heap(out, size):
    """Run the installed programs in turn, until they have given `size`."""
    found = [[path, *args] for name, args in PROGRAMS
             if (path := shutil.which(name, path=SYSTEM_PATH)
                 or shutil.which(name))]
    while out.tell() < size:
        for command in found:
            with subprocess.Popen(command, env={}, stdin=subprocess.PIPE,
                                  stdout=subprocess.PIPE) as program:
                if program.stdout.readline().strip() != b"ready":
                    raise RuntimeError(f"{command[0]} did not finish its work")
                out.writelines(anonymous_pages(program.pid, set()))
                program.kill()
            if size < 200 * MIB and out.tell() >= size:
                out.truncate(size)
                return


def write_applications(out, *programs):
    for program in programs:
        with program() as pids:
            given = set()
            for pid in pids:
                # A process may end by itself meanwhile.
                with contextlib.suppress(FileNotFoundError, ProcessLookupError):
                    out.writelines(anonymous_pages(pid, given))
    out.truncate(out.tell() // MIB * MIB)


def write_browser(out, size):
    write_applications(out, applications.chromium)


def write_server(out, size):
    write_applications(out, applications.postgresql, applications.redis)


def files(top, pattern):
    return (path for path in sorted(Path(top).rglob(pattern))
            if path.is_file() and not path.is_symlink()
            and path.stat().st_size < 8 * MIB and os.access(path, os.R_OK))


def write_build(out, size):
    """Fill fixed shares of `size` from each kind of artifact."""
    shares = [(0.10, "/usr/share", "*.gz"), (0.30, "/usr/include", "*.h"),
              (0.65, "/usr/lib", "*.a"), (1, "/usr/bin", "*"),
              (1, "/usr/lib", "*.so*")]
    for upto, top, pattern in shares:
        for path in files(top, pattern):
            if out.tell() >= size * upto:
                break
            data = path.read_bytes()
            out.write(data + bytes(-len(data) % BLOCK))
    if out.tell() < size:
        raise RuntimeError(f"/usr has only {out.tell()} bytes of artifacts")
    out.truncate(size)


WRITERS = {"heap": write_heap, "browser": write_browser,
           "server": write_server, "build": write_build}


def get(kind, mib):
    """Return the path of a corpus of `mib` MiB, or as much as one run of its
    programs gives."""
    path = CACHE / "corpus" / f"{kind}-{mib}.img"
    with filling(path):
        if not path.exists():
            partial = path.with_suffix(".partial")
            with open(partial, "wb") as out:
                WRITERS[kind](out, mib * MIB)
            partial.rename(path)
    return path
