// SPDX-License-Identifier: MIT
/*
 * Copied blocks become a group. Noise gathers apart from the rest, so that it
 * stays uncompressed, is read with no decoding, and is not tried again.
 */
#include <xxhash.h>

#include "pass.h"

/* How often, in groups, a pass compacts the slots that it has emptied. */
#define COMPACT_EVERY 16

#define IDLE_POLL_MS 250

static bool is_worthwhile(const struct pass *pass, const struct batch *batch,
			  const struct group_format *format)
{
	if (batch->is_deep)
		return format->size <= batch_room(batch);
	if (batch->has_cold || pass->job->kind.evict)
		return true;
	/* With dedup, equal size is enough: later copies can share members. */
	return format->size < batch->hot_bytes + pass->dedups;
}

static void mark_no_gain(struct pass *pass, uint64_t block)
{
	struct cursor cursor;
	struct entry entry;

	cursor_open(&cursor, pass->store, block);
	entry = cursor_get(&cursor);
	if (entry.copied && entry.kind == ENTRY_HOT)
		cursor.entry->hot.no_gain = true;
	else if (entry.copied)
		entry_group(&entry)->no_gain = true;
	cursor_close(&cursor);
}

static int commit_to_pool(struct pass *pass, const struct batch *batch,
			  struct group *group, const char *bytes)
{
	struct zs_pool *pool = store_pool(pass->store);
	int err = group_put_in_pool(pass->store, group, bytes, pass->max_pages);

	if (err && zs_compact(pool))
		err = group_put_in_pool(pass->store, group, bytes,
					pass->max_pages);
	if (err)
		return err;
	for (size_t i = 0; i < batch->block_count; i++) {
		struct batch_block one = batch->blocks[i];

		store_remap(pass->store, one.block, group, one.member);
		dedup_remember(&pass->dedup, batch->hashes[one.member],
			       one.block);
	}
	pass->job->gains += batch->has_gain;
	if (++pass->groups_made % COMPACT_EVERY == 0)
		compact_if_worthwhile(pool, pass->job->kind.urgent ?
						    COMPACT_IN_URGENT_PASS :
						    COMPACT_IN_PASS);
	headroom_check(pass);
	return 0;
}

static int commit_to_queue(struct pass *pass, const struct batch *batch,
			   struct group *group, const char *bytes)
{
	writeback_add_group(pass->queue, pass->session, group, bytes);
	for (size_t i = 0; i < batch->block_count; i++)
		writeback_add_block(pass->queue, batch->blocks[i].block, group,
				    batch->blocks[i].member);
	return writeback_is_full(pass->queue) ? evict_flush(pass) : 0;
}

static int commit(struct pass *pass, const struct batch *batch,
		  struct compressor *compressor)
{
	const char *bytes = compressor->bytes;
	struct group *group;
	int err;

	if (!is_worthwhile(pass, batch, &compressor->format)) {
		for (size_t i = 0; i < batch->block_count; i++)
			mark_no_gain(pass, batch->blocks[i].block);
		return 0;
	}
	compressor->format.is_deep = pass->job->kind.deep;
	if (!pass->job->kind.evict)
		headroom_pad(pass, compressor);
	group = group_create(pass->store, &compressor->format, batch->hashes);
	if (!group)
		return -ENOMEM;
	err = pass->job->kind.evict ?
		      commit_to_queue(pass, batch, group, bytes) :
		      commit_to_pool(pass, batch, group, bytes);
	group_unpin(pass->store, group);
	return err;
}

/* Commit in the order of dispatch, so that sources are freed no later. */
static int commit_from_helpers(struct pass *pass)
{
	int err = 0;

	for (size_t i = 0; i < pass->helpers_at_work; i++) {
		struct helper *helper = pass->helpers[i];

		helper_wait(helper);
		if (!err)
			err = commit(pass, &helper->batch, &helper->compressor);
	}
	pass->helpers_at_work = 0;
	return err;
}

