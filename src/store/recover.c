// SPDX-License-Identifier: MIT
/* Passing a store from one owner to the next. */
#include <inttypes.h>
#include <poll.h>
#include <signal.h>
#include <sys/pidfd.h>

#include "internal.h"

#define OWNER_WAIT_MS 1000

/* Read the last owner's shape, and check that this store's can follow it. */
static int check_shape(const struct store *store, bool has_backing,
		       struct shape *last, struct error *error)
{
	if (!root_get_shape(store->root, last))
		return fail(
			error, EBADMSG,
			"the store's header is damaged, or was never completed");
	if (last->blocks > store_blocks(store))
		return fail(error, EINVAL,
			    "size cannot shrink from %" PRIu64 " bytes",
			    last->blocks * BLOCK_BYTES);
	if (last->chain_size != store->chain_size)
		return fail(error, EINVAL, "chain-size cannot change from %u",
			    last->chain_size);
	if (last->has_backing != has_backing)
		return fail(error, EINVAL, "backing cannot be %s",
			    has_backing ? "added" : "removed");
	return 0;
}

int store_prepare(const struct store_config *config, struct store **out,
		  struct error *error)
{
	struct store *store;
	struct shape last;
	int err = store_alloc(config, &store, error);

	if (err)
		return err;
	store->is_standby = true;
	err = segment_attach(config->segment, STORE_LAYOUT, &store->segment,
			     error);
	if (!err) {
		store_set_root(store, (void *)store->segment.start);
		err = check_shape(store, config->backing, &last, error);
	}
	if (!err && config->backing)
		err = store_open_backing(store, config, backing_prepare, error);
	if (err) {
		store_free(store);
		return err;
	}
	*out = store;
	return 0;
}

/* Unlike wait_for_end(), this leaves the exit status to the parent. */
static bool ends_in_time(pid_t pid)
{
	uint64_t deadline = monotonic_ns() + OWNER_WAIT_MS * NS_PER_MS;
	struct pollfd ended = { pidfd_open(pid, 0), POLLIN };
	int ready;

	if (ended.fd < 0)
		return kill(pid, 0) < 0 && errno == ESRCH;
	do
		ready = poll(&ended, 1, ms_until(deadline));
	while (ready < 0 && errno == EINTR);
	close(ended.fd);
	return ready > 0;
}

/*
 * The owner's id may by now be that of another process. But if no other process
 * has the segment attached, the owner is gone for certain.
 */
static int become_owner(struct store *store, struct recovery *recovery,
			struct error *error)
{
	pid_t last = store->root->owner;
	bool is_gone = last <= 0 || last == getpid() || ends_in_time(last) ||
		       !segment_is_shared(&store->segment);

	if (!is_gone || !atomic_compare_exchange_strong(&store->root->owner,
							&last, getpid()))
		return fail(error, EBUSY, "process %d still has the store",
			    (int)last);
	recovery->was_detached = !last;
	return 0;
}

int store_recover(struct store *store, struct recovery *recovery,
		  struct error *error)
{
	struct shape last;
	int err;

	*recovery = (struct recovery){ 0 };
	err = become_owner(store, recovery, error);
	if (!err)
		err = check_shape(store, store->backing, &last, error);
	if (err)
		return err;
	if (store_rebuild(store, last.blocks, recovery))
		return fail(error, ENOMEM, "no memory to mend the index");
	root_set_shape(store->root, store_shape(store));
	if (store->backing)
		backing_adopt(store->backing);

	/* Only now, as the guard may refuse a page that a rebuild needs. */
	pages_set_guard(store->source, store->guard);
	store->is_standby = false;
	notify_changed(store, 0);
	return 0;
}

void store_detach(struct store *store)
{
	pid_t self = getpid();

	/* First, as the next owner needs the backing store's lock. */
	if (store->backing)
		backing_detach(store->backing);
	store->backing = NULL;
	atomic_compare_exchange_strong(&store->root->owner, &self, 0);
	store_free(store);
}
