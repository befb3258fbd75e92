"""zstd's experimental API is safe only in the version that was built for."""
import pytest

from support import PLUGIN
from support.builds import variant
from support.server import run


@pytest.fixture
def other_zstd(tmp_path):
    """A command prefix under which the shared libzstd has another version."""
    run("gcc", "-shared", "-fPIC", "-xc", "-", "-o", tmp_path / "other.so",
        input="unsigned ZSTD_versionNumber(void) { return 10099; }")
    return ["env", f"LD_PRELOAD={tmp_path}/other.so"]


def test_a_static_libzstd_is_used_whatever_is_installed(serve, other_zstd):
    assert "libzstd" not in run("readelf", "-d", PLUGIN).stdout
    assert serve("1M", wrap=other_zstd).stats()["disksize"]


def test_a_shared_libzstd_of_another_version_is_refused(other_zstd):
    assert "build it again" in run(
        *other_zstd, "nbdkit", "-U", "-", variant("plain") / "zsram.so",
        "--run", "true", status=1).stderr
