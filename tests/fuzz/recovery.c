// SPDX-License-Identifier: MIT
/*
 * Recovery from a damaged segment. One store is built, and its segment copied.
 * Each input restores the copy, and damages it in steps of STEP_BYTES.
 *
 * Whatever the damage, a recovery either refuses or gives a sound store. If the
 * damage is only wild pointers, no read may give a wrong byte either.
 */
#include <sys/mman.h>

#include "../support/lasting.h"
#include "fuzz.h"
#include "zsram/bytes.h"
#include "zsram/log.h"

#define BLOCKS 400
#define STEP_BYTES 12

/* What is in use of the segment: the start of the root, and of the pool. */
#define ROOT_BYTES (24 * KIB)
#define POOL_BYTES (768 * KIB)
#define IMAGE_BYTES (ROOT_BYTES + POOL_BYTES)

static struct rig_config config;
static struct store *store;
static struct tiering *tiering;
static struct model model;
static struct error error;

static char image[IMAGE_BYTES], damaged[IMAGE_BYTES];
static char content[BLOCKS * BLOCK_BYTES];

/* The offset in the image of each pointer's top byte. */
static uint32_t pointer_tops[IMAGE_BYTES / 8];
static size_t pointer_count;

static void fill(uint64_t first, uint64_t end, uint64_t stride)
{
	char block[BLOCK_BYTES];

	for (uint64_t i = first; i < end; i += stride) {
		make_block(&model.seed, i / 3 % BLOCK_KINDS, block);
		model_change(&model, block, BLOCK_BYTES, i * BLOCK_BYTES);
	}
}

static void detach(void)
{
	session_close(model.session);
	rig_detach(store, tiering);
}

/* An address is the low 48 bits of a word, or the high 48. */
static void find_pointers(uint64_t pool)
{
	for (size_t at = sizeof(struct segment_label); at + 6 <= IMAGE_BYTES;
	     at += 2)
		if (get_le(image + at, 6) - pool < POOL_BYTES)
			pointer_tops[pointer_count++] = at + 5;
}

static void ignore(enum log_level level, const char *line)
{
}

static void build(void)
{
	struct segment segment;
	char *start;

	log_set_sink(ignore);
	config = quiet_config(sizeof(content));
	config.backing = "fuzz.backing";
	config.segment = new_segment_id();
	model = (struct model){ .size = config.size, .bytes = content };
	require(!rig_create(&config, &store, &tiering, &error) &&
		!session_open(store, &model.session));
	fill(0, 100, 1);
	require(!tiering_writeback(tiering, CHOOSE_ALL, NULL, &error));
	fill(100, 200, 1);
	require(!tiering_recompress(tiering, CHOOSE_ALL, 0, NULL, &error));
	fill(0, BLOCKS, 4);
	require(segment_rss(config.segment) < POOL_BYTES);
	detach();

	require(!segment_attach(config.segment, STORE_LAYOUT, &segment,
				&error));
	start = (char *)segment.start;
	memcpy(image, start, ROOT_BYTES);
	memcpy(image + ROOT_BYTES, start + SEGMENT_ALIGNMENT, POOL_BYTES);
	find_pointers((uintptr_t)start + SEGMENT_ALIGNMENT);
	segment_detach(&segment);
}

/* Returns whether the step only made a pointer wild. */
static bool damage(const uint8_t *step)
{
	size_t top = pointer_tops[get_le(step + 1, 2) % pointer_count];
	size_t other = pointer_tops[get_le(step + 4, 2) % pointer_count];
	size_t near = MIN(top + (int8_t)step[3], IMAGE_BYTES - 256);
	size_t anywhere = get_le(step + 1, 3) % (IMAGE_BYTES - 256);

	switch (step[0] % 8) {
	case 0:
		damaged[top] = (char)(image[top] ^ (step[3] | 1));
		return true;
	case 1:
		memcpy(damaged + top - 5, image + other - 5, 6);
		break;
	case 2:
		((uint8_t *)damaged)[top - step[3] % 6] ^= 1 << step[4] % 8;
		break;
	case 3:
		((uint8_t *)damaged)[near] ^= 1 << step[4] % 8;
		break;
	case 4:
		memcpy(damaged + near, step + 4, 8);
		break;
	case 5:
		memset(damaged + near, step[4], step[5]);
		break;
	case 6:
		memcpy(damaged + step[1] * 4, step + 4,
		       8); /* the root's fields */
		break;
	default:
		memset(damaged + anywhere, step[4], step[5]);
	}
	return false;
}

/* The label is left whole, or the segment could not be attached again. */
static void install(void)
{
	size_t label = sizeof(struct segment_label);
	struct segment segment;
	char *start;

	require(!segment_attach(config.segment, STORE_LAYOUT, &segment,
				&error));
	start = (char *)segment.start;
	require(!madvise(start + SEGMENT_ALIGNMENT,
			 segment.bytes - SEGMENT_ALIGNMENT, MADV_REMOVE));
	memcpy(start + label, damaged + label, ROOT_BYTES - label);
	memcpy(start + SEGMENT_ALIGNMENT, damaged + ROOT_BYTES, POOL_BYTES);
	segment_detach(&segment);
}

static bool recover(struct recovery *recovery)
{
	int err = rig_prepare(&config, &store, &tiering, &error);

	if (err == -EBADMSG)
		return false;
	require(!err && !store_recover(store, recovery, &error) &&
		!session_open(store, &model.session));
	require_sound(store);
	return true;
}

/* Read what there is into `bytes`, and zero each block that is lost. */
static void read_all(char *bytes, bool must_be_right)
{
	for (uint64_t at = 0; at < sizeof(content); at += BLOCK_BYTES) {
		int err =
			store_read(model.session, bytes + at, BLOCK_BYTES, at);

		require(!err || err == -EIO);
		require(err || !must_be_right ||
			!memcmp(bytes + at, content + at, BLOCK_BYTES));
		if (err)
			model_change(&model, NULL, BLOCK_BYTES, at);
	}
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static char bytes[sizeof(content)];
	struct recovery recovery;
	bool only_wild = true;

	if (!pointer_count)
		build();
	memcpy(damaged, image, IMAGE_BYTES);
	for (size_t at = 0; at + STEP_BYTES <= size; at += STEP_BYTES)
		only_wild &= damage(data + at);
	install();
	if (!recover(&recovery))
		return 0;
	require(size >= STEP_BYTES || !recovery.lost_blocks);

	/* What is left must stand up to use, and to another recovery. */
	model.bytes = bytes;
	model.seed = 1;
	read_all(bytes, only_wild);
	fill(1, BLOCKS, 5);
	zs_compact(store_pool(store));
	detach();
	require(recover(&recovery) && !recovery.lost_blocks);
	model_verify(&model);
	tiering_reset(tiering);
	require(pages_in_use(store_page_source(store)) <= 1);
	detach();
	return 0;
}
