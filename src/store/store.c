// SPDX-License-Identifier: MIT
/* A store's life, its budgets and its counters. */
#include <stdlib.h>
#include <unistd.h>

#include "internal.h"
#include "zsram/log.h"

/*
 * Writes stop this short of mem-limit. A pass allocates a group before it frees
 * the old copies, and this is room for that.
 */
#define HEADROOM_PAGES 64

/*
 * Exempt blocks may exceed mem-limit by an eighth, or by 1 MiB if that is more.
 */
#define MARGIN_ONE_IN 8
#define MIN_MARGIN_PAGES (MIB / PAGE_BYTES)

static void init(struct store *store, const struct store_config *config)
{
	store->size = config->size;
	store->chain_size = config->chain_size;
	store->source = zs_page_source(store->pool);
	store->huge_size = zs_huge_class_size(store->pool);
	store->snapshot_from = UINT64_MAX;
	store_set_codec(store, (struct codec_choice){ CODEC_LZ4, 1 });
	store->budgets[BUDGET_UNLIMITED] = NO_BUDGET;
	store_set_limit(store, 0, 0);
	store_set_throttle(store, 0);
	store->segment_id = config->segment;
	store->guard = config->guard;

	for (size_t i = 0; i < STRIPES; i++)
		lock_init(&store->stripes[i].lock);
	lock_init(&store->sessions_lock);
	lock_init(&store->snapshot.lock);
	lock_init(&store->snapshot.view_lock);
	list_init(&store->sessions);
	groups_init(store);
}

int store_alloc(const struct store_config *config, struct store **out,
		struct error *error)
{
	int err = coder_check_library(error);
	struct store *store;

	if (err)
		return err;
	store = aligned_alloc(_Alignof(struct store), sizeof(*store));
	if (!store)
		return fail(error, ENOMEM, "no memory for the store");
	memset(store, 0, sizeof(*store));
	err = zs_create_pool("zsram", config->chain_size, &store->pool);
	if (err) {
		free(store);
		error_format(error, "no memory for the pool");
		return err;
	}

	init(store, config);
	*out = store;
	return 0;
}

void store_set_root(struct store *store, struct root *root)
{
	const struct segment *segment = &store->segment;

	store->root = root;
	store->index = (struct index){ store->source,
				       index_directories(store_blocks(store)),
				       root->top };
	for (size_t i = 0; i < STRIPES; i++)
		store->stripes[i].record = &root->stripes[i];
	if (segment->start)
		zs_share(store->pool, (char *)segment->start + ROOT_SPAN,
			 minus(segment->bytes, ROOT_SPAN), &root->pool);
}

/* The index and the groups are not freed: their memory goes with the pool. */
void store_free(struct store *store)
{
	if (store->backing)
		backing_detach(store->backing);
	if (store->segment.start)
		segment_detach(&store->segment);
	else
		pages_unmap(store->source, store->root, sizeof(*store->root));
	zs_destroy_pool(store->pool);
	free(store);
}

/*
 * A segment cannot grow, but its addresses cost nothing. So ask for more than
 * the machine has, which leaves room for a larger device and for added RAM.
 */
static int create_segment(struct store *store, struct error *error)
{
	uint64_t needed = MIN(store->size + store->size / 2, machine_ram());

	return segment_create(store->segment_id, STORE_LAYOUT,
			      ROOT_SPAN + 2 * machine_ram(), ROOT_SPAN + needed,
			      &store->segment, error);
}

static int create_root(struct store *store, struct error *error)
{
	int err = store->segment_id ? create_segment(store, error) : 0;
	struct root *root;

	if (err)
		return err;
	root = store->segment_id ? (void *)store->segment.start :
				   pages_map(store->source, sizeof(*root));
	if (root)
		store_set_root(store, root);
	if (!root || pages_populate(store->source, root,
				    root_bytes(store_blocks(store))))
		return fail(error, ENOMEM, "no memory for the index");
	root->owner = getpid();
	root_start_clock(root);
	return 0;
}

int store_open_backing(struct store *store, const struct store_config *config,
		       typeof(backing_open) *open, struct error *error)
{
	return open(
		&(struct backing_config){ .where = config->backing,
					  .encrypts = !config->skips_encryption,
					  .device_size = config->size,
					  .source = store->source,
					  .record = &store->root->backing },
		&store->backing, error);
}

int store_create(const struct store_config *config, struct store **out,
		 struct error *error)
{
	struct store *store;
	int err = store_alloc(config, &store, error);

	if (err)
		return err;
	pages_set_guard(store->source, store->guard);
	err = create_root(store, error);
	if (!err && config->backing)
		err = store_open_backing(store, config, backing_open, error);
	if (err) {
		store_destroy(store);
		return err;
	}
	root_set_shape(store->root, store_shape(store));
	*out = store;
	return 0;
}

void store_destroy(struct store *store)
{
	struct error error;

	/* The segment first, so that nobody recovers a half-erased store. */
	if (!store->is_standby && store->segment.start &&
	    segment_remove(store->segment_id, &error))
		log_warning("%s", error.text);
	if (!store->is_standby && store->backing) {
		backing_close(store->backing);
		store->backing = NULL;
	}
	store_free(store);
}

void store_set_hooks(struct store *store, struct store_hooks hooks)
{
	store->hooks = hooks;
}

void store_set_codec(struct store *store, struct codec_choice choice)
{
	store->codec = choice;
}

