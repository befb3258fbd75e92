"""A QEMU guest with a real kernel: the only place where anything swaps."""
import json
import os
import re
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path

from . import BUILD, MIB, corpus, foreign, kernel

TROUBLE = re.compile(r"Out of memory|oom-kill|I/O error|Write-error|"
                     r"Read-error|BUG:|blocked for more than|Call Trace")
# Warnings of allocations that may fail: a swap table's, and a large one in 9p.
HARMLESS = re.compile(r"Call Trace:\n(?=(.*\n){0,30}.*"
                      r"(swap_cluster_alloc_table|v9fs_alloc_rdir_buf))")
NOISE = re.compile(r"^\[.*\] +(\? |R\w\w: ).*\n", re.M)  # in a stack trace

# QEMU, the kernel's names for the console and the agent's port, and that port.
MACHINES = {
    # Emulated, "rep movsb" copies a byte at a time, and a fifth level of page
    # tables slows each miss.
    "amd64": ("qemu-system-x86_64 -cpu max,-erms,-fsrm,-la57",
              "console=ttyS0 agent=ttyS1", "-serial chardev:agent"),
    "arm64": ("qemu-system-aarch64 -M virt -cpu cortex-a76",
              "console=ttyAMA0 agent=ttyS0",
              "-device pci-serial,chardev=agent"),
    "ppc64el": ("qemu-system-ppc64 -M pseries,x-vof=on -cpu power9",
                "console=hvc0 agent=hvc1", "-serial chardev:agent"),
}

# For every script. "! COMMAND" would not end one that runs under bash -e.
PRELUDE = r"""
fails() { if "$@"; then echo "did not fail: $*"; exit 1; fi; }
within() {  # SECONDS COMMAND...: wait for it to succeed
    local end=$((SECONDS + $1)); shift
    until "$@"; do
        [ $SECONDS -le $end ] || { echo "never came true: $*"; exit 1; }
        sleep 0.2
    done
}
is_gone() { ! grep -qs '^State:.[^Z]' /proc/$1/task/*/status; }
counter() {  # KEY [NAME]
    zsramctl ${2:+-n $2} stats --json | grep -oP '"'$1'": *\K[0-9]+'
}
disk() { zsramctl ${1:+-n $1} list --raw --noheadings -o DEVICE; }
use_cgroups() {
    [ -e /sys/fs/cgroup/cgroup.procs ] || mount -t cgroup2 none /sys/fs/cgroup
    echo +memory > /sys/fs/cgroup/cgroup.subtree_control
}
in_cgroup() {  # NAME COMMAND...
    mkdir -p /sys/fs/cgroup/$1
    (echo $BASHPID > /sys/fs/cgroup/$1/cgroup.procs; exec "${@:2}")
}
trap 'echo "failed, line $LINENO: $BASH_COMMAND"' ERR
"""


class Hung(Exception):
    """The guest gave no answer in time."""


def clock_arguments():
    """On a busy host the kernel cannot time its TSC, and goes without."""
    mhz = re.search(r"cpu MHz\s*: (\d+)", Path("/proc/cpuinfo").read_text())
    return f"tsc=reliable tsc_early_khz={mhz[1]}000" if mhz else ""


def share(path, tag, options=",readonly=on"):
    return ["-virtfs", f"local,path={path},mount_tag={tag},"
            f"security_model=none,multidevs=remap{options}"]


