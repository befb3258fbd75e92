// SPDX-License-Identifier: MIT
/* A store's life, its settings and its counters. */
#include <stdlib.h>
#include <unistd.h>

#include "pass.h"
#include "zsram/backing.h"

/* Writes stop this short of mem-limit, so that a pass can always start. */
#define HEADROOM_PAGES 64

/* Free pages kept resident for when the machine has none. */
#define RESERVE_BYTES (2 * MIB)

static void init_locks(struct store *store)
{
	pthread_condattr_t attr;

	for (size_t i = 0; i < STRIPES; i++)
		lock_init(&store->stripes[i].lock);
	lock_init(&store->gate);
	lock_init(&store->tuning_lock);
	lock_init(&store->save_lock);
	lock_init(&store->pass_lock);
	lock_init(&store->room.lock);
	pthread_condattr_init(&attr);
	pthread_condattr_setclock(&attr, CLOCK_MONOTONIC);
	pthread_cond_init(&store->room.made, &attr);
	pthread_condattr_destroy(&attr);
}

int store_create(const struct store_config *config, struct store **out,
		 struct error *error)
{
	struct store *store =
		aligned_alloc(_Alignof(struct store), sizeof(*store));
	int err;

	if (!store)
		return fail(error, ENOMEM, "no memory for the store");
	memset(store, 0, sizeof(*store));
	err = zs_create_pool("zsram", config->chain_size, &store->pool);
	if (err) {
		free(store);
		if (err == -ENOTSUP)
			return fail(
				error, ENOTSUP,
				"this system has pages of %ld KiB, and zsram needs pages of 4 KiB",
				sysconf(_SC_PAGESIZE) / 1024);
		return fail(error, -err, "no memory for the pool");
	}

	store->size = config->size;
	store->dedup = config->dedup;
	store->host = config->host;
	store->source = zs_page_source(store->pool);
	store->huge_size = zs_huge_class_size(store->pool);
	store->epoch = (int64_t)(monotonic_ns() / NS_PER_SECOND) - 1;
	pages_set_guard(store->source, config->host.guard);
	list_init(&store->sessions);
	init_locks(store);

	if (index_init(&store->index, store->source, store_blocks(store)))
		err = fail(error, ENOMEM, "no memory for the index");
	if (!err && config->backing)
		err = backing_open(config->backing, config->size, store->source,
				   &store->backing, error);
	if (err) {
		store_destroy(store);
		return err;
	}
	groups_init(&store->groups, store->pool, store->backing);
	store_tune(store, &config->tuning);
	*out = store;
	return 0;
}

/* Entries and groups are not visited: all their memory is the pool's. */
void store_destroy(struct store *store)
{
	store_stop(store);
	pass_destroy(store);
	if (store->backing)
		backing_close(store->backing);
	index_destroy(&store->index);
	zs_destroy_pool(store->pool);
	free(store);
}

void store_tune(struct store *store, const struct store_tuning *tuning)
{
	uint64_t limit = DIV_ROUND_UP(tuning->mem_limit, PAGE_BYTES);

	if (!limit)
		limit = UINT64_MAX;
	lock(&store->tuning_lock);
	store->tuning = *tuning;
	store->algorithm = tuning->algorithm;
	store->limit_pages = limit;
	store->write_pages = limit - MIN(HEADROOM_PAGES, limit / 16);
	store->alarm_pages = limit - limit / 8;
	unlock(&store->tuning_lock);

	if (store->backing)
		backing_set_daily_limit(store->backing,
					tuning->writeback_limit);
	background_nudge(store);
}

struct store_tuning store_tuning(struct store *store)
{
	struct store_tuning tuning;

	lock(&store->tuning_lock);
	tuning = store->tuning;
	unlock(&store->tuning_lock);
	return tuning;
}

struct zs_pool *store_pool(struct store *store)
{
	return store->pool;
}

void store_protect(struct store *store)
{
	store->hardened = true;
	pages_protect(store->source, RESERVE_BYTES,
		      MIN(store->size + store->size / 8, store->host.ram));
	lock(&store->gate);
	list_for_each(link, &store->sessions)
		session_make_resident(container_of(link, struct session, link));
	unlock(&store->gate);

	/* A pass in progress has its memory already, and now keeps it. */
	if (pthread_mutex_trylock(&store->pass_lock) == 0) {
		pass_prepare(store);
		unlock(&store->pass_lock);
	}
}

static struct block_tally sum_stripes(struct store *store,
				      struct counters *events)
{
	struct block_tally sum = { 0 };

	events->huge_pages_since = events->notify_free = 0;
	for (size_t i = 0; i < STRIPES; i++) {
		struct stripe *stripe = &store->stripes[i];

		lock(&stripe->lock);
		sum.same += stripe->tally.same;
		sum.hot += stripe->tally.hot;
		sum.hot_bytes += stripe->tally.hot_bytes;
		sum.huge += stripe->tally.huge;
		events->huge_pages_since += stripe->huge_since;
		events->notify_free += stripe->notify_free;
		unlock(&stripe->lock);
	}
	return sum;
}

struct block_tally store_tally(struct store *store)
{
	struct counters unused;

	return sum_stripes(store, &unused);
}

void store_count(struct store *store, struct counters *c)
{
	struct block_tally blocks = sum_stripes(store, c);
	uint64_t pages = zs_total_pages(store->pool),
		 limit = store->limit_pages;
	struct group_tally tally[2];
	const struct group_tally *ram = &tally[0], *out = &tally[1];

	groups_tally(&store->groups, tally);
	c->disksize = store->size;
	c->orig_data_size =
		(blocks.same + blocks.hot + ram->blocks + out->blocks) *
		BLOCK_BYTES;
	c->compr_data_size = blocks.hot_bytes + ram->bytes;
	c->same_pages = blocks.same;
	c->huge_pages = blocks.huge + ram->raw_live;
	c->hot_blocks = blocks.hot;
	c->hot_bytes = blocks.hot_bytes;
	c->cold_blocks = ram->blocks;
	c->cold_bytes = ram->bytes;
	c->cold_groups = ram->groups;
	c->cold_holes = ram->holes;
	c->dedup_blocks = ram->blocks - ram->live + out->blocks - out->live;
	c->dedup_saved_bytes = c->dedup_blocks * BLOCK_BYTES;

	c->mem_used_total = pages * PAGE_BYTES;
	c->mem_limit = limit == UINT64_MAX ? 0 : limit * PAGE_BYTES;
	c->mem_used_max = MAX(zs_peak_pages(store->pool), pages) * PAGE_BYTES;
	c->mem_metadata =
		minus(pages_in_use(store->source), pages) * PAGE_BYTES;
	c->mem_freeable = zs_freeable_pages(store->pool) * PAGE_BYTES;
	c->pages_compacted =
		zs_compacted_pages(store->pool) - store->compacted_at_reset;

	c->failed_reads = store->failed_reads;
	c->failed_writes = store->failed_writes;
	c->invalid_io = store->invalid_io;
	c->cold_decodes = store->cold_decodes;
	c->bd_count = out->blocks;
	c->bd_reads = store->bd_reads;
	c->bd_writes = store->bd_writes;
	if (store->backing)
		backing_count(store->backing, c);
}

const char *store_backing_state(struct store *store)
{
	return store->backing ? backing_state_name(store->backing) : "none";
}
