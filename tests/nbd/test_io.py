"""Requests, through real clients."""
import errno
import json
import os
import random
import resource

import nbd
import pytest

from support import BLOCK, GIB, MIB, PLUGIN, TIB, ZSRAMCTL
from support.model import race
from support.server import eventually, run, status_of

NOISE = random.Random(1).randbytes(4 * MIB)


def test_it_offers_every_feature(server):
    export, = json.loads(run("nbdinfo", "--json", server.uri).stdout)["exports"]
    for feature in "trim zero fast_zero flush fua multi_conn".split():
        assert export[f"can_{feature}"]
    assert export["block_size_preferred"] == BLOCK
    assert export["export-size"] == 256 * MIB


@pytest.mark.parametrize("action", ["trim", "zero"])
@pytest.mark.parametrize("cold", [False, True])
def test_512_bytes_inside_a_block_leave_their_neighbours(server, action, cold):
    client = server.connect()
    client.pwrite(NOISE[:3 * BLOCK], 0, nbd.CMD_FLAG_FUA)
    if cold:
        server.ctl("recompress")
    getattr(client, action)(512, 5120)
    assert client.pread(3 * BLOCK, 0) == \
        NOISE[:5120] + bytes(512) + NOISE[5632:3 * BLOCK]


@pytest.mark.parametrize("word", [b"\x01", b"\xff", b"abcdefgh"])
def test_a_same_filled_block_reads_back_and_takes_nothing(server, word):
    client, block = server.connect(), word * (BLOCK // len(word))
    client.pwrite(block, BLOCK)
    assert client.pread(BLOCK, BLOCK) == block
    assert server.ctl("mm_stat").split()[:6] == "4096 0 0 0 0 1".split()


def test_zeroing_unwritten_space_allocates_nothing(server):
    client = server.connect()
    for flags in 0, nbd.CMD_FLAG_NO_HOLE, nbd.CMD_FLAG_FAST_ZERO:
        client.zero(200 * MIB + 5, 7, flags)
    stats = server.stats()
    assert stats["orig_data_size"] == stats["mem_metadata"] == 0


def test_a_trim_of_nearly_4_gib_is_exact(serve):
    client, start, size = serve("5G").connect(), 1000, 4 * GIB - 1
    for edge in 0, 2 * GIB, 4 * GIB:
        client.pwrite(NOISE[:BLOCK], edge)
    client.trim(size, start)
    assert client.pread(BLOCK, 0) == NOISE[:1000] + bytes(3096)
    assert client.pread(BLOCK, 2 * GIB) == bytes(BLOCK)
    assert client.pread(BLOCK, 4 * GIB) == bytes(999) + NOISE[999:BLOCK]


def test_an_empty_terabyte_costs_almost_nothing(serve):
    server, null = serve("1T"), serve("1T", plugin="null")
    client = server.connect()
    for offset in range(0, TIB, 2 * GIB):
        client.trim(2 * GIB, offset)
    null.connect().pread(1, 0)
    assert server.resident() <= null.resident() + 4 * MIB
    # A visit to each block would take hundreds of these ticks.
    with open(f"/proc/{server.pid}/stat") as stat:
        assert int(stat.read().split()[13]) < 50


def test_the_last_byte_of_the_largest_device(serve):
    client = serve("16T").connect()
    client.pwrite(b"end", 16 * TIB - 3)
    assert client.pread(5, 16 * TIB - 5) == b"\0\0end"
    assert client.pread(5, 4 * GIB - 5) == bytes(5)
    with pytest.raises(nbd.Error):
        client.pwrite(b"past", 16 * TIB - 3)


def test_the_largest_request(server):
    client = server.connect()
    client.pwrite(NOISE * 16, 1)
    assert client.pread(64 * MIB, 1) == NOISE * 16


def test_the_map_tells_data_zeroes_and_holes(server):
    client = server.connect()
    client.pwrite(NOISE[:2 * BLOCK] + bytes(BLOCK), 8 * MIB)
    extents = json.loads(run("nbdinfo", "--map", "--json", server.uri).stdout)
    assert [(e["offset"], e["length"], e["type"]) for e in extents] == [
        (0, 8 * MIB, 3), (8 * MIB, 2 * BLOCK, 0),
        (8 * MIB + 2 * BLOCK, BLOCK, 2),
        (8 * MIB + 3 * BLOCK, 248 * MIB - 3 * BLOCK, 3)]


@pytest.mark.parametrize("algorithm", ["lz4", "lz4hc:4", "zstd:2"])
def test_nbdcopy_and_qemu_img(serve, artifacts, algorithm):
    server = serve("32M", f"algorithm={algorithm}")
    run("nbdcopy", artifacts, server.uri)
    run("qemu-img", "compare", "-f", "raw", "-F", "raw", artifacts, server.uri)
    server.ctl("reset")
    run("qemu-img", "convert", "-n", "-f", "raw", "-O", "raw", artifacts,
        server.uri)
    assert server.holds(artifacts)


def test_qemu_io(server):
    commands = ["write -P 7 1000 70000", "write -z 2000 100", "flush",
                "discard 8192 8192", "read -P 7 1000 1000",
                "read -P 0 2000 100", "read -P 0 8192 8192"]
    out = run("qemu-io", "-f", "raw", "-d", "unmap", server.uri,
              *(f"-c{command}" for command in commands)).stdout
    assert out.count("read ") == 3 and "failed" not in out


def test_fio_verifies(server, tmp_path):
    run("fio", "--name=v", "--ioengine=nbd", f"--uri={server.uri}",
        "--rw=randwrite", "--bsrange=512-64k", "--iodepth=8", "--numjobs=2",
        "--size=16M", "--offset_increment=16M", "--verify=crc32c",
        "--buffer_compress_percentage=50", cwd=tmp_path)
    assert server.stats()["orig_data_size"] > 30 * MIB


@pytest.mark.parametrize("settings", ["cold-after=never", "cold-after=0"])
def test_random_requests_match_a_model(serve, settings):
    server = serve("16M", settings)
    race(server, lambda: server.ctl("compact"))


def test_it_works_under_filters(serve):
    server = serve("16M", "offset=1001", "range=9M", "wdelay=1ms", options=[
        "--filter=delay", "--filter=noextents", "--filter=offset"])
    race(server, lambda: server.ctl("check"), steps=300)


def test_the_limit_gives_enospc_and_recovers(serve):
    server = serve("16M", "mem-limit=1M")
    client = server.connect()
    with pytest.raises(nbd.Error) as caught:
        client.pwrite(NOISE, 0)
    assert caught.value.errnum == errno.ENOSPC
    stored = server.stats()["orig_data_size"]
    assert client.pread(4 * MIB, 0) == NOISE[:stored] + bytes(4 * MIB - stored)
    assert server.ctl("io_stat").split()[1] == "1"

    client.trim(4 * MIB, 0)
    client.pwrite(NOISE[:MIB // 2], 0)
    server.ctl("set", "mem-limit=8M")
    client.pwrite(NOISE, 0)
    assert "mem-limit" in server.log()


def test_at_the_limit_each_block_is_old_or_new(serve):
    server = serve("16M", "mem-limit=600K")
    models = race(server, lambda: server.ctl("check"), may_fail=True)
    assert sum(model.failures for model in models) > 0
    assert server.stats()["mem_used_max"] <= 600 * 1024


def test_with_no_memory_a_write_gets_enospc(server):
    client = server.connect()
    client.pwrite(NOISE, 0)
    cap = status_of(server.pid, "VmSize") + 8 * MIB
    resource.prlimit(server.pid, resource.RLIMIT_AS, (cap, -1))
    with pytest.raises(nbd.Error) as caught:
        for number in range(1, 64):
            client.pwrite(NOISE, number * 4 * MIB)
    assert caught.value.errnum == errno.ENOSPC
    eventually(lambda: "failed: the machine has no memory" in server.log())
    assert client.pread(4 * MIB, 0) == NOISE
    client.trim(200 * MIB, 0)
    client.pwrite(NOISE, 0)


def test_memory_follows_the_data(server, heap):
    before = server.resident()
    server.load(heap)
    assert server.resident() - before <= \
        1.03 * server.stats()["mem_used_total"] + 4 * MIB
    server.connect().trim(256 * MIB, 0)
    assert server.stats()["mem_used_total"] == 0
    eventually(lambda: server.resident() - before < 4 * MIB)


def test_request_buffers_leave_with_their_clients(server):
    """Twice, as it is the first free() that moves glibc's thresholds."""
    before = server.resident()
    for _ in range(2):
        clients = [server.connect() for _ in range(8)]
        for client in clients:
            client.pread(4 * MIB, 0)
        assert server.resident() - before > 24 * MIB
        for client in clients:
            client.shutdown()
        eventually(lambda: server.resident() - before < 3 * MIB)


def test_with_run(heap):
    out = run("nbdkit", "-U", "-", PLUGIN, "64M", "--run",
              'nbdcopy "$IMAGE" "$uri" && nbdcopy "$uri" - | cmp - "$IMAGE" '
              '&& "$CTL" get name',
              env={**os.environ, "IMAGE": heap, "CTL": ZSRAMCTL}).stdout
    assert out == "zsram0\n"


def test_on_standard_input():
    client = nbd.NBD()
    client.connect_command(["nbdkit", "-s", "--exit-with-parent", str(PLUGIN),
                            "1M"])
    client.pwrite(b"text", 3)
    assert client.pread(5, 2) == b"\0text"
    client.shutdown()


def test_help_and_dump_need_no_device(runtime):
    assert "cold-after=60s" in run("nbdkit", PLUGIN, "--help").stdout
    assert "name=zsram" in run("nbdkit", PLUGIN, "--dump-plugin").stdout
    assert not list(runtime.iterdir())
