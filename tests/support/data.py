"""Kinds of data, and ways to put them on a device."""
import errno
import functools
import random
from pathlib import Path

import nbd

from . import BLOCK, MIB


def noise(size, seed=1):
    """Bytes that do not compress."""
    return random.Random(seed).randbytes(size)


@functools.cache
def headers(size):
    """The machine's C headers, with no block the same as another."""
    text = bytearray()
    for path in sorted(Path("/usr/include").rglob("*.h")):
        if len(text) < size and path.is_file():
            text += path.read_bytes()
    return bytes((text + b"\n") * (size // len(text) + 1))[:size]


def write(client, data, offset=0):
    for at in range(0, len(data), MIB):
        client.pwrite(bytes(data[at:at + MIB]), offset + at)


def fill(client, data, offset=0):
    """Write until the device is full. Return how many bytes it took."""
    for at in range(0, len(data), BLOCK):
        try:
            client.pwrite(data[at:at + BLOCK], offset + at)
        except nbd.Error as error:
            assert error.errnum == errno.ENOSPC
            return at
    return len(data)


def trim(client, copy, blocks):
    """Trim blocks, and zero them in a bytearray that mirrors the device."""
    for block in blocks:
        client.trim(BLOCK, block * BLOCK)
        copy[block * BLOCK:(block + 1) * BLOCK] = bytes(BLOCK)


def write_back(server, status=0):
    server.ctl("idle", "all")
    return server.ctl("writeback", "idle", status=status)


def shares_a_run(data, medium):
    """Are any 16 bytes in a row of `data` in `medium` too?

    Such a run covers one of the data's aligned words, so those are looked up.
    """
    words = {data[at:at + 8]: at for at in range(0, len(data), 8)}
    for shift in range(8):
        pieces = (medium[at:at + 8] for at in range(shift, len(medium), 8))
        for word in words.keys() & pieces:
            at = words[word]
            if any(data[start:start + 16] in medium for start in range(
                    max(at - 8, 0), min(at, len(data) - 16) + 1)):
                return True
    return False