class Guest:
    """`pages` is /dev/vda, and a blank disk of `spare_mib` is /dev/vdb.

    With a `version` such as "6.12 ublk", "zsramctl up --" in any script gets
    that transport.

    The script `at_boot` runs before init does. Only /dev/vdb and /share outlast
    a reboot. The CPUs take turns, unless they are `parallel`; those spin on
    each other's locks, and are ten times slower on a busy host. With
    `counting`, the clock gains a nanosecond for each instruction, and leaps
    while the guest waits for a disk. So the pages are then also a device's
    memory, which `self.mapped_pages` names in hog's words.
    """

    def __init__(self, version="6.12", mib=256, spare_mib=1024, pages=None,
                 arguments="", cpus=2, parallel=False, counting=False,
                 at_boot=""):
        self.directory = tempfile.TemporaryDirectory(prefix="zsram-guest-")
        self.share = Path(self.directory.name)
        self.scripts = 0
        (self.share / "at-boot.sh").write_text(at_boot)
        with open(self.share / "spare", "wb") as spare:
            spare.truncate(spare_mib * MIB)
        version, _, self.transport = version.partition(" ")
        home = kernel.get(version)
        architecture = kernel.architecture_of(version)
        qemu, ports, self.agent_port = MACHINES[architecture]
        is_native = architecture == "amd64"
        root = "/" if is_native else foreign.root(architecture)
        build = BUILD if is_native else foreign.build(architecture)
        pages = pages or corpus.get("heap", 64)
        clock = clock_arguments() if is_native and not counting else ""
        self.command = [
            *qemu.split(),
            "-accel", f"tcg,thread={'multi' if parallel else 'single'}",
            *(["-icount", "shift=0,sleep=off"] if counting else []),
            "-smp", str(cpus), "-m", str(mib), "-display", "none",
            "-nic", "none", "-nodefaults", "-no-reboot", "-monitor", "stdio",
            "-kernel", home / "vmlinuz", "-initrd", home / "initrd",
            "-append", f"{ports} loglevel=5 panic=-1 mitigations=off {clock} "
            f"cryptomgr.notests sysrq_always_enabled {arguments}",
            "-serial", f"file:{self.share}/console",
            *share(root, "host"), *share(build, "build"),
            *share(home / "lib/modules", "modules"),
            *share(self.share, "share", ""),
            *(self.as_memory(pages) if counting else []),
            "-drive", f"file={pages},if=virtio,format=raw,readonly=on",
            "-drive", f"file={self.share}/spare,if=virtio,format=raw,"
            "cache=unsafe"]
        self.boot()

    def as_memory(self, pages):
        """QEMU's options for a PCI device whose memory holds that file."""
        copy, size = self.share / "pages", pages.stat().st_size
        padded = 1 << (size - 1).bit_length()
        shutil.copyfile(pages, copy)
        os.truncate(copy, padded)
        self.mapped_pages = (f"-m {size // MIB} "
                             "/sys/bus/pci/devices/0000:00:1e.0/resource2")
        return ["-object", "memory-backend-file,id=pages,share=on,"
                f"size={padded},mem-path={copy}",
                "-device", "ivshmem-plain,memdev=pages,addr=1e"]

    def boot(self):
        # QEMU's CPUs now and then run stale code as the kernel patches itself.
        for tries_left in 2, 1, 0:
            try:
                self.try_boot()
                return
            except Hung as hung:
                if not tries_left or "int3: 0000" not in str(hung):
                    raise

    def try_boot(self):
        self.forgotten = 0
        self.port, theirs = socket.socketpair()
        self.qemu = subprocess.Popen(
            [*self.command, "-chardev", f"socket,id=agent,fd={theirs.fileno()}",
             *self.agent_port.split()],
            stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, bufsize=0,
            pass_fds=[theirs.fileno()])
        theirs.close()
        self.answers = self.port.makefile()
        try:
            self.answer(180)
        except BaseException:
            self.cut_power()
            raise

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.close()

    def cut_power(self):
        if self.qemu.returncode is None:
            self.qemu.kill()
        self.qemu.wait()
        self.qemu.stdin.close()
        self.answers.close()
        self.port.close()

    def close(self):
        self.cut_power()
        self.directory.cleanup()

    def console(self):
        return (self.share / "console").read_text(errors="replace")

    def trouble(self):
        """The console's lines that tell of a kill, a lost write or a bug.

        What surrounds a stack trace is printed, for a failed test's report.
        """
        text = HARMLESS.sub("\n", self.console()[self.forgotten:])
        if (trace := text.find("Call Trace")) >= 0:
            print(NOISE.sub("", text[max(trace - 4000, 0):trace + 8000]))
        return [line for line in text.splitlines() if TROUBLE.search(line)]

    def forget_trouble(self):
        self.forgotten = len(self.console())

    def sysrq(self, keys):
        """Have the kernel tell the console what it is doing."""
        for key in keys:
            self.qemu.stdin.write(f"sendkey alt-sysrq-{key}\n".encode())
            time.sleep(1)

    def answer(self, timeout):
        self.port.settimeout(timeout)
        try:
            line = self.answers.readline()
        except TimeoutError:
            line = ""
            self.sysrq("8wlm")
        if not line:
            raise self.hung(f"no answer in {timeout} s")
        return line

    def hung(self, what):
        return Hung(f"{what}:\n{NOISE.sub('', self.console())[-12000:]}")

    def power_off(self, timeout=200):
        self.start("systemctl --no-block poweroff")
        try:
            self.qemu.wait(timeout)
        except subprocess.TimeoutExpired:
            self.sysrq("8wlm")
            raise self.hung(f"still on after {timeout} s") from None
        self.cut_power()

    def start(self, script):
        self.scripts += 1
        if self.transport:
            script = script.replace(
                "zsramctl up --", f"zsramctl up transport={self.transport} --")
        (self.share / f"{self.scripts}.sh").write_text(PRELUDE + script)
        self.port.sendall(f"{self.scripts}\n".encode())

    def attempt(self, script, timeout=300):
        """Run a script with `bash -e`. Return its status and its output."""
        self.start(script)
        status = int(self.answer(timeout))
        return status, (self.share / f"{self.scripts}.out").read_text()

    def run(self, script, timeout=300):
        status, output = self.attempt(script, timeout)
        assert status == 0, f"{script}\n{output}\n{self.console()[-4000:]}"
        return output

    def stats(self, name=None):
        choice = f"-n {name}" if name else ""
        return json.loads(self.run(f"zsramctl {choice} stats --json"))

    def meminfo(self):
        return {name: int(kib) << 10 for name, kib in re.findall(
            r"(\w+): +(\d+)", self.run("cat /proc/meminfo"))}
