// SPDX-License-Identifier: MIT
/* Reading members through a session's cache of decoded groups. */
#include "internal.h"

bool group_is_cached(const struct session *session, const struct group *group)
{
	for (int i = 0; i < CACHE_WAYS; i++)
		if (session->cache[i].serial == group->serial)
			return true;
	return false;
}

/*
 * The cache needs no invalidation: groups never change, and serials are never
 * reused.
 */
static int open_group(struct session *session, struct group *group,
		      struct cached_group **out)
{
	const struct group_format *format = &group->format;
	struct cached_group *cached;

	for (int i = 0; i < CACHE_WAYS; i++) {
		*out = &session->cache[i];
		if ((*out)->serial == group->serial) {
			session->last_way = i;
			return 0;
		}
	}
	session->last_way = (session->last_way + 1) % CACHE_WAYS;
	*out = cached = &session->cache[session->last_way];
	cached->serial = 0;
	if (group_load(session, group, cached->packed))
		return -EIO;

	decode_begin(&cached->decoder, format->choice.codec, cached->packed,
		     format->size, cached->plain, format->count * BLOCK_BYTES);
	cached->serial = group->serial;
	if (session->is_client)
		add_relaxed(&session->store->root->cold_decodes, 1);
	return 0;
}

int group_read_member(struct session *session, struct group *group,
		      unsigned int member, void *block)
{
	struct store *store = session->store;
	size_t offset = member * BLOCK_BYTES;
	struct cached_group *cached;
	int err;

	if (group_is_raw(group) && group_load_raw(store, group, member, block))
		return 0;
	err = open_group(session, group, &cached);
	if (err)
		return err;
	if (session->is_client && group->place == GROUP_IN_BACKING)
		add_relaxed(&store->root->bd_reads, 1);

	if (group_is_raw(group)) {
		memcpy(block, cached->packed + offset, BLOCK_BYTES);
		return 0;
	}
	err = decode_until(&cached->decoder, offset + BLOCK_BYTES);
	if (err)
		cached->serial = 0;
	else
		filter_undo(group->format.filter, member, block,
			    cached->plain + offset);
	return err;
}
