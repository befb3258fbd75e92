"""On arm64: what larger system pages cost, and what its filters gain."""
import random
import shutil

from support import BLOCK, CACHE, MIB, ROOT, corpus, filling, foreign
from support.guest import Guest

from .tools import image, mib, program, table

KERNELS = ["arm64-4k", "arm64-16k"]
FILTERS = ["none", "pointers", "fields", "short pointers", "x86 code",
           "high pointers", "high fields", "arm64 code"]
PROGRAMS = "perl", "python3-libnbd"


def zero_a_random_half(source, target):
    choices = random.Random(1)
    with open(source, "rb") as blocks, open(target, "wb") as out:
        while block := blocks.read(BLOCK):
            out.write(block if choices.random() < 0.5 else bytes(BLOCK))


def resident_after_trim(version, command):
    """Of the empty server, and with half of the data, compacted."""
    def resident(script):
        guest.run(script, 1200)
        return guest.stats()["mem_resident"]

    with Guest(version, mib=1024, cpus=1, pages=image("heap")) as guest:
        zero_a_random_half(image("heap"), guest.share / "half")
        uri = guest.run("zsramctl up 1G cold-after=never").strip()
        return (resident(""), resident(f"""
            nbdcopy -C1 /dev/vda '{uri}'; {command}
            nbdcopy -C1 --sparse=4096 /share/half '{uri}'; {command}
            zsramctl compact; sleep 3"""))


def pages():
    for title, command in ("hot", "true"), ("cold", "zsramctl recompress"):
        got = [resident_after_trim(name, command) for name in KERNELS]
        small_empty, small = got[0]
        table([f"{title}, half trimmed", "resident, MiB", "ratio",
               "less the empty server", "ratio"],
              [[name, mib(full), full / small, mib(full - empty),
                (full - empty) / (small - small_empty)]
               for name, (empty, full) in zip(KERNELS, got)])


def dump_heaps(out):
    """As corpus.write_heap() does here, but in a guest."""
    with Guest("arm64-4k", mib=1024, cpus=1,
               root=foreign.root("arm64", *PROGRAMS)) as guest:
        shutil.copytree(ROOT / "tests/support", guest.share / "tests/support")
        guest.run("""cd /share/tests; python3 -c 'if True:
            from support import corpus
            with open("/share/heap", "wb") as out:
                corpus.write_heap(out, 96 << 20)'""", 1800)
        out.write((guest.share / "heap").read_bytes())


def copy_code(out):
    for pattern in "*.so*", "bin/*":
        for path in corpus.files(foreign.root("arm64", *PROGRAMS) / "usr",
                                 pattern):
            data = path.read_bytes()
            out.write(data + bytes(-len(data) % BLOCK))


def filters():
    sizes = {}
    for kind, write in ("heap", dump_heaps), ("programs", copy_code):
        path = CACHE / "corpus" / f"arm64-{kind}.img"
        with filling(path):
            if not path.exists():
                with open(path.with_suffix(".partial"), "wb") as out:
                    write(out)
                path.with_suffix(".partial").rename(path)
        sizes[f"arm64 {kind}, {path.stat().st_size // MIB} MiB"] = [
            *program("filters", path).values()]
    table(["denser by", *sizes],
          [[name, *(f"{each[0] / each[number] - 1:.1%}"
                    for each in sizes.values())]
           for number, name in enumerate(FILTERS) if number])
