// SPDX-License-Identifier: MIT
/* A group's descriptor, its references and pins, and where its bytes are. */
#include "internal.h"
#include "zsram/backing.h"

#define SLAB_STEP 16
#define MEMBER_MAX_REFS UINT16_MAX

/* where[] of a group in the backing store */
enum {
	WHERE_UNIT,
	WHERE_TAG,
	WHERE_BACKING_WORDS =
		WHERE_TAG + sizeof(struct backing_tag) / sizeof(uint64_t)
};

_Static_assert(sizeof(struct group) +
			       GROUP_MAX_BLOCKS * (8 + sizeof(struct member)) <=
		       (size_t)GROUP_SLABS * SLAB_STEP,
	       "the largest group has a slab");

void groups_init(struct store *store)
{
	for (size_t i = 0; i < GROUP_SHARDS; i++)
		lock_init(&store->shards[i].lock);
	for (size_t i = 0; i < GROUP_SLABS; i++)
		slab_init(&store->group_slabs[i], store->source, SLAB_OF_USER,
			  (i + 1) * SLAB_STEP);
}

static size_t where_words(const struct group_format *format)
{
	return MAX(group_pages(format), WHERE_BACKING_WORDS);
}

struct member *group_members(struct group *group)
{
	return (void *)&group->where[where_words(&group->format)];
}

static void tally_add(struct group_tally *sum, const struct group_tally *part,
		      uint64_t times)
{
	sum->groups += times * part->groups;
	sum->bytes += times * part->bytes;
	sum->blocks += times * part->blocks;
	sum->live += times * part->live;
	sum->holes += times * part->holes;
	sum->raw_live += times * part->raw_live;
	sum->deep_groups += times * part->deep_groups;
	sum->deep_bytes += times * part->deep_bytes;
	sum->deep_blocks += times * part->deep_blocks;
	sum->repackable_holes += times * part->repackable_holes;
	sum->pinned_pages += times * part->pinned_pages;
}

/*
 * Update the shard's tally, under its lock. Call with -1 before changing the
 * group, and with 1 after.
 */
static void account(struct store *store, const struct group *group, int sign)
{
	uint64_t live = load_relaxed(&group->live);
	struct group_tally own = { .pinned_pages =
					   group_pages(&group->format) };

	if (live)
		own = (struct group_tally){
			.groups = 1,
			.bytes = group->format.size,
			.blocks = load_relaxed(&group->blocks),
			.live = live,
			.holes = group->format.count - live,
			.raw_live = group_is_raw(group) ? live : 0,
		};
	if (group->format.is_deep) {
		own.deep_groups = own.groups;
		own.deep_bytes = own.bytes;
		own.deep_blocks = own.blocks;
	}
	if (group_gains_by_repacking(group))
		own.repackable_holes = own.holes;
	if (group->place != GROUP_UNPLACED)
		tally_add(&shard_of(store, group)
				   ->tally[load_relaxed(&group->place)],
			  &own, (uint64_t)sign);
}

struct group_tally store_tally_groups(struct store *store,
				      enum group_place place)
{
	struct group_tally sum = { 0 };

	for (size_t i = 0; i < GROUP_SHARDS; i++) {
		lock(&store->shards[i].lock);
		tally_add(&sum, &store->shards[i].tally[place], 1);
		unlock(&store->shards[i].lock);
	}
	return sum;
}

uint64_t store_last_serial(const struct store *store)
{
	return store->root->last_serial;
}

static size_t descriptor_bytes(const struct group_format *format)
{
	return sizeof(struct group) + where_words(format) * sizeof(uint64_t) +
	       format->count * sizeof(struct member);
}

static struct slab *slab_for(struct store *store,
			     const struct group_format *format)
{
	return &store->group_slabs[(descriptor_bytes(format) - 1) / SLAB_STEP];
}

struct group *group_create(struct store *store,
			   const struct group_format *format,
			   const uint32_t *hashes)
{
	struct group *group = slab_alloc(slab_for(store, format));

	if (!group)
		return NULL;
	memset(group, 0, descriptor_bytes(format));
	group->serial = ++store->root->last_serial;
	group->format = *format;
	group->pins = 1;
	for (size_t i = 0; i < format->count; i++)
		group_members(group)[i].hash = hashes[i];
	return group;
}

static size_t piece_bytes(const struct group *group, size_t piece)
{
	return MIN(group->format.size - piece * PAGE_BYTES, PAGE_BYTES);
}

