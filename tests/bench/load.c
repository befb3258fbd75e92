// SPDX-License-Identifier: MIT
/*
 * load URI CORPUS read|write DEPTH CONNECTIONS SECONDS BLOCKS
 *
 * Requests of 4 KiB, at random over the first BLOCKS. Writes carry pages of the
 * corpus.
 */
#include <libnbd.h>
#include <pthread.h>

#include "bench.h"

#define MOST_CONNECTIONS 16

static struct corpus corpus;
static const char *work;
static uint64_t blocks, deadline;
static long depth;
static atomic_size_t requests;

static void check(int64_t status)
{
	if (status < 0)
		errx(1, "%s", nbd_get_error());
}

static int completed(void *unused, int *error)
{
	if (*error)
		errx(1, "a request failed: %s", strerror(*error));
	requests++;
	return 1;
}

static void *drive(void *nbd)
{
	static _Atomic uint64_t seeds;
	const nbd_completion_callback done = { completed };
	uint64_t seed = ++seeds + deadline;
	char buffer[BLOCK_BYTES];

	while (monotonic_ns() < deadline) {
		uint64_t offset = random_below(&seed, blocks) * BLOCK_BYTES;

		if (*work == 'w')
			check(nbd_aio_pwrite(nbd,
					     corpus.blocks[random_below(
						     &seed, corpus.count)],
					     BLOCK_BYTES, offset, done, 0));
		else
			check(nbd_aio_pread(nbd, buffer, BLOCK_BYTES, offset,
					    done, 0));
		while (nbd_aio_in_flight(nbd) >= depth)
			check(nbd_poll(nbd, -1));
	}
	while (nbd_aio_in_flight(nbd) > 0)
		check(nbd_poll(nbd, -1));
	return NULL;
}

int main(int argc, char **argv)
{
	struct nbd_handle *handles[MOST_CONNECTIONS];
	pthread_t threads[MOST_CONNECTIONS];
	size_t connections;
	uint64_t began;

	if (argc != 8)
		errx(2,
		     "usage: load URI CORPUS WORK DEPTH CONNECTIONS SECONDS BLOCKS");
	corpus = corpus_map(argv[2]);
	work = argv[3];
	depth = strtol(argv[4], NULL, 10);
	connections = MIN(strtoul(argv[5], NULL, 10), MOST_CONNECTIONS);
	blocks = strtoull(argv[7], NULL, 10);
	for (size_t i = 0; i < connections; i++) {
		handles[i] = must(nbd_create());
		check(nbd_connect_uri(handles[i], argv[1]));
	}

	began = monotonic_ns();
	deadline = began + (uint64_t)(strtod(argv[6], NULL) * 1e9);
	for (size_t i = 0; i < connections; i++)
		pthread_create(&threads[i], NULL, drive, handles[i]);
	for (size_t i = 0; i < connections; i++)
		pthread_join(threads[i], NULL);
	result("rate",
	       1e9 * (double)requests / (double)(monotonic_ns() - began));
	for (size_t i = 0; i < connections; i++)
		check(nbd_shutdown(handles[i], 0));
	return 0;
}
