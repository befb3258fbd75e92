/* SPDX-License-Identifier: MIT */
/*
 * Sessions for the server's own work. A thread changes entries, groups and the
 * pool only between session_begin() and session_end(), and never waits there:
 * functions that wait leave the session first. So store_check() and a snapshot
 * find the store consistent as soon as they have locked every session.
 */
#ifndef ZSRAM_SESSION_H
#define ZSRAM_SESSION_H

#include "zsram/store.h"

/*
 * Open a session that cannot call store_write(). Its reads for a pass or a save
 * change neither stamps nor the read counters.
 */
int session_open_internal(struct store *store, struct session **session);

/* Fault the session's memory in. If that fails, it is faulted in on use. */
void session_make_resident(struct session *session);

void session_begin(struct session *session);
void session_end(struct session *session);

/* Leave the session, call store_hooks.wait_for_room(), and enter it again. */
bool session_wait_for_room(struct session *session, enum shortage shortage);

/* The shortage behind an allocation's -ENOSPC or -ENOMEM. */
static inline enum shortage shortage_of(int err)
{
	return err == -ENOSPC ? SHORTAGE_LIMIT : SHORTAGE_MEMORY;
}

#endif
