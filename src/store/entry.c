// SPDX-License-Identifier: MIT
/* The data behind one entry: making it, reading it and freeing it. */
#include "internal.h"

uint32_t store_now(const struct store *store)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
	return (uint32_t)MIN(now.tv_sec - load_relaxed(&store->root->epoch),
			     STAMP_MAX);
}

void store_skip_second(struct store *store)
{
	store->root->epoch--;
}

void tally_entry(struct block_tally *tally, const struct entry *entry, int sign)
{
	if (entry->kind == ENTRY_LOST)
		tally->lost += sign;
	if (entry->kind == ENTRY_SAME)
		tally->same += sign;
	if (entry->kind != ENTRY_HOT)
		return;
	tally->hot += sign;
	tally->hot_bytes += (int64_t)sign * (int64_t)entry->hot.size;
	if (entry->hot.codec == CODEC_RAW)
		tally->huge += sign;
}

int entry_from_object(struct store *store, enum codec codec, const void *bytes,
		      size_t size, uint64_t max_pages, struct entry *entry)
{
	struct zs_mapping mapping;
	zs_handle handle;
	int err;

	err = zs_malloc_within(store->pool, size, max_pages, &handle);
	if (err)
		return err;
	memcpy(zs_map(store->pool, handle, ZS_MAP_WRITE, &mapping), bytes,
	       size);
	zs_unmap(&mapping);
	*entry = (struct entry){
		.hot = { .handle = handle, .size = size, .codec = codec },
		.kind = ENTRY_HOT,
	};
	return 0;
}

int entry_encode(struct session *session, const void *data, enum budget budget,
		 struct entry *entry)
{
	struct store *store = session->store;
	struct codec_choice choice = load_relaxed(&store->codec);
	uint64_t max_pages = load_relaxed(&store->budgets[budget]);
	size_t size;
	int err;

	if (is_same_filled(data)) {
		uint64_t word;

		memcpy(&word, data, sizeof(word));
		*entry = (struct entry){ .word = word,
					 .kind = ENTRY_SAME,
					 .stamp = session->now };
		return 0;
	}
	size = encode_block(&session->encoder, choice, data, session->packed);
	if (size < store->huge_size)
		err = entry_from_object(store, choice.codec, session->packed,
					size, max_pages, entry);
	else
		err = entry_from_object(store, CODEC_RAW, data, BLOCK_BYTES,
					max_pages, entry);
	if (!err)
		entry->stamp = session->now;
	return err;
}

int entry_decode(struct session *session, const struct entry *entry, void *data)
{
	struct zs_mapping mapping;
	int err;

	if (unlikely(entry->kind == ENTRY_LOST))
		return -EIO;
	if (entry->kind != ENTRY_HOT) {
		uint64_t word = entry->word;

		for (size_t at = 0; at < BLOCK_BYTES; at += sizeof(word))
			memcpy((char *)data + at, &word, sizeof(word));
		return 0;
	}
	err = decode_block(&session->decoder, entry->hot.codec,
			   zs_map(session->store->pool, entry->hot.handle,
				  ZS_MAP_READ, &mapping),
			   entry->hot.size, data);
	zs_unmap(&mapping);
	return err;
}

void entry_release(struct store *store, struct entry entry)
{
	if (entry.kind == ENTRY_HOT)
		zs_free(store->pool, entry.hot.handle);
	else if (entry.kind == ENTRY_COLD)
		group_unref(store, entry_group(&entry), entry.cold.member);
}
