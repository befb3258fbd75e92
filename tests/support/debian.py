"""Packages of other Debian suites and architectures, with apt lists of the
tests' own, so that the machine's stay as they are."""
import os
import re
import shutil
import subprocess
from pathlib import Path

from . import CACHE, filling

KEYRING = "/usr/share/keyrings/debian-archive-keyring.gpg"


def output(*command, **options):
    return subprocess.run([str(word) for word in command], check=True,
                          text=True, stdout=subprocess.PIPE, **options).stdout


def mirrors():
    """The servers that this machine takes Debian from, by their label."""
    lines = output("apt-get", "indextargets", "--format",
                   "$(LABEL) $(REPO_URI)", "Origin: Debian").splitlines()
    return dict(line.rsplit(" ", 1) for line in lines)


def extract(deb, root):
    with subprocess.Popen(["dpkg-deb", "--fsys-tarfile", deb],
                          stdout=subprocess.PIPE) as tar:
        output("tar", "--keep-directory-symlink", "-xC", root, stdin=tar.stdout)


def keep_links_within(root):
    """An absolute link would lead to this machine's own file."""
    for directory, directories, files in os.walk(root):
        for link in (Path(directory, name) for name in directories + files):
            if link.is_symlink() and link.readlink().is_absolute():
                target = f"{root}{link.readlink()}"
                link.unlink()
                link.symlink_to(os.path.relpath(target, directory))


class Archive:
    def __init__(self, suite, architecture="amd64"):
        home = CACHE / "apt" / f"{suite}-{architecture}"
        settings = {
            "Dir::Etc::SourceList": home / "sources.list",
            "Dir::Etc::SourceParts": "-", "Dir::State::Lists": home / "lists",
            "Dir::State::Status": home / "status", "Dir::Cache": home,
            "APT::Architecture": architecture,
            "APT::Architectures": architecture, "APT::Sandbox::User": "root",
            "APT::Install-Recommends": "false", "Debug::NoLocking": "true"}
        self.options = [f"-o{key}={value}" for key, value in settings.items()]
        with filling(home):
            if not (home / "status").exists():
                self.fetch_lists(home, suite)

    def fetch_lists(self, home, suite):
        servers = mirrors()
        sources = [(servers["Debian"], suite)]
        if suite == "bookworm" and "Debian-Security" in servers:
            sources.append((servers["Debian-Security"], "bookworm-security"))
        (home / "lists/partial").mkdir(parents=True, exist_ok=True)
        (home / "archives/partial").mkdir(parents=True, exist_ok=True)
        (home / "sources.list").write_text("".join(
            f"deb [signed-by={KEYRING}] {server} {name} main\n"
            for server, name in sources))
        output("apt-get", "-qq", *self.options, "--error-on=any", "update")
        (home / "status").touch()

    def search(self, pattern):
        """The names that match a regular expression, the newest last."""
        names = output("apt-cache", *self.options, "pkgnames").split()
        return sorted((name for name in names if re.fullmatch(pattern, name)),
                      key=lambda name: [*map(int, re.findall(r"\d+", name))])

    def with_dependencies(self, *packages):
        plan = output("apt-get", *self.options, "-s", "install", *packages)
        return re.findall(r"^Inst (\S+)", plan, re.M)

    def download(self, packages, directory):
        output("apt-get", "-qq", *self.options, "download", *packages,
               cwd=directory)
        return sorted(Path(directory).glob("*.deb"))

    def unpack(self, root, *packages):
        """Put the packages and all that they need under `root`, unless they
        are there. None of their scripts runs, so no server starts."""
        listed, wanted = root / ".packages", " ".join(packages)
        with filling(root):
            if not listed.exists() or listed.read_text() != wanted:
                shutil.rmtree(root, ignore_errors=True)
                partial = root.with_name(f"{root.name}.partial")
                shutil.rmtree(partial, ignore_errors=True)
                for name in "bin", "sbin", "lib", "lib64":
                    (partial / "usr" / name).mkdir(parents=True)
                    (partial / name).symlink_to(f"usr/{name}")
                for deb in self.download(self.with_dependencies(*packages),
                                         partial):
                    extract(deb, partial)
                    deb.unlink()
                keep_links_within(partial)
                partial.rename(root)
                listed.write_text(wanted)
        return root
