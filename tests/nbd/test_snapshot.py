"""The export zsram:snapshot is the device at the instant of the connection."""
import random
from concurrent.futures import ThreadPoolExecutor

import nbd
import pytest

from support import BLOCK, MIB
from support.data import headers, noise, write, write_back
from support.server import connect


def snapshot(server):
    client = connect(server.uri.replace("/?", "/zsram:snapshot?"))
    server.clients.add(client)
    return client


def test_it_outlasts_writes_trims_and_every_pass(serve, tmp_path):
    server = serve("8M", f"backing={tmp_path}/b")
    client, data = server.connect(), headers(6 * MIB) + bytes(2 * MIB)
    write(client, data[:2 * MIB])
    write_back(server)
    write(client, data[2 * MIB:4 * MIB], 2 * MIB)
    server.ctl("recompress")
    write(client, data[4 * MIB:6 * MIB], 4 * MIB)
    view, draw = snapshot(server), random.Random(1)

    def change():
        for number in range(600):
            at = draw.randrange(8 * MIB - 5 * BLOCK)
            if number % 3:
                client.pwrite(headers(5 * BLOCK)[number:], at)
            else:
                client.trim(5 * BLOCK, at)
            if number % 100 == 0:
                server.ctl(draw.choice(["recompress", "compact", "check"]))
        write_back(server)

    with ThreadPoolExecutor(1) as pool:
        changes, places = pool.submit(change), random.Random(2)
        while not changes.done():
            at = places.randrange(7 * MIB)
            assert view.pread(9000, at) == data[at:at + 9000]
        changes.result()
    assert view.pread(8 * MIB, 0) == data != client.pread(8 * MIB, 0)
    view.shutdown()
    client.trim(8 * MIB, 0)
    snapshot(server).shutdown()  # which waits for the first to end
    server.ctl("check")
    assert server.stats()["compr_data_size"] == 0


def test_it_is_read_only_and_one_at_a_time(server):
    view = snapshot(server)
    assert view.is_read_only() and not view.can_multi_conn()
    for request in (lambda: view.pwrite(b"text", 0), lambda: view.trim(1, 0),
                    lambda: snapshot(server)):
        with pytest.raises(nbd.Error):
            request()
    assert "another snapshot is in progress" in server.log()
    assert not connect(server.uri.replace("/?", "/snapshot?")).is_read_only()


def test_a_write_that_lacks_room_takes_its_memory(serve):
    server = serve("8M", "mem-limit=4M")
    write(client := server.connect(), noise(3 * MIB))
    view = snapshot(server)
    write(client, noise(MIB // 4, seed=2))
    assert view.pread(3 * MIB, 0) == noise(3 * MIB)
    write(client, noise(3 * MIB, seed=3))
    for at in 0, 7 * MIB:
        with pytest.raises(nbd.Error):
            view.pread(BLOCK, at)
    view.shutdown()
    assert snapshot(server).pread(3 * MIB, 0) == noise(3 * MIB, seed=3)
    stats = server.stats()
    assert stats["failed_writes"] == stats["failed_reads"] == 0
    server.ctl("check")
