"""An nbdkit that a test starts, and ends."""
import contextlib
import json
import re
import signal
import socket
import subprocess
import tempfile
import time
import weakref
from pathlib import Path

import nbd

from . import PLUGIN, ZSRAMCTL


def run(*command, status=0, **options):
    """Run a command to its end, and insist on its exit status."""
    done = subprocess.run([str(word) for word in command], text=True,
                          errors="replace", capture_output=True,
                          **{"timeout": 600, **options})
    assert status in (None, done.returncode), \
        f"{command}: {done.returncode}\n{done.stdout}{done.stderr}"
    return done


def eventually(condition, seconds=30):
    """Wait until `condition()` is true, and return its value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return value


def connect(uri):
    """A client that leaves all checks of a request to the server."""
    client = nbd.NBD()
    client.set_strict_mode(0)
    client.add_meta_context("base:allocation")
    client.connect_uri(uri)
    return client


def status_of(pid, key):
    text = Path(f"/proc/{pid}/status").read_text()
    number, unit = re.search(rf"^{key}:\s+(\d+)( kB)?", text, re.M).groups()
    return int(number) << (10 if unit else 0)


class Server:
    """`options` are nbdkit's; `wrap` is a command to run it under."""

    def __init__(self, *settings, plugin=PLUGIN, options=(), wrap=(),
                 listen=None, **popen):
        self.home = tempfile.TemporaryDirectory(prefix="zsram-")
        self.path = Path(self.home.name)
        self.path.chmod(0o777)
        self.socket = self.path / "nbd"
        self.control = self.path / "ctl"
        self.uri = f"nbd+unix:///?socket={self.socket}"
        if Path(plugin).name == PLUGIN.name:
            settings += (f"control={self.control}",)
        self.command = [str(word) for word in (
            *wrap, "nbdkit", "-f", "--exit-with-parent", "-P",
            self.path / "pid", *(listen or ["-U", self.socket]), *options,
            plugin, *settings)]
        self.popen = popen
        self.clients = weakref.WeakSet()
        self.start()

    def start(self):
        pidfile = self.path / "pid"
        for stale in pidfile, self.socket:
            stale.unlink(missing_ok=True)
        with open(self.path / "log", "a") as log:
            self.process = subprocess.Popen(self.command, stderr=log,
                                            **self.popen)
        self.pid = self.process.pid
        eventually(lambda: pidfile.exists()
                   or self.process.poll() is not None, 120)
        assert self.process.poll() is None, self.log()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.close()

    def close(self):
        for client in list(self.clients):
            with contextlib.suppress(nbd.Error):
                client.shutdown()
        try:
            status, log = self.stop(), self.log()
        finally:
            self.kill()
            self.home.cleanup()
        assert status in (0, 1, -signal.SIGKILL) and "Sanitizer" not in log, log

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        """Stop it cleanly, and return its exit status."""
        self.process.terminate()
        return self.process.wait(60)

    @contextlib.contextmanager
    def paused(self):
        self.process.send_signal(signal.SIGSTOP)
        try:
            # A thread runs on until it is next on a CPU and sees the signal.
            eventually(lambda: all(
                "\nState:\tT" in status for status in self.thread_statuses()))
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    def log(self):
        return (self.path / "log").read_text(errors="replace")

    def connect(self):
        client = connect(self.uri)
        self.clients.add(client)
        return client

    def ctl(self, *words, status=0, **options):
        """Run zsramctl. Return its output, or its errors if it is to fail."""
        done = run(ZSRAMCTL, "-S", self.control, *words, status=status,
                   **options)
        return done.stderr if status else done.stdout

    def stats(self):
        return json.loads(self.ctl("stats", "--json"))

    def dial(self):
        """A raw connection to the control socket."""
        link = socket.socket(socket.AF_UNIX)
        link.settimeout(30)
        link.connect(str(self.control))
        return link

    def resident(self):
        return status_of(self.pid, "VmRSS")

    def thread_statuses(self, name=None):
        """Of all threads, or those so named. One may end as it is read."""
        for path in Path(f"/proc/{self.pid}/task").iterdir():
            with contextlib.suppress(FileNotFoundError, ProcessLookupError):
                status = (path / "status").read_text()
                if not name or status.startswith(f"Name:\t{name}\n"):
                    yield status

    def switches(self, name=None):
        """How often its threads have left a CPU."""
        return sum(int(count) for status in self.thread_statuses(name)
                   for count in re.findall(r"_ctxt_switches:\s+(\d+)", status))

    def wait_until_idle(self, name=None, seconds=60):
        """Until its threads sleep through two of their ticks of a second."""
        def is_idle():
            before = self.switches(name)
            time.sleep(2.5)
            return self.switches(name) == before and not any(
                "\nState:\tR" in text for text in self.thread_statuses(name))
        eventually(is_idle, seconds)

    def has_unread_request(self):
        """For a paused server: has a client sent it something?"""
        rows = run("ss", "-Hx", "state", "established", "src", self.socket)
        return any(int(row.split()[1]) for row in rows.stdout.splitlines())

    def load(self, image):
        """Copy a file in, with its zeroes as data."""
        run("nbdcopy", "--allocated", "--sparse=0", image, self.uri)

    def holds(self, image):
        client, offset = self.connect(), 0
        with open(image, "rb") as file:
            while chunk := file.read(1 << 20):
                if client.pread(len(chunk), offset) != chunk:
                    break
                offset += len(chunk)
        client.shutdown()
        return not chunk


def refusal(*settings, options=(), wrap=(), **more):
    """Return what a server says as it refuses to start."""
    return run(*wrap, "nbdkit", "-U", "-", *options, PLUGIN, *settings,
               "--run", "true", status=1, **more).stderr
