// SPDX-License-Identifier: MIT
/* The walk over the index, and the choice of blocks. */
#include "pass.h"

#define HASTY_ZSTD_LEVEL 2
#define OUTGOING_BYTES (OUTGOING_PAGES * PAGE_BYTES)
#define ROOM_FOR_A_GROUP ((uint64_t)GROUP_MAX_BLOCKS + ZS_MAX_CHAIN)

/* Not an error: the plan's goal is met. */
#define ENOUGH 1

enum verdict {
	LEAVE,
	TAKE,  /* copy the block into a new group */
	EVICT, /* write its group back as it is */
};

static bool is_weaker(const struct group *group, struct codec_choice than)
{
	struct codec_choice has = group->format.choice;

	if (has.codec != than.codec)
		return has.codec != CODEC_RAW && has.codec < than.codec;
	return has.codec != CODEC_LZ4 && has.level < than.level;
}

static bool is_thin(const struct pass *pass, const struct group *group,
		    unsigned int one_in)
{
	unsigned int count = group->format.count;

	return (count - load_relaxed(&group->live)) * one_in >= count ||
	       2 * count <= pass->capacity;
}

static bool needs_repacking(const struct pass *pass, const struct group *group)
{
	const struct plan *plan = pass->plan;

	return plan->repack && group->serial <= pass->old_serials &&
	       group->written == plan->repack_written &&
	       is_thin(pass, group, plan->repack);
}

bool pass_dissolves(const struct pass *pass, const struct group *group)
{
	return needs_repacking(pass, group) || is_weaker(group, pass->codec);
}

static bool is_in_pool(const struct entry *entry)
{
	return entry->kind == ENTRY_HOT ||
	       (entry->kind == ENTRY_COLD && !entry_group(entry)->written);
}

static bool could_shrink(const struct entry *entry, struct codec_choice codec)
{
	return entry->kind == ENTRY_HOT ? !entry->hot.stubborn :
					  is_weaker(entry_group(entry), codec);
}

/* For an entry in the pool, under its lock. */
static bool is_chosen(struct pass *pass, const struct entry *entry)
{
	const struct plan *plan = pass->plan;

	if (entry->stamp >= plan->before)
		return false;
	if (!(plan->choice & (CHOOSE_HUGE | CHOOSE_INCOMPRESSIBLE)))
		return true;
	if (entry->kind == ENTRY_COLD)
		return group_is_raw(entry_group(entry));
	if (entry->hot.codec != CODEC_RAW)
		return false;
	return !(plan->choice & CHOOSE_INCOMPRESSIBLE) || entry->hot.stubborn ||
	       (!entry_decode(pass->session, entry, pass->block) &&
		looks_like_noise(pass->block));
}

static enum verdict judge(struct pass *pass, const struct entry *entry)
{
	const struct plan *plan = pass->plan;
	const struct group *group;

	if (entry->kind == ENTRY_COLD &&
	    needs_repacking(pass, entry_group(entry)))
		return TAKE;
	if (!is_in_pool(entry) || !is_chosen(pass, entry))
		return LEAVE;
	if (entry->kind == ENTRY_HOT && (plan->evict || plan->thorough))
		return TAKE;
	if (!plan->evict)
		return could_shrink(entry, pass->codec) ? TAKE : LEAVE;

	/* Neither a member in use nor many holes go out with a group. */
	group = entry_group(entry);
	return load_relaxed(&group->stamp) < plan->before &&
			       !is_thin(pass, group, 4) ?
		       EVICT :
		       TAKE;
}

static void note_left(struct plan *plan, uint32_t stamp)
{
	plan->oldest_left = MIN(plan->oldest_left, stamp);
}

/* Put back into the leaf's hints what this entry needs there. */
static void renew_hints(struct pass *pass, struct cursor *cursor, bool stays)
{
	const struct entry *entry = cursor->entry;
	bool improvable;

	if (!is_in_pool(entry))
		return;
	improvable = could_shrink(entry, pass->best_codec);
	cursor->leaf->settled = false;
	if (improvable)
		cursor->leaf->due =
			MIN(cursor->leaf->due, (uint32_t)entry->stamp);
	if (stays && (improvable || pass->plan->evict))
		note_left(pass->plan, entry->stamp);
}

static int take(struct pass *pass, struct cursor *cursor)
{
	struct entry was = *cursor->entry;
	bool was_raw_member =
		was.kind == ENTRY_COLD && group_is_raw(entry_group(&was));
	int err;

	cursor->entry->claimed = true;
	err = cursor_read_and_close(cursor, pass->session, pass->block);
	if (err) /* its reader will hear of it; the other blocks go on */
		return 0;
	pass->taken++;
	return batch_add(pass, cursor->block, &was, was_raw_member);
}

static int check_goal(struct pass *pass, uint64_t block)
{
	const struct plan *plan = pass->plan;
	struct store *store = pass->store;

	if (plan->max_blocks && pass->taken >= plan->max_blocks)
		return ENOUGH;
	if (plan->target_pages &&
	    zs_total_pages(store->pool) <=
		    plan->target_pages + pass->outgoing.pages)
		return ENOUGH;
	if (!progress_report(plan->progress, block, store_blocks(store)))
		return -ECANCELED;
	return 0;
}

