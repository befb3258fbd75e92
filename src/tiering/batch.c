// SPDX-License-Identifier: MIT
/*
 * Copied blocks become a group. Noise gathers apart from the rest, so that it
 * stays uncompressed, is read with no decoding, and is not tried again.
 */
#include <xxhash.h>

#include "pass.h"

/* How often, in groups, a pass compacts the slots that it has emptied. */
#define COMPACT_EVERY 32

/* A smaller gain than one part in this many is not worth decoding for. */
#define LEAST_GAIN_ONE_IN 64

/* Fills in `format`, and returns the bytes that it describes. */
static const char *compress(struct pass *pass, const struct batch *batch,
			    struct group_format *format)
{
	size_t plain_bytes = batch->count * BLOCK_BYTES, size = 0;
	enum filter filter = FILTER_NONE;
	const char *input = batch->plain;

	if (batch != &pass->noise)
		filter = filter_choose(batch->plain, batch->count,
				       pass->filtered);
	if (filter != FILTER_NONE) {
		for (size_t i = 0; i < batch->count; i++)
			filter_apply(filter, i,
				     pass->filtered + i * BLOCK_BYTES,
				     batch->plain + i * BLOCK_BYTES);
		input = pass->filtered;
	}

	if (batch->has_untried)
		size = encode_group(&pass->encoder, pass->codec, input,
				    plain_bytes, pass->packed,
				    plain_bytes -
					    plain_bytes / LEAST_GAIN_ONE_IN);
	if (!size) {
		*format = (struct group_format){ .size = plain_bytes,
						 .count = batch->count };
		return batch->plain;
	}
	*format = (struct group_format){ pass->codec, size, batch->count,
					 filter };
	return pass->packed;
}

static bool is_worthwhile(const struct pass *pass, const struct batch *batch,
			  const struct group_format *format)
{
	if (batch->has_cold || pass->job->evict)
		return true;
	/* At equal size a group still lets later copies share its members. */
	return format->size < batch->hot_bytes + pass->dedups;
}

static void mark_no_gain(struct pass *pass, const struct batch *batch)
{
	for (size_t i = 0; i < batch->block_count; i++) {
		struct cursor cursor;

		cursor_open(&cursor, pass->store, batch->blocks[i].block);
		if (cursor_get(&cursor).copied)
			cursor.entry->hot.no_gain = true;
		cursor_close(&cursor);
	}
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
		compact_if_worthwhile(pool, pass->job->urgent ? 32 : 4);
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

static int commit(struct pass *pass, const struct batch *batch)
{
	struct group_format format;
	const char *bytes = compress(pass, batch, &format);
	struct group *group;
	int err;

	if (!is_worthwhile(pass, batch, &format)) {
		mark_no_gain(pass, batch);
		return 0;
	}
	if (!pass->job->evict)
		headroom_pad(pass, &format);
	group = group_create(pass->store, &format, batch->hashes);
	if (!group)
		return -ENOMEM;
	err = pass->job->evict ? commit_to_queue(pass, batch, group, bytes) :
				 commit_to_pool(pass, batch, group, bytes);
	group_unpin(pass->store, group);
	return err;
}

int batch_flush(struct pass *pass, struct batch *batch)
{
	int err = batch->count ? commit(pass, batch) : 0;

	batch->count = batch->block_count = 0;
	batch->hot_bytes = 0;
	batch->has_cold = batch->has_untried = batch->has_gain = false;
	return err;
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
	uint32_t hash = (uint32_t)XXH3_64bits(pass->block, BLOCK_BYTES);
	unsigned int member = batch->count;

	if (pass->dedups) {
		if (!pass->job->evict && dedup_share(pass, block, hash)) {
			pass->job->gains += origin->action != ACTION_MERGE;
			return 0;
		}
		member = find_equal(batch, hash, pass->block);
	}
	if (member == batch->count) {
		memcpy(batch->plain + member * BLOCK_BYTES, pass->block,
		       BLOCK_BYTES);
		batch->hashes[batch->count++] = hash;
	}
	batch->blocks[batch->block_count++] =
		(struct batch_block){ block, member };
	batch->hot_bytes += is_hot ? origin->pool_bytes : 0;
	batch->has_cold |= !is_hot;
	batch->has_untried |= !origin->is_raw_member;
	batch->has_gain |= origin->action != ACTION_MERGE;
	if (pass->job->evict)
		pass->queued_bytes += origin->pool_bytes;

	if (batch->count >= pass->capacity ||
	    batch->block_count == BATCH_MAX_BLOCKS)
		return batch_flush(pass, batch);
	return 0;
}
