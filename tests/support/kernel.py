"""Debian's kernels, unpacked into the cache with an initramfs for guests."""
import lzma
import re
import shutil
import subprocess
from pathlib import Path

from . import CACHE, filling, foreign
from .debian import Archive, output

# Suite, architecture, and the pattern of the release's name.
KERNELS = {
    "6.1": ("bookworm", "amd64", r"6\.1\.0-\d+-amd64"),
    "6.12": ("bookworm", "amd64", r"6\.12\.\d+\+deb12-amd64"),
    "6.18": ("trixie-backports", "amd64", r"6\.18\.\d+\+deb13-amd64"),
    "newest": ("trixie-backports", "amd64", r"[\d.]+\+deb13-amd64"),
    "arm64-4k": ("bookworm", "arm64", r"6\.12\.\d+\+deb12-arm64"),
    "arm64-16k": ("bookworm", "arm64", r"6\.12\.\d+\+deb12-arm64-16k"),
    "ppc64el-64k": ("bookworm", "ppc64el",
                    r"6\.12\.\d+\+deb12-powerpc64le-64k"),
}
AT_BOOT = ["virtio_pci", "9pnet_virtio", "9p", "overlay", "virtio_blk"]
WANTED = ["drivers/block", "drivers/virtio", "drivers/md", "net/9p", "crypto",
          "lib", "mm", "arch/*/crypto", "arch/*/lib", "fs/9p", "fs/netfs",
          "fs/fscache", "fs/overlayfs", "fs/ext4", "fs/jbd2", "fs/fuse",
          "fs/xfs", "fs/btrfs", "fs/fat", "fs/nls"]
INIT = Path(__file__).with_name("init.sh")


def architecture_of(version):
    return KERNELS[version][1]


def download(version, home):
    """From Linux 7.0 on, the image and the modules are split over packages."""
    suite, architecture, pattern = KERNELS[version]
    archive = Archive(suite, architecture)
    newest = archive.search(f"linux-image-{pattern}")[-1]
    release = re.escape(newest.removeprefix("linux-image-"))
    return archive.download(
        archive.search(f"linux-(image|base|binary|modules)-{release}"), home)


def unpack(version, home):
    """Take the image and the modules that tests load from the packages."""
    patterns = [f"*/kernel/{part}/*" for part in WANTED]
    for deb in download(version, home):
        with subprocess.Popen(["dpkg-deb", "--fsys-tarfile", deb],
                              stdout=subprocess.PIPE) as tar:
            # tar complains of the patterns that this version lacks.
            subprocess.run(["tar", "-xC", home, "--wildcards", "*/vmlinu[xz]*",
                            "*/modules.*", "*/mbcache*", *patterns],
                           stdin=tar.stdout, stderr=subprocess.DEVNULL)
        deb.unlink()
    if (home / "usr/lib").exists():
        (home / "lib").symlink_to("usr/lib")
    for packed in list(home.glob("lib/modules/**/*.ko.xz")):
        packed.with_suffix("").write_bytes(lzma.decompress(packed.read_bytes()))
        packed.unlink()
    release, = (home / "lib/modules").iterdir()
    output("depmod", "-b", home, release.name)
    image = max((path for path in home.rglob("vmlinu[xz]*")
                 if path.is_file()), key=lambda path: path.stat().st_size)
    shutil.copy(image, home / "vmlinuz")


def make_initramfs(home, architecture):
    release, = (home / "lib/modules").iterdir()
    tree = home / "initramfs"
    shutil.rmtree(tree, ignore_errors=True)
    (tree / "modules").mkdir(parents=True)
    needs = output("modprobe", "-d", home, "-S", release.name, "-a",
                   "--show-depends", *AT_BOOT)
    modules = dict.fromkeys(re.findall(r"^insmod (\S+)", needs, re.M))
    for place, module in enumerate(modules):
        shutil.copy(module, tree / f"modules/{place:02}.ko")
    shutil.copy(shutil.which("busybox") if architecture == "amd64" else
                foreign.root(architecture) / "bin/busybox", tree)
    shutil.copy(INIT, tree / "init")
    names = "\n".join(str(path.relative_to(tree)) for path in tree.rglob("*"))
    output("cpio", "--quiet", "-oH", "newc", "-F", home / "initrd",
           input=names, cwd=tree)


def get(version):
    """Return a directory with vmlinuz, initrd and lib/modules."""
    home = CACHE / "kernel" / version
    initrd, parts = home / "initrd", home / "parts"
    with filling(home):
        if not parts.exists() or parts.read_text().split() != WANTED:
            shutil.rmtree(home, ignore_errors=True)
            home.mkdir()
            unpack(version, home)
            parts.write_text(" ".join(WANTED))
        if not initrd.exists() or initrd.stat().st_mtime < INIT.stat().st_mtime:
            make_initramfs(home, architecture_of(version))
    return home
