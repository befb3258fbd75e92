"""As a RAM disk, in a guest, beside zram and the methods of other tools."""
import json
import random

from support import MIB
from support.guest import Guest, Hung
from support.scenarios import FSCK

from .tools import mib, table

ZRAM = """
    modprobe zram; cd /sys/block/zram0; echo lz4 > comp_algorithm
    echo {size} > disksize; echo {limit} > mem_limit
    mkfs.{kind} -q /dev/zram0; mount -o discard /dev/zram0 /mnt
"""
LIMITED = {"zsram": "zsramctl up --mount /mnt {size} mem-limit={limit} "
                    "fs-type={kind}", "zram": ZRAM}
RESULTS = {"full": "times full", "failed_syncs": "failed fsyncs",
           "wrong_files": "synced files lost", "stuck": "stayed unusable"}

# How each starts, writes back, and tells the bytes of RAM that it takes.
LOGGERS = {
    "straight to flash": ("mount --bind /flash /mnt", ":", "echo 0"),
    "as log2ram": (
        "mount -t tmpfs none /mnt; cp -a /flash/. /mnt",
        "rsync -aAX --sparse --inplace --no-whole-file --delete /mnt/ /flash/",
        "du -sB1 /mnt | cut -f1"),
    "as zram-config": (
        ZRAM.format(size="150M", limit=0, kind="ext4") + """
        mkdir /ram; mount --move /mnt /ram; mkdir /ram/{upper,work}
        mount -t overlay none /mnt \\
            -o lowerdir=/flash,upperdir=/ram/upper,workdir=/ram/work
        """, "cp -au /ram/upper/. /flash/ 2>/dev/null || true",
        "awk '{print $3}' /sys/block/zram0/mm_stat"),
    "zsram": ("zsramctl up --mount /flash 150M mirror=on cold-after=1; "
              "mount --bind /flash /mnt", "zsramctl save",
              "sleep 5; counter mem_resident"),
}
SLOTS = 288  # of five minutes
LOGS = ["syslog", "auth.log", "access.log"]


def full():
    rows = []
    for kind in FSCK:
        for name, setup in LIMITED.items():
            with Guest(cpus=1) as guest:
                guest.run(setup.format(size="400M", limit="8M", kind=kind))
                disk = guest.run("findmnt -no SOURCE /mnt | tail -1").strip()
                try:
                    result = json.loads(guest.run(
                        "cd /mnt; filler 1 50 /dev/vda", 900))
                    damaged = guest.attempt(
                        f"umount /mnt; {FSCK[kind]} {disk}")[0]
                except Hung:
                    result, damaged = dict.fromkeys(RESULTS, "hung"), True
            rows.append([f"{name}, {kind}", *map(result.get, RESULTS),
                         "errors" if damaged else "clean"])
    table(["limit of 8 MiB", *RESULTS.values(), "fsck"], rows)


def log_lines(draw, log, slot):
    for _ in range(200):
        time = f"{slot // 12:02}:{slot % 12 * 5:02}:{draw.randrange(60):02}"
        address = f"192.0.2.{draw.randrange(256)}"
        number = draw.randrange(1 << 15)
        yield {
            "syslog": f"Jan  1 {time} board systemd[1]: Started "
            f"session-{number}.scope - Session {number} of User "
            f"{draw.choice(['pi', 'root'])}.",
            "auth.log": f"Jan  1 {time} board sshd[{number}]: Connection closed"
            f" by {address} port {draw.randrange(65536)} [preauth]",
            "access.log": f'{address} - - [01/Jan:{time}] "GET /api/'
            f'{draw.getrandbits(32):08x} HTTP/1.1" 200 {number} "-" '
            '"curl/7.88"',
        }[log] + "\n"


def write_day(home):
    draw = random.Random(1)
    for slot in range(SLOTS):
        for log in LOGS:
            (home / f"{slot}.{log}").write_text(
                "".join(log_lines(draw, log, slot)))
    return sum(path.stat().st_size for path in home.glob("*.*log"))


def logging():
    """Yesterday's logs are there. The day ends with a rotation."""
    rows = []
    for name, (start, write_back, ram) in LOGGERS.items():
        with Guest(cpus=1) as guest:
            logged = write_day(guest.share)
            figures = guest.run(f"""
                logs='{" ".join(LOGS)}'; mkdir /flash
                mkfs.ext4 -q -b 4096 /dev/vdb \\
                    -E lazy_itable_init=0,lazy_journal_init=0
                mount /dev/vdb /flash
                for log in $logs; do cat /share/*.$log > /flash/$log.1; done
                ({start}) >/dev/null
                written() {{ sync; awk '{{print $7}}' /sys/block/vdb/stat; }}
                written
                for slot in $(seq 0 {SLOTS - 1}); do
                    for log in $logs; do
                        echo "$(</share/$slot.$log)" >> /mnt/$log
                    done
                    sync -f /mnt
                    [ $((slot % 72)) != 71 ] || {write_back}
                done
                written; {ram}
                (cd /mnt; for log in $logs; do mv $log $log.1; : >$log; done)
                {write_back}; written
            """, 900)
        before, day, taken, rotated = map(int, figures.split())
        rows.append([name, mib(taken), mib((day - before) * 512),
                     mib((rotated - day) * 512)])
    table([f"{logged / MIB:.1f} MiB logged", "MiB of RAM",
           "MiB to flash, in the day", "for the rotation"], rows)
