"""What the backing store shows of the data, and what a change to it does."""
import errno
import os
import re
from pathlib import Path

import nbd
import pytest

from support import BLOCK, MIB
from support.data import noise, shares_a_run, write_back
from support.server import eventually

NOISE = noise(4 * MIB)
GROUP = 16 * BLOCK


def written_back(server, data):
    client = server.connect()
    client.pwrite(data, 0)
    write_back(server)
    return client


@pytest.mark.parametrize("kind", ["file", "nbd"])
@pytest.mark.parametrize("encrypt", ["on", "off"])
def test_a_crash_leaves_nothing_readable(serve, remote, tmp_path, kind,
                                         encrypt):
    disk = tmp_path / "disk"
    os.truncate(disk, 8 * MIB)
    server = serve("16M", f"encrypt={encrypt}",
                   f"backing={remote().uri if kind == 'nbd' else disk}")
    assert written_back(server, NOISE[:MIB]).pread(MIB, 0) == NOISE[:MIB]
    server.kill()
    assert shares_a_run(NOISE[:MIB], disk.read_bytes()) == (encrypt == "off")


def test_the_same_data_is_never_written_alike(serve, tmp_path):
    seen = []
    for _ in range(2):
        server = serve("16M", f"backing={tmp_path}/b", "dedup=off")
        written_back(server, 2 * NOISE[:GROUP]).shutdown()
        stored = (tmp_path / "b").read_bytes()[BLOCK:]
        seen += stored[:GROUP], stored[GROUP:]
        server.stop()
    assert [len(group) for group in seen] == 4 * [GROUP]
    assert not any(shares_a_run(seen[n], b"".join(seen[:n])) for n in (1, 2, 3))


def flip(at):
    return lambda now, old: now[:at] + bytes([now[at] ^ 1]) + now[at + 1:]


@pytest.mark.parametrize("encrypt", ["on", "off"])
@pytest.mark.parametrize("block, damage", [
    (0, flip(9)), (32, flip(2 * GROUP + BLOCK - 1)),
    (0, lambda now, old: now[GROUP:2 * GROUP] + now[GROUP:]),
    (0, lambda now, old: old[:GROUP] + now[GROUP:])],
    ids=["changed", "in the padding", "moved", "replayed"])
def test_a_unit_that_is_not_as_written_gives_eio(serve, tmp_path, encrypt,
                                                 block, damage):
    backing = tmp_path / "b"
    server = serve("16M", f"backing={backing}", f"encrypt={encrypt}")
    client = written_back(server, NOISE[MIB:MIB + GROUP])
    old = backing.read_bytes()[BLOCK:]
    client.trim(GROUP, 0)
    written_back(server, NOISE[:2 * GROUP])
    client.pwrite(b"some text" * 100, 2 * GROUP)
    write_back(server)
    with open(backing, "r+b") as file:
        now = file.read()[BLOCK:]
        assert len(now) == 2 * GROUP + BLOCK
        file.seek(BLOCK)
        file.write(damage(now, old))
    with pytest.raises(nbd.Error) as caught:
        client.pread(BLOCK, block * BLOCK)
    assert caught.value.errnum == errno.EIO
    assert client.pread(GROUP, GROUP) == NOISE[GROUP:2 * GROUP]
    assert server.ctl("io_stat").split()[0] == "1"
    eventually(lambda: "checksum" in server.log())


def test_the_key_is_locked_and_stays_out_of_core_dumps(serve, tmp_path):
    def secret_kib(server):
        return sum(int(kib) for kib, flags in re.findall(
            r"^Locked: +(\d+).*?^VmFlags:(.*?)$",
            Path(f"/proc/{server.pid}/smaps").read_text(), re.M | re.S)
            if "dd" in flags.split())

    assert secret_kib(serve("1M", f"backing={tmp_path}/a")) >= 8
    assert secret_kib(serve("1M", f"backing={tmp_path}/b", "encrypt=off")) == 0


def test_a_write_that_failed_is_sealed_afresh(serve, remote, tmp_path):
    other = remote("error-pwrite-rate=100%", f"error-pwrite-file={tmp_path}/on",
                   filters="error")
    server = serve("16M", f"backing={other.uri}")
    client = server.connect()
    client.pwrite(NOISE, 0)
    (tmp_path / "on").touch()
    assert "failing" in write_back(server, status=1)
    (tmp_path / "on").unlink()
    eventually(lambda: write_back(server, status=None) is not None
               and server.stats()["bd_count"] == 1024)
    assert client.pread(4 * MIB, 0) == NOISE


@pytest.mark.parametrize("kind", ["growing", "preallocated", "nbd", "no zero"])
def test_a_clean_stop_erases_what_is_in_clear(serve, remote, tmp_path, kind):
    disk = where = tmp_path / "disk"
    if kind == "growing":
        disk.unlink()
    elif kind == "preallocated":
        disk.write_bytes(bytes(16 * MIB))
    else:
        os.truncate(disk, 16 * MIB)
        where = remote(filters="nozero" * (kind == "no zero")).uri
    server = serve("16M", f"backing={where}", "encrypt=off")
    client = written_back(server, NOISE)
    client.trim(MIB, 3 * MIB)  # what is free again was used, too
    client.shutdown()
    assert NOISE[-BLOCK:] in disk.read_bytes()
    assert server.stop() == 0
    assert not disk.read_bytes()[BLOCK:].strip(b"\0")
    assert kind == "growing" or disk.stat().st_size == 16 * MIB


def test_a_clean_stop_leaves_ciphertext_and_frees_the_store(serve, tmp_path):
    disk = tmp_path / "disk"
    disk.write_bytes(bytes(16 * MIB))
    server = serve("16M", f"backing={disk}")
    written_back(server, NOISE).shutdown()
    stored = disk.read_bytes()[BLOCK:]
    assert server.stop() == 0
    assert disk.read_bytes()[BLOCK:] == stored
    assert disk.read_bytes()[16:24] == bytes(8)  # the header's owner
    assert written_back(serve("16M", f"backing={disk}"), NOISE[::-1]).pread(
        4 * MIB, 0) == NOISE[::-1]
