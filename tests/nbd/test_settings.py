"""Settings from the command line, from files as people save them, and live."""
import pytest

from support import MIB, PLUGIN, ROOT, ZSRAMCTL
from support.server import refusal, run

CLEAN = """# a comment
size = "8G";
mem-limit = "64M";
dedup = "on";
algorithm = "zstd:2";
cold-after = "90s";
"""

AS_SAVED = {
    "byte-order mark": "\ufeff" + CLEAN,
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no final newline": CLEAN + "# the end",
    "no semicolons": CLEAN.replace(";", "").strip(),
    "no quotes": CLEAN.replace('"', ""),
    "single quotes": CLEAN.replace('"', "'"),
    "key=value": CLEAN.replace('"', "").replace(" = ", "=").replace(";", ""),
    "bare 64-bit number": CLEAN.replace('"8G"', "8589934592"),
    "with its suffix": CLEAN.replace('"8G"', "8589934592L"),
    "quoted number": CLEAN.replace('"8G"', '"8589934592"'),
    "bare time": CLEAN.replace('"90s";', "90 # seconds"),
    "true": CLEAN.replace('"on"', "true"),
    "yes": CLEAN.replace('"on"', "yes"),
    "underscores": CLEAN.replace("-", "_"),
    "upper case": CLEAN.upper(),
    "no-break spaces": CLEAN.replace(" ", "\u00a0"),
    "comments": CLEAN.replace(";", "; // it's \"so\" /*").replace(
        "=", "= /* x = 1 */"),
    "one line": CLEAN.split("\n", 1)[1].replace("\n", " "),
}

MISTAKES = {
    'size = "1G";\n\nmemlimit = 5;': ["line 3", "memlimit", "'mem-limit'"],
    "\nchain-size = 99": ["line 2", "chain-size", "'99'", "4 to 16"],
    "size = 1G\nsize = 2G": ["line 2", "duplicate"],
    "mem_limit = 1G\nmem-limit = 2G": ["line 2", "twice"],
    "size = 1,5G": ["line 1", "1,5G"],
    'size = "1G\nname = "x"': ["line 1", "quote"],
    "size = \u201c1G\u201d": ["line 1", "typographic"],
    "size =\nname = x": ["line 1", "missing"],
    "\n\nsize 1G": ["line 3", "syntax"],
    "[zram0]\nsize = 1G": ["line 1", "sections"],
    '@include "/etc/passwd"': ["line 1", "@include"],
    "/* open": ["line 1", "comment"],
    'config = "other"': ["line 1", "another"],
    "size = 1G\0": ["NUL"],
    "#" * (MIB + 1): ["1 MiB"],
}


def effective(path, *more):
    return run("nbdkit", "-U", "-", PLUGIN, *more, f"config={path}",
               "--run", f"'{ZSRAMCTL}' get").stdout


@pytest.mark.parametrize("form", AS_SAVED)
def test_a_file_as_saved_reads_like_a_clean_one(tmp_path, form):
    path = tmp_path / "a.conf"
    path.write_text(CLEAN)
    clean = effective(path)
    assert "size=8589934592\n" in clean and "algorithm=zstd:2\n" in clean
    path.write_bytes(AS_SAVED[form].encode())
    assert effective(path) == clean


@pytest.mark.parametrize("text", MISTAKES, ids=lambda text: text[:30])
def test_a_mistake_is_named_with_its_line(tmp_path, text):
    path = tmp_path / "a.conf"
    path.write_text(text)
    message = refusal(f"config={path}")
    assert all(part in message for part in [str(path), *MISTAKES[text]])


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "utf-16-be"])
def test_utf16_is_named(tmp_path, encoding):
    (tmp_path / "a.conf").write_text(CLEAN, encoding=encoding)
    assert "UTF-16" in refusal(f"config={tmp_path}/a.conf")


def test_a_code_page_is_named_unless_only_comments_have_it(tmp_path):
    path = tmp_path / "a.conf"
    path.write_text("# café\nsize = 1G", encoding="cp1252")
    assert "size=1073741824" in effective(path)
    path.write_text("# café\nstate = café", encoding="cp1252")
    assert "line 2: the value is not in UTF-8" in refusal(f"config={path}")


def test_an_endless_or_missing_file_is_refused_under_a_memory_cap():
    capped = ["prlimit", f"--data={256 * MIB}"]
    assert "1 MiB" in refusal("config=/dev/zero", wrap=capped)
    assert "No such file" in refusal("config=/nonexistent")
    assert "16T" in refusal("size=17T", wrap=capped)


def test_the_command_line_wins_and_paths_start_at_the_file(tmp_path):
    (tmp_path / "a.conf").write_text(CLEAN + "state = my disk.state")
    settings = effective(tmp_path / "a.conf", "1G")
    assert "size=1073741824\n" in settings
    assert f"state={tmp_path}/my disk.state\n" in settings


def test_the_shipped_file_shows_the_defaults(tmp_path):
    path = tmp_path / "a.conf"
    path.write_text("transport = auto")  # the one line that is in force
    defaults = effective(path)
    shipped = (ROOT / "conf/zsram.conf").read_text().splitlines()
    path.write_text("\n".join(
        line.removeprefix("#")
        if line[1:2].isalpha() and "# example" not in line else line
        for line in shipped))
    assert effective(path) == defaults


@pytest.mark.parametrize("line", [
    "size = min(99%, 4M)", "size=MAX(1M, min(4M,8M)), dedup = no # c",
    'size = "min(4M, 50%)";'])
def test_a_capped_size_needs_no_quotes(serve, tmp_path, line):
    (tmp_path / "conf").write_text(line)
    assert serve(f"config={tmp_path}/conf").stats()["disksize"] == 4 << 20


def test_a_bad_setting_stops_the_start():
    assert all(part in refusal("algorithm=lzo")
               for part in ["algorithm", "'lzo'", "lz4hc"])
    assert all(part in refusal("chainsize=5")
               for part in ["chainsize=5", "'chain-size'"])
    assert "same file" in refusal("state=x", "backing=x")


def test_set_takes_all_or_none(server):
    assert "chain-size" in server.ctl("set", "mem-limit=1G", "chain-size=4",
                                      status=1)
    assert "'5x'" in server.ctl("set", "mem-limit=1G", "cold-after=5x",
                                status=1)
    assert server.ctl("get", "mem-limit") == "0\n"
    server.ctl("set", "mem_limit=1.5 GiB", "algorithm=ZSTD")
    assert server.ctl("get", "mem-limit") == "1610612736\n"
    assert server.stats()["algorithm"] == "zstd"