void store_set_limit(struct store *store, uint64_t bytes,
		     uint64_t kept_for_exempt)
{
	uint64_t limit = DIV_ROUND_UP(bytes, PAGE_BYTES);
	uint64_t headroom = MIN(HEADROOM_PAGES, limit / 16);
	uint64_t margin = MAX(limit / MARGIN_ONE_IN, MIN_MARGIN_PAGES);

	store->budgets[BUDGET_MARGIN] = limit ? limit + margin : NO_BUDGET;
	store->budgets[BUDGET_HALF_MARGIN] =
		limit ? limit + margin / 2 : NO_BUDGET;
	store->budgets[BUDGET_LIMIT] = limit ? limit : NO_BUDGET;
	store->budgets[BUDGET_WRITE] =
		limit ? limit - headroom - kept_for_exempt / PAGE_BYTES :
			NO_BUDGET;
	store->budgets[BUDGET_PROMOTE] = limit ? limit - limit / 8 : NO_BUDGET;
}

void store_set_throttle(struct store *store, uint64_t bytes)
{
	store->budgets[BUDGET_THROTTLE] =
		bytes ? bytes / PAGE_BYTES : NO_BUDGET;
}

void store_set_spare(struct store *store, uint64_t bytes)
{
	store->budgets[BUDGET_SPARE] = bytes / PAGE_BYTES;
}

uint64_t store_budget(const struct store *store, enum budget budget)
{
	return load_relaxed(&store->budgets[budget]);
}

unsigned int store_chain_size(const struct store *store)
{
	return store->chain_size;
}

struct zs_pool *store_pool(struct store *store)
{
	return store->pool;
}

struct page_source *store_page_source(struct store *store)
{
	return store->source;
}

struct backing *store_backing(struct store *store)
{
	return store->backing;
}

void store_protect(struct store *store, uint64_t ram)
{
	store->is_protected = true;
	/* The process may have gained the right since it made the segment. */
	if (store->segment.start)
		segment_lock(&store->segment);
	pages_protect(store->source, RESERVE_BYTES,
		      MIN(store->size + store->size / 8, ram));
	lock(&store->sessions_lock);
	list_for_each(link, &store->sessions)
		session_make_resident(container_of(link, struct session, link));
	unlock(&store->sessions_lock);
}

void store_reset(struct store *store)
{
	sessions_lock_all(store);
	drop_blocks(store, 0, store_blocks(store));
	for (size_t i = 0; i < STRIPES; i++) {
		lock(&store->stripes[i].lock);
		store->stripes[i].record->huge_since = 0;
		store->stripes[i].record->notify_free = 0;
		unlock(&store->stripes[i].lock);
	}
	store->root->failed_reads = store->root->failed_writes =
		store->root->invalid_io = 0;
	store->root->bd_reads = store->root->bd_writes =
		store->root->cold_decodes = 0;
	store->root->compacted_at_reset = zs_compacted_pages(store->pool);
	zs_reset_peak(store->pool);
	sessions_unlock_all(store);
}

static void count_stripes(struct store *store, struct counters *c)
{
	c->lost_blocks = c->same_pages = c->hot_blocks = c->hot_bytes = 0;
	c->huge_pages = c->huge_pages_since = c->notify_free = 0;
	for (size_t i = 0; i < STRIPES; i++) {
		struct stripe *stripe = &store->stripes[i];

		lock(&stripe->lock);
		c->lost_blocks += stripe->tally.lost;
		c->same_pages += stripe->tally.same;
		c->hot_blocks += stripe->tally.hot;
		c->hot_bytes += stripe->tally.hot_bytes;
		c->huge_pages += stripe->tally.huge;
		c->huge_pages_since += stripe->record->huge_since;
		c->notify_free += stripe->record->notify_free;
		unlock(&stripe->lock);
	}
}

void store_count(struct store *store, struct counters *c)
{
	struct group_tally ram = store_tally_groups(store, GROUP_IN_POOL);
	struct group_tally out = store_tally_groups(store, GROUP_IN_BACKING);
	uint64_t limit = store_budget(store, BUDGET_LIMIT);
	uint64_t pages = zs_total_pages(store->pool);

	count_stripes(store, c);
	c->disksize = store->size;
	c->orig_data_size = (c->lost_blocks + c->same_pages + c->hot_blocks +
			     ram.blocks + out.blocks) *
			    BLOCK_BYTES;
	c->compr_data_size = c->hot_bytes + ram.bytes;
	c->huge_pages += ram.raw_live;
	c->cold_blocks = ram.blocks;
	c->cold_bytes = ram.bytes;
	c->cold_groups = ram.groups;
	c->cold_holes = ram.holes;
	c->deep_blocks = ram.deep_blocks;
	c->deep_bytes = ram.deep_bytes;
	c->deep_groups = ram.deep_groups;
	c->dedup_blocks = ram.blocks - ram.live + out.blocks - out.live;
	c->dedup_saved_bytes = c->dedup_blocks * BLOCK_BYTES;

	c->mem_used_total = pages * PAGE_BYTES;
	c->mem_limit = limit == NO_BUDGET ? 0 : limit * PAGE_BYTES;
	c->mem_used_max = MAX(zs_peak_pages(store->pool), pages) * PAGE_BYTES;
	c->mem_metadata =
		minus(pages_in_use(store->source), pages) * PAGE_BYTES;
	c->mem_freeable = zs_freeable_pages(store->pool) * PAGE_BYTES;
	c->pages_compacted = zs_compacted_pages(store->pool) -
			     store->root->compacted_at_reset;

	c->failed_reads = store->root->failed_reads;
	c->failed_writes = store->root->failed_writes;
	c->invalid_io = store->root->invalid_io;
	c->cold_decodes = store->root->cold_decodes;
	c->bd_count = out.blocks;
	c->bd_reads = store->root->bd_reads;
	c->bd_writes = store->root->bd_writes;
	if (store->backing)
		backing_count(store->backing, c);
}

const char *store_backing_state(struct store *store)
{
	return store->backing ? backing_state_name(store->backing) : "none";
}
