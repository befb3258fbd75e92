// SPDX-License-Identifier: MIT
/*
 * inprocess CORPUS: ns a block for the store and for the bare codecs, in order.
 * Bare lz4 writes into, and reads from, one array that is already resident.
 *
 * inprocess CORPUS CPUS: ns for the steps of swap's reclaim, on so many CPUs.
 */
#include <lz4.h>
#include <pthread.h>
#include <zstd.h>

#include "../support/rig.h"
#include "bench.h"
#include "zsram/group.h"

#define COLD_LEVEL 8
#define SLICES 16
#define RUN_BLOCKS 2048
#define SAMPLE_ONE_IN 4

static struct corpus corpus;
static struct store *store;
static struct tiering *tiering;
static struct session *sessions[2];
static char *packed;
static size_t *starts;

typedef void work_fn(struct session *session, size_t block);

struct share {
	work_fn *work;
	size_t thread, threads;
};

static void bare_write(struct session *session, size_t i)
{
	int size = LZ4_compress_default(corpus.blocks[i], packed + starts[i],
					BLOCK_BYTES,
					LZ4_COMPRESSBOUND(BLOCK_BYTES));

	starts[i + 1] = starts[i] + size;
}

static void bare_scratch(struct session *session, size_t i)
{
	char out[LZ4_COMPRESSBOUND(BLOCK_BYTES)];

	LZ4_compress_default(corpus.blocks[i], out, BLOCK_BYTES, sizeof(out));
}

static void bare_read(struct session *session, size_t i)
{
	char block[BLOCK_BYTES];

	if (LZ4_decompress_safe(packed + starts[i], block,
				(int)(starts[i + 1] - starts[i]),
				BLOCK_BYTES) < 0)
		errx(1, "lz4 failed");
}

static void bare_zstd(struct session *session, size_t i)
{
	static ZSTD_CCtx *context;

	if (!context)
		context = must(ZSTD_createCCtx());
	if (i % GROUP_MAX_BLOCKS == GROUP_MAX_BLOCKS - 1)
		ZSTD_compressCCtx(context, packed, 2 * GROUP_MAX_BYTES,
				  corpus.blocks[i + 1 - GROUP_MAX_BLOCKS],
				  GROUP_MAX_BYTES, COLD_LEVEL);
}

static void write_block(struct session *session, size_t i)
{
	if (store_write(session, corpus.blocks[i], BLOCK_BYTES,
			i * BLOCK_BYTES))
		errx(1, "a write failed");
}

static void read_block(struct session *session, size_t i)
{
	char block[BLOCK_BYTES];

	if (store_read(session, block, BLOCK_BYTES, i * BLOCK_BYTES))
		errx(1, "a read failed");
}

static void report(const char *name, uint64_t ns)
{
	result(name, (double)ns / (double)corpus.count);
}

static uint64_t time_slice(work_fn *work, size_t slice)
{
	size_t end = corpus.count * (slice + 1) / SLICES;
	uint64_t began = monotonic_ns();

	for (size_t i = corpus.count * slice / SLICES; i < end; i++)
		work(sessions[0], i);
	return monotonic_ns() - began;
}

/*
 * They take turns, as the machine's speed drifts, and far apart, so that
 * neither warms the cache for the other.
 */
static void race(const char *bare_name, work_fn *bare, const char *name,
		 work_fn *ours)
{
	uint64_t bare_ns = 0, our_ns = 0;

	for (size_t slice = 0; slice < SLICES; slice++) {
		bare_ns += time_slice(bare, slice);
		our_ns += time_slice(ours, (slice + SLICES / 2) % SLICES);
	}
	report(bare_name, bare_ns);
	report(name, our_ns);
}

/* Two threads take runs in turn, as each half has its own kind of data. */
static void *do_share(void *arg)
{
	const struct share *share = arg;

	for (size_t i = 0; i < corpus.count; i++)
		if (i / RUN_BLOCKS % share->threads == share->thread)
			share->work(sessions[share->thread], i);
	return NULL;
}

