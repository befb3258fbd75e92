// SPDX-License-Identifier: MIT
/* Sessions: their memory, their lock, and their waits. */
#include "internal.h"

static int create(struct store *store, bool is_client, struct session **out)
{
	size_t decoders =
		block_decoder_bytes() + CACHE_WAYS * group_decoder_bytes();
	size_t encoder = is_client ? block_encoder_bytes() : 0;
	size_t bytes = ROUND_UP(sizeof(struct session) + decoders + encoder,
				PAGE_BYTES);
	struct session *session = pages_map(store->source, bytes);
	char *space;

	if (!session)
		return -ENOMEM;
	session->store = store;
	session->bytes = bytes;
	session->is_client = is_client;
	lock_init(&session->lock);

	space = (char *)(session + 1);
	session->decoder = (struct decoder){ space, block_decoder_bytes() };
	space += block_decoder_bytes();
	for (size_t way = 0; way < CACHE_WAYS; way++) {
		session->cache[way].decoder =
			(struct decoder){ space, group_decoder_bytes() };
		space += group_decoder_bytes();
	}
	session->encoder = (struct encoder){ space, encoder, NULL };

	lock(&store->sessions_lock);
	list_insert_after(is_client ? store->sessions.prev : &store->sessions,
			  &session->link);
	unlock(&store->sessions_lock);
	*out = session;
	return 0;
}

void session_make_resident(struct session *session)
{
	pages_populate(session->store->source, session, session->bytes);
}

int session_open(struct store *store, struct session **session)
{
	int err = create(store, true, session);

	if (!err && store->is_protected)
		session_make_resident(*session);
	return err;
}

int session_open_internal(struct store *store, struct session **session)
{
	return create(store, false, session);
}

void session_close(struct session *session)
{
	struct store *store = session->store;

	lock(&store->sessions_lock);
	list_remove(&session->link);
	unlock(&store->sessions_lock);
	pthread_mutex_destroy(&session->lock);
	pages_unmap(store->source, session, session->bytes);
}

struct store *session_store(const struct session *session)
{
	return session->store;
}

void session_set_exemption(struct session *session, exemption *exempt)
{
	session->exempt = exempt;
}

void session_begin(struct session *session)
{
	lock(&session->lock);
}

void session_end(struct session *session)
{
	unlock(&session->lock);
}

bool session_wait_for_room(struct session *session, enum shortage shortage)
{
	const struct store_hooks *hooks = &session->store->hooks;
	bool may_have_room;

	if (!hooks->wait_for_room)
		return false;
	session_end(session);
	may_have_room = hooks->wait_for_room(hooks->arg, shortage);
	session_begin(session);
	return may_have_room;
}

/*
 * Internal sessions are locked first, so that no client is blocked while this
 * waits for a pass to finish compressing.
 */
void sessions_lock_all(struct store *store)
{
	lock(&store->sessions_lock);
	list_for_each(link, &store->sessions)
		session_begin(container_of(link, struct session, link));
}

void sessions_unlock_all(struct store *store)
{
	list_for_each(link, &store->sessions)
		session_end(container_of(link, struct session, link));
	unlock(&store->sessions_lock);
}
