// SPDX-License-Identifier: MIT
/*
 * recovery CORPUS MIB hot|cold: a child fills a store with that much of the
 * corpus, over and over, and is killed. A standby then recovers the store.
 */
#include <signal.h>
#include <sys/wait.h>

#include "../support/lasting.h"
#include "bench.h"
#include "zsram/file.h"

static struct rig_config config;
static struct store *store;
static struct tiering *tiering;
static struct error error;

static void fill(struct corpus corpus, bool packs)
{
	struct session *session;

	if (rig_create(&config, &store, &tiering, &error))
		errx(1, "%s", error.text);
	require(!session_open(store, &session));
	for (uint64_t i = 0; i < config.size / BLOCK_BYTES; i++)
		require(!store_write(session, corpus.blocks[i % corpus.count],
				     BLOCK_BYTES, i * BLOCK_BYTES));
	require(!packs ||
		!tiering_recompress(tiering, CHOOSE_ALL, 0, NULL, &error));
}

/* Private memory, without the page tables. */
static double own_bytes(void)
{
	char text[4096];

	read_text(text, sizeof(text), "/proc/self/status");
	return (double)(number_after(text, "RssAnon:") * KIB);
}

static void take_over(pid_t owner)
{
	double at_first = own_bytes(), prepared;
	struct recovery recovery;
	uint64_t began;

	if (rig_prepare(&config, &store, &tiering, &error))
		errx(1, "%s", error.text);
	prepared = own_bytes();

	began = monotonic_ns();
	kill(owner, SIGKILL);
	waitpid(owner, NULL, 0);
	result("exit_ns", (double)(monotonic_ns() - began));
	began = monotonic_ns();
	if (store_recover(store, &recovery, &error))
		errx(1, "%s", error.text);
	result("recover_ns", (double)(monotonic_ns() - began));

	result("recover_bytes", own_bytes() - prepared);
	result("prepare_bytes", prepared - at_first);
	result("segment_bytes", (double)segment_rss(config.segment));
	require(recovery.kept_blocks == config.size / BLOCK_BYTES);
	require_sound(store);
	rig_destroy(store, tiering);
}

int main(int argc, char **argv)
{
	pid_t owner;
	int status;

	if (argc != 4)
		errx(2, "usage: recovery CORPUS MIB hot|cold");
	config = quiet_config(strtoull(argv[2], NULL, 10) * MIB);
	config.dedup = false;
	config.tuning.cold_algorithm = (struct codec_choice){ CODEC_ZSTD, 1 };
	config.segment = new_segment_id();
	owner = fork();
	if (!owner) {
		struct corpus corpus = corpus_map(argv[1]);

		fill(corpus, !strcmp(argv[3], "cold"));
		munmap((void *)corpus.blocks, corpus.count * BLOCK_BYTES);
		raise(SIGSTOP);
	}
	require(owner > 0 && waitpid(owner, &status, WUNTRACED) == owner &&
		WIFSTOPPED(status));
	take_over(owner);
	return 0;
}
