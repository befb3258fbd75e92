"""A decoder for the word codec, written from docs/word-codec.md."""
import ctypes
import io
import struct
from bisect import bisect_right
from collections import defaultdict, namedtuple
from itertools import accumulate

Record = namedtuple("Record", "shape link op op_before shape_before")
MASK = (1 << 64) - 1


def hashed(key, bits):
    return (key * 0x9e3779b97f4a7c15 & MASK) >> 64 - bits


def scale(a, b):
    return a * b + (1 << 14) >> 15


def common(a, b, order):
    pairs = zip(a.to_bytes(8, order), b.to_bytes(8, order))
    return next((n for n, (x, y) in enumerate(pairs) if x != y), 8)


def shape_of(word):
    high, low = divmod(word, 1 << 32)
    low = (low >> 20) + (1 << 8) if low >= 1 << 8 else low
    high = (high >> 24) + (1 << 16) if high >= 1 << 16 else high
    return hashed((high << 32) + low, 16)


def slot(context, key, further=0):
    return "slots", 16 * (hashed(key + (context << 24), 12) + further)


def near(name, reach, distance):
    return name, min(distance + reach + 15 & MASK, 2 * reach + 16)


class Guesser:
    def __init__(self, stream):
        self.out, self.tables = bytearray(stream[1:9]), defaultdict(int)
        self.records = [Record(0, 0, 0, 0, 0)]
        self.t = self.run = self.shapes = self.ops = 0

    def at(self, offset):
        return int.from_bytes(self.out[offset:offset + 8], "little")

    def exchange(self, value, *entry):
        old, self.tables[entry] = self.tables[entry], value
        return old

    def guesses(self):
        i = len(self.records)
        found = [self.exchange(i, "after_four", hashed(self.shapes, 12)),
                 self.exchange(i, "after_two", hashed(self.shapes % 2**32, 12))]
        if not self.run:
            self.t = next((n for n in found if n and self.records[n]
                           .shape_before == self.shapes % 2**16), self.t)
        s = self.exchange(i, "after_word", hashed(self.at(8 * i - 8), 12))
        template = self.at(8 * self.t)
        return [template,
                2 * template - self.at(8 * self.records[self.t].link) & MASK,
                template + 8 * (i - self.t) & MASK,
                self.at(8 * s) if s else template, 0]

    def finish_word(self, shape, op):
        fits = shape == self.records[self.t].shape
        self.records.append(Record(shape, self.t if fits else len(self.records),
                                   op, self.ops % 16, self.shapes % 2**16))
        self.run = self.run + 1 if fits else self.run > 8
        self.shapes = (self.shapes << 16) + shape & MASK
        self.ops = (self.ops << 4) + op & MASK
        self.t += 1


def unzstd(frame):
    zstd, out = ctypes.CDLL("libzstd.so.1"), ctypes.create_string_buffer(73728)
    size = zstd.ZSTD_findFrameCompressedSize(frame, ctypes.c_size_t(len(frame)))
    size = zstd.ZSTD_decompress(out, ctypes.c_size_t(len(out)), frame,
                                ctypes.c_size_t(size))
    assert size >= 0
    return out.raw[:size]


