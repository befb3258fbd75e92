/* SPDX-License-Identifier: MIT */
/*
 * Every figure that a device reports. The control protocol, JSON and metrics
 * derive from this table, so a name, once released, stays.
 *
 * A GAUGE goes up and down; a TOTAL only grows, until a reset.
 */
#ifndef ZSRAM_COUNTERS_H
#define ZSRAM_COUNTERS_H

#include <stdint.h>

/* clang-format off */
#define COUNTERS(X) \
	X(orig_data_size, GAUGE, BYTES, "Data stored, before compression") \
	X(compr_data_size, GAUGE, BYTES, "Data in RAM, after compression") \
	X(mem_used_total, GAUGE, BYTES, "Pages of the pool") \
	X(mem_limit, GAUGE, BYTES, "Cap on the pool, or 0") \
	X(mem_used_max, GAUGE, BYTES, "Peak of the pool") \
	X(same_pages, GAUGE, PLAIN, "Blocks of one repeated word") \
	X(pages_compacted, TOTAL, PLAIN, "Pages freed by compaction") \
	X(huge_pages, GAUGE, PLAIN, "Blocks in RAM uncompressed") \
	X(huge_pages_since, TOTAL, PLAIN, "Blocks ever written uncompressed") \
	X(failed_reads, TOTAL, PLAIN, "Reads that failed") \
	X(failed_writes, TOTAL, PLAIN, "Writes, trims and zeroes that failed") \
	X(invalid_io, TOTAL, PLAIN, "Requests outside the device") \
	X(notify_free, TOTAL, PLAIN, "Blocks dropped by trims and freed swap slots") \
	X(bd_count, GAUGE, PLAIN, "Blocks in the backing store") \
	X(bd_reads, TOTAL, PLAIN, "Blocks read from the backing store") \
	X(bd_writes, TOTAL, PLAIN, "Blocks written to the backing store") \
	X(disksize, GAUGE, BYTES, "Size of the device") \
	X(mem_resident, GAUGE, BYTES, "RAM that the whole server process takes") \
	X(mem_metadata, GAUGE, BYTES, "Index, handles and descriptors") \
	X(mem_freeable, GAUGE, BYTES, "Pages that compaction would free") \
	X(hot_blocks, GAUGE, PLAIN, "Blocks compressed one by one") \
	X(hot_bytes, GAUGE, BYTES, "Compressed size of the hot blocks") \
	X(cold_blocks, GAUGE, PLAIN, "Blocks in groups in RAM") \
	X(cold_bytes, GAUGE, BYTES, "Compressed size of the groups in RAM") \
	X(cold_groups, GAUGE, PLAIN, "Groups in RAM") \
	X(cold_holes, GAUGE, PLAIN, "Dead blocks in the groups in RAM") \
	X(cold_decodes, TOTAL, PLAIN, "Groups opened for clients") \
	X(deep_blocks, GAUGE, PLAIN, "Cold blocks that the deep pass has packed") \
	X(deep_bytes, GAUGE, BYTES, "Compressed size of their groups") \
	X(deep_groups, GAUGE, PLAIN, "Their groups") \
	X(lost_blocks, GAUGE, PLAIN, "Blocks that a save could not read, or a takeover found damaged") \
	X(dedup_blocks, GAUGE, PLAIN, "Blocks that share another's storage") \
	X(dedup_saved_bytes, GAUGE, BYTES, "Their size, before compression") \
	X(backing_size, GAUGE, BYTES, "Capacity of the backing store") \
	X(backing_used, GAUGE, BYTES, "Space taken in the backing store") \
	X(backing_written, TOTAL, BYTES, "Data sent to the backing store") \
	X(backing_errors, TOTAL, PLAIN, "Failed transfers and bad checksums") \
	X(clients, GAUGE, PLAIN, "NBD connections") \
	X(clients_refused, TOTAL, PLAIN, "NBD connections turned away") \
	X(listens_to_network, GAUGE, PLAIN, "1 if other machines can reach the NBD port") \
	X(reads, TOTAL, PLAIN, "Read requests") \
	X(writes, TOTAL, PLAIN, "Write requests") \
	X(read_bytes, TOTAL, BYTES, "Data read by clients") \
	X(write_bytes, TOTAL, BYTES, "Data written by clients") \
	X(pid, GAUGE, PLAIN, "Process id of the server") \
	X(standby_pid, GAUGE, PLAIN, "Process id of the standby, or 0 if none is ready") \
	X(supervisor_pid, GAUGE, PLAIN, "Process id of the supervisor, or 0") \
	X(takeovers, TOTAL, PLAIN, "Times that a new server took over") \
	X(own_cgroup, GAUGE, PLAIN, "1 if the server is out of reach of a logout") \
	X(last_save_time, GAUGE, PLAIN, "When the state file or mirror was last up to date, in Unix time") \
	X(last_save_failed, GAUGE, PLAIN, "1 if the last try to bring it up to date failed") \
	X(swap_protected, GAUGE, PLAIN, "1 if the memory lock and the priority both hold") \
	X(swap_memory_locked, GAUGE, PLAIN, "1 if the server's memory is locked") \
	X(swap_realtime, GAUGE, PLAIN, "1 if serving threads are real-time") \
	X(swap_io_flusher, GAUGE, PLAIN, "1 if reclaim never waits for I/O in the server") \
	X(swap_oom_immune, GAUGE, PLAIN, "1 if the OOM killer spares the server") \
	X(swap_no_core_dump, GAUGE, PLAIN, "1 if the server cannot dump core") \
	X(swap_slot_hook, GAUGE, PLAIN, "1 if freed slots are dropped at once") \
	X(swap_rescues, TOTAL, PLAIN, "Times that ballast was dropped to keep swap moving") \
	X(oom_kills, TOTAL, PLAIN, "Times that the server called the OOM killer") \
	X(write_stall_ns, TOTAL, NANOSECONDS, "Time that writes waited for room") \
	X(last_refusal_time, GAUGE, PLAIN, "When a write last found no room, in Unix time") \
	X(reclaimed_bytes, TOTAL, BYTES, "Idle memory that reclaim=on moved into swap")