/* On a busy machine the helper takes seconds, so the job may stop meanwhile. */
static int wait_for_idle_helper(struct pass *pass)
{
	struct helper *helper = pass->idle_helper;
	int status = 0;

	session_end(pass->session);
	while (!helper_is_done(helper) &&
	       !(status = pass->job->poll(pass->job->arg)))
		thread_sleep(helper->config.idle_for, IDLE_POLL_MS);
	session_begin(pass->session);
	return status;
}

static int compress_when_idle(struct pass *pass, const struct batch *batch)
{
	struct helper *helper = pass->idle_helper;
	int status;

	helper_give(helper, batch);
	status = wait_for_idle_helper(pass);
	return status ? status : commit(pass, batch, &helper->compressor);
}

static int compress_now(struct pass *pass, const struct batch *batch)
{
	int err;

	compress_batch(&pass->compressor, batch);
	err = commit_from_helpers(pass);
	return err ? err : commit(pass, batch, &pass->compressor);
}

static void clear(struct batch *batch)
{
	batch->count = batch->block_count = 0;
	batch->hot_bytes = batch->cold_bytes = 0;
	batch->has_cold = batch->has_untried = batch->has_gain = false;
}

int batch_flush(struct pass *pass, struct batch *batch)
{
	int err;

	if (!batch->count)
		return commit_from_helpers(pass);
	err = pass->job->kind.idle ? compress_when_idle(pass, batch) :
				     compress_now(pass, batch);
	clear(batch);
	return err;
}

/* Each helper gets a batch in turn, and the pass compresses the next itself. */
int batch_dispatch(struct pass *pass, struct batch *batch)
{
	if (pass->helpers_at_work == pass->helpers_usable ||
	    !batch->has_untried)
		return batch_flush(pass, batch);
	helper_give(pass->helpers[pass->helpers_at_work++], batch);
	clear(batch);
	return 0;
}

/* The member that already has these bytes, or batch->count. */
static unsigned int find_equal(const struct batch *batch, uint32_t hash,
			       const char *block)
{
	for (size_t i = 0; i < batch->count; i++)
		if (batch->hashes[i] == hash &&
		    !memcmp(batch->plain + i * BLOCK_BYTES, block, BLOCK_BYTES))
			return i;
	return batch->count;
}

int batch_add(struct pass *pass, uint64_t block, const struct origin *origin)
{
	bool is_hot = origin->entry.kind == ENTRY_HOT;
	bool is_noise = origin->is_raw_member ||
			(is_hot && origin->entry.hot.codec == CODEC_RAW &&
			 looks_like_noise(pass->block));
	struct batch *batch = is_noise ? &pass->noise : &pass->ordinary;
	unsigned int member = batch->count;
	uint32_t hash;

	if (is_hot && is_noise && pass->leaves_noise) {
		mark_no_gain(pass, block);
		return 0;
	}
	hash = (uint32_t)XXH3_64bits(pass->block, BLOCK_BYTES);
	if (pass->dedups) {
		if (!pass->job->kind.evict && dedup_share(pass, block, hash)) {
			pass->job->gains += origin->action != ACTION_MERGE;
			return 0;
		}
		member = find_equal(batch, hash, pass->block);
	}
	if (member == batch->count) {
		memcpy(batch->plain + member * BLOCK_BYTES, pass->block,
		       BLOCK_BYTES);
		batch->hashes[batch->count++] = hash;
		batch->cold_bytes += origin->member_bytes;
	}
	batch->blocks[batch->block_count++] =
		(struct batch_block){ block, member };
	batch->codec = pass->codec;
	batch->old_filter = origin->filter;
	batch->is_deep = pass->job->kind.deep;
	batch->is_noise = is_noise;
	batch->hot_bytes += is_hot ? origin->pool_bytes : 0;
	batch->has_cold |= !is_hot;
	batch->has_untried |= !origin->is_raw_member;
	batch->has_gain |= origin->action != ACTION_MERGE;
	if (pass->job->kind.evict)
		pass->queued_bytes += origin->pool_bytes;

	if (batch->count >= pass->capacity ||
	    batch->block_count == BATCH_MAX_BLOCKS)
		return batch_dispatch(pass, batch);
	return 0;
}