class PartsDecoder(Guesser):
    """Level 0."""

    def __init__(self, stream):
        super().__init__(stream)
        whole = io.BytesIO(unzstd(stream[17:]))
        self.operations, self.regions, self.bytes, self.shorts, self.words = (
            io.BytesIO(whole.read(size))
            for size in (*struct.unpack_from("<4H", stream, 9), -1))

    def take(self, size, signed=False):
        part = {1: self.bytes, 2: self.shorts, 8: self.words}.get(size)
        return size and int.from_bytes(part.read(size), "little", signed=signed)

    def number(self, op, template):
        if op in (5, 6, 12):
            return self.take({5: 1, 6: 2, 12: 8}[op])
        if op > 12:
            low = template + self.take((op - 13) % 3, True)
            high = (template >> 32) + self.take((op - 13) // 3, True)
            return (high << 32) + low % 2**32
        base = template if op == 7 else self.tables[
            "last_in", hashed(template >> 16, 8) if op < 10 else
            self.regions.read(1)[0]]
        if op in (9, 11):
            return (base >> 16 << 16) + (base + self.take(2)) % 2**16
        return base + 8 * self.take(1, True)

    def step(self):
        guesses, op = self.guesses(), self.operations.read(1)[0]
        if op == 0 or op >= 22:
            for _ in range(op - 20 if op else 1):
                self.out += self.out[8 * self.t:8 * self.t + 8]
                self.finish_word(self.records[self.t].shape, min(op, 22))
            return
        word = guesses[op] if op < 5 else self.number(op, guesses[0]) & MASK
        self.out += word.to_bytes(8, "little")
        if 1 << 16 <= word < 1 << 48:
            self.tables["last_in", hashed(word >> 16, 8)] = word
        self.finish_word(shape_of(word), op)


class ModelDecoder(Guesser):
    """Levels 1 to 3."""

    def __init__(self, stream):
        super().__init__(stream)
        self.level = stream[0]
        self.digits = (int.from_bytes(stream[at:at + 4].ljust(4, b"\0"), "big")
                       for at in range(9, len(stream) + 9, 4))
        self.range = MASK
        self.offset = (next(self.digits) << 32) + next(self.digits)
        self.scores, self.areas = defaultdict(int), [0] * 16
        self.m = self.length = self.misses = 0
        self.last_number = self.areas_seen = 0

    def symbol(self, values, *listed):
        used = [(rate, [((name, first + v), self.scores[name, first + v])
                        for v in range(16)])
                for level, rate, (name, first) in listed if level <= self.level]
        costs = [(32767 - sum(row[v][1] for _, row in used)) % 65536
                 if v < values else 65535 for v in range(16)]
        weights = [4094 - 2 * (d % 1024) >> d // 1024
                   for d in (cost - min(costs) for cost in costs)]
        *starts, total = accumulate((w + 1 for w in weights), initial=0)
        step = (self.range >> 20) * (0xffffffff // total) >> 12
        symbol = bisect_right(starts, self.offset // step) - 1
        self.offset -= step * starts[symbol]
        self.range = step * (weights[symbol] + 1)
        if self.range < 1 << 32:
            self.range <<= 32
            self.offset = (self.offset << 32) + next(self.digits)
        gain = 18700 + 28000 // (2 * (len(self.out) // 4096) + 3)
        errors = [scale(32767 * (v == symbol) - (
            weight * (32767 * 4096 // (total - 16)) >> 12), gain)
            for v, weight in enumerate(weights)]
        for rate, row in used:
            for error, (place, score) in zip(errors, row):
                self.scores[place] = score + scale(
                    error, rate * (7 - self.level) // 4)
        return symbol

    def look_for_match(self):
        start = len(self.out) - 8
        e = self.exchange(start, "ending_in", hashed(self.at(start) >> 40, 13))
        n = common(self.at(start), self.at(e), "big")
        if e != start and n >= 3 and n > self.length:
            self.m, self.length, self.misses = e + 8, n, 0

    def copy_run(self, template, kind):
        left, match = 8 - len(self.out) % 8, self.at(self.m)
        agreed = common(template >> 8 * (8 - left), match, "little")
        count = self.symbol(left + 1,
                            (1, 440, slot(11, (agreed << 4) + left)),
                            (1, 440, slot(12, (match % 256 << 4) + left)),
                            (2, 440, slot(13, (kind << 4) + left)),
                            (3, 440, slot(14, (match << 32) + left)))
        self.out += self.out[self.m:self.m + count]
        self.m += count
        self.length += count

    def byte(self, u, kind, same):
        b5, b4, _, b2, b1 = self.out[-5:]
        x, o, value = self.out[self.m], len(self.out), 0
        for h in 0, 1:
            base, further, shift = 16 * value, h + value, 4 - 4 * h
            value = base + self.symbol(
                16, (1, 140, slot(15, o % 8, further)),
                (1, 490, slot(16, b1, further)),
                (1, 175, near(("match", kind, h, x == u), 16,
                              base - (x >> shift))),
                (1, 105, near(("byte", o % 8, h, same), 16,
                              base - (u >> shift))),
                (2, 190, slot(17, 0, further)),
                (2, 455, slot(18, (b1 << 8) + b2, further)),
                (3, 350, slot(19, b2, further)), (3, 260, slot(20, x, further)),
                (3, 90, near(("fourth", o % 4, h, b1 == b5), 16,
                             base - (b4 >> shift))))
        self.length = self.length + 1 if value == x else 0
        self.misses += value != x
        self.m += 1
        self.out.append(value)
        return value == u

    def eight_bytes(self, template):
        end, same = len(self.out) + 8, False
        while len(self.out) < end:
            if len(self.out) % 8:
                self.look_for_match()
            kind = min(self.misses, 2) + 3 * sum(
                self.length >= n for n in (1, 2, 4, 6, 8, 16, 32))
            if self.length >= 2 + self.level and self.m + 8 <= len(self.out):
                self.copy_run(template, kind)
                kind = 24
            if len(self.out) < end:
                same = self.byte(template >> 8 * (len(self.out) % 8) & 255,
                                 kind, same)
        return self.at(end - 8)

    def number(self, op, template):
        shape, k = self.records[self.t].shape, op - 6
        word = {8: template >> 16, 9: self.last_number >> 16,
                10: template >> 24}.get(op, 0)
        if op == 11:
            word = self.areas[self.symbol(16, (1, 470, slot(7, 0)),
                                          (1, 470, slot(8, shape)))]
        neighbour = template if op == 6 else self.last_number
        for p in reversed(range([2, 4, 4, 4, 6, 6, 12][k])):
            if p == 3:
                neighbour = self.at(
                    8 * self.tables["in_region", hashed(word, 10)])
            base = 16 * word
            word = base + self.symbol(
                16, (1, 470, slot(9, base + p)),
                (1, 525, near(("neighbour", k, min(p, 5)), 48,
                              base - (neighbour >> 4 * p))),
                (2, 440, slot(10, (shape << 8) + (k << 4) + p)),
                (3, 525, near(("template", k, min(p, 5)), 48,
                              base - (template >> 4 * p))))
        if op == 12:
            self.areas[self.areas_seen % 16] = word >> 24
            self.areas_seen += 1
        if op >= 8:
            self.last_number = word
        return word

    def operation(self, guesses):
        t, stride, _, s, _, m = guesses
        like = self.records[self.t]
        agreed = sum(bit << n for n, bit in enumerate(
            [stride == t, s == t, m == t, m == s, not t, not s, not m]))
        return self.symbol(
            14, (1, 400, slot(1, (agreed << 4) + like.op)),
            (1, 700, slot(2, t)),
            (1, 700, slot(3, (self.ops % 2**12 << 4) + like.op)),
            (2, 700, slot(4, self.shapes)),
            (2, 400, slot(6, (agreed << 4) + min(self.length // 4, 4))),
            (3, 400, slot(5, (self.ops % 16 << 12) + (like.op_before << 8)
                          + (self.records[like.link].op << 4) + like.op)))

    def step(self):
        i, guesses = len(self.records), self.guesses()
        self.look_for_match()
        guesses.append(guesses[0] if self.m + 8 > 8 * i else self.at(self.m))
        op = self.operation(guesses)
        if op == 13:
            word = self.eight_bytes(guesses[0])
        else:
            word = guesses[op] if op < 6 else self.number(op, guesses[0])
            self.out += word.to_bytes(8, "little")
            self.length = self.length + 8 if word == guesses[5] else 0
            self.m += 8 * (word == guesses[5])
        if 1 << 16 <= word < 1 << 48:
            self.tables["in_region", hashed(word >> 16, 10)] = i
        self.finish_word(shape_of(word), op)


def decode(stream, size):
    """Returns the bytes, and the operations that gave them."""
    decoder = (ModelDecoder if stream[0] else PartsDecoder)(stream)
    while len(decoder.out) < size:
        decoder.step()
    return bytes(decoder.out), {record.op for record in decoder.records}
