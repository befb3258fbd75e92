"""The content of the state files in tests/data, and their format.

Those files are never made again: they stand for what users have on their disks.
"""
import ctypes
import hashlib
import lzma
import struct

from . import BLOCK

SIZE = 1024 * BLOCK
LOST_IN_VERSION_2 = [0, 1, 2, 3, 4, *range(6, 16), 201]


def noise(seed, size):
    return hashlib.shake_128(str(seed).encode()).digest(size)


def words(form, values):
    values = list(values)
    return struct.pack(f"<{len(values)}{form}", *values)


def text(n):
    return b"".join(b"block %d, line %d\n" % (n, line % 9)
                    for line in range(400))[:BLOCK]


def alike(n):
    return (noise(0, 500) + text(n))[:BLOCK]


def pointers(n):
    return words("Q", (0x7f0000000000 + (n << 16) + 48 * i for i in range(512)))


def fields(n):
    return words("Q", (
        [0x7f0000000000 + 24 * i, 0x7f0100000000, 0x7f0000008000 + 40 * i + n,
         0x7f0200000000, 0x7f000000c000 - 8 * i, 0x7f0300000000][i % 6]
        for i in range(512)))


def short_pointers(n):
    return words("I", (0x40000000 + (n << 16) + 24 * i for i in range(1024)))


def calls(n):
    return b"".join(b"\x90\x90\x90\xe8" + struct.pack(
        "<i", 900000 - n % 16 * BLOCK - at) for at in range(0, BLOCK, 8))


def blocks():
    """Each block that the file has, by its number."""
    made = {}
    for group, make in enumerate([text, pointers, fields, short_pointers,
                                  calls, text, alike]):
        made.update({n: make(n) for n in range(16 * group, 16 * group + 16)})
    del made[5]
    made.update({
        200: noise(1, BLOCK), 201: text(0), 400: text(400), 401: text(401),
        402: text(402), 403: noise(2, BLOCK), 404: bytes(BLOCK),
        1023: b"one word" * 512})
    return made


def content():
    made = blocks()
    return b"".join(made.get(n, bytes(BLOCK)) for n in range(1024))


def arm64_content():
    """A group each for filters 5, 6 and 7."""
    def raised(block):
        return words("Q", (word | 1 << 47
                           for word in struct.unpack("<512Q", block)))

    def arm64_calls(n):
        return words("I", (0x94100000 - n * 1024 - at for at in range(1024)))

    return b"".join([*(raised(pointers(n)) for n in range(16)),
                     *(raised(fields(n)) for n in range(16)),
                     *map(arm64_calls, range(16))])


def word_content():
    """Two blocks for each level of the word codec."""
    def chances(n):
        return struct.unpack("<512Q", noise(n, BLOCK))

    def objects(n):
        return words("Q", ([
            0x55d000001000 + chance % 3 * 0x4000000, 0x7f0000000000 + 8 * i,
            chance % 4 // 3 * (chance % 65536 >> chance % 5 * 3), 24 * i,
            0x7f1200000000 + (chance >> 36 + chance % 4 * 6) * 16,
            0x7f1200000000 + chance % 99 * 48][i % 6]
            for i, chance in enumerate(chances(n))))

    return b"".join(objects(n) + alike(n)[400:] + noise(n, 100) * 4
                    for n in range(3))


def word_level_0_content():
    """Objects, text, and pairs of counters that take steps of every size."""
    steps = [0, 5, -3, 700, -9000]
    halves = [0x12340000, 0x43210000]
    for chance in noise(1, 1022):
        halves.append(halves[-2] + steps[chance % 5] + 2300 * (chance > 250))
    return word_content()[:2 * BLOCK] + words("I", halves)


def checksum(data, seed):
    xxh3 = ctypes.CDLL("libxxhash.so.0").XXH3_64bits_withSeed
    xxh3.argtypes = ctypes.c_char_p, ctypes.c_size_t, ctypes.c_uint64
    xxh3.restype = ctypes.c_uint64
    return xxh3(data, len(data), seed)


def state_file(frames, size, version=1):
    """By the specification, from the records of each frame."""
    def header(version):
        return b"ZSRAMSTA" + struct.pack("<IIQ", version, BLOCK, size)

    parts = [header(version), words("Q", [checksum(header(version), 0)])]
    seed = checksum(header(1), 0)
    for records in frames:
        frame = struct.pack("<I", len(records)) + records
        seed = checksum(frame, seed)
        parts += frame, words("Q", [seed])
    return b"".join(parts)


def records_in(data):
    """By the specification, the bytes of each record."""
    at = 32
    while at < len(data):
        end = at + 4 + struct.unpack_from("<I", data, at)[0]
        at += 4
        while at < end:
            kind = chr(data[at])
            if kind == "H":
                length = 8 + struct.unpack_from("<H", data, at + 6)[0]
            elif kind in "GD":
                count, size = struct.unpack_from("<BI", data, at + 5)
                length = 10 + 4 * count + size
            else:
                length = {"S": 13, "C": 10, "L": 5, "M": 9, "E": 9}[kind]
            yield data[at:at + length]
            at += length
        at += 8


def kinds_in(data):
    """Hot blocks' codecs, and groups' (codec, filter)."""
    records = list(records_in(data))
    return ({record[5] for record in records if record[:1] == b"H"},
            {(record[1], record[4]) for record in records
             if record[:1] == b"G"})


def unfiltered_lzma_groups(data):
    """By the specification, the members of each such group."""
    filters = [{"id": lzma.FILTER_LZMA1, "dict_size": 65536, "lc": 0, "lp": 3,
                "pb": 3}]
    for record in records_in(data):
        if record[:2] == b"D\4" and record[4] == 0:
            yield lzma.decompress(record[10 + 4 * record[5]:], lzma.FORMAT_RAW,
                                  filters=filters)


def without_hints(data):
    """The same file, with no group marked as written back."""
    def cleared(record):
        level, = struct.unpack_from("<h", record, 2)
        if record[:1] != b"G" or level < 0x2000:
            return record
        return record[:2] + struct.pack("<h", level - 0x4000) + record[4:]

    return state_file(map(cleared, records_in(data)),
                      struct.unpack_from("<Q", data, 16)[0])