static void free_pieces(struct store *store, const uint64_t *handles,
			size_t count)
{
	while (count--)
		zs_free(store->pool, handles[count]);
}

int group_put_in_pool(struct store *store, struct group *group,
		      const char *bytes, uint64_t max_pages)
{
	for (size_t i = 0; i < group_pages(&group->format); i++) {
		struct zs_mapping mapping;
		int err = zs_malloc_within(store->pool, piece_bytes(group, i),
					   max_pages, &group->where[i]);

		if (err) {
			free_pieces(store, group->where, i);
			return err;
		}
		memcpy(zs_map(store->pool, group->where[i], ZS_MAP_WRITE,
			      &mapping),
		       bytes + i * PAGE_BYTES, piece_bytes(group, i));
		zs_unmap(&mapping);
	}
	lock(&shard_of(store, group)->lock);
	group->place = GROUP_IN_POOL;
	account(store, group, 1);
	unlock(&shard_of(store, group)->lock);
	return 0;
}

/* This overwrites the handles before it changes `place`, hence the intent. */
static void carry_out(struct eviction_intent *intent, struct group *group)
{
	group->where[WHERE_UNIT] = intent->unit;
	memcpy(&group->where[WHERE_TAG], &intent->tag, sizeof(intent->tag));
	group->place = GROUP_IN_BACKING;
	intent_set(&intent->target, NULL);
}

static struct eviction_intent *intent_of(struct store *store,
					 const struct group *group)
{
	return &store->root->evictions[group->serial % GROUP_SHARDS];
}

void group_put_in_backing(struct store *store, struct group *group,
			  uint64_t unit, struct backing_tag tag)
{
	struct eviction_intent *intent = intent_of(store, group);
	size_t pages = group_pages(&group->format);
	size_t pieces = group->place == GROUP_IN_POOL ? pages : 0;
	uint64_t handles[GROUP_MAX_BLOCKS];

	backing_commit(store->backing, pages);
	lock(&shard_of(store, group)->lock);
	memcpy(handles, group->where, pieces * sizeof(*handles));
	account(store, group, -1);
	intent->unit = unit;
	intent->tag = tag;
	intent_set(&intent->target, group);
	carry_out(intent, group);
	account(store, group, 1);
	add_relaxed(&store->root->bd_writes, group->blocks);
	unlock(&shard_of(store, group)->lock);

	free_pieces(store, handles, pieces);
}

static void unlock_and_free_if_unused(struct store *store, struct group *group)
{
	bool unused = !group->blocks && !group->pins;
	size_t pages = group_pages(&group->format);

	if (unused)
		account(store, group, -1);
	unlock(&shard_of(store, group)->lock);
	if (!unused)
		return;
	if (group->place == GROUP_IN_BACKING)
		backing_release(store->backing, group->where[WHERE_UNIT],
				pages);
	else if (group->place == GROUP_IN_POOL)
		free_pieces(store, group->where, pages);
	slab_free(group);
}

/* The caller's lock or pin keeps the group alive, so this needs no lock. */
void group_pin(struct group *group)
{
	group->pins++;
}

void group_unpin(struct store *store, struct group *group)
{
	lock(&shard_of(store, group)->lock);
	group->pins--;
	unlock_and_free_if_unused(store, group);
}

static void add_refs(struct store *store, struct group *group,
		     struct member *member, int change)
{
	int live = load_relaxed(&group->live) - (member->refs > 0);

	account(store, group, -1);
	member->refs += change;
	store_relaxed(&group->blocks, load_relaxed(&group->blocks) + change);
	store_relaxed(&group->live, live + (member->refs > 0));
	account(store, group, 1);
}

bool group_ref(struct store *store, struct group *group, unsigned int number)
{
	struct member *member = &group_members(group)[number];
	bool counted;

	lock(&shard_of(store, group)->lock);
	counted = member->refs < MEMBER_MAX_REFS;
	if (counted)
		add_refs(store, group, member, 1);
	unlock(&shard_of(store, group)->lock);
	return counted;
}

void group_unref(struct store *store, struct group *group, unsigned int number)
{
	lock(&shard_of(store, group)->lock);
	add_refs(store, group, &group_members(group)[number], -1);
	unlock_and_free_if_unused(store, group);
}

/* Racing updates can leave the stamp a second old, which is harmless. */
void group_touch(struct group *group, uint32_t stamp)
{
	if (load_relaxed(&group->stamp) < stamp)
		store_relaxed(&group->stamp, stamp);
}

