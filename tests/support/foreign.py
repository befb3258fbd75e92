"""Other architectures: a guest's root for each, and the project's build."""
import functools
import shutil

from . import CACHE, ROOT, filling
from .debian import Archive
from .server import run

PACKAGES = """
    base-passwd bash busybox-static coreutils dash diffutils findutils grep sed
    mawk mount util-linux fdisk dmsetup kmod procps e2fsprogs acl attr
    libc-bin nbdkit nbd-client libnbd-bin libc6-dev nbdkit-plugin-dev libnbd-dev
    liblz4-dev libzstd-dev liblzma-dev libconfig-dev libxxhash-dev libbpf-dev
    libsmartcols-dev libjson-c-dev libncurses-dev libnl-genl-3-dev libmount-dev
    libsystemd-dev liburing-dev libcmocka-dev nettle-dev
""".split()

# Words to replace in cross/arm64.ini.
CROSS_FILES = {
    "arm64": {},
    "ppc64el": {"aarch64-linux": "powerpc64le-linux", "aarch64": "ppc64"},
}


def root(architecture):
    """Debian 12, with the little that its packages' scripts would have done."""
    path = Archive("bookworm", architecture).unpack(
        CACHE / "root" / architecture, *PACKAGES)
    with filling(path):
        if not (path / "etc/passwd").exists():
            for name in "proc", "sys", "dev", "run", "tmp", "mnt", "root":
                (path / name).mkdir(exist_ok=True)
            (path / "usr/bin/awk").symlink_to("mawk")
            for name in "group", "passwd":
                shutil.copy(path / f"usr/share/base-passwd/{name}.master",
                            path / "etc" / name)
    return path


@functools.cache
def build(architecture):
    path, system = CACHE / f"build-{architecture}", root(architecture)
    with filling(path):
        if not (path / "build.ninja").exists():
            text = (ROOT / "cross/arm64.ini").read_text()
            for old, new in CROSS_FILES[architecture].items():
                text = text.replace(old, new)
            path.mkdir(exist_ok=True)
            (path / "cross.ini").write_text(text)
            (path / "root.ini").write_text(
                f"[constants]\nroot = '{system}'\n")
            run("meson", "setup", path, ROOT, "--werror", "-Dman=disabled",
                "-Dbpf=enabled", "-Dublk=enabled", "-Dtests=enabled",
                "--cross-file", path / "cross.ini",
                "--cross-file", path / "root.ini")
        run("meson", "compile", "-C", path)
    return path
