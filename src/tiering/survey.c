// SPDX-License-Identifier: MIT
/* What the blocks would take under other codecs, without moving them. */
#include "zsram/coder.h"
#include "zsram/cursor.h"
#include "zsram/session.h"
#include "zsram/tiering.h"

/* Past this many blocks a sample is taken, good to a few parts in 1000. */
#define SAMPLE_BLOCKS 131072

struct sampler {
	struct store *store;
	struct session *session;
	struct encoder encoder;
	struct survey *surveys;
	size_t count;
	uint64_t one_in, seen, taken;
};

static bool is_sampled(const struct sampler *sampler, uint64_t block)
{
	return (block * 0x9e3779b97f4a7c15 >> 32) % sampler->one_in == 0;
}

/* Returns whether the block is in the sample, and is now in `data`. */
static bool read_if_sampled(struct sampler *sampler, uint64_t block, char *data)
{
	struct cursor cursor;
	bool is_read;

	session_begin(sampler->session);
	cursor_open(&cursor, sampler->store, block);
	is_read = cursor.entry && entry_is_compressed(cursor.entry);
	sampler->seen += is_read;
	is_read &= is_sampled(sampler, block);
	if (is_read)
		is_read =
			!cursor_read_and_close(&cursor, sampler->session, data);
	else
		cursor_close(&cursor);
	session_end(sampler->session);
	return is_read;
}

static void sample(struct sampler *sampler, uint64_t block)
{
	char data[BLOCK_BYTES], packed[PACKED_BLOCK_BYTES];

	if (!read_if_sampled(sampler, block, data))
		return;
	sampler->taken++;
	for (size_t i = 0; i < sampler->count; i++) {
		struct survey *survey = &sampler->surveys[i];
		uint64_t began = monotonic_ns();
		size_t size = encode_block(&sampler->encoder, survey->codec,
					   data, packed);

		survey->ns_per_block += monotonic_ns() - began;
		survey->objects[zs_size_index(size)]++;
	}
}

static void scale(const struct sampler *sampler, struct survey *survey)
{
	uint64_t taken = MAX(sampler->taken, 1);

	survey->ns_per_block /= taken;
	for (size_t i = 0; i < ZS_SIZES; i++)
		survey->objects[i] =
			(survey->objects[i] * sampler->seen + taken / 2) /
			taken;
}

int survey_store(struct store *store, struct survey *surveys, size_t count,
		 const struct progress *progress, struct error *error)
{
	struct sampler sampler = { .store = store,
				   .surveys = surveys,
				   .count = count };
	struct page_source *source = store_page_source(store);
	struct encoder *encoder = &sampler.encoder;
	uint64_t blocks = store_blocks(store);
	struct counters counters;
	int err = 0;

	encoder->space_bytes = block_encoder_bytes();
	encoder->space = pages_map(source, encoder->space_bytes);
	if (!encoder->space || session_open_internal(store, &sampler.session)) {
		pages_unmap(source, encoder->space, encoder->space_bytes);
		return fail(error, ENOMEM,
			    "the machine has no memory to work in");
	}
	store_count(store, &counters);
	sampler.one_in =
		counters.orig_data_size / BLOCK_BYTES / SAMPLE_BLOCKS + 1;
	for (size_t i = 0; i < count; i++)
		surveys[i] = (struct survey){ .codec = surveys[i].codec };

	store_for_each_leaf(number, store) {
		uint64_t first = number * LEAF_BLOCKS;

		if (!progress_report(progress, first, blocks)) {
			err = fail(error, ECANCELED, "stopped before the end");
			break;
		}
		for (uint64_t i = 0; i < MIN(LEAF_BLOCKS, blocks - first); i++)
			sample(&sampler, first + i);
	}
	for (size_t i = 0; i < count; i++)
		scale(&sampler, &surveys[i]);
	session_close(sampler.session);
	pages_unmap(source, encoder->space, encoder->space_bytes);
	return err;
}