/* Copy pieces out of the pool. False if the group is not there. */
static bool load_pieces(struct store *store, struct group *group, size_t first,
			size_t count, char *to)
{
	struct zs_mapping mapping;
	bool in_pool;

	lock(&shard_of(store, group)->lock);
	in_pool = group->place == GROUP_IN_POOL;
	for (size_t i = first; in_pool && i < first + count; i++) {
		memcpy(to + (i - first) * PAGE_BYTES,
		       zs_map(store->pool, group->where[i], ZS_MAP_READ,
			      &mapping),
		       piece_bytes(group, i));
		zs_unmap(&mapping);
	}
	unlock(&shard_of(store, group)->lock);
	return in_pool;
}

int group_load(struct session *session, struct group *group,
	       char bytes[GROUP_MAX_BYTES])
{
	struct store *store = session->store;
	size_t pages = group_pages(&group->format);
	struct backing_tag tag;
	bool is_intact;
	int err;

	if (load_pieces(store, group, 0, pages, bytes))
		return 0;

	/* No lock: a written group never moves, and the pin keeps its units. */
	session_end(session);
	err = backing_read(store->backing, bytes, group->where[WHERE_UNIT],
			   pages);
	memcpy(&tag, &group->where[WHERE_TAG], sizeof(tag));
	is_intact = !err && backing_unseal(store->backing, group->serial, bytes,
					   pages, tag);
	session_begin(session);
	if (err || is_intact)
		return err;
	backing_report_corruption(store->backing);
	return -EBADMSG;
}

bool group_load_raw(struct store *store, struct group *group,
		    unsigned int member, void *block)
{
	return load_pieces(store, group, member, 1, block);
}

void groups_forget(struct store *store)
{
	for (size_t i = 0; i < GROUP_SHARDS; i++)
		memset(store->shards[i].tally, 0,
		       sizeof(store->shards[i].tally));
	for (size_t i = 0; i < GROUP_SLABS; i++)
		slab_forget(&store->group_slabs[i]);
}

static bool is_possible(const struct group_format *format)
{
	size_t plain = format->count * BLOCK_BYTES;

	return format->choice.codec >= 0 &&
	       format->choice.codec < CODEC_COUNT &&
	       format->filter < FILTER_COUNT &&
	       format->count <= GROUP_MAX_BLOCKS && format->size &&
	       format->size <= plain &&
	       (format->choice.codec != CODEC_RAW || format->size == plain);
}

static bool is_descriptor(struct store *store, const struct group *group)
{
	uintptr_t offset = (uintptr_t)group % PAGE_BYTES;

	return pages_contain(store->source,
			     (void *)((uintptr_t)group - offset)) &&
	       offset % _Alignof(struct group) == 0 &&
	       offset + sizeof(*group) <= PAGE_BYTES &&
	       is_possible(&group->format) &&
	       slab_contains(slab_for(store, &group->format), group) &&
	       group->serial && group->serial < MAX_SERIAL;
}

static bool claim_bytes(struct store *store, struct group *group)
{
	size_t pages = group_pages(&group->format);

	if (intent_of(store, group)->target == group)
		carry_out(intent_of(store, group), group);
	if (group->place == GROUP_IN_BACKING)
		return store->backing &&
		       backing_claim(store->backing, group->where[WHERE_UNIT],
				     pages);
	if (group->place != GROUP_IN_POOL)
		return false;
	for (size_t i = 0; i < pages; i++)
		if (!zs_claim(store->pool, group->where[i],
			      piece_bytes(group, i)))
			return false;
	return true;
}

bool group_claim(struct store *store, struct group *group, uint32_t now)
{
	enum claim claim = CLAIM_REFUSED;

	if (is_descriptor(store, group))
		claim = slab_claim(slab_for(store, &group->format), group);
	if (claim != CLAIM_FIRST)
		return claim == CLAIM_AGAIN && group->place != GROUP_UNPLACED;
	if (!claim_bytes(store, group)) {
		group->place = GROUP_UNPLACED;
		return false;
	}

	for (size_t i = 0; i < group->format.count; i++)
		group_members(group)[i].refs = 0;
	store_relaxed(&group->blocks, 0);
	store_relaxed(&group->pins, 0);
	store_relaxed(&group->live, 0);
	store_relaxed(&group->random_reads, 0);
	store_relaxed(&group->no_gain, false);
	store_relaxed(&group->stamp, MIN(load_relaxed(&group->stamp), now));
	group->saved_as = 0;
	if (store->root->last_serial < group->serial)
		store->root->last_serial = group->serial;
	account(store, group, 1);
	return true;
}