/* `status` is the pass's so far. Once it is not 0, blocks only renew hints. */
static int visit_block(struct pass *pass, uint64_t block, int status)
{
	enum verdict verdict = LEAVE;
	struct cursor cursor;
	struct group *group;

	cursor_open(&cursor, pass->store, block);
	if (cursor.entry && !status)
		verdict = judge(pass, cursor.entry);
	if (cursor.entry)
		renew_hints(pass, &cursor, verdict == LEAVE);

	if (verdict == LEAVE) {
		cursor_close(&cursor);
		return status;
	}
	if (verdict == TAKE) {
		status = take(pass, &cursor);
	} else {
		group = entry_group(cursor.entry);
		group_pin(&pass->store->groups, group);
		cursor_close(&cursor);
		status = outgoing_add(pass, group);
	}
	return status ? status : check_goal(pass, block);
}

/* If the leaf is worth a visit, clear its hints for the visit to rebuild. */
static bool enter_leaf(struct pass *pass, uint64_t number)
{
	struct plan *plan = pass->plan;
	struct cursor cursor;
	struct leaf *leaf;
	bool enter;

	cursor_open(&cursor, pass->store, number * LEAF_BLOCKS);
	leaf = cursor.leaf;
	enter = leaf && (plan->repack_written || !leaf->settled);
	if (enter && !plan->evict && !plan->repack && !plan->thorough &&
	    leaf->due >= plan->before) {
		note_left(plan, leaf->due);
		enter = false;
	}
	if (enter) {
		leaf->due = STAMP_NONE;
		leaf->settled = true;
	}
	cursor_close(&cursor);
	return enter;
}

static int walk(struct pass *pass)
{
	uint64_t blocks = store_blocks(pass->store);

	index_for_each_leaf(number, &pass->store->index) {
		uint64_t first = number * LEAF_BLOCKS;
		uint64_t end = MIN(first + LEAF_BLOCKS, blocks);
		int status = check_goal(pass, first);

		if (!status && enter_leaf(pass, number))
			for (uint64_t block = first; block < end; block++)
				status = visit_block(pass, block, status);
		if (status)
			return status;
	}
	return 0;
}

static int fit_encoder(struct pass *pass)
{
	struct page_source *source = pass->store->source;
	size_t bytes = MAX(group_encoder_bytes(pass->best_codec),
			   group_encoder_bytes(pass->codec));
	void *space;

	if (bytes <= pass->encoder.space_bytes)
		return 0;
	space = pages_map_resident(source, bytes);
	if (!space)
		return -ENOMEM;
	pages_unmap(source, pass->encoder.space, pass->encoder.space_bytes);
	pass->encoder = (struct encoder){ space, bytes, NULL };
	return 0;
}

static int pass_create(struct store *store)
{
	struct pass *pass = pages_map_resident(store->source, sizeof(*pass));

	if (!pass)
		return -ENOMEM;
	store->pass = pass;
	pass->store = store;
	if (store->backing)
		pass->outgoing.bytes =
			pages_map_resident(store->source, OUTGOING_BYTES);
	if ((store->backing && !pass->outgoing.bytes) ||
	    session_create(store, &pass->session)) {
		pass_destroy(store);
		return -ENOMEM;
	}
	return 0;
}

static int prepare(struct store *store, bool hasty)
{
	struct store_tuning tuning = store_tuning(store);
	struct pass *pass;

	if (!store->pass && pass_create(store))
		return -ENOMEM;
	pass = store->pass;
	pass->capacity = tuning.cold_group / BLOCK_BYTES;
	pass->codec = pass->best_codec = tuning.cold_algorithm;
	if (hasty && pass->codec.codec == CODEC_ZSTD)
		pass->codec.level = MIN(pass->codec.level, HASTY_ZSTD_LEVEL);
	return fit_encoder(pass);
}

int pass_prepare(struct store *store)
{
	int err = prepare(store, false);

	if (err)
		return err;
	session_make_resident(store->pass->session);
	spare_refill(store->pass);
	return 0;
}

void pass_destroy(struct store *store)
{
	struct pass *pass = store->pass;

	if (!pass)
		return;
	dedup_drop(pass);
	spare_release(pass);
	if (pass->session)
		session_destroy(pass->session);
	pages_unmap(store->source, pass->outgoing.bytes, OUTGOING_BYTES);
	pages_unmap(store->source, pass->encoder.space,
		    pass->encoder.space_bytes);
	pages_unmap(store->source, pass, sizeof(*pass));
	store->pass = NULL;
}

/* Swap needs the pass most when no memory is to be had, so there it stays. */
void pass_rest(struct store *store)
{
	if (store->pass && store->hardened)
		dedup_drop(store->pass);
	else
		pass_destroy(store);
	pages_drain(store->source);
}

static int run(struct pass *pass, struct plan *plan)
{
	struct store *store = pass->store;
	uint64_t used = zs_total_pages(store->pool), limit = store->limit_pages;
	int steps[4];

	pass->plan = plan;
	pass->old_serials = store->groups.last_serial;
	pass->taken = 0;
	pass->dedup.unavailable = false;
	/* Under a limit that was lowered, the way down starts with a step up.
	 */
	pass->max_pages = used > limit ? used + 2 * ROOM_FOR_A_GROUP : limit;

	steps[0] = walk(pass);
	steps[1] = batch_flush(pass, &pass->ordinary);
	steps[2] = batch_flush(pass, &pass->noise);
	steps[3] = outgoing_flush(pass);
	spare_refill(pass);

	for (size_t i = 0; i < ARRAY_SIZE(steps); i++) {
		if (steps[i])
			plan->oldest_left = 0;
		if (steps[i] < 0)
			return steps[i];
	}
	return 0;
}

int pass_run(struct store *store, struct plan *plan)
{
	int err;

	plan->oldest_left = 0;
	lock(&store->pass_lock);
	err = prepare(store, plan->hasty);
	if (!err) {
		plan->oldest_left = STAMP_NONE;
		err = run(store->pass, plan);
	}
	unlock(&store->pass_lock);
	return err;
}
