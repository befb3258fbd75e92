"""Other builds of the same source, made when a test first asks for one."""
import functools
import os

from . import BUILD, CACHE, ROOT, filling
from .server import run

# Compiler and meson options.
VARIANTS = {
    "asan": ("clang", "-Db_sanitize=address,undefined", "-Db_lundef=false",
             "-Dc_args=-fno-sanitize-recover=all", "-Dfuzz=true"),
    "tsan": ("gcc", "-Db_sanitize=thread", "-Db_lundef=false"),
    "plain": ("clang", "-Dbpf=disabled", "-Dublk=disabled",
              "-Dstatic_zstd=disabled"),
}


def large_pages(kib):
    """The environment in which the system's pages seem that large."""
    return {"LD_PRELOAD": str(BUILD / "tests/liblarge-pages.so"),
            "PAGE_KIB": str(kib)}


@functools.cache
def variant(name):
    compiler, *options = VARIANTS[name]
    path = CACHE / f"build-{name}"
    with filling(path):
        if not (path / "build.ninja").exists():
            run("meson", "setup", path, ROOT, "--werror", "-Dman=disabled",
                *options, env={**os.environ, "CC": compiler})
        run("meson", "compile", "-C", path)
    return path
