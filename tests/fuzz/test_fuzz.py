"""Each libFuzzer target: a short seeded pass, or ten minutes with --long."""
import os
import tempfile
from pathlib import Path

import pytest

from support import ROOT
from support.builds import variant
from support.server import run

# Short runs, the longest input, and inputs to start from.
TARGETS = {
    "values": (10000, 200, [b"1.5GiB", b"25%", b"zstd:-3", b"90 min", b"never",
                            b"max(min(50%, 4G), 1M)",
                            b"nbd+unix:///?socket=x"]),
    "config": (4000, 1000, [b'size = "1G"; # a\nmem_limit: 5L /* b */\r\n',
                            b"\xef\xbb\xbfstate = 'a b', dedup = yes"]),
    "import": (8000, 1000, [
        b"set!a = b\n[zram0]\nzram-size = max(min(ram/2, 4k), 2^9) # c\\\n",
        b"[zram1]\ncompression-algorithm = lz4 zstd(level=5) (type=idle)\n"
        b"mount-point = /a\noptions = b\nwriteback-device = /c\n",
        b"[zram0]\nzram-fraction=1\nmax-zram-size=none\noptions=pri=1,x\n",
        b"A=2; export SIZE=\"$((A * ${A}))\"\nif x; then ALGO=`y`; fi # z"]),
    "control": (10000, 9000, [
        b"set mem-limit=1M mem-used-max=0", b"recompress type=idle max_pages=3",
        b"writeback huge_idle", b"get si\\x7ae", b"classes --legacy",
        b"idle all", b"stats"]),
    "header": (50000, 4096, [b"ZSRAMBCK\1\0\0\0"]),
    "group": (3000, 9000, [b"\2\1\0\x28\xb5\x2f\xfd\x60\0\x0f\x03\x80\0a",
                           b"\3\0\0\0\x30\xef\xfb\xbf\xfe\xa3\xb0"]),
    "word": (100, 3000, [bytes([first, level, *range(256)] * 5)
                         for first in (0, 0x81) for level in range(4)]),
    "state": (1500, 20000, [path.read_bytes() for path in sorted(
        (ROOT / "tests/data").glob("*.state"))]),
    "operations": (200, 900, [bytes(range(256))]),
    "recovery": (500, 96, [bytes(range(kind, kind + 12))
                           for kind in range(8)]),
}


@pytest.mark.parametrize("seconds", [0, pytest.param(
    600, marks=pytest.mark.long)])
@pytest.mark.parametrize("target", TARGETS)
def test_fuzz(target, seconds):
    runs, longest, seeds = TARGETS[target]
    with tempfile.TemporaryDirectory(dir="/dev/shm") as home:
        os.mkdir(f"{home}/inputs")
        for number, seed in enumerate(seeds):
            Path(home, "inputs", str(number)).write_bytes(seed)
        log = run(
            variant("asan") / f"tests/fuzz-{target}", "inputs", "-seed=1",
            f"-max_len={longest}", "-timeout=60", "-print_funcs=0",
            f"-artifact_prefix={variant('asan')}/",
            f"-max_total_time={seconds}" if seconds else f"-runs={runs}",
            cwd=home, timeout=seconds + 300, env={
                **os.environ, "LSAN_OPTIONS": "suppressions="
                f"{Path(__file__).with_name('leaks.txt')}"}).stderr
    print(target, *(line for line in log.splitlines() if "DONE" in line))