/* The values that a device reports as text. */
#define FACTS(X) \
	X(name, "The device's name") \
	X(version, "The server's version") \
	X(algorithm, "Codec for incoming blocks") \
	X(cold_algorithm, "Codec for idle blocks") \
	X(deep_algorithm, "Codec for blocks that stay idle") \
	X(block_device, "The /dev/nbdN or /dev/ublkbN attached to the server, if proved") \
	X(uri, "Where NBD clients connect") \
	X(standby, "off, or whether a standby is there: ready or missing") \
	X(last_takeover, "The cause of the last takeover") \
	X(swap, "off, or what swap protection has: protected or unprotected") \
	X(swap_missing, "The protections that do not hold, and what each needs") \
	X(freed_slots, "How freed swap slots are learnt of, and why") \
	X(reclaim, "off, on, or why it is paused or unavailable") \
	X(saved_to, "The state file, or the directory that is mirrored") \
	X(last_save_error, "Why the last save failed") \
	X(backing, "The backing store") \
	X(backing_state, "none, ok, slow, full, limited or failing")
/* clang-format on */

struct counters {
#define FIELD(name, ...) uint64_t name;
	COUNTERS(FIELD)
#undef FIELD
};

/* A histogram of the latency of a sample of requests has this many buckets. */
#define LATENCY_BUCKETS 48

/*
 * A bucket's upper limit: 256, 384, 512, 768, 1024 and so on. The last bucket
 * also counts everything above its limit.
 */
static inline uint64_t latency_limit_ns(unsigned int bucket)
{
	return (uint64_t)(bucket % 2 ? 384 : 256) << bucket / 2;
}

#endif
