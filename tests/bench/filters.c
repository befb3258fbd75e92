// SPDX-License-Identifier: MIT
/*
 * bench-filters CORPUS: for each filter, the bytes that the cold tier's groups
 * would take if they had the choice of that one or none.
 */
#include "bench.h"

#include <zstd.h>

#include "zsram/filter.h"

#define COLD_LEVEL 8

static size_t packed_size(enum filter filter, const char *group)
{
	static char filtered[GROUP_MAX_BYTES], packed[2 * GROUP_MAX_BYTES];

	for (size_t i = 0; i < GROUP_MAX_BLOCKS; i++)
		filter_apply(filter, i, filtered + i * BLOCK_BYTES,
			     group + i * BLOCK_BYTES);
	return ZSTD_compress(packed, sizeof(packed), filtered, sizeof(filtered),
			     COLD_LEVEL);
}

int main(int argc, char **argv)
{
	size_t totals[FILTER_COUNT] = { 0 };
	struct corpus corpus = corpus_map(argv[1]);

	for (size_t i = 0; i < corpus.count / GROUP_MAX_BLOCKS; i++) {
		const char *group = corpus.blocks[i * GROUP_MAX_BLOCKS];
		size_t plain = packed_size(FILTER_NONE, group);

		for (enum filter filter = 0; filter < FILTER_COUNT; filter++) {
			size_t size = packed_size(filter, group);

			totals[filter] += MIN(size, plain);
		}
	}
	for (enum filter filter = 0; filter < FILTER_COUNT; filter++)
		printf("%d %zu\n", filter, totals[filter]);
	return 0;
}
