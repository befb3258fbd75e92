// SPDX-License-Identifier: MIT
/* Sessions: their memory, their cache of groups, and pausing their writes. */
#include "internal.h"

int session_create(struct store *store, struct session **out)
{
	size_t decoders = (CACHE_WAYS + 1) * decoder_bytes();
	size_t encoder = block_encoder_bytes();
	size_t bytes = ROUND_UP(sizeof(struct session) + decoders + encoder,
				PAGE_BYTES);
	struct session *session = pages_map(store->source, bytes);
	char *space;

	if (!session)
		return -ENOMEM;
	session->store = store;
	session->bytes = bytes;
	lock_init(&session->busy);

	space = (char *)(session + 1);
	decoder_init(&session->decoder, space);
	for (size_t way = 0; way < CACHE_WAYS; way++)
		decoder_init(&session->cache[way].decoder,
			     space + (way + 1) * decoder_bytes());
	session->encoder = (struct encoder){ space + decoders, encoder, NULL };
	*out = session;
	return 0;
}

void session_destroy(struct session *session)
{
	pthread_mutex_destroy(&session->busy);
	pages_unmap(session->store->source, session, session->bytes);
}

/* If there is no memory for it now, the pages still come as they are used. */
void session_make_resident(struct session *session)
{
	pages_populate(session->store->source, session, session->bytes);
}

int session_open(struct store *store, struct session **out)
{
	struct session *session;
	int err = session_create(store, &session);

	if (err)
		return err;
	session->is_client = true;
	lock(&store->gate);
	list_insert_after(&store->sessions, &session->link);
	unlock(&store->gate);
	if (store->hardened)
		session_make_resident(session);
	*out = session;
	return 0;
}

void session_close(struct session *session)
{
	lock(&session->store->gate);
	list_remove(&session->link);
	unlock(&session->store->gate);
	session_destroy(session);
}

void session_begin(struct session *session, bool writing)
{
	struct store *store = session->store;

	lock(&session->busy);
	while (writing && unlikely(store->paused)) {
		unlock(&session->busy);
		lock(&store->gate);
		unlock(&store->gate);
		lock(&session->busy);
	}
	session->now = store_now(store);
}

void session_end(struct session *session)
{
	unlock(&session->busy);
}

/* Returns once no write is in progress. None starts until writes_resume(). */
void writes_pause(struct store *store)
{
	lock(&store->gate);
	store->paused = true;
	list_for_each(link, &store->sessions) {
		struct session *session =
			container_of(link, struct session, link);

		lock(&session->busy);
		unlock(&session->busy);
	}
}

void writes_resume(struct store *store)
{
	store->paused = false;
	unlock(&store->gate);
}

/* Serials are never reused and groups never change, so nothing goes stale. */
static int open_group(struct session *session, struct group *group,
		      struct cached_group **out)
{
	const struct group_format *format = &group->format;
	struct cached_group *cached;
	int err;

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
	err = group_load(&session->store->groups, group, cached->packed);
	if (err)
		return err;

	decode_begin(&cached->decoder, format->choice.codec, cached->packed,
		     format->size, cached->plain, format->count * BLOCK_BYTES);
	cached->serial = group->serial;
	if (session->is_client)
		add_relaxed(&session->store->cold_decodes, 1);
	return 0;
}

/* The group is pinned, and no lock is held: this may wait for a disk. */
int session_read_member(struct session *session, struct group *group,
			unsigned int member, void *block)
{
	struct store *store = session->store;
	size_t offset = member * BLOCK_BYTES;
	struct cached_group *cached;
	int err;

	if (group_is_raw(group) &&
	    group_load_raw(&store->groups, group, member, block))
		return 0;
	err = open_group(session, group, &cached);
	if (err)
		return err;
	if (session->is_client && group->written)
		add_relaxed(&store->bd_reads, 1);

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

/* Read the block at a cursor, whatever its kind, and unlock it. */
int cursor_read_and_close(struct cursor *cursor, struct session *session,
			  void *data)
{
	struct groups *groups = &cursor->store->groups;
	struct entry entry = cursor_get(cursor);
	int err;

	if (entry.kind != ENTRY_COLD) {
		err = entry_decode(session, &entry, data);
		cursor_close(cursor);
		return err;
	}
	group_pin(groups, entry_group(&entry));
	cursor_close(cursor);
	err = session_read_member(session, entry_group(&entry),
				  entry.cold.member, data);
	group_unpin(groups, entry_group(&entry));
	return err;
}

int store_peek(struct store *store, uint64_t block, void *data)
{
	struct session *session;
	struct cursor cursor;
	int err = session_create(store, &session);

	if (err)
		return err;
	cursor_open(&cursor, store, block);
	err = cursor_read_and_close(&cursor, session, data);
	session_destroy(session);
	return err;
}