static uint64_t time_threads(work_fn *work, size_t count)
{
	struct share shares[] = { { work, 0, count }, { work, 1, count } };
	uint64_t began = monotonic_ns();
	pthread_t threads[2];

	for (size_t i = 0; i < count; i++)
		pthread_create(&threads[i], NULL, do_share, &shares[i]);
	for (size_t i = 0; i < count; i++)
		pthread_join(threads[i], NULL);
	return monotonic_ns() - began;
}

static void gain_of_two_threads(const char *name, work_fn *work)
{
	double one = (double)time_threads(work, 1);

	result(name, one / (double)time_threads(work, 2));
}

static struct counters counted(void)
{
	struct counters counters = { 0 };

	store_count(store, &counters);
	return counters;
}

static uint64_t blocks_deep(void)
{
	return counted().deep_blocks;
}

static uint64_t groups_made(void)
{
	return store_last_serial(store);
}

/* Keep memory exhausted until `progress` has grown by `goal`. */
static void time_step(const char *step, uint64_t (*progress)(void),
		      uint64_t goal)
{
	uint64_t began = monotonic_ns(), before = progress();

	while (progress() - before < goal) {
		tiering_note_exhaustion(tiering);
		usleep(2000);
	}
	result(step, (double)(monotonic_ns() - began));
}

/* Each step of swap's reclaim, on a sample from all over the corpus. */
static void time_reclaim(unsigned int cpus)
{
	struct rig_config config = quiet_config(corpus.count * BLOCK_BYTES);
	struct error error;
	uint64_t hot;

	config.cpus = cpus;
	config.tuning.cold_after = config.tuning.deep_after = 3600;
	config.tuning.deep_algorithm = (struct codec_choice){ CODEC_WORD, 3 };
	if (rig_create(&config, &store, &tiering, &error) ||
	    session_open(store, &sessions[0]) || tiering_start(tiering))
		errx(1, "no store");
	for (size_t i = 0; i < corpus.count; i++)
		if (i / GROUP_MAX_BLOCKS % SAMPLE_ONE_IN == 0)
			write_block(sessions[0], i);
	tiering_add_role(tiering, ROLE_SWAP);
	hot = counted().hot_blocks;

	/* Each step goes through all the data. A part of each is timed. */
	time_step("quick", groups_made, hot / GROUP_MAX_BLOCKS * 3 / 4);
	time_step("rest", blocks_deep, 1);
	time_step("deep", blocks_deep, hot / 4);
	session_close(sessions[0]);
	rig_destroy(store, tiering);
}

int main(int argc, char **argv)
{
	struct rig_config config;
	struct error error;
	uint64_t began;

	if (argc < 2)
		errx(2, "usage: inprocess CORPUS [CPUS]");
	corpus = corpus_map(argv[1]);
	if (argv[2]) {
		time_reclaim(strtoul(argv[2], NULL, 10));
		return 0;
	}
	config = quiet_config(corpus.count * BLOCK_BYTES);
	config.tuning.cold_algorithm.level = COLD_LEVEL;
	if (rig_create(&config, &store, &tiering, &error))
		errx(1, "%s", error.text);
	packed = must(malloc(corpus.count * LZ4_COMPRESSBOUND(BLOCK_BYTES) +
			     2 * GROUP_MAX_BYTES));
	starts = must(calloc(corpus.count + 1, sizeof(*starts)));

	for (size_t i = 0; i < ARRAY_SIZE(sessions); i++)
		if (session_open(store, &sessions[i]))
			errx(1, "no session");

	race("lz4_fill", bare_write, "fill", write_block);
	race("lz4_write", bare_write, "write", write_block);
	race("lz4_read", bare_read, "read", read_block);
	gain_of_two_threads("write_gain", write_block);
	gain_of_two_threads("read_gain", read_block);
	gain_of_two_threads("lz4_gain", bare_scratch);
	report("zstd", time_threads(bare_zstd, 1));
	began = monotonic_ns();
	if (tiering_recompress(tiering, CHOOSE_ALL, 0, NULL, &error))
		errx(1, "%s", error.text);
	report("pass", monotonic_ns() - began);
	return 0;
}
