"""What the background thread does with no prompting."""
import random

from support import BLOCK, MIB
from support.server import eventually


def test_idle_data_goes_cold_and_then_nothing_runs(serve, heap):
    server = serve("64M", "cold-after=1")
    server.load(heap)
    hot = server.stats()
    eventually(lambda: server.stats()["hot_blocks"] < 32)
    server.wait_until_idle()
    cold = server.stats()
    assert cold["mem_used_total"] < 0.6 * hot["mem_used_max"]
    assert cold["orig_data_size"] == hot["orig_data_size"]
    assert server.holds(heap)


def test_live_settings_start_the_pass(serve, artifacts):
    server = serve("32M", "cold-after=never")
    server.load(artifacts)
    server.wait_until_idle()
    assert server.stats()["cold_blocks"] == 0
    server.ctl("set", "cold-after=0", "cold-group=8K", "cold-algorithm=lz4hc:3")
    eventually(lambda: server.stats()["hot_blocks"] < 500)
    stats = server.stats()
    assert stats["cold_blocks"] - stats["dedup_blocks"] <= \
        2 * stats["cold_groups"]
    assert server.holds(artifacts)


def test_noise_is_not_tried_again(serve):
    server = serve("16M", "cold-after=0")
    server.connect().pwrite(random.Random(1).randbytes(8 * MIB), 0)
    server.wait_until_idle()
    assert server.stats()["huge_pages"] == 2048


def shrinks_after_trims(server):
    full, client = server.stats()["mem_used_total"], server.connect()
    for block in random.Random(1).sample(range(16384), 8192):
        client.trim(BLOCK, block * BLOCK)
    return eventually(lambda: server.stats()["mem_used_total"] < 0.65 * full)


def test_holes_in_groups_are_repacked(serve, heap):
    server = serve("64M")
    server.load(heap)
    server.ctl("recompress")
    assert shrinks_after_trims(server)


def test_holes_in_the_pool_are_compacted(serve, heap):
    server = serve("64M", "cold-after=never")
    server.load(heap)
    assert shrinks_after_trims(server)
    eventually(lambda: server.stats()["pages_compacted"] > 100)


def test_the_pass_starts_early_near_the_limit(serve, heap):
    roomy = serve("64M")
    roomy.load(heap)
    server = serve("64M", "cold-after=1h",
                   f"mem-limit={roomy.stats()['mem_used_total'] * 11 // 10}")
    server.load(heap)
    eventually(lambda: server.stats()["cold_blocks"] > 2000)
    assert server.holds(heap)


def test_a_second_copy_takes_no_room(serve, artifacts):
    server = serve("64M")
    server.load(artifacts)
    server.ctl("recompress")
    once = server.stats()
    server.connect().pwrite(artifacts.read_bytes(), 32 * MIB)
    server.ctl("idle", "all")
    server.ctl("recompress", "type=idle")
    twice = server.stats()
    assert twice["compr_data_size"] <= 1.01 * once["compr_data_size"]
    assert twice["dedup_saved_bytes"] > 31 * MIB
