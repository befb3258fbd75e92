// SPDX-License-Identifier: MIT
#include "model.h"

void model_open(struct model *model, struct store *store)
{
	model->bytes = calloc(1, model->size);
	require(model->bytes && session_open(store, &model->session) == 0);
}

void model_close(struct model *model)
{
	session_close(model->session);
	free(model->bytes);
}

static void read_surely(struct model *model, char *data, uint64_t size,
			uint64_t offset)
{
	for (int tries = 0;
	     store_read(model->session, data, size, model->start + offset);
	     tries++)
		require(model->may_fail && tries < 3);
}

void model_learn_outcome(struct model *model, const char *data, uint64_t size,
			 uint64_t offset)
{
	char now[BLOCK_BYTES];

	for (uint64_t done = 0, part; done < size; done += part) {
		uint64_t at = offset + done;

		part = MIN(size - done,
			   BLOCK_BYTES - (model->start + at) % BLOCK_BYTES);
		read_surely(model, now, part, at);
		require(!memcmp(now, data + done, part) ||
			!memcmp(now, model->bytes + at, part));
		memcpy(model->bytes + at, now, part);
	}
}

void model_settle(struct model *model)
{
	struct change *pending = model->pending;

	model_learn_outcome(model, pending->data, pending->size,
			    pending->offset);
	pending->size = 0;
}

void model_change(struct model *model, const char *data, uint64_t size,
		  uint64_t offset)
{
	static const char zeroes[MODEL_LONGEST];
	const char *content = data ? data : zeroes;
	struct change *pending = model->pending;
	int err;

	if (pending) {
		memcpy(pending->data, content, size);
		pending->offset = offset;
		pending->size = size;
	}
	err = data ? store_write(model->session, data, size,
				 model->start + offset) :
		     store_trim(model->session, size, model->start + offset);
	require(!err || (model->may_fail && (err == -ENOSPC || err == -EIO)));
	model->failures += err != 0;
	if (err)
		model_learn_outcome(model, content, size, offset);
	else
		memcpy(model->bytes + offset, content, size);
	if (pending)
		pending->size = 0;
}

void model_read(struct model *model, uint64_t size, uint64_t offset)
{
	char data[MODEL_LONGEST];

	read_surely(model, data, size, offset);
	require(!memcmp(data, model->bytes + offset, size));
}

void model_verify(struct model *model)
{
	for (uint64_t at = 0; at < model->size; at += MODEL_LONGEST)
		model_read(model, MIN(MODEL_LONGEST, model->size - at), at);
}

void model_step(struct model *model)
{
	uint64_t *seed = &model->seed, action = random_below(seed, 10);
	uint64_t offset = random_below(seed, model->size);
	uint64_t size =
		1 + random_below(seed, random_below(seed, 3) ? 2 * BLOCK_BYTES :
							       MODEL_LONGEST);
	enum block_kind kind = random_below(seed, BLOCK_KINDS);
	char data[MODEL_LONGEST];

	if (random_below(seed, 2)) {
		offset = minus(offset, (model->start + offset) % BLOCK_BYTES);
		size = ROUND_UP(size, BLOCK_BYTES);
	}
	size = MIN(size, model->size - offset);
	if (action < 4) {
		model_read(model, size, offset);
		return;
	}
	for (size_t at = 0; action > 4 && at < size; at += BLOCK_BYTES)
		make_block(seed, kind, data + at);
	model_change(model, action > 4 ? data : NULL, size, offset);
}

void require_sound(struct store *store)
{
	const char *broken = store_check(store);

	if (broken)
		fprintf(stderr, "%s\n", broken);
	require(!broken);
}
